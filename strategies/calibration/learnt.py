"""The fit for `adaptive`: what its own estimators have learnt from the ticks."""

from math import expm1

from fivezone.engine.times import SECOND
from fivezone.strategies.adaptive.policy import AdaptivePolicy
from fivezone.strategies.adaptive.resting import OWN, REAL
from fivezone.strategies.calibration.estimate import Estimate
from fivezone.strategies.calibration.fills import FEWEST_FILLS
from fivezone.strategies.calibration.fit import PriceFit, SignalFit, SymbolFit


def take_learnt(fit: SymbolFit, policy: AdaptivePolicy) -> None:
    """Its gains are already drawn towards the usual ones, so they are used as they are."""
    gains = policy.learner.gains
    for index, channel in enumerate(policy.model.channels):
        gain = Estimate(gains.regression.values[index], gains.error(index))
        fit.signals[channel.name] = SignalFit(
            channel.settings, None, channel.is_warm, gain, gain.value, is_learnt=True
        )
    resting = policy.learner.resting
    order = resting.usual[:]
    order[OWN] = resting.size(0.5 * fit.order_size)
    order[REAL] = 0.0
    hazard = resting.rate(order) * resting.mean_pace / resting.pace * fit.fill_horizon / SECOND
    probability = fit.rough_fill_probability = -expm1(-hazard)
    if resting.fills >= FEWEST_FILLS:
        fit.prices[0] = PriceFit(
            resting.fills,
            Estimate(probability, (1.0 - probability) * hazard * resting.rates.error(order)),
            Estimate(1.0 + resting.costs.at(order), resting.costs.error(order)),
        )
