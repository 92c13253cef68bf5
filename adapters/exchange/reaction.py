"""How one symbol's simulated market gives way to our fills: all its prices move by the same `offset`."""

from math import floor, sqrt
from typing import Final

from fivezone.engine.calendar import Calendar
from fivezone.engine.events import Quote, Trade
from fivezone.engine.fixed import UNIT, float_to_fixed
from fivezone.engine.market.activity import Activity
from fivezone.engine.market.impact import Impact
from fivezone.engine.market.price_steps import PriceSteps

# The point at which a push is rounded up sweeps to and fro, so that the mean is right. It moves by this
# share of a sweep at each change of the recorded price, which is slow enough to add no flicker to trade on.
SWEEP: Final = 0.0309
# Where a tick is far finer than a second's move, a fill would come in crumbs of one tick's push each.
STEP_SHARE: Final = 0.5
LARGEST_PUSH: Final = 0.5  # of the price, which must stay positive
NEARLY: Final = 1e-6  # of a step


class Reaction:
    """The offset changes only at our fills and when the recorded price does, so no queue is invented."""

    def __init__(self, calendar: Calendar, strength: float) -> None:
        self.offset = 0
        self.impact: Final = Impact(Activity(calendar), strength)
        self._calendar = calendar
        self._ticks: Final = PriceSteps()
        self._bid = self._ask = 0.0
        self._phase = 0.0
        self._step = 0  # of the offset, in whole ticks
        self._rounding = 0.0
        self._opens = self._closes = 0

    def on_quote(self, quote: Quote, now: int) -> bool:
        """For a usable quote. Returns whether the offset has changed."""
        return (quote.bid != self._bid or quote.ask != self._ask) and self._on_move(quote, now)

    def _on_move(self, quote: Quote, now: int) -> bool:
        self._bid = quote.bid
        self._ask = quote.ask
        self._phase += SWEEP
        if self._phase >= 1.0:
            self._phase -= 1.0
        self._ticks.learn(float_to_fixed(quote.bid), float_to_fixed(quote.ask))
        self._step = 0
        if not (self.offset or self.impact.lasting):
            return False
        before = self.offset
        self.impact.fade(now)
        self.offset = self._rounded(self.impact.push())
        return self.offset != before

    def on_trade(self, trade: Trade, now: int) -> None:
        if now > self._closes:
            session = self._calendar.session(now - 1)
            self._opens = session.open
            self._closes = session.close
        if now < self._opens:
            return
        impact = self.impact
        may_rescale = impact.lasting != 0.0 and now >= impact.activity.step_ends
        before = impact.scale if may_rescale else 0.0
        impact.activity.on_trade(trade.size, 0.5 * (self._bid + self._ask), self._ask - self._bid, now)
        if may_rescale and (after := impact.scale) and after != before:
            # What can be got back by unwinding must not grow with the scale, since it was never paid.
            kept = (before / after) ** (2.0 / 3.0)
            impact.quick *= kept
            impact.lasting *= kept

    def on_fill(self, side: int, quantity: int, now: int) -> None:
        self.impact.add(side * quantity / UNIT, now)
        self.offset = self._no_better(side, self.impact.push())

    def show_next_lot(self, side: int, lot: int) -> None:
        """Moves to the offset at which `most_within` would allow one more lot."""
        nearly = side * NEARLY * self._settle_step() / UNIT
        self.offset = self._no_better(side, self.impact.push(side * lot / UNIT) + nearly)

    def most_within(self, side: int, wanted: int, lot: int, room: int, now: int) -> int:
        """How much of `wanted` can be traded before the offset has moved by more than `room`.

        The lot that would move it further is left out. If it filled, a round trip in one lot would gain.
        """
        impact = self.impact
        if not impact.scale:
            return wanted
        impact.fade(now)
        step = self._settle_step()
        steps = self.offset // step + side * (room // step) + (side > 0)
        furthest = (steps - self._rounding) * step / UNIT
        most = abs(impact.most_within(side * wanted / UNIT, furthest))
        return wanted if most == wanted / UNIT else min(float_to_fixed(most) // lot * lot, wanted)

    def mean_offset(self, side: int, quantity: int, now: int) -> int:
        """What a fill pays that moves the market as it goes."""
        self.impact.fade(now)
        return self._no_better(side, self.impact.mean_push(side * quantity / UNIT))

    def on_split(self, ratio: float) -> None:
        self.impact.on_split(ratio)
        self.offset = self._step = 0
        self._bid = self._ask = 0.0

    def _no_better(self, side: int, push: float) -> int:
        """The push fades all the time, but the offset eases only when the recorded price changes."""
        return side * max(side * self._rounded(push), side * self.offset)

    def _rounded(self, push: float) -> int:
        step = self._settle_step()
        most = LARGEST_PUSH * self._bid
        return floor(min(max(push, -most), most) * UNIT / step + self._rounding) * step

    def _settle_step(self) -> int:
        """The step and the rounding hold from one recorded price to the next."""
        if not self._step:
            tick = self._ticks.at(float_to_fixed(self._bid)) or 1
            move = STEP_SHARE * sqrt(self.impact.activity.variance_rate) * UNIT
            self._step = tick * max(int(move) // tick, 1)
            self._rounding = min(max(abs(2.0 * self._phase - 1.0), 2.0 * NEARLY), 1.0 - 2.0 * NEARLY)
        return self._step
