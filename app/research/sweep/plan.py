"""Checks everything about a sweep before any of it runs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any, Literal, NamedTuple

from fivezone.adapters.ticks.options import ReadOptions
from fivezone.app.config.lists import listed
from fivezone.app.config.loading import Configuration, load_configuration
from fivezone.app.config.wiring import core_setup
from fivezone.app.replay.job import prepare_replay
from fivezone.app.research.sweep.days import Fold, Span, make_folds, splits_within, trading_days
from fivezone.app.research.sweep.fingerprints import digest_of, named_files, symbol_settings
from fivezone.app.research.sweep.grid import point_text
from fivezone.app.research.sweep.ranking import choose_measure
from fivezone.app.research.sweep.task import Data, Task, prepare
from fivezone.engine.calendar import Calendar
from fivezone.engine.errors import InputError
from fivezone.engine.events import CorporateAction, Input, PositionGiven
from fivezone.engine.times import time_text


class WalkForward(NamedTuple):
    fit_days: int
    score_days: int
    calibrates: bool


class Point(NamedTuple):
    values: Mapping[str, Any]
    group: int


@dataclass(frozen=True)
class Plan:
    data: Data
    base: dict[str, Any]  # the configuration with --set
    assigned: Mapping[str, Any]  # --set alone
    points: Sequence[Point]
    measure: str
    folds: Sequence[Fold]
    calibrates: bool
    notes: Sequence[str]
    ticks_digest: str
    release: str

    def task(
        self,
        kind: Literal["replay", "calibrate"],
        base: dict[str, Any],
        values: Mapping[str, Any],
        span: Span,
    ) -> Task:
        config = load_configuration(None, values, base)
        return Task(
            kind=kind,
            data=self.data,
            settings=config.given,
            span=span,
            ticks_digest=self.ticks_digest,
            named_digest=digest_of(named_files(config)),
            release=self.release,
        )


def plan_sweep(
    paths: Sequence[Path],
    reading: ReadOptions,
    *,
    config_file: Path | None,
    assigned: Mapping[str, Any],
    grid: Sequence[Mapping[str, Any]],
    output: Path,
    rank_by: str | None,
    walk: WalkForward | None,
) -> Plan:
    for path in paths:
        if output.resolve().is_relative_to(path.resolve()):
            raise InputError(
                f"--out {output} is inside {path}, where it would be read as ticks; put it elsewhere"
            )
    # Weights cannot be read without a capital, which only the grid may give.
    capital = {key: value for key, value in grid[0].items() if key in ("account.capital", "account.cash")}
    job = prepare_replay(paths, reading, config_file, {**assigned, **capital})
    # Not resolved, because a folder's name may be the symbol.
    data = Data([str(path.absolute()) for path in paths], reading)
    files_read = {_series(job.config)}
    configs = []
    for values in grid:
        try:
            config = load_configuration(None, values, job.config.given)
            core_setup(config)
            if _series(config) not in files_read:
                prepare(data, config.given, Span())
                files_read.add(_series(config))
        except InputError as error:
            where = f"at the grid point {point_text(values)}: " if values else ""
            raise InputError(where + str(error).removeprefix("--set: ")) from None
        configs.append(config)
    measure, groups, notes = choose_measure(configs, rank_by)
    folds = []
    if walk is not None:
        if "calendar" in grid[0]:
            raise InputError("--walk-forward counts days in one calendar; give it with --set, not --grid")
        days = trading_days(job.source, Calendar(job.config.raw["calendar"]))
        folds = make_folds(days, walk.fit_days, walk.score_days)
        for split in splits_within(job.source, job.scheduled):
            _refuse_shares(split, configs, job.scheduled)
    return Plan(
        data=data,
        base=job.config.given,
        assigned=assigned,
        points=list(map(Point, grid, groups)),
        measure=measure,
        folds=folds,
        calibrates=walk is not None and walk.calibrates,
        notes=notes,
        ticks_digest=data.digest(),
        release=version("fivezone"),
    )


def _refuse_shares(split: CorporateAction, configs: Sequence[Configuration], inputs: Sequence[Input]) -> None:
    """Each fold starts afresh, so one after the split would take a number of old shares for new ones."""
    is_held = any(isinstance(event, PositionGiven) and event.symbol == split.symbol for event in inputs)
    for config in configs:
        settings = config.for_symbol(split.symbol)
        traded = config.settings.symbols or (split.symbol,)
        sizes = {
            "--positions": is_held,
            "strategy.target": settings.strategy.target,
            "risk.max_position": settings.risk.max_position,
            "risk.max_order": settings.risk.max_order,
        }
        keys = [key for key, size in sizes.items() if size]
        if keys and split.symbol in traded:
            raise InputError(
                f"--walk-forward cannot carry {listed(keys)} across the split of {split.symbol} on"
                f" {time_text(split.time)[:10]}; give targets in --targets and the limit as"
                " risk.max_notional, or sweep the days on each side of the split separately"
            )


def _series(config: Configuration) -> object:
    """What decides how the tables and signal files are read."""
    files = {
        (name, signal.file) for symbol in symbol_settings(config) for name, signal in symbol.signals.items()
    }
    settings = config.settings
    account = settings.account.currency, settings.account.starting_equity is None
    return settings.table_files, settings.symbols, account, frozenset(files)
