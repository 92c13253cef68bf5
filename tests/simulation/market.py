"""One symbol's true market. The exchange sees it as it is."""

from fivezone.engine.events import Quote, Trade

WIDTH = 1.15  # of a wide market: its ask over its bid


class TrueMarket:
    def __init__(self, symbol, world):
        self.symbol = symbol
        self.shape = "normal"
        self.changed_at = world.now  # when it last jumped or changed shape
        self._world = world
        self._cents = world.random.choice([4_000, 10_000, 18_200])
        self.low = self.high = self._cents / 100  # of every price so far
        self.quote = None

    def move(self):
        world, random = self._world, self._world.random
        self._cents += random.choice([-1, 0, 0, 0, 0, 1])
        if world.strikes("market.jump", 0.004):
            self._jump("normal")
        elif world.strikes("market.wide", 0.003):
            self._jump("wide")
        elif world.strikes("market.one_sided", 0.003):
            self._jump(random.choice(["no_bid", "no_ask"]))
        elif self.shape != "normal" and random.random() < 0.01:
            self.heal()
        bid, ask = self._cents, self._cents + random.choice([1, 1, 1, 2])
        if self.shape == "wide":
            bid = int(ask / WIDTH)
        self.low, self.high = min(self.low, bid / 100), max(self.high, ask / 100)
        bid, ask = bid * (self.shape != "no_bid"), ask * (self.shape != "no_ask")
        size = random.choice([5.0, 40.0, 300.0])
        self.quote = Quote(world.now, self.symbol, bid / 100, ask / 100, size, size)

    def trade(self):
        random = self._world.random
        price = random.choice([self.quote.bid, self.quote.ask])
        return Trade(self._world.now, self.symbol, price, float(random.randint(1, 200))) if price else None

    def heal(self):
        if self.shape != "normal":
            self.shape, self.changed_at = "normal", self._world.now

    def _jump(self, shape):
        self._cents = int(self._cents * self._world.random.choice([0.8, 0.9, 0.97, 1.1]))
        self.shape, self.changed_at = shape, self._world.now
