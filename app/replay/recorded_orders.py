"""The orders of a recording, as the daemon's core took them."""

from collections.abc import Sequence

from msgspec.structs import asdict, replace

from fivezone.engine.events import Event, OrderSet, Withdrawn
from fivezone.engine.fixed import UNIT
from fivezone.engine.outputs import OrderChanged, Output
from fivezone.engine.parents import BY_FLATTEN, ParentOrder


class RecordedOrders:
    """It follows what the core made of each statement, so repeats and refused ones are left out."""

    def __init__(self) -> None:
        self._orders: dict[str, ParentOrder] = {}  # as each last changed
        self._filled_before: dict[str, int] = {}  # in a part of the recording that has rolled over
        self._statements: dict[tuple[str, int], OrderSet] = {}

    def start_from(self, order: ParentOrder, now: int) -> None:
        if order.ending == "working" and not order.is_flatten:
            self._filled_before[order.id] = order.filled
            self._state(order, now, 0)

    def note(self, now: int, shift: int, event: Event, outputs: Sequence[Output]) -> None:
        """`shift` is from the daemon's clock to the replay's, which `now` is on."""
        for output in outputs:
            if not isinstance(output, OrderChanged) or output.order.is_flatten:
                continue
            order = output.order
            if order.reason == BY_FLATTEN:
                self._cancel(order.id, now, shift)
            elif isinstance(event, OrderSet) and event.id == order.id and order.ending == "working":
                self._state(order, now, shift)
        # A cancel counts even if it came too late for the daemon, since a replay may be slower to fill.
        if isinstance(event, Withdrawn) or (
            isinstance(event, OrderSet) and self._is_cancel(event, now - shift)
        ):
            self._cancel(event.order if isinstance(event, Withdrawn) else event.id, now, shift)

    def take_until(self, time: int) -> list[OrderSet]:
        """An order that is dated ahead is held back, since it may yet be amended or cancelled."""
        due = [key for key in self._statements if key[1] <= time]
        return [self._statements.pop(key) for key in due]

    def _is_cancel(self, event: OrderSet, now: int) -> bool:
        order = self._orders.get(event.id)
        if event.quantity or order is None or event.symbol != order.symbol or event.side == -order.side:
            return False
        is_older = event.time < order.amended or event.time < order.placed <= now
        return not is_older or (event.is_scheduled and order.is_scheduled)

    def _state(self, order: ParentOrder, now: int, shift: int) -> None:
        self._orders[order.id] = order
        statement = OrderSet(
            time=max(now, order.start + shift),
            symbol=order.symbol,
            id=order.id,
            side=order.side,
            quantity=max(order.quantity - self._filled_before.get(order.id, 0), 0) / UNIT,
            **asdict(replace(order.terms, deadline=order.terms.deadline and order.terms.deadline + shift)),
        )
        self._statements[order.id, statement.time] = statement

    def _cancel(self, order_id: str, now: int, shift: int) -> None:
        order = self._orders.get(order_id)
        if order is None:
            return
        start = order.start + shift
        if start >= now and (order_id, start) in self._statements:
            del self._statements[order_id, start]
            del self._orders[order_id]
        else:
            self._statements[order_id, now] = OrderSet(now, order.symbol, order_id, 0, 0.0)
