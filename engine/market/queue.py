"""A resting order's place in the queue at its price."""

from math import exp
from typing import Final

from mypy_extensions import i64, mypyc_attr

from fivezone.engine.times import MILLISECOND, SECOND

# The queue at a level whose size has not been shown: longer than any trade, and still a JSON number.
UNSEEN: Final = 1e300
# Feeds often show a smaller queue just before the trade that shrank it. It must not count twice.
LATE_TRADE_WINDOW: Final = 100  # milliseconds
# Most cancels are of orders that have only just joined, and those are behind us.
FRESH_FOR: Final = 10.0  # seconds: the time scale on which an order stops being new
FRESH_CANCELS: Final = 5.0  # times as often as the others


@mypyc_attr(acyclic=True)
class Place:
    """Where orders are known, `joined` gives it exactly. Otherwise `ahead` is estimated from the sizes."""

    def __init__(self) -> None:
        self.joined = 0  # an order that was placed later than this is behind us
        self.ahead = UNSEEN  # others' size in front of us
        self.shown = UNSEEN  # the whole queue, as last shown and less the trades since
        self._fresh = 0.0  # what has joined lately
        self._fresh_at: i64 = 0
        self._shrunk = 0.0  # how far it shrank lately with no trade to explain it
        self._shrunk_until: i64 = 0
        self._ahead_before = 0.0  # as if it had not

    def see(self, shown: float, now: i64) -> None:
        before = self.shown
        self.shown = shown
        if self._fresh and now > self._fresh_at:
            self._fresh *= exp(float(self._fresh_at - now) / (FRESH_FOR * SECOND))
        self._fresh_at = now
        if before < shown < UNSEEN:
            self._fresh += shown - before
        elif shown < before < UNSEEN:
            if now > self._shrunk_until:
                self._shrunk = 0.0
                self._ahead_before = self.ahead
            self._shrunk += before - shown
            self._shrunk_until = now + LATE_TRADE_WINDOW * MILLISECOND
            self.ahead, self._fresh = self._after_cancels(self.ahead, before, before - shown)
        self.ahead = min(self.ahead, shown)

    def pass_by(self, size: float, now: i64) -> float:
        """Moves up by a trade at our price, and returns the size that gets through to us."""
        if now > self._shrunk_until:
            self._shrunk = 0.0
        # What looked like cancels may have been this trade.
        counted = min(self._shrunk, size)
        ahead = min(self._ahead_before, self.ahead + self._shrunk) if counted else self.ahead
        self._shrunk -= counted
        self.shown = max(self.shown - (size - counted), 0.0)
        left = self._ahead_before = max(ahead - size, 0.0)
        self.ahead = min(self._after_cancels(left, self.shown + self._shrunk, self._shrunk)[0], self.shown)
        return max(size - ahead, 0.0)

    def _after_cancels(self, ahead: float, queue: float, cancelled: float) -> tuple[float, float]:
        """What is left ahead of us, and of what is fresh."""
        fresh = min(self._fresh, max(queue - ahead, 0.0))
        if ahead <= 0.0 or cancelled <= 0.0:
            return ahead, fresh
        old = max(queue - fresh, ahead)
        of_fresh = min(cancelled * FRESH_CANCELS * fresh / (FRESH_CANCELS * fresh + old), fresh)
        return max(ahead - (cancelled - of_fresh) * ahead / old, 0.0), fresh - of_fresh
