"""What a fit means, in a trader's words. The terminal, the report and the configuration share them."""

from typing import Final

from fivezone.app.report.wording import counted
from fivezone.app.research.calibration.summary import Assumed, Figure, Given, Measured, SymbolSummary, Tried

MEANINGS: Final = {
    "half_spread": "Half the gap between bid and offer; the engine follows it live",
    "variance": "The daily volatility of the price, squared",
    "overnight_share": "The share of that variance which comes while the market is closed",
    "risk_aversion": "How much you mind being off target; more means faster trading",
    "fill_probability": "The chance that an order at the best price fills within fill_horizon",
    "adverse_selection": "How far the price then moves against the fill, in half-spreads",
    "adverse_selection_power": "How that grows with the spread: 0 not at all, 1 in proportion",
    "depth": "The size usually shown at the best price",
    "spreads": "The spread from narrow to wide times, as multiples of its average",
    "pace": "How far the mid travels in a minute, in half-spreads",
    "speculation": "Whether the policy may trade away from your target for profit",
}
SIGNAL_MEANINGS: Final = {
    "gain": "The move predicted by a reading one standard deviation above average, in half-spreads",
    "time_scale": "How long the signal takes to fade to about a third",
    "fill_slope": "Above 0, a high reading makes offers fill sooner and bids later",
    "noise": "How much the readings are smoothed; 0 is not at all",
    "correlations": "With the signals before it, so that what they share counts once",
    "window": "How far back a flow or a reversal looks",
}
CAUTION: Final = "± is one standard error. A value that is used may be more cautious than the one measured."
IN_SAMPLE: Final = (
    "All of this is measured on the ticks that were fitted. Judge it by a replay of later days."
)


def span(fit: SymbolSummary) -> str:
    return f"{fit.seconds / 3600:.1f} hours of trading on {counted(fit.days, 'day')}"


def place(offset: int) -> str:
    return f"{counted(abs(offset), 'tick')} {'behind the best price' if offset > 0 else 'inside the spread'}"


def measured(figure: Measured) -> str:
    return f"{figure.estimate:.3g} ± {figure.error:.2g}"


def origin(figure: Figure) -> str:
    """Where the value comes from."""
    if isinstance(figure, Assumed):
        return f"{'not set' if figure.used is None else 'assumed'}: {figure.assumed}"
    return figure.given if isinstance(figure, Given | Tried) else f"measured {measured(figure)}"


def in_bps(half_spreads: float, fit: SymbolSummary) -> float:
    return 1e4 * half_spreads * fit.half_spread.estimate / fit.price


def trading_costs(fit: SymbolSummary) -> list[str]:
    crossing = f"Crossing the spread cost {in_bps(1.0, fit):.3g} basis points against the mid, on average."
    order = f"order for {fit.order_size:,.10g} at the best bid or offer"
    adverse = fit.adverse_selection
    if isinstance(adverse, Assumed) or isinstance(fit.fill_probability, Assumed):
        return [crossing, f"A simulated {order} filled too seldom to measure what resting earns."]
    edge = in_bps(1.0 - adverse.estimate, fit)
    return [
        crossing,
        f"A simulated {order} had a {fit.fill_probability.estimate:.1%} chance"
        f" of filling within {fit.fill_horizon}.",
        f"Once the price had settled, such a fill had {'earned' if edge > 0 else 'lost'} {abs(edge):.3g}"
        f" ± {in_bps(adverse.error, fit):.2g} basis points before fees, leaving out what"
        " the signals predicted.",
    ]


def findings(fit: SymbolSummary) -> list[str]:
    if not fit.signals:
        return trading_costs(fit)
    useful = ", ".join(
        name for name, signal in fit.signals.items() if signal.gain.used and signal.verdict == "useful"
    )
    outcome = f"these help to predict the price: {useful}" if useful else "none clearly predicts the price"
    return [*trading_costs(fit), f"Of {counted(len(fit.signals), 'signal')} tried, {outcome}."]
