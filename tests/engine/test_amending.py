"""A resting order is moved or resized in one request, and no race with a fill trades too much."""

import pytest
from msgspec.structs import replace

from fivezone.engine import events
from fivezone.engine.outputs import AmendOrder, CancelOrder, QueryOrder, SubmitOrder
from fivezone.engine.venue import VenueLimits
from tests.rig import Rig, only

VENUE = VenueLimits(in_quotes=False, amends=True)


class Amending(Rig):
    def __init__(self, **settings):
        super().__init__(**{"venue": VENUE} | settings)

    def answer(self, amendment, status="amended", filled=0):
        return self.tell(replace(self.report_of(amendment, status, filled), revision=amendment.revision))

    def change(self, bid=10.00, ask=10.01, **wishes):
        (amendment,) = self.quote(bid, ask, **wishes)
        assert isinstance(amendment, AmendOrder)
        return amendment


@pytest.fixture
def rig():
    return Amending()


def terms(command):
    return command.quantity / 1e9, command.price / 1e9


def test_an_order_follows_the_price_in_one_request(rig):
    order = rig.rest(bid_to=300)
    amendment = rig.change(10.01, 10.02)
    assert (amendment.order_id, terms(amendment)) == (order.order_id, (300, 10.01))
    assert rig.answer(amendment) == []
    assert rig.wait(30, quoting=()) == []
    assert len(rig.of(SubmitOrder)) == 1 and not rig.of(CancelOrder)


def test_the_new_total_counts_what_has_been_filled(rig):
    order = rig.rest(bid_to=300)
    rig.report(order, "open", 100)
    assert terms(rig.change(bid_to=150)) == (150, 10.00)


def test_a_second_change_waits_for_the_answer_to_the_first(rig):
    rig.rest(bid_to=300)
    first = rig.change(10.01, 10.02)
    assert rig.quote(10.02, 10.03) == []
    (second,) = rig.answer(first)
    assert (second.revision, terms(second)) == (2, (300, 10.02))
    assert rig.answer(first) == []
    assert rig.core.shared.orders.find(first.order_id).amendment is not None


@pytest.mark.parametrize(("filled", "to_take"), [(0, 200), (50, 200), (250, 50), (300, 0)])
def test_a_take_waits_until_the_smaller_size_is_certain(rig, filled, to_take):
    order = rig.rest(bid_to=300)
    amendment = rig.change(take_to=200, bid_to=300)
    assert terms(amendment) == (100, 10.00)
    outputs = rig.answer(amendment, "amended" if filled < 100 else "amend_rejected", filled)
    if only(CancelOrder, outputs):
        outputs += rig.report(order, "canceled", filled)
    sent = sum(each.quantity for each in only(SubmitOrder, outputs)) / 1e9
    tracker = rig.core.traders["A"].tracker
    assert rig.position() + tracker.working(events.BUY) / 1e9 == 300
    assert sent <= to_take and rig.core.control.state == "active"


def test_a_fill_of_the_old_size_that_beats_a_larger_one_ends_the_order(rig):
    order = rig.rest(bid_to=100)
    amendment = rig.change(10.01, 10.02, bid_to=300)
    assert not only(QueryOrder | SubmitOrder, rig.report(order, "filled", 100))
    (more,) = rig.answer(amendment, "amend_rejected", 100)
    assert rig.state_of(order) == "filled" and terms(more) == (200, 10.01)


def test_an_order_whose_amendment_is_refused_is_cancelled(rig):
    order = rig.rest(bid_to=300)
    assert only(CancelOrder, rig.answer(rig.change(10.01, 10.02), "amend_rejected"))
    (again,) = rig.report(order, "canceled")
    assert terms(again) == (300, 10.01)


def test_an_order_whose_amendment_has_no_answer_is_cancelled(rig):
    rig.rest(bid_to=300)
    rig.change(10.01, 10.02)
    assert only(CancelOrder, rig.wait(15, quoting=()))


def test_an_amendment_is_held_to_the_position_limit():
    rig = Amending(risk={"max_position": 200})
    rig.rest(bid_to=100)
    assert terms(only(AmendOrder, rig.quote(10.01, 10.02, bid_to=900))[0]) == (200, 10.01)


@pytest.mark.parametrize("filled", [100, 300])
def test_after_a_restart_either_size_may_have_filled(rig, filled):
    order = rig.rest(bid_to=100)
    rig.change(10.01, 10.02, bid_to=300)
    rig = rig.restarted(venue=VENUE)
    rig.tell(events.BrokerConnected())
    rig.report(order, "filled", filled)
    assert (rig.state_of(order), rig.position(), rig.core.control.state) == ("filled", filled, "active")


def test_an_amendment_leaves_room_for_an_order_that_is_cancelled_beside_it(rig):
    rig.rest(bid_to=100)
    second = rig.rest(bid_to=250)
    amendment, cancel = rig.quote(10.01, 10.02)
    assert (terms(amendment), cancel.order_id) == ((100, 10.01), second.order_id)
    rig.report(second, "filled", 150)
    rig.answer(amendment)
    assert rig.position() + rig.core.traders["A"].tracker.working(events.BUY) / 1e9 == 250


def test_an_unclear_answer_is_not_taken_for_a_refusal(rig):
    order = rig.rest(bid_to=100)
    rig.answer(rig.change(10.01, 10.02, bid_to=300), "unknown")
    rig.report(order, "filled", 300)
    assert (rig.position(), rig.core.control.state) == (300, "active")
