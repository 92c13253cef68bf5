"""The core: events in, commands out. It has no I/O, clock or randomness."""

from collections.abc import Callable
from heapq import heappop
from typing import NamedTuple

import msgspec

from fivezone.engine import events
from fivezone.engine.calendar import ALWAYS_OPEN, Calendar, Session
from fivezone.engine.desk import Desk, DeskSetup
from fivezone.engine.errors import InputError, describe_fault
from fivezone.engine.events import Event, Quote, Trade
from fivezone.engine.fixed import MONEY_UNIT
from fivezone.engine.floor import Floor
from fivezone.engine.outputs import Output
from fivezone.engine.reconciler import Reconciler
from fivezone.engine.settings import RiskSettings
from fivezone.engine.snapshot import Snapshot
from fivezone.engine.times import NEVER
from fivezone.engine.venue import InstrumentSpec


class CoreSetup(NamedTuple):
    symbols: tuple[str, ...]  # empty: trade whatever appears
    calendar: Calendar
    risk: RiskSettings
    desk: Callable[[str], DeskSetup]


class Core:
    """The same events at the same times always give the same outputs.

    Order ids are `owner`, `run` and a number. Open orders that start with `owner` are ours to cancel.
    """

    def __init__(
        self, setup: CoreSetup, snapshot: Snapshot | None = None, owner: str = "", run: str = ""
    ) -> None:
        self.floor = Floor(setup.risk, owner + run)
        self.desks: dict[str, Desk] = {}
        self.reconciler = Reconciler(self.floor, self.desks, setup.risk, owner)
        self.watchers: dict[str, list[Desk]] = {}
        self._setup = setup
        self._specs: dict[str, InstrumentSpec] = {}
        self._session = Session(0, 0, 0, 0)
        self._day_close = 0
        self._in_session = False
        self._may_trade = False
        self._clock_changes = 0
        self._stopping = False
        for symbol in setup.symbols:
            self._open_desk(symbol)
        if snapshot is not None:
            self._restore(snapshot)

    def process(self, event: Event, received: int) -> list[Output]:
        now = max(received, self.floor.now)
        if isinstance(event, Quote):
            self.on_quote(event, now)
        elif isinstance(event, Trade):
            self.on_trade(event, now)
        else:
            self.on_other(event, now)
        return self.take_outputs()

    def take_outputs(self) -> list[Output]:
        outputs = self.floor.outbox.copy()
        self.floor.outbox.clear()
        return outputs

    def on_quote(self, quote: Quote, now: int) -> None:
        """`process` for a caller that keeps time in order and takes the outputs itself."""
        floor = self.floor
        floor.now = now
        floor.events += 1
        if now >= floor.wake:
            self._wake(now)
        desk = self.desks.get(quote.symbol) or self._desk_for(quote.symbol)
        try:
            if desk is None:
                is_fresh = abs(now - quote.time) <= self._setup.risk.max_quote_delay
                is_good = self._in_session and is_fresh and 0.0 < quote.bid < quote.ask
            else:
                is_good = desk.on_quote(quote, now)
            if is_good and self.watchers:
                self._tell_watchers(quote, now)
        except Exception as error:
            self._strategy_failed(quote.symbol, error)
        if floor.gates_changed or floor.flattening:
            self._settle(now)

    def on_trade(self, trade: Trade, now: int) -> None:
        floor = self.floor
        floor.now = now
        floor.events += 1
        if now >= floor.wake:
            self._wake(now)
        desk = self.desks.get(trade.symbol)
        try:
            if desk is not None:
                desk.on_trade(trade, now)
            if self.watchers and self._in_session:
                self._tell_watchers(trade, now)
        except Exception as error:
            self._strategy_failed(trade.symbol, error)
        if floor.gates_changed:
            self._settle(now)

    @property
    def pnl(self) -> int:
        return sum(desk.blotter.account.pnl for desk in self.desks.values())

    def snapshot(self, whole: bool = True) -> Snapshot:
        """The books, and with `whole` the closed orders and what the strategies have learnt.

        It shares objects with the core: encode it before the next event.
        """
        floor = self.floor
        return Snapshot(
            floor.now,
            floor.state,
            floor.reason,
            floor.flattening,
            self._day_close,
            floor.loss.start_pnl,
            floor.counts,
            {symbol: desk.snapshot() for symbol, desk in self.desks.items()},
            list(floor.live_orders.values()),
            list(floor.closed_orders.values()) if whole else [],
            learnt=self.learnt() if whole else {},
        )

    def learnt(self) -> dict[str, dict[str, object]]:
        return {symbol: desk.strategy.save() for symbol, desk in self.desks.items()}

    def on_other(self, event: Event, now: int) -> None:
        floor = self.floor
        floor.now = now
        if now >= floor.wake:
            self._wake(now)
        if isinstance(event, events.OrderReported):
            self._on_report(event, now)
        elif isinstance(event, events.SignalRead | events.TargetSet | events.Prepared):
            self._on_strategy_input(event, now)
        elif isinstance(event, events.AccountReported):
            for report in event.open_orders:
                if report.order_id in floor.live_orders or self._was_lost(report.order_id):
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
        if floor.gates_changed or floor.flattening:
            self._settle(now)

    def _was_lost(self, order_id: str) -> bool:
        order = self.floor.closed_orders.get(order_id)
        return order is not None and order.state == "lost"

    def _on_report(self, report: events.OrderReported, now: int) -> None:
        order = self.floor.find(report.order_id)
        if order is None:
            # Someone else's order, or one long closed. Reconciliation sees any effect on the position.
            self.floor.problems["foreign_report"] += 1
        else:
            self.desks[order.symbol].on_report(order, report, now)

    def _on_strategy_input(
        self, event: events.SignalRead | events.TargetSet | events.Prepared, now: int
    ) -> None:
        desk = self.desks.get(event.symbol) or self._desk_for(event.symbol)
        if desk is None:
            self.floor.count_problem(
                "unknown_symbol", f"ignored input for {event.symbol!r}, which is not traded"
            )
            return
        try:
            if isinstance(event, events.Prepared):
                desk.on_prepared(event, now)
                return
            self.floor.events += 1
            if isinstance(event, events.SignalRead):
                desk.on_signal(event, now)
            else:
                desk.on_target(event, now)
        except Exception as error:
            self._strategy_failed(event.symbol, error)

    def _tell_watchers(self, tick: Quote | Trade, now: int) -> None:
        for desk in self.watchers.get(tick.symbol, ()):
            desk.market.now = now
            desk.strategy.on_other(tick)
            desk.decide(now)

    def _strategy_failed(self, symbol: str, error: Exception) -> None:
        self.floor.halt(f"deciding for {symbol} raised {describe_fault(error)}")

    def _obey(self, event: events.OperatorActed) -> None:
        floor = self.floor
        reason = event.reason or "by the operator"
        if event.action == "stop":
            self._stopping = floor.gates_changed = True
        elif event.action == "halt":
            floor.set_state("halted", reason, "warning")
        else:
            self.reconciler.accept_differences()
            if event.action == "flatten":
                floor.set_state("reducing", f"flattening, {reason}", "warning", flattening=True)
                return
            floor.loss.renew_if_spent(self.pnl)
            if event.action == "reduce":
                floor.set_state("reducing", reason, "warning")
            else:
                floor.set_state("active", "", "info")

    def _declare(self, event: events.VenueDeclared) -> None:
        self.floor.declare(event.limits)
        self._specs.update(event.instruments)
        for symbol, spec in event.instruments.items():
            if symbol in self.desks:
                self.desks[symbol].instrument.declare(spec)
                self.desks[symbol].resize()

    def _wake(self, now: int) -> None:
        floor = self.floor
        if now >= self._clock_changes:
            self._read_calendar(now)
        if floor.gates_changed:
            self._set_gates(now)
        while floor.alarms and floor.alarms[0][0] <= now:
            time, symbol = heappop(floor.alarms)
            desk = self.desks[symbol]
            if desk.blotter.take_alarm(time):
                desk.on_alarm(now)
        if now >= self.reconciler.due:
            self.reconciler.ask()
        floor.wake = min(
            self._clock_changes, self.reconciler.due, floor.alarms[0][0] if floor.alarms else NEVER
        )

    def _read_calendar(self, now: int) -> None:
        calendar = self._setup.calendar
        session = self._session = calendar.session(now)
        if session.close != self._day_close:
            self._day_close = session.close
            self.floor.loss.restart(self.pnl)
        self.floor.add_pnl(0.0)  # a new core may have a lower limit than the loss that it inherits
        after_break = now >= session.break_start
        start, end = (
            (session.break_end, session.close) if after_break else (session.open, session.break_start)
        )
        last_order = end if calendar.code == ALWAYS_OPEN else end - self._setup.risk.close_margin
        self._in_session = now >= start
        self._may_trade = start <= now < last_order
        self._clock_changes = start if now < start else last_order if now < last_order else end
        for desk in self.desks.values():
            desk.set_session(session, self._in_session)
        self.floor.gates_changed = True

    def _settle(self, now: int) -> None:
        floor = self.floor
        if floor.flattening and all(
            desk.is_flat() and not self.reconciler.gate(symbol) for symbol, desk in self.desks.items()
        ):
            floor.set_state("halted", "flattened", "warning")
        if floor.gates_changed:
            self._set_gates(now)

    def _set_gates(self, now: int) -> None:
        """Tells each desk whether it may trade, which pulls the orders of those that may not."""
        floor = self.floor
        floor.gates_changed = False
        for desk in self.desks.values():
            desk.set_gate(self._gate(desk.symbol), now)
            if floor.flattening:
                desk.decide(now)
            elif floor.state == "reducing":
                desk.manager.pull()

    def _gate(self, symbol: str) -> str:
        if self._stopping:
            return "stopping"
        if self.floor.state == "halted":
            return f"halted: {self.floor.reason}"
        if self.desks[symbol].is_retired:
            return "no longer among the symbols"
        return self.reconciler.gate(symbol) or ("" if self._may_trade else "the market is closed")

    def _desk_for(self, symbol: str) -> Desk | None:
        return None if self._setup.symbols else self._open_desk(symbol)

    def _open_desk(self, symbol: str) -> Desk:
        desk = self.desks[symbol] = Desk(symbol, self._setup.desk(symbol), self.floor)
        if symbol in self._specs:
            desk.instrument.declare(self._specs[symbol])
        desk.is_retired = bool(self._setup.symbols) and symbol not in self._setup.symbols
        desk.set_session(self._session, self._in_session)
        desk.gate = self._gate(symbol)
        for watched in desk.strategy.watches:
            self.watchers.setdefault(watched, []).append(desk)
        return desk

    def _restore(self, shared: Snapshot) -> None:
        # Closed orders are taken over as they are: a copy of thousands would raise the memory for good.
        books = msgspec.structs.replace(shared, closed_orders=[])
        snapshot = msgspec.json.decode(msgspec.json.encode(books), type=Snapshot)
        floor = self.floor
        floor.now, self._day_close = snapshot.time, snapshot.day_close
        floor.events, floor.orders, floor.cancels, floor.fills = msgspec.structs.astuple(snapshot.counts)
        floor.state, floor.reason, floor.flattening = snapshot.state, snapshot.reason, snapshot.flattening
        for symbol, saved in snapshot.symbols.items():
            desk = self.desks.get(symbol) or self._open_desk(symbol)
            has_orders = any(order.symbol == symbol for order in snapshot.open_orders)
            if desk.is_retired and (saved.account.position or has_orders):
                raise InputError(
                    f"the state has orders or a position in {symbol}: list it in `symbols` until it has none"
                )
            desk.restore(saved)
            desk.strategy.load(snapshot.learnt.get(symbol, {}))
        for order in shared.closed_orders:
            floor.closed_orders[order.order_id] = order
        for order in snapshot.open_orders:
            self.desks[order.symbol].blotter.restore(order)
        for desk in self.desks.values():
            desk.sync_position()
        floor.loss.start_pnl = snapshot.day_start_pnl
        floor.loss.pnl = (self.pnl - snapshot.day_start_pnl) / MONEY_UNIT
        if snapshot.was_resumed:
            floor.loss.renew_if_spent(self.pnl)
