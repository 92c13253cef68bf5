"""A position and the account as they are stored. Compiling would erase the types they are read back by."""

from typing import Literal

from msgspec import Struct, field

from fivezone.engine.account.rates import SAME, Rate, converted
from fivezone.engine.fixed import UNIT
from fivezone.engine.market.instrument import in_money, points
from fivezone.engine.venue import InstrumentSpec

Kind = Literal["", "cash", "margin"]  # of the account; empty where none is known


class Holding(Struct, omit_defaults=True):
    position: int = 0
    cash: int = 0
    fees: int = 0
    mark: int = 0
    # What changed hands outside the engine, so that the books can be proved from the fills.
    adopted: int = 0
    adopted_cash: int = 0
    adopted_price: int = 0
    adopted_after: int = -1  # the number of the last order sent before the last adoption
    income: int = 0  # dividends, funding and the charge for borrowing
    multiplier: int = UNIT
    currency: str = ""
    rate: Rate = SAME
    spec: InstrumentSpec = InstrumentSpec()
    last_fill: int = 0
    is_inverse: bool = False
    in_lieu: int = 0  # the part of `adopted_cash` that splits have paid for parts of shares
    old_spec: tuple[int, str] | None = field(default=None, name="declared")  # in formats before 6

    def __post_init__(self) -> None:
        if self.old_spec is not None:
            self.spec = InstrumentSpec(multiplier=self.old_spec[0], currency=self.old_spec[1])
            self.old_spec = None

    @property
    def own_pnl(self) -> int:
        """The P&L in the symbol's currency."""
        held = points(self.position, self.mark, self.is_inverse)
        return in_money(self.cash + held, self.multiplier) - self.fees + self.income

    @property
    def pnl(self) -> int:
        return converted(self.own_pnl, self.rate)

    @property
    def value(self) -> int:
        return self.value_of(self.position)

    @property
    def point_value(self) -> float:
        """What a price move of 1 is worth on one unit, in the symbol's currency."""
        multiplier = self.multiplier / UNIT
        return multiplier * (UNIT / self.mark) ** 2 if self.is_inverse and self.mark else multiplier

    def value_of(self, quantity: int) -> int:
        """At the mark, in the account's currency."""
        value = in_money(points(quantity, self.mark, self.is_inverse), self.multiplier)
        return converted(-value if self.is_inverse else value, self.rate)


class Account(Struct, omit_defaults=True):
    kind: Kind = ""
    told_kind: Kind = ""  # by the broker, whose balances then outrank the settings
    stated: dict[str, float] | None = None  # `account.cash`, to tell when it is edited
    deposits: dict[str, int] = {}
    capital: float | None = None
    pnl_before_capital: int = 0
    # The rest is for display, in the account's currency but for the balances.
    balances: dict[str, tuple[int, int]] = {}  # the cash in each currency, and how much of it is reserved
    cash: float = 0.0
    equity: float = 0.0
    initial_margin: float = 0.0
    maintenance_margin: float = 0.0
    buying_power: float = 0.0
    lowest_cash: float = 0.0
    most_needed: float = 0.0  # with no account: the cash that would have paid for everything
    most_leverage: float = 0.0
    called_at: int = 0  # when the equity first fell under the maintenance margin
