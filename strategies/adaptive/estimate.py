"""What an order should cost under the adaptive policy, from the ticks so far. See docs/guides/estimate.md."""

from math import cbrt, inf, sqrt
from typing import Final

from fivezone.engine.calendar import FURTHEST
from fivezone.engine.core import benchmarks
from fivezone.engine.events import Terms
from fivezone.engine.fixed import is_less
from fivezone.engine.parents import Estimate
from fivezone.engine.strategy import Market
from fivezone.engine.times import SECOND
from fivezone.strategies.adaptive import schedule
from fivezone.strategies.adaptive.plan import SHORTEST_SECONDS, plan_of
from fivezone.strategies.adaptive.urgency import CROSSING_SHARE
from fivezone.strategies.model import Model

# These were chosen on the tuned markets of benchmarks/estimates.py.
# With no schedule, an order takes this share of its time, times the cube root of the share of that time's
# volume which it and the queue ahead of it make up.
UNPACED_TIME: Final = 1.4
UNPACED_POWER: Final = 4.0  # most of it goes early, and the last units wait
QUEUE_SHARE: Final = 0.25  # of the volume, that reaches the queue in which an order rests
CHOSEN_COST: Final = 0.2  # in half-spreads, where the zones can choose the moment. A hurried unit pays one
CHOSEN_TAKEN: Final = 0.65  # the share of such units that is taken all the same, where fees are equal
SPREAD_RISK: Final = 0.5  # in half-spreads: luck in the queue, and the bounce of the mid
HALVINGS: Final = 14


def estimate(model: Model, quantity: float, terms: Terms, crossing: float) -> Estimate | None:
    """`quantity` is negative to sell. `why_unknown` gives the reason for None."""
    market = model.market
    if why_unknown(market, quantity, terms):
        return None
    impact = market.impact
    size = abs(quantity)
    side = quantity / size
    path = _Path(model, quantity, terms, crossing)
    filled = path.filled / size
    push = plan_of(impact, side * path.filled, path.seconds - path.delay, path.power).impact
    volume = _volume(market, path.seconds) - _volume(market, path.delay)

    half_spread = model.typical_half_spread
    hurried = _share_hurried(market, path, volume)
    spread = (hurried + (1.0 - hurried) * CHOSEN_COST) * half_spread
    taken = hurried + (1.0 - hurried) * CHOSEN_TAKEN * half_spread / crossing
    taker_fee = model.taker_fee()
    fees = taken * taker_fee + (1.0 - taken) * model.maker_fee()
    if market.fees.has_minimum:
        piece = min(size, max(market.min_trade, market.lot))
        fees += market.fees.excess(piece, market.mid * market.multiplier) / (piece * market.multiplier)
    # What is left at the end is charged as if it were taken then, as the report charges it.
    cost = filled * (push + spread + fees) + (1.0 - filled) * (half_spread + taker_fee)
    variance = _variance(model, path, filled) + (SPREAD_RISK * half_spread) ** 2
    to_bps = 1e4 / market.mid
    return Estimate(
        cost_bps=cost * to_bps,
        impact_bps=filled * push * to_bps,
        risk_bps=sqrt(variance) * to_bps,
        seconds=path.seconds,
        participation=path.filled / (path.filled + volume),
        filled_share=filled,
        pushed_bps=filled * side * impact.push() * to_bps,
        impact_scale=impact.strength,
    )


def why_unknown(market: Market, quantity: float, terms: Terms) -> str:
    """Why an order cannot be estimated; empty if it can."""
    activity = market.impact.activity
    if not activity.volume_rate:
        return "too few trades come before it to tell the volume; add earlier ticks, with trades"
    if not market.mid:
        return "no usable quote has come yet"
    if terms.max_participation == 0.0 or is_less(abs(quantity), max(market.lot, market.min_order)):
        return "it cannot trade, being less than a lot or the venue's minimum, or capped at 0"
    if _horizon(market, terms) <= 0.0:
        return "it has no trading time left"
    touch = market.bid if quantity > 0.0 else market.ask
    if terms.limit_price and quantity * (touch - terms.limit_price) > 1e-12 * abs(quantity) * touch:
        return "the market is beyond its limit price, so whether it trades is a matter of chance"
    return ""


class _Path:
    """How the order is expected to trade. Times are seconds of trading from now."""

    def __init__(self, model: Model, quantity: float, terms: Terms, crossing: float) -> None:
        self.delay = 0.0  # before it begins
        self.seconds = horizon = _horizon(model.market, terms)  # until it ends
        self.power = 1.0  # as in `Plan`
        self.window = horizon  # the time in which the zones may choose their moments
        self.filled = abs(quantity)
        self._market = model.market
        if terms.benchmark in ("twap", "vwap", "close"):
            self._follow_benchmark(terms)
        else:
            self._follow_policy(model, quantity, terms, crossing)
        if terms.max_participation and terms.max_participation < 1.0:
            self._keep_under(terms.max_participation, 0.0, horizon)

    def _follow_benchmark(self, terms: Terms) -> None:
        market = self._market
        if terms.benchmark == "close":
            before = _volume(market, self.seconds) - self.filled / benchmarks.CLOSE_SHARE
            latest = max(self.seconds - benchmarks.SHORTEST_CLOSE / SECOND, 0.0)
            self.delay = _seconds_for(market, before, latest) if before > 0.0 else 0.0
        window = min((self.seconds - self.delay) / benchmarks.WINDOWS, benchmarks.LONGEST_WINDOW / SECOND)
        self.window = max(window, benchmarks.SHORTEST_WINDOW / SECOND)

    def _follow_policy(self, model: Model, quantity: float, terms: Terms, crossing: float) -> None:
        """Makes the choices that `Schedule` makes when an order begins."""
        market = self._market
        settings = model.settings
        size = abs(quantity)
        horizon = self.seconds
        allowed = min(schedule.seconds_allowed(model, size, terms.deadline), horizon)
        plan = schedule.best_for(model, quantity, size, allowed, allowed, crossing)
        is_free = not (terms.deadline or settings.urgency or settings.risk_aversion is not None)
        is_free = is_free and market.impact.strength > 0.0
        activity = market.impact.activity
        first = (
            schedule.LARGEST_SHARE * max(schedule.FIRST_SECONDS, activity.step_seconds) * activity.volume_rate
        )
        helping = max(_shown(market), first, market.min_trade) if is_free else inf
        saved = plan_of(market.impact, quantity, SHORTEST_SECONDS, 1.0).impact - plan.impact
        if size > helping or saved >= schedule.WORTH_PACING * crossing:
            # It plans again as its push builds, and so uses all the time that it is allowed.
            self.seconds = allowed if settings.risk_aversion is None else min(plan.seconds, horizon)
            self.power = plan.power
            window = max(self.seconds / schedule.WINDOWS, schedule.SHORTEST_WINDOW)
            self.window = min(window, schedule.LONGEST_WINDOW)
        else:
            if settings.risk_aversion is not None and model.risk:
                delay_cost = size * model.risk * SECOND / model.day_length
                allowed = min(allowed, crossing / (CROSSING_SHARE * delay_cost))
            share = (size + _shown(market)) / _volume(market, allowed)
            self.seconds = allowed * min(UNPACED_TIME * cbrt(share), 1.0)
            self.power = UNPACED_POWER
            self.window = allowed
        self._keep_under(schedule.LARGEST_SHARE, helping, horizon)

    def _keep_under(self, share: float, helping: float, horizon: float) -> None:
        """Holds it to a share of the volume, beside a first helping."""
        market = self._market
        needed = (self.filled - helping) / share + _volume(market, self.delay)
        if needed <= _volume(market, self.seconds):
            return
        self.seconds = _seconds_for(market, needed, horizon)
        self.power = 1.0
        most = helping + share * (_volume(market, horizon) - _volume(market, self.delay))
        self.filled = min(self.filled, most)


def _share_hurried(market: Market, path: _Path, volume: float) -> float:
    """What falls due in a window must get through the queue in that time, or else be hurried."""
    share = path.window / (path.seconds - path.delay)
    needed = _shown(market) + path.filled * min(share, 1.0)
    return needed / (needed + QUEUE_SHARE * volume * share)


def _variance(model: Model, path: _Path, filled: float) -> float:
    """Of a unit's cost. Prices move as volume trades, which allows for the time of day."""
    market = model.market
    activity = market.impact.activity
    left = 1.0 - filled
    mean_square = (
        left * left + 2.0 * left * filled / (path.power + 1.0) + filled**2 / (2.0 * path.power + 1.0)
    )
    waiting = _volume(market, path.delay)
    exposure = waiting + mean_square * (_volume(market, path.seconds) - waiting)
    variance = activity.variance_rate * exposure / activity.volume_rate

    night = model.settings.overnight_share * model.variance
    end = market.calendar.time_after(market.now, int(path.seconds * SECOND))
    for session in market.calendar.sessions(market.now, end) if night else ():
        if session.close < end:
            gone = market.calendar.trading_time(market.now, session.close) / SECOND - path.delay
            to_go = 1.0 - min(max(gone / (path.seconds - path.delay), 0.0), 1.0)
            variance += night * (left + filled * to_go**path.power) ** 2
    return variance


def _horizon(market: Market, terms: Terms) -> float:
    """The seconds of trading until the order expires."""
    end = terms.deadline or market.calendar.session(market.now).close
    return market.calendar.trading_time(market.now, min(end, market.now + FURTHEST)) / SECOND


def _shown(market: Market) -> float:
    return sqrt(market.bid_size * market.ask_size)


def _volume(market: Market, seconds: float) -> float:
    """What the market is expected to trade in the next so many seconds of trading."""
    if not seconds:
        return 0.0
    end = market.calendar.time_after(market.now, int(seconds * SECOND))
    return market.volume_curve.expected(market.now, end) or market.impact.activity.volume_rate * seconds


def _seconds_for(market: Market, volume: float, longest: float) -> float:
    if _volume(market, longest) <= volume:
        return longest
    low, high = 0.0, longest
    for _ in range(HALVINGS):
        middle = 0.5 * (low + high)
        low, high = (middle, high) if _volume(market, middle) < volume else (low, middle)
    return high
