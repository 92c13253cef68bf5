import tomllib
from math import exp, sqrt

import numpy as np
import pytest

from fivezone.adapters.ticks.batch import Ticks
from fivezone.app.config.loading import Configuration, load_configuration
from fivezone.app.research.calibration import probing
from fivezone.app.research.calibration.run import calibrate
from fivezone.engine.errors import InputError
from fivezone.engine.events import Quote, SignalRead, Trade
from fivezone.engine.times import SECOND
from fivezone.strategies.calibration.estimate import Estimate, select
from tests.commands import cli, cli_json
from tests.markets import OPEN, Batches, job_for, synthetic, write_ticks

SLOW_MARKET = {"quotes_per_second": 1.0, "trades_per_second": 0.3}
DAY = 390


def fit(source, signals, readings=(), **values):
    job = job_for(
        source, {"signals": signals, "strategy.speculation": False, "strategy.policy": "solved"} | values
    )
    job = type(job)(job.source, job.config, readings)
    return calibrate(job).summary["symbols"]["SYN"]


@pytest.fixture(scope="module")
def week():
    return fit(synthetic(4 * 1440 + DAY, gain=1.0, **SLOW_MARKET), {"queue_imbalance": {"time_scale": "10s"}})


@pytest.mark.long
def test_five_days_of_a_strong_signal_give_its_parameters(week):
    signal = week["signals"]["queue_imbalance"]
    assert week["days"] == 5
    assert week["variance"]["estimate"] == pytest.approx(0.04, rel=0.25)
    assert signal["kappa"]["estimate"] == pytest.approx(780, rel=0.25)
    assert signal["beta"]["estimate"] == pytest.approx(0.005 * 780 / sqrt(0.04), rel=0.25)
    assert signal["noise"] == pytest.approx(0.1, abs=0.04)
    assert 0 < signal["gain"]["used"] < signal["gain"]["estimate"]


@pytest.mark.long
def test_bids_fill_more_slowly_when_the_signal_is_high(week):
    assert week["signals"]["queue_imbalance"]["fill_slope"]["low"] > 0


@pytest.mark.long
def test_market_that_does_not_move_overnight_has_no_overnight_share(week):
    assert week["overnight_share"]["estimate"] < 0.01


@pytest.mark.long
def test_overnight_share_is_measured_from_the_gaps():
    source = synthetic(3 * 1440 + DAY, gain=0.0, quotes_per_second=0.2, trades_per_second=0)
    for batch in source.batches():
        for name in ("bid", "ask"):  # ±0.2 a night, which is a day's variance again
            batch.rows[name] = np.round(
                batch.rows[name] + 0.2 * ((batch.rows["time"] - OPEN) // (86_400 * SECOND) % 2), 2
            )
    fitted = fit(source, {})
    assert fitted["overnight_share"]["estimate"] == pytest.approx(0.5, abs=0.08)
    assert fitted["variance"]["estimate"] == pytest.approx(0.08, rel=0.25)


@pytest.mark.long
def test_twin_signals_are_not_counted_twice_and_noise_is_called_worthless():
    source = synthetic(DAY, gain=1.0, **SLOW_MARKET)
    values = np.random.default_rng(0).normal(size=DAY * 30).tolist()
    noise = [SignalRead(OPEN + 2 * n * SECOND, "SYN", "noise", value) for n, value in enumerate(values)]
    twin = {"source": "queue_imbalance"}
    signals = fit(source, {"a": twin, "b": twin, "noise": {"source": "external"}}, noise)["signals"]
    alone = fit(source, {"a": twin})["signals"]["a"]["gain"]["used"]
    assert signals["a"]["gain"]["used"] + signals["b"]["gain"]["used"] == pytest.approx(alone, rel=0.02)
    assert (signals["noise"]["beta"]["used"], signals["noise"]["verdict"]) == (
        0,
        "worthless: it predicts no price move",
    )


@pytest.mark.long
def test_market_with_nothing_to_predict_gets_no_gain_and_no_speculation():
    source = synthetic(DAY, gain=0.0, variance=0.4, **SLOW_MARKET)
    # Order flow and reversal are left out: rounding to ticks gives them something real to predict.
    values = {"signals": {"queue_imbalance": {}, "trade_flow": {}}}
    fitted, learnt = (
        calibrate(job_for(source, values | {"strategy.policy": policy})).summary["symbols"]["SYN"]
        for policy in ("solved", "adaptive")
    )
    assert [signal["gain"]["used"] for signal in fitted["signals"].values()] == [0, 0]
    assert all(each["gain"]["low"] < 0 < each["gain"]["high"] for each in learnt["signals"].values())
    assert fitted["speculation"]["used"] is learnt["speculation"]["used"] is False


@pytest.mark.long
def test_passive_edge_does_not_count_the_signals_gain_again():
    """Here fills come from trades that move nothing, so the edge is the half-spread, signal or not."""
    market = {
        "spread_ticks": 40,
        "gain": 0.1,
        "variance": 0.001,
        "depth": 50.0,
        "price": 200.0,
        "tick_size": 0.01,
    }
    fitted = fit(
        synthetic(DAY, quotes_per_second=2.0, **market), {"queue_imbalance": {}}, **{"risk.max_position": 40}
    )
    assert fitted["signals"]["queue_imbalance"]["gain"]["used"] == pytest.approx(0.1, rel=0.15)
    assert abs(fitted["adverse_selection"]["estimate"]) < 0.01


def test_depth_spreads_and_pace_are_those_of_the_quotes():
    # Every 2 s the spread is 2 or 6 cents, and the mid moves a cent; the sizes are 100 and 400.
    books = [(10.0, 10.02), (9.99, 10.05)]
    quotes = [Quote(OPEN + 2 * n * SECOND, "SYN", *books[n % 2], 100.0, 400.0) for n in range(1800)]
    fitted = fit(Batches([Ticks.from_events(quotes)]), {}, **{"strategy.depth": 7})
    assert (fitted["depth"]["used"], fitted["order_size"]) == (200, 200)
    assert fitted["spreads"]["used"] == [0.5, 0.5, 1.5, 1.5]
    assert fitted["pace"]["used"] == pytest.approx(30 * 0.01 / 0.02, rel=0.01)


def sweeps():
    """The quote stays at 39.98 / 40.02. Every 10 s both sides trade at it, and every 30 s through it."""
    ticks = []
    for n in range(1400):
        time = OPEN + n * SECOND
        ticks.append(Quote(time, "SYN", 39.99 if n < 3 else 39.98, 40.02, 100.0, 100.0))
        if n % 10 == 4:
            reach = 0.05 if n % 30 == 4 else 0.02
            ticks += [
                Trade(time + SECOND * 9 // 10, "SYN", round(40 + side * reach, 2), 200.0, side)
                for side in (-1, 1)
            ]
    return Batches([Ticks.from_events(ticks[:500]), Ticks.from_events(ticks[500:])])


def test_each_price_is_tried_as_if_it_were_the_only_one(tmp_path):
    ticks = write_ticks(tmp_path / "t.csv", sweeps())
    result = cli(
        "calibrate",
        ticks,
        "--out",
        tmp_path / "f.toml",
        "--set",
        "signals={}",
        "--set",
        "strategy.policy=solved",
    )
    strategy = tomllib.loads((tmp_path / "f.toml").read_text())["strategy"]
    inside, behind = strategy["limit_prices"]
    # An order starts 5 s before a trade. Behind the touch it waits 15 s, for the next that goes through.
    expected = [1 - exp(-10 / wait) for wait in (5, 5, 15)]
    chances = [price["fill_probability"] for price in (inside, strategy, behind)]
    assert chances == pytest.approx(expected, abs=0.02)
    assert "Crossing the spread cost 5 basis points" in result.out
    assert "such a fill had earned 5 ±" in result.out


def test_ticks_that_are_too_many_to_keep_are_read_again_for_the_same_fit(monkeypatch):
    source, readings = sweeps(), []
    batches = list(source.batches())
    source.batches = lambda: readings.append(1) or iter(batches)
    kept = fit(source, {})
    assert len(readings) == 1
    monkeypatch.setattr(probing, "MOST_BYTES_KEPT", batches[0].rows.nbytes)
    assert (fit(source, {}), len(readings)) == (kept, 3)


def test_signal_that_a_stand_in_displaced_is_taken_back():
    """1 looks weakest while 2 is there, and 2 is too weak to stay."""
    scores = {(0, 1, 2): (9, 1, 1.5), (0, 2): (9, 2), (0,): (9,), (0, 1): (9, 4)}

    def estimates(kept):
        by_index = dict(zip(sorted(kept), scores[tuple(sorted(kept))], strict=True))
        return [Estimate(by_index[index], 1.0) for index in kept]

    assert list(select(estimates, [0, 1, 2])) == [0, 1]


def test_near_twins_do_not_get_opposite_gains():
    # With a constant spread the microprice is the queue imbalance, but for rounding.
    source = synthetic(90, gain=3.0, **SLOW_MARKET)
    signals = fit(source, {"queue_imbalance": {}, "microprice": {}})["signals"]
    assert signals["microprice"]["verdict"] == "worthless: it adds nothing to the other signals"
    assert [signal["gain"]["estimate"] for signal in signals.values()] == pytest.approx([3, 3], rel=0.3)


def test_fitting_again_from_a_fit_measures_everything_afresh():
    source = synthetic(60, gain=2.0, **SLOW_MARKET)
    values = {"signals": {"queue_imbalance": {}}, "strategy.policy": "solved", "exchange.reaction": False}
    first = calibrate(job_for(source, values))
    earlier = tomllib.loads(first.text)
    assert earlier["strategy"]["speculation"] and earlier["signals"]["queue_imbalance"]["noise"] > 0.05
    dear = calibrate(job_for(source, earlier | {"exchange": {"taker_fee": 0.05, "maker_fee": 0.05}}))
    again = tomllib.loads(dear.text)
    assert not again["strategy"]["speculation"]
    noises = [fitted["signals"]["queue_imbalance"]["noise"] for fitted in (earlier, again)]
    assert noises[0] == pytest.approx(noises[1], abs=0.02)


def test_market_with_no_sizes_and_hardly_a_fill_gets_no_depth_and_no_hope_of_fills():
    # The price moves by less than the spread, and nothing trades.
    quotes = [Quote(OPEN + n * SECOND, "SYN", 10.0 + n % 2 / 100, 10.1) for n in range(1800)]
    values = {"signals": {}, "strategy.depth": 7, "strategy.speculation": False, "strategy.policy": "solved"}
    strategy = tomllib.loads(calibrate(job_for(Batches([Ticks.from_events(quotes)]), values)).text)[
        "strategy"
    ]
    assert "depth" not in strategy
    assert 0 < strategy["fill_probability"] < 0.01


def test_fast_signal_that_predicts_a_reversal_does_not_inflate_the_variance():
    source = synthetic(120, gain=3.0, **SLOW_MARKET)
    slow = {"queue_imbalance": {}}
    both = fit(source, slow | {"order_flow_imbalance": {"time_scale": "2s"}})
    assert both["signals"]["order_flow_imbalance"]["gain"]["used"] < 0
    assert both["variance"]["estimate"] <= 1.01 * fit(source, slow)["variance"]["estimate"]


def test_shrinking_is_zero_inside_the_interval_and_slight_far_outside():
    assert [Estimate(value, 1.0).shrunk for value in (-2.0, 2.0)] == [0, 0]
    assert Estimate(-20.0, 1.0).shrunk == pytest.approx(-19.8, abs=0.01)


@pytest.mark.parametrize("symbols", [("SYN",), ("A.B", "C#")])
def test_command_writes_a_configuration_that_replays(tmp_path, symbols):
    ticks = write_ticks(tmp_path / "ticks.csv", synthetic(60, symbols, gain=2.0, **SLOW_MARKET))
    out = tmp_path / "fitted.toml"
    flags = (
        "--sharpe",
        2,
        "--volatility",
        500,
        "--set",
        "exchange.taker_fee=0.001",
        "--set",
        "calendar=XNYS",
    )
    result = cli_json("calibrate", ticks, "--out", out, *flags)
    config = load_configuration(out)
    for symbol, fitted in result["symbols"].items():
        own = config.for_symbol(symbol)
        assert (own.strategy.policy, own.strategy.risk_aversion) == ("adaptive", 0.004)
        assert not own.strategy.speculation
        assert own.signals["queue_imbalance"].gain == fitted["signals"]["queue_imbalance"]["gain"]["used"] > 0
        assert "assumed" in fitted["overnight_share"]
    assert tomllib.loads(out.read_text())["exchange"] == {"taker_fee": 0.001}
    assert "Worthless" in out.read_text()
    assert out.with_suffix(".report.html").is_file()
    assert cli_json("replay", ticks, "--config", out, "--set", "strategy.target=500")["fills"] > 0


def refitted(values, symbols=("SYN",), **flags):
    """The configuration that is written. A symbol named THIN has too few ticks to be fitted."""
    fitted = [symbol for symbol in symbols if symbol != "THIN"]
    job = job_for(synthetic(12, fitted, **SLOW_MARKET), {"symbols": list(symbols)} | values)
    return Configuration(tomllib.loads(calibrate(job, **flags).text))


@pytest.mark.parametrize("policy", [None, "five-zone", "band", "twap", "impact"])
def test_policy_is_kept_and_no_target_is_made_up(policy):
    strategy = refitted({"strategy.policy": policy} if policy else {}).for_symbol("SYN").strategy
    assert (strategy.policy, "target" in strategy.model_fields_set) == (policy or "adaptive", False)


def test_each_symbol_keeps_its_own_settings():
    values = {"strategy.urgency": "3m", "symbol.B.strategy.policy": "band", "symbol.B.strategy.target": 0}
    values |= {"symbol.C.strategy.speculation": True}
    config = refitted(values, ("A", "B", "C"))
    a, b, c = (config.for_symbol(symbol).strategy for symbol in "ABC")
    assert [(own.policy, own.urgency) for own in (a, b)] == [
        ("adaptive", 180 * SECOND),
        ("band", 180 * SECOND),
    ]
    assert ["target" in own.model_fields_set for own in (a, b, c)] == [False, True, False]
    # Only the symbol that asked to speculate, and the one whose policy does by default, had a trial.
    tried = calibrate(job_for(synthetic(12, ("A", "B", "C"), **SLOW_MARKET), values)).summary["symbols"]
    assert ["estimate" in tried[symbol]["speculation"] for symbol in "ABC"] == [False, True, True]


def test_symbol_that_was_not_fitted_gets_neither_the_fit_nor_the_target_of_another():
    values = {"signals.flow.source": "trade_flow", "symbol.A.strategy.target": 500}
    config = refitted(values, ("A", "THIN"))
    given = load_configuration(None, values).for_symbol("THIN")
    assert config.for_symbol("THIN").model_dump() == given.model_dump()
    assert config.for_symbol("A").strategy.target == 500


def test_fit_of_several_symbols_replaces_the_shared_settings_that_it_would_contradict():
    signals = {"queue_imbalance": {"beta": 2}, "view": {"source": "trade_flow", "horizon": "1h"}}
    config = refitted({"strategy.urgency": "3m", "signals": signals}, ("A", "B"), risk_aversion=0.5)
    own = config.for_symbol("A")
    assert (own.strategy.risk_aversion, own.strategy.urgency) == (0.5, None)
    assert (own.signals["queue_imbalance"].beta, own.signals["view"].horizon) == (None, 3600 * SECOND)


def test_signal_that_gives_forecasts_is_kept():
    own = refitted({"signals.view": {"source": "trade_flow", "horizon": "1h"}}).for_symbol("SYN")
    assert (own.signals["view"].source, own.signals["view"].horizon) == ("trade_flow", 3600 * SECOND)


def test_split_that_was_not_given_is_refused_and_not_fitted_as_a_move():
    source = synthetic(1440 + 5, quotes_per_second=0.05, trades_per_second=0)
    for batch in source.batches():
        for name in ("bid", "ask"):
            batch.rows[name] *= np.where(batch.rows["time"] < OPEN + DAY * 60 * SECOND, 4, 1)
    with pytest.raises(InputError, match="--actions"):
        fit(source, {})


def test_too_little_data_is_refused(tmp_path):
    result = cli("calibrate", write_ticks(tmp_path / "t.csv", synthetic(5)), "--out", tmp_path / "f.toml")
    assert (result.code, "under 10 minutes" in result.err, (tmp_path / "f.toml").exists()) == (2, True, False)


def test_for_adaptive_it_gives_what_that_policy_learns_and_sends_no_trial_orders(monkeypatch):
    monkeypatch.setattr(probing.Passes, "try_orders", None)
    source, signals = synthetic(120, gain=2.0, **SLOW_MARKET), {"queue_imbalance": {}, "trade_flow": {}}
    fitted = fit(source, signals | {"queue_imbalance": {"gain": -3.0}}, **{"strategy.policy": "adaptive"})
    learnt = job_for(source, {"signals": signals}).run()["learnt"]["SYN"]
    gain = fitted["signals"]["queue_imbalance"]["gain"]
    assert gain["used"] == pytest.approx(learnt["gains"]["queue_imbalance"], rel=0.35) and gain["low"] > 0.3
    assert [each["verdict"].split(":")[0] for each in fitted["signals"].values()] == ["useful", "worthless"]
    adverse = fitted["adverse_selection"]  # of a larger order, which is never cancelled
    assert learnt["adverse_selection"] < adverse["estimate"] < learnt["adverse_selection"] + 1.0
