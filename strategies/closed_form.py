"""The paper's policies, which value a position as if it were never traded again."""

from math import exp, expm1
from typing import Any, Final

from fivezone.engine.strategy import Intent, Market
from fivezone.strategies.model import Model
from fivezone.strategies.policy import Policy
from fivezone.strategies.zones import Boundaries, closed_form_boundaries, closed_form_position

IDLE: Final = Intent("make_markets")


class TargetPolicy(Policy):
    """Market orders straight to the target."""

    def decide(self) -> Intent | None:
        # The model is kept current only so that this baseline is scored like the other policies.
        self.model.update()
        return self.choose()

    def choose(self) -> Intent | None:
        market = self.market
        gap = market.target - market.position
        if abs(gap) < 0.999 * market.lot:
            return IDLE
        return Intent("buy_market" if gap > 0.0 else "sell_market", gap, exact=True)

    def boundaries(self) -> Boundaries:
        target = self.market.target
        return Boundaries(target, target, target, target)


class BandPolicy(Policy):
    """Section 2: market orders to the nearer edge of the band where |h| ≤ c."""

    def choose(self) -> Intent | None:
        market, model = self.market, self.model
        position = market.position
        low = closed_form_position(-model.taker_cost, market.target, model.gain, model.stiffness)
        if position < low:
            return Intent("buy_market", low - position)
        high = closed_form_position(model.taker_cost, market.target, model.gain, model.stiffness)
        if position > high:
            return Intent("sell_market", high - position)
        return IDLE

    def boundaries(self) -> Boundaries:
        model, cost = self.model, self.model.taker_cost
        return closed_form_boundaries(self.market.target, model.gain, model.stiffness, cost, cost, cost)


class FiveZonePolicy(Policy):
    """Section 3: trades to the edge of the zone that it is in.

    A position too near an edge for an order to be sent counts as over it. Otherwise it would stay
    just short of the next zone, doing nothing.
    """

    def __init__(self, market: Market, options: Any, model: Model) -> None:
        super().__init__(market, options, model)
        self._has_other_prices = len(model.limit_prices) > 1

    def choose(self) -> Intent | None:
        intent = self._at_the_touch()
        if self._has_other_prices and (intent.bid > 0.0 or intent.ask > 0.0):
            market, model = self.market, self.model
            holding_cost = model.stiffness * (market.position - market.target) - model.gain
            offsets = (
                self._best_offset(holding_cost, -model.tilt),
                self._best_offset(-holding_cost, model.tilt),
            )
            return Intent(intent.zone, intent.take, intent.bid, intent.ask, *offsets)
        return intent

    def _best_offset(self, holding_cost: float, tilt: float) -> int:
        """The paper's δ: the price with the largest P·(e − h)."""
        best, most = 0, 0.0
        for price, edge in zip(
            self.model.limit_prices, self.model.edges(self.market.half_spread), strict=True
        ):
            worth = 0.0 if edge is None else -expm1(-price.hazard * exp(tilt)) * (edge - holding_cost)
            if worth > most:
                best, most = price.offset, worth
        return best

    def _at_the_touch(self) -> Intent:
        market, model = self.market, self.model
        model.update_thresholds()
        stiffness, edge, least = model.stiffness, model.edge, market.min_trade
        # The trade that would bring h to 0, and the trades that the zones' edges add to or take from it.
        gap = closed_form_position(0.0, market.target, model.gain, stiffness) - market.position
        middle = abs(edge) / stiffness
        quotes = model.makes_markets
        slack = least if quotes else 0.0
        if gap - middle > slack:
            take = gap - model.buy_threshold / stiffness
            return Intent("buy_market", take) if take >= least else Intent("buy_limit", 0.0, gap - middle)
        if -gap - middle > slack:
            take = -gap - model.sell_threshold / stiffness
            return (
                Intent("sell_market", -take)
                if take >= least
                else Intent("sell_limit", 0.0, 0.0, -gap - middle)
            )
        return Intent("make_markets", 0.0, middle + gap, middle - gap) if quotes else IDLE

    def boundaries(self) -> Boundaries:
        model = self.model
        return closed_form_boundaries(
            self.market.target,
            model.gain,
            model.stiffness,
            model.edge,
            model.buy_threshold,
            model.sell_threshold,
        )
