"""The target that is in force for one symbol."""

from fivezone.engine.events import TargetSet
from fivezone.engine.outbox import Outbox
from fivezone.engine.snapshot import SymbolSnapshot
from fivezone.engine.times import DAY, time_text


class Target:
    def __init__(self, symbol: str, configured: float, stale_after: int, outbox: Outbox) -> None:
        self.quantity = self.configured = configured
        self.time = 0  # when the last one was sent; 0 if none has been
        self.is_scheduled = False
        self.extra = 0.0  # what the strategy adds, for its forecasts
        self.deadline = 0
        self.max_participation: float | None = None
        self._symbol = symbol
        self._stale_after = stale_after
        self._outbox = outbox
        self._may_go_stale = False

    @property
    def total(self) -> float:
        return self.quantity + self.extra

    @property
    def terms(self) -> tuple[float, int, float | None]:
        return self.total, self.deadline, self.max_participation

    def take(self, event: TargetSet, now: int) -> bool:
        """An older one is ignored, unless it corrects a row of the same file."""
        if event.time < self.time and not (event.is_scheduled and self.is_scheduled):
            return False
        self._may_go_stale = self._may_go_stale or (event.time, event.target) != (self.time, self.quantity)
        self.quantity, self.time, self.is_scheduled = event.target, event.time, event.is_scheduled
        self.deadline, self.max_participation = event.deadline, event.max_participation
        self.remark_if_stale(now)
        return True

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
        self.extra = saved.extra_target
        self.time, self.is_scheduled = saved.target_time, saved.target_is_scheduled
