"""The state of trading: as a whole, and for symbols that are halted or being closed on their own."""

from typing import Final, Literal

from fivezone.engine.outbox import Outbox
from fivezone.engine.outputs import Level

TradingState = Literal["active", "reducing", "halted"]

FLATTENED: Final = "flattened"


class TradingControl:
    def __init__(self, outbox: Outbox) -> None:
        self.state: TradingState = "active"
        self.reason = ""
        self.flattening = False  # every symbol
        self.closing: Final[dict[str, bool]] = {}  # the symbols being flattened, and whether by force
        self.halted_symbols: dict[str, str] = {}  # and why
        self.stopping = False
        self.has_changed = False  # what some symbol may send; nothing is sent until each has been told
        self._outbox = outbox

    def set_state(self, state: TradingState, reason: str, level: Level, keep_closing: bool = False) -> None:
        self.state = state
        self.reason = reason
        self.flattening = False
        if not keep_closing:
            self.closing.clear()
        self.has_changed = True
        self._outbox.notify(level, state, f"{state}: {reason}" if reason else state)

    def halt(self, reason: str, keep_closing: bool = False) -> None:
        """The first reason stands until the operator acts."""
        if self.state != "halted":
            self.set_state("halted", reason, "error", keep_closing)

    def is_forced(self, symbol: str) -> bool:
        """It is being flattened, with or without a usable quote."""
        return self.closing.get(symbol, False)

    def blocker(self, symbol: str) -> str:
        """Why the symbol may send nothing; empty if it may. No halt stands in the way of a flatten."""
        if self.stopping:
            return "stopping"
        if symbol in self.closing:
            return ""
        reason = self.reason if self.state == "halted" else self.halted_symbols.get(symbol)
        return "" if reason is None else f"halted: {reason}"
