"""What the engine is shown of one true market."""

from math import nan, sqrt

from fivezone.engine.events import Quote, Trade
from fivezone.engine.times import MILLISECOND, SECOND

LIES = ("spike", "stub", "locked", "crossed", "one_sided")
# Seconds. One that outlasts risk.confirm_after cannot be told from a real move, and the engine's clock
# may gain up to two unnoticed.
LONGEST_LIE, LONGEST_WITH_CLOCK_STEPS = 2.9, 1.0


class FaultyFeed:
    def __init__(self, market, world, clock, judge):
        self._market = market
        self._world = world
        self._clock = clock
        self._judge = judge
        self._silent_until = self._lies_until = 0
        self._lie = None

    def show(self, daemon, trade):
        world, true, stamp = self._world, self._market.quote, self._clock.stamp()
        if world.strikes("quote.gap", 0.005):
            self._silent_until = world.now + world.span(1, world.random.choice([5, 15, 70]))
        if world.strikes("quote.late", 0.02):
            daemon.put(self._slightly_off(stamp - world.span(20, 30)))
        if world.strikes("quote.nan", 0.02):
            daemon.put(Quote(stamp, true.symbol, *world.random.sample([nan, true.bid], 2)))
        if world.now < self._silent_until or daemon.engine is None:
            self._judge.prices.on_silence()
            return
        # The first price of all has nothing to be held against.
        if not daemon.engine.view.live_mark(true.symbol):
            self._lies_until = 0
        elif self._lie is None:
            self._begin_lie()
        if world.now <= self._lies_until:
            self._tell_lie(daemon, stamp)
            return
        self._lie, quote = None, true.at(stamp)
        self._clock.on_tick()
        self._judge.prices.on_quote(quote, is_true=True)
        daemon.put(quote)
        self._judge.check_time(daemon.engine, stamp)
        if world.strikes("quote.out_of_order", 0.03):
            daemon.put(self._slightly_off(stamp - MILLISECOND))
        if trade is not None:
            daemon.put(trade.at(stamp))

    def mend(self):
        self._silent_until = 0

    def _begin_lie(self):
        world, market, random = self._world, self._market, self._world.random
        kind = next((kind for kind in LIES if world.strikes(f"quote.{kind}", 0.015)), None)
        if kind is None:
            return
        # Far from every true price so far, any of which the engine may still believe.
        # Allowance: half as far again as a real move cannot be told from that move going on.
        margin = 1.1 * sqrt(market.high / market.low)
        far = round(random.choice([0.3 * market.low / margin, market.low / margin, market.high * margin]), 2)
        near = market.quote.bid or market.quote.ask
        price = random.choice([near, far])
        self._lie = {
            "spike": (far, round(far + 0.01, 2)),
            "stub": random.choice([(0.01, near), (near, 9_999.0), (0.01, far)]),
            "locked": (price, price),
            "crossed": (round(price + 0.05, 2), price),
            "one_sided": random.choice([(price, 0.0), (0.0, price), (0.0, 0.0)]),
        }[kind]
        is_steady = world.faults.keys().isdisjoint(("clock.forward", "clock.back"))
        longest = LONGEST_LIE if is_steady else LONGEST_WITH_CLOCK_STEPS
        self._lies_until = world.now + random.choice([0, world.span(0, longest), int(longest * SECOND)])

    def _tell_lie(self, daemon, stamp):
        quote = Quote(stamp, self._market.symbol, *self._lie, 100.0, 100.0)
        self._judge.prices.on_quote(quote, is_true=False)
        daemon.put(quote)
        if self._world.random.random() < 0.2:
            daemon.put(Trade(stamp, quote.symbol, quote.bid, 100.0))

    def _slightly_off(self, stamp):
        """Only its time gives it away."""
        true = self._market.quote
        bid = round((true.bid or true.ask) * self._world.random.choice([0.997, 1.003]), 2)
        return Quote(stamp, true.symbol, bid, round(bid + 0.01, 2), 100.0, 100.0)
