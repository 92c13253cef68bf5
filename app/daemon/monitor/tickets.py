"""Orders from the dashboard. Each is reviewed first, and then counts once however often it is sent."""

from fivezone.adapters.order_fields import FIELDS, order_from
from fivezone.adapters.ticks.spelling import spelt_as
from fivezone.app.daemon.client import new_id
from fivezone.app.daemon.following import unknown_order
from fivezone.app.daemon.monitor.review import Review, review_order
from fivezone.app.daemon.sent_inputs import Fields, take_input, time_for
from fivezone.engine.errors import InputError
from fivezone.engine.events import OrderSet
from fivezone.engine.fixed import fixed_text, float_to_fixed
from fivezone.engine.parents import ParentOrder
from fivezone.engine.runtime.loop import Engine
from fivezone.engine.times import time_text


def review_ticket(engine: Engine, given: Fields, is_new: bool) -> Review:
    """The review fixes the id and the deadline, so that sending it again cannot mean anything else."""
    fields = _order_fields(engine, given)
    fields["id"] = fields["id"] or new_id()
    known = engine.parent_order(fields["id"])
    if is_new and known:
        raise InputError(f"there is already an order with the id {known.id!r}, which is {known.status}")
    if not is_new:
        if known is None:
            raise unknown_order(fields["id"])
        fields |= {"symbol": known.symbol, "quantity": fields["quantity"] or fixed_text(known.quantity)}
    now = time_for(engine, fields)
    event = _event(fields, now)
    if refusal := engine.view.refusal(event):
        raise InputError(refusal)
    review = review_order(engine.view, event, known, now)
    deadline = time_text(event.deadline) if event.deadline else ""
    review.fields = fields | {"deadline": deadline, "version": _version(known)}
    return review


def send_ticket(engine: Engine, given: Fields) -> str:
    """Takes the fields of a review, and returns the outcome in words."""
    fields = _order_fields(engine, given)
    known = engine.parent_order(fields["id"])
    event = _event(fields, known.placed if known else engine.now())
    # A cancel holds whatever has changed since it was reviewed.
    if known and event.quantity and given.get("version") != _version(known):
        if not _has_terms(known, event):
            raise InputError(f"order {known.id!r} has changed since this was reviewed; review it again")
        return f"Order {known.id} already has these terms, so nothing more was sent"
    take_input(engine, "order", fields, time_for(engine, fields))
    if known is None:
        return f"Order {event.id} was taken"
    return f"The {'amendment' if event.quantity else 'cancel'} of order {known.id} was taken"


def _order_fields(engine: Engine, given: Fields) -> Fields:
    if not engine.now():
        raise InputError("the feed has not started, so an order cannot be dated yet")
    fields = {name: given.get(name, "").strip() for name in FIELDS}
    return fields | {"symbol": spelt_as(fields["symbol"], engine.view.symbols, "the order")}


def _event(fields: Fields, time: int) -> OrderSet:
    try:
        return order_from(fields, time)
    except ValueError as error:
        raise InputError(str(error)) from None


def _version(order: ParentOrder | None) -> str:
    return str(order.amended) if order else ""


def _has_terms(order: ParentOrder, event: OrderSet) -> bool:
    return (
        event.symbol == order.symbol
        and event.side in (0, order.side)
        and float_to_fixed(event.quantity) == order.quantity
        and event.terms.over(order.terms) == order.terms
        and order.ending != "canceled"
    )
