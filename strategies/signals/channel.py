"""One signal, from raw readings to a filtered z-score."""

from math import exp, fsum, inf, isnan, sqrt
from typing import Any, Final

from mypy_extensions import i64

from fivezone.engine.errors import describe_fault, is_worth_reporting
from fivezone.engine.events import LARGEST_FORECAST, Forecast, Quote, Trade
from fivezone.engine.market.depth import OrderBook
from fivezone.engine.strategy import Market
from fivezone.engine.times import MINUTE
from fivezone.strategies.signals.builtin import QuoteSignal, TradeFlow
from fivezone.strategies.signals.moments import Moments
from fivezone.strategies.signals.ou import OuFilter
from fivezone.strategies.signals.settings import ASSUMED_GAIN, SignalSettings
from fivezone.strategies.signals.source import Signal

# One wild reading must not become one wild order.
LARGEST_SCORE: Final = 5.0
SMALLEST_SCORE: Final = -5.0
FAULTS_BEFORE_ISOLATION: Final = 100
# Beyond this many standard deviations a reading would swamp the mean and variance for hours.
WILD_SCORE: Final = 30.0
EARLY_READINGS_KEPT: Final = 500
ONE_SIDED: Final = 0.9
SCORED_IN_A_HORIZON: Final = 10


class Channel:
    """Standardises the readings, and filters them.

    A source that raises or gives a non-number loses that reading and is reported. If it does so many
    times in a row, it is no longer called.
    """

    def __init__(self, name: str, settings: SignalSettings, source: Signal | None, market: Market) -> None:
        self.name = name
        self.settings = settings
        self.source = source
        # The built-in signals are called directly, which spares making an object of each reading.
        is_plain = source is not None and not _overrides(source, QuoteSignal, "on_quote")
        self._reader = source if is_plain and isinstance(source, QuoteSignal) else None
        is_plain = source is not None and not _overrides(source, TradeFlow, "on_trade")
        self._trades = source if is_plain and isinstance(source, TradeFlow) else None
        self.symbol = settings.symbol or market.symbol
        self.symbols = (self.symbol, *settings.watches)
        self.rate = 1.0 / settings.time_scale  # κ, a nanosecond
        self.fill_slope = settings.fill_slope
        self.beta = settings.beta
        self.gain = ASSUMED_GAIN if settings.gain is None else settings.gain
        self.score = 0.0  # the filter's mean at the last decision
        self.strength = 0.0  # the price move foretold by a score of 1, over all time to come
        self.weight = 0.0  # the part of it that comes before the horizon
        self.learnt_gain = 0.0  # what `adaptive` takes a score of 1 to predict, in half-spreads
        self._market = market
        self.is_flow = source is not None and source.is_flow
        self._window = settings.window or settings.time_scale
        # A flow may be expected to last longer than its window, but while none comes it fades with it.
        self.filter: Final = OuFilter(self._window if self.is_flow else settings.time_scale, settings.noise)
        self._standardises = settings.standardise
        time_scale = settings.time_scale
        warm_up = max(2 * time_scale, MINUTE) if settings.warm_up is None else settings.warm_up
        self._moments: Final = Moments(max(30 * MINUTE, 60 * time_scale), warm_up // 30, warm_up)
        # A night counts for no more than this in the mean and variance.
        self._longest_hold = float(max(10 * time_scale, MINUTE))
        self._flow_window = float(self._window)
        self._silent_after = settings.silent_after or settings.horizon or 3 * time_scale
        self._last = 0.0  # the latest reading, or for a flow the sum so far
        self._centre = 0.0
        self._scale = 0.0 if settings.standardise and not settings.horizon else 1.0  # 0 while warming up
        self._early: list[float] = []  # until there is a scale to judge readings by
        self._horizon = settings.horizon or 0
        self._recorded_at = 0
        self._rises: i64 = 0
        self._falls: i64 = 0
        self._wild = 0
        self._faults = 0
        self._faults_in_a_row: i64 = 0

    def hears(self, method: str) -> bool:
        """Whether the source has a method of its own for such ticks."""
        return self.source is not None and _overrides(self.source, Signal, method)

    def on_quote(self, quote: Quote, now: i64) -> None:
        try:
            if self._reader is not None:
                if not isnan(plain := self._reader.reading(quote)):
                    self.read(plain, now)
            elif self.source is not None and (reading := self.source.on_quote(quote)) is not None:
                self.read(reading, now)
        except Exception as error:
            self._fault(error)

    def on_trade(self, trade: Trade, now: i64) -> None:
        try:
            if self._trades is not None:
                if self._trades.counts(trade):
                    self.read(self._trades.reading(trade), now)
            elif self.source is not None and (reading := self.source.on_trade(trade)) is not None:
                self.read(reading, now)
        except Exception as error:
            self._fault(error)

    def on_book(self, book: OrderBook, now: int) -> None:
        source = self.source
        if source is not None:
            try:
                reading = source.on_book(book)
                if reading is not None:
                    self.read(reading, now)
            except Exception as error:
                self._fault(error)

    def on_split(self, ratio: float) -> None:
        if self.source is not None and self.symbol == self._market.symbol:
            factor = float(self.source.on_split(ratio))
            self._last *= factor
            self._moments.multiply(factor)
            self._rescale()

    def push(self, reading: float, time: int) -> None:
        try:
            if time >= int(self.filter.time):
                self.read(reading, time)
        except ValueError as error:
            self._fault(error)

    def read(self, reading: float, time: i64) -> None:
        if not -1e100 < reading < 1e100:
            raise ValueError(f"the reading {reading} is not a usable number")
        self._faults_in_a_row = 0
        if self._horizon:
            self._forecast(reading, time)
            return
        if reading > 0.0:
            self._rises += 1
        elif reading < 0.0:
            self._falls += 1
        kept = 1.0
        if time > self.filter.time > 0:
            elapsed = float(time - self.filter.time)
            held = min(elapsed, self._longest_hold)
            if self.is_flow:
                kept = exp(-elapsed * self.filter.rate)
                is_news = self._moments.add_fading(self._last, held, self._flow_window, kept)
            else:
                is_news = self._moments.add_level(self._last, held)
            if is_news:
                self._rescale()
        if self.is_flow:
            reading += self._last * kept
        self._last = reading
        score = (reading - self._centre) * self._scale
        if not SMALLEST_SCORE <= score <= LARGEST_SCORE:
            score = self._cut_off(score)
        elif not self._scale and len(self._early) < EARLY_READINGS_KEPT:
            self._early.append(reading)
        self.filter.update(score, time)

    @property
    def is_warm(self) -> bool:
        return self._scale > 0.0 and self.filter.time > 0

    def is_live(self, now: int) -> bool:
        return self.is_warm and now - int(self.filter.time) <= self._silent_after

    def state(self, now: int) -> str:
        if self._faults_in_a_row >= FAULTS_BEFORE_ISOLATION and self.source is None:
            return "switched off"
        if not self.filter.time:
            return "never received"
        if now - int(self.filter.time) > self._silent_after:
            return "silent"
        return "live" if self.is_warm else "constant" if self._moments.is_warm else "warming up"

    def remark(self) -> str:
        """A remark on readings that may have been meant as forecasts."""
        count = int(self._rises + self._falls)
        most = int(max(self._rises, self._falls))
        if not self._standardises or most < ONE_SIDED * count or not count:
            return ""
        return (
            f"{most / count:.0%} of its readings were {'positive' if most == self._rises else 'negative'},"
            " but a signal counts only by how far it is from its own average. If they are expected moves in"
            f" basis points, give them with --forecasts, or set signals.{self.name}.horizon"
        )

    def save(self) -> dict[str, Any]:
        return {
            "identity": self.identity(),
            "moments": self._moments.save(),
            "filter": [self.filter.time, self.filter.mean, self.filter.variance, self._last],
        }

    def load(self, saved: dict[str, Any]) -> None:
        if saved.get("identity") == self.identity():
            self._moments.load(saved["moments"])
            self.filter.time, self.filter.mean, self.filter.variance, self._last = saved["filter"]
            # The clock may have been put back since.
            self.filter.time = min(self.filter.time, self._market.now or self.filter.time)
            self._rescale()

    def _forecast(self, bps: float, time: int) -> None:
        if abs(bps) > LARGEST_FORECAST:
            raise ValueError(f"a forecast of {bps:g} basis points is more than the whole price")
        forecast = Forecast(time, self._market.symbol, float(bps), self._horizon, self.name)
        self._market.forecasts.take(forecast)
        self.filter.time = time
        if time >= self._recorded_at + self._horizon // SCORED_IN_A_HORIZON:
            self._recorded_at = time
            self._market.record(forecast)

    def _cut_off(self, score: float) -> float:
        cut = LARGEST_SCORE if score > 0.0 else SMALLEST_SCORE
        if abs(score) > WILD_SCORE:
            self._last = self._centre + cut / self._scale
            self._wild += 1
            if not self.is_flow and is_worth_reporting(self._wild):  # large trades are no surprise in a flow
                message = (
                    f"signal {self.name}: a reading {abs(score):.3g} standard deviations out counts as 5"
                )
                self._market.notify("info", "wild_reading", f"{message}; {self._wild} so far")
        return cut

    def _mend_warm_up(self) -> None:
        """A wild reading that came before there was any scale shows as a variance that the others belie."""
        early, self._early = sorted(self._early), []
        tail = len(early) // 20 + 1
        usual = early[tail:-tail]
        if len(usual) < 10 or usual[0] == usual[-1]:
            return
        mean = fsum(usual) / len(usual)
        variance = fsum([(reading - mean) * (reading - mean) for reading in usual]) / len(usual)
        if 0.0 < WILD_SCORE * WILD_SCORE * variance < self._moments.variance:
            self._moments.mean = mean
            self._moments.variance = variance

    def identity(self) -> str:
        """What was learnt about a signal does not hold for another by the same name."""
        settings = self.settings
        options = sorted(settings.options.items()) + [(symbol, None) for symbol in settings.watches]
        return repr((settings.source, settings.symbol, self._window, settings.standardise, options))

    def _rescale(self) -> None:
        moments = self._moments
        if self._standardises and moments.is_warm:
            if self._early:
                self._mend_warm_up()
            # The filter expects the signal, not the noisy reading, to have a variance of 1.
            scale = sqrt((1.0 + self.filter.noise) / moments.variance) if moments.variance > 0.0 else 0.0
            self._centre = moments.mean
            self._scale = scale if scale < inf else 0.0

    def _fault(self, error: Exception) -> None:
        self._faults += 1
        self._faults_in_a_row += 1
        what = f"signal {self.name}: {describe_fault(error)}"
        if self._faults_in_a_row >= FAULTS_BEFORE_ISOLATION and self.source is not None:
            self.source = self._reader = self._trades = None
            self._market.notify(
                "error", "signal_isolated", f"{what}; it fails every time and is switched off"
            )
        elif is_worth_reporting(self._faults):
            self._market.notify(
                "warning", "signal_fault", f"{what}; {self._faults} reading(s) dropped so far"
            )


def _overrides(source: Signal, base: type[Signal], method: str) -> bool:
    inherited = getattr(type(source), method) is getattr(base, method)
    return not inherited or method in getattr(source, "__dict__", ())
