"""Targets, forecasts and corporate actions from a file, with their symbols spelt as the engine knows them."""

from collections.abc import Collection, Sequence
from pathlib import Path
from typing import TypeVar

from msgspec.structs import replace

from fivezone.adapters.ticks.options import ReadOptions
from fivezone.adapters.ticks.series import read_forecasts, read_targets
from fivezone.adapters.ticks.spelling import spelt_as
from fivezone.engine.calendar import Calendar
from fivezone.engine.events import CorporateAction, Forecast, SignalRead, TargetSet
from fivezone.engine.settings import AccountSettings

_Row = TypeVar("_Row", TargetSet, Forecast, CorporateAction, SignalRead)


def load_targets(
    path: Path,
    reading: ReadOptions,
    calendar: str,
    notes: list[str],
    symbols: Sequence[str] = (),
    account: AccountSettings | None = None,
) -> list[TargetSet]:
    """In a file of dates alone, each target holds from its session's open, even one before midnight UTC."""
    targets = read_targets(path, reading, notes, symbols, Calendar(calendar), account)
    return respelt(targets, symbols, str(path))


def load_forecasts(
    path: Path, reading: ReadOptions, calendar: str, notes: list[str], symbols: Sequence[str] = ()
) -> list[Forecast]:
    """In a file of dates alone, each forecast is made at its session's open."""
    return respelt(read_forecasts(path, reading, notes, symbols, Calendar(calendar)), symbols, str(path))


def actions_of(
    symbols: Collection[str], actions: list[CorporateAction], file: object, notes: list[str]
) -> list[CorporateAction]:
    """A table of actions often covers a whole market, so those of other symbols are no fault."""
    actions = respelt(actions, symbols, str(file))
    if others := sorted({action.symbol for action in actions}.difference(symbols)):
        listed = ", ".join(others[:5]) + ", and more" * (len(others) > 5)
        notes.append(f"{file}: the actions of symbols that are not traded are left out: {listed}")
    return [action for action in actions if action.symbol in symbols]


def respelt(rows: list[_Row], known: Collection[str], where: str) -> list[_Row]:
    names = {name: spelt_as(name, known, where) for name in {row.symbol for row in rows}}
    return [
        row if names[row.symbol] == row.symbol else replace(row, symbol=names[row.symbol]) for row in rows
    ]
