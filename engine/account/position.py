"""One symbol's position and cash, exactly."""

from fractions import Fraction
from typing import Final

from fivezone.engine.account.holding import Holding
from fivezone.engine.account.rates import Rate, Rates, converted
from fivezone.engine.fixed import MONEY_UNIT, UNIT
from fivezone.engine.market.instrument import Instrument, fill_points, in_money, points
from fivezone.engine.market.splits import shares_after
from fivezone.engine.outputs import Fill


class Position:
    def __init__(self, instrument: Instrument, rates: Rates) -> None:
        self.instrument: Final = instrument
        self.quantity = 0
        self.cash = 0  # in `points`, which are before the multiplier
        self.is_inverse = instrument.is_inverse  # as `cash` has been kept
        self.fees = self.income = 0  # in its own currency
        self.mark = 0  # the last believed price in trading hours
        self.mark_uncertainty = 0  # half the spread, where the mark is the mid of a wide quote
        self.last_fill = 0
        self._rates = rates
        self._adopted = self._adopted_cash = self._adopted_price = self._in_lieu = 0
        self._adopted_after = -1

    @property
    def rate(self) -> Rate:
        return self._rates.of(self.instrument.currency)

    @property
    def pnl(self) -> int:
        """The P&L in the account's currency, at the latest rate."""
        return converted(self.own_pnl, self.rate)

    @property
    def own_pnl(self) -> int:
        held = points(self.quantity, self.mark, self.is_inverse)
        return in_money(self.cash + held, self.instrument.multiplier) - self.fees + self.income

    @property
    def cash_flow(self) -> int:
        """What it has added to the account's cash, in its own currency. What was adopted was not paid for."""
        if self.instrument.is_derivative:
            return self.own_pnl
        traded = self.cash - self._adopted_cash + self._in_lieu
        return in_money(traded, self.instrument.multiplier) - self.fees + self.income

    def follow_instrument(self) -> None:
        """A contract that turns out to be inverse, or not to be, keeps the price moves that it has made."""
        if self.is_inverse != self.instrument.is_inverse and self.mark:
            gain = self.cash + points(self.quantity, self.mark, self.is_inverse)
            square = self.mark * self.mark
            gain = gain * square // MONEY_UNIT if self.is_inverse else gain * MONEY_UNIT // square
            self.cash = gain - points(self.quantity, self.mark, not self.is_inverse)
        self.is_inverse = self.instrument.is_inverse
        self.instrument.reprice(self.mark / 1e9)

    @property
    def value(self) -> int:
        """The value at the mark, in the symbol's currency."""
        return self.instrument.value(self.quantity, self.mark)

    def odd_lot(self, target: float) -> int:
        """The part of a lot that is all that lies between the position and a smaller target, or else 0."""
        instrument = self.instrument
        held = abs(self.quantity)
        odd = held % instrument.lot
        beyond = (self.quantity - target * UNIT) * (1 if self.quantity > 0 else -1)
        return odd if abs(beyond - odd) < 1e-3 * odd and not odd % instrument.finest else 0

    def book(self, fill: Fill) -> None:
        if not self.mark:
            self.set_first_mark(fill.price)
        self.quantity += fill.side * fill.quantity
        self.cash -= fill.side * fill_points(fill, self.is_inverse, self.instrument.multiplier)
        self.fees += fill.fee
        self.last_fill = fill.time if fill.quantity else self.last_fill

    def split(self, held: int, ratio: Fraction, is_marked_before: bool) -> int:
        """Splits the shares that were `held` at the time. Returns the cash paid for part of a share."""
        new = ratio.numerator
        old = ratio.denominator
        instrument = self.instrument
        shares = shares_after(held, ratio, instrument.lot)
        paid = (held * new - shares * old) * self.mark // (new if is_marked_before else old)
        if is_marked_before:
            mark = max(self.mark * old // new, 1)
            # What was adopted since is in the new shares, and was taken on at the old price.
            paid_over = (self.quantity - held) * (self.mark - mark)
            self.cash += paid_over
            self._adopted_cash += paid_over
            self.mark = mark
            self._adopted_price = self._adopted_price * old // new
        self.add_shares(shares - held)
        self._adopted_cash += paid
        self._in_lieu += paid
        self.cash += paid
        return in_money(paid, instrument.multiplier)

    def add_shares(self, quantity: int) -> None:
        """Adds shares that cost nothing, as a split does."""
        self.quantity += quantity
        self._adopted += quantity

    def set_first_mark(self, price: int) -> None:
        """What was adopted before any price was known is paid for now."""
        paid = points(self.quantity, price, self.is_inverse)
        self.mark = self._adopted_price = price
        self.cash -= paid
        self._adopted_cash -= paid

    def adopt(self, quantity: int, orders_sent: int) -> None:
        """Takes on the broker's position at the mark, so that P&L does not jump."""
        self._adopted_price = self.mark
        self._adopted_after = orders_sent
        self._transfer(quantity - self.quantity)

    def was_adopted_after(self, order_number: int) -> bool:
        """Whether a position that was adopted from the broker already held what this order had filled."""
        return order_number <= self._adopted_after

    def reverse_adoption(self, quantity: int) -> None:
        """Undoes part of an adoption, so that the fill which explains it can be booked in its place."""
        self._transfer(-quantity)

    def save(self) -> Holding:
        return Holding(
            position=self.quantity,
            cash=self.cash,
            fees=self.fees,
            mark=self.mark,
            adopted=self._adopted,
            adopted_cash=self._adopted_cash,
            adopted_price=self._adopted_price,
            adopted_after=self._adopted_after,
            income=self.income,
            multiplier=self.instrument.multiplier,
            currency=self.instrument.currency,
            rate=self.rate,
            spec=self.instrument.declared,
            is_inverse=self.is_inverse,
            in_lieu=self._in_lieu,
            last_fill=self.last_fill,
        )

    def restore(self, saved: Holding) -> None:
        self.quantity = saved.position
        self.cash = saved.cash
        self.fees = saved.fees
        self.mark = saved.mark
        self._adopted = saved.adopted
        self._adopted_cash = saved.adopted_cash
        self._adopted_price = saved.adopted_price
        self._adopted_after = saved.adopted_after
        self.income = saved.income
        self.last_fill = saved.last_fill
        self.is_inverse = saved.is_inverse
        self._in_lieu = saved.in_lieu
        self.instrument.declare_worth(saved.spec)
        self.follow_instrument()

    def _transfer(self, quantity: int) -> None:
        paid = points(quantity, self._adopted_price, self.is_inverse)
        self.quantity += quantity
        self.cash -= paid
        self._adopted += quantity
        self._adopted_cash -= paid
