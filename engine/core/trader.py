"""Takes one symbol's events through the rooms: market, strategy, plan, check and track."""

from typing import Final

from fivezone.engine.core.auction import ClosingAuction
from fivezone.engine.core.constraints import Constraints
from fivezone.engine.core.host import StrategyHost
from fivezone.engine.core.instructions import Instructions
from fivezone.engine.core.intake import OTHERS_WITHIN, TargetIntake
from fivezone.engine.core.jumps import JumpCheck
from fivezone.engine.core.mark import Mark
from fivezone.engine.core.parents import Parents
from fivezone.engine.core.prices import Prices
from fivezone.engine.core.setup import SymbolSetup
from fivezone.engine.core.sizing import Sizing
from fivezone.engine.core.turns import Turns
from fivezone.engine.core.zone_tally import ZoneTally
from fivezone.engine.events import (
    BUY,
    SELL,
    Forecast,
    OrderReported,
    OrderSet,
    PricesPushed,
    Quote,
    SignalRead,
    TargetSet,
    Tick,
    Trade,
    Withdrawn,
)
from fivezone.engine.fixed import UNIT, to_fixed
from fivezone.engine.market.hours import TradingHours
from fivezone.engine.market.instrument import Instrument
from fivezone.engine.market.pushed import pushed_trade
from fivezone.engine.market.quotes import USABLE
from fivezone.engine.market.splits import Split
from fivezone.engine.market.top import TopOfBook
from fivezone.engine.orders.flattener import Flattener
from fivezone.engine.orders.own_quotes import OwnQuotes
from fivezone.engine.orders.planner import OrderPlanner
from fivezone.engine.orders.router import OrderRouter
from fivezone.engine.orders.shared import Shared
from fivezone.engine.orders.tracked import TrackedOrder
from fivezone.engine.orders.tracker import OrderTracker
from fivezone.engine.parents import BY_SPLIT, BY_TARGET
from fivezone.engine.risk.buying_power import BuyingPower
from fivezone.engine.risk.check import PreTradeCheck, Proposal
from fivezone.engine.risk.exposure import SymbolExposure
from fivezone.engine.risk.limits import SymbolLimits
from fivezone.engine.snapshot import History, Transfer
from fivezone.engine.strategy import Intent, Market
from fivezone.engine.times import NEVER, SECOND, duration_text

QUOTE_AWAITED_FOR: Final = 2 * SECOND  # to turn a value into units, before the standing quote serves
TRANSFERS_KEPT: Final = 40
SPARED_FOR: Final = SECOND // 2  # the longest that a strategy goes without quotes that change nothing


class Trader:
    def __init__(self, symbol: str, setup: SymbolSetup, shared: Shared, hours: TradingHours) -> None:
        self.symbol: Final = symbol
        market = Market(symbol, shared.outbox.outputs.append, hours.calendar)
        self.market: Final = market
        market.impact.strength = setup.impact
        market.is_live = setup.is_live
        market.bar_length = setup.orders.bar_length
        market.pools = shared.pools
        top = TopOfBook(symbol, setup.risk, hours, shared.outbox)
        self.top: Final = top
        self.instrument: Final = Instrument(setup.instrument, symbol, setup.fees)
        market.fees = self.instrument.fees
        position = shared.portfolio.open(symbol, self.instrument)
        self.position: Final = position
        limits = SymbolLimits(setup.risk, self.instrument, setup.target, setup.is_live)
        self.limits: Final = limits
        self.tracker: Final = OrderTracker(symbol, position, shared, setup.orders)
        exposure = SymbolExposure(position, shared.exposure)
        power = BuyingPower(position, shared.funds)
        self.power: Final = power
        self.history = history = History()
        self.mark: Final = Mark(symbol, top, position, exposure, power, history, shared)
        self.jumps: Final = JumpCheck(symbol, position, history, hours.calendar, shared)
        self.is_live = setup.is_live
        self.check: Final = PreTradeCheck(
            symbol=symbol,
            top=top,
            position=position,
            limits=limits,
            exposure=exposure,
            power=power,
            venue=shared.venue,
            control=shared.control,
            outbox=shared.outbox,
        )
        self._router = router = OrderRouter(self.tracker, self.check, shared)
        self.planner: Final = OrderPlanner(market, top, self.instrument, router, setup.orders)
        self.flattener: Final = Flattener(top, router, shared)
        self.constraints: Final = Constraints(market, position, limits, hours, shared)
        self.sizing: Final = Sizing(
            setup=setup,
            market=market,
            top=top,
            position=position,
            limits=limits,
            planner=self.planner,
            constraints=self.constraints,
            history=history,
            shared=shared,
        )
        self.intake: Final = TargetIntake(self.sizing, top, position, history, hours.calendar, shared)
        self.prices: Final = Prices(
            market=market,
            top=top,
            position=position,
            mark=self.mark,
            jumps=self.jumps,
            limits=limits,
            sizing=self.sizing,
            intake=self.intake,
            planner=self.planner,
            own_quotes=OwnQuotes(self.tracker, self.instrument),
            history=history,
            venue=shared.venue,
        )
        self.parents: Final = Parents(self.tracker, history, hours.calendar, shared, setup.is_live)
        self._auction: Final = ClosingAuction(market, router, limits, hours, shared)
        self._instructions = Instructions(
            parents=self.parents,
            turns=Turns(market, self.check, self._auction, hours, shared),
            intake=self.intake,
            sizing=self.sizing,
            limits=limits,
            check=self.check,
            tracker=self.tracker,
        )
        self.host: Final = StrategyHost(setup.make_strategy, market, shared.outbox)
        shared.gaps.fill_rates[self.sizing.index] = self.host.strategy.fill_rate
        self.zones: Final = ZoneTally()
        self.is_retired = False  # it is in the books, but no longer among the symbols
        self.blocker = ""  # why the core lets it send nothing
        self.calls_strategy = True  # not after a fault, nor while flattening
        self.awaits_split = False  # until then, its quotes are in other shares than its books
        self._shown = Quote(0, symbol, 0.0, 0.0)  # the last that the strategy saw
        self._spared_until = 0
        self._decide_at = 0
        self._forecast_ends = NEVER  # the next to do so
        self._has_odd_lot = False
        # Until an order that is no longer wanted has ended, the gap to the target is not known.
        self._awaits_order = False
        self._unwanted_until = 0  # the number of the last such take
        self._shared: Final = shared
        self._control: Final = shared.control
        self._gaps: Final = shared.gaps
        self._hours: Final = hours

    def take_prices(self, quote: Quote, now: int) -> Quote | None:
        """Returns the quote as the strategy is to see it, if it is usable."""
        if self.awaits_split:
            return None
        last_quoted = self.top.time
        verdict = self.top.judge(quote, now)
        if verdict == USABLE:
            return self.prices.take(quote, last_quoted)
        self._spared_until = 0
        if self.prices.is_blinded(verdict, last_quoted) and self.zones.zone:
            self.stand_down(now)
        return None

    def on_pushed(self, event: PricesPushed, now: int) -> None:
        if (quote := self.prices.on_pushed(event, now)) is not None:
            self.on_quote(quote, now)

    def on_quote(self, quote: Quote, now: int) -> None:
        if self.calls_strategy and not (now < self._spared_until and self._changes_nothing(quote)):
            self.market.now = now
            self.host.strategy.on_quote(quote)
            self.decide(now)
            if self.host.strategy.size_tolerance:
                self._shown = quote
                self._spared_until = now + SPARED_FOR

    def _changes_nothing(self, quote: Quote) -> bool:
        """Whether the last decision stands, as the quote is nearly the last that the strategy saw."""
        shown = self._shown
        share = self.host.strategy.size_tolerance
        return (
            quote.bid == shown.bid
            and quote.ask == shown.ask
            and abs(quote.bid_size - shown.bid_size) <= share * shown.bid_size
            and abs(quote.ask_size - shown.ask_size) <= share * shown.ask_size
            and self.planner.settled
        )

    def on_trade(self, trade: Trade, now: int) -> None:
        # It may be in other shares than the books. A contradiction is slow to read, and comes with an alert.
        if self.awaits_split or (self.jumps.is_alert and self.history.contradiction):
            return
        market = self.market
        self.constraints.on_trade(trade.size, now, not self.blocker)
        market.impact.on_pushed_trade(trade.size, market.mid, 2.0 * market.half_spread, now)
        market.volume_curve.add(trade.size, now)
        if self.calls_strategy and market.mid:
            market.now = now
            offset = self.prices.offset
            self.host.strategy.on_trade(pushed_trade(trade, offset) if offset else trade)
            self.decide(now)

    def on_watched(self, tick: Tick, now: int) -> None:
        if self.calls_strategy:
            self.market.now = now
            self.host.strategy.on_other(tick)
            self.decide(now)

    def on_signal(self, reading: SignalRead, now: int) -> None:
        if self.calls_strategy:
            self.market.now = now
            forecasts = self.market.forecasts.taken
            self.host.strategy.on_signal(reading)
            if self.market.forecasts.taken == forecasts:
                self.decide(now)
            else:
                self._decide_by(now + OTHERS_WITHIN)

    def on_target(self, event: TargetSet, now: int) -> None:
        if not self.intake.on_target(event):
            return
        if self.intake.time_in_force:
            self.parents.end_all("replaced", BY_TARGET, placed_by=now)
        self.follow_parents(now)
        self._cancel_unwanted(now)
        if self.intake.awaits_price:
            self._decide_by(now + QUOTE_AWAITED_FOR)
        elif self._gaps.steers:
            self._decide_by(now + OTHERS_WITHIN)
        else:
            self.decide(now)

    def on_order(self, event: OrderSet, now: int) -> None:
        self.market.now = now
        self.market.impact.fade(now)
        self.parents.take(event, self.intake.time_in_force, self.host)
        self.follow_parents(now)

    def on_position_given(self, quantity: float) -> None:
        moved = to_fixed(quantity) - self.position.quantity
        self.position.adopt(to_fixed(quantity), self._shared.orders.sent)
        self.sizing.make_room(abs(quantity))
        self.on_adopted(moved)

    def on_withdrawn(self, event: Withdrawn, now: int) -> None:
        if event.order:
            if order := self._shared.parents.find(event.order):
                self.parents.end(order, "canceled", "its row is no longer in the orders file")
            self.follow_parents(now)
            return
        if event.forecast:
            self.market.forecasts.withdraw(event.forecast)
            self.sizing.drop_extra()
        else:
            self.intake.withdraw()
        what = f"the forecast {event.forecast!r}" if event.forecast else "the target"
        outcome = "it is no longer traded on" if event.forecast else "the position stays as it is"
        message = f"{what} is no longer in its file, so {outcome}"
        self._shared.outbox.notify("warning", "withdrawn", message, self.symbol)
        self._cancel_unwanted(now)
        self._decide_by(now + OTHERS_WITHIN)

    def on_split(self, split: Split) -> None:
        market = self.market
        top = self.top
        ratio = split.ratio
        if split.shown_at == NEVER:
            top.on_split(ratio, self.position.mark / UNIT)
            market.bid = market.bid / ratio
            market.ask = market.ask / ratio
            market.mid = top.mid
            market.half_spread /= ratio
            self.mark.is_mid = False
            self.jumps.on_split(ratio)
            market.impact.on_split(ratio)
            market.volume_curve.on_split(ratio)
        market.forecasts.on_split(ratio, split.shown_at)
        self.planner.show_orders()
        self.parents.end_all("canceled", BY_SPLIT, placed_by=split.time - 1)
        self.follow_parents(self._shared.timeline.now)
        self.sizing.on_split(split)
        self.follow_parents(self._shared.timeline.now)
        self.sync_position()

    def on_new_worth(self) -> None:
        self.intake.on_new_worth()
        if self.position.mark:
            self.sizing.refresh()
            self.sync_position()

    def on_forecast(self, forecast: Forecast, now: int) -> None:
        if not self.market.forecasts.take(forecast):
            message = self.market.forecasts.refusal(forecast)
            self._shared.outbox.refuse("too_many_forecasts", message, self.symbol)
        elif self.calls_strategy:
            self.market.now = now
            self.host.strategy.on_forecast(forecast)
            self._decide_by(now + OTHERS_WITHIN)

    def on_prepared(self, request: str, now: int) -> None:
        """Even a strategy that is switched off is told, or it would wait for ever once resumed."""
        self.market.now = now
        self.host.strategy.adopt(request)
        self.decide(now)

    def decide(self, now: int) -> None:
        if self.constraints.is_active and self.constraints.is_due(now):
            self._review_constraints(now)
        if not (self._is_free(now) and self.market.max_position):
            return
        self.market.now = now
        if self._gaps.steers:
            self._show_gaps()
        intent = self.host.strategy.decide()
        if intent is not None:
            self._work(self.constraints.bind(intent, now) if self.constraints.is_active else intent, now)
        elif self.zones.zone:
            self.stand_down(now)

    def _work(self, intent: Intent, now: int) -> None:
        if intent.zone != self.zones.zone:
            if not self.zones.zone:
                self._shared.timeline.set_timer(self.top.usable_until, self.symbol)
            self.zones.enter(intent.zone, now)
        self.zones.run += 1
        self.planner.work(intent)
        if self._has_odd_lot:
            self._close_odd_lot()

    def on_report(self, order: TrackedOrder, report: OrderReported, now: int) -> None:
        asked_to_cancel = order.state == "canceling"
        before = self.position.quantity
        was_waiting = self._awaits_order
        self.mark.on_fill(order, report)
        filled = order.filled
        fills = self._shared.orders.fills
        self.tracker.apply(order, report)
        if self._shared.orders.fills != fills:
            self.power.follow_books()
        if order.filled > filled:
            self._show_fill(order, (order.filled - filled) / UNIT, now)
        if order.number <= self.sizing.outside_until and self.position.quantity != before:
            self.sizing.on_outside_move(self.position.quantity - before)
        elif order.parent and self.position.quantity != before:
            self.sizing.on_order_fill(self.position.quantity - before)
        self.follow_parents(now)
        self.sync_position()
        if self.flattener.is_active:
            return
        if was_waiting and not self._awaits_order:
            self._decide_by(now)
        if self.blocker or not self.zones.zone:
            self.planner.cancel_all()
        # After a refusal or a missed take, only a new tick is a reason to try again.
        elif order.takes and not order.is_live and order.remaining:
            self.planner.intent = None
        elif self._is_free(now) and (order.is_live or order.filled or asked_to_cancel):
            self.planner.carry_on()

    def on_timer(self, now: int) -> None:
        is_nudged = self._shared.timeline.take_nudge(self.symbol)
        if is_nudged:
            self.planner.settled = False
            self._decide_at = now
        self._follow_forecasts(now)
        self.tracker.chase()
        self.follow_parents(now)
        self._check_age_of_target(now)
        stale_at = self.top.time + self.top.stale_after
        if self.zones.zone and now >= stale_at:
            message = f"no good quote for {duration_text(self.top.stale_after)}; orders are pulled"
            self._shared.outbox.count_problem("stale_feed", message, self.symbol)
            self.stand_down(now)
        elif self.zones.zone:
            self._shared.timeline.set_timer(stale_at, self.symbol)
        if self.constraints.is_active:
            # A quiet market brings no tick to catch up on.
            self._review_constraints(now)
        if self._decide_at > now:
            self._shared.timeline.set_timer(self._decide_at, self.symbol)
        elif self._decide_at or self.constraints.is_active:
            if self._decide_at and self.intake.awaits_price and now < self.top.usable_until:
                self.intake.price_target(self.prices.offset)
            self._decide_at = 0
            self.decide(now)
        if is_nudged and self.symbol not in self._shared.funds.waiting:
            self._shared.funds.offer()
        self.mark.check_worth()

    def on_hours(self, is_new_day: bool, now: int) -> None:
        self.market.session = self._hours.session
        self.sizing.needs_price = self.sizing.needs_price or is_new_day
        self._check_age_of_target(now)
        if not self._hours.is_open:
            self.top.usable_until = 0
            self.top.problem = ""

    def on_control(self, blocker: str, now: int) -> None:
        """Follows a change in what it may do."""
        control = self._control
        flattener = self.flattener
        is_closing = self.symbol in control.closing
        self.blocker = blocker
        if not self.is_retired:
            self.mark.check_worth()
        self.sizing.on_flattening(is_closing)
        self.follow_parents(now)
        if not (blocker or is_closing):
            self.sizing.on_resumed()
        if flattener.is_active and not is_closing:
            self._unwanted_until = self._shared.orders.sent
        self.calls_strategy = not is_closing and self.symbol not in control.halted_symbols
        self.sync_position()
        if is_closing and not flattener.is_active:
            self.stand_down(now)
            flattener.start()
        elif not is_closing:
            if flattener.is_active or blocker or control.state == "reducing":
                self.stand_down(now)
            flattener.stop()

    def on_adopted(self, quantity: int) -> None:
        self.note_transfer(Transfer(self._shared.timeline.now, quantity))
        self.power.follow_books()
        self.sizing.on_outside_move(quantity)
        self.follow_parents(self._shared.timeline.now)
        self.sync_position()

    def follow_parents(self, now: int) -> None:
        """Call after whatever may begin, change or end a user's order."""
        instructions = self._instructions
        is_closing = self.symbol in self._control.closing
        if not (self.parents.working or is_closing or self.limits.order):
            return
        has_changed = instructions.review(is_closing, now)
        self._auction.withdraw_unwanted()
        if is_closing:
            return
        if self._auction.is_due:
            self.stand_down(now)
            if not (self.blocker or self._control.has_changed):
                self._auction.enter()
                self.sync_position()
        if instructions.is_new_turn or instructions.has_stray_child():
            self._unwanted_until = self._shared.orders.sent
            self.stand_down(now)
            self.sync_position()
        if has_changed:
            self.planner.intent = None
            self._decide_by(now + OTHERS_WITHIN if self._gaps.steers else now)

    def note_transfer(self, transfer: Transfer) -> None:
        self.history.transfers = [*self.history.transfers[1 - TRANSFERS_KEPT :], transfer]

    def sync_position(self) -> None:
        market = self.market
        sizing = self.sizing
        tracker = self.tracker
        self.planner.show_orders()
        sizing.show_gap()
        self.planner.settled = False
        if 0.0 < market.max_position < abs(self.position.quantity) / UNIT:
            sizing.refresh()
        self._has_odd_lot = self.position.quantity % self.instrument.lot != 0
        last = (
            self._unwanted_until if sizing.target.is_set else max(self._unwanted_until, sizing.outside_until)
        )
        self._awaits_order = _has_awaited(tracker.buys, last) or _has_awaited(tracker.sells, last)

    def stand_down(self, now: int) -> None:
        self.zones.enter("", now)
        self.planner.cancel_all()

    def _decide_by(self, time: int) -> None:
        """Has the strategy decide at this time, or at the next tick if that is sooner."""
        self._decide_at = self._decide_at or time
        self._shared.timeline.set_timer(self._decide_at, self.symbol)

    def _follow_forecasts(self, now: int) -> None:
        """What rests for a forecast is pulled when that ends, as the next tick may be its fill."""
        if now >= self._forecast_ends and (self.tracker.buys or self.tracker.sells):
            self._decide_at = now
        self._forecast_ends = self.market.forecasts.next_end(now)
        self._shared.timeline.set_timer(self._forecast_ends, self.symbol)

    def _check_age_of_target(self, now: int) -> None:
        """Its successor may still come before the open, or be here and waiting for a price."""
        if self._hours.is_open and not self.intake.awaits_price:
            self.sizing.target.remark_if_stale(now)

    def _show_fill(self, order: TrackedOrder, quantity: float, now: int) -> None:
        market = self.market
        market.impact.add(order.side * quantity, now)
        if not order.takes:
            market.bids_filled += quantity if order.side == BUY else 0.0
            market.asks_filled += quantity if order.side == SELL else 0.0

    def _show_gaps(self) -> None:
        market = self.market
        index = self.sizing.index
        self.sizing.show_gap()
        self._gaps.fill_rates[index] = self.host.strategy.fill_rate
        market.hedge, market.lasting_hedge = self._gaps.hedges(index)

    def _review_constraints(self, now: int) -> None:
        if self._auction.is_due:
            return
        obstacle = self.blocker or self.top.why_unusable(now) or self.check.shortage
        if not (obstacle or self.zones.zone or self.constraints.progress.began == now):
            obstacle = self.host.waiting_for()
        self.constraints.review(self.sizing.aim, obstacle, now)

    def _is_free(self, now: int) -> bool:
        return (
            now < self.top.usable_until
            and self.calls_strategy
            and self.blocker == ""
            and not self._control.has_changed
            and not self.intake.awaits_price
            and not self._awaits_order
            and not self._auction.is_due
        )

    def _cancel_unwanted(self, now: int) -> None:
        """Cancels what a new target makes needless. The planner does so only when the strategy decides."""
        if self.flattener.is_active:
            return
        gap = 0.0 if self.intake.awaits_price else self.market.target * UNIT - self.position.quantity
        for order in self.tracker.buys + self.tracker.sells:
            if order.takes and order.side * gap < self.tracker.working(order.side) - self.instrument.lot / 2:
                self._unwanted_until = max(self._unwanted_until, order.number)
        self.sync_position()
        if not self._is_free(now):
            self.stand_down(now)

    def _close_odd_lot(self) -> None:
        """Strategies trade whole lots. A venue that has just refused an order may not take odd ones."""
        tracker = self.tracker
        sizing = self.sizing
        if (sizing.target.is_set or sizing.order) and not (tracker.buys or tracker.sells or tracker.rejects):
            side = SELL if self.position.quantity > 0 else BUY
            proposal = Proposal.at_market(side, self.position.odd_lot(sizing.aim))
            proposal.price = self._router.price_to_take(side)
            is_within_limit = not self.constraints.is_beyond_limit(side)
            if proposal.quantity and is_within_limit and self._router.place(proposal):
                self.sync_position()


def _has_awaited(orders: list[TrackedOrder], last: int) -> bool:
    return any(order.number <= last or order.auction for order in orders)
