"""Plug-ins through which a test steers a daemon in another process."""

import asyncio
import json
import time
from pathlib import Path

from fivezone.engine.events import Quote
from fivezone.engine.ports import Feed
from fivezone.engine.settings import Settings
from fivezone.engine.strategy import Intent, Strategy

STEERED = {
    "symbols": "A,B",
    "feed.kind": f"{__file__}:Steered",
    "feed.speed": 20,
    "strategy.policy": "target",
    "strategy.target": 100,
}


def steer(folder, **prices):
    (folder / "prices.new").write_text(json.dumps(prices))
    (folder / "prices.new").rename(folder / "prices.json")


class Steered(Feed):
    """Repeats the prices last given to `steer`. Its clock may run fast, so that alarms come soon."""

    class Options(Settings):
        folder: str
        speed: int = 1

    def __init__(self, options, context):
        super().__init__(options, context)
        self.is_live = options.speed == 1
        self._started = time.time_ns()

    def now(self):
        return self._started + (time.time_ns() - self._started) * self.options.speed

    async def run(self, sink):
        while True:
            for symbol, prices in json.loads(Path(self.options.folder, "prices.json").read_text()).items():
                sink.put(Quote(self.now(), symbol, *prices, 500.0, 500.0))
            await asyncio.sleep(0.05)


class HangsAboveTen(Strategy):
    def decide(self):
        while self.market.bid > 10.0:
            try:
                time.sleep(60)
            except Exception:
                continue
        return Intent("buy_limit", bid=10, bid_offset=5)
