import pytest

from fivezone.engine.events import Quote, TargetSet
from fivezone.engine.fixed import to_fixed
from fivezone.engine.outputs import CancelOrder, SubmitOrder
from fivezone.engine.strategy import Intent
from fivezone.engine.times import SECOND
from tests.rig import Rig, Wishes, only


@pytest.mark.parametrize(
    ("risk", "allowed"),
    [
        ({"max_position": 300}, 300),
        ({"max_order": 70}, 70),
        ({"max_notional": 2002}, 200),
        ({"max_position": None}, 9000),
    ],
)
def test_limits_cut_the_order_and_say_so(risk, allowed):
    rig = Rig(risk=risk)
    rig.quote()
    assert rig.place(take_to=1e12).quantity == to_fixed(allowed)
    (notice,) = rig.notices("order_cut")
    assert notice.message.endswith(f"was cut to {allowed} by risk.{next(iter(risk))}")


def test_orders_being_cancelled_still_count_against_the_position_limit():
    rig = Rig(risk={"max_position": 100})
    rig.rest(bid_to=100)
    assert not only(SubmitOrder, rig.quote(10.01, 10.02, take_to=5000, bid_to=6000))


def test_order_rate_is_limited():
    rig = Rig(risk={"max_orders_per_second": 3})
    for goal in range(1, 10):
        for order in only(SubmitOrder, rig.quote(take_to=goal)):
            rig.report(order, "filled", order.quantity / 1e9)
    assert rig.position() == 3
    assert "risk.max_orders_per_second" in rig.notices("throttled")[0].message
    assert only(SubmitOrder, rig.wait(1))[0].quantity == to_fixed(6)


def test_no_market_order_across_an_absurd_spread():
    rig = Rig()
    assert not only(SubmitOrder, rig.quote(10.0, 15.0, take_to=100))
    assert rig.notices("price_distance")
    assert only(SubmitOrder, rig.quote())


def test_daily_loss_halts_and_resume_gives_a_new_allowance():
    rig = Rig(risk={"max_daily_loss": 50})
    rig.hold(100)
    offer = rig.rest(ask_to=0)
    assert not only(SubmitOrder, rig.move_to(9.40, 9.41))
    assert "risk.max_daily_loss" in rig.core.control.reason
    assert rig.state_of(offer) == "canceling"
    rig.report(offer, "canceled")
    rig.operator("resume")
    assert only(SubmitOrder, rig.quote(9.30, 9.31))
    rig.move_to(8.80, 8.81)
    assert rig.core.control.state == "halted"


def test_yesterdays_loss_does_not_count_today():
    rig = Rig(risk={"max_daily_loss": 50})
    rig.hold(100)
    rig.move_to(9.60, 9.61)
    rig.now += 86_400 * SECOND
    rig.move_to(9.20, 9.21)
    assert rig.core.control.state == "active"


def test_flatten_works_beyond_the_loss_limit():
    rig = Rig(risk={"max_daily_loss": 50})
    rig.hold(100)
    rig.move_to(9.0, 9.01)
    (order,) = only(SubmitOrder, rig.operator("flatten"))
    rig.report(order, "filled", 100, price=9)
    assert (rig.position(), rig.core.control.reason) == (0, "flattened")


def test_reducing_only_shrinks_the_position():
    rig = Rig()
    rig.hold(100)
    bid = rig.rest(bid_to=300)
    assert only(CancelOrder, rig.operator("reduce"))
    rig.report(bid, "canceled")
    offer = rig.place(ask_to=-500)
    assert offer.side * offer.quantity == to_fixed(-100)


def test_frozen_symbol_is_pulled_while_the_other_trades_on():
    rig = Rig(symbols=("A", "B"))
    frozen = rig.rest(bid_to=100)
    rig.wait(44, quoting=("B",))
    assert rig.state_of(frozen) == "open"
    rig.wait(1, quoting=("B",))
    assert rig.state_of(frozen) == "canceling"
    assert not only(SubmitOrder, rig.report(frozen, "canceled") + rig.tell(TargetSet(rig.now, "A", 5)))
    assert only(SubmitOrder, rig.quote(symbol="B", bid_to=10))
    assert only(SubmitOrder, rig.quote())


def test_age_is_measured_from_the_sources_time():
    rig = Rig()
    rig.want(take_to=100)
    assert not only(SubmitOrder, rig.tell(Quote(rig.now - 6 * SECOND, "A", 10.0, 10.01)))
    assert rig.notices("late_quote")


def test_target_beyond_the_limit_is_cut_and_an_older_one_is_ignored():
    rig = Rig()
    rig.quote()
    rig.tell(TargetSet(rig.now, "A", 5000))
    rig.tell(TargetSet(rig.now - 1, "A", 7))
    assert rig.core.traders["A"].market.target == 1000
    assert rig.notices("target_cut")


class Fickle(Wishes):
    answer = None

    def decide(self):
        return super().decide() if self.answer is None else self.answer()


@pytest.mark.parametrize(
    "answer", [lambda: 1 / 0, lambda: Intent("buy_market", float("nan")), lambda: Intent("up")]
)
def test_strategy_that_fails_halts_and_pulls_the_orders(answer):
    rig = Rig(strategy=Fickle)
    order = rig.rest(bid_to=100)
    assert not only(SubmitOrder, rig.quote(answer=answer))
    assert (rig.core.control.state, rig.state_of(order)) == ("halted", "canceling")


def test_stub_quote_makes_no_false_loss():
    rig = Rig(risk={"max_daily_loss": 50})
    rig.hold(100)
    rig.quote(0.01, 10.01)
    assert (rig.core.control.state, rig.core.shared.portfolio.day_pnl) == ("active", pytest.approx(0.5))


def test_corrected_targets_file_replaces_its_own_row_but_not_a_pushed_target():
    rig = Rig()
    for age, target, is_scheduled, held in (
        (1, 900, True, 900),
        (9, 50, True, 50),
        (0, 7, False, 7),
        (9, 50, True, 7),
    ):
        rig.tell(TargetSet(rig.now - age, "A", target, is_scheduled))
        assert rig.core.traders["A"].sizing.target.quantity == held
