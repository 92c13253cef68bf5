"""Keeps one symbol's limits, steps and target current, and passes them on to those who use them."""

from math import isfinite

from fivezone.engine.account.position import Position
from fivezone.engine.core.parent import ParentOrder
from fivezone.engine.core.setup import SymbolSetup
from fivezone.engine.core.target import Target
from fivezone.engine.events import TargetSet
from fivezone.engine.fixed import UNIT, fixed_text
from fivezone.engine.market.top import TopOfBook
from fivezone.engine.orders.planner import OrderPlanner
from fivezone.engine.orders.shared import Shared
from fivezone.engine.outputs import TargetChanged
from fivezone.engine.risk.limits import SymbolLimits
from fivezone.engine.snapshot import History, SymbolSnapshot
from fivezone.engine.strategy import Market


class Sizing:
    def __init__(
        self,
        setup: SymbolSetup,
        market: Market,
        top: TopOfBook,
        position: Position,
        limits: SymbolLimits,
        planner: OrderPlanner,
        parent: ParentOrder,
        history: History,
        shared: Shared,
    ) -> None:
        self.target = Target(
            market.symbol, setup.target, setup.risk.stale_target_after, history, shared.outbox
        )
        self.needs_price = True  # it is renewed each day
        self._market = market
        self._top = top
        self._position = position
        self._instrument = position.instrument
        self._limits = limits
        self._planner = planner
        self._parent = parent
        self.index = shared.gaps.open(market.symbol, position, setup.variance)
        market.add_to_target = self._add_to_target
        self._shared = shared
        self._is_live = setup.is_live
        self._announced: tuple[float, int, float | None] = (0.0, 0, None)

    def on_new_prices(self, steps_changed: bool) -> None:
        top, limits = self._top, self._limits
        if (self.needs_price or not limits.suits(top.mid)) and top.filter.is_corroborated:
            limits.price, self.needs_price = top.mid, False
            self.refresh()
        elif steps_changed or not self._market.tick:
            self.refresh()

    def take(self, event: TargetSet, quantity: float) -> None:
        limits, before = self._limits, self.target.quantity
        self.target.take(event, quantity, self._shared.timeline.now)
        # A daemon's limits never grow to fit what is pushed to it.
        if event.is_scheduled or not self._is_live:
            limits.largest_target = max(limits.largest_target, abs(quantity))
        self._resize(is_asked_for=quantity != before)
        self._aim()
        # The same terms again are a new order if the position has left the target, as after a flatten.
        is_away = abs(self.target.total - self._position.quantity / UNIT) >= self._instrument.lot / UNIT
        has_terms = bool(event.deadline) or event.max_participation is not None
        self._announce(is_new=has_terms and is_away and not self._parent.is_active)

    def on_split(self, time: int, ratio: float) -> None:
        """A target that was set after it is in the new shares already."""
        target, now = self.target, self._shared.timeline.now
        self._limits.on_split(ratio)
        self._shared.gaps.on_split(self.index, ratio)
        self._parent.on_split(ratio)
        target.extra *= ratio
        if target.time < time:
            # As with the position, part of a lot is paid out.
            step = min(self._instrument.lot, UNIT) / UNIT
            target.quantity = int(target.quantity * ratio / step * (1.0 + 1e-12)) * step
        self._resize(is_asked_for=True)
        self._aim()
        self._announced = target.terms
        self._shared.outbox.outputs.append(
            TargetChanged(now, self._market.symbol, *target.terms, target.quantity)
        )

    def show_gap(self) -> None:
        self._shared.gaps.set(self.index, self._market.position - self._market.target)

    def refresh(self) -> None:
        if self._resize(is_asked_for=False):
            self._aim()
            self._announce()

    def restore(self, saved: SymbolSnapshot, was_resumed: bool) -> None:
        limits = self._limits
        self.target.restore(saved)
        limits.restore_splits(saved.split_limits)
        self._announced = (saved.target + saved.extra_target, saved.deadline, saved.max_participation)
        if saved.progress is not None and self._announced == self.target.terms:
            now = self._shared.timeline.now
            self._parent.carry_on(saved.progress, saved.deadline, saved.max_participation, now)
        limits.price, limits.largest_target = saved.first_price, saved.largest_target
        limits.max_position = saved.max_position
        self.needs_price = not saved.first_price
        if saved.holds_market_orders:
            limits.max_position = abs(self._position.quantity)
        self._resize(is_asked_for=was_resumed or self.target.quantity != saved.target)

    def _add_to_target(self, extra: float) -> None:
        """An order with a deadline or a cap is not changed while it is being worked."""
        if not self._parent.is_active and isfinite(extra):
            self.target.extra, self.target.deadline, self.target.max_participation = extra, 0, None
            self._aim()
            self._announce()

    def _resize(self, is_asked_for: bool) -> bool:
        """Returns whether the strategy's position limit has changed."""
        market, instrument, limits = self._market, self._instrument, self._limits
        before = limits.max_position
        limits.size()
        self._shared.loss.assume(market.symbol, limits.value)
        if is_asked_for:
            limits.holds_market_orders = False
        elif 0 < limits.max_position < min(before, abs(self._position.quantity)):
            self._hold_market_orders()
        if not market.mid:
            return False
        market.tick = instrument.tick_at(self._top.bid) / UNIT
        market.lot = instrument.lot / UNIT
        market.multiplier, market.worth = instrument.multiplier / UNIT, instrument.worth or 1.0
        market.max_order = limits.max_order / UNIT
        self._planner.resize(limits.max_position)
        has_changed = market.max_position != limits.max_position / UNIT
        market.max_position = limits.max_position / UNIT
        return has_changed

    def _hold_market_orders(self) -> None:
        self._limits.holds_market_orders = True
        message = (
            f"the position of {fixed_text(self._position.quantity)} is over the new risk.max_position of"
            f" {fixed_text(self._limits.max_position)}. It cannot grow, and no market order cuts it until"
            " a new target, `resume` or `flatten`"
        )
        self._shared.outbox.notify("warning", "over_limit", message, self._market.symbol)

    def _aim(self) -> None:
        limit, target = self._market.max_position, self.target.total
        self._market.extra_target = self.target.extra
        self._market.target = min(max(target, -limit), limit)
        self._planner.show_orders()
        self.show_gap()
        if limit and abs(target) > limit:
            assumed = "" if self._limits.settings.max_position else ", which is assumed; set it to allow more"
            message = f"the target of {target:.15g} is cut to risk.max_position ({limit:.15g}){assumed}"
            self._shared.outbox.count_problem("target_cut", message, self._market.symbol)

    def _announce(self, is_new: bool = False) -> None:
        target, shared = self.target, self._shared
        if (terms := target.terms) != self._announced or is_new:
            self._announced = terms
            self._parent.begin(target.deadline, target.max_participation, shared.timeline.now)
            shared.outbox.outputs.append(
                TargetChanged(shared.timeline.now, self._market.symbol, *terms, target.quantity)
            )
