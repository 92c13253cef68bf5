"""Splits and cash dividends from Alpaca's market data API, held until their day."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from datetime import date
from typing import Annotated, Final

from msgspec import Meta, Struct

from fivezone.engine.events import CorporateAction
from fivezone.engine.ports import Context
from fivezone.engine.times import DAY, HOUR, parse_time, time_text

PATH: Final = "/v1/corporate-actions"
_LOOK_BACK: Final = 7 * DAY
# Alpaca searches by the day of processing, which for a dividend is the day of payment.
_LOOK_AHEAD: Final = 90 * DAY
_BEFORE_THE_OPEN: Final = 13 * HOUR  # UTC, in summer and winter


class _Split(Struct):
    symbol: str
    ex_date: date
    new_rate: Annotated[float, Meta(gt=0)]
    old_rate: Annotated[float, Meta(gt=0)]


class _Dividend(Struct):
    id: str
    symbol: str
    ex_date: date
    rate: float
    currency: str | None = None


class _Listed(Struct):
    forward_splits: list[_Split] = []
    reverse_splits: list[_Split] = []
    cash_dividends: list[_Dividend] = []


class Page(Struct):
    corporate_actions: _Listed
    next_page_token: str | None = None


class Announcements:
    """Each is dated as a date alone is in an actions file, so that one that is in both is booked once."""

    def __init__(self, context: Context) -> None:
        snapshot = context.snapshot
        self._symbols = context.symbols
        self._stopped = snapshot.time if snapshot else 0
        self._held = (
            {name: own.account.position for name, own in snapshot.symbols.items()} if snapshot else {}
        )
        self._waiting: list[CorporateAction] = []
        self._told: set[CorporateAction] = set()

    def query(self, now: int) -> dict[str, str]:
        return {
            "symbols": ",".join(self._symbols),
            "types": "forward_split,reverse_split,cash_dividend",
            "start": time_text(min(self._stopped or now, now) - _LOOK_BACK)[:10],
            "end": time_text(now + _LOOK_AHEAD)[:10],
            "limit": "1000",
        }

    def take(self, pages: Iterable[Page]) -> None:
        listed = [page.corporate_actions for page in pages]
        dividends = {own.id: own for page in listed for own in page.cash_dividends}
        totals: defaultdict[tuple[int, str], float] = defaultdict(float)
        for dividend in dividends.values():
            if dividend.currency in (None, "", "USD"):
                totals[_midnight(dividend.ex_date), dividend.symbol] += dividend.rate
        actions = [
            CorporateAction(_midnight(split.ex_date), split.symbol, "split", split.new_rate / split.old_rate)
            for page in listed
            for split in (*page.forward_splits, *page.reverse_splits)
        ]
        actions += [CorporateAction(*key, "dividend", total) for key, total in totals.items()]
        self._waiting = sorted(
            (own for own in actions if own.symbol in self._symbols), key=lambda own: own.time
        )
        self._stopped = 0

    def due(self, now: int, positions: Mapping[str, int] | None = None) -> list[CorporateAction]:
        """Alpaca changes a position at some time in the night, and the core must hear just then to agree."""
        held = self._held
        self._held = latest = held if positions is None else dict(positions)
        due = [
            own
            for own in self._waiting
            if own not in self._told
            and now
            >= own.time + (_BEFORE_THE_OPEN if held.get(own.symbol, 0) == latest.get(own.symbol, 0) else 0)
        ]
        self._told.update(due)
        return due


def _midnight(day: date) -> int:
    return parse_time(f"{day}T00:00:00Z")
