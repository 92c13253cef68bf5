"""The path of a large order that best weighs its impact against the risk of waiting."""

from math import expm1, inf, pow
from typing import Final

from librt.vecs import vec
from mypy_extensions import mypyc_attr

from fivezone.engine.market.impact import LASTING_SECONDS, QUICK_SECONDS, Impact

SHORTEST_SECONDS: Final = 5.0  # next to no push fades in this time, so it is as good as at once
LONGER_BY: Final = 1.4  # between the times tried: the cost is flat near its least
# What is left falls as this power of the time left. Once the time is used up, only a flatter path is slower.
POWERS: Final = [2.0, 1.6, 1.3, 1.0]
STEPS: Final = 12  # along a path, which is smooth


def _shares(power: float) -> vec[float]:
    """Of the order, in each step."""
    left = [pow(1.0 - index / STEPS, power) for index in range(STEPS + 1)]
    return vec[float]([left[index] - left[index + 1] for index in range(STEPS)])


_SHARES: Final = {power: _shares(power) for power in POWERS}


@mypyc_attr(acyclic=True, free_list_len=1)
class Plan:
    def __init__(self, seconds: float, power: float, impact: float) -> None:
        self.seconds = seconds
        self.power = power
        self.impact = impact  # the mean push against each unit, in price

    @property
    def exposure(self) -> float:
        """∫(share left)² dt. Times the variance rate, it is the variance of the cost of a unit."""
        return self.seconds / (2.0 * self.power + 1.0)


def best_plan(impact: Impact, quantity: float, longest: float, risk_rate: float) -> Plan:
    """`risk_rate` is what a second's delay costs a unit, for each unit that is left."""
    best = plan_of(impact, quantity, min(SHORTEST_SECONDS, longest), POWERS[0])
    least = inf
    seconds = best.seconds
    flatness = 0
    while flatness < len(POWERS):
        plan = plan_of(impact, quantity, seconds, POWERS[flatness])
        cost = plan.impact + 0.5 * risk_rate * abs(quantity) * plan.exposure
        if cost >= least:
            break
        best, least = plan, cost
        flatness += seconds >= longest
        seconds = min(LONGER_BY * seconds, longest)
    return best


def plan_of(impact: Impact, quantity: float, seconds: float, power: float) -> Plan:
    """Costs one path, from the push as it stands. `quantity` is negative to sell."""
    step = seconds / STEPS
    quick = _Sum(impact.quick, step / QUICK_SECONDS)
    lasting = _Sum(impact.lasting, step / LASTING_SECONDS)
    paid = 0.0
    for share in _SHARES[power] if power in _SHARES else _shares(power):
        paid += share * impact.push_of(quick.flow(share * quantity), lasting.flow(share * quantity))
    return Plan(seconds, power, paid if quantity > 0.0 else -paid)


@mypyc_attr(acyclic=True)
class _Sum:
    """A fading sum of volume, in steps of a given share of its time scale."""

    def __init__(self, volume: float, step: float) -> None:
        self._volume = volume
        self._step = step
        self._mean_kept = -expm1(-step) / step

    def flow(self, quantity: float) -> float:
        """Takes in a steady flow for one step, and returns the sum's mean over it."""
        kept = self._mean_kept
        mean = self._volume * kept + quantity * (1.0 - kept) / self._step
        self._volume = self._volume * (1.0 - kept * self._step) + quantity * kept
        return mean
