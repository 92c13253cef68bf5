"""Follows the session's orders from the counterpart's messages. It does no I/O but to read the store.

A session delivers every report, in order, so what has been heard is the truth about an order. That is why
a counterpart need not answer status requests. Where a report may have been missed, nothing is said of the
order until the counterpart has spoken of it again.
"""

import re
from collections import OrderedDict
from collections.abc import Callable
from typing import Final, NamedTuple

from fivezone.adapters.fix.dialect import GOOD_TILL_DATE, IMMEDIATE_OR_CANCEL, Dialect
from fivezone.adapters.fix.order import Order, Status, has_unread_fee, kind_of, split_id
from fivezone.adapters.fix.store import Store
from fivezone.adapters.fix.tags import Tag, Type
from fivezone.adapters.fix.wire import Message
from fivezone.engine.events import BUY, SELL, OrderReported, ReportStatus

REQUESTS_KEPT: Final = 10_000
_ENDINGS: Final[dict[str, Status]] = {  # by OrdStatus
    "2": "filled",
    "3": "canceled",  # done for the day
    "4": "canceled",
    "8": "rejected",
    "C": "canceled",  # expired
}
_REQUESTS: Final = {
    "c": Type.OrderCancelRequest,
    "r": Type.OrderCancelReplaceRequest,
    "": Type.NewOrderSingle,
}
_WOULD_CROSS: Final = re.compile(r"post.?only|would (cross|take|match)", re.IGNORECASE)
_PENDING_REPLACE: Final = "E"
_UNKNOWN_ORDER: Final = "1"  # as CxlRejReason
_UNSUPPORTED_TYPE: Final = {Tag.BusinessRejectReason: "3", Tag.SessionRejectReason: "11"}


class Request(NamedTuple):
    kind: Type
    order_id: str
    revision: int = 0


class Book:
    """Reports gather in `reports`, to be passed on once the store is committed."""

    def __init__(
        self, store: Store, dialect: Dialect, now: Callable[[], int], on_problem: Callable[[str, str], None]
    ) -> None:
        self.reports: list[OrderReported] = []
        self.has_new_doubts = False
        self._store = store
        self._dialect = dialect
        self._now = now
        self._on_problem = on_problem
        # By sequence number, since that is all by which a Reject names what it refuses.
        self._requests: OrderedDict[int, Request] = OrderedDict()
        self._current: set[str] = set()  # the live orders that were sent or heard of in this connection
        self._unanswered: dict[str, int] = {}  # which of an order's cancels in it was the first to be ignored
        for order in store.live.values():
            if order.status == "sent" and order.number:
                self._requests[order.number] = Request(Type.NewOrderSingle, order.order_id)
            if order.pending_revision and order.pending_number:
                replace = Request(Type.OrderCancelReplaceRequest, order.order_id, order.pending_revision)
                self._requests[order.pending_number] = replace

    def note_sent(self, kind: Type, order: Order, revision: int = 0) -> None:
        """Call just before the request is given to the session."""
        number = self._store.numbers.outgoing
        self._requests[number] = Request(kind, order.order_id, revision)
        if len(self._requests) > REQUESTS_KEPT:
            self._requests.popitem(last=False)
        if kind == Type.NewOrderSingle:
            order.number = number
            self._current.add(order.order_id)
        elif kind == Type.OrderCancelReplaceRequest:
            order.pending_revision = revision
            order.pending_number = number
        elif kind == Type.OrderCancelRequest:
            self._unanswered.setdefault(order.order_id, order.cancels)
        self._store.put(order)

    def on_logon(self) -> None:
        self._current.clear()
        self._unanswered.clear()

    def on_skipped(self, numbers: range) -> None:
        for number in [number for number in self._requests if number in numbers]:
            request = self._requests.pop(number)
            if (order := self._store.live.get(request.order_id)) is None:
                continue
            if request.kind == Type.NewOrderSingle and order.status == "sent":
                order.is_missing = True
            elif request.kind == Type.OrderCancelRequest:
                self._unanswered.pop(order.order_id, None)
            elif request.revision == order.pending_revision:
                order.pending_revision = 0
            self._put(order)

    def on_lost(self) -> None:
        """The sequence numbers may have started again too, so none of them names a request any more."""
        self._requests.clear()
        for order in list(self._store.live.values()):
            order.number = order.pending_number = 0
            self._doubt(order)

    def on_message(self, message: Message) -> None:
        if message.type == Type.ExecutionReport:
            self._on_execution(message)
        elif message.type == Type.OrderCancelReject:
            self._on_refusal(_request_of(message[Tag.ClOrdID]), message)
        elif message.type in (Type.Reject, Type.BusinessMessageReject):
            request = self._requests.get(message.count(Tag.RefSeqNum))
            if request is None and message[Tag.RefMsgType] in _REQUESTS.values():
                request = _request_of(message[Tag.BusinessRejectRefID])
            self._on_refusal(request, message)

    def look_up(self, order: Order, cancels_read: int, is_position_asked: bool) -> OrderReported | None:
        """Call when the session has caught up. Returns None while the order's state is not known."""
        order_id = order.order_id
        if not order.is_live:
            return self.report(order)
        # A counterpart that has restarted without its orders may ignore their cancels.
        if 0 < self._unanswered.get(order_id, 0) <= cancels_read and order_id not in self._current:
            order.is_missing = True
            self._put(order)
        if order.is_missing:
            # An order that is gone may have filled unheard, which only a report of the position would show.
            return None if order.is_unsure and not is_position_asked else self.report(order, "not_found")
        return self.report(order) if order.status == "open" and not order.is_unsure else None

    def open_orders(self) -> list[OrderReported]:
        live = self._store.live.values()
        return [self.report(order) for order in live if order.status == "open" and not order.is_unsure]

    def report(
        self, order: Order, status: ReportStatus | None = None, reason: str = "", revision: int = 0
    ) -> OrderReported:
        return OrderReported(
            time=self._now(),
            symbol=order.symbol,
            order_id=order.order_id,
            status=status or ("unknown" if order.status == "sent" else order.status),
            filled=order.filled,
            value=order.value,
            fee=order.fee,
            liquidity=order.liquidity,
            reason=reason or order.reason,
            venue_id=order.venue_id,
            revision=revision,
            corrections=order.corrections,
        )

    def _on_execution(self, report: Message) -> None:
        request = _request_of(report[Tag.ClOrdID])
        kind = kind_of(report)
        if report[Tag.MultiLegReportingType] == "2":  # a leg, whose spread has a report of its own
            return
        if kind == "status" and report[Tag.OrdStatus] == "8":
            self._on_refusal(Request(Type.OrderStatusRequest, request.order_id), report)
            return
        if kind == "other" and report[Tag.ExecType] == "8":
            self._on_refusal(request, report)
            return
        if (order := self._order_of(report, request)) is None:
            return
        before = order.filled
        try:
            if not order.take_totals(report):
                return
        except ValueError as error:
            self._on_problem("bad_report", f"a report of order {order.order_id} cannot be read: {error}")
            self._doubt(order)
            return
        positions = self._store.positions
        positions[order.symbol] = positions.get(order.symbol, 0) + order.side * (order.filled - before)
        if has_unread_fee(report):
            self._on_problem("fee_unread", "a fee that is a percentage or in another currency is not booked")
        # Only a bust or a correction opens an order that has ended.
        if order.is_live or kind in ("bust", "correction"):
            self._move(order, report)
        is_pending = _PENDING_REPLACE in (report[Tag.ExecType], report[Tag.OrdStatus])
        is_replaced = request.revision > order.revision and not is_pending
        if is_replaced:
            order.revision = request.revision
            order.pending_revision = 0
        self._put(order)
        if is_replaced:
            self.reports.append(self.report(order, "amended", revision=request.revision))
        if not (is_replaced and order.is_live):
            self.reports.append(self.report(order))

    def _order_of(self, report: Message, request: Request) -> Order | None:
        """An order that someone else gave in one of our symbols is followed too, as it moves the position."""
        original = split_id(report[Tag.OrigClOrdID])[0]
        if order := self._store.find(request.order_id) or self._store.find(original):
            return order
        venue_id = report[Tag.OrderID]
        is_correction = kind_of(report) in ("bust", "correction")
        order = self._store.find_by_venue_id(venue_id) if venue_id else None
        if order is not None and (order.is_live or is_correction or not request.order_id):
            return order
        if not (symbol := self._dialect.symbol_of(report)) or not (request.order_id or venue_id):
            return None
        if is_correction:
            self._on_problem(
                "bad_report", f"a {symbol} fill that is not known was corrected; check the position"
            )
            return None
        return Order(request.order_id or venue_id, symbol, BUY if report[Tag.Side] in ("1", "3") else SELL, 0)

    def _move(self, order: Order, report: Message) -> None:
        status = report[Tag.OrdStatus]
        order.status = _ENDINGS.get(status, "open")
        order.venue_id = report[Tag.OrderID] if report[Tag.OrderID] != "NONE" else ""
        order.quantity = report.amount(Tag.OrderQty) if report.amount(Tag.OrderQty) > 0 else order.quantity
        if status == "1" and report.amount(Tag.LeavesQty) == 0:
            order.status = "filled" if order.filled >= order.quantity else "canceled"
        # The engine explains the end of a market order by itself.
        is_told = order.status == "rejected" or (
            order.status == "canceled" and order.time_in_force != IMMEDIATE_OR_CANCEL
        )
        order.reason = report[Tag.Text] if is_told else ""
        if status != "A":  # pending, and so it may yet be refused
            self._dialect.note_accepted(order)
        # What is resent may be old, and says nothing of how a live order stands now.
        if not order.is_live or "Y" not in (report[Tag.PossDupFlag], report[Tag.PossResend]):
            order.is_unsure = False
            self._current.add(order.order_id)
        order.is_missing = False

    def _on_refusal(self, request: Request | None, refusal: Message) -> None:
        reason = refusal[Tag.Text] or "the counterpart gave no reason"
        reason += f" (tag {refusal[Tag.RefTagID]})" if refusal[Tag.RefTagID] else ""
        order = self._store.find(request.order_id) if request else None
        if request is None or order is None:
            self._on_problem("message_refused", f"the counterpart refused a message: {reason}")
            return
        is_unsupported = any(refusal[tag] == value for tag, value in _UNSUPPORTED_TYPE.items())
        # Some counterparts refuse a cancel under the order's own id.
        is_of_cancel = refusal.type == Type.OrderCancelReject or refusal[Tag.OrdStatus] not in ("", "8")
        if request.kind == Type.NewOrderSingle and not is_of_cancel:
            self._reject(order, refusal, reason)
        elif request.kind == Type.OrderCancelReplaceRequest:
            self._dialect.amends &= not is_unsupported
            if order.pending_revision == request.revision:
                order.pending_revision = 0
            self.reports.append(self.report(order, "amend_rejected", reason, request.revision))
        elif request.kind != Type.OrderStatusRequest:
            self._on_cancel_refused(order, refusal)
            self.reports.append(self.report(order, "cancel_rejected", reason))
        elif refusal.type != Type.ExecutionReport:
            self._dialect.asks_status &= not is_unsupported
        elif not order.pending_revision:
            self._on_disowned(order)
        self._put(order)

    def _reject(self, order: Order, refusal: Message, reason: str) -> None:
        if not order.is_live:
            return
        order.status = "would_cross" if order.is_post_only and _WOULD_CROSS.search(reason) else "rejected"
        order.reason = reason
        if self._dialect.learn_from(order, refusal):
            # The engine decides afresh at once, and this does not count towards its halt for refusals.
            order.status = "canceled"
            if order.time_in_force == GOOD_TILL_DATE:
                message = (
                    "the counterpart takes no expiry, so a dead daemon's orders would rest until the close"
                )
                self._on_problem("day_orders_only", f"{message} ({reason})")
        self.reports.append(self.report(order))

    def _on_cancel_refused(self, order: Order, refusal: Message) -> None:
        is_about_order = refusal.type in (Type.OrderCancelReject, Type.ExecutionReport)
        if is_about_order or order.status == "open":
            self._unanswered.pop(order.order_id, None)
        named = split_id(refusal[Tag.OrigClOrdID])[2]
        if not is_about_order or not order.is_live:
            return
        if order.pending_revision or named > order.revision:
            # It named a replace that was refused or never arrived. The next cancel names the one before.
            order.pending_revision = 0
        elif _ENDINGS.get(refusal[Tag.OrdStatus]) in ("filled", "canceled"):
            order.is_unsure = True
        elif refusal[Tag.CxlRejReason] == _UNKNOWN_ORDER:
            self._on_disowned(order)
        else:
            order.is_missing = False

    def _on_disowned(self, order: Order) -> None:
        # If it was working in this very connection, our request more likely named it wrongly.
        if order.status == "open" and order.order_id in self._current:
            order.is_unsure = True
        else:
            order.is_missing = True

    def _doubt(self, order: Order) -> None:
        order.is_unsure = self.has_new_doubts = True
        self._put(order)

    def _put(self, order: Order) -> None:
        self._store.put(order)
        if not order.is_live:
            self._current.discard(order.order_id)
            self._unanswered.pop(order.order_id, None)


def _request_of(cl_ord_id: str) -> Request:
    order_id, letter, number = split_id(cl_ord_id)
    return Request(_REQUESTS[letter], order_id, number if letter == "r" else 0)
