"""The `mqtt` table."""

from pydantic import Field

from fivezone.engine.settings import Settings


class MqttSettings(Settings):
    host: str = Field(default="127.0.0.1", description="The MQTT broker.")
    port: int = Field(default=1883, ge=1, le=65535, description="Its port.")
