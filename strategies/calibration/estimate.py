"""A figure with its standard error, and the blocks of time that the errors come from."""

from collections.abc import Callable
from math import inf, log, sqrt
from typing import Final, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Times = NDArray[np.int64]

BLOCKS: Final = 40
# Student's t at 97.5% for 39 degrees of freedom, since the errors are themselves estimates.
CRITICAL: Final = 2.02


class Estimate(NamedTuple):
    value: float
    error: float

    @property
    def score(self) -> float:
        return abs(self.value) / self.error if self.error else inf if self.value else 0.0

    @property
    def shrunk(self) -> float:
        """Zero unless the 95% interval leaves zero out, and nearer the estimate the surer it is.

        A signal that is overrated loses more than one that is underrated gives up.
        """
        return self.value * (1.0 - (CRITICAL / self.score) ** 2) if self.score > CRITICAL else 0.0

    @property
    def interval(self) -> tuple[float, float]:
        return self.value - CRITICAL * self.error, self.value + CRITICAL * self.error

    def times(self, factor: float) -> "Estimate":
        return Estimate(self.value * factor, self.error * abs(factor))


def block_sums(rows: Array) -> Array:
    """Sums over long stretches of time, which are nearly independent however much the rows overlap."""
    return np.array([block.sum(axis=0) for block in np.array_split(rows, min(BLOCKS, len(rows)))])


def jackknife(rows: Array, statistic: Callable[[Array], float]) -> Estimate:
    """`statistic` takes the sums of the columns. Its error comes from leaving out each block in turn."""
    sums = block_sums(rows)
    total = sums.sum(axis=0)
    partial = np.array([statistic(total - block) for block in sums])
    return Estimate(float(statistic(total)), float(partial.std()) * sqrt(len(sums) - 1))


def sandwich(slopes: Array, moments: Array) -> Array:
    """The standard errors of parameters that set the sum of `moments` to 0, given its derivative."""
    sums = block_sums(moments)
    influence = sums @ np.linalg.pinv(slopes, rcond=1e-10).T
    spare = max(len(sums) - 1, 1)
    return np.asarray(np.sqrt((influence**2).sum(axis=0) * len(sums) / spare))


def select(fit: Callable[[list[int]], list[Estimate]], candidates: list[int]) -> dict[int, Estimate]:
    """Drops the weakest and fits again until all are significant, so that of two twins one is kept."""
    kept = candidates.copy()
    # The more that are tried, the likelier it is that one looks good by luck.
    bar = sqrt(CRITICAL**2 + 2.0 * log(len(kept) or 1))
    while kept:
        estimates = fit(kept)
        weakest = min(range(len(kept)), key=lambda index: estimates[index].score)
        if estimates[weakest].score > bar:
            return dict(zip(kept, estimates, strict=True))
        del kept[weakest]
    return {}
