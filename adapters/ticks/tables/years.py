"""Which end of a date such as 24/07/01 is its year."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Final

import pyarrow as pa

from fivezone.adapters.ticks.arrays import text_of
from fivezone.adapters.ticks.reading import Reading
from fivezone.adapters.ticks.tables.table import TIME_ROLES, Chunk, Columns, Table
from fivezone.engine.errors import InputError

_MONTH: Final = r"0?[1-9]|1[0-2]"
_DAY: Final = r"0?[1-9]|[12]\d|3[01]"
_END: Final = r"($|[^\d/.])"
_SHORT_DATE: Final = rf"^[\s']*\d\d?[-/.](\d\d?|[A-Za-z]{{3}})[-/.]\d\d?{_END}"
_YEAR_FIRST: Final = rf"^[\s']*\d\d[-/.]({_MONTH})[-/.]({_DAY}){_END}"
# Such as 3/14/24, 7/1/24 and 31/12/99.
_YEAR_LAST: Final = (
    rf"^[\s']*(\d[-/.]\d\d?[-/.]\d\d|\d\d[-/.](1[3-9]|[23]\d)[-/.]\d\d|\d\d[-/.]\d\d?[-/.][4-9]\d){_END}"
)
_CENTURIES: Final = {"19": "[89]", "20": "[0-7]"}
_CELLS_TRIED: Final = 500


def with_years_placed(
    table: Table, columns: Columns, reading: Reading, chunks: Iterator[Chunk]
) -> Iterator[Chunk]:
    """Writes out years that come first. Any short year that is left comes last, as `stamps` reads it."""
    order = reading.options.date_order
    is_settled = order in ("dmy", "mdy")
    for chunk in chunks:
        for role in () if is_settled else _roles_with_short_years(chunk):
            if order == "ymd":
                chunk.cells[role] = _in_full(text_of(chunk.cells[role]))
            elif not is_settled and (row := _first(chunk.cells[role], _YEAR_FIRST)) >= 0:
                if not _has_a_year_last(table, columns, reading):
                    raise InputError(
                        f"{chunk.place(row)}: the year in {chunk.shown(role, row)} could come first or last; "
                        "pass --date-order ymd, dmy or mdy, or write the year with four digits"
                    )
                is_settled = True
        yield chunk


def _roles_with_short_years(chunk: Chunk) -> list[str]:
    return [
        role
        for role, cells in chunk.cells.items()
        if role in TIME_ROLES and _first(cells.slice(0, _CELLS_TRIED), _SHORT_DATE) >= 0
    ]


def _first(cells: pa.Array, pattern: str) -> int:
    """Returns the first row that matches, or -1."""
    if not (pa.types.is_string(cells.type) or pa.types.is_large_string(cells.type)):
        return -1
    import pyarrow.compute  # only now, as it takes longer than reading a million rows

    rows = pyarrow.compute.indices_nonzero(pyarrow.compute.match_substring_regex(cells, pattern))
    return int(rows[0].as_py()) if len(rows) else -1


def _has_a_year_last(table: Table, columns: Columns, reading: Reading) -> bool:
    """Searches the whole file, if need be, for a date whose year must come last."""
    as_written = Reading(replace(reading.options, skip_bad_rows=True, date_order="dmy"))
    times = {role: at for role, at in columns.items() if role in TIME_ROLES}
    chunks = table.chunks(times, as_written)
    return any(_first(cells, _YEAR_LAST) >= 0 for chunk in chunks for cells in chunk.cells.values())


def _in_full(text: pa.Array) -> pa.Array:
    import pyarrow.compute

    for century, decades in _CENTURIES.items():
        date = rf"^[\s']*({decades}\d[-/.](?:\d\d?|[A-Za-z]{{3}})[-/.]\d\d?{_END})"
        text = pyarrow.compute.replace_substring_regex(text, date, rf"{century}\1")
    return text
