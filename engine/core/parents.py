"""One symbol's parent orders, from their arrival to their end."""

from msgspec.structs import replace

from fivezone.engine.calendar import Calendar
from fivezone.engine.core.host import StrategyHost
from fivezone.engine.core.statements import Statements
from fivezone.engine.events import BUY, SELL, OrderSet
from fivezone.engine.fixed import UNIT, fixed_text, float_to_fixed
from fivezone.engine.orders.links import Link
from fivezone.engine.orders.shared import Shared
from fivezone.engine.orders.tracker import OrderTracker
from fivezone.engine.outputs import OrderChanged
from fivezone.engine.parents import (
    BY_FLATTEN,
    BY_SPLIT,
    BY_TARGET,
    BY_USER,
    Estimate,
    ParentOrder,
    ParentStatus,
)
from fivezone.engine.snapshot import History
from fivezone.engine.times import NEVER, time_text


class Parents:
    """An order that is to end is first marked `ending`. It ends when none of its children is left."""

    def __init__(
        self, tracker: OrderTracker, history: History, calendar: Calendar, shared: Shared, is_live: bool
    ) -> None:
        self.working: list[ParentOrder] = []
        self.statements = Statements(self.working, history, calendar, shared)
        self._symbol = tracker.symbol
        self._tracker = tracker
        self._position = tracker.position
        self._history = history
        self._shared = shared
        self._is_live = is_live

    def restore(self, orders: list[ParentOrder]) -> None:
        self.working.extend(orders)
        for order in orders:
            self._shared.parents.file(order, self._is_live)

    def take(self, event: OrderSet, target_time: int, host: StrategyHost) -> None:
        """`target_time` is that of the target in force, or 0."""
        statements = self.statements
        outbox = self._shared.outbox
        now = self._shared.timeline.now
        order = self._shared.parents.find(event.id)
        if not statements.is_news(event, now):
            return
        if refusal := statements.refusal(event, now):
            outbox.refuse("order_refused", f"order {event.id!r} is refused: {refusal}", self._symbol)
        elif order is None:
            self._open(event, target_time, host.estimate(event.side * event.quantity, event.terms), now)
        elif lateness := statements.lateness(event, now):
            if order.ending == "filled":  # a larger total may yet open it again, unless this is a cancel
                order.terms = statements.terms_after(event, order)
                order.ends = order.ends if event.quantity else min(order.ends, now)
                order.amended = min(event.time, now)
                self._shared.parents.file(order, self._is_live)
            outbox.notify(
                "warning", "too_late", f"order {event.id!r} stays as it is: {lateness}", self._symbol
            )
        else:
            self._amend(order, event, now)

    def end(self, order: ParentOrder, status: ParentStatus, reason: str) -> None:
        if order.status == "working" and order.ending == "working":
            order.ending = status
            order.reason = reason
            self._shared.parents.wake_legs(order)

    def end_all(self, status: ParentStatus, reason: str, placed_by: int = NEVER) -> None:
        self._history.orders_ended = self._shared.timeline.now
        for order in self.working:
            if order.placed <= placed_by and not order.is_flatten:
                self.end(order, status, reason)

    def follow_flatten(self, is_closing: bool, now: int) -> ParentOrder | None:
        """Keeps a flatten's own order in step with what is left to close, and returns it."""
        held = self._position.quantity
        order = None
        for each in self.working:
            if each.is_flatten and each.ending == "working":
                order = each
        if order is not None and held * order.side <= 0 and order.quantity != order.filled + abs(held):
            order.quantity = order.filled + abs(held)
            self._tell(order)
        if order is not None and not (is_closing and held * order.side < 0):
            self.end(order, "canceled", "the flatten ended" if held else "nothing was left to close")
            order = None
        if is_closing:
            self.end_all("canceled", BY_FLATTEN)
        if order is None and is_closing and held:
            order = ParentOrder(
                id=self._flatten_id(now),
                symbol=self._symbol,
                side=SELL if held > 0 else BUY,
                quantity=abs(held),
                placed=now,
                start=now,
                ends=0,
                is_flatten=True,
            )
            self._add(order)
        return order

    def review(self, now: int, shortage: str) -> None:
        """Ends those that are done, or whose time is up. `shortage` is why funds hold orders back."""
        for order in self.working.copy():
            if not order.is_flatten:
                self._judge(order, now, shortage)
            if order.ending != "working" and not self._tracker.has_child_of(order.id):
                self._close(order, now)

    def _judge(self, order: ParentOrder, now: int, shortage: str) -> None:
        position = self._position
        instrument = position.instrument
        left = order.remaining
        if order.terms.link:
            self._follow_legs(order, now)
        if not left:
            self.end(order, "filled", "")
        elif now >= order.ends:
            reason = "its deadline passed" if order.terms.deadline else "the session closed"
            self.end(order, "expired", f"{reason}, and {shortage}" if shortage else reason)
        elif order.filled and not self._tracker.has_child_of(order.id):
            closes = order.side * position.quantity < 0
            if left < instrument.lot and not (closes and position.odd_lot(order.aim(position.quantity))):
                reason = f"the last {fixed_text(left)} is less than the lot of {fixed_text(instrument.lot)}"
                self.end(order, "canceled", reason)
            elif instrument.is_dust(left, position.mark) and not (closes and instrument.closes_dust):
                self.end(order, "canceled", f"the last {fixed_text(left)} is under the venue's minimum")

    def _follow_legs(self, order: ParentOrder, now: int) -> None:
        link = Link(order, self._shared.parents)
        lot = self._position.instrument.lot if self._position.mark else 0
        order.linked_reach = link.reach(lot)
        if order.remaining and now < order.ends and (reason := link.why_over(lot)):
            self.end(order, "canceled", reason)

    def _open(self, event: OrderSet, target_time: int, estimate: Estimate | None, now: int) -> None:
        placed = event.placed or event.time
        order = ParentOrder(
            id=event.id,
            symbol=self._symbol,
            side=event.side,
            quantity=float_to_fixed(event.quantity),
            placed=placed,
            start=max(placed, now),
            ends=self.statements.end_of(event),
            terms=event.terms,
            amended=event.time if event.time > placed else 0,
            estimate=estimate,
            is_scheduled=event.is_scheduled,
        )
        for leg in self._shared.parents.linked_as(event.link) if event.link else ():
            order.legs = [*order.legs, leg.id]
            leg.legs = [*leg.legs, order.id]
            self._shared.outbox.outputs.append(OrderChanged(now, leg.symbol, replace(leg)))
        if target_time > placed:
            self.end(order, "replaced", BY_TARGET)
        elif any(time > placed for time, _ in self._history.splits):
            self.end(order, "canceled", BY_SPLIT)
        self._add(order)

    def _amend(self, order: ParentOrder, event: OrderSet, now: int) -> None:
        order.amended = min(event.time, now)
        terms = self.statements.terms_after(event, order)
        order.is_scheduled = event.is_scheduled
        if not event.quantity:
            self.end(order, "canceled", BY_USER)
            return
        cap = terms.max_participation
        before = order.terms.max_participation
        if cap is not None and cap != before:
            unused = max(order.reach - order.filled / UNIT, 0.0) * min(cap / before, 1.0) if before else 0.0
            order.reach = order.filled / UNIT + unused
        if terms.benchmark != order.terms.benchmark:
            order.due = order.volume = order.volume_share = 0.0
        order.quantity = float_to_fixed(event.quantity)
        order.ends = self.statements.end_of(event)
        order.terms = terms
        if order.status != "working":
            self.working.append(order)
        order.status = order.ending = "working"
        order.ended = 0
        self._tell(order)

    def _close(self, order: ParentOrder, now: int) -> None:
        self.working.remove(order)
        order.ended = now
        order.status = "filled" if order.filled and not order.remaining else order.ending
        order.ending = order.status
        if order.status == "filled":
            order.reason = ""
        self._tell(order)
        if order.reason and order.reason != BY_USER and not order.is_flatten:
            done = f"{fixed_text(order.filled)} of {fixed_text(order.quantity)} filled"
            message = f"order {order.id!r} has ended with {done}: {order.reason}"
            self._shared.outbox.notify("warning", "order_unfilled", message, self._symbol)

    def _add(self, order: ParentOrder) -> None:
        self.working.append(order)
        self._tell(order)

    def _tell(self, order: ParentOrder) -> None:
        shared = self._shared
        shared.parents.file(order, self._is_live)
        shared.parents.wake_legs(order)
        shared.outbox.outputs.append(OrderChanged(shared.timeline.now, self._symbol, replace(order)))

    def _flatten_id(self, now: int) -> str:
        name = f"flatten-{self._symbol[:24]}-{time_text(now)}"
        return self._flatten_id(now + 1) if self._shared.parents.find(name) else name
