"""`fivezone replay` and `fivezone calibrate` for notebooks and scripts. See docs/python.md."""

import os
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pyarrow as pa
import pyarrow.parquet

from fivezone.adapters.ticks.options import ReadOptions
from fivezone.app import arrow_tables
from fivezone.app.calibration.request import Request
from fivezone.app.config.values import assignments_of
from fivezone.app.replay.job import ReplayJob, prepare_replay
from fivezone.app.replay.output import replay_to_folder
from fivezone.engine.errors import InputError
from fivezone.engine.times import parse_duration

__all__ = ["CalibrationResult", "InputError", "ReplayResult", "calibrate", "replay"]

_File = str | os.PathLike[str]


@dataclass(frozen=True, repr=False)
class ReplayResult:
    summary: dict[str, Any]  # what --json prints
    fills: pa.Table
    samples: pa.Table
    markouts: pa.Table

    @property
    def executions(self) -> pa.Table:
        return arrow_tables.executions(self.summary)

    def __repr__(self) -> str:
        return "<ReplayResult: {state}, {fills:,} fills, P&L {pnl:,.2f}>".format(**self.summary)


@dataclass(frozen=True)
class CalibrationResult:
    summary: dict[str, Any] = field(repr=False)  # what --json prints
    estimates: pa.Table = field(repr=False)
    settings: dict[str, Any]  # the fitted configuration, as `replay` takes it


def replay(
    paths: _File | Sequence[_File],
    *,
    config: _File | None = None,
    settings: Mapping[str, Any] | None = None,
    targets: Any = None,
    reading: Mapping[str, Any] | None = None,
    compare: bool = False,
    sample_every: str = "10s",
    out: _File | None = None,
) -> ReplayResult:
    """Replays tick files, folders of them, or a daemon's state folder.

    `settings` wins over the `config` file. `targets` is a file, or a table of time, symbol and target.
    `reading` holds the flags that describe tick files, such as {"symbol": "BAC"}.
    """
    try:
        interval = parse_duration(str(sample_every))
    except ValueError as error:
        raise InputError(f"sample_every: {error}") from None
    if not interval:
        raise InputError("sample_every must be above 0, such as '10s'")
    job = _prepare(paths, config, settings, reading, targets)
    fills, samples = arrow_tables.FillRows(), arrow_tables.SampleRows(interval)
    summary = replay_to_folder(job, None if out is None else Path(out), [fills, samples], compare=compare)
    summary["notes"] += samples.faults.values()
    return ReplayResult(summary, fills.table(), samples.table(), arrow_tables.markouts(summary))


def calibrate(
    paths: _File | Sequence[_File],
    *,
    config: _File | None = None,
    settings: Mapping[str, Any] | None = None,
    reading: Mapping[str, Any] | None = None,
    sharpe: float | None = None,
    volatility: float | None = None,
    order_size: float | None = None,
    out: _File | None = None,
) -> CalibrationResult:
    """Fits the model to ticks. With `out`, it writes the configuration there and a report beside it."""
    request = Request(sharpe, volatility, order_size, None if out is None else Path(out))
    request.check(_paths(paths))
    fitted = request.run(_prepare(paths, config, settings, reading))
    return CalibrationResult(
        fitted.summary, arrow_tables.estimates(fitted.summary), tomllib.loads(fitted.text)
    )


def _paths(paths: _File | Sequence[_File]) -> list[Path]:
    listed = [
        Path(path).expanduser() for path in ([paths] if isinstance(paths, str | os.PathLike) else paths)
    ]
    if not listed:
        raise InputError("paths is empty; give tick files, or a folder of them")
    return listed


def _prepare(
    paths: _File | Sequence[_File],
    config: _File | None,
    settings: Mapping[str, Any] | None,
    reading: Mapping[str, Any] | None,
    targets: Any = None,
) -> ReplayJob:
    known = [option.name for option in fields(ReadOptions)]
    if unknown := sorted(set(reading or {}) - set(known)):
        raise InputError(f"reading: unknown key {unknown[0]}; use {', '.join(known)}")
    flags: dict[str, Any] = {
        name: value if isinstance(value, bool | None) else str(value)
        for name, value in (reading or {}).items()
    }
    options, values = ReadOptions(**flags), assignments_of(settings or {})
    with TemporaryDirectory() as scratch:
        # A table goes through the reader of files, so that it meets the same checks.
        if targets is not None and not isinstance(targets, str | os.PathLike):
            targets = _written(targets, Path(scratch, "targets"))
        config_file, targets_file = (None if name is None else _paths(name)[0] for name in (config, targets))
        try:
            return prepare_replay(_paths(paths), options, config_file, values, targets_file)
        except InputError as error:
            raise InputError(
                str(error).replace(scratch + os.sep, "").replace("--set:", "settings:")
            ) from None


def _written(targets: Any, file: Path) -> Path:
    try:
        table = pa.Table.from_pylist(targets) if isinstance(targets, list) else pa.table(targets)
        pyarrow.parquet.write_table(table, file)
    except (pa.ArrowException, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"targets must be a file, or a table of time, symbol and target: {error}") from None
    return file
