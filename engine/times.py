"""Times and durations as integer nanoseconds, and their text."""

import re
from datetime import UTC, datetime, timedelta
from typing import Final

from fivezone.engine.fixed import UNIT, fixed_text, to_fixed

MILLISECOND: Final = 10**6
SECOND: Final = 10**9
MINUTE: Final = 60 * SECOND
HOUR: Final = 60 * MINUTE
DAY: Final = 24 * HOUR
NEVER: Final = 2**62 - 1

_EPOCH: Final = datetime(1970, 1, 1, tzinfo=UTC)
_UNITS: Final = {"d": DAY, "h": HOUR, "m": MINUTE, "s": SECOND, "ms": MILLISECOND}
_DURATION: Final = re.compile(r"(\d+(?:\.\d+)?) ?(ms|s|m|h|d)")
_RFC_3339: Final = re.compile(r"(\d{4}-\d\d-\d\d[Tt ]\d\d:\d\d:\d\d)(?:\.(\d+))?([Zz]|[+-]\d\d:\d\d)")


def parse_duration(text: str) -> int:
    match = _DURATION.fullmatch(text.strip())
    if match is None:
        raise ValueError(f"{text!r} is not a duration; write a number and ms, s, m, h or d, such as '30s'")
    return to_fixed(match[1]) * _UNITS[match[2]] // UNIT


def duration_text(duration: int) -> str:
    for name, unit in _UNITS.items():
        if duration and duration % unit == 0:
            return f"{duration // unit}{name}"
    return f"{fixed_text(duration)}s"


def parse_time(text: str) -> int:
    """RFC 3339, to the nanosecond."""
    match = _RFC_3339.fullmatch(text)
    if match is None:
        raise ValueError(f"{text!r} is not an RFC 3339 time such as '2024-07-01T13:30:00Z'")
    seconds = (datetime.fromisoformat((match[1] + match[3]).upper()) - _EPOCH) // timedelta(seconds=1)
    return seconds * SECOND + int((match[2] or "")[:9].ljust(9, "0"))


def parse_deadline(text: str, start: int) -> int:
    """A time, or a duration from `start`."""
    try:
        deadline = start + parse_duration(text) if _DURATION.fullmatch(text.strip()) else parse_time(text)
    except ValueError:
        raise ValueError(
            f"the deadline {text!r} is not a duration such as 30m or a time such as 2024-07-01T15:30:00-04:00"
        ) from None
    if not start <= deadline < NEVER:
        raise ValueError(f"the deadline {text!r} is not between {time_text(start)} and the year 2115")
    return deadline


def time_text(time: int) -> str:
    """RFC 3339 in UTC, with three, six or nine decimals where the time needs them."""
    seconds, nanoseconds = divmod(time, SECOND)
    fraction = f".{nanoseconds:09d}"
    while fraction.endswith("000"):
        fraction = fraction[:-3]
    return (_EPOCH + timedelta(seconds=seconds)).isoformat()[:19] + fraction.rstrip(".") + "Z"
