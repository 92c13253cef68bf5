"""Keeps what each symbol is worth in the account's currency current, as instruments and rates change."""

from fivezone.engine.account.rates import UNKNOWN
from fivezone.engine.core.trader import Trader
from fivezone.engine.events import Quote
from fivezone.engine.fixed import float_to_fixed
from fivezone.engine.market.futures import is_future, known_expiry, looks_like_future
from fivezone.engine.market.names import INVERSE_OR_SPOT, pair_of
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
        symbol = quote.symbol
        portfolio = self._portfolio
        trader = self._traders.get(symbol)
        if trader is not None and not trader.instrument.base:  # inverse, and named as no pair
            if portfolio.rates.follows(trader.instrument.currency):
                return
            symbol = f"{trader.instrument.currency}/USD"
        if quote.symbol not in self._filters:
            if pair_of(symbol) is None:
                return
            self._filters[quote.symbol] = QuoteFilter(self._rules)
        quotes = self._filters[quote.symbol]
        if quotes.judge(quote, now) != USABLE or not quotes.is_corroborated:
            return
        mid = (float_to_fixed(quote.bid) + float_to_fixed(quote.ask)) // 2
        if portfolio.rates.note(symbol, mid, now):
            self._shared.timeline.wake_by(portfolio.rates.stale_at)
            self._follow_rates()

    def age_rates(self, now: int) -> None:
        self._portfolio.rates.age(now)
        self._follow_rates()

    def review(self, day_pnl: int) -> None:
        """Follows a change of instruments. That is no gain or loss, so the day's P&L stays `day_pnl`."""
        portfolio = self._portfolio
        portfolio.review_currencies()
        self._apply(list(self._traders))
        portfolio.count_day_from(portfolio.pnl - day_pnl)

    def add(self, symbol: str) -> None:
        portfolio = self._portfolio
        currency = portfolio.rates.currency
        portfolio.review_currencies()
        is_alone = portfolio.rates.currency == currency and not looks_like_future(symbol)
        self._apply([symbol] if is_alone else list(self._traders))

    def on_new_day(self) -> None:
        """Whether a name is a future's depends on the date."""
        for trader in self._traders.values():
            self._check(trader)

    def _follow_rates(self) -> None:
        self._apply(self._portfolio.foreign)
        self._portfolio.recount()
        self._shared.loss.check()

    def _check(self, trader: Trader) -> None:
        symbol = trader.symbol
        instrument = trader.instrument
        doubt = self._portfolio.rates.why_unusable(instrument.currency)
        if not (instrument.has_multiplier or instrument.base) and is_future(
            symbol, self._shared.timeline.now, self._traders
        ):
            doubt = (
                f"{symbol} looks like a future, and its multiplier is not known; set instrument.multiplier"
                " to what one point is worth on one contract, or to 1 if it is no future"
            )
        is_undecided = instrument.settings.inverse is None and not instrument.is_stated
        if is_undecided and symbol.upper() == INVERSE_OR_SPOT:
            doubt = (
                f"{symbol} is an inverse contract at one exchange and a coin at another; set"
                " instrument.inverse to true or false"
            )
        elif instrument.is_inverse and not (instrument.has_multiplier or symbol.upper() == INVERSE_OR_SPOT):
            doubt = (
                f"{symbol} is inverse; set instrument.multiplier to the dollars that one contract is worth"
            )
        elif instrument.is_inverse and not instrument.currency:
            doubt = f"{symbol} is inverse; set instrument.currency to the coin that it is settled in"
        if instrument.is_derivative and not instrument.expiry and self._shared.timeline.now:
            instrument.expiry = known_expiry(symbol, self._shared.timeline.now)
        if doubt != instrument.doubt:
            instrument.doubt = doubt
            self._shared.control.has_changed = True

    def _apply(self, symbols: list[str]) -> None:
        portfolio = self._portfolio
        self._shared.funds.on_cash()
        for symbol in symbols:
            trader = self._traders[symbol]
            instrument = trader.instrument
            rate = trader.position.rate
            had_rate = instrument.worth > 0.0
            if instrument.convert_at(rate[0] / rate[1], portfolio.rates.currency):
                trader.on_new_worth()
            self._check(trader)
            trader.power.follow_books()
            if rate != UNKNOWN and not had_rate:  # what it made before there was a rate is not today's
                portfolio.day_start_pnl += trader.position.pnl
