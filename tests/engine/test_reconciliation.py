import pytest

from fivezone.engine.core.core import Core
from fivezone.engine.errors import InputError
from fivezone.engine.events import BrokerConnected, BrokerDisconnected, OrderReported, TargetSet
from fivezone.engine.outputs import CancelOrder, Fill, Notice, QueryAccount, QueryOrder, SubmitOrder
from tests.rig import Rig, only, setup_for


def restarted(rig, run="2-", **settings):
    again = Rig(start=rig.now, snapshot=rig.core.snapshot(), run=run, **settings)
    again.tell(BrokerConnected())
    return again


def connected(**settings):
    rig = Rig(**settings)
    rig.tell(BrokerConnected())
    rig.account(0)
    return rig


def answer_for(rig, seconds, position):
    for _ in range(seconds):
        outputs = rig.wait(1)
        if only(QueryAccount, outputs):
            outputs += rig.account(position)
        for cancel in only(CancelOrder, outputs):
            rig.report(cancel, "canceled")


def test_nothing_is_decided_until_the_broker_has_been_heard():
    rig = Rig()
    rig.tell(BrokerDisconnected("starting"))
    assert rig.quote(take_to=100) == []
    assert only(QueryAccount, rig.tell(BrokerConnected()))
    assert rig.quote() == []
    rig.account(0)
    assert only(SubmitOrder, rig.quote())


def test_restart_cancels_our_orders_before_deciding_and_leaves_others_alone():
    before = Rig()
    ours = before.rest(bid_to=100)
    rig = restarted(before)
    assert only(QueryOrder, rig.outputs)[0].order_id == ours.order_id
    forgotten = OrderReported(rig.now, "A", "us-0-7", "open")
    theirs = OrderReported(rig.now, "A", "someone-else", "open")
    rig.account(0, [rig.report_of(ours, "open"), forgotten, theirs])
    assert {cancel.order_id for cancel in rig.of(CancelOrder)} == {ours.order_id, "us-0-7"}
    assert not only(SubmitOrder, rig.quote(bid_to=100))
    rig.report(ours, "canceled")
    answer_for(rig, 2, 0)
    (new,) = rig.of(SubmitOrder)
    assert new.order_id != ours.order_id


def test_restart_adds_only_the_fills_that_it_missed():
    before = Rig()
    order = before.rest(bid_to=100)
    before.report(order, "open", 10)
    before.report(order, "open", 30)
    rig = restarted(before)
    for filled, status in ((10, "open"), (30, "open"), (100, "filled")):
        rig.report(order, status, filled)
    assert [fill.quantity / 1e9 for fill in rig.of(Fill)] == [70]
    again = restarted(rig, "3-")
    again.report(order, "filled", 100)
    assert (again.position(), again.of(Fill)) == (100, [])


def test_halt_and_target_survive_a_restart():
    before = Rig()
    before.tell(TargetSet(before.now, "A", 70))
    before.operator("halt")
    rig = restarted(before)
    rig.account(0)
    assert (rig.quote(take_to=100), rig.core.traders["A"].market.target) == ([], 70)


def test_the_days_loss_survives_a_restart():
    before = Rig(risk={"max_daily_loss": 50})
    before.hold(100)
    before.move_to(9.60, 9.61)
    rig = restarted(before, risk={"max_daily_loss": 50})
    rig.quote(9.45, 9.46)
    assert rig.core.control.state == "halted"


def test_symbol_with_a_position_cannot_be_dropped():
    before = Rig()
    before.hold(100)
    with pytest.raises(InputError, match="position in A"):
        restarted(before, symbols=("B",))


def test_position_changed_by_hand_halts_and_is_never_sold():
    rig = connected()
    rig.hold(100)
    answer_for(rig, 30, 0)
    rig.want(take_to=0)
    answer_for(rig, 5, 0)
    assert "the broker holds 0 A and the engine 100" in rig.core.control.reason
    rig.operator("resume")
    answer_for(rig, 10, 0)
    assert (rig.position(), rig.core.control.state, len(rig.of(SubmitOrder))) == (0, "active", 1)


def test_position_changed_by_hand_is_adopted_if_so_configured():
    rig = connected(risk={"on_mismatch": "adopt"})
    rig.hold(100)
    pnl = rig.core.shared.portfolio.pnl
    answer_for(rig, 35, 40)
    assert (rig.position(), rig.core.control.state, rig.core.shared.portfolio.pnl) == (40, "active", pnl)
    assert len(rig.notices("adopted")) == 1


def test_difference_that_a_fill_in_flight_explains_raises_nothing():
    rig = connected()
    order = rig.rest(bid_to=100)
    for _ in range(5):
        rig.account(100)
        rig.wait(1)
    rig.report(order, "filled", 100)
    rig.account(100)
    assert rig.of(Notice) == []
    assert only(SubmitOrder, rig.quote(bid_to=200))


def test_broker_that_stops_answering_stops_the_orders():
    rig = connected()
    order = rig.rest(bid_to=100)
    rig.wait(50)
    assert rig.notices("unreconciled")
    assert rig.state_of(order) != "open"


def test_dropped_symbol_is_someone_elses_business():
    rig = restarted(Rig(), symbols=("B",))
    for _ in range(5):
        rig.account(100)
    assert (rig.core.control.state, rig.position()) == ("active", 0)


def test_flatten_after_a_restart_waits_for_the_brokers_position():
    before = Rig()
    before.quote()
    before.tell(BrokerDisconnected("gone"))
    before.operator("flatten")
    core = Core(setup_for(), before.core.snapshot())
    core.process(BrokerDisconnected("starting"), before.now)
    assert (core.control.state, core.control.flattening) == ("reducing", True)


@pytest.mark.parametrize(("was_resumed", "state"), [(False, "halted"), (True, "active")])
def test_loss_over_a_new_limit_halts_at_once_unless_resumed(was_resumed, state):
    before = Rig()
    before.hold(100)
    before.move_to(9.0, 9.01)
    snapshot = before.core.snapshot()
    snapshot.was_resumed = was_resumed
    assert Rig(start=before.now, snapshot=snapshot, risk={"max_daily_loss": 50}).core.control.state == state


def test_order_that_we_closed_but_the_broker_still_lists_is_cancelled():
    rig = connected()
    order = rig.place(bid_to=100)
    rig.report(order, "rejected")
    listed = [rig.report_of(order, "open")]
    assert not only(CancelOrder, rig.account(0, listed))
    assert only(CancelOrder, rig.account(0, listed))


def test_answers_that_come_in_a_bunch_confirm_no_mismatch():
    rig = connected()
    rig.hold(100)
    for _ in range(5):
        rig.account(0)
    rig.account(100)
    assert (rig.view.state, rig.position()) == ("active", 100)
