"""What to assume about a quote file, and which of its rows to take."""

from pydantic import ConfigDict

from superhedge.engine._settings import SettingsGroup


class InputSettings(SettingsGroup):
    model_config = ConfigDict(title="Input files")
