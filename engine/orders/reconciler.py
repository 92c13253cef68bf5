"""Compares our orders and positions with the broker's."""

from collections.abc import Callable
from typing import Final

from fivezone.engine.events import AccountReported, OrderReported
from fivezone.engine.fixed import fixed_text
from fivezone.engine.market.splits import split_like
from fivezone.engine.orders.shared import Shared
from fivezone.engine.orders.tracker import OrderTracker
from fivezone.engine.outputs import CancelOrder, QueryAccount
from fivezone.engine.settings import RiskSettings
from fivezone.engine.times import MINUTE, NEVER, SECOND

UNRECONCILED: Final = "unreconciled"
RECHECK_AFTER: Final = SECOND
# A fill on its way, or a venue whose position lags, explains a difference for a moment but no longer.
SIGHTINGS_TO_CONFIRM: Final = 3
UNANSWERED_BEFORE_ALARM: Final = 3
# Long enough for an order to be found lost, with the default settings.
ALARM_AFTER: Final = MINUTE
BALANCES_LAG: Final = 5 * SECOND  # after a fill, at a broker that pushes them


class Reconciler:
    """A symbol whose position differs sends nothing until the difference clears or is confirmed."""

    def __init__(
        self,
        shared: Shared,
        settings: RiskSettings,
        owner: str,
        on_adopted: Callable[[str, int], None],
        is_explained: Callable[[str, int], bool],
    ) -> None:
        self.trackers: dict[str, OrderTracker] = {}  # of the symbols that are ours to compare
        self.due = NEVER
        self.disconnection = ""
        self.last_answer = 0
        self._timeline = shared.timeline
        self._outbox = shared.outbox
        self._control = shared.control
        self._store = shared.orders
        self._settings = settings
        self._owner = owner
        self._venue = shared.venue
        self._exposure = shared.exposure
        self._funds = shared.funds
        self._portfolio = shared.portfolio
        self._on_adopted = on_adopted
        self._is_explained = is_explained
        self._unanswered = 0
        self._unchecked = self._has_stray_position = False
        self._unsure_since = self._sighted_at = 0
        self._differences: dict[str, tuple[int, int]] = {}  # the broker's position, and times seen
        self._awaiting_operator: set[str] = set()
        self._accepted: set[str] = set()
        self._strays: set[str] = set()

    def blocker(self, symbol: str) -> str:
        if self.disconnection:
            return f"the broker is not connected: {self.disconnection}"
        # A position that we do not know of may use up funds or a limit on exposure, which all symbols share.
        if (
            self._unchecked
            or symbol in self._differences
            or (self._has_stray_position and (self._exposure.is_limited or self._funds.kind))
        ):
            return "reconciling with the broker"
        return ""

    def brokers_position(self, symbol: str) -> int | None:
        """What the broker holds, while that is known to differ from our position."""
        theirs, sightings = self._differences.get(symbol, (0, 0))
        return theirs if sightings else None

    def on_disconnected(self, reason: str) -> None:
        self.disconnection = reason or "no reason given"
        self._control.has_changed = self._venue.is_awaited = True
        self._review(f"the broker is not connected: {self.disconnection}")
        self._schedule(max(self._unsure_since + ALARM_AFTER - self._timeline.now, RECHECK_AFTER))

    def on_connected(self) -> None:
        self.disconnection = ""
        self._venue.is_awaited = False
        self._unchecked = self._portfolio.is_disputed = self._control.has_changed = True
        self._unanswered = 0
        for tracker in self.trackers.values():
            tracker.query_all()
        self._review("the connection to the broker does not last")
        self._ask()

    def on_due(self) -> None:
        if self.disconnection:
            self._review(f"the broker is not connected: {self.disconnection}")
            self._schedule(ALARM_AFTER)
            return
        if self._unanswered >= UNANSWERED_BEFORE_ALARM:
            self._unchecked = self._control.has_changed = True
            self._raise_alarm("the broker does not say what we hold")
        self._ask()

    def recheck(self, symbol: str) -> None:
        """The symbol sends nothing until the broker has confirmed its position."""
        self._differences[symbol] = (0, 0)
        self._control.has_changed = True
        if not self.disconnection:
            self._ask()

    def accept_differences(self, symbols: list[str]) -> None:
        """The operator has seen the alert and goes on with the broker's position."""
        self._accepted |= self._awaiting_operator.intersection(symbols)
        if self._accepted and not self.disconnection:
            self._ask()

    def on_account(self, report: AccountReported) -> None:
        """Call after the report's open orders have been applied, and then ask for each symbol's blocker."""
        if self.disconnection:
            return
        self._unanswered = 0
        self.last_answer = now = self._timeline.now
        # Answers that come in a bunch are repeats or were held up together, so they are one sighting.
        is_new_sighting = now - self._sighted_at >= RECHECK_AFTER // 2
        self._sighted_at = now if is_new_sighting else self._sighted_at
        listed = {order.order_id for order in report.open_orders}
        for order in list(self._store.live.values()):
            if order.order_id not in listed and order.state == "open":
                self.trackers[order.symbol].query(order)
        self._cancel_strays(report.open_orders)

        for symbol, tracker in self.trackers.items():
            # A broker settles an expired contract in its own time.
            theirs = 0 if tracker.position.instrument.has_expired else report.positions.get(symbol, 0)
            self._compare(tracker, theirs, is_new_sighting)
        if report.balances is not None:
            positions = [tracker.position for tracker in self.trackers.values()]
            has_futures = any(each.quantity and each.instrument.is_derivative for each in positions)
            has_new_fill = any(abs(now - each.last_fill) < BALANCES_LAG for each in positions)
            if self._funds.reconcile(report.balances, not (self._differences or has_new_fill), has_futures):
                self._control.has_changed = True
        self._unchecked = False
        self._portfolio.is_disputed = self._has_stray_position = any(
            seen and not self._is_explained(symbol, theirs)
            for symbol, (theirs, seen) in self._differences.items()
        )
        # A confirmed difference waits for the operator, which may take all night.
        unsettled = [symbol for symbol, (_, seen) in self._differences.items() if seen < SIGHTINGS_TO_CONFIRM]
        self._review(self._why_unsettled(unsettled[0]) if unsettled else "")
        self._schedule(RECHECK_AFTER if unsettled else self._settings.reconcile_every)

    def _ask(self) -> None:
        self._unanswered += 1
        self._outbox.outputs.append(QueryAccount(self._timeline.now))
        self._schedule(min(self._settings.reconcile_every, 5 * RECHECK_AFTER))

    def _cancel_strays(self, listed: list[OrderReported]) -> None:
        store = self._store
        strays = [o for o in listed if o.order_id.startswith(self._owner) and o.order_id not in store.live]
        seen_before = self._strays
        self._strays = {stray.order_id for stray in strays}
        for stray in strays:
            # One that has only just closed may still be in the list.
            if stray.order_id in seen_before or stray.order_id not in store.closed:
                symbol = stray.symbol if stray.symbol in self.trackers else ""
                self._outbox.count_problem("orphan", "cancelling a forgotten order", symbol, stray.order_id)
                self._outbox.outputs.append(CancelOrder(self._timeline.now, stray.symbol, stray.order_id))

    def _compare(self, tracker: OrderTracker, theirs: int, is_new_sighting: bool) -> None:
        symbol = tracker.symbol
        position = tracker.position
        ours = position.quantity
        was_doubted = self._unchecked or symbol in self._differences
        is_same = abs(theirs - ours) <= position.instrument.tolerance
        if is_same and not was_doubted:
            return
        orders = tracker.buys + tracker.sells
        has_orders = bool(orders)
        if is_same and not any(not order.auction or order.state != "open" for order in orders):
            self._clear(symbol)
            return
        before, sightings = self._differences.get(symbol, (theirs, 0))
        sightings = 0 if has_orders else sightings + is_new_sighting if before == theirs else 1
        self._differences[symbol] = (theirs, sightings)
        if sightings < SIGHTINGS_TO_CONFIRM or (
            symbol not in self._accepted and self._is_explained(symbol, theirs)
        ):
            return
        difference = f"the broker holds {fixed_text(theirs)} {symbol} and the engine {fixed_text(ours)}"
        if ours and (split := split_like(theirs / ours)):
            difference += f", which would be so after a {split} split"
        if self._settings.on_mismatch == "adopt" or symbol in self._accepted:
            position.adopt(theirs, self._store.sent)
            self._on_adopted(symbol, theirs - ours)
            self._outbox.notify("warning", "adopted", f"{difference}; the broker's is adopted", symbol)
            self._clear(symbol)
        elif symbol not in self._awaiting_operator:
            self._awaiting_operator.add(symbol)
            reason = f"{difference}; resume or flatten to go on with the broker's position"
            self._control.set_state("halted", reason, "error")

    def _clear(self, symbol: str) -> None:
        self._differences.pop(symbol, None)
        self._awaiting_operator.discard(symbol)
        self._accepted.discard(symbol)

    def _why_unsettled(self, symbol: str) -> str:
        tracker = self.trackers[symbol]
        orders = tracker.buys + tracker.sells
        if not orders:
            return f"the broker's position in {symbol} keeps changing"
        return f"the broker has not said how order {orders[0].order_id} ended (see `fivezone write-off`)"

    def _review(self, doubt: str) -> None:
        """A doubt that has gone on for too long is an alarm. An empty one ends it."""
        if not doubt:
            self._unsure_since = 0
            self._outbox.clear_alarm(UNRECONCILED)
            return
        self._unsure_since = self._unsure_since or self._timeline.now
        if self._timeline.now - self._unsure_since >= ALARM_AFTER:
            self._raise_alarm(doubt)

    def _raise_alarm(self, doubt: str) -> None:
        self._outbox.raise_alarm(UNRECONCILED, f"{doubt}; trading goes on by itself once the books agree")

    def _schedule(self, delay: int) -> None:
        self.due = self._timeline.now + delay
        self._timeline.wake_by(self.due)
