"""The account's currency, and what the others are worth in it."""

from collections.abc import Collection
from fractions import Fraction
from typing import Final

from fivezone.engine.fixed import UNIT
from fivezone.engine.market.names import HUNDREDTHS_OF, currency_code, pair_of
from fivezone.engine.settings import AccountSettings
from fivezone.engine.times import NEVER, time_text

Rate = tuple[int, int]  # a fraction, so that 1 / 150 is exact
SAME: Final[Rate] = (1, 1)
UNKNOWN: Final[Rate] = (0, 1)
NOTICEABLE: Final = 10_000  # limits follow a rate once it has moved by one part in this many


class Rates:
    """The newer of a pair's mid and `account.rates` counts. A rate may go through one other currency."""

    def __init__(self, settings: AccountSettings) -> None:
        self.currency = settings.currency or ""  # empty while nothing names one
        self.is_assumed = settings.currency is None
        self.mids: dict[str, int] = {}  # by the pair's symbol
        self.times: dict[str, int] = {}  # when each was last quoted
        self.stale_at = NEVER  # no mid goes stale before this
        self.configured = settings.rates
        self._stated = {self._pair(name): Fraction(str(rate)) for name, rate in settings.rates.items()}
        self._of_cash = next(iter(settings.starting_cash), "")
        self._followed = settings.rate_symbols
        self._stale_after = settings.stale_rate_after
        self._stale: set[str] = set()
        self._noticed: dict[str, int] = {}
        self._found: dict[str, Rate] = {}

    def choose(self, currencies: list[str], bases: list[str]) -> None:
        """Where none is given: the one that all symbols share, or else dollars if they come into it.

        Where no symbol names one, it is that of the cash which is stated first.
        """
        currencies = currencies if any(currencies) else [self._of_cash]
        currencies = [HUNDREDTHS_OF.get(currency, currency) for currency in currencies]
        named = [currency for currency in currencies if currency]
        is_mixed = len(set(currencies)) > 1
        self.use("USD" if is_mixed and "USD" in named + bases else named[0] if named else "")

    def use(self, currency: str) -> None:
        self.currency = currency
        self._found.clear()

    def follows(self, currency: str) -> bool:
        """Whether one of `account.rate_symbols` is a pair with this currency."""
        return any(currency in (pair_of(symbol) or ()) for symbol in self._followed)

    def note(self, symbol: str, mid: int, now: int) -> bool:
        """Returns whether limits should follow: the move is large enough, or the pair was stale."""
        self.times[symbol] = now
        self.stale_at = min(self.stale_at, now + self._stale_after)
        was_stale = symbol in self._stale
        if mid == self.mids.get(symbol) and not was_stale:
            return False
        self.mids[symbol] = mid
        self._stale.discard(symbol)
        self._found.clear()
        if abs(mid - self._noticed.get(symbol, 0)) * NOTICEABLE < mid and not was_stale:
            return False
        self._noticed[symbol] = mid
        return True

    def restore(
        self, quoted: dict[str, tuple[int, int]], configured: dict[str, float], traded: Collection[str]
    ) -> None:
        """Takes each pair's saved mid and its time, but not one that `account.rates` has taken over from."""
        for symbol, (mid, time) in quoted.items():
            is_followed = symbol in self._followed or symbol in traded
            newer = [name for name, rate in self.configured.items() if configured.get(name) != rate]
            foreign = set(pair_of(symbol) or ()) - {self.currency}
            if all(
                foreign.isdisjoint(self._pair(name)) for name in (newer if is_followed else self.configured)
            ):
                self.note(symbol, mid, time)

    def age(self, now: int) -> None:
        self._stale = {symbol for symbol, time in self.times.items() if now >= time + self._stale_after}
        fresh = [time for symbol, time in self.times.items() if symbol not in self._stale]
        self.stale_at = min(fresh) + self._stale_after if fresh else NEVER
        self._found.clear()

    def of(self, currency: str) -> Rate:
        """What one unit is worth. A symbol that names no currency is taken to be in the account's."""
        if not currency or currency == self.currency:
            return SAME
        if currency not in self._found:
            rate = self._search(currency, self._stale) or self._search(currency, ())
            self._found[currency] = (rate.numerator, rate.denominator)
        return self._found[currency]

    def why_unusable(self, currency: str) -> str:
        """Why the currency has no rate that is fresh enough to trade on; empty if it has one."""
        if self.of(currency) != UNKNOWN and not (
            self._stale and currency and not self._search(currency, self._stale)
        ):
            return ""
        whole = HUNDREDTHS_OF.get(currency, currency)
        rate = f"rate from {whole} to {self.currency or 'the account currency'}"
        remedy = (
            f"give the quotes of a pair of the two, or set account.rates.{whole} to what one {whole} is worth"
        )
        if self.of(currency) == UNKNOWN:
            return f"no {rate} is known; {remedy}"
        quoted = time_text(max(self.times[symbol] for symbol in self._stale))
        return f"the {rate} was last quoted at {quoted}, which is over account.stale_rate_after ago; {remedy}"

    def _pair(self, name: str) -> tuple[str, str]:
        return pair_of(name) or (currency_code(name), self.currency)

    def _search(self, currency: str, without: Collection[str]) -> Fraction:
        if currency == self.currency:
            return Fraction(1)
        if currency in HUNDREDTHS_OF and (currency, self.currency) not in self._stated:
            return self._search(HUNDREDTHS_OF[currency], without) / 100
        known: dict[tuple[str, str], Fraction] = {}
        for (base, quote), rate in self._stated.items():
            known[base, quote], known[quote, base] = rate, 1 / rate
        # A setting that a quote has replaced is older still, so it does not come back when that goes stale.
        for symbol in [*sorted(without), *sorted(self.mids.keys() - without)]:
            base, quote = self._pair(symbol)
            rate = Fraction(0 if symbol in without else self.mids[symbol], UNIT)
            known[base, quote], known[quote, base] = rate, rate and 1 / rate
        if direct := known.get((currency, self.currency)):
            return direct
        for (start, through), rate in known.items():
            if start == currency and (crossed := rate * known.get((through, self.currency), 0)):
                return crossed
        return Fraction(0)


def converted(money: int, rate: Rate) -> int:
    return money if rate[0] == rate[1] else (2 * money * rate[0] + rate[1]) // (2 * rate[1])
