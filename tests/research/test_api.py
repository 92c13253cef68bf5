import csv
import logging
import tomllib

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pytest
import structlog

from fivezone.app.api import InputError, calibrate, replay
from tests.commands import cli_json, sets

SETTINGS = {"exchange.taker_fee": 0.001, "signals.queue_imbalance.gain": 2.0, "strategy.policy": "five-zone"}


@pytest.fixture(scope="module")
def result(data):
    return replay(data / "ticks.csv", targets=data / "targets.csv", settings=SETTINGS)


def test_replay_gives_the_fills_and_summary_of_the_command(data, result, tmp_path):
    arguments = ("--targets", data / "targets.csv", *sets(SETTINGS), "--out", tmp_path)
    summary = cli_json("replay", data / "ticks.csv", *arguments)
    typed = pyarrow.csv.ConvertOptions(column_types=result.fills.schema)
    assert result.fills.num_rows > 50
    assert result.fills.equals(pyarrow.csv.read_csv(tmp_path / "fills.csv", convert_options=typed))
    assert result.summary | {"events_per_second": 0} == summary | {"events_per_second": 0}


def test_samples_and_markouts_agree_with_the_fills(result):
    fills, samples = result.fills.to_pandas(), result.samples.to_pandas()
    signed = fills.quantity * np.where(fills.side == "buy", 1, -1)
    for sample in samples.iloc[::-20].itertuples():
        done = fills.time < sample.time
        if not (fills.time == sample.time).any():
            paid = (signed * fills.price + fills.fee)[done].sum()
            assert sample.position == signed[done].sum()
            assert sample.pnl == pytest.approx(sample.position * sample.mid - paid, abs=1e-6)
    assert samples.pnl.iloc[-1] == result.summary["pnl"]
    decided = samples.dropna()
    assert len(decided) > 300 and (decided.buy_market <= decided.sell_market).all()
    markouts = result.markouts.to_pandas()
    minute = markouts[markouts.horizon.dt.total_seconds() == 60]
    assert -(minute.volume * minute.markout).sum() == pytest.approx(result.summary["costs"]["slippage"])


def test_tables_keep_their_columns_with_no_fills(data, result):
    idle = replay(str(data / "ticks.csv"), settings={"strategy.policy": "target"})
    assert not idle.fills.num_rows
    assert (idle.fills.schema, idle.markouts.schema) == (result.fills.schema, result.markouts.schema)


@pytest.mark.parametrize(
    "convert",
    [lambda t: t, pa.Table.to_pydict, pa.Table.to_pylist, lambda t: t.to_pandas().set_index("time")],
)
def test_targets_may_be_a_table(data, result, convert):
    targets = convert(pyarrow.csv.read_csv(data / "targets.csv"))
    assert replay([data / "ticks.csv"], targets=targets, settings=SETTINGS).fills.equals(result.fills)


def test_nested_settings_merge_into_the_file_and_dotted_ones_win_for_every_symbol(data, tmp_path):
    config = tmp_path / "base.toml"
    config.write_text('[strategy]\npolicy = "target"\ntarget = 100\n')

    def position(settings):
        return replay(data / "ticks.csv", config=config, settings=settings).summary["position"]["LEAD"]

    own = {"symbol": {"LEAD": {"strategy": {"target": 300}}}, "strategy": {"target": np.int64(200)}}
    assert [position({"strategy": own["strategy"]}), position(own)] == [200, 300]
    assert position({"strategy.target": 400} | own) == 400


def test_calibrate_gives_the_fit_of_the_command(data, tmp_path):
    flags = ("--sharpe", 2, "--volatility", 1000, "--set", "signals.queue_imbalance={}")
    summary = cli_json("calibrate", data / "ticks.csv", *flags, "--out", tmp_path / "command.toml")
    settings, out = {"signals": {"queue_imbalance": {}}}, tmp_path / "api.toml"
    fitted = calibrate(data / "ticks.csv", settings=settings, sharpe=2, volatility=1000, out=out)
    assert out.read_text() == (tmp_path / "command.toml").read_text()
    assert fitted.settings == tomllib.loads(out.read_text())
    rows = {row["parameter"]: row for row in fitted.estimates.to_pylist() if row["offset"] is None}
    assert (
        rows["gain"]["estimate"]
        == summary["symbols"]["LEAD"]["signals"]["queue_imbalance"]["gain"]["estimate"]
    )
    assert rows["risk_aversion"]["used"] == 0.002
    ticks, targets = data / "ticks.csv", data / "targets.csv"
    fills = replay(ticks, settings=fitted.settings, targets=targets).fills
    assert fills.num_rows and fills.equals(replay(ticks, config=out, targets=targets).fills)


async def test_it_works_in_a_running_loop_and_says_nothing_even_of_a_halt(data, capfd, tmp_path):
    before = structlog.get_config(), list(logging.root.handlers)
    halted = replay(data / "ticks.csv", settings=SETTINGS | {"risk.max_daily_loss": 0.01}, out=tmp_path)
    assert halted.summary["state"] == "halted"
    assert capfd.readouterr() == ("", "")
    assert (structlog.get_config(), logging.root.handlers) == before
    with (tmp_path / "fills.csv").open() as file:
        assert len(list(csv.DictReader(file))) == halted.fills.num_rows


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"settings": {"strategy": {"polcy": "band"}}}, "settings: unknown key strategy.polcy; did you mean"),
        ({"settings": {"strategy.target": object()}}, "give text, a number"),
        ({"settings": {"strategy.policy": type("Hidden", (), {})}}, "top level"),
        ({"reading": {"zone": "UTC"}}, "timezone"),
        ({"sample_every": 5}, "duration"),
        ({"targets": {"time": ["2026-03-02T15:00:00Z"], "symbol": ["LEAD"], "target": [np.nan]}}, "row 1"),
        ({"targets": 5}, "a table of time"),
    ],
)
def test_bad_input_names_its_cause(data, arguments, message):
    with pytest.raises(InputError, match=message):
        replay(data / "ticks.csv", **arguments)
