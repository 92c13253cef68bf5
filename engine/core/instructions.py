"""Which of the user's instructions holds in one symbol: a flatten, an order, or the target."""

from fivezone.engine.core.intake import TargetIntake
from fivezone.engine.core.parents import Parents
from fivezone.engine.core.sizing import Sizing
from fivezone.engine.core.turns import Turns
from fivezone.engine.orders.tracker import OrderTracker
from fivezone.engine.risk.check import PreTradeCheck
from fivezone.engine.risk.limits import SymbolLimits


class Instructions:
    def __init__(
        self,
        parents: Parents,
        turns: Turns,
        intake: TargetIntake,
        sizing: Sizing,
        limits: SymbolLimits,
        check: PreTradeCheck,
        tracker: OrderTracker,
    ) -> None:
        self.is_new_turn = False  # at the last review
        self._parents = parents
        self._turns = turns
        self._intake = intake
        self._sizing = sizing
        self._limits = limits
        self._check = check
        self._tracker = tracker

    def review(self, is_closing: bool, now: int) -> bool:
        """Ends the orders that are over and works the next. Returns whether the strategy must decide anew."""
        parents = self._parents
        turns = self._turns
        for order in parents.working:
            # One that has ended by the time that it arrives is still the user's last word.
            is_last_word = order.ending != "replaced" and order.placed > self._intake.last_order
            if order.start <= now and not order.is_flatten and (order.ending == "working" or is_last_word):
                self._intake.give_way(order.placed)
                self._sizing.fit(order)
        flatten = parents.follow_flatten(is_closing, now)
        parents.review(now, self._check.shortage)
        turns.review(parents.working, self._tracker.position.quantity, now)
        self.is_new_turn = turns.order is not self._limits.order
        if self.is_new_turn and turns.order is not None:
            self._check.shortage = ""  # it was another order's
        self._limits.order = flatten or turns.order
        return self._sizing.follow_turn(turns) or self.is_new_turn

    def has_stray_child(self) -> bool:
        """Whether something is at the broker that the order whose turn it is would not send now."""
        tracker = self._tracker
        order = self._limits.order
        children = tracker.buys + tracker.sells
        if order is None or not children:
            return any(child.parent for child in children)
        if any(child.parent != order.id or not order.allows(child.price) for child in children):
            return True
        reach = self._limits.capped_reach
        half_lot = tracker.position.instrument.lot // 2
        most = min(order.quantity, order.filled + order.room)
        most = most if reach is None else min(most, reach + half_lot)
        return order.filled + tracker.working(order.side) > most
