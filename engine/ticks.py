"""Quotes and trades.

They are plain classes, unlike the other events, because compiled code reads a plain class's fields
many times faster. Treat them as immutable: every part of the engine sees the same object.
"""

from typing import Any, Final

from mypy_extensions import mypyc_attr


@mypyc_attr(acyclic=True, free_list_len=1)
class Quote:
    """The top of the book. A price of 0 is an empty side; a size of 0 is an unknown size."""

    __slots__ = ("ask", "ask_size", "bid", "bid_size", "symbol", "time")

    def __init__(
        self, time: int, symbol: str, bid: float, ask: float, bid_size: float = 0.0, ask_size: float = 0.0
    ) -> None:
        self.time = time
        self.symbol: Final = symbol
        self.bid = bid
        self.ask = ask
        self.bid_size = bid_size
        self.ask_size = ask_size

    def fields(self) -> tuple[int, str, float, float, float, float]:
        return self.time, self.symbol, self.bid, self.ask, self.bid_size, self.ask_size

    def at(self, time: int) -> "Quote":
        return Quote(time, self.symbol, self.bid, self.ask, self.bid_size, self.ask_size)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Quote) and self.fields() == other.fields()

    def __repr__(self) -> str:
        return f"Quote{self.fields()}"

    def __reduce__(self) -> tuple[Any, ...]:
        return Quote, self.fields()


@mypyc_attr(acyclic=True, free_list_len=1)
class Trade:
    """`side` is the aggressor: BUY, SELL, or 0 where unknown.

    `lit` is false for prints that met no displayed order: off-exchange, hidden or auction.
    """

    __slots__ = ("lit", "price", "side", "size", "symbol", "time")

    def __init__(
        self, time: int, symbol: str, price: float, size: float, side: int = 0, lit: bool = True
    ) -> None:
        self.time = time
        self.symbol: Final = symbol
        self.price = price
        self.size = size
        self.side = side
        self.lit = lit

    def fields(self) -> tuple[int, str, float, float, int, bool]:
        return self.time, self.symbol, self.price, self.size, self.side, self.lit

    def at(self, time: int) -> "Trade":
        return Trade(time, self.symbol, self.price, self.size, self.side, self.lit)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Trade) and self.fields() == other.fields()

    def __repr__(self) -> str:
        return f"Trade{self.fields()}"

    def __reduce__(self) -> tuple[Any, ...]:
        return Trade, self.fields()
