"""How much of each forecast came true, and what trading on them earned."""

from collections import defaultdict
from collections.abc import Iterable
from heapq import heappop, heappush
from typing import Any, Final

import numpy as np
from numpy.typing import NDArray

from fivezone.adapters.ticks.batch import Ticks
from fivezone.app.config.loading import Configuration
from fivezone.app.replay.evidence import ratio_of
from fivezone.app.replay.observer import Observer
from fivezone.app.replay.tape import Tape
from fivezone.engine.core.view import CoreView
from fivezone.engine.events import Forecast, Input, TargetSet
from fivezone.engine.fixed import MONEY_UNIT, UNIT
from fivezone.engine.forecasts import BPS
from fivezone.engine.outputs import Output
from fivezone.engine.times import NEVER

# Neighbouring blocks share up to a horizon of moves, which matters little when they are this long.
HORIZONS_IN_BLOCK: Final = 4


class Score:
    """One name's forecasts of one symbol, in blocks of time that are nearly independent."""

    def __init__(self) -> None:
        self.received = self.scored = 0
        self.blocks: list[list[float]] = []  # Σ forecast × move, and Σ forecast²
        self._block_start = self._block_end = self._longest = 0

    def block_for(self, forecast: Forecast, end: int) -> int:
        overlaps = forecast.time < self._block_end
        self._longest = max(self._longest if overlaps else 0, end - forecast.time)
        if not overlaps or forecast.time >= self._block_start + HORIZONS_IN_BLOCK * self._longest:
            self.blocks.append([0.0, 0.0])
            self._block_start, self._longest = forecast.time, end - forecast.time
        self._block_end = max(self._block_end, end)
        return len(self.blocks) - 1

    def add(self, block: int, foretold: float, move: float) -> None:
        self.scored += 1
        self.blocks[block][0] += foretold * move
        self.blocks[block][1] += foretold * foretold


class ForecastScores(Observer):
    def __init__(self, tape: Tape, config: Configuration) -> None:
        super().__init__()
        self._tape = tape
        self._config = config
        self._scores: defaultdict[tuple[str, str], Score] = defaultdict(Score)
        self._unpriced: list[tuple[Forecast | TargetSet, int]] = []  # each with the end of its horizon
        self._running: list[tuple[int, str, str, int, float, float]] = []  # a heap, by that end
        # The user's own targets, as if each were reached at once at the mid and for nothing.
        self._asked: dict[str, float] = {}
        self._asked_cost: defaultdict[str, float] = defaultdict(float)
        self._earned: dict[str, float] = {}

    def on_input(self, event: Input) -> None:
        if isinstance(event, Forecast):
            self._scores[event.symbol, event.name].received += 1
            self._unpriced.append((event, self._tape.calendar.horizon_end(event.time, event.horizon)))
        elif isinstance(event, TargetSet):
            self._unpriced.append((event, NEVER))

    def on_output(self, output: Output) -> None:
        if isinstance(output, Forecast):
            self.on_input(output)

    def on_ticks(self, batch: Ticks, marks: NDArray[np.float64]) -> None:
        for symbol in self._tape.quotes.series.keys() - self._asked.keys():
            self._ask(symbol, self._config.for_symbol(symbol).strategy.target, self._tape.last(symbol, 0).mid)
        self._settle(self._tape.quotes.until)

    def on_finish(self, view: CoreView) -> None:
        self._settle(self._tape.quotes.until + 1)
        marks = {symbol: saved.account.mark / UNIT for symbol, saved in view.books().symbols.items()}
        for symbol in self._asked:
            self._ask(symbol, 0.0, marks[symbol])
            self._earned[symbol] = view.symbols[symbol].pnl / MONEY_UNIT + self._asked_cost[symbol]

    def rows(self, unplayed: Iterable[Input]) -> list[dict[str, Any]]:
        """`unplayed` is what came after the last tick."""
        for event in unplayed:
            if isinstance(event, Forecast):
                self._scores[event.symbol, event.name].received += 1
        rows = []
        for (symbol, name), score in sorted(self._scores.items()):
            slope = ratio_of(score.blocks)
            verdict = {1: "useful", -1: "wrong way", 0: "worthless"}[slope.sign]
            rows.append(
                {
                    "name": name,
                    "symbol": symbol,
                    "count": score.scored,
                    "left_out": score.received - score.scored,
                    "slope": slope.value,
                    "error": slope.error,
                    "verdict": "too few to tell" if slope.error is None else verdict,
                    "earned": self._earned.get(symbol),
                }
            )
        return rows

    def _settle(self, before: int) -> None:
        tape = self._tape
        waiting, self._unpriced = self._unpriced, []
        for event, end in waiting:
            arrival = (
                tape.arrival(event.symbol, event.time, min(before, end)) if event.time < before else None
            )
            if arrival is None:
                self._unpriced += [(event, end)] if end >= before else []
            elif isinstance(event, TargetSet):
                self._ask(event.symbol, event.target, arrival.mid)
            else:
                block = self._scores[event.symbol, event.name].block_for(event, end)
                heappush(self._running, (end, event.symbol, event.name, block, event.bps, arrival.mid))
        while self._running and self._running[0][0] < before:
            end, symbol, name, block, foretold, mid = heappop(self._running)
            self._scores[symbol, name].add(block, foretold, BPS * (tape.quotes.at(symbol, end) / mid - 1.0))

    def _ask(self, symbol: str, target: float, mid: float) -> None:
        self._asked_cost[symbol] += (target - self._asked.get(symbol, 0.0)) * mid
        self._asked[symbol] = target
