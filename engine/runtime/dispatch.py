"""Holds orders, amendments, fills and notices until the disk has them. Cancels and look-ups do not wait."""

from collections import deque
from collections.abc import Callable
from itertools import takewhile
from typing import Final, NamedTuple, assert_never

from fivezone.engine.core.core import Core
from fivezone.engine.events import BUY, OrderReported
from fivezone.engine.outputs import (
    AmendOrder,
    BrokerCommand,
    CancelOrder,
    Output,
    QueryAccount,
    QueryOrder,
    SubmitOrder,
)
from fivezone.engine.times import MILLISECOND, SECOND

# A usual flush is part of the latency that a decision allows for. A longer one may have outlived it.
STALL: Final = 25 * MILLISECOND
# After this a decision to take is made again, and a flatten's order goes without waiting for the disk.
LONGEST_WAIT: Final = SECOND


class _Batch(NamedTuple):
    flush: int  # the one that it waits for
    outputs: list[Output]


class _Grounds(NamedTuple):
    """What a decision to take rested on."""

    far_price: int
    forecasts_taken: int


class Dispatch:
    """The core goes on deciding meanwhile, so it cancels any order that it no longer wants."""

    def __init__(
        self,
        carry_out: Callable[[Output], None],
        tell: Callable[[list[Output]], None],
        report: Callable[[OrderReported], None],
    ) -> None:
        self._carry_out = carry_out
        self._tell = tell
        self._report = report
        self._batches: deque[_Batch] = deque()
        self._held: dict[str, tuple[SubmitOrder, _Grounds]] = {}
        self._amendments: dict[str, AmendOrder] = {}  # that are held, by order

    @property
    def is_holding(self) -> bool:
        return bool(self._batches)

    def take(self, outputs: list[Output], flush: int, core: Core) -> None:
        for output in outputs:
            if isinstance(output, BrokerCommand):
                self._send_or_hold(output, core)
            else:
                self._carry_out(output)
        self._batches.append(_Batch(flush, outputs))

    def release(self, flushed: int, is_disk_down: bool, core: Core, now: int) -> None:
        while self._batches and (
            is_disk_down or self._batches[0].flush <= flushed or self._is_urgent(core, now)
        ):
            batch = self._batches.popleft()
            is_unsaved = is_disk_down or batch.flush > flushed
            for output in batch.outputs:
                if isinstance(output, AmendOrder) and self._amendments.get(output.order_id) is output:
                    self._release_amendment(output, is_unsaved, core, now)
                if not isinstance(output, SubmitOrder) or output.order_id not in self._held:
                    continue
                if reason := self._objection(output, is_unsaved, core, now):
                    self._drop_symbol(output.symbol, now, reason)
                else:
                    del self._held[output.order_id]
                    self._carry_out(output)
            self._tell(batch.outputs)

    def drop_all(self, now: int, reason: str) -> list[OrderReported]:
        """Returns the reports for the core."""
        held, self._held = self._held, {}
        amendments, self._amendments = self._amendments, {}
        unsent = [_unsent(command, now, reason) for command, _ in held.values()]
        return unsent + [_unamended(command, now, reason) for command in amendments.values()]

    def _send_or_hold(self, command: BrokerCommand, core: Core) -> None:
        match command:
            case SubmitOrder():
                self._held[command.order_id] = (command, _grounds(command, core))
            case AmendOrder():
                self._amendments[command.order_id] = command
            case CancelOrder() if command.order_id in self._amendments:
                self._carry_out(command)
                amendment = self._amendments.pop(command.order_id)
                self._report(_unamended(amendment, command.time, "the order was cancelled first"))
            case CancelOrder() if command.order_id in self._held:
                self._drop(command, command.time, "cancelled before it was sent")
            case QueryOrder() if command.order_id in self._held:
                pass  # the broker has not heard of it
            case CancelOrder() | QueryOrder() | QueryAccount():
                self._carry_out(command)
            case _:
                assert_never(command)

    def _release_amendment(self, command: AmendOrder, is_unsaved: bool, core: Core, now: int) -> None:
        del self._amendments[command.order_id]
        if is_unsaved:
            self._report(_unamended(command, now, "the journal could not be written"))
        elif command.order_id in core.shared.orders.live:
            self._carry_out(command)

    def _is_urgent(self, core: Core, now: int) -> bool:
        overdue = takewhile(lambda held: now - held[0].time >= LONGEST_WAIT, self._held.values())
        return any(command.symbol in core.control.closing for command, _ in overdue)

    def _objection(self, command: SubmitOrder, is_unsaved: bool, core: Core, now: int) -> str:
        order = core.shared.orders.live.get(command.order_id)
        waited = now - command.time
        if order is None:
            return "written off before it was sent"
        if command.symbol in core.control.closing:
            return ""
        if is_unsaved:
            return "the journal could not be written"
        if waited <= STALL or not order.takes:
            return ""
        is_quoted = core.traders[command.symbol].top.usable_until
        if is_quoted and waited < LONGEST_WAIT and _grounds(command, core) == self._held[command.order_id][1]:
            return ""
        reason = f"the disk took {waited / MILLISECOND:,.0f} ms, and the decision was out of date"
        core.outbox.count_problem("slow_disk", f"an order was not sent: {reason}", command.symbol)
        return reason

    def _drop_symbol(self, symbol: str, now: int, reason: str) -> None:
        """The symbol's later orders go too, since they were sized on the first being filled."""
        for command in [held for held, _ in self._held.values() if held.symbol == symbol]:
            self._drop(command, now, reason)

    def _drop(self, command: SubmitOrder | CancelOrder, now: int, reason: str) -> None:
        del self._held[command.order_id]
        self._report(_unsent(command, now, reason))


def _unsent(command: SubmitOrder | CancelOrder, now: int, reason: str) -> OrderReported:
    return OrderReported(now, command.symbol, command.order_id, "canceled", reason=reason)


def _unamended(command: AmendOrder, now: int, reason: str) -> OrderReported:
    return OrderReported(
        now, command.symbol, command.order_id, "amend_rejected", reason=reason, revision=command.revision
    )


def _grounds(command: SubmitOrder, core: Core) -> _Grounds:
    trader = core.traders[command.symbol]
    return _Grounds(trader.top.ask if command.side == BUY else trader.top.bid, trader.market.forecasts.taken)
