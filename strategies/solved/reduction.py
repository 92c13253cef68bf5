"""Any number of signals as at most two factors: a slow one and a fast one."""

from collections.abc import Sequence
from math import hypot, log
from typing import Final

from fivezone.strategies.solved.problem import Factor

# Signals whose time scales are within this ratio share a factor.
SAME_PACE: Final = 3.0

Loadings = list[tuple[int, float]]  # a factor's score is Σ weight × the score of signal `index`


def reduce_signals(signals: Sequence[Factor]) -> list[tuple[Factor, Loadings]]:
    """The slow factor comes first. Signals are taken to be independent.

    A factor keeps its signals' total gain exactly. What is lost is the difference between their time
    scales, and any effect on fills that does not line up with that gain.
    """
    useful = sorted(
        (i for i, s in enumerate(signals) if s.strength or s.fill_slope), key=lambda i: signals[i].rate
    )
    if not useful:
        return []
    if signals[useful[-1]].rate <= SAME_PACE * signals[useful[0]].rate:
        return [merge_signals(signals, useful)]
    cut = min(
        range(1, len(useful)), key=lambda n: _spread(signals, useful[:n]) + _spread(signals, useful[n:])
    )
    return [merge_signals(signals, useful[:cut]), merge_signals(signals, useful[cut:])]


def merge_signals(signals: Sequence[Factor], members: Sequence[int]) -> tuple[Factor, Loadings]:
    strength = hypot(*(signals[i].strength for i in members))
    sizes = [signals[i].strength if strength else signals[i].fill_slope for i in members]
    loadings = [(i, size / hypot(*sizes)) for i, size in zip(members, sizes, strict=True)]
    rate = sum(weight**2 * signals[i].rate for i, weight in loadings)
    fill_slope = sum(weight * signals[i].fill_slope for i, weight in loadings)
    return Factor(strength, rate, fill_slope), loadings


def _spread(signals: Sequence[Factor], members: Sequence[int]) -> float:
    """How far the members' time scales lie from their centre, weighted by how much each matters."""
    weights = [signals[i].strength ** 2 + (0.1 * signals[i].fill_slope) ** 2 + 1e-300 for i in members]
    paces = [log(signals[i].rate) for i in members]
    centre = sum(weight * pace for weight, pace in zip(weights, paces, strict=True)) / sum(weights)
    return sum(weight * (pace - centre) ** 2 for weight, pace in zip(weights, paces, strict=True))
