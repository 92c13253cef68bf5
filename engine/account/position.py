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
    # What changed hands outside the engine, so that the books can be proved from the fills.
    adopted: int = 0
    adopted_cash: int = 0
    adopted_price: int = 0
    adopted_after: int = -1  # the number of the last order sent before the last adoption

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
        self._adopted = self._adopted_cash = self._adopted_price = 0
        self._adopted_after = -1

    @property
    def pnl(self) -> int:
        return self.cash + self.instrument.value(self.quantity, self.mark) - self.fees

    def book(self, fill: Fill) -> None:
        if not self.mark:
            self.set_first_mark(fill.price)
        self.quantity += fill.side * fill.quantity
        self.cash -= fill.side * fill.value
        self.fees += fill.fee

    def set_first_mark(self, price: int) -> None:
        """What was adopted before any price was known is paid for now."""
        paid = self.instrument.value(self.quantity, price)
        self.mark = self._adopted_price = price
        self.cash -= paid
        self._adopted_cash -= paid

    def adopt(self, quantity: int, orders_sent: int) -> None:
        """Takes on the broker's position at the mark, so that P&L does not jump."""
        self._adopted_price, self._adopted_after = self.mark, orders_sent
        self._transfer(quantity - self.quantity)

    def was_adopted_after(self, order_number: int) -> bool:
        """If so, the broker's position already held whatever the order had filled."""
        return order_number <= self._adopted_after

    def give_back(self, quantity: int) -> None:
        """Undoes part of an adoption, so that the fill which explains it can be booked in its place."""
        self._transfer(-quantity)

    def save(self) -> Holding:
        adoption = (self._adopted, self._adopted_cash, self._adopted_price, self._adopted_after)
        return Holding(self.quantity, self.cash, self.fees, self.mark, *adoption)

    def restore(self, saved: Holding) -> None:
        self.quantity, self.cash, self.fees, self.mark = saved.position, saved.cash, saved.fees, saved.mark
        self._adopted, self._adopted_cash = saved.adopted, saved.adopted_cash
        self._adopted_price, self._adopted_after = saved.adopted_price, saved.adopted_after

    def _transfer(self, quantity: int) -> None:
        paid = self.instrument.value(quantity, self._adopted_price)
        self.quantity += quantity
        self.cash -= paid
        self._adopted += quantity
        self._adopted_cash -= paid
