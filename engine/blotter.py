"""One symbol's orders from sending to closing, and the position that they leave."""

from typing import Final

from fivezone.engine.account import Account
from fivezone.engine.events import BUY, OrderReported
from fivezone.engine.fixed import MONEY_UNIT
from fivezone.engine.floor import Floor
from fivezone.engine.orders import Order, OrderState
from fivezone.engine.outputs import CancelOrder, Fill, QueryOrder, SubmitOrder
from fivezone.engine.settings import OrderSettings
from fivezone.engine.times import NEVER, SECOND

MISSES_BEFORE_LOST: Final = 3
REJECTS_BEFORE_HALT: Final = 10
PAUSE_AFTER_REJECT: Final = SECOND


class Blotter:
    """Sends orders, applies their reports, and chases the broker when none come."""

    def __init__(self, symbol: str, floor: Floor, settings: OrderSettings) -> None:
        self.symbol = symbol
        self.account = Account()
        self.buys: list[Order] = []  # live orders, oldest first
        self.sells: list[Order] = []
        self.paused_until = 0
        self._floor = floor
        self._timeout = settings.timeout
        self._lost_after = settings.lost_after
        self._rejects = 0
        self._alarm = NEVER

    def on_side(self, side: int) -> list[Order]:
        return self.buys if side == BUY else self.sells

    def expected_position(self) -> int:
        """The position once the orders that are on their way to take have filled."""
        position = self.account.position
        for order in self.buys + self.sells:
            if order.takes:
                position += order.side * order.remaining
        return position

    def submit(self, side: int, quantity: int, price: int | None, zone: str, takes: bool) -> None:
        floor = self._floor
        order = Order(floor.new_order_id(), self.symbol, side, quantity, price, zone, floor.now, takes)
        self.on_side(side).append(order)
        floor.file(order)
        floor.spend_request()
        post_only = not takes and floor.venue.post_only
        floor.outbox.append(
            SubmitOrder(floor.now, self.symbol, order.order_id, side, quantity, price, post_only, zone)
        )
        self._await_answer(order)

    def cancel(self, order: Order) -> None:
        """An order in doubt is looked up first, and cancelled once it is found."""
        if order.state == "sent" or order.state == "open":
            order.state = "canceling"
            self._send_cancel(order)

    def query(self, order: Order) -> None:
        self._floor.outbox.append(QueryOrder(self._floor.now, self.symbol, order.order_id))
        self._await_answer(order)

    def restore(self, order: Order) -> None:
        self.on_side(order.side).append(order)
        self._floor.file(order)

    def doubt_all(self) -> None:
        """After a gap in the reports, nothing is known about any live order."""
        for order in self.buys + self.sells:
            order.state = "unknown"
            self.query(order)

    def apply(self, order: Order, report: OrderReported) -> None:
        floor = self._floor
        if report.filled > order.filled and report.value <= order.value:
            floor.halt(f"the broker reported a fill of order {order.order_id} without a price")
            return
        quantity, value, fee = order.take_fills(report)
        if quantity or fee:
            self._book(order, report, quantity, value, fee)
        state = order.next_state(report.status)
        if state is None:
            if quantity or fee:
                floor.file(order)
            elif report.status not in ("cancel_rejected", order.state):
                message = f"ignored a late report of '{report.status}' on an order that is {order.state}"
                floor.count_problem("stale_report", message, self.symbol, order.order_id)
            return
        if report.status != "not_found":
            order.misses = 0
        elif self._is_lost(order):
            state = "lost"
            floor.notify("warning", "lost", "the broker does not know the order", self.symbol, order.order_id)
        self._count_rejects(order, report)
        self._move(order, state)

    def wake_at(self, time: int) -> None:
        if time < self._alarm:
            self._alarm = time
            self._floor.set_alarm(time, self.symbol)

    def take_alarm(self, time: int) -> bool:
        """False for an alarm that an earlier one replaced."""
        if time != self._alarm:
            return False
        self._alarm = NEVER
        return True

    def chase(self) -> None:
        for order in self.buys + self.sells:
            if order.deadline > self._floor.now:
                self.wake_at(order.deadline)
            elif order.deadline and order.state == "open":
                self.cancel(order)  # a market order that has not filled
            elif order.deadline:
                order.state = "unknown"
                self.query(order)

    def _move(self, order: Order, state: OrderState) -> None:
        before, was_live = order.state, order.is_live
        order.state = state
        if order.is_live != was_live:
            orders = self.on_side(order.side)
            if was_live:
                orders.remove(order)
            else:
                orders.append(order)
        self._floor.file(order)
        if state == "unknown" and before != "unknown":
            order.doubts += 1
            if order.doubts == 1:
                self.query(order)
            else:
                # A cancel that is refused each time would otherwise be sent as fast as the broker answers.
                message = "requests for an order keep failing; it is looked up again after orders.timeout"
                self._floor.count_problem("stuck_order", message, self.symbol, order.order_id)
                self._await_answer(order)
        elif state == "open" and not order.takes:
            order.deadline = 0
        elif state == "open" and order.price is not None:
            self.cancel(order)  # it came too late for the touch, and must not rest
        elif state == "open" and before == "lost":
            self._await_answer(order)

    def _book(self, order: Order, report: OrderReported, quantity: int, value: int, fee: int) -> None:
        floor, account = self._floor, self.account
        liquidity = report.liquidity or ("taker" if order.takes else "maker")
        position = account.position + order.side * quantity
        fill = Fill(
            report.time,
            self.symbol,
            order.order_id,
            order.side,
            quantity,
            value,
            fee,
            liquidity,
            order.zone,
            position,
        )
        before = account.pnl
        account.book(fill)
        floor.fills += 1
        floor.outbox.append(fill)
        floor.add_pnl((account.pnl - before) / MONEY_UNIT)
        if order.filled > order.quantity:
            floor.halt(f"the broker filled more of order {order.order_id} than was ordered")

    def _is_lost(self, order: Order) -> bool:
        now = self._floor.now
        if not order.misses:
            order.first_miss = now
        order.misses += 1
        return order.misses >= MISSES_BEFORE_LOST and now - order.first_miss >= self._lost_after

    def _count_rejects(self, order: Order, report: OrderReported) -> None:
        floor = self._floor
        if report.status == "rejected":
            self._rejects += 1
            self.paused_until = floor.now + PAUSE_AFTER_REJECT
            floor.count_problem("rejected", f"order refused: {report.reason}", self.symbol, order.order_id)
            if self._rejects >= REJECTS_BEFORE_HALT:
                self._rejects = 0
                floor.halt(
                    f"{REJECTS_BEFORE_HALT} {self.symbol} orders in a row were refused: {report.reason}"
                )
        elif report.status == "would_cross":
            floor.problems["would_cross"] += 1
        elif report.status == "filled" or report.status == "canceled":
            self._rejects = 0

    def _send_cancel(self, order: Order) -> None:
        floor = self._floor
        floor.cancels += 1
        floor.spend_request()
        floor.outbox.append(CancelOrder(floor.now, self.symbol, order.order_id))
        self._await_answer(order)

    def _await_answer(self, order: Order) -> None:
        order.deadline = self._floor.now + self._timeout
        self.wake_at(order.deadline)
