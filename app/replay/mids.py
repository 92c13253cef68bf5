"""The mid at any recent time, from batches of ticks."""

from typing import Final, Literal

import numpy as np
from numpy.typing import NDArray

from fivezone.adapters.ticks.batch import Ticks
from fivezone.app.config.loading import Configuration
from fivezone.engine.calendar import ALWAYS_OPEN, Calendar
from fivezone.engine.times import MINUTE

# A fill is heard of up to a minute after it happened, when its batch may have gone.
LOOK_BACK: Final = MINUTE + 1


def in_trading_hours(times: NDArray[np.int64], calendar: Calendar) -> NDArray[np.bool_]:
    sessions = calendar.sessions(int(times[0]), int(times[-1]))
    edges = [edge for session in sessions for period in session.periods() for edge in period]
    return np.asarray(np.searchsorted(np.array(edges, dtype=np.int64), times, side="right") % 2 == 1)


class GoodQuotes:
    """Picks out of a batch the quotes that the core takes its marks from."""

    def __init__(self, config: Configuration) -> None:
        self.calendar = Calendar(config.settings.calendar or ALWAYS_OPEN)
        risks = {symbol: config.for_symbol(symbol).risk for symbol in config.settings.symbol}
        self._widest = {symbol: risk.max_price_distance for symbol, risk in risks.items()}
        self._usual_widest = config.settings.risk.max_price_distance

    def by_symbol(self, batch: Ticks) -> dict[str, NDArray[np.intp]]:
        """Row numbers. A symbol with none is left out."""
        rows = batch.rows
        bid, ask = rows["bid"], rows["ask"]
        widest = np.array([self._widest.get(symbol, self._usual_widest) for symbol in batch.symbols])
        is_good = (bid > 0.0) & (bid < ask) & (ask - bid <= widest[rows["symbol"]] * (ask + bid))
        good = np.flatnonzero(is_good & in_trading_hours(np.ascontiguousarray(rows["time"]), self.calendar))
        # The narrowest type lets numpy sort by radix.
        codes = rows["symbol"][good].astype(np.min_scalar_type(len(batch.symbols)))
        groups = np.split(good[np.argsort(codes, kind="stable")], np.cumsum(np.bincount(codes)))
        return {symbol: own for symbol, own in zip(batch.symbols, groups, strict=False) if len(own)}


class RecentMids:
    """From the last batch, and a little before it."""

    def __init__(self, good: GoodQuotes) -> None:
        self.until = 0  # the mid is known for every time before this
        self._good = good
        self._series: dict[str, tuple[NDArray[np.int64], NDArray[np.float64]]] = {}

    def add(self, batch: Ticks) -> None:
        rows = batch.rows
        times, mids = rows["time"], 0.5 * (rows["bid"] + rows["ask"])
        for symbol, own in self._good.by_symbol(batch).items():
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
