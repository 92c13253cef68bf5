"""Amounts as people read them, in the terminal and on pages."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Final

from fivezone.engine.times import DAY, HOUR, MINUTE, SECOND

RIVAL_NAMES: Final = {
    "crossing": "crossing the spread at arrival",
    "twap": "TWAP at market",
    "peg": "pegging at the touch",
    "peg-twap": "a pegging TWAP",
}


def figure(number: float | None) -> str:
    return "-" if number is None else f"{number:z,.2f}"


def money(amount: float | None, currency: str | None = None) -> str:
    return f"{figure(amount)} {currency}" if currency and amount is not None else figure(amount)


def labelled(label: str, currency: str | None) -> str:
    return f"{label}, {currency}" if currency else label


def exposure_text(exposure: Mapping[str, Any], books: Mapping[str, Any]) -> str:
    """`books` is a status or a summary, which has the currency and may have the limits."""
    parts = []
    for kind in ("gross", "net"):
        limit = books.get(f"max_{kind}")
        parts.append(
            f"{money(exposure[kind], books['currency'])} {kind}" + f" (limit {money(limit)})" * bool(limit)
        )
    return listed(parts)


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
