"""The result of a calibration: each figure, with how far it is trusted."""

from typing import Final

from msgspec import Struct, structs

from fivezone.engine.times import SECOND, duration_text
from fivezone.strategies.calibration.estimate import CRITICAL, Estimate
from fivezone.strategies.calibration.fit import PriceFit, SignalFit, SymbolFit
from fivezone.strategies.settings import StrategySettings

# With no fills to go by, a resting order is taken to earn nothing, so that no markets are made.
CAUTIOUS_ADVERSE_SELECTION: Final = 1.0
# In standard errors. The trial runs on the data that was fitted, so two would be too easy.
PROOF_OF_SPECULATION: Final = 3.0
_TOO_FEW_FILLS: Final = "the simulated orders had too few fills"
_NOT_NEEDED: Final = "adaptive does not need it"
_NO_FADING: Final = "the readings show no steady fading"


class Measured(Struct, frozen=True):
    used: float  # rounded, and perhaps more cautious than the estimate
    estimate: float
    error: float
    low: float  # of the 95% interval
    high: float


class AdverseSelection(Measured, frozen=True):
    passive_edge: float
    fills: int


class Tried(Measured, frozen=True):
    """A yes or no that a replay decided. The estimate is that replay's P&L an hour."""

    given: str


class Assumed(Struct, frozen=True):
    used: float | None
    assumed: str  # why it was not measured


class Given(Struct, frozen=True):
    used: float | list[float]
    given: str  # where it comes from


Figure = Measured | Assumed | Given


class LimitPrice(Struct, frozen=True):
    offset: int
    fill_probability: Measured
    adverse_selection: AdverseSelection


class SignalSummary(Struct, frozen=True):
    verdict: str
    gain: Measured
    beta: Measured
    kappa: Measured | Assumed
    time_scale: Measured | Assumed
    fill_slope: Measured | Assumed
    correlations: dict[str, float]
    noise: float
    window: str | None


class SymbolSummary(Struct, frozen=True):
    seconds: int
    days: int
    order_size: float
    price: float
    half_spread: Measured
    variance: Measured
    overnight_share: Measured | Assumed
    risk_aversion: Given | Assumed
    fill_horizon: str
    fill_probability: Measured | Assumed
    adverse_selection: AdverseSelection | Assumed
    adverse_selection_power: Given | Assumed
    depth: Given | Assumed
    spreads: Given
    pace: Measured
    speculation: Tried | Given
    limit_prices: list[LimitPrice]
    signals: dict[str, SignalSummary]

    def figures(self) -> dict[str, Figure]:
        """By name, in the order above."""
        return {name: value for name, value in structs.asdict(self).items() if isinstance(value, Figure)}


def describe_fit(fit: SymbolFit, strategy: StrategySettings, risk_aversion: float | None) -> SymbolSummary:
    touch = fit.prices.get(0)
    configured = strategy.model_fields_set
    adverse = strategy.adverse_selection if "adverse_selection" in configured else CAUTIOUS_ADVERSE_SELECTION
    rough_probability = Assumed(
        float(f"{fit.rough_fill_probability:.2g}"), f"{_TOO_FEW_FILLS} for more than a rough figure"
    )
    return SymbolSummary(
        seconds=fit.seconds,
        days=fit.days,
        order_size=fit.order_size,
        price=fit.price,
        half_spread=_measured(fit.half_spread),
        variance=_measured(fit.variance),
        overnight_share=_measured_or(
            fit.fitted_overnight_share, fit.overnight_share, "the ticks span fewer than two nights"
        ),
        risk_aversion=_risk_aversion(risk_aversion, strategy),
        fill_horizon=duration_text(fit.fill_horizon),
        fill_probability=_measured(touch.probability) if touch else rough_probability,
        adverse_selection=_adverse_selection(touch, 0, fit) if touch else Assumed(adverse, _TOO_FEW_FILLS),
        adverse_selection_power=Given(fit.adverse_power, "as configured")
        if "adverse_selection_power" in configured
        else Assumed(fit.adverse_power, "calibration does not measure it"),
        depth=Given(fit.depth, "the median") if fit.depth else Assumed(None, "the quotes have no sizes"),
        spreads=Given(fit.spreads, "the average in each quarter of the time")
        if fit.spreads
        else Given([], "empty, since the spread hardly changes"),
        pace=_measured(fit.pace),
        speculation=_speculation(fit.speculative_pnl, strategy),
        limit_prices=[
            LimitPrice(offset, _measured(price.probability), _adverse_selection(price, offset, fit))
            for offset, price in sorted(fit.prices.items())
            if offset
        ],
        signals={name: _signal(signal, fit) for name, signal in fit.signals.items()},
    )


def may_speculate(given: StrategySettings) -> bool:
    """Adaptive speculates only on gains that the user has stated, and a fitted one would pass for such."""
    return given.speculation and (given.policy != "adaptive" or "speculation" in given.model_fields_set)


def _measured(estimate: Estimate, used: float | None = None) -> Measured:
    rounded = float(f"{estimate.value if used is None else used:.3g}")
    return Measured(rounded, estimate.value, estimate.error, *estimate.interval)


def _measured_or(estimate: Estimate | None, used: float, why_not: str) -> Measured | Assumed:
    return Assumed(used, why_not) if estimate is None else _measured(estimate, used)


def _risk_aversion(from_flags: float | None, strategy: StrategySettings) -> Given | Assumed:
    if from_flags:
        return Given(from_flags, "--sharpe divided by --volatility")
    if strategy.risk_aversion:
        return Given(strategy.risk_aversion, "as configured")
    return Assumed(None, "it is optional, and --sharpe with --volatility sets it")


def _speculation(pnl: Estimate | None, strategy: StrategySettings) -> Tried | Given:
    """Trading away from the target loses wherever the model is too kind, so it has to prove itself."""
    if pnl is None:
        if may_speculate(strategy):
            return Given(True, "as configured")
        return Given(False, "signals only time the trades towards your target")
    result = (
        f"had a P&L of {pnl.value:.3g} ± {pnl.error:.2g} an hour"
        if pnl.error
        else "found no trade worth making"
    )
    is_proven = pnl.value > PROOF_OF_SPECULATION * pnl.error
    story = f"replayed on the fitted ticks with no target, the policy {result}"
    return Tried(is_proven, pnl.value, pnl.error, *pnl.interval, given=story)


def _adverse_selection(price: PriceFit, offset: int, fit: SymbolFit) -> AdverseSelection:
    """The edge counts as positive only as far as the data is sure of it."""
    estimate = price.adverse_selection
    break_even = 1.0 + offset * fit.tick / fit.half_spread.value
    used = max(estimate.value, min(estimate.value + CRITICAL * estimate.error, break_even), -1.0)
    return AdverseSelection(
        **structs.asdict(_measured(estimate, used)),
        passive_edge=(break_even - estimate.value) * fit.half_spread.value,
        fills=price.fills,
    )


def _signal(signal: SignalFit, fit: SymbolFit) -> SignalSummary:
    settings = signal.settings
    rate = signal.persistence.rate if signal.persistence else None
    seconds = rate and Estimate(1.0 / rate.value / SECOND, rate.error / rate.value**2 / SECOND)
    beta = fit.beta(signal)
    why_not = _NOT_NEEDED if signal.is_learnt else _NO_FADING
    return SignalSummary(
        verdict=signal.verdict,
        gain=_measured(signal.strength, signal.used_strength),
        beta=_measured(beta, beta.value * signal.used_strength / (signal.strength.value or 1.0)),
        kappa=_measured_or(
            rate and rate.times(fit.day_length), fit.day_length / settings.time_scale, why_not
        ),
        time_scale=_measured_or(seconds, settings.time_scale / SECOND, why_not),
        fill_slope=_measured_or(
            None if signal.is_learnt else signal.fill_slope, signal.used_fill_slope, why_not
        ),
        correlations=signal.correlations,
        noise=settings.noise,
        window=duration_text(settings.window) if settings.window else None,
    )
