"""The target that is in force for one symbol."""

from fivezone.engine.events import TargetSet
from fivezone.engine.outbox import Outbox
from fivezone.engine.snapshot import History, SymbolSnapshot
from fivezone.engine.times import DAY, time_text


class Target:
    def __init__(
        self, symbol: str, configured: float, stale_after: int, history: History, outbox: Outbox
    ) -> None:
        self.quantity = self.configured = configured
        self.time = 0  # when the last one was sent; 0 if none has been
        self.is_scheduled = False
        self.extra = 0.0  # what the strategy adds, for its forecasts
        self.deadline = 0
        self.max_participation: float | None = None
        self._symbol = symbol
        self._stale_after = stale_after
        self._history = history
        self._outbox = outbox
        self._may_go_stale = False

    @property
    def total(self) -> float:
        return self.quantity + self.extra

    @property
    def terms(self) -> tuple[float, int, float | None]:
        return self.total, self.deadline, self.max_participation

    def is_news(self, event: TargetSet) -> bool:
        """An older one is ignored, unless it corrects a row of the same file. So is a repeat."""
        last = self._history.last_target
        if last is not None and last == event:
            return False
        time, is_scheduled = (
            (self.time, self.is_scheduled) if last is None else (last.time, last.is_scheduled)
        )
        return event.time >= time or (event.is_scheduled and is_scheduled)

    def take(self, event: TargetSet, quantity: float, now: int) -> None:
        self._may_go_stale = self._may_go_stale or (event.time, quantity) != (self.time, self.quantity)
        self.quantity, self.time, self.is_scheduled = quantity, event.time, event.is_scheduled
        self.deadline, self.max_participation = event.deadline, event.max_participation
        self.remark_if_stale(now)

    def remark_if_stale(self, now: int) -> None:
        if self._may_go_stale and self.quantity and now - self.time > self._stale_after:
            self._may_go_stale = False
            message = (
                f"the target of {self.quantity:.15g} is {(now - self.time) / DAY:.3g} day(s) old, from"
                f" {time_text(self.time)}, and still holds; see risk.stale_target_after"
            )
            self._outbox.count_problem("stale_target", message, self._symbol)

    def restore(self, saved: SymbolSnapshot) -> None:
        # A target that was sent holds over a restart, unless the configured one has since been edited.
        if saved.configured_target == self.configured:
            self.quantity, self._may_go_stale = saved.target, saved.target_time > 0
            self.deadline, self.max_participation = saved.deadline, saved.max_participation
        else:
            self._history.last_target = None
        self.extra = saved.extra_target
        self.time, self.is_scheduled = saved.target_time, saved.target_is_scheduled
