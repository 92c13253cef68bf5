"""The filter for one Ornstein-Uhlenbeck signal."""

from math import exp

from mypy_extensions import i64


class OuFilter:
    """Estimates ε, where dε = −κ ε dt + √(2κ) dZ, from readings ε + noise at any times.

    Between readings the mean decays by exp(−κ Δt) exactly. A reading is a Kalman update, which
    without noise simply takes the reading's value.
    """

    def __init__(self, time_scale: int, noise: float = 0.0) -> None:
        self.rate = 1.0 / time_scale
        self.noise = noise
        self.time: i64 = 0
        self.mean = 0.0
        self.variance = 1.0
        self._elapsed: i64 = 0
        self._decay = 1.0

    def at(self, time: i64) -> float:
        if time <= self.time or not self.mean:
            return self.mean
        if time - self.time != self._elapsed:  # many ticks share a time
            self._elapsed = time - self.time
            self._decay = exp(float(-self._elapsed) * self.rate)
        return self.mean * self._decay

    def update(self, reading: float, time: i64) -> None:
        if self.noise:
            self._weigh(reading, exp(min(float(self.time - time), 0.0) * self.rate))
        else:
            self.mean = reading
        self.time = time

    def _weigh(self, reading: float, decay: float) -> None:
        mean = self.mean * decay
        variance = 1.0 - (1.0 - self.variance) * decay * decay
        weight = variance / (variance + self.noise)
        self.mean = mean + weight * (reading - mean)
        self.variance = (1.0 - weight) * variance
