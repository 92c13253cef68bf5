"""The `mqtt` table."""

from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from fivezone.engine.settings import Duration, Settings
from fivezone.engine.times import MILLISECOND, SECOND


def _topic_start(prefix: str) -> str:
    if not all(prefix.split("/")) or not prefix.isprintable() or set(prefix) & set("+#$"):
        raise ValueError("write topic levels without +, # or $, such as desk1/fivezone")
    return prefix


class MqttSettings(Settings):
    host: str = Field(default="127.0.0.1", min_length=1, description="The MQTT broker.")
    port: int | None = Field(default=None, ge=1, le=65535, description="Unset: 1883, or 8883 with TLS.")
    tls: bool = Field(default=False, description="Encrypt, and check the broker's certificate and name.")
    ca_file: str | None = Field(default=None, description="Authorities to trust. Unset: the system's.")
    cert_file: str | None = Field(default=None, description="Our certificate, if the broker asks for one.")
    key_file: str | None = Field(default=None, description="Its key, unless cert_file holds it.")
    connect_timeout: Duration = Field(
        default=5 * SECOND, gt=0, description="A broker that is silent this long is tried again."
    )
    prefix: Annotated[str, AfterValidator(_topic_start)] = Field(
        default="fivezone", description="The start of every topic."
    )
    name: str = Field(default="main", min_length=1, description="This daemon's name in topics.")
    gateway: str = Field(default="exchange", min_length=1, description="The order gateway's name in topics.")
    signals: bool | None = Field(
        default=None, description="Take signals. Unset: with the mqtt feed, or if a source is external."
    )
    targets: bool | None = Field(default=None, description="Take targets. Unset: with the mqtt feed.")
    forecasts: bool | None = Field(default=None, description="Take forecasts. Unset: with the mqtt feed.")
    actions: bool | None = Field(
        default=None, description="Take splits, dividends and funding. Unset: with the mqtt feed."
    )
    publish: bool | None = Field(
        default=None, description="Publish decisions, fills and status. Unset: with the mqtt feed or broker."
    )
    decisions_every: Duration = Field(
        default=250 * MILLISECOND, ge=10 * MILLISECOND, description="A symbol's decisions are no closer."
    )
    max_age: Duration = Field(
        default=30 * SECOND, gt=0, description="Older quotes, trades and signals are dropped."
    )
    max_skew: Duration = Field(default=2 * SECOND, description="Messages dated further ahead are dropped.")
    max_kilobytes: int = Field(default=256, ge=1, description="Larger messages are dropped.")

    @model_validator(mode="after")
    def _files_are_used(self) -> Self:
        if not self.tls and (self.ca_file or self.cert_file or self.key_file):
            raise ValueError("certificate files are given but TLS is off; set mqtt.tls = true")
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs cert_file")
        return self
