"""The one estimator behind all that is learnt: a Kalman filter for coefficients that drift.

It is written out, since a call into numpy costs more than these few sums, and its rounding differs between
machines, which could change an order.
"""

from math import exp, sqrt
from typing import Any

from librt.vecs import vec


class Regression:
    """Each coefficient has a usual value and a variance about it, to which it returns over `memory`."""

    def __init__(self, usual: list[float], variances: list[float], memory: float) -> None:
        self.count = count = len(usual)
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

    def error_of(self, index: int) -> float:
        """The standard error of one coefficient."""
        return sqrt(max(self._covariance[index * (self.count + 1)], 0.0))

    def known_share(self, index: int) -> float:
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

    def loosen(self, index: int, variance: float) -> None:
        self._covariance[index * (self.count + 1)] += variance

    def expect(self, usual: list[float]) -> None:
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
        count = self.count
        covariance = self._covariance
        variance = 0.0
        for row in range(count):
            total = 0.0
            for column in range(count):
                total += covariance[row * count + column] * causes[column]
            self._lean[row] = total
            variance += total * causes[row]
        return variance


class Borrower:
    """Lets one symbol's regression expect what the others have found, so a thin or new one starts there."""

    def __init__(self, regression: Regression, pool: list[float]) -> None:
        """`pool` is shared: each coefficient's sum of weights, its sum of weighted findings, and a count."""
        self._regression = regression
        self._assumed = vec[float](list(regression.usual))
        self._own = vec[float]([0.0] * (2 * regression.count))
        self._pool = pool
        pool += [*self._own, 0.0][len(pool) :]
        pool[-1] += 1.0

    def exchange(self) -> None:
        regression = self._regression
        count = regression.count
        if self._pool[-1] < 2.0:  # it is alone
            return
        own = self._own
        others = vec[float]([self._pool[index] - own[index] for index in range(2 * count)])
        # The assumption counts as much as one symbol that is known well.
        regression.expect([self._assumed[i] + others[count + i] / (1.0 + others[i]) for i in range(count)])
        for index in range(count):
            own[index] = regression.known_share(index)
            own[count + index] = own[index] * (regression.values[index] - self._assumed[index])
        for index in range(2 * count):
            self._pool[index] = others[index] + own[index]
