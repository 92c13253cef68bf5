"""The only way out for a new order."""

from fivezone.engine.orders.order import Order
from fivezone.engine.orders.shared import Shared
from fivezone.engine.orders.tracker import OrderTracker
from fivezone.engine.outputs import SubmitOrder
from fivezone.engine.risk.check import PreTradeCheck


class OrderRouter:
    """Puts a proposal to the risk check, with what is already working, and sends what that allows."""

    def __init__(self, tracker: OrderTracker, check: PreTradeCheck, shared: Shared) -> None:
        self.tracker = tracker
        self.may_pass_later = False  # the last refusal may end without any tick or report
        self._check = check
        self._shared = shared

    def headroom(self, side: int) -> int:
        return self._check.headroom(side)

    def allows_two_sides(self) -> bool:
        return self._check.allows_two_sides()

    def place(self, side: int, wanted: int, price: int | None, zone: str, takes: bool) -> bool:
        tracker, check, shared = self.tracker, self._check, self._shared
        now, symbol = shared.timeline.now, tracker.symbol
        quantity = check.allow(side, wanted, price, tracker.working(side), tracker.working(-side))
        self.may_pass_later = quantity > 0
        if not quantity or not check.admit(
            quantity, side, price, len(shared.orders.live), tracker.paused_until
        ):
            return False
        order = Order(shared.orders.new_id(), symbol, side, quantity, price, zone, now, takes)
        post_only = not takes and shared.venue.limits.post_only
        shared.outbox.outputs.append(
            SubmitOrder(now, symbol, order.order_id, side, quantity, price, post_only, zone)
        )
        tracker.follow(order)
        return True
