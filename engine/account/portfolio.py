"""All the positions together. Fills and marks pass through here, so that totals stay current."""

from fivezone.engine.account.position import Position
from fivezone.engine.fixed import MONEY_UNIT
from fivezone.engine.market.instrument import Instrument
from fivezone.engine.outputs import Fill


class Portfolio:
    def __init__(self) -> None:
        self.positions: dict[str, Position] = {}
        self.day_start_pnl = 0
        self.day_pnl = 0.0  # a float, so that it is cheap enough for every change of price

    @property
    def pnl(self) -> int:
        return sum(position.pnl for position in self.positions.values())

    def open(self, symbol: str, instrument: Instrument) -> Position:
        position = self.positions[symbol] = Position(instrument)
        return position

    def book(self, fill: Fill, was_adopted: bool) -> None:
        position = self.positions[fill.symbol]
        before = position.pnl
        if was_adopted:
            position.give_back(fill.side * fill.quantity)
        position.book(fill)
        self.day_pnl += (position.pnl - before) / MONEY_UNIT

    def mark(self, position: Position, price: int) -> None:
        if not position.mark:
            position.set_first_mark(price)
        move, position.mark = price - position.mark, price
        if position.quantity:
            self.day_pnl += position.quantity / 1e9 * position.instrument.unit_value(move / 1e9)

    def count_day_from(self, pnl: int) -> None:
        self.day_start_pnl = pnl
        self.day_pnl = (self.pnl - pnl) / MONEY_UNIT
