"""A table of fills, as a broker exports it or a replay writes it."""

import re
from collections import defaultdict
from collections.abc import Iterator
from math import isnan
from typing import Final, NamedTuple

import numpy as np
import pyarrow as pa
from msgspec import Struct

from fivezone.adapters.order_fields import LARGEST_AMOUNT, side_in
from fivezone.adapters.ticks.arrays import from_numpy
from fivezone.adapters.ticks.files import Source
from fivezone.adapters.ticks.market_time import MarketTime
from fivezone.adapters.ticks.options import ReadOptions
from fivezone.adapters.ticks.order_lists import dates_of, read_starts
from fivezone.adapters.ticks.reading import Floats, Mask, Reading
from fivezone.adapters.ticks.series import Row, Series
from fivezone.adapters.ticks.tables.clock import Clock
from fivezone.adapters.ticks.tables.columns import find_columns, missing_column, plain_name, unused_columns
from fivezone.adapters.ticks.tables.durations import NO_DURATION, Deadlines
from fivezone.adapters.ticks.tables.fees import Fees
from fivezone.adapters.ticks.tables.marks import PER_CENT
from fivezone.adapters.ticks.tables.money import CurrencyOf, Money
from fivezone.adapters.ticks.tables.numerals import without_noise
from fivezone.adapters.ticks.tables.order_cells import (
    heading_mark,
    is_blank,
    read_ids,
    read_marked,
    read_sides,
    read_units,
)
from fivezone.adapters.ticks.tables.table import ORDER_ID, TRADE_ID, Chunk, Columns, Labels, Table
from fivezone.adapters.ticks.tables.unread import cells_of
from fivezone.engine.errors import InputError
from fivezone.engine.events import Liquidity
from fivezone.engine.fixed import float_to_fixed, to_money

MOST_ROWS: Final = 500_000

# Each role, with the lists of names in `columns` that its heading is found by. The earliest list wins.
_NAMED: Final = {
    "time": ("fill_time", "time"),
    "date": ("fill_date", "date"),
    "symbol": ("symbol",),
    "side": ("order_side",),
    "quantity": ("fill_quantity", "quantity", "size"),
    "order_quantity": ("order_quantity",),
    "start_time": ("arrival_time",),
    "deadline": ("order_end",),
    **{
        role: (role,)
        for role in (TRADE_ID, "liquidity", "is_maker", "currency", "fee_currency", "multiplier", "status")
    },
}
_OUR_COLUMNS: Final = frozenset(("liquidity", "order_id", "zone", "position"))
_LIQUIDITIES: Final[dict[str, Liquidity]] = {
    **dict.fromkeys(("maker", "m", "a", "add", "added", "addedliquidity", "passive", "1"), "maker"),
    **dict.fromkeys(("taker", "t", "r", "remove", "removed", "removedliquidity", "aggressive", "2"), "taker"),
}
_IS_MAKER: Final[dict[str, Liquidity]] = {"true": "maker", "1": "maker", "false": "taker", "0": "taker"}
# Beside its fills, a statement may list their totals, the lots that they closed, and those that were undone.
_NO_FILL: Final = re.compile(r"bust|cancel|correct|reject|expire|new|open|pending|work|lot|summary|total")


class OutsideFill(Struct, gc=False):
    """One row. Amounts are exact, as in `Fill`, and what the row leaves unsaid is 0 or empty."""

    place: str
    time: int
    symbol: str
    side: int
    price: int
    quantity: int  # 0 for a fee alone, or for an order that got no fill
    fee: int
    liquidity: Liquidity | None
    multiplier: float
    # Of its order.
    id: str
    arrival: int
    end: int
    ordered: int
    # Only fivezone's own fills.csv has these.
    child_id: str
    zone: str
    impact: float = 0.0  # money, and a cost where it is positive
    correction: int = 0  # of an earlier fill's price × quantity. A bust has a negative `quantity`


class FillList(NamedTuple):
    fills: list[OutsideFill]  # in order of time
    has_fees: bool
    is_ours: bool  # it is a fills.csv of fivezone's


def read_fills(
    source: Source,
    options: ReadOptions,
    notes: list[str] | None = None,
    market: MarketTime | None = None,
    currency_of: CurrencyOf | None = None,
    coin_of: CurrencyOf = lambda _: "",
) -> FillList:
    """`coin_of` gives what an inverse contract pays its fees in, and is empty for any other symbol."""
    series = Series(source, options, (), market)
    money = Money(
        series.reading, lambda symbol: coin_of(symbol) or (currency_of(symbol) if currency_of else "")
    )
    fills: list[OutsideFill] = []
    has_fees = is_ours = True
    seen: set[tuple[object, ...]] = set()
    for table in series.tables("time,symbol,side,price,quantity", "fee", "id"):
        columns = _columns(table, series.reading)
        fees = Fees(table, columns, series.reading)
        columns = {**columns, **fees.columns}
        if "zone" not in columns and (unused := unused_columns(table.names, columns, ())):
            series.reading.note(unused)
        earlier = len(series.rows())
        _read_table(series, table, columns, fees, money, coin_of, room=MOST_ROWS - earlier)
        found = [_fill(series, row) for row in _once_each(series.rows()[earlier:], seen, series.reading)]
        if "zone" not in columns:
            _sign_fees(found, fees)
        if "side" not in columns and len({fill.side for fill in found}) == 1 and found[0].side > 0:
            raise missing_column(table.file, table.names, "the side, and no quantity is negative")
        fills += found
        has_fees &= bool(fees.columns)
        is_ours &= "zone" in columns
    series.hand_over(notes)
    return FillList(_standing(sorted(fills, key=lambda fill: fill.time)), has_fees, is_ours)


def _find(table: Table, *listed: str) -> int | None:
    found = (find_columns(table.file, table.names, (names,)) for names in listed)
    return next((at for columns in found for at in columns.values()), None)


def _columns(table: Table, reading: Reading) -> Columns:
    columns = {role: at for role, listed in _NAMED.items() if (at := _find(table, *listed)) is not None}
    if "time" not in columns and "date" in columns:
        columns["time"] = columns.pop("date")
    if "order_quantity" in columns and columns["order_quantity"] == columns["quantity"]:
        raise missing_column(table.file, table.names, "the quantity that was filled")
    for role in ("time", "quantity", *(() if reading.options.symbol else ("symbol",))):
        if role not in columns:
            raise missing_column(table.file, table.names, f"the {role}")
    columns["price"] = _price_column(table, columns)
    if _OUR_COLUMNS.issubset(table.names):
        ours = {"zone": "zone", "child_id": "order_id", ORDER_ID: "id", "impact": "impact"}
        ours["correction"] = "correction"
        return columns | {role: table.names.index(name) for role, name in ours.items() if name in table.names}
    if "side" not in columns and (at := _side_column(table, columns, reading)) is not None:
        columns["side"] = at
    if (at := _id_column(table, columns, reading)) is not None:
        columns[ORDER_ID] = at
    return columns


def _price_column(table: Table, columns: Columns) -> int:
    """Beside a fill's price there may be the order's limit, its average so far and the market's last."""
    is_fix = plain_name(table.names[columns["quantity"]]).startswith("last")
    if (at := _find(table, "fill_price", *(("last",) if is_fix else ()))) is not None:
        return at
    found = list(find_columns(table.file, table.names, ("price", "average_price")).values())
    if len(found) > 1:
        twins = " and ".join(repr(table.names[at]) for at in found)
        raise InputError(f"{table.file}: {twins} could each be a fill's price; name the right one fill_price")
    if not found:
        raise missing_column(table.file, table.names, "the price")
    return found[0]


def _side_column(table: Table, columns: Columns, reading: Reading) -> int | None:
    """Finds a column such as "Type" by what it holds."""
    for at in set(range(len(table.names))).difference(columns.values()):
        cells = cells_of(table, at, columns, reading)
        if cells and all(len(cell) > 2 and cell[0].isalpha() and side_in(cell) for cell in cells):
            return at
    return None


def _id_column(table: Table, columns: Columns, reading: Reading) -> int | None:
    """An "id" beside an "order id" names the fill for some brokers, and the parent order for others."""
    found = [at for at, name in enumerate(table.names) if plain_name(name) == "id"][:1]
    found += find_columns(table.file, table.names, ("parent_id", "broker_order_id")).values()
    if len(found) < 2:
        return next(iter(found), None)
    counts = {at: len(set(cells_of(table, at, columns, reading)) - {"0"}) or MOST_ROWS for at in found}
    coarsest = min(found, key=counts.__getitem__)
    reading.note(f"rows with one {table.names[coarsest]!r} are one order")
    return coarsest


def _read_table(
    series: Series, table: Table, columns: Columns, fees: Fees, money: Money, coin_of: CurrencyOf, room: int
) -> None:
    reading = series.reading
    marks = {role: heading_mark(table, columns[role]) for role in ("quantity", "price")}
    ends = Deadlines(table, columns, reading)
    arrivals = None
    if "start_time" in columns:
        arrivals = Clock(table, columns, reading, role="start_time", is_sorted=False)
    statuses: set[str] = set()
    for chunk, symbols in series.chunks(table, columns):
        if (room := room - len(chunk)) < 0:
            raise InputError(f"{table.file} has over {MOST_ROWS:,} rows; give fewer days of fills at a time")
        if "date" not in columns:
            chunk.cells["date"] = dates_of(series.times, reading, are_times=True)
        is_bust = np.zeros(len(chunk), np.bool_)
        if "zone" in columns:
            signed = chunk.numbers("quantity")
            is_bust = signed < 0
            chunk.cells["quantity"] = from_numpy(np.abs(signed), pa.float64(), ~np.isnan(signed))
        sides, quantities = read_sides(chunk, marks["quantity"])
        chunk.reject(np.isnan(quantities), "quantity", "is empty")
        is_fill = quantities > 0
        ordered = np.zeros(len(chunk))
        if "order_quantity" in columns:
            ordered = np.abs(np.nan_to_num(read_units(chunk, "order_quantity")))
        chunk.reject_rows((sides == 0) & (is_fill | (ordered > 0)), "the side is empty")
        _check_statuses(chunk, is_fill, statuses)
        series.add(
            symbols,
            chunk.labels(TRADE_ID),
            sides,
            _read_prices(chunk, marks["price"], is_fill, symbols, money, coin_of),
            np.where(is_bust, -quantities, quantities),
            fees.read(chunk, symbols, money),
            chunk.labels("liquidity"),
            chunk.labels("is_maker"),
            chunk.numbers("multiplier"),
            read_ids(chunk),
            ordered,
            chunk.labels("child_id"),
            chunk.labels("zone"),
            np.nan_to_num(chunk.numbers("impact")),
            np.nan_to_num(chunk.numbers("correction")),
            *read_starts(chunk, arrivals),
            *ends.read(chunk),
        )


def _read_prices(
    chunk: Chunk, mark: str, is_fill: Mask, symbols: Labels, money: Money, coin_of: CurrencyOf
) -> Floats:
    prices, marks = read_marked(chunk, "price", mark, is_blank)
    is_price = (prices > 0) & (prices <= LARGEST_AMOUNT) & ~marks.among(PER_CENT)
    chunk.reject(is_fill & ~is_price, "price", "is not a price above 0")
    is_inverse = symbols.where(lambda symbol: coin_of(symbol) != "")  # and so priced in dollars
    scales = money.scales(chunk, "price", marks=marks, rows=is_fill & ~is_inverse, symbols=symbols)
    return without_noise(np.where(is_fill & is_price, prices * scales, 0.0))


def _check_statuses(chunk: Chunk, is_fill: Mask, statuses: set[str]) -> None:
    texts = chunk.labels("status")
    statuses.update(map(plain_name, texts.names))
    has_both = {"order", "execution"} <= statuses or {"order", "trade"} <= statuses

    def is_no_fill(text: str) -> bool:
        return bool(_NO_FILL.search(plain_name(text))) or (has_both and plain_name(text) == "order")

    problem = "may not be a fill; keep only the rows of fills, or empty the cell if this is one"
    chunk.reject(is_fill & texts.where(is_no_fill), "status", problem)


def _once_each(rows: list[Row], seen: set[tuple[object, ...]], reading: Reading) -> Iterator[Row]:
    """Downloads that overlap repeat rows. Without an execution id, a repeat is another fill."""
    for row in rows:
        trade_id, side, price, quantity = row.cells[:4]
        content = (trade_id, row.time, row.symbol, side, price, quantity)
        if content in seen:
            reading.note("a row that repeats another, with the same execution id, counts once")
            continue
        if not is_blank(trade_id) and trade_id != "0":
            seen.add(content)
        yield row


def _fill(series: Series, row: Row) -> OutsideFill:
    _, side, price, quantity, fee, liquidity, is_maker, multiplier, own_id, ordered, *rest = row.cells
    child_id, zone, impact, correction, arrival, arrives_on_date, end, ends_on_date, duration = rest
    market = series.reading.market
    if row.date:
        raise InputError(
            f"{row.place}: the fill has no time of day, so no quote can be matched to it; add one"
        )
    if arrives_on_date:
        arrival = market.hours(row.symbol, arrival)[0]
    if duration != NO_DURATION:
        end = (arrival or row.time) + duration
    elif ends_on_date:
        end = market.hours(row.symbol, end)[1]
    return OutsideFill(
        place=row.place,
        time=row.time,
        symbol=row.symbol,
        side=side,
        price=float_to_fixed(price),
        quantity=float_to_fixed(quantity),
        fee=to_money(f"{fee:.15g}") if fee else 0,
        liquidity=_LIQUIDITIES.get(plain_name(liquidity)) or _IS_MAKER.get(is_maker.lower()),
        multiplier=0.0 if isnan(multiplier) else multiplier,
        id=own_id,
        arrival=arrival,
        end=end,
        ordered=float_to_fixed(ordered),
        child_id=child_id,
        zone=zone,
        impact=impact,
        correction=to_money(f"{correction:.15g}") if correction else 0,
    )


def _standing(fills: list[OutsideFill]) -> list[OutsideFill]:
    """Works each bust and correction into the fills that it undoes, and leaves only its fee."""
    by_order: defaultdict[tuple[str, str], list[OutsideFill]] = defaultdict(list)
    for fill in fills:
        earlier = by_order[fill.symbol, fill.child_id]
        if fill.quantity < 0 or fill.correction:
            _undo(fill, earlier)
        elif fill.quantity:
            earlier.append(fill)
    return fills


def _undo(row: OutsideFill, earlier: list[OutsideFill]) -> None:
    standing = sum(fill.quantity for fill in earlier) + row.quantity
    if standing < 0 or (row.correction and not standing):
        raise InputError(
            f"{row.place}: it busts or corrects a fill that the file lacks; add that fill, or delete this row"
        )
    change = row.price * row.quantity + row.correction
    for fill in sorted(earlier, key=lambda fill: (abs(fill.price - row.price), -fill.time)):
        busted = min(fill.quantity, -row.quantity)
        fill.impact *= 1.0 - busted / max(fill.quantity, 1)
        fill.quantity -= busted
        row.quantity += busted
        change += fill.price * busted
    # The file does not say which of an order's fills had the wrong price.
    for fill in earlier:
        fill.price += change // standing if standing else 0
    row.impact = 0.0


def _sign_fees(fills: list[OutsideFill], fees: Fees) -> None:
    is_maker = np.array([fill.liquidity == "maker" for fill in fills], np.bool_)
    sign = fees.sign(np.array([float(fill.fee) for fill in fills]), is_maker)
    for fill in fills:
        fill.fee *= sign
