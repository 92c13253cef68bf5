"""The time of a recorded or sped-up market, as its messages tell it."""

import time
from typing import Final

from fivezone.engine.times import HOUR, SECOND

COAST_AFTER: Final = SECOND
LONGEST_TRUSTED_JUMP: Final = HOUR


class FeedClock:
    """The newest time heard. In a silence it runs on at real speed, so that a dead feed goes stale."""

    def __init__(self) -> None:
        self.heard = 0
        self._heard_at = 0
        self._has_doubted = False

    def now(self) -> int:
        return self.heard and self.heard + max(time.monotonic_ns() - self._heard_at - COAST_AFTER, 0)

    def hear(self, stamp: int) -> None:
        """One wild message alone must not move it far, either way."""
        is_far = abs(stamp - self.heard) > LONGEST_TRUSTED_JUMP
        if self.heard and is_far and not self._has_doubted:
            self._has_doubted = True
            return
        self._has_doubted = False
        if stamp > self.heard or is_far:
            self.heard, self._heard_at = stamp, time.monotonic_ns()
