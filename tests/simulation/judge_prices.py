"""Judges what the engine makes of prices: those of its orders, and the day's loss."""

from collections import defaultdict

from fivezone.engine.events import BUY
from fivezone.engine.fixed import MONEY_UNIT, UNIT
from fivezone.engine.times import SECOND
from tests.simulation.verdict import require

TICK = 0.01
# Ticks may be stamped this far from the engine's clock, which may also wait out a small step back.
CLOCK_TOLERANCE = 7 * SECOND
# That, and risk.confirm_after for the price to be believed.
LOSS_IS_SEEN_WITHIN = CLOCK_TOLERANCE + 4 * SECOND


class PriceJudge:
    def __init__(self, world, markets, ledger, clock):
        self.parents = {}  # the user's orders, by id
        self._world = world
        self._markets = markets
        self._ledger = ledger
        self._clock = clock
        self._newest = defaultdict(list)  # by the stamps, which a clock that steps back puts out of order
        self._obscured_at = 0
        self._within_limit_at = 0
        self._day_start = 0.0  # the lowest P&L that the engine may be counting from
        self._adopted = defaultdict(int)

    def on_quote(self, quote, is_true):
        now, shown = self._world.now, self._newest[quote.symbol]
        shown[:] = [own for own in shown if quote.time < own[0].time <= quote.time + CLOCK_TOLERANCE]
        shown.append((quote, is_true, now))
        if not is_true:
            self._obscured_at = now

    def on_silence(self):
        self._obscured_at = self._world.now

    def on_adoption(self, symbol, quantity):
        self._adopted[symbol] += abs(quantity)

    def on_resume(self, limit):
        """It renews the allowance if that is spent."""
        if (worst := self._pnl(min)) < -limit:
            self._day_start = min(self._day_start, worst)

    def check_order(self, order, risk):
        oldest = self._world.now - risk.stale_after - CLOCK_TOLERANCE
        shown = self._newest[order.symbol]
        quotes = [quote for quote, is_true, at in shown if is_true and at >= oldest]
        may_reach = any(
            (own.symbol, own.side, own.status) == (order.symbol, order.side, "working")
            and (own.limit or own.terms.deadline)
            and own.allows(order.price)
            for own in self.parents.values()
        )
        fits = any(_fits(order, quote, risk, may_reach) for quote in quotes)
        require(fits, "an order rests on no good quote", order, shown)

    def check_loss_halt(self, limit):
        require(self._pnl(min) < -limit, "halted for a loss that was never made", self._pnl(min), limit)

    def check_loss_is_heeded(self, limit, is_stopped):
        now = self._world.now
        if is_stopped or self._clock.has_misled or self._pnl(max) >= self._day_start - limit:
            self._within_limit_at = now
            return
        changes = [market.changed_at for market in self._markets.values()]
        since = max(self._within_limit_at, self._obscured_at, self._clock.stepped_at, *changes)
        require(now - since < LOSS_IS_SEEN_WITHIN, "not halted for a lasting loss", self._pnl(max), limit)

    def cash_in_doubt(self, symbol, never_told):
        """Allowance: what is adopted or never reported has no price, so any that the market had will do."""
        return (self._adopted[symbol] + never_told) / UNIT * self._price_range(symbol)

    def _price_range(self, symbol):
        """Orders that walk the book fill beyond the quotes."""
        market, entries = self._markets[symbol], self._ledger.entries.values()
        fills = [own.truth for own in entries if own.order.symbol == symbol and own.truth.filled]
        prices = [market.low, market.high, *(fill.value / fill.filled / UNIT for fill in fills)]
        return max(prices) - min(prices)

    def _pnl(self, pick):
        """With `max`, the best that the present quotes allow. With `min`, the worst that any so far did."""
        ledger, total, sign = self._ledger, 0.0, 1 if pick is max else -1
        for symbol, market in self._markets.items():
            quote = market.quote
            prices = (
                (quote.bid or quote.ask, quote.ask or quote.bid) if pick is max else (market.low, market.high)
            )
            total += (ledger.cash[symbol] - ledger.fees[symbol]) / MONEY_UNIT
            total += pick(ledger.position[symbol] / UNIT * price for price in prices)
            # Fills that the engine has not been told of may have gained or lost, and cost a fee.
            if unknown := ledger.untold(symbol) + self._adopted[symbol]:
                total += sign * unknown / UNIT * (self._price_range(symbol) + TICK)
        return total


def _fits(order, quote, risk, may_reach):
    mid, far = (quote.bid + quote.ask) / 2, quote.ask if order.side == BUY else quote.bid
    if not 0 < quote.bid < quote.ask or quote.ask - mid > risk.max_price_distance * mid:
        return False
    if order.price is None:
        reach = None if order.collar is None else order.side * (order.collar / UNIT - far)
        return reach is not None and -TICK < reach - risk.collar * far + 1e-6 < 2e-6
    price = order.price / UNIT
    # Allowance: a take for an order with a limit price, or for one that must allow for its own impact to
    # meet a deadline, is priced as far as a collar would be.
    most = TICK / 2 + (risk.collar * far if may_reach and order.zone.endswith("market") else 0)
    return order.side * (price - far) < most and abs(price - mid) <= risk.max_price_distance * mid + 1e-6
