"""A feed: a random walk. A real one would connect in `run`, and reconnect there when it must."""

import asyncio
import random

from pydantic import Field

from fivezone.engine.events import Quote
from fivezone.engine.ports import Feed, Sink
from fivezone.engine.settings import Settings


class RandomWalk(Feed):
    class Options(Settings):
        cents: int = Field(default=2000, ge=1)
        quotes_per_second: float = Field(default=10.0, gt=0)

    async def run(self, sink: Sink) -> None:
        bids = dict.fromkeys(self.context.symbols, self.options.cents)
        while True:
            for symbol, bid in bids.items():
                sink.put(Quote(self.now(), symbol, bid / 100, (bid + 1) / 100, 500.0, 500.0))
                bids[symbol] = max(bid + random.choice((-1, 0, 0, 0, 1)), 1)
            await asyncio.sleep(1 / self.options.quotes_per_second)
