"""The summary of a replay or a report, for a person."""

from pathlib import Path
from textwrap import fill
from typing import Final

from fivezone.app.analysis.result import Summary
from fivezone.app.cli.common import print_json, print_table, printable
from fivezone.app.cli.overview_text import print_headlines, print_symbols, print_timed
from fivezone.app.report.conclusion import conclude
from fivezone.app.report.listings import Listing, cost_listing, listings
from fivezone.app.report.overview import (
    OBJECTIVE_NOTE,
    cost_statement,
    has_orders,
    how_it_stopped,
    origin,
    replay_overview,
    with_moments,
    zone_label,
)
from fivezone.app.report.summary_json import summary_json
from fivezone.app.report.wording import (
    clock,
    labelled,
    money,
    problem_text,
    rounded,
    timezone_name,
    with_local_times,
)

MOST_ROWS: Final = 10
MOST_ORDERS: Final = 40
WIDTH: Final = 100
LEFT_TO_THE_PAGE: Final = ("Maker", "TWAP", "On time")  # a row with an id has no room for them


def show_summary(summary: Summary, as_json: bool, out: Path | None) -> None:
    if as_json:
        print_json(summary_json(summary))
        return
    print_summary(summary)
    if out:
        print(f"\nWritten to {out}")


def _print_note(note: str) -> None:
    if note:
        print(fill(printable(note), WIDTH, initial_indent="  ", subsequent_indent="  "))


def print_summary(summary: Summary) -> None:
    books = summary.books
    zone = summary.timezone
    overview = replay_overview(summary)
    first = clock(summary.first, zone)
    last = clock(books["time"] or summary.first, zone)
    span = f"{first} to {last.removeprefix(first[:11])} {timezone_name(zone)}"
    policies = printable(", ".join(sorted(set(summary.policy.values()))))
    if whose := origin(summary):
        print(whose)
    is_replay = summary.source == "replay"
    print(f"Replayed {span}, with {policies}\n" if is_replay else f"From {span}\n")
    print_headlines(overview)
    print()
    print_symbols(overview, MOST_ROWS)
    every = listings(summary, MOST_ORDERS if has_orders(summary.executions) else MOST_ROWS)
    for listing in (cost_listing(summary), *every):
        if listing.rows:
            _print_listing(listing, zone)
    if is_replay:
        print("\n{events:,} events, {orders:,} orders and {fills:,} simulated fills".format(**books))
        print(
            f"Mean risk of the gap to the targets: {money(summary.mean_gap_risk, summary.currency)}, and at"
            f" most {money(summary.largest_gap_risk)} (one day's standard deviation)"
        )
    _print_costs(summary)
    if is_replay:
        _print_zones(summary)

    problems = {name: problem_text(name, count) for name, count in summary.problems.items()}
    for title, lines in (("Counted", problems), ("Assumed", summary.assumed)):
        if lines:
            print(f"\n{title}")
            print_table(list(lines.items()), numbers=False)
    for note in summary.notes:
        print(f"\nNote: {printable(with_local_times(note, zone))}")
    if summary.state != "active":
        how = with_local_times(how_it_stopped(summary), zone)
        print(f"\nTrading was {summary.state.upper()}: {printable(how)}")
    for paragraph in conclude(summary):
        print("\n" + fill(printable(paragraph), WIDTH))
    if summary.comparison is not None:
        print("\nWhat the comparison cannot tell")
        for limit in summary.comparison.limits:
            print(fill(printable(limit), WIDTH, initial_indent="  - ", subsequent_indent="    "))


def _print_costs(summary: Summary) -> None:
    has_objective = summary.source == "replay"
    runs = {"This run" if has_objective else "": summary.costs}
    if summary.baseline:
        runs["All at market"] = summary.baseline.costs
    statements = [cost_statement(costs, has_objective) for costs in runs.values()]
    if rows := [(label, *(money(statement[label]) for statement in statements)) for label in statements[0]]:
        print()
        print_table([(labelled("Costs", summary.currency), *runs), *rows])
        _print_note(OBJECTIVE_NOTE * has_objective)


def _print_zones(summary: Summary) -> None:
    markouts = summary.costs.markouts
    horizons = list(next(iter(markouts.values())).gains) if markouts else []
    print()
    table = [("Zone", "Decisions", "Volume", *(f"Markout {horizon}" for horizon in horizons))]
    for name, count in summary.zones.items():
        cells = ["0", *[""] * len(horizons)]
        if markout := markouts.get(name):
            gains = ("+" * (gain > 0.0) + rounded(gain, 3) for gain in markout.gains.values())
            cells = [f"{markout.volume:,.10g}", *gains]
        table.append((zone_label(name, summary), f"{count:,}", *cells))
    print_table(table)
    if horizons:
        _print_note(
            "A markout is the money gained on each unit traded, from its fill to the mid that much later."
        )


def _print_listing(listing: Listing, timezone: str) -> None:
    kept = [
        at
        for at, name in enumerate(listing.header)
        if "Id" not in listing.header or name not in LEFT_TO_THE_PAGE
    ]
    header, *rows = ([row[at] for at in kept] for row in (listing.header, *listing.rows))
    print(f"\n{listing.title}")
    print_timed(*with_moments(header, rows), timezone)
    _print_note(listing.note)
