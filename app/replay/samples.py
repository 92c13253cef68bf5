"""What must be sampled from a core for the record, because it is in none of its outputs."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from functools import partial
from itertools import groupby, pairwise
from math import nan
from numbers import Real
from typing import Any, Final

from fivezone.app.analysis.record import Decision, Decisions
from fivezone.app.replay.observer import Observer
from fivezone.app.report.chart_data import MOST_POINTS
from fivezone.engine.core.view import CoreView, SymbolView
from fivezone.engine.outputs import Fill, Output, TargetChanged
from fivezone.engine.times import SECOND
from fivezone.strategies.zones import Boundaries

MOST_SIGNALS: Final = 12
FEWEST_SAMPLES: Final = 8


class DecisionSampler(Observer):
    """Keeps each change of zone. The zones' edges and the signals are dear to work out, so they are sampled.

    That is done at intervals in trading hours, and at each fill and each change of zone or target. With too
    many samples of either kind, it drops every second one.
    """

    NUMBERS_FOR_ALL: Final = 180_000
    # Beyond these, for all symbols and for each, the interval also widens until sampling costs little.
    FREE_SAMPLES: Final = 600
    FREE_SAMPLES_EACH: Final = 60
    EVENTS_PER_SAMPLE: Final = 72
    MOST_AT_CHANGES: Final = 3_000
    MOST_ZONES: Final = 40_000

    def __init__(self, view: CoreView) -> None:
        super().__init__(sample_every=SECOND)
        self._view = view
        self._samples: defaultdict[str, list[Decision]] = defaultdict(list)
        self._faults: dict[str, str] = {}
        self._in_middle: Counter[bool] = Counter()  # time in the middle zone, by whether an order was out
        self._count = self._numbers = 0
        self._at_changes: list[tuple[str, Decision]] = []
        self._changes = 0
        self._changes_per_sample = 1
        self._zones: dict[str, list[tuple[int, str]]] = {}
        self._zone_count = self._zone_interval = 0

    def on_output(self, output: Output) -> None:
        self._watch_new_symbols()
        if isinstance(output, (Fill, TargetChanged)):
            self._sample_at_change(output.symbol, self._view.now)

    def on_sample(self, view: CoreView) -> None:
        self._watch_new_symbols()
        numbers = 0
        for name, symbol in view.symbols.items():
            if view.is_open and symbol.market.mid:
                decision = self._decision(symbol, view.now)
                self._samples[name].append(decision)
                if symbol.zone == "make_markets":
                    self._in_middle[bool(symbol.orders)] += self.sample_every
                numbers += 7 + len(decision.signals)
        self._count += numbers > 0
        self._numbers += numbers
        if self._count > FEWEST_SAMPLES and self._has_too_many(view):
            self._halve()

    def result(self) -> Decisions:
        samples = defaultdict[str, list[Decision]](list)
        for name, decision in self._at_changes:
            samples[name].append(decision)
        for name, timed in self._samples.items():
            samples[name] = sorted(samples[name] + timed, key=lambda decision: decision.time)
        return Decisions(
            interval=self.sample_every,
            samples=samples,
            zones=self._zones,
            zone_interval=self._zone_interval,
            making_share=self._in_middle[True] / (self._in_middle.total() or 1),
            faults=list(self._faults.values()),
        )

    def _watch_new_symbols(self) -> None:
        symbols = self._view.symbols
        for name in list(symbols)[len(self._zones) :] if len(symbols) > len(self._zones) else ():
            self._zones[name] = []
            symbols[name].watch_zones(partial(self._on_zone, name))
            if zone := symbols[name].zone:
                self._on_zone(name, zone, self._view.now)

    def _on_zone(self, name: str, zone: str, now: int) -> None:
        self._zones[name].append((now, zone))
        self._zone_count += 1
        if self._zone_count > self.MOST_ZONES + 2 * len(self._zones):
            self._thin_zones()
        self._sample_at_change(name, now)

    def _thin_zones(self) -> None:
        while self._zone_count > self.MOST_ZONES // 2 + 2 * len(self._zones):
            interval = self._zone_interval = 2 * self._zone_interval or SECOND
            for name, changes in self._zones.items():
                self._zones[name] = list(_two_in_each(interval, changes))
            self._zone_count = sum(map(len, self._zones.values()))

    def _sample_at_change(self, name: str, now: int) -> None:
        symbol = self._view.symbols[name]
        if not symbol.zone:
            return
        self._changes += 1
        if self._changes % self._changes_per_sample == 0:
            self._at_changes.append((name, self._decision(symbol, now)))
        affordable = max(self.FREE_SAMPLES, self._view.events // (2 * self.EVENTS_PER_SAMPLE))
        if len(self._at_changes) > min(affordable, self.MOST_AT_CHANGES):
            del self._at_changes[1::2]
            self._changes_per_sample *= 2

    def _decision(self, symbol: SymbolView, now: int) -> Decision:
        explained = explanation_of(symbol, self._faults)
        market = symbol.market
        return Decision(
            time=now,
            target=symbol.target,
            edges=edges_of(explained),
            signals=signals_of(explained),
            scheduled=market.scheduled if market.window else nan,
        )

    def _has_too_many(self, view: CoreView) -> bool:
        affordable = max(self.FREE_SAMPLES, view.events // self.EVENTS_PER_SAMPLE) // len(view.symbols)
        most = min(max(affordable, self.FREE_SAMPLES_EACH), MOST_POINTS)
        return self._count > most or self._numbers > self.NUMBERS_FOR_ALL

    def _halve(self) -> None:
        for samples in self._samples.values():
            del samples[1::2]
        self._count = (self._count + 1) // 2
        self._numbers //= 2
        self.sample_every *= 2


def _two_in_each(interval: int, changes: list[tuple[int, str]]) -> Iterator[tuple[int, str]]:
    """Keeps the zone that lasted longest in each interval, and the change that stood at its end."""
    for _, group in groupby(changes, lambda change: change[0] // interval):
        within = list(group)
        lasted = Counter[str]()
        for (start, zone), (end, _) in pairwise(within):
            lasted[zone] += end - start if zone else 0
        if lasted:
            yield within[0][0], lasted.most_common(1)[0][0]
        yield within[-1]


def explanation_of(symbol: SymbolView, faults: dict[str, str]) -> dict[str, Any]:
    """What the strategy's `explain` says. If a plug-in raises, that is noted in `faults`."""
    explained = symbol.explanation()
    if "fault" in explained:
        faults[symbol.symbol] = f"the samples of {symbol.symbol} have gaps: {explained['fault']}"
    return explained


def edges_of(explained: dict[str, Any]) -> list[float]:
    """A plug-in may explain itself in any way, so whatever is not a number counts as unknown."""
    boundaries = _table(explained, "boundaries")
    return [_number(boundaries.get(name)) for name in Boundaries._fields]


def signals_of(explained: dict[str, Any]) -> dict[str, float]:
    signals = list(_table(explained, "signals").items())[:MOST_SIGNALS]
    return {str(name): _number(value) for name, value in signals}


def _table(explained: object, key: str) -> dict[Any, Any]:
    table = explained.get(key) if isinstance(explained, dict) else None
    return table if isinstance(table, dict) else {}


def _number(value: object) -> float:
    if isinstance(value, float):
        return value
    return float(value) if isinstance(value, Real) else nan
