"""What all the desks share."""

from collections import Counter, OrderedDict
from heapq import heappush
from typing import Final

from fivezone.engine.errors import is_worth_reporting
from fivezone.engine.orders import Order
from fivezone.engine.outputs import Level, Notice, Output
from fivezone.engine.risk import DailyLoss, RateLimit
from fivezone.engine.settings import RiskSettings
from fivezone.engine.snapshot import Counts, TradingState
from fivezone.engine.times import MINUTE
from fivezone.engine.venue import VenueLimits

# How many closed orders are remembered, so that a late fill is still booked, and booked once.
CLOSED_ORDERS_KEPT: Final = 5_000


class Floor:
    """The time, the outbox, the trading state, the orders by id and the alarms."""

    def __init__(self, settings: RiskSettings, order_prefix: str) -> None:
        self.now = 0
        self.outbox: list[Output] = []
        self.events = self.orders = self.cancels = self.fills = 0
        self.problems: Counter[str] = Counter()

        self.state: TradingState = "active"
        self.reason = ""
        self.flattening = False
        self.loss = DailyLoss(settings.max_daily_loss)

        self.venue = VenueLimits()
        self.budget: RateLimit | None = None

        self.live_orders: dict[str, Order] = {}
        self.closed_orders: OrderedDict[str, Order] = OrderedDict()
        self.unsaved_closed: set[str] = set()
        self._order_prefix = order_prefix

        self.wake = 0  # the core has work to do at this time
        self.alarms: list[tuple[int, str]] = []
        self.gates_changed = False

    @property
    def counts(self) -> Counts:
        return Counts(self.events, self.orders, self.cancels, self.fills)

    def notify(self, level: Level, code: str, message: str, symbol: str = "", order_id: str = "") -> None:
        self.outbox.append(Notice(self.now, level, code, message, symbol, order_id))

    def count_problem(self, code: str, message: str, symbol: str = "", order_id: str = "") -> None:
        """Counts every time, and reports the 1st, 10th, 100th and so on."""
        self.problems[code] += 1
        count = self.problems[code]
        if is_worth_reporting(count):
            suffix = f" ({count} so far)" if count > 1 else ""
            self.notify("warning", code, message + suffix, symbol, order_id)

    def set_state(self, state: TradingState, reason: str, level: Level, flattening: bool = False) -> None:
        self.state, self.reason, self.flattening = state, reason, flattening
        self.gates_changed = True
        self.notify(level, state, f"{state}: {reason}" if reason else state)

    def halt(self, reason: str) -> None:
        """The first reason stands until the operator acts."""
        if self.state != "halted":
            self.set_state("halted", reason, "error")

    def add_pnl(self, change: float) -> None:
        loss = self.loss
        loss.pnl += change
        # Getting out must stay possible however much has been lost.
        if loss.pnl < -loss.limit and not self.flattening:
            self.halt(f"the day's loss of {-loss.pnl:,.2f} is over risk.max_daily_loss ({loss.limit:,.2f})")

    def declare(self, venue: VenueLimits) -> None:
        if venue.requests_per_minute != self.venue.requests_per_minute:
            self.budget = RateLimit(venue.requests_per_minute, MINUTE) if venue.requests_per_minute else None
        self.venue = venue

    def can_afford_order(self) -> bool:
        """Enough of the venue's budget is always kept to cancel every order, the new one included."""
        return self.budget is None or self.budget.left(self.now) >= len(self.live_orders) + 2

    def spend_request(self) -> None:
        if self.budget is not None:
            self.budget.use(self.now)

    def new_order_id(self) -> str:
        self.orders += 1
        return f"{self._order_prefix}{self.orders}"

    def find(self, order_id: str) -> Order | None:
        return self.live_orders.get(order_id) or self.closed_orders.get(order_id)

    def file(self, order: Order) -> None:
        """Keeps the order among the live or the closed, as its state says."""
        order_id = order.order_id
        if order.is_live:
            self.live_orders[order_id] = order
            self.closed_orders.pop(order_id, None)
            self.unsaved_closed.discard(order_id)
            return
        self.live_orders.pop(order_id, None)
        self.closed_orders[order_id] = order
        self.unsaved_closed.add(order_id)
        if len(self.closed_orders) > CLOSED_ORDERS_KEPT:
            self.unsaved_closed.discard(self.closed_orders.popitem(last=False)[0])

    def set_alarm(self, time: int, symbol: str) -> None:
        heappush(self.alarms, (time, symbol))
        if time < self.wake:
            self.wake = time
