"""Whole symbols, where a table spreads them over several columns or has lost their leading zeros."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from functools import cached_property, lru_cache
from typing import Final

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from fivezone.adapters.ticks.arrays import from_numpy, from_strings
from fivezone.adapters.ticks.reading import Reading
from fivezone.adapters.ticks.spelling import has_leading_zeros, spelt_as
from fivezone.adapters.ticks.tables.columns import TERMS, find_columns
from fivezone.adapters.ticks.tables.stamps import read_stamps
from fivezone.adapters.ticks.tables.table import Chunk, Columns, Table, first_labels
from fivezone.engine.errors import InputError
from fivezone.engine.times import DAY, SECOND

_RIGHTS: Final = {"c": "C", "call": "C", "ce": "C", "p": "P", "put": "P", "pe": "P"}
_BLANKS: Final = ("na", "n/a", "nan", "nat", "none", "null", "\\n", "-")
_FRACTION: Final = re.compile(r"-?\d*[.,]\d*[1-9]\d*")
_LONG_YEAR: Final = re.compile(r"(?<!\d)(19|20)\d\d(?!\d)")
_WHOLE: Final = re.compile(r"(\d+)\.0+|(\d+\.\d*[1-9])0+")


class Symbols:
    """Names the instruments of all tables that are read together, so that each has one name in all."""

    def __init__(self, reading: Reading) -> None:
        self._reading = reading
        self._tables: list[_Named] = []

    def named(self, table: Table, terms: Sequence[str] = (*TERMS, "type")) -> Table:
        """Puts a whole symbol on each row of a table, and takes away the columns that went into it."""
        keys = find_columns(table.file, table.names, ("time", "date", "symbol"))
        if "time" not in keys:
            return table
        parts = _parts(table, keys, terms, self._reading)
        named = _Named(table, keys, parts, self)
        if "symbol" in keys:
            self._tables.append(named)
            return named
        if terms:
            _refuse_several(named, self._reading)
        return table

    @cached_property
    def telling(self) -> dict[str, list[str]]:
        """Reads the tables to find the terms that differ among the rows of each symbol."""
        seen: dict[tuple[str, str], set[str]] = defaultdict(set)
        for table in self._tables:
            for symbol, terms in table.instruments(self._reading):
                for role, term in terms.items():
                    seen[symbol, role].add(term)
        telling = defaultdict(list)
        for (symbol, role), values in seen.items():
            if len(values) > 1:
                telling[symbol].append(role)
        return dict(telling)

    def with_zeros(self, symbol: str, table: "_Named") -> str:
        """A table that has kept the zeros of any code has lost none."""
        if len(self._tables) == 1 or not symbol.isdigit() or self._padded[table]:
            return symbol
        return spelt_as(symbol, self._all_padded, str(table.file))

    @cached_property
    def _padded(self) -> dict["_Named", set[str]]:
        return {
            table: set(filter(has_leading_zeros, table.first_symbols(self._reading)))
            for table in self._tables
        }

    @cached_property
    def _all_padded(self) -> set[str]:
        return set().union(*self._padded.values())

    @property
    def are_of_one_table(self) -> bool:
        return len(self._tables) == 1


class _Named:
    def __init__(self, table: Table, keys: Columns, parts: Columns, symbols: Symbols) -> None:
        self.file = table.file
        self.format = table.format
        self.row_word = table.row_word
        taken = [at for role, at in parts.items() if role != "expiry"]  # that is a future's term as well
        self._places = [at for at in range(len(table.names)) if at not in taken]
        self.names = [table.names[at] for at in self._places]
        self.headings = {role: table.names[at] for role, at in parts.items()}
        self._table = table
        self._keys = keys
        self._parts = parts
        self._symbols = symbols

    def chunks(self, columns: Columns, reading: Reading) -> Iterator[Chunk]:
        columns = {role: self._places[at] for role, at in columns.items()}
        if "symbol" not in columns or (self._symbols.are_of_one_table and not self._parts):
            yield from self._table.chunks(columns, reading)
            return
        for chunk in self._table.chunks({**columns, **self._parts}, reading):
            codes, instruments = _instruments(chunk, list(self._parts))
            names = [self._name(symbol, terms, reading) for symbol, terms in instruments]
            chunk.cells["symbol"] = pa.DictionaryArray.from_arrays(
                from_numpy(codes, pa.int32()), from_strings(names)
            )
            yield chunk

    def instruments(self, reading: Reading) -> Iterator[tuple[str, dict[str, str]]]:
        if self._parts and (self._parts.keys() != {"suffix"} or "symbol" not in self._keys):
            for chunk in self._table.chunks({**self._keys, **self._parts}, reading.leniently()):
                codes, instruments = _instruments(chunk, list(self._parts))
                for symbol, terms in (instruments[code] for code in np.unique(codes[chunk.good])):
                    # A stock has no expiry, unlike its futures, but a missing ISIN is only unknown.
                    yield symbol, {role: term for role, term in terms.items() if term or role != "identifier"}

    def first_symbols(self, reading: Reading) -> list[str]:
        return first_labels(self._table, self._keys, "symbol", reading)

    def _name(self, symbol: str, terms: dict[str, str], reading: Reading) -> str:
        telling = [role for role in self._symbols.telling.get(symbol, ()) if terms.get(role)]
        if symbol and telling:
            listed = ", ".join(repr(self.headings[role]) for role in terms if role in telling)
            reading.note(f"instruments that share a symbol are named apart by adding their {listed}")
        whole = self._symbols.with_zeros(symbol, self)
        return symbol and "_".join([whole, *(terms[role] for role in TERMS if role in telling)])


def parts_of(table: Table) -> list[str]:
    """The roles of the columns that may go into its symbols."""
    return list(table.headings) if isinstance(table, _Named) else []


def _parts(table: Table, keys: Columns, terms: Sequence[str], reading: Reading) -> dict[str, int]:
    """Finds the columns that tell instruments apart. A name that has other uses is judged by its cells."""
    others = ["" if at in keys.values() else name for at, name in enumerate(table.names)]
    found = find_columns(table.file, others, ("suffix", "class", *terms))
    parts = {}
    for role, at in found.items():
        cells = set(map(_term, first_labels(table, {**keys, role: at}, role, reading))) - {""}
        if role == "class" and "suffix" not in found and all(len(cell) == 1 for cell in cells):
            parts["suffix"] = at
        elif role == "type":
            if cells and {cell.lower() for cell in cells} <= _RIGHTS.keys():
                parts.setdefault("right", at)
        elif role == "suffix" or (role in terms and _is_a_term(role, cells, found, keys)):
            parts[role] = at
    return parts


def _is_a_term(role: str, cells: set[str], found: Columns, keys: Columns) -> bool:
    if role == "ex_date":  # an option's expiry, and otherwise the day of a dividend
        return "strike" in found
    if role == "name":  # a company may change its name under one symbol
        return "symbol" not in keys
    # `underlying` may be a price, and `maturity` the years that are left.
    return role == "strike" or not any(map(_FRACTION.fullmatch, cells))


def _refuse_several(table: _Named, reading: Reading) -> None:
    first: dict[str, str] = {}
    for _, terms in table.instruments(reading):
        for role, term in terms.items():
            if first.setdefault(role, term) != term:
                raise InputError(
                    f"{table.file} has no column for the symbol, and its column {table.headings[role]!r} "
                    f"holds both {first[role]!r} and {term!r}; add a column called symbol, or remove that "
                    "one if all rows are of one instrument"
                )


def _instruments(
    chunk: Chunk, roles: Sequence[str]
) -> tuple[NDArray[np.int32], list[tuple[str, dict[str, str]]]]:
    """Returns each row's index among the chunk's instruments, and their symbols and terms."""
    symbols = chunk.labels("symbol")
    if not roles:
        return symbols.codes, [(name, {}) for name in symbols.names]
    parts = {role: chunk.labels(role) for role in roles}
    codes = symbols.codes.astype(np.int64)
    for labels in parts.values():
        _, rows, codes = np.unique(codes * len(labels.names) + labels.codes, True, True)
    instruments = []
    for row in rows.tolist():
        symbol = symbols.names[symbols.codes[row]]
        terms = {role: _term(labels.names[labels.codes[row]]) for role, labels in parts.items()}
        if "right" in terms:
            terms["right"] = _RIGHTS.get(terms["right"].lower(), terms["right"])
        if symbol:
            symbol = _with_suffix(symbol, terms.pop("suffix", "").lstrip("./- "))
        instruments.append((symbol, terms))
    return codes.astype(np.int32), instruments


def _with_suffix(symbol: str, suffix: str) -> str:
    has_it = symbol.endswith(tuple(mark + suffix for mark in "./- "))
    return symbol if has_it or not suffix else f"{symbol}.{suffix}"


@lru_cache(maxsize=4096)
def _term(cell: str) -> str:
    """Spells a term in one way, whether it was stored as text, as a number or as a date."""
    if match := _WHOLE.fullmatch(cell):
        return match[1] or match[2]
    if _LONG_YEAR.search(cell) and (day := _day(cell)):
        return day
    return "" if cell.lower() in _BLANKS else cell


def _day(cell: str) -> str:
    """Spells a cell as 20240920 if it is a date that can be read only one way, and else as ''."""
    readings = (read_stamps(from_strings([cell]), order) for order in (lambda *_: True, lambda *_: False))
    times = {int(stamps.value[0]) for stamps in readings if stamps.valid[0] and stamps.dated[0]}
    if len(times) != 1 or min(times) % DAY:
        return ""
    return f"{datetime.fromtimestamp(min(times) // SECOND, UTC):%Y%m%d}"
