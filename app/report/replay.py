"""The report of a replay."""

from collections.abc import Iterator, Sequence
from math import nan
from pathlib import Path
from typing import Any

import numpy as np

from fivezone.app.config.loading import Configuration
from fivezone.app.replay.gap_risk import GapRisk
from fivezone.app.replay.observer import Observer
from fivezone.app.report import tables
from fivezone.app.report.decisions import Decisions
from fivezone.app.report.page import write_page
from fivezone.app.report.sections import (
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
from fivezone.app.report.tracks import Tracks
from fivezone.app.wording import clock, labelled, money
from fivezone.engine.core.view import CoreView
from fivezone.engine.fixed import MONEY_UNIT
from fivezone.engine.times import duration_text


class ReplayReport(Observer):
    """Run the replay with `observers`, then `write`."""

    def __init__(self, config: Configuration) -> None:
        super().__init__()
        self._config = config
        self._tracks = Tracks()
        self._decisions = Decisions()
        self._gap_risk = GapRisk()
        self._pnl: dict[str, float] = {}
        self.observers = (self._tracks, self._decisions, self._gap_risk, self)

    def on_finish(self, view: CoreView) -> None:
        self._pnl = {symbol: own.pnl / MONEY_UNIT for symbol, own in view.symbols.items()}

    def write(self, path: Path, title: str, summary: dict[str, Any], leading: Sequence[Section] = ()) -> None:
        sections = [
            *leading,
            *_warnings(summary),
            Text("In short", "\n\n".join(summary["conclusion"])),
            self._figures(summary),
            self._timeline(summary),
            *tables.results(summary),
            tables.exposure(summary),
            Columns([tables.costs(summary), tables.zone_time(summary)]),
            *_comparison(summary),
            *tables.markouts(summary),
            *tables.learnt(summary),
            *([self._symbols(summary)] if len(self._pnl) > 1 else []),
            *tables.problems(summary, list(self._decisions.faults.values())),
            *tables.settings(self._config, summary["assumed"]),
        ]
        symbols, policies = sorted(summary["policy"]), sorted(set(summary["policy"].values()))
        traded = ", ".join(symbols) if 0 < len(symbols) <= 4 else f"{len(symbols):,} symbols"
        first, last = clock(summary["first"]), clock(summary["time"])
        span = f"{first} to {last.removeprefix(first[:11])} UTC"
        about = [", ".join(Path(policy).name for policy in policies), span, f"{summary['events']:,} events"]
        write_page(path, f"{title}: {traded}", sections, " · ".join(filter(None, about)))

    def _figures(self, summary: dict[str, Any]) -> Figures:
        costs, currency = summary["costs"], summary["currency"]
        volume = costs["maker_volume"] + costs["taker_volume"]
        return Figures(
            {
                labelled("P&L after fees", currency): money(summary["pnl"]),
                labelled("Largest drawdown", currency): money(self._tracks.max_drawdown),
                labelled("Objective", currency): money(costs["objective"]),
                "Orders": summary["orders"],
                "Fills": summary["fills"],
                "Volume as maker": f"{costs['maker_volume'] / volume:.0%}" if volume else None,
            }
        )

    def _timeline(self, summary: dict[str, Any]) -> Section:
        tracks, title = self._tracks, "The position in its zones"
        fills = tracks.fills()
        pictures = {symbol: self._picture(symbol, fills.get(symbol)) for symbol in sorted(self._pnl)}
        pnl, drawdown = tracks.pnl_and_drawdown()
        if not np.asarray(pnl.x).size:
            return Text(
                title, "There is nothing to draw: no traded symbol had a good quote in trading hours."
            )
        scope = ", all symbols" if len(pictures) > 1 else ""
        series = {"after fees": pnl, "drawdown": drawdown}
        heading = labelled(f"P&L{scope}", summary["currency"])
        below = [
            Lines(heading, [], series, time=True, style="steps", shaded=["drawdown"]),
            *self._risks(summary),
        ]
        interval = duration_text(self._decisions.sample_every)
        note = (
            "Drag across a chart to zoom, and double-click to go back. Times are UTC; an upright line stands"
            f" for a long gap. Zones and signals are sampled every {interval}, and zones are averaged until"
            " you zoom in. Price, position, P&L and exposure keep their highs and lows."
            f" The risk of the gap is sampled every {duration_text(self._gap_risk.sample_every)}."
        )
        if tracks.marked_share < 1.0:
            note += f" One fill in {1.0 / tracks.marked_share:,.0f} is marked; fills.csv has them all."
        return Timeline(title, pictures, below, note=note)

    def _risks(self, summary: dict[str, Any]) -> Iterator[Lines]:
        gross, net = self._tracks.gross_and_net()
        series, ends = {"gross": gross, "net": net}, np.asarray(gross.x)[[0, -1]]
        if limit := summary["max_gross"]:
            series["gross limit"] = Curve(ends, [limit, limit])
        if limit := summary["max_net"]:
            series["net limit"] = Curve(ends, [limit, limit])
            if np.min(np.asarray(net.y)) < 0.0:
                series["net limit, short"] = Curve(ends, [-limit, -limit])
        limits = {"gross limit": "gross", "net limit": "net", "net limit, short": "net"}
        yield Lines(
            labelled("Exposure", summary["currency"]), [], series, time=True, style="steps", limits=limits
        )
        if samples := self._gap_risk.samples:
            times, risks = zip(*samples, strict=True)
            curve = {"one day's standard deviation": Curve(times, np.round(risks, 2))}
            yield Lines(labelled("Risk of the gap", summary["currency"]), [], curve, time=True)

    def _picture(self, symbol: str, fills: Fills | None) -> ZonePicture:
        samples = self._decisions.samples[symbol]
        times = np.array([sample.time for sample in samples], dtype=np.int64)
        targets = np.array([sample.target for sample in samples])
        # A new target is drawn from when it was set, which is some time after the sample before.
        since = np.array([sample.target_since for sample in samples], dtype=np.int64)
        changed = np.diff(targets, prepend=nan) != 0.0
        target_times = np.where(changed & (since >= np.roll(times, 1)), np.minimum(since, times), times)
        kept = changed | (times == times[-1:])
        edges = np.array([sample.edges for sample in samples]).reshape(-1, 4).T
        names = dict.fromkeys(name for sample in samples for name in sample.signals)
        return ZonePicture(
            times,
            self._tracks.price(symbol),
            self._tracks.position(symbol),
            Curve(target_times[kept], targets[kept]),
            edges[0],
            edges[1],
            edges[2],
            edges[3],
            fills,
            time=True,
            signals={name: [sample.signals.get(name, nan) for sample in samples] for name in names},
        )

    def _symbols(self, summary: dict[str, Any]) -> Table:
        exact, values, currency = summary["exact"], summary["exposure"]["symbols"], summary["currency"]
        rows = [
            (
                name,
                summary["policy"][name],
                exact["position"][name],
                exact["mark"][name],
                *map(money, (values[name], pnl)),
            )
            for name, pnl in sorted(self._pnl.items())
        ]
        amounts = (labelled(label, currency) for label in ("Value", "P&L"))
        return Table("Symbols", ("Symbol", "Policy", "Last position", "Mark", *amounts), rows)


def _warnings(summary: dict[str, Any]) -> list[Section]:
    if summary["state"] == "active":
        return []
    return [Text(f"Trading was {summary['state']} at the end", summary["reason"], warning=True)]


def _comparison(summary: dict[str, Any]) -> list[Section]:
    if "baseline" not in summary:
        return []
    return [tables.policy_table({"this run": summary, "target": summary["baseline"]}, "this run")]
