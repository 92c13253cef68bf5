"""Orders through a gateway that speaks the order protocol over MQTT."""

import asyncio
import os
import secrets
import time
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar, Final

from pydantic import Field

from fivezone.adapters.mqtt import protocol
from fivezone.adapters.mqtt.client import Incoming
from fivezone.adapters.mqtt.link import Link
from fivezone.adapters.mqtt.screening import Screen
from fivezone.adapters.mqtt.settings import MqttSettings, gateway_topic
from fivezone.adapters.venues.broker import VenueBroker
from fivezone.adapters.venues.connection import run_together
from fivezone.adapters.venues.throttle import Priority, Throttle, Waiter
from fivezone.engine.errors import InputError
from fivezone.engine.events import AccountReported
from fivezone.engine.fixed import to_fixed
from fivezone.engine.outputs import AmendOrder, CancelOrder, QueryAccount, QueryOrder, SubmitOrder
from fivezone.engine.ports import Context, Sink
from fivezone.engine.settings import Duration, Settings
from fivezone.engine.times import DAY, MILLISECOND, SECOND

POLL_SECONDS: Final = 0.05
BUNCHING_SECONDS: Final = 1.0  # by which requests may catch up with earlier ones on the way
ACCOUNT_REQUESTS_KEPT: Final = 16
SIGNS_OF_LIFE: Final = 4  # within `cancel_after`


class MqttBrokerOptions(Settings):
    expire_after: Duration = Field(
        default=3 * SECOND,
        gt=0,
        description="The gateway refuses an order that takes longer than this to reach it.",
    )
    silent_after: Duration = Field(
        default=3 * SECOND,
        ge=SECOND,
        description="The gateway counts as disconnected after this long without a heartbeat.",
    )
    cancel_after: Duration = Field(
        default=30 * SECOND,
        le=DAY,
        description="A gateway that can do so cancels our orders after hearing nothing from the daemon for "
        'this long. "0s" leaves them resting.',
    )
    real_money: bool = Field(
        default=False,
        description="Allow a gateway that trades real money. It needs the --real-money flag too.",
    )


class MqttBroker(VenueBroker):
    """The gateway reports every change, so nothing is polled. The core looks up what goes unanswered.

    Any sign that a report may have been missed counts as a new connection, so the core reconciles.
    """

    Options: ClassVar[type[Settings]] = MqttBrokerOptions

    def __init__(self, options: Any, context: Context) -> None:
        super().__init__(options, context)
        settings = self._settings = context.table(MqttSettings)
        self._requests = gateway_topic(settings, "requests", settings.name)
        self._heartbeats = gateway_topic(settings, "heartbeat")
        reports = gateway_topic(settings, "reports", settings.name)
        self._link = Link(settings, "orders", [self._heartbeats, reports])
        self._link.on_up = self._on_link_up
        self._link.on_down = self._on_link_down
        # The gateway's budget is for orders and cancels alike. Queries only keep to its pauses.
        self._throttle = Throttle(cancel_share=0.0, margin=BUNCHING_SECONDS)
        self._query_throttle = Throttle()
        self._waiting: set[tuple[Priority, str]] = set()  # cancels and queries, with their order's id
        self._heard: dict[str, int] = {}  # when each living session last beat
        self._listening_since = 0
        self._session = ""  # the last that we were connected to
        self._clock_offset = 0  # from our monotonic clock to the gateway's
        self._cancel_after_ms = 0  # 0 unless the gateway can do that
        self._next_keep_alive = 0
        self._sequence: int | None = None
        self._account_requests: deque[str] = deque(maxlen=ACCOUNT_REQUESTS_KEPT)

    async def run(self, sink: Sink) -> None:
        self._sink = sink
        screen = Screen(self._settings, sink)

        def receive(batch: list[Incoming], _: bool) -> None:
            for message in batch:
                if not message.retained:
                    for answer in screen.read(message, lambda m: protocol.read_answers(m.payload)):
                        self._on_answer(answer)

        self._link.receive = receive
        try:
            await run_together(self._link.run(sink.count_problem), self._watch())
        finally:
            self._discard_queued()

    def query_order(self, command: QueryOrder) -> None:
        # The gateway would say "not found" of an order that is still held here, and may yet be sent.
        if not self._drop(command.order_id, "looked up before it was sent"):
            request = partial(protocol.LookUp, order_id=command.order_id, symbol=command.symbol)
            self._enqueue(Priority.LOOK_UP, command.order_id, request)

    def query_account(self, command: QueryAccount) -> None:
        def request(session: str) -> protocol.Request:
            self._account_requests.append(request_id := secrets.token_hex(8))
            return protocol.AskAccount(session, request_id)

        self._enqueue(Priority.LOOK_UP, "", request)

    def _send_cancel(self, command: CancelOrder) -> None:
        request = partial(protocol.Cancel, order_id=command.order_id, symbol=command.symbol)
        self._enqueue(Priority.CANCEL, command.order_id, request)

    def _enqueue(self, priority: Priority, order_id: str, request: Callable[[str], protocol.Request]) -> None:
        """Sends a cancel or a query in the session of the moment. One that already waits is not repeated."""
        throttle = self._throttle if priority == Priority.CANCEL else self._query_throttle

        def send() -> None:
            self._waiting.remove((priority, order_id))
            with throttle.sending():
                # Even to a gateway that has gone quiet: it may still hear a cancel.
                if self._session:
                    self._publish(request(self._session))

        if (priority, order_id) not in self._waiting:
            self._waiting.add((priority, order_id))
            throttle.add(Waiter(priority, send))

    def _order_lifetime(self) -> int:
        return int(self.options.expire_after)

    def _send_order(self, command: SubmitOrder | AmendOrder, deadline: int) -> None:
        with self._throttle.sending():
            expires_ms = (deadline + self._clock_offset) // MILLISECOND
            request = (
                protocol.Amend.of(command, self._session, expires_ms)
                if isinstance(command, AmendOrder)
                else protocol.Submit.of(command, self._session, expires_ms, self._cancel_after_ms)
            )
            is_sent = not self._disconnection and self._publish(request)
        if not is_sent:
            self._report_undone(command, self._disconnection or "the MQTT broker is not taking messages")
        # An MQTT broker on this machine is woken on our core, and would wait until we next sleep.
        os.sched_yield()

    _send_amendment = _send_order

    def _publish(self, request: protocol.Request) -> bool:
        return self._link.publish(self._requests, protocol.encode(request))

    async def _watch(self) -> None:
        while True:
            await asyncio.sleep(POLL_SECONDS)
            oldest = time.monotonic_ns() - self.options.silent_after
            self._heard = {session: at for session, at in self._heard.items() if at > oldest}
            if self._link.is_up and self._listening_since < oldest and not self._heard:
                self._lose_gateway(f"no heartbeat on {self._heartbeats}; is the gateway running?")
            self._throttle.admit()  # its budget may be on the feed's clock
            self._keep_alive()

    def _keep_alive(self) -> None:
        now = time.monotonic_ns()
        if self._cancel_after_ms and not self._disconnection and now >= self._next_keep_alive:
            self._next_keep_alive = now + self.options.cancel_after // SIGNS_OF_LIFE
            self._publish(protocol.KeepAlive(self._session))

    def _on_link_up(self) -> None:
        self._listening_since = time.monotonic_ns()
        self._publish(protocol.Hello())

    def _on_link_down(self, reason: str) -> None:
        self._heard.clear()
        self._lose_gateway(reason)

    def _reconcile(self) -> None:
        self._account_requests.clear()
        self._on_connected()

    def _lose_gateway(self, reason: str) -> None:
        if reason != self._disconnection:
            if self._link.is_up:
                self._sink.count_problem("gateway_lost", reason)
            self._account_requests.clear()
            self._on_disconnected(reason)

    def _on_answer(self, answer: protocol.Answer) -> None:
        if isinstance(answer, protocol.Heartbeat):
            self._on_heartbeat(answer)
        elif isinstance(answer, protocol.Offline):
            self._heard.pop(answer.session, None)
            self._listening_since = time.monotonic_ns()
            if answer.session == self._session:
                self._lose_gateway("the gateway went offline")
        elif answer.session == self._session:
            self._on_report(answer)
        elif isinstance(answer, protocol.OrderReport) and to_fixed(answer.order.filled):
            # A fill is a fact, however late it comes.
            self._report(answer.order.event(self._sink.now()))

    def _on_heartbeat(self, beat: protocol.Heartbeat) -> None:
        if beat.mode == "real" and not self.options.real_money:
            raise InputError(
                f"the gateway {self._settings.gateway} trades real money;"
                " to allow it, set broker.real_money = true and pass --real-money"
            )
        now = self._heard[beat.session] = time.monotonic_ns()
        if len(self._heard) > 1:
            self._lose_gateway(f"more than one gateway beats on {self._heartbeats}; stop all but one")
            return
        if not self._link.is_up:
            return
        # A heartbeat that was held up makes the gateway's clock seem earlier, so orders expire sooner.
        self._clock_offset = beat.clock_ms * MILLISECOND - now
        clock = self._sink.now if beat.mode == "simulated" else time.monotonic_ns
        self._throttle.set_limit(beat.limits.requests_per_minute, clock)
        self._cancel_after_ms = self.options.cancel_after // MILLISECOND if beat.keep_alive else 0
        self._declare(beat.declaration())
        if self._disconnection or beat.session != self._session:
            self._session = beat.session
            self._sequence = None
            self._reconcile()

    def _on_report(self, report: protocol.Report) -> None:
        last = self._sequence
        now = self._sink.now()
        self._sequence = max(report.sequence, last or 0)
        is_gap = last is not None and report.sequence > last + 1 and not self._disconnection
        if isinstance(report, protocol.Throttled):
            for throttle in (self._throttle, self._query_throttle):
                throttle.pause(report.retry_after_ms / 1000)
            self._sink.count_problem("gateway_throttled", f"nothing is sent for {report.retry_after_ms} ms")
        if is_gap:
            self._sink.count_problem("reports_lost", "reports from the gateway are missing; reconciling")
            self._reconcile()
        if isinstance(report, protocol.OrderReport):
            event = report.order.event(now)
            # Totals never fall, but an old "not found" or "open" would undo what has been learnt since.
            if last is None or report.sequence > last or event.filled:
                self._report(event)
        elif isinstance(report, protocol.AccountReport) and report.request_id in self._account_requests:
            # Earlier requests are forgotten, so an old answer never follows a newer one.
            while self._account_requests.popleft() != report.request_id:
                pass
            positions = {symbol: to_fixed(held) for symbol, held in report.positions.items()}
            orders = [order.event(now) for order in report.open_orders]
            balances = report.balances.balances() if report.balances else None
            self._sink.put(AccountReported(positions, orders, balances))
