"""One symbol's best bid and offer, and whether they can be traded on now."""

from typing import Final

from fivezone.engine.events import Quote, Trade, TradingStatus
from fivezone.engine.fixed import float_to_fixed
from fivezone.engine.market.hours import TradingHours
from fivezone.engine.market.quotes import REFUSED, USABLE, QuoteFilter
from fivezone.engine.outbox import Outbox
from fivezone.engine.settings import SymbolRiskSettings
from fivezone.engine.times import SECOND, duration_text

SHORTEST_STALE: Final = 45  # seconds
LONGEST_STALE: Final = 1800
STALE_SILENCES: Final = 20.0  # times the mean time between quotes
SILENCES_KEPT: Final = 50.0

_IN_WORDS: Final = {
    "": "no quote has come yet",
    "late_quote": "the quotes' times are too far from the clock",
    "price_jump": "the price has just jumped, and is not believed yet",
    "price_distance": "the spread is wider than risk.max_price_distance allows",
    "halt": "no quote has come since trading was stopped",
    "locked": "the market is locked",
    "crossed": "the market is crossed",
    "one_sided": "the market has only one side",
}


class TopOfBook:
    def __init__(
        self, symbol: str, settings: SymbolRiskSettings, hours: TradingHours, outbox: Outbox
    ) -> None:
        self.filter: Final = QuoteFilter(settings)
        self.bid = 0  # of the last usable quote in trading hours, exactly
        self.ask = 0
        self.mid = 0.0
        self.time = 0
        self.usable_until = 0  # 0 while the latest quote is not usable
        self.stale_after = settings.stale_after or SHORTEST_STALE * SECOND
        self._learns_silence = settings.stale_after is None
        self._mean_silence = 0.0
        self._silences = 0.0
        self.problem = ""  # with the last quote that was not usable
        self.halted = ""  # why the feed says that it cannot be traded
        self.has_band = False
        self._band = (0, 0)
        self._symbol = symbol
        self._hours: Final = hours
        self._outbox: Final = outbox

    def judge(self, quote: Quote, now: int) -> int:
        """Out of hours or in a halt every quote is refused, though it shows where the price has gone."""
        verdict = self.filter.judge(quote, now)
        if not self._hours.is_open or self.halted:
            return REFUSED
        if verdict == USABLE:
            if self._learns_silence and self.time:
                self._learn_silence(float(quote.time - self.time))
            self.time = quote.time
            self.usable_until = quote.time + self.stale_after
        else:
            self._count(quote, now)
        return verdict

    def believes(self, trade: Trade) -> bool:
        if not self._hours.is_open:
            return False
        if self.filter.is_near(trade.price):
            return True
        self._outbox.problems["distant_trade"] += 1
        return False

    def reprice(self, quote: Quote) -> None:
        self.bid, self.ask = float_to_fixed(quote.bid), float_to_fixed(quote.ask)
        self.mid = (self.bid + self.ask) / 2e9

    def on_split(self, ratio: float, mark: float) -> None:
        self.bid = round(self.bid / ratio)
        self.ask = round(self.ask / ratio)
        self.mid = self.mid / ratio
        self.usable_until = 0
        self.problem = ""
        self.filter.start_from(mark)

    def on_status(self, status: TradingStatus) -> None:
        if status.halted != self.halted:
            # A quote from before or during a halt says little about the price after it.
            self.usable_until = 0
            self.problem = "halt"
            if status.halted:
                self._outbox.notify("warning", "venue_halt", status.halted, self._symbol)
            else:
                self._outbox.notify("info", "venue_resumed", "it can be traded again", self._symbol)
        self.halted = status.halted
        self.has_band = status.low > 0.0 or status.high > 0.0
        self._band = (float_to_fixed(status.low), float_to_fixed(status.high))

    def within_band(self, price: int) -> int:
        """The nearest price that the venue's band allows."""
        low, high = self._band
        return max(min(price, high or price), low)

    def why_unusable(self, now: int) -> str:
        """Why there is no quote to trade on; empty while the latest is usable and fresh."""
        if now < self.usable_until:
            return ""
        if self.usable_until:
            return f"no quote has come for {duration_text(self.stale_after)} or more"
        return _IN_WORDS[self.problem]

    def _learn_silence(self, silence: float) -> None:
        """A quote a minute is normal for some stocks."""
        if 0.0 < silence < LONGEST_STALE * SECOND:
            if self._silences < SILENCES_KEPT:
                self._silences += 1.0
            self._mean_silence += (silence - self._mean_silence) / self._silences
            usual = STALE_SILENCES * self._mean_silence
            if usual > SHORTEST_STALE * SECOND or self.stale_after != SHORTEST_STALE * SECOND:
                self.stale_after = min(max(int(usual) // SECOND, SHORTEST_STALE), LONGEST_STALE) * SECOND

    def _count(self, quote: Quote, now: int) -> None:
        outbox = self._outbox
        problem = self.filter.problem
        if problem != "out_of_order":
            self.usable_until = 0
            self.problem = problem
        if problem == "late_quote":
            message = (
                f"a quote's time and this machine's differ by {(now - quote.time) / 1e9:.1f} s, beyond"
                " risk.max_quote_delay; either the machine's clock is wrong, or the feed is delayed"
            )
        elif problem == "price_jump":
            message = (
                f"the quote {quote.bid:.10g} / {quote.ask:.10g} is a sudden move from"
                f" {self.filter.price:.10g}, and is not believed unless it lasts for risk.confirm_after"
            )
        elif problem == "price_distance":
            message = (
                f"the quote {quote.bid:.10g} / {quote.ask:.10g} is wider than risk.max_price_distance allows"
            )
        else:
            outbox.problems[problem] += 1
            return
        outbox.count_problem(problem, message, self._symbol)
