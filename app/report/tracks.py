"""Prices, positions and P&L, followed through every tick of a replay, a batch at a time."""

from collections import defaultdict
from typing import Final

import numpy as np

from fivezone.adapters.ticks.batch import Ticks
from fivezone.app.replay.mids import marked_rows
from fivezone.app.replay.observer import Observer
from fivezone.app.report.chart_data import MOST_POINTS
from fivezone.app.report.envelope import Envelope, Floats, Integers
from fivezone.app.report.sections import Curve, Fills
from fivezone.engine.core.view import CoreView
from fivezone.engine.fixed import MONEY_UNIT, UNIT
from fivezone.engine.outputs import Fill, Output

POINTS_FOR_ALL: Final = 40_000  # in the prices of all symbols together, and again in their positions
FEWEST_POINTS: Final = 8
MOST_FILLS: Final = 20_000
GOLDEN_RATIO: Final = (1.0 + 5.0**0.5) / 2.0
_NO_TIMES: Final[Integers] = np.empty(0, np.int64)
_NO_VALUES: Final[Floats] = np.empty(0)


class _Track:
    def __init__(self) -> None:
        self.prices, self.positions = Envelope(), Envelope()
        self.mid = self.position = 0.0

    def advance(self, times: Integers, mids: Floats, fills: list[Fill], limit: int) -> tuple[Floats, Floats]:
        """What each change of the mid and each fill added to P&L. A fill follows the quotes of its time."""
        if not self.mid:
            self.positions.add(times[:1], np.zeros(len(times[:1])), limit=limit)
        self.prices.add(times, mids, limit=limit)
        marks = np.concatenate(([self.mid], mids))
        self.mid = float(marks[-1])
        if not fills:
            return self.position * np.diff(marks), _NO_VALUES
        fill_times = np.array([fill.time for fill in fills])
        held = np.array([self.position, *(fill.position / UNIT for fill in fills)])
        paid = np.array([(fill.side * fill.value + fill.fee) / MONEY_UNIT for fill in fills])
        self.positions.add(fill_times, held[1:], limit=limit)
        self.position = float(held[-1])
        return (
            held[fill_times.searchsorted(times)] * np.diff(marks),
            np.diff(held) * marks[times.searchsorted(fill_times, "right")] - paid,
        )


class Tracks(Observer):
    """The drawdown is worked out before anything is thinned, so it is exact."""

    def __init__(self) -> None:
        super().__init__()
        self.max_drawdown = 0.0
        self.marked_share = 1.0  # of the fills
        self._tracks: defaultdict[str, _Track] = defaultdict(_Track)
        self._money = Envelope(columns=2)
        self._pnl = self._peak = 0.0
        self._end = 0
        self._waiting: list[Fill] = []
        self._marked: list[tuple[float, Fill]] = []
        self._fill_count = 0

    def on_output(self, output: Output) -> None:
        if not isinstance(output, Fill):
            return
        self._waiting.append(output)
        # Taking every second fill could mark only the buys of a market maker; this has no period.
        self._fill_count += 1
        draw = self._fill_count * GOLDEN_RATIO % 1.0
        if output.quantity and draw < self.marked_share:
            self._marked.append((draw, output))
        if len(self._marked) > MOST_FILLS:
            self.marked_share /= 2.0
            self._marked = [entry for entry in self._marked if entry[0] < self.marked_share]

    def on_ticks(self, batch: Ticks, marks: Floats) -> None:
        times = batch.rows["time"]
        changes = {}
        for symbol, own in marked_rows(batch, marks).items():
            self._end = max(self._end, int(times[own[-1]]))
            changes[symbol] = own[np.diff(marks[own], prepend=self._tracks[symbol].mid) != 0.0]
        self._advance(times, marks, changes)

    def on_finish(self, view: CoreView) -> None:
        self._advance(_NO_TIMES, _NO_VALUES, {})

    def price(self, symbol: str) -> Curve:
        return self._curves(self._tracks[symbol].prices, self._limit())[0]

    def position(self, symbol: str) -> Curve:
        return self._curves(self._tracks[symbol].positions, self._limit())[0]

    def pnl_and_drawdown(self) -> list[Curve]:
        return self._curves(self._money, MOST_POINTS - 1)

    def fills(self) -> dict[str, Fills]:
        rows = defaultdict(list)
        for _, fill in self._marked:
            amounts = (fill.price / UNIT, fill.side * fill.quantity / UNIT, fill.position / UNIT)
            rows[fill.symbol].append((fill.time, *amounts, fill.liquidity == "maker"))
        return {symbol: Fills(*zip(*own, strict=True)) for symbol, own in rows.items()}

    def _limit(self) -> int:
        return min(max(POINTS_FOR_ALL // max(len(self._tracks), 1), FEWEST_POINTS), MOST_POINTS - 1)

    def _curves(self, envelope: Envelope, limit: int) -> list[Curve]:
        """Each is carried on to the last quote."""
        times, columns = envelope.points(limit)
        until = np.maximum(times[-1:], self._end)
        return [Curve(np.append(times, until), np.append(values, values[-1:])) for values in columns]

    def _advance(self, times: Integers, mids: Floats, changes: dict[str, Integers]) -> None:
        """`changes` holds, for each symbol, the rows where its mid moved."""
        fills, self._waiting = self._waiting, []
        fill_rows = defaultdict(list)
        for index, fill in enumerate(fills):
            fill_rows[fill.symbol].append(index)
        quote_gains, fill_gains = np.zeros(len(times)), np.zeros(len(fills))
        for symbol in changes.keys() | fill_rows.keys():
            rows, own = changes.get(symbol, _NO_TIMES), fill_rows[symbol]
            quote_gains[rows], fill_gains[own] = self._tracks[symbol].advance(
                times[rows], mids[rows], [fills[index] for index in own], self._limit()
            )
        moved = np.sort(np.concatenate((_NO_TIMES, *changes.values())))
        when = np.concatenate((times[moved], np.array([fill.time for fill in fills], dtype=np.int64)))
        if not len(when):
            return
        order = np.argsort(when, kind="stable")
        pnl = self._pnl + np.cumsum(np.concatenate((quote_gains[moved], fill_gains))[order])
        peak = np.maximum(np.maximum.accumulate(pnl), self._peak)
        self._pnl, self._peak = float(pnl[-1]), float(peak[-1])
        self.max_drawdown = max(self.max_drawdown, float((peak - pnl).max()))
        # Sums of floats leave dust where the books have an exact 0.
        self._money.add(when[order], pnl.round(9), (pnl - peak).round(9), limit=MOST_POINTS - 1)
