"""A replay's figures with multipliers, currencies and splits, against runs and sums that have none."""

import csv

import numpy as np
import pytest

from fivezone.adapters.ticks.batch import Ticks
from fivezone.app.analysis import days
from fivezone.app.cli.replay_text import print_summary
from fivezone.app.replay.gap_risk import GapVector
from fivezone.app.replay.output import replay_to_folder
from fivezone.app.report.summary_json import summary_json
from fivezone.engine.events import CorporateAction, Forecast, Quote, TargetSet, Trade
from fivezone.engine.times import SECOND, parse_time
from tests.markets import OPEN, Batches, job_for
from tests.report.runs import charts

LOOSE = {"risk.max_daily_loss": 1e12, "exchange.latency_ms": 1, "strategy.policy": "target"}
ON_VALUE = {"exchange.fee_basis": "value", "exchange.taker_fee": 0.0002}
MIDS = 50.01 + 0.02 * np.random.default_rng(1).integers(-1, 2, 240).cumsum()
SPLIT = 70.5


def at(second):
    return OPEN + round(second * SECOND)


def walk(symbol="A", scale=lambda _: 1):
    for second, mid in enumerate(MIDS):
        by = scale(second)
        bid, ask = (round((mid + side) * by, 2) for side in (-0.01, 0.01))
        yield Quote(at(second), symbol, bid, ask, 4000 / by, 4000 / by)
        yield Trade(at(second + 0.2), symbol, ask, 200 / by)


def steady(symbol, bid, ask, seconds):
    return [Quote(at(second), symbol, bid, ask, 1e7, 1e7) for second in seconds]


def run(*arguments, **options):
    return summary_json(analysed(*arguments, **options))


def analysed(ticks, values, scheduled=(), folder=None, batch=70):
    ticks = sorted(ticks, key=lambda tick: tick.time)
    source = Batches(Ticks.from_events(ticks[start : start + batch]) for start in range(0, len(ticks), batch))
    return replay_to_folder(job_for(source, LOOSE | values, scheduled), folder)


def lines(folder):
    return {
        line["name"]: line["y"]
        for pane in charts(folder / "report.html")[0]["panes"]
        for line in pane["lines"]
    }


def orders(first=400):
    return [
        Forecast(at(5), "A", 4.0, 150 * SECOND),
        TargetSet(at(10), "A", first),
        TargetSet(at(60), "A", -2 * first, max_participation=0.2),
        TargetSet(at(200), "A", 200),
    ]


def figures(summary):
    """Those in money, and those that have no unit."""
    costs, total, (forecast,) = summary["costs"], summary["execution_total"], summary["forecasts"]
    money = {key: costs[key] for key in ("spread_paid", "fees", "slippage", "tracking_penalty", "objective")}
    money |= summary["largest_exposure"] | summary["traded_value"]
    money |= {
        f"markout {key}": gain for key, gain in costs["markouts"]["buy_market"].items() if key != "volume"
    }
    money |= {"pnl": summary["pnl"], "value": total["value"], "earned": forecast["earned"]}
    money |= {"saved": summary["savings"]["crossing"]["saved"], "gap": summary["mean_gap_risk"]}
    plain = {"slope": forecast["slope"], "volume": costs["taker_volume"], "total": total["shortfall_bps"]}
    for index, row in enumerate(summary["executions"]):
        plain |= {(index, key): row[key] for key in row if key.endswith(("_bps", "_share", "participation"))}
    return money, plain


@pytest.mark.parametrize(
    ("values", "worth"),
    [
        ({"instrument.multiplier": 50, "exchange.taker_fee": 0.15}, 50),
        ({"instrument.currency": "EUR", "account.currency": "USD", "account.rates": {"EUR": 1.25}}, 1.25),
    ],
)
def test_a_multiplier_or_a_rate_scales_money_and_no_basis_point(values, worth):
    common = {"exchange.taker_fee": 0.003}
    money, plain = figures(run(walk(), common, orders()))
    scaled, same = figures(run(walk(), common | values, orders()))
    assert all(money.values())
    assert scaled == pytest.approx({key: worth * amount for key, amount in money.items()})
    assert same == pytest.approx(plain)


def test_a_run_over_a_split_has_the_figures_of_one_on_adjusted_prices(tmp_path):
    # A push is rounded to ticks, which a split changes.
    values = ON_VALUE | {"strategy.risk_aversion": 1e-4, "exchange.reaction": False}
    adjusted = run(
        walk(), values | {"strategy.variance": 1, "risk.max_position": 2000}, orders(), tmp_path / "a"
    )
    raw = run(
        walk(scale=lambda second: 2 if second < SPLIT else 1),
        values | {"strategy.variance": 4, "risk.max_position": 1000},
        [*orders(200), CorporateAction(at(SPLIT), "A", "split", 2.0)],
        tmp_path / "b",
    )
    for found, wanted in zip(figures(raw), figures(adjusted), strict=True):
        assert found == pytest.approx(wanted)
    # The second order is worked across the split, and is given in the new shares.
    assert raw["executions"][1]["start"] < raw["actions"][0]["time"] < raw["executions"][1]["end"]
    assert raw["executions"][1] == pytest.approx(adjusted["executions"][1])
    for name in ("after fees", "gross"):
        found, wanted = (lines(tmp_path / folder)[name] for folder in "ba")
        assert (min(found), max(found), found[-1]) == pytest.approx((min(wanted), max(wanted), wanted[-1]))


def test_income_and_cash_for_part_of_a_share_are_listed_and_drawn(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(days, "ACTIONS_KEPT", 2)
    ticks = steady("A", 9.99, 10.01, range(20)) + steady("A", 30.99, 31.01, range(21, 30))
    scheduled = [
        Forecast(at(1), "A", 1.0, SECOND),
        *(
            CorporateAction(at(second), "A", "dividend", cash)
            for second, cash in ((5, 0.2), (6, 0.25), (7, 0.3))
        ),
        CorporateAction(at(20.5), "A", "split", 1 / 3),
    ]
    result = analysed(ticks, {"strategy.target": 100, "account.currency": "USD"}, scheduled, tmp_path)
    summary = summary_json(result)
    assert summary["pnl"] == lines(tmp_path)["before fees"][-1] == -1 + 75 + 33
    assert summary["forecasts"][0]["earned"] == pytest.approx(-1)
    assert summary["action_totals"] == {
        "dividend": {"count": 3, "cash": 75},
        "split": {"count": 1, "cash": 10},
    }
    assert [row["kind"] for row in summary["actions"]] == ["dividend", "dividend", "split"]
    assert len(summary["executions"]) == 1
    print_summary(result)
    for text in (capsys.readouterr().out, (tmp_path / "report.html").read_text()):
        assert "dividend 75.00 USD" in text


def test_fills_csv_and_the_last_rates_give_the_totals_of_two_currencies(tmp_path):
    ticks = [
        *steady("USDJPY", 99.99, 100.01, range(30)),
        *steady("USDJPY", 100.99, 101.01, range(30, 59)),
        *steady("USDJPY", 100.991, 101.011, [59]),  # too small a move for limits to follow
        *steady("NK", 1999, 2001, range(20)),
        *steady("NK", 2009, 2011, range(20, 60)),
        *steady("B", 49.99, 50.01, range(60)),
    ]
    values = {
        "symbols": ["NK", "B"],
        "account.currency": "USD",
        "exchange.taker_fee": 0.5,
        "risk.max_net": 9e3,
    }
    values |= {"symbol.NK.instrument": {"multiplier": 100, "currency": "JPY"}}
    targets = [TargetSet(at(5), "NK", 3), TargetSet(at(10), "B", -200), TargetSet(at(15), "B", -20)]
    summary = run(ticks, values, targets, tmp_path, batch=7)

    pnl, traded = 0.0, dict.fromkeys(("NK", "B"), 0.0)
    for fill in csv.DictReader((tmp_path / "fills.csv").open()):
        price, size, fee, multiplier, rate = (
            float(fill[key]) for key in ("price", "quantity", "fee", "multiplier", "rate")
        )
        gain = (
            (summary["mark"][fill["symbol"]] - price)
            * size
            * multiplier
            * (1 if fill["side"] == "buy" else -1)
        )
        pnl += (gain - fee) * {"JPY": 1 / 101.001, "USD": 1}[fill["currency"]]
        traded[fill["symbol"]] += price * size * multiplier * rate
    assert [summary["pnl"], lines(tmp_path)["after fees"][-1]] == pytest.approx([pnl, pnl], abs=1e-6)
    assert summary["traded_value"] == pytest.approx(traded)
    assert summary["costs"]["spread_paid"] == pytest.approx(3 * 100 / 100 + 380 * 0.01)
    assert summary["execution_total"]["value"] == pytest.approx(6000 + 380 * 50)
    assert summary["largest_exposure"] == {"gross": 16_000, "net": 6000}
    assert lines(tmp_path)["net limit, short"] == [-9000, -9000]
    assert "no currency is given for B, so the account's, USD, is used" in summary["notes"][0]


def test_the_mean_risk_of_a_gap_that_is_never_closed():
    values = {
        "strategy.target": 100,
        "strategy.variance": 4,
        "instrument.multiplier": 50,
        "risk.max_gross": 1,
    }
    summary = run(steady("A", 9.99, 10.01, range(100)), values)
    # The first of ten samples is from before there was a price.
    assert summary["mean_gap_risk"] == pytest.approx(100 * 50 * 2, rel=0.11)


@pytest.mark.parametrize(
    ("symbol", "values", "words"),
    [
        ("MGLU3", {}, "taken for stocks: MGLU3"),
        ("ESU6", {"instrument.multiplier": 50}, None),
        ("ESU4", {"instrument.multiplier": 50}, "never traded: the contract expired at 2024-09-20"),
        ("EURUSD", {}, "read from its name: EURUSD in USD"),
        ("EURUSD", {"instrument.currency": "USD"}, None),
        (
            "A",
            {"instrument.currency": "JPY", "account.currency": "USD"},
            "never traded: no rate from JPY to USD",
        ),
    ],
)
def test_notes_say_what_is_assumed_or_missing(symbol, values, words):
    summary = run(steady(symbol, 9.99, 10.01, range(5)), values | {"strategy.target": 1, "signals": {}})
    assert [words in note for note in summary["notes"]] == ([True] if words else [])
    assert ("account.currency" in summary["assumed"]) == (symbol == "EURUSD")


@pytest.mark.parametrize("batch", [1, 7, 1000])
def test_a_lone_symbols_largest_exposure_is_the_largest_after_any_quote_or_fill(batch, tmp_path):
    targets = [TargetSet(at(second), "A", target) for second, target in ((10, 400), (60, -800), (200, 790))]
    summary = run(walk(), {}, targets, tmp_path, batch=batch)

    fills = list(csv.DictReader((tmp_path / "fills.csv").open()))
    position, values = 0.0, []
    for second, mid in enumerate(MIDS):
        values.append(position * mid)
        while fills and parse_time(fills[0]["time"]) < at(second + 1):
            fill = fills.pop(0)
            position += float(fill["quantity"]) * (1 if fill["side"] == "buy" else -1)
            values.append(position * mid)
    largest = max(values, key=abs)
    assert summary["largest_exposure"] == pytest.approx({"gross": abs(largest), "net": largest})


def test_gap_risk_that_is_kept_change_by_change_is_that_of_the_whole_product():
    random = np.random.default_rng(2)
    returns = random.normal(size=(5, 40))
    covariances = returns @ returns.T
    gaps = np.zeros(5)
    vector = GapVector(gaps.tolist(), covariances)
    for _ in range(2000):
        place = int(random.integers(5))
        gaps[place] = random.choice([0.0, 0.0, 1e-3, -1.0, 1e6]) * random.uniform(1, 2)
        vector.set(place, float(gaps[place]))
        assert vector.risk() == pytest.approx(np.sqrt(gaps @ covariances @ gaps), rel=1e-9)
