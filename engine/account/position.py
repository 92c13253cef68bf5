"""One symbol's position and cash, exactly."""

from msgspec import Struct

from fivezone.engine.market.instrument import Instrument
from fivezone.engine.outputs import Fill


class Holding(Struct):
    """A position as it is stored."""

    position: int = 0
    cash: int = 0
    fees: int = 0
    mark: int = 0

    @property
    def pnl(self) -> int:
        return self.cash + self.position * self.mark - self.fees


class Position:
    def __init__(self, instrument: Instrument) -> None:
        self.instrument = instrument
        self.quantity = 0
        self.cash = 0  # before fees
        self.fees = 0
        self.mark = 0  # the last believed price in trading hours

    @property
    def pnl(self) -> int:
        return self.cash + self.instrument.value(self.quantity, self.mark) - self.fees

    def book(self, fill: Fill) -> None:
        self.quantity += fill.side * fill.quantity
        self.cash -= fill.side * fill.value
        self.fees += fill.fee
        if not self.mark:
            self.mark = fill.price

    def transfer(self, quantity: int) -> None:
        """Takes in what changed hands outside the engine, at the mark, so that P&L does not jump."""
        self.cash -= self.instrument.value(quantity, self.mark)
        self.quantity += quantity

    def save(self) -> Holding:
        return Holding(self.quantity, self.cash, self.fees, self.mark)

    def restore(self, saved: Holding) -> None:
        self.quantity, self.cash, self.fees, self.mark = saved.position, saved.cash, saved.fees, saved.mark
