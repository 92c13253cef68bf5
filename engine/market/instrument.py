"""The grid of prices and quantities that a symbol trades on, and what a quantity is worth."""

from math import gcd, sqrt
from typing import Final

from fivezone.engine.events import BUY, Quote
from fivezone.engine.fixed import MONEY_UNIT, UNIT, to_fixed, to_money
from fivezone.engine.market.futures import is_named_derivative, known_multiplier, looks_like_future
from fivezone.engine.market.names import currency_code, inverse_contract, pair_of
from fivezone.engine.market.price_steps import PriceSteps
from fivezone.engine.outputs import Fill
from fivezone.engine.settings import FeeSettings, InstrumentSettings
from fivezone.engine.venue import InstrumentSpec

_WHOLE: Final = 4503599627370496.0
# As shares of the value: a US stock's by Regulation T, and about an index future's.
USUAL_MARGIN: Final = 0.5
USUAL_FUTURES_MARGIN: Final = 0.1
# As shares of the initial margin, by the same.
USUAL_MAINTENANCE: Final = 0.5
USUAL_FUTURES_MAINTENANCE: Final = 0.9


class Instrument:
    """Steps come from the settings, then from the venue, and are otherwise inferred from past quotes.

    The inferred lot is the largest power of ten, up to 1, that divides the sizes seen.
    """

    def __init__(
        self, settings: InstrumentSettings, symbol: str = "", fees: FeeSettings | None = None
    ) -> None:
        self.settings = settings
        self._symbol = symbol
        self._fee_settings = fees or FeeSettings()
        self.base, self.quote_currency = pair_of(symbol) or ("", "")
        self._known_multiplier = to_fixed(known_multiplier(symbol) or inverse_contract(symbol)[1])
        self.is_derivative = False  # only its gains and losses are paid
        self.is_inverse = False  # a contract is worth `multiplier` over the price
        self.expiry = 0
        self.has_expired = False
        self._price = 0.0  # the mark, which only an inverse contract's worth depends on
        self.multiplier = UNIT
        self.has_multiplier = False  # otherwise it is taken to be 1
        self.currency = ""  # empty for the account's
        self.is_stated = False  # something gave its multiplier or its currency
        self.rate = 1.0  # to the account's currency; 0 while there is none
        self.point_value = 1.0  # of a price move of 1 in one unit, in its own currency
        self.worth = 1.0  # that times the rate
        self.doubt = ""  # why nothing may be sized or traded on that worth
        self._counts_in_dollars = False
        self.declared = InstrumentSpec()  # what the broker or the data says of its worth
        self.price_steps: Final = PriceSteps()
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
        self.told_fees = None if spec.taker_fee is None else (spec.maker_fee or 0.0, spec.taker_fee)
        fees = self._fee_settings.or_usual(spec.usual_commission, spec.usual_min_fee)
        self.fees = fees.schedule(self.told_fees)
        self.tolerance = spec.tolerance
        self.declare_worth(spec)

    def declare_worth(self, spec: InstrumentSpec) -> None:
        """What is not stated stays as it was last declared."""
        settings = self.settings
        symbol = self._symbol
        earlier = self.declared
        self.declared = declared = InstrumentSpec(
            multiplier=spec.multiplier or earlier.multiplier,
            currency=currency_code(spec.currency) or earlier.currency,
            is_derivative=spec.is_derivative or earlier.is_derivative,
            expiry=spec.expiry or earlier.expiry,
            inverse=spec.inverse or earlier.inverse,
            margin=spec.margin or earlier.margin,
        )
        is_inverse = declared.inverse or bool(inverse_contract(symbol)[0])
        self.is_inverse = is_inverse if settings.inverse is None else settings.inverse
        given = to_fixed(settings.multiplier) if settings.multiplier else declared.multiplier
        self.multiplier = given or self._known_multiplier or UNIT
        self.has_multiplier = bool(given or self._known_multiplier)
        self.is_known_future = bool(self._known_multiplier and not given)
        named = self.base if self.is_inverse else "USD" if self.is_known_future else self.quote_currency
        self.currency = settings.currency or declared.currency or named
        self.quote_currency = self.quote_currency or ("USD" if self.is_inverse else "")
        self.is_stated = bool(
            settings.multiplier or settings.currency or declared.multiplier or declared.currency
        )
        self.expiry = settings.expiry or declared.expiry or self.expiry
        margin = settings.margin or declared.margin
        is_named = is_named_derivative(symbol) or (self.multiplier != UNIT and looks_like_future(symbol))
        seems_derivative = bool(declared.is_derivative or is_named or self.expiry or margin > 1.0)
        self.is_derivative = self.is_inverse or (
            seems_derivative if settings.future is None else settings.future
        )
        self.has_margin = margin > 0.0
        self._margin = margin or (USUAL_FUTURES_MARGIN if self.is_derivative else USUAL_MARGIN)
        self.reprice(self._price)

    def convert_at(self, rate: float, account_currency: str) -> bool:
        """Returns whether its worth has changed."""
        before = (self.worth, self._counts_in_dollars)
        self.rate = rate
        self.worth = rate * self.point_value
        self._counts_in_dollars = self.base == "USD" and self.currency == account_currency
        return before != (self.worth, self._counts_in_dollars)

    def reprice(self, price: float) -> None:
        self._price = price
        self.point_value = self.multiplier_at(price)
        if self.is_inverse:
            self.worth = self.rate * self.point_value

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
        return quantity < self.min_quantity or (
            self.min_notional > 0 and 0 < self.value(quantity, price) < self.min_notional
        )

    def value(self, quantity: int, price: int) -> int:
        """The exact value, in money units of the symbol's currency."""
        if self.is_inverse:
            return -in_money(points(quantity, price, True), self.multiplier)
        return in_money(quantity * price, self.multiplier)

    def value_of_fills(self, quantity: int, value: int) -> int:
        """`value` is their sum of price × quantity."""
        if self.is_inverse:
            return -in_money(_inverse_points(quantity, value), self.multiplier)
        return in_money(value, self.multiplier)

    def multiplier_at(self, price: float) -> float:
        """What a price move of 1 is worth on one unit near this price, in the symbol's currency."""
        multiplier = self.multiplier / 1e9
        return multiplier / (price * price) if self.is_inverse and price else multiplier

    def unit_value(self, price: float) -> float:
        """What one unit is worth in the account's currency. Limits and the running P&L need no more."""
        return price * (self.rate * self.multiplier_at(price) if self.is_inverse else self.worth)

    def units_for_assumed(self, amount: float, price: float) -> float:
        """An assumed amount is in the account's currency, but yen for USDJPY or coins would be no size."""
        if self.is_inverse:
            return amount * 1e9 / self.multiplier
        if self._counts_in_dollars:
            return amount / self.worth
        return amount / self.unit_value(price) if self.worth else 0.0

    def initial_margin(self, unit_value: float) -> float:
        """For one unit, in the account's currency as `unit_value` is."""
        return self._margin * (self.rate if self._margin > 1.0 else unit_value)

    def maintenance_margin(self, unit_value: float) -> float:
        if given := self.settings.maintenance_margin:
            return given * (self.rate if given > 1.0 else unit_value)
        usual = USUAL_FUTURES_MAINTENANCE if self.is_derivative else USUAL_MAINTENANCE
        return usual * self.initial_margin(unit_value)


def _has_fraction(size: float) -> bool:
    # Adding 2⁵² rounds to a whole number, several times faster than the remainder can be had.
    return size + _WHOLE - _WHOLE != size


def in_money(points: int, multiplier: int) -> int:
    """Turns `points` into money."""
    return points if multiplier == UNIT else (2 * points * multiplier + UNIT) // (2 * UNIT)


def points(quantity: int, price: int, is_inverse: bool) -> int:
    """What a position's P&L moves with. A long inverse contract gains as 1 over the price falls."""
    if is_inverse:
        return -(quantity * MONEY_UNIT // price) if price else 0
    return quantity * price


def fill_points(fill: Fill, is_inverse: bool, multiplier: int) -> int:
    """As `points`. It depends on no mark, so that the fills add up to the books whenever they are summed."""
    if not (is_inverse and fill.value):
        return fill.value
    if fill.quantity:
        return _inverse_points(fill.quantity, fill.value)
    # A corrected price is valued at the mark when it came, which is what gave the fill its own multiplier.
    mark = round(sqrt(multiplier / 1e9 / fill.multiplier) * 1e9)
    return fill.value * MONEY_UNIT // (mark * mark)


def _inverse_points(quantity: int, value: int) -> int:
    return -(quantity * quantity * MONEY_UNIT // value) if value else 0
