"""A strategy with changing whims. They follow from the time, so that its journal can be verified."""

from math import inf, nan
from zlib import crc32

from fivezone.engine.settings import Settings
from fivezone.engine.strategy import Intent, Strategy
from fivezone.engine.times import SECOND

METHODS = ("decide", "on_quote", "on_trade", "on_signal", "adopt", "explain", "assumptions", "save", "load")
SOBER_TARGET = 7  # given this, it goes there and makes no more trouble
ABSURD = (
    Intent("buy_market", take=1e30),
    Intent("sell_market", take=-1e300, exact=True),
    Intent("buy_market", take=nan),
    Intent("make_markets", bid=inf),
    Intent("make_markets", bid=1e12, ask=1e12),
    Intent("make_markets", bid=-50.0, ask=1e-12),
    Intent("make_markets", bid=50.0, ask=50.0, bid_offset=-(10**6), ask_offset=-(10**6)),
    Intent("make_markets", bid=50.0, ask=50.0, bid_offset=10**6, ask_offset=900),
    "buy",
)


class Whims(Strategy):
    class Options(Settings):
        seed: int = 0
        fails_in: tuple[str, ...] = ()
        is_absurd: bool = False

    def __init__(self, market, options):
        super().__init__(market, options)
        if "__init__" in options.fails_in:
            raise RuntimeError("a planned fault in __init__")

    def decide(self):
        market = self.market
        if market.target == SOBER_TARGET:
            return Intent("buy_market", take=SOBER_TARGET - market.position, exact=True)
        self._may_fail("decide", 150)
        whim = self._dice(market.now // (3 * SECOND))
        whim, kind = divmod(whim, 8)
        if self.options.is_absurd and kind == 0:
            return ABSURD[whim % len(ABSURD)]
        whim, share = divmod(whim, 31)
        wanted = (share - 15) / 10 * market.max_position - market.position
        if kind < 3:
            return Intent("buy_market" if wanted > 0 else "sell_market", take=wanted, at_touch=kind == 2)
        if kind == 3:
            return None
        width, offset = whim % 3 * market.max_position / 2, whim % 4 - 1
        return Intent("make_markets", 0.0, wanted + width, width - wanted, offset, offset)

    def on_quote(self, quote):
        self._may_fail("on_quote", 150)

    def on_trade(self, trade):
        self._may_fail("on_trade", 50)

    def on_signal(self, reading):
        self._may_fail("on_signal", 3)

    def adopt(self, request):
        self._may_fail("adopt", 3)

    def explain(self):
        self._may_fail("explain", 2)
        return {"unprintable": object(), "wild": nan}

    def assumptions(self):
        self._may_fail("assumptions", 2)
        return {}

    def save(self):
        self._may_fail("save", 2)
        return {"at": self.market.now}

    def load(self, saved):
        self._may_fail("load", 2)

    def _dice(self, moment):
        return crc32(f"{self.options.seed} {self.market.symbol} {moment}".encode())

    def _may_fail(self, method, one_in):
        if method in self.options.fails_in and self.market.target != SOBER_TARGET:
            roll, remainder = divmod(self._dice(self.market.now), one_in)
            if not remainder:
                raise (RuntimeError, SystemExit, RecursionError)[roll % 3](f"a planned fault in {method}")
