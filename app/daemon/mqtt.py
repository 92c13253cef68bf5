"""Which MQTT services a daemon runs."""

from fivezone.app.config.loading import Configuration
from fivezone.engine.loop import Service
from fivezone.engine.ports import Context


def mqtt_services(config: Configuration, context: Context) -> list[Service]:
    return []
