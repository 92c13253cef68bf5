"""How much of each forecast came true, and what trading on them earned."""

from collections import defaultdict
from heapq import heappop, heappush
from typing import Final, NamedTuple

from fivezone.app.analysis.evidence import ratio_of
from fivezone.app.analysis.record import Closing, PaymentEntry, RecordBatch, TargetEntry
from fivezone.app.analysis.result import BPS, ForecastScore
from fivezone.app.analysis.tape import Tape
from fivezone.app.config.loading import Configuration
from fivezone.engine.events import Forecast
from fivezone.engine.fixed import MONEY_UNIT, UNIT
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
            self._block_start = forecast.time
            self._longest = end - forecast.time
        self._block_end = max(self._block_end, end)
        return len(self.blocks) - 1

    def add(self, block: int, foretold: float, move: float) -> None:
        self.scored += 1
        self.blocks[block][0] += foretold * move
        self.blocks[block][1] += foretold * foretold


class Asked(NamedTuple):
    """A target that the user set, in original shares."""

    time: int
    symbol: str
    target: float


class Running(NamedTuple):
    """A forecast that has been priced, and waits for the end of its horizon."""

    end: int
    symbol: str
    name: str
    block: int
    bps: float
    mid: float


class ForecastScores:
    def __init__(self, tape: Tape, config: Configuration) -> None:
        self._tape = tape
        self._config = config
        self._scores: defaultdict[tuple[str, str], Score] = defaultdict(Score)
        self._unpriced: list[tuple[Forecast | Asked | PaymentEntry, int]] = []  # each with its horizon's end
        self._running: list[Running] = []  # a heap
        # The user's targets, as if each were reached at once at the mid and for nothing.
        self._asked: defaultdict[str, float] = defaultdict(float)
        self._asked_cost: defaultdict[str, float] = defaultdict(float)
        self._last_asked: dict[str, float] = {}  # priced or not
        self._earned: dict[str, float] = {}

    def read(self, batch: RecordBatch) -> None:
        for entry in batch.entries:
            if isinstance(entry, Forecast):
                self._scores[entry.symbol, entry.name].received += 1
                self._unpriced.append((entry, self._tape.calendar.horizon_end(entry.time, entry.horizon)))
            elif isinstance(entry, TargetEntry):
                self._on_target(entry)
            elif isinstance(entry, PaymentEntry) and entry.booked.position:
                self._unpriced.append((entry, NEVER))
        if batch.closing is None:
            self._settle(batch.until)
        else:
            self._settle(batch.until + 1)
            self._close(batch.closing)

    def result(self) -> list[ForecastScore]:
        rows = []
        for (symbol, name), score in sorted(self._scores.items()):
            slope = ratio_of(score.blocks)
            verdict = {1: "useful", -1: "wrong way", 0: "worthless"}[slope.sign]
            row = ForecastScore(
                name=name,
                symbol=symbol,
                count=score.scored,
                left_out=score.received - score.scored,
                slope=slope.value,
                error=slope.error,
                verdict="too few to tell" if slope.error is None else verdict,
                earned=self._earned.get(symbol),
            )
            rows.append(row)
        return rows

    def _on_target(self, entry: TargetEntry) -> None:
        symbol = entry.symbol
        asked = entry.original_asked
        if asked == self._last_asked.get(symbol):
            return
        # A configured target stood from the start, though it is told only once it can be traded.
        configured = self._config.for_symbol(symbol).strategy.target or 0.0
        time = 0 if symbol not in self._last_asked and asked == configured else entry.time
        self._last_asked[symbol] = asked
        self._unpriced.append((Asked(time, symbol, asked), NEVER))

    def _close(self, closing: Closing) -> None:
        for forecast in closing.late_forecasts:
            self._scores[forecast.symbol, forecast.name].received += 1
        for symbol in self._tape.quotes:
            ending = closing.symbols[symbol]
            account = ending.account
            self._ask(symbol, 0.0, account.mark / UNIT * ending.split_factor)
            worth = account.point_value * account.rate[0] / account.rate[1]
            self._earned[symbol] = account.pnl / MONEY_UNIT + self._asked_cost[symbol] * worth

    def _settle(self, before: int) -> None:
        waiting = self._unpriced
        self._unpriced = []
        for event, end in waiting:
            symbol = event.symbol
            arrival = (
                self._tape.arrival(symbol, event.time, min(before, end)) if event.time < before else None
            )
            if arrival is None:
                if end >= before:
                    self._unpriced.append((event, end))
            elif isinstance(event, Asked):
                self._ask(symbol, event.target, arrival.mid)
            elif isinstance(event, PaymentEntry):
                if event.booked.kind != "borrowing" or self._asked[symbol] < 0.0:
                    self._asked_cost[symbol] -= self._asked[symbol] * event.per_original_share
            else:
                block = self._scores[symbol, event.name].block_for(event, end)
                heappush(self._running, Running(end, symbol, event.name, block, event.bps, arrival.mid))
        while self._running and self._running[0].end < before:
            ended = heappop(self._running)
            if last := self._tape.last(ended.symbol, ended.end):
                move = BPS * (last.mid / ended.mid - 1.0)
                self._scores[ended.symbol, ended.name].add(ended.block, ended.bps, move)

    def _ask(self, symbol: str, target: float, mid: float) -> None:
        self._asked_cost[symbol] += (target - self._asked[symbol]) * mid
        self._asked[symbol] = target
