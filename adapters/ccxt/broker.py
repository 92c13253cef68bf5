"""Orders to a crypto exchange through CCXT."""

import asyncio
import decimal
from collections.abc import Awaitable, Callable, Mapping
from functools import partial
from typing import Annotated, Any, ClassVar, Final, Literal

from msgspec.structs import replace
from pydantic import Field, field_validator

from fivezone.adapters.ccxt import checks, library, markets, orders
from fivezone.adapters.ccxt.account import HEDGE_REMEDY, Account
from fivezone.adapters.ccxt.client import Client, meaning
from fivezone.adapters.ccxt.library import ExchangeOptions, errors
from fivezone.adapters.ccxt.liquidations import Liquidations
from fivezone.adapters.ccxt.profiles import IdForm
from fivezone.adapters.ccxt.reports import Reports
from fivezone.adapters.venues.connection import until_one_ends
from fivezone.adapters.venues.keys import VenueError
from fivezone.adapters.venues.order_cache import OrderRecord
from fivezone.adapters.venues.polling import PollingBroker, VenueOptions
from fivezone.adapters.venues.throttle import Priority
from fivezone.engine.errors import InputError
from fivezone.engine.events import BUY, SELL, OrderReported, Quote, Tick, VenueDeclared
from fivezone.engine.outputs import AmendOrder, SubmitOrder
from fivezone.engine.ports import Context, Finding, Sink
from fivezone.engine.settings import Duration, Settings
from fivezone.engine.times import DAY, MILLISECOND, MINUTE, SECOND
from fivezone.engine.venue import Balances, VenueLimits

FUNDING_SECONDS: Final = 300.0
AMEND_SECONDS: Final = 1.0  # how long the stream has to show an amendment before we ask
TIMER_SECONDS: Final = 60  # after the last renewal, the exchange cancels our orders
RENEW_SECONDS: Final = 15.0

_DIGITS: Final = 40  # CCXT cuts amounts to the `decimal` module's precision, which each task sets for itself
_REAL_MONEY: Final = "set broker.real_money = true and pass --real-money"


class CcxtBrokerOptions(ExchangeOptions, VenueOptions):
    demo: bool = Field(default=False, description="Use the exchange's demo trading instead of its sandbox.")
    reserved: dict[str, Annotated[float, Field(ge=0, le=1e15)]] = Field(
        default={},
        description="Holdings that the engine must leave alone and not count as its position, such as {BTC "
        "= 2.5}.",
    )
    client_ids: Literal["auto"] | IdForm = Field(
        default="auto",
        description='The form of client order id that the exchange accepts: "uuid", "hex" or "plain". '
        '"auto" chooses by the exchange.',
    )
    watch: bool = Field(
        default=True, description="Receive order updates over the websocket as well as by polling."
    )
    poll_every: Duration = Field(
        default=2 * SECOND, gt=0, description="How often working orders are checked."
    )
    requests_per_minute: int | None = Field(
        default=None,
        ge=10,
        description="The most requests to send to the exchange in a minute. Unset: CCXT's limit for it.",
    )
    cancel_after: Duration = Field(
        default=5 * MINUTE,
        le=DAY,
        description="The longest that an order outlives the daemon, at an exchange that can end it. "
        '"0s" leaves it resting.',
    )

    @field_validator("cancel_after")
    @classmethod
    def _is_long_enough(cls, duration: int) -> int:
        if duration and duration < TIMER_SECONDS * SECOND:
            raise ValueError('must be at least "1m", or "0s" to turn it off')
        return duration


class CcxtBroker(PollingBroker):
    Options: ClassVar[type[Settings]] = CcxtBrokerOptions
    _reports: Reports
    _liquidations: Liquidations | None = None

    def __init__(self, options: Any, context: Context) -> None:
        super().__init__(options, context)
        exchange = self.exchange = library.make_exchange(options, "broker")
        profile = self._profile = library.profile_of(exchange.id)
        markets.refuse_contracts(context.symbols, exchange.id, profile)
        if profile.spot_kind and "fetchMarkets" not in options.options:
            kinds = {markets.kind_of(symbol, profile): symbol for symbol in context.symbols}
            usual = exchange.options["fetchMarkets"]
            # A branch of an exchange may have only some of its kinds of market.
            if lacking := kinds.keys() - set(usual["types"]):
                raise InputError(
                    f"symbols: {exchange.id} has no {min(lacking)} markets, such as {kinds[min(lacking)]}; "
                    "choose another exchange or symbol"
                )
            exchange.options["fetchMarkets"] = {**usual, "types": sorted(kinds)}
        self._has_stream = options.watch and profile.streams_orders and bool(exchange.has.get("watchOrders"))
        if options.real_money and options.demo:
            raise InputError("broker.demo and broker.real_money are both true; choose one")
        if not options.real_money and not options.urls:
            has_contracts = any(map(markets.is_contract, context.symbols))
            demo = options.demo or (profile.contracts_need_demo and has_contracts)
            library.enter_sandbox(exchange, demo, f'use broker.kind = "paper", or {_REAL_MONEY}')
            self._has_stream &= profile.sandbox_streams
        elif not options.real_money and not library.is_local(options):
            raise InputError(f"broker.urls could reach a real account; use loopback, or {_REAL_MONEY}")
        for needed in ("createOrder", "cancelOrder", "fetchOpenOrders", "fetchBalance"):
            if not exchange.has.get(needed):
                raise InputError(f"broker.exchange: CCXT has no {needed} for {exchange.id}; choose another")
        self._keys = library.give_keys(exchange)
        exchange.timeout = max(options.timeout // MILLISECOND, 1)
        self._client = Client(exchange, profile, options.requests_per_minute)
        self._throttle = self._client.trading
        self._account = Account(self._client, options.reserved)
        if context.snapshot:
            self._account.resume(context.snapshot)
        self._id_form: IdForm = profile.id_form if options.client_ids == "auto" else options.client_ids
        self._has_markets = asyncio.Event()
        self._timed_tags: set[str] = set()
        self._far_touches: dict[tuple[str, int], float] = {}  # by symbol, and the side that would take it

    async def run(self, sink: Sink) -> None:
        self._client.on_throttled = partial(sink.count_problem, "rate_limited")
        self._reports = Reports(self._client, self._orders, self._id_form, sink)
        if self._profile.forced and any(map(markets.is_contract, self.context.symbols)):
            self._liquidations = Liquidations(
                self._client, self._profile.forced, self._reports, self.context, sink
            )
        if not self._profile.title:
            sink.count_problem("untried_exchange", checks.support(self.exchange.id, self._profile).found)
        try:
            await self._serve(sink)
        finally:
            await self.exchange.close()

    async def check(self) -> list[Finding]:
        return await checks.Checks(self._client, self._account, self._keys).run()

    def observe(self, tick: Tick) -> None:
        if isinstance(tick, Quote):
            for side, price in ((BUY, tick.ask), (SELL, tick.bid)):
                if price > 0.0:
                    self._far_touches[tick.symbol, side] = price

    async def _connect(self, on_up: Callable[[], None]) -> None:
        exchange = self.exchange
        profile = self._profile
        try:
            await (self._account.positions() if self._declared else self._prepare())
        except errors.AuthenticationError as error:
            raise InputError(f"{exchange.id} refused the keys; {checks.KEYS_REMEDY} ({error})") from None
        except errors.InvalidNonce as error:
            raise VenueError(f"{exchange.id} refused the time; {checks.CLOCK_REMEDY} ({error})") from None

        async def announce() -> None:
            # `watch_orders` returns nothing until an order changes, so only the socket shows that it is up.
            async with asyncio.timeout(self.options.timeout / SECOND):
                while self._has_stream and not any(
                    socket.isConnected for socket in (exchange.clients or {}).values()
                ):
                    await asyncio.sleep(0.01)
            on_up()
            self._on_connected()
            while True:
                for symbol in self._account.perpetuals:
                    self._run_once(f"read the funding of {symbol}", partial(self._read_funding, symbol))
                await asyncio.sleep(FUNDING_SECONDS)

        jobs = [announce()]
        if self._has_stream:
            jobs += map(self._watch, [None] if profile.streams_all_symbols else self._account.markets)
            forces_trades = self._liquidations and profile.forced and profile.forced.are_trades
            jobs += [self._watch_fills()] if profile.streams_fills_apart or forces_trades else []
            jobs += [self._keep_alive()] if profile.keep_alive else []
        try:
            await until_one_ends(*jobs)
        finally:
            # A socket that is kept would count as subscribed, whatever the exchange has made of it.
            while exchange.clients:
                self._spawn(exchange.clients.popitem()[1].close())

    async def _prepare(self) -> None:
        """Reads the markets and the account, and declares the limits."""
        exchange = self.exchange
        account = self._account
        await self._client.read(Priority.LOOK_UP, exchange.load_markets)
        found = library.find_markets(exchange, self.context.symbols)
        markets.check_markets(found)
        for market in found.values():
            markets.check_precision(market, exchange.precisionMode)
        coins = {market["base"] for market in found.values() if market["spot"]}
        if unused := self.options.reserved.keys() - coins:
            raise InputError(f"broker.reserved: {min(unused)} is not the first currency of any spot symbol")
        account.markets = self._reports.markets = found
        self._has_markets.set()
        if symbol := await account.hedged():
            raise InputError(f"the {exchange.id} account trades {symbol} in hedge mode; {HEDGE_REMEDY}")
        # Twice, because the first may have had to open a connection, which is no part of the latency.
        for _ in range(2):
            await account.positions()
        saved = self.context.snapshot.symbols if self.context.snapshot else {}
        for symbol, balance in account.coins.items():
            position = saved[symbol].account.position if symbol in saved else 0
            self._reports.coin_fees.resume(symbol, balance, position)
        try:
            fees = await account.fees()
        except Exception as error:  # sandboxes seldom tell them
            fees = {}
            message = (
                f"could not read the account's fee rates ({self._keys.describe(error)}); "
                "set exchange.maker_fee and exchange.taker_fee, so that the strategy allows for them"
            )
            self._sink.count_problem("fees_unread", message)
        limits = VenueLimits(
            post_only=all(orders.has_post_only(exchange, market) for market in found.values()),
            short=bool(account.contracts),
            requests_per_minute=self._client.orders_per_minute,
            collars=all(orders.takes_collars(exchange, market) for market in found.values()),
            in_quotes=self.options.real_money,
            reduce_only=bool(account.contracts),
            latency=account.round_trip // 2,
            amends=self._profile.amends and exchange.has.get("editOrder") is True,
        )
        specs = {
            symbol: markets.instrument(
                market,
                exchange.precisionMode,
                fees.get(symbol),
                self._profile.closes_dust,
                await self._margin(symbol) if market["contract"] else 0.0,
            )
            for symbol, market in found.items()
        }
        self._declare(VenueDeclared(limits, specs))

    async def _margin(self, symbol: str) -> float:
        try:
            return await self._account.margin(symbol)
        except Exception as error:
            reason = self._keys.describe(error)
            message = f"could not read the leverage of {symbol} ({reason}); set its instrument.margin"
            self._sink.count_problem("leverage_unread", message)
            return 0.0

    async def _watch(self, symbol: str | None) -> None:
        # Nothing is awaited between two calls, because CCXT holds back what comes while nobody waits.
        while True:
            for order in await self.exchange.watch_orders(symbol):
                if (record := self._reports.record_of(order, symbol)) is None:
                    self._on_foreign(order, is_trade=False)
                elif (report := self._reports.from_update(record, order)) is not None:
                    self._report(report)
                else:
                    self._look_up_soon(record)

    async def _watch_fills(self) -> None:
        while True:
            for trade in await self.exchange.watch_my_trades(None, None, None, {}):
                if (record := self._orders.find(trade["order"])) is None:
                    self._on_foreign(trade, is_trade=True)
                elif self._profile.streams_fills_apart:
                    self._look_up_soon(record)

    def _on_foreign(self, row: Any, is_trade: bool) -> None:
        if self._liquidations:
            self._liquidations.on_stream_row(row, is_trade)

    async def _keep_alive(self) -> None:
        while self._profile.keep_alive:
            await self._profile.keep_alive(self.exchange)

    async def _read_funding(self, symbol: str) -> None:
        async for payment in self._account.funding(symbol):
            self._sink.put(payment)

    def _guard_against_death(self, command: SubmitOrder) -> Mapping[str, Any]:
        """Returns the parameters by which the exchange will end a resting order if this process dies."""
        profile = self._profile
        seconds = self.options.cancel_after // SECOND
        if not seconds or command.price is None:
            return {}
        if profile.timer is None:
            return profile.expiry(seconds) if profile.expiry else {}
        tag = orders.tag_of(command.order_id)
        # Not on connecting, since `fivezone check` connects too and must change nothing.
        if tag not in self._timed_tags:
            self._timed_tags.add(tag)
            self._spawn(self._keep_renewing(partial(profile.timer, self.exchange, tag, TIMER_SECONDS)))
        return {"tag": tag}

    async def _keep_renewing(self, timer: Callable[[], Awaitable[Any]]) -> None:
        while True:
            try:
                await self._client.read(Priority.CANCEL, timer)
            except Exception as error:
                self._count_failure("renew the timer that cancels our orders if the daemon dies", error)
            await asyncio.sleep(RENEW_SECONDS)

    async def _request_order(self, record: OrderRecord, command: SubmitOrder) -> OrderReported:
        decimal.setcontext(decimal.Context(prec=_DIGITS))
        far_touch = self._far_touches.get((command.symbol, command.side), 0.0)
        if command.side == SELL:
            command = replace(command, quantity=self._account.sellable(command.symbol, command.quantity))
        try:
            lasting = self._guard_against_death(command)
            terms = orders.terms(self.exchange, self._profile, command, self._id_form, far_touch, lasting)
        except (ValueError, errors.BaseError) as error:
            return self._status_report(record, "rejected", str(error))
        try:
            order = await self._client.order(partial(self.exchange.create_order, *terms))
        except errors.BaseError as error:
            if (meant := meaning(error, self._profile)) == "unknown":
                raise
            would_cross = command.post_only and meant == "would_cross"
            is_clock = isinstance(error, errors.InvalidNonce) and meant == "refused"
            reason = f"the exchange refused the time; {checks.CLOCK_REMEDY} ({error})" if is_clock else error
            return self._status_report(record, "would_cross" if would_cross else "rejected", str(reason))
        if not order.get("id"):
            raise VenueError(f"{self.exchange.id} answered without an order id")
        self._orders.link(record, order["id"])
        # The reply may hold little but an id, which says only that the order was taken.
        report = self._reports.from_update(record, order) if order.get("status") else None
        has_news = report is None and (order.get("filled") or order.get("status"))
        report = report or self._status_report(record, "open")
        if has_news or (command.price is None and report.status == "open" and not self._is_streaming):
            self._look_up_soon(record)
        return report

    def _send_amendment(self, command: AmendOrder, deadline: int) -> None:
        self._spawn(self._amend(self._orders.get(command.order_id, command.symbol), command))

    async def _amend(self, record: OrderRecord, command: AmendOrder) -> None:
        """The reply may mean only that it is queued, so `Reports` answers when the order shows it."""
        try:
            with self._throttle.sending():
                refusal = await self._request_amendment(record, command)
        except Exception as error:
            self._count_failure(f"amend {command.order_id}", error)
        else:
            if refusal:
                record.amendment = None if record.amendment is command else record.amendment
                self._report_undone(command, refusal)
            elif self._is_streaming:
                await asyncio.sleep(AMEND_SECONDS)
        if record.amendment is command:
            self._look_up_soon(record)

    async def _request_amendment(self, record: OrderRecord, command: AmendOrder) -> str:
        """Returns the reason if it is refused."""
        decimal.setcontext(decimal.Context(prec=_DIGITS))
        try:
            terms = orders.new_terms(self.exchange, self._profile, record, command)
        except (ValueError, errors.BaseError) as error:
            return str(error)
        record.amendment = command
        return await self._refusal_of(self._client.order(partial(self.exchange.edit_order, *terms)))

    async def _request_cancel(self, record: OrderRecord) -> str:
        # After a restart the core pulls its orders at once, before the connection is up.
        await self._has_markets.wait()
        cancel = partial(self.exchange.cancel_order, record.venue_id, record.symbol)
        return await self._refusal_of(self._client.cancel(cancel))

    async def _refusal_of(self, request: Awaitable[Any]) -> str:
        try:
            await request
        except errors.BaseError as error:
            if meaning(error, self._profile) == "unknown":
                raise
            return str(error) or type(error).__name__
        return ""

    async def _fetch_order(self, record: OrderRecord, priority: Priority) -> OrderReported | None:
        await self._has_markets.wait()
        report = await self._reports.look_up(record, priority)
        if report is None and record.is_cancel_accepted and self._profile.forgets_cancelled:
            return self._status_report(record, "canceled")
        return report

    async def _fetch_open_orders(self, priority: Priority) -> list[OrderReported]:
        await self._has_markets.wait()
        working = {record.symbol for record in self._orders.working.values()}
        symbols = [name for name in self._account.markets if priority != Priority.POLL or name in working]
        return await self._reports.list_open(symbols, priority)

    async def _fetch_positions(self) -> dict[str, int]:
        # First, so that the core has booked what the positions will show.
        for symbol in self._account.contracts:
            try:
                if self._liquidations:
                    with markets.unless_delisted(self._account.markets[symbol]):
                        await self._liquidations.read(symbol)
            except Exception as error:  # a flatten needs the positions even so
                self._count_failure(f"read the liquidations of {symbol}", error)
        return await self._account.positions()

    async def _read_balances(self) -> None:
        await self._account.read_wallets()

    def _balances(self) -> Balances | None:
        return self._account.balances()
