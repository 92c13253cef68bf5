"""The price step, which many venues make coarser as the price rises."""

from bisect import bisect_right
from math import gcd
from typing import Final

# Venues change their step at round prices such as 0.25, 1, 20 and 3,000.
_EDGES: Final = [0] + [lead * 10**power for power in range(24) for lead in (10, 20, 25, 30, 50)]
_IS_EDGE: Final = frozenset(_EDGES)
# Every venue's step divides a power of ten. So 19.99, seen alone in its band, shows a step of 0.01.
_POWER_OF_TEN: Final = 10**18


class PriceSteps:
    """Stated bands, or else for each band between round prices the largest step that divides all seen there.

    That is a multiple of the true step, so orders on it are valid.
    """

    def __init__(self) -> None:
        self.is_inferred = True
        self._edges = _EDGES
        self._steps = [0] * len(_EDGES)
        # The band that the market is in, so that most quotes need no search.
        self._low = self._high = self._step = 0

    def state(self, bands: list[tuple[int, int]]) -> None:
        """Each band is its lowest price and its step."""
        self.is_inferred = False
        self._edges = [0] + [low for low, _ in bands[1:]]
        self._steps = [step for _, step in bands]
        self._low = self._high = self._step = 0

    def learn(self, bid: int, ask: int) -> bool:
        """Returns whether the step at the market may have changed."""
        step = self._step
        if self._low <= bid and ask < self._high and not (self.is_inferred and (bid % step or ask % step)):
            return False
        if self.is_inferred:
            # An ask on an edge would show a step as large as itself, so it counts for the bid's band.
            self.note(bid if ask in _IS_EDGE else ask, ask)
            self.note(bid)
        band = bisect_right(self._edges, bid) - 1
        self._low = self._edges[band]
        self._step = self._steps[band]
        self._high = self._edges[band + 1] if band + 1 < len(self._edges) else 2 * ask
        return self._step != step

    def note(self, price: int, step: int = 0) -> None:
        band = bisect_right(self._edges, price) - 1
        self._steps[band] = gcd(self._steps[band] or _POWER_OF_TEN, step or price or 1)

    def at(self, price: int) -> int:
        """A band that has not been quoted yet has the market's present step."""
        if self._low <= price < self._high:
            return self._step
        return self._steps[max(bisect_right(self._edges, price) - 1, 0)] or self._step
