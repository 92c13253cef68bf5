"""Lets a large change of target out little by little. The zones choose the moments around it."""

from math import inf
from typing import Final

from fivezone.engine.calendar import FURTHEST
from fivezone.engine.fixed import is_less
from fivezone.engine.market.activity import STEP
from fivezone.engine.times import DAY, SECOND
from fivezone.strategies.adaptive.learner import Learner
from fivezone.strategies.adaptive.plan import SHORTEST_SECONDS, Plan, best_plan, plan_of
from fivezone.strategies.adaptive.urgency import ASSUMED_URGENCY, CROSSING_SHARE
from fivezone.strategies.model import Model

WINDOWS: Final = 6.0  # in a plan. The zones have one in which to do what falls due in it
SHORTEST_WINDOW: Final = 5.0  # seconds: in less there is no moment to choose
LONGEST_WINDOW: Final = 300.0  # a larger piece would have impact enough to need a schedule itself
WAITS: Final = 3.0  # a window has room for this many waits for a resting order to fill
LEAD: Final = 0.4  # of a window, which is about how far the zones lag
LONGEST_LAG: Final = 1.5  # in windows, before the schedule waits for the fills
WORTH_PACING: Final = 0.25  # the least that it must save, as a share of crossing the spread
# With no deadline or urgency: the planned share of the volume, and the most, beside a first helping.
USUAL_SHARE: Final = 0.12
LARGEST_SHARE: Final = 0.16
FIRST_SECONDS: Final = 120.0  # of volume, for that helping, so that a small order is never held back
TIME_USED: Final = 0.92  # of the time to a deadline, so that the engine's catch-up is not needed
LONGEST_PLAN: Final = 5 * 86_400.0  # so that a market with hardly any volume still gives a plan


def best_for(
    model: Model, quantity: float, whole: float, allowed: float, left: float, crossing: float
) -> Plan:
    """The plan for `quantity` of an order of `whole`, with `left` of the `allowed` seconds to go."""
    if model.risk_aversion is None:
        risk_rate = crossing / (whole * CROSSING_SHARE * allowed)
    else:
        risk_rate = model.risk * SECOND / model.day_length
    return best_plan(model.market.impact, quantity, max(left, SHORTEST_SECONDS), risk_rate)


def seconds_allowed(model: Model, size: float, deadline: int) -> float:
    """The time that an order of this size may take from now, in seconds of trading."""
    market = model.market
    allowed = model.urgency / SECOND if model.urgency else inf
    if deadline:
        until = min(deadline, market.now + FURTHEST)
        return max(min(allowed, TIME_USED * market.calendar.trading_time(market.now, until) / SECOND), 1.0)
    if model.urgency or model.risk_aversion is not None:
        return min(allowed, LONGEST_PLAN)
    usual = ASSUMED_URGENCY / SECOND
    rate = market.impact.activity.volume_rate
    needed = min(size / rate, LONGEST_PLAN) if rate else 0.0
    allowed = max(usual, needed / USUAL_SHARE)
    session = market.session
    if session.close - session.open < DAY:  # it is to be done by the close, if the volume allows
        today = TIME_USED * market.calendar.trading_time(market.now, session.close) / SECOND
        allowed = min(allowed, max(today, needed / LARGEST_SHARE, 1.0))
    return allowed


class Schedule:
    """`clock` counts seconds of trading. Positions leave out what is held on speculation."""

    def __init__(self, model: Model, learner: Learner) -> None:
        self.window = 0.0  # in seconds; 0 while the target is aimed at directly
        self.window_size = 0.0  # what falls due in one
        self.moved_at = 0.0  # when more last fell due
        self._model: Final = model
        self._learner: Final = learner
        self._market: Final = model.market
        self._terms = (0.0, -1)  # the target and the deadline that it was begun for
        self._side = self._size = self._point = self._speed = 0.0
        self._began = self._clock = self._plan_at = 0.0
        self._room = 0.0  # under the ceiling on participation
        self._volume = 0.0

    def aim(self, position: float, crossing: float, clock: float) -> float:
        """The position to aim at now."""
        market = self._market
        if market.window:
            return self._follow_benchmark(clock)
        gap = market.target - position
        if not market.impact.strength or is_less(abs(gap), market.lot):
            if not market.is_taking:
                self.window = self._side = 0.0
            return market.target
        if (market.target, market.deadline) != self._terms or gap * self._side <= 0.0:
            self._begin(position, clock)
        if clock >= self._plan_at:
            self._plan(position, crossing, clock)
        if not self.window:
            return market.target
        self._advance(position, clock)
        if self._point == market.target:
            return self._point
        lots = int(max(self._side * (self._point - position), 0.0) / market.lot)
        return position + self._side * lots * market.lot

    def forget(self) -> None:
        self.window = self._side = 0.0

    def _follow_benchmark(self, clock: float) -> float:
        market = self._market
        self._side = 0.0
        self.window = market.window / SECOND
        self.window_size = market.window_size or market.lot
        if market.scheduled != market.target and market.scheduled != self._point:
            self.moved_at = clock
        self._point = market.scheduled
        side = 1.0 if market.target > market.position else -1.0
        return market.position + side * max(side * (market.scheduled - market.position), 0.0)

    def _begin(self, position: float, clock: float) -> None:
        """A target that is only refreshed keeps its place, or each refresh would have a first helping."""
        market = self._market
        gap = market.target - position
        if not (self.window and gap * self._side > 0.0):
            self.window = 0.0
            self._room = inf
            self._point = position
        self._terms = (market.target, market.deadline)
        self._side = 1.0 if gap > 0.0 else -1.0
        self._size = abs(gap)
        if self._side * (self._point - market.target) > 0.0:
            self._point = market.target
        self._began = self._plan_at = clock

    def _plan(self, position: float, crossing: float, clock: float) -> None:
        learner = self._learner
        depth = learner.depth
        model = self._model
        market = self._market
        impact = market.impact
        activity = impact.activity
        is_free = not (market.deadline or model.urgency or model.risk_aversion is not None)
        left = abs(market.target - (self._point if self.window else position))
        self._plan_at = clock + max(0.25 * self.window, 1.0 if not activity.volume_rate else SHORTEST_SECONDS)
        if not (left and (activity.volume_rate or (activity.total and depth))):  # nothing says what is large
            return
        impact.fade(market.now)
        spent = clock - self._began
        if market.deadline or is_free:
            remaining = seconds_allowed(model, left, market.deadline)
            if not market.deadline:
                remaining = min(
                    remaining, max(seconds_allowed(model, self._size, 0) - spent, self._at_most(left))
                )
        else:
            remaining = seconds_allowed(model, left, 0) - spent
        whole_time = max(spent + remaining, SHORTEST_SECONDS)
        plan = best_for(model, self._side * left, self._size, whole_time, remaining, crossing)
        if not activity.volume_rate:  # the size of impact is not known yet, so the worst is assumed
            plan = Plan(max(min(remaining, ASSUMED_URGENCY / SECOND), SHORTEST_SECONDS), 1.0, 0.0)
        first_seconds = max(FIRST_SECONDS, activity.step_seconds)
        helping = max(depth, LARGEST_SHARE * first_seconds * activity.volume_rate, market.min_trade)
        if not self.window:
            at_once = plan_of(impact, self._side * left, SHORTEST_SECONDS, 1.0)
            is_large = (is_free or not activity.volume_rate) and left > helping
            if not is_large and at_once.impact - plan.impact < WORTH_PACING * crossing:
                return
        speed = plan.power * left / plan.seconds
        window = min(max((spent + plan.seconds) / WINDOWS, SHORTEST_WINDOW), LONGEST_WINDOW)
        window = max(min(max(window, WAITS / learner.fill_rate), 0.5 * remaining), SHORTEST_WINDOW)
        # With long bars or rare trades, chances to trade come no more often than this.
        rare = activity.step_seconds if activity.step_seconds > 2.0 * STEP / SECOND else 0.0
        window = max(window, rare)
        size = max(speed * window, market.min_trade)
        if size > self._size:  # the whole order falls due within one window
            window, size = max(window * self._size / size, SHORTEST_WINDOW), self._size
        if not self.window:
            self._room = helping if is_free else inf
            self._point = position
            self._clock = clock
            self._volume = activity.total
            self._release(max(LEAD * size, market.min_trade, speed * rare), clock)
        self.window, self.window_size, self._speed = window, size, speed

    def _at_most(self, size: float) -> float:
        """The seconds that this takes at the planned share of the volume."""
        rate = self._market.impact.activity.volume_rate
        return size / (USUAL_SHARE * rate) if rate else 0.0

    def _advance(self, position: float, clock: float) -> None:
        total = self._market.impact.activity.total
        self._room += LARGEST_SHARE * (total - self._volume)
        self._volume = total
        lag = self._side * (self._point - position)
        self._release(min(self._speed * (clock - self._clock), LONGEST_LAG * self.window_size - lag), clock)
        self._clock = clock

    def _release(self, quantity: float, clock: float) -> None:
        target = self._market.target
        quantity = min(quantity, self._room)
        if quantity > 0.0 and self._point != target:
            self._room -= quantity
            self._point += self._side * quantity
            if self._side * (target - self._point) < 0.5 * self._market.lot:
                self._point = target
            self.moved_at = clock
