import csv
import re
from dataclasses import replace

import pytest

from fivezone.app.analysis.live import LiveAnalysis
from fivezone.app.cli.replay_text import print_summary
from fivezone.app.config.loading import load_configuration
from fivezone.app.replay.job import prepare_replay
from fivezone.app.replay.output import replay_to_folder
from fivezone.app.report import tables
from fivezone.app.report.overview import headlines, replay_overview
from fivezone.app.report.wording import average_price, quantity
from fivezone.engine.calendar import Calendar
from fivezone.engine.events import CorporateAction, TargetSet
from fivezone.engine.times import MINUTE, SECOND, time_text
from tests.report.runs import OPEN, synthetic_job


def assert_agrees(live, summary):
    traded = live.traded(["A"])["A"]
    total = summary.execution_total
    assert traded["ordered_value"] == pytest.approx(total.value)
    assert 1e4 * traded["shortfall"] / traded["ordered_value"] == pytest.approx(total.shortfall_bps)
    assert len(live.recent("A")) == total.count


def test_the_headlines_agree_with_the_fills_in_the_terminal_the_report_and_a_daemon(tmp_path, capsys):
    values = {"strategy.policy": "peg", "instrument.multiplier": 5, "account.currency": "USD"}
    job = synthetic_job(["A"], 10 * MINUTE, values | {"exchange.maker_fee": 0.002}, quotes_per_second=1.0)
    sizes = {60: 900.0, 61: -400.0, 300: 200.0, 595: -1000.0}
    job = replace(job, scheduled=[TargetSet(OPEN + at * SECOND, "A", size) for at, size in sizes.items()])
    live = LiveAnalysis(Calendar(job.config.settings.calendar))
    summary = replay_to_folder(job, tmp_path, readers=[live])
    assert_agrees(live, summary)

    fills = list(csv.DictReader((tmp_path / "fills.csv").read_text().splitlines()))
    shown = {own.label: own for own in headlines(replay_overview(summary))}
    value = sum(5 * float(fill["price"]) * float(fill["quantity"]) for fill in fills)
    assert shown["Volume, USD"].value == f"{value:,.2f}"
    for side in ("buy", "sell"):
        own = [(float(fill["price"]), float(fill["quantity"])) for fill in fills if fill["side"] == side]
        price = sum(price * size for price, size in own) / sum(size for _, size in own)
        assert f"{price:.4f}" in str(shown["Average price"])

    print_summary(summary)
    report = re.sub("<[^>]+>", " ", (tmp_path / "report.html").read_text()).replace("&amp;", "&")
    assert summary.costs.spread_earned > 0
    for text in (" ".join(text.split()) for text in (capsys.readouterr().out, report)):
        assert all(f"{own.label} {own.value}" in text for own in shown.values())
        assert f"spread earned {summary.costs.spread_earned:.2f}" in text


def test_a_daemons_cost_and_average_price_follow_a_split(tmp_path):
    quotes = [(second, "20,20.02" if second < 30 else "10.04,10.05") for second in range(60)]
    lines = [f"{time_text(OPEN + second * SECOND)},A,{prices}" for second, prices in quotes]
    (tmp_path / "a.csv").write_text("\n".join(["time,symbol,bid,ask", *lines]))
    job = prepare_replay([tmp_path / "a.csv"], values={"strategy.policy": "twap", "risk.max_position": 1000})
    target = TargetSet(OPEN + 5 * SECOND, "A", 100.0, False, OPEN + 55 * SECOND)
    split = CorporateAction(OPEN + 30 * SECOND, "A", "split", 2.0)
    live = LiveAnalysis(Calendar(job.config.settings.calendar))
    summary = replace(job, scheduled=[target, split]).analyse(readers=[live])
    assert_agrees(live, summary)
    traded = summary.traded["A"]
    assert traded["bought"] == 200 and 10.01 < traded["buy_price"] < 10.05


@pytest.mark.parametrize(
    ("calendar", "zone"), [("24/7", "UTC"), ("NYSE", "America/New_York"), ("XTKS", "Asia/Tokyo")]
)
def test_the_markets_time_zone(calendar, zone):
    assert Calendar(calendar or "24/7").timezone == zone


def test_amounts_keep_their_digits():
    assert [quantity(units) for units in (0, -1e-12, 1200, 0.1 + 0.2, 1e-8, 1e15)] == [
        *("0", "0", "1,200", "0.3", "0.00000001", "1,000,000,000,000,000")
    ]
    assert [average_price(price) for price in (65432.1, 1.234567e-5)] == ["65,432.10", "0.0000123457"]


def test_the_defaults_listed_are_those_that_the_policy_ran_with():
    config = load_configuration()
    listed = dict(tables.settings(config, {})[-1].rows)
    assert float(listed["orders.threshold"]) == config.for_symbol("A").orders.threshold == 0
    assert (listed["signals.queue_imbalance.time_scale"], listed["signals.reversal_2s.window"]) == (
        "10m",
        "2s",
    )
    assert "risk.reconcile_every" in listed
