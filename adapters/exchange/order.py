"""An order as the simulated exchange holds it."""

from msgspec import Struct

from fivezone.engine.events import Liquidity, ReportStatus


class VenueOrder(Struct, gc=False):
    order_id: str
    symbol: str
    side: int
    quantity: int
    price: int | None
    status: ReportStatus = "open"
    filled: int = 0
    value: int = 0
    fee: int = 0
    liquidity: Liquidity | None = None
    reason: str = ""
    limit: float = 0.0  # `price`, to compare with ticks
    ahead: float | None = None  # others' size in front of us; None until the level has been seen
    shrunk: float = 0.0  # how far the queue shrank lately with no trade to explain it
    shrunk_until: int = 0

    @property
    def remaining(self) -> int:
        return self.quantity - self.filled
