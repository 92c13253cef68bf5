"""LOBSTER's message and order book files, whose rows match one for one."""

import re
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Final

import numpy as np

from fivezone.adapters.ticks.formats.naming import day_in_name, symbol_in_name
from fivezone.adapters.ticks.reading import Floats, Held, Piece, Reading, Stream, tick_rows, woven
from fivezone.adapters.ticks.tables.table import Table
from fivezone.adapters.ticks.timezones import NEW_YORK, WallClock, fixed_zone
from fivezone.engine.errors import InputError
from fivezone.engine.times import DAY, SECOND

_SCALE: Final = 10_000
_MESSAGE_COLUMNS: Final = {"seconds": 0, "event": 1, "size": 3, "price": 4, "direction": 5}
_BOOK_COLUMNS: Final = {"ask": 0, "ask_size": 1, "bid": 2, "bid_size": 3}
_NO_PRICE: Final = 9_999_999_999
_VISIBLE_TRADE, _HIDDEN_TRADE, _CROSS, _HALT = 4, 5, 6, 7
_TRADING_RESUMES: Final = 1


def pair_name(name: str) -> str:
    """The name of the other file of a pair."""
    other = {"message": "orderbook", "orderbook": "message"}
    return re.sub("message|orderbook", lambda match: other[match[0]], name)


def lobster_streams(messages: Sequence[Table], books: Sequence[Table], reading: Reading) -> list[Stream]:
    unpaired = list(books)
    streams = []
    for table in messages:
        matches = [book for book in unpaired if book.file.stem == pair_name(table.file.stem)]
        matches.sort(
            key=lambda book: (
                book.file.path != table.file.path,
                book.file.path.parent != table.file.path.parent,
            )
        )
        if len(messages) == len(books) == 1 and "_message_" not in table.file.name:
            matches = list(books)
        if not matches:
            raise InputError(f"{table.file} is a LOBSTER message file; pass its orderbook file with it")
        unpaired.remove(matches[0])
        midnight = day_in_name(table.file, reading)
        fixed_zone(NEW_YORK, "LOBSTER", reading)
        read = partial(_pieces, table, matches[0], midnight)
        streams.append(
            Stream(table.file, "lobster", read, symbol_in_name(table.file), "XNYS", not_before=midnight)
        )
    if unpaired:
        raise InputError(
            f"{unpaired[0].file} looks like a LOBSTER orderbook file; pass its message file with it, "
            "or add a header if it is some other table"
        )
    return streams


def _book_rows(book: Table, reading: Reading) -> Iterator[Floats]:
    """The top level as ask, size, bid, size. A skipped row is NaN, to keep its place."""
    for chunk in book.chunks(_BOOK_COLUMNS, reading):
        columns = []
        for side in ("ask", "bid"):
            price = chunk.numbers(side, required=True)
            empty = np.abs(price) == _NO_PRICE
            chunk.reject((price < 0) & ~empty, side, "is negative")
            columns += [np.where(empty, 0, price / _SCALE), chunk.amounts(f"{side}_size", required=True)]
        top = np.column_stack(columns)
        top[~chunk.settle(reading)] = np.nan
        yield top


def _pieces(messages: Table, book: Table, midnight: int, reading: Reading, symbol: str) -> Iterator[Piece]:
    uneven = InputError(
        f"{messages.file} and {book.file} have different numbers of rows, so one is cut short or they are "
        "not a pair; download both again"
    )
    clock, halts, index = WallClock(NEW_YORK, reading), Held(), reading.symbol_index(symbol)
    tops = _book_rows(book, reading)
    spare = np.zeros((0, 4))
    for chunk in messages.chunks(_MESSAGE_COLUMNS, reading):
        while len(spare) < len(chunk):
            if (more := next(tops, None)) is None:
                raise uneven
            spare = np.concatenate((spare, more))
        top, spare = spare[: len(chunk)], spare[len(chunk) :]
        seconds, size = chunk.amounts("seconds", required=True), chunk.amounts("size", required=True)
        event, price, direction = (
            chunk.numbers(role, required=True) for role in ("event", "price", "direction")
        )
        is_trade = np.isin(event, (_VISIBLE_TRADE, _HIDDEN_TRADE, _CROSS))
        chunk.reject(seconds > DAY // SECOND, "seconds", "is more than a day")
        chunk.reject(~np.isin(event, range(1, _HALT + 1)), "event", f"is not a type from 1 to {_HALT}")
        chunk.reject(is_trade & (np.abs(direction) != 1) & (event != _CROSS), "direction", "is not 1 or -1")
        # A cross that found no match is recorded with a size of 0.
        is_trade &= (event != _CROSS) | (size > 0)
        chunk.reject(is_trade & (price <= 0), "price", "is not above zero")
        good = chunk.settle(reading)
        time = clock.to_utc(midnight + np.rint(np.where(good, seconds, 0) * SECOND).astype(np.int64))[0]
        trades = tick_rows(
            time,
            symbol=index,
            is_trade=True,
            price=price / _SCALE,
            size=size,
            side=np.where(
                good & is_trade & (event != _CROSS), -direction, 0
            ),  # the resting order's, reversed
            lit=event == _VISIBLE_TRADE,
        )
        is_quote = good & ~np.isnan(top[:, 0])
        # The book stands through a halt, but nothing can be traded against it.
        halted = halts.fill((price != _TRADING_RESUMES).astype(np.float64), good & (event == _HALT)) > 0
        ask, ask_size, bid, bid_size = np.where(halted, 0, top.T)
        quotes = tick_rows(time, symbol=index, bid=bid, ask=ask, bid_size=bid_size, ask_size=ask_size)
        yield woven(chunk.lines, trades, good & is_trade, quotes, is_quote)
    if len(spare) or next(tops, None) is not None:
        raise uneven
