"""Keeps the legs of a roll or a pair in step. They are measured by the share of each that has filled."""

from fractions import Fraction
from typing import Final

from fivezone.engine.fixed import fixed_text, float_to_fixed
from fivezone.engine.orders.parent_store import ParentStore
from fivezone.engine.parents import ParentOrder

USUAL_DRIFT: Final = Fraction(1, 10)  # of the order, where no leg states one
MOST_LEGS: Final = 20


class Link:
    """One leg's view of the others. A leg that is alone, or whose partners are unknown, sends nothing."""

    def __init__(self, order: ParentOrder, store: ParentStore) -> None:
        found = [store.find(leg) for leg in order.legs]
        self._order = order
        self._others = [leg for leg in found if leg is not None]
        self._is_whole = 0 < len(found) == len(self._others)
        legs = [order, *self._others]
        stated = [
            Fraction(float_to_fixed(leg.terms.max_drift), leg.quantity) for leg in legs if leg.terms.max_drift
        ]
        self._is_stated = bool(stated)
        self._drift = min(stated, default=USUAL_DRIFT)

    def reach(self, lot: int) -> int:
        """How much of this leg may have filled."""
        if not self._is_whole:
            return 0
        slowest = min([Fraction(leg.filled, leg.quantity) for leg in self._others])
        return int(slowest * self._order.quantity + self._width(lot))

    def why_over(self, lot: int) -> str:
        """Why this leg must end; empty if it need not. `lot` is 0 while it is not known."""
        if self._width(lot) < lot:
            return f"max_drift allows it less than one lot of {fixed_text(lot)}; give a larger one"
        for leg in self._others:
            # One that has only a crumb left lets the others finish.
            is_nearly_done = leg.remaining <= self._drift * leg.quantity and not leg.is_withdrawn
            if leg.ending != "working" and leg.remaining and not is_nearly_done:
                return f"its linked leg {leg.id!r} has ended"
        return ""

    def _width(self, lot: int) -> Fraction:
        width = self._drift * self._order.quantity
        return width if self._is_stated else max(width, Fraction(lot))
