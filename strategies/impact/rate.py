"""Section 2 and appendix B: how fast to trade when a rate u costs K|u|^p a day.

Both functions take floats or arrays of h alike. The integral is worked in logarithms, because the rate
itself overflows for a small K or a p near 1.
"""

from math import exp, expm1, log, log1p
from typing import Final, TypeVar

import numpy as np

from fivezone.strategies.arrays import Array

Real = TypeVar("Real", float, Array)

_LARGEST_LOG: Final = 700.0


def impact_trade(
    holding_cost: Real, taker_cost: float, stiffness: float, impact: float, exponent: float, dt: float
) -> Real:
    """The signed quantity to trade over `dt` days, starting from a marginal holding cost of h.

    The rate is ((|h| − c) / pK)^(1 / (p − 1)), and each unit traded takes `stiffness` off |h|. That is
    integrated exactly, so no step passes |h| = c. With K = 0 it goes straight there.
    """
    if isinstance(holding_cost, np.ndarray):
        excesses = np.maximum(np.abs(holding_cost) - taker_cost, 0.0)
        if impact > 0.0:
            excesses *= _shares(excesses, stiffness * dt, impact, exponent) if dt > 0.0 else 0.0
        return np.asarray(-np.sign(holding_cost) * excesses / stiffness)
    excess = abs(holding_cost) - taker_cost
    if excess <= 0.0:
        return 0.0
    if impact > 0.0:
        excess *= _share(excess, stiffness * dt, impact, exponent) if dt > 0.0 else 0.0
    return excess / stiffness if holding_cost < 0.0 else -excess / stiffness


def paced_trade(
    holding_cost: Real,
    taker_cost: float,
    stiffness: float,
    impact: float,
    exponent: float,
    dt: float,
    risk: float,
) -> Real:
    """`impact_trade`, but no faster than appendix C's path: (p − 1)K|u|^p = ½λν(y² − b²). `risk` is λν.

    y is the distance from the middle of the band, and b its half-width. The paper's rate hurries as if
    the gap would otherwise stay until tomorrow's close, when it is about to be closed.
    """
    trade = impact_trade(holding_cost, taker_cost, stiffness, impact, exponent, dt)
    if impact <= 0.0:
        return trade
    spare_risk = 0.5 * risk * (holding_cost * holding_cost - taker_cost * taker_cost) / stiffness**2
    root = 1.0 / exponent
    scale = min(dt / impact**root / (exponent - 1.0) ** root, exp(_LARGEST_LOG))
    if isinstance(trade, np.ndarray):
        with np.errstate(over="ignore"):
            limits = np.maximum(spare_risk, 0.0) ** root * scale
        return np.asarray(np.clip(trade, -limits, limits))
    limit: float = max(spare_risk, 0.0) ** root * scale
    return min(max(trade, -limit), limit)


def _share(excess: float, step: float, impact: float, exponent: float) -> float:
    """How much of x = |h| − c goes in a step: 1 − (1 + (n − 1)z)^(−1 / (n − 1)), with n = 1 / (p − 1).

    z is the share that would go if the first rate held throughout.
    """
    bend = (2.0 - exponent) / (exponent - 1.0)  # n − 1
    log_z = log(step) + bend * log(excess) - (bend + 1.0) * (log(exponent) + log(impact))
    if bend > 0.0:
        log_term = log_z + log(bend)
        return -expm1(-(max(log_term, 0.0) + log1p(exp(-abs(log_term)))) / bend)
    z = exp(min(log_z, _LARGEST_LOG))
    if bend == 0.0:
        return -expm1(-z)
    # For p > 2 the boundary is reached in a finite time.
    return 1.0 if bend * z <= -1.0 else -expm1(-log1p(bend * z) / bend)


def _shares(excesses: Array, step: float, impact: float, exponent: float) -> Array:
    """`_share` for arrays. It is apart because numpy would slow every tick of the live policy."""
    bend = (2.0 - exponent) / (exponent - 1.0)
    logs = np.log(np.where(excesses > 0.0, excesses, 1.0))
    log_z = log(step) + bend * logs - (bend + 1.0) * (log(exponent) + log(impact))
    if bend > 0.0:
        return np.asarray(-np.expm1(-np.logaddexp(0.0, log_z + log(bend)) / bend))
    z = np.exp(np.minimum(log_z, _LARGEST_LOG))
    if bend == 0.0:
        return np.asarray(-np.expm1(-z))
    with np.errstate(divide="ignore"):
        return np.asarray(-np.expm1(-np.log1p(np.maximum(bend * z, -1.0)) / bend))
