"""What a request to the venue costs, and when a change is worth one."""

from typing import Final

from fivezone.engine.strategy import Market
from fivezone.engine.times import MINUTE, SECOND

# Of the cost of crossing for a whole change. A lower one saves little more, for far more requests.
REQUEST_COST: Final = 0.003
REQUESTS_PER_ORDER: Final = 2.0  # it may have to be cancelled
BUDGET_SHARE: Final = 0.6  # planned for in a minute, beside a burst. The rest is for cancels and look-ups
BURST: Final = 30 * SECOND  # of that budget may be spent at once, since a change is busiest at its start


class Regret:
    """A change is made once what it would have gained so far, and should gain yet, pays for the request.

    So a signal that flickers moves nothing, and an order that is left behind is never left for long.
    """

    def __init__(self) -> None:
        self._total = self._gain = 0.0
        self._time = 0

    def pays(self, gain: float, seconds: float, cost: float, now: int) -> bool:
        """`gain` is by the second, and should last for `seconds`."""
        self._total = self._total + self._gain * (now - self._time) / 1e9 if gain > 0.0 else 0.0
        self._gain = max(gain, 0.0)
        self._time = now
        return gain > 0.0 and self._total + gain * seconds >= cost

    def forget(self) -> None:
        self._total = self._gain = 0.0


class Budget:
    """Spaces orders out, to stay inside the venue's limit on requests."""

    def __init__(self, market: Market) -> None:
        self._market: Final = market
        self._orders = 0
        self._spent_until = 0

    def count(self) -> bool:
        """Returns whether the last decision has led to an order or an amendment."""
        if self._market.orders_sent == self._orders:
            return False
        self._spend(self._market.orders_sent - self._orders)
        return True

    def _spend(self, sent: int) -> None:
        market = self._market
        self._orders += sent
        if market.requests_per_minute:
            spacing = REQUESTS_PER_ORDER * MINUTE / (BUDGET_SHARE * market.requests_per_minute)
            self._spent_until = max(self._spent_until, market.now - BURST) + int(sent * spacing)

    def may_take(self) -> bool:
        return self._spent_until <= self._market.now

    def may_rest(self) -> bool:
        """Half of a burst is kept for takes."""
        return self._spent_until <= self._market.now - BURST // 2
