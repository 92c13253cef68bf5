"""Closes one symbol's position. The strategy has no part in it."""

from typing import Final

from fivezone.engine.events import BUY, SELL
from fivezone.engine.fixed import fixed_text
from fivezone.engine.market.top import TopOfBook
from fivezone.engine.orders.router import OrderRouter
from fivezone.engine.orders.shared import Shared
from fivezone.engine.risk.check import Proposal
from fivezone.engine.times import NEVER, SECOND

ALARM: Final = "flatten_blocked"
ALARM_AFTER: Final = 5 * SECOND  # without any fill
RETRY_AFTER: Final = SECOND


class Flattener:
    """Cancels what is working, then sends one market order at a time. If it gets nowhere, it says why."""

    def __init__(self, top: TopOfBook, router: OrderRouter, shared: Shared) -> None:
        self.is_active = False
        self.obstacle = ""
        self._top = top
        self._router = router
        self._tracker = router.tracker
        self._position = router.tracker.position
        self._shared = shared
        self._own_order = 0  # its number
        self._held = 0  # at the last progress
        self._progress_at = 0
        self._retry_at = 0

    def start(self) -> None:
        """The wait for progress starts afresh at its next turn, which in a large book may be a while."""
        self.stop()
        self.is_active = True
        self._held = self._position.quantity
        self._progress_at = NEVER
        self._retry_at = 0

    def stop(self) -> None:
        self.is_active = False
        self.obstacle = ""
        self._shared.outbox.clear_alarm(ALARM, self._tracker.symbol)

    def is_done(self) -> bool:
        """Nothing is left that the venue would take an order for."""
        return not (self._tracker.buys or self._tracker.sells or self._closable())

    def remainder(self) -> str:
        """What is still held, in words. Less than a lot that the venue itself counts as dust is nothing."""
        held = self._position.quantity
        instrument = self._position.instrument
        is_nothing = abs(held) < instrument.lot and abs(held) <= instrument.tolerance
        return "" if is_nothing else f"{fixed_text(held)} {self._tracker.symbol}"

    @property
    def is_forced(self) -> bool:
        return self._shared.control.is_forced(self._tracker.symbol)

    def is_overdue(self, now: int) -> bool:
        return now - self._progress_at >= ALARM_AFTER

    def work(self, blocker: str, is_reconciled: bool, now: int) -> None:
        """`blocker` is why the symbol may send nothing, if there is a reason."""
        tracker = self._tracker
        outbox = self._shared.outbox
        is_done = is_reconciled and self.is_done()
        if is_done or self._position.quantity != self._held:
            self.start()
        if is_done:
            return
        self._progress_at = min(self._progress_at, now)
        self.obstacle = self._clear_the_way(blocker) or blocker or self._send(now)
        if self.is_overdue(now):
            held = f"{fixed_text(self._position.quantity)} {tracker.symbol}"
            outbox.raise_alarm(ALARM, f"cannot flatten {held}: {self.obstacle}", tracker.symbol)
            if blocker:
                return  # its end is an event, so no timer need tick through the night
        self._shared.timeline.set_timer(now + RETRY_AFTER, tracker.symbol)

    def _closable(self) -> int:
        instrument = self._position.instrument
        position = self._position
        quantity = instrument.round_quantity(abs(position.quantity)) or position.odd_lot(0.0)
        if not instrument.is_dust(quantity, self._top.bid or position.mark):
            return quantity
        return (
            quantity if self._router.may_close_dust(SELL if position.quantity > 0 else BUY, quantity) else 0
        )

    def _clear_the_way(self, blocker: str) -> str:
        obstacle = ""
        for order in self._tracker.buys + self._tracker.sells:
            if order.is_locked:
                continue  # what is held is closed now, and what the auction then fills is closed after it
            if order.number != self._own_order or not order.takes or blocker:
                self._tracker.cancel(order)
            obstacle = (
                f"the broker has not said how order {order.order_id} ended; once you have seen that it is"
                f" closed, run `fivezone write-off {order.order_id}`"
            )
        return f"{blocker}, and {obstacle}" if blocker and obstacle else obstacle

    def _send(self, now: int) -> str:
        unfilled = "the market orders are not being filled; --force sends them with no price collar"
        if self._tracker.rejects:
            unfilled = f"the broker refused the last order: {self._tracker.last_refusal}"
        if now < self._retry_at and now >= self._tracker.paused_until:
            return unfilled
        side = SELL if self._position.quantity > 0 else BUY
        if self._tracker.in_auction() and self._closable() <= self._tracker.working(side):
            return "an order is in the closing auction, and the venue takes no cancel for it"
        if self._router.place(Proposal.at_market(side, self._closable())):
            self._own_order = self._shared.orders.sent
            self._retry_at = now + RETRY_AFTER
            return unfilled
        refusal = self._router.refusal
        if refusal == self._top.why_unusable(now):
            return f"{refusal}; --force sends market orders without a usable quote"
        return refusal
