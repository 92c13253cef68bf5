"""One replay or calibration of a sweep, described fully enough to run anywhere and to be recognised later."""

import hashlib
from collections.abc import Callable
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import Any, Literal

import msgspec

from fivezone.adapters.ticks.options import ReadOptions
from fivezone.app.analysis.auctions import prints_end
from fivezone.app.config.loading import Configuration
from fivezone.app.replay.auctions import close_orders
from fivezone.app.replay.job import ReplayJob, prepare_replay
from fivezone.app.report.summary_json import summary_json
from fivezone.app.research.calibration.run import calibrate
from fivezone.app.research.sweep.days import Span, Window, inputs_for
from fivezone.app.research.sweep.fingerprints import digest_of, fivezone_code, named_files, tick_files
from fivezone.app.research.sweep.intervals import Intervals
from fivezone.app.research.sweep.pools import Outcome
from fivezone.engine.calendar import Calendar
from fivezone.engine.errors import InputError


class Data(msgspec.Struct, frozen=True):
    paths: list[str]
    reading: ReadOptions

    def digest(self) -> str:
        return digest_of(tick_files(map(Path, self.paths)))


class Task(msgspec.Struct, frozen=True):
    kind: Literal["replay", "calibrate"]
    data: Data
    settings: dict[str, Any]
    span: Span
    ticks_digest: str
    named_digest: str
    release: str

    @property
    def key(self) -> str:
        """Two tasks share a key only if they must give the same result."""
        return hashlib.sha256(msgspec.json.encode((self, fivezone_code()), order="sorted")).hexdigest()[:32]


def prepare(data: Data, settings: dict[str, Any], span: Span) -> ReplayJob:
    """Nothing from after the span reaches the job, but the auction that a `close` order waits for."""
    # A shared table that is set after `symbol` would replace each symbol's own.
    tables = dict(sorted(settings.items(), key=lambda item: item[0] == "symbol"))
    job = prepare_replay([Path(path) for path in data.paths], data.reading, None, tables)
    config = Configuration(settings).respelt(job.config.named_symbols())
    config = config.assuming(job.config.assumed).completed(job.config.raw["calendar"])
    scheduled = inputs_for(span, job.scheduled)
    calendar = Calendar(job.config.raw["calendar"])
    is_awaited = any(close == span.end for _, close in close_orders(scheduled, calendar))
    source = Window(job.source, span, prints_end(calendar, span.end) if is_awaited else 0)
    return replace(job, source=source, config=config, scheduled=scheduled, repeats_daemon=False)


def perform(task: Task, on_progress: Callable[[float], None]) -> Outcome:
    try:
        _check_inputs(task)
        job = prepare(task.data, task.settings, task.span)
        if task.kind == "calibrate":
            fitted = calibrate(job, on_progress=on_progress)
            outcome: Outcome = {"summary": fitted.summary, "text": fitted.text}
        else:
            intervals = Intervals(job.config)
            summary = job.analyse((), on_progress, readers=[intervals])
            outcome = {"summary": summary_json(summary), "intervals": intervals.result()}
        _check_inputs(task)
    except InputError as error:
        return {"error": str(error)}
    except Exception as error:
        return {"error": f"{type(error).__name__}: {error}"}
    return outcome


def _check_inputs(task: Task) -> None:
    """A result must not be stored under the fingerprint of files that did not produce it."""
    if (release := version("fivezone")) != task.release:
        raise InputError(f"the worker has fivezone {release}; install {task.release} there")
    digests = task.data.digest(), digest_of(named_files(Configuration(task.settings)))
    if digests != (task.ticks_digest, task.named_digest):
        raise InputError(
            "the worker's files or plug-ins are not those that the sweep began with; run it again"
        )
