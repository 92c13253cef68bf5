"""A user's order. The field calls it a parent, and the orders that go to the broker for it its children."""

from typing import Final, Literal

from msgspec import Struct

from fivezone.engine.events import BUY, NO_TERMS, Terms
from fivezone.engine.fixed import UNIT, float_to_fixed
from fivezone.engine.times import time_text

ParentStatus = Literal["working", "filled", "canceled", "expired", "replaced"]

LONGEST_ID: Final = 64
BY_USER: Final = "cancelled on request"
BY_FLATTEN: Final = "the symbol was flattened"
BY_SPLIT: Final = "a split has made its quantity and price out of date"
BY_TARGET: Final = "a later target took its place"
LEGS_AWAITED: Final = "it waits for its linked legs"


class Estimate(Struct, frozen=True):
    """What an order was expected to cost against its arrival price, before it traded."""

    cost_bps: float  # with fees and impact
    impact_bps: float
    risk_bps: float  # one standard deviation
    seconds: float  # of trading
    participation: float
    filled_share: float = 1.0  # less where a cap or the close is expected to stop it
    pushed_bps: float = 0.0  # the part of the impact that earlier orders had left in the price
    impact_scale: float = 1.0  # the belief that it was made with


class ParentOrder(Struct, omit_defaults=True):
    """Amounts are exact, as in `Fill`. It is `working` until the last of its children has closed."""

    id: str
    symbol: str
    side: int
    quantity: int  # the total, as last amended. A cancel leaves it as it was
    placed: int  # the time that the user gave it
    start: int  # when it arrived, or its own time if that was later
    ends: int  # its deadline, or else its session's close; 0 for a flatten
    terms: Terms = NO_TERMS
    amended: int = 0  # the time of the latest amendment or cancel
    status: ParentStatus = "working"
    ending: ParentStatus = "working"  # the status that it takes once its children have closed
    reason: str = ""  # why it ended unfilled
    ended: int = 0
    filled: int = 0
    value: int = 0
    fee: int = 0
    reach: float = 0.0  # the most that its cap on participation has allowed so far
    # Under a benchmark: how much has fallen due, the market's volume so far, and the share of the whole
    # that this volume is taken to be.
    due: float = 0.0
    volume: float = 0.0
    volume_share: float = 0.0
    estimate: Estimate | None = None  # the strategy's, when it arrived
    is_flatten: bool = False
    is_scheduled: bool = False  # the daemon's orders file had the last word on it
    legs: list[str] = []  # the ids of the orders that it is linked with
    linked_reach: int = 0  # how much may have filled, by how far those have come

    @property
    def remaining(self) -> int:
        return max(self.quantity - self.filled, 0)

    @property
    def room(self) -> int:
        """How much more may fill now."""
        return (
            max(min(self.linked_reach, self.quantity) - self.filled, 0) if self.terms.link else self.remaining
        )

    @property
    def limit(self) -> int:
        """The limit price, exactly; 0 for none."""
        return float_to_fixed(self.terms.limit_price or 0.0)

    @property
    def is_withdrawn(self) -> bool:
        return self.reason in (BY_USER, BY_FLATTEN, BY_TARGET)

    @property
    def has_schedule(self) -> bool:
        return self.terms.benchmark in ("twap", "vwap", "close")

    def allows(self, price: int | None) -> bool:
        """Whether a child may have this price. None is a market order."""
        limit = self.limit
        return not limit or (price is not None and self.side * (price - limit) <= 0)

    def aim(self, position: int) -> float:
        """The position that it leads to."""
        return (position + self.side * self.remaining) / UNIT


def default_id(symbol: str, side: int, time: int) -> str:
    """For an order that was given none. The same row always gets the same one, and so trades once."""
    return f"{symbol[:24]}-{'buy' if side == BUY else 'sell'}-{time_text(time)}"


def why_no_id(text: str) -> str:
    """Why this cannot be an order's id; empty if it can."""
    if not 0 < len(text) <= LONGEST_ID or not text.isprintable() or text != text.strip():
        return f"an id has 1 to {LONGEST_ID} printable characters, with no space at either end"
    return ""
