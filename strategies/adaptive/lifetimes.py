"""How long targets have stood, and which way the next has gone. A gap costs only while its target stands."""

from typing import Any, Final

from fivezone.engine.strategy import Market

KEPT: Final = 12  # enough to show a rhythm, and few enough to follow a new one


class Lifetimes:
    """It serves a risk aversion alone: an order, a deadline or an urgency asks for the whole change."""

    def __init__(self, market: Market) -> None:
        self.chance = 0.0  # that this target will be replaced as those before it were
        self.seconds = 0.0  # until then
        self._market: Final = market
        self._past: list[tuple[float, float]] = []  # each one's life, and the next change along its own
        self._alike: list[float] = []  # the next changes of those that outlived this one's age
        self._target = self._side = self._began = 0.0
        self._is_known = False

    def follow(self, clock: float) -> None:
        market = self._market
        target = market.target - market.extra_target
        change = target - self._target
        if market.has_order or not self._is_known:
            self._side = 0.0
        elif abs(change) >= market.lot:
            if self._side:
                self._past = [*self._past[1 - KEPT :], (clock - self._began, change * self._side)]
            self._side = 1.0 if change > 0.0 else -1.0
            self._began = clock
        self._is_known = True
        self._target = target

    def review(self, clock: float, applies: bool) -> None:
        if not (applies and self._side):
            self.chance = self.seconds = 0.0
            return
        age = clock - self._began
        alike = [each for each in self._past if each[0] > age]
        # One more is taken to stand for ever, so a target that has outlived the others is finished.
        self.chance = len(alike) / (len(alike) + 1.0)
        # The median, since one of them may have stood over a weekend.
        self.seconds = sorted(alike)[len(alike) // 2][0] - age if alike else 0.0
        self._alike = [change * self._side for _, change in alike]

    def still_wanted(self, side: int, gap: float) -> float:
        """1 if the next target will want the last unit of this gap too, and −1 if it will want it undone."""
        total = 0.0
        for change in self._alike:
            total += 1.0 if gap + side * change > 0.0 else -1.0
        return total / len(self._alike)

    def on_split(self, ratio: float) -> None:
        self._past = [(life, change * ratio) for life, change in self._past]
        self._is_known = False

    def save(self) -> list[Any]:
        return [list(each) for each in self._past]

    def load(self, saved: list[Any]) -> None:
        self._past = [(float(life), float(change)) for life, change in saved]
