"""The account's currency, and what the others are worth in it."""

from fractions import Fraction
from typing import Final

from fivezone.engine.fixed import UNIT
from fivezone.engine.market.names import HUNDREDTHS_OF, currency_code, pair_of
from fivezone.engine.settings import AccountSettings

Rate = tuple[int, int]  # a fraction, so that 1 / 150 is exact
SAME: Final[Rate] = (1, 1)
UNKNOWN: Final[Rate] = (0, 1)
NOTICEABLE: Final = 10_000  # limits follow a rate once it has moved by one part in this many


class Rates:
    """A pair's latest mid wins over `account.rates`. A rate may go through one other currency."""

    def __init__(self, settings: AccountSettings) -> None:
        self.currency = settings.currency or ""  # empty while nothing names one
        self.is_assumed = settings.currency is None
        self.mids: dict[str, int] = {}  # by the pair's symbol
        self._stated = {
            pair_of(name) or (currency_code(name), self.currency): Fraction(str(rate))
            for name, rate in settings.rates.items()
        }
        self._noticed: dict[str, int] = {}
        self._found: dict[str, Rate] = {}

    def choose(self, currencies: list[str], bases: list[str]) -> None:
        """Where none is given: the one that all symbols share, or else dollars if they come into it."""
        named = [currency for currency in currencies if currency]
        is_mixed = len(set(currencies)) > 1
        self.use("USD" if is_mixed and "USD" in named + bases else named[0] if named else "")

    def use(self, currency: str) -> None:
        self.currency = currency
        self._found.clear()

    def note(self, symbol: str, mid: int) -> bool:
        """Returns whether the move is large enough for limits to follow."""
        self.mids[symbol] = mid
        self._found.clear()
        if abs(mid - self._noticed.get(symbol, 0)) * NOTICEABLE < mid:
            return False
        self._noticed[symbol] = mid
        return True

    def of(self, currency: str) -> Rate:
        """What one unit is worth. A symbol that names no currency is taken to be in the account's."""
        if not currency or currency == self.currency:
            return SAME
        if currency not in self._found:
            rate = self._search(currency)
            self._found[currency] = (rate.numerator, rate.denominator)
        return self._found[currency]

    def why_missing(self, currency: str) -> str:
        currency = HUNDREDTHS_OF.get(currency, currency)
        return (
            f"no rate from {currency} to {self.currency or 'the account currency'} is known; give the"
            f" quotes of a pair of the two, or set account.rates.{currency} to what one {currency} is worth"
        )

    def _search(self, currency: str) -> Fraction:
        if currency in HUNDREDTHS_OF and (currency, self.currency) not in self._stated:
            return Fraction(*self.of(HUNDREDTHS_OF[currency])) / 100
        quoted = {pair: Fraction(mid, UNIT) for symbol, mid in self.mids.items() if (pair := pair_of(symbol))}
        known: dict[tuple[str, str], Fraction] = {}
        for (base, quote), rate in [*self._stated.items(), *sorted(quoted.items())]:
            known[base, quote], known[quote, base] = rate, 1 / rate
        if (currency, self.currency) in known:
            return known[currency, self.currency]
        for (start, through), rate in known.items():
            if start == currency and (through, self.currency) in known:
                return rate * known[through, self.currency]
        return Fraction(0)


def converted(money: int, rate: Rate) -> int:
    return money if rate[0] == rate[1] else (2 * money * rate[0] + rate[1]) // (2 * rate[1])
