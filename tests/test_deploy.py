"""What can be checked of the containers without a container engine."""

import os
import re
import subprocess
import sys
from pathlib import Path

import yaml

from superhedge import _settings
from support.data import ROOT

DEPLOY = ROOT / "deploy"
COMPOSE = yaml.safe_load((DEPLOY / "compose.yml").read_text())


def test_the_files_match_their_published_schemas():
    for tool, *arguments in (
        ("check-jsonschema", "--builtin-schema", "vendor.compose-spec", "compose.yml"),
        ("kubernetes-validate", "--strict", "kubernetes.yml"),
    ):
        result = subprocess.run([Path(sys.executable).with_name(tool), *arguments], cwd=DEPLOY, capture_output=True)
        assert result.returncode == 0, result.stdout


def test_compose_is_pinned_private_and_has_no_password():
    for service in COMPOSE["services"].values():
        assert "build" in service or re.search(r":v?\d+\.\d+\.\d+$", service["image"])
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))
        assert all((DEPLOY / mount.split(":")[0]).exists() for mount in service.get("volumes", []) if mount[0] == ".")
        assert all(":?" in value for name, value in service.get("environment", {}).items() if "PASSWORD" in name)


def test_the_variables_are_real_settings(monkeypatch):
    (container,) = yaml.safe_load((DEPLOY / "kubernetes.yml").read_text())["spec"]["template"]["spec"]["containers"]
    variables = COMPOSE["x-superhedge"]["environment"] | {one["name"]: one["value"] for one in container["env"]}
    variables |= dict(re.findall(r"(SUPERHEDGE_\w+)=(\S+)", (DEPLOY / "Dockerfile").read_text()))
    monkeypatch.setattr(os, "environ", variables)
    given = {name for group in _settings.GROUPS for name in _settings.load(group, {}, None).model_fields_set}
    assert {f"SUPERHEDGE_{name.upper()}" for name in given} == variables.keys()
