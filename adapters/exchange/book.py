"""One symbol at the simulated exchange: which orders fill, for how much and at what price.

Our orders are not in the recorded market, so every rule leans against us. It works in recorded prices:
where our fills have pushed the market up, our orders are that much lower in it, and pay that much more.
"""

from collections.abc import Callable
from typing import Final

from fivezone.adapters.exchange.bars import Bars
from fivezone.adapters.exchange.fills import Fills
from fivezone.adapters.exchange.order import VenueOrder
from fivezone.adapters.exchange.reaction import Reaction
from fivezone.adapters.exchange.settings import ExchangeSettings
from fivezone.adapters.exchange.supply import Supply
from fivezone.engine.events import BUY, BookChange, Quote, Trade
from fivezone.engine.fixed import float_to_fixed
from fivezone.engine.market.queue import UNSEEN
from fivezone.engine.market.quotes import LARGEST_PRICE, LASTING, USABLE, QuoteFilter
from fivezone.engine.settings import SymbolRiskSettings
from fivezone.engine.times import MILLISECOND

# An order that joins a bar any later than this may have missed its high and low.
BAR_START: Final = 100 * MILLISECOND


class Book:
    def __init__(
        self,
        settings: ExchangeSettings,
        rules: SymbolRiskSettings,
        reaction: Reaction | None,
        fills: Fills,
        cancel: Callable[[VenueOrder, int], None],
        unsized_depth: Callable[[float], float],  # the size to assume at a price
    ) -> None:
        self.filter = QuoteFilter(rules)
        self.quote: Quote | None = None  # the latest that the filter did not take for false or misplaced
        self.fills: Final = fills
        self.orders: Final = fills.orders
        self.supply = Supply(unsized_depth)
        self._latest_placed = 1
        self._is_crossed = False  # the far side has stood at or through a resting order
        self._verdict = USABLE  # on the latest quote
        self._by_paper = settings.fill_rule == "paper"
        self._by_bars = settings.fill_rule == "bars"
        self.bars = Bars()
        self._latency = round(settings.latency_ms * MILLISECOND)
        self._unsized_depth = unsized_depth
        self.reaction: Final = reaction
        self._cancel = cancel

    def start_afresh(self, rules: SymbolRiskSettings, ratio: float, now: int) -> None:
        self.bars.on_split(ratio)
        if self.reaction is not None:
            self.reaction.on_split(ratio)
        self.fills.move_to(0, now)
        self.filter, self.quote, self.supply = QuoteFilter(rules), None, Supply(self._unsized_depth)

    def on_quote(self, quote: Quote, now: int) -> None:
        if self._by_bars:
            self.bars.on_quote(quote.time)
        verdict = self.filter.judge(quote, now)
        if verdict != USABLE:
            self._on_unusable(quote, verdict, now)
            return
        if self.quote is not None and (quote.bid < self.quote.bid or quote.ask > self.quote.ask):
            self._note_retreat(self.quote, quote)
        self.quote = quote
        self._verdict = verdict
        if self.reaction is not None and self.reaction.on_quote(quote, now):
            self.fills.move_to(self.reaction.offset, now)
        if self.orders or self._is_crossed:
            self._work_orders(quote, now)

    def _work_orders(self, quote: Quote, now: int) -> None:
        bid = quote.bid
        ask = quote.ask
        is_reached = self._by_bars or self._is_crossed
        for order in self.orders:
            limit = order.limit
            if order.side == BUY:
                if not 0.0 < limit < ask:
                    is_reached = True
                elif limit >= bid:
                    self._requeue(order, bid, quote.bid_size, now)
            elif limit <= bid:
                is_reached = True
            elif limit <= ask:
                self._requeue(order, ask, quote.ask_size, now)
        if is_reached:
            self._fill_reached(quote, now)

    def on_trade(self, trade: Trade, now: int) -> None:
        if not self.filter.is_near(trade.price):
            return
        if self.reaction is not None:
            self.reaction.on_trade(trade, now)
        if not (self.orders and trade.lit) or self._by_paper or self.supply.by_order:
            return
        quoted = 0 if self.quote is None else self.quote.time
        used = 0.0  # by our own orders further up the queue
        for order in self._by_priority():
            side = order.side
            if order.price is None or trade.side == side or side * (trade.price - order.limit) > 0.0:
                continue
            if self._by_bars and (
                order.waits_to_take or order.arrived > quoted + BAR_START or trade.price == order.limit
            ):
                continue
            reaching = trade.size if trade.price != order.limit else order.place.pass_by(trade.size, now)
            used += self._fill_resting(order, reaching - used, trade.price, now)

    def on_depth(self, changes: list[BookChange], now: int) -> None:
        for change in changes:
            self.on_change(change, now)
        self.after_changes(now)

    def on_change(self, change: BookChange, now: int) -> None:
        side, price, size, placed, is_fill = change
        before = self.supply.book.set(side, price, size)
        if placed or not side:
            self.supply.by_order = placed > 0
            self._latest_placed = max(self._latest_placed, placed)
        if is_fill and placed and self.orders:
            self._on_fill_of_other(side, price, before - size, placed, now)

    def after_changes(self, now: int) -> None:
        if not self.supply.by_order:
            for order in self.orders:
                self._look_at_level(order, now)

    def would_cross(self, order: VenueOrder) -> bool:
        far = 0.0 if self.quote is None else _far_price(order.side, self.quote)
        return order.price is None or (far > 0.0 and order.side * (order.limit - far) >= 0.0)

    def add(self, order: VenueOrder, now: int) -> None:
        """An order that arrives during a bad quote waits for the next good one."""
        self.orders.append(order)
        order.place.joined = self._latest_placed
        quote = self.quote
        order.waits_to_take = self.would_cross(order)
        if self._by_bars:
            # The last quote may be a whole bar old, and whoever sent the order may know better.
            order.arrived = now
            if order.waits_to_take and order.price is not None:
                order.collar = order.price  # it gets one try
            if order.waits_to_take and now < self.bars.opening_until and quote and self._verdict == USABLE:
                self._take(order, quote, now)
        elif quote is not None and self._verdict == LASTING:
            self._fill_regardless(quote, now)
        elif quote is not None and self._verdict == USABLE:
            if order.waits_to_take:
                self._take(order, quote, now)
            touch, size = (quote.bid, quote.bid_size) if order.side == BUY else (quote.ask, quote.ask_size)
            if order.price is not None and order.side * (order.limit - touch) >= 0.0:
                self._requeue(order, touch, size, now)
            elif self.supply.book.has_top(quote.bid, quote.ask):
                self._look_at_level(order, now)

    def _note_retreat(self, before: Quote, quote: Quote) -> None:
        """The move from one bar to the next says nothing of how far apart the levels are."""
        if not self._by_bars and self._verdict == USABLE:
            self.supply.retreats.note(before, quote)

    def _on_unusable(self, quote: Quote, verdict: int, now: int) -> None:
        problem = self.filter.problem
        if problem == "out_of_order":
            return
        self._verdict = verdict
        if verdict == LASTING or problem in ("locked", "crossed"):
            self.quote = quote
        if verdict == LASTING:
            self._fill_regardless(quote, now)

    def _fill_regardless(self, quote: Quote, now: int) -> None:
        """A market that stays unusable fills forced orders, and resting ones that it has gone through."""
        is_in_order = not 0.0 < quote.ask <= quote.bid
        for order in self.orders.copy():
            far = _far_price(order.side, quote)
            if not 0.0 < far < LARGEST_PRICE:
                continue
            if order.price is None and order.collar is None:
                self._take(order, quote, now)
            elif (
                order.price is not None
                and not order.waits_to_take
                and is_in_order
                and order.side * (order.limit - far) > 0.0
            ):
                self._meet(order, order.price, quote, now)

    def _by_priority(self) -> list[VenueOrder]:
        """The keenest first. There are too few for a call to `sort` to pay."""
        orders = self.orders.copy()
        for end in range(1, len(orders)):
            at = end
            while at and _distance(orders[at]) < _distance(orders[at - 1]):
                orders[at], orders[at - 1] = orders[at - 1], orders[at]
                at -= 1
        return orders

    def _on_fill_of_other(self, side: int, price: float, size: float, placed: int, now: int) -> None:
        """What reached an order behind ours, or at a worse price, would have reached ours first."""
        if self._by_paper or not self.filter.is_near(price):
            return
        for order in self._by_priority():
            behind = side * (order.limit - price)
            if order.side == side and (behind > 0.0 or (behind == 0.0 and placed > order.place.joined)):
                size -= 0.0 if order.waits_to_take else self._fill_resting(order, size, price, now)

    def _fill_resting(self, order: VenueOrder, reaching: float, reached: float, now: int) -> float:
        """`reaching` came to trade at the recorded price `reached`."""
        quantity = order.in_lots(float_to_fixed(reaching)) if reaching > 0.0 else 0
        if not quantity or order.price is None:
            return 0.0
        quantity = self.fills.most_within(order, quantity, order.price, float_to_fixed(reached), now)
        self.fills.make(order, quantity, order.price, now)
        return quantity / 1e9

    def _look_at_level(self, order: VenueOrder, now: int) -> None:
        ladder = self.supply.book.on_side(order.side)
        if order.price is not None and ladder.reaches(order.limit):
            order.place.see(ladder.size_at(order.limit), now)

    def _requeue(self, order: VenueOrder, touch: float, size: float, now: int) -> None:
        if order.waits_to_take and not self._by_bars:
            order.waits_to_take = False
        shown = 0.0 if order.limit != touch else size if size > 0.0 else UNSEEN
        if shown != order.place.shown:
            order.place.see(shown, now)

    def _fill_reached(self, quote: Quote, now: int) -> None:
        for order in self._by_priority():
            if self._by_bars and order.arrived - self._latency > self.bars.priced_from:
                continue
            if order.price is None or order.waits_to_take:
                self._take(order, quote, now)
            elif self.would_cross(order):
                self._meet(order, order.price, quote, now)
        crossed = [order.side for order in self.orders if order.price is not None and self.would_cross(order)]
        self._is_crossed = bool(crossed)
        for side in (BUY, -BUY):
            if side not in crossed:
                self.supply.taken(side).release()

    def _meet(self, order: VenueOrder, price: int, quote: Quote, now: int) -> None:
        """The far side has come to a resting order. It is good for the size offered up to our price."""
        taken = self.supply.taken(order.side)
        fills = self.fills
        quantity = 0
        if self._by_paper:
            far = float_to_fixed(_far_price(order.side, quote))
            quantity = fills.most_within(order, order.remaining, price, far, now)
        else:
            for level, offered, _ in self.supply.offers(order, price - fills.offset, quote, now):
                more = max(fills.most_within(order, quantity + offered, price, level, now) - quantity, 0)
                taken.add(level, more, now)
                quantity += more
        order.place.see(0.0, now)
        fills.make(order, quantity, price, now)
        self._keep_taken_for(order, now)

    def _keep_taken_for(self, order: VenueOrder, now: int) -> None:
        if order.status == "open" and order.price is not None and not self._by_bars:
            self.supply.taken(order.side).keep(now)
            self._is_crossed = True

    def _take(self, order: VenueOrder, quote: Quote, now: int) -> None:
        order.waits_to_take = False
        far = float_to_fixed(_far_price(order.side, quote))
        if not (self._by_paper and self.would_cross(order)):
            self._walk(order, quote, now)
        elif order.collar is None or order.side * (far + self.fills.offset - order.collar) <= 0:
            self.fills.take(order, order.remaining, far, now)
        if order.collar is not None and order.remaining:
            self._cancel(order, now)
        self._keep_taken_for(order, now)

    def _walk(self, order: VenueOrder, quote: Quote, now: int) -> None:
        worst = order.collar if order.price is None else order.price
        recorded = None if worst is None else worst - self.fills.offset
        for level, quantity, price in self.supply.offers(order, recorded, quote, now):
            filled = self.fills.take(order, quantity, price, now)
            self.supply.taken(order.side).add(level, filled, now)
            if filled < quantity:
                return


def _far_price(side: int, quote: Quote) -> float:
    return quote.ask if side == BUY else quote.bid


def _distance(order: VenueOrder) -> float:
    return -order.side * order.limit
