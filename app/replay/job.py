"""Gathers what a replay needs from files and settings, and runs it."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import msgspec

from fivezone.adapters.exchange.venue import SimulatedExchange
from fivezone.adapters.ticks.batch import TickSource
from fivezone.adapters.ticks.options import ReadOptions
from fivezone.adapters.ticks.series import read_signal
from fivezone.adapters.ticks.source import TickData, open_ticks
from fivezone.app.config.loading import Configuration, load_configuration
from fivezone.app.replay.observer import Observer
from fivezone.app.replay.recording import Recording
from fivezone.app.replay.runner import Runner
from fivezone.app.replay.summary import Analysis
from fivezone.app.targets import load_targets
from fivezone.app.wiring import core_setup, watched_symbols
from fivezone.engine.calendar import ALWAYS_OPEN
from fivezone.engine.core.core import Core
from fivezone.engine.core.view import CoreView
from fivezone.engine.errors import InputError
from fivezone.engine.events import Input, SignalRead, TargetSet
from fivezone.engine.runtime.journal import is_state_folder


@dataclass(frozen=True)
class ReplayJob:
    source: TickSource
    config: Configuration
    scheduled: Sequence[Input] = ()
    notes: Sequence[str] = ()
    with_targets: bool = True  # False leaves out those that come with the ticks, as a recording's do
    repeats_daemon: bool = False  # assumed limits follow targets only as far as they would live

    def with_values(self, values: Mapping[str, Any]) -> "ReplayJob":
        return replace(self, config=self.config.with_values(values))

    def run(
        self, observers: Sequence[Observer] = (), on_progress: Callable[[float], None] | None = None
    ) -> dict[str, Any]:
        """Returns the summary."""
        started = time.perf_counter()
        setup = core_setup(self.config, self.repeats_daemon)
        core = Core(setup)
        analysis = Analysis(CoreView(core), setup.calendar, self.config)
        exchange = SimulatedExchange(self.config.settings.exchange, self.config.symbol_risk)
        runner = Runner(core, exchange, self.scheduled, [*analysis.observers, *observers])
        for batch in self.source.batches():
            readings = [extra for extra in batch.extras if not isinstance(extra, TargetSet)]
            runner.play(batch if self.with_targets else replace(batch, extras=readings))
            if on_progress is not None:
                on_progress(self.source.progress)
        runner.finish()
        if not runner.first:
            raise InputError("there are no ticks to replay")
        summary = analysis.summary(runner, self.source, time.perf_counter() - started)
        summary["notes"] += self.notes
        return summary


def prepare_replay(
    paths: Sequence[Path],
    reading: ReadOptions | None = None,
    config_file: Path | None = None,
    values: Mapping[str, Any] | None = None,
    targets_file: Path | None = None,
) -> ReplayJob:
    """A state folder brings its own settings, unless a configuration file is given."""
    reading = reading or ReadOptions()
    source: TickSource
    if any(is_state_folder(path) for path in paths):
        if len(paths) > 1:
            raise InputError("replay a state folder on its own, without other paths")
        source = recording = Recording(paths[0])
        config = load_configuration(config_file, values, base=recording.config)
    else:
        config = load_configuration(config_file, values)
        source = open_ticks(paths, reading, asked=watched_symbols(config))

    # These flags describe the tick files. The zone and the spelling of dates and numbers carry over.
    series = replace(reading, format=None, date=None, venue=None)
    notes: list[str] = []
    named = targets_file or config.settings.targets
    calendar = config.settings.calendar or source.calendar or ALWAYS_OPEN
    targets = load_targets(Path(named), series, calendar, notes, config.settings.symbols) if named else []
    symbols = config.settings.symbols or source.symbols
    if not symbols and isinstance(source, TickData) and _has_signal_files(config):
        symbols = source.find_symbols()
    if targets and symbols and not {target.symbol for target in targets} & set(symbols):
        raise InputError(
            f"{named} has targets for {', '.join(sorted({target.symbol for target in targets}))} but the"
            f" symbols are {', '.join(symbols)}; mend the file, or name the ticks' symbol with --symbol"
        )
    config = config.completed(calendar)
    readings = _file_readings(config, symbols, replace(series, symbol=None), notes)
    repeats_daemon = isinstance(source, Recording) and not named
    return ReplayJob(source, config, [*targets, *readings], notes, not named, repeats_daemon)


def _file_readings(
    config: Configuration, symbols: Sequence[str], reading: ReadOptions, notes: list[str]
) -> list[SignalRead]:
    """A file with no symbol column applies to every symbol that uses it."""
    files: dict[tuple[str, str], list[str]] = {}
    for symbol in symbols:
        for name, signal in config.for_symbol(symbol).signals.items():
            if signal.file:
                files.setdefault((name, signal.file), []).append(symbol)
    readings = []
    for (name, file), users in files.items():
        for row in read_signal(Path(file), name, reading, notes, asked=users):
            if row.name == name:
                meant = [user for user in users if row.symbol in ("", user)]
                readings += [msgspec.structs.replace(row, symbol=symbol) for symbol in meant]
    return readings


def _has_signal_files(config: Configuration) -> bool:
    tables = [config.for_symbol(symbol) for symbol in ("", *config.settings.symbol)]
    return any(signal.file for table in tables for signal in table.signals.values())
