"""The `impact` policy: market orders towards the band, at a rate that weighs impact against risk."""

from math import hypot
from typing import Any, Final

from fivezone.engine.errors import InputError
from fivezone.engine.strategy import Intent, Market, Zone
from fivezone.engine.times import MINUTE, SECOND, duration_text
from fivezone.strategies.impact.correction import boundary_corrections, expansion_size
from fivezone.strategies.impact.decay import Alpha
from fivezone.strategies.impact.quadratic import quadratic_stiffness, quadratic_weight
from fivezone.strategies.impact.rate import impact_trade, paced_trade
from fivezone.strategies.impact.settings import Method
from fivezone.strategies.model import Model
from fivezone.strategies.policy import Policy
from fivezone.strategies.zones import Boundaries, closed_form_position

# A longer wait between decisions is a halt, a break or an outage, whose trading is not made up.
LONGEST_STEP: Final = MINUTE
# With no coefficient given, trading the position limit in this time costs one more half-spread a unit.
ASSUMED_DURATION: Final = 10 * MINUTE
LARGEST_EXPANSION: Final = 0.5
NEGLIGIBLE_SPREAD: Final = 0.1  # as a share of the standard deviation of g − V₁


class ImpactPolicy(Policy):
    """Follows the path of a trader who could trade any amount at any time.

    What that path has traded and we have not is the backlog. It goes out once it makes an order, so slow
    trading is not lost to lots and the order threshold.
    """

    def __init__(self, market: Market, options: Any, model: Model) -> None:
        super().__init__(market, options, model)
        self._settings = settings = model.settings.impact
        given = model.execution
        self._exponent = settings.exponent or given.impact_exponent
        # The exchange's coefficient means nothing under another exponent.
        self._given = settings.coefficient or (
            given.impact if self._exponent == given.impact_exponent else 0.0
        )
        if settings.method in ("quadratic", "corrected") and self._exponent != 2.0:
            raise InputError(
                f"strategy.impact.method: {settings.method} needs an exponent of 2, not {self._exponent:g};"
                " use auto, paced or rate, or set strategy.impact.exponent = 2"
            )
        self._refreshes = 0
        self._coefficient = 0.0
        self._impact = 0.0  # K, in the paper's units
        self._method: Method = "paced"
        self._stiffness = 0.0
        self._weights: list[float] = []  # of each signal's score in g − V₁
        self._shifts = (0.0, 0.0)  # of the buy and the sell boundary
        self._has_warned = False

        self._low = self._high = 0.0
        self._backlog = 0.0
        self._position = 0.0
        self._decided_at = 0

    def choose(self) -> Intent | None:
        market = self.market
        model = self.model
        if model.refreshes != self._refreshes:
            self._refresh()
        gain = model.gain
        cost = model.taker_cost
        stiffness = self._stiffness
        if self._method == "quadratic":
            scores = (channel.filter.at(market.now) for channel in model.channels)
            gain = sum(w * score for w, score in zip(self._weights, scores, strict=True))
            cost = 0.0
            gain += model.forecast_gain
        low = self._low = closed_form_position(-cost, model.aim, gain, stiffness) + self._shifts[0]
        high = self._high = closed_form_position(cost, model.aim, gain, stiffness) + self._shifts[1]

        position = market.position
        backlog = self._carried(position)
        backlog = self._backlog = backlog + self._trade(position + backlog, self._elapsed())
        # The boundary may have come back since the backlog was built up.
        take = min(max(backlog, min(high - position, 0.0)), max(low - position, 0.0))
        zone: Zone = "buy_market" if position < low else "sell_market" if position > high else "make_markets"
        return Intent(zone, take if abs(take) > market.min_trade - 0.5 * market.lot else 0.0)

    def boundaries(self) -> Boundaries:
        return Boundaries(self._low, self._low, self._high, self._high)

    def explain(self) -> dict[str, Any]:
        return super().explain() | {"impact": self._impact, "method": self._method, "backlog": self._backlog}

    def assumptions(self) -> dict[str, str]:
        assumed = super().assumptions()
        for unused in ("adverse_selection", "market_making", "fill_probability"):
            assumed.pop(f"strategy.{unused}", None)
        impact = {}
        if not self._given:
            impact["coefficient"] = (
                f"{self._coefficient:.3g}, so that trading the position limit in"
                f" {duration_text(ASSUMED_DURATION)} costs one more half-spread"
            )
        elif self._settings.coefficient is None:
            impact["coefficient"] = f"{self._given:g}, as exchange.impact"
        if self._settings.exponent is None:
            impact["exponent"] = f"{self._exponent:g}"
        if self._settings.method == "auto":
            impact["method"] = self._method
        return assumed | {f"strategy.impact.{key}": text for key, text in impact.items()}

    def _trade(self, position: float, duration: int) -> float:
        """What the path trades from a position in so many nanoseconds."""
        low = self._low
        high = self._high
        stiffness = self._stiffness
        if low <= position <= high:
            return 0.0
        holding_cost = stiffness * (position - 0.5 * (low + high))
        cost = stiffness * 0.5 * (high - low)
        step = (holding_cost, cost, stiffness, self._impact, self._exponent, duration / self.model.day_length)
        return paced_trade(*step, self.model.risk) if self._method == "paced" else impact_trade(*step)

    def _elapsed(self) -> int:
        now = self.market.now
        before = self._decided_at
        self._decided_at = now
        return min(now - max(before, self.market.session.open), LONGEST_STEP) if before else 0

    def _carried(self, position: float) -> float:
        """The backlog, less what has been traded. Other changes of position never add to it."""
        side = 1.0 if self._backlog > 0.0 else -1.0
        left = max(abs(self._backlog) - max(side * (position - self._position), 0.0), 0.0)
        self._position = position
        # A backlog of several orders means that the engine is holding them back. It must not pile up.
        usual = 2.0 * self.market.min_trade
        if left > usual:
            left = min(left, usual + abs(self._trade(position, LONGEST_STEP)))
        return side * left

    def _refresh(self) -> None:
        market = self.market
        model = self.model
        self._refreshes = model.refreshes
        power = self._exponent - 1.0
        assumed_rate = market.max_position * SECOND / ASSUMED_DURATION
        self._coefficient = self._given or model.typical_half_spread / assumed_rate**power
        impact = self._impact = self._coefficient / (model.day_length / SECOND) ** power
        alphas = []
        for channel in model.channels:
            decay = model.day_length * channel.rate
            deviation = channel.strength * decay
            alphas.append(Alpha(deviation * channel.filter.at(market.now), decay, deviation))

        self._method = self._best_method(alphas) if self._settings.method == "auto" else self._settings.method
        self._stiffness = model.stiffness
        self._shifts = (0.0, 0.0)
        if self._method == "quadratic":
            self._stiffness = quadratic_stiffness(model.time, model.risk, impact)
            self._weights = self._signal_weights(alphas, model.time)
            if not self._has_warned and self._best_method(alphas) != "quadratic":
                self._warn("ignores the spread, which is too wide to ignore here")
        elif self._method == "corrected":
            self._shifts = self._corrections(alphas)

    def _best_method(self, alphas: list[Alpha]) -> Method:
        """It is judged at the open, so that the time of day does not change it."""
        model = self.model
        opening = self.model.settings.overnight_share
        if self._exponent != 2.0:
            return "paced"
        typical_cost = model.cost_of_taking(model.typical_half_spread)
        if typical_cost <= NEGLIGIBLE_SPREAD * hypot(*self._signal_weights(alphas, opening)):
            return "quadratic"
        is_slow = expansion_size(opening, model.risk, self._impact) <= LARGEST_EXPANSION
        return "corrected" if is_slow else "paced"

    def _signal_weights(self, alphas: list[Alpha], time: float) -> list[float]:
        risk = self.model.risk
        return [alpha.deviation * quadratic_weight(time, risk, self._impact, alpha.decay) for alpha in alphas]

    def _corrections(self, alphas: list[Alpha]) -> tuple[float, float]:
        """The 1/K term grows without bound as K shrinks, so it is held at the largest that makes sense."""
        model = self.model
        excess = expansion_size(model.time, model.risk, self._impact) / LARGEST_EXPANSION
        if excess > 1.0 and not self._has_warned:
            self._warn("needs a larger impact than this")
        buy, sell = boundary_corrections(model.time, model.risk, model.taker_cost, alphas)
        impact = self._impact * max(excess, 1.0)
        return buy / impact, sell / impact

    def _warn(self, problem: str) -> None:
        self._has_warned = True
        message = f"strategy.impact.method = {self._method} {problem}; auto would choose another"
        self.market.notify("warning", "impact_method", message)
