"""Tables whose rows are in some other order than the oldest first: newest first, or grouped by symbol."""

import os
import re
from collections.abc import Callable, Iterator
from typing import Final

import numpy as np

from fivezone.adapters.ticks.formats.naming import symbol_in_name
from fivezone.adapters.ticks.ordering import MAX_DISORDER, Steadier
from fivezone.adapters.ticks.reading import Integers, Piece, Reading, Rows
from fivezone.adapters.ticks.spool import as_one, cut, from_the_end, picked, sorted_by_time
from fivezone.adapters.ticks.tables.records import PARQUET_MAGIC, stored_range
from fivezone.adapters.ticks.tables.symbols import parts_of
from fivezone.adapters.ticks.tables.table import Columns, Table

_STEPS_JUDGED: Final = 100
_ROWS_JUDGED: Final = 30_000
# Symbols that come back this often, with no step back in time between groups, take turns as they trade.
_RETURNS_JUDGED: Final = 20
_TAIL_BYTES: Final = 2**12


def oldest_first(pieces: Iterator[Piece], reading: Reading) -> Iterator[Piece]:
    """Turns a file that has its newest row first around."""
    head = _head(pieces, lambda rows: int(np.count_nonzero(_steps(rows))) >= _STEPS_JUDGED)
    if head and _is_newest_first(head[0]):
        reading.note("the newest row comes first; read from the end")
        yield from from_the_end(_rejoined(head, pieces))
    else:
        yield from _rejoined(head, pieces)


def _steps(rows: Rows) -> Integers:
    """Returns the time from each row to the next of its symbol."""
    order = np.argsort(rows["symbol"], kind="stable")
    steps: Integers = np.diff(rows["time"][order])[np.diff(rows["symbol"][order]) == 0]
    return steps


def _is_newest_first(head: Piece) -> bool:
    steps = _steps(head.rows)
    falls = steps[steps < 0]
    # One long fall among repeated times is a clock that has wrapped.
    if len(falls) == 1 and falls[0] < -MAX_DISORDER and len(np.unique(head.lines)) > 2:
        return False
    return len(falls) > 2 * int(np.count_nonzero(steps > 0))


class Grouping:
    """Merges the symbols of a table that lists all the rows of one, and then those of the next."""

    def __init__(self, table: Table, columns: Columns) -> None:
        self._table = table
        self._columns = {role: at for role, at in columns.items() if role in ("time", "symbol")}
        self._has_others: dict[str, bool] = {}

    def merged(self, pieces: Iterator[Piece], reading: Reading) -> Iterator[Piece]:
        if "symbol" not in self._columns or reading.options.symbol:
            yield from pieces
            return

        def is_alone(rows: Rows) -> bool:
            first = rows["symbol"][0]
            return (rows["symbol"] == first).all() and not self._holds_others(first, reading)

        head = _head(pieces, lambda rows: is_alone(rows) or _returns(rows) >= _RETURNS_JUDGED)
        if head and not is_alone(head[0].rows) and _may_be_grouped(head[0].rows):
            yield from sorted_by_time(self._each_in_order(_rejoined(head, pieces), reading))
        else:
            yield from _rejoined(head, pieces)

    def _each_in_order(self, pieces: Iterator[Piece], reading: Reading) -> Iterator[Piece]:
        """Each symbol's rows are held to the rules of a file of their own, which sorting would hide."""
        place = f"{self._table.file}, {self._table.row_word}"
        steadiers: dict[int, Steadier] = {}
        open_symbol = -1
        for piece in filter(lambda piece: len(piece.rows), pieces):
            grouped = picked(piece, np.argsort(piece.rows["symbol"], kind="stable"))
            starts = _run_starts(grouped.rows).tolist()
            symbols = grouped.rows["symbol"][starts].tolist()
            if open_symbol >= 0 and open_symbol not in symbols:
                yield steadiers[open_symbol].finish()
            open_symbol = int(piece.rows["symbol"][-1])
            for symbol, start, end in zip(symbols, starts, [*starts[1:], None], strict=True):
                steadier = steadiers.setdefault(symbol, Steadier(place, reading))
                part = cut(grouped, start, end)
                yield steadier.add(part) if symbol == open_symbol else steadier.finish(part)
        yield steadiers[open_symbol].finish()

    def _holds_others(self, index: int, reading: Reading) -> bool:
        symbol = list(reading.symbols)[index]
        if symbol not in self._has_others:
            chunks = self._table.chunks(self._columns, reading.leniently())
            self._has_others[symbol] = not self._is_plainly_of(symbol) and any(
                set(chunk.labels("symbol").names) - {symbol, ""} for chunk in chunks
            )
        return self._has_others[symbol]

    def _is_plainly_of(self, symbol: str) -> bool:
        """Spares most files of one symbol a second reading. One that belies this is refused as unsorted."""
        file = self._table.file
        if file.table is not None or parts_of(self._table):
            return False
        with file.path.open("rb") as stored:
            start = stored.read(len(PARQUET_MAGIC))
            if start == PARQUET_MAGIC:
                return stored_range(file, self._table.names[self._columns["symbol"]]) == {symbol}
            if start != file.head(len(start)):  # the end of an archive is out of reach
                return symbol_in_name(file) == symbol.upper()
            stored.seek(max(stored.seek(0, os.SEEK_END) - _TAIL_BYTES, 0))
            last_lines = list(filter(bytes.strip, stored.read().splitlines()[1:]))
        cell = re.compile(rb'(^|[,;|\t"]) *%s *($|[,;|\t"])' % re.escape(symbol.encode()))
        return bool(last_lines) and all(map(cell.search, last_lines))


def _run_starts(rows: Rows) -> Integers:
    return np.flatnonzero(np.diff(rows["symbol"], prepend=-1))


def _returns(rows: Rows) -> int:
    """Counts how often a symbol comes back after another."""
    runs = rows["symbol"][_run_starts(rows)]
    return len(runs) - int(np.count_nonzero(np.bincount(runs)))


def _may_be_grouped(rows: Rows) -> bool:
    """Whether time goes back from one group to the next. Symbols come back in a file grouped day by day."""
    if len(rows) >= _ROWS_JUDGED and _returns(rows) < _RETURNS_JUDGED:
        return True  # only the rest of the file could tell, and sorting does no harm
    starts = _run_starts(rows)
    falls = rows["time"][starts[1:] - 1] - rows["time"][starts[1:]]
    if not _returns(rows):
        return bool((falls > 0).any())
    # A lone row that is far from its neighbours has a wrong time, and is no group.
    is_group = np.diff(starts, append=len(rows)) > 1
    return bool(((falls > MAX_DISORDER) & is_group[:-1] & is_group[1:]).any())


def _head(pieces: Iterator[Piece], is_enough: Callable[[Rows], bool]) -> list[Piece]:
    """Joins the first rows as one piece, in a list that `_rejoined` empties so as to free them."""
    head: list[Piece] = []
    for piece in pieces:
        if len(piece.rows):
            head = [as_one([*head, piece])]
            if len(head[0].rows) >= _ROWS_JUDGED or is_enough(head[0].rows):
                break
    return head


def _rejoined(head: list[Piece], rest: Iterator[Piece]) -> Iterator[Piece]:
    if head:
        yield head.pop()
    yield from rest
