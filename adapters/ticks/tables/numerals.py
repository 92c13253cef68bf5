"""Numbers as people write them."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Final

import numpy as np
import pyarrow as pa

from fivezone.adapters.precision import ALWAYS_HELD, is_too_fine
from fivezone.adapters.ticks.arrays import from_numpy, values_of
from fivezone.adapters.ticks.files import File
from fivezone.adapters.ticks.reading import Floats, Mask, Reading
from fivezone.adapters.ticks.tables.marks import PER_CENT, split_mark
from fivezone.engine.errors import InputError

EMPTY_CELLS: Final = ("", "NA", "null", "NULL", "\\N")

_ORNAMENTS: Final = " \t\u00a0\u202f\"'$€£¥"
_SPACERS: Final = " \u00a0\u202f'’"
_EITHER_WAY: Final = re.compile(r"[-+−(]?\s*[1-9]\d{0,2}[.,]\d{3}\s*\)?")
_ONLY_A_NUMBER: Final = re.compile(r"[-+−()\d.,\s'’eE]*")
_PRICE_DIGITS: Final = 12
_NOISE: Final = 5e-14
_POWERS: Final = np.array([float(10**power) for power in range(23)])


@dataclass(frozen=True)
class NumberStyle:
    decimal: str = "."
    # Until a file has shown its decimal mark, the other mark is not trusted to group thousands.
    certain: bool = False

    def parse(self, text: pa.Array) -> Floats:
        """Reads numbers, with NaN for an empty cell and infinity for one that is not a number."""
        groupers = _SPACERS + ({".": ",", ",": "."}[self.decimal] if self.certain else "")
        whole = rf"(?:[0-9]*|[1-9][0-9]{{0,2}}(?:[{groupers}][0-9]{{2,3}})*[{groupers}][0-9]{{3}})"
        pattern = re.compile(rf"[-+]?{whole}(?:[{self.decimal}][0-9]*)?(?:[eE][-+]?[0-9]+)?")
        plain = str.maketrans({self.decimal: ".", **dict.fromkeys(groupers)})
        # Prices and sizes repeat, so each spelling is read once.
        distinct = text.dictionary_encode()
        numbers = np.array([_number(cell, pattern, plain) for cell in distinct.dictionary.to_pylist()])
        parsed: Floats = numbers.take(values_of(distinct.indices, np.int32))
        return parsed


def _number(cell: str, pattern: re.Pattern[str], plain: dict[int, str | None]) -> float:
    if cell.strip() in EMPTY_CELLS:
        return np.nan
    cell = cell.strip(_ORNAMENTS).replace("−", "-")
    if cell.startswith("(") and cell.endswith(")"):
        cell = "-" + cell[1:-1].strip(_ORNAMENTS)
    try:
        return float(cell.translate(plain)) if pattern.fullmatch(cell) else np.inf
    except ValueError:
        return np.inf


def number_style(
    file: File, cells: Iterable[tuple[int, str]], delimiter: str, reading: Reading
) -> NumberStyle:
    """Finds the decimal mark from numbers near the top of a file, each given with its line."""
    if reading.options.decimal:
        return NumberStyle(reading.options.decimal, certain=True)
    votes = {".": 0, ",": 0}
    doubtful: dict[str, tuple[int, str]] = {}
    lines: dict[str, list[int]] = {}
    for line, cell in cells:
        lines.setdefault(cell, []).append(line)
    # Prices and sizes repeat, so each spelling is judged once.
    for written, found_on in lines.items():
        cell, sign = split_mark(written)
        cell = cell.strip(_ORNAMENTS)
        mark = cell[max(cell.rfind("."), cell.rfind(","), 0) :][:1]
        if mark not in votes or sign == PER_CENT:  # a percentage is often typed, in another style
            continue
        if not _ONLY_A_NUMBER.fullmatch(cell):
            continue
        if (either_way := _EITHER_WAY.fullmatch(cell)) and mark == "," and sign in ("$", "£", "¥"):
            votes["."] += len(found_on)
        elif either_way:
            doubtful.setdefault(mark, (found_on[0], cell))
        elif cell.count(mark) > 1:
            votes["," if mark == "." else "."] += len(found_on)
        else:
            votes[mark] += len(found_on)
    if any(votes.values()):
        return NumberStyle("," if votes[","] > votes["."] else ".", certain=True)
    usual = "," if delimiter == ";" else "."
    for mark, (line, cell) in doubtful.items():
        if mark != usual:
            raise InputError(
                f"{file}, line {line}: the mark in {cell!r} could be a decimal mark or group thousands; "
                "name the decimal mark with --decimal . or --decimal ,"
            )
        if mark == ",":
            reading.note(f"the comma in {cell!r} is taken as a decimal mark (--decimal . says otherwise)")
    return NumberStyle(usual)


def widened(array: pa.Array) -> pa.Array:
    """Casts a numeric column to 64-bit floats, and leaves any other as it is."""
    if pa.types.is_float64(array.type):
        return array
    if pa.types.is_float32(array.type) or pa.types.is_decimal(array.type):
        # By way of the shortest decimal, so that a 32-bit 13.8 is 13.8 and not 13.800000190734863.
        return array.cast(pa.string()).cast(pa.float64())
    if pa.types.is_integer(array.type) or pa.types.is_floating(array.type):
        return array.cast(pa.float64(), safe=False)
    return array


def nan_as_null(array: pa.Array, given: Mask) -> pa.Array:
    kind = np.float32 if pa.types.is_float32(array.type) else np.float64
    values = values_of(array, kind)
    given = given & ~np.isnan(values)
    return array if not array.null_count and given.all() else from_numpy(values, array.type, given)


def too_fine(prices: Floats) -> Mask:
    """Which prices would be changed by rounding them to billionths."""
    suspect: Mask = (prices > 0) & (prices < ALWAYS_HELD)
    if suspect.any():
        # Prices repeat, so each is judged once.
        distinct, which = np.unique(prices[suspect], return_inverse=True)
        suspect[suspect.copy()] = np.array([is_too_fine(price) for price in distinct.tolist()])[which]
    return suspect


def without_noise(prices: Floats) -> Floats:
    """Rounds 13048.801000000001 to 13048.801. A price further from a short decimal is left alone."""
    rounded = prices * 1e6
    np.divide(np.rint(rounded, out=rounded), 1e6, out=rounded)
    noisy = np.flatnonzero((rounded != prices) | (prices >= 1e6))
    if not len(noisy):
        return prices
    values = prices[noisy]
    decimals = _PRICE_DIGITS - 1 - np.floor(np.log10(values)).astype(np.int64)
    scale = _POWERS[np.clip(decimals, 0, len(_POWERS) - 1)]
    short = np.rint(values * scale) / scale
    prices = prices.copy()
    prices[noisy] = np.where(np.abs(short - values) <= _NOISE * values, short, values)
    return prices
