"""Judges what a user says about an order: whether it is new, whether it makes sense, and what it means."""

from typing import Final

from fivezone.engine.calendar import Calendar
from fivezone.engine.core.intake import IN_TRANSIT_FOR, why_closed_until
from fivezone.engine.events import BUY, SELL, OrderSet, Terms
from fivezone.engine.fixed import float_to_fixed
from fivezone.engine.orders.links import MOST_LEGS
from fivezone.engine.orders.shared import Shared
from fivezone.engine.parents import ParentOrder, why_no_id
from fivezone.engine.snapshot import History
from fivezone.engine.times import time_text

SMALLEST: Final = 1e-9
LARGEST: Final = 1e15
MOST_WORKING: Final = 1_000  # in one symbol


class Statements:
    """It changes nothing, so it can be asked before an order is taken."""

    def __init__(
        self, working: list[ParentOrder], history: History, calendar: Calendar, shared: Shared
    ) -> None:
        self._working = working
        self._history = history
        self._calendar = calendar
        self._store = shared.parents

    def is_news(self, event: OrderSet, now: int) -> bool:
        """A repeat is not. Nor is an older word on an order, unless it corrects a row of the same file."""
        order = self._store.find(event.id)
        if order is None:
            return bool(event.quantity) or not event.is_scheduled
        if event.symbol != order.symbol or event.side == -order.side:
            return True
        if _is_outdated(event, order, now) and not (event.is_scheduled and order.is_scheduled):
            return False
        if not event.quantity:
            return order.ending != "canceled"
        is_same = (
            float_to_fixed(event.quantity) == order.quantity and self.terms_after(event, order) == order.terms
        )
        return not is_same or self._is_used_again(event, order)

    def refusal(self, event: OrderSet, now: int) -> str:
        """Why it is a mistake; empty if it is none."""
        if fault := why_no_id(event.id) or _why_out_of_range(event):
            return fault
        order = self._store.find(event.id)
        if order is None:
            if not (event.quantity and event.side):
                return "no earlier order has that id, and a new one needs a side and a quantity"
            if len(self._working) >= MOST_WORKING:
                return f"{event.symbol} has {MOST_WORKING:,} working orders, which is the most"
        elif order.is_flatten:
            return "that is a flatten, which `fivezone halt` stops"
        elif event.symbol != order.symbol or event.side == -order.side:
            what = f"{'buy' if order.side == BUY else 'sell'} {order.symbol}"
            return f"that id is of an order to {what}, whose side and symbol cannot change; use a new id"
        elif self._is_used_again(event, order):
            return f"that id is of an order from {time_text(order.placed)}, which has ended; use a new id"
        elif event.quantity and order.placed != event.time > now + IN_TRANSIT_FOR:
            return "an amendment takes effect at once, so it cannot be dated ahead; send it when it is due"
        if event.quantity and (fault := self._why_no_leg(event, order)):
            return fault
        if not (event.quantity and event.deadline) or (order and order.terms.deadline == event.deadline):
            return ""
        start = order.placed if order else event.placed or event.time
        if event.deadline <= start:
            return f"its deadline of {time_text(event.deadline)} is not after its time, {time_text(start)}"
        return why_closed_until(event.deadline, start, self._calendar)

    def lateness(self, event: OrderSet, now: int) -> str:
        """Why it comes too late to have any effect; empty if it does not."""
        order = self._store.find(event.id)
        if order is not None and order.ending != "working":
            grows = float_to_fixed(event.quantity) > order.filled
            is_overtaken = 0 < order.ended <= self._history.orders_ended
            if is_overtaken or not (order.ending == "filled" and grows and now < order.ends):
                return f"it is already {order.ending}"
        if event.quantity and self.end_of(event) <= now and (order is None or order.ending != "working"):
            return f"it was to end at {time_text(self.end_of(event))}, which has passed"
        return ""

    def terms_after(self, event: OrderSet, order: ParentOrder) -> Terms:
        return event.terms if event.is_scheduled and order.is_scheduled else event.terms.over(order.terms)

    def end_of(self, event: OrderSet) -> int:
        """When the order is to end, once this is taken."""
        order = self._store.find(event.id)
        if order is None:
            return event.deadline or self._calendar.session(event.placed or event.time).close
        return self.terms_after(event, order).deadline or self._calendar.session(order.placed).close

    def _why_no_leg(self, event: OrderSet, order: ParentOrder | None) -> str:
        terms = event.terms if order is None else self.terms_after(event, order)
        if order is not None and terms.link != order.terms.link:
            return "its link cannot change; cancel it, and give a new order"
        if not terms.link:
            return "it has a max_drift and no link; give its legs the same link" if terms.max_drift else ""
        if why_no_id(terms.link):
            return why_no_id(terms.link).replace("an id", "a link")
        if terms.benchmark == "close":
            return "a closing auction cannot keep legs in step; leave out the link or the benchmark"
        legs = self._store.linked_as(terms.link) if order is None else []
        if any(leg.symbol == event.symbol for leg in legs):
            return f"the link {terms.link!r} has a working leg in {event.symbol} already; use a new link"
        return f"a link has at most {MOST_LEGS} legs" if len(legs) >= MOST_LEGS else ""

    def _is_used_again(self, event: OrderSet, order: ParentOrder) -> bool:
        """Ids that start again each day must not pass for repeats, which would silently trade nothing."""
        if not (event.quantity and order.ended) or event.time <= max(order.placed, order.amended):
            return False
        last_day = self._calendar.session(min(order.ended, order.ends - 1)).close
        return event.time >= max(order.ends, self._calendar.session(last_day).open)


def _is_outdated(event: OrderSet, order: ParentOrder, now: int) -> bool:
    if 0 < order.amended < order.placed:  # it was dated ahead, and amended before its time
        return event.time < order.amended or event.time == order.placed
    return event.time < order.amended or event.time < order.placed <= now


def _why_out_of_range(event: OrderSet) -> str:
    if event.side not in (BUY, SELL, 0):
        return "its side is neither buy nor sell"
    if event.quantity and not SMALLEST <= event.quantity <= LARGEST:
        return f"its quantity is neither 0 nor from {SMALLEST:g} to {LARGEST:g}"
    if event.limit_price is not None and not SMALLEST <= event.limit_price <= LARGEST:
        return f"its limit price is not from {SMALLEST:g} to {LARGEST:g}"
    if event.max_drift is not None and not SMALLEST <= event.max_drift <= LARGEST:
        return f"its max_drift is not from {SMALLEST:g} to {LARGEST:g}"
    if event.max_participation is not None and not 0.0 <= event.max_participation <= 1.0:
        return "its max_participation is not from 0 to 1"
    return ""
