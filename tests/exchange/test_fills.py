import pytest
from msgspec.structs import replace

from fivezone.adapters.exchange.settings import ExchangeSettings
from fivezone.adapters.exchange.venue import SimulatedExchange
from fivezone.engine.events import BUY, SELL, Quote, Trade
from fivezone.engine.fixed import to_fixed, to_money
from fivezone.engine.outputs import AmendOrder, CancelOrder, SubmitOrder
from fivezone.engine.times import MILLISECOND


class Floor:
    """Mirrors prices about 10.00 when `side` is SELL, so that each test runs on both sides."""

    def __init__(self, side=BUY, **settings):
        self.exchange = SimulatedExchange(ExchangeSettings(**{"latency_ms": 0} | settings))
        self.side, self.now, self.reports, self.sent = side, 10**18, [], 0

    def mirror(self, price):
        return price if self.side == BUY else round(20.0 - price, 6)

    def wait(self, milliseconds=200):
        self.now += milliseconds * MILLISECOND
        while self.exchange.due < self.now:
            if (report := self.exchange.step()) is not None:
                self.reports.append(report)

    def quote(self, near=10.00, far=10.01, near_size=500.0, far_size=500.0, then=200):
        sides = [(self.mirror(near), near_size), (self.mirror(far), far_size)][:: self.side]
        self.exchange.on_quote(
            Quote(self.now, "A", sides[0][0], sides[1][0], sides[0][1], sides[1][1]), self.now
        )
        self.wait(then)

    def trade(self, size, price=10.00, side=0, lit=True):
        self.exchange.on_trade(
            Trade(self.now, "A", self.mirror(price), size, side * self.side, lit), self.now
        )
        self.wait()
        return self.position

    def submit(self, quantity=100, price=10.00, post_only=True, then=200, at_close=False):
        self.sent += 1
        fixed = price and to_fixed(self.mirror(price))
        order = SubmitOrder(
            self.now, "A", str(self.sent), self.side, to_fixed(quantity), fixed, post_only and bool(price)
        )
        self.exchange.send(replace(order, at_close=at_close), self.now)
        self.wait(then)

    def amend(self, quantity, price=10.00, revision=1):
        terms = to_fixed(quantity), to_fixed(self.mirror(price))
        self.exchange.send(AmendOrder(self.now, "A", str(self.sent), revision, *terms, True), self.now)
        self.wait()
        return [report.status for report in self.reports if report.revision][-1]

    def cancel(self):
        self.exchange.send(CancelOrder(self.now, "A", str(self.sent)), self.now)
        self.wait()

    @property
    def position(self):
        return self.side * self.exchange.positions.get("A", 0) / 1e9

    @property
    def mean_price(self):
        return self.mirror(round(self.reports[-1].value / self.reports[-1].filled / 1e9, 6))


@pytest.fixture(params=[BUY, SELL], ids=["buy", "sell"])
def floor(request):
    floor = Floor(request.param)
    floor.quote()
    return floor


def test_order_waits_behind_the_queue_and_a_gap_fills_at_its_own_price(floor):
    floor.submit()
    floor.quote(near_size=490.0)
    assert floor.trade(200) == 0
    assert floor.trade(350) == 60
    floor.quote(9.89, 9.90)
    assert (floor.position, floor.mean_price) == (100, 10.00)


def test_replacing_an_order_resets_its_place(floor):
    floor.submit()
    floor.trade(450)
    floor.cancel()
    floor.submit()
    assert floor.trade(450) == 0


def test_size_that_joins_later_is_behind_us(floor):
    floor.submit()
    floor.quote(near_size=5000.0)
    assert floor.trade(530) == 30


@pytest.mark.parametrize(("milliseconds", "filled"), [(0, 13), (180_000, 80)])
def test_cancels_fall_mostly_on_size_that_has_just_joined(floor, milliseconds, filled):
    floor.submit()
    floor.quote(near_size=1000.0, then=milliseconds)
    floor.quote(near_size=800.0)
    # Of the 200, a sixth is ahead of us while the 500 behind are new, and half once they are not.
    assert floor.trade(480.5) == filled


def test_partial_fills_add_up_and_leave_no_dead_order(floor):
    floor.submit()
    assert [floor.trade(size) for size in (530, 30, 40, 500)] == [30, 60, 100, 100]
    assert (floor.exchange.open_orders, floor.reports[-1].status) == ({}, "filled")


def test_trade_printed_after_its_quote_moves_us_up_once(floor):
    floor.submit()
    floor.quote(near_size=200.0, then=2)
    assert floor.trade(300) == 0
    assert floor.trade(210) == 10


def test_two_of_our_orders_share_one_trade(floor):
    floor.submit()
    floor.submit()
    assert floor.trade(650) == 150


def test_hidden_off_exchange_and_wrong_way_prints_fill_nothing(floor):
    floor.submit()
    assert (
        floor.trade(9000, lit=False) == floor.trade(9000, 9.95, lit=False) == floor.trade(9000, side=1) == 0
    )


def test_trade_through_our_price_fills_no_more_than_its_size(floor):
    floor.submit()
    assert (floor.trade(30, price=9.99), floor.mean_price) == (30, 10.00)


def test_far_side_at_our_price_fills_what_it_shows_once(floor):
    floor.submit()
    floor.quote(9.99, 10.00, far_size=40.0)
    floor.quote(9.99, 10.00, far_size=40.0)
    assert floor.position == 40


def test_order_behind_the_touch_joins_the_back_when_its_level_is_seen(floor):
    floor.submit(price=9.99)
    assert floor.trade(9000, price=9.99) == 0
    floor.quote(9.99, 10.00, near_size=300.0)
    assert floor.trade(320, price=9.99) == 20


def test_order_inside_the_spread_is_first(floor):
    floor.quote(10.00, 10.05)
    floor.submit(price=10.02)
    assert floor.trade(70, price=10.00) == 70


def test_without_sizes_only_a_price_that_reaches_the_order_fills_it(floor):
    floor.quote(near_size=0.0, far_size=0.0)
    floor.submit()
    assert floor.trade(10**6) == 0
    floor.quote(9.99, 10.00, 0.0, 0.0)
    assert floor.position == 100


def test_locked_and_crossed_quotes_fill_nothing(floor):
    floor.submit()
    floor.quote(10.00, 10.00)
    floor.quote(10.00, 9.90)
    floor.submit(price=None)
    assert floor.position == 0
    floor.quote(10.01, 10.02)
    assert (floor.position, floor.mean_price) == (100, 10.02)


def test_market_order_pays_for_size_beyond_what_is_shown(floor):
    floor.submit(1200, price=None)
    assert floor.mean_price == round((500 * 10.01 + 500 * 10.02 + 200 * 10.03) / 1200, 6)


def test_huge_market_order_pays_at_least_the_whole_walk(floor):
    floor.submit(500 * 41, price=None)
    assert floor.position == 500 * 41
    assert 10.21 <= floor.mean_price < 10.22


def test_size_that_we_took_is_not_there_to_take_again_at_once(floor):
    floor.submit(500, price=None)
    floor.quote()
    floor.submit(500, price=None)
    assert floor.mean_price == 10.02


def test_post_only_order_that_would_take_is_refused_and_a_plain_one_takes(floor):
    floor.submit(price=10.01)
    assert (floor.reports[-1].status, floor.position) == ("would_cross", 0)
    floor.submit(800, price=10.01, post_only=False)
    assert (floor.reports[-1].liquidity, floor.reports[-1].status, floor.position) == ("taker", "open", 500)


def test_trade_during_the_latency_cannot_fill_the_order():
    floor = Floor(latency_ms=50, report_latency_ms=1000)
    floor.quote()
    floor.submit(then=10)
    assert floor.trade(9000, price=9.90) == 0
    assert (floor.trade(9000, price=9.90), floor.reports) == (100, [])
    floor.wait(1000)
    assert floor.reports[-1].status == "filled"


@pytest.mark.parametrize(("basis", "taken", "made"), [("unit", "0.3", "-0.2"), ("value", "3.003", "-2")])
def test_fees_are_exact(basis, taken, made):
    floor = Floor(taker_fee=0.003, maker_fee=-0.002, fee_basis=basis)
    floor.quote()
    floor.submit(price=None)
    assert floor.reports[-1].fee == to_money(taken)
    floor.submit()
    floor.trade(600)
    assert floor.reports[-1].fee == to_money(made)


def test_papers_rule_fills_whole_and_only_when_the_price_moves():
    floor = Floor(fill_rule="paper")
    floor.quote()
    floor.submit(5000)
    assert floor.trade(10**6) == 0
    floor.quote(9.99, 10.00, far_size=1.0)
    floor.submit(5000, price=None)
    assert (floor.position, floor.mean_price) == (10_000, 10.00)


def test_limit_that_takes_during_a_locked_quote_pays_as_a_taker(floor):
    floor.quote(10.01, 10.01)
    floor.submit(price=10.01, post_only=False)
    floor.quote()
    assert (floor.position, floor.reports[-1].liquidity) == (100, "taker")


def test_order_for_whole_shares_gets_no_fraction_of_one(floor):
    floor.submit()
    assert floor.trade(2.37, price=9.99) == 2


@pytest.mark.parametrize("side", [BUY, SELL])
def test_one_odd_quote_does_not_make_a_large_order_cheap(side):
    prices = []
    for first_ask in (10.02, 10.0001):
        floor = Floor(side)
        floor.quote(far=first_ask, far_size=100.0)
        floor.quote(far=10.02, far_size=100.0)
        floor.submit(10_000, price=None)
        prices.append(floor.mean_price - 10.01)
    assert prices[1] == pytest.approx(prices[0], rel=0.25)
    assert prices[0] > 0.9


@pytest.mark.parametrize("side", [BUY, SELL])
def test_a_small_offer_through_a_large_order_fills_what_it_shows_once(side):
    floor = Floor(side)
    floor.quote(far=10.02)
    floor.submit(1_000_000)
    for _ in range(5):
        floor.quote(near=9.97, far=9.99, far_size=1.0, then=2_000)
    assert floor.position == 1
    floor.quote(near=9.97, far=9.99, far_size=30.0)
    assert floor.position == 30


@pytest.mark.parametrize("side", [BUY, SELL])
def test_one_huge_quote_is_not_repeated_at_every_level(side):
    floor = Floor(side)
    for far in (10.01, 10.02, 10.01, 10.02):
        floor.quote(near=far - 0.01, far=far, near_size=100.0, far_size=100.0)
    floor.quote(near=10.01, far=10.02, far_size=10_000.0)
    floor.submit(20_000, price=None)
    assert floor.mean_price > 10.25


@pytest.mark.parametrize("side", [BUY, SELL])
def test_a_whole_coin_is_filled_by_fractions_of_one(side):
    floor = Floor(side)
    floor.quote(near_size=0.25, far_size=0.4)
    floor.submit(1)
    assert floor.trade(0.55) == 0.3
    floor.submit(1, price=None)
    assert (floor.position, floor.mean_price) == (1.3, pytest.approx(0.4 * 10.01 + 0.4 * 10.02 + 0.2 * 10.03))


@pytest.mark.parametrize("side", [BUY, SELL])
def test_an_assumed_level_holds_at_least_one_contract(side):
    floor = Floor(side)
    for far in (10.01, 10.02, 10.01):
        floor.quote(near=far - 0.01, far=far, near_size=1.0, far_size=1.0)
    floor.submit(3, price=None)
    assert (floor.position, floor.mean_price) == (3, 10.02)


@pytest.mark.parametrize(("quantity", "filled"), [(60, 60), (100, 100), (101, 0)])
def test_only_a_size_that_is_no_larger_keeps_its_place(floor, quantity, filled):
    floor.submit()
    floor.quote(near_size=900.0)
    assert floor.amend(quantity) == "amended"
    assert floor.trade(700) == filled


def test_an_order_that_is_moved_joins_the_back_of_its_new_queue(floor):
    floor.submit()
    floor.quote(10.01, 10.02, near_size=300.0)
    floor.amend(100, 10.01)
    assert floor.trade(340, 10.01) == 40


def test_an_amendment_that_a_fill_has_overtaken_or_that_would_take_is_refused(floor):
    floor.submit()
    floor.trade(570)
    assert floor.amend(70) == floor.amend(100, 10.01, revision=2) == "amend_rejected"
    assert floor.trade(500) == 100
    assert floor.amend(200, revision=3) == "amend_rejected"
