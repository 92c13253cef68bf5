"""The problem that the solver solves.

Prices are in units of a typical half-spread U, and gaps y = q − q̄ in units of U / λν. In those units
λν is 1, so one solution serves every risk aversion and every symbol with the same ratios.
"""

from collections.abc import Sequence
from typing import Final

from msgspec import Struct

# Solving again for less than this would change the boundaries by less than the estimates' own error.
TOLERANCE: Final = 0.15


class Factor(Struct, frozen=True):
    """One OU signal with a variance of 1."""

    strength: float  # β√ν / κ
    rate: float  # κ, a day
    fill_slope: float = 0.0


class Passive(Struct, frozen=True):
    """One price at which an order may rest."""

    edge: float  # e
    fill_rate: float  # a day, with the signals at 0


class Spread(Struct, frozen=True):
    """One of the spreads that a step is equally likely to meet."""

    cost: float
    edges: tuple[float | None, ...]  # for each limit price; None where there is no room for it


class Problem(Struct, frozen=True):
    steps: int  # from the open to the close
    span: float  # the same time in days: 1 less the overnight share
    cost: float  # c at the typical spread, as the passives' edges are
    factors: tuple[Factor, ...] = ()
    passives: tuple[Passive, ...] = ()  # the quickest to fill first
    speculates: bool = True  # if not, no order may take the gap away from 0
    spreads: tuple[Spread, ...] = ()  # none: it is always the typical one
    most_resting: float = 0.0  # 0 for no limit
    most_taken: float = 0.0  # in one step; 0 for no limit

    @property
    def step(self) -> float:
        return self.span / self.steps

    def is_near(self, other: "Problem") -> bool:
        return self._shape() == other._shape() and all(
            abs(ours - theirs) <= TOLERANCE * max(abs(ours), floor)
            for (ours, floor), (theirs, _) in zip(self._terms(), other._terms(), strict=True)
        )

    def _shape(self) -> tuple[float, ...]:
        return self.steps, self.span, len(self.factors), len(self.passives), len(self.spreads)

    def _terms(self) -> list[tuple[float, float]]:
        """Each number, with the size below which it hardly matters."""
        terms = [(self.cost, 0.1), (self.most_resting, 0.0), (self.most_taken, 0.0)]
        for factor in self.factors:
            terms += [(factor.strength, 0.1), (factor.rate, 0.0), (factor.fill_slope, 0.5)]
        for passive in self.passives:
            terms += [(passive.edge, 1.0), (passive.fill_rate, 0.0)]
        return terms


def worthwhile(edges: Sequence[float | None]) -> list[tuple[int, float]]:
    """The numbers and edges of the limit prices that earn more than every quicker one."""
    kept: list[tuple[int, float]] = []
    for number, edge in enumerate(edges):
        if edge is not None and (not kept or edge > kept[-1][1]):
            kept.append((number, edge))
    return kept
