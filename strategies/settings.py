"""The `strategy` table. docs/maths/model.md explains the symbols."""

from typing import Annotated, Any, NamedTuple, Self

from pydantic import AfterValidator, Field, model_validator

from fivezone.engine.settings import Amount, Duration, Settings
from fivezone.engine.times import SECOND
from fivezone.strategies.impact.settings import ImpactSettings


class LimitPriceSettings(Settings):
    """A price other than the touch, with its own chance of a fill and its own adverse selection."""

    offset: int = Field(
        ge=-1000, le=1000, description="Ticks behind the best bid or offer. -1 is one tick inside the spread."
    )  # the paper's δ
    fill_probability: float = Field(
        ge=0, le=1, description="The chance that an order at this price fills within fill_horizon."
    )
    adverse_selection: float = Field(
        default=0.0, description="How far the price moves against a fill at this price, in half-spreads."
    )


def _distinct_offsets(prices: tuple[LimitPriceSettings, ...]) -> tuple[LimitPriceSettings, ...]:
    if len({0, *(price.offset for price in prices)}) <= len(prices):
        raise ValueError("each offset must appear once, and 0 is the touch, which fill_probability describes")
    return prices


class StrategySettings(Settings):
    policy: str = Field(
        default="adaptive",
        description="How to trade towards the target: adaptive, which learns the market as it goes, or "
        "target, band, five-zone, impact, solved, twap, peg, peg-twap, vwap, pov, or a plug-in.",
    )
    target: float | None = Field(
        default=None,
        ge=-1e15,
        le=1e15,
        description="The position to hold until another target is sent, in units. Negative is short, and "
        "0 is flat. Unset: keep whatever is held.",
    )
    urgency: Duration | None = Field(
        default=None,
        gt=0,
        description="For adaptive: about how long a change of target should take. Longer waits more for "
        "passive fills, and bears more price risk. Unset: 10m, or as long as a large one needs.",
    )
    risk_aversion: float | None = Field(
        default=None,
        ge=1e-30,
        le=1e30,
        description="In place of urgency: how much you mind being off target, per unit of the account's "
        "currency. Higher trades faster. `calibrate --sharpe --volatility` works it out. Unset:"
        " scaled to the position limit.",
    )
    impact_scale: float = Field(
        default=1.0,
        ge=0,
        le=100,
        description="For adaptive: how far it expects your fills to move the price, as a multiple of the "
        "usual. `fivezone report --state` measures it from real fills.",
    )
    variance: float | None = Field(
        default=None,
        ge=1e-30,
        le=1e30,
        description="The price's daily volatility, squared: 0.25 if it typically moves 0.50 in a day. "
        "Unset: estimated as the data arrives.",
    )
    overnight_share: float = Field(
        default=0.0,
        ge=0,
        lt=1,
        description="The share of the daily variance that comes while the market is closed, such as 0.2.",
    )
    half_spread: float | None = Field(
        default=None,
        ge=1e-10,
        le=1e15,
        description="Half the typical bid-ask spread, in price: 0.005 for a spread of one cent. Unset: a "
        "running average.",
    )
    market_making: bool | None = Field(
        default=None,
        description="Quote both sides to earn the spread, when that pays. Unset: off for adaptive, and on "
        "for the other policies.",
    )
    speculation: bool = Field(
        default=True,
        description="Allow positions away from the target, to profit from signals and forecasts. With "
        "false, they only time the trades towards it.",
    )
    forecast_weight: float = Field(
        default=1.0,
        ge=0,
        le=10,
        description="Scales every forecast: use 0.5 if prices move half as far as you predict.",
    )
    adverse_selection: float = Field(
        default=0.0,
        ge=-1,
        description="How far the price moves against a passive fill, in half-spreads. At 1, that cancels "
        "the spread earned. Unset: adaptive learns it, and the other policies take 0.",
    )
    adverse_selection_power: float = Field(
        default=1.0,
        ge=0,
        le=1,
        description="How adverse selection grows when the spread is wider than usual: 0 is not at all, and "
        "1 is in proportion.",
    )
    fill_probability: float = Field(
        default=0.3,
        ge=0,
        le=1,
        description="The chance that an order at the best bid or offer fills within fill_horizon. Unset: "
        "adaptive learns it, and the other policies take 0.3.",
    )
    fill_horizon: Duration = Field(
        default=10 * SECOND, gt=0, description="The waiting time that fill_probability refers to."
    )
    limit_prices: Annotated[tuple[LimitPriceSettings, ...], AfterValidator(_distinct_offsets)] = Field(
        default=(),
        max_length=8,
        description="Prices to rest at besides the best bid or offer. One tick behind it might be [{offset "
        "= 1, fill_probability = 0.1, adverse_selection = 2}]. `calibrate` measures them.",
    )
    depth: Amount | None = Field(
        default=None,
        description="For solved: the size usually shown at the best price, in units. It rests no more than "
        "this, unless the smallest order allowed is larger.",
    )
    spreads: tuple[Annotated[float, Field(ge=1e-3, le=1e3)], ...] = Field(
        default=(),
        max_length=10,
        description="For solved, so that it can wait for a better spread: equally likely spreads, as "
        "multiples of the typical one, such as [0.5, 1, 1.5].",
    )
    pace: Amount | None = Field(
        default=None,
        description="For solved: how far the mid usually moves in a minute, in half-spreads. In a faster "
        "market it expects quicker fills, and waits for them more.",
    )
    solver_step: Duration | None = Field(
        default=None,
        gt=0,
        description="For solved: the time step that it plans in. Unset: from 2s to 1m, to suit the signals "
        "and fills.",
    )
    impact: ImpactSettings = Field(
        default_factory=ImpactSettings,
        description="For the impact policy, which spreads a large trade over time to limit its market "
        "impact.",
    )
    options: dict[str, Any] = Field(default={}, description="A plug-in policy's own settings.")

    @model_validator(mode="after")
    def _one_urgency(self) -> Self:
        if self.urgency is not None and self.risk_aversion is not None:
            raise ValueError("give urgency or risk_aversion, not both")
        return self


class Execution(NamedTuple):
    """What the `exchange` table says of the way to the venue."""

    impact: float = 0.0  # the exchange's coefficient, for a rate in units a second
    impact_exponent: float = 2.0
    latency: int = 0  # from a decision until its order arrives
    states_latency: bool = True

    def at_venue(self, measured: int) -> "Execution":
        return self._replace(latency=measured) if measured and not self.states_latency else self
