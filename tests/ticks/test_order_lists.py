"""Tables of orders and of positions, as people and other systems write them."""

from datetime import timedelta

import pandas as pd
import pyarrow as pa
import pytest

from fivezone.adapters.order_fields import order_from
from fivezone.adapters.ticks.frames import frame_file
from fivezone.adapters.ticks.market_time import MarketTime
from fivezone.adapters.ticks.options import ReadOptions
from fivezone.adapters.ticks.order_lists import read_orders
from fivezone.adapters.ticks.positions import read_positions
from fivezone.engine.errors import InputError
from fivezone.engine.events import BUY, SELL, OrderSet
from tests.ticks.helpers import at, read, save, save_table

DAY = {"date": "2024-07-01", "timezone": "America/New_York"}
HEAD = "time,symbol,side,quantity"


def new_york(clock, day=1):
    return at(f"2024-07-{day:02}T{clock}:00-04:00")


@pytest.fixture
def orders(tmp_path):
    def read(*lines, is_read_again=False, **options):
        file = save(tmp_path / "orders.csv", "\n".join(lines) + "\n")
        options = ReadOptions(**DAY | options)
        return read_orders(file, options, market=MarketTime("XNYS"), is_read_again=is_read_again)

    return read


@pytest.fixture
def positions(tmp_path):
    def read(*lines):
        file = save(tmp_path / "book.csv", "\n".join(lines) + "\n")
        return {row.symbol: row.quantity for row in read_positions(file, ReadOptions())}

    return read


def test_a_benchmark_is_read_alike_from_a_column_a_type_and_a_message(orders):
    found = orders(
        HEAD + ",id,Algo,Type",
        "10:00,A,B,5,a, Vwap ,",
        "10:01,A,B,5,b,,TWAP",
        "10:02,A,B,5,c,CLOSE,MKT",
        "10:03,A,B,5,d,Arrival Price,",
        "10:04,A,B,5,e,n/a,",
        "10:05,A,B,9,a,,",
    )
    assert [order.benchmark for order in found] == ["vwap", "twap", "close", "arrival", "", "vwap"]
    fields = {"symbol": "A", "side": "B", "quantity": 5, "id": "a", "benchmark": " Vwap "}
    assert order_from(fields, new_york("10:00")) == found[0]


def test_a_brokers_export_is_read_with_its_amendment_and_cancel(orders):
    found = orders(
        "Order ID,Ticker,Action,Qty,Type,LmtPx,Start Time,End Time,POV (%),TIF,Account,SecType",
        "007,,,0,,,10:20,,,,U1,STK",
        '007,IBM,BOT,"1,000",LMT,$183.50,9:45 AM,10:30,10,DAY,U1,STK',
        "7,IBM,SELL SHORT,300,MKT,0,11:00,20m,,,U1,STK",
        "007,ibm,,,,183.75,10:00,,,,U1,STK",
    )
    assert found == [
        OrderSet(new_york("09:45"), "IBM", "007", BUY, 1000, 183.5, new_york("10:30"), 0.1),
        OrderSet(new_york("10:00"), "IBM", "007", BUY, 1000, 183.75, 0, 0.1),
        OrderSet(new_york("10:20"), "IBM", "007", BUY, 0, 183.75, 0, 0.1),
        OrderSet(new_york("11:00"), "IBM", "7", SELL, 300, None, new_york("11:20")),
    ]


def test_sides_and_signs(orders):
    buys = ["B", "Buy", "BUY TO COVER", "BOT", "1", "buy_to_open"]
    sells = ["S", "Sell", "SS", "Sell Short", "SLD", "2", "5", "-1"]
    rows = [f"10:{minute:02},A,{side},5" for minute, side in enumerate(buys + sells)]
    found = orders(HEAD, *rows, "11:00,A,S,-5", "11:01,A,,(5)")
    assert [order.side * order.quantity for order in found] == [5] * len(buys) + [-5] * (len(sells) + 2)
    signed = orders("time,symbol,shares", "10:00,A,5", "10:00,B,-7", "10:00,C,0")
    assert [(order.side, order.quantity) for order in signed] == [(BUY, 5), (SELL, 7)]


def test_a_list_with_dates_alone_or_no_times_starts_at_the_open(orders):
    (basket,) = orders("Symbol,Side,Qty,End Time", "A,B,5,12:00")
    assert (basket.time, basket.deadline) == (new_york("09:30"), new_york("12:00"))
    (dated,) = orders("date,symbol,side,qty,deadline", "2024-07-02,A,B,5,2024-07-03", date=None)
    assert (dated.time, dated.deadline) == (new_york("09:30", 2), new_york("13:00", 3))  # a half day


def test_an_end_time_is_on_the_date_of_its_own_row(orders):
    found = orders(f"{HEAD},end time", "2024-06-30 21:00,A,B,5,22:00", "2024-07-02 10:00,A,B,5,11:00")
    assert [order.deadline for order in found] == [at("2024-06-30T22:00:00-04:00"), new_york("11:00", 2)]


def test_what_is_said_before_the_start_comes_to_one_order(orders):
    found = orders(
        f"{HEAD},id,start time",
        "09:00,A,B,500,a,11:00",
        "09:10,A,B,200,a,10:00",
        "09:00,A,B,500,b,11:00",
        "09:10,,,0,b,",
    )
    assert found == [OrderSet(new_york("10:00"), "A", "a", BUY, 200)]


def test_like_rows_are_two_orders_only_without_ids_and_in_a_replay(orders):
    twice = HEAD, "10:00,A,B,5", "10:00,A,B,5"
    assert [order.id for order in orders(*twice)] == [
        "A-buy-2024-07-01T14:00:00Z",
        "A-buy-2024-07-01T14:00:00Z-2",
    ]
    with pytest.raises(InputError, match=r"line 3: .*give each an id"):
        orders(*twice, is_read_again=True)
    assert len(orders(f"{HEAD},id", "10:00,A,B,5,x", "10:00,A,B,5,x")) == 1


@pytest.mark.parametrize(
    ("more", "rows", "message"),
    [
        ("", "10:00,A,B,-5", "line 2: quantity '-5' is negative, but the side is buy"),
        ("", "10:00,A,0,5", "side '0' is unknown"),
        ("", "10:00,A,,5", "the side is empty"),
        ("", "10:00,,B,5", "the symbol is empty"),
        ("", "10:00,A,B,", "the quantity is empty"),
        ("", "10:00,A,B,$500", "is money or a percentage"),
        (",type", "10:00,A,B,5,STP LMT", "order type 'STP LMT' cannot be honoured"),
        (",type", "10:00,A,B,5,LMT", "there is no limit price"),
        (",type,price", "10:00,A,B,5,MKT,9.5", "is given for a market order"),
        (",price", "10:00,A,B,5,9.5", "could hold limits, or prices for reference"),
        (",limit", "10:00,A,B,5,0", "is not a price above 0"),
        (",limit", "10:00,A,B,5,#N/A", "limit price '#N/A' is not a number"),
        (",limit (bps)", "10:00,A,B,5,10", "may be scaled"),
        (",tif", "10:00,A,B,5,GTC", "time in force 'GTC' cannot be honoured"),
        (",tif", "10:00,A,B,5,GTD", "needs an end time"),
        (",stop price", "10:00,A,B,5,9", "'stop price' holds '9', which cannot be honoured"),
        (",status", "10:00,A,B,5,Cancelled", "'status' holds 'Cancelled'"),
        (",account", "10:00,A,B,5,U1 10:00,B,B,5,U2", "'account' holds"),
        (",benchmark", "10:00,A,B,5,Open", "benchmark 'Open' is not known"),
        (",type,algo", "10:00,A,B,5,VWAP,TWAP", "is not the order's type"),
        (",type", "10:00,A,B,5,MOC", "MKT or LMT with benchmark = close"),
        (",pov", "10:00,A,B,5,10", "is not from 0 to 1"),
        (",deadline", "10:00,A,B,5,09:59", "the deadline is not after"),
        (",duration", "10:00,A,B,5,10:30:00", "could be a time of day or a duration"),
        (",id,ClOrdID", "10:00,A,B,5,1,a", "could each be the order id"),
        (",id", "10:00,A,B,5,1.23E+17", "has lost digits"),
        (",id", "10:00,A,B,5,007 10:01,A,B,0,7", "line 3: no earlier row has the id '7'"),
        (",id", "10:00,A,B,5,x 10:01,A,S,5,x", "line 3: the order 'x' has another side in .* line 2"),
        (",id", "10:00,A,B,5,x 10:01,B,B,5,x", "has another symbol"),
        (",id", "10:00,A,B,5,x 10:00,A,B,6,x", "with the same time"),
        (",id,limit", "10:00,A,B,5,x,9 10:01,A,B,5,x,MKT", "cannot be removed"),
        (",id,start", "10:00,A,B,5,x, 10:01,A,B,5,x,11:00", "has started"),
    ],
)
def test_what_cannot_be_honoured_is_refused_even_where_bad_ticks_are_skipped(orders, more, rows, message):
    with pytest.raises(InputError, match=message):
        orders(HEAD + more, *rows.replace(" 10:0", "\n10:0").splitlines(), skip_bad_rows=True)


def test_typed_tables_give_what_text_gives(tmp_path):
    header = f"{HEAD},id,limit_price,deadline"
    rows = [
        ("2024-07-01T14:00:00Z", "A", 2, 5, 123456789012, 9.5, "30m"),
        ("2024-07-01T14:05:00Z", "A", 1, 7, None, None, None),
    ]
    frame = pd.DataFrame(rows, columns=header.split(","))
    frame = frame.assign(time=pd.to_datetime(frame["time"]), deadline=[timedelta(minutes=30), None])
    files = [save_table(tmp_path / f"o.{kind}", header, rows) for kind in ("csv", "jsonl", "parquet")]
    for source in (*files, frame_file(frame.set_index("time"), "o"), frame_file(pa.table(frame), "o")):
        assert read_orders(source, ReadOptions()) == [
            OrderSet(new_york("10:00"), "A", "123456789012", SELL, 5, 9.5, new_york("10:30")),
            OrderSet(new_york("10:05"), "A", "A-buy-2024-07-01T14:05:00Z", BUY, 7),
        ]


def test_the_fields_of_one_order_mean_what_its_row_does(orders):
    fields = {"symbol": "A", "side": "SS", "quantity": -5, "limit_price": 9.5, "deadline": "1h"}
    fields["max_participation"] = "10%"
    row = ",".join(map(str, fields.values()))
    assert [order_from(fields, new_york("10:00"))] == orders("time," + ",".join(fields), f"10:00,{row}")
    for wrong in ({"side": "B"}, {"quantity": "nan"}, {"limit": 9}, {"side": None, "quantity": 5}):
        with pytest.raises(ValueError, match=r"negative|not a number|write limit_price|needs a side"):
            order_from(fields | wrong, new_york("10:00"))


@pytest.mark.parametrize(
    "lines",
    [
        "symbol,quantity|A,1200|B,-50|C,0",
        'Ticker,Position,Avg Cost,Market Value|A,"1,200.0",9.5,11400|B,(50),3,-150|Total,,,11250',
        "Symbol,Long/Short,Shares|A,Long,1200|B,Short,50",
        "Symbol,Side,Qty|A,L,1200|B,S,-50",
        "Symbol,Long,Short|A,1200,|B,0,50|TOTAL,1200,50",
        "Date,Symbol,Long Qty,Short Qty,Net Position|2024-07-01,A,1300,-100,1200|2024-07-01,B,,-50,-50",
    ],
)
def test_positions_as_statements_give_them(positions, lines):
    assert positions(*lines.split("|")) == {"A": 1200, "B": -50}


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("symbol,quantity|A,5|a,5", "line 3: a is also in .* line 2"),
        ("symbol,quantity|A,5|,5", "line 3: the symbol is empty"),
        ("symbol,quantity|A,", "the quantity is empty"),
        ("symbol,quantity|A,5%", "is money or a percentage"),
        ("symbol,quantity", "holds no positions"),
        ("symbol,weight|A,0.5", "no column for the quantity"),
        ("symbol,Qty (000s)|A,5", "may be scaled"),
        ("symbol,position,shares|A,5,6", "could each be the quantity"),
        ("symbol,side,shares|A,long,-5", "has a negative quantity"),
        ("symbol,shares,Type|A,5,Short", "may tell which positions are short"),
        ("symbol,shares,Is Short|A,5,TRUE", "may tell which positions are short"),
        ("symbol,shares,short|A,5,2", "is not long less short"),
    ],
)
def test_a_doubtful_book_is_refused(positions, lines, message):
    with pytest.raises(InputError, match=message):
        positions(*lines.split("|"))


def test_lists_in_a_folder_of_ticks_are_not_taken_for_ticks(tmp_path):
    save(tmp_path / "A.csv", "time,bid,ask\n2024-07-01T14:00:00Z,1,2\n")
    save(tmp_path / "plain.csv", f"{HEAD}\n2024-07-01T14:00:00Z,A,buy,5\n")
    save(tmp_path / "limits.csv", f"{HEAD},limit,cost,note\n2024-07-01T14:00:00Z,A,buy,5,1,1,x\n")
    save(tmp_path / "book.csv", "symbol,position,cost\nA,5,1\n")
    save(tmp_path / "blotter.csv", "day,symbol,quantity,filled,price,arrival_bps\n2024-07-01,A,5,5,1,0\n")
    assert len(read(tmp_path)) == 1
    save(tmp_path / "trades.csv", f"{HEAD},prix\n2024-07-01T14:00:00Z,A,buy,5,1\n")
    with pytest.raises(InputError, match=r"trades\.csv has no column"):
        read(tmp_path)
