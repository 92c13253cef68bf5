"""The mid at any recent time, from batches of ticks."""

from typing import Final, Literal

import numpy as np
from numpy.typing import NDArray

from fivezone.adapters.ticks.batch import Ticks
from fivezone.engine.times import MINUTE

# A fill is heard of up to a minute after it happened, when its batch may have gone.
LOOK_BACK: Final = MINUTE + 1


def marked_rows(batch: Ticks, marks: NDArray[np.float64]) -> dict[str, NDArray[np.intp]]:
    """The numbers of the rows that have a mark. A symbol with none is left out."""
    marked = np.flatnonzero(marks)
    # The narrowest type lets numpy sort by radix.
    codes = batch.rows["symbol"][marked].astype(np.min_scalar_type(len(batch.symbols)))
    groups = np.split(marked[np.argsort(codes, kind="stable")], np.cumsum(np.bincount(codes)))
    return {symbol: own for symbol, own in zip(batch.symbols, groups, strict=False) if len(own)}


class RecentMids:
    """From the last batch, and a little before it."""

    def __init__(self) -> None:
        self.until = 0  # the mid is known for every time before this
        self._series: dict[str, tuple[NDArray[np.int64], NDArray[np.float64]]] = {}

    def add(self, batch: Ticks, mids: NDArray[np.float64]) -> None:
        rows = batch.rows
        times = rows["time"]
        for symbol, own in marked_rows(batch, mids).items():
            old_times, old_mids = self._series.get(symbol, (times[:0], mids[:0]))
            kept = max(int(old_times.searchsorted(self.until - LOOK_BACK)) - 1, 0)
            self._series[symbol] = (
                np.concatenate((old_times[kept:], times[own])),
                np.concatenate((old_mids[kept:], mids[own])),
            )
        self.until = int(rows["time"][-1])

    def at(self, symbol: str, time: int, side: Literal["left", "right"] = "right") -> float:
        """With "left", the mid just before any quotes at that very time."""
        times, mids = self._series[symbol]
        return float(mids[max(int(times.searchsorted(time, side)) - 1, 0)])
