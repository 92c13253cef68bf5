"""The only way out for a new order, or an amendment."""

from typing import Final

from fivezone.engine.events import BUY, SELL
from fivezone.engine.orders.shared import Shared
from fivezone.engine.orders.tracked import TrackedOrder
from fivezone.engine.orders.tracker import OrderTracker
from fivezone.engine.outputs import SubmitOrder
from fivezone.engine.risk.check import PreTradeCheck, Proposal


class OrderRouter:
    """Puts a proposal to the risk check, with what is already working, and sends what that allows."""

    def __init__(self, tracker: OrderTracker, check: PreTradeCheck, shared: Shared) -> None:
        self.tracker: Final = tracker
        self.refusal = ""  # why the last proposal was not sent
        self.may_pass_later = False  # that may end without any tick or report
        self.exposure = check.exposure
        self._funds: Final = shared.funds
        self._check: Final = check
        self._shared: Final = shared

    @property
    def now(self) -> int:
        return self._shared.timeline.now

    def reserve_funds(self) -> None:
        """Call after whatever changes the open orders."""
        tracker = self.tracker
        reserved = 0
        if self._funds.kind == "cash":
            reserved = sum([self._reserved_for(order) for order in tracker.buys + tracker.sells])
        if self._funds.kind:
            self._check.power.set_orders(tracker.working(BUY), tracker.working(SELL), reserved)

    def headroom(self, side: int) -> int:
        return self._check.headroom(side)

    def beside_take(self, side: int, taking: int, resting: int) -> int:
        """What may go on resting. Under a limit on exposure it must not use up the room that a take needs."""
        if not self.exposure.total.is_limited:
            return resting
        return max(min(resting, self._check.room_in_exposure(side) - taking), 0)

    def may_close_dust(self, side: int, quantity: int) -> bool:
        return self._check.may_close_dust(side, quantity)

    def within_limit(self, side: int, price: int) -> int:
        """The price, or the limit of the user's order if that is more patient."""
        parent = self._check.parent
        if parent is None or parent.allows(price):
            return price
        return self.tracker.position.instrument.round_price(parent.limit, side)

    def price_beyond(self, side: int, far: int, ticks: int) -> int:
        """So many ticks past the far touch, as far as the collar and the user's limit allow."""
        price = far
        if ticks > 0:
            reach = ticks * self.tracker.position.instrument.tick_at(far)
            price += side * max(min(reach, side * (self._check.worst_price(side) - far)), 0)
            price = self.tracker.position.instrument.round_price(price, side)
        return self.within_limit(side, price)

    def price_to_take(self, side: int) -> int | None:
        """None for a market order. Under a limit price, every child has a price."""
        parent = self._check.parent
        if parent is None or parent.allows(None):
            return None
        return self.within_limit(side, self._check.worst_price(side))

    def allows_two_sides(self) -> bool:
        return self._check.allows_two_sides()

    def place(self, proposal: Proposal) -> bool:
        tracker = self.tracker
        check = self._check
        shared = self._shared
        now = shared.timeline.now
        side = proposal.side
        if tracker.on_side(-side) and not check.allows_two_sides():
            return self._refuse("the venue takes orders on one side only while flat", may_pass_later=False)
        if now < tracker.paused_until:
            check.count_throttled("the pause after a refusal")
            return self._refuse(
                f"the broker refused the last order: {tracker.last_refusal}", may_pass_later=True
            )
        quantity = check.allow(
            proposal, working=tracker.working(side), live_orders=len(shared.orders.live), now=now
        )
        if not quantity:
            return self._refuse(check.refusal, check.may_pass_later)
        self._send(proposal, quantity)
        return True

    def may_amend(self) -> bool:
        return self._shared.venue.amends

    def amend(self, order: TrackedOrder, proposal: Proposal) -> bool:
        """The proposal is for what is to be left of the order, and is checked as if it took its place."""
        shared = self._shared
        others = self.tracker.working(order.side) - order.remaining
        live_orders = len(shared.orders.live) - 1
        if self._funds.kind == "cash":
            proposal.old_price = order.price or 0
            proposal.reserved = self._reserved_for(order)
        quantity = self._check.allow(
            proposal, working=others, live_orders=live_orders, now=shared.timeline.now
        )
        if not quantity or proposal.price is None or self._check.is_closing_dust:
            return False
        self.tracker.amend(order, order.filled + quantity, proposal.price)
        self.reserve_funds()
        return True

    def _reserved_for(self, order: TrackedOrder) -> int:
        value = order.remaining * (order.price or self.tracker.position.mark)
        value = max(order.budget - order.value, 0) if order.budget else value
        return self._check.power.cost(order.side, order.remaining, value) if order.remaining else 0

    def _keep_within_cash(self, order: TrackedOrder, price: int) -> None:
        """Bounds what a market order may pay, in the way that the venue offers.

        Far from the end of the cash, a venue that needs a limit price for that is spared it.
        """
        power = self._check.power
        price = self.tracker.position.instrument.round_price(price, BUY) or price
        order.budget = order.quantity * price
        if order.collar is not None and not self._shared.venue.limits.budgets:
            order.collar = min(order.collar, price)
        elif order.collar is None and 2 * power.cost(BUY, order.quantity, order.budget) > power.free_cash():
            order.price = price

    def _send(self, proposal: Proposal, quantity: int) -> None:
        shared = self._shared
        symbol = self.tracker.symbol
        order = TrackedOrder(
            order_id=shared.orders.new_id(),
            symbol=symbol,
            side=proposal.side,
            quantity=quantity,
            price=proposal.price,
            zone=proposal.zone,
            time=shared.timeline.now,
        )
        order.takes = proposal.takes
        order.auction = proposal.auction
        order.number = shared.orders.sent
        parent = self._check.parent
        order.parent = "" if parent is None else parent.id
        order.collar = self._check.collar(order.side) if order.price is None and not order.auction else None
        if self._check.funded_price:
            self._keep_within_cash(order, self._check.funded_price)
        control = shared.control
        venue = shared.venue.limits
        must_reduce = symbol in control.closing or control.state == "reducing" or self._check.is_closing_dust
        command = SubmitOrder(
            time=order.time,
            symbol=symbol,
            order_id=order.order_id,
            side=order.side,
            quantity=quantity,
            price=order.price,
            post_only=not order.takes and shared.venue.post_only,
            zone=order.zone,
            collar=order.collar,
            reduce_only=must_reduce and venue.reduce_only,
            at_close=order.auction > 0,
            budget=order.budget if order.price is None and venue.budgets else 0,
        )
        shared.outbox.outputs.append(command)
        self.tracker.follow(order)
        self.reserve_funds()

    def _refuse(self, reason: str, may_pass_later: bool) -> bool:
        self.refusal = reason
        self.may_pass_later = may_pass_later
        return False
