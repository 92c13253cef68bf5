"""All the positions together, in the account's currency. Whatever changes P&L passes through here."""

from fivezone.engine.account.position import Position
from fivezone.engine.account.rates import Rates
from fivezone.engine.fixed import MONEY_UNIT
from fivezone.engine.market.instrument import Instrument
from fivezone.engine.outputs import Fill
from fivezone.engine.settings import AccountSettings


class Portfolio:
    def __init__(self, settings: AccountSettings) -> None:
        self.positions: dict[str, Position] = {}
        self.capital = settings.starting_equity
        self.pnl_before_capital = 0  # made before the capital was last stated, and so part of it
        self.rates = Rates(settings)
        self.foreign: list[str] = []  # the symbols that are in another currency
        self.day_start_pnl = 0
        self.is_disputed = False  # the broker has not confirmed every position, so the equity may be false
        self.day_pnl = 0.0  # a float, so that it is cheap enough for every change of price

    @property
    def pnl(self) -> int:
        """It leaves out a currency that has no rate."""
        return sum(position.pnl for position in self.positions.values())

    @property
    def running_pnl(self) -> float:
        """As `pnl`, but as cheap however many symbols there are."""
        return self.day_start_pnl / MONEY_UNIT + self.day_pnl

    @property
    def weighted_equity(self) -> float:
        """What weights are shares of."""
        gained = self.running_pnl - self.pnl_before_capital / MONEY_UNIT
        return max((self.capital or 0.0) + gained, 0.0)

    def mark_uncertainty(self) -> float:
        """How much better the day's P&L could be without contradicting any wide quote."""
        positions = self.positions.values()
        return sum(
            [
                abs(position.quantity) * position.instrument.worth * (position.mark_uncertainty / 1e18)
                for position in positions
            ]
        )

    def open(self, symbol: str, instrument: Instrument) -> Position:
        position = self.positions[symbol] = Position(instrument, self.rates)
        return position

    def book(self, fill: Fill, was_adopted: bool) -> None:
        position = self.positions[fill.symbol]
        before = position.pnl
        if was_adopted:
            position.reverse_adoption(fill.side * fill.quantity)
        position.book(fill)
        self.day_pnl += (position.pnl - before) / MONEY_UNIT

    def mark(self, position: Position, price: int) -> None:
        if not position.mark:
            position.set_first_mark(price)
        move = (price - position.mark) / 1e9
        if position.is_inverse:
            position.instrument.reprice(price / 1e9)
            move *= price / position.mark
        position.mark = price
        if position.quantity:
            self.day_pnl += position.quantity / 1e9 * (move * position.instrument.worth)

    def count_day_from(self, pnl: int) -> None:
        self.day_start_pnl = pnl
        self.recount()

    def recount(self) -> None:
        self.day_pnl = (self.pnl - self.day_start_pnl) / MONEY_UNIT

    def review_currencies(self) -> None:
        """Call when an instrument comes or changes. An assumed currency is kept once anything has traded."""
        rates = self.rates
        positions = self.positions
        instruments = [position.instrument for position in positions.values()]
        for position in positions.values():
            position.follow_instrument()
        if rates.is_assumed and not (
            rates.currency and any(position.cash for position in positions.values())
        ):
            # An inverse contract is quoted in dollars, and limits in coins would surprise.
            quoted = [each.quote_currency if each.is_inverse else each.currency for each in instruments]
            rates.choose(quoted, [each.base for each in instruments])
        self.foreign = [
            symbol
            for symbol, position in positions.items()
            if position.instrument.currency not in ("", rates.currency)
        ]
