"""Prices that billionths cannot hold are refused, and the noise of floats is not."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet
import pytest

from fivezone.engine.fixed import to_fixed
from tests.ticks.helpers import events_of, opened, read, refusal, save

METATRADER = "<DATE>\t<TIME>\t<BID>\t<ASK>\n2024.03.14\t14:00:00\t0.00001\t{}\n"
DATABENTO = (
    "ts_recv,ts_event,publisher_id,action,side,price,size,bid_px_00,ask_px_00,bid_sz_00,ask_sz_00,symbol\n"
    "1710424800000000000,1710424800000000000,1,A,B,0.00001,1,0.00001,{},1,1,X\n"
)


@pytest.mark.parametrize("price", ["0.000000002345", "0.0000123456", "0.0000000000004"])
@pytest.mark.parametrize(
    ("name", "text", "place"),
    [
        ("q.csv", "time,bid,ask\n1710424800,1,2\n1710424801,{},2\n", "line 3: bid"),
        ("t.csv", "time,price,size\n1710424800,{},5\n", "line 2: price"),
        ("q.jsonl", '{{"time": 1710424800, "bid": 0, "ask": {}}}\n', "line 1: ask"),
        ("X-trades.csv", "1,{},5,1,1710424800000,true\n", "line 1: price"),
        ("mt.csv", METATRADER, "line 2: ask"),
        ("db.csv", DATABENTO, "line 2: ask"),
        ("20240314_quote.csv", "1000,{},1.5\n", "line 1: bid"),
        ("20240314_x_Trade_Tick.csv", "36000000,{},5,N,0,0\n", "line 1: price"),
        ("20240314_x_Quote_Tick.csv", "36000000,0,0,{},5,N,0,0\n", "line 1: ask"),
    ],
)
def test_refusal_names_the_place_the_value_and_the_remedy(tmp_path, name, text, place, price):
    message = refusal(save(tmp_path / name, text.format(price)), timezone="UTC")
    assert f"{name}, {place} '{price}' needs more than the nine decimals" in message
    assert "1,000 coins" in message


@pytest.mark.parametrize(
    ("written", "held"),
    [
        ("100.00999999999999", "100.01"),
        ("13.800000190734863", "13.800000191"),
        ("0.3333333333333333", "0.333333333"),
        ("0.000000001", "0.000000001"),
        ("0.000000002000", "0.000000002"),
        ("2.9999999999999997e-09", "0.000000003"),
        (repr(float(np.float32(0.00001234))), "0.00001234"),
        (repr(float(np.float32(0.000000007))), "0.000000007"),
    ],
)
def test_noise_of_floats_is_read(tmp_path, written, held):
    (quote,) = read(save(tmp_path / "q.csv", f"time,bid,ask\n1710424800,{written},\n"))
    assert (to_fixed(quote.bid), quote.ask) == (to_fixed(held), 0.0)


@pytest.mark.parametrize("kind", [pa.float32(), pa.float64(), pa.decimal128(20, 12)])
def test_parquet_row_that_is_too_fine_can_be_skipped_and_is_counted(tmp_path, kind):
    prices = pa.array(["0.00001234", "0.000012345678"]).cast(kind)
    path = tmp_path / "t.parquet"
    pyarrow.parquet.write_table(pa.table({"time": [1710424800, 1710424801], "price": prices}), path)
    assert "row 2: price '0.000012345678'" in refusal(path)
    data = opened(path, skip_bad_rows=True)
    assert ([trade.price for trade in events_of(data)], data.counts["skipped_rows"]) == ([0.00001234], 1)
