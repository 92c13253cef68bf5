"""Where to aim: at the target, and beyond it on forecasts and on signals whose worth the user has stated."""

from typing import Final

from fivezone.strategies.adaptive.learner import Learner
from fivezone.strategies.model import Model, net_position

ROUND_TRIP: Final = 1.5  # in at market and out with patience, in costs of taking
SPENT: Final = 0.1  # a predicted move under this share of the cost of taking is over


class Speculation:
    def __init__(self, model: Model, learner: Learner) -> None:
        self.extra = 0.0
        self._model: Final = model
        self._market: Final = model.market
        self._learner = learner
        self._is_allowed = model.settings.speculation
        self._has_signals = bool(learner.trust.stated)
        self._daily = 0.0  # of what daily forecasts add to the target, the part that is acted on
        self._beyond = 0.0

    def update(self) -> float:
        """What to add to the target."""
        model = self._model
        market = self._market
        if market.deadline or not (
            self._has_signals or market.forecasts.is_active or self.extra or self._daily
        ):
            self.extra = self._beyond = 0.0
            self._daily = market.extra_target
            return 0.0
        # A small change in a daily forecast is not worth its cost.
        if (
            abs(market.extra_target - self._daily) * model.stiffness > model.taker_cost
            or not market.extra_target
        ):
            self._daily = market.extra_target
        # A target that is cut to the limit does not hold all of that part, so none is taken back out of it.
        is_cut = abs(market.target) >= market.max_position
        passed_over = 0.0 if is_cut else self._daily - market.extra_target
        self._beyond = self._beyond_target(market.target + passed_over) if self._is_allowed else 0.0
        self.extra = passed_over + self._beyond
        return self.extra

    def on_split(self, ratio: float) -> None:
        self._daily = self._daily * ratio
        self._beyond = self._beyond * ratio

    def _beyond_target(self, target: float) -> float:
        """The closed form's position, for what is predicted beyond the cost of getting in and out."""
        model = self._model
        market = self._market
        # It stakes no more than was stated, and less while the signals' predictions are failing.
        gain = self._learner.trust.stated_gain() * self._learner.trust.value + model.forecast_gain
        side = 1.0 if gain > 0.0 else -1.0
        wanted = net_position(abs(gain) - ROUND_TRIP * model.taker_cost, model.stiffness, market.impact)
        is_live = abs(gain) > SPENT * model.taker_cost
        held = min(side * self._beyond, side * (market.position - target)) if is_live else 0.0
        return side * min(max(wanted, held, 0.0), market.max_position - side * target)
