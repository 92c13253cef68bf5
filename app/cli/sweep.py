import sys
from contextlib import closing
from enum import StrEnum
from pathlib import Path
from textwrap import fill
from typing import Annotated

import typer

from fivezone.adapters.ticks.options import ReadOptions
from fivezone.app.cli import common
from fivezone.engine.errors import InputError

INTERRUPTED = 130
WIDTH = 100


class Measure(StrEnum):
    objective = "objective"
    pnl = "pnl"


@common.reads_ticks
def sweep(
    paths: common.Paths,
    reading: ReadOptions,
    grid: Annotated[
        list[str] | None,
        typer.Option(
            help="Values to try, such as strategy.urgency=2m,10m. Repeat it for more keys.",
            metavar="KEY=A,B,C",
        ),
    ] = None,
    targets: common.TargetsFile = None,
    orders: common.OrdersFile = None,
    positions: common.PositionsFile = None,
    forecasts: common.ForecastsFile = None,
    actions: common.ActionsFile = None,
    out: Annotated[
        Path, typer.Option(help="The folder for the results. A stopped sweep resumes from it.", metavar="DIR")
    ] = Path("out/sweep"),
    config: common.ConfigFile = None,
    assignments: common.Assignments = None,
    walk_forward: Annotated[
        int | None,
        typer.Option(
            min=1,
            help="Test out of sample: choose settings on this many days, score them on the next, and roll "
            "forward.",
            metavar="DAYS",
        ),
    ] = None,
    score_days: Annotated[
        int | None, typer.Option(min=1, help="Days to score after each fit. Unset: 1.", metavar="DAYS")
    ] = None,
    calibrate: Annotated[
        bool, typer.Option("--calibrate", help="With --walk-forward: calibrate on the days before each test.")
    ] = False,
    rank_by: Annotated[
        Measure | None,
        typer.Option(
            help="The objective is trading cost plus a charge for lagging the target. Unset: the objective"
            " where the runs are comparable, or else P&L."
        ),
    ] = None,
    workers: Annotated[
        int | None, typer.Option(min=1, max=1024, help="How many processes to use. Unset: one for each core.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(help="Run on this Dask cluster.", metavar="ADDRESS")
    ] = None,
    fresh: Annotated[
        bool, typer.Option("--fresh", help="Run everything again, instead of reusing finished runs.")
    ] = False,
    as_json: common.AsJson = False,
) -> None:
    """Replay your ticks under many settings, and rank the results."""
    from fivezone.app.config.loading import parse_assignments
    from fivezone.app.research.sweep import pools, report
    from fivezone.app.research.sweep.execution import Execution, Store
    from fivezone.app.research.sweep.grid import parse_grid
    from fivezone.app.research.sweep.plan import WalkForward, plan_sweep
    from fivezone.app.research.sweep.run import run_sweep

    if not walk_forward and (calibrate or score_days):
        raise InputError("--calibrate and --score-days go with --walk-forward DAYS; add it")
    if not grid and not calibrate:
        raise InputError(
            "there is nothing to sweep; add --grid KEY=A,B,C, or --walk-forward DAYS --calibrate"
        )
    if workers and scheduler is not None:
        raise InputError("--workers counts local processes; leave it out with --scheduler")
    tables = {
        "targets": targets,
        "orders_file": orders,
        "positions": positions,
        "forecasts": forecasts,
        "actions": actions,
    }
    files = {key: str(file) for key, file in tables.items() if file}
    assigned = parse_assignments(assignments or ()) | files
    points = parse_grid(grid or (), assigned)
    walk = WalkForward(walk_forward, score_days or 1, calibrate) if walk_forward else None
    plan = plan_sweep(
        paths,
        reading,
        config_file=config,
        assigned=assigned,
        grid=points,
        output=out,
        rank_by=rank_by,
        walk=walk,
    )

    pool = pools.LocalPool(workers) if scheduler is None else pools.DaskPool(scheduler, _say)
    try:
        with closing(pool):
            result = run_sweep(plan, Execution(pool, Store(out), reuses=not fresh), common.progress_bar)
    except KeyboardInterrupt:
        _say(f"stopped; the finished runs are kept in {out}, and the same command goes on from them")
        raise typer.Exit(INTERRUPTED) from None
    report.write_results(out, result)
    if as_json:
        common.print_json(result)
        return
    print(common.printable(report.subject(result)), end="\n\n")
    for table in report.tables(result):
        print(table.title)
        common.print_table([table.header, *([str(cell) for cell in row] for row in table.rows)])
        print()
    for paragraph in (report.MEANINGS, *report.verdicts(result)):
        print(fill(common.printable(paragraph), WIDTH, break_on_hyphens=False), end="\n\n")
    for line in report.problems(result):
        print(f"Not ranked: {common.printable(line)}")
    common.print_notes(result.notes)
    print(f"{result.computed:,} run(s) computed and {result.reused:,} reused. Written to {out}")


def _say(message: str) -> None:
    print(f"fivezone: {message}", file=sys.stderr)
