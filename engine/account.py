"""One symbol's position and cash, exactly."""

from msgspec import Struct

from fivezone.engine.outputs import Fill


class Account(Struct):
    position: int = 0
    cash: int = 0  # before fees
    fees: int = 0
    mark: int = 0  # the last good mid in trading hours

    @property
    def pnl(self) -> int:
        return self.cash + self.position * self.mark - self.fees

    def book(self, fill: Fill) -> None:
        self.position += fill.side * fill.quantity
        self.cash -= fill.side * fill.value
        self.fees += fill.fee
        if not self.mark:
            self.mark = fill.price

    def adopt(self, position: int) -> None:
        """Takes on a position that changed outside the engine, at the mark, so P&L does not jump."""
        self.cash -= (position - self.position) * self.mark
        self.position = position
