"""The report of a replay, or of outside fills: the summary, with charts from the ticks."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import isnan, nan
from pathlib import Path

import numpy as np

from fivezone.app.analysis.record import Closing, RecordBatch
from fivezone.app.analysis.result import Execution, Summary
from fivezone.app.config.loading import Configuration
from fivezone.app.report import tables
from fivezone.app.report.order_tables import order_card, shown_orders
from fivezone.app.report.overview import Overview, replay_overview, symbol_table
from fivezone.app.report.sections import (
    Columns,
    Curve,
    Fills,
    Lines,
    Section,
    Text,
    Timeline,
    ZonePicture,
)
from fivezone.app.report.summary_page import opening, write_headed
from fivezone.app.report.tracks import ZONE_PLACES, Tracks
from fivezone.app.report.wording import HOLDING, HOLDING_OR_MAKING, labelled
from fivezone.engine.times import duration_text


class ReplayReport:
    """Give it each batch of the record, then `write`."""

    _closing: Closing

    def __init__(self, config: Configuration) -> None:
        self._config = config
        self._tracks = Tracks()

    def read(self, batch: RecordBatch) -> None:
        self._tracks.read(batch)
        if batch.closing is not None:
            self._closing = batch.closing

    def write(self, path: Path, title: str, summary: Summary, comparisons: Sequence[Section] = ()) -> None:
        decisions = self._closing.decisions
        overview = replay_overview(summary, self._tracks.max_drawdown)
        is_replay = summary.source == "replay"
        orders = shown_orders(summary)
        costs = tables.costs(summary)
        sections = [
            *opening(summary, overview, orders, has_chart=True),
            self._timeline(summary, overview, orders),
            *tables.results(summary, overview, orders, has_chart=True),
            *([tables.exposure(summary, summary.largest_exposure)] if summary.largest_exposure else []),
            *tables.problems(summary, decisions.faults),
            *comparisons,
            *_comparison(summary),
            Columns([costs, tables.zone_time(summary, decisions.making_share)]) if is_replay else costs,
            *tables.markouts(summary),
            *tables.learnt(summary),
            *tables.settings(self._config, summary.assumed),
        ]
        write_headed(path, title, summary, sections)

    def _timeline(self, summary: Summary, overview: Overview, orders: Sequence[Execution]) -> Section:
        tracks = self._tracks
        decisions = self._closing.decisions
        has_zones = summary.source == "replay"
        title = "The position in its zones" if has_zones else "The fills and the market"
        pnl, drawdown = tracks.pnl_and_drawdown()
        if not np.asarray(pnl.x).size:
            return Text(
                title, "There is nothing to draw: no traded symbol had a good quote in trading hours."
            )
        fills = tracks.fills()
        symbols = [str(row.cells[0]) for row in symbol_table(overview)[1]]
        middle = HOLDING_OR_MAKING if decisions.making_share else HOLDING
        cards = defaultdict(list)
        for row in orders:
            cards[row.symbol].append(order_card(row, tracks.limits(row.id), summary.currency))
        pictures = {
            symbol: replace(
                self._picture(symbol, fills.get(symbol), middle if has_zones else ""),
                orders=cards[symbol],
                pnl=tracks.own_pnl(symbol, summary.books["symbol_pnl"][symbol]) if len(symbols) > 1 else None,
            )
            for symbol in symbols
        }
        scope = ", all symbols" if len(pictures) > 1 else ""
        series = {"before fees" if summary.before_fees else "after fees": pnl, "drawdown": drawdown}
        heading = labelled(f"P&L{scope}", summary.currency)
        below = [
            Lines(heading, [], series, time=True, style="steps", shaded=["drawdown"]),
            *self._risks(overview, has_zones),
        ]
        note = (
            "To zoom, click an order's bar above the price, or drag. With the keyboard, the arrows go from"
            " fill to fill. What moves too fast to see is drawn as its average, with its range shaded, until"
            " you zoom in. An upright line stands for a long gap. In a long run, prices, P&L and exposure"
            " keep only the high, the low and the last of each interval."
        )
        if has_zones:
            note += (
                " Each fill lies on the colour of the zone in which its order was decided. The zones' edges"
                f" and the signals are sampled at changes, and every {duration_text(decisions.interval)}."
            )
        else:
            note += " A buy points up and a sale down; a hollow one was as maker."
        if decisions.zone_interval:
            note += f" A zone that lasted under {duration_text(decisions.zone_interval)} may be left out."
        if tracks.marked_share < 1.0:
            note += f" One fill in {1.0 / tracks.marked_share:,.0f} is marked; fills.csv has them all."
        return Timeline(title, pictures, below, note=note)

    def _risks(self, overview: Overview, has_gap: bool) -> Iterator[Lines]:
        gross, net = self._tracks.gross_and_net()
        series = {"gross": gross, "net": net}
        ends = np.asarray(gross.x)[[0, -1]]
        if limit := overview.max_gross:
            series["gross limit"] = Curve(ends, [limit, limit])
        if limit := overview.max_net:
            series["net limit"] = Curve(ends, [limit, limit])
            if np.min(np.asarray(net.y)) < 0.0:
                series["net limit, short"] = Curve(ends, [-limit, -limit])
        limits = {"gross limit": "gross", "net limit": "net", "net limit, short": "net"}
        yield Lines(
            labelled("Exposure", overview.books["currency"]),
            [],
            series,
            time=True,
            style="steps",
            limits=limits,
        )
        if has_gap and (risk := self._closing.gap_risk):
            times = np.append(risk.times, max(ends[1], risk.times[-1]))
            curve = {
                "one day's standard deviation": Curve(times, np.append(risk.risks, risk.risks[-1]).round(2))
            }
            title = labelled("Risk of the gap", overview.books["currency"])
            yield Lines(title, [], curve, time=True, style="steps")

    def _picture(self, symbol: str, fills: Fills | None, middle: str) -> ZonePicture:
        samples = self._closing.decisions.samples.get(symbol, ())
        changes = self._closing.decisions.zones.get(symbol, ())
        times = np.array([sample.time for sample in samples], dtype=np.int64)
        scheduled = [(sample.time, sample.scheduled) for sample in samples if not isnan(sample.scheduled)]
        edges = np.array([sample.edges for sample in samples]).reshape(-1, 4).T
        names = dict.fromkeys(name for sample in samples for name in sample.signals)
        return ZonePicture(
            x=times,
            price=self._tracks.price(symbol),
            position=self._tracks.position(symbol),
            target=self._tracks.target(symbol),
            buy_market=edges[0],
            buy_limit=edges[1],
            sell_limit=edges[2],
            sell_market=edges[3],
            fills=fills,
            time=True,
            signals={name: [sample.signals.get(name, nan) for sample in samples] for name in names},
            middle=middle,
            zones=Curve([time for time, _ in changes], [ZONE_PLACES.get(zone) for _, zone in changes]),
            sampled_target=[sample.target for sample in samples],
            scheduled=Curve(*zip(*scheduled, strict=True)) if scheduled else None,
            forecasts=self._tracks.forecasts(symbol),
        )


def _comparison(summary: Summary) -> list[Section]:
    if summary.baseline is None:
        return []
    return [
        tables.policy_table(
            {"this run": summary, "all at market": summary.baseline}, "this run", summary.currency
        )
    ]
