"""Impact, benchmarks and rivals in a report, worked by hand."""

import pytest

from fivezone.adapters.ticks.batch import Ticks
from fivezone.app import api
from fivezone.app.replay.output import replay_to_folder
from fivezone.app.replay.rivals import rival_runs
from fivezone.app.report.conclusion import conclude
from fivezone.app.report.overview import cost_statement
from fivezone.engine.events import BUY, SELL, OrderSet, Quote, Trade
from fivezone.engine.times import MINUTE, SECOND, parse_time, time_text
from tests.commands import cli_json
from tests.daemon.books import rows_of
from tests.markets import OPEN, Batches, job_for, write_ticks

CLOSE = OPEN + 390 * MINUTE
START = CLOSE - 10 * MINUTE
ARRIVAL = START + 3 * MINUTE
AT_ONCE = {"strategy.policy": "target", "orders.threshold": 0}


def mid_at(time):
    """It steps every 20 s, two up and then one down."""
    steps = (time - START) // (20 * SECOND)
    return 100 + 0.05 * (steps // 3 + steps % 3)


def market(after=(), size=1e6, has_trades=True):
    """The last ten minutes of a day, with a quote and a print every 2 s."""
    ticks = []
    for time in range(START, CLOSE, 2 * SECOND):
        mid = mid_at(time)
        ticks.append(Quote(time, "A", round(mid - 0.01, 2), round(mid + 0.01, 2), size, size))
        ticks += [Trade(time + 1, "A", round(mid, 2), 100.0, lit=False)] * has_trades
    ticks += after
    return Batches(Ticks.from_events(ticks[at : at + 7]) for at in range(0, len(ticks), 7))


def order(quantity=5000.0, side=BUY, **terms):
    return [OrderSet(ARRIVAL, "A", "x", side, quantity, **terms)]


@pytest.mark.parametrize("side", [BUY, SELL])
def test_impact_is_what_was_paid_beyond_the_recorded_quote_and_counts_once(side):
    values = AT_ONCE | {"instrument.multiplier": 10}
    summary = job_for(market(), values, order(side=side)).analyse()
    (row,), (day,), costs = summary.executions, summary.days, summary.costs
    beyond = side * (row.price - mid_at(ARRIVAL)) - 0.01
    assert beyond > 0.01 and costs.spread_paid == pytest.approx(0.01 * 50_000)
    assert [costs.impact, row.impact, day.impact] == pytest.approx([beyond * 50_000] * 3)
    assert row.impact_bps == pytest.approx(1e4 * beyond / mid_at(ARRIVAL))
    moved = side * (mid_at(ARRIVAL) - mid_at(ARRIVAL + MINUTE)) * 50_000
    assert cost_statement(costs)["plus price moves in the next 60 s"] == pytest.approx(moved)


def test_a_schedule_is_measured_over_its_whole_time_however_early_it_fills():
    deadline = ARRIVAL + 5 * MINUTE
    (row,) = job_for(market(), AT_ONCE, order(1.0, deadline=deadline, benchmark="twap")).analyse().executions
    mids = [mid_at(time) for time in range(ARRIVAL, deadline, SECOND)]
    assert parse_time(row.completed) < deadline - MINUTE and row.end == time_text(deadline)
    assert row.benchmark_bps == row.twap_bps == pytest.approx(1e4 * (row.price * len(mids) / sum(mids) - 1))
    assert (row.benchmark, row.close_bps) == ("twap", None)
    # Participation is of the time in which it traded.
    ticks = [tick for batch in market().batches() for tick in batch.events()]
    prints = [
        tick for tick in ticks if hasattr(tick, "size") and ARRIVAL <= tick.time <= parse_time(row.completed)
    ]
    assert 0 < row.market_volume == sum(tick.size for tick in prints) < 15_000


@pytest.mark.parametrize(
    ("prints", "closing_price"),
    [
        ([], 100.55),
        ([(0, 100.4, 100.0)], 100.55),
        ([*((second, 100.4, 100.0) for second in range(0, 200, 5)), (200, 100.7, 9000.0)], 100.7),
        ([(5, 50.0, 9000.0)], 100.55),
        ([(3600, 100.7, 9000.0)], 100.55),
    ],
    ids=["none", "small", "a late auction", "a bad print", "an evening's block"],
)
def test_the_close_is_the_auctions_print_or_else_the_last_mid(prints, closing_price):
    after = [Trade(CLOSE + second * SECOND, "A", price, size, lit=False) for second, price, size in prints]
    (row,) = job_for(market(after), AT_ONCE, order(100.0, benchmark="close")).analyse().executions
    assert row.benchmark_bps == row.close_bps == pytest.approx(1e4 * (row.price / closing_price - 1))


def test_a_rival_has_the_time_of_a_schedule_but_goes_its_own_way():
    values = {"strategy.urgency": "20s", "strategy.policy": "twap"}
    job = job_for(market(), values, order(benchmark="close"))
    rows = {name: run.executions[0] for name, run in rival_runs(job, job.analyse())}
    assert parse_time(rows["crossing"].completed) < ARRIVAL + SECOND
    assert parse_time(rows["twap"].completed) > CLOSE - MINUTE and rows["twap"].filled == 5000
    assert rows["crossing"].impact_bps > rows["twap"].impact_bps > 0


def test_crossing_with_more_than_is_shown_is_costed_by_a_run_or_not_at_all():
    job = job_for(market(size=4999.0), AT_ONCE, order())
    alone = job.analyse()
    assert alone.executions[0].crossing_bps is None and not alone.savings["crossing"].pairs
    assert "--compare" in " ".join(conclude(alone))
    crossing = replay_to_folder(job, None, compare=True).savings["crossing"]
    assert crossing.shortfall_bps == pytest.approx(alone.execution_total.shortfall_bps)


@pytest.mark.parametrize(
    ("has_trades", "reaction", "words"),
    [(False, True, "have no trades"), (True, False, "did not react"), (True, True, "or impact, added")],
)
def test_a_market_that_could_not_react_is_named_once(has_trades, reaction, words):
    job = job_for(
        market(size=900.0, has_trades=has_trades), AT_ONCE | {"exchange.reaction": reaction}, order()
    )
    text = " ".join(conclude(job.analyse()))
    assert words in text and text.count("leave out impact") == (not (has_trades and reaction))


def test_an_estimate_stands_beside_the_outcome_in_every_output(tmp_path):
    ticks = write_ticks(tmp_path / "ticks.csv", market())
    orders = tmp_path / "orders.csv"
    orders.write_text(f"time,symbol,side,quantity,benchmark\n{time_text(ARRIVAL)},A,buy,900,VWAP\n")
    summary = cli_json(
        "replay", ticks, "--orders", orders, "--set", "calendar=XNYS", "--out", tmp_path / "out"
    )
    (row,), (saved,) = summary["executions"], rows_of(tmp_path / "out/blotter.csv")
    estimate = row["estimate"]
    assert (saved["benchmark"], float(saved["estimated_cost_bps"])) == (
        "vwap",
        pytest.approx(estimate["cost_bps"]),
    )
    assert (
        f"{estimate['cost_bps']:.2f} ± {estimate['risk_bps']:.2f}"
        in (tmp_path / "out/report.html").read_text()
    )
    table = api.replay(ticks, orders=orders, settings={"calendar": "XNYS"}).executions
    assert table["estimate"].to_pylist() == [estimate]


def test_outside_fills_have_no_impact_of_their_own_and_fivezone_is_not_charged_twice(tmp_path):
    ticks = write_ticks(tmp_path / "ticks.csv", market())
    fills = tmp_path / "fills.csv"
    row = f"{time_text(ARRIVAL)},A,buy,{mid_at(ARRIVAL) + 0.01:.2f},5000,{time_text(CLOSE)}"
    fills.write_text(f"time,symbol,side,price,quantity,end_time\n{row}\n")
    flags = ("--set", "calendar=XNYS", "--set", "strategy.policy=target", "--compare")
    summary = cli_json("report", ticks, "--fills", fills, *flags)
    comparison = summary["comparison"]
    assert {summary["costs"]["impact"], summary["executions"][0]["impact"], summary["days"][0]["impact"]} == {
        None
    }
    assert comparison["impact_bps"] > 1 and comparison["saved_bps"] == pytest.approx(0.0, abs=1e-6)
    with_impact = comparison["fivezone_bps"] + comparison["impact_bps"]
    assert comparison["rivals"]["crossing"]["shortfall_bps"] == pytest.approx(with_impact)
