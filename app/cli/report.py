from pathlib import Path
from typing import Annotated

import typer

from fivezone.adapters.ticks.options import ReadOptions
from fivezone.app.cli import common
from fivezone.engine.errors import InputError


@common.reads_ticks
def report(
    reading: ReadOptions,
    paths: Annotated[
        list[Path] | None,
        typer.Argument(help="With --fills: tick files, or folders of them.", metavar="PATH..."),
    ] = None,
    state: Annotated[
        Path | None,
        typer.Option(
            help="A daemon's folder. With --date, only that trading day, which may be today.", metavar="DIR"
        ),
    ] = None,
    fills: Annotated[
        Path | None,
        typer.Option(
            help="Fills made elsewhere. Columns: time, symbol, side, price, quantity, and optionally fee, "
            "id and arrival_time.",
            metavar="FILE",
        ),
    ] = None,
    compare: Annotated[
        bool,
        typer.Option("--compare", help="Replay the fills' orders, and say what fivezone would have saved."),
    ] = False,
    trust_prices: Annotated[
        bool, typer.Option("--trust-prices", help="Go on although many fills are outside the quotes.")
    ] = False,
    positions: common.PositionsFile = None,
    actions: common.ActionsFile = None,
    out: Annotated[
        Path | None,
        typer.Option(
            help="The folder for summary.json, blotter.csv, fills.csv and report.html.", metavar="DIR"
        ),
    ] = None,
    config: common.ConfigFile = None,
    assignments: common.Assignments = None,
    as_json: common.AsJson = False,
) -> None:
    """Say what each order really cost: a daemon's, or those of fills made elsewhere."""
    from fivezone.adapters.ticks.checks import read_day
    from fivezone.app.cli.replay_text import show_summary

    if state:
        for_fills = (paths, fills, compare, trust_prices, positions, actions, config, assignments)
        if any(for_fills) or reading != ReadOptions(date=reading.date):
            raise InputError("--state takes only --date, --out and --json; the rest is for --fills")
        from fivezone.app.daemon.report import latest_day, report_state

        day = latest_day(state) if reading.date == "today" else reading.date
        show_summary(report_state(state, read_day(day), out), as_json, out)
        return
    if not (paths and fills):
        raise InputError("give --state DIR for a daemon's fills, or ticks and --fills FILE for any others")

    from fivezone.app.config.loading import parse_assignments
    from fivezone.app.outside.job import WITHOUT_TABLES, prepare_fills
    from fivezone.app.replay.job import prepare_replay

    values = parse_assignments(assignments or ()) | WITHOUT_TABLES
    ticks = prepare_replay(paths, reading, config, values, actions_file=actions, positions_file=positions)
    job = prepare_fills(ticks, fills, reading, trust_prices)
    with common.progress_bar("Measuring") as on_progress:
        summary = job.report(out, on_progress, with_comparison=compare)
    show_summary(summary, as_json, out)
