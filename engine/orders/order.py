"""An order as it is stored and shown."""

from typing import Final, Literal

from msgspec import Struct

OrderState = Literal["sent", "open", "canceling", "unknown", "filled", "canceled", "rejected", "lost"]

LIVE_STATES: Final = frozenset({"sent", "open", "canceling", "unknown"})


class Amendment(Struct, frozen=True, gc=False):
    """One that is not yet answered, so that the venue may hold either set of terms."""

    quantity: int
    price: int
    old_quantity: int
    old_price: int


class Order(Struct, gc=False):
    order_id: str
    symbol: str
    side: int
    quantity: int
    price: int | None
    zone: str
    time: int
    takes: bool = False  # meant to trade at once: a market order, or a limit at the far touch
    state: OrderState = "sent"
    filled: int = 0
    value: int = 0
    fee: int = 0
    fee_covers: int = 0  # the filled quantity that `fee` was reported for
    deadline: int = 0  # when to chase the broker; 0 while nothing is awaited
    doubts: int = 0  # how often it has become unknown
    misses: int = 0  # look-ups in a row that did not find it, or not all of its fills
    first_miss: int = 0
    number: int = 0  # how many orders had been sent, with this one
    collar: int | None = None
    wants_cancel: bool = False  # it is cancelled again each time that it is chased
    venue_id: str = ""
    parent: str = ""  # as in `Fill`
    impact: int = 0
    revision: int = 0  # how many amendments have been sent
    # While there is one, `quantity` and `price` are the larger and the keener of the old and the new.
    amendment: Amendment | None = None
    auction: int = 0  # the close whose auction it waits for, as a take; 0 for none
    is_locked: bool = False  # the venue has refused to take it out of that auction
    budget: int = 0  # the price × quantity that a cash account has set aside for an order with no price
    corrections: int = 0  # as in `OrderReported`

    @property
    def remaining(self) -> int:
        return max(self.quantity - self.filled, 0)

    @property
    def is_live(self) -> bool:
        return self.state in LIVE_STATES
