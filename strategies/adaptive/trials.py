"""Follows imagined resting orders, and our own, through the ticks, and tells the model their fates."""

from math import exp, floor, inf
from typing import Final

from librt.vecs import append, pop, vec
from mypy_extensions import i64, mypyc_attr

from fivezone.engine.events import Trade
from fivezone.engine.fixed import nearest
from fivezone.engine.market.queue import UNSEEN, Place
from fivezone.engine.strategy import Market
from fivezone.engine.times import SECOND
from fivezone.strategies.adaptive.resting import RestingModel, Touch

AT_ONCE: Final = 4  # on each side. More share their fates, and teach no more
LONGEST_LIFE: Final = 300.0  # seconds, so that a quiet market frees its trials for other prices
# Of the trials. The others join the best price, as most real orders do.
SHARE_BEHIND: Final = 0.15
SHARE_INSIDE: Final = 0.45
USUAL_LARGEST: Final = 8.0  # in sizes shown, until a larger change has been worked
# Multiples of these cover the choices evenly, with no randomness to spoil a replay.
STRIDES: Final = (0.8191725, 0.6710436, 0.5497005)


@mypyc_attr(acyclic=True)
class Trial:
    """One unit of an order. It is filled once more than `own` has reached its price."""

    def __init__(self, price: float, own: float, causes: vec[float], place: Place) -> None:
        self.price = price
        self.own = own
        self.causes = causes
        self.place: Final = place
        self.reached = 0.0
        self.met = 0.0  # the part of that from the far side, while it stands at or through the price
        self.left_at = 0.0  # a best price beyond this has left it behind
        self.began = self.pace = 0.0
        self.arrives: i64 = 0


class Trials:
    """Those of one side. `clock` counts seconds of trading."""

    def __init__(self, touch: Touch, model: RestingModel, market: Market) -> None:
        self.largest = 0.0  # the latest change of target
        self._touch: Final = touch
        self._model: Final = model
        self._market: Final = market
        self._trials = vec[Trial]()
        self._count = 0
        self._next_at: i64 = 0
        self._seen = (0.0, 0.0, 0.0)  # the near and far prices and the near size
        self._own_price = 0.0  # where our real order rests; 0 for nowhere
        self._own_place = Place()
        self._own: Trial | None = None  # its present stretch of life
        self._made = 0.0

    def own_queue(self) -> float:
        """Others' size ahead of our real order."""
        ahead = self._own_place.ahead
        return ahead if ahead < UNSEEN else inf

    def on_quote(self, gain: float, latency: int, clock: float) -> None:
        now: i64 = self._market.now
        near, far, size = self._seen
        if self._touch.near != near or self._touch.far != far or self._touch.near_size != size:
            self._follow_touch(clock)
        if now >= self._next_at and len(self._trials) < AT_ONCE:
            self._next_at = now + SECOND
            self._launch(gain, now + latency, clock)

    def on_trade(self, trade: Trade, clock: float) -> None:
        side = self._touch.side
        if trade.side == side:
            return
        now: i64 = self._market.now
        half_tick = 0.5 * self._market.tick
        index = len(self._trials)
        while index:
            index -= 1
            trial = self._trials[index]
            through = trial.price - side * trade.price
            if through > -half_tick and now > trial.arrives:
                trial.reached += trade.size if through > half_tick else trial.place.pass_by(trade.size, now)
                if trial.reached > trial.own:
                    self._end(trial, True, clock)
                    self._trials, _ = pop(self._trials, index)
        if self._own_price and abs(self._own_price - side * trade.price) < half_tick:
            self._own_place.pass_by(trade.size, now)

    def follow_own(self, price: float, size: float, made: float, gain: float, clock: float) -> None:
        """`price` and `size` are of our real order, and `made` is all that has filled on this side."""
        trial = self._own
        if trial is not None:
            trial.reached += made - self._made
            is_filled = trial.reached > trial.own
            if is_filled or price != trial.price or self._touch.near > trial.left_at:
                self._end(trial, is_filled, clock)
                self._own = None
        self._made = made
        if price != self._own_price:
            self._own_price = price
            self._own_place = Place()
            self._look(self._own_place, price)
        if price and self._own is None and price < self._touch.far:
            # Its middle unit stands for it, less a little so that exactly half counts as filled.
            self._own = self._begin(price, self._own_place, 0.499 * size, gain, 1.0, clock)

    def expire(self, clock: float) -> None:
        while len(self._trials) and clock - self._trials[0].began > LONGEST_LIFE:
            self._trials, oldest = pop(self._trials, 0)
            self._end(oldest, False, clock)

    def drop_all(self) -> None:
        self._trials = vec[Trial]()
        self._own = None

    def _follow_touch(self, clock: float) -> None:
        self._seen = (self._touch.near, self._touch.far, self._touch.near_size)
        index = len(self._trials)
        while index:
            index -= 1
            if self._has_ended(self._trials[index], clock):
                self._trials, _ = pop(self._trials, index)
        if self._own_price:
            self._look(self._own_place, self._own_price)

    def _launch(self, gain: float, arrives: int, clock: float) -> None:
        touch = self._touch
        model = self._model
        tick = self._market.tick
        self._count += 1
        kind = _fraction(self._count * STRIDES[0])
        where = _fraction(self._count * STRIDES[1])
        how_large = _fraction(self._count * STRIDES[2])
        room = nearest((touch.far - touch.near) / tick) - 1
        price = touch.near
        if kind < SHARE_BEHIND:
            price -= tick * (1 + int(2.0 * where * model.unit / tick))
        elif room > 0 and kind > 1.0 - SHARE_INSIDE:
            price += tick * (1 + int(where * where * room))
        place = Place()
        self._look(place, price)
        if price == touch.near and place.ahead < UNSEEN:
            place.ahead *= min(2.0 * where, 1.0)  # half of them are given a place that has been waited for
        largest = max(USUAL_LARGEST * (model.depth or model.scale), self.largest)
        own = model.scale * (exp(how_large * how_large * model.size(largest)) - 1.0)
        trial = self._begin(price, place, own, gain, 0.0, clock)
        trial.arrives = arrives
        self._trials = append(self._trials, trial)

    def _begin(self, price: float, place: Place, own: float, gain: float, real: float, clock: float) -> Trial:
        touch = self._touch
        queue = place.ahead if place.ahead < UNSEEN else inf
        trial = Trial(price, own, self._model.causes(touch, price, queue, own, gain, real), place)
        trial.left_at = max(price, touch.near) + 0.5 * self._market.tick
        trial.began = clock
        trial.pace = self._model.pace
        return trial

    def _has_ended(self, trial: Trial, clock: float) -> bool:
        is_met = self._touch.far < trial.price + 0.5 * self._market.tick
        if not is_met and self._touch.near < trial.left_at:
            trial.met = 0.0
            self._look(trial.place, trial.price)
            return False
        return self._settle(trial, is_met, clock)

    def _settle(self, trial: Trial, is_met: bool, clock: float) -> bool:
        """The far side has come to it, or the price has left it behind. Returns whether it has ended."""
        touch = self._touch
        if self._market.now <= trial.arrives:
            return True  # it would never have rested
        if is_met:
            offered = touch.far_size + (trial.price - touch.far) / self._market.tick * self._model.depth
            trial.reached += max(offered - trial.met, 0.0)
            trial.met = max(offered, trial.met)
            trial.place.see(0.0, self._market.now)
            if trial.reached <= trial.own:
                return False
        self._end(trial, is_met, clock)
        return True

    def _look(self, place: Place, price: float) -> None:
        better = price - self._touch.near
        half_tick = 0.5 * self._market.tick
        if better > -half_tick:
            shown = 0.0 if better > half_tick else min(self._touch.near_size, UNSEEN)
            if shown != place.shown:
                place.see(shown, self._market.now)

    def _end(self, trial: Trial, is_filled: bool, clock: float) -> None:
        self._model.learn(trial.causes, trial.pace, clock - trial.began, is_filled)
        if is_filled:
            side = self._touch.side
            # What our own fills have done to the price is left out of every markout.
            self._model.mark_later(side, trial.price - side * self._market.impact.push(), trial.causes, clock)


def _fraction(number: float) -> float:
    return number - floor(number)
