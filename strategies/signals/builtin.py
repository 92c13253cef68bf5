"""The signals that come with the engine."""

from math import exp, isnan, nan, sqrt
from typing import Any, ClassVar

from fivezone.engine.events import BUY, SELL, Quote, Trade
from fivezone.strategies.signals.source import Signal


class QuoteSignal(Signal):
    """A channel calls `reading`, since compiled code must make an object of a float that may be None."""

    def reading(self, quote: Quote) -> float:
        """NaN is no reading."""
        raise NotImplementedError

    def on_quote(self, quote: Quote) -> float | None:
        reading = self.reading(quote)
        return None if isnan(reading) else reading


class QueueImbalance(QuoteSignal):
    """(bid size − ask size) / (bid size + ask size). Silent where sizes are unknown."""

    def reading(self, quote: Quote) -> float:
        bid_size, ask_size = quote.bid_size, quote.ask_size
        if bid_size > 0.0 and ask_size > 0.0:
            return (bid_size - ask_size) / (bid_size + ask_size)
        return nan


class Microprice(QuoteSignal):
    """How far the mid that is weighted by the sizes stands above the plain one."""

    def reading(self, quote: Quote) -> float:
        bid_size, ask_size = quote.bid_size, quote.ask_size
        if bid_size > 0.0 and ask_size > 0.0:
            return 0.5 * (quote.ask - quote.bid) * (bid_size - ask_size) / (bid_size + ask_size)
        return nan

    def on_split(self, ratio: float) -> float:
        return 1.0 / ratio


class OrderFlowImbalance(QuoteSignal):
    """Size joining the bid or leaving the ask, less the reverse (Cont, Kukanov and Stoikov, 2014)."""

    is_flow: ClassVar[bool] = True

    def __init__(self, options: Any, symbol: str, window: int) -> None:
        super().__init__(options, symbol, window)
        self._last: Quote | None = None

    def reading(self, quote: Quote) -> float:
        last, self._last = self._last, quote
        if last is None:
            return nan
        flow = 0.0
        if quote.bid >= last.bid:
            flow += quote.bid_size
        if quote.bid <= last.bid:
            flow -= last.bid_size
        if quote.ask <= last.ask:
            flow -= quote.ask_size
        if quote.ask >= last.ask:
            flow += last.ask_size
        return flow

    def on_split(self, ratio: float) -> float:
        self._last = None
        return ratio


class TradeFlow(Signal):
    """The signed square root of each lit trade's size, so that one block does not drown the rest.

    Where the aggressor is not given, a trade above the mid is a buy and one below it is a sell.
    """

    is_flow: ClassVar[bool] = True

    def __init__(self, options: Any, symbol: str, window: int) -> None:
        super().__init__(options, symbol, window)
        self._mid = 0.0
        self._counts_lit = True

    def on_quote(self, quote: Quote) -> float | None:
        self._mid = 0.5 * (quote.bid + quote.ask)
        return None

    def on_trade(self, trade: Trade) -> float | None:
        return self.reading(trade) if self.counts(trade) else None

    def counts(self, trade: Trade) -> bool:
        return trade.lit == self._counts_lit and trade.size > 0.0

    def reading(self, trade: Trade) -> float:
        side = trade.side
        if not side and self._mid and abs(trade.price - self._mid) > 1e-12 * self._mid:
            side = BUY if trade.price > self._mid else SELL
        return side * sqrt(trade.size)

    def on_split(self, ratio: float) -> float:
        self._mid = 0.0
        return sqrt(ratio)


class HiddenFlow(TradeFlow):
    """The same for the trades that no quote showed: those off the exchanges, or against hidden orders."""

    def __init__(self, options: Any, symbol: str, window: int) -> None:
        super().__init__(options, symbol, window)
        self._counts_lit = False


class Reversal(QuoteSignal):
    """How far the mid stands below its own average over the window."""

    def __init__(self, options: Any, symbol: str, window: int) -> None:
        super().__init__(options, symbol, window)
        self._time = 0
        self._mid = 0.0
        self._gap = 0.0
        self._longest_silence = 20.0 * window
        self._rate = 1.0 / window

    def reading(self, quote: Quote) -> float:
        mid = 0.5 * (quote.bid + quote.ask)
        elapsed = float(quote.time - self._time)
        if not elapsed and mid == self._mid:
            return nan
        # A move over a night or an outage says nothing about the next few seconds.
        if elapsed > self._longest_silence or not self._mid:
            self._gap = 0.0
        else:
            self._gap = self._gap * exp(-max(elapsed, 0.0) * self._rate) + (self._mid - mid)
        self._time = quote.time
        self._mid = mid
        return self._gap

    def on_split(self, ratio: float) -> float:
        self._mid /= ratio
        self._gap /= ratio
        return 1.0 / ratio
