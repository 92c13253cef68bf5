"""A sweep's result as tables for the terminal, and as the files of its output folder."""

import csv
import io
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Final

import msgspec

from fivezone.adapters.saving import save_text
from fivezone.adapters.ticks.text import spreadsheet_safe
from fivezone.app.config.lists import some_of
from fivezone.app.report.page import Bars, Figures, Section, Table, Text, write_page
from fivezone.app.report.wording import counted, money, pnl_name, with_error
from fivezone.app.research.sweep.grid import point_text, value_text
from fivezone.app.research.sweep.lead import Lead
from fivezone.app.research.sweep.ranking import FIGURES, Run, Score
from fivezone.app.research.sweep.run import FoldScore, GroupTotal, SweepResult

MOST_BARS: Final = 20
_LABELS: Final = {
    "objective": "Objective",
    "cost_bps": "Cost, bps",
    "late": "Missed deadlines",
    "slippage": "Slippage",
    "fees": "Fees",
    "tracking_penalty": "Tracking",
    "pnl": "P&L",
    "fills": "Fills",
}
_VERDICTS: Final = {
    "better": "That lead is more than chance would give.",
    "no clear difference": "That lead could be chance; it would take more days to tell.",
    "too few to tell": "They differed at too few times to put an error on that, so it may be chance.",
}
MEANINGS: Final = (
    "The objective is the slippage of the fills to the mid a minute later, plus fees, plus a tracking charge"
    " for the risk of lagging the target. Cost is all in, against the arrival prices."
)


def subject(result: SweepResult) -> str:
    """Says what was traded, and when."""
    days = f"{counted(len(result.days), 'day')}, {_days(result.days)}" if result.days else "no trading day"
    symbols = some_of(result.symbols) if result.symbols else "No symbol"
    return f"{symbols} on {days}" + ", before fees" * result.before_fees


def verdicts(result: SweepResult) -> list[str]:
    has_groups = len({run.group for run in result.runs}) > 1
    currencies = {run.group: run.currency for run in result.runs if run.rank}
    return [
        f"Group {lead.group}: " * has_groups + _verdict(lead, _measure(result), currencies[lead.group])
        for lead in result.winners
    ]


def _verdict(lead: Lead, measure: str, currency: str | None) -> str:
    best, second = point_text(lead.values), point_text(lead.runner_up)
    if lead.verdict == "tied":
        return f"There is no winner: {best} and {second} did exactly as well."
    amount = with_error(lead.lead, lead.error) + f" {currency}" * bool(currency)
    if lead.lead_bps is not None:
        amount += f", or {with_error(lead.lead_bps, lead.error_bps)} bps of its volume"
    error = " (± is one standard error)" * (lead.error is not None)
    return (
        f"The winner is {best}. On {measure} it leads {second} by {amount}{error}. {_VERDICTS[lead.verdict]}"
    )


def _measure(result: SweepResult) -> str:
    return "the objective" if result.ranked_by == "objective" else pnl_name(result.before_fees)


def tables(result: SweepResult) -> list[Table]:
    runs = result.runs
    has_groups = len({run.group for run in runs}) > 1
    currencies = " or ".join(sorted({run.currency for run in runs if run.currency}))

    def header(*names: str) -> list[str]:
        return [*["Group"] * has_groups, *names, *_LABELS.values(), "Status"]

    def cells(row: Run | FoldScore | GroupTotal, *texts: str) -> list[str]:
        amounts = (_amount(row.figure(name)) for name in _LABELS)
        return [*[str(row.group)] * has_groups, *texts, *amounts, row.status]

    unit = f"; amounts in {currencies}" if currencies else ""
    order = _measure(result) + " (lower is better)" * (result.ranked_by == "objective")
    ranking = Table(
        f"Ranked by {order}{', over the scored days' if result.folds else ''}{unit}",
        header("Rank", *runs[0].values),
        [cells(run, str(run.rank or "-"), *map(value_text, run.values.values())) for run in runs],
        note=MEANINGS,
        highlight=[index for index, run in enumerate(runs) if run.rank == 1],
    )
    if not result.folds:
        return [ranking]
    rows = []
    totals = []
    for total in result.walk_forward:
        for fold in result.folds:
            if fold.group == total.group:
                rows.append(cells(fold, _days(fold.fit), _days(fold.score), _values(fold) or "-"))
        totals.append(len(rows))
        rows.append(cells(total, "Total", "", ""))
    walked = Table(f"Walk-forward{unit}", header("Fitted on", "Scored on", "Chosen"), rows, highlight=totals)
    return [walked, ranking] if len(runs) > 1 else [walked]


def problems(result: SweepResult) -> list[str]:
    lines = [f"{point_text(run.values) or 'the run'}: {_trouble(run)}" for run in result.runs if run.reason]
    return lines + [f"{_days(fold.score)}: {_trouble(fold)}" for fold in result.folds if fold.values is None]


def write_results(folder: Path, result: SweepResult) -> None:
    save_text(folder / "summary.json", json.dumps(msgspec.to_builtins(result), indent=2) + "\n")
    save_text(folder / "results.csv", _csv(result.runs))
    good = [run for run in result.runs if run.rank]
    figures = {"Points": len(result.runs), "Not ranked": len(result.runs) - len(good)}
    if result.folds:
        figures["Folds"] = len(result.folds) // len(result.walk_forward)
    sections: list[Section] = [Text("In short", "\n\n".join(verdicts(result)))] if result.winners else []
    sections.append(Figures(figures))
    if lines := problems(result):
        sections.append(Text("Not ranked", "\n\n".join(lines), warning=True))
    sections += tables(result)
    groups = sorted({run.group for run in good})
    for group in groups:
        amounts = [(_values(run), getattr(run, result.ranked_by)) for run in good if run.group == group]
        bars = [(label, amount, _amount(amount)) for label, amount in amounts[:MOST_BARS]]
        if len(bars) > 1:
            sections.append(Bars(_LABELS[result.ranked_by] + f" in group {group}" * (len(groups) > 1), bars))
    if result.notes:
        sections.append(Text("Notes", "\n\n".join(result.notes)))
    write_page(folder / "report.html", "Sweep", sections, subject(result))


def _values(row: Run | FoldScore) -> str:
    return ", ".join(map(value_text, (row.values or {}).values()))


def _csv(runs: Sequence[Run]) -> str:
    def cell(value: Any) -> Any:
        is_number = value is None or (isinstance(value, int | float) and not isinstance(value, bool))
        return value if is_number else spreadsheet_safe(value_text(value))

    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    last = (*FIGURES, "status", "reason")
    writer.writerow(map(cell, ("rank", "group", *runs[0].values, *last)))
    for run in runs:
        writer.writerow(
            map(cell, (run.rank, run.group, *run.values.values(), *(getattr(run, name) for name in last)))
        )
    return text.getvalue()


def _trouble(row: Score) -> str:
    return f"{row.status}: {row.reason}"


def _days(dates: Sequence[str]) -> str:
    return dates[0] if len(dates) == 1 else f"{dates[0]} to {dates[-1]}"


def _amount(value: float | None) -> str:
    return f"{value:,}" if isinstance(value, int) else money(value)
