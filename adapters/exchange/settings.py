"""The `exchange` table."""

from typing import Literal

from pydantic import Field

from fivezone.engine.settings import Duration, FeeSettings
from fivezone.engine.times import MILLISECOND, MINUTE


class ExchangeSettings(FeeSettings):
    latency_ms: float = Field(
        default=5.0,
        ge=0,
        le=60_000,
        description="Milliseconds from sending an order until it reaches the exchange. Unset: what a live "
        "broker measures, or 5.",
    )
    report_latency_ms: float | None = Field(
        default=None,
        ge=0,
        le=60_000,
        description="Milliseconds from a fill until the engine hears of it. Unset: latency_ms.",
    )
    fill_rule: Literal["queue", "paper", "bars"] = Field(
        default="queue",
        description='How fills are simulated. "queue" is cautious: an order waits behind the size shown. '
        '"paper" is the research paper\'s rule: it fills whole when the price moves through it. '
        '"bars" is like queue, but an order waits for a price that was made after it was sent.',
    )
    unsized_depth: float = Field(
        default=100_000.0,
        gt=0,
        le=1e18,
        description="For quotes with no sizes: the value taken to be on offer at each price, in the "
        "account's currency. Unset, with bars: a share of the past bars' volume.",
    )
    limits: Literal["none", "alpaca", "spot"] = Field(
        default="none",
        description='Make the simulated exchange follow a venue\'s rules on orders and short sales: "none", '
        '"alpaca" or "spot".',
    )
    reaction: bool = Field(
        default=True,
        description="Your fills move the simulated prices, by an amount that is worked out from past ticks. "
        "With false they move nothing, and the policy plans for no impact, with any broker.",
    )
    reaction_scale: float = Field(
        default=1.0,
        gt=0,
        le=100,
        description="Scales that move, to try a market that is thinner or deeper than the policy believes.",
    )
    impact: float = Field(
        default=0.0,
        ge=0,
        le=1e100,
        description="The paper's temporary impact, beside the reaction: how much worse the price gets when "
        "you take one unit a second. 0 is none.",
    )
    impact_exponent: float = Field(
        default=2.0,
        gt=1,
        le=10,
        description="How impact grows with the speed of trading: 2 is in proportion, and 1.5 is as its "
        "square root.",
    )
    impact_window: Duration = Field(
        default=MINUTE, gt=0, description="For impact, the speed of trading is averaged over about this long."
    )

    @property
    def report_latency(self) -> int:
        given = self.report_latency_ms
        return round((self.latency_ms if given is None else given) * MILLISECOND)
