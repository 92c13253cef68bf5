"""Takes each tick to the gains, the model of resting orders and the table of takes. It uses the past only."""

from math import inf, sqrt
from typing import Any, Final

from librt.vecs import vec
from mypy_extensions import i64

from fivezone.engine.events import BUY, SELL, Trade
from fivezone.engine.times import SECOND
from fivezone.strategies.adaptive.candidates import ASSUMED_GAINS
from fivezone.strategies.adaptive.gains import Gains
from fivezone.strategies.adaptive.opportunities import Opportunities, TrialTakes
from fivezone.strategies.adaptive.resting import RestingModel, Touch
from fivezone.strategies.adaptive.trials import Trials
from fivezone.strategies.adaptive.trust import Trust
from fivezone.strategies.estimators import LONGEST_STEP, SPREAD_MEMORY, RunningMean
from fivezone.strategies.model import Model

VERSION: Final = 2  # of what is saved. What an older one holds is learnt afresh, but for the size shown
REVIEW_SECONDS: Final = 20.0  # slow things need no more
ASSUMED_WAIT: Final = 60.0  # seconds for an order at the touch to fill, until the market's pace is seen
UNKNOWN_SIZE: Final = 1e6  # in typical sizes shown, so that no size holds a take back


class Learner:
    """Costs and gains are in typical half-spreads, `unit`. `clock` counts seconds of trading."""

    def __init__(self, model: Model) -> None:
        settings = model.settings
        market = model.market
        given = settings.model_fields_set
        wait = settings.fill_horizon / SECOND / max(model.fill_hazard, 1e-4)
        self.resting: Final = RestingModel(
            wait if "fill_probability" in given else ASSUMED_WAIT,
            settings.adverse_selection if "adverse_selection" in given else None,
            market.is_live,
            market.pools,
        )
        self.gains: Final = Gains([ASSUMED_GAINS.get(channel.name, 0.0) for channel in model.channels])
        self.trust = Trust(model)
        self.opportunities: Final = Opportunities()
        self.buying: Final = Touch(BUY)
        self.selling: Final = Touch(SELL)
        self.bids: Final = Trials(self.buying, self.resting, market)
        self.offers: Final = Trials(self.selling, self.resting, market)
        self.clock = 0.0
        self.silences = 0.0  # seconds of trading that `clock` leaves out, as too quiet to learn from
        self.unit = 0.0
        self.gain = 0.0
        self.depth = 0.0  # the size usually shown; 0 where sizes are not known
        self._model: Final = model
        self._market: Final = market
        self._depth = RunningMean(SPREAD_MEMORY)
        self._buys: Final = TrialTakes(self.buying, self.opportunities)
        self._sells: Final = TrialTakes(self.selling, self.opportunities)
        self._time: i64 = 0
        self._next_step: i64 = 0
        self._step_time = self._latency = 0
        self._mid = 0.0
        self._reviewed_at = 0.0
        self._has_orders = False
        self._has_gains = False  # from before a restart
        self._stated = [[channel.settings.gain, channel.settings.beta] for channel in model.channels]
        for index, channel in enumerate(model.channels):
            if channel.settings.gain is not None:
                self.gains.start_from(index, channel.settings.gain)
        self._share_gains()

    @property
    def missed_share(self) -> float:
        return (self._buys.missed + self._sells.missed) / max(self._buys.tried + self._sells.tried, 1.0)

    @property
    def fill_rate(self) -> float:
        """Of a small order that joins the best price."""
        return self.resting.rate(self.resting.usual)

    def before_tick(self, now: i64) -> None:
        """Learns from how things stood until now. Call it before the signals see the tick."""
        elapsed = now - self._time
        self._time = now
        if not self.unit:
            return
        self._buys.settle(now, self.clock)
        self._sells.settle(now, self.clock)
        if elapsed <= LONGEST_STEP:
            self.clock += float(elapsed) / 1e9
        else:
            self._skip_silence(now - elapsed, now)
        if now >= self._next_step:
            self._step(now)

    def after_quote(self) -> None:
        market = self._market
        buying = self.buying
        selling = self.selling
        if market.bid != buying.near or market.ask != buying.far:
            self.resting.on_move()
            self._mid = market.mid
            buying.near = market.bid
            buying.far = market.ask
            selling.near = -market.ask
            selling.far = -market.bid
        buying.near_size = selling.far_size = market.bid_size if market.bid_size > 0.0 else inf
        buying.far_size = selling.near_size = market.ask_size if market.ask_size > 0.0 else inf
        if not self.unit:
            self._start()
        self.after_input()
        self.bids.on_quote(self.gain, self._latency, self.clock)
        self.offers.on_quote(-self.gain, self._latency, self.clock)

    def after_trade(self, trade: Trade) -> None:
        self.after_input()
        if self.unit and trade.lit:
            self.resting.on_trade(trade.size)
            self.bids.on_trade(trade, self.clock)
            self.offers.on_trade(trade, self.clock)

    def after_input(self) -> None:
        self.gain = gain = self._model.learnt_gain
        if not self.unit:
            return
        market = self._market
        half_spread = market.half_spread / self.unit
        if half_spread - gain <= self._buys.tries_below:
            self._buys.try_take(half_spread - gain, self._in_sizes(self.buying), market.now + self._latency)
        if half_spread + gain <= self._sells.tries_below:
            self._sells.try_take(half_spread + gain, self._in_sizes(self.selling), market.now + self._latency)

    def follow_orders(self) -> None:
        had_orders = self._has_orders
        self._has_orders = self._market.own_bid > 0.0 or self._market.own_ask > 0.0
        if had_orders or self._has_orders:
            self._follow_own()

    def _follow_own(self) -> None:
        market = self._market
        self.bids.follow_own(market.own_bid, market.own_bid_size, market.bids_filled, self.gain, self.clock)
        self.offers.follow_own(
            -market.own_ask, market.own_ask_size, market.asks_filled, -self.gain, self.clock
        )

    def on_split(self, ratio: float) -> None:
        """All else is in half-spreads and in sizes shown. The trials under way are dropped."""
        self.resting.unit = self.unit = self.unit / ratio
        self._depth.value *= ratio
        self.depth *= ratio
        self.resting.scale *= ratio
        self.resting.on_depth(self.depth)
        self._mid = self._mid / ratio
        self.gains.on_split(ratio)
        for touch in (self.buying, self.selling):
            touch.near = touch.near / ratio
            touch.far = touch.far / ratio
        self._drop_all()

    def save(self) -> dict[str, Any]:
        return {
            "version": VERSION,
            "signals": self._identity(),
            "stated": self._stated,
            "gains": self.gains.save(),
            "trust": self.trust.save(),
            "resting": self.resting.save(),
            "chances": self.opportunities.save(self.clock),
            "depth": [self._depth.value, self._depth.span],
        }

    def load(self, saved: dict[str, Any]) -> None:
        self._depth.value = saved["depth"][0]
        self._depth.span = int(saved["depth"][1])
        if saved.get("version") != VERSION:
            return
        # Gains that have been stated anew are a fresh start.
        if saved["signals"] == self._identity() and saved["stated"] == self._stated:
            self._has_gains = True
            self.gains.load(saved["gains"])
            self.trust.load(saved["trust"])
        self.resting.load(saved["resting"])
        self.resting.on_depth(self._model.given_depth or self._depth.value)
        self.opportunities.load(saved["chances"], self.clock)
        self._share_gains()

    def _identity(self) -> list[str]:
        return [f"{channel.name} {channel.identity()}" for channel in self._model.channels]

    def _in_sizes(self, touch: Touch) -> float:
        return touch.far_size / self.depth if self.depth and touch.far_size < inf else UNKNOWN_SIZE

    def _start(self) -> None:
        self._step_time = self._market.now
        self._time = self._step_time
        self._sample_depth(SECOND)
        self._review(0.0)
        for index, channel in enumerate(self._model.channels):
            if channel.settings.beta and not self._has_gains:
                self.gains.start_from(index, channel.strength / self.unit)
        self._share_gains()

    def _sample_depth(self, duration: int) -> None:
        shown = self.buying.near_size * self.buying.far_size
        if shown < inf:
            self._depth.add(sqrt(shown), duration)
        self.depth = self._model.given_depth or self._depth.value
        self.resting.on_depth(self.depth)

    def _skip_silence(self, began: int, now: int) -> None:
        periods = self._market.session.periods()
        self.silences += sum([max(min(end, now) - max(start, began), 0) for start, end in periods]) / 1e9
        self.gains.drop_samples()
        self._drop_all()

    def _drop_all(self) -> None:
        self.trust.skip_move()
        self.resting.drop_markouts()
        self.bids.drop_all()
        self.offers.drop_all()
        self._buys.drop_all()
        self._sells.drop_all()

    def _step(self, now: int) -> None:
        elapsed = now - self._step_time
        self._step_time = now
        self._next_step = now - now % SECOND + SECOND
        if 0 < elapsed <= LONGEST_STEP:
            # What our own fills have done to the price is no evidence for a signal.
            self._market.impact.fade(now)
            mid = self._mid - self._market.impact.push()
            self._sample_depth(elapsed)
            scores = vec[float]([channel.score for channel in self._model.channels])
            self.gains.step(scores, mid, elapsed / 1e9, self.unit)
            self.trust.step(mid, self.unit)
            # A random walk's end has three times the variance of its mean.
            self.resting.step(self.clock, elapsed / 1e9, mid + self.gain * self.unit, 3.0 * self.gains.noise)
            self.bids.expire(self.clock)
            self.offers.expire(self.clock)
        self._buys.start_second()
        self._sells.start_second()
        # While little is known, each second is news.
        if self.clock - self._reviewed_at >= min(REVIEW_SECONDS, 0.1 * self.clock):
            self._review(self.clock - self._reviewed_at)

    def _review(self, elapsed: float) -> None:
        self._reviewed_at = self.clock
        self._latency = self._model.execution.latency
        self.resting.unit = self.unit = self._model.typical_half_spread
        self.gains.fade(elapsed)
        self._share_gains()
        self.trust.review(self.clock, elapsed)
        self.opportunities.review(self.clock, elapsed)
        self.resting.fade(elapsed)

    def _share_gains(self) -> None:
        model = self._model
        model.learnt_gain = 0.0
        for index, channel in enumerate(model.channels):
            channel.learnt_gain = self.gains.regression.values[index]
            model.learnt_gain += channel.learnt_gain * channel.score
