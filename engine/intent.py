"""What a strategy answers."""

from typing import Final, Literal

from msgspec import Struct

Zone = Literal["buy_market", "buy_limit", "make_markets", "sell_limit", "sell_market"]
ZONES: Final[tuple[Zone, ...]] = ("buy_market", "buy_limit", "make_markets", "sell_limit", "sell_market")


class Intent(Struct, frozen=True, gc=False):
    """What the strategy wants now, in units of the asset. The order manager works out the orders."""

    zone: Zone
    take: float = 0.0  # to trade at market; negative sells
    bid: float = 0.0  # to rest on each side, on top of `take`
    ask: float = 0.0
    bid_offset: int = 0  # ticks behind the touch; negative is inside the spread
    ask_offset: int = 0
    exact: bool = False  # take even less than the order threshold
    at_touch: bool = False  # take at the price on show or not at all
