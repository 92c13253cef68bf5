"""A policy that takes notes: it samples the signals, and rests trial orders to see how they fill."""

from array import array
from math import sqrt
from typing import Final, NamedTuple

import numpy as np
from msgspec.structs import replace

from fivezone.engine.events import BUY, SELL
from fivezone.engine.fixed import UNIT
from fivezone.engine.outputs import Fill
from fivezone.engine.strategy import Intent, Market
from fivezone.engine.times import SECOND
from fivezone.strategies.model import Model
from fivezone.strategies.policy import Policy
from fivezone.strategies.zones import has_room

STEP: Final = SECOND
# Fills come in bursts. An order placed straight after one would fill sooner than a real order does.
REST_BETWEEN_TRIALS: Final = 10 * SECOND
MARKET_NOTES: Final = 5  # mid, half-spread, size shown, and the unfilled share of the bid and the offer


class Trial(NamedTuple):
    size: float  # 0 for no orders
    offset: int = 0


class Probe(Policy):
    """On each side, one order follows the touch until it has filled, and after a rest another starts.

    The notes hold the last state in each step.
    """

    def __init__(self, market: Market, options: Trial, model: Model) -> None:
        super().__init__(market, options, model)
        self.fills: list[Fill] = []
        self.times = array("q")  # the note's own, then each signal's latest reading's
        self.notes = array("d")  # the market's, then each signal
        self._trial = options
        self._left = {BUY: 0.0, SELL: 0.0}
        self._next_trial = {BUY: 0, SELL: 0}
        self._step = 0

    def on_fill(self, fill: Fill) -> None:
        self.fills.append(fill)
        self._left[fill.side] -= fill.quantity / UNIT
        self._next_trial[fill.side] = (fill.time // REST_BETWEEN_TRIALS + 2) * REST_BETWEEN_TRIALS

    def on_split(self, ratio: float) -> None:
        """Puts the prices so far in the new shares, or a split would be fitted as a move."""
        super().on_split(ratio)
        notes = np.frombuffer(self.notes).reshape(-1, MARKET_NOTES + len(self.model.channels))
        notes[:, :3] *= (1.0 / ratio, 1.0 / ratio, ratio)  # the mid, the half-spread and the size shown
        self.fills = [replace(fill, value=round(fill.value / ratio)) for fill in self.fills]

    def decide(self) -> Intent | None:
        market, (size, offset), left = self.market, self._trial, self._left
        for side in (BUY, SELL):
            if left[side] < market.lot and market.now >= self._next_trial[side]:
                left[side] = size
        rests = has_room(market.half_spread, offset, market.tick)
        bid, ask = (max(left[BUY], 0.0), max(left[SELL], 0.0)) if rests else (0.0, 0.0)
        self._note(bid / size if size else 0.0, ask / size if size else 0.0)
        return Intent("make_markets", 0.0, bid, ask, offset, offset)

    def _note(self, bid_share: float, ask_share: float) -> None:
        market, channels = self.market, self.model.channels
        step = -(-market.now // STEP)
        if step == self._step:
            del self.times[-1 - len(channels) :], self.notes[-MARKET_NOTES - len(channels) :]
        self._step = step
        self.times.append(market.now)
        shown = sqrt(max(market.bid_size, 0.0) * max(market.ask_size, 0.0))
        self.notes.extend((market.mid, market.half_spread, shown, bid_share, ask_share))
        for channel in channels:
            self.times.append(channel.filter.time if channel.is_warm else 0)
            self.notes.append(channel.filter.mean)
