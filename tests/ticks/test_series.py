import pytest
from hypothesis import given
from hypothesis import strategies as st

from fivezone.adapters.ticks.options import ReadOptions
from fivezone.adapters.ticks.series import read_signal, read_targets
from fivezone.adapters.ticks.text import read_text, spreadsheet_safe, undo_spreadsheet_safe
from fivezone.engine.errors import InputError
from fivezone.engine.events import SignalRead, TargetSet
from tests.ticks.helpers import at, save


def test_targets_from_a_european_spreadsheet_come_sorted(tmp_path):
    text = "Ziele;;\nTicker;Date;Target\nA;15.03.2024;-1.500,5\n;;\nB;14.03.2024;(20)\nA;16.03.2024;0\n"
    assert read_targets(save(tmp_path / "t.csv", text, "utf-16"), ReadOptions(timezone="Europe/Berlin")) == [
        TargetSet(at("2024-03-14T00:00+01:00"), "B", -20),
        TargetSet(at("2024-03-15T00:00+01:00"), "A", -1500.5),
        TargetSet(at("2024-03-16T00:00+01:00"), "A", 0),
    ]


def test_targets_may_mix_dates_and_times_and_say_what_was_assumed(tmp_path):
    path = save(tmp_path / "t.csv", "time,target\n2024-03-14,1\n2024-03-14T10:00:00-04:00,2\n")
    notes = []
    targets = read_targets(path, ReadOptions(symbol="A"), notes)
    assert targets == [TargetSet(at("2024-03-14T00:00Z"), "A", 1), TargetSet(at("2024-03-14T14:00Z"), "A", 2)]
    assert notes == ["t.csv: times have no zone; taken as UTC (--timezone names another)"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("time,target\n2024-03-14,1\n", "no column for the symbol"),
        ("time,symbol,target\n2024-03-14,A,\n", "line 2: target '' is empty"),
        ("time,symbol,target\n2024-03-14,A,1,500\n", "line 2: 4 cells"),
        ('time,symbol,target\n2024-03-14,A,"1,500"\n', "--decimal"),
        ("time,symbol,target\n", "no targets"),
        ("2024-03-14,A,1\n", "time,symbol,target"),
    ],
)
def test_bad_targets_are_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read_targets(save(tmp_path / "t.csv", text), ReadOptions())


@pytest.mark.parametrize(
    ("text", "symbol"),
    [
        ("time,value\n2024-03-14,-0.5\n", ""),
        ("time,symbol,name,value\n2024-03-14,A,other,9\n2024-03-14,A,news,-0.5\n", "A"),
        ("time,other,News\n2024-03-14,9,-0.5\n", ""),
        ('{"time": "2024-03-14", "signal": -0.5}\n', ""),
    ],
)
def test_a_signal_file(tmp_path, text, symbol):
    reads = read_signal(save(tmp_path / "s.csv", text), "news", ReadOptions())
    assert reads == [SignalRead(at("2024-03-14T00:00Z"), symbol, "news", -0.5)]


def test_a_signal_that_the_file_lacks_is_refused(tmp_path):
    with pytest.raises(InputError, match="name one of other"):
        read_signal(save(tmp_path / "s.csv", "time,name,value\n2024-03-14,other,9\n"), "news", ReadOptions())


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])
def test_text_saved_on_windows(tmp_path, encoding):
    assert (
        read_text(save(tmp_path / "c.toml", "# 5 €, café\r\na = 1\r\n", encoding)) == "# 5 €, café\na = 1\n"
    )


@given(st.text("=+-@'\t\r a", max_size=4))
def test_escaped_text_is_no_formula_and_comes_back(text):
    assert not spreadsheet_safe(text).lstrip(" ").startswith(tuple("=+-@\t\r"))
    assert undo_spreadsheet_safe(spreadsheet_safe(text)) == text
