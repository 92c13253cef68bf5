"""The orders of all symbols, by id."""

from itertools import islice
from typing import Any, Final

from fivezone.engine.orders.tracked import TrackedOrder

# How many closed orders are remembered, so that a late fill is still booked, and booked once.
CLOSED_ORDERS_KEPT: Final = 5_000
SURPLUS_PART: Final = 20  # one in this many more may be kept


class OrderStore:
    def __init__(self, id_prefix: str) -> None:
        self.live: dict[str, TrackedOrder] = {}
        self.closed: dict[str, TrackedOrder] = {}
        self.unsaved_closed: set[str] = set()
        self.sent = self.amendments = self.cancels = self.fills = 0
        self._id_prefix = id_prefix

    def new_id(self) -> str:
        self.sent += 1
        return f"{self._id_prefix}{self.sent}"

    def find(self, order_id: str) -> TrackedOrder | None:
        return self.live.get(order_id) or self.closed.get(order_id)

    def file(self, order: TrackedOrder) -> None:
        """Keeps the order among the live or the closed, as its state says."""
        order_id = order.order_id
        if order.is_live:
            if order_id not in self.live:
                self.live[order_id] = order
                # Only one that has been heard of can have closed, and this search is slow.
                if order.state != "sent" and order_id in self.closed:
                    del self.closed[order_id]
                    self.unsaved_closed.discard(order_id)
            return
        self.live.pop(order_id, None)
        self.closed[order_id] = order
        self.unsaved_closed.add(order_id)
        for oldest in forget_oldest(self.closed, CLOSED_ORDERS_KEPT):
            self.unsaved_closed.discard(oldest)


def forget_oldest(closed: dict[str, Any], kept: int) -> list[str]:
    """Returns their ids. It waits until there are many, since finding the oldest in a dictionary is slow."""
    surplus = len(closed) - kept
    oldest = list(islice(closed, surplus)) if surplus > kept // SURPLUS_PART else []
    for order_id in oldest:
        del closed[order_id]
    return oldest
