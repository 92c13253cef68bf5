"""The files that a replay leaves in its output folder."""

import csv
import json
import logging
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Final, TextIO

import numpy as np
from msgspec.structs import replace

from fivezone.adapters.saving import replacing, save_text
from fivezone.adapters.ticks.text import spreadsheet_safe
from fivezone.app.analysis.executions import AttributedFills, Attribution
from fivezone.app.analysis.record import RecordBatch, RecordReader, impact_of
from fivezone.app.analysis.result import Summary
from fivezone.app.config.loading import Configuration
from fivezone.app.config.logs import log, log_output
from fivezone.app.replay.job import OnProgress, ReplayJob
from fivezone.app.replay.observer import Observer
from fivezone.app.replay.rivals import compared
from fivezone.app.report.replay import ReplayReport
from fivezone.app.report.sections import Section
from fivezone.app.report.summary_json import summary_json
from fivezone.engine.core.status import side_name
from fivezone.engine.errors import InputError
from fivezone.engine.fixed import fixed_text, money_text
from fivezone.engine.outputs import Fill, Notice, Output
from fivezone.engine.times import time_text

FILL_COLUMNS: Final = (
    "time",
    "symbol",
    "side",
    "price",
    "quantity",
    "fee",
    "liquidity",
    "order_id",
    "zone",
    "position",
    "multiplier",
    "currency",
    "rate",
    "id",
    "arrival_time",
    "impact",
    "correction",
)
BLOTTER_COLUMNS: Final = (
    "day",
    "id",
    "kind",
    "symbol",
    "side",
    "quantity",
    "filled",
    "price",
    "fees",
    "status",
    "reason",
    "limit_price",
    "max_participation",
    "start",
    "end",
    "deadline",
    "arrival",
    "arrival_bps",
    "twap_bps",
    "vwap_bps",
    "fees_bps",
    "shortfall_bps",
    "participation",
    "benchmark",
    "benchmark_bps",
    "impact_bps",
    "cost",
    "spread_cost",
    "impact",
    "move_cost",
    "unfilled_cost",
)
ESTIMATE_COLUMNS: Final = ("cost_bps", "risk_bps")


class Logged(Observer):
    def __init__(self) -> None:
        super().__init__()
        self._logs_trades = self.hears_orders = log.is_enabled_for(logging.INFO)

    def on_output(self, output: Output) -> None:
        if self._logs_trades or isinstance(output, Notice):
            log_output(output)


class FillsCsv:
    """Every number but the rate and the impact is an exact decimal."""

    def __init__(self, file: TextIO, names_currency: bool = True) -> None:
        self._names_currency = names_currency
        self._writer = csv.writer(file, lineterminator="\n")
        self._writer.writerow(FILL_COLUMNS)
        self._fills = AttributedFills(lambda entry, owner: self.write(entry.fill, entry.currency, owner))

    def read(self, batch: RecordBatch) -> None:
        self._fills.read(batch)

    def write(self, fill: Fill, currency: str, owner: Attribution) -> None:
        row = (
            time_text(fill.time),
            spreadsheet_safe(fill.symbol),
            side_name(fill.side),
            fixed_text(fill.price),
            fixed_text(fill.quantity),
            money_text(fill.fee),
            fill.liquidity,
            fill.order_id,
            fill.zone,
            fixed_text(fill.position),
            f"{fill.multiplier:.15g}",
            spreadsheet_safe(currency) if self._names_currency else "",
            repr(fill.rate).removesuffix(".0"),
            spreadsheet_safe(owner.id),
            time_text(owner.arrival) if owner.arrival else "",
            _cell(impact_of(fill)) if fill.impact else "",
            money_text(fill.correction) if fill.correction else "",
        )
        self._writer.writerow(row)


def save_summary(folder: Path, summary: Summary) -> None:
    """Writes summary.json, and blotter.csv, in which only `side` has a sign."""
    save_text(folder / "summary.json", json.dumps(summary_json(summary), indent=2) + "\n")
    with replacing(folder / "blotter.csv") as path, path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow([*BLOTTER_COLUMNS, *(f"estimated_{name}" for name in ESTIMATE_COLUMNS)])
        for row in summary.executions:
            sign = -1.0 if row.side == "sell" else 1.0
            unsigned = replace(row, quantity=sign * row.quantity, filled=sign * row.filled)
            cells = [getattr(unsigned, name) for name in BLOTTER_COLUMNS]
            cells += [getattr(row.estimate, name, None) for name in ESTIMATE_COLUMNS]
            writer.writerow(map(_cell, cells))


def _cell(value: str | float | None) -> str:
    if value is None or isinstance(value, str):
        return spreadsheet_safe(value or "")
    return np.format_float_positional(value + 0.0, precision=15, fractional=False, trim="-")


def replay_to_folder(
    job: ReplayJob,
    folder: Path | None,
    observers: Sequence[Observer] = (),
    on_progress: OnProgress = None,
    *,
    readers: Sequence[RecordReader] = (),
    compare: bool = False,
    title: str = "Replay",
    leading: Callable[[Summary], Sequence[Section]] = lambda _: (),
) -> Summary:
    """With `compare`, the summary's `baseline` is the same run under `target`, and `savings` has the rivals.

    `leading` is given the summary, and returns the sections that lead the model's part of the report.
    A run that fails leaves the folder's earlier results as they were.
    """

    def analyse(writers: Sequence[RecordReader]) -> Summary:
        summary = job.analyse(
            observers, on_progress, readers=[*writers, *readers], with_decisions=bool(writers)
        )
        return compared(summary, job) if compare else summary

    return written_to(folder, job.config, title, analyse, leading)


def written_to(
    folder: Path | None,
    config: Configuration,
    title: str,
    analyse: Callable[[Sequence[RecordReader]], Summary],
    leading: Callable[[Summary], Sequence[Section]] = lambda _: (),
) -> Summary:
    """Calls `analyse` with the readers that the folder's files need, and writes those."""
    if folder is None:
        return analyse(())
    if folder.is_file():
        raise InputError(f"--out {folder} is a file; name a folder")
    report = ReplayReport(config)
    # A currency that a format only implies is lost in converting it, and the fills must stay the same.
    names_currency = "account.currency" not in config.assumed
    with replacing(folder / "fills.csv") as fills, fills.open("w", encoding="utf-8", newline="") as file:
        summary = analyse([FillsCsv(file, names_currency), report])
    save_summary(folder, summary)
    report.write(folder / "report.html", title, summary, leading(summary))
    return summary
