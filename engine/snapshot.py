"""What the core carries over a restart. The journal stores these by field name."""

from typing import Any

from msgspec import Struct

from fivezone.engine.account.position import Holding
from fivezone.engine.orders.order import Order
from fivezone.engine.risk.control import TradingState


class Counts(Struct):
    events: int = 0
    orders: int = 0
    cancels: int = 0
    fills: int = 0


class SymbolSnapshot(Struct):
    account: Holding
    target: float = 0.0
    target_time: int = 0  # 0 while the target is the configured one
    configured_target: float = 0.0
    first_price: float = 0.0  # the assumed limits were sized from it
    tick: int = 0
    lot: int = 0
    target_is_scheduled: bool = False


class Snapshot(Struct):
    time: int
    state: TradingState
    reason: str
    flattening: bool
    day_close: int
    day_start_pnl: int
    counts: Counts
    symbols: dict[str, SymbolSnapshot]
    open_orders: list[Order]
    closed_orders: list[Order] = []
    was_resumed: bool = False  # by the operator, while the daemon was stopped
    learnt: dict[str, dict[str, Any]] = {}

    @property
    def pnl(self) -> int:
        return sum(symbol.account.pnl for symbol in self.symbols.values())
