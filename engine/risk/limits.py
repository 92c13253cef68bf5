"""The size of one symbol's limits."""

from math import floor, log10
from typing import Final

from fivezone.engine.fixed import UNIT, fixed_text, to_fixed
from fivezone.engine.settings import SymbolRiskSettings

ASSUMED_POSITION_VALUE: Final = 100_000.0


class SymbolLimits:
    """One symbol's limits. Those that were not given are sized from its first price."""

    def __init__(self, settings: SymbolRiskSettings) -> None:
        self.settings = settings
        self.first_price = 0.0
        self.max_position = 0
        self.max_order = 0
        self.max_notional = 0.0

    def size(self, first_price: float, lot: int) -> None:
        settings = self.settings
        self.first_price = first_price
        if settings.max_position is None:
            self.max_position = max(to_fixed(_leading_digit(ASSUMED_POSITION_VALUE / first_price)), lot)
        else:
            self.max_position = to_fixed(settings.max_position)
        self.max_order = to_fixed(settings.max_order) if settings.max_order else self.max_position
        self.max_notional = settings.max_notional or 2.0 * self.value

    @property
    def value(self) -> float:
        return self.max_position / UNIT * self.first_price

    def position_cap(self, price: float) -> int:
        """The largest position, long or short, that both the quantity and the value limit allow."""
        by_value = self.max_notional / price * 1e9
        return self.max_position if by_value >= self.max_position else int(by_value)

    def allows_price(self, price: float, mid: float) -> bool:
        return price > 0.0 and abs(price - mid) <= self.settings.max_price_distance * mid

    def assumptions(self) -> dict[str, str]:
        assumed = {
            "max_position": fixed_text(self.max_position),
            "max_order": fixed_text(self.max_order),
            "max_notional": f"{self.max_notional:,.0f}",
        }
        return {f"risk.{key}": text for key, text in assumed.items() if getattr(self.settings, key) is None}


def _leading_digit(number: float) -> float:
    power = 10.0 ** floor(log10(number))
    return floor(number / power) * power
