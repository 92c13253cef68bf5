"""One symbol: its ticks, its strategy and its orders."""

from collections.abc import Callable
from typing import Final, NamedTuple

from fivezone.engine.blotter import Blotter
from fivezone.engine.calendar import Session
from fivezone.engine.events import OrderReported, Prepared, Quote, SignalRead, TargetSet, Trade
from fivezone.engine.fixed import UNIT, fixed_text, float_to_fixed
from fivezone.engine.floor import Floor
from fivezone.engine.instrument import Instrument
from fivezone.engine.order_manager import OrderManager
from fivezone.engine.orders import Order
from fivezone.engine.risk import SymbolLimits
from fivezone.engine.settings import InstrumentSettings, OrderSettings, SymbolRiskSettings
from fivezone.engine.snapshot import SymbolSnapshot
from fivezone.engine.strategy import ZONES, Intent, Market, Strategy
from fivezone.engine.times import duration_text

LARGEST_PRICE: Final = 1e15


class DeskSetup(NamedTuple):
    make_strategy: Callable[[Market], Strategy]
    target: float
    instrument: InstrumentSettings
    orders: OrderSettings
    risk: SymbolRiskSettings


class Desk:
    def __init__(self, symbol: str, setup: DeskSetup, floor: Floor) -> None:
        self.symbol = symbol
        self.market = Market(symbol, floor.outbox.append)
        self.instrument = Instrument(setup.instrument)
        self.limits = SymbolLimits(setup.risk)
        self.blotter = Blotter(symbol, floor, setup.orders)
        self.manager = OrderManager(
            self.market, self.blotter, self.instrument, self.limits, floor, setup.orders
        )
        self.strategy = setup.make_strategy(self.market)
        self._floor = floor
        self._stale_after = setup.risk.stale_after
        self._widest_share = setup.risk.max_price_distance
        self._max_delay = setup.risk.max_quote_delay

        self.target = self._configured_target = setup.target
        self._target_time = 0
        self._target_is_scheduled = False
        self.is_retired = False  # it is in the books, but no longer among the symbols
        self.in_session = False
        self.gate = ""  # why the core lets this desk send nothing
        self.quote_time = 0  # of the last good quote
        self._usable_until = 0  # 0 while the latest quote is bad

        self.zone = ""  # empty while no decision stands
        self._zone_since = 0
        self._zone_run = 0
        self._zone_decisions: dict[str, int] = dict.fromkeys(ZONES, 0)
        self._zone_time: dict[str, int] = dict.fromkeys(ZONES, 0)

    def on_quote(self, quote: Quote, now: int) -> bool:
        """Returns whether the quote was good, and in trading hours."""
        if not self.in_session:
            return False
        bid, ask, time = quote.bid, quote.ask, quote.time
        if (
            not 0.0 < bid < ask < LARGEST_PRICE
            or ask - bid > self._widest_share * (ask + bid)
            or time < self.quote_time
            or (now != time and abs(now - time) > self._max_delay)
        ):
            self._refuse(quote, now)
            return False
        self.quote_time = time
        self._usable_until = time + self._stale_after
        market = self.market
        market.now = now
        market.bid_size = quote.bid_size
        market.ask_size = quote.ask_size
        if bid != market.bid or ask != market.ask:
            self._reprice(quote)
        self.strategy.on_quote(quote)
        self.decide(now)
        return True

    def on_trade(self, trade: Trade, now: int) -> None:
        if self.in_session and self.market.mid:
            self.market.now = now
            self.strategy.on_trade(trade)
            self.decide(now)

    def on_signal(self, reading: SignalRead, now: int) -> None:
        self.market.now = now
        self.strategy.on_signal(reading)
        self.decide(now)

    def on_target(self, event: TargetSet, now: int) -> None:
        if event.time >= self._target_time or (event.is_scheduled and self._target_is_scheduled):
            self._target_is_scheduled = event.is_scheduled
            self.target, self._target_time = event.target, event.time
            self._aim()
            self.decide(now)

    def on_prepared(self, event: Prepared, now: int) -> None:
        if event.error:
            self._floor.halt(f"the strategy for {self.symbol} could not prepare: {event.error}")
            return
        self.market.now = now
        self.strategy.adopt(event.request)
        self.decide(now)

    def on_report(self, order: Order, report: OrderReported, now: int) -> None:
        asked_to_cancel = order.state == "canceling"
        self.blotter.apply(order, report)
        self.sync_position()
        if self.gate or not self.zone:
            self.manager.pull()
        # After a refusal or a missed take, only a new tick is a reason to try again.
        elif order.takes and not order.is_live and order.remaining:
            self.manager.intent = None
        elif self._is_free(now) and (order.is_live or order.filled or asked_to_cancel):
            self.manager.rework()

    def on_alarm(self, now: int) -> None:
        self.blotter.chase()
        stale_at = self.quote_time + self._stale_after
        if self.zone and now >= stale_at:
            message = f"no good quote for {duration_text(self._stale_after)}; orders are pulled"
            self._floor.count_problem("stale_feed", message, self.symbol)
            self._stand_down(now)
        elif self.zone:
            self.blotter.wake_at(stale_at)

    def decide(self, now: int) -> None:
        floor = self._floor
        if self.gate or now >= self._usable_until or floor.gates_changed:
            return
        self.market.now = now
        intent = self._closing_intent() if floor.flattening else self.strategy.decide()
        if intent is None:
            if self.zone:
                self._stand_down(now)
            return
        if intent.zone != self.zone:
            self._enter(intent.zone, now)
        self._zone_run += 1
        self.manager.work(intent)

    def set_gate(self, gate: str, now: int) -> None:
        self.gate = gate
        self.manager.settled = False
        if gate:
            self._stand_down(now)

    def set_session(self, session: Session, in_session: bool) -> None:
        self.market.session = session
        self.in_session = in_session
        if not in_session:
            self._usable_until = 0

    def sync_position(self) -> None:
        self.market.position = self.blotter.expected_position() / UNIT
        self.manager.settled = False

    def resize(self) -> None:
        """Passes the instrument's steps and the limits on to those who use them."""
        market, instrument, limits = self.market, self.instrument, self.limits
        if not market.mid:
            return
        limits.size(limits.first_price or market.mid, instrument.lot)
        market.tick = instrument.tick_at(self.manager.bid) / UNIT
        market.lot = instrument.lot / UNIT
        market.max_order = limits.max_order / UNIT
        if market.max_position != limits.max_position / UNIT:
            market.max_position = limits.max_position / UNIT
            self._floor.loss.assume(self.symbol, limits.value)
            self._aim()
        self.manager.resize()

    def is_flat(self) -> bool:
        return not (self.blotter.buys or self.blotter.sells or self.manager.can_close())

    def idle_reason(self) -> str:
        """Why no decision stands; empty while one does."""
        if self.gate or self.zone:
            return self.gate
        return self.strategy.waiting_for if self._floor.now < self._usable_until else "no good, fresh quote"

    def zone_decisions(self) -> dict[str, int]:
        return {
            zone: n + (self._zone_run if zone == self.zone else 0) for zone, n in self._zone_decisions.items()
        }

    def zone_time(self) -> dict[str, int]:
        running = self._floor.now - self._zone_since
        return {zone: time + (running if zone == self.zone else 0) for zone, time in self._zone_time.items()}

    def assumptions(self) -> dict[str, str]:
        if not self.market.mid:
            return {}
        assumed = self.strategy.assumptions() | self.limits.assumptions()
        if self.instrument.infers_tick:
            assumed["instrument.tick_size"] = f"{fixed_text(self.instrument.tick)}, inferred from the quotes"
        if self.instrument.infers_lot:
            assumed["instrument.lot_size"] = f"{fixed_text(self.instrument.lot)}, inferred from the quotes"
        return assumed

    def snapshot(self) -> SymbolSnapshot:
        return SymbolSnapshot(
            self.blotter.account,
            self.target,
            self._target_time,
            self._configured_target,
            self.limits.first_price,
            self.instrument.tick,
            self.instrument.lot,
            self._target_is_scheduled,
        )

    def restore(self, saved: SymbolSnapshot) -> None:
        self.blotter.account = saved.account
        self.limits.first_price = saved.first_price
        if saved.first_price:
            self.limits.size(saved.first_price, saved.lot)
            self._floor.loss.assume(self.symbol, self.limits.value)
        # A target that was sent holds over a restart, unless the configured one has since been edited.
        if saved.configured_target == self._configured_target:
            self.target = saved.target
        self._target_time, self._target_is_scheduled = saved.target_time, saved.target_is_scheduled
        if self.instrument.infers_tick:
            self.instrument.tick = saved.tick
        if self.instrument.infers_lot:
            self.instrument.lot = saved.lot or UNIT

    def _is_free(self, now: int) -> bool:
        return now < self._usable_until and not self._floor.gates_changed

    def _refuse(self, quote: Quote, now: int) -> None:
        floor = self._floor
        if quote.time < self.quote_time:
            floor.problems["out_of_order"] += 1
            return
        self._usable_until = 0
        if abs(now - quote.time) > self._max_delay:
            message = f"a quote is {(now - quote.time) / 1e9:.1f} s old, beyond risk.max_quote_delay"
            floor.count_problem("late_quote", message, self.symbol)
            self._stand_down(now)
        elif 0.0 < quote.ask <= quote.bid < LARGEST_PRICE:
            floor.problems["locked" if quote.bid == quote.ask else "crossed"] += 1
        elif 0.0 < quote.bid < quote.ask < LARGEST_PRICE:
            # Its mid would make a false loss, too.
            message = f"the quote {quote.bid:g} / {quote.ask:g} is wider than risk.max_price_distance allows"
            floor.count_problem("price_distance", message, self.symbol)
        else:
            floor.problems["one_sided"] += 1

    def _reprice(self, quote: Quote) -> None:
        market, manager, account = self.market, self.manager, self.blotter.account
        is_first = not market.mid
        market.bid, market.ask = quote.bid, quote.ask
        bid, ask = float_to_fixed(market.bid), float_to_fixed(market.ask)
        manager.reprice(bid, ask)
        market.mid = (bid + ask) / 2e9
        market.half_spread = (ask - bid) / 2e9
        if self.instrument.learn(bid, ask, quote) or is_first:
            self.resize()
        mark = (bid + ask) // 2
        move, account.mark = mark - account.mark, mark
        if account.position:
            self._floor.add_pnl(account.position / 1e9 * (move / 1e9))

    def _aim(self) -> None:
        limit = self.market.max_position
        self.market.target = min(max(self.target, -limit), limit)
        if limit and abs(self.target) > limit:
            message = f"the target of {self.target:g} is cut to risk.max_position ({limit:g})"
            self._floor.count_problem("target_cut", message, self.symbol)

    def _closing_intent(self) -> Intent:
        position = self.market.position
        zone = ZONES[2] if not position else ZONES[0] if position < 0.0 else ZONES[4]
        return Intent(zone, take=-position, exact=True)

    def _stand_down(self, now: int) -> None:
        self._enter("", now)
        self.manager.pull()

    def _enter(self, zone: str, now: int) -> None:
        if zone and zone not in self._zone_time:
            raise ValueError(f"{zone!r} is not one of the five zones")
        if self.zone:
            self._zone_decisions[self.zone] += self._zone_run
            self._zone_time[self.zone] += now - self._zone_since
        elif zone:
            self.blotter.wake_at(self.quote_time + self._stale_after)
        self.zone, self._zone_since, self._zone_run = zone, now, 0
