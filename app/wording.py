"""Amounts as people read them, in the terminal and on pages."""

from fivezone.engine.times import DAY, HOUR, MINUTE, SECOND


def money(amount: float | None) -> str:
    return "-" if amount is None else f"{amount:z,.2f}"


def rough_duration(duration: float) -> str:
    for unit, name in ((DAY, "days"), (HOUR, "hours"), (MINUTE, "minutes")):
        if duration >= 2 * unit:
            return f"{duration / unit:,.1f} {name}"
    return f"{duration / SECOND:.3g} s"
