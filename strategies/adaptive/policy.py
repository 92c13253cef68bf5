"""The `adaptive` policy."""

from math import expm1
from typing import Any, Final

from fivezone.engine.events import Forecast, Quote, SignalRead, Terms, Trade
from fivezone.engine.fixed import is_less
from fivezone.engine.intent import IDLE, Intent, Zone
from fivezone.engine.parents import Estimate
from fivezone.engine.strategy import Market
from fivezone.engine.times import SECOND, duration_text
from fivezone.strategies.adaptive.estimate import estimate
from fivezone.strategies.adaptive.learner import Learner
from fivezone.strategies.adaptive.lifetimes import Lifetimes
from fivezone.strategies.adaptive.requests import Budget
from fivezone.strategies.adaptive.schedule import Schedule
from fivezone.strategies.adaptive.side import Side
from fivezone.strategies.adaptive.speculation import Speculation
from fivezone.strategies.adaptive.urgency import ASSUMED_URGENCY, Urgency
from fivezone.strategies.model import Model
from fivezone.strategies.policy import Policy
from fivezone.strategies.zones import Boundaries

SIZE_TOLERANCE: Final = 0.05  # such a change of a queue moves the predicted gain by less than its error


class AdaptivePolicy(Policy):
    """Takes or rests when that costs less than waiting for a better chance, by how often those have come."""

    def __init__(self, market: Market, options: Any, model: Model) -> None:
        super().__init__(market, options, model)
        model.daily.nets_impact = True
        self.size_tolerance = SIZE_TOLERANCE if self.is_built_in else 0.0
        learner = Learner(model)
        self.learner: Final = learner
        self._urgency: Final = Urgency(model)
        self._lifetimes: Final = Lifetimes(market)
        self._budget: Final = Budget(market)
        shared = learner, self._urgency, self._lifetimes, self._budget, model
        self._buying: Final = Side(learner.buying, learner.bids, *shared)
        self._selling: Final = Side(learner.selling, learner.offers, *shared)
        self._schedule: Final = Schedule(model, learner)
        self._speculation: Final = Speculation(model, learner)
        self._makes_markets = model.settings.market_making is True and model.settings.speculation
        self._take = 0.0  # in the last decision
        self._aim = 0.0
        self._updated_at = 0
        self._is_ready = False

    def on_quote(self, quote: Quote) -> None:
        self._note_orders()
        self.learner.before_tick(self.market.now)
        super().on_quote(quote)
        if self._update():
            self.learner.after_quote()

    def on_trade(self, trade: Trade) -> None:
        self.learner.before_tick(self.market.now)
        super().on_trade(trade)
        if self._update():
            self.learner.after_trade(trade)

    def on_other(self, tick: Quote | Trade) -> None:
        self.learner.before_tick(self.market.now)
        super().on_other(tick)
        self._update_for_input()

    def on_signal(self, reading: SignalRead) -> None:
        self.learner.before_tick(self.market.now)
        super().on_signal(reading)
        self._update_for_input()

    def on_forecast(self, forecast: Forecast) -> None:
        self.learner.before_tick(self.market.now)
        self._update_for_input()

    def on_split(self, ratio: float) -> None:
        super().on_split(ratio)
        self.learner.on_split(ratio)
        self._speculation.on_split(ratio)
        self._lifetimes.on_split(ratio)
        self._urgency.finish()
        self._schedule.forget()

    def decide(self) -> Intent | None:
        if self.model.forecast_gain and self.market.now > self._updated_at + SECOND // 10:
            self._update()  # a timer may ask for a decision after a forecast has ended
        if not self._is_ready and self._update():  # a target has given the first position limit
            self.learner.after_quote()
        if not (self._is_ready and self.learner.unit):
            self.waiting_for = self.model.waiting_for or "waiting for a quote"
            return None
        return self.choose()

    def choose(self) -> Intent | None:
        market = self.market
        urgency = self._urgency
        learner = self.learner
        self._note_orders()
        learner.follow_orders()
        self._take = 0.0
        schedule = self._schedule
        extra = self._speculation.update()
        clock = learner.clock + learner.silences
        self._lifetimes.follow(clock)
        aim = market.target + extra
        if schedule.window or aim != market.position:
            aim = schedule.aim(market.position - extra, self.crossing_cost(), clock) + extra
        self._aim = aim
        gap = aim - market.position
        if is_less(abs(gap), market.lot):
            if not market.is_taking:
                urgency.finish()
            if not self._makes_markets:
                return IDLE
            bid = self._buying.make_market(0.0, self.crossing_cost())
            return self._intent("make_markets", bid, self._selling.make_market(0.0, self.crossing_cost()))
        if schedule.window:
            idle = clock - schedule.moved_at
            urgency.follow_stream(gap, schedule.window_size, schedule.window, idle, self.crossing_cost())
            # The rest is still to come, so a crumb need not go as if it were the last.
            is_crumb = abs(gap) < urgency.least and aim != market.target + extra and idle < schedule.window
            if is_crumb and not (market.own_bid_size or market.own_ask_size):
                return IDLE
        else:
            urgency.follow(aim, gap, self.crossing_cost(), clock)
        side = self._buying if gap > 0.0 else self._selling
        size = abs(gap)
        if side.is_due(size):
            is_free = urgency.follows_risk and not (market.deadline or schedule.window or extra)
            self._lifetimes.review(clock, is_free)
            side.review(size, self.crossing_cost())
            self.fill_rate = learner.fill_rate
        take = side.take(size) if not market.is_taking and self._budget.may_take() else 0.0
        resting = side.quoter.hold(size - take) if take or market.is_taking else side.rest(size)
        zone: Zone = "make_markets"
        if take:
            zone = "buy_market" if gap > 0.0 else "sell_market"
        elif resting:
            zone = "buy_limit" if gap > 0.0 else "sell_limit"
        self._take = side.side * take
        if self._makes_markets and not take:
            other = (self._selling if gap > 0.0 else self._buying).make_market(-size, self.crossing_cost())
            return self._intent(zone, resting, other) if gap > 0.0 else self._intent(zone, other, resting)
        return self._intent(zone, resting, 0.0) if gap > 0.0 else self._intent(zone, 0.0, resting)

    def boundaries(self) -> Boundaries | None:
        """With no change to work, every zone starts at the target."""
        market = self.market
        aim = self._aim if self._schedule.window else market.target + self._speculation.extra
        if is_less(abs(aim - market.position), market.lot) or not self._urgency.rate:
            return Boundaries(aim, aim, aim, aim)
        buy_market, buy_limit = self._buying.edges(2.0 * market.max_position)
        sell_market, sell_limit = self._selling.edges(2.0 * market.max_position)
        return Boundaries(aim - buy_market, aim - buy_limit, aim + sell_limit, aim + sell_market)

    def explain(self) -> dict[str, Any]:
        learner = self.learner
        model = self.model
        cost = learner.resting.costs.at(learner.resting.usual) * learner.unit + model.maker_fee()
        fill_probability = -expm1(-learner.fill_rate * model.settings.fill_horizon / SECOND)
        return (
            super().explain()
            | {
                "gain": learner.gain * learner.unit + model.forecast_gain,
                "passive_edge": -cost,
                "fill_buy": fill_probability,
                "fill_sell": fill_probability,
                "learnt": self.learnt(),
            }
            | self._reasons()
        )

    def estimate(self, quantity: float, terms: Terms) -> Estimate | None:
        return estimate(self.model, quantity, terms, self.crossing_cost()) if self.learner.unit else None

    def learnt(self) -> dict[str, Any]:
        """Gains and adverse selection are in typical half-spreads."""
        learner = self.learner
        gains = learner.gains
        names = [channel.name for channel in self.model.channels]
        return {
            "gains": {name: round(gains.regression.values[i], 6) + 0.0 for i, name in enumerate(names)},
            "gain_errors": {name: round(gains.error(i), 6) for i, name in enumerate(names)},
            "trust": learner.trust.value,
            "seconds_to_fill": 1.0 / max(learner.fill_rate, 1e-9),
            "adverse_selection": 1.0 + learner.resting.costs.at(learner.resting.usual),
            "missed_takes": learner.missed_share,
            "half_spread": learner.unit,
            "depth": learner.depth or None,
        }

    def assumptions(self) -> dict[str, str]:
        settings = self.model.settings
        assumed = {}
        if settings.risk_aversion is None and settings.urgency is None:
            assumed["strategy.urgency"] = f"{duration_text(ASSUMED_URGENCY)} for a change of target"
        if settings.market_making is None:
            assumed["strategy.market_making"] = "off"
        return assumed

    def save(self) -> dict[str, Any]:
        return super().save() | {"adaptive": self.learner.save(), "lifetimes": self._lifetimes.save()}

    def load(self, saved: dict[str, Any]) -> None:
        super().load(saved)
        if "adaptive" in saved:
            self.learner.load(saved["adaptive"])
        self._lifetimes.load(saved.get("lifetimes", []))

    def _reasons(self) -> dict[str, float]:
        """What the last unit of the gap is worth, beside what it would cost to take it or rest for it."""
        gap = self._aim - self.market.position
        side = self._buying if gap > 0.0 else self._selling
        if is_less(abs(gap), self.market.lot) or not side.quoter.choices:
            return {}
        unit = self.learner.unit
        return {
            "cost_of_waiting": side.quoter.worths[0] * unit,
            "cost_of_taking": side.take_cost() * unit,
            "cost_of_resting": side.rest_cost(side.quoter.choices) * unit,
        }

    def _update(self) -> bool:
        self._updated_at = self.market.now
        self._is_ready = self.market.max_position > 0.0 and self.model.update()
        return self._is_ready

    def _update_for_input(self) -> None:
        if self._update():
            self.learner.after_input()

    def _note_orders(self) -> None:
        if self._budget.count():
            self._on_sent()

    def _on_sent(self) -> None:
        self._buying.quoter.regret.forget()
        self._selling.quoter.regret.forget()
        if self._take:
            (self._buying if self._take > 0.0 else self._selling).note_take(abs(self._take))

    def crossing_cost(self) -> float:
        """What waiting could save: the half-spread, and whatever less a maker pays than a taker."""
        model = self.model
        return self.learner.unit + max(model.taker_fee() - model.maker_fee(), 0.0)

    def _intent(self, zone: Zone, bid: float, ask: float) -> Intent:
        buying = self._buying.quoter
        selling = self._selling.quoter
        return Intent(
            zone=zone,
            take=self._take,
            bid=bid,
            ask=ask,
            bid_offset=buying.offset,
            ask_offset=selling.offset,
            exact=True,
            at_touch=True,
            hold_bid=buying.holds,
            hold_ask=selling.holds,
            take_offset=self.market.impact.in_ticks(self._take, self.market.tick),
            past_mid=True,
        )
