"""The core's time, which only events move, and its timers."""

from heapq import heappop, heappush

from fivezone.engine.times import NEVER


class Timeline:
    def __init__(self) -> None:
        self.now = 0
        self.wake = 0  # the core has work to do at this time
        self._timers: list[tuple[int, str]] = []
        self._earliest: dict[str, int] = {}
        self._nudges: dict[str, int] = {}

    def wake_by(self, time: int) -> None:
        if time < self.wake:
            self.wake = time

    def set_timer(self, time: int, symbol: str) -> None:
        """A symbol has one timer, the earliest. When it fires, set again whatever is still to come."""
        if time < self._earliest.get(symbol, NEVER):
            self._earliest[symbol] = time
            heappush(self._timers, (time, symbol))
            self.wake_by(time)

    def nudge(self, time: int, symbol: str) -> None:
        """Has a symbol decide at this time, because of something that happened in another."""
        self._nudges[symbol] = min(time, self._nudges.get(symbol, NEVER))
        self.set_timer(time, symbol)

    def take_nudge(self, symbol: str) -> bool:
        """Call when its timer fires."""
        time = self._nudges.get(symbol, NEVER)
        if time > self.now:
            self.set_timer(time, symbol)
            return False
        del self._nudges[symbol]
        return True

    def take_due(self) -> str | None:
        """A symbol whose timer has run out."""
        while self._timers and self._timers[0][0] <= self.now:
            time, symbol = heappop(self._timers)
            if self._earliest.get(symbol) == time:
                del self._earliest[symbol]
                return symbol
        return None

    def take_own(self, symbol: str) -> bool:
        """Takes this symbol's timer out of its turn, if it has run out."""
        is_due = self._earliest.get(symbol, NEVER) <= self.now
        if is_due:
            del self._earliest[symbol]
        return is_due

    def next_timer(self) -> int:
        return self._timers[0][0] if self._timers else NEVER
