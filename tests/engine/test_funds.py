"""The account's funds beside a broker, over restarts, and through busts."""

import pytest
from msgspec.structs import replace

from fivezone.engine.core.status import describe_books, describe_fill
from fivezone.engine.events import AccountReported, OrderSet
from fivezone.engine.fixed import UNIT, to_fixed, to_money
from fivezone.engine.outputs import Fill, SubmitOrder
from fivezone.engine.venue import Balances, VenueLimits
from tests.bench import Host, bench_in
from tests.rig import Rig, only

DOLLARS = {"currency": "USD"}


def account_of(rig):
    return describe_books(rig.view.books())["account"]


def tell(rig, cash, position=0, kind="cash", **figures):
    figures = {name: to_money(figure) for name, figure in figures.items()}
    balances = Balances(kind, {"USD": to_money(cash)}, "USD", **figures)
    return rig.tell(AccountReported({"A": to_fixed(position)}, [], balances))


def test_open_orders_reserve_cash_until_they_end():
    rig = Rig(account=DOLLARS | {"cash": 1000}, symbols=("A", "B"))
    rig.wait(1, "AB")
    first = rig.rest(bid_to=70)
    assert rig.rest(symbol="B", bid_to=70).quantity == 30 * UNIT
    assert account_of(rig)["balances"] == {"USD": {"cash": 1000, "reserved": 1000}}
    rig.want(bid_to=None)
    rig.quote()
    (more,) = only(SubmitOrder, rig.report(first, "canceled"))
    assert (more.symbol, more.quantity) == ("B", 40 * UNIT)


@pytest.mark.parametrize(
    ("venue", "bound"),
    [
        (VenueLimits(), "price"),
        (VenueLimits(collars=True), "collar"),
        (VenueLimits(collars=True, budgets=True), "budget"),
    ],
)
def test_a_market_order_cannot_slip_past_the_cash(venue, bound):
    rig = Rig(account={"cash": 1005}, venue=replace(venue, in_quotes=False))
    rig.wait(1)
    order = rig.place(take_to=500)
    assert order.quantity == 100 * UNIT
    assert getattr(order, bound) == to_fixed(10.05) * (order.quantity if bound == "budget" else 1)


def test_the_brokers_cash_counts_and_a_deposit_is_no_profit():
    rig = Rig(account=DOLLARS)
    rig.wait(1)
    tell(rig, 500)
    rig.report(rig.place(take_to=100), "filled", 49)
    rig.wait(6)
    tell(rig, 5010, position=49)
    assert account_of(rig)["cash"] == 10  # one report may be a sale ahead of ours
    (order,) = only(SubmitOrder, tell(rig, 5010, position=49))
    assert (order.quantity, account_of(rig)["cash"]) == (51 * UNIT, 5010)
    assert rig.view.books().pnl == to_money(0.245)
    assert "+5,000.00 USD" in rig.notices("cash_moved")[0].message


def test_a_withdrawal_counts_at_once_unless_the_positions_differ():
    rig = Rig(account=DOLLARS)
    rig.wait(1)
    tell(rig, 500)
    tell(rig, 100, position=40)
    assert account_of(rig)["cash"] == 500
    tell(rig, 100)
    assert account_of(rig)["cash"] == 100


def test_margin_that_other_holdings_use_is_not_ours_to_use():
    rig = Rig(account=DOLLARS)
    rig.wait(1)
    tell(rig, 0, kind="margin", equity=10_000, initial_margin=9_300, maintenance_margin=4_000)
    assert rig.place(take_to=1000).quantity == 99 * UNIT
    tell(rig, 0, kind="margin", equity=4_200, initial_margin=9_300, maintenance_margin=4_000)
    assert "margin" in rig.alarms()
    tell(rig, 0, kind="margin", equity=9_000, initial_margin=9_300, maintenance_margin=4_000)
    assert not rig.alarms()


def test_a_gain_that_the_broker_may_have_counted_buys_nothing_until_it_says_so():
    rig = Rig(account=DOLLARS)
    rig.wait(1)
    rig.hold(100)
    rig.wait(6)
    tell(rig, 0, position=100, kind="margin", equity=1_040)
    rig.move_to(10.39, 10.41)
    assert account_of(rig)["buying_power"] == pytest.approx(0.98 * 1_040 - 520)


def test_cash_goes_on_over_a_restart_and_an_edit_states_it_anew():
    account = {"cash": 2000}
    rig = Rig(account=account)
    rig.wait(1)
    rig.hold(100)
    rig.move_to(10.09, 10.11)
    same = rig.restarted(account=account)
    assert (account_of(same)["cash"], same.core.shared.portfolio.weighted_equity) == (
        1000,
        pytest.approx(2010),
    )
    edited = same.restarted(account={"cash": 700, "capital": 5000})
    assert (account_of(edited)["cash"], edited.core.shared.portfolio.weighted_equity) == (
        700,
        pytest.approx(5000),
    )


def test_a_bust_and_a_correction_restate_the_books_once():
    rig = Rig(account={"cash": 2000})
    rig.wait(1)
    order = rig.place(take_to=100)
    rig.want(take_to=None)
    whole = rig.report_of(order, "filled", 100, fee=1)
    busted = replace(rig.report_of(order, "filled", 60, fee=0.6), corrections=1)
    repriced = replace(rig.report_of(order, "filled", 60, fee=0.6, price=9.9), corrections=2)
    for report in (whole, busted, whole, busted, repriced, busted):
        rig.tell(report)
    assert [fill.quantity // UNIT for fill in rig.of(Fill)] == [100, -40, 0]
    rows = [describe_fill(fill) for fill in rig.of(Fill)]
    assert sum(row["price"] * row["quantity"] + (row["correction"] or 0) for row in rows) == pytest.approx(
        594
    )
    assert (rig.position(), account_of(rig)["cash"]) == (60, pytest.approx(2000 - 594.6))


async def test_a_roll_of_fifty_lots_keeps_five_apart_through_a_kill(tmp_path):
    host, values, fills = Host(), {"symbols": ["A", "B"], "exchange.latency_ms": 300}, []
    async with bench_in(tmp_path, values, host) as bench:
        for symbol, side in (("A", -1), ("B", 1)):
            assert not bench.engine.obey(
                OrderSet(host.now(), symbol, symbol, side, 50.0, link="roll", max_drift=5.0)
            )
        bench.play(4)
        fills += bench.of(Fill)
        assert 0 < bench.held("B") < 50
    async with bench_in(tmp_path, values, host) as bench:
        bench.play(40)
        fills += bench.of(Fill)
        assert (bench.held("A"), bench.held("B")) == (-50, 50)
    net = 0
    for fill in fills:
        net += fill.side * fill.quantity
        assert abs(net) <= 5 * UNIT
