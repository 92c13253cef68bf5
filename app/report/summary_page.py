"""The parts of a page that need only the summary. A daemon's report has no others, so it needs no ticks."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Final

from fivezone.app.analysis.result import Execution, Summary
from fivezone.app.report import tables
from fivezone.app.report.conclusion import conclude
from fivezone.app.report.listings import cost_listing
from fivezone.app.report.order_tables import cost_table, shown_orders
from fivezone.app.report.overview import (
    Overview,
    headlines,
    how_it_stopped,
    origin,
    replay_overview,
    symbol_table,
)
from fivezone.app.report.page import write_page
from fivezone.app.report.sections import Cell, Columns, Figures, Section, Text
from fivezone.app.report.wording import Moment, counted, natural_key

TROUBLES_TOLD: Final = 3


def write_summary_page(path: Path, title: str, summary: Summary) -> None:
    overview = replay_overview(summary)
    orders = shown_orders(summary)
    sections = [
        *opening(summary, overview, orders, has_chart=False),
        *tables.results(summary, overview, orders, has_chart=False),
        *([Text("Notes", "\n\n".join(summary.notes))] if summary.notes else []),
        *([tables.costs(summary)] if summary.costs.markouts else []),
        *tables.markouts(summary),
    ]
    write_headed(path, title, summary, sections)


def opening(
    summary: Summary, overview: Overview, orders: Sequence[Execution], has_chart: bool
) -> Iterator[Section]:
    if whose := origin(summary):
        yield Text("", whose, warning=summary.simulated)
    yield Figures(headlines(overview))
    yield from _warnings(summary, overview)
    in_short = Text("In short", "\n\n".join(conclude(summary)))
    costs = cost_listing(summary)
    yield Columns([tables.of_listing(costs, sortable=False), in_short]) if costs.rows else in_short
    if orders:
        yield cost_table(summary, orders, has_chart)


def write_headed(path: Path, title: str, summary: Summary, sections: Sequence[Section]) -> None:
    books = summary.books
    symbols = sorted(books["position"], key=natural_key)
    traded = ", ".join(symbols) if 0 < len(symbols) <= 4 else f"{len(symbols):,} symbols"
    names = ", ".join(Path(policy).name for policy in sorted(set(summary.policy.values())))
    counts = counted(books["fills"], "simulated fill" if summary.simulated else "real fill")
    if summary.source == "fills":
        counts = f"{counted(books['fills'], 'fill')} made elsewhere"
    elif summary.source == "replay":
        counts = "{events:,} events, {orders:,} orders and {fills:,} simulated fills".format(**books)
    about: list[Cell] = [
        f"{names} · " * bool(names),
        Moment(summary.first),
        " to ",
        Moment(books["time"] or summary.first),
        f" · {counts}",
    ]
    write_page(path, f"{title}: {traded}", sections, about, summary.timezone)


def _warnings(summary: Summary, overview: Overview) -> Iterator[Section]:
    if summary.state != "active":
        yield Text(f"Trading was {summary.state}", how_it_stopped(summary), warning=True)
    if lines := [f"{row.cells[0]}: {row.trouble}" for row in symbol_table(overview)[1] if row.trouble]:
        more = f"And {len(lines) - TROUBLES_TOLD:,} more, at the top of the table of symbols."
        yield Text(
            "", "\n\n".join(lines[:TROUBLES_TOLD] + [more] * (len(lines) > TROUBLES_TOLD)), warning=True
        )
