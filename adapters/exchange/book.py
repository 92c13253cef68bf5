"""One symbol at the simulated exchange: which orders fill, for how much and at what price.

Our orders are not in the recorded market and do not move it, so every rule leans against us.
"""

from collections.abc import Callable
from math import inf
from typing import Final

from fivezone.adapters.exchange.impact import Impact
from fivezone.adapters.exchange.order import UNSEEN, VenueOrder
from fivezone.adapters.exchange.settings import ExchangeSettings
from fivezone.engine.events import BUY, SELL, Liquidity, Quote, Trade
from fivezone.engine.fixed import UNIT, float_to_fixed
from fivezone.engine.market.quotes import LARGEST_PRICE, LASTING, USABLE, QuoteFilter
from fivezone.engine.settings import SymbolRiskSettings
from fivezone.engine.times import MILLISECOND, SECOND

# Feeds often show a smaller queue just before the trade that shrank it. It must not count twice.
LATE_TRADE_WINDOW: Final = 100 * MILLISECOND
# Recorded quotes go on showing size that we took. It is gone until the price moves or this passes.
REFILL_AFTER: Final = SECOND
LEVELS_ITEMISED: Final = 10
# An order that joins a bar any later than this may have missed its high and low.
BAR_START: Final = 100 * MILLISECOND


class Taken:
    """What we have lately taken from one side of the book."""

    def __init__(self) -> None:
        self._price = 0.0
        self._quantity = 0
        self._until = 0

    def at(self, price: float, now: int) -> int:
        return self._quantity if price == self._price and now < self._until else 0

    def add(self, quantity: int, price: float, now: int) -> None:
        if not self.at(price, now):
            self._price, self._quantity, self._until = price, 0, now + REFILL_AFTER
        self._quantity += quantity


Execute = Callable[[VenueOrder, int, int, Liquidity, int], None]  # quantity, price, liquidity and time


class Book:
    def __init__(
        self,
        settings: ExchangeSettings,
        rules: SymbolRiskSettings,
        impact: Impact | None,
        execute: Execute,
        cancel: Callable[[VenueOrder, int], None],
        unsized_depth: Callable[[float], float],  # the size to assume at a price
    ) -> None:
        self.filter = QuoteFilter(rules)
        self.quote: Quote | None = None  # the latest that the filter did not take for false or misplaced
        self.orders: list[VenueOrder] = []  # open, in order of arrival
        self.narrowest_spread = inf
        self.deep_orders = 0
        self._verdict = USABLE  # on the latest quote
        self._by_paper = settings.fill_rule == "paper"
        self._by_bars = settings.fill_rule == "bars"
        self._unsized_depth = unsized_depth
        self._impact = impact
        self._execute = execute
        self._cancel = cancel
        self._taken = {BUY: Taken(), SELL: Taken()}

    def start_afresh(self, rules: SymbolRiskSettings) -> None:
        self.filter, self.quote, self.narrowest_spread = QuoteFilter(rules), None, inf

    def on_quote(self, quote: Quote, now: int) -> None:
        verdict = self.filter.judge(quote, now)
        if verdict != USABLE:
            self._on_unusable(quote, verdict, now)
            return
        bid, ask = quote.bid, quote.ask
        self.quote, self._verdict = quote, verdict
        if ask - bid < self.narrowest_spread:
            self.narrowest_spread = ask - bid
        is_reached = self._by_bars
        for order in self.orders:
            limit = order.limit
            if order.side == BUY:
                if not 0.0 < limit < ask:
                    is_reached = True
                elif limit > bid or (limit == bid and quote.bid_size < order.ahead):
                    self._requeue(order, bid, quote.bid_size, now)
            elif limit <= bid:
                is_reached = True
            elif limit < ask or (limit == ask and quote.ask_size < order.ahead):
                self._requeue(order, ask, quote.ask_size, now)
        if is_reached:
            self._fill_reached(quote, now)

    def on_trade(self, trade: Trade, now: int) -> None:
        if not trade.lit or self._by_paper or not self.filter.is_near(trade.price):
            return
        quoted = 0 if self.quote is None else self.quote.time
        used = 0.0  # by our own orders further up the queue
        for order in self.orders.copy():
            side = order.side
            if order.price is None or trade.side == side or side * (trade.price - order.limit) > 0.0:
                continue
            if self._by_bars and (
                order.waits_to_take or order.arrived > quoted + BAR_START or trade.price == order.limit
            ):
                continue
            reaching = trade.size if trade.price != order.limit else self._pass_queue(order, trade.size, now)
            quantity = min(float_to_fixed(reaching - used), order.remaining) if reaching > used else 0
            quantity -= quantity % _step_of(order)
            if quantity > 0:
                used += quantity / 1e9
                self._execute(order, quantity, order.price, "maker", now)

    def would_cross(self, order: VenueOrder) -> bool:
        far = 0.0 if self.quote is None else _far_price(order.side, self.quote)
        return order.price is None or (far > 0.0 and order.side * (order.limit - far) >= 0.0)

    def add(self, order: VenueOrder, now: int) -> None:
        """An order that arrives during a bad quote waits for the next good one."""
        self.orders.append(order)
        quote = self.quote
        order.waits_to_take = self.would_cross(order)
        if self._by_bars:
            # The last quote may be a whole bar old, and whoever sent the order may know better.
            order.arrived = now
            if order.waits_to_take and order.price is not None:
                order.collar = order.price  # it gets one try
        elif quote is not None and self._verdict == LASTING:
            self._fill_regardless(quote, now)
        elif quote is not None and self._verdict == USABLE:
            if order.waits_to_take:
                self._take(order, quote, now)
            touch, size = (quote.bid, quote.bid_size) if order.side == BUY else (quote.ask, quote.ask_size)
            if order.price is not None and order.side * (order.limit - touch) >= 0.0:
                self._requeue(order, touch, size, now)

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
                self._execute(order, order.remaining, order.price, "maker", now)

    def _requeue(self, order: VenueOrder, touch: float, size: float, now: int) -> None:
        """Cancels are taken to be behind us until the whole queue is shorter than our place in it."""
        order.waits_to_take = order.waits_to_take and self._by_bars
        shown = 0.0 if order.limit != touch else size if size > 0.0 else UNSEEN
        if shown < order.ahead:
            if order.ahead < UNSEEN:
                order.shrunk = (order.shrunk if now <= order.shrunk_until else 0.0) + order.ahead - shown
                order.shrunk_until = now + LATE_TRADE_WINDOW
            order.ahead = shown

    @staticmethod
    def _pass_queue(order: VenueOrder, size: float, now: int) -> float:
        """Moves the order up by a trade at its price, and returns the size that gets through to it."""
        if now <= order.shrunk_until:
            counted = min(order.shrunk, size)
            order.shrunk -= counted
            size -= counted
        reaching = max(size - order.ahead, 0.0)
        order.ahead = max(order.ahead - size, 0.0)
        return reaching

    def _fill_reached(self, quote: Quote, now: int) -> None:
        for order in self.orders.copy():
            if order.price is None or order.waits_to_take:
                self._take(order, quote, now)
            elif self.would_cross(order):
                far = _far_price(order.side, quote)
                quantity = order.remaining
                # If the far side has only come to our price, it is good for no more than it shows.
                if far == order.limit and not self._by_paper:
                    taken = self._taken[order.side]
                    quantity = min(quantity, self._depth(order, quote) - taken.at(far, now))
                    taken.add(max(quantity, 0), far, now)
                order.ahead = 0.0
                if quantity > 0:
                    self._execute(order, quantity, order.price, "maker", now)

    def _take(self, order: VenueOrder, quote: Quote, now: int) -> None:
        order.waits_to_take = False
        far = _far_price(order.side, quote)
        if not (self._by_paper and self.would_cross(order)):
            self._walk(order, quote, now)
        elif order.collar is None or order.side * (float_to_fixed(far) - order.collar) <= 0:
            self._take_at(order, order.remaining, float_to_fixed(far), now)
        if order.collar is not None and order.remaining:
            self._cancel(order, now)

    def _walk(self, order: VenueOrder, quote: Quote, now: int) -> None:
        """Each level beyond the touch is taken to hold as much again, one narrowest spread further on."""
        side = order.side
        far = _far_price(side, quote)
        touch, depth, taken = float_to_fixed(far), self._depth(order, quote), self._taken[side]
        step = max(float_to_fixed(min(self.narrowest_spread, far)), 1)
        worst = order.collar if order.price is None else order.price
        for itemised in range(1, LEVELS_ITEMISED + 1):
            level, used = divmod(taken.at(far, now), depth)
            quantity = min(order.remaining, depth - used)
            if worst is not None and side * (touch + side * level * step - worst) > 0:
                return
            if itemised == LEVELS_ITEMISED and order.price is None:
                # The rest goes in one fill, at the middle of the levels that it would eat.
                self.deep_orders += order.remaining > quantity
                quantity = order.remaining
                if worst is not None:
                    quantity = min(quantity, (side * (worst - touch) // step + 1 - level) * depth - used)
                    quantity -= quantity % _step_of(order)
                level += -(-((used + quantity - 1) // depth) // 2)
            filled = self._take_at(order, quantity, max(touch + side * level * step, 1), now)
            taken.add(filled, far, now)
            if filled < quantity or not order.remaining:
                return

    def _take_at(self, order: VenueOrder, wanted: int, price: int, now: int) -> int:
        quantity, impact = wanted, self._impact
        if impact is not None and order.collar is not None:
            most = impact.most_within(order, order.side * (order.collar - price), now)
            quantity = min(quantity, most - most % _step_of(order))
        if quantity <= 0:
            return 0
        self._execute(
            order,
            quantity,
            price if impact is None else impact.worsen(order, quantity, price, now),
            "taker",
            now,
        )
        return quantity

    def _depth(self, order: VenueOrder, quote: Quote) -> int:
        size = quote.ask_size if order.side == BUY else quote.bid_size
        if size <= 0.0:
            size = float(f"{self._unsized_depth(quote.ask or quote.bid):.0e}")
        return max(float_to_fixed(size) // order.lot, 1) * order.lot


def _far_price(side: int, quote: Quote) -> float:
    return quote.ask if side == BUY else quote.bid


def _step_of(order: VenueOrder) -> int:
    """An order for whole shares is not filled by a fraction of one."""
    step = max(order.lot, UNIT)
    while order.quantity % step:
        step //= 10
    return step
