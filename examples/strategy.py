"""A strategy: moves to the target in slices at market, with a pause between them."""

from pydantic import Field

from fivezone.engine.settings import Duration, Settings
from fivezone.engine.strategy import Intent, Strategy


class Slices(Strategy):
    class Options(Settings):
        size: float = Field(gt=0)
        pause: Duration = Field(gt=0)  # written as "30s", and held in nanoseconds

    next_slice = 0

    def decide(self) -> Intent:
        market = self.market
        gap = market.target - market.position
        if market.now < self.next_slice or abs(gap) < market.min_trade:
            return Intent("make_markets")
        self.next_slice = market.now + self.options.pause
        take = max(-self.options.size, min(gap, self.options.size))
        return Intent("buy_market" if gap > 0 else "sell_market", take, exact=True)
