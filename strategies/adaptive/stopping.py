"""The stopping rule: what one more unit of the gap will cost in the end, if we wait for the best chances."""

from math import exp
from typing import Final

from mypy_extensions import mypyc_attr

from fivezone.strategies.adaptive.learner import Learner
from fivezone.strategies.adaptive.lifetimes import Lifetimes
from fivezone.strategies.adaptive.resting import OWN
from fivezone.strategies.model import Model

ROUNDS: Final = 4  # from a near guess it settles in two
SETTLED: Final = 0.01  # in half-spreads, far less than the error of any cost


@mypyc_attr(acyclic=True)
class Choice:
    """A price to rest at, with the rate of fills and the cost of its first unit when no move is predicted."""

    def __init__(self, ticks: int, rate: float, cost: float) -> None:
        self.ticks = ticks  # inside the spread; negative is behind the best price
        self.rate = rate
        self.cost = cost


class Stopping:
    """Costs are in typical half-spreads, with fees. Whatever costs less than a unit's worth is accepted."""

    def __init__(self, learner: Learner, lifetimes: Lifetimes, model: Model) -> None:
        self._learner: Final = learner
        self._lifetimes: Final = lifetimes
        self._model: Final = model
        self._rate = self._cost = 0.0  # of the chances that were last found worth waiting for
        self._next = 0.0  # the worth of one unit more or less in the next change of target

    def expect_change(self, size: float, delay: float, choices: list[Choice]) -> None:
        """The next change is taken to be like this one."""
        if self._lifetimes.chance:
            crossing = 1.0 + self._model.taker_fee() / self._learner.unit
            self._next = min(max(self._for_ever(size, delay, choices, crossing), 0.0), crossing)

    def worth(self, side: int, gap: float, delay: float, choices: list[Choice], guess: float) -> float:
        """`delay` is what a second costs the gap's last unit."""
        worth = self._for_ever(gap, delay, choices, guess)
        lifetimes = self._lifetimes
        if lifetimes.chance and delay > 0.0:
            after = self._next * lifetimes.still_wanted(side, gap)
            worth += lifetimes.chance * (
                _until(lifetimes.seconds, after, self._cost, delay, self._rate) - worth
            )
        return worth

    def _for_ever(self, gap: float, delay: float, choices: list[Choice], guess: float) -> float:
        """Waiting for chances that come at a rate R and cost c comes to c + delay / R.

        Which chances to wait for depends on the answer.
        """
        learner = self._learner
        resting = learner.resting
        fee = self._model.taker_fee() / learner.unit
        in_sizes = gap / (learner.depth or self._model.market.lot)
        own = resting.size(0.5 * gap)
        slower = exp(own * resting.rates.values[OWN])
        dearer = own * resting.costs.values[OWN]
        worth = guess
        rate = spent = 0.0
        for _ in range(ROUNDS):
            rate = spent = 0.0
            level = learner.opportunities.best(worth - fee, in_sizes)
            if level is not None:
                rate = level.rate(in_sizes)
                spent = rate * (level.cost + fee)
            best = choices[0]
            for choice in choices:
                if choice.rate * (worth - dearer - choice.cost) > best.rate * (worth - dearer - best.cost):
                    best = choice
            if level is None or worth > best.cost + dearer:
                rate += slower * best.rate
                spent += slower * best.rate * (best.cost + dearer)
            guess = worth
            worth = (spent + delay) / rate
            if abs(worth - guess) < SETTLED:
                break
        self._rate = rate
        self._cost = spent / rate
        return worth


def _until(seconds: float, after: float, cost: float, delay: float, rate: float) -> float:
    """The worth of a unit whose target stands for `seconds`, and which is then worth `after`.

    In the last of those seconds no chance is worth its cost, and the delay only adds up.
    """
    idle = max(cost - after, 0.0) / delay
    if seconds < idle:
        return after + delay * seconds
    for_ever = cost + delay / rate
    return for_ever + (max(cost, after) - for_ever) * exp(-rate * (seconds - idle))
