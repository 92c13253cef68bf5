"""Targets files and signal files.

Both readers append to `notes` what they assumed, such as the zone of times that name none. Where
symbols are `asked` for, bad rows of the others are left out.
"""

from collections.abc import Collection, Iterator
from itertools import pairwise
from pathlib import Path
from typing import TypeVar

from fivezone.adapters.ticks.checks import check_options
from fivezone.adapters.ticks.files import find_files
from fivezone.adapters.ticks.options import ReadOptions
from fivezone.adapters.ticks.reading import Reading
from fivezone.adapters.ticks.tables.clock import Clock
from fivezone.adapters.ticks.tables.columns import find_columns, missing_column, plain_name
from fivezone.adapters.ticks.tables.lines import first_lines
from fivezone.adapters.ticks.tables.opening import no_header, open_table
from fivezone.adapters.ticks.tables.table import Columns, Table
from fivezone.engine.errors import InputError
from fivezone.engine.events import SignalRead, TargetSet

_Timed = TypeVar("_Timed", TargetSet, SignalRead)


def read_targets(
    path: Path, options: ReadOptions, notes: list[str] | None = None, asked: Collection[str] = ()
) -> list[TargetSet]:
    reading = Reading(options, asked=asked)
    targets = []
    for table in _tables(path, reading, "time,symbol,target"):
        columns = find_columns(table.file, table.names, ("time", "date", "symbol", "target"))
        if "target" not in columns:
            raise missing_column(table.file, table.names, "the target")
        if "symbol" not in columns and not options.symbol:
            raise missing_column(table.file, table.names, "the symbol (--symbol can stand in for one)")
        for time, symbol, _, target in _rows(table, columns, "target", reading):
            targets.append(TargetSet(time, symbol or options.symbol or "", target))
    if not targets:
        raise InputError(f"{path} holds no targets; add rows of time,symbol,target")
    _report(path, reading, notes)
    return _by_time(targets)


def read_signal(
    path: Path, name: str, options: ReadOptions, notes: list[str] | None = None, asked: Collection[str] = ()
) -> list[SignalRead]:
    """A file with a column of names may hold several signals, and only this one's rows are returned."""
    reading = Reading(options, asked=asked)
    reads = []
    others = set()
    for table in _tables(path, reading, "time,symbol,value", name):
        columns = find_columns(table.file, table.names, ("time", "date", "symbol", "name", "value", "signal"))
        if "signal" in columns:
            columns.setdefault("name" if "value" in columns else "value", columns.pop("signal"))
        own = [at for at, heading in enumerate(table.names) if plain_name(heading) == plain_name(name)]
        if own and own[0] not in columns.values():
            columns["value"] = own[0]
        if "value" not in columns:
            raise missing_column(table.file, table.names, "the value")
        for time, symbol, label, value in _rows(table, columns, "value", reading, name):
            if label in ("", name):
                reads.append(SignalRead(time, symbol, name, value))
            else:
                others.add(label)
    if not reads:
        remedy = f"name one of {', '.join(sorted(others)[:10])}" if others else "add rows of time,value"
        raise InputError(f"{path} holds no values of the signal {name!r}; {remedy}")
    _report(path, reading, notes)
    return _by_time(reads)


def _tables(path: Path, reading: Reading, header: str, *also_known: str) -> Iterator[Table]:
    check_options(reading.options)
    for file in find_files([path]):
        table = open_table(file, reading, also_known)
        if table is None:
            raise no_header(file, first_lines(file, reading), header)
        yield table


def _rows(
    table: Table, columns: Columns, role: str, reading: Reading, signal: str = ""
) -> Iterator[tuple[int, str, str, float]]:
    if "time" not in columns:
        raise missing_column(table.file, table.names, "the time")
    clock = Clock(table, columns, reading)
    for chunk in table.chunks(columns, reading):
        symbols = chunk.symbols(reading, required=role == "target" and "symbol" in columns)
        names = chunk.labels("name")
        chunk.excuse(names.where(lambda name: name not in ("", signal)))
        time, values = clock.read(chunk), chunk.numbers(role, required=True)
        good = chunk.settle(reading)
        yield from zip(
            time[good].tolist(),
            map(symbols.names.__getitem__, symbols.codes[good].tolist()),
            map(names.names.__getitem__, names.codes[good].tolist()),
            values[good].tolist(),
            strict=True,
        )


def _by_time(events: list[_Timed]) -> list[_Timed]:
    """Of rows at the same time the newest comes last, also in a file that has its newest row first."""
    if events[0].time > events[-1].time and all(a.time >= b.time for a, b in pairwise(events)):
        return events[::-1]
    return sorted(events, key=lambda event: event.time)


def _report(path: Path, reading: Reading, notes: list[str] | None) -> None:
    if skipped := reading.counts["skipped_rows"]:
        reading.note(f"bad rows skipped: {skipped}")
    if notes is not None:
        notes.extend(f"{path.name}: {note}" for note in reading.notes)
