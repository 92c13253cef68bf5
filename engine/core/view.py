"""All that the rest of fivezone may know of a core. Reading it changes nothing."""

from collections.abc import Callable, Sequence
from itertools import islice
from math import inf
from typing import Any

from msgspec.structs import replace

from fivezone.engine.account.covariance import Array
from fivezone.engine.core.core import Core
from fivezone.engine.core.mark import NO_MULTIPLIER
from fivezone.engine.core.trader import Trader
from fivezone.engine.events import BUY, SELL, Command, Terms
from fivezone.engine.fixed import UNIT, fixed_text, is_less
from fivezone.engine.market.futures import is_dated
from fivezone.engine.market.instrument import Instrument
from fivezone.engine.orders.order import Order
from fivezone.engine.orders.reconciler import UNRECONCILED
from fivezone.engine.parents import LEGS_AWAITED, Estimate, ParentOrder
from fivezone.engine.risk.control import TradingState
from fivezone.engine.snapshot import Snapshot
from fivezone.engine.strategy import Intent, Market, Strategy
from fivezone.engine.times import DAY, time_text


class SymbolView:
    def __init__(self, trader: Trader) -> None:
        self._trader = trader
        self.symbol = trader.symbol

    @property
    def market(self) -> Market:
        return self._trader.market

    @property
    def strategy(self) -> Strategy:
        return self._trader.host.strategy

    @property
    def position(self) -> int:
        return self._trader.position.quantity

    @property
    def mark(self) -> int:
        return self._trader.position.mark

    @property
    def pnl(self) -> int:
        return self._trader.position.pnl

    @property
    def target(self) -> float:
        """The target as it was given, where `market.target` is cut to the limit."""
        return self._trader.sizing.aim

    @property
    def has_target(self) -> bool:
        """With no target, `target` is what is held apart from the strategy's own trades."""
        return self._trader.sizing.target.is_set or self._trader.intake.awaits_price

    @property
    def lacks_multiplier(self) -> bool:
        return self._trader.mark.lack() == NO_MULTIPLIER

    @property
    def is_live(self) -> bool:
        """It is traded by the daemon, or by a replay that repeats the daemon."""
        return self._trader.is_live

    @property
    def instrument(self) -> Instrument:
        return self._trader.instrument

    @property
    def target_time(self) -> int:
        return self._trader.sizing.target.time

    @property
    def zone(self) -> str:
        """The zone of the present decision; empty while none stands."""
        return self._trader.zones.zone

    @property
    def intent(self) -> Intent | None:
        return self._trader.planner.intent

    @property
    def remaining_intent(self) -> dict[str, float]:
        """What is left of the intent. A take counts until it is answered."""
        if (intent := self.intent) is None:
            return {}
        take, bid, ask = self._trader.planner.left_of(intent)
        return {
            "take": intent.take if self.market.is_taking else take,
            "bid": max(bid, 0.0),
            "ask": max(ask, 0.0),
        }

    @property
    def orders(self) -> list[Order]:
        return [order.saved() for order in self._trader.tracker.buys + self._trader.tracker.sells]

    @property
    def parents(self) -> list[ParentOrder]:
        """The user's orders that are working, and a flatten's own."""
        return self._trader.parents.working

    @property
    def turn(self) -> str | None:
        """The id of the user's order that is being worked."""
        order = self._trader.sizing.order
        return None if order is None else order.id

    @property
    def quote_time(self) -> int:
        return self._trader.top.time

    @property
    def max_position(self) -> float | None:
        """The position limit. After a restart it is known before `market.max_position` is."""
        return self._trader.limits.max_position / UNIT or None

    @property
    def max_notional(self) -> float | None:
        limit = self._trader.limits.max_notional
        return limit if limit < inf else None

    def may_have_expired(self, now: int) -> bool:
        """It is a future with a month and no known expiry, which is held and has long had no quote."""
        instrument = self.instrument
        is_unknown = instrument.is_derivative and not instrument.expiry and is_dated(self.symbol)
        return is_unknown and self.position != 0 and 0 < self.quote_time < now - DAY

    def is_stale(self, now: int) -> bool:
        return now - self._trader.top.time >= self._trader.top.stale_after

    def idle_reason(self, now: int) -> str:
        """Why no decision stands; empty while one does."""
        trader = self._trader
        if trader.blocker or self.zone:
            return trader.blocker
        if trader.flattener.is_active:
            under_way = "waiting for the broker" if trader.flattener.obstacle else "done"
            return f"flattening: {self.flatten_obstacle(now) or under_way}"
        if now >= trader.top.usable_until:
            return "no good, fresh quote"
        if trader.intake.awaits_equity:
            return "waiting until the broker's positions agree with ours, to turn the weight into units"
        if trader.intake.awaits_price:
            return "waiting for a quote, to turn the target into units"
        return trader.host.waiting_for() if trader.market.max_position else "waiting for a second quote"

    def held_back(self) -> str:
        """Which term or limit keeps it from trading all that is left; empty if none does."""
        trader = self._trader
        market = trader.market
        limits = trader.limits
        check = trader.check
        gap = market.target - self.position / UNIT
        side = BUY if gap > 0.0 else SELL
        if not self.zone or is_less(abs(gap), market.lot):
            return ""
        order = trader.sizing.order
        terms = trader.sizing.target.terms if order is None else order.terms
        if terms.limit_price and trader.constraints.is_beyond_limit(side):
            return f"the market is beyond its limit price of {terms.limit_price:.15g}"
        if order is not None and terms.link and order.room < self.instrument.lot:
            return LEGS_AWAITED
        if check.shortage:
            return check.shortage
        if check.exposure.total.is_limited and check.room_in_exposure(side) <= 0:
            return f"{check.exposure.binding} leaves no room"
        if is_less(check.headroom(side) / UNIT, market.lot):
            return "a limit on its position leaves no room"
        if limits.capped_reach is not None:
            room = self.instrument.round_quantity(
                limits.capped_reach - abs(self.position - limits.capped_from)
            )
            if is_less(room / UNIT, abs(gap)):
                allowed = f"only {fixed_text(room)} more for now" if room > 0 else "no more yet"
                return (
                    f"its cap of {100 * (terms.max_participation or 0.0):g}% of the volume allows {allowed}"
                )
        if market.window and is_less(side * (market.scheduled - market.position), market.lot):
            return f"no more is due yet by its benchmark, {terms.benchmark}"
        return ""

    def estimate(self, quantity: float, terms: Terms) -> Estimate | None:
        """What the strategy expects an order to cost; `quantity` is negative to sell."""
        return self._trader.host.estimate(quantity, terms)

    def flatten_obstacle(self, now: int) -> str:
        """What blocks a flatten. An order that is only on its way is no obstacle until the alarm."""
        trader = self._trader
        flattener = self._trader.flattener
        if flattener.is_overdue(now) or not flattener.obstacle:
            return flattener.obstacle
        return trader.blocker or ("" if flattener.is_forced else trader.top.why_unusable(now))

    def explanation(self) -> dict[str, Any]:
        return self._trader.host.explain() if self.zone else {}

    def signal_states(self) -> dict[str, str]:
        return self._trader.host.signal_states()

    @property
    def deadline_trouble(self) -> str:
        return self._trader.constraints.deadline.trouble

    def watch_zones(self, on_change: Callable[[str, int], None]) -> None:
        """It is given each new zone and the time, before any order is sent for that decision."""
        self._trader.zones.on_change = on_change

    def zone_decisions(self) -> dict[str, int]:
        return self._trader.zones.decisions()

    def zone_time(self, now: int) -> dict[str, int]:
        return self._trader.zones.time(now)

    def assumptions(self) -> dict[str, str]:
        trader = self._trader
        instrument = self._trader.instrument
        if not trader.market.mid:
            return {}
        assumed = trader.host.assumptions() | trader.limits.assumptions()
        if instrument.price_steps.is_inferred:
            assumed["instrument.tick_size"] = (
                f"{fixed_text(instrument.tick_at(trader.top.bid))}, inferred from the quotes so far"
            )
        if instrument.infers_lot:
            assumed["instrument.lot_size"] = f"{fixed_text(instrument.lot)}, inferred from the quotes so far"
        if instrument.is_known_future:
            assumed["instrument.multiplier"] = f"{fixed_text(instrument.multiplier)}, from the symbol's name"
        if (
            trader.power.funds.kind
            and not instrument.has_margin
            and (instrument.is_derivative or trader.power.funds.kind == "margin")
        ):
            assumed["instrument.margin"] = f"{instrument.initial_margin(1.0):.0%} of the value"
        if instrument.expiry and not (instrument.settings.expiry or instrument.declared.expiry):
            assumed["instrument.expiry"] = f"{time_text(instrument.expiry)}, from the symbol's name"
        if instrument.currency and not instrument.is_stated:
            assumed["instrument.currency"] = f"{instrument.currency}, from the symbol's name"
        return assumed


class CoreView:
    def __init__(self, core: Core) -> None:
        self._core = core
        self._symbols: dict[str, SymbolView] = {}

    @property
    def symbols(self) -> dict[str, SymbolView]:
        if len(self._symbols) != len(self._core.traders):
            self._symbols = {symbol: SymbolView(trader) for symbol, trader in self._core.traders.items()}
        return self._symbols

    @property
    def now(self) -> int:
        return self._core.timeline.now

    @property
    def events(self) -> int:
        return self._core.events

    @property
    def state(self) -> TradingState:
        """While the books cannot be reconciled it is halted, until they can."""
        return "halted" if self._failure() else self._core.control.state

    @property
    def reason(self) -> str:
        return self._failure() or self._core.control.reason

    @property
    def is_open(self) -> bool:
        return self._core.hours.is_open

    @property
    def venue_latency(self) -> int:
        return self._core.shared.venue.limits.latency

    @property
    def open_orders(self) -> int:
        return len(self._core.shared.orders.live)

    def parent_order(self, order_id: str) -> ParentOrder | None:
        """A daemon forgets those that ended long ago. `Engine.parent_order` looks in its journal too."""
        return self._core.shared.parents.find(order_id)

    def ended_orders(self, most: int) -> list[ParentOrder]:
        """The users' orders and flattens that ended last, the latest first."""
        return list(islice(reversed(self._core.shared.parents.ended.values()), most))

    def refusal(self, command: Command) -> str:
        """Why the core would refuse it now; empty if it would not."""
        return self._core.commands.refusal(command)

    def blocker(self, symbol: str) -> str:
        """Why the symbol may send nothing; empty if it may."""
        return self._core.traders[symbol].blocker

    def is_stopped(self, symbol: str) -> bool:
        """Whether `resume` would let it do more than it may now."""
        control = self._core.control
        return self.state != "active" or symbol in control.halted_symbols or symbol in control.closing

    def brokers_position(self, symbol: str) -> int | None:
        return self._core.reconciler.brokers_position(symbol)

    @property
    def day_pnl(self) -> float:
        return self._core.shared.portfolio.day_pnl

    @property
    def max_daily_loss(self) -> float | None:
        limit = self._core.shared.loss.limit
        return limit if limit < inf else None

    @property
    def currency(self) -> str:
        """The account's currency; empty if nothing names one."""
        return self._core.shared.portfolio.rates.currency

    @property
    def exposure_limits(self) -> dict[str, float | None]:
        exposure = self._core.shared.exposure
        limits = {"max_gross": exposure.max_gross, "max_net": exposure.max_net}
        return {name: limit if limit < inf else None for name, limit in limits.items()}

    def gap_risk(self) -> float | None:
        """One day's standard deviation of the P&L of all positions less their targets."""
        return self._core.shared.gaps.risk()

    def unit_covariances(self) -> Array | None:
        """Of one day's P&L on one unit of each symbol, in the order of `symbols`. None for too many."""
        return self._core.shared.gaps.unit_covariances()

    @property
    def disconnection(self) -> str:
        return self._core.reconciler.disconnection

    @property
    def last_reconciled(self) -> int:
        return self._core.reconciler.last_answer

    def live_mark(self, symbol: str) -> float:
        """The mark, or 0 outside trading hours and for a symbol that is not traded or has no price yet."""
        trader = self._core.traders.get(symbol)
        return trader.position.mark / 1e9 if trader is not None and self._core.hours.is_open else 0.0

    def trouble(self, symbol: str, now: int) -> tuple[str, str] | None:
        """The worst thing that is wrong with this symbol alone: its kind, and the reason."""
        core = self._core
        view = self.symbols[symbol]
        trader = core.traders[symbol]
        is_closing = symbol in core.control.closing
        if symbol in core.control.halted_symbols and not is_closing:
            return "halted", core.control.halted_symbols[symbol]
        if trader.top.halted:
            return "halted", trader.top.halted
        # What blocks a symbol with no name blocks them all.
        if core.reconciler.blocker(symbol) and not core.reconciler.blocker(""):
            if (theirs := self.brokers_position(symbol)) is None:
                return "mismatched", "the broker has not confirmed its position"
            return (
                "mismatched",
                f"the broker holds {fixed_text(theirs)} and the engine {fixed_text(view.position)}",
            )
        if trader.is_retired:
            return None
        if obstacle := self._obstacle(view, trader, now):
            return "blocked", obstacle
        if core.hours.is_open and view.is_stale(now):
            return "stale", trader.top.why_unusable(now) or "no good, fresh quote"
        if view.deadline_trouble:
            return "late" if now >= trader.constraints.deadline.time else "behind", view.deadline_trouble
        return None

    def _obstacle(self, view: SymbolView, trader: Trader, now: int) -> str:
        if trader.flattener.is_active:
            obstacle = view.flatten_obstacle(now)
            return f"cannot flatten: {obstacle}" if obstacle else ""
        for order in view.orders:
            if order.state == "unknown":
                return f"the broker has not said what became of order {order.order_id}"
        if not trader.market.mid:
            return ""
        if trader.market.max_position and abs(view.target) > trader.market.max_position:
            return "the target is beyond its position limit"
        is_short_of_funds = (
            trader.check.shortage and abs(view.target - trader.market.position) >= trader.market.lot
        )
        return (
            trader.history.contradiction
            or trader.instrument.doubt
            or (trader.check.shortage if is_short_of_funds else "")
        )

    def problems(self) -> dict[str, int]:
        return dict(self._core.outbox.problems)

    def alarms(self) -> dict[tuple[str, str], str]:
        """What needs a person now, by code and symbol."""
        return dict(self._core.outbox.alarms)

    def books(self, only: Sequence[str] | None = None) -> Snapshot:
        books = self._core.snapshot(whole=False, only=None if only is None else set(only))
        symbols = books.symbols if only is None else {name: books.symbols[name] for name in only}
        return replace(books, state=self.state, reason=self.reason, symbols=symbols)

    def _failure(self) -> str:
        core = self._core
        return core.outbox.alarms.get((UNRECONCILED, ""), "") if core.control.state == "active" else ""
