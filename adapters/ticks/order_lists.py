"""A table of orders, as a desk writes it or another system exports it."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import UTC
from itertools import pairwise
from math import isnan
from operator import attrgetter
from typing import Final

import numpy as np
import pyarrow as pa

from fivezone.adapters.ticks.arrays import from_numpy
from fivezone.adapters.ticks.files import Source
from fivezone.adapters.ticks.market_time import MarketTime
from fivezone.adapters.ticks.options import ReadOptions
from fivezone.adapters.ticks.reading import Integers, Mask, Reading
from fivezone.adapters.ticks.series import Row, Series
from fivezone.adapters.ticks.spelling import loosely
from fivezone.adapters.ticks.tables.clock import Clock
from fivezone.adapters.ticks.tables.columns import find_columns, missing_column, only_column, plain_name
from fivezone.adapters.ticks.tables.durations import NO_DURATION, Deadlines
from fivezone.adapters.ticks.tables.money import CurrencyOf, Money
from fivezone.adapters.ticks.tables.order_cells import (
    check_length,
    check_time_in_force,
    heading_mark,
    is_blank,
    read_benchmarks,
    read_ids,
    read_limits,
    read_links,
    read_sides,
)
from fivezone.adapters.ticks.tables.table import ORDER_ID, Chunk, Columns, Table
from fivezone.adapters.ticks.tables.unread import cells_of, check_unread
from fivezone.adapters.ticks.timezones import offsets_in, parse_zone
from fivezone.engine.errors import InputError
from fivezone.engine.events import Benchmark, OrderSet
from fivezone.engine.parents import default_id
from fivezone.engine.times import DAY, is_time_of_day

# Each role, with the list of names in `columns` that its heading is found by.
_NAMED: Final = {
    "side": "order_side",
    "quantity": "quantity",
    ORDER_ID: "own_id",
    "limit_price": "limit_price",
    "start_time": "start_time",
    "deadline": "end_time",
    "max_participation": "participation",
    "order_type": "order_type",
    "time_in_force": "time_in_force",
    "benchmark": "benchmark",
    "link": "link",
    "max_drift": "max_drift",
}
# Columns that ask for nothing, as long as they hold only these words.
_HARMLESS_WORDS: Final = {
    "venue": {"smart", "any", "auto", "best"},
    "security_type": {"stk", "stock", "equity", "cs", "commonstock", "etf"},
}
_HEADINGS: Final = ("id", "limit", "limit price", "deadline")


@dataclass(frozen=True)
class _Statement:
    """One row. What it leaves empty is 0, or None for an amount."""

    place: str
    given: int
    start: int  # the time before which it is not to be worked
    symbol: str
    id: str
    side: int
    quantity: float | None
    limit_price: float | None
    deadline: int
    max_participation: float | None
    benchmark: Benchmark
    link: str
    max_drift: float | None
    is_market: bool
    is_limit: bool

    @property
    def time(self) -> int:
        return max(self.given, self.start)

    def refusal(self, problem: str) -> InputError:
        return InputError(f"{self.place}: {problem}")


def read_orders(
    source: Source,
    options: ReadOptions,
    notes: list[str] | None = None,
    market: MarketTime | None = None,
    currency_of: CurrencyOf | None = None,
    is_read_again: bool = False,
) -> list[OrderSet]:
    """Returns orders and amendments in order of time. No bad row is skipped, since it could be a cancel.

    In a file that `is_read_again` after edits, a row cannot be known by its place among its like.
    """
    series = Series(source, options, (), market)
    series.reading.may_skip = False
    money = Money(series.reading, currency_of)
    for table in series.tables("time,symbol,side,quantity", *_HEADINGS):
        _read_table(series, table, money)
    statements = [_statement(series, row) for row in series.rows()]
    by_id: dict[str, list[_Statement]] = {}
    for statement in _with_ids(statements, is_read_again, series.reading):
        by_id.setdefault(statement.id, []).append(statement)
    orders = [
        OrderSet(
            time=row.time,
            symbol=row.symbol,
            id=row.id,
            side=row.side,
            quantity=row.quantity or 0.0,
            limit_price=row.limit_price,
            deadline=row.deadline,
            max_participation=row.max_participation,
            benchmark=row.benchmark,
            link=row.link,
            max_drift=row.max_drift,
        )
        for rows in by_id.values()
        for row in _history(rows, series.reading)
    ]
    series.hand_over(notes)
    return sorted(orders, key=attrgetter("time"))


def _columns(table: Table, reading: Reading) -> Columns:
    file = table.file
    names = table.names
    columns = find_columns(file, names, ("symbol", "currency"))
    for role, listed in _NAMED.items():
        if (at := only_column(file, names, listed, what=role.replace("_", " "))) is not None:
            columns[role] = at
    # `find_columns` lets a date stand in for the time, which here a start time does first.
    times = find_columns(file, names, ("time", "order_time"))
    dates = find_columns(file, names, ("date",))
    if times or "start_time" in columns:
        columns["time"] = next(iter(times.values())) if times else columns.pop("start_time")
        if dates:
            columns["date"] = dates["time"]
    else:
        columns |= dates
    for role in ("quantity", "symbol", "time"):
        stand_in = {"symbol": reading.options.symbol, "time": reading.options.date}.get(role)
        if role not in columns and not stand_in:
            flag = {"symbol": " (--symbol can stand in)", "time": " (--date can stand in)"}.get(role, "")
            raise missing_column(file, names, f"the {role}{flag}")
    if "limit_price" not in columns and (price := find_columns(file, names, ("price",))):
        if "order_type" not in columns:
            raise InputError(
                f"{file}: the column {names[price['price']]!r} could hold limits, or prices for reference; "
                "name it limit_price, or add the word note to its heading"
            )
        columns["limit_price"] = price["price"]
    check_unread(table, columns, list(_harmless(table, columns, reading)), list(_NAMED.values()), reading)
    return columns


def _harmless(table: Table, columns: Columns, reading: Reading) -> Iterator[int]:
    for role, at in find_columns(table.file, table.names, ("account", *_HARMLESS_WORDS)).items():
        cells = set(map(plain_name, cells_of(table, at, columns, reading)))
        if len(cells) == 1 if role == "account" else cells <= _HARMLESS_WORDS[role]:
            yield at


def _read_table(series: Series, table: Table, money: Money) -> None:
    reading = series.reading
    columns = _columns(table, reading)
    if "side" not in columns:
        reading.note("there is no column for the side, so a positive quantity buys and a negative one sells")
    marks = {
        role: heading_mark(table, columns[role]) if role in columns else ""
        for role in ("quantity", "limit_price", "max_participation")
    }
    ending = plain_name(table.names[columns["deadline"]]) if "deadline" in columns else ""
    deadlines = Deadlines(table, columns, reading)
    starts = (
        Clock(table, columns, reading, role="start_time", is_sorted=False)
        if "start_time" in columns
        else None
    )
    for chunk, symbols in series.chunks(table, columns, needs_symbols=False):
        check_length(chunk)
        # Under these two headings, 01:30:00 could be a duration.
        if ending == "duration" or (ending == "deadline" and not (reading.options.date or "date" in columns)):
            problem = "could be a time of day or a duration; write 90m, or name the column end_time"
            chunk.reject(chunk.labels("deadline").where(is_time_of_day), "deadline", problem)
        if "date" not in columns:
            chunk.cells["date"] = dates_of(series.times, reading, are_times="time" in columns)
        due, is_due_on_date, durations = deadlines.read(chunk)
        check_time_in_force(chunk, has_deadline=(due != 0) | (durations != NO_DURATION))
        series.add(
            symbols,
            read_ids(chunk),
            *read_sides(chunk, marks["quantity"]),
            *read_limits(chunk, marks["limit_price"], symbols, money),
            chunk.shares("max_participation", marks["max_participation"]),
            read_benchmarks(chunk),
            *read_links(chunk),
            *read_starts(chunk, starts),
            due,
            is_due_on_date,
            durations,
        )


def dates_of(times: Integers, reading: Reading, are_times: bool) -> pa.Array:
    """A start or an end that is a time of day is on the date of its own row."""
    zone = parse_zone(reading.options.timezone) if reading.options.timezone and are_times else UTC
    return from_numpy((times + offsets_in(zone, times)) // DAY * DAY, pa.timestamp("ns"))


def read_starts(chunk: Chunk, clock: Clock | None) -> tuple[Integers, Mask]:
    """Returns the start times or else 0, and which of them are dates."""
    is_given = ~chunk.labels("start_time").where(is_blank)
    if clock is None or not is_given.any():
        return np.zeros(len(chunk), np.int64), is_given
    times = clock.stated(chunk, is_given, "is not a time such as 09:45 or 2024-07-01T09:45:00-04:00")
    is_date = clock.midnights != 0 if clock.has_dates_alone else clock.written_as_dates(chunk)
    return np.where(is_date, clock.midnights, times) * is_given, is_date


def _statement(series: Series, row: Row) -> _Statement:
    own_id, side, quantity, limit, is_market, is_limit, cap, benchmark, link, drift, *times = row.cells
    start, starts_on_date, due, is_due_on_date, duration = times
    market = series.reading.market
    given = series.opens(row)
    if starts_on_date:
        start = market.hours(row.symbol, start)[0]
    if duration != NO_DURATION:
        due = max(given, start) + duration
    elif is_due_on_date:
        due = market.hours(row.symbol, due)[1]
    return _Statement(
        place=row.place,
        given=given,
        start=start,
        symbol=row.symbol,
        id=own_id,
        side=side,
        quantity=None if isnan(quantity) else quantity,
        limit_price=None if isnan(limit) else limit,
        deadline=due,
        max_participation=None if isnan(cap) else cap,
        benchmark=benchmark,
        link=link,
        max_drift=None if isnan(drift) else drift,
        is_market=is_market,
        is_limit=is_limit,
    )


def _with_ids(rows: list[_Statement], is_read_again: bool, reading: Reading) -> Iterator[_Statement]:
    counts: Counter[str] = Counter()
    for row in rows:
        if row.id:
            yield row
        elif row.quantity == 0:
            reading.note("rows with a quantity of 0 and no id are left out; a cancel needs its order's id")
        else:
            name = default_id(row.symbol, row.side, row.time)
            counts[name] += 1
            if counts[name] > 1:
                problem = "an earlier row has the same time, symbol and side, and neither has an id"
                if is_read_again:
                    raise row.refusal(f"{problem}; give each an id, or remove the copy")
                reading.note("rows with the same time, symbol and side and no id are separate orders")
                name += f"-{counts[name]}"
            yield replace(row, id=name)


def _history(rows: list[_Statement], reading: Reading) -> list[_Statement]:
    """Returns an order and its amendments, each complete. What is amended before its start is one row."""
    last, *later = sorted(rows, key=attrgetter("given"))
    _check_new(last)
    history = [last]
    previous = last
    for row in later:
        if row.given == previous.given:
            if replace(row, place=previous.place) == previous:
                continue
            raise row.refusal(
                f"the order {row.id!r} is also in {previous.place}, with the same time; give an amendment a "
                "later time, and another order another id"
            )
        previous = row
        amended = _amended(history[-1], row)
        if row.given <= history[-1].time:
            history.pop()
        elif row.start > row.given:
            raise row.refusal(f"the order {row.id!r} has started; cancel it, and give a later one a new id")
        history.append(amended)
    # An export repeats the deadline in each row, also in one that comes after it.
    history[1:] = [
        replace(row, deadline=0) if row.deadline == was.deadline else row for was, row in pairwise(history)
    ]
    for row in history:
        if row.quantity and 0 < row.deadline <= row.time:
            raise row.refusal("the deadline is not after the order's time; correct one of them")
    if not history[0].quantity:
        reading.note(f"the order {last.id!r} is cancelled before its start, and is left out")
        return []
    return history


def _check_new(row: _Statement) -> None:
    if row.quantity == 0:
        raise row.refusal(f"no earlier row has the id {row.id!r}, so there is nothing to cancel; correct it")
    for name, value in (("symbol", row.symbol), ("quantity", row.quantity), ("side", row.side)):
        if not value:
            raise row.refusal(f"the {name} is empty; only a row that amends an earlier one may leave it out")
    if row.is_limit and row.limit_price is None:
        raise row.refusal("the type is limit, but there is no limit price; add one")


def _amended(order: _Statement, row: _Statement) -> _Statement:
    is_same_symbol = not row.symbol or loosely(row.symbol) == loosely(order.symbol)
    if not is_same_symbol or row.side not in (0, order.side):
        raise row.refusal(
            f"the order {row.id!r} has another {'side' if is_same_symbol else 'symbol'} in {order.place}; an "
            "amendment cannot change it, so give a new order a new id"
        )
    if row.is_market and order.limit_price is not None and row.quantity != 0:
        raise row.refusal(
            f"the limit of {row.id!r} cannot be removed; move it, or cancel and give a new order"
        )
    return replace(
        row,
        start=row.start or order.start,
        symbol=order.symbol,
        side=order.side,
        quantity=order.quantity if row.quantity is None else row.quantity,
        limit_price=row.limit_price or order.limit_price,
        deadline=row.deadline or order.deadline,
        max_participation=order.max_participation if row.max_participation is None else row.max_participation,
        benchmark=row.benchmark or order.benchmark,
        link=row.link or order.link,
        max_drift=row.max_drift or order.max_drift,
    )
