"""How long one must wait for a take at each cost, and how much can then be had."""

from math import exp, inf
from typing import Any, Final

from librt.vecs import append, pop, vec
from mypy_extensions import i64, mypyc_attr

from fivezone.engine.market.depth import place_of
from fivezone.strategies.adaptive.resting import Touch

# In typical half-spreads, less the predicted gain and before the taker fee. None is 1, the commonest cost.
LEVELS: Final = vec[float](
    [-1.5, -1.0, -0.6, -0.3, -0.1, 0.1, 0.25, 0.4, 0.55, 0.7, 0.82, 0.94, 1.08, 1.3, 1.7, 2.4, 4.0]
)
COUNT: Final = len(LEVELS)
MEMORY: Final = 3_000.0  # seconds: spreads change through the day. A chance is first assumed as rare as this
START_SECONDS: Final = 60.0  # what that assumption counts for
SHORTEST_WAIT: Final = 0.5  # chances are counted once a second


def level_of(cost: float) -> i64:
    """The first level that accepts this cost; `COUNT` if none does."""
    return place_of(LEVELS, cost)


class Level:
    """Follows a trader who starts at a random time, and accepts the first chance at this cost or less."""

    def __init__(self, limit: float) -> None:
        self.last_buy = self.last_sell = 0.0
        # Sums over the seconds at which such a trader could have started.
        self.starts = START_SECONDS
        self.waits = START_SECONDS * MEMORY
        self.costs = START_SECONDS * limit
        self.volume = START_SECONDS / MEMORY  # in typical sizes shown
        self.wait = self.cost = self.flow = 0.0
        self.review(0.0, START_SECONDS)

    def add(self, side: int, cost: float, size: float, clock: float) -> None:
        if side > 0:
            spell = clock - self.last_buy
            self.last_buy = clock
        else:
            spell = clock - self.last_sell
            self.last_sell = clock
        self.starts += spell
        self.waits += 0.5 * spell * spell
        self.costs += spell * cost
        self.volume += size

    def fade(self, kept: float) -> None:
        self.starts *= kept
        self.waits *= kept
        self.costs *= kept
        self.volume *= kept

    def review(self, clock: float, seconds: float) -> None:
        """Those who are still waiting count too. `seconds` is the time watched, over both sides."""
        buying, selling = clock - self.last_buy, clock - self.last_sell
        waits = self.waits + 0.5 * (buying * buying + selling * selling)
        self.wait = waits / (self.starts + buying + selling) + SHORTEST_WAIT
        self.flow = max(self.volume / seconds, 1e-12)
        if self.starts > 1e-9:
            self.cost = self.costs / self.starts

    def rate(self, gap: float) -> float:
        """For the middle unit of a gap, in sizes shown. It waits for a chance, then for its turn."""
        return 1.0 / (self.wait + 0.5 * gap / self.flow)


class Opportunities:
    """A chance is a take that would have found its price still there."""

    def __init__(self) -> None:
        self.levels: Final = vec[Level]([Level(limit) for limit in LEVELS])
        self._seconds = START_SECONDS

    def add(self, side: int, cost: float, size: float, clock: float, first: i64, end: i64) -> None:
        for index in range(first, end):
            self.levels[index].add(side, cost, size, clock)

    def review(self, clock: float, elapsed: float) -> None:
        kept = exp(-elapsed / MEMORY)
        self._seconds = (self._seconds + 2.0 * elapsed) * kept
        for level in self.levels:
            level.fade(kept)
            level.review(clock, self._seconds)

    def best(self, worth: float, gap: float) -> Level | None:
        """The level that saves most in a second, for a unit that is worth this much to have traded."""
        best = None
        most = 0.0
        index = min(level_of(worth) + 1, COUNT)
        while index:
            index -= 1
            level = self.levels[index]
            saving = level.rate(gap) * (worth - level.cost)
            if saving > most:
                best = level
                most = saving
            elif best is not None and saving < 0.5 * most:  # they only fall from here
                break
        return best

    def save(self, clock: float) -> list[Any]:
        sums = [
            [
                level.starts,
                level.waits,
                level.costs,
                level.volume,
                clock - level.last_buy,
                clock - level.last_sell,
            ]
            for level in self.levels
        ]
        return [self._seconds, sums]

    def load(self, saved: list[Any], clock: float) -> None:
        self._seconds = saved[0]
        for level, sums in zip(self.levels, saved[1], strict=True):
            level.starts, level.waits, level.costs, level.volume = sums[:4]
            level.last_buy, level.last_sell = clock - sums[4], clock - sums[5]
            level.review(clock, self._seconds)


@mypyc_attr(acyclic=True, free_list_len=1)
class TrialTake:
    def __init__(self, arrives: i64, price: float, cost: float, size: float, level: i64) -> None:
        self.arrives = arrives
        self.price = price
        self.cost = cost
        self.size = size
        self.level = level


class TrialTakes:
    """Each second, tries every take that is cheaper than any before it in that second."""

    def __init__(self, touch: Touch, opportunities: Opportunities) -> None:
        self.tried = self.missed = 0.0
        self._on_their_way = vec[TrialTake]()
        self.tries_below = LEVELS[COUNT - 1]
        self._touch: Final = touch
        self._opportunities: Final = opportunities
        self._lowest: i64 = COUNT  # in this second

    def start_second(self) -> None:
        self._lowest = COUNT
        self._try_below(COUNT)

    def try_take(self, cost: float, size: float, arrives: i64) -> None:
        level = level_of(cost)
        self._try_below(level)
        self._on_their_way = append(
            self._on_their_way, TrialTake(arrives, self._touch.far, cost, size, level)
        )

    def settle(self, now: i64, clock: float) -> None:
        """Call before the touch takes in a new quote."""
        while len(self._on_their_way) and self._on_their_way[0].arrives < now:
            self._settle_first(clock)

    def drop_all(self) -> None:
        self._on_their_way = vec[TrialTake]()

    def _settle_first(self, clock: float) -> None:
        self._on_their_way, take = pop(self._on_their_way, 0)
        self.tried += 1.0
        if self._touch.far > take.price:
            self.missed += 1.0
            self._try_below(self._lowest)
        elif take.level < self._lowest:
            self._opportunities.add(self._touch.side, take.cost, take.size, clock, take.level, self._lowest)
            self._lowest = take.level

    def _try_below(self, level: i64) -> None:
        self.tries_below = LEVELS[level - 1] if level else -inf
