"""Talks to the daemon that holds a state folder. It imports little, so that `halt` is quick."""

import json
import socket
from contextlib import chdir
from pathlib import Path
from typing import Any, Final

from fivezone.engine.errors import InputError

SOCKET_NAME: Final = "control.sock"
PATIENCE_SECONDS: Final = 30.0


def ask_daemon(folder: Path, command: str, reason: str = "", **terms: object) -> dict[str, Any] | None:
    """The daemon's status after the command, or None if no daemon is listening."""
    try:
        with socket.socket(socket.AF_UNIX) as connection:
            connection.settimeout(PATIENCE_SECONDS)
            # A socket's address may hold only about 100 bytes, and a folder's path more.
            with chdir(folder):
                connection.connect(SOCKET_NAME)
            connection.sendall(json.dumps({"command": command, "reason": reason} | terms).encode() + b"\n")
            line = connection.makefile("rb").readline()
    except (FileNotFoundError, NotADirectoryError, ConnectionError):
        return None
    except PermissionError:
        raise InputError(f"only the owner of {folder} may control its daemon") from None
    except TimeoutError:
        raise InputError(f"the daemon in {folder} did not answer in {PATIENCE_SECONDS:g} s") from None
    if not line:
        return None
    reply: dict[str, Any] = json.loads(line)
    if "error" in reply:
        raise InputError(reply["error"])
    return reply
