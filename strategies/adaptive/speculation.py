"""A position beyond the target, on the signals whose worth the user has stated."""

from typing import Final

from fivezone.strategies.adaptive.learner import Learner
from fivezone.strategies.model import Model

ROUND_TRIP: Final = 1.5  # in at market and out with patience, in costs of taking
SPENT: Final = 0.1  # a predicted move under this share of the cost of taking is over


class Speculation:
    def __init__(self, model: Model, learner: Learner) -> None:
        self.extra = 0.0
        self._model = model
        self._learner = learner
        self._is_allowed = model.settings.speculation and bool(learner.stated)

    def update(self) -> float:
        """The closed form's position, for what is predicted beyond the cost of getting in and out."""
        if not self._is_allowed:
            return 0.0
        model, market = self._model, self._model.market
        # It stakes no more than was stated, and less while the predictions are failing.
        gain = self._learner.stated_gain() * self._learner.stated_trust.value
        side = 1.0 if gain > 0.0 else -1.0
        wanted = (abs(gain) - ROUND_TRIP * model.taker_cost) / model.stiffness
        is_live = abs(gain) > SPENT * model.taker_cost
        held = min(side * self.extra, side * (market.position - market.target)) if is_live else 0.0
        self.extra = side * min(max(wanted, held, 0.0), market.max_position - side * market.target)
        return self.extra
