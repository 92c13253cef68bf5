"""One symbol's best bid and offer, and whether they can be traded on now."""

from typing import Final

from fivezone.engine.events import Quote
from fivezone.engine.fixed import float_to_fixed
from fivezone.engine.outbox import Outbox
from fivezone.engine.settings import SymbolRiskSettings

LARGEST_PRICE: Final = 1e15


class TopOfBook:
    def __init__(self, symbol: str, settings: SymbolRiskSettings, outbox: Outbox) -> None:
        self.bid = 0  # of the last usable quote, exactly
        self.ask = 0
        self.mid = 0.0
        self.time = 0
        self.usable_until = 0  # 0 while the latest quote is not usable
        self.stale_after = settings.stale_after
        self._symbol = symbol
        self._outbox = outbox
        self._widest_share = settings.max_price_distance
        self._max_delay = settings.max_quote_delay

    def accepts(self, quote: Quote, now: int) -> bool:
        bid, ask, time = quote.bid, quote.ask, quote.time
        if (
            not 0.0 < bid < ask < LARGEST_PRICE
            or ask - bid > self._widest_share * (ask + bid)
            or time < self.time
            or (now != time and abs(now - time) > self._max_delay)
        ):
            self._refuse(quote, now)
            return False
        self.time = time
        self.usable_until = time + self.stale_after
        return True

    def is_late(self, quote: Quote, now: int) -> bool:
        return quote.time >= self.time and abs(now - quote.time) > self._max_delay

    def reprice(self, quote: Quote) -> None:
        self.bid, self.ask = float_to_fixed(quote.bid), float_to_fixed(quote.ask)
        self.mid = (self.bid + self.ask) / 2e9

    def _refuse(self, quote: Quote, now: int) -> None:
        outbox = self._outbox
        if quote.time < self.time:
            outbox.problems["out_of_order"] += 1
            return
        self.usable_until = 0
        if self.is_late(quote, now):
            message = f"a quote is {(now - quote.time) / 1e9:.1f} s old, beyond risk.max_quote_delay"
            outbox.count_problem("late_quote", message, self._symbol)
        elif 0.0 < quote.ask <= quote.bid < LARGEST_PRICE:
            outbox.problems["locked" if quote.bid == quote.ask else "crossed"] += 1
        elif 0.0 < quote.bid < quote.ask < LARGEST_PRICE:
            message = f"the quote {quote.bid:g} / {quote.ask:g} is wider than risk.max_price_distance allows"
            outbox.count_problem("price_distance", message, self._symbol)
        else:
            outbox.problems["one_sided"] += 1
