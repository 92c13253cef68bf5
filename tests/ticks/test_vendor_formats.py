import datetime
import zipfile
from types import SimpleNamespace

import databento_dbn as dbn
import pyarrow as pa
import pytest

from fivezone.engine.events import BUY, SELL, Quote, Trade
from fivezone.engine.venue import InstrumentSpec
from tests.ticks.helpers import at, events_of, opened, read, refusal, save

MS = 10**6


def lean_zip(folder, day, kind, text, symbol="xyz"):
    folder.mkdir(exist_ok=True)
    path = folder / f"{day}_{kind}.zip"
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(f"{day}_{symbol}_{kind.title()}_Tick.csv", text)
    return path


LEAN_QUOTES = """\
34199000,0,0,999900,1,Q,1,0
34200000,100100,300,0,0,P,1,0
34200000,0,0,100300,400,Q,1,0
34200005,100700,100,0,0,P,1,0
34200005,0,0,100900,200,P,1,0
34200005,100600,500,0,0,P,1,0
34200006,0,0,101100,700,P,1,0
34200007,100600,500,0,0,P,1,0
34200007,0,0,0,0,P,1,0
34200008,0,0,0,0,P,1,0
34200008,0,0,101200,100,P,1,0
"""


@pytest.mark.parametrize("block_bytes", [7, 30, 64, 2**20])
def test_lean_joins_the_two_rows_of_a_quote_wherever_the_file_is_cut(tmp_path, block_bytes):
    opening = at("2023-01-03T09:30:00-05:00")
    assert read(lean_zip(tmp_path, 20230103, "quote", LEAN_QUOTES), block_bytes=block_bytes) == [
        Quote(opening, "XYZ", 10.01, 10.03, 300, 400),
        Quote(opening + 5 * MS, "XYZ", 10.07, 10.09, 100, 200),
        Quote(opening + 5 * MS, "XYZ", 10.06, 10.09, 500, 200),
        Quote(opening + 6 * MS, "XYZ", 10.06, 10.11, 500, 700),
        Quote(opening + 7 * MS, "XYZ", 10.06, 0, 500, 0),
        Quote(opening + 8 * MS, "XYZ", 0, 10.12, 0, 100),
    ]


def test_lean_follows_daylight_saving_and_puts_trades_before_quotes(tmp_path):
    for day in (20230310, 20230313):
        lean_zip(tmp_path, day, "quote", "34200000,100100,3,0,0,P,1,0\n34200000,0,0,100300,4,Q,1,0\n")
        lean_zip(tmp_path, day, "trade", "34200000,100300,9,P,1,0\n")
    data = opened(tmp_path, timezone="Asia/Tokyo")
    winter, summer = at("2023-03-10T14:30:00Z"), at("2023-03-13T13:30:00Z")
    expected = [(Trade, winter), (Quote, winter), (Trade, summer), (Quote, summer)]
    assert [(type(event), event.time) for event in events_of(data)] == expected
    assert (data.format, data.calendar, data.symbols) == ("lean-equity", "XNYS", ("XYZ",))
    assert "--timezone is not applied" in data.notes[0]


def test_lean_prints_that_met_no_displayed_order_are_not_lit(tmp_path):
    lit = ["P,1,0", "P,20000020,0", "P,2000,0", "P,,0", "P,80000001,0"]
    unlit = ["D,1,0", "N,40,0", "N,80,0", "P,4800,0", "P,1000000,0", "P,1,1"]
    path = lean_zip(tmp_path, 20230103, "trade", "".join(f"1,100300,9,{tail}\n" for tail in lit + unlit))
    assert [trade.lit for trade in read(path)] == [True] * len(lit) + [False] * len(unlit)


def test_a_renamed_lean_file_needs_its_date(tmp_path):
    path = save(tmp_path / "download.csv", LEAN_QUOTES)
    assert "--date" in refusal(path)
    first = read(path, date="2023-01-03", symbol="XYZ")[0]
    assert (first.time, first.symbol) == (at("2023-01-03T14:30:00Z"), "XYZ")


def test_symbol_picks_among_lean_folders(tmp_path):
    for symbol in ("aaa", "bbb"):
        lean_zip(tmp_path / symbol, 20230103, "quote", LEAN_QUOTES, symbol)
    assert {event.symbol for event in read(tmp_path, symbol="BBB")} == {"BBB"}
    assert "AAA, BBB" in refusal(tmp_path, symbol="CCC")


def test_lean_fx_needs_its_zone_unless_its_folder_names_the_broker(tmp_path):
    name, text = "20230703_eurusd_tick_quote.csv", "250,1.09001,1.09003\n"
    expected = [Quote(at("2023-07-03T05:00:00Z", 250 * MS), "EURUSD", 1.09001, 1.09003)]
    assert "--timezone UTC-5" in refusal(save(tmp_path / name, text))
    assert read(tmp_path / name, timezone="UTC-5") == expected
    assert read(save(tmp_path / "fxcm" / name, text)) == expected


def test_lean_crypto_trades_are_not_taken_for_fx_quotes(tmp_path):
    path = save(tmp_path / "20230703_btcusd_tick_trade.csv", "250,30000.5,0.2\n")
    assert "crypto" in refusal(path, timezone="UTC")


MESSAGES = """\
34200.000000001,1,11,100,501000,-1
34200.5,4,11,40,501000,-1
34201.25,5,0,7,500500,1
34202,7,0,0,-1,-1
34203,7,0,0,1,-1
"""
TOPS = ["501000,100,-9999999999,0", *["501000,60,500000,5"] * 4]


def lobster(folder, tops, depth=1):
    name = f"XYZ_2023-07-03_34200000_57600000_{{}}_{depth}.csv"
    deeper = ",9999999999,0,-9999999999,0" * (depth - 1)
    save(folder / name.format("orderbook"), "".join(f"{top}{deeper}\n" for top in tops))
    return save(folder / name.format("message"), MESSAGES)


@pytest.mark.parametrize(("depth", "block_bytes"), [(1, 2**20), (10, 50), (200, 2**20)])
def test_lobster_gives_each_trade_and_then_the_book_that_it_left(tmp_path, depth, block_bytes):
    start = at("2023-07-03T13:30:00Z")
    assert read(lobster(tmp_path, TOPS, depth), block_bytes=block_bytes) == [
        Quote(start + 1, "XYZ", 0, 50.1, 0, 100),
        Trade(start + 500 * MS, "XYZ", 50.1, 40, BUY),
        Quote(start + 500 * MS, "XYZ", 50, 50.1, 5, 60),
        Trade(start + 1250 * MS, "XYZ", 50.05, 7, SELL, lit=False),
        *[Quote(start + 1250 * MS, "XYZ", 50, 50.1, 5, 60)] * (depth == 1),  # a book quotes only changes
        Quote(start + 2000 * MS, "XYZ", 0, 0),
        Quote(start + 3000 * MS, "XYZ", 50, 50.1, 5, 60),
    ]


@pytest.mark.parametrize("tops", [TOPS[:-1], TOPS * 2])
def test_lobster_files_must_be_the_same_length(tmp_path, tops):
    assert "different numbers of rows" in refusal(lobster(tmp_path, tops))


def test_skipping_a_lobster_row_keeps_the_files_in_step(tmp_path):
    whole = read(lobster(tmp_path, TOPS))
    assert (
        read(lobster(tmp_path, [TOPS[0], "501000,6", *TOPS[2:]]), skip_bad_rows=True) == whole[:2] + whole[3:]
    )


def test_a_lobster_file_alone_is_refused(tmp_path):
    assert "orderbook file" in refusal(save(tmp_path / "XYZ_2023-07-03_0_1_message_1.csv", MESSAGES))


START = at("2023-07-03T10:00:00Z")
TARDIS = "exchange,symbol,timestamp,local_timestamp"


@pytest.mark.parametrize(
    ("format", "name", "text", "expected"),
    [
        (
            "tardis",
            "a.csv",
            f"{TARDIS},ask_amount,ask_price,bid_price,bid_amount\nx,ETH,1688378400000001,1688378400900000,1,11,10,2",
            Quote(START + 1000, "ETH", 10, 11, 2, 1),
        ),
        (
            "tardis",
            "stale.csv",
            f"{TARDIS},id,side,price,amount\nx,ETH,1688000000000000,1688378400000000,7,sell,10.5,0.25",
            Trade(START, "ETH", 10.5, 0.25, SELL),
        ),
        (
            "binance",
            "ETHUSDT-bookTicker-2023-07-03.csv",
            "update_id,best_bid_price,best_bid_qty,best_ask_price,best_ask_qty,transaction_time,event_time\n"
            "5,10.00,2.0,11.00,1.0,1688378400000,1688378400007",
            Quote(START, "ETHUSDT", 10, 11, 2, 1),
        ),
        (
            "binance",
            "ETHUSDT-bookTicker-2023-07-03.csv",
            "5,10.00,2.0,11.00,1.0,1688378400000,1688378400007",
            Quote(START, "ETHUSDT", 10, 11, 2, 1),
        ),
        (
            "binance",
            "ETHUSDT-trades-2023-07-03.csv",
            "id,price,qty,quote_qty,time,is_buyer_maker\n5,10.5,2,21,1688378400000,true",
            Trade(START, "ETHUSDT", 10.5, 2, SELL),
        ),
        (
            "binance",
            "ETHUSDT-trades-2023-07.csv",
            "5,10.5,2,21,1688378400000001,False,True",
            Trade(START + 1000, "ETHUSDT", 10.5, 2, BUY),
        ),
        (
            "binance",
            "ETHUSDT-aggTrades-2023-07-03.csv",
            "5,10.5,2,70,71,1688378400000,True,True",
            Trade(START, "ETHUSDT", 10.5, 2, SELL),
        ),
        (
            "histdata",
            "DAT_ASCII_GBPUSD_T_202307.csv",
            "20230703 050000125,1.270010,1.270050,0",
            Quote(START + 125 * MS, "GBPUSD", 1.27001, 1.27005),
        ),
        (
            "dukascopy",
            "DEU.IDXEUR_Ticks_03.07.2023-03.07.2023.csv",
            "Gmt time,Ask,Bid,AskVolume,BidVolume\n"
            "03.07.2023 10:00:00.000,16001.801000000001,16000.598999999998,3,4",
            Quote(START, "DEU.IDXEUR", 16000.599, 16001.801, 4, 3),
        ),
        (
            "dukascopy",
            "EURUSD_Ticks.csv",
            "Local time,Ask,Bid,AskVolume,BidVolume\n03.07.2023 12:00:00.000 GMT+0200,1.2,1.1,3,4",
            Quote(START, "EURUSD", 1.1, 1.2, 4, 3),
        ),
    ],
)
def test_vendor_is_recognised_by_content(tmp_path, format, name, text, expected):
    data = opened(save(tmp_path / name, text))
    assert (data.format, events_of(data), data.notes) == (format, [expected], [])


def test_a_wrong_format_flag_is_refused(tmp_path):
    path = save(tmp_path / "a.csv", "20230703 050000125,1.27,1.28,0")
    assert "holds histdata, not lobster" in refusal(path, format="lobster")


def test_tardis_book_changes_are_not_taken_for_trades(tmp_path):
    text = f"{TARDIS},is_snapshot,side,price,amount\nx,ETH,1688378400000000,1688378400000000,true,bid,10,1"
    assert read(save(tmp_path / "a.csv", text)) == [Quote(1688378400 * 10**9, "ETH", 10, 0, 1, 0)]
    assert "deep book" in refusal(tmp_path / "a.csv", format="csv")


@pytest.mark.parametrize("block_bytes", [16, 2**20])
def test_an_empty_metatrader_cell_is_unchanged(tmp_path, block_bytes):
    text = (
        "<DATE>\t<TIME>\t<BID>\t<ASK>\t<LAST>\t<VOLUME>\t<FLAGS>\r\n"
        "2023.07.03\t13:00:00.000\t10.1\t10.3\t\t\t6\r\n"
        "2023.07.03\t13:00:00.001\t10.2\t\t\t\t2\r\n"
        "2023.07.03\t13:00:00.002\t\t\t10.3\t5.00000000\t56\r\n"
        "2023.07.03\t13:00:00.003\t\t10.4\t10.3\t5.00000000\t4\r\n"
    )
    path = save(tmp_path / "WIN_202307031300_202307031301.csv", text, "utf-16")
    assert "--encoding utf-16" in refusal(path)
    assert "--timezone" in refusal(path, encoding="utf-16")
    assert read(path, encoding="utf-16", timezone="Europe/Athens", block_bytes=block_bytes) == [
        Quote(START, "WIN", 10.1, 10.3),
        Quote(START + MS, "WIN", 10.2, 10.3),
        Trade(START + 2 * MS, "WIN", 10.3, 5, BUY),
        Quote(START + 3 * MS, "WIN", 10.2, 10.4),
    ]


def dbn_bytes(version):
    """Written by Databento's own library."""
    day = datetime.date(2023, 7, 3)
    interval = SimpleNamespace(start_date=day, end_date=day + datetime.timedelta(1), symbol="42")
    metadata = dbn.Metadata(
        dataset="GLBX.MDP3",
        start=START,
        stype_in=dbn.SType.RAW_SYMBOL,
        stype_out=dbn.SType.INSTRUMENT_ID,
        schema=dbn.Schema.MBP_1,
        symbols=["NQU3"],
        mappings=[SimpleNamespace(raw_symbol="NQU3", intervals=[interval])],
        version=version,
    )
    records = [
        dbn.MBP1Msg(
            publisher_id=1,
            instrument_id=42,
            ts_event=START + step,
            ts_recv=START + 500,
            price=15_000_250_000_000,
            size=3,
            action=action,
            side=side,
            depth=0,
            levels=dbn.BidAskPair(bid_px=15_000 * 10**9, ask_px=ask, bid_sz=7, ask_sz=ask_size),
        )
        for step, action, side, ask, ask_size in [
            (1, dbn.Action.TRADE, dbn.Side.BID, 15_000_250_000_000, 3),
            (2, dbn.Action.CANCEL, dbn.Side.ASK, dbn.UNDEF_PRICE, 0),
            (3, dbn.Action.TRADE, dbn.Side.NONE, dbn.UNDEF_PRICE, 0),
        ]
    ]
    return metadata.encode() + b"".join(map(bytes, records))


DBN_EVENTS = [
    Quote(START + 1, "NQU3", 15000, 15000.25, 7, 3),
    Trade(START + 1, "NQU3", 15000.25, 3, BUY),
    Quote(START + 2, "NQU3", 15000, 0, 7, 0),
    Quote(START + 3, "NQU3", 15000, 0, 7, 0),
    Trade(START + 3, "NQU3", 15000.25, 3, 0, lit=False),
]


@pytest.mark.parametrize("version", [1, 2, 3])
def test_dbn_in_every_version(tmp_path, version):
    assert (
        read(save(tmp_path / "a.dbn.zst", pa.compress(dbn_bytes(version), "zstd", asbytes=True)))
        == DBN_EVENTS
    )


@pytest.mark.parametrize("pretty", [True, False])
def test_databento_csv_from_its_own_transcoder(tmp_path, pretty):
    with (tmp_path / "a.csv").open("wb") as file:
        transcoder = dbn.Transcoder(
            file, dbn.Encoding.CSV, dbn.Compression.NONE, pretty_px=pretty, pretty_ts=pretty
        )
        transcoder.write(dbn_bytes(3))
        transcoder.flush()
    assert read(tmp_path / "a.csv") == DBN_EVENTS


@pytest.mark.parametrize("form", ["dbn", "csv", "pretty csv"])
def test_databento_definitions_give_each_futures_expiry(tmp_path, form):
    expiry = at("2023-09-15T13:30:00Z")
    kinds = dbn.InstrumentClass
    defined = [
        ("NQU3", kinds.FUTURE, expiry - 1),  # until a later record corrects it
        ("NQU3", kinds.FUTURE, expiry),
        ("NQU3 C15000", kinds.CALL, expiry),
        ("UNDATED", kinds.FUTURE, dbn.UNDEF_TIMESTAMP),
    ]
    written = dbn.Metadata(
        "GLBX.MDP3", START, dbn.SType.PARENT, dbn.SType.INSTRUMENT_ID, dbn.Schema.DEFINITION
    ).encode()
    for name, kind, expiration in defined:
        terms = (name, "NQ", "FUT", kind, dbn.SecurityUpdateAction.ADD, expiration)
        written += bytes(dbn.InstrumentDefMsg(1, 42, START, START, 25 * 10**7, 10**9, *terms))
    with (tmp_path / "definitions").open("wb") as file:
        encoding = dbn.Encoding.DBN if form == "dbn" else dbn.Encoding.CSV
        transcoder = dbn.Transcoder(file, encoding, dbn.Compression.NONE, pretty_ts="pretty" in form)
        transcoder.write(written)
        transcoder.flush()
    data = opened(tmp_path / "definitions", save(tmp_path / "a.dbn", dbn_bytes(3)))
    assert data.instruments == {"NQU3": InstrumentSpec(is_derivative=True, expiry=expiry)}
    assert events_of(data) == DBN_EVENTS


@pytest.mark.parametrize("kept", [6, 150, -1, -79])
def test_a_truncated_dbn_file_is_refused(tmp_path, kept):
    assert "truncated" in refusal(save(tmp_path / "a.dbn", dbn_bytes(3)[:kept]))
