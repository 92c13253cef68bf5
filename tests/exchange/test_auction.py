"""Orders for the closing auction at the simulated exchange."""

import pytest

from fivezone.adapters.exchange.auction import CUTOFF, Auction
from fivezone.engine.events import BUY, SELL
from fivezone.engine.fixed import UNIT, to_fixed
from fivezone.engine.outputs import SubmitOrder
from fivezone.engine.times import DAY, MINUTE, SECOND
from tests.exchange.reacting import VOLUME, Pit, law
from tests.exchange.test_fills import Floor


class Closing(Floor):
    """It starts a minute before the cutoff. The print is of 1,000 or more, five seconds after the close."""

    def __init__(self, side=BUY, **settings):
        super().__init__(side, reaction=False, **settings)
        self.close = self.now + CUTOFF + MINUTE
        self.exchange.expect(Auction("A", self.close, self.close + 5 * SECOND, 1000.0))
        self.quote()

    def enter(self, quantity=100, price=None):
        self.submit(quantity, price, post_only=False, at_close=True)
        return self.reports[-1].status

    def cross(self, price=10.03):
        self.now = self.close + 5 * SECOND
        self.trade(1000.0, price, lit=False)
        return [(each.status, each.filled / UNIT) for each in self.reports if each.time > self.close]


@pytest.fixture(params=[BUY, SELL])
def floor(request):
    return Closing(request.param, impact=1.0)


@pytest.mark.parametrize("limit", [None, 10.03, 10.50])
def test_it_fills_at_the_print_and_at_nothing_before(floor, limit):
    assert floor.enter(price=limit) == "open"
    floor.quote(9.98, 9.99)
    floor.trade(5000.0, 9.98)
    floor.now = floor.close + 5 * SECOND
    floor.trade(999.0, 10.00)
    assert len(floor.reports) == 1
    assert floor.cross() == [("filled", 100)]
    last = floor.reports[-1]
    assert (last.value, last.impact) == (last.filled * to_fixed(floor.mirror(10.03)), 0)


def test_orders_share_the_size_of_the_print_and_the_rest_is_cancelled(floor):
    for quantity, limit in ((300, 10.02), (700, None), (700, None), (700, None)):
        floor.enter(quantity, limit)
    ends = [("canceled", 0), ("filled", 700), ("open", 300), ("canceled", 300), ("canceled", 0)]
    assert floor.cross() == ends and not floor.exchange.open_orders


def test_it_can_be_cancelled_until_the_cutoff_and_never_amended(floor):
    floor.enter()
    floor.cancel()
    assert floor.reports[-1].status == "canceled"
    floor.enter(200, 10.05)
    assert floor.amend(100, 10.05) == "amend_rejected"
    floor.now += MINUTE
    floor.cancel()
    assert floor.reports[-1].status == "cancel_rejected"
    assert floor.cross() == [("filled", 200)]


@pytest.mark.parametrize(
    ("later", "words"), [(MINUTE, "cutoff"), (CUTOFF + MINUTE, "cutoff"), (-DAY, "no closing auction")]
)
def test_it_is_refused_after_the_cutoff_and_on_a_day_with_no_auction(floor, later, words):
    floor.now += later
    assert floor.enter() == "rejected" and words in floor.reports[-1].reason


@pytest.mark.parametrize("limits", ["none", "alpaca", "spot"])
def test_a_venue_that_was_told_of_no_auction_declares_none_and_refuses(limits):
    floor = Floor(limits=limits)
    floor.submit(price=None, at_close=True)
    assert (floor.exchange.limits.auction_cutoff, floor.reports[-1].status) == (0, "rejected")


def test_the_venues_rules_hold_and_count_what_waits_for_the_auction():
    floor = Closing(SELL, limits="alpaca")
    floor.exchange.positions["A"] = 150 * UNIT
    assert [floor.enter(size) for size in (0.5, 100, 100)] == ["rejected", "open", "rejected"]


@pytest.mark.parametrize("side", [BUY, SELL])
def test_our_size_pushes_the_price_as_far_as_the_limit_allows(side):
    def crossed(room):
        pit = Pit(0)
        close = pit.now + CUTOFF
        pit.exchange.expect(Auction("A", close, close))
        limit = room and pit.bid + side * to_fixed(room)
        order = SubmitOrder(pit.now, "A", "1", side, to_fixed(VOLUME), limit, False, at_close=True)
        pit.exchange.send(order, pit.now)
        pit.listen()
        pit.now = close
        pit.trade(10 * VOLUME, pit.bid)
        last = pit.reports[-1]
        assert last.value - last.impact == last.filled * pit.bid
        return last.status, last.filled / UNIT, side * last.impact / last.filled / UNIT

    assert crossed(None) == ("filled", VOLUME, pytest.approx(2 / 3 * law(VOLUME), rel=0.2))
    status, filled, push = crossed(0.10)
    assert status == "canceled" and 0 < filled < VOLUME / 2 and 0 < push <= 0.10
