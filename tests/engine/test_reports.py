"""Reports that come late, twice, out of order or never."""

import gc
import sys
from itertools import permutations

import pytest

from fivezone.engine.fixed import to_fixed, to_money
from fivezone.engine.orders.store import CLOSED_ORDERS_KEPT
from fivezone.engine.outputs import CancelOrder, Fill, QueryOrder, SubmitOrder
from fivezone.engine.times import MILLISECOND
from tests.rig import Rig, only


@pytest.fixture
def rig():
    return Rig()


def test_fill_before_the_ack_stays_filled(rig):
    order = rig.place(bid_to=100)
    rig.report(order, "filled", 100)
    rig.report(order, "open")
    assert rig.wait(10) == []
    assert (rig.position(), rig.state_of(order)) == (100, "filled")


def test_late_ack_does_not_undo_a_partial_fill(rig):
    order = rig.place(bid_to=100)
    rig.report(order, "open", 40)
    assert rig.report(order, "open", 0) + rig.quote() == []
    assert (rig.position(), rig.core.shared.orders.find(order.order_id).remaining) == (40, to_fixed(60))


def test_refused_cancel_blocks_the_replacement_until_the_fill_arrives(rig):
    order = rig.rest(bid_to=100)
    assert only(CancelOrder, rig.quote(10.01, 10.02))
    rig.report(order, "cancel_rejected")
    for _ in range(2):
        rig.wait(1, quoting=())
        rig.quote(10.01, 10.02)
    rig.report(order, "filled", 100)
    rig.quote(10.01, 10.02)
    assert (rig.position(), rig.of(SubmitOrder)) == (100, [order])


def test_fill_after_canceled_is_booked(rig):
    order = rig.rest(bid_to=100)
    rig.quote(bid_to=None)
    rig.report(order, "canceled")
    rig.report(order, "open", 30)
    assert (rig.position(), rig.state_of(order)) == (30, "canceled")


def test_cancel_after_the_fill_is_counted_and_ignored(rig):
    order = rig.rest(bid_to=100)
    rig.report(order, "filled", 100)
    rig.report(order, "canceled", 100)
    assert (rig.state_of(order), len(rig.of(Fill))) == ("filled", 1)
    assert rig.core.outbox.problems["stale_report"] == 1
    assert rig.notices("stale_report")[0].order_id == order.order_id


@pytest.mark.parametrize("fees", sorted(set(permutations([None, "0.2", "0.2"])), key=str))
def test_one_fill_by_poll_and_by_stream_counts_once(rig, fees):
    order = rig.rest(bid_to=100)
    for fee in fees:
        rig.report(order, "open", 20, fee=fee)
    assert (rig.position(), rig.core.traders["A"].position.fees) == (20, to_money("0.2"))


def test_filled_without_the_quantity_is_looked_up(rig):
    order = rig.place(take_to=100)
    assert only(QueryOrder, rig.report(order, "filled", 0))
    assert not only(SubmitOrder, rig.quote())


def test_fill_without_a_price_halts(rig):
    rig.report(rig.place(take_to=100), "filled", 100, price=0)
    assert "without a price" in rig.core.control.reason


def test_overfill_is_booked_and_halts(rig):
    rig.report(rig.place(take_to=100), "filled", 120)
    assert (rig.position(), rig.core.control.state) == (120, "halted")


@pytest.mark.parametrize("failure", ["silence", "unknown"])
def test_order_with_no_answer_is_unknown_blocks_its_side_and_is_found(rig, failure):
    order = rig.place(bid_to=100)
    outputs = rig.wait(6) if failure == "silence" else rig.report(order, "unknown")
    assert only(QueryOrder, outputs)[0].order_id == order.order_id
    assert rig.state_of(order) == "unknown"
    assert not only(SubmitOrder, rig.quote(bid_to=300) + rig.quote(take_to=300))
    rig.want(take_to=None, bid_to=100)
    rig.quote()
    rig.report(order, "open")
    assert (rig.state_of(order), rig.of(SubmitOrder)) == ("open", [order])


def test_order_missing_from_the_open_list_is_not_taken_as_never_placed(rig):
    order = rig.place(take_to=100)
    rig.wait(6)
    rig.account(0, open_orders=[])
    rig.report(order, "not_found")
    assert only(QueryOrder, rig.wait(6))
    rig.report(order, "filled", 100)
    rig.wait(6)
    assert (rig.position(), rig.of(SubmitOrder)) == (100, [order])


def test_lost_order_is_given_up_after_a_grace_period_and_its_fill_still_counts(rig):
    ghost = rig.place(bid_to=100)
    waited = 0
    while len(rig.of(SubmitOrder)) == 1 and waited < 100:
        waited += 1
        if only(QueryOrder, rig.wait(1)):
            rig.report(ghost, "not_found")
    assert 30 <= waited <= 45
    assert (rig.state_of(ghost), len(rig.notices("lost"))) == ("lost", 1)
    rig.report(ghost, "filled", 100)
    assert rig.position() == 100


def test_lost_order_that_turns_up_open_counts_again():
    rig = Rig(orders={"lost_after": "1s"})
    ghost = rig.place(bid_to=100)
    for _ in range(3):
        rig.report(ghost, "not_found")
        rig.wait(1)
    assert rig.state_of(ghost) == "lost"
    assert only(CancelOrder, rig.report(ghost, "open"))


def test_market_order_that_rests_unfilled_is_cancelled(rig):
    order = rig.place(take_to=100)
    rig.report(order, "open")
    assert [cancel.order_id for cancel in only(CancelOrder, rig.wait(6))] == [order.order_id]


def test_refusals_pause_and_then_halt(rig):
    rig.want(bid_to=100)
    for _ in range(10):
        (order,) = only(SubmitOrder, rig.wait(1))
        assert not only(SubmitOrder, rig.report(order, "rejected") + rig.quote())
    assert rig.core.control.state == "halted"


@pytest.mark.long
def test_memory_levels_off_over_many_requotes_and_a_late_fill_counts_once():
    rig = Rig(risk={"max_orders_per_second": 10_000})
    store = rig.core.shared.orders
    order = rig.rest(bid_to=100)
    sizes = []
    for cycle in range(60_000):
        rig.now += MILLISECOND
        rig.quote(*((10.01, 10.02) if cycle % 2 == 0 else (10.00, 10.01)))
        closed, (order,) = order, rig.report(order, "canceled")
        rig.outputs.clear()
        if cycle % 15_000 == 14_999:
            gc.collect()
            sizes.append(sys.getallocatedblocks())
    # One object kept for each cycle would be 45,000.
    assert sizes[-1] - sizes[0] < 300
    assert CLOSED_ORDERS_KEPT <= len(store.closed) <= CLOSED_ORDERS_KEPT + 250
    rig.report(closed, "canceled", 10)
    rig.report(closed, "canceled", 10)
    assert rig.position() == 10


def test_cancel_that_is_always_refused_is_not_sent_in_a_loop(rig):
    order = rig.rest(bid_to=100)
    waiting = rig.quote(bid_to=None)
    for _ in range(50):
        for request in waiting:
            waiting = rig.report(order, "cancel_rejected" if isinstance(request, CancelOrder) else "open")
        waiting = only(CancelOrder | QueryOrder, waiting)
    assert (len(rig.of(CancelOrder)), len(rig.notices("stuck_order"))) == (2, 1)
    assert only(QueryOrder, rig.wait(6))


def test_fee_that_is_completed_later_is_booked_once(rig):
    order = rig.place(take_to=100)
    for fee in ("0", "1", "0", "1"):
        rig.report(order, "filled", 100, fee=fee)
    assert rig.core.traders["A"].position.fees == to_money(1)
