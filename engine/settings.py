"""The base of every table of settings, and the tables that the core reads."""

from typing import Annotated, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    StringConstraints,
    model_validator,
)

from fivezone.engine.market.names import currency_code, pair_of
from fivezone.engine.times import DAY, SECOND, duration_text, parse_duration


def _read_duration(value: object) -> int:
    return parse_duration(str(value))


Duration = Annotated[int, BeforeValidator(_read_duration), PlainSerializer(duration_text)]
"""Written as text such as "30s"; held as nanoseconds."""

# The bounds keep every amount within the nine decimals of `fixed`, and products of amounts finite.
Amount = Annotated[float, Field(ge=1e-9, le=1e15)]


Currency = Annotated[str, StringConstraints(pattern=r"^[A-Za-z0-9]{2,12}$"), AfterValidator(currency_code)]
Correlations = dict[str, dict[str, Annotated[float, Field(ge=-1.000001, le=1.000001)]]]


class Settings(BaseModel):
    """A table of the configuration. Plug-ins declare their options by subclassing it."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


def _rising(bands: tuple[tuple[float, float], ...]) -> tuple[tuple[float, float], ...]:
    lows = [low for low, _ in bands]
    if lows != sorted(set(lows)) or (lows and lows[0] != 0):
        raise ValueError("the bands must start at 0 and rise, such as [[0, 0.0001], [1, 0.01]]")
    return bands


class InstrumentSettings(Settings):
    tick_size: Amount | None = Field(
        default=None, description="Price step. Unset: the broker's, or inferred."
    )
    tick_bands: Annotated[
        tuple[tuple[Annotated[float, Field(ge=0, le=1e15)], Amount], ...], AfterValidator(_rising)
    ] = Field(default=(), description="Steps by price, in place of tick_size: [[0, 0.0001], [1, 0.01]].")
    lot_size: Amount | None = Field(
        default=None, description="Quantity step. Unset: the broker's, or inferred."
    )
    min_quantity: Amount | None = Field(default=None, description="Smallest order.")
    min_notional: Amount | None = Field(default=None, description="Smallest order value.")
    multiplier: Amount | None = Field(
        default=None,
        description="What a price move of 1 is worth on one contract. Unset: the broker's, or 1.",
    )
    currency: Currency | None = Field(
        default=None,
        description="Of prices and fees. Unset: the broker's, a pair's second, or the account's.",
    )
    borrow_rate: float = Field(
        default=0.0,
        ge=0,
        le=10,
        description="The yearly charge on a short position, as a share of its value.",
    )


class AccountSettings(Settings):
    currency: Currency | None = Field(
        default=None, description="Of P&L and limits. Unset: that of the symbols."
    )
    capital: Amount | None = Field(default=None, description="What a target's weight is a share of.")
    rates: dict[str, Amount] = Field(
        default={},
        description="Until a pair is quoted: {USDJPY = 150}, or what one unit is worth, {JPY = 0.0067}.",
    )
    rate_symbols: tuple[str, ...] = Field(
        default=(), description="Pairs that are not traded, for the daemon's feed to bring for their rates."
    )

    @model_validator(mode="after")
    def _names_are_known(self) -> Self:
        for name in self.rate_symbols:
            if pair_of(name) is None:
                raise ValueError(f"{name} in rate_symbols is not a currency pair, such as USDJPY or EUR/USD")
        for name in self.rates:
            if pair_of(name) is None and self.currency is None:
                raise ValueError(
                    f"rates.{name} is a worth in the account's currency, so set account.currency too"
                )
        return self


class OrderSettings(Settings):
    threshold: float = Field(
        default=0.02, ge=0, le=1, description="Changes under this share of the position limit send no order."
    )
    max_resting: int = Field(
        default=4, ge=1, le=100, description="Limit orders on one side. Adding one keeps the others' places."
    )
    timeout: Duration = Field(
        default=5 * SECOND, gt=0, description="An unanswered order is looked up after this."
    )
    lost_after: Duration = Field(
        default=30 * SECOND,
        gt=0,
        description="An order that three look-ups over this time do not find is lost.",
    )


class SymbolRiskSettings(Settings):
    max_position: Amount | None = Field(
        default=None, description="Unset: twice the largest target so far, or else about 100,000 in value."
    )
    max_order: Amount | None = Field(default=None, description="Largest order. Unset: the position limit.")
    max_notional: Amount | None = Field(
        default=None,
        description="Largest position in account currency. Unset: twice the position limit at the open.",
    )
    max_orders_per_second: int = Field(
        default=20, ge=1, description="New orders for one symbol; cancels are free."
    )
    max_price_distance: float = Field(
        default=0.05, gt=0, description="No order further from the mid than this share of it."
    )
    collar: float = Field(
        default=0.01, gt=0, description="A market order fills no further beyond the touch than this share."
    )
    confirm_after: Duration = Field(
        default=3 * SECOND, description="A sudden jump or widening is believed once it has lasted this long."
    )
    stale_target_after: Duration = Field(
        default=DAY, gt=0, description="A target that is older than this gets a warning, and still holds."
    )
    stale_after: Duration | None = Field(
        default=None,
        gt=0,
        description="Orders are pulled when a quote is this old. Unset: 45s, more if thin.",
    )
    max_quote_delay: Duration = Field(
        default=5 * SECOND, gt=0, description="A quote that arrives later than this is not traded on."
    )


class RiskSettings(SymbolRiskSettings):
    max_daily_loss: Amount | None = Field(
        default=None, description="Halts all symbols. Unset: 5% of the value of the position limits."
    )
    max_gross: Amount | None = Field(
        default=None, description="Longs plus shorts, in the account's currency."
    )
    max_net: Amount | None = Field(default=None, description="Longs less shorts, either way.")
    correlations: Literal["estimate"] | Correlations | None = Field(
        default=None, description='Trade the symbols as one portfolio: "estimate", or {BAC = {IBM = 0.6}}.'
    )
    close_margin: Duration = Field(
        default=2 * SECOND, description="Orders are pulled this long before the close."
    )
    reconcile_every: Duration = Field(
        default=30 * SECOND,
        gt=0,
        description="How often positions and orders are compared with the broker's.",
    )
    on_mismatch: Literal["halt", "adopt"] = Field(
        default="halt", description="What to do when the broker's position differs: halt or adopt."
    )
