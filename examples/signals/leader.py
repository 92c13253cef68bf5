"""A signal computed from another symbol: that symbol's recent moves, each fading over the window."""

from fivezone.engine.events import Quote
from fivezone.strategies.signals import Signal


class Leader(Signal):
    is_flow = True  # the engine adds the readings up
    last_mid = 0.0

    def on_quote(self, quote: Quote) -> float | None:
        before, self.last_mid = self.last_mid, (quote.bid + quote.ask) / 2
        return self.last_mid / before - 1 if before else None
