"""Getting out: flatten, write-off, and orders or books that the broker leaves in doubt."""

import pytest

from fivezone.engine.events import BUY, SELL, BrokerConnected, BrokerDisconnected, OperatorActed, TargetSet
from fivezone.engine.fixed import to_fixed
from fivezone.engine.outputs import CancelOrder, QueryAccount, QueryOrder, SubmitOrder
from fivezone.engine.times import HOUR
from fivezone.engine.venue import VenueLimits
from tests.bench import bench_in
from tests.rig import Rig, Wishes, only

UNUSABLE = {
    "no quote has come": None,
    "locked": (10.0, 10.0),
    "crossed": (10.02, 10.0),
    "one side": (10.0, 0.0),
    "wider than": (5.0, 5.6),
}


def holding(position=1000, **settings):
    rig = Rig(venue=VenueLimits(collars=True), **settings)
    rig.hold(position)
    rig.outputs.clear()
    return rig


def stay(rig, prices, seconds):
    return rig.move_to(*prices, seconds=seconds) if prices else rig.wait(seconds, quoting=())


class Counts(Wishes):
    calls = 0

    def on_quote(self, quote):
        self.calls += 1

    def decide(self):
        self.calls += 1
        return super().decide()


@pytest.mark.parametrize(("position", "side"), [(600, SELL), (-600, BUY)])
@pytest.mark.parametrize("before", ["resume", "halt", "reduce"])
def test_flatten_never_passes_through_the_strategy(position, side, before):
    rig = holding(position, strategy=Counts)
    rig.operator(before)
    strategy = rig.view.symbols["A"].strategy
    strategy.take_to, strategy.calls = position, 0
    (order,) = only(SubmitOrder, rig.operator("flatten") + rig.quote())
    assert (order.side, order.quantity, order.price) == (side, to_fixed(600), None)
    assert order.collar is not None
    rig.tell(TargetSet(rig.now, "A", 5.0))
    rig.report(order, "filled", 600)
    assert (rig.position(), rig.view.reason, strategy.calls) == (0, "flattened", 0)


@pytest.mark.parametrize(("why", "prices"), UNUSABLE.items())
def test_a_blocked_flatten_raises_an_alarm_and_force_gets_out(why, prices):
    rig = holding(risk={"max_daily_loss": 100})
    stay(rig, prices, 50)
    rig.operator("flatten")
    stay(rig, prices, 60)
    (notice,) = rig.notices("flatten_blocked")
    assert (notice.level, rig.of(SubmitOrder)) == ("error", [])
    assert why in rig.alarms()["flatten_blocked"] and "--force" in notice.message
    (order,) = only(SubmitOrder, rig.operator("flatten", force=True))
    assert (order.quantity, order.price, order.collar) == (to_fixed(1000), None, None)
    rig.report(order, "filled", 1000)
    assert (rig.view.reason, rig.alarms()) == ("flattened", {})


def test_a_blocked_flatten_survives_a_restart_and_goes_on_when_it_can():
    rig = holding()
    rig.quote(10.0, 10.0)
    rig.operator("flatten")
    rig = rig.restarted()
    rig.move_to(10.0, 10.0, seconds=6)
    assert "flatten_blocked" in rig.alarms()
    rig.report(*only(SubmitOrder, rig.quote()), "filled", 1000)
    assert (rig.view.reason, rig.alarms()) == ("flattened", {})


@pytest.mark.parametrize("risk", [{}, {"max_position": None}], ids=["given", "assumed"])
def test_force_gets_out_after_a_restart_on_a_dead_feed(risk):
    rig = Rig(risk=risk)
    rig.wait(2)
    rig.hold(1000)
    rig = rig.restarted(risk=risk)
    rig.report(*only(SubmitOrder, rig.operator("flatten", force=True)), "filled", 1000)
    assert (rig.position(), rig.view.reason) == (0, "flattened")


def test_an_order_on_its_way_is_not_shown_as_an_obstacle():
    rig = holding()
    rig.operator("flatten")
    rig.quote()
    assert rig.view.symbols["A"].idle_reason(rig.now) == "flattening: waiting for the broker"


@pytest.mark.parametrize("force", [False, True])
@pytest.mark.parametrize("why", ["market is closed", "not connected"])
def test_a_flatten_with_no_way_to_the_market_says_so(why, force):
    rig = holding(calendar="XNYS")
    if why == "market is closed":
        rig.now += 8 * HOUR
    else:
        rig.tell(BrokerDisconnected("gone"))
    rig.operator("flatten", force=force)
    rig.wait(6)
    assert (why in rig.alarms()["flatten_blocked"], rig.of(SubmitOrder)) == (True, [])


@pytest.mark.parametrize(("status", "why"), [("canceled", "not being filled"), ("rejected", "refused")])
def test_a_flatten_whose_orders_come_to_nothing_says_so(status, why):
    rig = holding()
    outputs = rig.operator("flatten")
    for _ in range(7):
        for order in only(SubmitOrder, outputs):
            rig.report(order, status)
        outputs = rig.wait(1)
    assert why in rig.notices("flatten_blocked")[0].message


@pytest.mark.parametrize("prices", [(10.0, 10.0), (9.0, 0.0), (5.0, 5.6)])
async def test_the_simulator_fills_a_forced_flatten_at_the_bid(tmp_path, prices):
    async with bench_in(tmp_path) as bench:
        bench.aim(500)
        bench.play(5, prices)
        bench.command("flatten", force=True)
        bench.play(2, prices)
        assert (bench.held(), bench.status()["reason"]) == (0, "flattened")
        assert bench.status()["pnl"] == pytest.approx(500 * (prices[0] - 10.01))


async def test_flatten_keeps_to_the_order_limit(tmp_path):
    async with bench_in(tmp_path, {"risk.max_order": 100}) as bench:
        bench.aim(250)
        bench.command("flatten")
        bench.play(5)
        assert [order.quantity / 1e9 for order in bench.of(SubmitOrder)[3:]] == [100, 100, 50]
        assert bench.held() == 0


async def test_one_symbol_is_flattened_and_stays_so_while_the_other_trades_on(tmp_path):
    values = {"symbols": ["A", "B"], "strategy.target": 100}
    async with bench_in(tmp_path, values) as bench:
        assert "the symbols are A, B" in bench.command("flatten", symbol="C")
        bench.command("flatten", symbol="A")
        bench.aim(300, "B")
    async with bench_in(tmp_path, values, bench.host) as bench:
        bench.aim(400, "B")
        assert (bench.held("A"), bench.held("B")) == (0, 400)
        assert (bench.status()["state"], bench.status()["halted_symbols"]) == ("active", {"A": "flattened"})
        bench.command("resume")
        bench.play(2)
        assert bench.held("A") == 100


@pytest.mark.parametrize("action", ["halt", "stop", "flatten"])
def test_an_unknown_order_is_cancelled_again_and_again(action):
    rig = Rig()
    order = rig.place(bid_to=500)
    rig.wait(6)
    assert rig.state_of(order) == "unknown"
    assert [cancel.order_id for cancel in only(CancelOrder, rig.operator(action))] == [order.order_id]
    assert only(CancelOrder, rig.wait(6))


def test_an_order_whose_fills_never_add_up_does_not_block_flatten_for_ever():
    rig = Rig()
    order = rig.place(take_to=100)
    rig.report(order, "filled", 99)
    rig = rig.restarted()
    outputs = rig.tell(BrokerConnected()) + rig.operator("flatten")
    for _ in range(60):
        if only(QueryOrder, outputs):
            rig.report(order, "filled", 99)
        if only(QueryAccount, outputs):
            rig.account(99)
        outputs = rig.wait(1)
    assert [(sent.side, sent.quantity) for sent in rig.of(SubmitOrder)] == [(SELL, to_fixed(99))]


def test_write_off_frees_a_flatten_once_the_position_is_confirmed():
    rig = holding(100)
    order = rig.place(bid_to=500)
    rig.operator("flatten")
    rig.wait(12)
    assert f"write-off {order.order_id}" in rig.alarms()["flatten_blocked"]
    assert not only(SubmitOrder, rig.operator("write_off", order_id=order.order_id))
    (closing,) = only(SubmitOrder, rig.account(100))
    assert (closing.side, closing.quantity) == (SELL, to_fixed(100))


def test_a_late_fill_of_a_written_off_order_is_booked_once():
    rig = Rig()
    order = rig.place(bid_to=500)
    rig.operator("write_off", order_id=order.order_id)
    for _ in range(2):
        rig.report(order, "filled", 500)
    assert rig.position() == 500


def test_a_working_or_unheard_of_order_cannot_be_written_off():
    rig = Rig()
    order = rig.rest(bid_to=500)
    for order_id, why in ((order.order_id, "is working"), ("nope", "no open order")):
        assert why in rig.core.commands.refusal(OperatorActed("write_off", order_id=order_id))
        rig.operator("write_off", order_id=order_id)
    assert rig.state_of(order) == "open"


@pytest.mark.parametrize("fault", ["silent", "disconnected", "flapping", "position moves", "order in doubt"])
def test_a_reconciliation_that_keeps_failing_is_an_alarm_until_the_books_agree(fault):
    rig = Rig()
    order = rig.place(bid_to=500) if fault == "order in doubt" else None
    rig.tell(BrokerDisconnected("gone") if fault == "disconnected" else BrokerConnected())
    for second in range(90):
        rig.wait(1)
        if fault == "flapping":
            rig.tell(BrokerConnected() if second % 2 else BrokerDisconnected("gone"))
        elif fault in ("position moves", "order in doubt"):
            rig.account(0 if order else second + 1)
    assert (rig.view.state, list(rig.alarms())) == ("halted", ["unreconciled"])
    assert [notice.level for notice in rig.notices("unreconciled")] == ["error"]
    if order:
        rig.report(order, "canceled")
    rig.tell(BrokerConnected())
    rig.account(0)
    assert (rig.view.state, rig.alarms()) == ("active", {})
