"""The core: events in, commands out. It has no I/O, clock or randomness."""

import msgspec

from fivezone.engine import events
from fivezone.engine.core.setup import CoreSetup
from fivezone.engine.core.trader import Trader
from fivezone.engine.errors import InputError, describe_fault
from fivezone.engine.events import Event, Quote, Trade
from fivezone.engine.market.hours import TradingHours
from fivezone.engine.orders.reconciler import Reconciler
from fivezone.engine.orders.shared import Shared
from fivezone.engine.outputs import Output
from fivezone.engine.snapshot import Counts, Snapshot
from fivezone.engine.venue import InstrumentSpec


class Core:
    """The same events at the same times always give the same outputs.

    Order ids are `owner`, `run` and a number. Open orders that start with `owner` are ours to cancel.
    """

    def __init__(
        self, setup: CoreSetup, snapshot: Snapshot | None = None, owner: str = "", run: str = ""
    ) -> None:
        self.shared = shared = Shared(setup.risk.max_daily_loss, owner + run)
        self.timeline, self.outbox, self.control = shared.timeline, shared.outbox, shared.control
        self.hours = TradingHours(setup.calendar, setup.risk.close_margin)
        self.reconciler = Reconciler(shared, setup.risk, owner)
        self.traders: dict[str, Trader] = {}
        self.events = 0
        self._watchers: dict[str, list[Trader]] = {}
        self._setup = setup
        self._specs: dict[str, InstrumentSpec] = {}
        self._day_close = 0
        for symbol in setup.symbols:
            self._open_trader(symbol)
        if snapshot is not None:
            self._restore(snapshot)

    def process(self, event: Event, received: int) -> list[Output]:
        now = max(received, self.timeline.now)
        if isinstance(event, Quote):
            self.on_quote(event, now)
        elif isinstance(event, Trade):
            self.on_trade(event, now)
        else:
            self.on_other(event, now)
        return self.outbox.take()

    def on_quote(self, quote: Quote, now: int) -> None:
        """`process` for a caller that keeps time in order and takes the outputs itself."""
        self.timeline.now = now
        self.events += 1
        if now >= self.timeline.wake:
            self._wake(now)
        trader = self.traders.get(quote.symbol) or self._trader_for(quote.symbol)
        try:
            if trader is None:
                is_fresh = abs(now - quote.time) <= self._setup.risk.max_quote_delay
                is_good = self.hours.is_open and is_fresh and 0.0 < quote.bid < quote.ask
            else:
                is_good = trader.on_quote(quote, now)
            if is_good and self._watchers:
                self._tell_watchers(quote, now)
        except Exception as error:
            self._strategy_failed(quote.symbol, error)
        if self.control.has_changed or self.control.flattening:
            self._settle(now)

    def on_trade(self, trade: Trade, now: int) -> None:
        self.timeline.now = now
        self.events += 1
        if now >= self.timeline.wake:
            self._wake(now)
        trader = self.traders.get(trade.symbol)
        try:
            if trader is not None:
                trader.on_trade(trade, now)
            if self._watchers and self.hours.is_open:
                self._tell_watchers(trade, now)
        except Exception as error:
            self._strategy_failed(trade.symbol, error)
        if self.control.has_changed:
            self._settle(now)

    def snapshot(self, whole: bool = True) -> Snapshot:
        """The books, and with `whole` the closed orders and what the strategies have learnt.

        It shares objects with the core: encode it before the next event.
        """
        return Snapshot(
            self.timeline.now,
            self.control.state,
            self.control.reason,
            self.control.flattening,
            self._day_close,
            self.shared.portfolio.day_start_pnl,
            Counts(
                self.events, self.shared.orders.sent, self.shared.orders.cancels, self.shared.orders.fills
            ),
            {symbol: trader.snapshot() for symbol, trader in self.traders.items()},
            list(self.shared.orders.live.values()),
            list(self.shared.orders.closed.values()) if whole else [],
            learnt=self.learnt() if whole else {},
        )

    def learnt(self) -> dict[str, dict[str, object]]:
        return {symbol: trader.strategy.save() for symbol, trader in self.traders.items()}

    def on_other(self, event: Event, now: int) -> None:
        self.timeline.now = now
        if now >= self.timeline.wake:
            self._wake(now)
        if isinstance(event, events.OrderReported):
            self._on_report(event, now)
        elif isinstance(event, events.SignalRead | events.TargetSet | events.Prepared):
            self._on_strategy_input(event, now)
        elif isinstance(event, events.AccountReported):
            for report in event.open_orders:
                if report.order_id in self.shared.orders.live or self._was_lost(report.order_id):
                    self._on_report(report, now)
            self.reconciler.on_account(event)
        elif isinstance(event, events.OperatorActed):
            self._obey(event)
        elif isinstance(event, events.VenueDeclared):
            self._declare(event)
        elif isinstance(event, events.BrokerConnected):
            self.reconciler.on_connected()
        elif isinstance(event, events.BrokerDisconnected):
            self.reconciler.on_disconnected(event.reason)
        if self.control.has_changed or self.control.flattening:
            self._settle(now)

    def _was_lost(self, order_id: str) -> bool:
        order = self.shared.orders.closed.get(order_id)
        return order is not None and order.state == "lost"

    def _on_report(self, report: events.OrderReported, now: int) -> None:
        order = self.shared.orders.find(report.order_id)
        if order is None:
            # Someone else's order, or one long closed. Reconciliation sees any effect on the position.
            self.outbox.problems["foreign_report"] += 1
        else:
            self.traders[order.symbol].on_report(order, report, now)

    def _on_strategy_input(
        self, event: events.SignalRead | events.TargetSet | events.Prepared, now: int
    ) -> None:
        trader = self.traders.get(event.symbol) or self._trader_for(event.symbol)
        if trader is None:
            self.outbox.count_problem(
                "unknown_symbol", f"ignored input for {event.symbol!r}, which is not traded"
            )
            return
        try:
            if isinstance(event, events.Prepared):
                trader.on_prepared(event, now)
                return
            self.events += 1
            if isinstance(event, events.SignalRead):
                trader.on_signal(event, now)
            else:
                trader.on_target(event, now)
        except Exception as error:
            self._strategy_failed(event.symbol, error)

    def _tell_watchers(self, tick: Quote | Trade, now: int) -> None:
        for trader in self._watchers.get(tick.symbol, ()):
            trader.market.now = now
            trader.strategy.on_other(tick)
            trader.decide(now)

    def _strategy_failed(self, symbol: str, error: Exception) -> None:
        self.control.halt(f"deciding for {symbol} raised {describe_fault(error)}")

    def _obey(self, event: events.OperatorActed) -> None:
        reason = event.reason or "by the operator"
        if event.action == "stop":
            self.control.stopping = self.control.has_changed = True
        elif event.action == "halt":
            self.control.set_state("halted", reason, "warning")
        else:
            self.reconciler.accept_differences()
            if event.action == "flatten":
                self.control.set_state("reducing", f"flattening, {reason}", "warning", flattening=True)
                return
            self.shared.loss.renew_if_spent()
            if event.action == "reduce":
                self.control.set_state("reducing", reason, "warning")
            else:
                self.control.set_state("active", "", "info")

    def _declare(self, event: events.VenueDeclared) -> None:
        self.shared.venue.declare(event.limits)
        self._specs.update(event.instruments)
        for symbol, spec in event.instruments.items():
            if symbol in self.traders:
                self.traders[symbol].instrument.declare(spec)
                self.traders[symbol].resize()

    def _wake(self, now: int) -> None:
        if now >= self.hours.next_change:
            self._read_calendar(now)
        if self.control.has_changed:
            self._set_blockers(now)
        while (symbol := self.timeline.take_due()) is not None:
            self.traders[symbol].on_timer(now)
        if now >= self.reconciler.due:
            self.reconciler.ask()
        self.timeline.wake = min(self.hours.next_change, self.reconciler.due, self.timeline.next_timer())

    def _read_calendar(self, now: int) -> None:
        self.hours.advance(now)
        if self.hours.session.close != self._day_close:
            self._day_close = self.hours.session.close
            self.shared.portfolio.count_day_from(self.shared.portfolio.pnl)
        self.shared.loss.check()  # a new core may have a lower limit than the loss that it inherits
        for trader in self.traders.values():
            trader.on_hours()
        self.control.has_changed = True

    def _settle(self, now: int) -> None:
        if self.control.flattening and all(
            trader.is_flat() and not self.reconciler.blocker(symbol)
            for symbol, trader in self.traders.items()
        ):
            self.control.set_state("halted", "flattened", "warning")
        if self.control.has_changed:
            self._set_blockers(now)

    def _set_blockers(self, now: int) -> None:
        """Tells each trader whether it may trade, which pulls the orders of those that may not."""
        self.control.has_changed = False
        for trader in self.traders.values():
            trader.set_blocker(self._blocker(trader.symbol), now)
            if self.control.flattening:
                trader.decide(now)
            elif self.control.state == "reducing":
                trader.planner.cancel_all()

    def _blocker(self, symbol: str) -> str:
        if self.control.stopping:
            return "stopping"
        if self.control.state == "halted":
            return f"halted: {self.control.reason}"
        if self.traders[symbol].is_retired:
            return "no longer among the symbols"
        return self.reconciler.blocker(symbol) or ("" if self.hours.takes_orders else "the market is closed")

    def _trader_for(self, symbol: str) -> Trader | None:
        return None if self._setup.symbols else self._open_trader(symbol)

    def _open_trader(self, symbol: str) -> Trader:
        trader = self.traders[symbol] = Trader(
            symbol, self._setup.for_symbol(symbol), self.shared, self.hours
        )
        if symbol in self._specs:
            trader.instrument.declare(self._specs[symbol])
        trader.is_retired = bool(self._setup.symbols) and symbol not in self._setup.symbols
        trader.on_hours()
        if not trader.is_retired:
            self.reconciler.trackers[symbol] = trader.tracker
        trader.blocker = self._blocker(symbol)
        for watched in trader.strategy.watches:
            self._watchers.setdefault(watched, []).append(trader)
        return trader

    def _restore(self, shared: Snapshot) -> None:
        # Closed orders are taken over as they are: a copy of thousands would raise the memory for good.
        books = msgspec.structs.replace(shared, closed_orders=[])
        snapshot = msgspec.json.decode(msgspec.json.encode(books), type=Snapshot)
        self.timeline.now, self._day_close = snapshot.time, snapshot.day_close
        store = self.shared.orders
        self.events, store.sent, store.cancels, store.fills = msgspec.structs.astuple(snapshot.counts)
        self.control.state, self.control.reason, self.control.flattening = (
            snapshot.state,
            snapshot.reason,
            snapshot.flattening,
        )
        for symbol, saved in snapshot.symbols.items():
            trader = self.traders.get(symbol) or self._open_trader(symbol)
            has_orders = any(order.symbol == symbol for order in snapshot.open_orders)
            if trader.is_retired and (saved.account.position or has_orders):
                raise InputError(
                    f"the state has orders or a position in {symbol}: list it in `symbols` until it has none"
                )
            trader.restore(saved)
            trader.strategy.load(snapshot.learnt.get(symbol, {}))
        for order in shared.closed_orders:
            self.shared.orders.closed[order.order_id] = order
        for order in snapshot.open_orders:
            self.traders[order.symbol].tracker.restore(order)
        for trader in self.traders.values():
            trader.sync_position()
        self.shared.portfolio.count_day_from(snapshot.day_start_pnl)
        if snapshot.was_resumed:
            self.shared.loss.renew_if_spent()
