"""The base of brokers whose venue answers each request, but whose stream may miss a report."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Coroutine
from contextlib import suppress
from typing import Any, Final

from msgspec.structs import replace
from pydantic import Field

from fivezone.adapters.venues.broker import VenueBroker
from fivezone.adapters.venues.connection import keep_connected, until_one_ends
from fivezone.adapters.venues.order_cache import OrderCache, OrderRecord
from fivezone.adapters.venues.throttle import Priority
from fivezone.engine.events import AccountReported, OrderReported, ReportStatus
from fivezone.engine.outputs import CancelOrder, QueryAccount, QueryOrder, SubmitOrder
from fivezone.engine.ports import Context, Sink
from fivezone.engine.settings import Duration, Settings
from fivezone.engine.times import SECOND
from fivezone.engine.venue import Balances

# An order that has waited this long for the budget was decided on prices that are gone.
STALE_SECONDS: Final = 2.0
# How long the stream has to confirm a cancel before we ask, and the least time between two tries.
CANCEL_SECONDS: Final = 1.0


class VenueOptions(Settings):
    real_money: bool = Field(
        default=False, description="Trade real money. It needs the --real-money flag too."
    )
    timeout: Duration = Field(
        default=10 * SECOND,
        gt=0,
        description="How long to wait for the answer to a request before treating its outcome as unknown.",
    )


class PollingBroker(VenueBroker):
    """Cancels by the venue's id, looks up what is in doubt, and polls the open orders.

    A subclass makes the requests. Whatever it raises leaves the outcome unknown.
    """

    _has_stream = True

    def __init__(self, options: Any, context: Context) -> None:
        super().__init__(options, context)
        self._orders = OrderCache()
        for order in context.snapshot.open_orders if context.snapshot else ():
            self._orders.link(self._orders.get(order.order_id, order.symbol), order.venue_id)
        self._tasks: set[asyncio.Task[None]] = set()
        self._asked_again: dict[str, bool] = {}  # by running job

    async def _connect(self, on_up: Callable[[], None]) -> None:
        """Calls `_declare` and `_on_connected`, and passes reports on until the connection fails."""
        raise NotImplementedError

    async def _request_order(self, record: OrderRecord, command: SubmitOrder) -> OrderReported:
        """Makes one request, which the throttle has already allowed."""
        raise NotImplementedError

    async def _request_cancel(self, record: OrderRecord) -> str:
        """Asks to cancel by the venue's id. Returns the reason if the venue refuses."""
        raise NotImplementedError

    async def _fetch_order(self, record: OrderRecord, priority: Priority) -> OrderReported | None:
        raise NotImplementedError

    async def _fetch_open_orders(self, priority: Priority) -> list[OrderReported]:
        raise NotImplementedError

    async def _fetch_positions(self) -> dict[str, int]:
        raise NotImplementedError

    async def _read_balances(self) -> None:
        """Makes the requests that `_balances` needs besides those for the positions."""

    def _balances(self) -> Balances | None:
        """What `_read_balances` and `_fetch_positions` have just learnt. None if the first failed."""
        return None

    async def _serve(self, sink: Sink) -> None:
        self._sink = sink
        try:
            await until_one_ends(keep_connected(self._connect, self._on_lost, self._keys), self._poll())
        finally:
            self._discard_queued()
            for task in self._tasks:
                task.cancel()
            await asyncio.gather(*self._tasks, return_exceptions=True)

    @property
    def _is_streaming(self) -> bool:
        return self._has_stream and not self._disconnection

    def submit(self, command: SubmitOrder) -> None:
        record = self._orders.get(command.order_id, command.symbol)
        if record.command is None:
            record.command = command
            super().submit(command)

    def query_order(self, command: QueryOrder) -> None:
        self._look_up_soon(self._orders.get(command.order_id, command.symbol))

    def query_account(self, command: QueryAccount) -> None:
        self._run_once("read the account", self._read_account)

    def _order_lifetime(self) -> int:
        return int((STALE_SECONDS + 3.0 * self._throttle.spacing) * SECOND)

    def _send_order(self, command: SubmitOrder, deadline: int) -> None:
        self._spawn(self._submit(command))

    def _send_cancel(self, command: CancelOrder) -> None:
        self._run_once(f"cancel {command.order_id}", lambda: self._cancel(command))

    async def _submit(self, command: SubmitOrder) -> None:
        record = self._orders.get(command.order_id, command.symbol)
        try:
            with self._throttle.sending():
                report = await self._request_order(record, command)
        except Exception as error:
            self._report_unknown(command, "send", error)
        else:
            self._report(report)
        finally:
            record.has_arrived.set()

    async def _cancel(self, command: CancelOrder) -> None:
        record = self._orders.get(command.order_id, command.symbol)
        # A venue that keeps refusing must not be asked as fast as it can answer.
        await asyncio.sleep(max(record.next_cancel - time.monotonic(), 0.0))
        await record.arrival()
        if not (record.venue_id or record.has_ended.is_set()):
            await self._look_up(record, Priority.CANCEL)
            if not record.venue_id:
                return
        if record.has_ended.is_set():
            self._report_status(command, "cancel_rejected", "the order has already ended")
            return
        try:
            refusal = await self._request_cancel(record)
        except Exception as error:
            self._report_unknown(command, "cancel", error)
            return
        finally:
            record.next_cancel = time.monotonic() + CANCEL_SECONDS
        if refusal:
            self._report_status(command, "cancel_rejected", refusal)
            return
        record.is_cancel_accepted = True
        if self._is_streaming:
            with suppress(TimeoutError):
                await asyncio.wait_for(record.has_ended.wait(), CANCEL_SECONDS)
        if not record.has_ended.is_set():
            self._look_up_soon(record)

    def _look_up_soon(self, record: OrderRecord) -> None:
        self._run_once(f"look up {record.order_id}", lambda: self._look_up(record, Priority.LOOK_UP))

    async def _look_up(self, record: OrderRecord, priority: Priority) -> None:
        # "Not found" would be untrue of an order that is still on its way.
        await record.arrival()
        self._report(await self._fetch_order(record, priority) or self._status_report(record, "not_found"))

    async def _read_account(self) -> None:
        # Positions come last, so that they are as fresh as can be when the core compares them.
        orders = [self._for_core(report) for report in await self._fetch_open_orders(Priority.LOOK_UP)]
        try:
            await self._read_balances()
        except Exception as error:  # a flatten needs the positions even so
            self._count_failure("read the balances", error)
        positions = await self._fetch_positions()
        self._sink.put(AccountReported(positions, orders, self._balances()))

    async def _poll(self) -> None:
        while True:
            await asyncio.sleep(self.options.poll_every / SECOND)
            if self._orders.working:
                self._poll_soon()

    def _poll_soon(self) -> None:
        self._run_once("poll the open orders", self._compare_open_orders)

    async def _compare_open_orders(self) -> None:
        expected = list(self._orders.working.values())
        listed = {report.order_id: report for report in await self._fetch_open_orders(Priority.POLL)}
        for record in expected:
            report = listed.get(record.order_id)
            if record.has_ended.is_set():
                continue
            if report is None:
                self._look_up_soon(record)
            elif report.filled > record.filled:
                self._report(report)

    def _run_once(self, name: str, job: Callable[[], Awaitable[None]]) -> None:
        """Starts a job. However often it is asked for while it runs, it runs just once more."""

        async def run() -> None:
            while self._asked_again[name]:
                self._asked_again[name] = False
                try:
                    await job()
                except Exception as error:
                    self._count_failure(name, error)
            del self._asked_again[name]

        if name not in self._asked_again:
            self._spawn(run())
        self._asked_again[name] = True

    def _spawn(self, job: Coroutine[Any, Any, None]) -> None:
        task = asyncio.create_task(job)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    def _status_report(self, record: OrderRecord, status: ReportStatus, reason: str = "") -> OrderReported:
        return OrderReported(self._sink.now(), record.symbol, record.order_id, status, reason=reason)

    def _report(self, report: OrderReported) -> None:
        self._orders.update(report)
        super()._report(self._for_core(report))

    def _for_core(self, report: OrderReported) -> OrderReported:
        venue_id = self._orders.get(report.order_id, report.symbol).venue_id
        return replace(report, reason=report.reason and self._keys.redact(report.reason), venue_id=venue_id)

    def _on_lost(self, reason: str) -> None:
        self._sink.count_problem("broker_lost", f"no connection to the broker: {reason}")
        self._on_disconnected(reason)
