"""Builds a report: one HTML file that works offline, with charts that zoom.

    write_page(folder / "report.html", "Simulation", [
        Figures({"Years": 10, "Best Sharpe ratio": "1.92"}),
        Text("Method", "Each policy trades the same paths."),
        Table("Policies", ["Policy", "Sharpe ratio"], [["band", 1.52], ["solved", 1.92]], highlight=[1]),
        Lines("P&L", days, {"band": band, "solved": solved}, "Day", y_label="P&L"),
        Columns([
            Lines("Fit", lags, {"measured": ys, "fitted": fit}, "Lag", points=["measured"],
                  errors={"measured": standard_errors}),
            Lines("By policy", ["band", "solved"], {"objective": [3.1, 2.4]}, points=True),
        ]),
        ZonePicture(t, price, position, target, buy_market, buy_limit, sell_limit, sell_market,
                    Fills(fill_t, fill_price, signed_quantity, position_after, is_maker), x_label="Day"),
    ], subtitle="Seed 0")

Series are lists or arrays. With `time=True`, x is in nanoseconds, and closed hours are left out. A long
series is thinned in a way that keeps its highs and lows. sections.py lists every field.
"""

import re
from collections.abc import Iterator, Sequence
from importlib.metadata import version
from math import isfinite
from numbers import Integral
from pathlib import Path
from typing import Final, NamedTuple

from fivezone.adapters.saving import save_text
from fivezone.app.report.assets import asset, document, templates
from fivezone.app.report.chart_data import chart_data
from fivezone.app.report.sections import (
    Bars,
    Cell,
    Columns,
    Curve,
    Figures,
    Fills,
    Lines,
    Section,
    Table,
    Text,
    Timeline,
    ZonePicture,
)
from fivezone.app.report.wording import HOLDING, ZONE_LABELS, Moment, clock, with_times

__all__ = [
    "Bars",
    "Columns",
    "Curve",
    "Figures",
    "Fills",
    "Lines",
    "Section",
    "Table",
    "Text",
    "Timeline",
    "ZonePicture",
    "write_page",
]

_ZONE_BY_LABEL: Final = {label: zone for zone, label in ZONE_LABELS.items()} | {HOLDING: "make_markets"}
_NUMBER: Final = re.compile(r"(?!\d{4}-\d\d-)[-+−–]?(\d[\d,.e+-]*(%? ?± ?[\d,.e+-]+)? ?\S{0,2})?")


def write_page(
    path: Path,
    title: str,
    sections: Sequence[Section],
    subtitle: str | Sequence[Cell] = "",
    timezone: str = "",
) -> None:
    """With a `timezone`, times are shown in it, and a switch turns them to UTC."""
    template = templates().get_template("report.html")
    body = template.render(
        title=title,
        subtitle=[subtitle] if isinstance(subtitle, str) else subtitle,
        timezone=timezone,
        sections=sections,
        version=version("fivezone"),
        cell_text=_cell_text,
        chart_data=chart_data,
        is_moment=lambda cell: isinstance(cell, Moment),
        is_parts=lambda cell: isinstance(cell, tuple),
        with_times=with_times,
        placed_bars=_placed_bars,
        row_attributes=_row_attributes,
        wordy_columns=_wordy_columns,
    )
    save_text(path, document(title, body.strip(), [asset("orders.js"), asset("report.js")]))


def _cell_text(cell: Cell) -> str:
    if isinstance(cell, str | bool):
        return str(cell)
    if isinstance(cell, Moment):
        return f"{clock(cell.time)} UTC"
    if isinstance(cell, tuple):
        return "".join(map(_cell_text, cell))
    if cell is None or not isfinite(cell):
        return "–"
    if isinstance(cell, Integral):
        return f"{cell:,}"
    return f"{cell:,.0f}" if abs(cell) >= 1000.0 else f"{cell:.4g}"


def _wordy_columns(table: Table) -> set[int]:
    """The columns that hold anything but numbers, and so are aligned on the left."""
    cells = (numbered for row in table.rows for numbered in enumerate(row))
    return {column for column, cell in cells if not _NUMBER.fullmatch(_cell_text(cell))}


def _row_attributes(table: Table, index: int) -> dict[str, str]:
    is_chosen = index in table.highlight or (table.has_total and not index)
    attributes = {"class": "chosen"} if is_chosen else {}
    if table.links and (link := table.links[index]):
        attributes |= {"data-symbol": link.symbol, "data-start": link.start, "data-order": link.order}
    if table.totals:
        attributes["data-weight"] = f"{table.totals.weights[index]:.8g}"
    if table.troubles:
        attributes["data-trouble"] = table.troubles[index]
    return {name: text for name, text in attributes.items() if text}


class _PlacedBar(NamedTuple):
    label: str
    text: str
    colour: str
    left: float  # in per cent, as is the width
    width: float


def _placed_bars(bars: Bars) -> Iterator[_PlacedBar]:
    lengths = [length if isfinite(length) else 0.0 for _, length, _ in bars.bars]
    low = min([0.0, *lengths])
    scale = 100.0 / (max([0.0, *lengths]) - low or 1.0)
    for (label, _, text), length in zip(bars.bars, lengths, strict=True):
        colour = _ZONE_BY_LABEL.get(label, "negative" if length < 0.0 else "positive")
        yield _PlacedBar(
            label, text, colour, left=(min(length, 0.0) - low) * scale, width=abs(length) * scale
        )
