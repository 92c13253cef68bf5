"""One connection to the gateway: its requests, its pacing, and whether the gateway itself is connected."""

import asyncio
import logging
import time
from collections.abc import Callable, Coroutine, Hashable
from contextlib import suppress
from datetime import UTC
from types import SimpleNamespace
from typing import Any, Final, Protocol

from fivezone.adapters.ibkr.library import ib
from fivezone.adapters.ibkr.settings import IbkrSettings
from fivezone.adapters.venues.connection import until_one_ends
from fivezone.adapters.venues.keys import Keys, VenueError
from fivezone.adapters.venues.throttle import SHORTEST_PAUSE, Priority, Throttle
from fivezone.engine.errors import InputError
from fivezone.engine.ports import Sink
from fivezone.engine.times import SECOND

HEARTBEAT_SECONDS: Final = 10.0
LONGEST_CUT_OFF: Final = 60.0  # seconds, after which a new socket finds out whether the end was missed
BURST_SECONDS: Final = 0.1

TOO_FAST: Final = 100
CLIENT_ID_IN_USE: Final = 326
CUT_OFF: Final = (1100, 2110)
BACK_WITHOUT_DATA: Final = 1101
BACK: Final = (BACK_WITHOUT_DATA, 1102)
_WARNINGS: Final = frozenset({399, 404, 10090, 10167, 10349, *range(2100, 2200)})
UNSET: Final = 1e300  # the gateway writes the largest double for a number that it does not have


def is_warning(code: int) -> bool:
    """Whether the order or the request lives on."""
    return code in _WARNINGS


def paced(settings: IbkrSettings, share: float) -> Throttle:
    """The gateway allows all of its clients together half as many requests a second as there are lines."""
    return Throttle(int(share * settings.lines / 2 * 60), evenly=True, burst=BURST_SECONDS)


class Refused(VenueError):
    """The gateway answered a request with an error."""


class Unanswered(VenueError):
    """The gateway did not finish its answer in time."""


class Owner(Protocol):
    def on_error(self, number: int, code: int, text: str) -> None:
        """`number` is that of an order or a subscription, or else 0 or less."""

    def on_batch(self) -> None:
        """All that had arrived has been read."""


class Link:
    """ib_async calls the methods in camel case. Those that are not here go to a listener that has them."""

    # The decoder reads these. With no zone named, a time without one is taken to be this machine's.
    ib = SimpleNamespace(TimezoneTWS="")
    defaultTimezone = UTC

    def __init__(
        self, owner: Owner, listeners: list[object], sink: Sink, throttle: Throttle, timeout: float
    ) -> None:
        self.cut_off_since = 0.0  # from IB's servers, though the socket is up
        self.skew = 0  # how far the gateway's clock is ahead, to within a second
        self._owner = owner
        self._listeners = listeners
        self._throttle = throttle
        self._timeout = timeout
        self._awaited: dict[Hashable, tuple[asyncio.Future[None], list[Any]]] = {}
        self._failure: asyncio.Future[Exception] = asyncio.get_running_loop().create_future()
        self.client: Any = ib.Client(self)  # type: ignore[no-untyped-call]
        self.client.MaxRequests = 0  # its own queue would keep cancels waiting behind stale orders
        self.client.decoder.logger = logging.Logger("fivezone.ibkr")
        self.client.decoder.logger.addHandler(_Unreadable(sink))

    def __getattr__(self, callback: str) -> Callable[..., None]:
        methods = (getattr(listener, callback, None) for listener in self._listeners)
        return next(filter(None, methods), lambda *_: None)

    async def serve(
        self, settings: IbkrSettings, client_id: int, work: Callable[[], Coroutine[Any, Any, None]]
    ) -> None:
        """Connects and does the work, until the connection fails."""

        async def connect_and_work() -> None:
            try:
                # Its own timeout uses wait_for, which on Python 3.11 can swallow a cancellation.
                async with asyncio.timeout(self._timeout):
                    await self.client.connectAsync(settings.host, settings.port, client_id, None)
            except OSError as error:
                raise VenueError(
                    f"no gateway answers at {settings.host}:{settings.port} ({type(error).__name__}); "
                    "log it in, enable its API, and check ibkr.port"
                ) from None
            await self._read_clock()
            await until_one_ends(self._keep_alive(), work())

        async def watch() -> None:
            raise await self._failure

        try:
            await until_one_ends(connect_and_work(), watch())
        finally:
            with suppress(OSError, RuntimeError):  # the socket may be closed already
                self.client.disconnect()

    async def ask(self, key: Hashable, send: Callable[[], None], timeout: float = 0.0) -> list[Any]:
        """Sends a request, and returns the rows that come under `key` before its end."""
        ended = asyncio.get_running_loop().create_future()
        rows: list[Any] = []
        async with self._throttle.turn(Priority.LOOK_UP):
            send()
        self._awaited[key] = ended, rows
        try:
            async with asyncio.timeout(timeout or self._timeout):
                await ended
        except TimeoutError:
            raise Unanswered(f"the gateway did not answer within {timeout or self._timeout:g} s") from None
        finally:
            del self._awaited[key]
        return rows

    async def _keep_alive(self) -> None:
        while True:
            await asyncio.sleep(HEARTBEAT_SECONDS)
            if self.cut_off_since and time.monotonic() - self.cut_off_since > LONGEST_CUT_OFF:
                raise VenueError("the gateway is still cut off from Interactive Brokers")
            await self._read_clock()

    async def _read_clock(self) -> None:
        seconds, *_ = await self.ask("time", self.client.reqCurrentTime)
        self.skew = seconds * SECOND + SECOND // 2 - time.time_ns()

    def _add(self, key: Hashable, row: object) -> None:
        if key in self._awaited:
            self._awaited[key][1].append(row)

    def _end(self, key: Hashable, *rows: object) -> None:
        if key in self._awaited and not self._awaited[key][0].done():
            self._awaited[key][1].extend(rows)
            self._awaited[key][0].set_result(None)

    def fail(self, error: Exception) -> None:
        """Ends the connection, with this as the reason."""
        if not self._failure.done():
            self._failure.set_result(error)

    def error(self, number: int, code: int, text: str, _details: str) -> None:
        said = Keys().redact(f"{text} ({code})")
        if code == CLIENT_ID_IN_USE:
            self.fail(
                InputError(
                    f"another program, or a running daemon, has the client id {self.client.clientId}; "
                    "set another ibkr.client_id"
                )
            )
        elif "Read-Only" in text:
            self.fail(InputError("the gateway's API is read-only; turn that off in its API settings"))
        elif code == TOO_FAST:
            self._throttle.pause(SHORTEST_PAUSE)
        elif code in CUT_OFF:
            self.cut_off_since = self.cut_off_since or time.monotonic()
        elif code in BACK:
            self.cut_off_since = 0.0
        if number not in self._awaited:
            self._owner.on_error(number, code, said)
        elif not is_warning(code) and not self._awaited[number][0].done():
            self._awaited[number][0].set_exception(Refused(said))

    def connectionClosed(self) -> None:
        self.fail(VenueError("the gateway closed the connection"))

    def tcpDataProcessed(self) -> None:
        self._owner.on_batch()

    def currentTime(self, seconds: int) -> None:
        self._end("time", seconds)

    def contractDetails(self, number: int, details: object) -> None:
        self._add(number, details)

    def marketRule(self, rule: int, increments: list[object]) -> None:
        self._end(("rule", rule), *increments)

    def nextValidId(self, number: int) -> None:
        self.client.updateReqId(number)

    def openOrder(self, number: int, contract: object, order: Any, state: Any) -> None:
        # An id must be above all that this client has been shown, whoever placed them.
        self.client.updateReqId(number + 1)
        if not order.whatIf:
            self.__getattr__("openOrder")(contract, order, state)
        elif float(state.initMarginChange or "inf") < UNSET:
            self._end(number, float(state.initMarginChange))

    def openOrderEnd(self) -> None:
        self._end("open orders")

    def completedOrdersEnd(self) -> None:
        self._end("completed orders")

    def position(self, account: str, contract: Any, quantity: float, _cost: float) -> None:
        self._add("positions", (account, contract.conId, quantity))

    def positionEnd(self) -> None:
        self._end("positions")

    def accountDownloadEnd(self, _account: str) -> None:
        self._end("account")

    contractDetailsEnd = execDetailsEnd = _end


class _Unreadable(logging.Handler):
    """The decoder logs a message that it cannot read or deliver, and goes on."""

    def __init__(self, sink: Sink) -> None:
        super().__init__()
        self._sink = sink

    def emit(self, record: logging.LogRecord) -> None:
        error = record.exc_info[1] if record.exc_info else None
        cause = Keys().describe(error) if error else "no reason given"
        self._sink.count_problem("bad_message", f"dropped a message from the gateway: {cause}")
