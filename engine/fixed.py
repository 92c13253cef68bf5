"""Exact numbers as integers.

Prices and quantities count billionths. Money is a price times a quantity, so it counts billionths
of billionths. Nothing here depends on the `decimal` module's global precision.
"""

from decimal import Decimal, InvalidOperation
from math import floor
from typing import Final

UNIT: Final = 10**9
MONEY_UNIT: Final = 10**18

# Below this, a float times 1e9 is within half a billionth of the decimal that it stands for.
_EXACT_PRODUCT: Final = 1e6
NEARLY: Final = 0.999  # of a quantity in floats, this much counts as all


def is_less(quantity: float, least: float) -> bool:
    """Whether a quantity in floats is under `least`, such as a lot, by more than rounding explains."""
    return quantity < NEARLY * least


def nearest(number: float) -> int:
    """Rounds half up. Compiled code calls `round` by the slow road."""
    return floor(number + 0.5)


def to_fixed(number: float | str | Decimal) -> int:
    """A price or quantity in billionths. Raises ValueError for anything but a finite number."""
    return float_to_fixed(number) if isinstance(number, float) else _scaled(number, UNIT)


def shifted(price: float, offset: int) -> float:
    """The price plus an exact offset, as the same float that a feed would have given."""
    return (float_to_fixed(price) + offset) / UNIT


def float_to_fixed(number: float) -> int:
    if 0.0 <= number < _EXACT_PRODUCT:
        return int(number * 1e9 + 0.5)
    return _scaled(number, UNIT)


def to_money(number: float | str | Decimal) -> int:
    """An amount of currency in the units of a price times a quantity."""
    return _scaled(number, MONEY_UNIT)


def fixed_text(fixed: int) -> str:
    """A price or quantity as a plain decimal: no exponent and no trailing zeros."""
    return _text(fixed, UNIT, 9)


def money_text(money: int) -> str:
    return _text(money, MONEY_UNIT, 18)


def _scaled(number: float | str | Decimal, unit: int) -> int:
    try:
        exact = Decimal(str(number))
    except InvalidOperation:
        raise ValueError(f"{number!r} is not a number") from None
    # The bound on the exponent keeps "1e999999999" from filling memory.
    if not exact.is_finite() or abs(exact.adjusted()) > 400:
        raise ValueError(f"{number!r} is not a finite number")
    numerator, denominator = exact.as_integer_ratio()
    return (2 * numerator * unit + denominator) // (2 * denominator)


def _text(value: int, unit: int, digits: int) -> str:
    whole, fraction = divmod(abs(value), unit)
    sign = "-" if value < 0 else ""
    if not fraction:
        return f"{sign}{whole}"
    return f"{sign}{whole}.{str(fraction).zfill(digits).rstrip('0')}"
