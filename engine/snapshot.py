"""What the core carries over a restart. The journal stores these by field name."""

from typing import Any, Final

from msgspec import Struct, field
from msgspec.structs import replace

from fivezone.engine.account.holding import Account, Holding
from fivezone.engine.events import NO_TERMS, CorporateAction, Forecast, TargetSet, Terms
from fivezone.engine.orders.order import Order
from fivezone.engine.parents import ParentOrder
from fivezone.engine.risk.control import TradingState

MARKETS: Final = " markets"  # in place of a symbol, for what the engine itself has learnt of each


class Counts(Struct):
    events: int = 0
    orders: int = 0
    cancels: int = 0
    fills: int = 0
    amendments: int = 0


class Progress(Struct):
    """How far the latest change of target has come."""

    began: int = 0
    position: int = 0  # then
    market_volume: float = 0.0  # since then, while it has a deadline or a cap and may trade
    is_over: bool = False
    carried: float = 0.0  # what the cap allowed the change that it replaced, and was not used
    missed: str = ""  # why its deadline was missed


class BookedAction(Struct, array_like=True):
    """A split or a payment that has been booked, with what it takes to correct it."""

    action: CorporateAction
    held: int = 0  # at its time
    price: int = 0  # the mark when it was booked; 0 if it came before the symbol's first price
    cash: int = 0


class Transfer(Struct, array_like=True):
    """A change of the position that was no fill."""

    time: int
    quantity: int
    is_split: bool = False  # otherwise the broker's position was adopted


class Jump(Struct, array_like=True):
    """A leap of the price that was believed, and that a split which is told late may explain."""

    time: int
    ratio: float  # the price before, over the price after


class History(Struct, omit_defaults=True):
    """What one symbol has been told, so that nothing counts twice or in the wrong shares."""

    first_priced: int = 0
    last_target: TargetSet | None = None
    last_order: int = 0  # the time of the latest order that has begun, which outdates earlier targets
    orders_ended: int = 0  # when a target, a flatten or a split last ended all orders, filled ones for good
    priced_with: tuple[int, str] | None = None  # the multiplier and currency that made a value into units
    pending: list[CorporateAction] = field(default_factory=list, name="waiting_splits")  # in order of time
    booked: list[BookedAction] = []  # the latest few, in order of time
    last_actions: dict[str, int] = {}  # by kind, the time of the last that `booked` no longer holds
    splits: list[tuple[int, float]] = []
    transfers: list[Transfer] = []
    jumps: list[Jump] = []
    unproven_split: float = 0.0  # booked since the last price; 1 vouches for whatever price comes next
    contradiction: str = ""  # between the latest price and the splits
    liquidations: list[str] = []  # the ids of the latest few


class SymbolSnapshot(Struct, omit_defaults=True):
    account: Holding
    target: float = 0.0
    target_time: int = 0  # 0 while the target is the configured one
    configured_target: float | None = None
    first_price: float = 0.0  # the assumed limits were last sized at it
    tick: int = 0
    lot: int = 0
    target_is_scheduled: bool = False
    largest_target: float = 0.0
    max_position: int = 0
    holds_market_orders: bool = False
    halted: str = ""  # why this symbol alone is
    is_closing: bool = False
    is_forced: bool = False
    order_times: list[int] = []  # that still count against risk.max_orders_per_second
    terms: Terms = NO_TERMS
    extra_target: float = 0.0
    progress: Progress | None = None
    forecasts: list[tuple[Forecast, float]] = []  # each with the mid that it was priced at
    history: History = field(default_factory=History)
    # What splits have multiplied each configured limit by, and what it was configured as.
    split_limits: dict[str, tuple[float, float]] = {}
    awaits_price: bool = False  # the last target is a value or a weight, and is not yet in units
    priced_at: int = 0
    has_target: bool | None = None  # None in formats before 5, which took no target for a target of 0
    target_priced_at: int = 0
    outside_until: int = 0
    parents: list[ParentOrder] = []  # those that are working
    aim: float | None = None  # the position that the order whose turn it is leads to
    was_flattened: bool = False  # and has not been resumed
    # Formats before 5 kept the terms in these.
    old_deadline: int = field(default=0, name="deadline")
    old_cap: float | None = field(default=None, name="max_participation")

    def __post_init__(self) -> None:
        if self.old_deadline or self.old_cap is not None:
            self.terms = Terms(self.old_deadline, self.old_cap)
            self.old_deadline = 0
            self.old_cap = None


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
    ended_parents: list[ParentOrder] = []
    was_resumed: bool = False  # by the operator, while the daemon was stopped
    learnt: dict[str, dict[str, Any]] = {}
    requests: list[int] = []  # the times of those that still count against the venue's budget
    currency: str = ""
    rates: dict[str, int] = {}  # the mids of currency pairs
    rate_times: dict[str, int] = {}
    stated_rates: dict[str, float] | None = None  # `account.rates`, to tell when it is edited
    account: Account = field(default_factory=Account)

    @property
    def pnl(self) -> int:
        return sum(symbol.account.pnl for symbol in self.symbols.values())

    def leap_to(self, now: int) -> None:
        """Follows a clock that has stepped forward. No time has passed for the limit on orders a second."""
        for saved in self.symbols.values():
            saved.order_times = [time + now - self.time for time in saved.order_times]

    def put_back_to(self, now: int) -> None:
        """Follows a clock that has been put back. Nothing may wait for a time that was never reached."""
        before = self.time
        self.time = now
        self.requests = [min(time, now) for time in self.requests]
        self.rate_times = {pair: min(time, now) for pair, time in self.rate_times.items()}
        for saved in self.symbols.values():
            saved.target_time = min(saved.target_time, now)
            saved.target_priced_at = min(saved.target_priced_at, now)
            history = saved.history
            history.first_priced = min(history.first_priced, now)
            history.last_order = min(history.last_order, now)
            history.orders_ended = min(history.orders_ended, now)
            for parent in saved.parents:
                parent.amended = min(parent.amended, now)
                if parent.start <= before:
                    parent.placed = min(parent.placed, now)
                    parent.start = min(parent.start, now)
            saved.priced_at = min(saved.priced_at, now)
            for transfer in history.transfers:
                transfer.time = min(transfer.time, now)
            if history.last_target is not None:
                history.last_target = replace(history.last_target, time=min(history.last_target.time, now))
            saved.order_times = [min(time, now) for time in saved.order_times]
            saved.forecasts = [
                (replace(forecast, time=min(forecast.time, now)), mid) for forecast, mid in saved.forecasts
            ]
        for order in self.open_orders:
            order.deadline = min(order.deadline, now)
            order.first_miss = min(order.first_miss, now)
