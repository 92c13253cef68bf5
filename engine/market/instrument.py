"""The grid of prices and quantities that a symbol trades on, and what a quantity is worth."""

from math import gcd

from fivezone.engine.events import BUY, Quote
from fivezone.engine.fixed import UNIT, to_fixed, to_money
from fivezone.engine.market.price_steps import PriceSteps
from fivezone.engine.settings import InstrumentSettings
from fivezone.engine.venue import InstrumentSpec


class Instrument:
    """Steps come from the settings, then from the venue, and are otherwise inferred from past quotes.

    The inferred lot is the largest power of ten, up to 1, that divides the sizes seen.
    """

    def __init__(self, settings: InstrumentSettings) -> None:
        self._settings = settings
        self.price_steps = PriceSteps()
        self.lot = UNIT
        self.declare(InstrumentSpec())

    def declare(self, spec: InstrumentSpec) -> None:
        settings = self._settings
        if settings.tick_bands:
            self.price_steps.state([(to_fixed(low), to_fixed(step)) for low, step in settings.tick_bands])
        elif settings.tick_size:
            self.price_steps.state([(0, to_fixed(settings.tick_size))])
        elif spec.tick:
            self.price_steps.state([(0, spec.tick_below_one or spec.tick), (UNIT, spec.tick)])
        lot = to_fixed(settings.lot_size) if settings.lot_size else spec.lot
        self.infers_lot = not lot
        self.lot = lot or self.lot
        self.min_quantity = max(to_fixed(settings.min_quantity or 0.0), spec.min_quantity)
        self.min_notional = max(to_money(settings.min_notional or 0.0), spec.min_notional)
        self.short = spec.short
        self.tolerance = spec.tolerance

    def restore(self, price: int, tick: int, lot: int) -> None:
        """What an earlier run inferred."""
        if self.price_steps.is_inferred and price and tick:
            self.price_steps.note(price, tick)
        if self.infers_lot:
            self.lot = lot or UNIT

    def learn(self, bid: int, ask: int, quote: Quote) -> bool:
        """Refines the inferred steps, and says whether either changed."""
        lot = self.lot
        if self.infers_lot and (quote.bid_size % 1.0 or quote.ask_size % 1.0):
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
        """Exactly, in money units."""
        return quantity * price

    def unit_value(self, price: float) -> float:
        """What one unit is worth, for limits and the running P&L, which need no exactness."""
        return price
