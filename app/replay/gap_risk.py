"""The risk of being off target, followed through every fill and every change of target."""

from dataclasses import dataclass
from math import sqrt
from typing import Final

import numpy as np

from fivezone.app.analysis.record import Floats, GapRisk
from fivezone.app.replay.observer import Observer
from fivezone.app.report.envelope import Envelope
from fivezone.engine.account.covariance import STEP
from fivezone.engine.calendar import Calendar
from fivezone.engine.core.view import CoreView
from fivezone.engine.events import Input, PositionGiven
from fivezone.engine.fixed import UNIT
from fivezone.engine.outputs import Booked, Fill, Output, TargetChanged
from fivezone.engine.times import HOUR, MINUTE

MOST_POINTS: Final = 4_000
# With no calendar, a night is only a silence. Among coarse bars, where silences are the rule, they count.
SILENCE: Final = 3 * HOUR
RARE_SILENCES: Final = 0.1  # as a share of the other stretches


@dataclass
class _Stretches:
    count: int = 0
    duration: int = 0
    area: float = 0.0  # under the risk


class GapRiskMeter(Observer):
    """Each gap counts for as long as it stood. Covariances are read only as often as the core renews them."""

    hears_orders = False

    def __init__(self, view: CoreView, calendar: Calendar) -> None:
        super().__init__(sample_every=MINUTE)
        self._view = view
        self._calendar = calendar
        self._gaps: dict[str, float] = {}  # those that are not 0
        self._places: dict[str, int] = {}  # in the covariances, of the symbols that had a price
        self._covariances: Floats | None = np.empty((0, 0))
        self._measured_step = -1
        self._time = 0
        self._largest = 0.0
        self._active = _Stretches()
        self._silent = _Stretches()
        self._points: list[tuple[int, float]] = []
        self._curve = Envelope()

    def on_input(self, event: Input) -> None:
        if isinstance(event, PositionGiven) and event.symbol in self._view.symbols:
            self._read_gap(event.symbol)

    def on_output(self, output: Output) -> None:
        if isinstance(output, (Fill, TargetChanged, Booked)):
            self._count_until(output.time)
            self._read_gap(output.symbol)
            if isinstance(output, Booked):
                self._measured_step = -1  # a split changes what a unit is

    def on_sample(self, view: CoreView) -> None:
        self._count_until(view.now)
        self._time = self._time or view.now

    def on_finish(self, view: CoreView) -> None:
        self._count_until(view.now)
        self._draw()

    def result(self) -> GapRisk | None:
        counted = [self._active]
        if self._silent.count > RARE_SILENCES * self._active.count:
            counted.append(self._silent)
        duration = sum(stretches.duration for stretches in counted)
        if not duration or self._covariances is None:
            return None
        times, (risks,) = self._curve.points(MOST_POINTS)
        return GapRisk(sum(stretches.area for stretches in counted) / duration, self._largest, times, risks)

    def _read_gap(self, name: str) -> None:
        symbol = self._view.symbols[name]
        self._gaps[name] = symbol.position / UNIT - symbol.target
        if not self._gaps[name]:
            del self._gaps[name]

    def _count_until(self, now: int) -> None:
        """The legs of a portfolio are told one by one, so a gap that lasts no time does not count."""
        start = self._time
        if not start or now <= start:
            return
        self._time = now
        if lasted := self._calendar.trading_time(start, now):
            risk = self._risk(now) if self._gaps else 0.0
            stretches = self._silent if lasted > SILENCE else self._active
            stretches.count += 1
            stretches.duration += lasted
            stretches.area += risk * lasted
            self._largest = max(self._largest, risk)
            if not self._points or risk != self._points[-1][1]:
                self._points.append((max(start, self._calendar.session(start).open), risk))
            if len(self._points) > MOST_POINTS:
                self._draw()

    def _risk(self, now: int) -> float:
        symbols = self._view.symbols
        is_newly_priced = any(symbols[name].mark for name in self._gaps.keys() - self._places.keys())
        if is_newly_priced or now // STEP != self._measured_step:
            self._measured_step = now // STEP
            self._covariances = self._view.unit_covariances()
            self._places = {
                name: place for place, (name, symbol) in enumerate(symbols.items()) if symbol.mark
            }
        if self._covariances is None:
            return 0.0
        gaps = np.zeros(len(self._covariances))
        for name, gap in self._gaps.items():
            if name in self._places:
                gaps[self._places[name]] = gap
        return sqrt(max(float(gaps @ self._covariances @ gaps), 0.0))

    def _draw(self) -> None:
        if self._points:
            times, risks = zip(*self._points, strict=True)
            self._curve.add(np.array(times), np.array(risks), limit=MOST_POINTS)
            self._points = []
