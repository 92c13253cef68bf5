"""Compares our orders and positions with the broker's."""

from typing import Final

from fivezone.engine.events import AccountReported
from fivezone.engine.fixed import fixed_text
from fivezone.engine.orders.shared import Shared
from fivezone.engine.orders.tracker import OrderTracker
from fivezone.engine.outputs import CancelOrder, QueryAccount
from fivezone.engine.settings import RiskSettings
from fivezone.engine.times import NEVER, SECOND

RECHECK_AFTER: Final = SECOND
# A fill on its way, or a venue whose position lags, explains a difference for a moment but no longer.
SIGHTINGS_TO_CONFIRM: Final = 3
UNANSWERED_BEFORE_DOUBT: Final = 3


class Reconciler:
    """A symbol whose position differs sends nothing until the difference clears or is confirmed."""

    def __init__(self, shared: Shared, settings: RiskSettings, owner: str) -> None:
        self.trackers: dict[str, OrderTracker] = {}  # of the symbols that are ours to compare
        self._timeline = shared.timeline
        self._outbox = shared.outbox
        self._control = shared.control
        self._store = shared.orders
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

    def blocker(self, symbol: str) -> str:
        if self.disconnection:
            return f"the broker is not connected: {self.disconnection}"
        if self._unchecked or symbol in self._differences:
            return "reconciling with the broker"
        return ""

    def on_disconnected(self, reason: str) -> None:
        self.disconnection = reason or "no reason given"
        self.due = NEVER
        self._control.has_changed = True

    def on_connected(self) -> None:
        self.disconnection = ""
        self._unchecked = True
        self._unanswered = 0
        self._control.has_changed = True
        for tracker in self.trackers.values():
            tracker.doubt_all()
        self.ask()

    def accept_differences(self) -> None:
        """The operator has seen the alert and goes on with the broker's position."""
        self._accepted |= self._awaiting_operator
        if self._accepted and not self.disconnection:
            self.ask()

    def ask(self) -> None:
        if self._unanswered == UNANSWERED_BEFORE_DOUBT and not self._unchecked:
            self._unchecked = self._control.has_changed = True
            self._outbox.notify(
                "warning", "unreconciled", "the broker does not say what we hold; orders are pulled"
            )
        self._unanswered += 1
        self._outbox.outputs.append(QueryAccount(self._timeline.now))
        self._schedule(min(self._settings.reconcile_every, 5 * RECHECK_AFTER))

    def on_account(self, report: AccountReported) -> None:
        """Call after the report's open orders have been applied."""
        if self.disconnection:
            return
        self._unanswered = 0
        self.last_answer = self._timeline.now
        listed = {order.order_id for order in report.open_orders}
        for order in list(self._store.live.values()):
            if order.order_id not in listed and order.state == "open":
                self.trackers[order.symbol].query(order)
        strays = [
            o
            for o in report.open_orders
            if o.order_id.startswith(self._owner) and o.order_id not in self._store.live
        ]
        seen_before, self._strays = self._strays, {stray.order_id for stray in strays}
        for stray in strays:
            # One that has only just closed may still be in the list.
            if stray.order_id in seen_before or stray.order_id not in self._store.closed:
                self._outbox.count_problem(
                    "orphan", "cancelling a forgotten order", stray.symbol, stray.order_id
                )
                self._outbox.outputs.append(CancelOrder(self._timeline.now, stray.symbol, stray.order_id))

        doubted = (self._unchecked, set(self._differences))
        for symbol, tracker in self.trackers.items():
            self._compare(tracker, report.positions.get(symbol, 0))
        self._unchecked = False
        if doubted != (False, set(self._differences)):
            self._control.has_changed = True
        # A confirmed difference waits for the operator or for a price, which may take all night.
        is_open = any(sightings < SIGHTINGS_TO_CONFIRM for _, sightings in self._differences.values())
        self._schedule(RECHECK_AFTER if is_open else self._settings.reconcile_every)

    def _compare(self, tracker: OrderTracker, theirs: int) -> None:
        symbol, position = tracker.symbol, tracker.position
        ours = position.quantity
        has_orders = bool(tracker.buys or tracker.sells)
        was_doubted = self._unchecked or symbol in self._differences
        if abs(theirs - ours) <= position.instrument.tolerance and not (was_doubted and has_orders):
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
                self._control.set_state("halted", reason, "error")
        elif position.mark:  # adopting needs a price
            position.transfer(theirs - ours)
            self._outbox.notify("warning", "adopted", f"{difference}; the broker's is adopted", symbol)
            self._clear(symbol)

    def _clear(self, symbol: str) -> None:
        self._differences.pop(symbol, None)
        self._awaiting_operator.discard(symbol)
        self._accepted.discard(symbol)

    def _schedule(self, delay: int) -> None:
        self.due = self._timeline.now + delay
        self._timeline.wake_by(self.due)
