"""Amounts as people read them, in the terminal and on pages."""

from collections.abc import Callable, Sequence
from typing import Final

from fivezone.engine.times import DAY, HOUR, MINUTE, SECOND

RIVAL_NAMES: Final = {
    "crossing": "crossing the spread at arrival",
    "twap": "TWAP at market",
    "peg": "pegging at the touch",
    "peg-twap": "a pegging TWAP",
}


def figure(number: float | None) -> str:
    return "-" if number is None else f"{number:z,.2f}"


def money(amount: float | None) -> str:
    return figure(amount)


def share(part: float | None) -> str:
    """Nearly all is not rounded to all, nor a little to none."""
    if part is None:
        return "-"
    is_fine = 0.0 < part < 0.1 or 0.99 < part < 1.0
    return f"{min(max(part, 0.001), 0.999):.1%}" if is_fine else f"{part:z,.0%}"


def with_error(value: float | None, error: float | None, text: Callable[[float | None], str] = figure) -> str:
    return text(value) if error is None else f"{text(value)} ± {text(error)}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def listed(parts: Sequence[str]) -> str:
    return " and ".join(filter(None, (", ".join(parts[:-1]), parts[-1])))


def clock(time: str) -> str:
    return time[:19].replace("T", " ")


def rough_duration(duration: float) -> str:
    for unit, name in ((DAY, "days"), (HOUR, "hours"), (MINUTE, "minutes")):
        if duration >= 2 * unit:
            return f"{duration / unit:,.1f} {name}"
    return f"{duration / SECOND:.3g} s"
