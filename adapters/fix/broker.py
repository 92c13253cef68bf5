"""Orders through a FIX session."""

import asyncio
import time
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar, Final

from msgspec.structs import replace

from fivezone.adapters.fix.book import Book
from fivezone.adapters.fix.dialect import Dialect
from fivezone.adapters.fix.link import Link
from fivezone.adapters.fix.options import FixOptions
from fivezone.adapters.fix.order import Order
from fivezone.adapters.fix.positions import PositionRequest
from fivezone.adapters.fix.session import CaughtUp, Event, Garbled, LoggedOn, Lost, Session, Skipped
from fivezone.adapters.fix.store import FILE, Store
from fivezone.adapters.fix.tags import Tag, Type
from fivezone.adapters.fix.wire import Fields, Message
from fivezone.adapters.venues.broker import VenueBroker
from fivezone.adapters.venues.connection import keep_connected
from fivezone.adapters.venues.throttle import Priority, Throttle, Waiter
from fivezone.engine.errors import InputError
from fivezone.engine.events import SELL, AccountReported, OrderReported, VenueDeclared
from fivezone.engine.fixed import to_fixed
from fivezone.engine.outputs import AmendOrder, Booked, CancelOrder, QueryAccount, QueryOrder, SubmitOrder
from fivezone.engine.ports import Context, Finding, Sink
from fivezone.engine.runtime.database import damaged
from fivezone.engine.settings import Settings
from fivezone.engine.times import SECOND, duration_text

ORDER_LIFETIME: Final = 2 * SECOND
COLLAR_SECONDS: Final = 1.0  # that a market order may rest at a counterpart without immediate-or-cancel
BUNCHING_SECONDS: Final = 1.0  # by which requests may catch up with earlier ones on the way
LARGEST_SKEW: Final = 2 * SECOND


class FixBroker(VenueBroker):
    """It counts as connected only once every report that was missed has been resent."""

    Options: ClassVar[type[Settings]] = FixOptions
    options: FixOptions

    def __init__(self, options: Any, context: Context) -> None:
        if not (options.sandbox or options.real_money):
            raise InputError(
                "a FIX session counts as real money; set broker.sandbox = true if it is a test session,"
                " or else set broker.real_money = true and pass --real-money"
            )
        super().__init__(options, context)
        self._dialect = Dialect(options, context.symbols)
        self._link = Link(options)
        self._keys = self._link.keys
        self._throttle = Throttle(options.requests_per_minute, margin=BUNCHING_SECONDS)
        self._held = {symbol: to_fixed(quantity) for symbol, quantity in options.held.items()}
        self._waiting: deque[tuple[int, Callable[[], None]]] = deque()  # for the session to catch up
        self._waiting_cancels: set[str] = set()
        self._position_request: PositionRequest | None = None

    async def run(self, sink: Sink) -> None:
        self._sink = sink
        self._open_store()
        try:
            await keep_connected(self._connect, self._on_lost, self._keys)
        finally:
            self._discard_queued()
            self._store.close()

    async def check(self) -> list[Finding]:
        options = self.options
        if (session := self._link.logged_on) is None:
            return []
        encryption = "with TLS" if self._link.tls else "not encrypted"
        skew = f"the counterpart's is {abs(session.clock_ahead) / SECOND:.1f} s from this machine's"
        is_skewed = abs(session.clock_ahead) > LARGEST_SKEW
        expiry = (
            f"orders expire after {duration_text(options.cancel_after)}, if the counterpart takes an expiry"
        )
        has_expiry = options.cancel_after and not options.day_orders_only
        counted = "the counterpart is not asked, so they are broker.held and a state folder's own fills"
        return [
            Finding("session", f"{self._name}, {encryption}"),
            Finding("clock", skew, "set this machine's clock by NTP" if is_skewed else ""),
            Finding("dead daemon", expiry if has_expiry else "orders have no expiry"),
            Finding("source of positions", "the counterpart" if options.ask_positions else counted),
        ]

    def query_order(self, command: QueryOrder) -> None:
        # "Not found" would be untrue of an order that is still held here, and may yet be sent.
        if self._drop(command.order_id, "looked up before it was sent") or self._disconnection:
            return
        order = self._store.find(command.order_id)
        if order is not None and order.is_live and self._dialect.asks_status:
            self._send(Type.OrderStatusRequest, order, self._dialect.status(order))
        self._when_caught_up(partial(self._answer, command, order.cancels if order else 0))

    def query_account(self, command: QueryAccount) -> None:
        if (session := self._link.logged_on) is None:
            return
        if not self.options.ask_positions:
            self._when_caught_up(lambda: self._report_account(self._counted_positions()))
            return
        now = time.time_ns()
        request = self._position_request = PositionRequest(str(now), self._dialect)
        session.send(Type.RequestForPositions, self._dialect.positions(request.id, now), now)
        self._link.flush()

    def on_booked(self, booked: Booked) -> None:
        # Set and not multiplied, since the engine books a split again if it dies before its journal has it.
        if booked.kind == "split":
            self._store.positions[booked.symbol] = booked.position - self._held.get(booked.symbol, 0)
            self._store.commit()

    @property
    def _name(self) -> str:
        return f"{self.options.version} from {self.options.sender} to {self.options.target}"

    def _open_store(self) -> None:
        folder = self.context.folder
        snapshot = self.context.snapshot
        if folder and snapshot and snapshot.counts.orders and not (folder / FILE).exists():
            raise damaged(folder / FILE, "it is missing")
        store = self._store = Store(folder, self._name)
        self._book = Book(store, self._dialect, self._sink.now, self._count_problem)
        if snapshot is None:
            return
        for known in snapshot.open_orders:
            if store.find(known.order_id) is None:  # it never left, unless a power cut undid the last commits
                store.put(Order(known.order_id, known.symbol, known.side, known.quantity, is_missing=True))
        awaited = {known.order_id for known in snapshot.open_orders}
        for doubted in [
            order for order in store.live.values() if order.is_unsure and order.order_id not in awaited
        ]:
            store.put(replace(doubted, is_missing=True, is_unsure=False))  # it has been written off
        # The engine asks only about its open orders, and may have died before it noted a bust of another.
        for known in snapshot.closed_orders:
            order = store.find(known.order_id)
            if order and (order.filled, order.value, order.fee or 0) != (
                known.filled,
                known.value,
                known.fee,
            ):
                self._book.reports.append(self._book.report(order))

    async def _connect(self, on_up: Callable[[], None]) -> None:
        self._on_up = on_up
        await self._link.run(self._store, self._on_events)

    def _on_lost(self, reason: str) -> None:
        self._waiting.clear()
        self._position_request = None
        self._count_problem("broker_lost", f"no connection to the broker: {reason}")
        self._on_disconnected(reason)

    def _on_events(self, events: list[Event]) -> None:
        """The engine hears nothing until all is stored, since it may answer with an order at once."""
        book = self._book
        jobs: list[Callable[[], None]] = []
        for event in events:
            if isinstance(event, Message) and event[Tag.PosReqID]:
                jobs.append(partial(self._on_positions, event))
            elif isinstance(event, Message):
                book.on_message(self._redacted(event))
            elif isinstance(event, LoggedOn):
                book.on_logon()
                jobs.append(partial(self._on_logon, event.logon))
            elif isinstance(event, CaughtUp):
                while self._waiting and self._waiting[0][0] <= event.probe:
                    jobs.append(self._waiting.popleft()[1])
            elif isinstance(event, Skipped):
                book.on_skipped(event.numbers)
            elif isinstance(event, Lost):
                self._on_reports_lost(event.reason)
            elif isinstance(event, Garbled):
                self._count_problem(
                    "garbled", "a garbled FIX message was dropped, and will be asked for again"
                )
        self._link.flush()
        reports, book.reports = book.reports, []
        self._declare(VenueDeclared(self._dialect.limits(), {}))
        for report in reports:
            self._report(report)
        if book.has_new_doubts and not self._disconnection:
            self._on_connected()
        book.has_new_doubts = False
        for job in jobs:
            job()

    def _on_logon(self, logon: Message) -> None:
        if self.options.sandbox and logon[Tag.TestMessageIndicator] == "N":
            raise InputError("the counterpart says that this is a production session; check broker.sandbox")
        self._when_caught_up(self._go_live)

    def _go_live(self) -> None:
        self._on_up()
        self._on_connected()

    def _on_reports_lost(self, reason: str) -> None:
        if count := len(self._store.live):
            self._count_problem("reports_lost", f"{reason}, so {count} orders are in doubt")
        self._book.on_lost()

    def _on_positions(self, message: Message) -> None:
        request = self._position_request
        if request is None or message[Tag.PosReqID] != request.id:
            return
        try:
            if not request.take(message):
                return
        except ValueError as error:
            self._position_request = None
            self._count_problem("request_failed", f"the counterpart's positions cannot be used: {error}")
            return
        self._position_request = None
        self._report_account(request.positions)

    def _when_caught_up(self, job: Callable[[], None]) -> None:
        if (session := self._link.logged_on) is not None:
            self._waiting.append((session.probe(time.time_ns()), job))
            self._link.flush()

    def _answer(self, command: QueryOrder, cancels_read: int) -> None:
        if (order := self._store.find(command.order_id)) is None:
            self._report(OrderReported(self._sink.now(), command.symbol, command.order_id, "not_found"))
        elif report := self._book.look_up(order, cancels_read, self.options.ask_positions):
            self._report(report)

    def _counted_positions(self) -> dict[str, int]:
        counted = self._store.positions
        return {symbol: counted.get(symbol, 0) + self._held.get(symbol, 0) for symbol in self.context.symbols}

    def _report_account(self, positions: dict[str, int]) -> None:
        self._sink.put(AccountReported(positions, self._book.open_orders()))

    def _order_lifetime(self) -> int:
        return ORDER_LIFETIME

    def _send_order(self, command: SubmitOrder, deadline: int) -> None:
        with self._throttle.sending():
            if (session := self._session_for(command)) is None:
                return
            order = Order(
                order_id=command.order_id,
                symbol=command.symbol,
                side=command.side,
                quantity=command.quantity,
                time_in_force=self._dialect.time_in_force(command),
                is_short_sale=self._is_short_sale(command),
                is_post_only=command.post_only,
            )
            fields = self._dialect.new_order(order, command, _their_time(session))
            if trouble := self._send(Type.NewOrderSingle, order, fields):
                self._store.put(replace(order, status="canceled"))
                self._give_up(command, trouble)
        if command.collar is not None:
            asyncio.get_running_loop().call_later(COLLAR_SECONDS, self._end_market_order, command)

    def _send_amendment(self, command: AmendOrder, deadline: int) -> None:
        with self._throttle.sending():
            order = self._store.live.get(command.order_id)
            if order is None or command.quantity <= order.filled:
                self._report_undone(command, "the order has ended, or has filled that much")
            elif session := self._session_for(command):
                fields = self._dialect.replace(order, command, _their_time(session))
                if trouble := self._send(Type.OrderCancelReplaceRequest, order, fields, command.revision):
                    order.pending_revision = 0
                    self._give_up(command, trouble)

    def _send_cancel(self, command: CancelOrder) -> None:
        def send() -> None:
            self._waiting_cancels.remove(command.order_id)
            with self._throttle.sending():
                if (session := self._link.logged_on) is None:
                    return  # the engine looks its orders up once it is connected again
                order = self._store.find(command.order_id)
                if order is None or not order.is_live:
                    self._report_status(command, "cancel_rejected", "the order has already ended")
                    return
                order.cancels += 1
                self._send(Type.OrderCancelRequest, order, self._dialect.cancel(order, _their_time(session)))

        if command.order_id not in self._waiting_cancels:
            self._waiting_cancels.add(command.order_id)
            self._throttle.add(Waiter(Priority.CANCEL, send))

    def _end_market_order(self, command: SubmitOrder) -> None:
        if self._link.logged_on and command.order_id in self._store.live:
            self._send_cancel(CancelOrder(self._sink.now(), command.symbol, command.order_id))

    def _is_short_sale(self, command: SubmitOrder) -> bool:
        if command.side != SELL or not self.options.tags.short_sale:
            return False
        offered = sum(
            order.quantity - order.filled
            for order in self._store.live.values()
            if (order.symbol, order.side, order.is_short_sale) == (command.symbol, SELL, False)
        )
        return command.quantity + offered > self._counted_positions()[command.symbol]

    def _session_for(self, command: SubmitOrder | AmendOrder) -> Session | None:
        """Reports the command as undone unless it may be sent."""
        session = None if self._disconnection else self._link.logged_on
        if session is None:
            self._give_up(command, self._disconnection or "the session has ended")
        return session

    def _give_up(self, command: SubmitOrder | AmendOrder, reason: str) -> None:
        self._count_problem("order_dropped", f"an order was not sent: {reason}")
        self._report_undone(command, reason)

    def _send(self, kind: Type, order: Order, fields: Fields, revision: int = 0) -> str:
        """Returns the trouble, if there is any. An order or a replace has then not been sent."""
        if (session := self._link.logged_on) is None:
            return "the session has ended"
        self._book.note_sent(kind, order, revision)
        session.send(kind, fields, time.time_ns())
        return self._link.flush(only_if_stored=kind in (Type.NewOrderSingle, Type.OrderCancelReplaceRequest))

    def _redacted(self, message: Message) -> Message:
        """A counterpart may quote a password, and its reasons are stored."""
        return Message(
            (tag, self._keys.redact(text) if tag == Tag.Text else text) for tag, text in message.pairs
        )

    def _count_problem(self, code: str, message: str) -> None:
        self._sink.count_problem(code, self._keys.redact(message))


def _their_time(session: Session) -> int:
    return time.time_ns() + session.clock_ahead
