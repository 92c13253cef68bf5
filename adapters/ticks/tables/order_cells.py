"""The cells of a list of trades: sides, quantities, ids, limit prices and types of order."""

import re
from collections.abc import Callable
from typing import Final

import numpy as np
import pyarrow as pa

from fivezone.adapters.order_fields import (
    BENCHMARK_REMEDY,
    LARGEST_AMOUNT,
    SIDE_REMEDY,
    benchmark_in,
    side_in,
)
from fivezone.adapters.ticks.arrays import from_numpy, from_strings
from fivezone.adapters.ticks.reading import Floats, Integers, Mask
from fivezone.adapters.ticks.tables.columns import plain_name
from fivezone.adapters.ticks.tables.identifiers import id_texts
from fivezone.adapters.ticks.tables.marks import PER_CENT, split_mark
from fivezone.adapters.ticks.tables.money import Money
from fivezone.adapters.ticks.tables.numerals import widened, without_noise
from fivezone.adapters.ticks.tables.sizes import in_brackets, unit_named
from fivezone.adapters.ticks.tables.table import ORDER_ID, Chunk, Labels, Table
from fivezone.engine.errors import InputError
from fivezone.engine.events import BUY, SELL
from fivezone.engine.parents import LONGEST_ID, why_no_id

MOST_ROWS: Final = 100_000
_LINES_ABOVE_ROWS: Final = 100
_BLANKS: Final = ("", "na", "n/a", "nan", "nat", "<na>", "none", "null", "\\n", "-", "--")
# With FIX's codes. A market order is worked like any other that has no limit.
_MARKET: Final = ("mkt", "market", "marketorder", "m", "1")
_LIMIT: Final = ("lmt", "limit", "limitorder", "l", "2")
# Types that name a benchmark. MOC is not one: it promises the auction's price, and there may be no auction.
_SCHEDULED: Final = ("twap", "vwap")
# N/A is not among these, since it may be a limit that a formula failed to find.
_NO_LIMIT: Final = ("", "mkt", "market", "none", "null", "-", "--")
_DAY: Final = ("day", "d", "gfd", "goodforday", "0")
_UNTIL_A_TIME: Final = ("gtd", "gtt", "6")


def is_blank(text: str) -> bool:
    return text.lower() in _BLANKS


def check_length(chunk: Chunk) -> None:
    """Stops early on a file that is no list, such as one of ticks."""
    if chunk.lines[-1] > MOST_ROWS + _LINES_ABOVE_ROWS:
        raise InputError(
            f"{chunk.file} has over {MOST_ROWS:,} rows; check that it is the right file, or split it"
        )


def heading_mark(table: Table, at: int) -> str:
    """Returns the currency or % that a heading names. Refuses one such as 'Qty (000s)' or 'Limit (bps)'."""
    bare, mark = split_mark(table.names[at])
    remark = in_brackets(bare)[1]
    if re.search(r"\w", remark) and unit_named(remark) != "units":
        raise InputError(
            f"{table.file}: the column {table.names[at]!r} may be scaled, or in another unit; write the "
            "amounts in full, and remove the brackets from its heading"
        )
    return mark


def read_units(chunk: Chunk, role: str, mark: str = "") -> Floats:
    """Reads signed numbers of shares, contracts or coins, with NaN for an empty cell."""
    units, marks = read_marked(chunk, role, mark, is_blank)
    problem = "is money or a percentage; give a number of shares, contracts or coins"
    chunk.reject(~marks.among("") & ~np.isnan(units), role, problem)
    chunk.reject(np.abs(units) > LARGEST_AMOUNT, role, f"is over {LARGEST_AMOUNT:g}")
    return units


def read_sides(chunk: Chunk, mark: str = "") -> tuple[Integers, Floats]:
    """Returns sides and sizes, with 0 and NaN for empty cells. With no side column, the sign tells."""
    quantities = read_units(chunk, "quantity", mark)
    texts = chunk.labels("side")
    found = [0 if is_blank(text) else side_in(text) for text in texts.names]
    chunk.reject(
        np.array([side is None for side in found])[texts.codes], "side", f"is unknown; {SIDE_REMEDY}"
    )
    sides = np.array([side or 0 for side in found], np.int64)[texts.codes]
    problem = "is negative, but the side is buy; correct one of them"
    chunk.reject((quantities < 0) & (sides == BUY), "quantity", problem)
    sides[quantities < 0] = SELL
    if "side" not in chunk.cells:
        sides[quantities > 0] = BUY
    return sides, np.abs(quantities)


def read_ids(chunk: Chunk) -> Labels:
    """Reads ids as text, so that 007 is not 7. An empty text is no id."""
    if ORDER_ID not in chunk.cells:
        return chunk.labels(ORDER_ID)
    cells = chunk.cells[ORDER_ID]
    spelt = id_texts(cells)
    if pa.types.is_floating(cells.type) or pa.types.is_string(cells.type):
        is_lost = np.array([not text for text in spelt.to_pylist()]) & ~chunk.labels(ORDER_ID).where(is_blank)
        chunk.reject(is_lost, ORDER_ID, "has lost digits; export the column again as text")
    chunk.cells[ORDER_ID] = spelt
    ids = chunk.labels(ORDER_ID)
    ids = Labels(ids.codes, ["" if is_blank(text) else text for text in ids.names])
    chunk.reject(ids.among("#n/a", "#ref!", "#value!"), ORDER_ID, "is a spreadsheet's error; mend the cell")
    problem = f"is over {LONGEST_ID} characters, or holds one that cannot be printed"
    chunk.reject(ids.where(lambda text: bool(text and why_no_id(text))), ORDER_ID, problem)
    return ids


def read_limits(chunk: Chunk, mark: str, symbols: Labels, money: Money) -> tuple[Floats, Mask, Mask]:
    """Returns the limit prices or NaN, the rows that say they have none, and those that say they have one."""
    is_market = _says(chunk, "order_type", *_MARKET)
    is_limit = _says(chunk, "order_type", *_LIMIT)
    problem = (
        "promises the auction's price, which needs a broker and data that have one; write MKT or LMT with"
        " benchmark = close, which enters the auction where it can and otherwise trades just before the close"
    )
    chunk.reject(_says(chunk, "order_type", "moc", "loc"), "order_type", problem)
    problem = "cannot be honoured; only MKT, LMT, TWAP and VWAP can, and all are worked over time"
    is_neither = _says(chunk, "order_type", *_SCHEDULED) | _is_empty(chunk, "order_type")
    chunk.reject(~(is_market | is_limit | is_neither), "order_type", problem)
    prices = np.full(len(chunk), np.nan)
    marks = Labels(np.zeros(len(chunk), np.int32), [""])
    if "limit_price" in chunk.cells:
        is_market = is_market | _says(chunk, "limit_price", "mkt", "market")
        prices, marks = read_marked(chunk, "limit_price", mark, lambda text: text.lower() in _NO_LIMIT)
        prices = np.where(is_market & (prices == 0), np.nan, prices)
        is_given = ~np.isnan(prices)
        for bad, problem in (
            (is_market & is_given, "is given for a market order; empty it, or make the type LMT"),
            (is_given & marks.among(PER_CENT), "is a percentage; give the price itself"),
            (
                (prices <= 0) | (prices > LARGEST_AMOUNT),
                "is not a price above 0; leave it empty for no limit",
            ),
        ):
            chunk.reject(bad, "limit_price", problem)
    # A currency that is not the symbol's could mean another listing, so it counts even with no limit.
    role = "limit_price" if "limit_price" in chunk.cells else "quantity"
    scales = money.scales(chunk, role, marks=marks, rows=~symbols.among(""), symbols=symbols)
    is_given = chunk.good & ~np.isnan(prices)
    prices = without_noise(np.where(is_given, prices * scales, 0.0))
    chunk.reject_too_fine(prices, "limit_price")
    return np.where(is_given, prices, np.nan), is_market, is_limit


def check_time_in_force(chunk: Chunk, has_deadline: Mask) -> None:
    """Refuses a time in force that asks for anything but an ordinary order."""
    is_until = _says(chunk, "time_in_force", *_UNTIL_A_TIME)
    chunk.reject(is_until & ~has_deadline, "time_in_force", "needs an end time; add one")
    is_known = is_until | _says(chunk, "time_in_force", *_DAY) | _is_empty(chunk, "time_in_force")
    problem = "cannot be honoured; write DAY, and give an order that ends at another time a deadline"
    chunk.reject(~is_known, "time_in_force", problem)


def read_benchmarks(chunk: Chunk) -> Labels:
    """Reads each row's benchmark, from its own column or from a type such as VWAP."""
    texts = chunk.labels("benchmark")
    found = ["" if is_blank(text) else benchmark_in(text) for text in texts.names]
    is_unknown = np.array([name is None for name in found])[texts.codes]
    chunk.reject(is_unknown, "benchmark", f"is not known; {BENCHMARK_REMEDY}")
    stated = Labels(texts.codes, [name or "" for name in found])
    codes = stated.codes.copy()
    for code, name in enumerate(_SCHEDULED, len(found)):
        is_typed = _says(chunk, "order_type", name)
        chunk.reject(is_typed & ~stated.among("", name), "benchmark", "is not the order's type; correct one")
        codes[is_typed] = code
    return Labels(codes, [*stated.names, *_SCHEDULED])


def read_links(chunk: Chunk) -> tuple[Labels, Floats]:
    """Returns the name that each row shares with its other legs, and its max_drift or NaN."""
    links = chunk.labels("link")
    drifts = np.full(len(chunk), np.nan)
    if "max_drift" in chunk.cells:
        drifts, marks = read_marked(chunk, "max_drift", "", is_blank)
        is_wrong = (drifts <= 0) | (drifts > LARGEST_AMOUNT) | (~np.isnan(drifts) & ~marks.among(""))
        chunk.reject(is_wrong, "max_drift", "is not a quantity above 0, in shares or contracts")
    return Labels(links.codes, ["" if is_blank(text) else text for text in links.names]), drifts


def _says(chunk: Chunk, role: str, *words: str) -> Mask:
    return chunk.labels(role).where(lambda text: plain_name(text.removesuffix(".0")) in words)


def _is_empty(chunk: Chunk, role: str) -> Mask:
    return chunk.labels(role).where(is_blank)


def read_marked(chunk: Chunk, role: str, mark: str, is_none: Callable[[str], bool]) -> tuple[Floats, Labels]:
    """Reads numbers with their marks, and NaN for each cell that `is_none`."""
    if not pa.types.is_float64(widened(chunk.cells[role]).type):
        texts = chunk.labels(role)
        names = from_strings(["" if is_none(text) else text for text in texts.names])
        chunk.cells[role] = names.take(from_numpy(texts.codes, pa.int32()))

    return chunk.marked(role, mark, unless=chunk.blank(role))
