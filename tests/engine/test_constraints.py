import numpy as np
import pytest

from fivezone.engine.core.status import describe, describe_more
from fivezone.engine.events import OrderSet, TargetSet, Trade
from fivezone.engine.fixed import UNIT
from fivezone.engine.outputs import Fill, Notice, SubmitOrder
from fivezone.engine.times import HOUR, MINUTE, SECOND
from tests.markets import OPEN, Outputs, job_for, synthetic
from tests.rig import START, Rig, only

BEGIN, END = OPEN + MINUTE, OPEN + 9 * MINUTE
PACE = {"quotes_per_second": 1.0, "trades_per_second": 0.5}  # 48,000 shares from BEGIN to END


def work(size, deadline=END, cap=None, values=None, minutes=10, **pace):
    source, outputs = synthetic(minutes, **PACE | pace), Outputs()
    order = TargetSet(BEGIN, "SYN", float(size), False, deadline, cap)
    summary = job_for(source, {"signals": {}} | (values or {}), [order]).run([outputs])
    trades = np.concatenate([batch.rows[batch.rows["is_trade"]] for batch in source.batches()])
    fills = [fill for fill in outputs.of(Fill) if fill.time >= BEGIN]
    return summary, fills, trades[trades["time"] >= BEGIN], outputs


def warnings(outputs):
    return [notice for notice in outputs.of(Notice) if notice.code.startswith("deadline")]


@pytest.mark.parametrize("policy", ["adaptive", "five-zone", "band", "target", "peg"])
@pytest.mark.parametrize("size", [3333, -7])
def test_any_policy_finishes_exactly_on_time_and_never_passes_the_cap(policy, size):
    _, fills, trades, outputs = work(size, cap=0.1, values={"strategy.policy": policy}, seed=abs(size))
    fills = [fill for fill in fills if fill.time <= END]
    assert fills[-1].position == size * UNIT and not warnings(outputs)
    start = fills[0].position - fills[0].side * fills[0].quantity
    for fill in fills:
        assert abs(fill.position - start) / UNIT <= 0.1 * trades["size"][trades["time"] <= fill.time].sum()


def test_the_cap_wins_and_the_shortfall_is_told_early():
    summary, _, trades, outputs = work(9000, cap=0.1)
    early, missed = warnings(outputs)
    assert early.time < BEGIN + 2 * MINUTE and "max_participation" in early.message
    assert (missed.code, missed.time) == ("deadline_missed", END)
    assert 0.09 < summary["position"]["SYN"] / trades["size"].sum() <= 0.1


def test_a_cap_with_no_trades_in_the_feed_says_so():
    summary, _, _, outputs = work(100, cap=0.1, trades_per_second=0.0)
    assert summary["orders"] == 0 and "no trades" in warnings(outputs)[0].message


def test_a_cap_with_no_deadline_and_no_trades_says_so_too():
    assert work(100, deadline=0, cap=0.1, minutes=3, trades_per_second=0.0)[0]["problems"]["no_volume"] == 1


def test_round_lots_are_filled_whole_and_part_of_one_is_told():
    for size, problems in ((3000, {}), (3050, {"part_lot": 1})):
        summary, fills, _, _ = work(
            size, values={"instrument.lot_size": 100, "strategy.policy": "peg"}, trade_size=150.0, depth=300.0
        )
        assert (summary["position"]["SYN"], summary["problems"]) == (3000, problems)
        assert any(fill.liquidity == "maker" for fill in fills)


def test_a_quote_every_twenty_seconds_is_enough_to_meet_a_deadline():
    _, fills, _, _ = work(5000, quotes_per_second=0.05, trades_per_second=0.01)
    assert fills[-1].position == 5000 * UNIT and fills[-1].time <= END


def test_a_longer_deadline_is_worked_more_slowly():
    soon, late = (
        work(20_000, BEGIN + length, minutes=3)[0]["position"]["SYN"] for length in (MINUTE, 5 * HOUR)
    )
    assert soon == 20_000 > 2 * late


def test_an_order_that_cannot_be_done_says_why_at_once():
    rig = Rig()
    rig.quote()
    rig.tell(TargetSet(rig.now, "A", 5000.0, False, rig.now + HOUR))
    (notice,) = rig.notices("deadline_at_risk")
    assert "risk.max_position" in notice.message


def test_a_halt_that_endangers_a_deadline_is_named_before_it():
    rig = Rig()
    rig.quote()
    rig.operator("halt", reason="lunch")
    rig.tell(TargetSet(START, "A", 500.0, False, START + MINUTE))
    rig.wait(50)
    assert "lunch" in rig.notices("deadline_at_risk")[0].message and not rig.of(SubmitOrder)


def test_the_cap_and_the_deadline_go_on_after_a_restart():
    rig = Rig()
    rig.quote()
    rig.tell(TargetSet(START, "A", 500.0, False, START + MINUTE, 0.1))
    rig.want(take_to=500)
    (order,) = only(SubmitOrder, rig.tell(Trade(START, "A", 10.0, 2000.0)))
    rig.report(order, "filled", 200)
    rig = rig.restarted()
    assert not only(SubmitOrder, rig.quote(take_to=500))
    assert describe(rig.view, rig.now)["targets"]["A"] == {
        "target": 500,
        "is_set": True,
        "target_in_lots": 500,
        "value": 5002.5,
        "reached": False,
        "left": 300,
        "done": 0.4,
        "deadline": "2026-03-09T15:01:00Z",
        "max_participation": 0.1,
        "participation": 0.1,
    }
    rig.want(take_to=None)
    rig.tell(Trade(START, "A", 10.0, 9000.0))
    rig.now += 40 * SECOND
    rig.quote()
    assert [order.side for order in rig.of(SubmitOrder)] == [1]


def test_a_flatten_is_not_held_up_by_a_cap():
    rig = Rig()
    rig.hold(300)
    rig.tell(TargetSet(START, "A", 0.0, False, 0, 0.01))
    assert [order.quantity for order in only(SubmitOrder, rig.operator("flatten"))] == [300 * UNIT]


def test_an_order_that_is_sent_again_after_a_flatten_is_capped_again():
    rig = Rig()
    rig.hold(300)
    rig.tell(TargetSet(START, "A", 300.0, False, 0, 0.1))
    (closing,) = only(SubmitOrder, rig.operator("flatten"))
    rig.report(closing, "filled", 300)
    rig.operator("resume")
    rig.tell(TargetSet(START + 1, "A", 300.0, False, 0, 0.1))
    assert not only(SubmitOrder, rig.quote(take_to=300))


def capped_at_200_of_500():
    rig = Rig()
    rig.quote()
    rig.tell(TargetSet(START, "A", 500.0, False, START + 10 * MINUTE, 0.1))
    rig.want(take_to=500)
    (order,) = only(SubmitOrder, rig.tell(Trade(START, "A", 10.0, 2000.0)))
    rig.report(order, "filled", 200)
    return rig


def test_the_reason_for_a_missed_deadline_outlasts_a_halt_and_a_restart():
    rig = capped_at_200_of_500()
    rig.wait(601)
    rig.operator("halt")
    for each in (rig, rig.restarted()):
        each.wait(2)
        reason = each.view.symbols["A"].deadline_trouble
        assert reason == "the deadline was missed: max_participation allowed no more"


def test_a_feed_that_gave_trades_before_a_restart_is_not_said_to_give_none():
    rig = capped_at_200_of_500()
    rig.wait(120)
    rig = rig.restarted()
    rig.wait(2)
    assert "no trades" not in rig.view.symbols["A"].deadline_trouble


def test_the_status_says_what_holds_an_order_back():
    def held_back(rig):
        rig.wait(1)
        return describe(rig.view, rig.now)["symbols"]["A"]["held_back"]

    rig = capped_at_200_of_500()
    assert held_back(rig) == "its cap of 10% of the volume allows no more yet"
    rig.want(take_to=None)
    rig.tell(Trade(rig.now, "A", 10.0, 9000.0))
    assert held_back(rig) == ""
    rig.tell(OrderSet(rig.now, "A", "low", 1, 100.0, limit_price=9.0))
    assert held_back(rig) == "the market is beyond its limit price of 9"
    rig = Rig(risk={"max_gross": 1000})
    rig.tell(TargetSet(rig.now, "A", 500.0))
    order = rig.place(take_to=500)
    rig.report(order, "filled", order.quantity / UNIT)
    assert held_back(rig) == "risk.max_gross leaves no room"


def test_a_status_that_is_read_in_parts_is_the_same_as_one_read_whole():
    symbols = tuple("EDCBA")
    rig = Rig(symbols=symbols, instrument={"currency": "USD"})
    for size, symbol in enumerate(symbols, 1):
        rig.quote(symbol=symbol)
        rig.report(rig.place(symbol=symbol, take_to=size * (-1) ** size), "filled", size, fee=0.1)
        rig.tell(OrderSet(rig.now, symbol, symbol, 1, 100.0, limit_price=9.99))
        rig.quote(symbol=symbol)
    rig.operator("flatten", symbol="B")
    rig.operator("halt", symbol="C")
    rig.wait(30, quoting="EC")
    status = describe(rig.view, rig.now, only=symbols[:2])
    for part in (symbols[2:4], symbols[4:]):
        describe_more(status, rig.view, rig.now, part)
    whole = describe(rig.view, rig.now)
    for each in (status, whole):
        each["orders_in_doubt"].sort()
    assert status == whole and list(status["position"]) == list(symbols)
    assert all(whole[key] for key in ("orders_in_doubt", "flattening", "halted_symbols", "trouble", "fees"))
