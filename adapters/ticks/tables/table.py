"""A table read in chunks, whether it is delimited text, JSON Lines, Parquet or in memory.

A reader asks for columns by role ("time", "bid", ...), checks a whole chunk at once, and then settles
the rows that failed: the first is reported with its line, or all are skipped and counted.
"""

import re
from collections.abc import Callable, Iterator, Mapping
from decimal import Decimal
from typing import Final, NamedTuple, Protocol

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from fivezone.adapters.ticks.arrays import from_numpy, from_strings, present, string_bytes, text_of, values_of
from fivezone.adapters.ticks.files import File
from fivezone.adapters.ticks.reading import Floats, Integers, Mask, Reading
from fivezone.adapters.ticks.tables.columns import TERMS
from fivezone.adapters.ticks.tables.marks import PER_CENT, split_mark
from fivezone.adapters.ticks.tables.numerals import NumberStyle, too_fine, widened, without_noise
from fivezone.adapters.ticks.text import undo_spreadsheet_safe

Columns = Mapping[str, int]  # a position for each role

TIME_ROLES: Final = frozenset({"time", "date", "received", "deadline", "horizon", "placed", "start_time"})
TRADE_ID: Final = "trade_id"
ORDER_ID: Final = "order_id"
ID_ROLES: Final = (TRADE_ID, ORDER_ID)
# Any role that is in neither set is a number.
TEXT_ROLES: Final = frozenset(
    {"symbol", "venue", "side", "buyer_is_maker", "type", "lit", "condition", "name", "calendar", "version"}
    | {"kind", "currency", "unit", "action", "is_snapshot", "suffix", *TERMS, *ID_ROLES}
    | {"order_type", "time_in_force", "benchmark", "link", "account", "inverse"}
    | {"liquidity", "is_maker", "zone", "fee_currency", "status", "child_id"}
)
_LARGEST: Final = 1e30
# What vendors write for no price or no size. Some write the largest float or 128-bit number instead.
_NONE_NUMBERS: Final = (-1, -999, -9999, -99999, -9_999_999_999, 2**31 - 1, 9_999_999_999, 2.0**63)
_NONE_WORDS: Final = ("nan", "n/a", "#n/a", "#n/a n/a", "<na>", "none", "null", "-", "--", ".")
_LEAST_LARGE_MARK: Final = 2**31 - 1
_LEAST_HUGE_MARK: Final = 1e38
_FLOAT_CODE: Final = re.compile(r"([0-9]+)\.0")
_SHOWN_CHARACTERS: Final = 60
_LONGEST_SYMBOL: Final = 200
_CONTROL: Final = re.compile(r"[\x00-\x1f\x7f]")
_TINY_FLOAT: Final = re.compile(r"-?[\d.]+e-[12]?\d")
_TOO_FINE: Final = (
    "needs more than the nine decimals that a price can hold; rescale the symbol to a larger unit, such as "
    "1,000 coins, by multiplying its prices and dividing its sizes and targets"
)


class Table(Protocol):
    file: File
    format: str
    row_word: str
    names: list[str]

    def chunks(self, columns: Columns, reading: Reading) -> Iterator["Chunk"]: ...


class Labels(NamedTuple):
    """A column of text, as an index into its distinct values."""

    codes: NDArray[np.int32]
    names: list[str]

    def among(self, *words: str) -> Mask:
        return self.where(lambda name: name.lower() in words)

    def where(self, holds: Callable[[str], bool]) -> Mask:
        matches = np.array([holds(name) for name in self.names])
        return np.full(len(self.codes), matches[0]) if len(matches) == 1 else matches.take(self.codes)


class Chunk:
    def __init__(self, table: Table, cells: dict[str, pa.Array], lines: Integers, style: NumberStyle) -> None:
        self.file = table.file
        self.cells = cells
        self.lines = lines
        self.good: Mask = np.ones(len(lines), np.bool_)
        self._table = table
        self._style = style
        self._first_problem = (len(lines), "")
        self._matters: Mask = np.ones(len(lines), np.bool_)
        self._plain: set[str] = set()  # the roles whose numbers are known to need no check

    def __len__(self) -> int:
        return len(self.lines)

    def place(self, row: int) -> str:
        return f"{self.file}, {self._table.row_word} {self.lines[row]}"

    def shown(self, role: str, row: int) -> str:
        text: str = text_of(self.cells[role].slice(row, 1))[0].as_py()
        if pa.types.is_floating(self.cells[role].type) and _TINY_FLOAT.fullmatch(text):
            text = f"{Decimal(text):f}"
        return repr(text[:_SHOWN_CHARACTERS])

    def excuse(self, rows: Mask) -> None:
        """Lets these rows be left out unremarked if they turn out to be bad, unless already rejected."""
        self._matters &= ~(rows & self.good)

    def mattering(self, rows: Mask) -> Mask:
        return rows & self._matters

    def reject_row(self, row: int, problem: str) -> None:
        self.good[row] = False
        if row < self._first_problem[0]:
            self._first_problem = (row, problem)

    def reject(self, bad: Mask, role: str, problem: str) -> None:
        if bad.any():
            if (blamed := self.mattering(bad)).any():
                row = int(blamed.argmax())
                self.reject_row(row, f"{role.replace('_', ' ')} {self.shown(role, row)} {problem}")
            self.good &= ~bad

    def reject_rows(self, bad: Mask, problem: str) -> None:
        """Rejects rows for a fault that is in no one cell."""
        if (blamed := self.mattering(bad)).any():
            self.reject_row(int(blamed.argmax()), problem)
        self.good &= ~bad

    def settle(self, reading: Reading) -> Mask:
        """Reports or skips the rows that were rejected, and says which are left."""
        row, problem = self._first_problem
        if problem:
            reading.bad_rows(
                int(np.count_nonzero(self.mattering(~self.good))), f"{self.place(row)}: {problem}"
            )
        return self.good

    def clear_marks(self, role: str) -> Mask:
        """Makes 0 of each cell with a vendor's mark for no price or size, such as -1, and says which."""
        if role not in self.cells:
            return np.zeros(len(self), np.bool_)
        cells = self.cells[role] = widened(self.cells[role])
        if not pa.types.is_float64(cells.type):
            texts = self.labels(role)
            numbers = self._style.parse(from_strings(texts.names))
            is_mark = _is_mark(numbers) | np.isin([name.lower() for name in texts.names], _NONE_WORDS)
            if is_mark.any():
                names = ["0" if mark else name for name, mark in zip(texts.names, is_mark, strict=True)]
                self.cells[role] = from_strings(names).take(from_numpy(texts.codes, pa.int32()))
            return is_mark.take(texts.codes)
        numbers = values_of(cells, np.float64)
        if self._is_plain(role, _LEAST_LARGE_MARK):
            return np.zeros(len(self), np.bool_)
        given = present(cells)
        marked: Mask = given & (_is_mark(numbers) | np.isnan(numbers))
        self.cells[role] = from_numpy(np.where(marked, 0.0, numbers), pa.float64(), given)
        return marked

    def numbers(self, role: str, required: bool = False) -> Floats:
        """Reads numbers, with NaN for an empty cell, a rejected one, or a column that the table lacks."""
        if role not in self.cells:
            return np.full(len(self), np.nan)
        cells = widened(self.cells[role])
        problem = "is not a number"
        if pa.types.is_float64(cells.type):
            numbers: Floats = values_of(cells, np.float64)
            bad = ~(np.abs(numbers) < _LARGEST)
            if cells.null_count:
                given = present(cells)
                numbers = np.where(given, numbers, np.nan)
                bad = bad & given
        else:
            numbers = self._style.parse(text_of(cells))
            bad = np.abs(numbers) >= _LARGEST
            first = int(self.mattering(bad).argmax())
            if bad[first] and re.fullmatch(r"'[-+\d ]*[.,][\d., ]*'", self.shown(role, first)):
                problem += f" with {self._style.decimal!r} as its decimal mark (see --decimal)"
        if bad.any():
            self.reject(bad, role, problem)
            numbers = np.where(bad, np.nan, numbers)
        if required:
            self.reject(np.isnan(numbers), role, "is empty")
        return numbers

    def amounts(self, role: str, required: bool = False) -> Floats:
        """Reads numbers that cannot be negative, with 0 for an empty cell."""
        if self._is_plain(role, _LARGEST):
            clean: Floats = values_of(self.cells[role], np.float64) + 0.0
            return clean
        numbers = self.numbers(role, required)
        self.reject(numbers < 0, role, "is negative")
        return np.fmax(numbers, 0.0)

    def _is_plain(self, role: str, limit: float) -> bool:
        """Whether every cell is a float from 0 to below the limit."""
        cells = self.cells.get(role)
        if role in self._plain or cells is None:
            return role in self._plain
        if len(cells) and pa.types.is_float64(cells.type) and not cells.null_count:
            numbers = values_of(cells, np.float64)
            if numbers.min() >= 0.0 and numbers.max() < limit:
                self._plain.add(role)
        return role in self._plain

    def shares(self, role: str, heading: str) -> Floats:
        """Reads shares from 0 to 1, with NaN for an empty cell. A % in a cell or heading means hundredths."""
        if role not in self.cells or pa.types.is_float64(widened(self.cells[role]).type):
            shares = self.numbers(role)
            in_percent = np.zeros(len(self), np.bool_)
        else:
            texts = self.labels(role)
            # No share has thousands, so either mark is its decimal mark.
            plain = [text.removesuffix("%").replace(",", ".") for text in texts.names]
            shares = NumberStyle().parse(from_strings(plain))
            shares = shares[texts.codes]
            in_percent = texts.where(lambda text: text.endswith("%"))
        shares = np.where(in_percent | ("%" in heading), shares / 100, shares)
        self.reject((shares < 0) | (shares > 1), role, "is not from 0 to 1; write a tenth as 0.1 or 10%")
        return shares

    def marked(self, role: str, heading_mark: str = "", unless: Mask | None = None) -> tuple[Floats, Labels]:
        """Reads numbers, each with its currency or % (for hundredths). The rows `unless` may be empty."""
        wanted = np.ones(len(self), np.bool_) if unless is None else ~unless
        if pa.types.is_float64(widened(self.cells[role]).type):
            numbers = self.numbers(role)
            marks = Labels(np.zeros(len(self), np.int32), [heading_mark])
        else:
            texts = self.labels(role)
            bare, in_cells = zip(*map(split_mark, texts.names), strict=True)
            marks = Labels(texts.codes, [mark or heading_mark for mark in in_cells])
            numbers = self._style.parse(from_strings(bare))[texts.codes]
            # A percentage is often typed, with either decimal mark.
            typed = NumberStyle().parse(from_strings([text.replace(",", ".") for text in bare]))
            numbers = np.where(marks.among(PER_CENT), typed[texts.codes], numbers)
            problem = f"is not a number with {self._style.decimal!r} as its decimal mark (see --decimal)"
            self.reject(wanted & (np.abs(numbers) >= _LARGEST), role, problem)
        self.reject(wanted & np.isnan(numbers), role, "is empty")
        return np.where(marks.among(PER_CENT), numbers / 100, numbers), marks

    def prices(self, role: str) -> Floats:
        prices = without_noise(self.amounts(role))
        self.reject_too_fine(prices, role)
        return prices

    def reject_too_fine(self, prices: Floats, role: str) -> None:
        self.reject(too_fine(prices), role, _TOO_FINE)

    def symbols(self, reading: Reading, required: bool) -> Labels:
        """Reads the symbols. Call it first, because it excuses the rows of those not asked for."""
        symbols = self.labels("symbol")
        if required:
            self.reject(symbols.among(""), "symbol", "is empty")
        odd = [len(name) > _LONGEST_SYMBOL or _CONTROL.search(name) is not None for name in symbols.names]
        if any(odd):
            self.reject(np.array(odd)[symbols.codes], "symbol", "is too long, or holds control characters")
        self.excuse(~symbols.where(reading.is_asked))
        return symbols

    def blank(self, role: str) -> Mask:
        cells = self.cells[role]
        is_text = pa.types.is_string(cells.type) or pa.types.is_large_string(cells.type)
        return np.diff(string_bytes(text_of(cells))[0]) == 0 if is_text else ~present(cells)

    def labels(self, role: str) -> Labels:
        if role not in self.cells:
            return Labels(np.zeros(len(self), np.int32), [""])
        distinct = self.cells[role]
        if not pa.types.is_dictionary(distinct.type):
            distinct = text_of(distinct).dictionary_encode()
        names = [undo_spreadsheet_safe(name.strip()) for name in distinct.dictionary.to_pylist()]
        if role == "symbol":
            # A column of codes with a gap in it is saved as 7203.0.
            names = [code[1] if (code := _FLOAT_CODE.fullmatch(name)) else name for name in names]
        return Labels(values_of(distinct.indices, np.int32), names)


def first_labels(table: Table, columns: Columns, role: str, reading: Reading) -> list[str]:
    """Returns what a column of text holds near the top of its table."""
    first = next(table.chunks(columns, reading.leniently()), None)
    return [] if first is None else first.labels(role).names


def _is_mark(numbers: Floats) -> Mask:
    found: Mask = np.isin(numbers, _NONE_NUMBERS) | (np.isfinite(numbers) & (numbers >= _LEAST_HUGE_MARK))
    return found
