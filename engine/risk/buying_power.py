"""One symbol's part of the account's funds, and how much more of it they pay for."""

from typing import Final

from fivezone.engine.account.ledger import in_whole
from fivezone.engine.account.position import Position
from fivezone.engine.events import BUY, SELL
from fivezone.engine.fixed import MONEY_UNIT, UNIT
from fivezone.engine.risk.funds import Funds


class BuyingPower:
    """Keeping it current costs the same however many symbols there are."""

    def __init__(self, position: Position, funds: Funds) -> None:
        self.funds: Final = funds
        self._position: Final = position
        self._instrument: Final = position.instrument
        self._ledger = funds.ledger
        self._buys = self._sells = 0.0  # in open orders
        self._for_orders = 0  # what those reserve of a cash account
        # As last added to the ledger, and to the sums.
        self._name = ""
        self._flow = self._reserved = 0
        self._held = self._gross = self._posted = self._initial = self._maintenance = 0.0

    @property
    def currency(self) -> str:
        return self._ledger.name_of(self._instrument.currency)

    def set_orders(self, buys: int, sells: int, reserved: int) -> None:
        self._buys = buys / 1e9
        self._sells = sells / 1e9
        self._for_orders = reserved
        self.follow_books()

    def follow_books(self) -> None:
        """Call after whatever moves money or the position."""
        funds = self.funds
        free = self._flow - self._reserved
        initial = self._initial
        self._book()
        self._value()
        if funds.waiting and (self._flow - self._reserved > free or self._initial < initial):
            funds.offer()

    def on_payment(self, cash: int) -> None:
        """A broker pays a dividend in its own time. Where it states balances, only those bring it in."""
        if cash > 0 and self.funds.is_told:
            self._ledger.deposit(self.currency, -in_whole(self._instrument.currency, cash))
        self.follow_books()

    def on_mark(self) -> None:
        if self._position.quantity or self._initial:
            if self._instrument.is_derivative:
                self._book()
            self._value()

    def cost(self, side: int, quantity: int, value: int) -> int:
        """The most that an order takes from a cash account. `value` is its price × quantity."""
        instrument = self._instrument
        money = instrument.value_of_fills(quantity, value)
        fees = instrument.fees.most(side, quantity, money)
        if side == SELL and (instrument.is_derivative or not instrument.fees.has_minimum):
            return 0
        if side == SELL:  # one lot may fill, and bring in less than the minimum fee
            lot = min(instrument.lot, quantity)
            brought = money * lot // max(quantity, 1)
            cost = max(instrument.fees.most(side, lot, brought) - brought, 0)
        elif instrument.is_derivative:
            cost = fees + self._margin_for(quantity, value // max(quantity, 1))
        else:
            cost = fees + money
        return -in_whole(instrument.currency, -cost)

    def free_cash(self) -> int:
        return self._ledger.free(self.currency)

    def can_buy(self, price: int) -> bool:
        """Whether the cash pays for a lot, if need be by giving up this symbol's open orders."""
        lot = self._instrument.lot
        return (
            self.funds.kind != "cash"
            or self.cost(BUY, lot, lot * price) <= self.free_cash() + self._for_orders
        )

    def affordable(self, side: int, wanted: int, price: int, free: int) -> int:
        """How much of an order this much cash pays for."""
        if self.cost(side, wanted, wanted * price) <= max(free, 0):
            return wanted
        lot = self._instrument.lot
        low, high = 0, wanted // lot + 1
        middle = 1  # first, since an order that waits for cash asks on every tick
        while high - low > 1:
            if self.cost(side, middle * lot, middle * lot * price) <= free:
                low = middle
            else:
                high = middle
            middle = (low + high) // 2
        return low * lot

    def margin_room(self, side: int) -> int:
        """How far a margin account's position may move to this side, before counting any order."""
        instrument = self._instrument
        price = self._position.mark / 1e9
        fee = max(instrument.fees.taker.as_price(price, instrument.point_value), 0.0) * instrument.worth
        each = instrument.initial_margin(instrument.unit_value(price)) + fee
        free = self.funds.free_margin() + self._initial
        most = int(min(free / each, 1e15) * 1e9) if each and free > 0.0 else 0
        held = side * self._position.quantity
        return max(instrument.round_quantity(most) - held, 0)

    def _margin_for(self, quantity: int, price: int) -> int:
        """In the symbol's currency."""
        instrument = self._instrument
        each = instrument.initial_margin(instrument.unit_value(price / 1e9)) / (instrument.rate or 1.0)
        return int(quantity / UNIT * each * MONEY_UNIT)

    def _book(self) -> None:
        position = self._position
        instrument = self._instrument
        name = self.currency
        flow = in_whole(instrument.currency, position.cash_flow)
        reserved = self._for_orders
        if instrument.is_derivative and self.funds.kind == "cash":
            reserved += in_whole(instrument.currency, self._margin_for(abs(position.quantity), position.mark))
        if flow == self._flow and reserved == self._reserved and name == self._name:
            return
        has_moved = flow != self._flow or name != self._name
        if self._flow or self._reserved:
            self._ledger.book(self._name, -self._flow, -self._reserved)
        if flow or reserved:
            self._ledger.book(name, flow, reserved)
        self._name = name
        self._flow = flow
        self._reserved = reserved
        if has_moved:
            self.funds.on_cash()

    def _value(self) -> None:
        funds = self.funds
        instrument = self._instrument
        quantity = self._position.quantity / 1e9
        unit = instrument.unit_value(self._position.mark / 1e9)
        gross = abs(quantity) * unit
        held = posted = initial = maintenance = 0.0
        if instrument.is_derivative:
            posted = abs(quantity) * instrument.initial_margin(unit)
        else:
            held = quantity * unit
        if funds.kind == "margin" or (funds.kind and instrument.is_derivative):
            worst = max(abs(quantity + BUY * self._buys), abs(quantity + SELL * self._sells))
            initial = worst * instrument.initial_margin(unit)
            maintenance = abs(quantity) * instrument.maintenance_margin(unit)
        funds.held += held - self._held
        funds.gross += gross - self._gross
        funds.posted += posted - self._posted
        funds.initial += initial - self._initial
        funds.maintenance += maintenance - self._maintenance
        self._held = held
        self._gross = gross
        self._posted = posted
        self._initial = initial
        self._maintenance = maintenance
        funds.review()
