"""A desk's usual ways of working an order. They read no signals; `replay --compare` measures against them."""

from math import ceil
from typing import Any, ClassVar, Final

from pydantic import Field

from fivezone.engine.calendar import Session
from fivezone.engine.fixed import is_less
from fivezone.engine.intent import IDLE, Intent
from fivezone.engine.settings import Settings
from fivezone.engine.strategy import Market
from fivezone.engine.times import DAY, SECOND
from fivezone.strategies.adaptive.schedule import seconds_allowed
from fivezone.strategies.adaptive.urgency import ASSUMED_URGENCY
from fivezone.strategies.model import Model
from fivezone.strategies.policy import Policy

STEPS: Final = 20
SMALLEST_SLICE: Final = 0.01  # of the order, so that not every print sends one


class Scheduled(Policy):
    """Divides the trading time up to the deadline, or else `strategy.urgency`, into equal steps."""

    def __init__(self, market: Market, options: Any, model: Model) -> None:
        super().__init__(market, options, model)
        self._terms: tuple[float, int, int] | None = None
        self._size = 0.0
        self._start = self._length = self._end = 0

    def shares(self, step: int) -> tuple[float, float]:
        """How much of the order is to be done at once, and how much with what rests. Steps count from 0."""
        raise NotImplementedError

    def begin(self) -> None:
        """Called when an order is planned."""

    def has_last_step(self) -> bool:
        """Whether all that is left is taken in the last step."""
        return True

    def on_split(self, ratio: float) -> None:
        super().on_split(ratio)
        self._size *= ratio
        if self._terms is not None:
            self._terms = (self.market.target, self._terms[1], self._terms[2])

    def decide(self) -> Intent | None:
        # The model is kept current only so that a rival is scored like the other policies.
        self.model.update()
        return self.choose()

    def choose(self) -> Intent | None:
        market = self.market
        session = self.market.session
        gap = market.target - market.position
        closes = session.close - session.open < DAY
        # What a night interrupts is planned afresh, since the days ahead were only guessed at.
        terms = (market.target, market.deadline, session.close if closes else 0)
        if terms != self._terms:
            usual = self._usual_end(abs(gap))
            end = market.deadline or (min(usual, session.close) if closes else usual)
            self._terms, self._size, self._start = terms, abs(gap), _trading_time(session, market.now)
            self._length = max(_trading_time(session, end) - self._start, 1)
            self._end = end
            self.begin()
        if is_less(abs(gap), market.lot):
            return IDLE
        step = (_trading_time(session, market.now) - self._start) * STEPS // self._length
        taken, shown = (1.0, 1.0) if step >= STEPS - 1 and self.has_last_step() else self.shares(step)
        if market.fees.has_minimum:
            # A desk would not cut an order into slices that each pay the minimum.
            slices = max(self._size // market.min_trade, 1.0)
            taken, shown = round(taken * slices) / slices, ceil(shown * slices) / slices
        take = abs(gap) - (1.0 - taken) * self._size
        if not is_less(take, market.lot):
            return (
                Intent("buy_market", take, exact=True)
                if gap > 0.0
                else Intent("sell_market", -take, exact=True)
            )
        rest = max(abs(gap) - (1.0 - shown) * self._size, 0.0)
        return Intent("buy_limit", bid=rest) if gap > 0.0 else Intent("sell_limit", ask=rest)

    def _usual_end(self, size: float) -> int:
        """Where the market reacts, a large order is given as long as the default policy would allow it."""
        market = self.market
        settings = self.model.settings
        end = market.now + (settings.urgency or ASSUMED_URGENCY)
        if settings.urgency or settings.risk_aversion is not None or not market.impact.strength:
            return end
        allowed = round(seconds_allowed(self.model, size, 0) * SECOND)
        if allowed <= ASSUMED_URGENCY:
            return end
        return _time_at(market.session, _trading_time(market.session, market.now) + allowed)


class TwapPolicy(Scheduled):
    """An equal slice at market as each step begins."""

    def shares(self, step: int) -> tuple[float, float]:
        return (step + 1) / STEPS, 0.0


class PegPolicy(Scheduled):
    """Rests the whole order at the touch, and takes what is left in the last step."""

    def shares(self, step: int) -> tuple[float, float]:
        return 0.0, 1.0


class PegTwapPolicy(Scheduled):
    """Rests each slice at the touch for a step, and then takes what is left of it."""

    def shares(self, step: int) -> tuple[float, float]:
        return step / (STEPS - 1), (step + 1) / (STEPS - 1)


class VwapPolicy(Scheduled):
    """A slice at market as each step begins, in proportion to the volume that is expected in the step."""

    def __init__(self, market: Market, options: Any, model: Model) -> None:
        super().__init__(market, options, model)
        self._step = -1
        self._left = 1.0

    def begin(self) -> None:
        self._step = -1
        self._left = 1.0

    def shares(self, step: int) -> tuple[float, float]:
        if step != self._step:
            self._left *= 1.0 - self._share_of_rest(step)
            self._step = step
        return 1.0 - self._left, 0.0

    def _share_of_rest(self, step: int) -> float:
        """With no volume to go by, the slices are equal."""
        market = self.market
        to_come = market.volume_curve.expected(market.now, self._end)
        if not to_come:
            return (step - self._step) / (STEPS - 1 - self._step)
        step_ends = _time_at(market.session, self._start + self._length * (step + 1) // STEPS)
        return min(market.volume_curve.expected(market.now, step_ends) / to_come, 1.0)


class PovOptions(Settings):
    share: float | None = Field(
        default=None,
        gt=0,
        le=1,
        description="What to trade for each unit that others trade. Unset: what finishes in time.",
    )


class PovPolicy(Scheduled):
    """Takes a share of the volume as it is printed."""

    Options: ClassVar[type[Settings]] = PovOptions

    def __init__(self, market: Market, options: Any, model: Model) -> None:
        super().__init__(market, options, model)
        self._volume = 0.0  # the market's, when it last looked
        self._due = 0.0  # as a share of the order
        self._released = 0.0

    def on_split(self, ratio: float) -> None:
        super().on_split(ratio)
        self._volume *= ratio

    def begin(self) -> None:
        self._volume = self.market.impact.activity.total
        self._due = self._released = 0.0

    def has_last_step(self) -> bool:
        return self.options.share is None

    def shares(self, step: int) -> tuple[float, float]:
        market = self.market
        volume = market.impact.activity.total - self._volume
        self._volume = market.impact.activity.total
        if self.options.share is not None:
            self._due += self.options.share * volume / self._size
        elif not self._volume:
            self._due = step / STEPS  # the feed has no trades
        elif volume:
            last_step = _time_at(market.session, self._start + self._length * (STEPS - 1) // STEPS)
            if to_come := market.volume_curve.expected(market.now, last_step):
                self._due += (1.0 - self._due) * volume / (volume + to_come)
        if self._due >= min(self._released + SMALLEST_SLICE, 1.0):
            self._released = min(self._due, 1.0)
        return self._released, 0.0


def _time_at(session: Session, trading_time: int) -> int:
    """The inverse of `_trading_time`."""
    periods = session.periods()
    days, rest = divmod(trading_time, sum(end - start for start, end in periods))
    for start, end in periods:
        if rest < end - start:
            return days * DAY + start + rest
        rest -= end - start
    return days * DAY + session.close


def _trading_time(session: Session, time: int) -> int:
    """The trading time since the session's open, as if every later day had its hours."""
    days, rest = divmod(time - session.open, DAY)
    return sum(
        days * (end - start) + min(max(session.open + rest - start, 0), end - start)
        for start, end in session.periods()
    )
