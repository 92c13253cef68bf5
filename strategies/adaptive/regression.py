"""The one estimator behind all that is learnt: a Kalman filter for coefficients that drift.

It is written out, since a call into numpy costs more than these few sums, and its rounding differs between
machines, which could change an order.
"""

from math import exp, sqrt
from typing import Any

from librt.vecs import vec
from mypy_extensions import i64


class Regression:
    """Each coefficient has a usual value and a variance about it, to which it returns over `memory`."""

    def __init__(self, usual: list[float], variances: list[float], memory: float) -> None:
        count = len(usual)
        self.count: i64 = count  # a machine integer, so that the loops over it need no checks
        self.values = vec[float](usual)
        self.usual = vec[float](usual)
        self._variances = vec[float](variances)
        self._memory = memory
        self._covariance = vec[float]([0.0] * (count * count))  # row by row
        self._lean = vec[float]([0.0] * count)
        for index in range(count):
            self.loosen(index, variances[index])

    def at(self, causes: vec[float]) -> float:
        total = 0.0
        values = self.values
        for index in range(self.count):
            total += values[index] * causes[index]
        return total

    def error(self, causes: vec[float]) -> float:
        """The standard error of `at`."""
        return sqrt(max(self._project(causes), 0.0))

    def error_of(self, index: i64) -> float:
        """The standard error of one coefficient."""
        return sqrt(max(self._covariance[index * (self.count + 1)], 0.0))

    def known_share(self, index: i64) -> float:
        """How much of the doubt about a coefficient the data have removed."""
        return max(1.0 - self._covariance[index * (self.count + 1)] / self._variances[index], 0.0)

    def learn(self, causes: vec[float], slope: float, weight: float) -> None:
        """Takes in one observation, by the slope and the curvature of its log-likelihood in `at`.

        For a plain regression `weight` is 1 over the noise's variance, and `slope` that times the error.
        """
        count = self.count
        covariance = self._covariance
        lean = self._lean
        share = 1.0 / (1.0 + weight * self._project(causes))
        for row in range(count):
            self.values[row] += lean[row] * slope * share
            factor = lean[row] * weight * share
            for column in range(row + 1):
                entry = covariance[row * count + column] - factor * lean[column]
                covariance[row * count + column] = covariance[column * count + row] = entry

    def fade(self, seconds: float) -> None:
        kept = exp(-seconds / self._memory)
        covariance = self._covariance
        for index in range(len(covariance)):
            covariance[index] *= kept * kept
        for index in range(self.count):
            self.values[index] = self.usual[index] + kept * (self.values[index] - self.usual[index])
            self.loosen(index, (1.0 - kept * kept) * self._variances[index])

    def loosen(self, index: i64, variance: float) -> None:
        self._covariance[index * (self.count + 1)] += variance

    def expect(self, usual: vec[float]) -> None:
        """Changes the usual values, as if these had been assumed from the start."""
        moves = vec[float]([(usual[i] - self.usual[i]) / self._variances[i] for i in range(self.count)])
        self._project(moves)
        for index in range(self.count):
            self.values[index] += self._lean[index]
            self.usual[index] = usual[index]

    def save(self) -> list[Any]:
        return [list(self.values), list(self.usual), list(self._covariance)]

    def load(self, saved: list[Any]) -> None:
        self.values, self.usual, self._covariance = [vec[float]([float(x) for x in part]) for part in saved]

    def _project(self, causes: vec[float]) -> float:
        """Sets `_lean` to the covariance times `causes`, and returns the variance along them."""
        covariance = self._covariance
        variance = 0.0
        at: i64 = 0
        for row in range(self.count):
            total = 0.0
            for cause in causes:
                total += covariance[at] * cause
                at += 1
            self._lean[row] = total
            variance += total * causes[row]
        return variance


class Pool:
    """What all symbols' regressions of one kind have found."""

    def __init__(self, count: int) -> None:
        self.members = 0
        self.weights = vec[float]([0.0] * count)  # by coefficient
        self.findings = vec[float]([0.0] * count)  # each times its weight


class Borrower:
    """Lets one symbol's regression expect what the others have found, so a thin or new one starts there."""

    def __init__(self, regression: Regression, pool: Pool) -> None:
        self._regression = regression
        self._assumed = vec[float](list(regression.usual))
        self._expected = vec[float](list(regression.usual))
        self._own = Pool(regression.count)  # its part of the pool
        self._pool = pool
        pool.members += 1

    def exchange(self) -> None:
        regression = self._regression
        pool = self._pool
        own = self._own
        if pool.members < 2:
            return
        for index in range(regression.count):
            pool.weights[index] -= own.weights[index]
            pool.findings[index] -= own.findings[index]
            # The assumption counts as much as one symbol that is known well.
            self._expected[index] = self._assumed[index] + pool.findings[index] / (1.0 + pool.weights[index])
        regression.expect(self._expected)
        for index in range(regression.count):
            own.weights[index] = regression.known_share(index)
            own.findings[index] = own.weights[index] * (regression.values[index] - self._assumed[index])
            pool.weights[index] += own.weights[index]
            pool.findings[index] += own.findings[index]
