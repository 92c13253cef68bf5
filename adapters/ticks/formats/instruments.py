"""An instrument's terms, such as its multiplier and its expiry, where a table has columns for them."""

import re
from collections.abc import Callable
from functools import partial
from itertools import islice, product
from typing import Final

import numpy as np
from msgspec.structs import replace

from fivezone.adapters.ticks.arrays import from_strings
from fivezone.adapters.ticks.reading import Reading
from fivezone.adapters.ticks.tables.columns import find_columns
from fivezone.adapters.ticks.tables.stamps import read_stamps
from fivezone.adapters.ticks.tables.symbols import parts_of
from fivezone.adapters.ticks.tables.table import Columns, Table
from fivezone.engine.errors import InputError
from fivezone.engine.fixed import UNIT, to_fixed
from fivezone.engine.market.names import currency_code, pair_of
from fivezone.engine.times import DAY, SECOND
from fivezone.engine.venue import InstrumentSpec

INSTRUMENT_ROLES: Final = ("multiplier", "currency", "expiry", "inverse")
_YES: Final = ("true", "yes", "t", "y", "1", "1.0")
_NO: Final = ("false", "no", "f", "n", "0", "0.0")
_CODE: Final = re.compile(r"[A-Za-z][A-Za-z0-9]{1,11}")
# Contracts of one dollar whose names alone could be those of coins.
_INVERSE_AT: Final = {
    "bitmex": re.compile(r"(XBT)USD"),
    "bybit": re.compile(r"([A-Z]{2,6})USD"),
}


def instrument_reader(table: Table, columns: Columns) -> Callable[[Reading, str], None] | None:
    """Makes a function that fills in `Reading.instruments`, given the symbol of rows that name none."""
    stated = find_columns(table.file, table.names, INSTRUMENT_ROLES)
    if "expiry" in stated and not _is_of_futures(table, table.names[stated["expiry"]]):
        del stated["expiry"]
    keys = {role: at for role, at in columns.items() if role in ("time", "symbol")}
    return partial(_read, table, keys | stated) if stated else None


def _is_of_futures(table: Table, heading: str) -> bool:
    """An option or a bond ends too, but is paid for in full, which a symbol with an expiry is not."""
    is_option = "strike" in parts_of(table) or find_columns(table.file, table.names, ("strike",))
    return not (is_option or "maturity" in heading.lower() or "delivery" in heading.lower())


def contract_reader(table: Table, columns: Columns) -> Callable[[Reading, str], None] | None:
    """As `instrument_reader`, for a vendor's file that names the exchange."""
    keys = {role: at for role, at in columns.items() if role in ("time", "symbol", "venue")}
    return partial(_read_contracts, table, keys) if "venue" in keys else None


def _read_contracts(table: Table, columns: Columns, reading: Reading, symbol: str) -> None:
    """Such a file is of one exchange, and its first rows name its symbols."""
    for chunk in islice(table.chunks(columns, reading), 1):
        names = [symbol] if symbol else chunk.symbols(reading, required=False).names
        for venue, name in product(chunk.labels("venue").names, names):
            if venue in _INVERSE_AT and (match := _INVERSE_AT[venue].fullmatch(name)):
                coin = match[1].replace("XBT", "BTC")
                reading.instruments[name] = InstrumentSpec(multiplier=UNIT, currency=coin, inverse=True)


def _read(table: Table, columns: Columns, reading: Reading, symbol: str) -> None:
    for chunk in table.chunks(columns, reading):
        symbols = chunk.symbols(reading, required=not symbol)
        currencies = chunk.labels("currency")
        multipliers = chunk.numbers("multiplier")
        problem = "is not what a price move of 1 is worth, such as 50"
        chunk.reject((multipliers < 1e-9) | (multipliers > 1e15), "multiplier", problem)
        multipliers = np.nan_to_num(multipliers)
        inverse = chunk.labels("inverse")
        chunk.reject(~inverse.among("", *_YES, *_NO), "inverse", "is neither true nor false")
        expiries = chunk.labels("expiry")
        rows = np.flatnonzero(chunk.settle(reading))
        _, sizes = np.unique(multipliers[rows], return_inverse=True)
        keys = sizes
        for labels in (symbols, currencies, inverse, expiries):
            keys = keys * len(labels.names) + labels.codes[rows]
        for row in np.sort(rows[np.unique(keys, return_index=True)[1]]).tolist():
            name = symbol or symbols.names[symbols.codes[row]]
            currency = currencies.names[currencies.codes[row]]
            code = currency_code(currency)
            if code and not (_CODE.fullmatch(code) or pair_of(code)):
                if reading.is_asked(name):
                    raise InputError(
                        f"{chunk.place(row)}: currency {currency[:20]!r} is not a code; write one such as JPY"
                    )
                code = ""
            if code and (pair_of(code) or (pair_of(name) or ("",))[0] == code):
                reading.note(f"{table.file.name}: {currency[:20]!r} is not used as the currency of {name}")
                code = ""
            stated = InstrumentSpec(
                multiplier=to_fixed(float(multipliers[row])),
                currency=code,
                expiry=_expiry(expiries.names[expiries.codes[row]], reading),
                inverse=inverse.names[inverse.codes[row]].lower() in _YES,
            )
            _add(reading, name, stated, chunk.place(row))


def _expiry(cell: str, reading: Reading) -> int:
    """A date lasts until midnight UTC, as in `instrument.expiry`. 0 is for none."""
    stamps, other = (
        read_stamps(from_strings([cell]), order) for order in (lambda *_: True, lambda *_: False)
    )
    times = {int(each.value[0]) for each in (stamps, other) if each.valid[0] and each.dated[0]}
    if len(times) != 1:
        if any(map(str.isdigit, cell)):
            reading.note(
                "an expiry that is not plainly a date, such as 2024-06-21, is not used; see instrument.expiry"
            )
        return 0
    time = times.pop()
    if time % DAY and (stamps.zoned[0] or other.zoned[0]):
        return time
    if time % DAY:
        reading.note("an expiry whose time has no zone is taken to last until midnight UTC; add the zone")
    return time - time % DAY + DAY - SECOND


def _add(reading: Reading, symbol: str, stated: InstrumentSpec, place: str) -> None:
    known = reading.instruments.get(symbol, InstrumentSpec())
    spec = replace(
        known,
        multiplier=known.multiplier or stated.multiplier,
        currency=known.currency or stated.currency,
        expiry=max(known.expiry, stated.expiry),  # files of successive contracts may share a symbol
        inverse=known.inverse or stated.inverse,
    )
    is_changed = stated.multiplier not in (0, spec.multiplier) or stated.currency not in ("", spec.currency)
    if is_changed and reading.is_asked(symbol):
        raise InputError(
            f"{place}: the multiplier or the currency of {symbol} differs from an earlier row's; give each "
            "instrument its own symbol"
        )
    if spec != known:
        reading.instruments[symbol] = spec
