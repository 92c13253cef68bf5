"""What every format's reader shares: the state of a pass over the files, and the rows it yields."""

from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Final, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fivezone.adapters.ticks.batch import TICK_ROW
from fivezone.adapters.ticks.files import File
from fivezone.adapters.ticks.market_time import DayStarts, MarketTime
from fivezone.adapters.ticks.options import ReadOptions
from fivezone.adapters.ticks.spelling import loosely
from fivezone.engine.errors import InputError
from fivezone.engine.events import CorporateAction
from fivezone.engine.venue import InstrumentSpec

Rows = NDArray[np.void]
Mask = NDArray[np.bool_]
Integers = NDArray[np.int64]
Floats = NDArray[np.float64]
_Block = TypeVar("_Block")
_Parsed = TypeVar("_Parsed")

BLOCK_BYTES: Final = 2**21
_SKIPS_NOTED: Final = 5
_EVERY_ROW: Final = slice(None)
# numpy copies a structured array field by field, and an opaque one several times faster.
OPAQUE: Final = np.dtype((np.void, TICK_ROW.itemsize))


@dataclass
class Reading:
    """One pass over the files."""

    options: ReadOptions
    block_bytes: int = BLOCK_BYTES
    notes: list[str] = field(default_factory=list)
    counts: Counter[str] = field(default_factory=Counter)
    symbols: dict[str, int] = field(default_factory=dict)
    instruments: dict[str, InstrumentSpec] = field(default_factory=dict)
    passed_over: set[str] = field(default_factory=set)  # what --symbol and --venue left out
    consumed: dict[File, int] = field(default_factory=dict)
    depth_files: list[str] = field(default_factory=list)  # each as "FILE, line", for messages to point at
    venues_seen: bool = False
    bar_length: int = 0  # of the latest file of bars
    asked: Collection[str] = ()  # the symbols whose bad rows matter; empty for all
    market: MarketTime = field(default_factory=MarketTime)
    day_starts: dict[str, DayStarts] | None = None  # by the rows' symbol, in a pass that collects them
    actions: list[CorporateAction] = field(default_factory=list)  # from the columns of bars
    absorbed: list[CorporateAction] = field(default_factory=list)  # those that the prices are adjusted for
    may_skip: bool = True  # False where leaving a row out would change what the others mean
    _skips: int = 0
    _parser: ThreadPoolExecutor = field(default_factory=lambda: ThreadPoolExecutor(1))

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def afresh(self, block_bytes: int = BLOCK_BYTES) -> "Reading":
        """Starts another pass, which adds nothing to this one's notes and counts."""
        return Reading(self.options, block_bytes, asked=self.asked, market=self.market)

    def leniently(self) -> "Reading":
        """Starts another pass, for a look at a file whose bad rows will be reported later."""
        return Reading(replace(self.options, skip_bad_rows=True))

    def is_asked(self, symbol: str) -> bool:
        """A row that names no symbol could be of any."""
        return not (symbol and self._asked_loosely) or loosely(symbol) in self._asked_loosely

    @cached_property
    def _asked_loosely(self) -> frozenset[str]:
        return frozenset(map(loosely, [self.options.symbol] if self.options.symbol else self.asked))

    def for_file_of(self, symbol: str) -> "Reading":
        """Makes the pass skip a file's bad rows unremarked, if its symbol was not asked for."""
        if self.is_asked(symbol):
            return self
        return replace(self, options=replace(self.options, skip_bad_rows=True), notes=[], counts=Counter())

    def symbol_index(self, symbol: str) -> int:
        return self.symbols.setdefault(symbol, len(self.symbols))

    def ahead(self, parse: Callable[[_Block], _Parsed], blocks: Iterator[_Block]) -> Iterator[_Parsed]:
        """Reads and parses the next block on another core while the caller works on this one."""
        parsed = map(parse, blocks)
        coming = self._parser.submit(next, parsed, None)
        while (block := coming.result()) is not None:
            coming = self._parser.submit(next, parsed, None)
            yield block

    def repeated_trades(self, count: int, first_repeat: str) -> None:
        if not self.counts["repeated_trades"]:
            self.note(f"{first_repeat}; each trade counts once")
        self.counts["repeated_trades"] += count

    def bad_rows(self, count: int, first_problem: str) -> None:
        if not self.may_skip:
            raise InputError(first_problem)
        if not self.options.skip_bad_rows:
            raise InputError(f"{first_problem}. Mend the row, or pass --skip-bad-rows to leave such rows out")
        self.counts["skipped_rows"] += count
        self._skips += 1
        if self._skips <= _SKIPS_NOTED:
            self.note(f"skipped {first_problem}")


class Piece(NamedTuple):
    """Rows of `TICK_ROW` in their file's order, and the line that each came from."""

    rows: Rows
    lines: Integers

    def where(self, keep: Mask) -> "Piece":
        return self if keep.all() else Piece(self.rows.compress(keep), self.lines[keep])


@dataclass(frozen=True)
class Stream:
    """A file, or a pair of files, that has been recognised and can be read any number of times."""

    file: File
    format: str
    read: Callable[[Reading, str], Iterator[Piece]]  # is given `symbol`, which --symbol can change
    symbol: str = ""  # empty where each row names its own
    calendar: str | None = None
    trades_only: bool = False
    not_before: int | None = None  # a bound on its times, where one is known without reading
    row_word: str = "line"
    has_trade_ids: bool = False  # its trades carry keys until they are merged; see `repeats`
    read_instruments: Callable[[Reading, str], None] | None = None  # where it states any
    has_depth: bool = False  # its rows include messages; see `depth.messages`
    has_actions: bool = False  # it has columns for splits or dividends


def tick_rows(time: Integers, **fields: ArrayLike) -> Rows:
    rows = np.zeros(len(time), TICK_ROW)
    rows["time"] = time
    for name, values in fields.items():
        rows[name] = values
    return rows


def joined(parts: Sequence[Rows]) -> Rows:
    return parts[0] if len(parts) == 1 else np.concatenate([p.view(OPAQUE) for p in parts]).view(TICK_ROW)


def in_time_order(parts: Sequence[Rows]) -> Rows:
    """Merges parts, and rows of equal times keep their order. A lone part must be in order already."""
    if len(parts) == 1:
        return parts[0]
    order = np.argsort(np.concatenate([part["time"] for part in parts]), kind="stable")
    places = np.empty_like(order)
    rows = np.empty(len(order), OPAQUE)
    start = 0
    places[order] = np.arange(len(order))
    for part in parts:
        rows.put(places[start : start + len(part)], part.view(OPAQUE))
        start += len(part)
    return rows.view(TICK_ROW)


def woven(lines: Integers, first: Rows, has_first: Mask, second: Rows, has_second: Mask) -> Piece:
    """Interleaves the events of lines that hold up to two: each line's first, then its second."""
    line, which = np.divmod(np.flatnonzero(np.column_stack((has_first, has_second))), 2)
    return Piece(joined((first, second)).take(line + which * len(lines)), lines[line])


class Held:
    """Carries the last given value of a column, or of several, from one piece of a file to the next."""

    def __init__(self) -> None:
        self._last: Floats | float = 0.0

    def fill(self, values: Floats, given: Mask, wanted: Integers | slice = _EVERY_ROW) -> Floats:
        places = np.flatnonzero(given)
        known = np.empty((*values.shape[:-1], len(places) + 1))
        known[..., 0] = self._last
        known[..., 1:] = values.take(places, axis=-1)
        self._last = known[..., -1].copy()
        return known.take(np.cumsum(given, dtype=np.int32)[wanted], axis=-1)
