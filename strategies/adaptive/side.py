"""Buying or selling: where its zones end, and what to take and rest in them."""

from math import floor
from typing import Final

from fivezone.engine.times import SECOND
from fivezone.strategies.adaptive.learner import Learner
from fivezone.strategies.adaptive.lifetimes import Lifetimes
from fivezone.strategies.adaptive.quoter import EDGES, SLICES, Quoter
from fivezone.strategies.adaptive.requests import REQUEST_COST, Budget
from fivezone.strategies.adaptive.resting import GAIN, Touch
from fivezone.strategies.adaptive.stopping import Choice, Stopping
from fivezone.strategies.adaptive.trials import Trials
from fivezone.strategies.adaptive.urgency import Urgency
from fivezone.strategies.model import Model

REVIEW_EVERY: Final = SECOND  # between changes of price or gap, only the signals move quickly
# Quotes go on showing size that we took, for a moment live and for longer in a replay.
TAKEN_FOR: Final = SECOND
LARGEST_QUOTE: Final = 2.0  # in sizes shown, when making markets: the units behind that rarely earn
HALVINGS: Final = 20  # finds an edge to a millionth of the position limit


class Side:
    def __init__(
        self,
        touch: Touch,
        trials: Trials,
        learner: Learner,
        urgency: Urgency,
        lifetimes: Lifetimes,
        budget: Budget,
        model: Model,
    ) -> None:
        self.side = touch.side
        self.quoter: Final = Quoter(touch, trials, learner, budget, model)
        self._touch: Final = touch
        self._trials: Final = trials
        self._learner: Final = learner
        self._urgency: Final = urgency
        self._stopping: Final = Stopping(learner, lifetimes, model)
        self._model: Final = model
        self._market: Final = model.market
        self._reviewed = (0.0, 0.0, 0.0, 0.0)  # the gap, the best prices and our own price
        self._review_at = 0
        self._request_cost = 0.0
        self._taken = self._taken_price = 0.0
        self._taken_until = 0

    def is_due(self, gap: float) -> bool:
        touch = self._touch
        state = (gap, touch.near, touch.far, self.quoter.own_price())
        if state == self._reviewed and self._market.now < self._review_at:
            return False
        self._reviewed = state
        self._review_at = self._market.now + REVIEW_EVERY
        return True

    def review(self, gap: float, crossing_cost: float) -> None:
        """Values each slice of the gap."""
        quoter = self.quoter
        urgency = self._urgency
        quoter.prepare(gap)
        self._trials.largest = urgency.change
        self._request_cost = REQUEST_COST * urgency.change * crossing_cost / self._learner.unit
        self._stopping.expect_change(
            urgency.change, urgency.rate * urgency.change / self._learner.unit, quoter.choices
        )
        worth = quoter.worths[0]
        for index in range(len(EDGES)):
            worth = quoter.worths[index] = self._worth(gap * (1.0 - EDGES[index]), quoter.choices, worth)

    def take_cost(self) -> float:
        learner = self._learner
        model = self._model
        return (self._market.half_spread + model.taker_fee()) / learner.unit - self.side * learner.gain

    def rest_cost(self, choices: list[Choice]) -> float:
        """At the cheapest price."""
        dearer = self.side * self._learner.gain * self._learner.resting.costs.values[GAIN]
        return min([choice.cost for choice in choices]) + dearer

    def take(self, gap: float) -> float:
        """How much to take: the units that are worth more than the cost, and no more than is shown."""
        market = self._market
        touch = self._touch
        worths = self.quoter.worths
        cost = self.take_cost()
        if market.fees.has_minimum:
            size = min(gap, touch.far_size)
            if size < gap or market.is_part_filled:  # it makes one more order than the gap needs
                cost += self._minimum_fee(min(size, gap - size) or gap) / size
        if cost >= worths[0] or self._must_hold(gap):
            return 0.0
        wanted = gap
        for index in range(SLICES):
            if worths[index + 1] <= cost:
                share = (worths[index] - cost) / (worths[index] - worths[index + 1])
                wanted = gap * (EDGES[index] + share * (EDGES[index + 1] - EDGES[index]))
                break
        # Other symbols' gaps that offset ours will wait for it, so for a take they count in full.
        wanted -= max(self._wait_for_others(True) - self._wait_for_others(False) - self._urgency.overdue, 0.0)
        # What is not resting can go at once. The rest has to wait for the venue's answer.
        free = gap - self.quoter.own_size()
        is_taken = touch.far == self._taken_price and market.now < self._taken_until
        size = min(min(wanted, market.max_order), touch.far_size - (self._taken if is_taken else 0.0))
        size = min(size, free) if free >= min(max(self._urgency.least, market.min_trade), gap) else size
        if wanted < min(market.min_trade, gap) - 0.5 * market.lot or size <= 0.0:
            return 0.0
        size = self._in_lots(max(size, min(market.min_trade, gap)), gap)
        saving = size * (worths[0] - cost) * (1.0 - 0.5 * min(size / wanted, 1.0))
        return size if saving > self._request_cost or size > gap - 0.5 * market.lot else 0.0

    def rest(self, gap: float) -> float:
        if self._must_hold(gap):
            return self.quoter.hold(gap + self._market.lot)
        is_new_order = self._market.is_part_filled and not self._market.amends
        size = self.quoter.rest(self._request_cost + (self._minimum_fee(gap) if is_new_order else 0.0))
        return size if size == self.quoter.own_size() else self._in_lots(size, gap)

    def make_market(self, gap: float, crossing_cost: float) -> float:
        """Rests out to where the cost of holding uses up the edge. `gap` is what this side has to trade."""
        learner = self._learner
        market = self._market
        quoter = self.quoter
        stiffness = self._model.stiffness / learner.unit
        most = max(LARGEST_QUOTE * learner.depth or market.max_position, market.min_trade)
        most = min(min(most, market.max_position), gap + crossing_cost / self._model.stiffness)
        if most < market.min_trade:
            return 0.0
        if self.is_due(-most):
            quoter.prepare(most)
            for index in range(len(EDGES)):
                quoter.worths[index] = stiffness * (gap - most * EDGES[index])
        return quoter.rest(REQUEST_COST * most * crossing_cost / learner.unit)

    def edges(self, most: float) -> tuple[float, float]:
        """The gaps at which taking and resting begin. It is for display, so it changes nothing."""
        choices = self.quoter.survey()
        take = self._gap_worth(self.take_cost(), choices, most)
        return take, self._gap_worth(self.rest_cost(choices), choices, take)

    def note_take(self, size: float) -> None:
        market = self._market
        far = self._touch.far
        if far != self._taken_price or market.now >= self._taken_until:
            self._taken = 0.0
            self._taken_price = far
            self._taken_until = market.now + TAKEN_FOR
        self._taken += size

    def _minimum_fee(self, size: float) -> float:
        """What one more order of this size pays beyond its units' fees, in half-spreads times units."""
        market = self._market
        excess = market.fees.excess(size, market.mid * market.multiplier)
        return excess / (market.multiplier * self._learner.unit)

    def _worth(self, gap: float, choices: list[Choice], guess: float) -> float:
        urgency = self._urgency
        # While a forecast move comes, each second of delay misses a part of it.
        delay = urgency.rate * (max(gap, urgency.overdue) - self._wait_for_others(False))
        delay += self.side * self._model.forecast_drift
        return self._stopping.worth(self.side, gap, delay / self._learner.unit, choices, guess)

    def _gap_worth(self, cost: float, choices: list[Choice], most: float) -> float:
        low, high = 0.0, most
        if self._worth(0.0, choices, cost) > cost:
            return 0.0
        for _ in range(HALVINGS):
            middle = 0.5 * (low + high)
            low, high = (low, middle) if self._worth(middle, choices, cost) > cost else (middle, high)
        return high

    def _must_hold(self, gap: float) -> bool:
        """If the far side has come to our order, a fill is on its way, and the gap is not what it seems.

        And what is left of a part-filled last order may be less than the venue takes as a new one.
        """
        market = self._market
        own = self.quoter.own_size()
        if not 0.0 < own <= gap + 0.5 * market.lot:
            return False
        is_met = self.quoter.own_price() > self._touch.far - 0.5 * market.tick
        return is_met or gap + 0.5 * market.lot < market.min_order

    def _wait_for_others(self, is_take: bool) -> float:
        """The part of the gap that other symbols' gaps offset. It is negative where they add to its risk."""
        offset = self._model.offset_by_others(self.side, is_take)
        # A stated urgency is for the whole change, so a basket that is all one way must not multiply it.
        return offset if self._urgency.follows_risk else max(offset, -self._urgency.gap)

    def _in_lots(self, size: float, gap: float) -> float:
        """It leaves nothing that is too small to be sent, even if the last order exceeds what is shown."""
        lot = self._market.lot
        least = self._market.min_trade
        if size and least > lot and 0.5 * lot < gap - size < least:
            size = gap - least if gap >= 2.0 * least else gap
        return max(floor(size / lot + 1e-3), 0) * lot
