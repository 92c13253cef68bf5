"""A strategy that rests at the touch until it holds its target."""

from fivezone.engine.strategy import Intent, Strategy


class Joiner(Strategy):
    def decide(self):
        gap = self.market.target - self.market.position
        return Intent("buy_limit" if gap > 0 else "sell_limit", bid=max(gap, 0.0), ask=max(-gap, 0.0))
