"""Orders to Alpaca over HTTP, and their reports from its stream."""

import asyncio
import time
from collections.abc import AsyncIterator, Callable, Iterable
from contextlib import suppress
from typing import Any, ClassVar, Final, NamedTuple, TypeVar
from urllib.parse import quote

import msgspec
from aiohttp import ClientSession, ClientTimeout, ClientWebSocketResponse
from msgspec.structs import replace
from pydantic import Field

from fivezone.adapters.alpaca import actions, fees, wire
from fivezone.adapters.alpaca.wire import KEY_ID, LOGIN_SECONDS, SECRET_KEY, next_frame, open_stream
from fivezone.adapters.exchange.rules import ALPACA, ALPACA_ORDER_SHARE, ALPACA_REQUESTS, ALPACA_STOCK
from fivezone.adapters.venues.guard import check_url, is_loopback
from fivezone.adapters.venues.keys import VenueError
from fivezone.adapters.venues.order_cache import OrderRecord
from fivezone.adapters.venues.polling import PollingBroker, VenueOptions
from fivezone.adapters.venues.throttle import Priority, Throttle, Throttled
from fivezone.engine.errors import InputError
from fivezone.engine.events import SELL, OrderReported, VenueDeclared
from fivezone.engine.outputs import CancelOrder, SubmitOrder
from fivezone.engine.ports import Context, Finding, Sink
from fivezone.engine.settings import Duration, Settings
from fivezone.engine.times import HOUR, MINUTE, NEVER, SECOND, parse_time
from fivezone.engine.venue import Balances, InstrumentSpec

PAPER: Final = "https://paper-api.alpaca.markets"
LIVE: Final = "https://api.alpaca.markets"
DATA: Final = "https://data.alpaca.markets"
ACTIONS_SECONDS: Final = 60.0
ACTIONS_FRESH_FOR: Final = HOUR
AUCTION_CUTOFF: Final = 10 * MINUTE
REVIEW_SECONDS: Final = 3600.0  # for what may be shorted, and for fees
BETWEEN_PAGES_SECONDS: Final = 3.0  # a long history must leave the request budget to orders
COLLAR_SECONDS: Final = 1.0  # Alpaca routes an order on, so one that is cancelled at once might never fill
LARGEST_SKEW: Final = SECOND
MOST_ACTION_PAGES: Final = 20
PAGE_ROWS: Final = 500
PAUSE_AFTER_429: Final = 60.0

_REFUSALS: Final = frozenset({400, 401, 403, 422})
_EARLIER: Final = "before_order_id"  # paging by time would skip orders that share the last one's
_LIVE_KEY_PREFIX: Final = "AK"
_BAD_KEYS: Final = (
    f"Alpaca refused the keys; check {KEY_ID} and {SECRET_KEY}. Paper and live accounts have separate keys"
)
_read_frame: Final = msgspec.json.Decoder(dict[str, Any]).decode

Body = TypeVar("Body")
Row = TypeVar("Row", wire.Order, fees.Charge)


class AlpacaBrokerOptions(VenueOptions):
    requests_per_minute: int = Field(
        default=ALPACA_REQUESTS,
        ge=20,
        description="The most requests to send in a minute: your API key's limit, less what other programs "
        "use.",
    )
    poll_every: Duration = Field(
        default=10 * SECOND,
        gt=0,
        description="How often to ask about working orders, in case the stream missed an update.",
    )
    closing_auction: bool = Field(
        default=False,
        description="Send close orders to the closing auction. First ask Alpaca whether your account may.",
    )
    url: str | None = Field(
        default=None,
        description="An API address to use in place of Alpaca's. Without real_money it must be on this "
        "machine.",
    )


class Reply(NamedTuple):
    status: int
    body: bytes
    round_trip: int

    def read(self, kind: type[Body]) -> Body:
        if self.status != 200:
            raise VenueError(self.complaint)
        return msgspec.json.decode(self.body, type=kind)

    @property
    def complaint(self) -> str:
        try:
            message = _read_frame(self.body)["message"]
        except (*wire.UNREADABLE, KeyError):
            message = self.body.decode(errors="replace")
        return f"Alpaca answered {self.status}: {message}"


class AlpacaBroker(PollingBroker):
    Options: ClassVar[type[Settings]] = AlpacaBrokerOptions
    _session: ClientSession

    def __init__(self, options: Any, context: Context) -> None:
        super().__init__(options, context)
        self.url: str = (options.url or (LIVE if options.real_money else PAPER)).rstrip("/")
        check_url(self.url, "broker.url", ("https", "http"))
        self._keys = wire.read_keys()
        if not options.real_money and self.url != PAPER:
            # A port on this machine could be a tunnel to the live venue, which only live keys open.
            has_live_keys = self._keys[KEY_ID].startswith(_LIVE_KEY_PREFIX)
            if has_live_keys or not is_loopback(self.url):
                raise InputError(
                    "broker.url could reach a live account; use loopback and paper keys, "
                    "or set broker.real_money = true and pass --real-money"
                )
        self._throttle = Throttle(options.requests_per_minute)
        # The data API has a limit of its own, and a refusal there must not hold orders back.
        self._data_throttle = Throttle(options.requests_per_minute)
        self._announcements = actions.Announcements(context)
        self._actions_read_at = 0
        self._least_round_trip = NEVER  # a busy start, or opening the connection, only adds to it
        self._fees = fees.Fees(context)
        self._stated_balances: Balances | None = None

    async def run(self, sink: Sink) -> None:
        async with ClientSession() as self._session:
            await self._serve(sink)

    async def check(self) -> list[Finding]:
        account = await self._account()
        rights = (
            f"they open a {'live' if self.options.real_money else 'paper'} account with a buying power of "
            f"{account.buying_power or 'an unstated amount'}, which may "
            f"{'' if account.shorting_enabled else 'not '}sell short"
        )
        is_active = account.status in ("ACTIVE", "PAPER_ONLY", "ACCOUNT_UPDATED")
        reply = await self._ask(Priority.LOOK_UP, "GET", "/v2/clock")
        skew = time.time_ns() - reply.round_trip // 2 - parse_time(reply.read(wire.Clock).timestamp)
        is_skewed = abs(skew) > LARGEST_SKEW + reply.round_trip // 2
        return [
            Finding("keys", rights, "" if is_active else f"it is {account.status}; see Alpaca's dashboard"),
            Finding(
                "clock",
                f"this machine is {abs(skew) / 1e9:.3f} s {'ahead of' if skew > 0 else 'behind'} Alpaca",
                "set this machine's clock by NTP" if is_skewed else "",
            ),
            Finding("regulatory fees", "Alpaca states no rates; what it charges each night is booked then"),
        ]

    async def _connect(self, on_up: Callable[[], None]) -> None:
        if self._declared is None:
            self._declare(await self._declaration())
            # Before the first reconciliation, which a split during a stop would fail.
            await self._read_actions()
            self._spawn(self._follow_actions())
            self._spawn(self._keep_reviewing())
        async with open_stream(self._session, "ws" + self.url[len("http") :] + "/stream") as socket:
            async with asyncio.timeout(LOGIN_SECONDS):
                await self._log_in(socket)
            on_up()
            self._on_connected()
            while True:
                self._on_frame(await next_frame(socket))

    async def _account(self, priority: Priority = Priority.LOOK_UP) -> wire.Account:
        reply = await self._ask(priority, "GET", "/v2/account")
        if reply.status in (401, 403):
            raise InputError(_BAD_KEYS)
        return reply.read(wire.Account)

    async def _declaration(self) -> VenueDeclared:
        account = await self._account()
        if account.trading_blocked or account.account_blocked or account.trade_suspended_by_user:
            raise InputError("trading is blocked or suspended on this Alpaca account; see its dashboard")
        replies = {name: await self._ask_about(name, Priority.LOOK_UP) for name in self.context.symbols}
        stocks = {name: stock for name, reply in replies.items() if (stock := _stock(name, reply))}
        if unknown := ", ".join(repr(name) for name in replies if name not in stocks):
            raise InputError(f"symbols: Alpaca trades no US stock {unknown}; write its ticker in capitals")
        # It declares no `amends`: a replacement may trade its whole quantity on top of a fill that it raced.
        limits = replace(
            ALPACA,
            short=account.shorting_enabled,
            requests_per_minute=int(self.options.requests_per_minute * ALPACA_ORDER_SHARE),
            in_quotes=self.options.real_money,
            latency=self._least_round_trip // 2,
            auction_cutoff=AUCTION_CUTOFF if self.options.closing_auction else 0,
        )
        return VenueDeclared(limits, stocks)

    async def _ask_about(self, symbol: str, priority: Priority) -> Reply:
        return await self._ask(priority, "GET", f"/v2/assets/{quote(symbol, safe='')}")

    async def _keep_reviewing(self) -> None:
        while True:
            self._run_once("read the fees", self._read_fees)
            await asyncio.sleep(REVIEW_SECONDS)
            self._run_once("read what may be shorted", lambda: self._read_shorting(self.context.symbols))

    async def _read_shorting(self, symbols: Iterable[str], priority: Priority = Priority.POLL) -> None:
        account = await self._account(priority)
        if declared := self._declared:
            self._declare(replace(declared, limits=replace(declared.limits, short=account.shorting_enabled)))
        for count, symbol in enumerate(symbols):
            await asyncio.sleep(BETWEEN_PAGES_SECONDS if count else 0.0)
            stock = _stock(symbol, await self._ask_about(symbol, priority))
            if declared := self._declared:
                stock = stock or replace(declared.instruments[symbol], short=False)
                self._declare(replace(declared, instruments=declared.instruments | {symbol: stock}))

    async def _read_fees(self) -> None:
        if not self._fees.since:
            return
        pages = self._pages(Priority.POLL, fees.PATH, self._fees.query(), "page_token", list[fees.Charge])
        totals = self._fees.unbooked([charge async for page in pages for charge in page])
        if totals:
            orders = list[wire.Order]()
            query = {"status": "closed", "limit": str(PAGE_ROWS)}
            async for page in self._pages(Priority.POLL, "/v2/orders", query, _EARLIER, list[wire.Order]):
                orders += page
                if page and fees.trading_day(page[-1]) < min(totals):
                    break
                await asyncio.sleep(BETWEEN_PAGES_SECONDS if len(page) == PAGE_ROWS else 0.0)
            for report in self._fees.share_out(totals, orders, self._sink.now()):
                self._sink.put(report)
        self._fees.note_read(time.time_ns())

    async def _follow_actions(self) -> None:
        while True:
            await asyncio.sleep(ACTIONS_SECONDS)
            if self._sink.now() >= self._actions_read_at + ACTIONS_FRESH_FOR:
                await self._read_actions()

    async def _read_actions(self) -> None:
        now = self._sink.now()
        pages = list[actions.Page]()
        if not now:  # a recorded feed has not started
            return
        query = self._announcements.query(now)
        host = DATA if self.url in (PAPER, LIVE) else self.url
        try:
            while not pages or pages[-1].next_page_token:
                if len(pages) == MOST_ACTION_PAGES:
                    raise VenueError("Alpaca's list does not end")
                query |= {"page_token": pages[-1].next_page_token or ""} if pages else {}
                async with self._data_throttle.turn(Priority.POLL):
                    reply = await self._request("GET", actions.PATH, host, params=query)
                pages.append(reply.read(actions.Page))
            self._announcements.take(pages, self._sink)
            self._actions_read_at = now
        except Exception as error:
            reason = self._keys.describe(error)
            self._sink.count_problem("actions_unread", f"could not read splits and dividends: {reason}")

    async def _log_in(self, socket: ClientWebSocketResponse) -> None:
        await socket.send_json(
            {"action": "auth", "key": self._keys[KEY_ID], "secret": self._keys[SECRET_KEY]}
        )
        if (await _answer(socket, "authorization")).get("status") != "authorized":
            raise InputError(_BAD_KEYS)
        await socket.send_json({"action": "listen", "data": {"streams": ["trade_updates"]}})
        if "trade_updates" not in (await _answer(socket, "listening")).get("streams", ()):
            raise VenueError("Alpaca did not start the stream of trade updates")

    def _on_frame(self, frame: str | bytes) -> None:
        try:
            message = _read_frame(frame)
            if message.get("stream") != "trade_updates":
                return
            update = msgspec.convert(message.get("data"), wire.Update)
            if update.order.symbol not in self.context.symbols:
                return
            report = self._read(update.order, update.event)
        except wire.UNREADABLE as error:
            self._sink.count_problem("bad_message", f"dropped an update: {self._keys.describe(error)}")
            self._poll_soon()
            return
        self._report(report)

    async def _request_order(self, record: OrderRecord, command: SubmitOrder) -> OrderReported:
        self._fees.since = self._fees.since or time.time_ns()
        if command.collar is not None:
            self._spawn(self._cancel_the_rest(record))
        reply = await self._request("POST", "/v2/orders", json=wire.order_request(command))
        # A refusal of the client id as a repeat means that the order exists.
        if reply.status in _REFUSALS and b"must be unique" not in reply.body:
            return self._status_report(record, "rejected", reply.complaint)
        return self._read(reply.read(wire.Order))

    async def _cancel_the_rest(self, record: OrderRecord) -> None:
        """A market order must not rest at its collar."""
        await record.has_arrived.wait()
        with suppress(TimeoutError):
            await asyncio.wait_for(record.has_ended.wait(), COLLAR_SECONDS)
        if not record.has_ended.is_set():
            self.cancel(CancelOrder(self._sink.now(), record.symbol, record.order_id))

    def _report(self, report: OrderReported) -> None:
        super()._report(report)
        command = self._orders.get(report.order_id, report.symbol).command
        # The stock may have become hard to borrow, and ten refusals would halt the engine.
        if report.status == "rejected" and command is not None and command.side == SELL:
            name = f"read whether {report.symbol} may be shorted"
            self._run_once(name, lambda: self._read_shorting([report.symbol], Priority.LOOK_UP))

    async def _request_cancel(self, record: OrderRecord) -> str:
        reply = await self._ask(Priority.CANCEL, "DELETE", f"/v2/orders/{quote(record.venue_id, safe='')}")
        if reply.status not in (204, 404, 422):
            raise VenueError(reply.complaint)
        return "" if reply.status == 204 else reply.complaint

    async def _fetch_order(self, record: OrderRecord, priority: Priority) -> OrderReported | None:
        reply = await self._ask(
            priority, "GET", "/v2/orders:by_client_order_id", client_order_id=record.order_id
        )
        return None if reply.status == 404 else self._read(reply.read(wire.Order))

    async def _fetch_open_orders(self, priority: Priority) -> list[OrderReported]:
        query = {"status": "open", "limit": str(PAGE_ROWS), "symbols": ",".join(self.context.symbols)}
        pages = self._pages(priority, "/v2/orders", query, _EARLIER, list[wire.Order])
        return [self._read(order) for order in [order async for page in pages for order in page]]

    async def _pages(
        self, priority: Priority, path: str, query: dict[str, str], cursor: str, kind: type[list[Row]]
    ) -> AsyncIterator[list[Row]]:
        seen = set[str]()
        rows = int(query.get("limit") or query["page_size"])
        while True:
            page = (await self._ask(priority, "GET", path, **query)).read(kind)
            if page and page[-1].id in seen:
                raise VenueError("Alpaca's list repeats itself")
            yield [row for row in page if row.id not in seen]
            if len(page) < rows:
                return
            seen.update(row.id for row in page)
            query = query | {cursor: page[-1].id}

    async def _fetch_positions(self) -> dict[str, int]:
        held = (await self._ask(Priority.LOOK_UP, "GET", "/v2/positions")).read(list[wire.Position])
        return {row.symbol: row.signed for row in held if row.symbol in self.context.symbols}

    async def _read_balances(self) -> None:
        self._stated_balances = None
        self._stated_balances = (await self._account()).balances()

    def _balances(self) -> Balances | None:
        return self._stated_balances

    def _read(self, order: wire.Order, event: str = "") -> OrderReported:
        self._orders.link(self._orders.get(order.client_order_id, order.symbol), order.id)
        return wire.order_report(order, self._sink.now(), event)

    async def _ask(self, priority: Priority, method: str, path: str, **query: str) -> Reply:
        """Makes a request that is safe to repeat. One that was throttled goes again after the pause."""
        try:
            async with self._throttle.turn(priority):
                reply = await self._request(method, path, params=query)
        except Throttled as refusal:
            self._sink.count_problem("rate_limited", str(refusal))
            async with self._throttle.turn(priority):
                reply = await self._request(method, path, params=query)
        self._least_round_trip = min(self._least_round_trip, reply.round_trip)
        return reply

    async def _request(self, method: str, path: str, host: str = "", **content: Any) -> Reply:
        headers = {"APCA-API-KEY-ID": self._keys[KEY_ID], "APCA-API-SECRET-KEY": self._keys[SECRET_KEY]}
        timeout = ClientTimeout(total=self.options.timeout / SECOND)
        sent = time.monotonic_ns()
        # A redirect would take the keys, and the order, to an address that nobody checked.
        async with self._session.request(
            method,
            (host or self.url) + path,
            headers=headers,
            timeout=timeout,
            allow_redirects=False,
            **content,
        ) as response:
            if response.status == 429:
                raise Throttled(response.headers, PAUSE_AFTER_429)
            return Reply(response.status, await response.read(), time.monotonic_ns() - sent)


def _stock(symbol: str, reply: Reply) -> InstrumentSpec | None:
    asset = None if reply.status in (404, 422) else reply.read(wire.Asset)
    if asset is None or asset.symbol != symbol or asset.kind != "us_equity" or not asset.tradable:
        return None
    return replace(ALPACA_STOCK, short=asset.can_short, currency="USD", margin=asset.margin)


async def _answer(socket: ClientWebSocketResponse, stream: str) -> dict[str, Any]:
    while True:
        message = _read_frame(await next_frame(socket))
        if message.get("stream") == stream:
            return msgspec.convert(message.get("data"), dict[str, Any])
