"""The inputs of a recording that the daemon's core took, out of all that it was sent."""

import dataclasses
from collections.abc import Iterable, Sequence

from msgspec.structs import replace

from fivezone.adapters.ticks.batch import Extra, Ticks
from fivezone.app.replay.recorded_orders import RecordedOrders
from fivezone.engine.calendar import Calendar
from fivezone.engine.events import (
    CorporateAction,
    Depth,
    Event,
    Forecast,
    InstrumentsDeclared,
    SignalRead,
    TargetSet,
    Tick,
    TradingStatus,
    VenueDeclared,
    Withdrawn,
    supersedes,
)
from fivezone.engine.outputs import Booked, Notice, Output, TargetChanged
from fivezone.engine.snapshot import Snapshot, SymbolSnapshot
from fivezone.engine.venue import InstrumentSpec


class RecordedInputs:
    def __init__(
        self, calendar: Calendar, snapshot: Snapshot | None, actions: Iterable[CorporateAction]
    ) -> None:
        self._calendar = calendar
        self._shift = 0  # from the daemon's clock to the replay's
        self._taken: list[Extra] = []
        self._instruments: dict[str, InstrumentSpec] = {}
        self._targets: dict[str, TargetSet] = {}  # the last, as it was sent
        self._forecasts: dict[tuple[str, str], Forecast] = {}
        self._orders = RecordedOrders()
        self._now = snapshot.time if snapshot else 0
        for symbol, saved in snapshot.symbols.items() if snapshot else ():
            self._start_from(symbol, saved)
        # However late the daemon heard of one, the replay books it on time, and on its own position.
        told = dict.fromkeys(replace(action, cash=None, traded_since=0) for action in actions)
        self._taken += [action for action in told if snapshot is None or action.time > snapshot.time]

    def with_ticks(self, ticks: Sequence[Tick], depths: Sequence[Depth] = ()) -> Ticks:
        """A batch with the inputs since the last one."""
        orders = self._orders.take_until(max(self._now, ticks[-1].time if ticks else 0))
        taken = sorted([*self._taken, *orders], key=lambda event: event.time)
        self._taken = []
        return dataclasses.replace(
            Ticks.from_events(ticks, taken, depths), instruments=dict(self._instruments)
        )

    def put_back(self, shift: int) -> None:
        """When its clock is put back, the core forgets how recent its last target and forecasts were."""
        self._shift = shift
        self._targets = {}
        self._forecasts = {}

    def note(self, now: int, event: Event, outputs: Sequence[Output]) -> None:
        self._now = now
        self._orders.note(now, self._shift, event, outputs)
        if isinstance(event, SignalRead | TradingStatus):
            self._taken.append(replace(event, time=now))
        elif isinstance(event, TargetSet):
            self._on_target(now, event, outputs)
        elif isinstance(event, Forecast):
            self._on_forecast(now, event)
        elif isinstance(event, Withdrawn) and not event.order:
            self._on_withdrawn(now, event)
        elif isinstance(event, VenueDeclared | InstrumentsDeclared):
            self._instruments |= event.instruments
        # A split from before the first price books nothing, but rescales a target from back then.
        last = self._targets.get(event.symbol) if isinstance(event, CorporateAction) else None
        if last is not None and not any(isinstance(output, Booked) for output in outputs):
            self._on_target(now, last, outputs)

    def _start_from(self, symbol: str, saved: SymbolSnapshot) -> None:
        history = saved.history
        if saved.account.spec != InstrumentSpec():
            self._instruments[symbol] = saved.account.spec
        held = TargetSet(
            time=saved.target_time,
            symbol=symbol,
            target=saved.target,
            is_scheduled=saved.target_is_scheduled,
            deadline=saved.terms.deadline,
            max_participation=saved.terms.max_participation,
        )
        if saved.awaits_price or (saved.target_time and saved.has_target is not False):
            self._targets[symbol] = history.last_target or held
            self._taken.append(self._targets[symbol] if saved.awaits_price else held)
        self._taken += [replace(action, cash=None, traded_since=0) for action in history.pending]
        for order in saved.parents:
            self._orders.start_from(order, self._now)
        for forecast, _ in saved.forecasts:
            self._forecasts[symbol, forecast.name] = forecast
            self._taken.append(forecast)

    def _on_target(self, now: int, target: TargetSet, outputs: Sequence[Output]) -> None:
        symbol = target.symbol
        last = self._targets.get(symbol)
        changes = (told for told in outputs if isinstance(told, TargetChanged) and not told.parent)
        change = next((told for told in changes if told.symbol == symbol), None)
        if last is not None and not supersedes(target, last) and change is None:
            return
        if any(isinstance(told, Notice) and told.code == "outdated_target" for told in outputs):
            return
        self._targets[symbol] = target
        if change and target.unit == "units":
            target = replace(target, target=change.asked)  # in the shares of now
        self._taken.append(
            replace(target, time=now, deadline=target.deadline and target.deadline + self._shift)
        )

    def _on_forecast(self, now: int, forecast: Forecast) -> None:
        last = self._forecasts.get((forecast.symbol, forecast.name))
        if last is not None and not supersedes(forecast, last):
            return
        self._forecasts[forecast.symbol, forecast.name] = forecast
        if self._stands(forecast, now):
            self._taken.append(replace(forecast, time=now))
        elif last is not None and self._stands(last, now):  # it still ends the one before
            self._taken.append(replace(forecast, time=now, bps=0.0))

    def _stands(self, forecast: Forecast, now: int) -> bool:
        return now - self._shift < self._calendar.horizon_end(forecast.time, forecast.horizon)

    def _on_withdrawn(self, now: int, event: Withdrawn) -> None:
        if event.forecast:
            self._forecasts.pop((event.symbol, event.forecast), None)
        else:
            self._targets.pop(event.symbol, None)
        self._taken.append(replace(event, time=now))
