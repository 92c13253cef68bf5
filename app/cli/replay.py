from pathlib import Path
from typing import Annotated, Any, Final

import typer

from fivezone.adapters.ticks.options import ReadOptions
from fivezone.app.cli import common
from fivezone.app.cli.common import print_json, print_table, printable
from fivezone.app.wording import money
from fivezone.engine.errors import InputError

COST_LABELS: Final = {
    "spread_paid": "Spread paid",
    "spread_earned": "Spread earned",
    "slippage": "Slippage to the mid 60 s on",
    "fees": "Fees",
    "tracking_penalty": "Tracking penalty",
    "objective": "Objective (lower is better)",
}


@common.reads_ticks
def replay(
    paths: common.Paths,
    reading: ReadOptions,
    targets: common.TargetsFile = None,
    out: Annotated[
        Path | None, typer.Option(help="For summary.json, fills.csv and report.html.", metavar="DIR")
    ] = None,
    config: common.ConfigFile = None,
    assignments: common.Assignments = None,
    compare: Annotated[bool, typer.Option("--compare", help="Also run under the target policy.")] = False,
    verify: Annotated[
        bool,
        typer.Option("--verify", help="Check that a state folder gives the same orders, fills and books."),
    ] = False,
    as_json: common.AsJson = False,
    log_level: common.Verbosity = common.LogLevel.warning,
) -> None:
    """Replay tick files or a daemon's state folder."""
    from fivezone.app.config.loading import parse_assignments
    from fivezone.app.logs import configure_logging
    from fivezone.app.replay.job import prepare_replay
    from fivezone.app.replay.output import Logged, replay_to_folder

    configure_logging(log_level)
    if verify:
        if len(paths) > 1 or targets or out or config or assignments or compare:
            raise InputError("--verify takes one state folder, and uses the settings recorded there")
        _verify(paths[0], as_json)
        return
    job = prepare_replay(paths, reading, config, parse_assignments(assignments or ()), targets)
    with common.progress_bar("Replaying") as on_progress:
        summary = replay_to_folder(job, out, [Logged()], on_progress, compare)
    if as_json:
        print_json(summary)
    else:
        _print_summary(summary)
        if out:
            print(f"\nWritten to {out}")


def _verify(folder: Path, as_json: bool) -> None:
    from fivezone.app.replay.verify import verify

    result = verify(folder)
    if as_json:
        print_json(result)
    elif result["identical"]:
        print("Identical: {orders:,} orders from {events:,} events and {starts} start(s)".format(**result))
        print(f"The {result['fills']:,} fills agree with the books.")
    else:
        print(f"Different after {result['orders']:,} identical orders")
        print_table([(key, str(value)) for key, value in result["difference"].items()], numbers=False)
    for note in () if as_json else result["notes"]:
        print(f"Note: {printable(note)}")
    if not result["identical"]:
        raise typer.Exit(1)


def _print_summary(summary: dict[str, Any]) -> None:
    print(f"{summary['events']:,} events from {summary['first']} to {summary['time']}")
    print(
        f"{summary['orders']:,} orders and {summary['fills']:,} fills; P&L {summary['pnl']:,.2f} after fees\n"
    )
    exact = summary["exact"]
    held = [
        (name, policy, exact["position"][name], exact["mark"][name])
        for name, policy in summary["policy"].items()
    ]
    print_table([("Symbol", "Policy", "Position", "Mark"), *held])

    runs = {"This run": summary} | ({"target": summary["baseline"]} if "baseline" in summary else {})
    print()
    rows = [
        (label, *(money(run["costs"][key]) for run in runs.values())) for key, label in COST_LABELS.items()
    ]
    print_table([("Costs", *runs), *rows])

    markouts = summary["costs"]["markouts"]
    horizons = [key for key in next(iter(markouts.values()), {}) if key != "volume"]
    print()
    table = [("Zone", "Decisions", "Volume", *(f"Markout {horizon}" for horizon in horizons))]
    for zone, count in summary["zones"].items():
        own = markouts.get(zone, {})
        gains = (f"{own[horizon]:+.3g}" if own else "" for horizon in horizons)
        table.append((zone, f"{count:,}", f"{own.get('volume', 0):,.10g}", *gains))
    print_table(table)

    problems = {name: f"{count:,}" for name, count in summary["problems"].items()}
    for title, lines in (("Counted", problems), ("Assumed", summary["assumed"])):
        if lines:
            print(f"\n{title}")
            print_table(list(lines.items()), numbers=False)
    for note in summary["notes"]:
        print(f"\nNote: {printable(note)}")
    for symbol, reason in summary["halted_symbols"].items() if summary["state"] == "active" else ():
        print(f"\n{printable(symbol)} was HALTED: {printable(reason)}")
    if summary["state"] != "active":
        print(f"\nTrading was {summary['state'].upper()}: {printable(summary['reason'])}")
