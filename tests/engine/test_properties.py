"""The core against the simulated exchange, over a network that reorders and repeats every report."""

import random
from heapq import heappop, heappush

import pytest

from fivezone.adapters.exchange.settings import ExchangeSettings
from fivezone.adapters.exchange.venue import SimulatedExchange
from fivezone.engine.events import BUY, SELL, OrderReported, Quote, Trade
from fivezone.engine.fixed import UNIT
from fivezone.engine.outputs import BrokerCommand, SubmitOrder
from fivezone.engine.times import MILLISECOND, NEVER, SECOND
from tests.rig import Rig

MAX_POSITION, MAX_ORDER, MAX_RATE = 300, 200, 8


class UnrulyNetwork:
    def __init__(self, seed, limits):
        self.random = random.Random(seed)
        self.exchange = SimulatedExchange(
            ExchangeSettings(latency_ms=20, taker_fee=0.003, maker_fee=-0.001, limits=limits)
        )
        risk = {"max_position": MAX_POSITION, "max_order": MAX_ORDER, "max_orders_per_second": MAX_RATE}
        self.rig = Rig(risk=risk | {"max_daily_loss": 1e9}, venue=self.exchange.limits)
        self.in_transit = []
        self.truth = {}
        self.level = 1000

    def tell(self, event):
        for output in self.rig.tell(event):
            if isinstance(output, BrokerCommand):
                self.exchange.send(output, self.rig.now)

    def advance(self, duration):
        rig, exchange = self.rig, self.exchange
        end = rig.now + duration
        while (due := min(exchange.due, self.in_transit[0][0] if self.in_transit else NEVER)) < end:
            rig.now = due
            if due != exchange.due:
                self.tell(heappop(self.in_transit)[2])
            elif (report := exchange.step()) is not None:
                self.truth[report.order_id] = report
                for _ in range(self.random.choice([1, 1, 2, 3])):
                    delay = (
                        self.random.choice([0, 0, 30, 300, 300, 8_000]) * MILLISECOND * self.random.random()
                    )
                    heappush(self.in_transit, (due + int(delay), self.random.random(), report))
            self.check_exposure()
        rig.now = end

    def tick(self):
        random_, now = self.random, self.rig.now
        if random_.random() < 0.2:
            low, high = sorted(random_.randint(-500, 500) for _ in range(2))
            take_to = random_.choice([None, None, random_.randint(low, high)])
            self.rig.want(
                take_to=take_to, bid_to=random_.choice([None, high]), ask_to=random_.choice([None, low])
            )
        if random_.random() < 0.4:
            trade = Trade(now, "A", (self.level + random_.randint(0, 1)) / 100, random_.randint(1, 150))
            self.exchange.on_trade(trade, now)
            self.tell(trade)
        else:
            self.level += random_.choice([-1, 0, 0, 0, 0, 0, 1])
            spread = random_.choice([0, 1, 1, 1, 1, 1, 1, 2])
            quote = Quote(now, "A", self.level / 100, (self.level + spread) / 100, 80.0, 80.0)
            self.exchange.on_quote(quote, now)
            self.tell(quote)
        self.check_exposure()

    def check_exposure(self):
        """By the exchange's own books, even if every open order filled."""
        held = self.exchange.positions.get("A", 0)
        for side in (BUY, SELL):
            working = sum(o.remaining for o in self.exchange.open_orders.values() if o.side == side)
            assert side * held + working <= MAX_POSITION * UNIT


@pytest.mark.parametrize("limits", ["none", "alpaca", "spot"])
@pytest.mark.parametrize("seed", range(12))
def test_books_equal_the_exchanges_and_no_limit_is_passed(seed, limits):
    network = UnrulyNetwork(seed, limits)
    for _ in range(1200):
        network.advance(network.random.randint(1, 200) * MILLISECOND)
        network.tick()
    network.rig.want(take_to=None, bid_to=None, ask_to=None)
    for _ in range(40):
        network.advance(SECOND)
        quote = Quote(network.rig.now, "A", 10.0, 10.01, 80.0, 80.0)
        network.exchange.on_quote(quote, network.rig.now)
        network.tell(quote)

    rig = network.rig
    orders = rig.of(SubmitOrder)
    sides = {order.order_id: order.side for order in orders}
    truth: list[OrderReported] = list(network.truth.values())
    account = rig.core.traders["A"].position
    assert sum(report.filled > 0 for report in truth) > 15
    assert account.quantity == network.exchange.positions["A"]
    assert account.cash == -sum(sides[report.order_id] * report.value for report in truth)
    assert account.fees == sum(report.fee for report in truth)
    assert (rig.core.shared.orders.live, network.exchange.open_orders) == ({}, {})
    assert (rig.core.control.state, rig.core.outbox.problems["rejected"]) == ("active", 0)
    assert max(order.quantity for order in orders) <= MAX_ORDER * UNIT
    assert min(b.time - a.time for a, b in zip(orders, orders[MAX_RATE:], strict=False)) >= SECOND
