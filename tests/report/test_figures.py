"""What a summary states, against figures that are worked by hand or from fills.csv."""

from math import sqrt

import pytest
from msgspec.structs import replace

from fivezone.adapters.ticks.batch import Ticks
from fivezone.app.analysis.record import FillEntry
from fivezone.app.analysis.summary import Analysis
from fivezone.app.cli.replay_text import print_summary
from fivezone.app.replay.output import replay_to_folder, written_to
from fivezone.app.report.conclusion import conclude
from fivezone.app.report.overview import headlines, replay_overview
from fivezone.engine.events import BUY, OrderSet, Quote, TargetSet, Trade
from fivezone.engine.fixed import MONEY_UNIT, UNIT
from fivezone.engine.outputs import Fill
from fivezone.engine.times import DAY, MINUTE, SECOND
from tests.commands import cli, cli_json
from tests.daemon.books import rows_of
from tests.markets import OPEN, Batches, Outputs, job_for, synthetic, write_ticks
from tests.report.runs import charts

AT_ONCE = {"strategy.policy": "target", "exchange.reaction": False, "orders.threshold": 0}


def at(second):
    return OPEN + round(second * SECOND)


def market(seconds, symbols="A", rise=0.0, start=OPEN):
    """Each second has a quote two cents wide, and then a trade of 100."""
    for second in range(seconds):
        bid = round(99.99 + rise * second, 2)
        for symbol in symbols:
            yield Quote(start + second * SECOND, symbol, bid, round(bid + 0.02, 2), 5000.0, 5000.0)
        for symbol in symbols:
            yield Trade(start + second * SECOND + SECOND // 2, symbol, round(bid + 0.01, 2), 100.0)


def job_on(ticks, values, scheduled=()):
    return job_for(Batches([Ticks.from_events(list(ticks))]), values, scheduled)


def shown(summary):
    return {line.label: line for line in headlines(replay_overview(summary))}


def test_the_risk_of_a_brief_gap_counts_for_as_long_as_it_stood():
    ticks = [*market(30, "AB"), *market(30, "AB", start=OPEN + DAY)]
    values = AT_ONCE | {"exchange.latency_ms": 125, "strategy.variance": 4, "risk.correlations.A.B": 0.9}
    targets = [TargetSet(at(10.1), "A", 300.0), TargetSet(at(10.1), "B", -300.0)]
    seen = Outputs()
    summary = job_on(ticks, values, targets).analyse([seen])
    (filled,) = {fill.time for fill in seen.of(Fill)}
    # One leg alone would have a risk of 600, but it never stands alone.
    risk = sqrt(600**2 + 600**2 - 2 * 0.9 * 600 * 600)
    assert summary.largest_gap_risk == pytest.approx(risk)
    trading_time = 390 * MINUTE + 29.5 * SECOND
    assert summary.mean_gap_risk == pytest.approx(risk * (filled - at(10.1)) / trading_time, rel=1e-3)


def test_a_night_with_no_calendar_does_not_dilute_the_risk_of_the_gap():
    times = [OPEN + day * DAY + minute * MINUTE for day in range(2) for minute in range(31)]
    source = Batches(
        [Ticks.from_events([Quote(time, "A", 99.99, 100.01, 1.0, 1.0) for time in times])], "24/7"
    )
    values = {"strategy.variance": 4, "risk.max_gross": 1, "risk.stale_after": "5m"}
    targets = [TargetSet(OPEN + 10 * MINUTE, "A", 100.0), TargetSet(OPEN + 16 * MINUTE, "A", 0.0)]
    # A risk of 200 for 6 minutes in 60, and in at most 5 more since the night's last timer.
    assert 200 * 6 / 65 <= job_for(source, values, targets).analyse().mean_gap_risk <= 200 * 6 / 60


@pytest.mark.parametrize("kind", ["order", "target"])
def test_what_is_cut_and_then_filled_is_wholly_done_and_not_charged(kind):
    told = [(at(2), 5000.0), (at(12), 3000.0)]
    scheduled = {
        "order": [OrderSet(time, "A", "a", BUY, size, deadline=at(50)) for time, size in told],
        "target": [TargetSet(time, "A", size, deadline=at(50)) for time, size in told],
    }
    summary = job_on(market(60), AT_ONCE | {"strategy.policy": "twap"}, scheduled[kind]).analyse()
    assert summary.execution_total.filled_share == pytest.approx(1.0)
    assert "100%" in [line.value for line in shown(summary).values()]
    first = summary.executions[0]
    assert first.withdrawn == 2000 * (kind == "target")
    assert first.cost == pytest.approx(3000 * 0.01)


@pytest.mark.parametrize("kind", ["order", "target"])
def test_participation_is_of_the_time_in_which_it_traded(kind):
    scheduled = {
        "order": OrderSet(at(2), "A", "a", BUY, 100.0, deadline=at(55), max_participation=0.25),
        "target": TargetSet(at(2), "A", 100.0, deadline=at(55), max_participation=0.25),
    }
    (row,) = job_on(market(60), AT_ONCE, [scheduled[kind]]).analyse().executions
    assert (row.market_volume, row.participation) == (400, 0.2)


def test_a_market_makers_cost_counts_adverse_selection():
    values = {"strategy.policy": "five-zone", "risk.max_position": 1000, "exchange.maker_fee": 0.0001}
    summary = job_for(synthetic(4, quotes_per_second=1.0), values).analyse()
    costs = summary.costs
    moves = costs.slippage + costs.spread_earned - costs.spread_paid - costs.impact
    text = conclude(summary)[1]
    assert moves > 0 and f"lost {moves:,.2f} as prices moved in the next minute (adverse selection)" in text
    assert f"of {abs(costs.slippage + costs.fees):,.2f}, or" in text


WEAK = {"signals.queue_imbalance.gain": 0.001}
MAKING = {"strategy.market_making": True, "exchange.maker_fee": 0.5, "exchange.taker_fee": 0.5}


@pytest.mark.parametrize(
    ("values", "scheduled", "reason"),
    [
        ({}, [], "it had no target; give"),
        (WEAK, [], "its signals were too weak to pay for the costs"),
        (WEAK | {"strategy.policy": "band"}, [], "its signals were too weak to pay for the costs"),
        (MAKING, [], "making markets would not have paid after fees"),
        (MAKING | {"strategy.policy": "five-zone", "signals": {}}, [], "making markets would not have paid"),
        ({"strategy.target": 0}, [], "it was already at its target"),
        ({"strategy.target": 40, "instrument.lot_size": 100}, [], "less than a lot of 100"),
        ({}, [OrderSet(at(2), "A", "a", BUY, 100.0, limit_price=99.9)], "the market filled none"),
        ({}, [OrderSet(at(2), "A", "a", BUY, 100.0, limit_price=9.0)], "its orders' limit price"),
    ],
)
def test_it_says_why_nothing_was_traded(values, scheduled, reason):
    summary = job_on(market(70), {"risk.max_position": 1000} | values, scheduled).analyse()
    assert not summary.books["fills"] and reason in conclude(summary)[0]


@pytest.mark.parametrize(
    ("fees", "when"),
    [({}, "before"), ({"exchange.taker_fee": 0}, "after"), ({"exchange.maker_fee": 1}, "after")],
)
def test_a_result_with_no_fees_set_is_before_fees(tmp_path, capsys, fees, when):
    summary = replay_to_folder(job_on(market(5), AT_ONCE | fees | {"strategy.target": 10}), tmp_path)
    print_summary(summary)
    page = (tmp_path / "report.html").read_text().replace("&amp;", "&")
    for text in (capsys.readouterr().out, page):
        assert f"P&L {when} fees" in text and ("before fees" in text) != ("after fees" in text)


def test_a_halt_has_its_own_time_and_a_breach_of_the_net_limit_is_marked(capsys):
    values = AT_ONCE | {"strategy.target": -100, "risk.max_daily_loss": 50, "risk.max_net": 10_050}
    summary = job_on(market(90, rise=0.02), values).analyse()
    print_summary(summary)
    assert "That was at 2026-03-02 09:30:2" in capsys.readouterr().out
    exposure = shown(summary)["Gross exposure"]
    assert exposure.tone == "bad" and "net limit 10,050.00, exceeded" in exposure.detail


def with_corrections(job, folder, later):
    """Adds fills to the record, each as seconds, a quantity and a value. Only a trade is of a new order."""

    def analyse(readers):
        analysis = Analysis(job.config)
        for batch in job.record():
            for first in [entry for entry in batch.entries if isinstance(entry, FillEntry)][:1]:
                held = first.fill.position
                for second, quantity, value in later:
                    held += first.fill.side * quantity * UNIT
                    fill = replace(
                        first.fill,
                        time=at(second),
                        quantity=quantity * UNIT,
                        value=round(100 * value) * MONEY_UNIT // 100,
                        position=held,
                        order_id="again" if quantity > 0 else first.fill.order_id,
                    )
                    batch.entries.append(replace(first, time=at(second), fill=fill))
            for reader in (analysis, *readers):
                reader.read(batch)
        return analysis.summary()

    return written_to(folder, job.config, "", analyse)


def test_a_bust_and_a_corrected_price_leave_the_figures_of_what_stands(tmp_path):
    # 100 are sold at 100.01 and 40 are busted. Those are sold again at 100.20, and the 60 become 100.00.
    later = [(20.2, -40, -40 * 100.01), (21.2, 40, 40 * 100.20), (30.2, 0, -60 * 0.01)]
    job = job_on(market(40, rise=0.01), AT_ONCE, [TargetSet(at(2.2), "A", -100.0)])
    summary = with_corrections(job, tmp_path, later)
    (row,) = summary.executions
    received = 60 * 100.00 + 40 * 100.20
    assert (row.filled, row.volume, row.status, row.completed[11:]) == (-100, 100, "filled", "14:30:21.200Z")
    assert (row.price, row.cost) == pytest.approx((received / 100, 100 * 100.02 - received))
    # The mid was 100.02 for the 60, 100.21 for the 40, and 100.39 at the end.
    assert row.spread_cost == pytest.approx(60 * 0.02 + 40 * 0.01) == summary.costs.spread_paid
    assert row.move_cost == pytest.approx(-40 * 0.19)
    assert summary.costs.markouts["sell_market"].gains["10s"] * 100 == pytest.approx(-60 * 0.12 - 40 * 0.11)
    assert (summary.traded["A"]["sold"], summary.traded["A"]["value"]) == pytest.approx((100, received))
    assert (summary.costs.taker_fills, summary.days[0].fills) == (2, 2)
    assert "net of 2 corrections" in conclude(summary)[0]

    fills = rows_of(tmp_path / "fills.csv")
    assert [(fill["quantity"], fill["id"]) for fill in fills] == [
        (n, row.id) for n in ("100", "-40", "40", "0")
    ]
    amounts = (
        float(fill["price"]) * float(fill["quantity"]) + float(fill["correction"] or 0) for fill in fills
    )
    assert sum(amounts) == pytest.approx(received)
    (picture,) = charts(tmp_path / "report.html")[0]["pictures"]
    assert picture["fills"]["quantity"] == [-100, -40] and picture["position"]["y"][:4] == [
        0,
        -100,
        -60,
        -100,
    ]

    arguments = ["report", write_ticks(tmp_path / "A.csv", job.source), "--fills", tmp_path / "fills.csv"]
    (read_back,) = cli_json(*arguments)["executions"]
    assert (read_back["filled"], read_back["price"]) == (-100, pytest.approx(received / 100))
    head, _, *rest = (tmp_path / "fills.csv").read_text().splitlines(keepends=True)
    (tmp_path / "fills.csv").write_text("".join([head, *rest]))
    refusal = cli(*arguments)
    assert refusal.code == 2 and "line 2: it busts or corrects" in refusal.err


def test_a_bust_is_taken_from_the_change_of_target_that_it_was_for(tmp_path):
    job = job_on(market(40), AT_ONCE, [TargetSet(at(2.2), "A", 100.0), TargetSet(at(10.2), "A", 300.0)])
    first, second = with_corrections(job, tmp_path, [(20.2, -100, -100 * 100.01)]).executions
    assert (first.filled, first.price, first.status, first.spread_cost) == (
        0,
        None,
        "replaced",
        pytest.approx(0),
    )
    assert (second.filled, second.price) == (200, 100.01)
