"""Operator commands: over a Unix socket to a running daemon, or into a stopped one's snapshot."""

import asyncio
import json
import os
import socket
from collections.abc import Callable
from contextlib import chdir, closing, suppress
from pathlib import Path
from typing import Any, Final

from fivezone.app.daemon.client import SOCKET_NAME
from fivezone.engine.core.status import describe_books
from fivezone.engine.errors import InputError
from fivezone.engine.events import Action
from fivezone.engine.risk.control import TradingState
from fivezone.engine.runtime.journal import Journal, JournalReader, JournalSettings
from fivezone.engine.runtime.loop import Engine, Service

_STATE_AFTER: Final[dict[Action, TradingState]] = {
    "halt": "halted",
    "resume": "active",
    "reduce": "reducing",
    "flatten": "reducing",
}


class ControlServer(Service):
    """The socket's permissions let in only the daemon's user. Create it under the folder's lock."""

    def __init__(self, folder: Path, reload: Callable[[], None], details: dict[str, Any]) -> None:
        self._path = folder / SOCKET_NAME
        self._reload = reload
        self._details = details
        self._path.unlink(missing_ok=True)
        self._socket = socket.socket(socket.AF_UNIX)
        with chdir(folder):
            self._socket.bind(SOCKET_NAME)
        # Nobody can connect until `listen`, which comes later.
        self._path.chmod(0o600)

    async def run(self, engine: Engine) -> None:
        async def serve(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
            with closing(writer), suppress(OSError, ValueError):
                request = json.loads(await asyncio.wait_for(reader.readline(), 10.0))
                writer.write(json.dumps(self._answer(engine, request), default=str).encode() + b"\n")
                await writer.drain()

        server = await asyncio.start_unix_server(serve, sock=self._socket)
        try:
            await asyncio.Event().wait()
        finally:
            server.close()
            self._path.unlink(missing_ok=True)

    def _answer(self, engine: Engine, request: Any) -> dict[str, Any]:
        command = request.get("command") if isinstance(request, dict) else None
        if command == "reload":
            try:
                self._reload()
            except InputError as error:
                return {"error": f"{error}\nThe daemon goes on with its present settings."}
        elif isinstance(command, str) and command in _STATE_AFTER:
            if refusal := engine.obey(command, str(request.get("reason", ""))):
                return {"error": refusal}
        elif command != "status":
            return {"error": f"unknown command {command!r}"}
        return engine.status() | self._details | {"running": True, "pid": os.getpid()}


def stopped_status(folder: Path) -> dict[str, Any]:
    with closing(JournalReader(folder)) as journal:
        snapshot = journal.snapshot()
    if snapshot is None:
        raise InputError(f"the daemon in {folder} has recorded nothing yet")
    return describe_books(snapshot) | {"running": False}


def command_stopped(folder: Path, action: Action, reason: str) -> dict[str, Any]:
    """Sets the state that the daemon will start in."""
    stopped_status(folder)
    with closing(Journal(folder, JournalSettings())) as journal:
        if books := journal.snapshot():
            books.state, books.flattening = _STATE_AFTER[action], action == "flatten"
            books.reason = "" if action == "resume" else reason or "by the operator"
            books.reason = f"flattening, {books.reason}" if books.flattening else books.reason
            books.was_resumed = action in ("resume", "reduce")
            books.closed_orders, books.learnt = [], {}
            journal.commit([], books, [], [])
            journal.flush()
    return stopped_status(folder)
