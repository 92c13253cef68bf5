"""An order as the simulated exchange holds it."""

from mypy_extensions import mypyc_attr

from fivezone.engine.events import Liquidity, ReportStatus
from fivezone.engine.fixed import UNIT
from fivezone.engine.market.queue import Place


@mypyc_attr(acyclic=True)
class VenueOrder:
    def __init__(
        self,
        order_id: str,
        symbol: str,
        side: int,
        quantity: int,
        price: int | None,
        status: ReportStatus = "open",
        filled: int = 0,
        value: int = 0,
        fee: int = 0,
        liquidity: Liquidity | None = None,
        reason: str = "",
    ) -> None:
        self.order_id = order_id
        self.symbol = symbol
        self.side = side
        self.quantity = quantity
        self.price = price
        self.status: ReportStatus = status
        self.filled = filled
        self.value = value
        self.fee = fee
        self.liquidity: Liquidity | None = liquidity
        self.reason = reason
        self.impact = 0  # the part of `value` that came from the market's reaction
        self.limit = 0.0 if price is None else price / UNIT  # less the reaction, to compare with the ticks
        self.place = Place()
        self.waits_to_take = False  # it would have taken, but arrived during a bad quote
        self.collar: int | None = None
        self.at_close = False
        self.budget = 0  # as in `SubmitOrder`
        self.top_up = 0  # the part of `fee` that minimums have added
        self.revision = 0  # of the amendment in force
        self.arrived = 0  # kept for bars only
        self.lot = 1  # it is filled in whole ones, so that an order for shares gets no fraction of one

    @property
    def remaining(self) -> int:
        return self.quantity - self.filled

    def affordable(self, quantity: int, price: int) -> int:
        return self.in_lots(min(quantity, (self.budget - self.value) // price)) if self.budget else quantity

    def in_lots(self, quantity: int) -> int:
        """Rounded down, and no more than is left."""
        return self.remaining if quantity >= self.remaining else max(quantity - quantity % self.lot, 0)
