"""What a core is built from."""

from collections.abc import Callable
from typing import NamedTuple

from fivezone.engine.calendar import Calendar
from fivezone.engine.settings import (
    AccountSettings,
    FeeSettings,
    InstrumentSettings,
    OrderSettings,
    RiskSettings,
    SymbolRiskSettings,
)
from fivezone.engine.strategy import Market, Strategy


class SymbolSetup(NamedTuple):
    make_strategy: Callable[[Market], Strategy]
    target: float | None  # None where none is configured, which keeps what is held
    instrument: InstrumentSettings
    orders: OrderSettings
    risk: SymbolRiskSettings
    is_live: bool = False  # orders go to a broker, and not to a replay's simulator
    variance: float | None = None  # of the price, a day, where it is given
    impact: float = 0.0  # how strongly our fills are taken to move the price: 1 is the usual size
    fees: FeeSettings | None = None


class CoreSetup(NamedTuple):
    symbols: tuple[str, ...]  # empty: trade whatever appears
    calendar: Calendar
    risk: RiskSettings
    for_symbol: Callable[[str], SymbolSetup]
    account: AccountSettings = AccountSettings()
    assumes_loss_limit: bool = False  # in a replay it would change the result
