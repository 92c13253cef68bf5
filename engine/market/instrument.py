"""The grid of prices and quantities that a symbol trades on, and what a quantity is worth."""

from math import gcd
from typing import Final

from fivezone.engine.events import BUY, Quote
from fivezone.engine.fixed import UNIT, to_fixed, to_money
from fivezone.engine.market.futures import known_multiplier
from fivezone.engine.market.names import currency_code, pair_of
from fivezone.engine.market.price_steps import PriceSteps
from fivezone.engine.settings import InstrumentSettings
from fivezone.engine.venue import InstrumentSpec

_WHOLE: Final = 4503599627370496.0


class Instrument:
    """Steps come from the settings, then from the venue, and are otherwise inferred from past quotes.

    The inferred lot is the largest power of ten, up to 1, that divides the sizes seen.
    """

    def __init__(self, settings: InstrumentSettings, symbol: str = "") -> None:
        self.settings = settings
        self.base, self._named_currency = pair_of(symbol) or ("", "")
        self._known_multiplier = to_fixed(known_multiplier(symbol))
        self.multiplier = UNIT
        self.has_multiplier = False  # otherwise it is taken to be 1
        self.currency = ""  # empty for the account's
        self.is_stated = False  # something gave its multiplier or its currency
        self.rate = 1.0  # to the account's currency; 0 while there is none
        self.worth = 1.0  # the multiplier times the rate
        self.doubt = ""  # why nothing may be sized or traded on that worth
        self._counts_in_dollars = False
        self.declared = (0, "")  # the multiplier and the currency, by the broker or the data
        self.price_steps = PriceSteps()
        self.lot = UNIT
        self.declare(InstrumentSpec())

    def declare(self, spec: InstrumentSpec) -> None:
        settings = self.settings
        if settings.tick_bands:
            self.price_steps.state([(to_fixed(low), to_fixed(step)) for low, step in settings.tick_bands])
        elif settings.tick_size:
            self.price_steps.state([(0, to_fixed(settings.tick_size))])
        elif spec.tick_bands:
            self.price_steps.state(list(spec.tick_bands))
        elif spec.tick:
            self.price_steps.state([(0, spec.tick_below_one or spec.tick), (UNIT, spec.tick)])
        lot = to_fixed(settings.lot_size) if settings.lot_size else spec.lot
        self.infers_lot = not lot
        self.lot = lot or self.lot
        self.finest = min(spec.lot, UNIT) or 1  # the step of an odd lot, which may be sold to close it
        self.min_quantity = max(to_fixed(settings.min_quantity or 0.0), spec.min_quantity)
        self.min_notional = max(to_money(settings.min_notional or 0.0), spec.min_notional)
        self.closes_dust = spec.closes_dust
        self.short = spec.short
        self.fees = None if spec.taker_fee is None else (spec.maker_fee or 0.0, spec.taker_fee)
        self.tolerance = spec.tolerance
        self.declare_worth(spec.multiplier, spec.currency)

    def declare_worth(self, multiplier: int, currency: str) -> None:
        """What is not stated stays as it was last declared."""
        settings = self.settings
        earlier = self.declared
        self.declared = declared = (multiplier or earlier[0], currency_code(currency) or earlier[1])
        given = to_fixed(settings.multiplier) if settings.multiplier else declared[0]
        self.multiplier = given or self._known_multiplier or UNIT
        self.has_multiplier = bool(given or self._known_multiplier)
        self.is_known_future = bool(self._known_multiplier and not given)
        named = "USD" if self.is_known_future else self._named_currency
        self.currency = settings.currency or declared[1] or named
        self.is_stated = bool(settings.multiplier or settings.currency or declared[0] or declared[1])

    def convert_at(self, rate: float, account_currency: str) -> bool:
        """Returns whether its worth has changed."""
        before = (self.worth, self._counts_in_dollars)
        self.rate = rate
        self.worth = rate * self.multiplier / UNIT
        self._counts_in_dollars = self.base == "USD" and self.currency == account_currency
        return before != (self.worth, self._counts_in_dollars)

    def restore(self, price: int, tick: int, lot: int) -> None:
        """What an earlier run inferred."""
        if self.price_steps.is_inferred and price and tick:
            self.price_steps.note(price, tick)
        if self.infers_lot:
            self.lot = lot or UNIT

    def learn(self, bid: int, ask: int, quote: Quote) -> bool:
        """Refines the inferred steps, and says whether either changed."""
        lot = self.lot
        if self.infers_lot and (_has_fraction(quote.bid_size) or _has_fraction(quote.ask_size)):
            common = gcd(to_fixed(quote.bid_size), to_fixed(quote.ask_size))
            while common % self.lot:
                self.lot //= 10
        return self.price_steps.learn(bid, ask) or lot != self.lot

    def tick_at(self, price: int) -> int:
        return self.price_steps.at(price)

    def round_price(self, price: int, side: int) -> int:
        """Rounds in our favour: down to buy and up to sell."""
        tick = self.tick_at(price)
        return price - price % tick if side == BUY else price + -price % tick

    def round_quantity(self, quantity: int) -> int:
        return quantity - quantity % self.lot

    def is_dust(self, quantity: int, price: int) -> bool:
        """A price of 0 is an unknown one."""
        return quantity < self.min_quantity or 0 < self.value(quantity, price) < self.min_notional

    def value(self, quantity: int, price: int) -> int:
        """The exact value, in money units of the symbol's currency."""
        return in_money(quantity * price, self.multiplier)

    def unit_value(self, price: float) -> float:
        """What one unit is worth in the account's currency. Limits and the running P&L need no more."""
        return price * self.worth

    def units_for_assumed(self, amount: float, price: float) -> float:
        """An assumed amount is in the account's currency, but 100,000 yen would be no size for USDJPY."""
        if self._counts_in_dollars:
            return amount / self.worth
        return amount / self.unit_value(price) if self.worth else 0.0


def _has_fraction(size: float) -> bool:
    # Adding 2⁵² rounds to a whole number, several times faster than the remainder can be had.
    return size + _WHOLE - _WHOLE != size


def in_money(points: int, multiplier: int) -> int:
    """`points` is a price times a quantity."""
    return points if multiplier == UNIT else (2 * points * multiplier + UNIT) // (2 * UNIT)
