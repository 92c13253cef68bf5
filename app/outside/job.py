"""Gathers what a report of outside fills needs from files and settings, and makes it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Final

import msgspec

from fivezone.adapters.ticks.files import Source
from fivezone.adapters.ticks.options import ReadOptions
from fivezone.adapters.ticks.source import TickData
from fivezone.app.analysis.record import RecordReader
from fivezone.app.analysis.result import Summary
from fivezone.app.analysis.summary import as_real
from fivezone.app.config.inputs import Tables, of_traded, respelt
from fivezone.app.outside.comparison import NO_FEES, compare
from fivezone.app.outside.ledger import errands
from fivezone.app.outside.orders import OutsideOrder, gather
from fivezone.app.outside.screening import Screening
from fivezone.app.replay.job import OnProgress, ReplayJob, check_symbols, known_symbols
from fivezone.app.replay.notes import explain_money
from fivezone.app.replay.observer import Observer
from fivezone.app.replay.output import written_to
from fivezone.app.report.wording import counted
from fivezone.engine.calendar import ALWAYS_OPEN, Calendar
from fivezone.engine.core.view import CoreView
from fivezone.engine.errors import InputError
from fivezone.engine.events import PositionGiven

# A configuration may name the daemon's tables, which have no part in a report.
WITHOUT_TABLES: Final = {"targets": None, "orders_file": None, "forecasts": None}
_ONLY_WATCHING: Final[dict[str, object]] = {
    "strategy.policy": "fivezone.app.outside.ledger:Watching",
    "strategy.options": {},
    "risk.max_daily_loss": None,
}
_ASSUMED_TOO: Final = ("calendar", "account.currency", "instrument.currency", "instrument.multiplier")


class _MoneyNotes(Observer):
    notes: Sequence[str] = ()

    def on_finish(self, view: CoreView) -> None:
        self.notes = list(explain_money(view))


@dataclass(frozen=True)
class FillsJob:
    market: ReplayJob  # the ticks and settings, with nothing to trade
    orders: Sequence[OutsideOrder]
    screening: Screening
    file: Source
    has_fees: bool

    def report(
        self,
        folder: Path | None = None,
        on_progress: OnProgress = None,
        *,
        with_comparison: bool = False,
    ) -> Summary:
        if folder and isinstance(self.file, Path):
            given = self.file.resolve()
            if given in [(folder / name).resolve() for name in ("", "fills.csv", "blotter.csv")]:
                raise InputError(f"--out would write over the fills in {self.file}; name another folder")

        def analyse(writers: Sequence[RecordReader]) -> Summary:
            summary = self._analyse(writers, on_progress)
            if not with_comparison:
                return summary
            comparison = compare(summary, self.orders, self.market, self.screening, on_progress)
            return msgspec.structs.replace(summary, comparison=comparison)

        return written_to(folder, self.market.config, "Your fills", analyse)

    def _analyse(self, readers: Sequence[RecordReader], on_progress: OnProgress) -> Summary:
        """A core that sends no order judges the quotes and keeps the books, exactly as in a replay."""
        job = replace(self.market.with_values(_ONLY_WATCHING), errands=errands(self.orders))
        money = _MoneyNotes()
        summary = job.analyse([money], on_progress, readers=readers)
        books = summary.books.copy()
        books["orders"] = len(summary.executions)
        books["fills"] = summary.costs.maker_fills + summary.costs.taker_fills
        books["targets"] = {}
        return msgspec.structs.replace(
            as_real(summary),
            source="fills",
            from_recording=False,
            before_fees=not self.has_fees,
            books=books,
            policy={},
            zones={},
            zone_seconds={},
            trouble={},
            mean_gap_risk=None,
            largest_gap_risk=None,
            untraded={},
            max_gross=None,
            max_net=None,
            notes=[*job.source.notes, *money.notes, *job.notes],
            assumed={key: text for key, text in summary.assumed.items() if key in _ASSUMED_TOO},
        )


def prepare_fills(job: ReplayJob, file: Source, reading: ReadOptions, trusts_prices: bool) -> FillsJob:
    """`job` is the replay of the ticks, prepared `WITHOUT_TABLES`."""
    config = job.config
    calendar = Calendar(config.settings.calendar or ALWAYS_OPEN)
    notes = list(job.notes)
    data = job.source if isinstance(job.source, TickData) else None
    listed = Tables(config, calendar.code, data, reading, notes).fills(file)
    known = known_symbols(job.source, config, {fill.symbol for fill in listed.fills}, has_readings=False)
    chosen = config.settings.symbols or (known if reading.symbol else ())
    fills = respelt(listed.fills, (*known, *chosen), str(file))
    check_symbols("fills", file, {fill.symbol for fill in fills}, known, chosen)
    fills = of_traded(fills, chosen or known, "fills", file, notes)
    orders = gather(listed._replace(fills=fills), calendar, notes)

    screening = Screening(job.source, orders, calendar)
    orders = _measurable(orders, screening, reading.skip_bad_rows, notes)
    notes += screening.check_prices(orders, may_stray=trusts_prices or listed.is_ours)
    if not all(row.liquidity for row in fills if row.quantity):
        notes.append("where the file does not say, a fill at a better price than the mid counts as maker")
    held = {event.symbol for event in job.scheduled if isinstance(event, PositionGiven)}
    job = job.with_orders([]).with_values({"symbols": sorted({order.symbol for order in orders} | held)})
    if not listed.has_fees:
        notes.append(f"{file.name} has no column of fees, so every cost is before fees")
        job = job.with_values(NO_FEES)
    kept = [event for event in job.scheduled if event.symbol in job.config.settings.symbols]
    return FillsJob(replace(job, scheduled=kept, notes=notes), orders, screening, file, listed.has_fees)


def _measurable(
    orders: Sequence[OutsideOrder], screening: Screening, may_skip: bool, notes: list[str]
) -> list[OutsideOrder]:
    faults = {order.id: fault for order in orders if (fault := screening.why_unmeasurable(order))}
    if faults:
        first = next(iter(faults.values()))
        if len(faults) == len(orders):
            raise InputError(first)
        if not may_skip:
            raise InputError(
                f"{first}. With --skip-bad-rows, {len(faults):,} of {len(orders):,} orders are left out whole"
            )
        notes.append(
            f"left out of every figure, even the P&L: {counted(len(faults), 'order')}. The first: {first}"
        )
    return [order for order in orders if order.id not in faults]
