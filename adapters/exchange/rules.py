"""The limits of real venues, for the simulated exchange to enforce."""

from collections.abc import Sequence
from typing import Final

from fivezone.adapters.exchange.book import VenueOrder
from fivezone.engine.events import SELL
from fivezone.engine.venue import VenueLimits

VENUES: Final = {
    "none": VenueLimits(),
    # A fifth of Alpaca's 200 requests a minute is left for look-ups and reconciliation.
    "alpaca": VenueLimits(
        post_only=False, two_sided_when_flat=False, cross_zero=False, requests_per_minute=160
    ),
    "spot": VenueLimits(short=False),
}


def refusal(order: VenueOrder, position: int, working: Sequence[VenueOrder], limits: VenueLimits) -> str:
    """Why the venue would refuse the order; empty if it would not."""
    side = order.side
    if order.quantity <= 0 or (order.price is not None and order.price <= 0):
        return "the quantity and the price must be positive"
    if not limits.two_sided_when_flat and not position and any(other.side != side for other in working):
        return "an opposite order is open and the position is flat"
    if not limits.short or not limits.cross_zero:
        available = -side * position - sum(other.remaining for other in working if other.side == side)
        must_reduce = (side == SELL and not limits.short) or (side * position < 0 and not limits.cross_zero)
        if must_reduce and order.quantity > available:
            return "the quantity is more than is held and not already offered"
    return ""
