"""The grid of prices and quantities that a symbol trades on, and what a quantity is worth."""

from math import gcd

from fivezone.engine.events import BUY, Quote
from fivezone.engine.fixed import UNIT, to_fixed, to_money
from fivezone.engine.settings import InstrumentSettings
from fivezone.engine.venue import InstrumentSpec


class Instrument:
    """Steps come from the settings, then from the venue, and are otherwise inferred from past quotes.

    The inferred tick divides every price seen, so it is a multiple of the true one and orders on it
    are valid. The inferred lot is the largest power of ten, up to 1, that divides the sizes seen.
    """

    def __init__(self, settings: InstrumentSettings) -> None:
        self._settings = settings
        self.tick = 0
        self.lot = UNIT
        self.declare(InstrumentSpec())

    def declare(self, spec: InstrumentSpec) -> None:
        settings = self._settings
        tick = to_fixed(settings.tick_size) if settings.tick_size else spec.tick
        lot = to_fixed(settings.lot_size) if settings.lot_size else spec.lot
        self.infers_tick = not tick
        self.infers_lot = not lot
        self.tick = tick or self.tick
        self.lot = lot or self.lot
        self.min_quantity = max(to_fixed(settings.min_quantity or 0.0), spec.min_quantity)
        self.min_notional = max(to_money(settings.min_notional or 0.0), spec.min_notional)
        self.tick_below_one = 0 if settings.tick_size else spec.tick_below_one
        self.short = spec.short
        self.tolerance = spec.tolerance

    def learn(self, bid: int, ask: int, quote: Quote) -> bool:
        """Refines the inferred steps, and says whether either changed."""
        tick, lot = self.tick, self.lot
        if self.infers_tick and (not tick or bid % tick or ask % tick):
            self.tick = gcd(tick, bid, ask) or 1
        if self.infers_lot and (quote.bid_size % 1.0 or quote.ask_size % 1.0):
            common = gcd(to_fixed(quote.bid_size), to_fixed(quote.ask_size))
            while common % self.lot:
                self.lot //= 10
        return tick != self.tick or lot != self.lot

    def tick_at(self, price: int) -> int:
        return self.tick_below_one if self.tick_below_one and price < UNIT else self.tick

    def round_price(self, price: int, side: int) -> int:
        """Rounds in our favour: down to buy and up to sell."""
        tick = self.tick_at(price)
        return price - price % tick if side == BUY else price + -price % tick

    def round_quantity(self, quantity: int) -> int:
        return quantity - quantity % self.lot

    def is_dust(self, quantity: int, price: int) -> bool:
        return quantity < self.min_quantity or self.value(quantity, price) < self.min_notional

    def value(self, quantity: int, price: int) -> int:
        """Exactly, in money units."""
        return quantity * price

    def unit_value(self, price: float) -> float:
        """What one unit is worth, for limits and the running P&L, which need no exactness."""
        return price
