"""The desk's cash as an accountant would keep it, in decimals, from the venue's own fills."""

from collections import defaultdict
from decimal import Decimal, localcontext
from fractions import Fraction

from fivezone.engine.fixed import MONEY_UNIT, UNIT, to_money
from fivezone.engine.venue import Balances
from tests.simulation.verdict import require

FEES = {"maker_fee": -0.001, "taker_fee": 0.003}
SCHEDULE = {"commission": "0.002 + 0.5bps", "sale_fee": "0.3bps", "min_fee": 1}
DUST = Decimal("1e-9")


def decimal(fraction):
    with localcontext(prec=60):
        return Decimal(Fraction(fraction).numerator) / Fraction(fraction).denominator


class Account:
    """It draws from its own source, so that an account changes nothing else in a recorded seed."""

    def __init__(self, world, stocks):
        draw = world.purse
        self.kind = draw.choice([None, "cash", "cash", "margin"])
        if self.kind == "cash":  # it cannot have sold short
            for stock in stocks.values():
                stock.hold(abs(stock.held))
        self.is_told = bool(self.kind) and draw.random() < 0.5
        self.fees = FEES | (SCHEDULE if draw.random() < 0.5 else {})
        self.start = {"USD": draw.choice([300, 6_000, 30_000]), "JPY": draw.choice([100_000, 2_000_000])}
        self.cash = defaultdict(
            Decimal, {name: Decimal(cash) for name, cash in self.start.items() if self.kind}
        )
        self._stocks = stocks
        self._world = world
        world.counts[f"account.{self.kind}"] += 1
        world.counts["account.told"] += self.is_told
        world.counts["account.schedule"] += self.fees != FEES

    def settings(self):
        return {"kind": self.kind, "cash": self.start} if self.kind and not self.is_told else {}

    def receive(self, stock, money):
        """What a future gains is counted from its P&L."""
        if stock.kind == "stock":
            self.cash[stock.currency] += decimal(money)

    def balances(self, margin_equity):
        if not self.is_told:
            return None
        cash = {name: to_money(amount) for name, amount in self._with_futures().items()}
        return Balances(
            self.kind, cash, "USD", to_money(float(margin_equity)) if self.kind == "margin" else None
        )

    def may_deposit(self):
        if self.is_told and self._world.purse.random() < 0.02:
            self._world.counts["account.deposit"] += 1
            self.cash["USD"] += 5_000

    def check_not_overdrawn(self):
        for name, cash in self.cash.items() if self.kind == "cash" else ():
            require(cash >= -self._slack(name), "a cash account is below zero", name, cash)
        for stock in self._stocks.values() if self.kind == "cash" else ():
            require(stock.held >= 0, "a cash account is short", stock.symbol, stock.held)

    def check_books(self, account):
        """What a broker tells is believed at its next report, so only our own sums are held to this."""
        for name, cash in self._with_futures().items():
            theirs, reserved = account.balances.get(name, (0, 0))
            error = abs(decimal(Fraction(theirs, MONEY_UNIT)) - cash)
            require(
                self.is_told or error <= self._slack(name),
                "the cash is not the ledger's",
                name,
                cash,
                account,
            )
            require(not reserved, "cash is reserved for no order", name, reserved / UNIT)

    def _with_futures(self):
        cash = defaultdict(Decimal, self.cash)
        for stock in self._stocks.values():
            cash[stock.currency] += 0 if stock.kind == "stock" else decimal(stock.pnl)
        return cash

    def _slack(self, name):
        return DUST + decimal(sum(stock.slack for stock in self._stocks.values() if stock.currency == name))
