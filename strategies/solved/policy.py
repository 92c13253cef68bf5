"""The `solved` policy."""

from math import ceil, exp, log, log2
from typing import Any, Final

import msgspec

from fivezone.engine.intent import IDLE, Intent, Zone
from fivezone.engine.strategy import Market
from fivezone.engine.times import MINUTE, SECOND
from fivezone.strategies.model import Model
from fivezone.strategies.policy import Policy
from fivezone.strategies.signals.channel import Channel
from fivezone.strategies.solved import table
from fivezone.strategies.solved.lookup import Lookup, lookup_for
from fivezone.strategies.solved.problem import Factor, Passive, Problem
from fivezone.strategies.solved.reduction import reduce_signals
from fivezone.strategies.solved.solver import Solution
from fivezone.strategies.zones import Boundaries

REVIEW_EVERY: Final = MINUTE
# The live cost and edges are rounded to these steps from the solved ones, so that tables can be kept.
COST_STEP: Final = 0.1  # in the logarithm
EDGE_STEP: Final = 0.05  # as a share of the cost
USUAL_MOST_STEPS: Final = 11_700
MOST_STEPS: Final = 100_000
PAUSE_AFTER_TAKING_ALL: Final = SECOND


class SolvedPolicy(Policy):
    """Takes as far as h = ∓m±, and in the same decision bids up to h = e and offers down to h = −e.

    It takes only at the touch: if the price has gone by the time the order arrives, so has the gain.
    """

    def __init__(self, market: Market, options: Any, model: Model) -> None:
        super().__init__(market, options, model)
        names = [channel.name for channel in model.channels]
        self._correlations = {
            (index, names.index(other)): correlation
            for index, channel in enumerate(model.channels)
            for other, correlation in channel.settings.correlations.items()
            if other in names
        }
        self._solution: Solution | None = None
        self._requested = ""
        self._prepared: tuple[str, Solution] | None = None
        self._review_at = 0
        self._refreshes = 0
        self._slow: list[tuple[Channel, float]] = []
        self._fast: list[tuple[Channel, float]] = []
        self._slice = 0
        self._scale = 0.0  # units of the asset in one of the table's gaps
        self._lookup: Lookup | None = None
        self._lookups: dict[float, Lookup] = {}  # by half-spread
        self._half_spread = 0.0
        self._paused_until = 0
        self._paused_from = 0.0

    def prepare(self, request: str) -> None:
        self._prepared = request, table.solution_for(msgspec.json.decode(request, type=Problem))

    def adopt(self, request: str) -> None:
        if request == self._requested:
            if self._prepared is None or self._prepared[0] != request:
                self.prepare(request)
            assert self._prepared is not None
            self._solution, self._requested = self._prepared[1], ""
            self._review_at = self._refreshes = 0

    def choose(self) -> Intent | None:
        market, model = self.market, self.model
        if model.refreshes != self._refreshes:
            self._refresh()
        if market.half_spread != self._half_spread:
            self._select_lookup()
        lookup = self._lookup
        if lookup is None:
            return None
        self._locate(lookup)
        scale = self._scale
        gap = (market.position - market.target) / scale
        bid = (lookup.column(table.FIRST_PRICE + table.BID_UP_TO) - gap) * scale
        ask = (gap - lookup.column(table.FIRST_PRICE + table.OFFER_DOWN_TO)) * scale
        if bid <= 0.0 and ask <= 0.0 and len(lookup.prices) == 1:
            return IDLE
        take = 0.0
        if bid > 0.0 and ask <= 0.0:
            take = self._affordable((lookup.column(table.BUY_MARKET) - gap) * scale, market.ask_size)
        elif ask > 0.0 and bid <= 0.0:
            take = -self._affordable((gap - lookup.column(table.SELL_MARKET)) * scale, market.bid_size)
        zone: Zone
        if take:
            zone = "buy_market" if take > 0.0 else "sell_market"
        elif (bid > 0.0) == (ask > 0.0):
            zone = "make_markets"
        else:
            zone = "buy_limit" if bid > 0.0 else "sell_limit"
        if len(lookup.prices) > 1:
            return self._choose_prices(lookup, zone, take, gap + take / scale)
        if not model.makes_markets:
            # Each side stops at the near edge of the middle zone.
            bid, ask = min(bid, -ask), min(ask, -bid)
        return Intent(zone, take, bid - take, ask + take, 0, 0, False, True)

    def boundaries(self) -> Boundaries | None:
        lookup = self._lookup
        if lookup is None:
            return None
        self._locate(lookup)
        first = table.FIRST_PRICE
        inner = sorted((lookup.column(first + table.BID_UP_TO), lookup.column(first + table.OFFER_DOWN_TO)))
        gaps = (
            min(lookup.column(table.BUY_MARKET), inner[0]),
            *inner,
            max(lookup.column(table.SELL_MARKET), inner[1]),
        )
        return Boundaries(*(self.market.target + gap * self._scale for gap in gaps))

    def _locate(self, lookup: Lookup) -> None:
        slow = fast = 0.0
        for channel, weight in self._slow:
            slow += weight * channel.score
        for channel, weight in self._fast:
            fast += weight * channel.score
        lookup.locate(slow, fast)

    def _affordable(self, take: float, shown: float) -> float:
        """c is the price of the size on show, so no more is taken, and then the book may refill."""
        market = self.market
        if take < market.min_trade or (
            market.now < self._paused_until and market.position != self._paused_from
        ):
            return 0.0
        if 0.0 < shown < take:
            # The pause holds only once the order has gone, which moves the position.
            self._paused_until, self._paused_from = market.now + PAUSE_AFTER_TAKING_ALL, market.position
            return max(shown, market.min_trade)
        return take

    def _choose_prices(self, lookup: Lookup, zone: Zone, take: float, gap: float) -> Intent:
        bid = ask = 0.0
        bid_offset = ask_offset = 0
        prices = self.model.limit_prices
        # From the slowest price to the quickest, so that the quickest which is best has the last word.
        for number in range(len(lookup.prices) - 1, -1, -1):
            first = table.FIRST_PRICE + number * table.COLUMNS_PER_PRICE
            if gap < lookup.column(first + table.BID_BEST_BELOW):
                bid, bid_offset = (
                    lookup.column(first + table.BID_UP_TO) - gap,
                    prices[lookup.prices[number]].offset,
                )
            if gap > lookup.column(first + table.OFFER_BEST_ABOVE):
                ask, ask_offset = (
                    gap - lookup.column(first + table.OFFER_DOWN_TO),
                    prices[lookup.prices[number]].offset,
                )
        if not self.model.settings.market_making:
            if zone == "make_markets":
                return IDLE
            bid, ask = (bid, 0.0) if zone.startswith("buy") else (0.0, ask)
        return Intent(zone, take, bid * self._scale, ask * self._scale, bid_offset, ask_offset, False, True)

    def _refresh(self) -> None:
        market, model = self.market, self.model
        self._refreshes = model.refreshes
        self._scale = model.typical_half_spread / model.risk
        if market.now >= self._review_at:
            self._review_at = min(market.now + REVIEW_EVERY, market.session.close)
            self._review()
            self._forget_lookups()
        if self._solution is not None:
            index = self._solution.slice_at(1.0 - model.time)
            if index != self._slice:
                self._slice = index
                self._forget_lookups()

    def _forget_lookups(self) -> None:
        self._lookups.clear()
        self._half_spread = 0.0

    def _review(self) -> None:
        """Asks for a new solution if the parameters have moved. The old one serves until it comes."""
        model, solution = self.model, self._solution
        unit = model.typical_half_spread
        signals = [
            Factor(c.strength / unit, model.day_length * c.filter.rate, c.fill_slope) for c in model.channels
        ]
        reduced = reduce_signals(signals, self._correlations)
        problem = self._problem([factor for factor, _ in reduced])
        members = [[(model.channels[i], weight) for i, weight in loadings] for _, loadings in reduced]
        self._slow = members[0] if members else []
        self._fast = members[1] if len(members) > 1 else []
        if not self._requested and (solution is None or not solution.problem.is_near(problem)):
            if solution is None and "adverse_selection" not in model.settings.model_fields_set:
                message = (
                    "solved trades hard on what fills are assumed to earn; run `fivezone calibrate` first"
                )
                self.market.notify("warning", "uncalibrated", message)
            self._requested = msgspec.json.encode(problem).decode()
            self.waiting_for = "solving the policy"
            self.market.request(self._requested)

    def _problem(self, factors: list[Factor]) -> Problem:
        model, session = self.model, self.market.session
        per_day = model.day_length / model.settings.fill_horizon
        # Ticks and fees are set against a rounded spread, so that a few solutions serve all day.
        half_tick = 0.5 * self.market.tick
        unit = half_tick * 2.0 ** (round(2.0 * log2(model.typical_half_spread / half_tick)) / 2.0)
        edges = model.edges(unit)
        passives = [
            # A price that the typical spread has no room for is worth nothing to wait for.
            Passive(
                _rounded((-model.costs(unit)[0] if edge is None else edge) / unit),
                _rounded(price.hazard * per_day),
            )
            for price, edge in zip(model.limit_prices, edges, strict=True)
        ]
        return Problem(
            self._steps(session.close - session.open),
            1.0 - model.settings.overnight_share,
            _rounded(model.costs(unit)[0] / unit),
            tuple(Factor(_rounded(f.strength), _rounded(f.rate), _rounded(f.fill_slope)) for f in factors),
            tuple(passives),
            model.settings.speculation,
        )

    def _steps(self, duration: int) -> int:
        """Enough that a signal changes little in a step, and an order seldom fills in one."""
        settings = self.model.settings
        if settings.solver_step is not None:
            return min(ceil(duration / settings.solver_step), MOST_STEPS)
        times = [channel.settings.time_scale for channel in self.model.channels]
        times += [
            int(settings.fill_horizon / price.hazard) for price in self.model.limit_prices if price.hazard
        ]
        step = min(max(min(times, default=10 * MINUTE) // 10, 2 * SECOND), MINUTE)
        return min(ceil(duration / step), USUAL_MOST_STEPS)

    def _select_lookup(self) -> None:
        model, solution = self.model, self._solution
        if solution is None:
            return
        self._half_spread = half_spread = self.market.half_spread
        self._lookup = self._lookups.get(half_spread)
        if self._lookup is not None:
            return
        problem, cost = solution.problem, model.taker_cost / model.typical_half_spread
        if cost > 0.0 and problem.cost > 0.0:
            cost = problem.cost * exp(COST_STEP * round(log(cost / problem.cost) / COST_STEP))
        edges: list[float | None] = []
        for passive, edge in zip(problem.passives, model.edges(half_spread), strict=True):
            if edge is None or not model.taker_cost:
                edges.append(None if edge is None else 0.0)
                continue
            solved = passive.edge / problem.cost if problem.cost else 0.0
            share = solved + EDGE_STEP * round((edge / model.taker_cost - solved) / EDGE_STEP)
            # Rounding must not turn an edge that loses into one that earns.
            edges.append(cost * min(max(share, -1.0), 1.0 if edge > 0.0 else 0.0))
        self._lookup = self._lookups[half_spread] = lookup_for(solution, self._slice, cost, tuple(edges))


def _rounded(number: float) -> float:
    return float(f"{number:.6g}")
