"""Checks the signals whose worth the user has stated against what the price then did."""

from math import exp
from typing import Final

from fivezone.strategies.model import Model

MEMORY: Final = 1_200.0  # seconds: money is staked on them, so it must learn quickly
DOUBT: Final = 0.5  # how far from 1 the share that comes true may be, as a variance
FULL_AT: Final = 0.7  # fitted gains always fall somewhat short on new data
FAILING: Final = 0.65  # beyond what chance explains
WARN_AGAIN_SECONDS: Final = 3600.0  # also after a start, when only an assumption can have failed
LARGEST_MOVE: Final = 100.0  # in typical half-spreads: one piece of news must not decide


class Trust:
    """It scales what is staked beyond the target. The timing of orders uses the learnt gains."""

    def __init__(self, model: Model) -> None:
        self.value = 1.0  # from 0 to 1. It stays near 1 until there is evidence
        self.stated = [
            channel for channel in model.channels if channel.settings.gain or channel.settings.beta
        ]
        self._market = model.market
        self._came = self._predicted = self._noise = 0.0
        self._new_came = self._new_predicted = 0.0
        self._mid = self._prediction = self._warned_at = 0.0

    def stated_gain(self) -> float:
        """The move in price that the signals predict, by the gains that the user stated."""
        gain = 0.0
        for channel in self.stated:
            gain += channel.weight * channel.score
        return gain

    def step(self, mid: float, unit: float) -> None:
        """What a prediction has lost since the last step should have come as a move."""
        prediction = self.stated_gain() / unit
        if self._mid:
            move = min(max((mid - self._mid) / unit, -LARGEST_MOVE), LARGEST_MOVE)
            self._new_came += self._prediction * move
            self._new_predicted += self._prediction * (self._prediction - prediction)
        self._mid = mid
        self._prediction = prediction

    def skip_move(self) -> None:
        self._mid = 0.0

    def review(self, clock: float, elapsed: float) -> None:
        # The noise is that of whole stretches, over which the bounce between ticks cancels.
        kept = exp(-elapsed / MEMORY)
        error = self._new_came - self._new_predicted
        self._came = kept * self._came + self._new_came
        self._predicted = kept * self._predicted + self._new_predicted
        self._noise = kept * kept * self._noise + error * error
        self._new_came = self._new_predicted = 0.0
        weight = DOUBT * self._predicted * self._predicted
        if self._predicted > 0.0 and weight > 0.0:
            shortfall = (1.0 - self._came / self._predicted) * weight / (weight + self._noise)
            self.value = min(max((1.0 - shortfall) / FULL_AT, 0.0), 1.0)
        if self.value < FAILING and clock >= self._warned_at + WARN_AGAIN_SECONDS:
            self._warned_at = clock
            for channel in self.stated:
                message = (
                    f"the price has stopped doing what signal {channel.name} predicts, so it counts for less"
                )
                self._market.notify("info", "signal_failing", message)

    def save(self) -> list[float]:
        return [self.value, self._came, self._predicted, self._noise]

    def load(self, saved: list[float]) -> None:
        self.value, self._came, self._predicted, self._noise = saved
