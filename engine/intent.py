"""What a strategy answers."""

from typing import Final, Literal

from mypy_extensions import mypyc_attr

Zone = Literal["buy_market", "buy_limit", "make_markets", "sell_limit", "sell_market"]
ZONES: Final[tuple[Zone, ...]] = ("buy_market", "buy_limit", "make_markets", "sell_limit", "sell_market")


@mypyc_attr(acyclic=True, free_list_len=1)
class Intent:
    """What the strategy wants now, in units of the asset. The order manager works out the orders.

    Make a new one for each decision, rather than changing one that has been returned.
    """

    __slots__ = (
        "ask",
        "ask_offset",
        "at_touch",
        "bid",
        "bid_offset",
        "exact",
        "hold_ask",
        "hold_bid",
        "past_mid",
        "take",
        "take_offset",
        "zone",
    )

    def __init__(
        self,
        zone: Zone,
        take: float = 0.0,
        bid: float = 0.0,
        ask: float = 0.0,
        bid_offset: int = 0,
        ask_offset: int = 0,
        exact: bool = False,
        at_touch: bool = False,
        hold_bid: bool = False,
        hold_ask: bool = False,
        take_offset: int = 0,
        past_mid: bool = False,
    ) -> None:
        self.zone = zone
        self.take = take  # to trade at market; negative sells
        self.bid = bid  # to rest on each side, on top of `take`
        self.ask = ask
        self.bid_offset = bid_offset  # ticks behind the touch; negative is inside the spread
        self.ask_offset = ask_offset
        self.exact = exact  # take even less than the order threshold
        self.at_touch = at_touch  # take at the price on show or not at all
        self.hold_bid = hold_bid  # leave what rests at its price, wherever the touch has gone
        self.hold_ask = hold_ask
        self.take_offset = take_offset  # with `at_touch`: ticks beyond that price, for the take's own impact
        self.past_mid = past_mid  # an order that rests alone may go to within a tick of the far side

    def resized(self, take: float, bid: float, ask: float) -> "Intent":
        """A copy with these quantities."""
        return Intent(
            zone=self.zone,
            take=take,
            bid=bid,
            ask=ask,
            bid_offset=self.bid_offset,
            ask_offset=self.ask_offset,
            exact=self.exact,
            at_touch=self.at_touch,
            hold_bid=self.hold_bid,
            hold_ask=self.hold_ask,
            take_offset=self.take_offset,
            past_mid=self.past_mid,
        )

    def __repr__(self) -> str:
        return f"Intent({self.zone!r}, take={self.take}, bid={self.bid}, ask={self.ask})"


IDLE: Final = Intent("make_markets")
