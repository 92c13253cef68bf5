"""Tables of targets, forecasts, corporate actions and signal readings.

Each reader appends to `notes` what it assumed, such as the zone of times that name none. Where
symbols are `asked` for, bad rows of the others are left out. Given a `calendar`, a table of dates alone
speaks of each date's session.
"""

from collections.abc import Collection, Iterator, Sequence
from itertools import pairwise
from math import isnan
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from fivezone.adapters.ticks.checks import check_options
from fivezone.adapters.ticks.files import Source, find_files
from fivezone.adapters.ticks.options import ReadOptions
from fivezone.adapters.ticks.reading import Integers, Reading
from fivezone.adapters.ticks.tables.actions import read_kinds_and_values
from fivezone.adapters.ticks.tables.clock import NO_ZONE, Clock
from fivezone.adapters.ticks.tables.columns import find_columns, missing_column, plain_name, unused_columns
from fivezone.adapters.ticks.tables.durations import NO_DURATION, Deadlines, read_horizons
from fivezone.adapters.ticks.tables.lines import first_lines
from fivezone.adapters.ticks.tables.marks import split_mark
from fivezone.adapters.ticks.tables.opening import no_header, open_table
from fivezone.adapters.ticks.tables.sizes import Sizes
from fivezone.adapters.ticks.tables.table import Chunk, Columns, Labels, Table
from fivezone.engine.calendar import ALWAYS_OPEN, Calendar
from fivezone.engine.errors import InputError
from fivezone.engine.events import LARGEST_FORECAST, UNNAMED, CorporateAction, Forecast, SignalRead, TargetSet
from fivezone.engine.settings import AccountSettings

_Timed = TypeVar("_Timed", TargetSet, Forecast, CorporateAction, SignalRead)


def read_targets(
    source: Source,
    options: ReadOptions,
    notes: list[str] | None = None,
    asked: Collection[str] = (),
    calendar: Calendar | None = None,
    account: AccountSettings | None = None,
) -> list[TargetSet]:
    series = _Series(source, options, asked, calendar)
    rows: list[tuple[Any, ...]] = []
    for table in series.tables("time,symbol,target"):
        sizes = Sizes(table, series.reading, account)
        columns = series.columns(table, (), ("deadline", "max_participation"), {sizes.role: sizes.column})
        deadlines = Deadlines(table, columns, series.reading)
        heading = table.names[columns["max_participation"]] if "max_participation" in columns else ""
        for chunk, time, symbols in series.chunks(table, columns):
            cells = sizes.read(chunk, symbols), *deadlines.read(chunk, time)
            settled = series.settle(chunk, time, symbols, *cells, chunk.shares("max_participation", heading))
            rows += [(sizes.unit, *row) for row in settled]
    if not rows:
        raise InputError(f"{source} holds no targets; add rows of time,symbol,target")
    targets = []
    for unit, time, symbol, target, deadline, duration, cap in rows:
        start = series.start(time)
        due = deadline if duration == NO_DURATION else start + duration
        targets.append(
            TargetSet(min(time, start), symbol, target, False, due, None if isnan(cap) else cap, unit)
        )
    return series.finish(targets, notes, zone_matters=any(deadline for *_, deadline, _, _ in rows))


def read_forecasts(
    source: Source,
    options: ReadOptions,
    notes: list[str] | None = None,
    asked: Collection[str] = (),
    calendar: Calendar | None = None,
) -> list[Forecast]:
    series = _Series(source, options, asked, calendar)
    rows: list[tuple[Any, ...]] = []
    for table in series.tables("time,symbol,bps,horizon"):
        columns = series.columns(table, ("bps", "horizon"), ("name",))
        for chunk, time, symbols in series.chunks(table, columns):
            bps = chunk.numbers("bps", required=True)
            chunk.reject(np.abs(bps) > LARGEST_FORECAST, "bps", "is more than the whole price; 100 is 1%")
            rows += series.settle(chunk, time, symbols, bps, read_horizons(chunk), chunk.labels("name"))
    if not rows:
        raise InputError(f"{source} holds no forecasts; add rows of time,symbol,bps,horizon")
    if replaced := len(rows) - len({(time, symbol, name) for time, symbol, _, _, name in rows}):
        series.reading.note(
            f"{replaced:,} forecast(s) are replaced at once by another of the same time, symbol and name; "
            "give each horizon or model its own name in a column called name"
        )
    forecasts = [
        Forecast(series.start(time), symbol, bps, horizon, name or UNNAMED)
        for time, symbol, bps, horizon, name in rows
    ]
    return series.finish(forecasts, notes)


def read_actions(
    source: Source,
    options: ReadOptions,
    notes: list[str] | None = None,
    asked: Collection[str] = (),
    calendar: Calendar | None = None,
) -> list[CorporateAction]:
    """A date alone is no later than its session's open, nor than a target of that date."""
    series = _Series(source, options, asked, calendar)
    actions: list[CorporateAction] = []
    seen: set[tuple[int, str, str]] = set()
    for table in series.tables("time,symbol,kind,value"):
        columns = series.columns(table, ("kind", "action_value"), ())
        mark = split_mark(table.names[columns["action_value"]])[1]
        for chunk, time, symbols in series.chunks(table, columns):
            kinds, values = read_kinds_and_values(chunk, mark, series.reading)
            if calendar and calendar.code != ALWAYS_OPEN:
                for row in np.flatnonzero(series.clock.dates_alone(chunk) & chunk.good):
                    time[row] = min(time[row], calendar.session(int(time[row])).open)
            repeats = np.zeros(len(chunk), np.bool_)
            for row in np.flatnonzero(chunk.good):
                key = int(time[row]), symbols.names[symbols.codes[row]].lower(), kinds.names[kinds.codes[row]]
                repeats[row] = key in seen
                seen.add(key)
            problem = "is given twice for this time and symbol; remove a copy, or put the total in one row"
            chunk.reject(repeats, "kind", problem)
            actions += [CorporateAction(*row) for row in series.settle(chunk, time, symbols, kinds, values)]
    return sorted(series.finish(actions, notes), key=lambda action: (action.time, action.kind != "split"))


def read_signal(
    source: Source,
    name: str,
    options: ReadOptions,
    notes: list[str] | None = None,
    asked: Collection[str] = (),
) -> list[SignalRead]:
    """A file with a column of names may hold several signals, and only this one's rows are returned."""
    series = _Series(source, options, asked)
    reads = []
    others = set()
    for table in series.tables("time,symbol,value", name):
        roles = ("time", "date", "symbol", "name", "value", "signal")
        columns = find_columns(table.file, table.names, roles)
        if "signal" in columns:
            columns.setdefault("name" if "value" in columns else "value", columns.pop("signal"))
        own = [at for at, heading in enumerate(table.names) if plain_name(heading) == plain_name(name)]
        if own and own[0] not in columns.values():
            columns["value"] = own[0]
        series.check(table, columns, ("time", "value"), roles, f" for the signal {name!r}")
        for chunk, times, symbols in series.chunks(table, columns, name):
            cells = chunk.labels("name"), chunk.numbers("value", required=True)
            for time, symbol, label, value in series.settle(chunk, times, symbols, *cells):
                if label in ("", name):
                    reads.append(SignalRead(time, symbol, name, value))
                else:
                    others.add(label)
    if not reads:
        remedy = f"name one of {', '.join(sorted(others)[:10])}" if others else "add rows of time,value"
        raise InputError(f"{source} holds no values of the signal {name!r}; {remedy}")
    return series.finish(reads, notes)


class _Series:
    """One pass over a table whose rows each have a time and a symbol."""

    clock: Clock  # of the table that is being read

    def __init__(
        self, source: Source, options: ReadOptions, asked: Collection[str], calendar: Calendar | None = None
    ) -> None:
        check_options(options)
        self.reading = Reading(options, asked=asked)
        self._source = source
        self._sessions = calendar  # until a row has a time of day
        self._zone_assumed = False

    def tables(self, header: str, *also_known: str) -> Iterator[Table]:
        for file in find_files([self._source]):
            table = open_table(file, self.reading, also_known)
            if table is None:
                raise no_header(file, first_lines(file, self.reading), header)
            yield table

    def columns(
        self, table: Table, required: Sequence[str], optional: Sequence[str], found: Columns | None = None
    ) -> Columns:
        """For rows that must each be of one symbol."""
        roles = ("time", "date", "symbol", *required, *optional)
        columns = {**find_columns(table.file, table.names, roles), **(found or {})}
        self.check(table, columns, (*required, "time"), roles)
        if "symbol" not in columns and not self.reading.options.symbol:
            raise missing_column(table.file, table.names, "the symbol (--symbol can stand in for one)")
        return columns

    def check(
        self, table: Table, columns: Columns, required: Sequence[str], roles: Sequence[str], purpose: str = ""
    ) -> None:
        for role in required:
            if role not in columns:
                raise missing_column(table.file, table.names, f"the {role.replace('_', ' ')}")
        if unused := unused_columns(table.names, columns, roles, purpose):
            self.reading.note(unused)

    def chunks(
        self, table: Table, columns: Columns, signal: str = ""
    ) -> Iterator[tuple[Chunk, Integers, Labels]]:
        """Each with its times and symbols. A signal's rows may name no symbol, and so be of all."""
        self.clock = clock = Clock(table, columns, self.reading)
        for chunk in table.chunks(columns, self.reading):
            symbols = chunk.symbols(self.reading, required=not signal and "symbol" in columns)
            if signal:
                chunk.excuse(chunk.labels("name").where(lambda name: name not in ("", signal)))
            elif "symbol" not in columns:
                symbols = Labels(symbols.codes, [self.reading.options.symbol or ""])
            yield chunk, clock.read(chunk), symbols
        self._zone_assumed |= clock.zone_assumed
        if not clock.has_dates_alone:
            self._sessions = None

    def settle(self, chunk: Chunk, *columns: NDArray[Any] | Labels) -> list[tuple[Any, ...]]:
        """The good rows of these columns."""
        good = chunk.settle(self.reading)
        cells = [np.array(c.names, object)[c.codes] if isinstance(c, Labels) else c for c in columns]
        return list(zip(*(column[good].tolist() for column in cells), strict=True))

    def start(self, time: int) -> int:
        """When a row begins to count, once all are read. A session may open before midnight UTC."""
        if self._sessions is None:
            return time
        opens = self._sessions.session(time).open
        return opens if self._zone_assumed else max(opens, time)

    def finish(
        self, events: list[_Timed], notes: list[str] | None, zone_matters: bool = False
    ) -> list[_Timed]:
        """Of rows at the same time the newest comes last, also in a file that has its newest row first."""
        if skipped := self.reading.counts["skipped_rows"]:
            self.reading.note(f"bad rows skipped: {skipped}")
        needless = NO_ZONE if self._sessions and not zone_matters else ""
        if notes is not None:
            notes.extend(f"{self._source.name}: {note}" for note in self.reading.notes if note != needless)
        if events and events[0].time > events[-1].time and all(a.time >= b.time for a, b in pairwise(events)):
            return events[::-1]
        return sorted(events, key=lambda event: event.time)
