"""The state of trading as a whole."""

from typing import Literal

from fivezone.engine.outbox import Outbox
from fivezone.engine.outputs import Level

TradingState = Literal["active", "reducing", "halted"]


class TradingControl:
    def __init__(self, outbox: Outbox) -> None:
        self.state: TradingState = "active"
        self.reason = ""
        self.flattening = False
        self.stopping = False
        self.has_changed = False  # what some symbol may send; nothing is sent until each has been told
        self._outbox = outbox

    def set_state(self, state: TradingState, reason: str, level: Level, flattening: bool = False) -> None:
        self.state, self.reason, self.flattening = state, reason, flattening
        self.has_changed = True
        self._outbox.notify(level, state, f"{state}: {reason}" if reason else state)

    def halt(self, reason: str) -> None:
        """The first reason stands until the operator acts."""
        if self.state != "halted":
            self.set_state("halted", reason, "error")
