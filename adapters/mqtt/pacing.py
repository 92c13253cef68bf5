"""Holds requests back while the gateway's budget is spent, or while it has asked for a pause."""

import time
from collections.abc import Callable
from typing import Final

from fivezone.engine.outputs import BrokerCommand, CancelOrder, QueryAccount, QueryOrder, SubmitOrder
from fivezone.engine.risk.budget import RequestBudget
from fivezone.engine.times import MINUTE, SECOND

# The extra second allows for requests that bunch up on the way.
WINDOW: Final = MINUTE + SECOND


class Pacer:
    """Cancels go first, and a new order that has waited too long or been cancelled never goes.

    The core keeps to the budget too, but on the feed's clock.
    """

    def __init__(
        self,
        patience: int,
        transmit: Callable[[BrokerCommand, int], None],  # with how long a new order may still take
        abandon: Callable[[SubmitOrder, str], None],
    ) -> None:
        self._patience = patience
        self._transmit = transmit
        self._abandon = abandon
        self._budget: RequestBudget | None = None
        self._budget_clock: Callable[[], int] = time.monotonic_ns
        self._paused_until = 0
        self._cancels: dict[str, CancelOrder] = {}
        self._queries: dict[str, QueryOrder | QueryAccount] = {}
        self._submits: dict[str, tuple[SubmitOrder, int]] = {}  # with its deadline

    def set_budget(self, per_minute: int, clock: Callable[[], int]) -> None:
        if not per_minute:
            self._budget = None
        elif self._budget is None or clock != self._budget_clock:
            self._budget, self._budget_clock = RequestBudget(per_minute, WINDOW), clock
        else:
            self._budget.count = per_minute

    def pause(self, duration: int) -> None:
        self._paused_until = max(self._paused_until, time.monotonic_ns() + duration)

    def add(self, command: BrokerCommand) -> None:
        if isinstance(command, SubmitOrder):
            self._submits[command.order_id] = (command, time.monotonic_ns() + self._patience)
        elif isinstance(command, QueryAccount):
            self._queries[""] = command
        elif command.order_id in self._submits:
            self._abandon(self._submits.pop(command.order_id)[0], "withdrawn before it was sent")
        elif isinstance(command, CancelOrder):
            self._cancels[command.order_id] = command
        else:
            self._queries[command.order_id] = command
        self.pump()

    def pump(self) -> None:
        # The callbacks may add requests, so no dictionary is iterated over.
        while self._cancels and self._may_spend():
            self._transmit(self._cancels.pop(next(iter(self._cancels))), 0)
        while self._queries and time.monotonic_ns() >= self._paused_until:
            self._transmit(self._queries.pop(next(iter(self._queries))), 0)
        while self._submits:
            command, deadline = next(iter(self._submits.values()))
            left = deadline - time.monotonic_ns()
            if left > 0 and (self._cancels or not self._may_spend()):
                return
            del self._submits[command.order_id]
            if left > 0:
                self._transmit(command, left)
            else:
                self._abandon(command, "the gateway's request budget did not allow it in time")

    def abandon_orders(self, reason: str) -> None:
        while self._submits:
            self._abandon(self._submits.pop(next(iter(self._submits)))[0], reason)

    def _may_spend(self) -> bool:
        if time.monotonic_ns() < self._paused_until:
            return False
        if self._budget is not None:
            now = self._budget_clock()
            if self._budget.left(now) <= 0:
                return False
            self._budget.use(now)
        return True
