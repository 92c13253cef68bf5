"""Keeps one symbol's limits, steps and target current, and passes them on to those who use them."""

from math import isfinite

from msgspec.structs import replace

from fivezone.engine.account.position import Position
from fivezone.engine.core.constraints import Constraints
from fivezone.engine.core.setup import SymbolSetup
from fivezone.engine.core.target import Target
from fivezone.engine.core.turns import Turns
from fivezone.engine.events import NO_TERMS, TargetSet, Terms
from fivezone.engine.fixed import UNIT, fixed_text
from fivezone.engine.market.splits import Split
from fivezone.engine.market.top import TopOfBook
from fivezone.engine.orders.planner import OrderPlanner
from fivezone.engine.orders.shared import Shared
from fivezone.engine.outputs import TargetChanged
from fivezone.engine.parents import ParentOrder
from fivezone.engine.risk.limits import SymbolLimits
from fivezone.engine.snapshot import History, SymbolSnapshot
from fivezone.engine.strategy import Market
from fivezone.engine.times import NEVER


class Sizing:
    def __init__(
        self,
        setup: SymbolSetup,
        market: Market,
        top: TopOfBook,
        position: Position,
        limits: SymbolLimits,
        planner: OrderPlanner,
        constraints: Constraints,
        history: History,
        shared: Shared,
    ) -> None:
        self.target = Target(market.symbol, setup.target, setup.risk.stale_target_after, shared.outbox)
        # Orders up to this number were not sent for the present target, but for a flatten or an earlier one.
        self.outside_until = 0
        self.symbol = market.symbol
        self.order: ParentOrder | None = None  # whose turn it is. While there is one, no target is set
        self.was_flattened = False
        self.needs_price = True  # it is renewed each day
        self._market = market
        self._top = top
        self._position = position
        self._instrument = position.instrument
        self._limits = limits
        self._planner = planner
        self._constraints = constraints
        self._history = history
        self.index = shared.gaps.open(market.symbol, position, setup.variance)
        market.add_to_target = self._add_to_target
        self._shared = shared
        self._is_live = setup.is_live
        self._announced = (0.0, NO_TERMS)
        self._turn: tuple[float, Terms, int, int] | None = None  # what the order is being held to

    @property
    def aim(self) -> float:
        """The position that the order or the target leads to."""
        order = self.order
        return self.target.total if order is None else order.aim(self._position.quantity)

    def follow_turn(self, turns: Turns) -> bool:
        """Works for the order whose turn it is, or for none. Returns whether anything has changed."""
        order = turns.order
        if order is None and self.order is None:
            return False
        held = self._position.quantity
        turn = None if order is None else (order.aim(held), order.terms, order.quantity, turns.until)
        if order is self.order and turn == self._turn:
            self._planner.resize(self._limits.max_position, order)
            return False
        self.order = order
        self._market.has_order = order is not None
        self._turn = turn
        if order is None:
            self._begin_order()
        else:
            self._constraints.begin_turn(order, turns, self._shared.timeline.now)
        self._resize(is_asked_for=order is not None)
        self._aim()
        self._tell_target()
        return True

    def fit(self, order: ParentOrder) -> None:
        """Lets the assumed limits grow to fit an order, as they do a target."""
        held = self._position.quantity
        needed = max(abs(order.aim(held)), abs(held) / UNIT)
        if needed > self._limits.largest_target and (order.is_scheduled or not self._is_live):
            self.make_room(needed)
            self._resize(is_asked_for=False)

    def make_room(self, position: float) -> None:
        """Lets the assumed limits grow to fit."""
        self._limits.largest_target = max(self._limits.largest_target, position)

    def on_order_fill(self, quantity: int) -> None:
        """What an order has traded is kept, unless a target has replaced it."""
        if self.target.is_set:
            self.on_outside_move(quantity)
            return
        self.target.quantity = round(self.target.quantity + quantity / UNIT, 9)
        if self.order is None:
            self._begin_order()
            self._resize(is_asked_for=False)
            self._aim()

    def on_resumed(self) -> None:
        """The way back to a target after a flatten is an execution of its own."""
        if self.was_flattened and self.target.is_set:
            self._tell_target()
        self.was_flattened = False

    def on_new_prices(self, steps_changed: bool) -> None:
        top = self._top
        limits = self._limits
        if (self.needs_price or not limits.suits(top.mid)) and top.filter.is_corroborated:
            limits.price = top.mid
            self.needs_price = False
            self.refresh()
        elif steps_changed or not self._market.tick:
            self.refresh()

    def take(self, event: TargetSet, quantity: float, priced_at: int = 0) -> None:
        before = self.target.quantity
        self.order = None
        if not self.target.is_set and self.outside_until != NEVER:
            self.outside_until = 0  # whatever is still open now counts towards the target
        self.target.take(event, quantity, priced_at, self._shared.timeline.now)
        # A daemon's limits never grow to fit what is pushed to it.
        if event.is_scheduled or not self._is_live:
            self.make_room(abs(quantity))
        self._resize(is_asked_for=quantity != before)
        self._aim()
        # The same terms again are a new order if the position has left the target.
        is_away = abs(self.target.total - self._position.quantity / UNIT) >= self._instrument.lot / UNIT
        is_new = self.target.terms != NO_TERMS and is_away and not self._constraints.is_active
        self._announce(is_new or self._turn is not None)
        self._turn = None

    def keep_position(self) -> None:
        """Leaves the symbol with no target: what it holds, once its open orders have ended, stays."""
        target = self.target
        held = self._position.quantity / UNIT
        if target.is_set:
            # What was bought for a forecast is still that forecast's, and is not bought again.
            target.unset(held - _within(held - target.quantity, target.extra))
            self.outside_until = max(self.outside_until, self._shared.orders.sent)
            self._resize(is_asked_for=True)
            self._aim()
            self._announce()

    def drop_extra(self) -> None:
        """Takes out what forecasts added to the target. The strategy adds again what is still called for."""
        if self.target.extra:
            self.target.extra = 0.0
            self._aim()
            self._announce()

    def on_flattening(self, is_closing: bool) -> None:
        if is_closing and self.outside_until != NEVER:
            self.outside_until = NEVER
            self.was_flattened = True
            self.on_outside_move(0)
        elif not is_closing and self.outside_until == NEVER:
            self.outside_until = self._shared.orders.sent

    def on_outside_move(self, quantity: int) -> None:
        """The position has moved by a flatten, a liquidation, or a trade that the broker knows of.

        With no target, that stands. With one, it is traded back on the terms that the target came with.
        """
        target = self.target
        constraints = self._constraints
        now = self._shared.timeline.now
        last = self._history.last_target
        if not target.is_set:
            held = self._position.quantity / UNIT
            move = quantity / UNIT
            # A trade by hand that closes the strategy's own position is not one to be kept.
            closed = _within(move, target.quantity - (held - move))
            target.quantity = (
                held if self.outside_until == NEVER or not held else target.quantity + move - closed
            )
            self._begin_order()
        elif constraints.is_active:
            constraints.shift(quantity)
        elif quantity and last is not None:
            target.terms = last.terms if last.deadline > now else replace(last.terms, deadline=0)
            self._begin_order()
        self._resize(is_asked_for=False)
        self._aim()

    def on_split(self, split: Split) -> None:
        target = self.target
        ratio = split.ratio
        now = self._shared.timeline.now
        self._limits.on_split(ratio, split.shown_at > now)
        self._shared.gaps.on_split(self.index, ratio)
        order = self.order
        reach = 0.0 if order is None else order.reach
        self._constraints.on_split(split)
        if order is not None:  # it outlived the split, so it is in the new shares, and begins its turn again
            order.reach = reach
            self._turn = None
        target.extra *= ratio
        if not target.is_set:
            held = self._position.quantity / UNIT
            speculative = held - split.added / UNIT - target.quantity
            target.quantity = held - speculative * (1.0 if split.traded_since else ratio)
        elif target.priced_at < split.shown_at if target.priced_at else target.time < split.time:
            # As with the position, part of a lot is paid out.
            step = min(self._instrument.lot, UNIT) / UNIT
            target.quantity = int(target.quantity * ratio / step * (1.0 + 1e-12)) * step
        self._resize(is_asked_for=True)
        self._aim()
        self._announced = (target.total, target.terms)
        self._tell_target()

    def show_gap(self) -> None:
        self._shared.gaps.set(self.index, self._market.position - self._market.target)

    def refresh(self) -> None:
        if self._resize(is_asked_for=False):
            self._aim()
            self._announce()

    def restore(self, saved: SymbolSnapshot, was_resumed: bool) -> None:
        limits = self._limits
        target = self.target
        history = self._history
        self.outside_until = saved.outside_until
        self.was_flattened = saved.was_flattened
        if not target.restore(saved):
            history.last_target = history.priced_with = None
            self.outside_until = NEVER if saved.is_closing else 0
        elif (
            target.configured is None and history.last_target is None and saved.configured_target is not None
        ):
            target.unset(self._position.quantity / UNIT)  # the configured target has been deleted
            self.outside_until = max(self.outside_until, self._shared.orders.sent)
        elif saved.has_target is None and not target.is_set and saved.account.adopted_after >= 0:
            target.unset(self._position.quantity / UNIT)
        limits.restore_splits(saved.split_limits)
        self._announced = (saved.target + saved.extra_target, saved.terms)
        is_same = self._announced == (target.total, target.terms)
        if saved.progress is not None and saved.aim is None and is_same:
            self._constraints.carry_on(saved.progress, saved.terms, self._shared.timeline.now)
        limits.price = saved.first_price
        limits.largest_target = saved.largest_target
        limits.max_position = saved.max_position
        self.needs_price = not saved.first_price
        if saved.holds_market_orders:
            limits.max_position = abs(self._position.quantity)
        self._resize(is_asked_for=was_resumed or self.target.quantity != saved.target)

    def _add_to_target(self, extra: float) -> None:
        """An order with a deadline or a cap is changed only by the end of the forecast that added to it."""
        if self._constraints.is_active:
            if extra * self.target.extra <= 0.0:
                self.drop_extra()
        elif isfinite(extra):
            self.target.extra = extra
            self.target.terms = NO_TERMS
            self._aim()
            self._announce()

    def _resize(self, is_asked_for: bool) -> bool:
        """Returns whether the strategy's position limit has changed."""
        market = self._market
        instrument = self._instrument
        limits = self._limits
        before = limits.max_position
        limits.size()
        self._shared.loss.assume(market.symbol, limits.value)
        is_given = limits.settings.max_position is not None
        if is_asked_for:
            limits.holds_market_orders = False
        elif is_given and 0 < limits.max_position < min(before, abs(self._position.quantity)):
            self._hold_market_orders()
        if not market.mid:
            return False
        market.tick = instrument.tick_at(self._top.bid) / UNIT
        market.lot = instrument.lot / UNIT
        market.multiplier = instrument.point_value
        market.worth = instrument.worth or 1.0
        market.max_order = limits.max_order / UNIT
        self._planner.resize(limits.max_position, self.order)
        limit = limits.max_position / UNIT
        # Only a limit that the user set may cut a target to less than is held, and so cause a trade.
        if limit and not (is_given and self.target.is_set):
            kept = 0.0 if self.target.is_set else abs(self.target.quantity)
            limit = max(limit, kept, abs(self._position.quantity) / UNIT, abs(market.position))
        has_changed = market.max_position != limit
        market.max_position = limit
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
        limit = self._market.max_position
        target = self.aim
        self._market.extra_target = self.target.extra
        self._market.target = min(max(target, -limit), limit)
        self._planner.show_orders()
        self.show_gap()
        if limit and abs(target) > limit:
            assumed = "" if self._limits.settings.max_position else ", which is assumed; set it to allow more"
            shown = limit if self.order is None else self._limits.max_position / UNIT
            what = "the target" if self.order is None else f"for order {self.order.id!r}, the position"
            message = f"{what} of {target:.15g} is cut to risk.max_position ({shown:.15g}){assumed}"
            self._shared.outbox.count_problem("target_cut", message, self._market.symbol)

    def _announce(self, is_new: bool = False) -> None:
        if self.order is None and (is_new or (self.target.total, self.target.terms) != self._announced):
            self._begin_order()
            self._tell_target()

    def _begin_order(self) -> None:
        target = self.target
        self._announced = (target.total, target.terms)
        if self.order is None:
            self._constraints.begin(target.terms, target.total, self._shared.timeline.now)

    def _tell_target(self) -> None:
        order = self.order
        terms = self.target.terms if order is None else order.terms
        change = TargetChanged(
            time=self._shared.timeline.now,
            symbol=self.symbol,
            target=self.aim,
            deadline=terms.deadline,
            max_participation=terms.max_participation,
            asked=self.target.quantity if order is None else self.aim,
            parent="" if order is None else order.id,
        )
        self._shared.outbox.outputs.append(change)


def _within(quantity: float, bound: float) -> float:
    """The quantity, held between 0 and `bound`, which may be negative."""
    return min(max(quantity, min(bound, 0.0)), max(bound, 0.0))
