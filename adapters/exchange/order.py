"""An order as the simulated exchange holds it."""

from typing import Final

from msgspec import Struct

from fivezone.engine.events import Liquidity, ReportStatus

# The queue at a level whose size has not been shown: longer than any trade, and still a JSON number.
UNSEEN: Final = 1e300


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
    ahead: float = UNSEEN  # others' size in front of us
    shrunk: float = 0.0  # how far the queue shrank lately with no trade to explain it
    shrunk_until: int = 0
    waits_to_take: bool = False  # it would have taken, but arrived during a bad quote
    collar: int | None = None
    arrived: int = 0  # kept for bars only
    lot: int = 1  # it is filled in whole ones, where the market trades in round lots

    @property
    def remaining(self) -> int:
        return self.quantity - self.filled
