"""The lines that a replay's summary and `status` both lead with."""

from collections.abc import Sequence

from fivezone.app.cli.common import print_table, printable
from fivezone.app.report.overview import Overview, headlines, symbol_table
from fivezone.app.report.wording import Moment, clock, with_local_times


def print_headlines(overview: Overview) -> None:
    every = headlines(overview)
    width = max(len(line.value) for line in every)
    print_table(
        [(line.label, line.value.rjust(width), " " + line.detail.replace("\n", "; ")) for line in every],
        numbers=False,
    )


def print_timed(header: Sequence[str], rows: Sequence[Sequence[str | Moment]], timezone: str) -> None:
    lines = [
        [clock(cell.time, timezone) if isinstance(cell, Moment) else cell for cell in row] for row in rows
    ]
    print_table([header, *lines])


def print_symbols(overview: Overview, most: int | None = None) -> None:
    header, rows = symbol_table(overview)
    shown = rows[:most]
    print_timed(header, [row.cells for row in shown], overview.timezone)
    if len(shown) < len(rows):
        print(f"  and {len(rows) - len(shown):,} more, which --json and the report have")
    for row in shown:
        if row.trouble:
            print(printable(f"  {row.cells[0]}: {with_local_times(row.trouble, overview.timezone)}"))
