import numpy as np
import pytest

from superhedge._paper import model
from superhedge._paper.study import run
from support.cli import superhedge


def test_the_study_agrees_with_an_independent_implementation():
    """The expected values are another implementation's, from 5,000 draws; the tolerances allow for sampling."""
    study = run(2000, 1, lambda share: None)
    assert model.smile_call(model.STRIKES)[[0, -1]] == pytest.approx([380.26, 0.99], abs=0.005)
    assert study.inefficient.mean(axis=0) == pytest.approx([55.2, 44.8, 28.1, 13.5, 8.4, 31.7], abs=1.2)
    assert study.squared_errors[:, 0] == pytest.approx([0.85, 0.75, 0.81, 5.76], rel=0.04)
    assert study.squared_errors[:, -1] == pytest.approx([0.92, 0.86, 0.74, 0.73], rel=0.04)
    errors = [study.density_error(5), study.density_error(10), study.mixture_error]
    assert errors == pytest.approx([1.7e-6, 2.1e-6, 1.2e-6], rel=0.25)

    one = model.estimate(model.noisy_asks(2000, 1)[7], 5 * model.MESH)
    assert np.allclose(study.noisy[5].price[7], one.call(model.STRIKES) - model.smile_call(model.STRIKES))


def test_the_command_writes_tables_beside_the_printed_values_and_figures(tmp_path):
    result = superhedge("paper", "--draws", 100, "--out", tmp_path)
    assert result.returncode == 0 and "(6.17)" in result.stdout and "(6.17)" in (tmp_path / "tables.md").read_text()
    assert [file.read_bytes()[:4] for file in tmp_path.glob("*.png")] == [b"\x89PNG"] * 6
