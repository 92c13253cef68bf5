"""Finds our orders at an exchange, and works out their fills and fees."""

import asyncio
from collections.abc import AsyncIterator, Mapping, Sequence
from functools import partial
from typing import Any, Final
from weakref import WeakKeyDictionary

from msgspec.structs import replace

from fivezone.adapters.ccxt import markets, orders
from fivezone.adapters.ccxt.client import Client
from fivezone.adapters.ccxt.fees import CoinFees, FeePrices
from fivezone.adapters.ccxt.library import errors
from fivezone.adapters.ccxt.markets import Totals
from fivezone.adapters.ccxt.orders import Order
from fivezone.adapters.ccxt.profiles import IdForm
from fivezone.adapters.venues.keys import VenueError
from fivezone.adapters.venues.order_cache import ENDINGS, OrderCache, OrderRecord
from fivezone.adapters.venues.throttle import Priority
from fivezone.engine.events import OrderReported
from fivezone.engine.ports import Sink

TRIES_TO_ITEMISE: Final = 3
MOST_OPEN_PAGES: Final = 100
MOST_ENDED_PAGES: Final = 5  # the whole history would be read for every order that does not exist


class Reports:
    def __init__(self, client: Client, cache: OrderCache, form: IdForm, sink: Sink) -> None:
        self.markets: dict[str, Any] = {}
        self._client = client
        self._exchange = client.exchange
        self._profile = client.profile
        self._orders = cache
        self._id_form = form
        self._sink = sink
        self.coin_fees = CoinFees()
        self._fee_prices = FeePrices(client)
        # An order's totals as last read, and how many times in a row its trades have not added up.
        self._known: WeakKeyDictionary[OrderRecord, tuple[Totals | None, int]] = WeakKeyDictionary()

    def record_of(self, order: Order, symbol: str | None) -> OrderRecord | None:
        """Returns None for another program's order, or one in a market that is not traded."""
        venue_id = order.get("id") or ""
        symbol = order.get("symbol") or symbol
        record = self._orders.find(venue_id)
        order_id = orders.our_id(order)
        if not order_id:
            # An exchange may number its stop orders, and each market's orders, apart.
            is_same = record and symbol in (None, record.symbol) and not order.get("triggerPrice")
            return record if is_same else None
        if record is not None and record.order_id == order_id:
            return record
        if not venue_id or symbol not in self.markets:
            return None
        record = self._orders.get(order_id, str(symbol))
        self._orders.link(record, venue_id)
        return record

    def from_update(self, record: OrderRecord, order: Order) -> OrderReported | None:
        """Turns an update into a report. Returns None if the order must be looked up instead.

        Outside look-ups CCXT may work the cost out from the limit price, so as a rule only trades count.
        """
        order = orders.mended(order, self._profile)
        if order["status"] not in orders.KNOWN_STATUSES:
            return None
        market = self.markets[record.symbol]
        candidates = [markets.itemised_totals(order.get("trades") or ()), self._known.get(record, (None,))[0]]
        if self._profile.streams_totals and not market["inverse"]:
            candidates.append(markets.stated_totals(order, market))
        for totals in candidates:
            if (
                totals is not None
                and markets.accounts_for(order, totals)
                and (totals.value or not totals.filled)
            ):
                if totals.filled:
                    self._known[record] = (totals, 0)
                is_valued = not self._fee_prices.lacking(totals, market)
                return self._describe(record, order, totals) if is_valued else None
        return None

    async def look_up(self, record: OrderRecord, priority: Priority) -> OrderReported | None:
        order = await self._fetch(record, priority) or await self._search(record, priority)
        return None if order is None else await self._priced(record, order, priority)

    async def list_open(self, symbols: Sequence[str], priority: Priority) -> list[OrderReported]:
        reports = []
        asked: Sequence[str | None] = [None] if self._profile.lists_all_symbols else symbols
        for symbol in asked:
            with markets.unless_delisted(self.markets.get(symbol or "", {})):
                async for order in self._listed(priority, "fetchOpenOrders", symbol, {}):
                    if (record := self.record_of(order, symbol)) is not None:
                        reports.append(await self._priced(record, order, priority))
        return reports

    async def itemise(self, venue_id: str, symbol: str, priority: Priority) -> Totals | None:
        """Adds up an order's trades. Returns None where the exchange does not list them."""
        exchange = self._exchange
        narrowing = self._profile.trades_filter
        if exchange.has.get("fetchOrderTrades") is True and not narrowing:
            trades = await self._client.read(priority, exchange.fetch_order_trades, venue_id, symbol)
        elif exchange.has.get("fetchMyTrades"):
            params = {narrowing: venue_id} if narrowing else {}
            trades = await self._client.read(priority, exchange.fetch_my_trades, symbol, None, None, params)
        else:
            return None
        return markets.itemised_totals([trade for trade in trades if trade["order"] == venue_id])

    async def _listed(
        self, priority: Priority, listing: str, symbol: str | None, params: Mapping[str, Any]
    ) -> AsyncIterator[Order]:
        exchange = self._exchange
        paging = self._profile.paging
        is_open = listing == "fetchOpenOrders"
        size = {"limit": paging.rows} if paging else {}
        seen = set[str]()
        place: Mapping[str, Any] = {}
        for number in range(1, 1 + (MOST_OPEN_PAGES if is_open else MOST_ENDED_PAGES)):
            ask = partial(getattr(exchange, listing), symbol, params={**params, **place}, **size)
            page = await self._client.read(priority, ask)
            new = [order for order in page if order["id"] not in seen]
            seen.update(order["id"] for order in new)
            for order in new:
                yield order
            if not (new and paging and (place := paging.following(page, number))):
                return
        if is_open:
            raise VenueError(f"{exchange.id}'s list of open orders does not end")

    async def _fetch(self, record: OrderRecord, priority: Priority) -> Order | None:
        exchange = self._exchange
        profile = self._profile
        venue_id = record.venue_id
        if not exchange.has.get("fetchOrder") or not (venue_id or profile.fetches_by_client_id):
            return None
        known_as = venue_id or orders.client_id(record.order_id, self._id_form)
        params = {**profile.fetch_params, **({} if venue_id else {"clientOrderId": known_as})}
        try:
            order: Order = await self._client.read(
                priority, exchange.fetch_order, known_as, record.symbol, params
            )
        except errors.ExchangeError as error:
            # An untried exchange may not look up by client id, and each says so in its own way.
            if (venue_id or profile.title) and not isinstance(error, errors.OrderNotFound):
                raise
            return None
        return order if self.record_of(order, record.symbol) is record else None

    async def _search(self, record: OrderRecord, priority: Priority) -> Order | None:
        """The open orders come first, so that one that ends meanwhile is in a later list."""
        exchange = self._exchange
        profile = self._profile
        closed = "fetchClosedOrders" if exchange.has.get("fetchClosedOrders") else "fetchOrders"
        ended = (closed, "fetchCanceledOrders") if profile.ended_lists is None else profile.ended_lists
        narrowed = (
            {profile.list_filter: orders.client_id(record.order_id, self._id_form)}
            if profile.list_filter
            else {}
        )
        for listing in filter(exchange.has.get, ("fetchOpenOrders", *ended)):
            async for order in self._listed(priority, listing, record.symbol, narrowed):
                if self.record_of(order, record.symbol) is record:
                    return order
        return None

    async def _priced(self, record: OrderRecord, order: Order, priority: Priority) -> OrderReported:
        """A fill waits for its fee, which may be in the base currency and so change its quantity."""
        order = orders.mended(order, self._profile)
        if order.get("filled") is None and order["status"] in ("closed", "canceled", "expired"):
            raise VenueError(
                f"order {record.order_id} has ended, and the exchange does not say what was filled"
            )
        market = self.markets[record.symbol]
        totals = markets.stated_totals(order, market)
        # An inverse contract's average price is weighted by coins, so only its trades give the value.
        if totals.value and totals.fees and not market["inverse"]:
            self._known[record] = (totals, 0)
        elif totals.filled:
            itemised, tries = self._known.get(record, (None, 0))
            if itemised is None or itemised.filled != totals.filled:
                itemised = await self.itemise(record.venue_id, record.symbol, priority)
            adds_up = itemised is not None and itemised.filled == totals.filled
            self._known[record] = (itemised, 0 if adds_up else tries + 1)
            if itemised is not None and adds_up:
                totals = itemised
            elif itemised is not None and tries < TRIES_TO_ITEMISE:
                return OrderReported(self._sink.now(), record.symbol, record.order_id, "open")
            if not totals.value:
                raise VenueError(f"order {record.order_id} has a fill without a price")
            if not totals.fees:
                self._sink.count_problem(
                    "fee_unknown", "a fill is booked without its fee, which is not given"
                )
        await self._fee_prices.read(totals, market, priority)
        return self._describe(record, order, totals)

    def _describe(self, record: OrderRecord, order: Order, totals: Totals) -> OrderReported:
        market = self.markets[record.symbol]
        totals = self._fee_prices.converted(record, totals, market)
        if foreign := markets.foreign_fees(totals, market):
            message = (
                f"a fee paid in {min(foreign)}, which has no price in {markets.cash_currency(market)}, is "
                "booked at the market's standard rate; to book what you pay, stop paying fees in it on the "
                "exchange's site"
            )
            self._sink.count_problem("fee_estimated", message)
        coins = self.coin_fees.rounded(record, totals, market)
        amendment = record.amendment
        is_amended = amendment is not None and orders.is_amended(order, amendment, market)
        if amendment and is_amended and record.command:
            record.command = replace(record.command, quantity=amendment.quantity, price=amendment.price)
        report = orders.describe(record, order, totals, market, coin_fee=coins, now=self._sink.now())
        if amendment and report.status != "unknown" and (is_amended or report.status in ENDINGS):
            record.amendment = None
            answer = replace(
                report,
                status="amended" if is_amended else "amend_rejected",
                reason="" if is_amended else "the order has ended",
                revision=amendment.revision,
            )
            # After the report itself, or the core would take an order that has ended for an open one.
            asyncio.get_running_loop().call_soon(self._sink.put, answer)
        if report.status == "unknown":
            self._sink.count_problem(
                "unknown_status", f"order {record.order_id} is in doubt: {report.reason}"
            )
        return report
