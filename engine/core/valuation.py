"""Keeps what each symbol is worth in the account's currency current, as instruments and rates change."""

from fivezone.engine.account.rates import UNKNOWN
from fivezone.engine.core.trader import Trader
from fivezone.engine.events import Quote
from fivezone.engine.fixed import float_to_fixed
from fivezone.engine.market.names import pair_of
from fivezone.engine.market.quotes import USABLE, QuoteFilter
from fivezone.engine.orders.shared import Shared
from fivezone.engine.settings import SymbolRiskSettings


class Valuation:
    def __init__(self, traders: dict[str, Trader], shared: Shared, rules: SymbolRiskSettings) -> None:
        self._traders = traders
        self._shared = shared
        self._portfolio = shared.portfolio
        self._rules = rules
        self._filters: dict[str, QuoteFilter] = {}

    def on_quote(self, quote: Quote, now: int) -> None:
        """A pair gives a rate whether or not it is traded, and outside trading hours too."""
        symbol, portfolio = quote.symbol, self._portfolio
        if symbol not in self._filters:
            if pair_of(symbol) is None:
                return
            self._filters[symbol] = QuoteFilter(self._rules)
        own = self._filters[symbol]
        if own.judge(quote, now) != USABLE or not own.is_corroborated:
            return
        mid = (float_to_fixed(quote.bid) + float_to_fixed(quote.ask)) // 2
        if mid != portfolio.rates.mids.get(symbol) and portfolio.rates.note(symbol, mid):
            self._apply(portfolio.foreign)
            portfolio.recount()
            self._shared.loss.check()

    def review(self, day_pnl: int) -> None:
        """After a change of instruments, which is no gain or loss: the day's P&L stays `day_pnl`."""
        portfolio = self._portfolio
        portfolio.review_currencies()
        self._apply(list(self._traders))
        portfolio.count_day_from(portfolio.pnl - day_pnl)

    def add(self, symbol: str) -> None:
        portfolio = self._portfolio
        currency = portfolio.rates.currency
        portfolio.review_currencies()
        self._apply([symbol] if portfolio.rates.currency == currency else list(self._traders))

    def blocker(self, trader: Trader) -> str:
        instrument = trader.instrument
        return "" if instrument.worth else self._portfolio.rates.why_missing(instrument.currency)

    def _apply(self, symbols: list[str]) -> None:
        portfolio = self._portfolio
        for symbol in symbols:
            trader = self._traders[symbol]
            instrument, rate = trader.instrument, trader.position.rate
            had_rate = instrument.worth > 0.0
            if instrument.convert_at(rate[0] / rate[1], portfolio.rates.currency):
                trader.on_new_worth()
            if had_rate != (rate != UNKNOWN):
                self._shared.control.has_changed = True
                if not had_rate:  # what it made before there was a rate is not today's
                    portfolio.day_start_pnl += trader.position.pnl
