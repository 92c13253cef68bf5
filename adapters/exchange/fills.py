"""What our own trading does to one symbol's fills: how much is done before it moves, and at what price."""

from collections.abc import Callable

from fivezone.adapters.exchange.impact import Impact
from fivezone.adapters.exchange.order import VenueOrder
from fivezone.adapters.exchange.reaction import Reaction
from fivezone.engine.events import Liquidity
from fivezone.engine.fixed import UNIT

Execute = Callable[[VenueOrder, int, int, Liquidity, int], None]  # quantity, price, liquidity and time


class Fills:
    """It is given recorded prices, and fills at pushed ones."""

    def __init__(
        self,
        impact: Impact | None,
        reaction: Reaction | None,
        execute: Execute,
        on_moved: Callable[[int], None],  # with the time
    ) -> None:
        self.orders: list[VenueOrder] = []  # open, in order of arrival
        self.offset = 0  # of the market's prices from the recorded ones
        self._impact = impact
        self._reaction = reaction
        self._on_execution = execute
        self._on_moved = on_moved

    def place(self, order: VenueOrder) -> None:
        """Says where the order's price is among the recorded ones."""
        if order.price is not None:
            order.limit = max(order.price - self.offset, 1) / UNIT

    def move_to(self, offset: int, now: int) -> None:
        if offset != self.offset:
            self.offset = offset
            for order in self.orders:
                self.place(order)
            self._on_moved(now)

    def most_within(self, order: VenueOrder, wanted: int, worst: int, recorded: int, now: int) -> int:
        """How much fills before our own push has carried a recorded price past `worst`."""
        if self._reaction is None:
            return wanted
        room = max(order.side * (worst - recorded - self.offset), 0)
        return self._reaction.most_within(order.side, wanted, order.lot, room, now)

    def make(self, order: VenueOrder, quantity: int, price: int, now: int) -> None:
        """Fills a resting order for what `most_within` allowed, which may be nothing."""
        if quantity:
            self._execute(order, quantity, price, self._mean_offset(order, quantity, now), "maker", now)
        self._step_away(order, now)

    def take(self, order: VenueOrder, wanted: int, recorded: int, now: int) -> int:
        """Takes at one level, for the mean push on the way. Returns how much was filled."""
        worst = order.collar if order.price is None else order.price
        allowed = wanted
        if worst is not None:
            if order.side * (recorded + self.offset - worst) > 0:
                return 0
            allowed = self.most_within(order, wanted, worst, recorded, now)
        filled = self._pay(order, allowed, recorded, self._mean_offset(order, allowed, now), now)
        if allowed < wanted:
            self._step_away(order, now)
        return filled

    def cross(self, order: VenueOrder, wanted: int, recorded: int, now: int) -> None:
        """Fills in an auction, for the mean push. It has no speed, so no temporary impact is charged."""
        if order.price is not None:
            if order.side * (recorded + self.offset - order.price) > 0:
                return
            wanted = self.most_within(order, wanted, order.price, recorded, now)
        offset = self._mean_offset(order, wanted, now) if wanted else 0
        if wanted := order.affordable(wanted, max(recorded + offset, 1)):
            self._execute(order, wanted, max(recorded + offset, 1), offset, "taker", now)

    def _mean_offset(self, order: VenueOrder, quantity: int, now: int) -> int:
        return 0 if self._reaction is None else self._reaction.mean_offset(order.side, quantity, now)

    def _step_away(self, order: VenueOrder, now: int) -> None:
        """The market must not go on showing a price at which it has refused the order's next lot."""
        if self._reaction is not None and order.remaining:
            self._reaction.show_next_lot(order.side, order.lot)
            self.move_to(self._reaction.offset, now)

    def _pay(self, order: VenueOrder, wanted: int, recorded: int, offset: int, now: int) -> int:
        quantity = wanted
        price = max(recorded + offset, 1)
        impact = self._impact
        if impact is not None and order.collar is not None:
            most = impact.most_within(order, order.side * (order.collar - price), now)
            quantity = min(quantity, order.in_lots(most))
        if order.budget and impact is not None:
            most = impact.most_within(order, (order.budget - order.value) // order.remaining - price, now)
            quantity = min(quantity, order.in_lots(most))
        quantity = order.affordable(quantity, price)
        if quantity <= 0:
            return 0
        if impact is not None:
            price = impact.worsen(order, quantity, price, now)
        self._execute(order, quantity, price, offset, "taker", now)
        return quantity

    def _execute(
        self, order: VenueOrder, quantity: int, price: int, offset: int, liquidity: Liquidity, now: int
    ) -> None:
        """`offset` is the part of the price that our own push has added."""
        order.impact += quantity * offset
        if self._reaction is not None:
            self._reaction.on_fill(order.side, quantity, now)
            self.move_to(self._reaction.offset, now)
        self._on_execution(order, quantity, price, liquidity, now)
