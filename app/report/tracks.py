"""Prices, positions, targets, P&L and exposure, followed through every tick of a replay."""

from collections import defaultdict, deque
from math import nan
from typing import Final, NamedTuple

import numpy as np

from fivezone.app.analysis.balances import Balances, BalanceSeries
from fivezone.app.analysis.record import (
    AdoptionEntry,
    FillEntry,
    MarketData,
    OrderEntry,
    RecordBatch,
    SplitEntry,
    TargetEntry,
)
from fivezone.app.report.chart_data import MOST_POINTS
from fivezone.app.report.envelope import Envelope, Floats, Integers
from fivezone.app.report.sections import Curve, Fills
from fivezone.engine.events import Forecast
from fivezone.engine.fixed import UNIT
from fivezone.engine.intent import ZONES
from fivezone.engine.outputs import Fill

POINTS_FOR_ALL: Final = 40_000  # in the prices of all symbols together, and again in their positions
SMALLER_BY: Final = 4  # the allowance for their own P&L, and again for their forecasts
FEWEST_POINTS: Final = 8
MOST_FILLS: Final = 20_000
GOLDEN_RATIO: Final = (1.0 + 5.0**0.5) / 2.0
EXPOSURE_POINTS: Final = 3_000
RECENT_TARGETS: Final = 100  # for a fill that is heard of late
MOST_FORECASTS: Final = 7  # names, for each symbol
ZONE_PLACES: Final[dict[str, int]] = {zone: place for place, zone in enumerate(ZONES)}


class _Marked(NamedTuple):
    draw: float
    fill: Fill
    target: float


class _Track:
    def __init__(self) -> None:
        self.prices = Envelope()
        self.positions = Envelope()
        self.targets = Envelope()
        self.recent_targets = deque([(0, 0.0)], maxlen=RECENT_TARGETS)
        self.forecasts: dict[str, Envelope] = {}
        self.pnl = Envelope()
        self.gained = 0.0  # in its own currency
        self.first = 0  # the time of its first price
        self.mid = 0.0


class Tracks:
    """The drawdown is worked out before anything is thinned, so it is exact."""

    def __init__(self) -> None:
        self.max_drawdown = 0.0
        self.marked_share = 1.0  # of the fills
        self._tracks: defaultdict[str, _Track] = defaultdict(_Track)
        self._balances = Balances()
        self._money = Envelope(columns=2)
        self._exposure = Envelope(columns=2)
        self._peak = 0.0
        self._end = 0
        self._marked: list[_Marked] = []
        self._limits: dict[str, list[tuple[int, float]]] = {}  # each limit price of an order, by id
        self._fill_count = 0

    def read(self, batch: RecordBatch) -> None:
        if batch.market is not None:
            self._add_prices(batch.market)
        changes: defaultdict[Envelope, list[tuple[int, float]]] = defaultdict(list)
        for entry in batch.entries:
            if isinstance(entry, FillEntry):
                changes[self._tracks[entry.symbol].positions].append((entry.time, entry.fill.position / UNIT))
                self._mark(entry.fill)
            elif isinstance(entry, AdoptionEntry):
                changes[self._tracks[entry.symbol].positions].append((entry.time, entry.position / UNIT))
            elif isinstance(entry, SplitEntry):
                changes[self._tracks[entry.symbol].positions].append(
                    (entry.time, entry.booked.position / UNIT)
                )
            elif isinstance(entry, TargetEntry):
                track = self._tracks[entry.symbol]
                track.recent_targets.append((entry.time, entry.change.target))
                changes[track.targets].append(track.recent_targets[-1])
            elif isinstance(entry, OrderEntry):
                self._note_limit(entry)
            elif isinstance(entry, Forecast):
                forecasts = self._tracks[entry.symbol].forecasts
                if entry.name in forecasts or len(forecasts) < MOST_FORECASTS:
                    changes[forecasts.setdefault(entry.name, Envelope())].append((entry.time, entry.bps))
        for envelope, points in changes.items():
            times, values = zip(*points, strict=True)
            envelope.add(np.array(times), np.array(values), limit=self._limit())
        if (series := self._balances.follow(batch)) is not None:
            self._add_balances(series.times, series.pnl, series.gross, series.net)
            self._add_gains(series)

    def price(self, symbol: str) -> Curve:
        return self._curves(self._tracks[symbol].prices, self._limit())[0]

    def position(self, symbol: str) -> Curve:
        curve = self._curves(self._tracks[symbol].positions, self._limit())[0]
        return _through(curve, [(fill.time, fill.position / UNIT) for _, fill, _ in self._marked_in(symbol)])

    def target(self, symbol: str) -> Curve:
        """It is 0 from the first price until one is set."""
        track = self._tracks[symbol]
        times, (targets,) = track.targets.points(self._limit())
        if track.first and not (len(times) and times[0] <= track.first):
            times, targets = np.append(track.first, times), np.append(0.0, targets)
        curve = self._carried_on(np.maximum(times, track.first), targets)
        return _through(curve, [(fill.time, target) for _, fill, target in self._marked_in(symbol)])

    def own_pnl(self, symbol: str, at_end: float) -> Curve:
        """Rates are read as the symbol's price moves, so the last point is taken from the books."""
        track = self._tracks[symbol]
        times, (pnl,) = track.pnl.points(self._limit(SMALLER_BY))
        if not track.first:
            return Curve([], [])
        return Curve(
            np.concatenate(([track.first], times, [self._end])), np.concatenate(([0.0], pnl, [at_end]))
        )

    def forecasts(self, symbol: str) -> dict[str, Curve]:
        track = self._tracks[symbol]
        curves = {}
        for name, envelope in track.forecasts.items():
            times, (bps,) = envelope.points(self._limit(SMALLER_BY * len(track.forecasts)))
            curves[name] = Curve(np.maximum(times, track.first), bps)
        return curves

    def limits(self, order_id: str) -> Curve | None:
        changes = self._limits.get(order_id)
        return Curve(*zip(*changes, strict=True)) if changes else None

    def pnl_and_drawdown(self) -> list[Curve]:
        return self._curves(self._money, MOST_POINTS - 1)

    def gross_and_net(self) -> list[Curve]:
        return self._curves(self._exposure, EXPOSURE_POINTS)

    def fills(self) -> dict[str, Fills]:
        rows = defaultdict(list)
        for _, fill, _ in self._marked:
            amounts = (fill.price / UNIT, fill.side * fill.quantity / UNIT, fill.position / UNIT)
            zone = ZONE_PLACES.get(fill.zone, nan)
            rows[fill.symbol].append((fill.time, *amounts, fill.liquidity == "maker", zone))
        return {symbol: Fills(*zip(*marked, strict=True)) for symbol, marked in rows.items()}

    def _marked_in(self, symbol: str) -> list[_Marked]:
        return [marked for marked in self._marked if marked.fill.symbol == symbol]

    def _limit(self, smaller_by: int = 1) -> int:
        share = POINTS_FOR_ALL // max(len(self._tracks), 1) // smaller_by
        return min(max(share, FEWEST_POINTS), MOST_POINTS - 2)

    def _curves(self, envelope: Envelope, limit: int) -> list[Curve]:
        times, columns = envelope.points(limit)
        return [self._carried_on(times, values) for values in columns]

    def _carried_on(self, times: Integers, values: Floats) -> Curve:
        """Each curve goes on to the last quote."""
        return Curve(np.append(times, np.maximum(times[-1:], self._end)), np.append(values, values[-1:]))

    def _mark(self, fill: Fill) -> None:
        # Taking every second fill could mark only the buys of a market maker; this has no period.
        self._fill_count += 1
        draw = self._fill_count * GOLDEN_RATIO % 1.0
        if fill.quantity > 0 and draw < self.marked_share:
            recent = self._tracks[fill.symbol].recent_targets
            target = next((target for time, target in reversed(recent) if time <= fill.time), recent[0][1])
            self._marked.append(_Marked(draw, fill, target))
        if len(self._marked) > MOST_FILLS:
            self.marked_share /= 2.0
            self._marked = [marked for marked in self._marked if marked.draw < self.marked_share]

    def _note_limit(self, entry: OrderEntry) -> None:
        order = entry.order
        if order.terms.limit_price or order.id in self._limits:
            changes = self._limits.setdefault(order.id, [])
            limit = order.terms.limit_price or nan
            if not changes or changes[-1][1] != limit:
                changes.append((max(entry.time, order.start), limit))

    def _add_prices(self, market: MarketData) -> None:
        times = market.times
        marks = market.marks
        for symbol, rows in market.marked_rows.items():
            track = self._tracks[symbol]
            if not track.mid:
                track.first = int(times[rows[0]])
                track.positions.add(times[rows[:1]], np.zeros(1), limit=self._limit())
            moved = rows[np.diff(marks[rows], prepend=track.mid) != 0.0]
            track.prices.add(times[moved], marks[moved], limit=self._limit())
            if not self._end:
                self._add_balances(times[marks.nonzero()[0][:1]], *np.zeros((3, 1)))
            track.mid = float(marks[rows[-1]])
            self._end = max(self._end, int(times[rows[-1]]))

    def _add_balances(self, times: Integers, pnl: Floats, gross: Floats, net: Floats) -> None:
        peak = np.maximum(np.maximum.accumulate(pnl), self._peak)
        self._peak = float(peak[-1])
        self.max_drawdown = max(self.max_drawdown, float((peak - pnl).max()))
        # Sums of floats leave dust where the books have an exact 0.
        self._money.add(times, pnl.round(7), (pnl - peak).round(7), limit=MOST_POINTS - 1)
        self._exposure.add(times, gross.round(4), net.round(4), limit=EXPOSURE_POINTS)

    def _add_gains(self, series: BalanceSeries) -> None:
        by_place = np.argsort(series.places, kind="stable")
        groups = np.split(by_place, np.bincount(series.places).cumsum()[:-1])
        for symbol, rows in zip(self._balances.symbols, groups, strict=False):
            if len(rows):
                track = self._tracks[symbol]
                gained = track.gained + series.gains[rows].cumsum()
                track.gained = float(gained[-1])
                pnl = (gained * series.rates[rows]).round(7)
                track.pnl.add(series.times[rows], pnl, limit=self._limit(SMALLER_BY))


def _through(curve: Curve, points: list[tuple[int, float]]) -> Curve:
    """Puts back what a line of steps has lost to thinning, so that it agrees with each marked fill."""
    x, y = np.asarray(curve.x), np.asarray(curve.y)
    if not (points and len(x)):
        return curve
    times, values = map(np.array, zip(*points, strict=True))
    is_new = ~np.isin(times, x)
    x = np.concatenate((x, times[is_new]))
    order = np.argsort(x, kind="stable")
    y = np.concatenate((y, values[is_new]))[order]
    kept = np.diff(y, prepend=nan) != 0.0
    kept[-1] = True
    return Curve(x[order][kept], y[kept])
