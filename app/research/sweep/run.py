"""Runs a plan, and puts its results together. docs/guides/sweeps.md describes them."""

import tomllib
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from itertools import groupby
from typing import Any, Final

from msgspec import Struct
from msgspec.structs import asdict

from fivezone.app.report.wording import natural_key
from fivezone.app.research.sweep.days import Span, dates, whole
from fivezone.app.research.sweep.execution import Execution
from fivezone.app.research.sweep.lead import Lead, lead_of
from fivezone.app.research.sweep.plan import Plan, Point
from fivezone.app.research.sweep.pools import Outcome
from fivezone.app.research.sweep.ranking import Run, Score, ranked, score, total
from fivezone.app.research.sweep.task import Task
from fivezone.engine.errors import InputError

Progress = Callable[[str], AbstractContextManager[Callable[[float], None]]]

FORMAT_VERSION: Final = 1
_UNITS_OF_THE_FIT: Final = (
    "strategy.fill_horizon",
    "strategy.half_spread",
    "strategy.adverse_selection_power",
)
_IN_SAMPLE: Final = (
    "The best point is flattered by being picked on the days that scored it; see --walk-forward."
)
_HINDSIGHT: Final = (
    "The ranking adds up the scored days, so its best point is known only with hindsight. The walk-forward"
    " total is what choosing on earlier days gave."
)


class FoldScore(Score, frozen=True):
    """The score on a fold's later days, of the point that did best on its earlier days."""

    group: int
    fit: list[str]
    score: list[str]
    values: Mapping[str, Any] | None  # None if no point could be ranked
    in_sample: float | None


class GroupTotal(Score, frozen=True):
    group: int


class SweepResult(Struct, frozen=True, kw_only=True, omit_defaults=True):
    version: int
    ranked_by: str
    symbols: list[str]
    days: list[str]  # that were scored
    before_fees: bool
    winners: list[Lead]
    runs: list[Run]
    folds: list[FoldScore] = []
    walk_forward: list[GroupTotal] = []
    computed: int
    reused: int
    notes: list[str]


def run_sweep(plan: Plan, execution: Execution, progress: Progress) -> SweepResult:
    folds: list[FoldScore] = []
    if plan.folds:
        outcomes = _walk_forward(plan, execution, progress)
        everything = list(outcomes.values())
        by_cell = {cell: score(outcome) for cell, outcome in outcomes.items()}
        scored = [
            [outcomes[fold, point, "score"] for fold in range(len(plan.folds))]
            for point in range(len(plan.points))
        ]
        scores = [total(list(map(score, by_fold))) for by_fold in scored]
        groups = sorted({point.group for point in plan.points})
        folds = [_choose(plan, by_cell, group, fold) for group in groups for fold in range(len(plan.folds))]
    else:
        tasks = [plan.task("replay", plan.base, point.values, Span()) for point in plan.points]
        with progress(f"Replaying {len(tasks):,} points") as on_progress:
            everything = execution.outcomes(tasks, on_progress)
        scored = [[outcome] for outcome in everything]
        scores = list(map(score, everything))
    summaries = [outcome["summary"] for outcome in everything if "summary" in outcome]
    if not summaries:
        raise InputError(f"every run failed: {everything[0]['error']}")
    caution = [_HINDSIGHT if plan.folds else _IN_SAMPLE] * (len(plan.points) > 1)
    notes = [*plan.notes, *caution, *(note for summary in summaries for note in summary["notes"])]
    runs = ranked(list(map(_run, plan.points, scores)), plan.measure)
    finished = [outcome["summary"] for by_fold in scored for outcome in by_fold if "summary" in outcome]
    return SweepResult(
        version=FORMAT_VERSION,
        ranked_by=plan.measure,
        symbols=sorted({symbol for summary in finished for symbol in summary["position"]}, key=natural_key),
        days=sorted({day["date"] for summary in finished for day in summary["days"]}),
        before_fees=all(summary["before_fees"] for summary in summaries),
        winners=list(_winners(plan, runs, scored)),
        runs=runs,
        folds=folds,
        walk_forward=[
            GroupTotal(group, **asdict(total(list(members))))
            for group, members in groupby(folds, lambda fold: fold.group)
        ],
        computed=execution.computed,
        reused=execution.reused,
        notes=list(dict.fromkeys(notes)),
    )


def _winners(plan: Plan, runs: Sequence[Run], scored: Sequence[Sequence[Outcome]]) -> Iterator[Lead]:
    """`runs` are ranked, and `scored` has each point's outcomes in the plan's order."""
    outcomes = {id(point.values): by_fold for point, by_fold in zip(plan.points, scored, strict=True)}
    for _, members in groupby((run for run in runs if run.rank), lambda run: run.group):
        best, *others = members
        if others:
            both = outcomes[id(best.values)], outcomes[id(others[0].values)]
            yield lead_of(best, others[0], both, plan.measure)


def _run(point: Point, scored: Score) -> Run:
    return Run(rank=None, values=point.values, group=point.group, **asdict(scored))


def _walk_forward(
    plan: Plan, execution: Execution, progress: Progress
) -> dict[tuple[int, int, str], Outcome]:
    """The outcomes, by fold, point and "fit" or "score"."""
    cells = [(fold, point) for fold in range(len(plan.folds)) for point in range(len(plan.points))]
    fits: dict[tuple[int, int], Outcome] = {}
    if plan.calibrates:
        fitting = [
            plan.task(
                "calibrate",
                plan.base,
                _bearing_on_fit(plan.points[point].values),
                whole(plan.folds[fold].fit),
            )
            for fold, point in cells
        ]
        with progress("Calibrating") as on_progress:
            fits = dict(zip(cells, execution.outcomes(fitting, on_progress), strict=True))

    outcomes: dict[tuple[int, int, str], Outcome] = {}
    tasks: dict[tuple[int, int, str], Task] = {}
    # With one point there is nothing to choose, and so no need to trade the earlier days.
    for part in ("fit", "score") if len(plan.points) > 1 else ("score",):
        for fold, point in cells:
            span = whole(getattr(plan.folds[fold], part))
            try:
                task = _replay_task(plan, plan.points[point].values, fits.get((fold, point)), span)
                tasks[fold, point, part] = task
            except InputError as error:
                outcomes[fold, point, part] = {"error": str(error)}
    with progress(f"Replaying {len(plan.folds):,} folds") as on_progress:
        return outcomes | dict(zip(tasks, execution.outcomes(list(tasks.values()), on_progress), strict=True))


def _bearing_on_fit(values: Mapping[str, Any]) -> dict[str, Any]:
    """Points that differ only in how they trade share a calibration."""
    policy = values.get("strategy.policy")
    # Every policy but adaptive needs the whole fit.
    fitted_for = {"strategy.policy": "adaptive" if policy == "adaptive" else "solved"} if policy else {}
    return fitted_for | {
        key: value
        for key, value in values.items()
        if key in _UNITS_OF_THE_FIT or not key.startswith(("strategy.", "orders."))
    }


def _replay_task(plan: Plan, values: Mapping[str, Any], fit: Outcome | None, span: Span) -> Task:
    if fit is None:
        return plan.task("replay", plan.base, values, span)
    if "error" in fit:
        raise InputError(f"calibration failed: {fit['error']}")
    # What the command line says wins over the fit. A whole table is in the fit already, and would erase it.
    given = {key: value for key, value in {**plan.assigned, **values}.items() if not isinstance(value, dict)}
    tables = {key: value for key, value in values.items() if key not in _bearing_on_fit(values)}
    return plan.task("replay", tomllib.loads(fit["text"]), given | tables, span)


def _choose(plan: Plan, scores: Mapping[tuple[int, int, str], Score], group: int, fold: int) -> FoldScore:
    """Picks the group's best point on the fold's earlier days."""
    fit, later = map(dates, plan.folds[fold])
    chosen = 0
    in_sample = None
    if len(plan.points) > 1:
        members = (index for index, point in enumerate(plan.points) if point.group == group)
        runs = {index: _run(plan.points[index], scores[fold, index, "fit"]) for index in members}
        best = ranked(list(runs.values()), plan.measure)[0]
        if best.status != "ok":
            reason = f"no point could be ranked on the earlier days: {best.reason}"
            return FoldScore(group, fit, later, values=None, in_sample=None, status="failed", reason=reason)
        chosen = next(index for index, run in runs.items() if run.values is best.values)
        in_sample = best.figure(plan.measure)
    scored = asdict(scores[fold, chosen, "score"])
    return FoldScore(group, fit, later, values=plan.points[chosen].values, in_sample=in_sample, **scored)
