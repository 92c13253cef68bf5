"""Takes what moves the books to its symbol: the broker's reports, liquidations, and corporate actions."""

from typing import Final

from fivezone.engine import events
from fivezone.engine.core.actions import Actions
from fivezone.engine.core.commands import Commands
from fivezone.engine.core.expiry import follow_expiry
from fivezone.engine.core.trader import Trader
from fivezone.engine.fixed import fixed_text
from fivezone.engine.orders.reconciler import Reconciler
from fivezone.engine.orders.shared import Shared
from fivezone.engine.orders.tracked import TrackedOrder

LIQUIDATIONS_KEPT: Final = 20


class Bookings:
    def __init__(
        self,
        traders: dict[str, Trader],
        reconciler: Reconciler,
        actions: Actions,
        commands: Commands,
        shared: Shared,
    ) -> None:
        self._traders: Final = traders
        self._reconciler = reconciler
        self._actions = actions
        self._commands = commands
        self._shared: Final = shared

    def on_report(self, report: events.OrderReported, now: int) -> None:
        order = self._shared.orders.find(report.order_id)
        if order is None:
            # Someone else's order, or one long closed. Reconciliation sees any effect on the position.
            self._shared.outbox.problems["foreign_report"] += 1
            return
        trader = self._traders[order.symbol]
        if trader.position.was_adopted_after(order.number) and report.filled > order.filled:
            self._reconciler.recheck(order.symbol)
        self._apply(trader, order, report, now)

    def _apply(self, trader: Trader, order: TrackedOrder, report: events.OrderReported, now: int) -> None:
        before = trader.position.quantity
        trader.on_report(order, report, now)
        if trader.position.quantity != before:
            filled_at = max(report.time, order.time)
            self._actions.on_fill(trader, trader.position.quantity - before, order.time, filled_at)
        self.book_actions(trader)

    def on_liquidated(self, event: events.Liquidated, now: int) -> None:
        trader = self._traders.get(event.symbol)
        store = self._shared.orders
        if trader is None or not 0 < trader.history.first_priced <= event.time:
            return
        history = trader.history
        order = store.find(event.order_id)
        if order is None and event.order_id in history.liquidations:
            return
        if order is None:
            history.liquidations = [*history.liquidations[1 - LIQUIDATIONS_KEPT :], event.order_id]
            was_adopted = any(move.time > event.time and not move.is_split for move in history.transfers)
            order = trader.tracker.adopt_order(event, 0 if was_adopted else store.sent + 1)
        if event.filled > order.filled:
            reason = f"the venue traded {fixed_text(event.filled)} {event.symbol} by itself ({event.reason})"
            self._commands.halt_symbol(event.symbol, f"{reason}; look at the account, then resume")
        order.quantity = max(order.quantity, event.filled)
        totals = event.filled, event.value, event.fee
        before = trader.position.quantity
        self._apply(
            trader,
            order,
            events.OrderReported(event.time, event.symbol, order.order_id, "filled", *totals),
            now,
        )
        if order.number > trader.sizing.outside_until and trader.position.quantity != before:
            trader.sizing.on_outside_move(trader.position.quantity - before)
            trader.follow_parents(now)

    def book_actions(self, trader: Trader) -> None:
        if trader.history.pending and (fault := self._actions.carry_on(trader)):
            self._commands.halt_symbol(trader.symbol, fault)
        if trader.instrument.expiry:
            follow_expiry(trader, self._shared)
