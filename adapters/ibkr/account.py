"""Which account is traded, and what the gateway says of its money."""

from collections.abc import Mapping
from typing import Final

from fivezone.adapters.ibkr.contracts import CURRENCY, FUTURE, Listing
from fivezone.adapters.ibkr.library import ib
from fivezone.adapters.ibkr.link import UNSET
from fivezone.engine.errors import InputError
from fivezone.engine.fixed import UNIT, to_money
from fivezone.engine.venue import AccountKind, Balances

_PAPER_PREFIX: Final = "D"  # as in DU1234567; a live account's id starts with U, F or I


def choose_account(offered: list[str], named: str, real_money: bool) -> str:
    """Ports and settings can mislead, so only the account's own id tells paper from real money."""
    if named and named not in offered:
        raise InputError(f"the gateway has no account {named}; log it in to that one, or set broker.account")
    if not named and len(offered) > 1:
        raise InputError(f"the gateway has {len(offered)} accounts; set broker.account to one of them")
    name = named or offered[0]
    is_paper = name.startswith(_PAPER_PREFIX)
    if not is_paper and not real_money:
        raise InputError(
            f"{name} is a live account; log the gateway in to a paper account, "
            "or set broker.real_money = true and pass --real-money"
        )
    if is_paper and real_money:
        raise InputError(
            f"{name} is a paper account; log the gateway in to the live one, "
            "or leave out broker.real_money and --real-money"
        )
    return name


class Account:
    """The gateway sends each value when it changes: after a trade, and otherwise every three minutes."""

    def __init__(self, name: str = "") -> None:
        self.name = name
        self.is_current = True
        self._currency = ""  # the account's base
        self._is_cash = False
        self._values: dict[str, dict[str, float]] = {}  # by key, then currency
        self._open_gains: dict[int, tuple[str, float]] = {}  # of futures, by contract id

    def updateAccountValue(self, key: str, text: str, currency: str, account: str) -> None:
        if account != self.name:
            return
        if key == "AccountReady":
            self.is_current = text.lower() != "false"
        elif key == "TradingType-S":
            self._is_cash = text == "STKCASH"
        elif key == "NetLiquidation":
            self._currency = currency
        try:
            value = float(text)
        except ValueError:
            return
        if abs(value) < UNSET and currency != "BASE":
            self._values.setdefault(key.removeprefix("$LEDGER-"), {})[currency] = value

    def updatePortfolio(
        self,
        contract: ib.Contract,
        _position: float,
        _price: float,
        _value: float,
        _cost: float,
        open_gain: float,
        _closed_gain: float,
        account: str,
    ) -> None:
        if account == self.name and contract.secType == FUTURE and abs(open_gain) < UNSET:
            self._open_gains[contract.conId] = contract.currency, open_gain

    @property
    def kind(self) -> AccountKind:
        """An account that may buy no more than its own funds cannot borrow, whatever its type."""
        buying_power = self._in_base("BuyingPower") or 0
        funds = self._in_base("AvailableFunds") or 0
        return "cash" if self._is_cash or 0 < buying_power <= funds else "margin"

    def convert(self, amount: float, to: str, source: str = "") -> float | None:
        """From the base currency, unless told. None until the account has held both currencies."""
        rates = self._values.get("ExchangeRate", {}) | {self._currency: 1.0}
        source = source or self._currency
        if source == to:
            return amount
        return amount * rates[source] / rates[to] if rates.get(source) and rates.get(to) else None

    def balances(self, listings: Mapping[str, Listing], positions: Mapping[str, int]) -> Balances | None:
        if not self.is_current or "CashBalance" not in self._values:
            return None
        cash = {currency: to_money(amount) for currency, amount in self._values["CashBalance"].items()}
        # IB's cash holds the open gains of futures, and the currencies that are our positions.
        for currency, gain in self._open_gains.values():
            cash[currency] = cash.get(currency, 0) - to_money(gain)
        for symbol, position in positions.items():
            if listings[symbol].kind == CURRENCY:
                bought = listings[symbol].contract.symbol
                cash[bought] = cash.get(bought, 0) - position * UNIT
        return Balances(
            self.kind,
            cash,
            self._currency,
            equity=self._in_base("NetLiquidation"),
            initial_margin=self._in_base("InitMarginReq"),
            maintenance_margin=self._in_base("MaintMarginReq"),
        )

    def _in_base(self, key: str) -> int | None:
        value = self._values.get(key, {}).get(self._currency)
        return None if value is None else to_money(value)
