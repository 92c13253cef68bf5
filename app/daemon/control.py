"""Commands and orders to a running daemon, over a Unix socket."""

import asyncio
import json
import os
import socket
from collections.abc import Awaitable, Callable
from contextlib import chdir, closing, suppress
from pathlib import Path
from typing import Any, Final

import msgspec

from fivezone.adapters.pacing import in_parts
from fivezone.app.analysis.result import DaemonStatus
from fivezone.app.config.logs import log
from fivezone.app.daemon.checkpoint import pieces_of
from fivezone.app.daemon.client import SOCKET_NAME
from fivezone.app.daemon.sent_inputs import INPUTS, obey, take_input, time_for
from fivezone.engine.core.status import describe_symbol
from fivezone.engine.errors import InputError, describe_fault
from fivezone.engine.events import Action, OperatorActed
from fivezone.engine.runtime.loop import Engine, Service

MOST_DESCRIBED: Final = 200  # symbols, in the answer to a command
_COMMANDS: Final[tuple[Action, ...]] = ("halt", "resume", "reduce", "flatten", "write_off")
PIECES_AT_ONCE: Final = 200

_encode: Final = msgspec.json.Encoder(enc_hook=str).encode


class ControlServer(Service):
    """The socket's permissions let in only the daemon's user. Create it under the folder's lock."""

    def __init__(
        self,
        folder: Path,
        reload: Callable[[], None],
        status: Callable[[Engine, bool], Awaitable[DaemonStatus]],
    ) -> None:
        self._path = folder / SOCKET_NAME
        self._reload = reload
        self._status = status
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
                # A large book's status is many megabytes, which would stall the loop if copied at once.
                async for pieces in in_parts([*await self._answer(engine, request), b"\n"], PIECES_AT_ONCE):
                    writer.write(b"".join(pieces))
                    await writer.drain()

        server = await asyncio.start_unix_server(serve, sock=self._socket)
        try:
            await asyncio.Event().wait()
        finally:
            server.close()
            self._path.unlink(missing_ok=True)

    async def _answer(self, engine: Engine, request: Any) -> list[bytes]:
        try:
            answer = await self._carry_out(engine, request if isinstance(request, dict) else {})
            async for (key,) in in_parts([key for key in answer if key != "symbols"], 1):
                answer[key] = msgspec.Raw(_encode(answer[key]))
            return list(pieces_of(answer))
        except InputError as error:
            problem = str(error)
        except Exception as error:
            # No answer would be taken for a daemon that has stopped.
            log.exception("a command failed")
            problem = f"the daemon is running, but the command raised {describe_fault(error)}"
        # It may quote a request that is not valid Unicode, which msgspec would refuse.
        return [json.dumps({"error": problem}).encode()]

    async def _carry_out(self, engine: Engine, request: dict[str, Any]) -> dict[str, Any]:
        command = request.get("command")
        if command == "time" or command in INPUTS:
            # A recorded feed brings the clock, and nothing can be dated before it has started.
            if not engine.now():
                return {"not_ready": True}
            if command == "time":
                return {"now": time_for(engine, request["fields"])}
            return dict(take_input(engine, command, request["fields"], request["sent"]))
        if command == "reload":
            try:
                self._reload()
            except InputError as error:
                raise InputError(f"{error}\nThe daemon goes on with its present settings.") from None
        elif command != "status":
            obey(engine, read_command(request))
        views = engine.view.symbols
        is_brief = len(views) > MOST_DESCRIBED and (command != "status" or request.get("brief") is True)
        status = await self._status(engine, is_brief)
        symbols = status["symbols"]
        if is_brief and (named := str(request.get("symbol"))) in views:
            symbols[named] = describe_symbol(views[named], engine.now())
        encoded: dict[str, msgspec.Raw] = {}
        async for part in in_parts(list(symbols)):
            encoded |= {name: msgspec.Raw(_encode(symbols.pop(name))) for name in part}
        return {**status, "symbols": encoded, "running": True, "pid": os.getpid()}


def read_command(request: dict[str, Any]) -> OperatorActed:
    action = next((action for action in _COMMANDS if action == request.get("command")), None)
    if action is None:
        raise InputError(f"unknown command {request.get('command')!r}")
    reason, symbol, order_id = (str(request.get(key, "")) for key in ("reason", "symbol", "order_id"))
    return OperatorActed(action, reason, symbol, request.get("force") is True, order_id)
