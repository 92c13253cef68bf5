"""What a fill gained against the mid, as it happened and some time later."""

from collections import OrderedDict, defaultdict
from collections.abc import Sequence
from typing import Final

from fivezone.app.analysis.record import FillEntry, impact_of
from fivezone.app.analysis.tape import Tape
from fivezone.engine.fixed import MONEY_UNIT, UNIT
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
        time = time_of(entry) + self._horizon - self._is_just_before(entry)
        return self._gain(entry, self._tape.mark(entry.symbol, time))

    def gains(self, times: Sequence[int], entries: Sequence[FillEntry]) -> list[float | None]:
        """Measures many fills, each at its `time_of`. One whose symbol has no mark gets None."""
        if self._horizon:
            times = [time + self._horizon for time in times]
        else:
            times = [time - self._is_just_before(entry) for time, entry in zip(times, entries, strict=True)]
        by_symbol = defaultdict[str, list[int]](list)
        for time, entry in zip(times, entries, strict=True):
            by_symbol[entry.symbol].append(time)
        marks = {
            symbol: iter(self._tape.marks(symbol, own))
            for symbol, own in by_symbol.items()
            if self._tape.has_marks(symbol)
        }
        return [
            self._gain(entry, next(marks[entry.symbol])) if entry.symbol in marks else None
            for entry in entries
        ]

    def _is_just_before(self, entry: FillEntry) -> bool:
        """The quote that fills a resting order has already moved; that move is not spread."""
        return not self._horizon and entry.fill.liquidity == "maker"

    def _gain(self, entry: FillEntry, mark: float) -> float:
        fill = entry.fill
        marked = self._marked
        added = fill.quantity / UNIT / entry.split_factor
        value = fill.value / MONEY_UNIT
        at_mark = entry.value_at(mark)
        if fill.order_id in marked:
            quantity, mean = marked[fill.order_id]
            if added > 0.0:
                marked[fill.order_id] = (quantity + added, mean + (mark - mean) * added / (quantity + added))
            else:
                # A bust takes back what the fill gained then, wherever the market has gone since.
                at_mark = entry.value_at(mean)
        elif added > 0.0:
            marked[fill.order_id] = (added, mark)
            if len(marked) > ORDERS_REMEMBERED:
                marked.popitem(last=False)
        elif added < 0.0:
            at_mark = value
        gain = fill.side * (at_mark - value) * fill.multiplier
        return gain if self._horizon else gain + impact_of(fill)
