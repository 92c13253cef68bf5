"""Which monitoring services a daemon runs."""

import os
from pathlib import Path
from typing import Any

from fivezone.app.config.loading import Configuration
from fivezone.app.daemon.monitor.access import command_token
from fivezone.app.daemon.monitor.board import Board
from fivezone.app.daemon.monitor.server import HttpServer
from fivezone.app.daemon.monitor.webhook import URL_VARIABLE, Webhook
from fivezone.app.daemon.trading import Trading
from fivezone.engine.calendar import ALWAYS_OPEN, Calendar
from fivezone.engine.runtime.loop import Service


def monitor_services(
    config: Configuration, folder: Path, details: dict[str, Any], trading: Trading
) -> list[Service]:
    """The port is taken here, so that a busy one is refused before any order is sent."""
    settings = config.settings
    name = folder.resolve().name
    details["timezone"] = Calendar(settings.calendar or ALWAYS_OPEN).timezone
    details["has_fees"] = config.has_fees
    services: list[Service] = []
    if url := os.environ.get(URL_VARIABLE, "").strip():
        services.append(Webhook(url, name))
    if settings.http.enabled:
        kinds = {"feed": Path(settings.feed.kind).name, "broker": Path(settings.broker.kind).name}
        about = kinds | {"name": name, "real_money": bool(settings.broker.options.get("real_money"))}
        token = command_token(folder)
        board = Board(about, trading)
        server = HttpServer(settings.http, board, token)
        details["dashboard"] = server.url
        services += [board, server]
    return services
