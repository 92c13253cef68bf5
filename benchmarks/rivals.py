"""A desk's usual ways of working an order, as one plug-in. It is a policy so as to be scored as one."""

from fivezone.engine.settings import Duration, Settings
from fivezone.engine.strategy import Intent
from fivezone.strategies.policy import Policy


class Tactic(Policy):
    """Pegs at most `show` to the touch. Once `cross_after` has passed, it takes what the far side shows."""

    class Options(Settings):
        show: float
        cross_after: Duration
        improves: bool = False  # it rests a tick inside a spread that has room

    worked = None
    deadline = 0

    def choose(self):
        market = self.market
        if self.worked != market.target:
            self.worked, self.deadline = market.target, market.now + self.options.cross_after
        left = abs(market.target - market.position)
        if left < market.min_trade:
            return Intent("make_markets")
        offset = -1 if self.options.improves else 0
        if market.target > market.position:
            if market.now < self.deadline:
                return Intent("buy_limit", bid=min(left, self.options.show), bid_offset=offset)
            return Intent("buy_market", min(left, max(market.ask_size, market.min_trade)), at_touch=True)
        if market.now < self.deadline:
            return Intent("sell_limit", ask=min(left, self.options.show), ask_offset=offset)
        return Intent("sell_market", -min(left, max(market.bid_size, market.min_trade)), at_touch=True)
