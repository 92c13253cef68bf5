"""What every broker for a venue outside this process needs, whatever its wire looks like."""

import asyncio
import time
from dataclasses import dataclass
from functools import partial
from typing import Any

from fivezone.adapters.venues.guard import check_real_money
from fivezone.adapters.venues.keys import Keys
from fivezone.adapters.venues.throttle import Priority, Throttle, Throttled, Waiter
from fivezone.engine.events import (
    BrokerConnected,
    BrokerDisconnected,
    OrderReported,
    ReportStatus,
    VenueDeclared,
)
from fivezone.engine.outputs import AmendOrder, CancelOrder, SubmitOrder
from fivezone.engine.ports import Broker, Context, Sink
from fivezone.engine.times import SECOND

_OrderCommand = SubmitOrder | AmendOrder | CancelOrder


@dataclass
class _QueuedOrder:
    command: SubmitOrder | AmendOrder
    waiter: Waiter
    expiry: asyncio.TimerHandle | None = None


class VenueBroker(Broker):
    """Keeps the state of the connection, and holds each order or amendment until the budget allows it.

    One that is still held is dropped if its order is cancelled, or it grows stale or loses its connection.
    No order is sent twice: a request that fails is reported as "unknown", and the core looks it up.
    """

    _sink: Sink
    _throttle: Throttle  # for orders, amendments and cancels

    def __init__(self, options: Any, context: Context) -> None:
        super().__init__(options, context)
        check_real_money(options.real_money, context.real_money)
        self._keys = Keys()
        self._declared: VenueDeclared | None = None
        self._disconnection = "starting"  # the reason; empty while connected
        self._queued: dict[str, _QueuedOrder] = {}

    def _order_lifetime(self) -> int:
        """How many nanoseconds a new order may wait before the prices that it was decided on are stale."""
        raise NotImplementedError

    def _send_order(self, command: SubmitOrder, deadline: int) -> None:
        """Sends the order inside `Throttle.sending`. `deadline` is on the monotonic clock."""
        raise NotImplementedError

    def _send_amendment(self, command: AmendOrder, deadline: int) -> None:
        """The same, for a broker that declares `amends`."""
        raise NotImplementedError

    def _send_cancel(self, command: CancelOrder) -> None:
        """Cancels an order that has left this process, and may not have been acknowledged yet."""
        raise NotImplementedError

    def submit(self, command: SubmitOrder) -> None:
        self._hold(command)

    def amend(self, command: AmendOrder) -> None:
        self._hold(command)

    def _hold(self, command: SubmitOrder | AmendOrder) -> None:
        lifetime = self._order_lifetime()
        waiter = Waiter(Priority.ORDER, partial(self._release, command, time.monotonic_ns() + lifetime))
        queued = self._queued[command.order_id] = _QueuedOrder(command, waiter)
        self._throttle.add(waiter)
        if command.order_id in self._queued:
            loop = asyncio.get_running_loop()
            queued.expiry = loop.call_later(lifetime / SECOND, self._expire, command.order_id)

    def cancel(self, command: CancelOrder) -> None:
        if not self._drop(command.order_id, "cancelled before it was sent"):
            self._send_cancel(command)

    def _release(self, command: SubmitOrder | AmendOrder, deadline: int) -> None:
        self._dequeue(command.order_id)
        try:
            if isinstance(command, AmendOrder):
                self._send_amendment(command, deadline)
            else:
                self._send_order(command, deadline)
        except Exception as error:
            self._report_unknown(command, "send", error)

    def _expire(self, order_id: str) -> None:
        reason = "dropped because the venue's request budget is used up"
        self._sink.count_problem("order_dropped", f"an order was {reason}")
        self._drop(order_id, reason)

    def _drop(self, order_id: str, reason: str) -> bool:
        """Gives up the order or amendment that is still held. Returns whether that has closed the order."""
        queued = self._dequeue(order_id)
        if queued is not None:
            self._throttle.remove(queued.waiter)
            self._report_undone(queued.command, reason)
        return queued is not None and isinstance(queued.command, SubmitOrder)

    def _discard_queued(self) -> None:
        """Call when `run` ends, so that no timer sends or reports an order afterwards."""
        for order_id, queued in list(self._queued.items()):
            self._dequeue(order_id)
            self._throttle.remove(queued.waiter)

    def _dequeue(self, order_id: str) -> _QueuedOrder | None:
        queued = self._queued.pop(order_id, None)
        if queued is not None and queued.expiry is not None:
            queued.expiry.cancel()
        return queued

    def _declare(self, declared: VenueDeclared) -> None:
        if declared != self._declared:
            self._declared = declared
            self._sink.put(declared)

    def _on_connected(self) -> None:
        """The core reconciles each time, so call this too when a report may have been missed."""
        self._disconnection = ""
        self._sink.put(BrokerConnected())

    def _on_disconnected(self, reason: str) -> None:
        if reason != self._disconnection:
            self._disconnection = reason
            self._sink.put(BrokerDisconnected(reason))
            for order_id in list(self._queued):
                self._drop(order_id, reason)

    def _report(self, report: OrderReported) -> None:
        self._sink.put(report)

    def _report_status(self, command: _OrderCommand, status: ReportStatus, reason: str) -> None:
        self._report(_report_on(command, self._sink.now(), status, reason))

    def _report_undone(self, command: SubmitOrder | AmendOrder, reason: str) -> None:
        self._report(undone(command, self._sink.now(), reason))

    def _report_unknown(self, command: _OrderCommand, verb: str, error: Exception) -> None:
        self._report_status(command, "unknown", self._count_failure(f"{verb} {command.order_id}", error))

    def _count_failure(self, what: str, error: Exception) -> str:
        """Returns the reason, with no key in it."""
        reason = self._keys.describe(error)
        code = "rate_limited" if isinstance(error, Throttled) else "request_failed"
        self._sink.count_problem(code, f"could not {what}: {reason}")
        return reason


def undone(command: SubmitOrder | AmendOrder, now: int, reason: str) -> OrderReported:
    """The report on an order or an amendment that has certainly had no effect at the venue."""
    return _report_on(
        command, now, "amend_rejected" if isinstance(command, AmendOrder) else "canceled", reason
    )


def _report_on(command: _OrderCommand, now: int, status: ReportStatus, reason: str) -> OrderReported:
    revision = command.revision if isinstance(command, AmendOrder) else 0
    return OrderReported(now, command.symbol, command.order_id, status, reason=reason, revision=revision)
