"""Users' orders in all symbols, by id."""

from collections import OrderedDict
from typing import Final

from fivezone.engine.outputs import Fill
from fivezone.engine.parents import ParentOrder
from fivezone.engine.timeline import Timeline

# How many ended orders a daemon keeps in memory. Its journal has them all.
ENDED_KEPT: Final = 5_000


class ParentStore:
    def __init__(self, timeline: Timeline) -> None:
        self._timeline = timeline
        self.working: dict[str, ParentOrder] = {}
        self.ended: OrderedDict[str, ParentOrder] = OrderedDict()
        self.unsaved: dict[str, ParentOrder] = {}  # of those that have ended

    def find(self, order_id: str) -> ParentOrder | None:
        return self.working.get(order_id) or self.ended.get(order_id)

    def book(self, fill: Fill) -> None:
        if order := self.find(fill.parent):
            order.filled += fill.quantity
            order.value += fill.value
            order.fee += fill.fee
            if order.ended:
                self.unsaved[order.id] = order
            self.wake_legs(order)

    def linked_as(self, link: str) -> list[ParentOrder]:
        """The working orders that a new one with this link would join."""
        return [
            each for each in self.working.values() if each.terms.link == link and each.ending == "working"
        ]

    def wake_legs(self, order: ParentOrder) -> None:
        for leg in order.legs:
            if leg in self.working:
                self._timeline.nudge(self._timeline.now, self.working[leg].symbol)

    def file(self, order: ParentOrder, may_forget: bool) -> None:
        """Keeps the order among the working or the ended, as its status says."""
        self.ended.pop(order.id, None)
        if order.status == "working":
            self.working[order.id] = order
            self.unsaved.pop(order.id, None)
            return
        self.working.pop(order.id, None)
        self.ended[order.id] = self.unsaved[order.id] = order
        if may_forget and len(self.ended) > ENDED_KEPT:
            self.ended.popitem(last=False)
