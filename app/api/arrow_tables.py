"""The results of a replay or a calibration as Arrow tables. docs/python.md lists the columns."""

from collections.abc import Iterator, Sequence
from math import isnan
from typing import Any, Final

import pyarrow as pa
from msgspec import to_builtins

from fivezone.app.analysis.executions import AttributedFills, Attribution
from fivezone.app.analysis.record import FillEntry, RecordBatch, impact_of
from fivezone.app.analysis.result import Execution, Summary
from fivezone.app.replay.observer import Observer
from fivezone.app.replay.output import FILL_COLUMNS
from fivezone.app.replay.samples import edges_of, explanation_of, signals_of
from fivezone.engine.core.status import side_name
from fivezone.engine.core.view import CoreView
from fivezone.engine.fixed import MONEY_UNIT, UNIT
from fivezone.engine.parents import Estimate
from fivezone.engine.times import parse_duration, parse_time
from fivezone.strategies.zones import Boundaries

_TEXT: Final = ("symbol", "side", "liquidity", "order_id", "zone", "currency", "signal", "parameter", "note")
_TIMES: Final = ("time", "start", "end", "completed", "deadline", "arrival_time")
_TYPES: Final = {
    **dict.fromkeys(_TEXT, pa.string()),
    **dict.fromkeys(("id", "kind", "status", "reason", "day", "benchmark"), pa.string()),
    **dict.fromkeys(_TIMES, pa.timestamp("ns", "UTC")),
    "on_time": pa.bool_(),
    "horizon": pa.duration("ns"),
    "offset": pa.int64(),
}


def _table(names: Sequence[str], rows: Sequence[Sequence[Any]], **types: pa.DataType) -> pa.Table:
    """A column has the same type whether or not there are rows."""
    types = _TYPES | types
    return pa.table(
        {
            name: pa.array([row[index] for row in rows], types.get(name, pa.float64()))
            for index, name in enumerate(names)
        }
    )


class FillRows:
    def __init__(self) -> None:
        self._rows: list[tuple[object, ...]] = []
        self._fills = AttributedFills(lambda entry, owner: self._rows.append(_fill_row(entry, owner)))

    def read(self, batch: RecordBatch) -> None:
        self._fills.read(batch)

    def table(self) -> pa.Table:
        return _table(FILL_COLUMNS, self._rows)


def _fill_row(entry: FillEntry, owner: Attribution) -> tuple[object, ...]:
    fill = entry.fill
    return (
        fill.time,
        fill.symbol,
        side_name(fill.side),
        fill.price / UNIT,
        fill.quantity / UNIT,
        fill.fee / MONEY_UNIT,
        fill.liquidity,
        fill.order_id,
        fill.zone,
        fill.position / UNIT,
        fill.multiplier,
        entry.currency,
        fill.rate,
        owner.id,
        owner.arrival or None,
        impact_of(fill) or None,
        fill.correction / MONEY_UNIT or None,
    )


class SampleRows(Observer):
    """Samples each symbol in trading hours, and at the end, so that the last rows match the books."""

    def __init__(self, sample_every: int) -> None:
        super().__init__(sample_every)
        self.faults: dict[str, str] = {}
        self._rows: list[tuple[Any, ...]] = []
        self._signals: list[dict[str, float]] = []

    def on_sample(self, view: CoreView) -> None:
        self._take(view, is_last=False)

    def on_finish(self, view: CoreView) -> None:
        self._take(view, is_last=True)

    def table(self) -> pa.Table:
        names = list(dict.fromkeys(name for signals in self._signals for name in signals))
        common = ("time", "symbol", "mid", "position", "target", "pnl", "zone", *Boundaries._fields)
        rows = [
            (*row, *map(signals.get, names)) for row, signals in zip(self._rows, self._signals, strict=True)
        ]
        return _table([*common, *(f"signal_{name}" for name in names)], rows)

    def _take(self, view: CoreView, is_last: bool) -> None:
        for name, symbol in view.symbols.items():
            market = symbol.market
            if market.mid and (view.is_open or is_last):
                explained = explanation_of(symbol, self.faults)
                edges = [None if isnan(edge) else edge for edge in edges_of(explained)]
                books = (market.mid, symbol.position / UNIT, market.target, symbol.pnl / MONEY_UNIT)
                self._rows.append((view.now, name, *books, symbol.zone or None, *edges))
                self._signals.append(signals_of(explained))


def markouts(summary: Summary) -> pa.Table:
    rows = [
        (zone, parse_duration(horizon), markout.volume, gain)
        for zone, markout in summary.costs.markouts.items()
        for horizon, gain in markout.gains.items()
    ]
    return _table(("zone", "horizon", "volume", "markout"), rows)


def executions(summary: Summary) -> pa.Table:
    rows = [
        [parse_time(cell) if name in _TIMES and cell else cell for name, cell in row.items()]
        for row in to_builtins(summary.executions, enc_hook=float)
    ]
    estimate = pa.struct([(name, pa.float64()) for name in Estimate.__struct_fields__])
    return _table(Execution.__struct_fields__, rows, estimate=estimate)


def estimates(summary: dict[str, Any]) -> pa.Table:
    numbers = ("used", "estimate", "error", "low", "high")
    rows = [
        (
            symbol,
            signal,
            offset,
            name,
            *map(figure.get, numbers),
            figure.get("assumed", figure.get("given", note)),
        )
        for symbol, fit in summary["symbols"].items()
        for signal, offset, note, figures in _parts(fit)
        for name, figure in figures.items()
        if isinstance(figure, dict) and isinstance(figure.get("used", ""), int | float | None)
    ]
    return _table(("symbol", "signal", "offset", "parameter", *numbers, "note"), rows)


def _parts(fit: dict[str, Any]) -> Iterator[tuple[str | None, int | None, str | None, dict[str, Any]]]:
    yield None, None, None, fit
    for price in fit["limit_prices"]:
        yield None, price["offset"], None, price
    for name, signal in fit["signals"].items():
        yield name, None, signal["verdict"], signal
