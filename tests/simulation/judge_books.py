"""Judges the engine's books by the exchange's."""

from collections import Counter

from fivezone.engine.events import BUY, SELL
from fivezone.engine.fixed import MONEY_UNIT
from tests.simulation.verdict import require

DENIALS_BEFORE_LOST = 3


class BookJudge:
    def __init__(self, ledger, prices):
        self.believed = Counter()  # the engine's positions, as last seen
        self._ledger = ledger
        self._prices = prices

    def on_fill(self, fill):
        entry = self._ledger.on_fill(fill)
        order, truth = entry.order, entry.truth
        require(entry.booked[0] <= truth.filled, "more is booked than was filled", fill, truth)
        if order.collar is not None:
            beyond = order.side * (truth.value - truth.filled * order.collar)
            require(beyond <= 0, "a fill is beyond its collar", order, truth)
        self.believed[fill.symbol] = fill.position

    def on_lost(self, order_id):
        entry = self._ledger.entries[order_id]
        require(entry.denials >= DENIALS_BEFORE_LOST, "an order was given up too easily", entry.order)
        entry.is_disowned = True

    def check_mismatch(self, symbol):
        """Returns the broker's position. Allowance: it has no time, so three stale ones may confirm it."""
        stated = [report.positions.get(symbol, 0) for report, _ in self._ledger.statements]
        is_confirmed = stated == stated[-1:] * 3 and stated[-1] != self.believed[symbol]
        require(is_confirmed, "a mismatch was not confirmed", symbol, stated, self.believed[symbol])
        return stated[-1]

    def on_adoption(self, symbol):
        stated = self.check_mismatch(symbol)
        self._ledger.on_adoption(symbol)
        self._prices.on_adoption(symbol, stated - self.believed[symbol])
        self.believed[symbol] = stated

    def check_positions(self, view):
        """At every moment, only fills that it has not been told of may set the engine apart."""
        ledger = self._ledger
        for symbol, own in view.symbols.items():
            if excess := own.position - ledger.position[symbol]:
                untold = ledger.untold(symbol, SELL if excess > 0 else BUY)
                rule = "a fill is not counted exactly once"
                require(abs(excess) <= untold, rule, symbol, own.position, ledger.position[symbol])

    def check_settled(self, books):
        ledger, unpaid, unbooked = self._ledger, Counter(), Counter()
        for entry in ledger.entries.values():
            truth = entry.truth
            if entry.booked != (truth.filled, truth.value, truth.fee):
                is_excused = entry.is_disowned and entry.booked[0] == entry.told < truth.filled
                require(is_excused, "an order's fills are not the exchange's", entry.booked, truth)
                unpaid[truth.symbol] += truth.fee - entry.booked[2]
                unbooked[truth.symbol] += truth.filled - entry.told
        for symbol, saved in books.symbols.items():
            account = saved.account
            require(account.fees + unpaid[symbol] == ledger.fees[symbol], "the fees differ", symbol)
            difference = abs(account.cash - ledger.cash[symbol]) / MONEY_UNIT
            allowed = self._prices.cash_in_doubt(symbol, unbooked[symbol])
            require(difference <= allowed, "the cash differs", symbol, difference, allowed)
