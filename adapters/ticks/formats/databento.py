"""Databento's MBP-1 and TBBO records, from its CSV or its binary encoding (DBN)."""

import struct
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC
from functools import partial
from typing import Final

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fivezone.adapters.ticks.files import Content, File
from fivezone.adapters.ticks.formats.selection import Selection
from fivezone.adapters.ticks.reading import Floats, Integers, Mask, Piece, Reading, Stream, tick_rows, woven
from fivezone.adapters.ticks.tables.clock import Clock, unless_stale
from fivezone.adapters.ticks.tables.stamps import EARLIEST, LATEST
from fivezone.adapters.ticks.tables.table import Chunk, Columns, Labels, Table
from fivezone.adapters.ticks.timezones import parse_day
from fivezone.engine.errors import InputError
from fivezone.engine.events import BUY, SELL
from fivezone.engine.times import DAY

DBN_MAGICS: Final = (b"DBN\x01", b"DBN\x02", b"DBN\x03")
_SCALE: Final = 10**9
_NO_PRICE: Final = 2**63 - 1
_DIGITS_OF_A_WHOLE_PRICE: Final = 6
_MAX_METADATA_BYTES: Final = 2**28
_MBP_1: Final = 1  # the record type of TBBO too
_PRICES: Final = ("bid", "ask", "price")
_SIZES: Final = ("bid_size", "ask_size", "size")
_CSV_NAMES: Final = {
    "time": "ts_event",
    "received": "ts_recv",
    "venue": "publisher_id",
    "type": "action",
    "side": "side",
    "price": "price",
    "size": "size",
    "bid": "bid_px_00",
    "ask": "ask_px_00",
    "bid_size": "bid_sz_00",
    "ask_size": "ask_sz_00",
}
# Each field's type and its offset in a record.
_FIELDS: Final = {
    "words": ("u1", 0),
    "rtype": ("u1", 1),
    "venue": ("<u2", 2),
    "instrument": ("<u4", 4),
    "time": ("<i8", 8),
    "price": ("<i8", 16),
    "size": ("<u4", 24),
    "action": ("S1", 28),
    "side": ("S1", 29),
    "received": ("<i8", 32),
    "bid": ("<i8", 48),
    "ask": ("<i8", 56),
    "bid_size": ("<u4", 64),
    "ask_size": ("<u4", 68),
}
_RECORD_BYTES: Final = 80

Mappings = dict[int, list[tuple[int, int, str]]]  # for an instrument: from when, until when, its symbol


def _other_schema(file: File) -> InputError:
    return InputError(
        f"{file} holds Databento records other than MBP-1 or TBBO; download one of those schemas"
    )


def dbn_stream(file: File) -> Stream:
    return Stream(file, "databento", partial(_dbn_pieces, file), row_word="record")


def databento_stream(table: Table) -> Stream:
    if not set(_CSV_NAMES.values()) <= set(table.names):
        raise _other_schema(table.file)
    columns = {role: table.names.index(name) for role, name in _CSV_NAMES.items()}
    symbol = next((name for name in ("symbol", "instrument_id") if name in table.names), None)
    if symbol is None:
        raise _other_schema(table.file)
    columns["symbol"] = table.names.index(symbol)
    return Stream(table.file, "databento", partial(_table_pieces, table, columns), row_word=table.row_word)


def _events(
    time: Integers,
    values: dict[str, Floats],
    is_trade: Mask,
    side: Integers,
    lines: Integers,
    keep: Mask,
    symbol: ArrayLike,
) -> Piece:
    """A trade's record shows the book that it met. The book that it left is in the next record."""
    quote = {name: values[name] for name in ("bid", "ask", "bid_size", "ask_size")}
    quotes = tick_rows(time, symbol=symbol, **quote)
    # No side is given for auctions, hidden orders and off-exchange prints.
    trades = tick_rows(
        time,
        symbol=symbol,
        is_trade=True,
        price=values["price"],
        size=values["size"],
        side=side,
        lit=side != 0,
    )
    return woven(lines, quotes, keep, trades, keep & is_trade & (values["price"] > 0))


def _table_pieces(table: Table, columns: Columns, reading: Reading, _symbol: str) -> Iterator[Piece]:
    clock, selection = Clock(table, columns, reading, UTC), Selection(table.file, reading)
    scale = _price_scale(table, columns, reading)
    for chunk in table.chunks(columns, reading):
        symbols, venues = selection.labels(chunk)
        time = clock.read(chunk)
        values = {role: _table_prices(chunk, role, scale) for role in _PRICES}
        values |= {role: chunk.amounts(role) for role in _SIZES}
        sides = chunk.labels("side")
        good = chunk.settle(reading)
        keep, symbol = selection.choose(symbols, venues, good, good)
        side = sides.among("b") * BUY + sides.among("a") * SELL
        yield _events(time, values, chunk.labels("type").among("t"), side, chunk.lines, keep, symbol)


def _table_prices(chunk: Chunk, role: str, scale: int) -> Floats:
    prices = chunk.prices(role)
    return np.where(prices >= float(_NO_PRICE), 0, prices / scale)


def _price_scale(table: Table, columns: Columns, reading: Reading) -> int:
    """Prices are written in billionths or as decimals, and only decimals have a point."""
    # Asked for under the role of a label, the column comes as it was written.
    for chunk in table.chunks(
        {"time": columns["time"], "name": columns["price"]},
        Reading(replace(reading.options, skip_bad_rows=True)),
    ):
        prices = [text for text in chunk.labels("name").names if text]
        if prices:
            whole = not any("." in text or "," in text for text in prices)
            return _SCALE if whole and max(map(len, prices)) > _DIGITS_OF_A_WHOLE_PRICE else 1
    return 1


def _dbn_pieces(file: File, reading: Reading, _symbol: str) -> Iterator[Piece]:
    selection = Selection(file, reading)
    with file.open() as content:
        width, mappings = _metadata(file, content)
        kinds, offsets = zip(*_FIELDS.values(), strict=True)
        record = np.dtype({"names": list(_FIELDS), "formats": kinds, "offsets": offsets, "itemsize": width})
        done = 0
        while data := content.read(max(reading.block_bytes // width, 1) * width):
            reading.consumed[file] = content.consumed
            records = np.frombuffer(data, record, len(data) // width)
            if (
                data[1:2] != bytes([_MBP_1])
                or ((records["rtype"] != _MBP_1) | (records["words"] != width // 4)).any()
            ):
                raise _other_schema(file)
            if len(data) % width:
                raise InputError(f"{file} is truncated in the middle of a record; download it again")
            lines = np.arange(done + 1, done + 1 + len(records))
            done += len(records)
            time = unless_stale(records["time"], records["received"])
            values = {
                role: np.where(records[role] == _NO_PRICE, 0, records[role] / _SCALE) for role in _PRICES
            }
            good = (time >= EARLIEST) & (time < LATEST) & (np.min(list(values.values()), axis=0) >= 0)
            values |= {role: records[role].astype(np.float64) for role in _SIZES}
            publishers, codes = np.unique(records["venue"], return_inverse=True)
            venues = Labels(codes.astype(np.int32), [str(publisher) for publisher in publishers])
            symbols = _symbols(records, mappings)
            if (bad := ~good & selection.wanted(symbols, venues)).any():
                problem = f"{file}, record {lines[bad.argmax()]}: a price is negative, or the time is not set"
                reading.bad_rows(int(np.count_nonzero(bad)), problem)
            keep, symbol = selection.choose(symbols, venues, good, good)
            side = (records["side"] == b"B") * BUY + (records["side"] == b"A") * SELL
            yield _events(time, values, records["action"] == b"T", side, lines, keep, symbol)


def _symbols(records: NDArray[np.void], mappings: Mappings) -> Labels:
    """An instrument's number stands for a symbol only between two dates."""
    days = np.clip(records["received"], 0, LATEST) // DAY
    keys, codes = np.unique(days << 32 | records["instrument"], return_inverse=True)
    names = []
    for day, instrument in (divmod(key, 2**32) for key in keys.tolist()):
        # A record with no time is still its symbol's, and must not be excused as another's.
        spans = mappings.get(instrument, ())
        current = (name for start, end, name in spans if not day or start <= day * DAY < end)
        names.append(next(current, str(instrument)))
    return Labels(codes.astype(np.int32), names)


def _metadata(file: File, content: Content) -> tuple[int, Mappings]:
    """The width of a record, and the symbols."""
    try:
        version, length = struct.unpack("<3xBI", content.read(8))
        data = content.read(min(length, _MAX_METADATA_BYTES))
        if len(data) != length:
            raise ValueError
        if version == 1:
            has_send_time, text_bytes = data[52], 22
        else:
            has_send_time, text_bytes = struct.unpack_from("<BH", data, 44)
        at = 100

        def count() -> int:
            nonlocal at
            at += 4
            return int(struct.unpack_from("<I", data, at - 4)[0])

        def text() -> str:
            nonlocal at
            at += text_bytes
            return data[at - text_bytes : at].split(b"\0")[0].decode()

        # The schema's definition, then the symbols asked for, found in part, and not found.
        for item_bytes in (1, text_bytes, text_bytes, text_bytes):
            items = count()
            at += items * item_bytes
        mappings: Mappings = defaultdict(list)
        for _ in range(count()):
            symbol = text()
            for _ in range(count()):
                start, end, instrument = parse_day(str(count())), parse_day(str(count())), text()
                if instrument.isdigit():
                    mappings[int(instrument)].append((start or 0, end or LATEST, symbol))
    except (struct.error, ValueError, IndexError):
        raise InputError(f"{file} is truncated or damaged in its DBN header; download it again") from None
    return _RECORD_BYTES + 8 * bool(has_send_time), mappings
