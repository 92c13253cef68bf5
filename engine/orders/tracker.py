"""Follows one symbol's orders from sending to closing."""

from typing import Final

from fivezone.engine.account.position import Position
from fivezone.engine.events import BUY, Liquidated, OrderReported
from fivezone.engine.fixed import UNIT, fixed_text
from fivezone.engine.orders.order import LIVE_STATES, OrderState
from fivezone.engine.orders.shared import Shared
from fivezone.engine.orders.tracked import ANSWERS, TrackedOrder
from fivezone.engine.outputs import AmendOrder, CancelOrder, Fill, QueryOrder
from fivezone.engine.settings import OrderSettings
from fivezone.engine.times import MINUTE, SECOND

MISSES_BEFORE_LOST: Final = 3
REJECTS_BEFORE_HALT: Final = 10
PAUSE_AFTER_REJECT: Final = SECOND
AUCTION_AWAITED_FOR: Final = 10 * MINUTE  # after the close, since an auction can be held up


class OrderTracker:
    """Applies the broker's reports, and chases the broker when none come."""

    def __init__(self, symbol: str, position: Position, shared: Shared, settings: OrderSettings) -> None:
        self.symbol: Final = symbol
        self.position: Final = position
        self.buys: Final[list[TrackedOrder]] = []  # live orders, oldest first
        self.sells: Final[list[TrackedOrder]] = []
        self.paused_until = 0
        self.last_refusal = ""
        self._shared: Final = shared
        self._timeline: Final = shared.timeline
        self._outbox: Final = shared.outbox
        self._store: Final = shared.orders
        self._timeout = settings.timeout
        self._lost_after = settings.lost_after
        self.rejects = 0  # in a row

    def on_side(self, side: int) -> list[TrackedOrder]:
        return self.buys if side == BUY else self.sells

    def expected_position(self) -> int:
        """The position once the orders that are on their way to take have filled."""
        return self.position.quantity + _taking(self.buys) - _taking(self.sells)

    def is_taking(self) -> bool:
        return any(order.takes for order in self.buys) or any(order.takes for order in self.sells)

    def in_auction(self) -> int:
        return sum([order.remaining for order in self.buys + self.sells if order.auction])

    def has_child_of(self, parent: str) -> bool:
        return any(order.parent == parent for order in self.buys + self.sells)

    def resting(self, side: int) -> tuple[int, int]:
        """The best price and the whole quantity of the orders that are meant to go on resting."""
        best = total = 0
        for order in self.on_side(side):
            if order.price is not None and not order.takes and not order.wants_cancel:
                price = order.price if order.amendment is None else order.amendment.price
                best = price if not total or side * (price - best) > 0 else best
                total += order.resting_at(price)
        return best, total

    def working(self, side: int) -> int:
        """Every live order counts until the broker has said how it ended."""
        total = 0
        for order in self.on_side(side):
            total += order.remaining
        return total

    def follow(self, order: TrackedOrder) -> None:
        self.restore(order)
        self._await_answer(order)

    def amend(self, order: TrackedOrder, quantity: int, price: int) -> None:
        """`quantity` is the new total."""
        order.begin_amendment(quantity, price, order.price or price)
        self._store.amendments += 1
        post_only = self._shared.venue.post_only
        self._outbox.outputs.append(
            AmendOrder(
                self._timeline.now, self.symbol, order.order_id, order.revision, quantity, price, post_only
            )
        )
        self._await_answer(order)

    def cancel_all(self) -> None:
        """An order in the closing auction does not depend on the quotes or the hours, so it stays."""
        for order in self.buys + self.sells:
            if not order.auction:
                self.cancel(order)

    def cancel(self, order: TrackedOrder) -> None:
        """An order in doubt is cancelled too, in case it is working, and stays in doubt."""
        if order.state == "sent" or order.state == "open":
            order.state = "canceling"
        elif order.state != "unknown" or order.wants_cancel:
            return
        order.wants_cancel = True
        self._send_cancel(order)

    def write_off(self, order: TrackedOrder) -> None:
        """Treats the order as lost. It counts again if it turns up, and a late fill is still booked."""
        self._outbox.notify(
            "warning", "written_off", "written off by the operator", self.symbol, order.order_id
        )
        self._move(order, "lost")

    def query(self, order: TrackedOrder) -> None:
        self._outbox.outputs.append(QueryOrder(self._timeline.now, self.symbol, order.order_id))
        self._await_answer(order)

    def restore(self, order: TrackedOrder) -> None:
        self.on_side(order.side).append(order)
        self._store.file(order)

    def query_all(self) -> None:
        """After a gap in the reports, nothing is known about any live order."""
        for order in self.buys + self.sells:
            order.state = "unknown"
            order.wants_cancel = False
            self.query(order)

    def apply(self, order: TrackedOrder, report: OrderReported) -> None:
        if (
            report.filled > order.filled
            and report.value <= order.value
            and report.corrections == order.corrections
        ):
            self._shared.control.halt(f"the broker reported a fill of order {order.order_id} without a price")
            return
        status = report.status
        order.venue_id = order.venue_id or report.venue_id
        is_corrected = report.corrections > order.corrections
        quantity, value, fee = order.take_fills(report)
        has_news = bool(quantity or value or fee or is_corrected)
        if is_corrected:
            message = (
                f"the broker has busted or corrected a fill, which leaves {fixed_text(order.filled)} filled"
            )
            self._outbox.notify("warning", "corrected", message, self.symbol, order.order_id)
        if quantity or value or fee:
            self._book(order, report, quantity, value, fee)
        has_answer = order.end_amendment(report)
        if status in ANSWERS and not has_answer:
            if has_news:
                self._store.file(order)
            if order.remaining:
                return  # a repeat says nothing of how the order stands now
        state = order.next_state(status)
        if state is None:
            if has_news:
                self._store.file(order)
            elif status not in ANSWERS and status not in ("cancel_rejected", order.state):
                message = f"ignored a late report of '{report.status}' on an order that is {order.state}"
                self._outbox.count_problem("stale_report", message, self.symbol, order.order_id)
            return
        is_short = status == "filled" and state == "unknown"
        if status != "not_found" and not is_short:
            order.misses = 0
        elif order.state == "lost":
            self._store.file(order)
            return
        elif self._is_lost(order):
            state = "lost"
            message = (
                "the broker calls the order filled, and has not reported all of its fills"
                if is_short
                else "the broker does not know the order"
            )
            self._outbox.notify("warning", "lost", message, self.symbol, order.order_id)
        if state == "canceled" and order.collar is not None and not (order.wants_cancel or report.reason):
            self._report_collar(order, order.collar)
        if order.auction and status == "cancel_rejected" and not order.is_locked:
            order.is_locked = True
            message = "it is too late to take this order out of the closing auction, so it may yet fill there"
            self._outbox.notify("warning", "in_auction", message, self.symbol, order.order_id)
        self._count_rejects(order, report)
        was_in_doubt = order.state == "unknown" or order.state == "lost"
        self._move(order, state)
        # Terms that are refused or in doubt are not worth a second try.
        if state == "open" and (status == "amend_rejected" or (was_in_doubt and order.amendment is not None)):
            self.cancel(order)

    def adopt_order(self, event: Liquidated, number: int) -> TrackedOrder:
        """Files an order of the venue's own as one of ours that has ended, so that its fills are booked."""
        order = TrackedOrder(event.order_id, self.symbol, event.side, event.filled, None, "", event.time)
        order.zone = "buy_market" if event.side == BUY else "sell_market"
        order.state = "filled"
        order.is_live = False
        order.takes = True
        order.number = number
        return order

    def chase(self) -> None:
        for order in self.buys + self.sells:
            if order.deadline > self._timeline.now:
                self._timeline.set_timer(order.deadline, self.symbol)
            elif order.deadline and order.state == "open":
                self.cancel(order)  # a take that has not filled, or an amendment with no answer
            elif order.deadline:
                order.state = "unknown"
                self._chase_unknown(order)

    def _chase_unknown(self, order: TrackedOrder) -> None:
        self.query(order)
        if order.wants_cancel and self._shared.venue.can_afford(
            len(self._store.live) + 1, self._timeline.now
        ):
            self._send_cancel(order)

    def _report_collar(self, order: TrackedOrder, collar: int) -> None:
        if self._outbox.count("order_cut", self.symbol, "collar"):
            bound = f"within risk.collar, at {fixed_text(collar)}"
            message = (
                f"a market order for {fixed_text(order.quantity)} was cut to {fixed_text(order.filled)}:"
                f" no more was to be had {'for the cash set aside, and ' if order.budget else ''}{bound}"
            )
            self._outbox.tell_counted("order_cut", message, self.symbol, order.order_id, "collar")

    def _move(self, order: TrackedOrder, state: OrderState) -> None:
        before = order.state
        was_live = order.is_live
        order.state = state
        order.is_live = state in LIVE_STATES
        if order.is_live != was_live:
            orders = self.on_side(order.side)
            if was_live:
                orders.remove(order)
            else:
                orders.append(order)
        if not (was_live and order.is_live):
            self._store.file(order)
        if state == "unknown" and before != "unknown":
            order.doubts += 1
            if order.doubts == 1:
                self.query(order)
            else:
                # A cancel that is refused each time would otherwise be sent as fast as the broker answers.
                message = "requests for an order keep failing; it is looked up again after orders.timeout"
                self._outbox.count_problem("stuck_order", message, self.symbol, order.order_id)
                self._await_answer(order)
        elif state == "open" and order.auction:
            order.wants_cancel = False
            order.deadline = max(order.auction + AUCTION_AWAITED_FOR, self._timeline.now + self._timeout)
            self._timeline.set_timer(order.deadline, self.symbol)
        elif state == "open" and not order.takes:
            order.deadline = 0 if order.amendment is None else order.deadline
            order.wants_cancel = False
        elif state == "open" and order.price is not None:
            self.cancel(order)  # it came too late for the touch, and must not rest
        elif state == "open" and before == "lost":
            self._await_answer(order)

    def _book(self, order: TrackedOrder, report: OrderReported, quantity: int, value: int, fee: int) -> None:
        liquidity = report.liquidity or ("taker" if order.takes else "maker")
        was_adopted = self.position.was_adopted_after(order.number)
        position = self.position.quantity + (0 if was_adopted else order.side * quantity)
        impact = report.impact - order.impact if quantity else 0
        order.impact += impact
        price = (value / quantity if quantity else float(self.position.mark)) / UNIT
        fill = Fill(
            time=report.time,
            symbol=self.symbol,
            order_id=order.order_id,
            side=order.side,
            quantity=quantity,
            value=value,
            fee=fee,
            liquidity=liquidity,
            zone=order.zone,
            position=position,
            multiplier=self.position.instrument.multiplier_at(price),
            rate=self.position.instrument.rate,
            parent=order.parent,
            impact=impact,
        )
        if order.parent:
            self._shared.parents.book(fill)
        self._shared.portfolio.book(fill, was_adopted)
        self._store.fills += 1
        self._outbox.outputs.append(fill)
        self._shared.loss.check()
        if order.filled > order.quantity:
            self._shared.control.halt(f"the broker filled more of order {order.order_id} than was ordered")

    def _is_lost(self, order: TrackedOrder) -> bool:
        now = self._timeline.now
        if not order.misses:
            order.first_miss = now
        order.misses += 1
        return order.misses >= MISSES_BEFORE_LOST and now - order.first_miss >= self._lost_after

    def _count_rejects(self, order: TrackedOrder, report: OrderReported) -> None:
        status = report.status
        if status == "rejected":
            self.rejects += 1
            self.last_refusal = report.reason
            self.paused_until = self._timeline.now + PAUSE_AFTER_REJECT
            self._outbox.count_problem(
                "rejected", f"order refused: {report.reason}", self.symbol, order.order_id
            )
            if self.rejects >= REJECTS_BEFORE_HALT:
                self.rejects = 0
                self._shared.control.halt(
                    f"{REJECTS_BEFORE_HALT} {self.symbol} orders in a row were refused: {report.reason}"
                )
        elif status == "would_cross":
            self._outbox.problems["would_cross"] += 1
        elif status == "filled" or status == "canceled":
            self.rejects = 0

    def _send_cancel(self, order: TrackedOrder) -> None:
        self._store.cancels += 1
        self._shared.venue.spend_request(self._timeline.now)
        self._outbox.outputs.append(CancelOrder(self._timeline.now, self.symbol, order.order_id))
        self._await_answer(order)

    def _await_answer(self, order: TrackedOrder) -> None:
        order.deadline = self._timeline.now + self._timeout
        self._timeline.set_timer(order.deadline, self.symbol)


def _taking(orders: list[TrackedOrder]) -> int:
    total = 0
    for order in orders:
        total += order.remaining if order.takes else 0
    return total
