"""What a fill gained against the mid, as it happened and some time later."""

from collections import OrderedDict
from typing import Final

from fivezone.app.analysis.record import FillEntry, impact_of
from fivezone.app.analysis.tape import Tape
from fivezone.engine.fixed import MONEY_UNIT
from fivezone.engine.times import MINUTE

ORDERS_REMEMBERED: Final = 10_000  # for a bust or a correction to find what it undoes


def time_of(entry: FillEntry) -> int:
    """A daemon hears of a fill after the quote that caused it, and a venue's clock may be wrong."""
    return min(max(entry.fill.time, entry.time - MINUTE), entry.time)


class MarkoutMeter:
    """Measures fills at one horizon. That of 0 gives the spread that was earned, without impact."""

    def __init__(self, tape: Tape, horizon: int) -> None:
        self._tape = tape
        self._horizon = horizon
        self._marked = OrderedDict[str, tuple[float, float]]()  # by order: the quantity, and its mean mark

    def gain(self, entry: FillEntry) -> float:
        """Returns money in the symbol's currency. The tape must have a mark for the symbol."""
        fill = entry.fill
        value = fill.value / MONEY_UNIT
        if fill.quantity >= 0:
            at_mark = entry.value_at(self._mark(entry))
        elif fill.order_id in self._marked:
            # A bust takes back what the fill gained then. Where the market has gone since has no part in it.
            at_mark = entry.value_at(self._marked[fill.order_id][1])
        else:
            at_mark = value
        gain = fill.side * (at_mark - value) * fill.multiplier
        return gain if self._horizon else gain + impact_of(fill)

    def _mark(self, entry: FillEntry) -> float:
        fill = entry.fill
        # The quote that fills a resting order has already moved; that move is not spread.
        just_before = not self._horizon and fill.liquidity == "maker"
        mark = self._tape.mark(
            fill.symbol, time_of(entry) + self._horizon, "left" if just_before else "right"
        )
        if added := entry.original_quantity:
            quantity, mean = self._marked.get(fill.order_id, (0.0, mark))
            self._marked[fill.order_id] = (
                quantity + added,
                mean + (mark - mean) * added / (quantity + added),
            )
            if len(self._marked) > ORDERS_REMEMBERED:
                self._marked.popitem(last=False)
        return mark
