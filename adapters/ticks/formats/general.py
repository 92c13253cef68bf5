"""Ticks from any table with named columns, which includes most vendors' files and our own."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import tzinfo
from typing import Final

import numpy as np
from numpy.typing import NDArray

from fivezone.adapters.ticks.depth.builder import BEFORE_THE_DATA, COPY, COPY_FILL
from fivezone.adapters.ticks.depth.messages import by_line, messages
from fivezone.adapters.ticks.formats.grouping import Grouping, oldest_first
from fivezone.adapters.ticks.formats.instruments import INSTRUMENT_ROLES, contract_reader, instrument_reader
from fivezone.adapters.ticks.formats.naming import symbol_in_name
from fivezone.adapters.ticks.formats.selection import Selection
from fivezone.adapters.ticks.reading import Floats, Mask, Piece, Reading, Rows, Stream, tick_rows, woven
from fivezone.adapters.ticks.repeats import RepeatsInFile
from fivezone.adapters.ticks.tables.clock import UTC_OFFSET, Clock
from fivezone.adapters.ticks.tables.columns import find_columns, missing_column, plain_name, unused_columns
from fivezone.adapters.ticks.tables.table import TRADE_ID, Chunk, Labels, Table, first_labels
from fivezone.engine.errors import InputError
from fivezone.engine.events import BUY, SELL

FORMAT_VERSION: Final = 3  # of the files that `convert` writes
# The types of its rows of depth. `placed` is empty in one of the last two that is older than the data.
DEPTH_TYPES: Final = ("clear", "level", "order", "order_fill")
GENERAL: Final = ("csv", "jsonl", "parquet", "table")  # the formats that are no vendor's

_QUOTE_ROLES: Final = ("bid", "ask", "bid_size", "ask_size")
_TRADE_ROLES: Final = ("price", "last", "size", "side", "buyer_is_maker", "lit")
_ROLES: Final = ("time", "date", "symbol", "venue", "type", *_QUOTE_ROLES, *_TRADE_ROLES)
_NUMBER_ROLES: Final = (*_QUOTE_ROLES, "price", "size")
_ONE_SIDE: Final = re.compile(r"(?i)bid|(?<!b)ask|offer")  # a basket is no ask
_NO_TRADE: Final = re.compile(r"(?i)cancel|correct|bust|break|delete|settle|imbalance|status|interest")
_RISES_OF_A_TOTAL: Final = 20
TRUE: Final = ("true", "t", "1", "yes", "y")
FALSE: Final = ("false", "f", "0", "no", "n")
_OFF_EXCHANGE: Final = ("d", "trf", "finra", "adf")
# Sequence numbers and the ids of orders or matches are shared by the trades of one sweep.
TRADE_ID_NAMES: Final = ("tradeid", "aggtradeid", "trdid", "tid", "execid", "executionid")
_FORMATS_WHOSE_ID_IS_THE_TRADES: Final = ("tardis", "binance")


@dataclass(frozen=True)
class Layout:
    format: str
    columns: dict[str, int]
    zone: tzinfo | None = None
    date_order: str | None = None


def tick_columns(table: Table, reading: Reading) -> dict[str, int]:
    file = table.file
    names = table.names
    columns = find_columns(file, names, _ROLES)
    plain = set(map(plain_name, names))
    if "issnapshot" in plain:
        raise InputError(
            f"{file} holds changes to a deep book; those are read in Tardis's layout, which "
            f"starts exchange,symbol,timestamp,local_timestamp, and with no other --format"
        )
    if "time" not in columns:
        raise missing_column(file, names, "the time")
    if "fivezoneversion" in plain and UTC_OFFSET in names:
        columns[UTC_OFFSET] = names.index(UTC_OFFSET)
    if ("bid" in columns) != ("ask" in columns):
        raise missing_column(file, names, "the ask" if "bid" in columns else "the bid")
    last = columns.pop("last", None)
    if "bid" not in columns:
        _refuse_numbered_types(table, columns, reading)
        if last is not None:
            columns.setdefault("price", last)
        if "price" not in columns:
            raise missing_column(file, names, "a bid and an ask, or for a trade's price")
        return {role: at for role, at in columns.items() if role not in _QUOTE_ROLES}
    if last is not None and "type" in columns:
        columns.setdefault("price", last)
    if "price" in columns and ("size" in columns or "type" in columns):
        if "fivezoneversion" in plain:
            columns |= find_columns(file, names, ("placed",))
        return columns
    # Beside a quote, a last price is usually repeated on every row, and each would become a false trade.
    if (unused := columns.get("price", last)) is not None:
        reading.note(
            f"the column {names[unused]!r} is not read; trades beside quotes need 'price' and 'size'"
        )
    return {role: at for role, at in columns.items() if role not in (*_TRADE_ROLES, "type")}


def _refuse_numbered_types(table: Table, columns: dict[str, int], reading: Reading) -> None:
    """Vendors number bids, asks, trades and orders each in their own way."""
    if "type" in columns:
        types = first_labels(table, {role: columns[role] for role in ("time", "type")}, "type", reading)
        if len(numbers := sorted(name for name in types if name.removesuffix(".0").isdigit())) > 1:
            raise InputError(
                f"{table.file}: the column {table.names[columns['type']]!r} holds numbers such as "
                f"{numbers[0]} and {numbers[1]}, which do not say which rows are trades; write words such "
                "as trade, or remove the column if all are"
            )


def _with_id_column(table: Table, layout: Layout) -> Layout:
    plain = list(map(plain_name, table.names))
    name = next((name for name in (*TRADE_ID_NAMES, "id") if name in plain), None)
    if name is None or "price" not in layout.columns:
        return layout
    return replace(layout, columns=layout.columns | {TRADE_ID: plain.index(name)})


def _has_trade_ids(table: Table, layout: Layout) -> bool:
    return TRADE_ID in layout.columns and (
        layout.format in _FORMATS_WHOSE_ID_IS_THE_TRADES
        or plain_name(table.names[layout.columns[TRADE_ID]]) in TRADE_ID_NAMES
    )


def table_stream(table: Table, layout: Layout, reading: Reading) -> Stream:
    layout = _with_id_column(table, layout)
    if layout.format in GENERAL:
        stored = find_columns(table.file, table.names, ("calendar", "version"))
        used = layout.columns | (stored if "version" in stored else {})
        used |= find_columns(table.file, table.names, INSTRUMENT_ROLES)
        if unused := unused_columns(table.names, used, _ROLES):
            reading.note(f"{table.file.name}: {unused}")
    symbol = "" if "symbol" in layout.columns else symbol_in_name(table.file)
    grouping = Grouping(table, layout.columns)

    def read(reading: Reading, symbol: str) -> Iterator[Piece]:
        pieces = oldest_first(_pieces(table, layout, reading, symbol), reading)
        return grouping.merged(pieces, reading) if layout.format in GENERAL else pieces

    return Stream(
        table.file,
        layout.format,
        read,
        symbol,
        calendar=_stored_calendar(table, reading),
        trades_only="bid" not in layout.columns,
        row_word=table.row_word,
        has_trade_ids=_has_trade_ids(table, layout),
        read_instruments=instrument_reader(table, layout.columns)
        if layout.format in GENERAL
        else contract_reader(table, layout.columns),
        has_depth="placed" in layout.columns,
    )


def _stored_calendar(table: Table, reading: Reading) -> str | None:
    columns = find_columns(table.file, table.names, ("time", "calendar", "version"))
    if "version" not in columns:
        return None
    for chunk in table.chunks(columns, reading.leniently()):
        versions = {name.removesuffix(".0") for name in chunk.labels("version").names}
        for version in versions - {"", *map(str, range(1, FORMAT_VERSION + 1))}:
            raise InputError(
                f"{table.file} is in format version {version[:20]}, and this fivezone reads "
                f"up to version {FORMAT_VERSION}; upgrade fivezone"
            )
        return next(filter(None, chunk.labels("calendar").names), None)
    return None


def _pieces(table: Table, layout: Layout, reading: Reading, symbol: str) -> Iterator[Piece]:
    clock = Clock(table, layout.columns, reading, zone=layout.zone, date_order=layout.date_order)
    selection = Selection(table.file, reading)
    placings = Clock(table, layout.columns, reading, role="placed") if "placed" in layout.columns else None
    repeats = None
    if TRADE_ID in layout.columns:
        repeats = RepeatsInFile(table.names[layout.columns[TRADE_ID]], _has_trade_ids(table, layout), reading)
    for number, chunk in enumerate(table.chunks(layout.columns, reading)):
        symbols, venues = selection.labels(chunk, symbol)
        stated = clock.stated(chunk)
        time = clock.allowing_for_receipt(chunk, stated)
        marked = {role: chunk.clear_marks(role) for role in _NUMBER_ROLES}
        quotes = trades = None
        if "bid" in chunk.cells:
            quotes = tick_rows(
                time,
                bid=chunk.prices("bid"),
                ask=chunk.prices("ask"),
                bid_size=chunk.amounts("bid_size"),
                ask_size=chunk.amounts("ask_size"),
            )
        if "price" in chunk.cells:
            trades = tick_rows(time, is_trade=True, price=chunk.prices("price"), size=chunk.amounts("size"))
        is_quote, is_trade = _kinds(chunk, quotes, trades, reading)
        is_trade = is_trade & ~marked["price"]
        if not number and trades is not None and "size" in layout.columns:
            _refuse_running_total(table, layout, sizes=trades["size"], symbols=symbols, trades=is_trade)
        depth = None
        if placings and trades is not None:
            is_depth = chunk.labels("type").among(*DEPTH_TYPES)
            is_quote, is_trade = is_quote & ~is_depth, is_trade & ~is_depth
            depth = _depth(chunk, trades, is_depth, placings)
        if trades is not None:
            chunk.reject(is_trade & (trades["price"] == 0), "price", "is empty or zero")
            trades["side"] = _aggressors(chunk, is_trade)
            trades["lit"] = _lit(chunk, is_trade) & ~venues.among(*_OFF_EXCHANGE)
        keep, indexes = selection.choose(symbols, venues, chunk.settle(reading), is_quote)
        is_quote, is_trade = is_quote & keep, is_trade & keep
        if repeats and trades is not None:
            # A trade that is sent again after a reconnection is received later, but states the same time.
            is_trade = repeats.sift(chunk, trades, is_trade, stated, symbols, venues)
        parts = [rows for rows in (trades, quotes) if rows is not None]
        for rows in parts:
            rows["symbol"] = indexes
        if len(parts) == 1:
            yield Piece(parts[0], chunk.lines).where(is_quote | is_trade)
            continue
        ticks = woven(chunk.lines, first=parts[0], has_first=is_trade, second=parts[1], has_second=is_quote)
        if depth is not None:
            depth.rows["symbol"] = indexes
            ticks = by_line(depth.where(is_depth & keep), ticks)
        yield ticks


def _depth(chunk: Chunk, trades: Rows, is_depth: Mask, placings: Clock) -> Piece:
    """Reads a converted file's changes, whose time, price and size are in the columns of its trades."""
    kind = chunk.labels("type")
    is_level = is_depth & ~kind.among("clear")
    is_order = kind.among("order", "order_fill")
    side = _aggressors(chunk, is_level) * is_level
    chunk.reject(is_level & (side == 0), "side", "is not buy or sell")
    chunk.reject(is_level & (trades["price"] == 0), "price", "is empty or zero")
    chunk.reject(is_level & np.isnan(chunk.numbers("size")), "size", "is empty")
    is_dated = is_order & ~chunk.blank("placed")
    placed = np.where(is_dated, placings.stated(chunk, is_dated), is_order * BEFORE_THE_DATA)
    chunk.reject(is_dated & (placed > trades["time"]), "placed", "is after the row's time")
    fields = {"side": side, "price": trades["price"], "size": trades["size"], "placed": placed}
    action = np.where(kind.among("order_fill"), COPY_FILL, COPY)
    return messages(chunk.lines, trades["time"], action=action, **fields)


def _kinds(chunk: Chunk, quotes: Rows | None, trades: Rows | None, reading: Reading) -> tuple[Mask, Mask]:
    """Which rows hold a quote, and which a trade. A row with no numbers and no type is an empty book."""
    every = np.ones(len(chunk), np.bool_)
    kind = chunk.labels("type")
    chunk.reject(kind.where(_is_one_side), "type", "is one side of a quote; put both on one row")
    problem = "is neither a trade nor a quote; remove such rows, and any trades that they withdraw"
    chunk.reject(kind.where(lambda name: bool(_NO_TRADE.search(name))), "type", problem)
    if trades is None:
        return every, ~every
    says_quote = kind.among("quote", "q", "bbo", "nbbo")
    says_trade = kind.among("trade", "t")
    if quotes is None:
        chunk.reject(says_quote, "type", "needs columns for the bid and the ask")
        return ~every, every
    quoted = (quotes["bid"] > 0) | (quotes["ask"] > 0)
    traded = trades["price"] > 0
    if "size" in chunk.cells:
        traded &= (trades["size"] > 0) | ~quoted
    else:
        traded &= ~quoted
    is_trade = says_trade | (traded & ~says_quote)
    is_quote = ~says_trade & (says_quote | quoted | ~(is_trade | (trades["size"] > 0)))
    is_other = is_quote & ~quoted & ~says_quote & ~kind.among("", *DEPTH_TYPES)
    if (is_trade & is_quote).any():
        reading.note("a row with a price, a size and a quote is read as a trade and then that quote")
    return is_quote & ~is_other, is_trade | ~is_quote


def _is_one_side(kind: str) -> bool:
    return len(_ONE_SIDE.findall(kind)) == 1


def _refuse_running_total(table: Table, layout: Layout, sizes: Floats, symbols: Labels, trades: Mask) -> None:
    """Snapshots give the day's volume so far, which would be counted again on every row."""
    heading = table.names[layout.columns["size"]]
    if "vol" not in heading.lower():
        return
    order = np.flatnonzero(trades)[np.argsort(symbols.codes[trades], kind="stable")]
    steps = np.diff(sizes[order])[np.diff(symbols.codes[order]) == 0]
    # It falls once a day, and runs backwards where the newest row comes first.
    fewer, more = sorted((np.count_nonzero(steps < 0), np.count_nonzero(steps > 0)))
    if more >= _RISES_OF_A_TOTAL * (fewer + 1):
        raise InputError(
            f"{table.file}: the column {heading!r} grows from row to row like the day's total; give each "
            "trade's own in a column called size, or rename this one to total_volume to leave it out"
        )


def _aggressors(chunk: Chunk, is_trade: Mask) -> NDArray[np.int8]:
    if "buyer_is_maker" in chunk.cells:
        role = "buyer_is_maker"
        labels = chunk.labels("buyer_is_maker")
        buys = labels.among(*FALSE)
        sells = labels.among(*TRUE)
        unknown = labels.among("")
        problem = "is not true or false"
    else:
        role = "side"
        labels = chunk.labels("side")
        buys = labels.among("buy", "b", "buyer", "bought", "1", "+1", "1.0")
        sells = labels.among("sell", "s", "seller", "sold", "-1", "-1.0")
        unknown = labels.among("", "0", "0.0", "n", "na", "none", "null", "unknown", "-")
        problem = "is not buy, sell or empty (rename the column if it is not the side that took)"
    chunk.reject(is_trade & ~(buys | sells | unknown), role, problem)
    return (buys * BUY + sells * SELL).astype(np.int8)


def _lit(chunk: Chunk, is_trade: Mask) -> Mask:
    labels = chunk.labels("lit")
    lit = labels.among("", *TRUE)
    chunk.reject(is_trade & ~lit & ~labels.among(*FALSE), "lit", "is not true or false")
    return lit
