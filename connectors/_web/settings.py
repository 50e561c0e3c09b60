"""Where metrics, health checks and the live page are served."""

from pydantic import ConfigDict, Field

from superhedge.engine._settings import SettingsGroup


class HttpSettings(SettingsGroup):
    model_config = ConfigDict(title="Page and metrics")

    listen: str = Field("127.0.0.1:9464", description="HOST:PORT for the page, /metrics and health checks.")
