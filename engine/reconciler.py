"""Compares our orders and positions with the broker's."""

from typing import Final

from fivezone.engine.desk import Desk
from fivezone.engine.events import AccountReported
from fivezone.engine.fixed import fixed_text
from fivezone.engine.floor import Floor
from fivezone.engine.outputs import CancelOrder, QueryAccount
from fivezone.engine.settings import RiskSettings
from fivezone.engine.times import NEVER, SECOND

RECHECK_AFTER: Final = SECOND
# A fill on its way, or a venue whose position lags, explains a difference for a moment but no longer.
SIGHTINGS_TO_CONFIRM: Final = 3
UNANSWERED_BEFORE_DOUBT: Final = 3


class Reconciler:
    """A symbol whose position differs sends nothing until the difference clears or is confirmed."""

    def __init__(self, floor: Floor, desks: dict[str, Desk], settings: RiskSettings, owner: str) -> None:
        self._floor = floor
        self._desks = desks
        self._settings = settings
        self._owner = owner
        self.due = NEVER
        self.disconnection = ""
        self.last_answer = 0
        self._unanswered = 0
        self._unchecked = False
        self._differences: dict[str, tuple[int, int]] = {}  # the broker's position, and times seen
        self._awaiting_operator: set[str] = set()
        self._accepted: set[str] = set()
        self._strays: set[str] = set()

    def gate(self, symbol: str) -> str:
        if self.disconnection:
            return f"the broker is not connected: {self.disconnection}"
        if self._unchecked or symbol in self._differences:
            return "reconciling with the broker"
        return ""

    def on_disconnected(self, reason: str) -> None:
        self.disconnection = reason or "no reason given"
        self.due = NEVER
        self._floor.gates_changed = True

    def on_connected(self) -> None:
        self.disconnection = ""
        self._unchecked = True
        self._unanswered = 0
        self._floor.gates_changed = True
        for desk in self._desks.values():
            desk.blotter.doubt_all()
        self.ask()

    def accept_differences(self) -> None:
        """The operator has seen the alert and goes on with the broker's position."""
        self._accepted |= self._awaiting_operator
        if self._accepted and not self.disconnection:
            self.ask()

    def ask(self) -> None:
        floor = self._floor
        if self._unanswered == UNANSWERED_BEFORE_DOUBT and not self._unchecked:
            self._unchecked = floor.gates_changed = True
            floor.notify("warning", "unreconciled", "the broker does not say what we hold; orders are pulled")
        self._unanswered += 1
        floor.outbox.append(QueryAccount(floor.now))
        self._schedule(min(self._settings.reconcile_every, 5 * RECHECK_AFTER))

    def on_account(self, report: AccountReported) -> None:
        """Call after the report's open orders have been applied."""
        floor = self._floor
        if self.disconnection:
            return
        self._unanswered = 0
        self.last_answer = floor.now
        listed = {order.order_id for order in report.open_orders}
        for order in list(floor.live_orders.values()):
            if order.order_id not in listed and order.state == "open":
                self._desks[order.symbol].blotter.query(order)
        strays = [
            o
            for o in report.open_orders
            if o.order_id.startswith(self._owner) and o.order_id not in floor.live_orders
        ]
        seen_before, self._strays = self._strays, {stray.order_id for stray in strays}
        for stray in strays:
            # One that has only just closed may still be in the list.
            if stray.order_id in seen_before or stray.order_id not in floor.closed_orders:
                floor.count_problem("orphan", "cancelling a forgotten order", stray.symbol, stray.order_id)
                floor.outbox.append(CancelOrder(floor.now, stray.symbol, stray.order_id))

        doubted = (self._unchecked, set(self._differences))
        for desk in self._desks.values():
            if not desk.is_retired:
                self._compare(desk, report.positions.get(desk.symbol, 0))
        self._unchecked = False
        if doubted != (False, set(self._differences)):
            floor.gates_changed = True
        # A confirmed difference waits for the operator or for a price, which may take all night.
        is_open = any(sightings < SIGHTINGS_TO_CONFIRM for _, sightings in self._differences.values())
        self._schedule(RECHECK_AFTER if is_open else self._settings.reconcile_every)

    def _compare(self, desk: Desk, theirs: int) -> None:
        symbol, blotter = desk.symbol, desk.blotter
        ours = blotter.account.position
        has_orders = bool(blotter.buys or blotter.sells)
        was_doubted = self._unchecked or symbol in self._differences
        if abs(theirs - ours) <= desk.instrument.tolerance and not (was_doubted and has_orders):
            self._clear(symbol)
            return
        before, sightings = self._differences.get(symbol, (theirs, 0))
        sightings = 0 if has_orders else sightings + 1 if before == theirs else 1
        self._differences[symbol] = (theirs, sightings)
        if sightings < SIGHTINGS_TO_CONFIRM:
            return
        difference = f"the broker holds {fixed_text(theirs)} {symbol} and the engine {fixed_text(ours)}"
        if self._settings.on_mismatch == "halt" and symbol not in self._accepted:
            if symbol not in self._awaiting_operator:
                self._awaiting_operator.add(symbol)
                reason = f"{difference}; resume or flatten to go on with the broker's position"
                self._floor.set_state("halted", reason, "error")
        elif blotter.account.mark:  # adopting needs a price
            blotter.account.adopt(theirs)
            desk.sync_position()
            self._floor.notify("warning", "adopted", f"{difference}; the broker's is adopted", symbol)
            self._clear(symbol)

    def _clear(self, symbol: str) -> None:
        self._differences.pop(symbol, None)
        self._awaiting_operator.discard(symbol)
        self._accepted.discard(symbol)

    def _schedule(self, delay: int) -> None:
        self.due = self._floor.now + delay
        self._floor.wake = min(self._floor.wake, self.due)
