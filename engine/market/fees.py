"""What a broker and a venue charge for one symbol."""

import re
from decimal import Decimal
from typing import Final

from fivezone.engine.events import BUY, SELL
from fivezone.engine.fixed import MONEY_UNIT, UNIT, to_money

_PART: Final = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d\d?)?)(bps?|%)?(?=[+-]|$)")
_SHARES: Final = {"bp": Decimal("0.0001"), "bps": Decimal("0.0001"), "%": Decimal("0.01")}
LARGEST_FEE: Final = 1e9


class Fee:
    """Money for each unit, plus a share of the value. A rebate is negative."""

    def __init__(self, amount: float = 0.0, share: float = 0.0) -> None:
        self.amount = amount
        self.share = share
        self.is_zero = not (amount or share)
        self._amount = to_money(amount)
        self._share = to_money(share)

    def on(self, quantity: int, value: int) -> int:
        return 0 if self.is_zero else quantity * self._amount // UNIT + value * self._share // MONEY_UNIT

    def as_price(self, price: float, multiplier: float) -> float:
        return 0.0 if self.is_zero else self.share * price + self.amount / multiplier


def parse_fee(given: float | str, is_share: bool = False) -> Fee:
    """Reads 0.0035, "2bps" or "0.0035 + 0.1%". A bare number is money, unless it `is_share`."""
    text = "".join(str(given).lower().split()).replace("+-", "-")
    parts = _PART.findall(text) if len(text) < 80 else []
    if not parts or _PART.sub("", text) or any(abs(float(number)) > LARGEST_FEE for number, _ in parts):
        raise ValueError(
            f"{given!r} is not a fee; write money as a bare number, in the symbol's currency, such as 0.0035,"
            ' or a share of the value such as "2bps", or both, as in "0.0035 + 0.1%"'
        )
    bare = sum([Decimal(number) for number, unit in parts if not unit], Decimal(0))
    share = sum([Decimal(number) * _SHARES[unit] for number, unit in parts if unit], Decimal(0))
    return Fee(0.0, float(bare + share)) if is_share else Fee(float(bare), float(share))


NO_FEE: Final = Fee()


class FeeSchedule:
    """Exact sums are in the symbol's currency. A minimum's amount is for a whole order."""

    def __init__(
        self,
        maker: Fee = NO_FEE,
        taker: Fee = NO_FEE,
        commission: Fee = NO_FEE,
        sale: Fee = NO_FEE,
        min_commission: Fee = NO_FEE,
        min_fee: Fee = NO_FEE,
    ) -> None:
        self._maker = maker
        self._taker = taker
        self._commission = commission
        self._sale = sale
        self._min_commission = min_commission
        self._min_fee = min_fee
        self.has_minimum = not (min_commission.is_zero and min_fee.is_zero)
        self.is_free = all(fee.is_zero for fee in (maker, taker, commission, sale)) and not self.has_minimum
        # For decisions, a sale's fee counts half on each side, as what is bought is sold in the end.
        amount = commission.amount + 0.5 * sale.amount
        share = commission.share + 0.5 * sale.share
        self.maker: Final = Fee(maker.amount + amount, maker.share + share)
        self.taker: Final = Fee(taker.amount + amount, taker.share + share)

    def terms(self) -> tuple[tuple[float, float], ...]:
        """The amount and the share of each fee, in the order in which they are given."""
        fees = (self._maker, self._taker, self._commission, self._sale, self._min_commission, self._min_fee)
        return tuple((fee.amount, fee.share) for fee in fees)

    def on_fill(self, side: int, quantity: int, value: int, is_taker: bool) -> int:
        """Before any minimum."""
        fee = (self._taker if is_taker else self._maker).on(quantity, value)
        fee += self._commission.on(quantity, value)
        return fee + self._sale.on(quantity, value) if side == SELL else fee

    def top_up(self, quantity: int, value: int, fees: int) -> int:
        """What the minimums add for an order that has filled this much, whose fills came to `fees`."""
        extra = 0
        if not self._min_commission.is_zero:
            extra = max(self._min_commission.on(UNIT, value) - self._commission.on(quantity, value), 0)
        return extra if self._min_fee.is_zero else max(extra, self._min_fee.on(UNIT, value) - fees)

    def most(self, side: int, quantity: int, value: int) -> int:
        """The most that an order pays, however it fills."""
        if self.is_free:
            return 0
        fees = max(self.on_fill(side, quantity, value, True), self.on_fill(side, quantity, value, False), 0)
        return fees + self.top_up(quantity, value, fees)

    def to_take(self, quantity: float, unit_value: float) -> float:
        """What one order pays to take a signed quantity. `unit_value` is in the symbol's currency."""
        size = round(abs(quantity) * UNIT)
        value = int(abs(quantity) * unit_value * MONEY_UNIT)
        fees = self.on_fill(SELL if quantity < 0.0 else BUY, size, value, True)
        return (fees + self.top_up(size, value, fees)) / MONEY_UNIT if size else 0.0

    def excess(self, quantity: float, unit_value: float) -> float:
        """What the minimums add to an order of this size."""
        size = round(quantity * UNIT)
        value = int(quantity * unit_value * MONEY_UNIT)
        return self.top_up(size, value, self.on_fill(BUY, size, value, True)) / MONEY_UNIT

    def smallest_order(self, unit_value: float, tolerated: float) -> float:
        """The size from which the minimums add no more than `tolerated` for each unit."""
        return max(
            [
                minimum.amount / (max(fee.amount + fee.share * unit_value, 0.0) + tolerated)
                for minimum, fee in ((self._min_commission, self._commission), (self._min_fee, self.maker))
            ]
        )


NO_FEES: Final = FeeSchedule()
