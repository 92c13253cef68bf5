"""Orders to a spot exchange through CCXT."""

import asyncio
import decimal
from collections.abc import Callable
from typing import Annotated, Any, ClassVar, Final
from weakref import WeakKeyDictionary

from pydantic import Field

from fivezone.adapters.ccxt import library, markets, orders
from fivezone.adapters.ccxt.client_ids import IdForm, client_id
from fivezone.adapters.ccxt.library import ExchangeOptions, errors
from fivezone.adapters.ccxt.markets import Totals
from fivezone.adapters.ccxt.orders import Order
from fivezone.adapters.venues.broker import VenueBroker, VenueOptions
from fivezone.adapters.venues.connection import until_one_ends
from fivezone.adapters.venues.keys import VenueError
from fivezone.adapters.venues.throttle import Priority, Throttle
from fivezone.adapters.venues.tickets import Ticket
from fivezone.engine.errors import InputError
from fivezone.engine.events import BrokerConnected, OrderReported, Quote, Tick, VenueDeclared
from fivezone.engine.fixed import to_fixed
from fivezone.engine.outputs import SubmitOrder
from fivezone.engine.ports import Context, Sink
from fivezone.engine.settings import Duration, Settings
from fivezone.engine.times import MILLISECOND, SECOND
from fivezone.engine.venue import VenueLimits

ORDER_SHARE: Final = 0.6  # of the requests; the rest is for polls, look-ups and reconciliation
TRIES_TO_ITEMISE: Final = 3

# Anything else, plain ExchangeError included, leaves the outcome open.
_REFUSALS: Final = (
    errors.InvalidOrder,
    errors.InsufficientFunds,
    errors.BadRequest,
    errors.AuthenticationError,
    errors.OperationRejected,
    errors.ArgumentsRequired,
    errors.NotSupported,
)
_WOULD_CROSS: Final = (errors.OrderImmediatelyFillable, errors.OrderNotFillable)
_REAL_MONEY: Final = "set broker.real_money = true and pass --real-money"


class CcxtBrokerOptions(ExchangeOptions, VenueOptions):
    demo: bool = Field(default=False, description="Use the exchange's demo trading instead of its sandbox.")
    reserved: dict[str, Annotated[float, Field(ge=0, le=1e15)]] = Field(
        default={}, description="By currency: what you hold that is not the engine's position."
    )
    client_ids: IdForm = Field(default="uuid", description="The form of order ids: uuid, hex or plain.")
    watch: bool = Field(default=True, description="Take reports from the websocket as well as by polling.")
    poll_every: Duration = Field(
        default=2 * SECOND, gt=0, description="How often working orders are checked."
    )
    requests_per_minute: int | None = Field(default=None, ge=10, description="Unset: CCXT's figure.")


class CcxtBroker(VenueBroker):
    """The position in a market is the balance of its base currency, less what is reserved."""

    Options: ClassVar[type[Settings]] = CcxtBrokerOptions

    def __init__(self, options: Any, context: Context) -> None:
        super().__init__(options, context)
        exchange = self.exchange = library.make_exchange(options, "broker")
        if options.real_money and options.demo:
            raise InputError("broker.demo and broker.real_money are both true; choose one")
        if not options.real_money and not options.urls:
            library.enter_sandbox(exchange, options.demo, f'use broker.kind = "paper", or {_REAL_MONEY}')
        elif not options.real_money and not library.is_local(options):
            raise InputError(f"broker.urls could reach a real account; use loopback, or {_REAL_MONEY}")
        for needed in ("createOrder", "cancelOrder", "fetchOpenOrders", "fetchBalance"):
            if not exchange.has.get(needed):
                raise InputError(f"broker.exchange: CCXT has no {needed} for {exchange.id}; choose another")
        self._keys = library.give_keys(exchange)
        self._per_minute = options.requests_per_minute or max(int(60_000 / exchange.rateLimit), 10)
        # CCXT's limiter knows each request's weight, but serves in turn. At its pace, its queue stays short.
        self._throttle = Throttle(self._per_minute, evenly=True)
        if options.requests_per_minute:
            exchange.throttler.config["refillRate"] = 1.0 / (1000.0 * self._throttle.spacing)
        exchange.timeout = max(options.timeout // MILLISECOND, 1)
        self._markets: dict[str, Any] = {}
        self._has_markets = asyncio.Event()
        self._asks: dict[str, float] = {}
        # An order's trades as last read, and how many times in a row they have not added up.
        self._itemised: WeakKeyDictionary[Ticket, tuple[Totals | None, int]] = WeakKeyDictionary()

    async def run(self, sink: Sink) -> None:
        try:
            await self._serve(sink)
        finally:
            await self.exchange.close()

    def observe(self, tick: Tick) -> None:
        if isinstance(tick, Quote) and tick.ask > 0.0:
            self._asks[tick.symbol] = tick.ask

    async def _connect(self, on_up: Callable[[], None]) -> None:
        exchange = self.exchange
        try:
            if not self._markets:
                await self._declare()
            await self._positions()
        except errors.AuthenticationError as error:
            raise InputError(
                f"{exchange.id} refused the keys; a sandbox and a real account have separate ones ({error})"
            ) from None
        watched = self._markets if self.options.watch and exchange.has.get("watchOrders") else ()

        async def announce() -> None:
            # `watch_orders` returns nothing until an order changes, so only the socket shows that it is up.
            async with asyncio.timeout(self.options.timeout / SECOND):
                while watched and not any(client.isConnected for client in (exchange.clients or {}).values()):
                    await asyncio.sleep(0.01)
            on_up()
            self._is_streaming = bool(watched)
            self._sink.put(BrokerConnected())
            await asyncio.Event().wait()

        try:
            await until_one_ends(announce(), *map(self._watch, watched))
        finally:
            # A socket that is kept would count as subscribed, whatever the exchange has made of it.
            while exchange.clients:
                self._spawn(exchange.clients.popitem()[1].close())

    async def _declare(self) -> None:
        exchange = self.exchange
        await self._call(Priority.LOOK_UP, exchange.load_markets)
        found = library.find_markets(exchange, self.context.symbols)
        markets.check_spot(found)
        if unused := self.options.reserved.keys() - {market["base"] for market in found.values()}:
            raise InputError(f"broker.reserved: {min(unused)} is not the first currency of any of `symbols`")
        specs = {
            symbol: markets.instrument(market, exchange.precisionMode) for symbol, market in found.items()
        }
        budget = int(self._per_minute * ORDER_SHARE)
        limits = VenueLimits(
            orders.has_post_only(exchange),
            short=False,
            requests_per_minute=budget,
            collars=orders.takes_collars(exchange),
            in_quotes=self.options.real_money,
        )
        self._markets = found
        self._has_markets.set()
        self._sink.put(VenueDeclared(limits, specs))

    async def _watch(self, symbol: str) -> None:
        # Nothing is awaited between two calls, because CCXT holds back what comes while nobody waits.
        while True:
            for order in await self.exchange.watch_orders(symbol):
                ticket = self._ticket_of(order, symbol)
                if ticket is None:
                    continue
                if (report := self._from_trades(ticket, order)) is not None:
                    self._report(report)
                else:
                    self._look_up_soon(ticket)

    def _from_trades(self, ticket: Ticket, order: Order) -> OrderReported | None:
        """Outside look-ups CCXT may work the cost out from the limit price, so only trades are believed."""
        earlier, _ = self._itemised.get(ticket, (None, 0))
        for totals in (markets.itemised_totals(order.get("trades") or ()), earlier):
            if totals is not None and markets.accounts_for(order, totals):
                if totals.filled:
                    self._itemised[ticket] = (totals, 0)
                return self._describe(ticket, order, totals)
        return None

    async def _place(self, ticket: Ticket, command: SubmitOrder) -> OrderReported:
        # CCXT cuts amounts to the `decimal` module's precision. This sets it for this task alone.
        decimal.setcontext(decimal.Context(prec=40))
        try:
            terms = orders.terms(self.exchange, command, self.options.client_ids, self._asks)
        except (ValueError, errors.BaseError) as error:
            return self._said(ticket, "rejected", str(error))
        try:
            order = await library.heeding_limits(self.exchange, lambda: self.exchange.create_order(*terms))
        except _REFUSALS as error:
            if isinstance(error, errors.DuplicateOrderId) or "duplicate" in str(error).lower():
                raise
            would_cross = command.post_only and isinstance(error, _WOULD_CROSS)
            return self._said(ticket, "would_cross" if would_cross else "rejected", str(error))
        if not order.get("id"):
            raise VenueError(f"{self.exchange.id} answered without an order id")
        self._tickets.link(ticket, order["id"])
        # The reply may hold little but an id.
        report = self._from_trades(ticket, order)
        has_news = report is None and (order.get("filled") or order.get("status") not in (None, "open"))
        report = report or self._said(ticket, "open")
        if has_news or (command.price is None and report.status == "open" and not self._is_streaming):
            self._look_up_soon(ticket)
        return report

    async def _withdraw(self, ticket: Ticket) -> str:
        try:
            await self._call(Priority.CANCEL, self.exchange.cancel_order, ticket.venue_id, ticket.symbol)
        except _REFUSALS as error:
            return str(error) or type(error).__name__
        return ""

    async def _find(self, ticket: Ticket, priority: Priority) -> OrderReported | None:
        # After a restart the core pulls its orders at once, before the connection is up.
        await self._has_markets.wait()
        order = await self._fetch(ticket, priority)
        if order is not None:
            return await self._priced(ticket, order, priority)
        # Coinbase, for one, forgets an order that is cancelled without a fill.
        return self._said(ticket, "canceled") if ticket.cancel_taken else None

    async def _fetch(self, ticket: Ticket, priority: Priority) -> Order | None:
        exchange, symbol = self.exchange, ticket.symbol
        if exchange.has.get("fetchOrder"):
            ours = client_id(ticket.order_id, self.options.client_ids)
            known_as, params = (ticket.venue_id, {}) if ticket.venue_id else (ours, {"clientOrderId": ours})
            try:
                order: Order = await self._call(priority, exchange.fetch_order, known_as, symbol, params)
                if self._ticket_of(order, symbol) is ticket:
                    return order
            except errors.ExchangeError as error:
                # Not every exchange looks up by client id, and each says so in its own way.
                if ticket.venue_id and not isinstance(error, errors.OrderNotFound):
                    raise
        ended = "fetchClosedOrders" if exchange.has.get("fetchClosedOrders") else "fetchOrders"
        for listing in ("fetchOpenOrders", ended, "fetchCanceledOrders"):
            if exchange.has.get(listing):
                listed: list[Order] = await self._call(priority, getattr(exchange, listing), symbol)
                for order in listed:
                    if self._ticket_of(order, symbol) is ticket:
                        return order
        return None

    async def _list_open(self, priority: Priority) -> list[OrderReported]:
        reports = []
        for symbol in self._markets:
            for order in await self._call(priority, self.exchange.fetch_open_orders, symbol):
                if (ticket := self._ticket_of(order, symbol)) is not None:
                    reports.append(await self._priced(ticket, order, priority))
        return reports

    async def _positions(self) -> dict[str, int]:
        held = (await self._call(Priority.LOOK_UP, self.exchange.fetch_balance))["total"]
        return {
            symbol: to_fixed(held.get(market["base"]) or 0.0)
            - to_fixed(self.options.reserved.get(market["base"], 0.0))
            for symbol, market in self._markets.items()
        }

    async def _priced(self, ticket: Ticket, order: Order, priority: Priority) -> OrderReported:
        """A fill waits for its fee, which may be in the base currency and so change its quantity."""
        totals = markets.stated_totals(order)
        if totals.filled and not (totals.value and totals.fees):
            itemised, tries = self._itemised.get(ticket, (None, 0))
            if itemised is None or itemised.filled != totals.filled:
                itemised = await self._itemise(ticket, priority)
            adds_up = itemised is not None and itemised.filled == totals.filled
            self._itemised[ticket] = (itemised, 0 if adds_up else tries + 1)
            if itemised is not None and adds_up:
                totals = itemised
            elif itemised is not None and tries < TRIES_TO_ITEMISE:
                return self._said(ticket, "open")
            if not totals.value:
                raise VenueError(f"order {ticket.order_id} has a fill without a price")
            if not totals.fees:
                self._sink.count_problem(
                    "fee_unknown", "a fill is booked without its fee, which is not given"
                )
        return self._describe(ticket, order, totals)

    async def _itemise(self, ticket: Ticket, priority: Priority) -> Totals | None:
        exchange = self.exchange
        if exchange.has.get("fetchOrderTrades"):
            trades = await self._call(priority, exchange.fetch_order_trades, ticket.venue_id, ticket.symbol)
        elif exchange.has.get("fetchMyTrades"):
            trades = await self._call(priority, exchange.fetch_my_trades, ticket.symbol)
        else:
            return None
        return markets.itemised_totals([trade for trade in trades if trade["order"] == ticket.venue_id])

    def _describe(self, ticket: Ticket, order: Order, totals: Totals) -> OrderReported:
        market = self._markets[ticket.symbol]
        if foreign := markets.foreign_fees(totals, market):
            message = f"a fee paid in {min(foreign)} is booked at the market's standard rate"
            self._sink.count_problem("fee_estimated", message)
        return orders.describe(ticket, order, totals, market, self._sink.now())

    def _ticket_of(self, order: Order, symbol: str) -> Ticket | None:
        """None for an order that no fivezone engine sent."""
        venue_id = order.get("id") or ""
        ticket = self._tickets.find(venue_id)
        if ticket is None and venue_id and (order_id := orders.our_id(order)):
            ticket = self._tickets.get(order_id, symbol)
            self._tickets.link(ticket, venue_id)
        return ticket

    async def _call(self, priority: Priority, method: Callable[..., Any], *arguments: Any) -> Any:
        return await self._in_turn(
            priority, lambda: library.heeding_limits(self.exchange, lambda: method(*arguments))
        )
