"""The problem that the solver solves.

Prices are in units of a typical half-spread U, and gaps y = q − q̄ in units of U / λν. In those units
λν is 1, so one solution serves every risk aversion and every symbol with the same ratios.
"""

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


class Problem(Struct, frozen=True):
    steps: int  # from the open to the close
    span: float  # the same time in days: 1 less the overnight share
    cost: float  # c
    factors: tuple[Factor, ...] = ()
    passives: tuple[Passive, ...] = ()  # the quickest to fill first
    speculates: bool = True  # if not, no order may take the gap away from 0

    @property
    def step(self) -> float:
        return self.span / self.steps

    def is_near(self, other: "Problem") -> bool:
        shape = (self.steps, self.span, len(self.factors), len(self.passives))
        if shape != (other.steps, other.span, len(other.factors), len(other.passives)):
            return False
        return all(
            abs(ours - theirs) <= TOLERANCE * max(abs(ours), floor)
            for (ours, floor), (theirs, _) in zip(self._terms(), other._terms(), strict=True)
        )

    def _terms(self) -> list[tuple[float, float]]:
        """Each number, with the size below which it hardly matters."""
        terms = [(self.cost, 0.1)]
        for factor in self.factors:
            terms += [(factor.strength, 0.1), (factor.rate, 0.0), (factor.fill_slope, 0.5)]
        for passive in self.passives:
            terms += [(passive.edge, 1.0), (passive.fill_rate, 0.0)]
        return terms
