"""What a symbol's name says about a future."""

import re
from calendar import FRIDAY, weekday
from collections.abc import Iterable
from typing import Final

from fivezone.engine.times import parse_time, time_text

_MONTHS: Final = "FGHJKMNQUVXZ"
_DATED: Final = re.compile(rf"([A-Z0-9]{{1,4}})([{_MONTHS}])(\d{{1,2}})")
_CONTINUOUS: Final = re.compile(r"([A-Z0-9]{1,4})(?:=F|[12]!|\.[CNV]\.\d)")
# Dollars for a point, of contracts that every vendor quotes in the same units and no other exchange lists.
_MULTIPLIERS: Final = {
    "ES": 50,
    "MES": 5,
    "NQ": 20,
    "MNQ": 2,
    "YM": 5,
    "MYM": 0.5,
    "RTY": 50,
    "M2K": 5,
    "VX": 1000,
    "CL": 1000,
    "MCL": 100,
    "GC": 100,
    "MGC": 10,
    "ZT": 2000,
    "ZF": 1000,
    "ZN": 1000,
    "TN": 1000,
    "ZB": 1000,
    "UB": 1000,
    "SR3": 2500,
    "6A": 100_000,
    "6B": 62_500,
    "6C": 100_000,
    "6E": 125_000,
    "6S": 125_000,
}
# These stop trading as New York opens on the third Friday of their month.
_INDEXES: Final = ("ES", "MES", "NQ", "MNQ", "YM", "MYM", "RTY", "M2K")
_PERPETUAL: Final = re.compile(r".*(?::[A-Z]+(?:-\d{6})?|[-_](?:PERP|PERPETUAL|SWAP))")
FURTHEST_MONTH: Final = 13
NUMBERED_FROM: Final = 3  # this many names that differ only in their number are a series, such as SYM1, SYM2


def known_multiplier(symbol: str) -> float:
    """The multiplier of a well-known future, or else 0."""
    match = _match(symbol)
    return _MULTIPLIERS.get(match[1], 0.0) if match else 0.0


def looks_like_future(symbol: str) -> bool:
    return _match(symbol) is not None


def is_named_derivative(symbol: str) -> bool:
    """Whether the name is that of a coin's perpetual or future, such as BTC/USDT:USDT."""
    return _PERPETUAL.fullmatch(symbol.upper()) is not None


def is_dated(symbol: str) -> bool:
    match = _match(symbol)
    return match is not None and match.re is _DATED


def known_expiry(symbol: str, now: int) -> int:
    """That of a well-known index future, or else 0. A year's last digit names the nearest such year."""
    match = _match(symbol)
    if match is None or match.re is not _DATED or match[1] not in _INDEXES or match[2] not in "HMUZ":
        return 0
    cycle = 10 ** len(match[3])
    earliest = int(time_text(now)[:4]) - cycle // 2 + 1
    year = earliest + (int(match[3]) - earliest) % cycle
    month = _MONTHS.index(match[2]) + 1
    day = 15 + (FRIDAY - weekday(year, month, 15)) % 7
    return parse_time(f"{year}-{month:02}-{day}T09:30:00-0{5 if month == 12 else 4}:00")


def is_future(symbol: str, now: int, symbols: Iterable[str]) -> bool:
    """A stock may be spelt like one, as MGLU3 is, so its month must be one that is being traded now."""
    match = _match(symbol)
    if match is None or match.re is _CONTINUOUS or symbol.startswith("/"):
        return match is not None
    today = time_text(now)
    months = 12 * (int(match[3]) - int(today[:4])) + _MONTHS.index(match[2]) + 1 - int(today[5:7])
    if months % (12 * 10 ** len(match[3])) > FURTHEST_MONTH:
        return False
    stem = symbol.rstrip("0123456789")
    return sum(other.rstrip("0123456789") == stem for other in symbols) < NUMBERED_FROM


def _match(symbol: str) -> re.Match[str] | None:
    name = symbol.upper().removeprefix("/")
    return _DATED.fullmatch(name) or _CONTINUOUS.fullmatch(name)
