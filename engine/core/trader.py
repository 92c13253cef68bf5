"""Takes one symbol's events through the rooms: market, strategy, plan, check and track."""

from fivezone.engine.core.setup import SymbolSetup
from fivezone.engine.core.target import Target
from fivezone.engine.core.zone_tally import ZoneTally
from fivezone.engine.events import OrderReported, Prepared, Quote, SignalRead, TargetSet, Trade
from fivezone.engine.fixed import UNIT
from fivezone.engine.market.hours import TradingHours
from fivezone.engine.market.instrument import Instrument
from fivezone.engine.market.top import TopOfBook
from fivezone.engine.orders.order import Order
from fivezone.engine.orders.planner import OrderPlanner
from fivezone.engine.orders.router import OrderRouter
from fivezone.engine.orders.shared import Shared
from fivezone.engine.orders.tracker import OrderTracker
from fivezone.engine.risk.check import PreTradeCheck
from fivezone.engine.risk.limits import SymbolLimits
from fivezone.engine.snapshot import SymbolSnapshot
from fivezone.engine.strategy import ZONES, Intent, Market
from fivezone.engine.times import duration_text


class Trader:
    def __init__(self, symbol: str, setup: SymbolSetup, shared: Shared, hours: TradingHours) -> None:
        self.symbol = symbol
        self.market = Market(symbol, shared.outbox.outputs.append)
        self.top = TopOfBook(symbol, setup.risk, shared.outbox)
        self.instrument = Instrument(setup.instrument)
        self.position = shared.portfolio.open(symbol, self.instrument)
        self.limits = SymbolLimits(setup.risk)
        self.tracker = OrderTracker(symbol, self.position, shared, setup.orders)
        self.check = PreTradeCheck(
            symbol,
            self.top,
            self.position,
            self.limits,
            shared.venue,
            shared.control,
            shared.timeline,
            shared.outbox,
        )
        router = OrderRouter(self.tracker, self.check, shared)
        self.planner = OrderPlanner(self.market, self.top, self.instrument, router, setup.orders)
        self.strategy = setup.make_strategy(self.market)
        self.target = Target(setup.target)
        self.zones = ZoneTally()
        self.is_retired = False  # it is in the books, but no longer among the symbols
        self.blocker = ""  # why the core lets it send nothing
        self._shared = shared
        self._control = shared.control
        self._hours = hours

    def on_quote(self, quote: Quote, now: int) -> bool:
        """Returns whether the quote was usable, and in trading hours."""
        if not self._hours.is_open:
            return False
        if not self.top.accepts(quote, now):
            if self.top.is_late(quote, now):
                self._stand_down(now)
            return False
        market = self.market
        market.now = now
        market.bid_size = quote.bid_size
        market.ask_size = quote.ask_size
        if quote.bid != market.bid or quote.ask != market.ask:
            self._reprice(quote)
        self.strategy.on_quote(quote)
        self.decide(now)
        return True

    def on_trade(self, trade: Trade, now: int) -> None:
        if self._hours.is_open and self.market.mid:
            self.market.now = now
            self.strategy.on_trade(trade)
            self.decide(now)

    def on_signal(self, reading: SignalRead, now: int) -> None:
        self.market.now = now
        self.strategy.on_signal(reading)
        self.decide(now)

    def on_target(self, event: TargetSet, now: int) -> None:
        if self.target.take(event):
            self._aim()
            self.decide(now)

    def on_prepared(self, event: Prepared, now: int) -> None:
        if event.error:
            self._control.halt(f"the strategy for {self.symbol} could not prepare: {event.error}")
            return
        self.market.now = now
        self.strategy.adopt(event.request)
        self.decide(now)

    def on_report(self, order: Order, report: OrderReported, now: int) -> None:
        asked_to_cancel = order.state == "canceling"
        self.tracker.apply(order, report)
        self.sync_position()
        if self.blocker or not self.zones.zone:
            self.planner.cancel_all()
        # After a refusal or a missed take, only a new tick is a reason to try again.
        elif order.takes and not order.is_live and order.remaining:
            self.planner.intent = None
        elif self._is_free(now) and (order.is_live or order.filled or asked_to_cancel):
            self.planner.carry_on()

    def on_timer(self, now: int) -> None:
        self.tracker.chase()
        stale_at = self.top.time + self.top.stale_after
        if self.zones.zone and now >= stale_at:
            message = f"no good quote for {duration_text(self.top.stale_after)}; orders are pulled"
            self._shared.outbox.count_problem("stale_feed", message, self.symbol)
            self._stand_down(now)
        elif self.zones.zone:
            self._shared.timeline.set_timer(stale_at, self.symbol)

    def on_hours(self) -> None:
        self.market.session = self._hours.session
        if not self._hours.is_open:
            self.top.usable_until = 0

    def decide(self, now: int) -> None:
        if self.blocker or not self._is_free(now):
            return
        self.market.now = now
        intent = self._closing_intent() if self._control.flattening else self.strategy.decide()
        zones = self.zones
        if intent is None:
            if zones.zone:
                self._stand_down(now)
            return
        if intent.zone != zones.zone:
            if not zones.zone:
                self._shared.timeline.set_timer(self.top.time + self.top.stale_after, self.symbol)
            zones.enter(intent.zone, now)
        zones.run += 1
        self.planner.work(intent)

    def set_blocker(self, blocker: str, now: int) -> None:
        self.blocker = blocker
        self.sync_position()
        if blocker:
            self._stand_down(now)

    def sync_position(self) -> None:
        self.market.position = self.tracker.expected_position() / UNIT
        self.planner.settled = False

    def resize(self) -> None:
        """Passes the instrument's steps and the limits on to those who use them."""
        market, instrument, limits = self.market, self.instrument, self.limits
        if not market.mid:
            return
        limits.size(limits.first_price or market.mid, instrument.lot)
        market.tick = instrument.tick_at(self.top.bid) / UNIT
        market.lot = instrument.lot / UNIT
        market.max_order = limits.max_order / UNIT
        if market.max_position != limits.max_position / UNIT:
            market.max_position = limits.max_position / UNIT
            self._shared.loss.assume(self.symbol, limits.value)
            self._aim()
        self.planner.resize(limits.max_position)

    def is_flat(self) -> bool:
        quantity = self.instrument.round_quantity(abs(self.position.quantity))
        can_close = quantity > 0 and not (self.top.bid and self.instrument.is_dust(quantity, self.top.bid))
        return not (self.tracker.buys or self.tracker.sells or can_close)

    def snapshot(self) -> SymbolSnapshot:
        target = self.target
        return SymbolSnapshot(
            self.position.save(),
            target.quantity,
            target.time,
            target.configured,
            self.limits.first_price,
            self.instrument.tick,
            self.instrument.lot,
            target.is_scheduled,
        )

    def restore(self, saved: SymbolSnapshot) -> None:
        self.position.restore(saved.account)
        self.limits.first_price = saved.first_price
        if saved.first_price:
            self.limits.size(saved.first_price, saved.lot)
            self._shared.loss.assume(self.symbol, self.limits.value)
        self.target.restore(saved)
        if self.instrument.infers_tick:
            self.instrument.tick = saved.tick
        if self.instrument.infers_lot:
            self.instrument.lot = saved.lot or UNIT

    def _is_free(self, now: int) -> bool:
        return now < self.top.usable_until and not self._control.has_changed

    def _reprice(self, quote: Quote) -> None:
        market, top = self.market, self.top
        is_first = not market.mid
        top.reprice(quote)
        market.bid, market.ask, market.mid = quote.bid, quote.ask, top.mid
        market.half_spread = (top.ask - top.bid) / 2e9
        self.planner.on_new_prices()
        if self.instrument.learn(top.bid, top.ask, quote) or is_first:
            self.resize()
        self._shared.portfolio.mark(self.position, (top.bid + top.ask) // 2)
        self._shared.loss.check()

    def _aim(self) -> None:
        limit, target = self.market.max_position, self.target.quantity
        self.market.target = min(max(target, -limit), limit)
        if limit and abs(target) > limit:
            message = f"the target of {target:g} is cut to risk.max_position ({limit:g})"
            self._shared.outbox.count_problem("target_cut", message, self.symbol)

    def _closing_intent(self) -> Intent:
        position = self.market.position
        zone = ZONES[2] if not position else ZONES[0] if position < 0.0 else ZONES[4]
        return Intent(zone, take=-position, exact=True)

    def _stand_down(self, now: int) -> None:
        self.zones.enter("", now)
        self.planner.cancel_all()
