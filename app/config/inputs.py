"""The user's tables, such as of targets and orders, fitted to the market that they are for."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import cached_property
from math import isclose, log
from typing import TypeVar

import msgspec

from fivezone.adapters.ticks.files import Source
from fivezone.adapters.ticks.fill_lists import FillList, OutsideFill, read_fills
from fivezone.adapters.ticks.market_time import MarketTime
from fivezone.adapters.ticks.options import ReadOptions
from fivezone.adapters.ticks.order_lists import read_orders
from fivezone.adapters.ticks.positions import read_positions
from fivezone.adapters.ticks.series import read_actions, read_forecasts, read_signal, read_targets
from fivezone.adapters.ticks.source import TickData
from fivezone.adapters.ticks.spelling import has_leading_zeros, spelt_as
from fivezone.adapters.ticks.tables.money import ACCOUNT
from fivezone.adapters.ticks.timezones import parse_zone
from fivezone.app.config.lists import some_of
from fivezone.app.config.loading import Configuration
from fivezone.engine.account.rates import Rates
from fivezone.engine.errors import InputError
from fivezone.engine.events import CorporateAction, Forecast, OrderSet, PositionGiven, SignalRead, TargetSet
from fivezone.engine.market.instrument import Instrument
from fivezone.engine.market.names import HUNDREDTHS_OF, pair_of
from fivezone.engine.settings import InstrumentSettings
from fivezone.engine.times import DAY, time_text
from fivezone.engine.venue import InstrumentSpec

_Row = TypeVar("_Row", TargetSet, OrderSet, PositionGiven, OutsideFill, Forecast, CorporateAction, SignalRead)


class Tables:
    """Reads the tables of one run. `data` is its tick files, if it has any."""

    def __init__(
        self,
        config: Configuration,
        calendar: str,
        data: TickData | None,
        options: ReadOptions,
        notes: list[str],
    ) -> None:
        self._config = config
        self._data = data
        self._notes = notes
        self._asked = config.settings.symbols
        # These flags describe the tick files. The zone and the spelling of dates and numbers carry over.
        zone = config.settings.timezone or options.timezone
        self._options = replace(options, format=None, date=None, venue=None, timezone=zone)
        self._date = options.date
        self._market = data.market if data else MarketTime(calendar)
        if zone and self._market.zone is None:
            self._market.show_zone(parse_zone(zone))

    def targets(self, file: Source) -> list[TargetSet]:
        targets = read_targets(file, self._options, self._notes, self._asked, self._market, self._currency_of)
        if not self._config.settings.account.starting_equity and any(row.unit == "weight" for row in targets):
            raise InputError(
                f"{file} holds weights, which are shares of the equity; give its start, such as with "
                "--set account.capital=1000000"
            )
        return targets

    def orders(self, file: Source, is_read_again: bool = False) -> list[OrderSet]:
        """A day's list often has times of day, so --date counts for it too."""
        options = replace(self._options, date=self._date)
        return read_orders(file, options, self._notes, self._market, self._currency_of, is_read_again)

    def fills(self, file: Source) -> FillList:
        options = replace(self._options, date=self._date)
        return read_fills(file, options, self._notes, self._market, self._currency_of, self._coin_of)

    def positions(self, file: Source) -> list[PositionGiven]:
        return read_positions(file, self._options, self._notes)

    def forecasts(self, file: Source) -> list[Forecast]:
        return read_forecasts(file, self._options, self._notes, self._asked, self._market)

    def actions(self, file: Source) -> list[CorporateAction]:
        return read_actions(file, self._options, self._notes, self._asked, self._market, self._currency_of)

    def readings(self, file: Source, name: str, users: Sequence[str]) -> list[SignalRead]:
        return read_signal(file, name, replace(self._options, symbol=None), self._notes, users, self._market)

    def with_those_of_bars(
        self, actions: list[CorporateAction], symbols: Collection[str]
    ) -> list[CorporateAction]:
        """Adds the bars' actions, and drops any that their prices are adjusted for.

        Call it last, once all dates are placed.
        """
        in_bars, absorbed = self._data.actions() if self._data else ([], [])
        if symbols:
            in_bars, absorbed = (
                [row for row in rows if row.symbol in symbols] for rows in (in_bars, absorbed)
            )
        for kind in ("split", "dividend"):
            if names := sorted({action.symbol for action in absorbed if action.kind == kind}):
                self._notes.append(
                    f"the prices of {some_of(names)} are already adjusted for the {kind}s in their own "
                    "column, so those are not booked"
                )
        stated: dict[tuple[str, str], list[CorporateAction]] = {}
        for action in absorbed:
            stated.setdefault((action.symbol, action.kind), []).append(action)
        kept = [
            action
            for action in actions
            if not any(_is_same(action, other) for other in stated.get((action.symbol, action.kind), ()))
        ]
        return sorted(
            dict.fromkeys([*kept, *in_bars]), key=lambda action: (action.time, action.kind != "split")
        )

    def _currency_of(self, symbol: str) -> str:
        if symbol == ACCOUNT:
            return self._account_currency
        instrument, spec = self._terms_of(symbol)
        return instrument.currency or spec.currency or (pair_of(symbol) or ("", ""))[1]

    def _coin_of(self, symbol: str) -> str:
        settings, spec = self._terms_of(symbol)
        instrument = Instrument(settings, symbol)
        instrument.declare_worth(spec)
        return instrument.currency if instrument.is_inverse else ""

    def _terms_of(self, symbol: str) -> tuple[InstrumentSettings, InstrumentSpec]:
        """As the settings give them, and as the tick files do."""
        stated = self._data.instruments if self._data else {}
        settings = self._config.for_symbol(spelt_as(symbol, self._config.settings.symbol, "the tables"))
        return settings.instrument, stated.get(spelt_as(symbol, stated, "the tables"), InstrumentSpec())

    @cached_property
    def _account_currency(self) -> str:
        """As the engine will choose it."""
        settings = self._config.settings
        if settings.account.currency:
            return settings.account.currency
        symbols = self._asked or (self._data.find_symbols() if self._data else ())
        rates = Rates(settings.account)
        rates.choose([*map(self._currency_of, symbols)], [pair[0] for pair in map(pair_of, symbols) if pair])
        if not (rates.currency or self._data or settings.broker.kind == "paper"):
            raise InputError(
                "a table gives amounts in a currency, and the account's is not known until the broker "
                "answers; set account.currency"
            )
        return HUNDREDTHS_OF.get(rates.currency, rates.currency)


def _is_same(action: CorporateAction, other: CorporateAction) -> bool:
    """A dividend's amount may differ, as it does where one source gives it in the shares of a later split."""
    is_as_large = action.kind != "split" or isclose(
        abs(log(action.value)), abs(log(other.value)), rel_tol=0.01
    )
    return is_as_large and abs(action.time - other.time) < DAY


def of_traded(
    rows: list[_Row], symbols: Collection[str], what: str, file: object, notes: list[str]
) -> list[_Row]:
    """A table often covers a whole market, so the rows of other symbols are no fault."""
    rows = respelt(rows, symbols, str(file))
    if others := sorted({row.symbol for row in rows}.difference(symbols)):
        notes.append(f"{file}: the {what} of symbols that are not traded are left out: {some_of(others)}")
    return [row for row in rows if row.symbol in symbols]


def respelt(rows: list[_Row], known: Collection[str], where: str) -> list[_Row]:
    names = {name: spelt_as(name, known, where) for name in {row.symbol for row in rows}}
    codes: dict[str, str] = {}
    for name in sorted(filter(has_leading_zeros, names)):
        code = name.partition(".")[0]  # a spreadsheet may have added ".0"
        first = codes.setdefault(names[name], code)
        if first != code:
            raise InputError(
                f"{where}: {first!r} and {code!r} are different codes, and {names[name]!r} could be either; "
                "write that symbol with its zeros in the tick files and the configuration"
            )
    rows = [
        row if names[row.symbol] == row.symbol else msgspec.structs.replace(row, symbol=names[row.symbol])
        for row in rows
    ]
    targets: dict[tuple[int, str], TargetSet] = {}
    for row in rows if len(set(names.values())) < len(names) else ():
        if isinstance(row, TargetSet) and targets.setdefault((row.time, row.symbol), row) != row:
            raise InputError(
                f"{where}: two spellings of {row.symbol} have different targets at {time_text(row.time)}; "
                "keep only the one that you mean"
            )
    return rows
