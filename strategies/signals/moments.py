"""A signal's mean and variance over time."""

from typing import Final

FEWEST_FOLDS: Final = 20


class Moments:
    """Weighted by time and not by readings, so that bursts of ticks do not rule them.

    They are even at first, and then forget over `memory`. Adding is cheap: it goes into sums about
    the present mean, which are folded in now and then.
    """

    def __init__(self, memory: int, fold_every: int, warm_up: int) -> None:
        self.mean = 0.0
        self.variance = 0.0
        self._memory = memory
        self._fold_every = float(fold_every)
        self._warm_up = warm_up
        self._folds = 0
        self._seen = 0
        self._span = 0.0
        self._sum = 0.0
        self._squares = 0.0

    @property
    def is_warm(self) -> bool:
        return self._folds >= FEWEST_FOLDS and self._seen >= self._warm_up

    def add_level(self, value: float, duration: float) -> bool:
        """A value that held. Returns whether the mean and variance have changed."""
        if not self._span and not self._seen:
            self.mean = value
        distance = value - self.mean
        area = distance * duration
        self._sum += area
        self._squares += distance * area
        self._span += duration
        return self._span > self._fold_every and self._fold()

    def add_fading(self, value: float, duration: float, window: float, kept: float) -> bool:
        """A value that faded to `kept` times itself, at a rate of 1 / `window`."""
        area = value * window * (1.0 - kept)
        squares = 0.5 * area * value * (1.0 + kept)
        level = self.mean * duration
        self._sum += area - level
        self._squares += squares + self.mean * (level - 2.0 * area)
        self._span += duration
        return self._span > self._fold_every and self._fold()

    def multiply(self, factor: float) -> None:
        self.mean = self.mean * factor
        self.variance = self.variance * factor * factor
        self._sum = self._sum * factor
        self._squares = self._squares * factor * factor

    def save(self) -> list[float]:
        return [self.mean, self.variance, self._folds, self._seen]

    def load(self, saved: list[float]) -> None:
        self.mean = saved[0]
        self.variance = saved[1]
        self._folds = int(saved[2])
        self._seen = int(saved[3])

    def _fold(self) -> bool:
        self._folds += 1
        self._seen = min(self._seen + int(self._span), max(self._memory, self._warm_up))
        total = float(min(self._seen, self._memory))
        shift = self._sum / total
        self.mean += shift
        self.variance = (1.0 - self._span / total) * self.variance + self._squares / total - shift * shift
        self._span = 0.0
        self._sum = 0.0
        self._squares = 0.0
        return True
