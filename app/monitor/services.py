"""Which monitoring services a daemon runs."""

from pathlib import Path
from typing import Any

from fivezone.app.config.loading import Configuration
from fivezone.engine.loop import Service


def monitor_services(config: Configuration, folder: Path, details: dict[str, Any]) -> list[Service]:
    """Whatever is put in `details` appears in `fivezone status`."""
    return []
