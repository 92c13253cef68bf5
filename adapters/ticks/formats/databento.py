"""Databento's MBO, MBP-10, MBP-1, TBBO and definition records, from its CSV or its binary encoding (DBN)."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import UTC
from functools import partial
from typing import Final

import numpy as np
import pyarrow as pa
from msgspec.structs import replace
from numpy.typing import NDArray

from fivezone.adapters.ticks.arrays import from_numpy
from fivezone.adapters.ticks.depth.builder import ADD, CANCEL, MATCH, MODIFY, RESET, RESTATE, SET_ONLY_LEVEL
from fivezone.adapters.ticks.depth.messages import by_line, messages
from fivezone.adapters.ticks.depth.snapshots import REPEATED_PRICE, Levels, Snapshots
from fivezone.adapters.ticks.files import File
from fivezone.adapters.ticks.formats.dbn import (
    MBO,
    MBP_1,
    MBP_10,
    dbn_expiries,
    dbn_kind,
    dbn_records,
    holds_definitions,
)
from fivezone.adapters.ticks.formats.selection import Selection
from fivezone.adapters.ticks.reading import (
    Floats,
    Integers,
    Mask,
    Piece,
    Reading,
    Rows,
    Stream,
    tick_rows,
    woven,
)
from fivezone.adapters.ticks.tables.clock import Clock, unless_stale
from fivezone.adapters.ticks.tables.columns import plain_name, vendor_columns
from fivezone.adapters.ticks.tables.identifiers import Hashes, order_hashes
from fivezone.adapters.ticks.tables.stamps import EARLIEST, LATEST
from fivezone.adapters.ticks.tables.table import ORDER_ID, Chunk, Columns, Labels, Table
from fivezone.engine.errors import InputError
from fivezone.engine.events import BUY, SELL
from fivezone.engine.times import parse_time
from fivezone.engine.venue import InstrumentSpec

DBN_MAGICS: Final = (b"DBN\x01", b"DBN\x02", b"DBN\x03")
_SCALE: Final = 10**9
_NO_PRICE: Final = 2**63 - 1
_DIGITS_OF_A_WHOLE_PRICE: Final = 6
_MAYBE_BAD_BOOK, _SNAPSHOT, _TOP_ONLY = 4, 32, 64  # flags
_ORDER_ACTIONS: Final = {b"A": ADD, b"C": CANCEL, b"M": MODIFY, b"F": MATCH, b"R": RESET}
_ACTIONS: Final = (*_ORDER_ACTIONS, b"T", b"N")
_BAD_ORDER: Final = "the action is not known, or an order has no side"
_DEPTHS: Final = {MBO: 0, MBP_10: 10, MBP_1: 1}
_SIDES: Final = ("bid", "ask")
_NO_LEVELS: Final = Levels(np.zeros(0), np.zeros(0))
_NO_IDS: Final = np.zeros(0, np.uint64)
_NO_FLAGS: Final = np.zeros(0, np.int64)
_CSV_NAMES: Final = {
    "time": "ts_event",
    "received": "ts_recv",
    "venue": "publisher_id",
    "type": "action",
    "side": "side",
    "price": "price",
    "size": "size",
}
# Under the roles of labels, the columns come as they were written.
_DEFINITION_NAMES: Final = {"symbol": "raw_symbol", "type": "instrument_class", "name": "expiration"}


@dataclass
class _Records:
    """Columns from either encoding. A price that is not given is 0."""

    lines: Integers
    time: Integers
    action: NDArray[np.bytes_]
    side: Integers
    price: Floats
    size: Floats
    levels: Levels  # none for MBO
    ids: Hashes  # these two only for MBO
    flags: Integers

    def has_bad_order(self) -> Mask:
        needs_side = np.isin(self.action, (b"A", b"M")) & (self.price > 0)
        bad: Mask = ~np.isin(self.action, _ACTIONS) | (needs_side & (self.side == 0))
        return bad


# Records, which of them to keep, and each one's symbol.
_Chosen = Iterator[tuple[_Records, Mask, NDArray[np.int32]]]


def _other_schema(file: File) -> InputError:
    return InputError(
        f"{file} holds Databento records other than MBO, MBP-10, MBP-1 or TBBO; download one of those schemas"
    )


def dbn_stream(file: File) -> Stream:
    if holds_definitions(file):
        return _definitions(file, partial(dbn_expiries, file))
    if (kind := dbn_kind(file)) is None:
        raise _other_schema(file)
    read = partial(_pieces, file, kind, partial(_from_dbn, file, kind))
    return Stream(file, "databento", read, row_word="record", has_depth=kind != MBP_1)


def databento_stream(table: Table) -> Stream:
    plain = list(map(plain_name, table.names))
    if "expiration" in plain:
        columns = vendor_columns(table.file, table.names, _DEFINITION_NAMES)
        return _definitions(table.file, partial(_table_expiries, table, columns))
    kind = MBP_10 if "bidpx01" in plain else MBP_1 if "bidpx00" in plain else MBO
    # Trades and BBO lack these, and have most of the other columns.
    if ("orderid" if kind == MBO else "action") not in plain:
        raise _other_schema(table.file)
    names = _CSV_NAMES | {"symbol": "symbol" if "symbol" in plain else "instrument_id"}
    if kind == MBO:
        names |= {ORDER_ID: "order_id", "flags": "flags"}
    for level in range(_DEPTHS[kind]):
        for side in _SIDES:
            names[_role(side, level)] = f"{side}_px_{level:02}"
            names[_role(f"{side}_size", level)] = f"{side}_sz_{level:02}"
    columns = vendor_columns(table.file, table.names, names)
    read = partial(_pieces, table.file, kind, partial(_from_table, table, kind, columns))
    return Stream(table.file, "databento", read, row_word=table.row_word, has_depth=kind != MBP_1)


def _definitions(file: File, expiries: Callable[[Reading], Iterator[tuple[str, int]]]) -> Stream:
    """A stream with no ticks. A contract's size is not taken, as it is not always the price's multiplier."""

    def read_instruments(reading: Reading, _symbol: str) -> None:
        for symbol, expiry in expiries(reading):
            if EARLIEST <= expiry < LATEST and reading.is_asked(symbol):
                known = reading.instruments.get(symbol, InstrumentSpec())
                reading.instruments[symbol] = replace(known, is_derivative=True, expiry=expiry)

    return Stream(file, "databento", lambda *_: iter(()), read_instruments=read_instruments)


def _table_expiries(table: Table, columns: Columns, reading: Reading) -> Iterator[tuple[str, int]]:
    for chunk in table.chunks(columns, reading):
        symbols = chunk.labels("symbol")
        times = chunk.labels("name")
        chunk.reject(chunk.blank("symbol"), "symbol", "is empty")
        for row in np.flatnonzero(
            chunk.labels("type").among("f") & chunk.good & ~chunk.blank("name")
        ).tolist():
            text = times.names[times.codes[row]]
            try:
                expiry = int(text) if text.isdigit() else parse_time(text)
            except ValueError:
                chunk.reject_row(row, f"expiration {text[:40]!r} is not a time; use the file as downloaded")
            else:
                yield symbols.names[symbols.codes[row]], expiry
        chunk.settle(reading)


def _role(name: str, level: int) -> str:
    return f"{name} at level {level}" if level else name


def _pieces(
    file: File, kind: str, read: Callable[[Reading], _Chosen], reading: Reading, _symbol: str
) -> Iterator[Piece]:
    """A trade's record shows the book that it met. The book that it left is in the next record."""
    snapshots = Snapshots()
    for records, keep, symbol in read(reading):
        lines = records.lines
        time = records.time
        side = records.side
        price = records.price
        # No side is given for auctions, hidden orders and off-exchange prints.
        trades = tick_rows(
            time, symbol=symbol, is_trade=True, price=price, size=records.size, side=side, lit=side != 0
        )
        is_trade = keep & (records.action == b"T") & (price > 0)
        if kind == MBP_1:
            (bid, ask), (bid_size, ask_size) = (part[:, :, 0].T for part in records.levels)
            quotes = tick_rows(time, symbol=symbol, bid=bid, ask=ask, bid_size=bid_size, ask_size=ask_size)
            yield woven(lines, first=quotes, has_first=keep, second=trades, has_second=is_trade)
            continue
        if kind == MBO:
            book = _orders(file, records, keep, symbol, reading)
        else:
            book = snapshots.changes(records.levels, symbol, keep).piece(lines, time, symbol)
        yield by_line(book, Piece(trades, lines).where(is_trade))


def _orders(file: File, records: _Records, keep: Mask, symbol: NDArray[np.int32], reading: Reading) -> Piece:
    flags = records.flags
    price = records.price
    action = np.select(
        [records.action == letter for letter in _ORDER_ACTIONS], [*_ORDER_ACTIONS.values()], -1
    )
    action[(action == ADD) & (flags & _TOP_ONLY > 0) & (records.side != 0)] = SET_ONLY_LEVEL
    action[(action == ADD) & (flags & _SNAPSHOT > 0)] = RESTATE
    keep = keep & (action >= 0)
    unpriced = keep & (price == 0) & (action != RESET) & (action != SET_ONLY_LEVEL)
    if unpriced.any():
        reading.note(f"{file} has orders with no price, which are not put in the book")
    if (keep & (flags & _MAYBE_BAD_BOOK > 0)).any():
        gap = f"{file} has a gap after which, Databento says, the book may be wrong"
        if not reading.options.skip_bad_rows:
            raise InputError(f"{gap}; use MBP-10 for these hours, or pass --skip-bad-rows to accept that")
        reading.note(gap)
    fields = {"order": records.ids, "side": records.side, "price": price, "size": records.size * (price > 0)}
    return messages(records.lines, records.time, symbol=symbol, action=action, **fields).where(
        keep & ~unpriced
    )


def _from_table(table: Table, kind: str, columns: Columns, reading: Reading) -> _Chosen:
    clock = Clock(table, columns, reading, UTC)
    selection = Selection(table.file, reading, kind != MBP_1)
    prices = partial(_table_prices, scale=_price_scale(table, columns, reading))
    for chunk in table.chunks(columns, reading):
        symbols, venues = selection.labels(chunk)
        time = clock.read(chunk)
        actions = chunk.labels("type")
        sides = chunk.labels("side")
        bids, asks = (
            [
                (prices(chunk, _role(side, n)), chunk.amounts(_role(f"{side}_size", n)))
                for n in range(_DEPTHS[kind])
            ]
            for side in _SIDES
        )
        records = _Records(
            lines=chunk.lines,
            time=time,
            action=np.array([name.upper().encode()[:2] for name in actions.names])[actions.codes],
            side=sides.among("b") * BUY + sides.among("a") * SELL,
            price=prices(chunk, "price"),
            size=chunk.amounts("size", required=kind == MBO),
            levels=Levels.of(bids, asks) if bids else _NO_LEVELS,
            ids=order_hashes(chunk.cells[ORDER_ID]) if kind == MBO else _NO_IDS,
            flags=np.minimum(chunk.amounts("flags"), 255).astype(np.int64) if kind == MBO else _NO_FLAGS,
        )
        if kind == MBO:
            records.time = np.where(records.flags & _SNAPSHOT, clock.received(chunk), time)
            chunk.reject_rows(records.has_bad_order(), _BAD_ORDER)
            chunk.reject(records.ids == 0, ORDER_ID, "is empty, or has lost digits")
        elif kind == MBP_10:
            chunk.reject_rows(records.levels.repeats_a_price(), REPEATED_PRICE)
        good = chunk.settle(reading)
        yield records, *selection.choose(symbols, venues, good, good)


def _table_prices(chunk: Chunk, role: str, scale: int) -> Floats:
    prices = chunk.prices(role)
    return np.where(prices >= float(_NO_PRICE), 0, prices / scale)


def _price_scale(table: Table, columns: Columns, reading: Reading) -> int:
    """Prices are written in billionths or as decimals, and only decimals have a point."""
    # Asked for under the role of a label, the column comes as it was written.
    for chunk in table.chunks({"time": columns["time"], "name": columns["price"]}, reading.leniently()):
        prices = [text for text in chunk.labels("name").names if text]
        if prices:
            whole = not any("." in text or "," in text for text in prices)
            return _SCALE if whole and max(map(len, prices)) > _DIGITS_OF_A_WHOLE_PRICE else 1
    return 1


def _from_dbn(file: File, kind: str, reading: Reading) -> _Chosen:
    selection = Selection(file, reading, kind != MBP_1)
    for raw, lines, symbols in dbn_records(file, kind, reading):
        records = _dbn_columns(raw, lines, kind)
        publishers, codes = np.unique(raw["venue"], return_inverse=True)
        venues = Labels(codes.astype(np.int32), [str(publisher) for publisher in publishers])
        unusable = (records.time < EARLIEST) | (records.time >= LATEST) | (records.price < 0)
        if kind != MBO and (below_zero := records.levels.prices < 0).any():
            unusable |= below_zero.any(axis=(1, 2))
        faults = {"a price is negative, or the time is not set": unusable}
        if kind == MBO:
            faults[_BAD_ORDER] = records.has_bad_order()
        elif kind == MBP_10:
            faults[REPEATED_PRICE] = records.levels.repeats_a_price()
        good = np.ones(len(raw), np.bool_)
        wanted = selection.wanted(symbols, venues)
        for problem, bad in faults.items():
            if (blamed := bad & good & wanted).any():
                reading.bad_rows(int(blamed.sum()), f"{file}, record {lines[blamed.argmax()]}: {problem}")
            good &= ~bad
        yield records, *selection.choose(symbols, venues, good, good)


def _dbn_columns(raw: Rows, lines: Integers, kind: str) -> _Records:
    def prices(whole: Integers) -> Floats:
        return np.where(whole == _NO_PRICE, 0, whole / _SCALE)

    time = unless_stale(raw["time"], raw["received"])
    levels = _NO_LEVELS
    ids = _NO_IDS
    flags = _NO_FLAGS
    if kind == MBO:
        ids = order_hashes(from_numpy(raw["order_id"], pa.uint64()))
        flags = raw["flags"]
        time = np.where(flags & _SNAPSHOT, raw["received"], time)
    else:
        levels = Levels(
            np.array([prices(raw["levels"][side]) for side in _SIDES]).swapaxes(0, 1),
            np.array([raw["levels"][f"{side}_size"] for side in _SIDES], np.float64).swapaxes(0, 1),
        )
    side = (raw["side"] == b"B") * BUY + (raw["side"] == b"A") * SELL
    size = raw["size"].astype(np.float64)
    return _Records(
        lines=lines,
        time=time,
        action=raw["action"],
        side=side,
        price=prices(raw["price"]),
        size=size,
        levels=levels,
        ids=ids,
        flags=flags,
    )
