"""The closing auctions of a recorded market, and our orders that wait for them."""

from collections.abc import Callable
from typing import Final, NamedTuple

from fivezone.adapters.exchange.fills import Fills
from fivezone.adapters.exchange.order import VenueOrder
from fivezone.engine.events import Trade
from fivezone.engine.fixed import float_to_fixed
from fivezone.engine.times import DAY, MINUTE

CUTOFF: Final = 10 * MINUTE  # before the close, as in New York


class Auction(NamedTuple):
    """Its print is the symbol's first trade from `time` on that is as large as `size`."""

    symbol: str
    close: int
    time: int
    size: float = 0.0


class Auctions:
    """One symbol's. Its orders are kept out of the book, so nothing else can fill them."""

    def __init__(self, fills: Fills, cancel: Callable[[VenueOrder, int], None]) -> None:
        self.coming: list[Auction] = []  # in time order
        self.orders: list[VenueOrder] = []  # for the first of those, in order of arrival
        self._fills = fills
        self._cancel = cancel

    def refusal(self, now: int) -> str:
        """Why no order can enter or leave; empty if one can."""
        if not self.coming or self.coming[0].close > now + DAY:
            return "there is no closing auction today"
        return "the closing auction's cutoff has passed" if now > self.coming[0].close - CUTOFF else ""

    def on_trade(self, trade: Trade, now: int) -> None:
        if not self.coming or now < self.coming[0].time or trade.size < self.coming[0].size:
            return
        del self.coming[0]
        left = float_to_fixed(trade.size)
        for order in self.orders.copy():
            self._fills.cross(order, order.in_lots(left), float_to_fixed(trade.price), now)
            left -= order.filled
            if order.remaining:
                self._cancel(order, now)
