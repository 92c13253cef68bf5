"""The column of a targets table that says how much to hold: units, a value or a weight."""

import re
from typing import Final, Literal

import numpy as np

from fivezone.adapters.ticks.reading import Floats, Reading
from fivezone.adapters.ticks.tables.columns import find_columns, missing_column
from fivezone.adapters.ticks.tables.marks import PER_CENT, may_mean, split_mark
from fivezone.adapters.ticks.tables.table import Chunk, Labels, Table
from fivezone.engine.errors import InputError
from fivezone.engine.market.names import pair_of
from fivezone.engine.settings import AccountSettings

UNITS: Final[dict[str, Literal["units", "value", "weight"]]] = {
    "target": "units",
    "target_value": "value",
    "weight": "weight",
}
_LARGEST_BARE_WEIGHT: Final = 5.0
_REMEDY: Final = "name the column value for money, weight for a share of account.capital, or target for units"


class Sizes:
    def __init__(self, table: Table, reading: Reading, account: AccountSettings | None) -> None:
        """With no `account`, nothing is checked against one."""
        file, headings = table.file, [split_mark(name) for name in table.names]
        found = find_columns(file, [bare for bare, _ in headings], UNITS)
        if not found:
            raise missing_column(file, table.names, "the target, its value or its weight")
        if "target" in found:  # the others are then only for information, and are named in a note
            found = {"target": found["target"]}
        if len(found) > 1:
            names = " and ".join(repr(table.names[at]) for at in found.values())
            raise InputError(f"{file}: the columns {names} each say how much to hold; keep only one of them")
        ((self.role, self.column),) = found.items()
        self.unit, self._reading, self._heading = UNITS[self.role], reading, table.names[self.column]
        bare, self._mark = headings[self.column]
        if self.unit != "units" and re.search(r"\(.*\w.*\)", bare):
            raise InputError(
                f"{file}: the column {self._heading!r} may be scaled; write the amounts in full, under the "
                f"heading {self.unit}"
            )
        if self.unit == "weight" and account and not account.capital:
            raise InputError(
                f"{file} holds weights, which are shares of account.capital; set it, such as with "
                "--set account.capital=1000000"
            )
        self._currency = account.currency if account else None

    def read(self, chunk: Chunk, symbols: Labels) -> Floats:
        sizes, marks = chunk.marked(self.role, self._mark)
        in_per_cent = marks.among(PER_CENT)
        in_money = ~in_per_cent & ~marks.among("")
        if self.unit == "weight":
            chunk.reject(in_money, self.role, f"is money; {_REMEDY}")
            self._check_weights(chunk, np.where(in_per_cent, 0.0, np.abs(sizes)))
            return sizes
        under = f"under {self._heading!r} " if self._mark else ""
        chunk.reject(in_per_cent, self.role, f"{under}is a percentage; {_REMEDY}")
        if self.unit == "value":
            self._check_currency(chunk, marks, under)
        else:
            # The units of EURUSD are euros.
            are_units = symbols.where(lambda symbol: (pair_of(symbol) or ("",))[0] == self._mark)
            are_units &= marks.where(lambda mark: mark == self._mark)
            chunk.reject(in_money & ~are_units, self.role, f"{under}is money, not units; {_REMEDY}")
        return sizes

    def _check_weights(self, chunk: Chunk, bare: Floats) -> None:
        problem = "looks like a percentage; write a quarter as 0.25 or 25%, and six times the capital as 600%"
        chunk.reject(bare > _LARGEST_BARE_WEIGHT, self.role, problem)
        if chunk.mattering(chunk.good & (bare > 1)).any():
            self._reading.note("a weight above 1 is more than the whole capital; 2% is written 0.02 or 2%")

    def _check_currency(self, chunk: Chunk, marks: Labels, under: str) -> None:
        used = [
            marks.names[code] for code in dict.fromkeys(marks.codes[chunk.mattering(chunk.good)].tolist())
        ]
        named = [mark for mark in dict.fromkeys(used) if mark not in ("", PER_CENT)]
        for mark in named:
            if self._currency is None:
                self._currency = mark
                self._reading.note(f"values in {mark} are taken to be in account.currency, which is not set")
            elif not (
                may_mean(mark, self._currency) or may_mean(self._currency, mark) or mark == self._currency
            ):
                problem = f"{under}is not in {self._currency}; give every value in the account's currency"
                chunk.reject(marks.among(mark.lower()), self.role, problem)
