"""The paper's parameters for one symbol, kept current from the settings, the clock and the market."""

from math import copysign, exp, expm1, inf, log1p, nan, pow, sqrt
from typing import Any, Final, NamedTuple

from librt.vecs import vec
from mypy_extensions import i64

from fivezone.engine.market.impact import LASTING_SHARE, QUICK_SHARE, Impact
from fivezone.engine.strategy import Market
from fivezone.engine.times import NEVER, SECOND, duration_text
from fivezone.strategies.estimators import MarketEstimates, Pace
from fivezone.strategies.settings import Execution, StrategySettings
from fivezone.strategies.signals.channel import Channel
from fivezone.strategies.signals.settings import ASSUMED_GAIN
from fivezone.strategies.zones import ALMOST_CERTAIN, has_room, market_threshold, passive_edge

HORIZON: Final = 2.0  # tomorrow's close, in days from yesterday's
# Refreshes come quickly while the estimates are young.
SOONEST_REFRESH: Final = SECOND
LATEST_REFRESH: Final = 30 * SECOND
ASSUMED_MIDDLE_SHARE: Final = 0.1
LARGEST_TILT: Final = 10.0
WHOLLY_FADED: Final = 40.0  # time scales, after which a float cannot tell what is left from nothing
# The quick push is paid on the way in and again on the way out. The lasting one comes partly back.
ROUND_TRIP_SHARE: Final = 2.0 * QUICK_SHARE + LASTING_SHARE


class LimitPrice(NamedTuple):
    offset: int  # ticks behind the touch
    hazard: float  # the fills expected over the fill horizon, if each were replaced at once
    adverse_selection: float


RESIZE_AT: Final = 1.25  # an estimated λν wanders, and the target must not wander with it


def net_position(gain: float, stiffness: float, impact: Impact) -> float:
    """The position at which a gain just pays for the last unit's risk, and its push on the way in and out."""
    slope = ROUND_TRIP_SHARE * impact.scale
    if not slope:
        return gain / stiffness
    root = (sqrt(slope * slope + 4.0 * stiffness * abs(gain)) - slope) / (2.0 * stiffness)
    return copysign(root * root, gain)


class DailyTarget:
    def __init__(self, market: Market) -> None:
        self.nets_impact = False  # the paper's policies take no account of it
        self._market = market
        self._alpha = self._risk = self._extra = 0.0

    def follow(self, alpha: float, risk: float) -> None:
        market = self._market
        if alpha != self._alpha or not self._risk / RESIZE_AT < risk < RESIZE_AT * self._risk:
            self._alpha = alpha
            self._risk = risk
            self._extra = net_position(alpha, risk, market.impact) if self.nets_impact else alpha / risk
        extra = min(max(self._extra, -market.max_position), market.max_position)
        if extra != market.extra_target:
            market.add_to_target(extra)


class Model:
    """`update` brings the public fields up to the present tick.

    Those that move slowly are refreshed twice a minute, the costs whenever the spread changes, and
    the gain every time.
    """

    def __init__(
        self, market: Market, settings: StrategySettings, channels: list[Channel], execution: Execution
    ) -> None:
        self.market: Final = market
        self.settings = settings
        self.sources = channels  # also those whose readings are forecasts
        self.channels = [channel for channel in channels if not channel.settings.horizon]
        self._scored: Final = vec[Channel](self.channels)  # compiled code loops faster over a vec
        self.execution = execution
        self.estimates = MarketEstimates()
        self.pace = Pace(settings.pace or 1.0)
        self._sample_pace_at: i64 = 0 if settings.pace else NEVER
        self.waiting_for = ""
        self._required: Final = [channel for channel in channels if channel.settings.required]
        self.is_tilted = any(channel.fill_slope for channel in channels)
        self._needs_variance = settings.variance is None and (
            settings.risk_aversion is not None or any(channel.settings.beta for channel in channels)
        )
        self._adverse_power = settings.adverse_selection_power
        self._adverse_selection = settings.adverse_selection
        self._may_make_markets = settings.market_making is not False
        # Compiled code reads its own fields many times faster than those of the settings.
        self._night = settings.overnight_share
        self._given_half_spread = settings.half_spread or 0.0
        self._given_variance = settings.variance or 0.0
        self._given_depth = settings.depth or 0.0
        self.risk_aversion = settings.risk_aversion
        self.urgency = settings.urgency or 0
        self._refresh_at: i64 = 0
        self._is_ready = False
        self._split = 1.0  # new shares for each of those that the settings speak of
        self._half_spread = 0.0
        self._sized_for = (0.0, 0.0)  # the position limit that the assumed λ follows, and the target then

        self.refreshes = 0  # rises whenever the slow fields change
        self.time = 0.0  # t: 0 at yesterday's close and 1 at today's
        self.day_length = 0.0  # nanoseconds of trading time in one of the model's days
        self.variance = 0.0  # ν
        self.risk = 0.0  # λν
        self.stiffness = 0.0  # λν(2T − t)
        self.typical_half_spread = 0.0
        self.depth = inf  # the size usually shown, or the smallest order if that is more
        self.fill_hazard = _hazard(settings.fill_probability)
        prices = [LimitPrice(0, self.fill_hazard, settings.adverse_selection)]
        for price in settings.limit_prices:
            prices.append(LimitPrice(price.offset, _hazard(price.fill_probability), price.adverse_selection))
        self.limit_prices = sorted(prices, key=lambda price: (-price.hazard, price.offset))

        self.taker_cost = 0.0  # c
        self.edge = 0.0  # e
        self.makes_markets = False  # it is allowed, and e is positive
        self.buy_threshold = 0.0  # m⁺ and m⁻, over the fill horizon, as of `set_thresholds`
        self.sell_threshold = 0.0
        self._thresholds_for = (nan, nan, nan)  # c, e and the tilt
        self._fill_buy = self._fill_sell = 0.0

        self.aim = 0.0  # where the risk is least, given the other symbols' gaps
        self.gain = 0.0  # g
        self.forecast_gain = 0.0  # the part of it that forecasts expect
        self.forecast_drift = 0.0  # and how much of that comes each second
        self.learnt_gain = 0.0  # what `adaptive` takes the signals to predict, in half-spreads
        self.daily = DailyTarget(market)
        self.tilt = 0.0  # the bid fills at exp(−tilt) times its usual rate, and the offer at exp(tilt)

    def update(self) -> bool:
        """Returns whether there is enough to decide on. If not, `waiting_for` says why."""
        now: i64 = self.market.now
        if now >= self._refresh_at:
            self._refresh(now)
        if now >= self._sample_pace_at:
            self._sample_pace_at = self.pace.sample(now, self.market.mid, self.typical_half_spread)
        if not self._is_ready or (self._required and not self._has_required_signals(now)):
            return False
        if self.market.half_spread != self._half_spread:
            self._reprice()
        gain = learnt_gain = tilt = 0.0
        for channel in self._scored:
            score = channel.score = channel.filter.at(now)
            gain += channel.weight * score
            learnt_gain += channel.learnt_gain * score
            tilt += channel.fill_slope * score
        self.learnt_gain = learnt_gain
        if self.market.forecasts.is_active or self.market.extra_target:
            self._read_forecasts(now)
        self.gain = gain + self.forecast_gain
        self.aim = self.market.target - self.market.hedge
        if self.is_tilted:
            self.tilt = min(max(tilt, -LARGEST_TILT), LARGEST_TILT)
        return True

    @property
    def given_depth(self) -> float:
        return self._given_depth * self._split

    def on_split(self, ratio: float) -> None:
        self._split *= ratio
        self._sized_for = (self._sized_for[0] * ratio, self._sized_for[1] * ratio)
        self._refresh_at = 0
        self.typical_half_spread /= ratio
        self.risk /= ratio * ratio
        self.estimates.on_split(ratio)
        self.pace.on_split(ratio)
        for channel in self.sources:
            channel.on_split(ratio)

    def offset_by_others(self, side: int, is_take: bool) -> float:
        """How much of a trade to this side the other symbols' gaps make needless; negative if more urgent.

        Gaps that offset ours will wait for it, so for a take they count in full. See docs/maths/adaptive.md.
        """
        lasting = side * self.market.lasting_hedge
        return max(side * self.market.hedge, lasting) if is_take else lasting

    def cost_of_taking(self, half_spread: float) -> float:
        """c at a given half-spread."""
        return max(half_spread + self.taker_fee(), 0.0)

    def edges(self, half_spread: float, typical: float) -> list[float | None]:
        """e for each of `limit_prices`, or None for one that the spread has no room for."""
        tick = self.market.tick
        return [
            self._edge(half_spread, typical, price.offset * tick, price.adverse_selection)
            if has_room(half_spread, price.offset, tick)
            else None
            for price in self.limit_prices
        ]

    def fill_probabilities(self) -> tuple[float, float]:
        """P⁺ and P⁻ over the fill horizon."""
        lean = exp(self.tilt)
        return -expm1(-self.fill_hazard / lean), -expm1(-self.fill_hazard * lean)

    def explain(self) -> dict[str, Any]:
        fill_buy, fill_sell = self.fill_probabilities()
        return {
            "time": self.time,
            "gain": self.gain,
            "half_spread": self.market.half_spread,
            "taker_cost": self.taker_cost,
            "passive_edge": self.edge,
            "fill_buy": fill_buy,
            "fill_sell": fill_sell,
            "variance": self.variance,
            "risk": self.risk,
            "signals": {channel.name: channel.filter.at(self.market.now) for channel in self.channels},
        }

    def assumptions(self) -> dict[str, str]:
        settings = self.settings
        risk_aversion = f"{self.risk / self.variance / self.market.worth:.3g}, " if self.variance else ""
        assumed = {
            "variance": f"{self.variance:.3g} (daily volatility squared), estimated as the data arrived",
            "risk_aversion": f"{risk_aversion}scaled to the position limit (the price of being off target)",
            "overnight_share": "0",
            "adverse_selection": "0, so a passive fill is taken to earn the whole half-spread",
            "market_making": "on",
            "fill_probability": f"{settings.fill_probability:g}, the chance that a resting order fills within"
            f" {duration_text(settings.fill_horizon)}",
        }
        given = settings.model_fields_set
        lines = {f"strategy.{key}": text for key, text in assumed.items() if key not in given}
        for channel in self.channels:
            if channel.settings.gain is None and channel.settings.beta is None:
                scale = duration_text(channel.settings.time_scale)
                lines[f"signals.{channel.name}.gain"] = f"{ASSUMED_GAIN} half-spreads, fading over {scale}"
        return lines

    def save(self) -> dict[str, Any]:
        signals = {channel.name: channel.save() for channel in self.channels}
        saved = {"estimates": self.estimates.save(), "signals": signals, "sized_for": list(self._sized_for)}
        return saved | {"split": [self._split, self._in_shares()]} if self._split != 1.0 else saved

    def load(self, saved: dict[str, Any]) -> None:
        self._sized_for = tuple(saved.get("sized_for", self._sized_for))
        # Settings that have been edited since a split are in today's shares.
        if "split" in saved and saved["split"][1] == self._in_shares():
            self._split = saved["split"][0]
        if "estimates" in saved:
            self.estimates.load(saved["estimates"])
        for channel in self.channels:
            channel.load(saved.get("signals", {}).get(channel.name, {}))

    def maker_fee(self) -> float:
        """On one unit, as a price."""
        return self.market.fees.maker.as_price(self.market.mid, self.market.multiplier)

    def taker_fee(self) -> float:
        return self.market.fees.taker.as_price(self.market.mid, self.market.multiplier)

    def _in_shares(self) -> list[float | None]:
        return [self.settings.variance, self.settings.half_spread, self.settings.depth]

    def _edge(self, half_spread: float, typical: float, behind: float, adverse_selection: float) -> float:
        power = self._adverse_power
        unit = half_spread if power == 1.0 else typical * pow(half_spread / typical, power)
        fee = self.maker_fee()
        taker_cost = self.cost_of_taking(half_spread)
        return passive_edge(half_spread + behind, fee, adverse_selection * unit, taker_cost)

    def _read_forecasts(self, now: int) -> None:
        forecasts = self.market.forecasts
        weight = self.settings.forecast_weight
        forecasts.update(now, self.market.mid)
        self.forecast_gain = weight * forecasts.gain
        self.forecast_drift = weight * forecasts.drift
        if self.risk and (forecasts.daily_alpha or self.market.extra_target):
            self.daily.follow(weight * forecasts.daily_alpha, self.risk)

    def _refresh(self, now: int) -> None:
        market = self.market
        estimates = self.estimates
        session = market.session
        night = self._night
        split = self._split
        wait = min(max(estimates.half_spread.span // 10, SOONEST_REFRESH), LATEST_REFRESH)
        self._refresh_at = min(now + wait, session.close)
        estimates.sample(now, market.mid, market.half_spread)
        if market.latency:
            self.execution = self.execution.at_venue(market.latency)
        self.day_length = (session.close - session.open) / (1.0 - night)
        self.time = night + (now - session.open) / self.day_length
        self.typical_half_spread = self._given_half_spread / split or estimates.half_spread.value
        self.variance = (
            self._given_variance / (split * split) or estimates.variance_rate.value * self.day_length
        )
        self._is_ready = estimates.knows_variance or not self._needs_variance
        if not self._is_ready:
            self.waiting_for = "estimating the variance; set strategy.variance to start at once"
            return
        if self.risk_aversion is None:
            middle = ASSUMED_MIDDLE_SHARE * self._limit_for_risk()
            self.risk = self.typical_half_spread / (middle * (HORIZON - night))
        else:
            self.risk = self.risk_aversion * self.variance * market.worth
        self.depth = max(self.given_depth, market.min_trade) if self._given_depth else inf
        self.stiffness = self.risk * (HORIZON - self.time)
        for channel in self._scored:
            kappa = self.day_length * channel.rate
            if channel.beta is not None:
                channel.strength = channel.beta * sqrt(self.variance) / kappa
            else:
                channel.strength = channel.gain * self.typical_half_spread
            lives = kappa * (HORIZON - self.time)
            channel.weight = channel.strength * (1.0 if lives > WHOLLY_FADED else -expm1(-lives))
        self.refreshes += 1
        self._reprice()

    def _limit_for_risk(self) -> float:
        """A lower limit narrows the zones, which would send a market order. So it waits for a new target."""
        market, (limit, target) = self.market, self._sized_for
        if market.max_position >= limit or market.target != target or market.position == target:
            self._sized_for = (market.max_position, market.target)
        return self._sized_for[0]

    def _reprice(self) -> None:
        half_spread = self._half_spread = self.market.half_spread
        self.taker_cost = self.cost_of_taking(half_spread)
        self.edge = self._edge(half_spread, self.typical_half_spread, 0.0, self._adverse_selection)
        self.makes_markets = self.edge > 0.0 and self._may_make_markets

    def set_thresholds(self) -> None:
        """A policy that uses m± calls this first."""
        cost, edge, tilt = self._thresholds_for
        if self.taker_cost != cost or self.edge != edge or self.tilt != tilt:
            self._renew_thresholds()

    def _renew_thresholds(self) -> None:
        if self.tilt != self._thresholds_for[2]:
            self._fill_buy, self._fill_sell = self.fill_probabilities()
        self._thresholds_for = (self.taker_cost, self.edge, self.tilt)
        self.buy_threshold = market_threshold(self.taker_cost, self.edge, self._fill_buy)
        self.sell_threshold = market_threshold(self.taker_cost, self.edge, self._fill_sell)

    def _has_required_signals(self, now: int) -> bool:
        for channel in self._required:
            if not channel.is_live(now):
                reason = (
                    f"the required signal {channel.name} is {'silent' if channel.is_warm else 'warming up'}"
                )
                if reason != self.waiting_for:
                    self.waiting_for = reason
                    self.market.notify("warning", "required_signal", f"{reason}; no orders until it is back")
                return False
        self.waiting_for = ""
        return True


def _hazard(fill_probability: float) -> float:
    return -log1p(-fill_probability * ALMOST_CERTAIN)
