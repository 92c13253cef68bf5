"""How far our own trading has pushed a price. docs/maths/reaction.md derives it.

The push is a concave function of our signed volume, summed as it fades. Every unit pays the push as it
stands at that unit, so no round trip gains from it, and no order escapes it by being cut up.
"""

from math import exp, sqrt
from typing import Final

from fivezone.engine.market.activity import Activity
from fivezone.engine.times import SECOND

# An order of Q that is traded at once pushes the price by the sum of these, times σ·√(Q/V).
QUICK_SHARE: Final = 0.42
LASTING_SHARE: Final = 0.26
QUICK_SECONDS: Final = 600.0
LASTING_SECONDS: Final = 21_600.0
LINEAR_SECONDS: Final = 2.0  # of the market's volume; a smaller sum pushes in proportion
HALVINGS: Final = 40


class Impact:
    """The simulated exchange has one, and the engine has another as its estimate. Quantities are signed."""

    def __init__(self, activity: Activity, strength: float) -> None:
        self.activity: Final = activity
        self.strength = strength  # 1 is the usual size, and 0 is none
        self.quick = self.lasting = 0.0
        self._time = 0

    @property
    def scale(self) -> float:
        """σ/√V, which is the same over any length of time; 0 until it is known."""
        activity = self.activity
        rate = activity.volume_rate
        return self.strength * sqrt(activity.variance_rate / rate) if rate else 0.0

    def fade(self, now: int) -> None:
        if self.lasting and now > self._time:
            seconds = (now - self._time) / SECOND
            self.quick *= exp(-seconds / QUICK_SECONDS)
            self.lasting *= exp(-seconds / LASTING_SECONDS)
        self._time = now

    def add(self, quantity: float, now: int) -> None:
        self.fade(now)
        self.quick += quantity
        self.lasting += quantity

    def on_pushed_trade(self, size: float, mid: float, spread: float, now: int) -> None:
        """For prices that have our push in them, which must not be learnt as the market's own variance."""
        if mid and now >= self.activity.step_ends:
            self.fade(now)
            mid -= self.push()
        self.activity.on_trade(size, mid, spread, now)

    def push(self, more: float = 0.0) -> float:
        """In price, once this much more has been traded."""
        return self.push_of(self.quick + more, self.lasting + more)

    def push_of(self, quick: float, lasting: float) -> float:
        linear = LINEAR_SECONDS * self.activity.volume_rate
        if not (linear and self.strength):
            return 0.0
        return self.scale * (
            QUICK_SHARE * quick / sqrt(abs(quick) + linear)
            + LASTING_SHARE * lasting / sqrt(abs(lasting) + linear)
        )

    def mean_push(self, more: float) -> float:
        """The mean push on this much more, if it is traded at once."""
        linear = LINEAR_SECONDS * self.activity.volume_rate
        if abs(more) <= 1e-3 * linear or not linear:
            return self.push(0.5 * more)
        quick = _area(self.quick + more, linear) - _area(self.quick, linear)
        lasting = _area(self.lasting + more, linear) - _area(self.lasting, linear)
        return self.scale * (QUICK_SHARE * quick + LASTING_SHARE * lasting) / more

    def in_ticks(self, more: float, tick: float) -> int:
        """The whole ticks by which this much more moves the price, which a take must allow for."""
        return int(abs(self.push(more) - self.push()) / tick) if more and tick and self.strength else 0

    def most_within(self, wanted: float, furthest: float) -> float:
        """The part of `wanted` that can be traded before the push passes `furthest`."""
        if wanted * (self.push(wanted) - furthest) <= 0.0:
            return wanted
        fits, passes = 0.0, wanted
        for _ in range(HALVINGS):
            middle = 0.5 * (fits + passes)
            if wanted * (self.push(middle) - furthest) <= 0.0:
                fits = middle
            else:
                passes = middle
        return fits

    def on_split(self, ratio: float) -> None:
        self.activity.on_split(ratio)
        self.quick *= ratio
        self.lasting *= ratio

    def save(self) -> list[float]:
        return [self._time / SECOND, self.quick, self.lasting, *self.activity.save()]

    def load(self, saved: list[float]) -> None:
        self._time = int(saved[0] * SECOND)
        self.quick, self.lasting = saved[1:3]
        self.activity.load(saved[3:])


def _area(volume: float, linear: float) -> float:
    """The integral of J/√(|J| + linear), up to a constant."""
    root = sqrt(abs(volume) + linear)
    return root * (2.0 / 3.0 * root * root - 2.0 * linear)
