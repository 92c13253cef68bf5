"""Learns what each signal predicts. Times are seconds of trading, and moves are in typical half-spreads."""

from typing import Any, Final

from librt.vecs import vec
from mypy_extensions import mypyc_attr

from fivezone.strategies.adaptive.regression import Regression

HORIZON: Final = 20.0  # most of a predicted move has come by then, and later ones add only noise
DOUBT: Final = 0.01  # the variance of an unknown gain: few signals are worth more than 0.2
MEMORY: Final = 50_000.0  # two days of a stock
# A gain wanders in an hour by about its own size, so a strong signal that dies or turns is soon followed.
DRIFT: Final = 0.5 / 3600.0
LEAST_DRIFTING: Final = 0.05  # as if it were this large, or one that had reached 0 could never leave it
NOISE_SAMPLES: Final = 3_000.0  # about an hour
LEAST_NOISE: Final = 0.03  # a price that has stood still will still move by a tick


@mypyc_attr(acyclic=True)
class Sample:
    def __init__(self, scores: vec[float], mid: float) -> None:
        self.scores = scores
        self.mid = mid
        self.seconds = self.area = 0.0  # since then, and the move summed over them


class Gains:
    """Regresses the mid's mean move over the horizon on the scores. A mean is less noisy than an end."""

    def __init__(self, assumed: list[float]) -> None:
        self.regression: Final = Regression(assumed, [DOUBT] * len(assumed), MEMORY)
        self.noise = 1.0  # the variance of what they leave unexplained
        self.drift = DRIFT  # a calibration sets it to 0, to measure the mean over all its ticks
        self._samples = 1.0
        self._waiting: list[Sample] = []

    def start_from(self, index: int, gain: float) -> None:
        """A stated gain is a head start, and is doubted by as much as it is unusual."""
        unusual = gain - self.regression.usual[index]
        self.regression.values[index] = gain
        self.regression.loosen(index, unusual * unusual)

    def step(self, scores: vec[float], mid: float, elapsed: float, unit: float) -> None:
        """Call about once a second, with the scores and the mid as they stood until now."""
        regression = self.regression
        for sample in self._waiting:
            sample.seconds += elapsed
            sample.area += (mid - sample.mid) / unit * elapsed
        # Samples whose horizons overlap share their outcome.
        overlap = max(HORIZON / max(elapsed, 1.0), 1.0)
        while self._waiting and self._waiting[0].seconds >= HORIZON:
            sample = self._waiting.pop(0)
            surprise = sample.area / sample.seconds - regression.at(sample.scores)
            self._samples = min(self._samples + 1.0, NOISE_SAMPLES)
            self.noise = max(self.noise + (surprise * surprise - self.noise) / self._samples, LEAST_NOISE)
            weight = 1.0 / (self.noise * overlap)
            regression.learn(sample.scores, weight * surprise, weight)
        self._waiting.append(Sample(scores, mid))

    def on_split(self, ratio: float) -> None:
        for sample in self._waiting:
            sample.mid /= ratio

    def drop_samples(self) -> None:
        """For a night or an outage, whose move no score is asked to predict."""
        self._waiting.clear()

    def fade(self, elapsed: float) -> None:
        regression = self.regression
        regression.fade(elapsed)
        for index in range(regression.count):
            gain = regression.values[index]
            regression.loosen(index, self.drift * elapsed * (gain * gain + LEAST_DRIFTING * LEAST_DRIFTING))

    def error(self, index: int) -> float:
        return self.regression.error_of(index)

    def save(self) -> list[Any]:
        return [self.regression.save(), self.noise, self._samples]

    def load(self, saved: list[Any]) -> None:
        self.regression.load(saved[0])
        self.noise = saved[1]
        self._samples = saved[2]
