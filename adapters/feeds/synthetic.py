"""A seeded market: the paper's price process on a tick grid, with sizes and trades."""

import time
import zlib
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from math import sqrt
from typing import Any, ClassVar, Final

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from fivezone.adapters.feeds.playback import PlaybackFeed, PlaybackOptions
from fivezone.adapters.ticks.batch import TICK_ROW, Ticks
from fivezone.adapters.ticks.reading import in_time_order
from fivezone.engine.calendar import Calendar
from fivezone.engine.events import Input, TargetSet
from fivezone.engine.fixed import UNIT, to_fixed
from fivezone.engine.ports import Context
from fivezone.engine.settings import Amount, Duration, Settings
from fivezone.engine.times import MILLISECOND, NEVER, SECOND

DEFAULT_SYMBOL: Final = "SYN"
ROWS_PER_BATCH: Final = 20_000
LEAST_ROWS_PER_PATH: Final = 50  # in one draw, which costs much the same however few they are
SIZE_STEP: Final = 10.0


class SyntheticOptions(PlaybackOptions):
    seed: int = Field(default=0, ge=0, description="The same seed gives the same market.")
    price: Amount = Field(default=20.0, description="The price at the start.")
    variance: float = Field(
        default=0.04,
        gt=0,
        description="The price's volatility over a day's trading hours, squared: 0.04 is a typical move of "
        "0.20.",
    )
    tick_size: Amount = Field(default=0.01, description="The price step.")
    spread_ticks: int = Field(default=1, ge=1, description="The bid-ask spread, in ticks.")
    gain: float = Field(
        default=0.5,
        description="How predictable the price is: the move, in half-spreads, that one standard deviation "
        "of a hidden signal predicts. Queue imbalance reveals that signal.",
    )
    time_scale: Duration = Field(
        default=30 * SECOND, gt=0, description="How long the hidden signal takes to fade."
    )
    noise: float = Field(
        default=0.1,
        ge=0,
        description="How much noise blurs the signal in the queue imbalance, as a share of the signal's "
        "variance.",
    )
    depth: Amount = Field(default=2000.0, description="The average size at the best bid and offer, in units.")
    trade_size: Amount = Field(default=200.0, description="The average size of a trade, in units.")
    quotes_per_second: float = Field(
        default=4.0, gt=0, le=1e6, description="The average number of quotes a second, for each symbol."
    )
    trades_per_second: float = Field(
        default=1.0, ge=0, le=1e6, description="The average number of trades a second, for each symbol."
    )
    targets_every: Duration | None = Field(
        default=None,
        ge=SECOND,
        description='Send a random target of up to 1,000 units this often, such as "1m". Unset: never.',
    )


class _Path:
    """One symbol: dP = x dt + √ν dW, where x is an OU signal that the queue imbalance reveals.

    The quotes are the grid prices around P. Trades hit the touch, a little more often on the side
    that the signal favours.
    """

    def __init__(self, options: SyntheticOptions, symbol: str, price: float, resumed_at: int) -> None:
        self._options = options
        self._random = np.random.default_rng([options.seed, zlib.crc32(symbol.encode()), resumed_at])
        self._price = price
        self._signal = float(self._random.standard_normal())

    def rows(self, start: int, end: int, day_length: int) -> NDArray[np.void]:
        options = self._options
        random = self._random
        rate = options.quotes_per_second + options.trades_per_second
        count = random.poisson(rate * (end - start) / SECOND)
        times = np.sort(random.integers(start, end, count))
        # The last step carries the process to the end of the batch.
        steps = np.diff(times, prepend=start, append=end).astype(np.float64)
        decay = np.exp(-steps / options.time_scale)
        shocks = np.sqrt(1.0 - decay**2) * random.standard_normal(count + 1)
        path = [self._signal]
        for kept, shock in zip(decay.tolist(), shocks.tolist(), strict=True):
            path.append(path[-1] * kept + shock)
        signal = np.array(path)
        strength = options.gain * options.spread_ticks * options.tick_size / 2.0
        drift = strength * 0.5 * (signal[:-1] + signal[1:]) * steps / options.time_scale
        noise = np.sqrt(options.variance * steps / day_length) * random.standard_normal(count + 1)
        price = self._price + np.cumsum(drift + noise)
        self._price = float(price[-1])
        self._signal = path[-1]
        return self._ticks(times, price[:-1], signal[1:-1], options.trades_per_second / rate)

    def _ticks(
        self,
        times: NDArray[np.int64],
        price: NDArray[np.float64],
        signal: NDArray[np.float64],
        trade_share: float,
    ) -> NDArray[np.void]:
        options = self._options
        random = self._random
        count = len(times)
        tick = to_fixed(options.tick_size)
        level = np.maximum(np.round(np.abs(price) / options.tick_size - options.spread_ticks / 2.0), 1.0)
        is_trade = random.random(count) < trade_share
        is_trade[:1] = False
        last_quote = np.maximum.accumulate(np.where(is_trade, 0, np.arange(count)))
        bid = level[last_quote] * tick / UNIT
        ask = (level[last_quote] + options.spread_ticks) * tick / UNIT
        reading = (signal + sqrt(options.noise) * random.standard_normal(count)) / sqrt(1.0 + options.noise)
        imbalance = np.clip(0.3 * reading, -0.95, 0.95)
        is_buy = random.random(count) < 0.5 + 0.25 * np.tanh(signal)

        rows = np.zeros(count, dtype=TICK_ROW)
        rows["time"] = times
        rows["is_trade"] = rows["lit"] = is_trade
        quote_columns = {
            "bid": bid,
            "ask": ask,
            "bid_size": _in_steps(options.depth * (1.0 + imbalance)),
            "ask_size": _in_steps(options.depth * (1.0 - imbalance)),
        }
        trade_columns = {
            "price": np.where(is_buy, ask, bid),
            "size": _in_steps(random.exponential(options.trade_size, count)),
            "side": np.where(is_buy, 1, -1),
        }
        for columns, mask in ((quote_columns, ~is_trade), (trade_columns, is_trade)):
            for name, column in columns.items():
                rows[name] = column * mask
        return rows


def _in_steps(sizes: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.asarray(np.maximum(np.round(sizes / SIZE_STEP), 1.0) * SIZE_STEP)


def is_made_up(target: TargetSet) -> bool:
    """A target that a user sends is dated by the daemon's clock, to the nanosecond."""
    is_round = target.time % MILLISECOND == 0 and target.target % 100 == 0
    return is_round and target == TargetSet(target.time, target.symbol, target.target)


class SyntheticMarket:
    """A source of ticks for the trading hours from `start` to `end`. Nothing moves overnight."""

    def __init__(
        self,
        options: SyntheticOptions,
        symbols: Sequence[str],
        calendar: str,
        start: int,
        end: int = NEVER,
        resume_at: Mapping[str, float] | None = None,
    ) -> None:
        self.calendar = calendar
        self.symbols = tuple(symbols)
        self.notes: list[str] = []
        self.counts: Counter[str] = Counter()
        self.progress = 0.0
        self._options = options
        self._start, self._end = start, end
        self._prices = resume_at or {}

    def batches(self) -> Iterator[Ticks]:
        options = self._options
        resumed_at = self._start if self._prices else 0
        paths = [
            _Path(options, name, self._prices.get(name) or options.price, resumed_at) for name in self.symbols
        ]
        rate = (options.quotes_per_second + options.trades_per_second) * len(paths)
        span = int(max(ROWS_PER_BATCH, LEAST_ROWS_PER_PATH * len(paths)) / rate * SECOND)
        for session in Calendar(self.calendar).sessions(self._start, self._end):
            for opens, closes in session.periods():
                closes = min(closes, self._end)
                for start in range(max(opens, self._start), closes, span):
                    parts = [
                        p.rows(start, min(start + span, closes), session.close - session.open) for p in paths
                    ]
                    for code, part in enumerate(parts):
                        part["symbol"] = code
                    rows = in_time_order(parts)
                    self.progress = (start - self._start) / (self._end - self._start)
                    if len(rows):
                        targets = self._targets(start, min(start + span, closes))
                        yield Ticks(rows, self.symbols, targets)

    def _targets(self, start: int, end: int) -> list[Input]:
        every = self._options.targets_every
        if every is None:
            return []
        first = [start + -start % MILLISECOND] if start == self._start and start % every else []
        return [
            TargetSet(time, symbol, 100.0 * float(size))
            for time in (*first, *range(start + -start % every, end, every))
            for symbol, size in zip(self.symbols, self._sizes(time), strict=True)
        ]

    def _sizes(self, time: int) -> NDArray[np.int64]:
        """The made-up targets are in hundreds and never 0, so that a newcomer sees a position at once."""
        random = np.random.default_rng([self._options.seed, time])
        return np.asarray(
            random.integers(1, 11, len(self.symbols)) * random.choice([-1, 1], len(self.symbols))
        )


class SyntheticFeed(PlaybackFeed):
    """Starts at the present time and, after a restart, at the last prices."""

    Options: ClassVar[type[Settings]] = SyntheticOptions

    def __init__(self, options: Any, context: Context) -> None:
        super().__init__(options, context)
        self.symbols = context.symbols or (DEFAULT_SYMBOL,)

    def batches(self) -> Iterator[Ticks]:
        context = self.context
        saved = context.snapshot.symbols if context.snapshot else {}
        prices = {symbol: state.account.mark / UNIT for symbol, state in saved.items()}
        start = max(time.time_ns(), self.resume_after + 1)
        return SyntheticMarket(
            self.options, self.symbols, context.calendar, start, resume_at=prices
        ).batches()
