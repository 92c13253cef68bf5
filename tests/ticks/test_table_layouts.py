"""Columns that cannot be honoured, tables with a column for each symbol, and symbols that the data lacks."""

import pandas as pd
import pytest

from fivezone.adapters.ticks.frames import frame_file
from fivezone.adapters.ticks.options import ReadOptions
from fivezone.adapters.ticks.series import read_actions, read_forecasts, read_targets
from fivezone.app.api import replay
from fivezone.app.config.loading import load_configuration
from fivezone.app.daemon.inputs import load_rows
from fivezone.engine.errors import InputError
from fivezone.engine.events import TargetSet
from tests.ticks.helpers import at, save

ROWS = {
    read_targets: {"target": 500},
    read_forecasts: {"bps": 5, "horizon": "1h"},
    read_actions: {"kind": "dividend", "value": 1},
}
DAYS = pd.DatetimeIndex(["2024-07-09", "2024-07-11"])
WEIGHTS = pd.DataFrame({"AAA": [0.5, 0.25], "T": [0.5, None]}, DAYS)


def with_column(read, heading, cell, folder=None):
    frame = pd.DataFrame([{"time": "2024-07-09", "symbol": "A"} | ROWS[read] | {heading: cell}])
    source = save(folder / "t.csv", frame.to_csv()) if folder else frame_file(frame, "table")
    notes = []
    return read(source, ReadOptions(), notes), notes


@pytest.mark.parametrize("read", ROWS)
@pytest.mark.parametrize(
    ("heading", "cell"),
    [
        ("side", "SELL"),
        ("B/S", "S"),
        ("LmtPrice", 19.5),
        ("time in force", "IOC"),
        ("end_time", "15:00"),
        ("Account ID", "U123"),
        ("signal", "Sell"),
        ("Richtung", "Verkauf"),
        ("dealine", "5m"),
    ],
)
def test_a_column_that_could_change_an_order_is_refused(tmp_path, read, heading, cell):
    for folder in (tmp_path, None):
        with pytest.raises(InputError, match=f"the column '{heading}'.*remove the column"):
            with_column(read, heading, cell, folder)


@pytest.mark.parametrize(
    ("heading", "cell"),
    [
        ("Comments", "sell"),
        ("GICS Sector", "Energy"),
        ("orderId", 7),
        ("price note", 3),
        ("limit_price", None),
    ],
)
def test_a_column_that_only_describes_or_is_empty_is_noted(tmp_path, heading, cell):
    targets, notes = with_column(read_targets, heading, cell, tmp_path)
    assert targets == [TargetSet(at("2024-07-09T00:00Z"), "A", 500)]
    assert heading in notes[0]


def test_a_quantity_beside_a_side_is_a_list_of_orders(tmp_path):
    with pytest.raises(InputError, match="is a list of orders"):
        read_targets(save(tmp_path / "t.csv", "time,symbol,side,qty\n2024-07-09,A,sell,5\n"), ReadOptions())


def sizes(source):
    return [(row.symbol, row.unit, row.target) for row in read_targets(source, ReadOptions())]


@pytest.mark.parametrize(
    ("name", "header", "cells", "unit", "size"),
    [
        ("t", "date,AAA,T", "50%,0", "weight", 0.5),
        ("t", "date (%),AAA,T", "50,0", "weight", 0.5),
        ("t", "date (weight),AAA,T", "0.5,0", "weight", 0.5),
        ("my_weights", ",AAA,T", "0.5,0", "weight", 0.5),
        ("t", "Date,AAA,T", "$50,$0", "value", 50),
        ("t", "date (shares),AAA,T", "50,0", "units", 50),
    ],
)
def test_a_column_for_each_symbol_is_read_in_the_unit_that_is_stated(
    tmp_path, name, header, cells, unit, size
):
    first, second = sizes(save(tmp_path / f"{name}.csv", f"{header}\n2024-07-09,{cells}\n2024-07-10,,\n"))
    assert (first, second[::2]) == (("AAA", unit, size), ("T", 0))


def test_symbols_may_look_like_the_names_of_columns_and_come_before_the_date(tmp_path):
    path = save(tmp_path / "t.csv", "TGT,LOW,DAY,date\n1%,2%,3%,2024-07-09\n")
    assert sizes(path) == [("TGT", "weight", 0.01), ("LOW", "weight", 0.02), ("DAY", "weight", 0.03)]


@pytest.mark.parametrize("cells", ["0.5,0.5", "50,50", "50%,1"])
def test_a_column_for_each_symbol_needs_a_unit(tmp_path, cells):
    with pytest.raises(InputError, match=r"date \(weight\)"):
        sizes(save(tmp_path / "t.csv", f"date,AAA,BBB\n2024-07-09,{cells}\n"))


@pytest.mark.parametrize(
    "frame",
    [
        WEIGHTS.rename_axis(columns="weights"),
        WEIGHTS.rename_axis("date (weight)"),
        WEIGHTS.stack().dropna().rename("weights"),
        pd.concat({"weight": WEIGHTS}, axis=1),
    ],
)
def test_a_frame_of_weights_is_read_and_an_empty_cell_sets_no_target(frame):
    expected = [("AAA", "weight", 0.5), ("T", "weight", 0.5), ("AAA", "weight", 0.25)]
    assert sizes(frame_file(frame, "targets", "target")) == expected


@pytest.mark.parametrize("frame", [WEIGHTS, WEIGHTS["AAA"], WEIGHTS.stack(), pd.Series([1, -1], DAYS)])
def test_bare_fractions_are_never_taken_for_units(frame):
    with pytest.raises(InputError, match=r'rename\("weight"\)'):
        sizes(frame_file(frame, "targets", "target"))


def bars(symbol, opens):
    prices = dict.fromkeys(("open", "high", "low", "close"), opens)
    return pd.DataFrame(prices | {"symbol": symbol}, pd.bdate_range("2024-07-09", periods=len(opens)))


def test_weights_by_date_are_sized_and_filled_at_each_days_open():
    result = replay(
        [bars("AAA", [100, 110, 125, 130]), bars("T", [50, 51, 52, 53])],
        targets=WEIGHTS.rename_axis(columns="weight"),
        reading={"spread": 0.02},
        settings={"account.capital": 100_000},
    )
    fills = [(fill["price"], fill["position"]) for fill in result.fills.to_pylist()]
    equity = 100_000 + 500 * (125 - 100.01) + 1000 * (52 - 50.01)
    assert fills == [(100.01, 500), (50.01, 1000), (124.99, round(0.25 * equity / 125))]


@pytest.mark.parametrize(
    ("name", "row"), [("targets", ROWS[read_targets]), ("forecasts", ROWS[read_forecasts])]
)
def test_a_symbol_that_the_data_lacks_is_refused_unless_it_was_left_out(name, row):
    table = {name: [{"time": "2024-07-10", "symbol": symbol} | row for symbol in ("AAA", "BBB")]}
    given = {"paths": bars("AAA", [100] * 3), "reading": {"spread": 0.02}} | table
    for settings in ({}, {"symbols": "AAA,BBB"}):
        with pytest.raises(InputError, match=f"has {name} for BBB, but the data holds AAA"):
            replay(**given, settings=settings)
    assert replay(**given, settings={"symbols": "AAA"}).summary["position"].keys() == {"AAA"}
    with pytest.raises(InputError, match=f"holds no {name}"):
        replay(**given | {name: pd.DataFrame(table[name]).iloc[:0]})


def test_two_spellings_of_a_symbol_may_not_contradict_each_other():
    targets = {"time": ["2024-07-10"] * 2, "symbol": ["aaa", "AAA"], "target": [1, 2]}
    with pytest.raises(InputError, match="two spellings of AAA"):
        replay(bars("AAA", [100] * 3), reading={"spread": 0.02}, targets=targets)


@pytest.mark.parametrize(
    ("rows", "said"), [("", "has no targets for A"), ("2024-07-09,B,5\n", "left out: B")]
)
def test_a_daemon_takes_a_file_with_no_row_of_its_own_and_says_so(tmp_path, rows, said):
    path, notes = save(tmp_path / "t.csv", f"time,symbol,target\n{rows}"), []
    assert load_rows(load_configuration(None, {"symbols": "A", "targets": str(path)}), "24/7", notes) == []
    assert said in notes[0]


def test_a_daemon_with_a_real_broker_needs_the_accounts_currency_for_a_sign(tmp_path):
    path = save(tmp_path / "t.csv", "time,symbol,value\n2024-07-09,A,£500\n")
    config = load_configuration(None, {"symbols": "A", "targets": str(path), "broker.kind": "alpaca"})
    with pytest.raises(InputError, match=r"set account\.currency"):
        load_rows(config, "24/7", [])
