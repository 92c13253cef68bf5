"""A trade that is written twice under one id counts once, and no other trade is lost."""

import json
import tracemalloc

import numpy as np
import pyarrow as pa
import pyarrow.parquet
import pytest

from fivezone.adapters.ticks.repeats import NEW, RecentTrades
from fivezone.engine.events import Quote, Trade
from fivezone.engine.times import MILLISECOND, SECOND
from tests.ticks.helpers import events_of, opened, read, refusal, save

START = 1710424800000  # milliseconds
HEADER = "time,trade_id,price,size\n"
TARDIS = "exchange,symbol,timestamp,local_timestamp,id,side,price,amount\n"
LAYOUTS = {
    "general": (HEADER, "{time},{id},10.5,{size}"),
    "text ids": ("Time;Exec ID;Price;Qty\n", "{time};7f3a-{id}-0c41-b2d9;10,5;{size}"),
    "json lines": (
        "",
        '{{"time": {time}, "tradeId": 900719925474099300{id}, "price": 10.5, "size": {size}}}',
    ),
    "tardis": (TARDIS, "deribit,X,{time}000,{time}500,ETH-{id},buy,10.5,{size}"),
    "binance": ("id,price,qty,quote_qty,time,is_buyer_maker\n", "{id},10.5,{size},1,{time},true"),
    "binance without a header": ("", "{id},10.5,{size},1,{time},True,True"),
    "binance aggregated": ("", "{id},10.5,{size},5,6,{time},true"),
}


def numbered(path, numbers, offset=0):
    """Trade number n comes at second n and has the size n."""
    return save(path, HEADER + "".join(f"{START + 1000 * n},{n + offset},10.5,{n}\n" for n in numbers))


def sizes(data):
    return [tick.size for tick in events_of(data)]


@pytest.mark.parametrize("block_bytes", [30, 2**20])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_trade_counts_once(tmp_path, layout, block_bytes):
    header, row = LAYOUTS[layout]
    # Trades 2 and 3 differ only in their ids.
    trades = {1: (START, 1), 2: (START + 5, 7), 3: (START + 5, 7), 4: (START + 900_000, 4)}
    clean, doubled = (
        header + "".join(row.format(id=n, time=trades[n][0], size=trades[n][1]) + "\n" for n in numbers)
        for numbers in ([1, 2, 3, 4], [1, 1, 2, 3, 2, 4, 1, 2, 3, 4])
    )
    data = opened(save(tmp_path / "a" / "X.csv", doubled), block_bytes=block_bytes)
    assert sizes(data) == [1, 7, 7, 4]
    assert events_of(data) == read(save(tmp_path / "b" / "X.csv", clean))
    assert +data.counts == {"repeated_trades": 6}
    assert f"line {2 + bool(header)} repeats an earlier trade" in data.notes[-2]
    assert data.notes[-1] == "repeated trades left out: 6"
    assert not any(batch.rows["bid"].any() for batch in data.batches())


@pytest.mark.parametrize(
    "ids",
    [
        pa.array([2**62, 2**62 + 1, 2**62, None, None]),
        pa.array([5e11, 5e11 + 1, 5e11, float("nan"), None]),
        pa.array([1.0, 2.0, 1.0, 2.0**60, 2.0**60]),
        pa.array(["a", "b", "a", None, ""]).dictionary_encode(),
        pa.array([b"\xff\x01", b"\xff\x02", b"\xff\x01", None, None]),
        pa.array([b"\xff" * 16, b"\xfe" * 16, b"\xff" * 16, None, None], pa.binary(16)),
    ],
)
def test_parquet_ids_of_any_type(tmp_path, ids):
    table = pa.table({"time": [START] * 5, "price": [10.5] * 5, "size": [1, 1, 1, 2, 2], "trade_id": ids})
    pyarrow.parquet.write_table(table, tmp_path / "X.parquet")
    assert sizes(opened(tmp_path / "X.parquet")) == [1, 1, 2, 2]


def test_trade_sent_again_after_a_long_outage(tmp_path):
    rows = [f"deribit,X,{START}000,{START + delay}000,41,buy,10.5,3\n" for delay in (1, 300_000)]
    assert [t.time for t in read(save(tmp_path / "t.csv", TARDIS + "".join(rows)))] == [START * MILLISECOND]


@pytest.mark.parametrize(
    "change", [{"time": START + 86_400_000}, {"symbol": "B"}, {"venue": "P"}, {"price": 11}, {"size": 2}]
)
def test_another_trade_under_the_same_id_is_kept(tmp_path, change):
    first = {"time": START, "symbol": "A", "venue": "N", "trade_id": 1, "price": 10, "size": 1}
    data = opened(save(tmp_path / "t.jsonl", f"{json.dumps(first)}\n{json.dumps(first | change)}\n"))
    assert (len(events_of(data)), data.notes) == (2, [])


@pytest.mark.parametrize(
    ("heading", "cell"),
    [
        *((heading, "8") for heading in ("sequence", "order_id", "match_id", "id")),
        *(("trade_id", cell) for cell in ("", " ", "0", "0.0", "-1", "null", "1.23457E+11")),
    ],
)
def test_like_trades_without_ids_of_their_own_are_kept(tmp_path, heading, cell):
    data = opened(save(tmp_path / "X.csv", f"time,{heading},price,size\n" + f"{START},{cell},10.5,3\n" * 2))
    assert sizes(data) == [3, 3]
    assert ("rename the column to trade_id" in data.notes[-1]) == (heading == "id")


def test_quote_beside_a_repeated_trade_stays(tmp_path):
    rows = "".join(f"{START},{written},10.5,3,{bid},11\n" for written, bid in (("17", 10), (" 17.0", 9)))
    time = START * MILLISECOND
    assert read(save(tmp_path / "X.csv", "time,trade_id,price,size,bid,ask\n" + rows)) == [
        Trade(time, "X", 10.5, 3.0),
        Quote(time, "X", 10.0, 11.0),
        Quote(time, "X", 9.0, 11.0),
    ]


@pytest.mark.parametrize("block_bytes", [200, 2**20])
@pytest.mark.parametrize(
    "spans",
    [
        [range(1, 401), range(400, 601)],
        [range(200, 601), range(1, 401)],
        [range(200, 401), range(1, 601)],
        [range(600, 199, -1), range(1, 401)],
        [range(start, min(start + 300, 601)) for start in range(1, 600, 100)],
    ],
)
def test_files_that_overlap_give_each_trade_once(tmp_path, spans, block_bytes):
    paths = [numbered(tmp_path / f"X_part{at}.csv", span) for at, span in enumerate(spans)]
    data = opened(*paths, block_bytes=block_bytes)
    assert sizes(data) == list(range(1, 601))
    assert data.counts["repeated_trades"] == sum(map(len, spans)) - 600


def test_files_that_overlap_and_share_no_trade_are_refused(tmp_path):
    paths = [
        numbered(tmp_path / f"X_part{at}.csv", range(at, 400), offset)
        for at, offset in enumerate([0, 0, 5000], 1)
    ]
    assert "both hold trades of X" in refusal(*paths)


def test_file_with_ids_is_the_same_as_its_copy_without_them(tmp_path):
    copy = "time,price,size\n" + "".join(f"{START + 1000 * n},10.5,{n}\n" for n in (1, 2, 3))
    paths = numbered(tmp_path / "X.csv", [1, 2, 2, 3]), save(tmp_path / "X.txt", copy)
    assert sizes(opened(*paths)) == [1, 2, 3]


def test_memory_of_trades_is_bounded_and_holds_the_latest():
    recent, origins = RecentTrades(), np.zeros(5_000, np.int32)

    def repeats(first):
        numbers = np.arange(first, first + 5_000)
        return int(
            (recent.earlier(numbers.astype(np.uint64), numbers * SECOND, origins, 20_000) != NEW).sum()
        )

    tracemalloc.start()
    try:
        assert not sum(map(repeats, range(1, 1_000_000, 5_000)))
        assert tracemalloc.get_traced_memory()[0] < 1_000_000
    finally:
        tracemalloc.stop()
    assert (repeats(980_001), repeats(1)) == (5_000, 0)
