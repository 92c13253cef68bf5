"""One symbol's fit, built up from watching its ticks and then trying orders on them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import combinations
from math import expm1, inf, sqrt
from typing import Final

import numpy as np

from fivezone.engine.calendar import Calendar
from fivezone.engine.times import MILLISECOND, MINUTE, SECOND
from fivezone.strategies.arrays import Array
from fivezone.strategies.calibration.estimate import CRITICAL, Estimate, mean, select
from fivezone.strategies.calibration.fills import FEWEST_FILLS, FillFit
from fivezone.strategies.calibration.notes import STEP
from fivezone.strategies.calibration.probe import Probe
from fivezone.strategies.calibration.samples import Samples
from fivezone.strategies.calibration.signals import DriftFit, Persistence, fit_persistence
from fivezone.strategies.calibration.variance import fit_overnight_share, fit_session_variance
from fivezone.strategies.signals.settings import SignalSettings
from fivezone.strategies.zones import has_room

ORDER_SHARE_OF_LIMIT: Final = 0.5
SPREAD_GROUPS: Final = 4
# A wide spread is partly danger and partly chance. One day's fills cannot say in what proportion.
ASSUMED_ADVERSE_POWER: Final = 0.5
# A price inside the spread is tried only if there is room for it this share of the time.
ROOM_WORTH_TRYING: Final = 0.2
SLOW_SIGNAL: Final = 10 * SECOND
TWIN_CORRELATION: Final = 0.99
UNCERTAIN_GAIN: Final = 0.06  # an error beyond this could hide a gain as large as the best built-in signal's
NOTHING: Final = Estimate(0.0, 0.0)


@dataclass
class SignalFit:
    settings: SignalSettings  # with the fitted time scale and noise
    persistence: Persistence | None
    has_readings: bool
    # G, in typical half-spreads and before shrinking: beside those kept, or if dropped by itself.
    strength: Estimate = NOTHING
    used_strength: float = 0.0
    fill_slope: Estimate = NOTHING
    used_fill_slope: float = 0.0
    correlations: dict[str, float] = field(default_factory=dict)  # with the used signals before it
    is_learnt: bool = False  # by `adaptive`, which goes on trying every signal

    @property
    def verdict(self) -> str:
        if not self.has_readings:
            return "worthless here: it gave no readings that vary"
        if self.is_learnt and self.strength.score <= CRITICAL:
            if self.strength.error > UNCERTAIN_GAIN:
                return "uncertain: these ticks cannot tell its gain from 0, or from that of a like signal"
            return "worthless: it adds nothing to the other signals"
        if self.used_strength:
            return "useful"
        price = (
            "it adds nothing to the other signals"
            if self.strength.score > CRITICAL
            else "it predicts no price move"
        )
        return f"useful only for fills: {price}" if self.used_fill_slope else f"worthless: {price}"


@dataclass
class PriceFit:
    """How orders fill at one offset from the touch."""

    fills: int
    probability: Estimate
    adverse_selection: Estimate


@dataclass
class SymbolFit:
    seconds: int
    days: int
    price: float  # the mean mid
    tick: float
    half_spread: Estimate
    spreads: list[float]
    depth: float | None
    pace: Estimate
    adverse_power: float
    order_size: float
    fill_horizon: int
    offsets: list[int]
    signals: dict[str, SignalFit]
    overnight_share: float  # as used
    fitted_overnight_share: Estimate | None = None
    speculative_pnl: Estimate | None = None  # an hour, with no target
    variance: Estimate = NOTHING
    day_length: float = 0.0  # nanoseconds in one of the model's days
    rough_fill_probability: float = 0.0  # at the touch, where it has too few fills to be among `prices`
    prices: dict[int, PriceFit] = field(default_factory=dict)

    @classmethod
    def from_watching(cls, probe: Probe, samples: Samples, order_size: float | None) -> "SymbolFit":
        """Fits the spread, and how each signal fades, to a pass with no orders."""
        market = probe.market
        strategy = probe.model.settings
        signals = {}
        for index, channel in enumerate(probe.model.channels):
            persistence = fit_persistence(samples, index, channel.is_flow)
            settings = channel.settings
            if persistence is not None:
                time_scale = max(int(float(f"{1.0 / persistence.rate.value:.2g}")), MILLISECOND)
                # A flow's jumps are its news, and must not be smoothed away as noise.
                is_noisy = settings.standardise and not channel.is_flow
                noise = round(persistence.noise, 2) if is_noisy else settings.noise
                window = settings.window or settings.time_scale
                settings = settings.model_copy(
                    update={"time_scale": time_scale, "noise": noise, "window": window}
                )
            signals[channel.name] = SignalFit(settings, persistence, bool(samples.readings(index)[1].std()))
        depth = float(f"{np.median(samples.shown):.2g}") or None
        size = order_size or min(ORDER_SHARE_OF_LIMIT * market.max_position, depth or inf)
        half_spreads, counts = np.unique(samples.half_spread, return_counts=True)
        room = np.average([has_room(half, -1, market.tick) for half in half_spreads.tolist()], weights=counts)
        is_power_given = "adverse_selection_power" in strategy.model_fields_set
        return cls(
            seconds=len(samples) * STEP // SECOND,
            days=len(np.unique(samples.session_close)),
            price=float(samples.mid.mean()),
            tick=market.tick,
            half_spread=mean(samples.half_spread),
            spreads=_spread_groups(samples),
            depth=depth,
            pace=_pace(samples),
            adverse_power=strategy.adverse_selection_power if is_power_given else ASSUMED_ADVERSE_POWER,
            order_size=max(round(size / market.lot), 1) * market.lot,
            fill_horizon=strategy.fill_horizon,
            offsets=[0, 1, -1] if room >= ROOM_WORTH_TRYING else [0, 1],
            signals=signals,
            overnight_share=strategy.overnight_share,
        )

    def fit_price_moves(self, samples: Samples, calendar: Calendar) -> None:
        """Fits the gains and the variance to a pass whose filters had the fitted time scales."""
        fits = list(self.signals.values())
        drift = DriftFit(samples, [fit.settings.time_scale for fit in fits])
        live = [index for index, fit in enumerate(fits) if fit.has_readings]
        for index in live:
            fits[index].strength = drift.strengths([index])[0]
        strengths = np.zeros(len(fits))
        for index, strength in select(drift.strengths, _without_twins(samples, live)).items():
            strengths[index] = strength.value
            fits[index].strength = strength
            fits[index].used_strength = strength.shrunk
        used = [index for index, fit in enumerate(fits) if fit.used_strength]
        for first, second in combinations(used, 2):
            correlation = np.corrcoef(samples.scores[:, first], samples.scores[:, second])[0, 1]
            fits[second].correlations[list(self.signals)[first]] = round(float(correlation), 2) or 0.0
        # Taking out a signal that predicts a reversal, as fast ones often do, would add variance.
        slow_only = np.zeros(len(fits))
        if slow := [index for index in used if fits[index].settings.time_scale >= SLOW_SIGNAL]:
            slow_only[slow] = [strength.value for strength in drift.strengths(slow)]
        moves = (0.0, drift.foretold(slow_only), drift.foretold(strengths))
        self.fit_variance(samples, calendar, moves)

    def fit_variance(self, samples: Samples, calendar: Calendar, moves: Sequence[Array | float]) -> None:
        """`moves` are what signals have foretold. Whichever leaves the least variance is taken out."""
        by_day = min(fit_session_variance(samples, samples.mid - moved) for moved in moves)
        self.fitted_overnight_share = fit_overnight_share(samples, calendar, by_day.value)
        if self.fitted_overnight_share is not None:
            self.overnight_share = round(self.fitted_overnight_share.value, 2)
        self.variance = by_day.times(1.0 / (1.0 - self.overnight_share))
        self.day_length = float(samples.session_length.max()) / (1.0 - self.overnight_share)

    def fit_fills(self, probe: Probe, samples: Samples) -> None:
        """The touch must come first: the signals' effect on fills is measured there."""
        fits = list(self.signals.values())
        fills = FillFit(samples, probe)
        trial = probe.trial
        if fills.count < FEWEST_FILLS:
            if not trial.offset:
                self.rough_fill_probability = -expm1(-fills.rough_rate() * self.fill_horizon)
            return
        live = [index for index, fit in enumerate(fits) if fit.has_readings]
        if trial.offset == 0 and live:
            for index in live:
                fits[index].fill_slope = fills.slopes([index])[0]
            # The solver sees signals through their gain, so it cannot use the others' effect on fills.
            with_gain = [index for index in live if fits[index].used_strength]
            likeliest = max(live, key=lambda index: fits[index].fill_slope.score)
            for index, slope in select(fills.slopes, with_gain or [likeliest]).items():
                fits[index].fill_slope = slope
                fits[index].used_fill_slope = slope.shrunk
        hazard = fills.rate(np.array([fit.used_fill_slope for fit in fits])).times(self.fill_horizon)
        probability = -expm1(-hazard.value)
        strengths = np.array([fit.used_strength for fit in fits])
        self.prices[trial.offset] = PriceFit(
            fills.count,
            Estimate(probability, (1.0 - probability) * hazard.error),
            fills.adverse_selection(self.tick, strengths, self.adverse_power),
        )

    def beta(self, signal: SignalFit) -> Estimate:
        """β = Gκ / √ν, before shrinking."""
        kappa = self.day_length / signal.settings.time_scale
        beta = signal.strength.times(self.half_spread.value * kappa / sqrt(self.variance.value))
        from_variance = 0.5 * beta.value * self.variance.error / self.variance.value
        return Estimate(beta.value, sqrt(beta.error**2 + from_variance**2))


def _without_twins(samples: Samples, signals: list[int]) -> list[int]:
    """Two signals that barely differ would get huge and opposite gains, so only the first is kept."""
    kept: list[int] = []
    for index in signals:
        pairs = (np.corrcoef(samples.scores[:, index], samples.scores[:, other])[0, 1] for other in kept)
        if all(abs(correlation) < TWIN_CORRELATION for correlation in pairs):
            kept.append(index)
    return kept


def _spread_groups(samples: Samples) -> list[float]:
    """The mean of each quarter of the spreads, narrowest first. Empty where the spread hardly changes."""
    shares = np.sort(samples.half_spread / samples.typical_half_spread)
    means = [float(f"{group.mean():.2g}") for group in np.array_split(shares, SPREAD_GROUPS)]
    return means if means[-1] > 1.2 * means[0] else []


def _pace(samples: Samples) -> Estimate:
    rows = samples.reaches(1)
    travel = np.abs(samples.mid[rows + 1] - samples.mid[rows]) / samples.typical_half_spread[rows]
    return mean(travel).times(MINUTE / STEP)
