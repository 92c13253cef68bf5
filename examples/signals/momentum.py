"""A signal computed from ticks: how far the mid has moved over the last few quotes."""

from collections import deque

from pydantic import Field

from fivezone.engine.events import Quote
from fivezone.engine.settings import Settings
from fivezone.strategies.signals import Signal


class Momentum(Signal):
    class Options(Settings):
        quotes: int = Field(default=20, ge=2, le=100_000)

    def __init__(self, options: Options, symbol: str, window: int) -> None:
        super().__init__(options, symbol, window)
        self.mids: deque[float] = deque(maxlen=options.quotes)

    def on_quote(self, quote: Quote) -> float:
        self.mids.append((quote.bid + quote.ask) / 2)
        return self.mids[-1] - self.mids[0]
