"""Amounts as people read them, in the terminal and on pages."""

import re
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import datetime
from math import floor, log10
from typing import Final
from zoneinfo import ZoneInfo

from fivezone.app.config.lists import some_of
from fivezone.engine.times import DAY, HOUR, MINUTE, SECOND

RIVAL_NAMES: Final = {
    "crossing": "crossing the spread at arrival",
    "twap": "TWAP at market",
    "vwap": "VWAP at market",
    "pov": "a share of the volume",
    "peg": "pegging at the touch",
    "peg-twap": "a pegging TWAP",
}
ZONE_LABELS: Final = {
    "buy_market": "Buy market",
    "buy_limit": "Buy limit",
    "make_markets": "Making markets",
    "sell_limit": "Sell limit",
    "sell_market": "Sell market",
}
HOLDING: Final = "Holding"  # the middle zone, with no order
HOLDING_OR_MAKING: Final = "Holding or making markets"
PROBLEMS: Final = {
    "locked": "The bid equalled the ask; the quote was not used",
    "crossed": "The bid was above the ask; the quote was not used",
    "one_sided": "A side was empty; the quote was not used",
    "price_jump": "A sudden move was doubted; the quote was not used",
    "price_distance": "A quote was too wide, or an order too far from the mid",
    "distant_trade": "A trade was printed far from the quotes, and was ignored",
    "order_cut": "A limit cut or refused an order; the notices say which",
    "exposure": "An order was cut or held back by risk.max_gross or risk.max_net",
    "buying_power": "An order was cut or held back for lack of cash or margin",
    "possible_split": "A price jumped as it would at a split, while nothing was held or wanted",
    "throttled": "An order was delayed by a rate limit",
    "stale_target": "A target was older than risk.stale_target_after",
    "stale_feed": "No good quote came for risk.stale_after; orders were pulled",
    "target_cut": "A target was beyond the position limit",
    "would_cross": "A post-only order was refused because it would have crossed the spread",
    "late_quote": "A quote's time was too far from this machine's; the quote was not used",
    "out_of_order": "A quote was older than the one before it, and was not used",
    "not_finite": "A message held a number that is not finite, and was dropped",
    "too_fine_price": "A price had more than nine decimals",
    "no_volume": "A cap on participation allowed nothing, as the feed gave no trades",
    "part_lot": "Less than a lot was left, which cannot be traded",
    "deadline_at_risk": "A deadline was unlikely to be met",
    "deadline_missed": "A deadline was missed",
    "rejected": "The broker refused an order",
    "stuck_order": "The broker was slow to say what became of an order",
    "stale_report": "A report from the broker was out of date",
    "foreign_report": "The broker reported on an order that is not ours, or is long closed",
    "orphan": "An order of ours that the books had lost was cancelled at the broker",
    "hung": "A plug-in hung, and the call was broken off",
    "clock_step": "This machine's clock jumped",
    "slow_disk": "An order was not sent, as the disk was slow",
    "feed_lost": "The connection to the feed was lost",
    "broker_lost": "The connection to the broker was lost",
    "mqtt_disconnected": "The connection to MQTT was lost",
    "halts_unheard": "The feed does not report the venue's halts",
}
PRICE_DIGITS: Final = 6
# A time that is only a part of a word, as in an order's id, is left as it is.
_TIME: Final = re.compile(r"(?<![^ (])(\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(?:\.\d+)?Z)(?![\w'-])")


@dataclass(frozen=True)
class Moment:
    """An RFC 3339 time, to be shown in the market's time zone or in UTC."""

    time: str


def figure(number: float | None) -> str:
    return "-" if number is None else f"{number:z,.2f}"


def money(amount: float | None, currency: str | None = None) -> str:
    return f"{figure(amount)} {currency}" if currency and amount is not None else figure(amount)


def labelled(label: str, currency: str | None) -> str:
    return f"{label}, {currency}" if currency else label


def quantity(units: float | None) -> str:
    """Gives a quantity in full, and never with an exponent."""
    return "-" if units is None else f"{units:z,.{_decimals(units, 15, 9)}f}".rstrip("0").rstrip(".")


def rounded(number: float, digits: int) -> str:
    """Gives a number to so many significant digits, and never with an exponent."""
    return quantity(float(f"{number:.{digits}g}"))


def average_price(price: float | None) -> str:
    return "-" if price is None else f"{price:,.{max(_decimals(price, PRICE_DIGITS, 12), 2)}f}"


def _decimals(number: float, digits: int, most: int) -> int:
    """How many decimals to show: at least one, so that there is always a point."""
    return min(max(digits - 1 - floor(log10(abs(number) or 1.0)), 1), most)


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


def problem_words(code: str) -> str:
    """A code with no sentence of its own, such as a plug-in's, is spelt out."""
    return PROBLEMS.get(code) or code.replace("_", " ").capitalize()


def problem_text(code: str, count: int) -> str:
    return f"{count:,} ({PROBLEMS[code]})" if code in PROBLEMS else f"{count:,}"


def clock(time: str, timezone: str = "UTC") -> str:
    return datetime.fromisoformat(time[:19] + "Z").astimezone(ZoneInfo(timezone)).isoformat(" ")[:19]


def with_times(text: str) -> tuple[str | Moment, ...]:
    """Splits a message at its UTC times, so that they can be shown in the market's time zone."""
    parts = enumerate(_TIME.split(text))
    return tuple(Moment(part) if index % 2 and _is_time(part) else part for index, part in parts)


def _is_time(text: str) -> bool:
    try:
        return datetime.fromisoformat(text[:19]).year in range(1970, 9999)
    except ValueError:
        return False


def with_local_times(text: str, timezone: str) -> str:
    return "".join(
        clock(part.time, timezone) if isinstance(part, Moment) else part for part in with_times(text)
    )


def natural_key(name: str) -> list[str | int]:
    """Sorts S2 before S10."""
    return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"([0-9]{1,18})", name))]


def by_reason(reasons: Mapping[str, str]) -> list[str]:
    """Names together the symbols that share a reason."""
    symbols: defaultdict[str, list[str]] = defaultdict(list)
    for symbol in sorted(reasons, key=natural_key):
        symbols[reasons[symbol]].append(symbol)
    return [f"{some_of(names)}: {reason}" for reason, names in symbols.items()]


def pnl_name(before_fees: bool) -> str:
    return "P&L before fees" if before_fees else "P&L after fees"


def timezone_name(timezone: str) -> str:
    return timezone if timezone == "UTC" else f"{timezone.rpartition('/')[2].replace('_', ' ')} time"


def rough_duration(duration: float) -> str:
    for unit, name in ((DAY, "days"), (HOUR, "hours"), (MINUTE, "minutes")):
        if duration >= 2 * unit:
            return f"{duration / unit:,.1f} {name}"
    return f"{duration / SECOND:.3g} s"
