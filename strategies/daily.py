"""What forecasts of a day or more add to the target: the paper's ᾱ / λν."""

from typing import Final

from fivezone.engine.strategy import Market

RESIZE_AT: Final = 1.25  # an estimated λν wanders, and the target must not wander with it


class DailyTarget:
    def __init__(self, market: Market) -> None:
        self._market = market
        self._alpha = self._risk = self._extra = 0.0

    def follow(self, alpha: float, risk: float) -> None:
        market = self._market
        if alpha != self._alpha or not self._risk / RESIZE_AT < risk < RESIZE_AT * self._risk:
            self._alpha, self._risk, self._extra = alpha, risk, alpha / risk
        extra = min(max(self._extra, -market.max_position), market.max_position)
        if extra != market.extra_target:
            market.add_to_target(extra)
