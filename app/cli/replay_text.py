"""A replay's summary, for a person."""

from textwrap import fill
from typing import Any, Final

from fivezone.app.cli.common import print_table, printable
from fivezone.app.replay.listings import listings
from fivezone.app.wording import exposure_text, labelled, money

MOST_ROWS: Final = 10
WIDTH: Final = 100
COST_LABELS: Final = {
    "spread_paid": "Spread paid",
    "spread_earned": "Spread earned",
    "slippage": "Slippage to the mid 60 s on",
    "fees": "Fees",
    "tracking_penalty": "Tracking penalty",
    "objective": "Objective (lower is better)",
}


def print_summary(summary: dict[str, Any]) -> None:
    print(f"{summary['events']:,} events from {summary['first']} to {summary['time']}")
    currency = summary["currency"]
    pnl, gap_risk = (money(summary[key], currency) for key in ("pnl", "mean_gap_risk"))
    print(f"{summary['orders']:,} orders and {summary['fills']:,} fills; P&L {pnl} after fees")
    print(f"Largest exposure: {exposure_text(summary['largest_exposure'], summary)}")
    print(f"Mean risk of the gap to the targets: {gap_risk} (one day's standard deviation)\n")
    exact, values = summary["exact"], summary["exposure"]["symbols"]
    held = [
        (name, policy, exact["position"][name], exact["mark"][name], money(values[name]))
        for name, policy in summary["policy"].items()
    ]
    print_table([("Symbol", "Policy", "Position", "Mark", labelled("Value", currency)), *held])

    runs = {"This run": summary} | ({"target": summary["baseline"]} if "baseline" in summary else {})
    print()
    rows = [
        (label, *(money(run["costs"][key]) for run in runs.values())) for key, label in COST_LABELS.items()
    ]
    print_table([(labelled("Costs", currency), *runs), *rows])

    markouts = summary["costs"]["markouts"]
    horizons = [key for key in next(iter(markouts.values()), {}) if key != "volume"]
    print()
    table = [("Zone", "Decisions", "Volume", *(f"Markout {horizon}" for horizon in horizons))]
    for zone, count in summary["zones"].items():
        own = markouts.get(zone, {})
        gains = (f"{own[horizon]:+.3g}" if own else "" for horizon in horizons)
        table.append((zone, f"{count:,}", f"{own.get('volume', 0):,.10g}", *gains))
    print_table(table)

    for listing in listings(summary, MOST_ROWS):
        print(f"\n{listing.title}")
        print_table([listing.header, *listing.rows])
        print(fill(listing.note, WIDTH, initial_indent="  ", subsequent_indent="  "))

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
    for paragraph in summary["conclusion"]:
        print("\n" + fill(printable(paragraph), WIDTH))
