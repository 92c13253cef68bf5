"""Tardis's books: `book_snapshot_5`, `book_snapshot_25` and `incremental_book_L2`."""

from collections.abc import Iterator
from datetime import UTC
from functools import partial
from itertools import count
from typing import Final

import numpy as np

from fivezone.adapters.ticks.depth.builder import RESET, SET
from fivezone.adapters.ticks.depth.messages import by_line, messages
from fivezone.adapters.ticks.depth.snapshots import REPEATED_PRICE, Levels, Snapshots
from fivezone.adapters.ticks.formats.general import FALSE, TRUE
from fivezone.adapters.ticks.formats.instruments import contract_reader
from fivezone.adapters.ticks.formats.orders import book_sides
from fivezone.adapters.ticks.formats.selection import Selection
from fivezone.adapters.ticks.reading import Piece, Reading, Stream
from fivezone.adapters.ticks.tables.clock import Clock
from fivezone.adapters.ticks.tables.columns import find_columns, missing_column, plain_name, vendor_columns
from fivezone.adapters.ticks.tables.table import Columns, Table

_INCREMENT_ROLES: Final = ("is_snapshot", "side", "price", "size")
_SIDES: Final = ("bids", "asks")


def holds_a_book(table: Table) -> bool:
    return bool({"issnapshot", "bids1price"} & set(map(plain_name, table.names)))


def book_stream(table: Table) -> Stream:
    plain = list(map(plain_name, table.names))
    columns = find_columns(table.file, table.names, ("time", "symbol", "venue"))
    columns["received"] = plain.index("localtimestamp")
    if "issnapshot" in plain:
        columns |= find_columns(table.file, table.names, _INCREMENT_ROLES)
        for role in _INCREMENT_ROLES:
            if role not in columns:
                raise missing_column(table.file, table.names, role)
        read = partial(_increments, table, columns)
    else:
        depth = next(level for level in count(2) if f"bids{level}price" not in plain)
        needed = [
            f"{side}[{n}].{what}" for side in _SIDES for n in range(depth) for what in ("price", "amount")
        ]
        columns |= vendor_columns(table.file, table.names, {name: name for name in needed})
        read = partial(_snapshots, table, columns, depth)
    return Stream(
        table.file,
        "tardis",
        read,
        row_word=table.row_word,
        has_depth=True,
        read_instruments=contract_reader(table, columns),
    )


def _snapshots(table: Table, columns: Columns, depth: int, reading: Reading, _symbol: str) -> Iterator[Piece]:
    clock = Clock(table, columns, reading, UTC)
    selection = Selection(table.file, reading, is_book=True)
    snapshots = Snapshots()
    for chunk in table.chunks(columns, reading):
        symbols, venues = selection.labels(chunk)
        time = clock.read(chunk)
        bids, asks = (
            [(chunk.prices(f"{side}[{n}].price"), chunk.amounts(f"{side}[{n}].amount")) for n in range(depth)]
            for side in _SIDES
        )
        levels = Levels.of(bids, asks)
        chunk.reject_rows(levels.repeats_a_price(), REPEATED_PRICE)
        good = chunk.settle(reading)
        keep, symbol = selection.choose(symbols, venues, good, good)
        yield snapshots.changes(levels, symbol, keep).piece(chunk.lines, time, symbol)


def _increments(table: Table, columns: Columns, reading: Reading, _symbol: str) -> Iterator[Piece]:
    clock = Clock(table, columns, reading, UTC)
    selection = Selection(table.file, reading, is_book=True)
    in_snapshot: dict[int, bool] = {}
    for chunk in table.chunks(columns, reading):
        symbols, venues = selection.labels(chunk)
        time = clock.read(chunk)
        lines = chunk.lines
        flags = chunk.labels("is_snapshot")
        is_snapshot = flags.among(*TRUE)
        chunk.reject(~is_snapshot & ~flags.among(*FALSE), "is_snapshot", "is not true or false")
        side = book_sides(chunk, np.ones(len(chunk), np.bool_))
        price = chunk.prices("price")
        size = chunk.amounts("size", required=True)
        chunk.reject(price == 0, "price", "is empty or zero")
        good = chunk.settle(reading)
        keep, symbol = selection.choose(symbols, venues, good, good)
        # A snapshot after changes follows a reconnection, and replaces the book.
        resets = np.zeros(len(chunk), np.bool_)
        for code in np.unique(symbol[keep]).tolist():
            rows = np.flatnonzero(keep & (symbol == code))
            resets[rows] = (
                np.diff(is_snapshot[rows].astype(np.int8), prepend=in_snapshot.get(code, False)) > 0
            )
            in_snapshot[code] = bool(is_snapshot[rows[-1]])
        yield by_line(
            messages(lines[resets], time[resets], symbol=symbol[resets], action=RESET),
            messages(lines, time, symbol=symbol, action=SET, side=side, price=price, size=size).where(keep),
        )
