"""The copy of the state as Prometheus metrics. docs/monitoring.md lists them."""

import asyncio
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain, islice
from typing import Any, Final

from prometheus_client import ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from fivezone.app.analysis.result import DaemonStatus
from fivezone.app.daemon.monitor.board import Board
from fivezone.engine.strategy import ZONES

CONTENT_TYPE: Final = "text/plain; version=0.0.4; charset=utf-8"
STATES: Final = ("active", "reducing", "halted")
SAMPLES_AT_ONCE: Final = 200

_TOTALS: Final = {
    "events": "Quotes, trades, signal readings and targets",
    "orders": "Orders sent",
    "amendments": "Amendments of resting orders sent",
    "cancels": "Cancels sent",
    "fills": "Fills booked",
}
_GAUGES: Final = {
    "open_orders": "Orders working or in flight",
    "pnl": "P&L after fees, since the state folder was made",
    "day_pnl": "P&L that counts towards the daily loss limit",
    "max_daily_loss": "The daily loss limit",
    "fees": "Fees paid, less rebates",
    "income": "Dividends and funding received, less those paid and the charge for borrowing",
    "max_gross": "The limit on gross exposure",
    "max_net": "The limit on net exposure, either way",
    "gap_risk": "One day's standard deviation of the P&L of all positions less their targets",
    "market_open": "1 in trading hours",
}
_ACCOUNT_GAUGES: Final = {
    "cash": "The account's cash",
    "equity": "Cash and the value of the positions",
    "buying_power": "A cash account's free cash, or the initial margin that a margin account has left",
    "initial_margin": "The initial margin in use",
    "maintenance_margin": "The least equity that the positions need",
}
_SYMBOL_GAUGES: Final = {
    "position": ("position", "Units held"),
    "target": ("target", "The target position"),
    "max_position": ("max_position", "The position limit"),
    "symbol_pnl": ("pnl", "One symbol's P&L after fees"),
    "quote_age_seconds": ("quote_age", "Time since the last good quote"),
}


class _Family(Collector):
    def __init__(self, family: Metric) -> None:
        self._family = family

    def collect(self) -> list[Metric]:
        return [self._family]


class Metrics:
    def __init__(self, board: Board) -> None:
        self._board = board
        self._process = ProcessCollector(registry=None)

    async def text(self) -> bytes:
        """Ticks are let in after each metric, and after each part of one with many symbols."""
        parts = []
        last_name = ""
        for family in chain(self._families(self._board.status), self._process.collect()):
            text = generate_latest(_Family(family))
            # A metric that comes in parts has its HELP and TYPE lines once.
            parts.append(text.split(b"\n", 2)[2] if family.name == last_name else text)
            last_name = family.name
            await asyncio.sleep(0)
        return b"".join(parts)

    def _families(self, status: DaemonStatus) -> Iterator[Metric]:
        figures: Mapping[str, Any] = status
        for name, meaning in _TOTALS.items():
            yield CounterMetricFamily(f"fivezone_{name}", meaning, figures[name])
        for name, meaning in _GAUGES.items():
            yield from _gauge(name, meaning, figures[name])
        for name, meaning in _ACCOUNT_GAUGES.items() if status["account"] else ():
            yield from _gauge(name, meaning, figures["account"][name])
        exposure = status["exposure"]
        yield from _gauge("gross_exposure", "The value of longs plus shorts", exposure["gross"])
        yield from _gauge("net_exposure", "The value of longs less shorts", exposure["net"])
        states = ((state, status["state"] == state) for state in STATES)
        yield from _gauges("state", "1 for the present state", states, "state")
        yield from _gauge("alarms", "Conditions that need a person now", len(status["alarms"]))
        yield from _gauge("ready", "1 while /readyz says ready", not status["not_ready"])
        yield from _gauge(
            "broker_connected", "1 while the broker is connected", status["broker"]["connected"]
        )
        yield from _gauge(
            "journal_writable", "1 while the journal can be written", not status["journal_error"]
        )
        yield from _gauge("loop_lag_seconds", "How late the event loop last woke", self._board.loop_lag)
        yield from _symbol_families(status)
        problems = CounterMetricFamily(
            "fivezone_problems", "Bad quotes, refusals and the like", labels=["code"]
        )
        for code, count in status["problems"].items():
            problems.add_metric([code], count)
        yield problems


def _symbol_families(status: DaemonStatus) -> Iterator[Metric]:
    symbols: Mapping[str, Mapping[str, Any]] = status["symbols"]
    values = status["exposure"]["symbols"].items()
    yield from _gauges("position_value", "One position's value, negative if short", values, "symbol")
    halted = ((symbol, symbol in status["halted_symbols"]) for symbol in symbols)
    yield from _gauges("symbol_halted", "1 if this symbol is halted on its own", halted, "symbol")
    for name, (key, meaning) in _SYMBOL_GAUGES.items():
        yield from _gauges(
            name, meaning, ((symbol, shown[key]) for symbol, shown in symbols.items()), "symbol"
        )
    stale = set(status["stale"])
    meaning = "1 if trading hours have had no good quote for risk.stale_after"
    yield from _gauges("feed_stale", meaning, ((symbol, symbol in stale) for symbol in symbols), "symbol")
    zones = ((symbol, zone, shown["zone"] == zone) for symbol, shown in symbols.items() for zone in ZONES)
    meaning = "1 for the present zone; all 0 while no decision stands"
    yield from _gauges("zone", meaning, zones, "symbol", "zone")


def _gauge(name: str, meaning: str, value: float | None) -> Iterator[Metric]:
    return _gauges(name, meaning, [(value,)])


def _gauges(name: str, meaning: str, rows: Iterable[tuple[Any, ...]], *labels: str) -> Iterator[Metric]:
    """A row has the labels' values, and then its own. One that is not known yet is left out."""
    rows = iter(rows)
    while part := list(islice(rows, SAMPLES_AT_ONCE)):
        gauge = GaugeMetricFamily(f"fivezone_{name}", meaning, labels=labels)
        for *label_values, value in part:
            if value is not None:
                gauge.add_metric(label_values, float(value))
        yield gauge
