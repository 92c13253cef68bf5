"""The core: events in, commands out. It has no I/O, clock or randomness."""

from typing import Any, Final, assert_never

from fivezone.engine import events
from fivezone.engine.core import restart
from fivezone.engine.core.actions import Actions
from fivezone.engine.core.bookings import Bookings
from fivezone.engine.core.commands import Commands
from fivezone.engine.core.declarations import Declarations
from fivezone.engine.core.setup import CoreSetup
from fivezone.engine.core.trader import Trader
from fivezone.engine.core.valuation import Valuation
from fivezone.engine.errors import FAULTS, Hung, describe_fault
from fivezone.engine.events import Event, OrderReported, Quote, Tick, Trade
from fivezone.engine.market.hours import TradingHours
from fivezone.engine.market.quotes import USABLE
from fivezone.engine.market.top import TopOfBook
from fivezone.engine.orders.reconciler import Reconciler
from fivezone.engine.orders.shared import Shared
from fivezone.engine.outputs import Output
from fivezone.engine.snapshot import MARKETS, Counts, Snapshot
from fivezone.engine.strategy import Strategy
from fivezone.engine.times import DAY, NEVER

ALL_SYMBOLS: Final = ""  # in place of a symbol, for what has been learnt about them together
SYMBOLS_IN_A_STEP: Final = 16  # whose timers are run. The others wait for the next, so that no step is long


class Core:
    """The same events at the same times always give the same outputs.

    Order ids are `owner`, `run` and a number. Open orders that start with `owner` are ours to cancel.
    """

    def __init__(
        self, setup: CoreSetup, snapshot: Snapshot | None = None, owner: str = "", run: str = ""
    ) -> None:
        shared = Shared(setup.risk, setup.account, owner + run, setup.assumes_loss_limit)
        self.shared: Final = shared
        self.timeline: Final = shared.timeline
        self.outbox: Final = shared.outbox
        self.control: Final = shared.control
        self._portfolio: Final = shared.portfolio
        self.hours: Final = TradingHours(setup.calendar, setup.risk.close_margin, shared.outbox)
        self.events = 0
        self.is_behind = False  # more timers were due than the last step ran
        self._watchers: dict[str, list[Trader]] = {}
        self._is_watching = False
        self._last: Trader | None = None  # a look-up by name is a good part of what a quote costs
        self._watched: dict[str, TopOfBook] = {}
        self._setup = setup
        self._day_close = 0
        self._to_flatten: list[str] = []  # those whose flatten must be looked at after this event
        self.reconciler: Final = Reconciler(shared, setup.risk, owner, self._on_adopted, self._is_explained)
        self.traders: Final[dict[str, Trader]] = {}
        self.commands: Final = Commands(self.traders, self.reconciler, shared, bool(setup.symbols))
        self.valuation: Final = Valuation(self.traders, shared, setup.risk)
        self.actions = Actions(self.reconciler, self.hours, shared)
        self._bookings: Final = Bookings(self.traders, self.reconciler, self.actions, self.commands, shared)
        self._declarations = Declarations(self.traders, self.reconciler, self.valuation, shared)
        for symbol in setup.symbols:
            self._open(symbol)
        if snapshot is not None:
            self._restore(restart.own_copy(snapshot))
        else:
            self.valuation.review(0)

    def process(self, event: Event, received: int) -> list[Output]:
        now = max(received, self.timeline.now)
        if isinstance(event, Quote):
            self.on_quote(event, now)
        elif isinstance(event, Trade):
            self.on_trade(event, now)
        else:
            self.on_other(event, now)
        return self.outbox.take()

    def on_quote(self, quote: Quote, now: int) -> bool:
        """`process` for a caller that keeps time in order and takes the outputs itself.

        Returns whether the quote's mid is now the mark of a traded symbol.
        """
        self.events += 1
        self._advance(now, quote.symbol)
        trader = self._last
        if trader is None or trader.symbol != quote.symbol:
            trader = self._last = self.traders.get(quote.symbol) or self._discover(quote.symbol)
            if trader is None:
                self._on_untraded(quote, now)
                return False
        if self._needs_rates() and (trader.instrument.base or trader.instrument.is_inverse):
            self._learn_rate(quote, now)
        usable = trader.take_prices(quote, now)
        if usable is not None:
            try:
                trader.on_quote(usable, now)
            except FAULTS as error:
                self._on_fault(trader, error)
            if self._is_watching:
                self._tell_watchers(usable, now)
        self._settle(now, quote.symbol)
        return usable is not None

    def _on_untraded(self, quote: Quote, now: int) -> None:
        if self._needs_rates():
            self._learn_rate(quote, now)
        watched = self._watched.get(quote.symbol)
        if watched is not None and watched.judge(quote, now) == USABLE:
            self._tell_watchers(quote, now)
        self._settle(now, quote.symbol)

    def _learn_rate(self, quote: Quote, now: int) -> None:
        self.valuation.on_quote(quote, now)
        self._settle(now, "")

    def on_trade(self, trade: Trade, now: int) -> None:
        self.events += 1
        self._advance(now, trade.symbol)
        trader = self._last
        if trader is None or trader.symbol != trade.symbol:
            trader = self.traders.get(trade.symbol)
        top = self._watched.get(trade.symbol) if trader is None else trader.top
        if top is not None and top.believes(trade):
            if trader is not None:
                try:
                    trader.on_trade(trade, now)
                except FAULTS as error:
                    self._on_fault(trader, error)
            if self._is_watching:
                self._tell_watchers(trade, now)
        self._settle(now, trade.symbol)

    def on_depth(self, depth: events.Depth) -> None:
        trader = self.traders.get(depth.symbol) or self._discover(depth.symbol)
        if trader is not None:
            trader.prices.on_depth(depth)

    def reads_book(self, symbol: str) -> bool:
        """Whether a replay need tell of changes to this symbol's book."""
        trader = self.traders.get(symbol) or self._discover(symbol)
        return trader is not None and trader.host.strategy.reads_book

    def on_other(self, event: events.NonTick, now: int) -> None:
        if type(event) is OrderReported:
            self.on_report(event, now)
            return
        symbol: str = getattr(event, "symbol", "")
        self._advance(now, symbol)
        if type(event) is events.TimePassed:
            pass
        elif type(event) is events.PricesPushed:
            self._on_pushed(event, now)
        elif isinstance(event, events.Input | events.Prepared):
            self._on_strategy_input(event, now)
        elif isinstance(event, events.AccountReported):
            for report in event.open_orders:
                order = self.shared.orders.find(report.order_id)
                if order is not None and (order.is_live or order.state == "lost"):
                    self._bookings.on_report(report, now)
            self.reconciler.on_account(event)
            self._tell_unblocked(now)
        elif isinstance(event, events.Liquidated):
            self._bookings.on_liquidated(event, now)
        elif isinstance(event, events.Depth):
            self.on_depth(event)
        elif isinstance(event, events.TradingStatus):
            if event.symbol in self.traders:
                self.traders[event.symbol].top.on_status(event)
                self.control.has_changed = True
        elif isinstance(event, events.OperatorActed):
            self.commands.obey(event)
        elif isinstance(event, events.VenueDeclared):
            self._declarations.on_venue(event)
        elif isinstance(event, events.InstrumentsDeclared):
            self._declarations.on_instruments(event)
        elif isinstance(event, events.BrokerConnected):
            self.reconciler.on_connected()
        elif isinstance(event, events.BrokerDisconnected):
            self.reconciler.on_disconnected(event.reason)
        else:
            assert_never(event)
        self._settle(now, symbol)
        if isinstance(event, events.AccountReported):
            self.on_time(now)

    def on_report(self, report: OrderReported, now: int) -> None:
        symbol = report.symbol
        self._advance(now, symbol)
        self._bookings.on_report(report, now)
        self._settle(now, symbol)
        # A decision that waited for the report is made now, and not as the next quote outdates it.
        self.on_time(now, symbol)

    def on_time(self, now: int, symbol: str = "") -> None:
        """Does what has fallen due."""
        self._advance(now, symbol)
        self._settle(now, symbol)

    def snapshot(self, whole: bool = True, only: set[str] | None = None) -> Snapshot:
        """The books, and with `whole` the closed orders and what the strategies have learnt.

        `only` leaves the other symbols out. It shares objects with the core: encode it before the next event.
        """
        shared = self.shared
        control = self.control
        store = self.shared.orders
        traders = self.traders
        orders = list(store.live.values()) if only is None else []
        if only is not None:
            traders = {symbol: traders[symbol] for symbol in only if symbol in traders}
            orders = [
                order for trader in traders.values() for order in trader.tracker.buys + trader.tracker.sells
            ]
        return Snapshot(
            time=self.timeline.now,
            state=control.state,
            reason=control.reason,
            flattening=control.flattening,
            day_close=self._day_close,
            day_start_pnl=shared.portfolio.day_start_pnl,
            counts=Counts(self.events, store.sent, store.cancels, store.fills, store.amendments),
            symbols={symbol: restart.save_symbol(trader, shared) for symbol, trader in traders.items()},
            open_orders=[order.saved() for order in orders],
            closed_orders=[order.saved() for order in store.closed.values()] if whole else [],
            ended_parents=list(shared.parents.ended.values()) if whole else [],
            learnt=self.learnt() if whole else {},
            requests=list(shared.venue.budget.uses),
            currency=self._portfolio.rates.currency,
            rates=self._portfolio.rates.mids,
            rate_times=self._portfolio.rates.times,
            stated_rates=self._portfolio.rates.configured,
            account=shared.funds.save(),
        )

    def break_off(self, symbol: str) -> None:
        """Breaks off this symbol's strategy, as the watchdog did when a recording was made."""
        self._on_fault(self.traders[symbol], Hung("as recorded"))

    def learnt(self, only: list[str] | None = None) -> dict[str, dict[str, Any]]:
        """What was learnt of the symbols together goes with the first of them."""
        traders = [self.traders[symbol] for symbol in (self.traders if only is None else only)]
        learnt = {trader.symbol: trader.host.save() for trader in traders if not trader.is_retired}
        markets = {symbol: restart.save_market(self.traders[symbol].market) for symbol in learnt}
        learnt |= {MARKETS: markets} if markets else {}
        has_first = only is None or next(iter(self.traders), "") in only
        covariance = self.shared.gaps.covariance.save() if has_first else {}
        return learnt | {ALL_SYMBOLS: covariance} if covariance else learnt

    def _needs_rates(self) -> bool:
        return bool(self._portfolio.foreign) or self.shared.funds.ledger.is_mixed

    def _advance(self, now: int, symbol: str) -> None:
        """`symbol` is that of the event which comes next, if it has one."""
        self.timeline.now = now
        if now >= self.timeline.wake:
            self._wake(now, symbol)

    def _wake(self, now: int, symbol: str) -> None:
        timeline = self.timeline
        if now >= self.hours.next_change:
            self._read_calendar(now)
        if now >= self.reconciler.due:
            self.reconciler.on_due()
        rates = self._portfolio.rates
        if now >= rates.stale_at:
            self.valuation.age_rates(now)
        gaps = self.shared.gaps
        if self.hours.is_open and now >= gaps.sample_at:
            gaps.sample(now, self.hours.session)
        if self.control.has_changed:
            self._tell_traders(now)
        # A daemon catches up in steps of its own, so that a burst of quotes or reports stays quick.
        turns = SYMBOLS_IN_A_STEP
        if self.is_behind and next(iter(self.traders.values())).is_live:
            turns = 0 if symbol else SYMBOLS_IN_A_STEP // 4
        self.is_behind = False
        for _ in range(turns):
            if (due := timeline.take_due()) is None:
                break
            self._on_timer(self.traders[due], now)
        else:
            if timeline.take_own(symbol):
                self._on_timer(self.traders[symbol], now)
            self.is_behind = timeline.next_timer() <= now
        timeline.wake = min(min(self.hours.next_change, self.reconciler.due), timeline.next_timer())
        timeline.wake_by(rates.stale_at)
        timeline.wake_by(gaps.sample_at if self.hours.is_open else NEVER)

    def _on_timer(self, trader: Trader, now: int) -> None:
        self._bookings.book_actions(trader)
        try:
            trader.on_timer(now)
        except FAULTS as error:
            self._on_fault(trader, error)
        if self.control.closing:
            self._to_flatten.append(trader.symbol)

    def _read_calendar(self, now: int) -> None:
        self.hours.advance(now)
        # Only a later close is a new day, so that a clock that is put back renews no allowance.
        is_new_day = self.hours.session.close > self._day_close and not self.hours.has_ended
        if is_new_day:
            self._portfolio.count_day_from(self._portfolio.pnl)
            for trader in self.traders.values() if self._day_close else ():
                self.actions.charge_for_borrowing(
                    trader, round((self.hours.session.close - self._day_close) / DAY)
                )
        if not self.hours.has_ended:
            self._day_close = self.hours.session.close
        self.valuation.on_new_day()
        self.shared.loss.check()  # a new core may have a lower limit than the loss that it inherits
        for trader in self.traders.values():
            trader.on_hours(is_new_day, now)
        self.control.has_changed = True

    def _settle(self, now: int, symbol: str) -> None:
        if self.control.has_changed:
            self._tell_traders(now)
        if self.control.closing:
            self._carry_on_flattening(now, symbol)

    def _carry_on_flattening(self, now: int, symbol: str) -> None:
        symbols = list(dict.fromkeys([*self._to_flatten, symbol]))
        self._to_flatten = []
        self.commands.carry_on_flattening(symbols, now)
        if self.control.has_changed:
            self._tell_traders(now)

    def _tell_traders(self, now: int) -> None:
        """Tells each whether it may trade, which pulls the orders of those that may not."""
        self.control.has_changed = False
        for trader in self.traders.values():
            self._bookings.book_actions(trader)
            trader.on_control(self._blocker(trader), now)
        self._review_flattening(now)

    def _tell_unblocked(self, now: int) -> None:
        """After a reconciliation, only those whose blocker has changed need be told."""
        for trader in self.traders.values():
            if self._blocker(trader) != trader.blocker and not self.control.has_changed:
                self._bookings.book_actions(trader)
                trader.on_control(self._blocker(trader), now)
        self._review_flattening(now)

    def _review_flattening(self, now: int) -> None:
        symbols = list(self.control.closing)
        self._to_flatten = symbols[:SYMBOLS_IN_A_STEP]
        for symbol in symbols[SYMBOLS_IN_A_STEP:]:
            self.timeline.set_timer(now, symbol)

    def _blocker(self, trader: Trader) -> str:
        symbol = trader.symbol
        hours = self.hours
        if blocker := self.control.blocker(symbol):
            return blocker
        if trader.is_retired:
            return "no longer among the symbols"
        if blocker := self.reconciler.blocker(symbol):
            return blocker
        if trader.top.halted:
            return trader.top.halted
        if trader.instrument.has_expired:
            return "the contract has expired"
        if trader.awaits_split:
            return "cancelling its orders for a split"
        if trader.history.contradiction:
            return trader.history.contradiction
        if symbol not in self.control.closing and trader.instrument.doubt:
            return trader.instrument.doubt
        if hours.has_ended:
            is_forced = self.control.is_forced(symbol)
            return "" if is_forced else "the calendar has ended, so only `flatten --force` sends orders"
        return "" if hours.takes_orders else "the market is closed"

    def _on_pushed(self, event: events.PricesPushed, now: int) -> None:
        if (trader := self.traders.get(event.symbol)) is not None:
            try:
                trader.on_pushed(event, now)
            except FAULTS as error:
                self._on_fault(trader, error)

    def _on_adopted(self, symbol: str, quantity: int) -> None:
        self.traders[symbol].on_adopted(quantity)

    def _is_explained(self, symbol: str, theirs: int) -> bool:
        return self.actions.explains(self.traders[symbol], theirs)

    def _on_strategy_input(self, event: events.Input | events.Prepared, now: int) -> None:
        trader = self.traders.get(event.symbol) or self._discover(event.symbol)
        if trader is None:
            message = f"ignored input for {event.symbol!r}, which is not traded"
            self.outbox.count_problem("unknown_symbol", message)
            return
        self.events += not isinstance(event, events.Prepared)
        try:
            if isinstance(event, events.SignalRead):
                trader.on_signal(event, now)
            elif isinstance(event, events.Forecast):
                trader.on_forecast(event, now)
            elif isinstance(event, events.TargetSet):
                trader.on_target(event, now)
            elif isinstance(event, events.OrderSet):
                trader.on_order(event, now)
            elif isinstance(event, events.PositionGiven):
                trader.on_position_given(event.quantity)
            elif isinstance(event, events.Withdrawn):
                trader.on_withdrawn(event, now)
            elif isinstance(event, events.CorporateAction):
                self.actions.take(trader, event)
                self._bookings.book_actions(trader)
            elif not isinstance(event, events.Prepared):
                assert_never(event)
            elif event.error:
                reason = f"the strategy for {event.symbol} could not prepare: {event.error}"
                self.commands.halt_symbol(event.symbol, reason)
            else:
                trader.on_prepared(event.request, now)
        except FAULTS as error:
            self._on_fault(trader, error)

    def _tell_watchers(self, tick: Tick, now: int) -> None:
        for trader in self._watchers.get(tick.symbol, ()):
            try:
                trader.on_watched(tick, now)
            except FAULTS as error:
                self._on_fault(trader, error)

    def _on_fault(self, trader: Trader, error: BaseException) -> None:
        if isinstance(error, Hung):
            self.outbox.count_problem("hung", "a call into a plug-in was broken off", trader.symbol)
        trader.calls_strategy = False
        self.commands.halt_symbol(
            trader.symbol, f"deciding for {trader.symbol} raised {describe_fault(error)}"
        )

    def _discover(self, symbol: str) -> Trader | None:
        if self._setup.symbols:
            return None
        trader = self._open(symbol)
        self._declarations.show_venue()
        self.valuation.add(symbol)
        self._bookings.book_actions(trader)
        return trader

    def _open(self, symbol: str) -> Trader:
        setup = self._setup
        now = self.timeline.now
        symbol_setup = setup.for_symbol(symbol)
        is_retired = bool(setup.symbols) and symbol not in setup.symbols
        if is_retired:
            symbol_setup = symbol_setup._replace(make_strategy=lambda market: Strategy(market, None))
        trader = self.traders[symbol] = Trader(symbol, symbol_setup, self.shared, self.hours)
        trader.is_retired = is_retired
        if symbol in self._declarations.specs:
            trader.instrument.declare(self._declarations.specs[symbol])
        if not trader.is_retired:
            self.reconciler.trackers[symbol] = trader.tracker
            if self.control.flattening:
                self.control.closing[symbol] = False
            for watched in trader.host.strategy.watches:
                self._is_watching = True
                self._watchers.setdefault(watched, []).append(trader)
                self._watched.setdefault(watched, TopOfBook(watched, setup.risk, self.hours, self.outbox))
        trader.on_hours(False, now)
        trader.on_control(self._blocker(trader), now)
        return trader

    def _restore(self, snapshot: Snapshot) -> None:
        shared = self.shared
        shared.funds.is_restoring = True
        restart.restore_shared(snapshot, shared, self._setup.symbols)
        self.events = snapshot.counts.events
        self._day_close = snapshot.day_close
        if snapshot.flattening:
            self.control.closing.update(dict.fromkeys(self.reconciler.trackers, False))
        faults = {}
        for symbol in snapshot.symbols:
            faults[symbol] = restart.restore_symbol(
                self.traders.get(symbol) or self._open(symbol), snapshot, shared
            )
        if ALL_SYMBOLS in snapshot.learnt:
            shared.gaps.covariance.load(snapshot.learnt[ALL_SYMBOLS])
        self.valuation.review(snapshot.pnl - snapshot.day_start_pnl)
        shared.funds.restore(snapshot.account, self._portfolio.pnl)
        if snapshot.was_resumed:
            shared.loss.renew_if_spent()
        for symbol, fault in faults.items():
            if fault and snapshot.was_resumed:
                self.traders[symbol].host.forget_failed_load()
                self.outbox.notify("warning", "load_fault", f"{fault}; it starts afresh", symbol)
            elif fault:
                self.commands.halt_symbol(symbol, f"{fault}; `resume` starts it afresh")
