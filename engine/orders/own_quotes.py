"""Takes our own resting orders out of a live venue's quotes, so that a strategy sees what a replay would."""

from fivezone.engine.events import BUY, SELL, Quote
from fivezone.engine.fixed import UNIT, float_to_fixed
from fivezone.engine.market.instrument import Instrument
from fivezone.engine.orders.tracker import OrderTracker


class OwnQuotes:
    def __init__(self, tracker: OrderTracker, instrument: Instrument) -> None:
        self._tracker = tracker
        self._instrument = instrument
        self._others = {BUY: (0.0, 0.0), SELL: (0.0, 0.0)}  # their best price and size, when last seen

    def remove_from(self, quote: Quote) -> Quote:
        bid, bid_size = self._others_best(BUY, quote.bid, quote.bid_size)
        ask, ask_size = self._others_best(SELL, quote.ask, quote.ask_size)
        return Quote(quote.time, quote.symbol, bid, ask, bid_size, ask_size)

    def _others_best(self, side: int, price: float, size: float) -> tuple[float, float]:
        orders = self._tracker.on_side(side)
        ours = 0
        exact = float_to_fixed(price) if orders else 0
        for order in orders:
            if not order.takes and order.state != "sent":
                ours += order.resting_at(exact)
        left = float_to_fixed(size) - ours if ours else 0
        # Less than our own size means that this quote does not hold our order.
        if not ours or left < 0:
            self._others[side] = (price, size)
        elif left:
            self._others[side] = (price, left / UNIT)
        else:
            # Ours is alone there. The others are where they were last seen behind it, or else a tick behind.
            last_price, last_size = self._others[side]
            if not last_price or side * (price - last_price) <= 0.0:
                behind = exact - side * self._instrument.tick_at(exact)
                return (behind / UNIT if behind > 0 else price), last_size
        return self._others[side]
