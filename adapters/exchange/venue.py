"""The simulated exchange: its accounts, and the delays between it and us."""

from collections.abc import Callable
from functools import partial
from math import gcd
from typing import Final, assert_never

from msgspec.structs import replace

from fivezone.adapters.exchange.auction import CUTOFF, Auction, Auctions
from fivezone.adapters.exchange.book import Book
from fivezone.adapters.exchange.fills import Fills
from fivezone.adapters.exchange.impact import Impact
from fivezone.adapters.exchange.order import VenueOrder
from fivezone.adapters.exchange.reaction import Reaction
from fivezone.adapters.exchange.rules import VENUES, refusal
from fivezone.adapters.exchange.settings import ExchangeSettings
from fivezone.adapters.exchange.transit import Transit
from fivezone.engine.calendar import Calendar
from fivezone.engine.events import (
    AccountReported,
    Depth,
    Liquidity,
    OrderReported,
    PricesPushed,
    Quote,
    ReportStatus,
    Trade,
)
from fivezone.engine.fixed import UNIT, float_to_fixed
from fivezone.engine.market.instrument import Instrument
from fivezone.engine.market.queue import Place
from fivezone.engine.orders.store import forget_oldest
from fivezone.engine.outputs import (
    AmendOrder,
    Booked,
    BrokerCommand,
    CancelOrder,
    QueryAccount,
    QueryOrder,
    SubmitOrder,
)
from fivezone.engine.settings import InstrumentSettings, SymbolRiskSettings
from fivezone.engine.times import MILLISECOND, NEVER

CLOSED_ORDERS_KEPT: Final = 5_000
ANY_SIZE: Final = 1e15

Report = OrderReported | AccountReported
Rules = Callable[[str], SymbolRiskSettings]  # by symbol, for which quotes are usable


class SimulatedExchange:
    """It has no clock: its owner gives it ticks, and calls `step` once the time has passed `due`.

    Ticks that share an order's arrival time come before the order.
    """

    def __init__(
        self,
        settings: ExchangeSettings,
        rules: Rules = lambda _: SymbolRiskSettings(),
        calendar: Calendar | None = None,
    ) -> None:
        """It reacts only if it is given a calendar. Its owner must then pass `pushes` on to the engine."""
        self.pushes: Final[list[PricesPushed]] = []
        self._calendar = calendar if settings.reaction else None
        self._rules = rules
        self.settings = settings
        plain = Instrument(InstrumentSettings(), fees=settings)
        self.instruments: Callable[[str], Instrument] = lambda _: plain  # for multipliers, rates and fees
        self._venue = VENUES[settings.limits]
        self.limits = replace(self._venue, budgets=True)
        self.positions: dict[str, int] = {}
        self.open_orders: dict[str, VenueOrder] = {}
        self.closed_orders: dict[str, VenueOrder] = {}
        self.due = NEVER  # when a command next arrives here, or a report reaches us
        self._books: dict[str, Book] = {}
        self._auctions: dict[str, Auctions] = {}
        self._last: Book | None = None  # a look-up by name is a good part of what a quote costs
        self._last_symbol = ""
        self._commands: Final[Transit[BrokerCommand]] = Transit()
        self._reports: Final[Transit[Report]] = Transit()
        self._latency = round(settings.latency_ms * MILLISECOND)
        self._report_latency = settings.report_latency
        self._by_bars = settings.fill_rule == "bars"
        self._impact = Impact(settings) if settings.impact else None

    @property
    def deep_orders(self) -> int:
        """How many market orders went further into the book than it itemises."""
        return sum(book.supply.deep_orders for book in self._books.values())

    def expect(self, auction: Auction) -> None:
        """Give a symbol's in time order, and the first before `limits` is declared."""
        self.limits = replace(self.limits, auction_cutoff=CUTOFF)
        self._auctions_of(auction.symbol).coming.append(auction)

    def send(self, command: BrokerCommand, now: int) -> None:
        arrival = now + self._latency
        self._commands.put(command, arrival)
        if arrival < self.due:
            self.due = arrival

    def step(self) -> Report | None:
        """Does what is due: handles one command, or returns one report."""
        report = None
        if self._commands.due == self.due:
            self._handle(self._commands.take(), self.due)
        else:
            report = self._reports.take()
        self._update_due()
        return report

    def take_pushes(self) -> list[PricesPushed]:
        pushes = self.pushes.copy()
        self.pushes.clear()
        return pushes

    def instant_report(self, now: int) -> Report | None:
        """With no report latency, a fill is known before the tick that caused it is acted on."""
        if self._report_latency or self._reports.due > now:
            return None
        report = self._reports.take()
        self._update_due()
        return report

    def on_quote(self, quote: Quote, now: int) -> None:
        if self._last is None or quote.symbol != self._last_symbol:
            self._last = self.book(quote.symbol)
            self._last_symbol = quote.symbol
        self._last.on_quote(quote, now)
        if self._by_bars or self.pushes:
            self._after_quote(quote, now)

    def _after_quote(self, quote: Quote, now: int) -> None:
        if self._by_bars and quote.symbol in self._auctions:
            closing = Trade(quote.time, quote.symbol, 0.5 * (quote.bid + quote.ask), ANY_SIZE)
            self._auctions[quote.symbol].on_trade(closing, now)  # a day's last close stands for the print
        if self.pushes and self.pushes[-1].symbol == quote.symbol:
            self._tell_offset(quote.symbol, now, is_new_quote=False)

    def on_trade(self, trade: Trade, now: int) -> None:
        if self._auctions and trade.symbol in self._auctions and not self._by_bars:
            self._auctions[trade.symbol].on_trade(trade, now)
        book = self._last if trade.symbol == self._last_symbol else self._books.get(trade.symbol)
        if book is not None and self._by_bars:
            book.bars.on_trade(trade)
        if book is not None and (book.orders or book.reaction is not None):
            book.on_trade(trade, now)

    def on_depth(self, depth: Depth, now: int) -> None:
        self.book(depth.symbol).on_depth(depth.changes, now)

    def observe(self, event: Quote | Trade | Depth, now: int) -> None:
        if isinstance(event, Quote):
            self.on_quote(event, now)
        elif isinstance(event, Trade):
            self.on_trade(event, now)
        else:
            self.on_depth(event, now)

    def price(self, symbol: str) -> float:
        """The last that was believed; 0 if none was."""
        return self.book(symbol).filter.price

    def use_rules(self, rules: Rules) -> None:
        self._rules = rules
        for symbol, book in self._books.items():
            book.filter.configure(rules(symbol))

    def put_back_to(self, now: int) -> None:
        """Follows a clock that has been put back: what is on its way arrives at once."""
        self._commands.hasten(now)
        self._reports.hasten(now)
        self._update_due()

    def on_instruction(self, symbol: str, time: int) -> None:
        """A target, an order or a signal has been given to the engine."""
        if (book := self._books.get(symbol)) is not None:
            book.bars.on_instruction(time)

    def on_booked(self, booked: Booked) -> None:
        """The engine books a split only while it has no order open."""
        if booked.kind == "settlement":
            self.positions[booked.symbol] = 0
        elif booked.kind == "split":
            self.positions[booked.symbol] = booked.position
            book = self.book(booked.symbol)
            was_pushed = book.fills.offset != 0
            book.start_afresh(self._rules(booked.symbol), booked.value, booked.time)
            if was_pushed:
                self._tell_offset(booked.symbol, booked.time, is_new_quote=False)

    def restore(self, order: VenueOrder) -> None:
        """Takes back an order from before a restart."""
        if order.status == "open":
            self.open_orders[order.order_id] = order
            self.book(order.symbol).orders.append(order)
        else:
            self._remember(order)

    def restore_push(self, symbol: str, saved: list[float]) -> None:
        """Goes on from an `Impact` that was saved, so that a restart is no way out of it."""
        if (reaction := self.book(symbol).reaction) is not None:
            reaction.impact.load(saved)

    def _update_due(self) -> None:
        self.due = min(self._commands.due, self._reports.due)

    def book(self, symbol: str) -> Book:
        book = self._last if symbol == self._last_symbol else self._books.get(symbol)
        if book is None:
            calendar = self._calendar
            reaction = None if calendar is None else Reaction(calendar, self.settings.reaction_scale)
            book = self._books[symbol] = Book(
                self.settings,
                self._rules(symbol),
                reaction,
                Fills(self._impact, reaction, self._execute, partial(self._tell_offset, symbol)),
                self._cancel,
                partial(self._unsized_depth, symbol),
            )
        return book

    def _auctions_of(self, symbol: str) -> Auctions:
        if symbol not in self._auctions:
            self._auctions[symbol] = Auctions(self.book(symbol).fills, self._cancel)
        return self._auctions[symbol]

    def _place_of(self, order: VenueOrder) -> list[VenueOrder]:
        """The list that holds it while it is open."""
        return self._auctions_of(order.symbol).orders if order.at_close else self.book(order.symbol).orders

    def _refusal(self, order: VenueOrder) -> str:
        working = self.book(order.symbol).orders
        if order.symbol in self._auctions:
            working = working + self._auctions[order.symbol].orders
        others = [other for other in working if other.order_id != order.order_id]
        return refusal(order, self.positions.get(order.symbol, 0), others, self._venue)

    def _lock_on(self, order: VenueOrder, now: int) -> str:
        return self._auctions_of(order.symbol).refusal(now) if order.at_close else ""

    def _unsized_depth(self, symbol: str, price: float) -> float:
        instrument = self.instruments(symbol)
        depth = self.settings.unsized_depth
        is_stated = "unsized_depth" in self.settings.model_fields_set
        if self._by_bars and not is_stated:
            return self.book(symbol).bars.level or ANY_SIZE
        if is_stated or not instrument.worth:
            return depth / (instrument.unit_value(price) or price)
        units = instrument.units_for_assumed(depth, price)
        return units if instrument.multiplier <= UNIT else max(units, 1.0)

    def _handle(self, command: BrokerCommand, now: int) -> None:
        if type(command) is QueryAccount:
            orders = [_describe(order, order.status, now) for order in self.open_orders.values()]
            self._report(AccountReported(dict(self.positions), orders), now)
            return
        order_id = command.order_id
        order = self.open_orders.get(order_id) or self.closed_orders.get(order_id)
        if type(command) is SubmitOrder:
            if order is None:
                self._submit(command, now)
            else:  # it was sent twice
                self._report(_describe(order, order.status, now), now)
        elif order is None:
            self._report(OrderReported(now, command.symbol, order_id, "not_found"), now)
        elif type(command) is AmendOrder:
            self._amend(order, command, now)
        elif type(command) is CancelOrder:
            if order.status == "open" and not self._lock_on(order, now):
                self._cancel(order, now)
            else:
                self._report(_describe(order, "cancel_rejected", now), now)
        elif type(command) is QueryOrder:
            self._report(_describe(order, order.status, now), now)
        else:
            assert_never(command)

    def _submit(self, command: SubmitOrder, now: int) -> None:
        order = VenueOrder(command.order_id, command.symbol, command.side, command.quantity, command.price)
        book = self.book(order.symbol)
        order.collar = command.collar if order.price is None else None
        order.at_close = command.at_close
        order.budget = command.budget
        book.fills.place(order)
        order.lot = _lot_for(order.quantity, self.instruments(order.symbol), book.quote)
        order.reason = self._lock_on(order, now) or self._refusal(order)
        if order.reason:
            self._close(order, "rejected", now)
        elif order.at_close:
            self.open_orders[order.order_id] = order
            self._place_of(order).append(order)
            self._report(_describe(order, "open", now), now)
        elif command.post_only and book.would_cross(order):
            self._close(order, "would_cross", now)
        else:
            self.open_orders[order.order_id] = order
            book.add(order, now)
            # Told that it is open, a sender would cancel a taking order before the next bar could fill it.
            is_held = order.waits_to_take and self._by_bars
            if not (order.filled or is_held) and order.status == "open":
                self._report(_describe(order, "open", now), now)

    def _amend(self, order: VenueOrder, command: AmendOrder, now: int) -> None:
        """Only a smaller size at the same price keeps its place in the queue."""
        book = self.book(order.symbol)
        quantity, price, revision = command.quantity, command.price, command.revision
        is_moved = order.price is None or order.price != price
        left = VenueOrder(order.order_id, order.symbol, order.side, quantity - order.filled, price)
        book.fills.place(left)
        reason = self._refusal(left)
        if order.status != "open" or order.price is None or revision <= order.revision:
            reason = "the order can no longer be amended"
        elif order.at_close:
            reason = "an order for the closing auction cannot be amended"
        elif is_moved and book.would_cross(left) and command.post_only:
            reason = "it would have taken"
        if reason:
            is_repeat = revision == order.revision
            answer = _describe(order, "amended" if is_repeat else "amend_rejected", now, revision)
            self._report(answer if is_repeat else replace(answer, reason=reason), now)
            return
        keeps_place = not is_moved and quantity <= order.quantity
        order.quantity = quantity
        order.price = price
        order.revision = revision
        order.lot = _lot_for(order.remaining, self.instruments(order.symbol), book.quote)
        self._report(_describe(order, "amended", now, revision), now)
        if not keeps_place:
            book.orders.remove(order)
            order.place = Place()
            book.fills.place(order)
            book.add(order, now)

    def _execute(self, order: VenueOrder, quantity: int, price: int, liquidity: Liquidity, now: int) -> None:
        instrument = self.instruments(order.symbol)
        fees = instrument.fees
        order.filled += quantity
        order.value += quantity * price
        if not fees.is_free:
            order.fee += fees.on_fill(
                order.side, quantity, instrument.value(quantity, price), liquidity == "taker"
            )
        if fees.has_minimum:
            order.fee -= order.top_up
            order.top_up = fees.top_up(
                order.filled, instrument.value_of_fills(order.filled, order.value), order.fee
            )
            order.fee += order.top_up
        order.liquidity = liquidity
        self.positions[order.symbol] = self.positions.get(order.symbol, 0) + order.side * quantity
        if order.filled < order.quantity:
            self._report(_describe(order, "open", now), now)
        else:
            self._place_of(order).remove(order)
            self._close(order, "filled", now)

    def _tell_offset(self, symbol: str, now: int, is_new_quote: bool = True) -> None:
        """Prices reach us with no delay, as the ticks do. Only the last of an instant is told."""
        if self.pushes and self.pushes[-1].symbol == symbol:
            self.pushes.pop()
        self.pushes.append(PricesPushed(now, symbol, self.book(symbol).fills.offset, is_new_quote))

    def _cancel(self, order: VenueOrder, now: int) -> None:
        self._place_of(order).remove(order)
        self._close(order, "canceled", now)

    def _close(self, order: VenueOrder, status: ReportStatus, now: int) -> None:
        order.status = status
        self.open_orders.pop(order.order_id, None)
        self._remember(order)
        self._report(_describe(order, status, now), now)

    def _remember(self, order: VenueOrder) -> None:
        self.closed_orders[order.order_id] = order
        forget_oldest(self.closed_orders, CLOSED_ORDERS_KEPT)

    def _report(self, report: Report, now: int) -> None:
        delivery = now + self._report_latency
        self._reports.put(report, delivery)
        if delivery < self.due:
            self.due = delivery


def _lot_for(quantity: int, instrument: Instrument, quote: Quote | None) -> int:
    """Where no lot is stated, it is as fine as the order and the sizes on show."""
    lot = instrument.lot
    if not instrument.infers_lot:
        return gcd(lot, quantity)
    bid_size, ask_size = (
        (0, 0) if quote is None else (float_to_fixed(quote.bid_size), float_to_fixed(quote.ask_size))
    )
    while quantity % lot or bid_size % lot or ask_size % lot:
        lot //= 10
    return lot


def _describe(order: VenueOrder, status: ReportStatus, now: int, revision: int = 0) -> OrderReported:
    return OrderReported(
        now,
        order.symbol,
        order.order_id,
        status,
        order.filled,
        order.value,
        order.fee,
        order.liquidity,
        order.reason,
        "",
        order.impact,
        revision,
    )
