"""Topic names. A symbol or a name is always one level, whatever characters it holds."""

from urllib.parse import quote

from fivezone.adapters.mqtt.settings import MqttSettings


def level(text: str) -> str:
    """Percent-encodes what MQTT reserves or forbids. `urllib.parse.unquote` undoes it."""
    return "".join(c if c.isprintable() and c not in "/+#%" else quote(c, safe="") for c in text)


def topic(settings: MqttSettings, *levels: str) -> str:
    return "/".join([settings.prefix, *map(level, levels)])


def gateway_topic(settings: MqttSettings, *levels: str) -> str:
    return topic(settings, "gateways", settings.gateway, *levels)


def spellings(settings: MqttSettings, kind: str, symbol: str) -> set[str]:
    """The topics that we listen to for a symbol. People write BTC/USD as it is, so that is heard too."""
    return {topic(settings, kind, symbol), topic(settings, kind, *symbol.split("/"))}
