"""The `strategy.impact` table. docs/impact.md explains the methods."""

from typing import Literal

from pydantic import Field

from fivezone.engine.settings import Settings

Method = Literal["paced", "rate", "quadratic", "corrected"]


class ImpactSettings(Settings):
    coefficient: float | None = Field(
        default=None,
        ge=1e-100,
        le=1e100,
        description="What impact adds to the price at one unit a second. Unset: exchange.impact, or assumed.",
    )
    exponent: float | None = Field(
        default=None,
        gt=1,
        le=10,
        description="p: impact on the price grows as the rate to the p − 1. Unset: exchange.impact_exponent.",
    )
    method: Literal["auto", Method] = Field(
        default="auto", description="auto, paced, rate, quadratic or corrected. The last two need p = 2."
    )
