"""Turns each target that is sent into today's units: from a value, a weight, or shares before a split."""

from math import prod

from fivezone.engine.core.sizing import Sizing
from fivezone.engine.events import TargetSet
from fivezone.engine.fixed import UNIT
from fivezone.engine.market.instrument import Instrument
from fivezone.engine.market.top import TopOfBook
from fivezone.engine.orders.shared import Shared
from fivezone.engine.snapshot import History


class TargetIntake:
    def __init__(
        self, sizing: Sizing, top: TopOfBook, instrument: Instrument, history: History, shared: Shared
    ) -> None:
        self.awaits_price = False  # the last target is a value or a weight, and is not yet in units
        self._sizing = sizing
        self._top = top
        self._instrument = instrument
        self._history = history
        self._shared = shared
        self._first_mid = 0.0  # since then

    def on_target(self, event: TargetSet) -> bool:
        """Returns whether it is taken."""
        history = self._history
        if event.unit == "weight" and not self._shared.portfolio.capital:
            message = "ignored a target that is a weight; set account.capital, which it is a share of"
            self._shared.outbox.count_problem("no_capital", message, event.symbol)
            return False
        if not self._sizing.target.is_news(event):
            return False
        history.last_target, self.awaits_price = event, event.unit != "units"
        self._first_mid = 0.0
        if not self.awaits_price:
            later_splits = prod(ratio for time, ratio in history.splits if time > event.time)
            self._sizing.take(event, event.target * later_splits)
        return True

    def on_earlier_split(self, time: int, ratio: float) -> None:
        history, target = self._history, self._sizing.target
        history.splits.append((time, ratio))
        if history.last_target is not None and history.last_target.unit == "units" and target.time < time:
            self._sizing.take(history.last_target, target.quantity * ratio)

    def on_split(self, time: int, ratio: float) -> None:
        self._history.splits.append((time, ratio))
        self._sizing.on_split(time, ratio)

    def price_target(self) -> None:
        """At the first usable mid, once a second quote has borne it out."""
        event, top, instrument = self._history.last_target, self._top, self._instrument
        mid = self._first_mid if self._first_mid and top.filter.is_near(self._first_mid) else top.mid
        self._first_mid = 0.0 if top.filter.is_corroborated else mid
        if event is None or not (top.filter.is_corroborated and instrument.worth):
            return
        value = event.target * ((self._shared.portfolio.capital or 0.0) if event.unit == "weight" else 1.0)
        lots = round(min(max(value / instrument.unit_value(mid), -1e15), 1e15) * UNIT / instrument.lot)
        self.awaits_price = False
        self._sizing.take(event, lots * instrument.lot / UNIT)
