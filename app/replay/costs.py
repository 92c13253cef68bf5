"""Where a replay's money went. docs/replay.md defines each figure."""

from collections import Counter, defaultdict, deque
from typing import Any, Final

import numpy as np
from numpy.typing import NDArray

from fivezone.adapters.ticks.batch import Ticks
from fivezone.app.config.loading import Configuration
from fivezone.app.replay.mids import RecentTicks
from fivezone.app.replay.observer import Observer
from fivezone.engine.calendar import Calendar
from fivezone.engine.core.view import CoreView
from fivezone.engine.fixed import MONEY_UNIT, UNIT
from fivezone.engine.outputs import Fill, Output, TargetChanged
from fivezone.engine.times import NEVER, SECOND, duration_text
from fivezone.strategies.policy import Policy

MARKOUT_HORIZONS: Final = (SECOND, 10 * SECOND, 60 * SECOND, 300 * SECOND)
OBJECTIVE_HORIZON: Final = 60 * SECOND


class TrackingError:
    """∫(q − q̄)² dt for one symbol, in the model's days: the night counts for its share of variance."""

    def __init__(self, calendar: Calendar, overnight_share: float) -> None:
        self.position = self.target = 0.0
        self.integral = 0.0
        self.time = 0
        self._calendar = calendar
        self._night = overnight_share

    def advance(self, time: int) -> None:
        start, self.time = self.time, max(time, self.time)
        if not start or time <= start:
            return
        days = 0.0
        for session in self._calendar.sessions(start, time):
            overlap = min(time, session.close) - max(start, session.open)
            days += (1.0 - self._night) * overlap / (session.close - session.open)
            days += self._night if start < session.open else 0.0
        self.integral += (self.position - self.target) ** 2 * days


class CostAnalysis(Observer):
    def __init__(self, calendar: Calendar, config: Configuration) -> None:
        super().__init__()
        self.traded_value: defaultdict[str, float] = defaultdict(float)
        self._calendar = calendar
        self._config = config
        self._mids = RecentTicks()
        self._changes: list[Fill | TargetChanged] = []
        self._tracking: dict[str, TrackingError] = {}
        self._start = 0
        self._awaiting: dict[int, deque[Fill]] = {horizon: deque() for horizon in (0, *MARKOUT_HORIZONS)}
        self._totals: defaultdict[str, float] = defaultdict(float)
        self._fills: Counter[str] = Counter()
        self._zone_volume: defaultdict[str, float] = defaultdict(float)
        self._markouts: defaultdict[tuple[str, int], float] = defaultdict(float)
        self._penalty: float | None = 0.0

    def on_output(self, output: Output) -> None:
        if isinstance(output, TargetChanged):
            self._changes.append(output)
        elif isinstance(output, Fill):
            self.traded_value[output.symbol] += output.value / MONEY_UNIT
            self._totals["fees"] += output.fee / MONEY_UNIT
            self._totals[f"{output.liquidity}_volume"] += output.quantity / UNIT
            self._fills[output.liquidity] += 1
            self._zone_volume[output.zone] += output.quantity / UNIT
            self._changes.append(output)
            for fills in self._awaiting.values():
                fills.append(output)

    def on_ticks(self, batch: Ticks, marks: NDArray[np.float64]) -> None:
        self._start = self._start or int(batch.rows["time"][0])
        self._mids.add(batch, marks, marks)
        self._settle(self._mids.until)

    def on_finish(self, view: CoreView) -> None:
        self._settle(NEVER)
        for symbol, own in view.symbols.items():
            tracking = self._tracker(symbol)
            tracking.advance(self._mids.until)
            if not isinstance(own.strategy, Policy):
                self._penalty = None  # it has no λν
            elif self._penalty is not None:
                self._penalty += 0.5 * own.strategy.model.risk * tracking.integral

    def summary(self) -> dict[str, Any]:
        totals = self._totals
        slippage = 0.0 - sum(v for (_, horizon), v in self._markouts.items() if horizon == OBJECTIVE_HORIZON)
        return {
            "maker_fills": self._fills["maker"],
            "taker_fills": self._fills["taker"],
            "maker_volume": totals["maker_volume"],
            "taker_volume": totals["taker_volume"],
            "spread_paid": 0.0 - totals["taker_spread"],
            "spread_earned": totals["maker_spread"],
            "fees": totals["fees"],
            "slippage": slippage,
            "tracking_penalty": self._penalty,
            "objective": None if self._penalty is None else slippage + totals["fees"] + self._penalty,
            "markouts": {
                zone: {"volume": volume}
                | {
                    duration_text(horizon): self._markouts[zone, horizon] / volume
                    for horizon in MARKOUT_HORIZONS
                }
                for zone, volume in self._zone_volume.items()
                if volume
            },
        }

    def _settle(self, known_until: int) -> None:
        for horizon, fills in self._awaiting.items():
            while fills and fills[0].time + horizon < known_until:
                fill = fills.popleft()
                # The quote that fills a resting order has already moved; that move is not spread.
                just_before = not horizon and fill.liquidity == "maker"
                mid = self._mids.at(fill.symbol, fill.time + horizon, "left" if just_before else "right")
                gain = fill.side * (mid * fill.quantity / UNIT - fill.value / MONEY_UNIT)
                if horizon:
                    self._markouts[fill.zone, horizon] += gain
                else:
                    self._totals[f"{fill.liquidity}_spread"] += gain
        for change in self._changes:
            tracking = self._tracker(change.symbol)
            tracking.advance(change.time)
            if isinstance(change, Fill):
                tracking.position = change.position / UNIT
            else:
                tracking.target = change.target
        self._changes.clear()

    def _tracker(self, symbol: str) -> TrackingError:
        if symbol not in self._tracking:
            strategy = self._config.for_symbol(symbol).strategy
            self._tracking[symbol] = TrackingError(self._calendar, strategy.overnight_share)
            # Counting starts at the first open, so that the night before the data is left out.
            self._tracking[symbol].advance(max(self._start, self._calendar.session(self._start).open))
        return self._tracking[symbol]
