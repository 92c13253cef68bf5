"""Takes or refuses each target, and puts it in today's units: from a value, a weight, or older shares."""

from math import prod
from typing import Final

from fivezone.engine.account.position import Position
from fivezone.engine.calendar import Calendar
from fivezone.engine.core.sizing import Sizing
from fivezone.engine.events import TargetSet, supersedes
from fivezone.engine.fixed import UNIT
from fivezone.engine.market.top import TopOfBook
from fivezone.engine.orders.shared import Shared
from fivezone.engine.snapshot import History
from fivezone.engine.times import MILLISECOND, SECOND, time_text

# A target that is to be reached at once takes a moment to arrive, and is not late for that.
IN_TRANSIT_FOR: Final = 5 * SECOND
# Forecasts, and the legs of a portfolio, are told one by one. None should be acted on without the rest.
OTHERS_WITHIN: Final = 20 * MILLISECOND


def why_closed_until(deadline: int, now: int, calendar: Calendar) -> str:
    """Why nothing can trade from now until the deadline; empty if something can."""
    sessions = calendar.sessions(now, max(deadline, now))
    if any(start <= deadline and now < end for day in sessions for start, end in day.periods()):
        return ""
    due = f"its deadline of {time_text(deadline)}"
    return f"the market is closed until {due}; check its time zone, or give a later deadline"


class TargetIntake:
    def __init__(
        self,
        sizing: Sizing,
        top: TopOfBook,
        position: Position,
        history: History,
        calendar: Calendar,
        shared: Shared,
    ) -> None:
        self.awaits_price = False  # the last target is a value or a weight, and is not yet in units
        self._sizing = sizing
        self._top = top
        self._position = position
        self._instrument = position.instrument
        self._history = history
        self._calendar = calendar
        self._shared = shared
        self._first_mid = 0.0  # since then
        self._weighed_at = 0  # a weight waits until then for the other symbols' prices of the same moment

    def refusal(self, event: TargetSet, now: int) -> str:
        """Why the target cannot be honoured; empty if it can."""
        if event.unit == "weight" and not self._shared.portfolio.capital:
            return "it is a weight; set account.capital, the equity that it is a share of"
        if event.time < self._history.last_order:
            return f"it is dated before the order of {time_text(self._history.last_order)}, which replaced it"
        if not event.deadline:
            return ""
        due = f"its deadline of {time_text(event.deadline)}"
        if event.deadline < event.time or (event.deadline < now and now - event.time > IN_TRANSIT_FOR):
            return f"{due} had passed when it arrived, at {time_text(now)}; give a later deadline, or none"
        return why_closed_until(event.deadline, now, self._calendar)

    def on_target(self, event: TargetSet) -> bool:
        """Returns whether anything has changed."""
        history = self._history
        shared = self._shared
        if not self._is_news(event):
            return False
        if event.time < history.last_order:
            was_in_force = self.time_in_force > 0  # the row after this one has been deleted
            if was_in_force:
                self.withdraw()
            history.last_target = event
            message = f"the target of {time_text(event.time)} is ignored: a later order has replaced it"
            shared.outbox.notify("warning", "outdated_target", message, event.symbol)
            return was_in_force
        if refusal := self.refusal(event, shared.timeline.now):
            # Whoever sent it no longer wants the one before.
            self.withdraw()
            if event.target or self._position.quantity:
                message = f"the target for {event.symbol} of {time_text(event.time)} is refused: {refusal}"
                shared.outbox.refuse("target_refused", message, event.symbol)
            history.last_target = None if event.unit == "weight" and not shared.portfolio.capital else event
            return True
        history.last_target = event
        self.awaits_price = event.unit != "units" and event.target != 0.0
        self._first_mid = 0.0
        self._weighed_at = 0
        history.priced_with = None
        if not self.awaits_price:
            later_splits = prod(ratio for time, ratio in history.splits if time > event.time)
            self._sizing.take(event, event.target * later_splits)
        return True

    def withdraw(self) -> None:
        self.awaits_price = False
        self._history.last_target = None
        self._history.priced_with = None
        self._sizing.keep_position()

    @property
    def time_in_force(self) -> int:
        """The time of the target that holds; 0 if there is none, or only a configured one."""
        last = self._history.last_target
        return last.time if last is not None and (self.awaits_price or self._sizing.target.is_set) else 0

    @property
    def awaits_equity(self) -> bool:
        last = self._history.last_target
        is_weight = self.awaits_price and last is not None and last.unit == "weight"
        return is_weight and self._shared.portfolio.is_disputed

    @property
    def last_order(self) -> int:
        return self._history.last_order

    def give_way(self, placed: int) -> None:
        """Drops the target for an order. It is remembered, so that the same target again is no news."""
        self._history.last_order = max(self._history.last_order, placed)
        if self.awaits_price or self._sizing.target.is_set:
            message = "an order has replaced the target; once it ends, the position stays until the next"
            self._shared.outbox.notify("info", "target_replaced", message, self._sizing.symbol)
            self.awaits_price = False
            self._history.priced_with = None
            self._sizing.keep_position()

    def on_earlier_split(self, time: int, ratio: float) -> None:
        """Follows a split from before the first price. Only a target from back then is in old shares."""
        last = self._history.last_target
        target = self._sizing.target
        if last is not None and last.unit == "units" and target.is_set and target.time < time:
            self._sizing.take(last, target.quantity * ratio)

    def on_new_worth(self) -> None:
        """A value that was made into units with the wrong multiplier or currency is made so again."""
        priced_with = self._history.priced_with
        if priced_with is not None and priced_with != self._contract():
            self.awaits_price = True

    def price_target(self, offset: int) -> None:
        """Turns a value or a weight into units, at the first usable mid that a second quote bears out.

        Like the mark, that mid leaves out the `offset` by which a simulated market has been pushed.
        """
        event = self._history.last_target
        top = self._top
        instrument = self._instrument
        is_borne_out = self._first_mid and top.filter.is_near(self._first_mid)
        mid = self._first_mid if is_borne_out else top.mid - offset / UNIT
        self._first_mid = 0.0 if top.filter.is_corroborated else mid
        is_valued = instrument.worth > 0.0 and not (instrument.doubt or self._shared.venue.is_awaited)
        if event is None or not (top.filter.is_corroborated and is_valued) or self.awaits_equity:
            return
        portfolio = self._shared.portfolio
        timeline = self._shared.timeline
        if event.unit == "weight" and len(portfolio.positions) > 1:
            self._weighed_at = self._weighed_at or timeline.now + OTHERS_WITHIN
            if timeline.now < self._weighed_at:
                self._first_mid = mid
                timeline.nudge(self._weighed_at, event.symbol)
                return
        value = event.target * (portfolio.weighted_equity if event.unit == "weight" else 1.0)
        lots = round(min(max(value / instrument.unit_value(mid), -1e15), 1e15) * UNIT / instrument.lot)
        self.awaits_price = False
        self._history.priced_with = self._contract()
        self._sizing.take(event, lots * instrument.lot / UNIT, priced_at=self._shared.timeline.now)

    def _is_news(self, event: TargetSet) -> bool:
        last = self._history.last_target
        target = self._sizing.target
        if last is None:
            return event.time >= target.time or (event.is_scheduled and target.is_scheduled)
        return supersedes(event, last)

    def _contract(self) -> tuple[int, str]:
        currency = self._instrument.currency
        is_foreign = currency != self._shared.portfolio.rates.currency
        return self._instrument.multiplier, currency if is_foreign else ""
