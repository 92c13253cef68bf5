from pathlib import Path
from typing import Annotated

import typer

from fivezone.adapters.ticks.options import ReadOptions
from fivezone.app.cli import common


@common.reads_ticks
def calibrate(
    paths: common.Paths,
    reading: ReadOptions,
    out: Annotated[
        Path, typer.Option(help="The configuration to write. Its report goes beside it.", metavar="FILE")
    ],
    actions: common.ActionsFile = None,
    config: common.ConfigFile = None,
    assignments: common.Assignments = None,
    sharpe: Annotated[
        float | None, typer.Option(help="The daily target's yearly Sharpe ratio, for λ.")
    ] = None,
    volatility: Annotated[
        float | None, typer.Option(help="The yearly volatility of its P&L, in currency.")
    ] = None,
    order_size: Annotated[
        float | None,
        typer.Option(help="For measuring fills. Unset: the size usually shown, or half the position limit."),
    ] = None,
    as_json: common.AsJson = False,
) -> None:
    """Fit the model to ticks, and write a configuration."""
    from fivezone.app.calibration import report
    from fivezone.app.calibration.request import Request, report_beside
    from fivezone.app.config.loading import parse_assignments
    from fivezone.app.replay.job import prepare_replay

    request = Request(sharpe, volatility, order_size, out)
    request.check(paths, lambda name: "--" + name.replace("_", "-"))
    job = prepare_replay(paths, reading, config, parse_assignments(assignments or ()), actions_file=actions)
    with common.progress_bar("Calibrating") as on_progress:
        fitted = request.run(job, on_progress)
    page = report_beside(out)
    if as_json:
        common.print_json(fitted.summary | {"config": str(out), "report": str(page)})
        return
    for symbol, fit in fitted.summary["symbols"].items():
        for table in report.tables(symbol, fit):
            print(common.printable(table.title))
            common.print_table(
                [table.header, *([str(cell) for cell in row] for row in table.rows)], numbers=False
            )
            print()
    for note in fitted.summary["notes"]:
        print(f"Note: {common.printable(note)}")
    print(f"± is one standard error. Wrote {out} and {page}")
