"""What it takes to be let into the broker: its address, a login from the environment, and TLS."""

import os
import ssl
from pathlib import Path
from typing import Final, NamedTuple

from fivezone.adapters.mqtt.settings import MqttSettings
from fivezone.engine.errors import InputError

USERNAME: Final = "FIVEZONE_MQTT_USERNAME"
PASSWORD: Final = "FIVEZONE_MQTT_PASSWORD"
PASSWORD_FILE: Final = "FIVEZONE_MQTT_PASSWORD_FILE"


class Access(NamedTuple):
    host: str
    port: int
    username: str | None
    password: str | None
    tls: ssl.SSLContext | None

    def __repr__(self) -> str:
        return f"{self.host}:{self.port}"


def read_access(settings: MqttSettings) -> Access:
    username, password = os.environ.get(USERNAME) or None, os.environ.get(PASSWORD) or None
    if password is None and (file := os.environ.get(PASSWORD_FILE)):
        try:
            password = Path(file).read_text("utf-8-sig").rstrip("\r\n")
        except (OSError, UnicodeError) as error:
            raise InputError(f"{PASSWORD_FILE}: {file} cannot be read as UTF-8 text: {error}") from None
    if password is not None and username is None:
        raise InputError(f"an MQTT password is given without a user; set {USERNAME}")
    port = settings.port or (8883 if settings.tls else 1883)
    return Access(settings.host, port, username, password, _tls(settings) if settings.tls else None)


def _tls(settings: MqttSettings) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=settings.ca_file)
    except OSError as error:
        raise InputError(f"mqtt.ca_file: {settings.ca_file} cannot be read as PEM: {error}") from None
    if settings.cert_file:
        try:
            # With no password at all, OpenSSL would ask for one on the terminal.
            context.load_cert_chain(settings.cert_file, settings.key_file, password="")
        except OSError as error:
            raise InputError(
                f"mqtt.cert_file and mqtt.key_file must hold a PEM certificate and its plain key: {error}"
            ) from None
    return context
