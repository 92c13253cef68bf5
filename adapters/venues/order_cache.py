"""What a polling broker remembers about the orders that it has handled."""

import asyncio
from collections import OrderedDict
from dataclasses import dataclass, field
from typing import Final

from fivezone.engine.events import OrderReported
from fivezone.engine.outputs import AmendOrder, SubmitOrder

IDLE_ORDERS_KEPT: Final = 5_000
ENDINGS: Final = frozenset({"filled", "canceled", "rejected", "would_cross"})


@dataclass(eq=False)
class OrderRecord:
    """An order's progress. Only `venue_id` is saved; without it, the order is found by its client id."""

    order_id: str
    symbol: str
    command: SubmitOrder | None = None  # as last amended; None for an order from an earlier run
    amendment: AmendOrder | None = None  # that has been sent, and whose outcome is not known
    venue_id: str = ""
    filled: int = 0
    next_cancel: float = 0.0
    is_cancel_accepted: bool = False
    has_arrived: asyncio.Event = field(default_factory=asyncio.Event)  # or never will
    has_ended: asyncio.Event = field(default_factory=asyncio.Event)

    async def arrival(self) -> None:
        """Waits while an order of this run is still on its way to the venue."""
        if self.command is not None:
            await self.has_arrived.wait()


class OrderCache:
    def __init__(self) -> None:
        self.working: dict[str, OrderRecord] = {}  # those that the venue last said were open
        self._all: OrderedDict[str, OrderRecord] = OrderedDict()
        self._by_venue_id: dict[str, OrderRecord] = {}

    def get(self, order_id: str, symbol: str) -> OrderRecord:
        if order_id not in self._all:
            self._all[order_id] = OrderRecord(order_id, symbol)
            self._forget_oldest()
        return self._all[order_id]

    def find(self, venue_id: str) -> OrderRecord | None:
        return self._by_venue_id.get(venue_id)

    def link(self, record: OrderRecord, venue_id: str) -> None:
        if venue_id and record.order_id in self._all:
            record.venue_id = venue_id
            record.has_arrived.set()
            self._by_venue_id[venue_id] = record

    def update(self, report: OrderReported) -> None:
        record = self.get(report.order_id, report.symbol)
        record.filled = max(record.filled, report.filled)
        if report.status in ENDINGS:
            record.has_arrived.set()
            record.has_ended.set()
        if record.has_ended.is_set() or report.status == "not_found":
            self.working.pop(record.order_id, None)
        elif report.status == "open":
            self.working[record.order_id] = record

    def _forget_oldest(self) -> None:
        while len(self._all) > IDLE_ORDERS_KEPT + len(self.working):
            order_id, record = self._all.popitem(last=False)
            if order_id in self.working:
                self._all[order_id] = record
            else:
                self._by_venue_id.pop(record.venue_id, None)
