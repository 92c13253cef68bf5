"""Tick files as one stream in time order."""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from datetime import UTC
from functools import cache, cached_property
from pathlib import Path
from typing import Final

import numpy as np

from fivezone.adapters.ticks.batch import NO_DEPTH, TICK_ROW, Ticks
from fivezone.adapters.ticks.checks import check_options
from fivezone.adapters.ticks.depth.batches import ticks_and_depth
from fivezone.adapters.ticks.files import Source, find_files
from fivezone.adapters.ticks.formats.detect import detect
from fivezone.adapters.ticks.formats.general import GENERAL
from fivezone.adapters.ticks.market_time import DayStarts, MarketTime
from fivezone.adapters.ticks.merge import merged, without_copies
from fivezone.adapters.ticks.options import BARS, ReadOptions
from fivezone.adapters.ticks.reading import BLOCK_BYTES, Integers, Reading, Rows, Stream, joined
from fivezone.adapters.ticks.spelling import loosely, spelt_as
from fivezone.adapters.ticks.timezones import offsets_in, parse_zone
from fivezone.engine.errors import InputError
from fivezone.engine.events import CorporateAction
from fivezone.engine.market.names import pair_of
from fivezone.engine.times import DAY
from fivezone.engine.venue import InstrumentSpec

MAX_BATCH_ROWS: Final = 32_000
_NAMES_LISTED: Final = 10
_FIRST_BYTES: Final = 2**16


class TickData:
    """Files that have been recognised. `notes` and `counts` are complete once `batches` has ended."""

    def __init__(self, paths: Sequence[Path], streams: Sequence[Stream], opening: Reading) -> None:
        self._streams = streams
        self._opening = opening
        self._reading = opening
        self.paths = paths  # every file on disk that was looked at
        self.format = ", ".join(sorted({stream.format for stream in streams}))
        names = {stream.symbol for stream in streams}
        self.symbols = () if "" in names else tuple(sorted(names))  # all of them, or none
        self.has_depth = any(stream.has_depth for stream in streams)
        calendars = {stream.calendar for stream in streams}
        self.calendar = calendars.pop() if len(calendars) == 1 else None
        self.market = opening.market
        self.market.implied = self.calendar or ""
        self.market.survey = cache(self._survey)
        is_us_stock = self.format == "lean-equity" and not any(map(pair_of, names))
        self.implied_currency = "USD" if is_us_stock else None
        self.notes = list(opening.notes)
        self.counts: Counter[str] = Counter()

    @property
    def progress(self) -> float:
        done = sum(self._reading.consumed.get(stream.file, 0) for stream in self._streams)
        return done / max(sum(stream.file.size for stream in self._streams), 1)

    @cached_property
    def instruments(self) -> dict[str, InstrumentSpec]:
        """Reads the multipliers and currencies from the files that have columns for them."""
        scratch = self._opening.afresh()
        for stream in self._streams:
            if stream.read_instruments:
                stream.read_instruments(scratch, stream.symbol)
        for note in scratch.notes:
            self._opening.note(note)
        return scratch.instruments

    def bar_length(self) -> int:
        """Reads the first file of bars to tell how long a bar lasts. Returns 0 if there is none."""
        scratch = self._aside()
        for stream in self._streams:
            if stream.format == BARS and next(stream.read(scratch, stream.symbol), None):
                break
        return scratch.bar_length

    def actions(self) -> tuple[list[CorporateAction], list[CorporateAction]]:
        """Returns the actions in bars' columns: those to book, and those that the prices include."""
        scratch = self._opening.afresh()
        for stream in self._streams:
            if stream.has_actions:
                next(stream.read(scratch, stream.symbol), None)
        return scratch.actions, scratch.absorbed

    def check_zones(self) -> None:
        """Refuses now, and not in the middle of trading, a time with no zone that the first rows rule out."""
        for stream in self._streams:
            next(stream.read(self._opening.afresh(_FIRST_BYTES), stream.symbol), None)

    def _aside(self, block_bytes: int = BLOCK_BYTES) -> Reading:
        """Starts a pass that may come before the tables are read, and so settles no date's start."""
        return replace(self._opening.afresh(block_bytes), market=self.market.for_a_look())

    def _survey(self, in_full: bool = False) -> dict[str, DayStarts]:
        """Finds when each symbol's dates begin, from the offsets of its times.

        Unless `in_full`, a file is read to its end only if its first rows have an offset.
        """
        found: dict[str, DayStarts] = {}
        for stream in self._streams:
            in_file: dict[str, DayStarts] = {}
            reading = replace(self._aside(BLOCK_BYTES if in_full else _FIRST_BYTES), day_starts=in_file)
            for _ in stream.read(reading, stream.symbol):
                if not (in_file or in_full):
                    break
            for symbol, starts in in_file.items():
                found.setdefault(loosely(symbol or stream.symbol), {}).update(starts)
        return found

    @cached_property
    def _day_starts(self) -> dict[str, DayStarts]:
        return self._survey(in_full=True)

    def utc_offsets(self, symbols: Sequence[str], rows: Rows) -> Integers:
        """Returns how far each row's market is ahead of UTC, or 0 where only the calendar shows it."""
        if self.calendar:
            return np.zeros(len(rows), np.int64)
        offsets = offsets_in(self.market.zone or UTC, rows["time"])
        if not self.market.has_offsets:
            return offsets
        for code in np.unique(rows["symbol"]).tolist():
            if by_date := self._day_starts.get(loosely(symbols[code])):
                dates, starts = np.array(sorted(by_date.items())).T
                of_symbol = rows["symbol"] == code
                ends = np.minimum(starts[:-1] + DAY, starts[1:])
                day = np.searchsorted(ends, rows["time"][of_symbol], "right")
                offsets[of_symbol] = (dates - starts)[day]
        return offsets

    def find_symbols(self, enough: Collection[str] = ()) -> tuple[str, ...]:
        """Returns every symbol. Where the rows name them that takes a pass, until `enough` are seen."""
        if not self.symbols:
            scratch = self._aside()
            for _ in merged(self._streams, scratch):
                if enough and scratch.symbols.keys() >= set(enough):
                    return tuple(scratch.symbols)
            self.symbols = tuple(sorted(scratch.symbols))
        return self.symbols

    def batches(self) -> Iterator[Ticks]:
        _keep_freed_memory()
        instruments = self.instruments
        self.notes[:] = self._opening.notes
        self.counts.clear()
        reading = replace(
            self._opening.afresh(self._opening.block_bytes), notes=self.notes, counts=self.counts
        )
        self._reading = reading
        empty = True
        for rows, depth in self._cut(merged(self._streams, reading), reading):
            empty = False
            yield Ticks(rows, tuple(reading.symbols), extras=(), instruments=instruments, depth=depth)
        if empty:
            raise _no_ticks(self._streams, reading)
        if early := reading.counts["before_snapshot"]:
            reading.note(f"changes to a book before its first snapshot, left out: {early:,}")
        if repeats := reading.counts["repeated_trades"]:
            reading.note(f"repeated trades left out: {repeats:,}")
        if reading.options.venue and not reading.venues_seen:
            reading.note("--venue is not applied: these files have no venues to choose among")

    def _cut(self, parts: Iterator[Rows], reading: Reading) -> Iterator[tuple[Rows, Rows]]:
        parts = _gathered(parts, min(reading.block_bytes // TICK_ROW.itemsize, MAX_BATCH_ROWS))
        if self.has_depth:
            return ticks_and_depth(parts, reading, MAX_BATCH_ROWS)
        return (
            (rows[start : start + MAX_BATCH_ROWS], NO_DEPTH)
            for rows in parts
            for start in range(0, len(rows), MAX_BATCH_ROWS)
        )


def open_ticks(
    paths: Sequence[Source],
    options: ReadOptions,
    block_bytes: int = BLOCK_BYTES,
    asked: Collection[str] = (),
    calendar: str | None = None,
) -> TickData:
    """Recognises and pairs the files. `block_bytes` is how much of each is parsed at a time.

    Where symbols are `asked` for, the others lose their bad rows. Their good ones stay, for a plug-in may
    watch them. `calendar` is the one that the user set, if any.
    """
    check_options(options)
    market = MarketTime(calendar, parse_zone(options.timezone) if options.timezone else None)
    reading = Reading(options, block_bytes, asked=asked, market=market)
    files = find_files(paths)
    streams = _named(detect(files, reading), reading)
    if not streams:
        raise InputError(
            f"{', '.join(map(str, paths))} holds no tick files; name the folder or file that does"
        )
    if options.spread and not any(stream.format == BARS for stream in streams):
        reading.note("--spread is not applied: it is for bars, and these are ticks")
    return TickData([file.path for file in files], without_copies(streams, reading), reading)


def _gathered(parts: Iterator[Rows], most: int) -> Iterator[Rows]:
    """Joins short parts, since a batch costs its readers about as much as a few thousand ticks."""
    held: list[Rows] = []
    count = 0
    for rows in parts:
        if held and count + len(rows) > most:
            yield joined(held)
            held = []
            count = 0
        held.append(rows)
        count += len(rows)
    if held:
        yield joined(held)


def _keep_freed_memory() -> None:
    """glibc keeps twice the largest block that it has freed, and maps the rest afresh for every batch."""
    np.empty(2**24, np.uint8)


def _named(streams: list[Stream], reading: Reading) -> list[Stream]:
    """Applies --symbol to files whose rows name none: it picks among them, or else renames them."""
    wanted = reading.options.symbol
    names = sorted({stream.symbol for stream in streams if stream.symbol})
    if not wanted:
        guessed = sorted({s.symbol for s in streams if s.symbol and s.format in (*GENERAL, BARS)})
        if guessed:
            listed = ", ".join(guessed[:_NAMES_LISTED])
            origin = " from the file's name" if any(s.file.table is None for s in streams) else ""
            reading.note(f"the rows name no symbol; taken as {listed}{origin} (see --symbol)")
        return streams
    if len(names) > 1 and (chosen := spelt_as(wanted, names, "--symbol")) in names:
        streams = [stream for stream in streams if stream.symbol in ("", chosen)]
    elif len({s.symbol for s in streams if s.symbol and s.format.startswith(("lean", "lobster", BARS))}) > 1:
        raise InputError(
            f"--symbol {wanted} is none of {', '.join(names[:_NAMES_LISTED])}; choose one of them"
        )
    return [replace(stream, symbol=wanted) if stream.symbol else stream for stream in streams]


def _no_ticks(streams: Sequence[Stream], reading: Reading) -> InputError:
    files = f"{streams[0].file}" + (" and the files with it" if len(streams) > 1 else "")
    if reading.passed_over:
        others = ", ".join(sorted(reading.passed_over)[:_NAMES_LISTED])
        return InputError(f"{files}: no row matches --symbol or --venue; choose among {others}")
    if reading.counts["skipped_rows"]:
        first = next(note for note in reading.notes if note.startswith("skipped "))
        return InputError(
            f"{files}: every row is bad; mend them, starting with {first.removeprefix('skipped ')}"
        )
    if reading.counts["before_snapshot"]:
        return InputError(
            f"{files}: there are changes to a book but no snapshot, and a book cannot be started in the "
            "middle; include the start of the day's file"
        )
    if reading.asked:
        asked = ", ".join(sorted(reading.asked)[:_NAMES_LISTED])
        return InputError(f"{files}: there are no ticks of {asked}; check `symbols` and the files")
    return InputError(f"{files}: there are no ticks below the header; check that it was exported in full")
