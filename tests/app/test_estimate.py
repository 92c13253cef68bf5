"""`fivezone estimate`: what it knows, what it assumes, and what it admits that it cannot know."""

from dataclasses import replace

import msgspec
import pytest

from fivezone.app import api
from fivezone.app.research.estimates import estimate_orders
from fivezone.engine.errors import InputError
from fivezone.engine.events import BUY, SELL, CorporateAction, OrderSet
from fivezone.engine.times import DAY, HOUR, MINUTE, time_text
from tests.commands import cli, cli_json
from tests.markets import OPEN, Batches, job_for, synthetic, write_quotes, write_ticks

NOW = OPEN + 4 * MINUTE
CLOSE = OPEN + 390 * MINUTE
SLOW = {"quotes_per_second": 1.0, "trades_per_second": 0.5}  # 100 shares a second
FIGURES = ("cost_bps", "impact_bps", "risk_bps", "seconds", "participation", "filled_share")


@pytest.fixture(scope="module")
def market():
    return synthetic(6, **SLOW)


@pytest.fixture(scope="module")
def ticks(market, tmp_path_factory):
    return write_ticks(tmp_path_factory.mktemp("estimate") / "ticks.csv", market)


def order(quantity=20_000.0, time=NOW, side=BUY, id="A", **terms):
    return OrderSet(time, "SYN", id, side, quantity, **terms)


def estimates(market, *events, **values):
    values = {key.replace("__", "."): value for key, value in values.items()}
    return estimate_orders(job_for(market, values, events)).estimates


def figures(estimate):
    return [getattr(estimate, name) for name in FIGURES]


def test_ticks_from_an_orders_time_on_change_nothing(market):
    def until(time):
        return Batches(replace(each, rows=each.rows[each.rows["time"] < time]) for each in market.batches())

    time = int(next(time for each in market.batches() for time in each.rows["time"] if time > NOW))
    (whole,) = estimates(market, order(time=time))
    assert whole.cost_bps > 0
    assert estimates(until(time), order(time=time)) == [whole]
    assert estimates(until(time - MINUTE), order(time=time)) != [whole]


def test_it_agrees_with_the_estimate_that_a_replay_keeps(market):
    given = order(side=SELL, deadline=NOW + HOUR, max_participation=0.2)
    (row,) = job_for(market).with_orders([given]).analyse().executions
    assert figures(*estimates(market, given)) == figures(row.estimate)


def test_nothing_is_traded_so_an_earlier_order_moves_no_price(market):
    _, second = estimates(market, order(1e5, OPEN + 2 * MINUTE, id="first"), order())
    assert figures(second) == figures(*estimates(market, order()))
    assert "estimated alone" in second.notes[0]


def test_size_costs_more_and_time_trades_cost_for_risk(market):
    small, large = estimates(market, order(100.0, id="S"), order(60_000.0, deadline=NOW + 30 * MINUTE))
    assert small.impact_bps < 0.1 * large.impact_bps
    assert large.high_bps - large.cost_bps == pytest.approx(1.2816 * large.risk_bps, rel=1e-4)
    sooner, *later = large.alternatives
    assert sooner.deadline == time_text(NOW + 15 * MINUTE)
    assert sooner.cost_bps > large.cost_bps > later[0].cost_bps > later[-1].cost_bps
    assert sooner.risk_bps < large.risk_bps < later[0].risk_bps < later[-1].risk_bps


def test_tomorrows_order_waits_for_the_open_at_no_risk(market):
    early, at_open = estimates(market, order(time=OPEN + DAY - 2 * HOUR), order(time=OPEN + DAY, id="B"))
    assert early.cost_bps > 0
    assert figures(early) == pytest.approx(figures(at_open))


def test_a_split_after_the_last_tick_is_allowed_for(market):
    split = CorporateAction(OPEN + DAY - HOUR, "SYN", "split", 2.0)
    (before,) = estimates(market, order(20_000.0, OPEN + DAY))
    (after,) = estimates(market, split, order(40_000.0, OPEN + DAY))
    assert after.impact_bps == pytest.approx(before.impact_bps, rel=0.01)
    assert after.cost == pytest.approx(before.cost, rel=0.05)


def test_a_cap_slows_an_order_and_may_leave_it_unfinished(market):
    free, capped, cut = estimates(
        market,
        order(id="free"),
        order(id="capped", max_participation=0.03),
        order(id="cut", max_participation=0.02, deadline=NOW + 10 * MINUTE),
    )
    assert capped.seconds > 3 * free.seconds
    assert capped.participation == pytest.approx(0.03 / 1.03, rel=0.01)
    assert capped.filled_share == 1.0
    assert cut.filled_share == pytest.approx(0.02 * 100 * 600 / 20_000, rel=0.35)
    assert "not expected to finish" in cut.notes[0]


def test_benchmarks_take_all_their_time_and_a_close_order_risks_the_most(market):
    twap, close = estimates(market, order(2000.0, benchmark="twap"), order(2000.0, id="B", benchmark="close"))
    assert twap.seconds == close.seconds == (CLOSE - NOW) / 1e9
    assert close.risk_bps == pytest.approx(3**0.5 * twap.risk_bps, rel=0.05)
    assert close.impact_bps > twap.impact_bps


def test_fees_are_added_and_impact_follows_its_scale(market):
    given = order(benchmark="twap", deadline=NOW + HOUR)
    (plain,) = estimates(market, given)
    fees = {"exchange__maker_fee": 3e-4, "exchange__taker_fee": 3e-4, "exchange__fee_basis": "value"}
    assert estimates(market, given, **fees)[0].cost_bps == pytest.approx(plain.cost_bps + 3)
    assert estimates(market, given, strategy__impact_scale=2)[0].impact_bps == pytest.approx(
        2 * plain.impact_bps
    )
    assert estimates(market, given, exchange__reaction=False)[0].impact_bps == 0


def test_a_limit_and_an_amendment_state_what_is_assumed(market):
    (row,) = estimates(market, order(limit_price=30.0), order(500.0, NOW + MINUTE))
    assert figures(row) == figures(*estimates(market, order()))
    assert "never to hold it back" in row.notes[0]
    assert "as first given" in row.notes[1]


@pytest.mark.parametrize(
    ("given", "values", "reason"),
    [
        (order(time=OPEN - HOUR), {}, "no usable quote"),
        (order(time=OPEN + 5 * 10**9), {}, "too few trades"),
        (order(limit_price=10.0), {}, "beyond its limit price"),
        (order(max_participation=0.0), {}, "cannot trade"),
        (order(), {"strategy__policy": "twap"}, "makes no estimates"),
    ],
)
def test_what_cannot_be_known_is_null_with_a_reason(market, given, values, reason):
    (row,) = estimates(market, given, **values)
    assert figures(row) == [None] * len(FIGURES)
    assert reason in row.notes[0]


def test_an_order_that_a_replay_would_refuse_is_refused(market):
    with pytest.raises(InputError, match="closed until"):
        estimates(market, order(time=CLOSE + HOUR, deadline=CLOSE + 2 * HOUR))


def test_quotes_alone_give_no_estimate(tmp_path):
    quotes = write_quotes(tmp_path / "SYN.csv", [(20.0, 20.01)] * 120)
    orders = [{"time": time_text(NOW), "symbol": "SYN", "side": "buy", "quantity": 100}]
    (row,) = api.estimate(quotes, orders=orders).estimates.to_pylist()
    assert row["cost_bps"] is None
    assert "with trades" in row["notes"][0]


def test_the_command_and_python_agree(market, ticks, tmp_path):
    orders = tmp_path / "orders.csv"
    orders.write_text(f"time,symbol,side,quantity,id\n{time_text(NOW)},SYN,buy,20000,[red]A\n")
    arguments = ("estimate", ticks, "--orders", orders, "--set", "calendar=XNYS")
    printed = cli_json(*arguments)
    result = api.estimate(ticks, orders=orders, settings={"calendar": "XNYS"})
    assert printed == result.summary
    assert printed["estimates"][0].keys() == msgspec.to_builtins(estimates(market, order()))[0].keys()
    assert result.estimates["cost_bps"].to_pylist() == [printed["estimates"][0]["cost_bps"]]
    assert set(result.alternatives["id"].to_pylist()) == {"[red]A"}
    assert f"[red]A  buy 20,000 SYN  {printed['estimates'][0]['cost_bps']:.2f}" in cli(*arguments).out


def test_a_small_order_bears_the_whole_minimum_fee(market):
    (free,) = estimates(market, order(10.0))
    (charged,) = estimates(market, order(10.0), exchange__min_fee=5)
    assert charged.cost - free.cost == pytest.approx(5, rel=0.01)
