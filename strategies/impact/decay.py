"""Intraday alphas that fade, and the integrals of them that appendices A and C to E share.

The integrals keep their accuracy where the paper's expressions divide zero by zero.
"""

from math import exp, expm1
from typing import NamedTuple


class Alpha(NamedTuple):
    """An Ornstein-Uhlenbeck part of the price's drift, in price a day."""

    drift: float  # x, now
    decay: float  # κ
    deviation: float = 0.0  # the long-run standard deviation of x: β√ν


def faded(rate: float, span: float) -> float:
    """∫ exp(−rate·r) dr over the span."""
    return -expm1(-rate * span) / rate if rate * span > 1e-17 else span


def blended(first: float, second: float, span: float) -> float:
    """(exp(−first·span) − exp(−second·span)) / (second − first), or its limit for equal rates."""
    return exp(-min(first, second) * span) * faded(abs(first - second), span)
