"""The mid at any recent time, from batches of ticks."""

from typing import Final, Literal

import numpy as np
from numpy.typing import NDArray

from fivezone.adapters.ticks.batch import Ticks
from fivezone.engine.calendar import Calendar
from fivezone.engine.times import MINUTE

# A fill is heard of up to a minute after it happened, when its batch may have gone.
LOOK_BACK: Final = MINUTE + 1


def in_trading_hours(times: NDArray[np.int64], calendar: Calendar) -> NDArray[np.bool_]:
    sessions = calendar.sessions(int(times[0]), int(times[-1]))
    edges = [edge for session in sessions for period in session.periods() for edge in period]
    return np.asarray(np.searchsorted(np.array(edges, dtype=np.int64), times, side="right") % 2 == 1)


class RecentMids:
    """Good quotes in trading hours only: the last batch, and a little before it."""

    def __init__(self, calendar: Calendar) -> None:
        self.until = 0  # the mid is known for every time before this
        self._calendar = calendar
        self._series: dict[str, tuple[NDArray[np.int64], NDArray[np.float64]]] = {}

    def add(self, batch: Ticks) -> None:
        rows = batch.rows
        times, bid, ask = np.ascontiguousarray(rows["time"]), rows["bid"], rows["ask"]
        good = np.flatnonzero((bid > 0.0) & (bid < ask) & in_trading_hours(times, self._calendar))
        codes = rows["symbol"][good]
        by_symbol = good[
            np.argsort(codes.astype(np.uint16) if len(batch.symbols) < 2**16 else codes, kind="stable")
        ]
        ends = np.cumsum(np.bincount(codes, minlength=len(batch.symbols))).tolist()
        times, mids = times[by_symbol], (0.5 * (bid + ask))[by_symbol]
        for symbol, start, end in zip(batch.symbols, [0, *ends], ends, strict=False):
            if start < end:
                old_times, old_mids = self._series.get(symbol, (times[:0], mids[:0]))
                kept = max(int(old_times.searchsorted(self.until - LOOK_BACK)) - 1, 0)
                self._series[symbol] = (
                    np.concatenate((old_times[kept:], times[start:end])),
                    np.concatenate((old_mids[kept:], mids[start:end])),
                )
        self.until = int(rows["time"][-1])

    def at(self, symbol: str, time: int, side: Literal["left", "right"] = "right") -> float:
        """With "left", the mid just before any quotes at that very time."""
        times, mids = self._series[symbol]
        return float(mids[max(int(times.searchsorted(time, side)) - 1, 0)])
