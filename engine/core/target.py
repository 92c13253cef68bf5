"""The target that is in force for one symbol."""

from fivezone.engine.events import TargetSet
from fivezone.engine.snapshot import SymbolSnapshot


class Target:
    def __init__(self, configured: float) -> None:
        self.quantity = self.configured = configured
        self.time = 0  # 0 while it is the configured one
        self.is_scheduled = False

    def take(self, event: TargetSet) -> bool:
        """An older one is ignored, unless it corrects a row of the same file."""
        if event.time < self.time and not (event.is_scheduled and self.is_scheduled):
            return False
        self.quantity, self.time, self.is_scheduled = event.target, event.time, event.is_scheduled
        return True

    def restore(self, saved: SymbolSnapshot) -> None:
        # A target that was sent holds over a restart, unless the configured one has since been edited.
        if saved.configured_target == self.configured:
            self.quantity = saved.target
        self.time, self.is_scheduled = saved.target_time, saved.target_is_scheduled
