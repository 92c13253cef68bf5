"""A reacting exchange, and a recorded market whose volatility and volume are known exactly."""

import random
from math import exp, sqrt

from fivezone.adapters.exchange.settings import ExchangeSettings
from fivezone.adapters.exchange.venue import SimulatedExchange
from fivezone.engine.calendar import ALWAYS_OPEN, Calendar
from fivezone.engine.events import BUY, Quote, Trade
from fivezone.engine.fixed import UNIT, to_fixed
from fivezone.engine.market.instrument import Instrument
from fivezone.engine.outputs import CancelOrder, SubmitOrder
from fivezone.engine.settings import InstrumentSettings
from fivezone.engine.times import MINUTE
from tests.markets import OPEN

MOVE, VOLUME = 0.4, 600_000.0  # in each minute
DEEP = 1e9


def law(quantity, minutes_ago=0.0):
    """The push as docs/maths/reaction.md states it."""
    left = [quantity * exp(-minutes_ago / life) for life in (10, 360)]
    quick, lasting = (volume / sqrt(abs(volume) + VOLUME / 30) for volume in left)
    return MOVE / sqrt(VOLUME) * (0.42 * quick + 0.26 * lasting)


class Pit:
    """Each seed meets the rounding at another point, and 32 of them cover a sweep."""

    def __init__(self, seed, tick=0.01, lot=1, size=DEEP, minutes=9, **settings):
        settings = ExchangeSettings(**{"latency_ms": 0} | settings)
        self.exchange = SimulatedExchange(settings, calendar=Calendar(ALWAYS_OPEN))
        instrument = Instrument(InstrumentSettings(lot_size=lot), fees=self.exchange.settings)
        self.exchange.instruments = lambda _: instrument
        self.draw = random.Random(seed)
        self.tick, self.size = to_fixed(tick), size
        self.spread = self.tick + to_fixed(0.04) // self.tick * self.tick
        self.now, self.bid, self.offset = OPEN, to_fixed(140.0), 0
        self.reports, self.sent, self.traded = [], 0, 0.0
        self.excess = 0.0  # paid over the recorded prices at which we traded
        self.quote()
        for _ in range(seed % 32):
            self.quote(self.draw.choice((-1, 1)) * self.tick)
        self.wait(minutes)

    def quote(self, move=0):
        self.bid += move
        quote = Quote(self.now, "A", self.bid / UNIT, (self.bid + self.spread) / UNIT, self.size, self.size)
        self.exchange.on_quote(quote, self.now)
        self.listen()

    def trade(self, size, price):
        self.traded += size
        self.exchange.on_trade(Trade(self.now, "A", price / UNIT, size), self.now)
        self.listen()

    def wait(self, minutes, move=MOVE):
        for _ in range(minutes):
            self.now += MINUTE
            self.quote(self.draw.choice((-1, 1)) * to_fixed(move))
            self.trade(max(VOLUME - self.traded, 1.0), self.bid)
            self.traded = 0.0

    def listen(self):
        while self.exchange.due <= self.now:
            if (report := self.exchange.step()) is not None:
                self.reports.append(report)
        for push in self.exchange.take_pushes():
            self.offset = push.offset

    def touch(self, side):
        """The recorded price on this side of the book."""
        return self.bid if side == BUY else self.bid + self.spread

    def submit(self, side, quantity, price=None, collar=None):
        self.sent += 1
        order = SubmitOrder(
            self.now, "A", str(self.sent), side, to_fixed(quantity), price, False, collar=collar
        )
        self.exchange.send(order, self.now)
        self.listen()
        return self.reports[-1] if self.reports else None

    def cancel(self):
        self.exchange.send(CancelOrder(self.now, "A", str(self.sent)), self.now)
        self.listen()
        return self.reports[-1]

    def take(self, side, quantity):
        self._book(self.submit(side, quantity), side, self.touch(-side))

    def make(self, side, quantity):
        """Follows the touch, first in the queue, while others trade there for as much as it takes."""
        while quantity:
            self.submit(side, quantity, self.touch(side) + self.offset)
            order = self.exchange.open_orders[str(self.sent)]
            order.place.ahead = 0.0
            before = self.offset
            self.trade(quantity, self.touch(side))
            report = self.cancel()
            assert report.filled or self.offset != before, "the market neither traded nor moved"
            quantity -= report.filled / UNIT
            self._book(report, side, self.touch(side))

    def _book(self, report, side, recorded):
        self.excess += side * (report.value - report.filled * recorded) / UNIT**2
