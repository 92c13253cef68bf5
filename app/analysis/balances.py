"""P&L and exposure in the account's currency, after every quote and fill of a replay."""

from collections.abc import Mapping
from math import isnan, nan
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fivezone.app.analysis.record import (
    AdoptionEntry,
    Entry,
    FillEntry,
    Floats,
    Integers,
    MarketData,
    PaymentEntry,
    RateEntry,
    RecordBatch,
    SplitEntry,
)
from fivezone.engine.fixed import MONEY_UNIT, UNIT
from fivezone.engine.market.instrument import points


class BalanceSeries(NamedTuple):
    times: Integers
    pnl: Floats
    gross: Floats
    net: Floats
    # Each row is about one symbol: its place, what it gained in its own currency, and that currency's rate.
    places: Integers
    gains: Floats
    rates: Floats


class _Change(NamedTuple):
    """A change to one symbol's books. NaN leaves a figure as it was."""

    time: int
    place: int
    mark: float = nan
    position: float = nan
    cash: float = 0.0  # received, in the symbol's currency
    rate: float = nan
    follows_quotes: bool = True  # it comes after the quotes that share its time


class Balances:
    """Follows the symbols that have had a position, in the shares that were traded. Each has a place."""

    def __init__(self, only_extremes: bool = False) -> None:
        """With `only_extremes`, the series reach the right highs and lows, but may leave out the rest."""
        self._only_extremes = only_extremes
        self._places: dict[str, int] = {}
        self._currencies: list[str] = []  # by place, as at its first fill
        self._multipliers: list[float] = []
        self._are_inverse: list[bool] = []
        self._marks: Floats = np.empty(0)
        self._positions: Floats = np.empty(0)
        self._idle_marks: dict[str, float] = {}  # of the symbols that have no place yet
        # By currency: cash, gross, net, the positions' part of P&L, and the rate.
        self._carried: dict[str, Floats] = {}

    @property
    def symbols(self) -> list[str]:
        """Lists them by place."""
        return list(self._places)

    def follow(self, batch: RecordBatch) -> BalanceSeries | None:
        """None if nothing that is followed has changed."""
        for entry in batch.entries:
            if isinstance(entry, FillEntry | AdoptionEntry) and entry.symbol not in self._places:
                self._places[entry.symbol] = len(self._places)
                self._currencies.append(batch.instruments[entry.symbol].currency)
        self._multipliers = [batch.instruments[symbol].multiplier for symbol in self._places]
        self._are_inverse = [batch.instruments[symbol].is_inverse for symbol in self._places]
        in_currency = {currency: place for place, currency in enumerate(self._currencies)}
        changes = [change for entry in batch.entries if (change := self._change(entry, in_currency))]
        changes.sort(key=lambda change: (change.time, change.follows_quotes))
        if batch.market is None:
            return self._advance(changes, np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))
        if self._only_extremes and len(self._places) == 1 and tuple(self._places) == batch.market.symbols:
            return self._follow_extremes(changes, batch.market)
        return self._follow_quotes(changes, batch.market)

    def _change(self, entry: Entry, in_currency: Mapping[str, int]) -> _Change | None:
        if isinstance(entry, FillEntry):
            fill = entry.fill
            # An inverse contract's value in coins falls as a long gains.
            side = (
                -fill.side if fill.quantity and self._are_inverse[self._places[entry.symbol]] else fill.side
            )
            cash = -(side * fill.value * fill.multiplier + fill.fee) / MONEY_UNIT
            return _Change(entry.time, self._places[entry.symbol], position=fill.position / UNIT, cash=cash)
        if isinstance(entry, AdoptionEntry):
            place = self._places[entry.symbol]
            cash = (
                -points(entry.quantity, entry.price, self._are_inverse[place])
                * self._multipliers[place]
                / MONEY_UNIT
            )
            return _Change(entry.time, place, entry.price / UNIT, entry.position / UNIT, cash)
        if isinstance(entry, RateEntry) and entry.currency in in_currency:
            return _Change(entry.time, in_currency[entry.currency], rate=entry.rate)
        if isinstance(entry, SplitEntry | PaymentEntry) and entry.symbol in self._places:
            cash = entry.booked.cash / MONEY_UNIT
            change = _Change(entry.time, self._places[entry.symbol], cash=cash, follows_quotes=False)
            if isinstance(entry, SplitEntry):
                return change._replace(mark=entry.mark, position=entry.booked.position / UNIT)
            return change
        return None

    def _follow_extremes(self, changes: list[_Change], market: MarketData) -> BalanceSeries | None:
        """Between two changes to a lone symbol's books, only its highest, lowest and last marks matter."""
        times = market.times
        marks = market.marks
        if len(rows := market.marked_rows.get(market.symbols[0], ())) < len(marks):
            times = times.take(rows)
            marks = marks.take(rows)
        edges = np.array(sorted({0, *_quotes_before(changes, times).tolist(), len(times)}))
        starts = edges[:-1]
        lasts = edges[1:] - 1
        kept = np.array(
            [np.maximum.reduceat(marks, starts), np.minimum.reduceat(marks, starts), marks[lasts]]
        )
        return self._advance(
            changes, times[lasts].repeat(len(kept)), np.zeros(kept.size, np.int64), kept.T.ravel()
        )

    def _follow_quotes(self, changes: list[_Change], market: MarketData) -> BalanceSeries | None:
        codes = market.codes
        marks = market.marks
        rows = np.flatnonzero(marks != 0.0)
        if len(rows) < len(marks):
            codes = codes[rows]
            marks = marks[rows]
        is_new = np.ones(len(rows), dtype=np.bool_)
        # A split sets the mark, so after one even a repeated price is news.
        if all(isnan(change.mark) for change in changes):
            is_new[1:] = (marks[1:] != marks[:-1]) | (codes[1:] != codes[:-1])
        new = np.flatnonzero(is_new)
        rows = rows[new]
        codes = codes[new]
        marks = marks[new]
        places = np.array([self._places.get(symbol, -1) for symbol in market.symbols])[codes]
        is_followed = places >= 0
        series = self._advance(
            changes, market.times[rows[is_followed]], places[is_followed], marks[is_followed]
        )
        # A symbol's first fill may come before its first quote of the next batch.
        last = np.zeros(len(market.symbols))
        last[codes[~is_followed]] = marks[~is_followed]
        self._idle_marks |= {
            name: mark for name, mark in zip(market.symbols, last.tolist(), strict=True) if mark
        }
        return series

    def _advance(
        self, changes: list[_Change], times: Integers, places: Integers, marks: Floats
    ) -> BalanceSeries | None:
        if not (changes or len(times)):
            return None
        is_quote = np.ones(len(times) + len(changes), np.bool_)
        is_quote[_quotes_before(changes, times) + np.arange(len(changes))] = False
        blank = np.full(len(times), nan)
        quotes = (times, places, marks, blank, np.zeros(len(times)), blank)
        times, places, marks, positions, cash, rates = (
            _woven(is_quote, column, [change[field] for change in changes])
            for field, column in enumerate(quotes)
        )
        steps = np.array([cash, *self._exposure_steps(places, marks, positions)])
        totals = np.zeros_like(steps)
        own_rates = np.zeros(len(times))
        for currency in dict.fromkeys(self._currencies):
            is_in_currency = np.array([name == currency for name in self._currencies])[places]
            before = self._carried.get(currency, np.zeros(5))
            sums = before[:4, None] + np.cumsum(steps * is_in_currency, axis=1)
            rate = _filled(np.append(before[4], np.where(is_in_currency, rates, nan)))[1:]
            self._carried[currency] = np.append(sums[:, -1], rate[-1])
            totals += sums * rate
            own_rates[is_in_currency] = rate[is_in_currency]
        return BalanceSeries(
            times,
            pnl=totals[0] + totals[3],
            gross=totals[1],
            net=totals[2],
            places=places,
            gains=steps[0] + steps[3],
            rates=own_rates,
        )

    def _exposure_steps(self, places: Integers, marks: Floats, positions: Floats) -> Floats:
        """What each row adds to gross and net exposure and to P&L, in its symbol's currency."""
        count = len(self._places)
        known = len(self._marks)
        newcomers = [self._idle_marks.get(symbol, 0.0) for symbol in list(self._places)[known:]]
        # Each symbol's rows follow one that holds its state so far. The narrowest type sorts by radix.
        places = np.concatenate((np.arange(count), places))
        order = np.argsort(places.astype(np.min_scalar_type(count)), kind="stable")
        marks = _filled(np.concatenate((self._marks, newcomers, marks))[order])
        positions = _filled(np.concatenate((self._positions, np.zeros(count - known), positions))[order])
        counts = np.bincount(places)
        last = counts.cumsum() - 1
        self._marks = marks[last]
        self._positions = positions[last]
        is_inverse = np.repeat(self._are_inverse, counts)
        prices = np.divide(1.0, marks, out=marks.copy(), where=is_inverse & (marks > 0.0))
        values = prices * positions * np.repeat(self._multipliers, counts)
        steps = np.empty((3, len(order)))
        steps[0, order[1:]] = np.diff(np.abs(values))
        steps[1, order[1:]] = np.diff(values)
        steps[2, order[1:]] = np.diff(np.where(is_inverse, -values, values))
        return steps[:, count:]


def _quotes_before(changes: list[_Change], times: Integers) -> NDArray[np.intp]:
    return times.searchsorted(np.array([change.time + change.follows_quotes for change in changes], np.int64))


def _woven(is_first: NDArray[np.bool_], first: NDArray[Any], second: list[Any]) -> NDArray[Any]:
    woven = np.empty(len(is_first), first.dtype)
    woven[is_first] = first
    woven[~is_first] = second
    return woven


def _filled(values: Floats) -> Floats:
    """Each NaN takes the number before it."""
    return values.take(np.maximum.accumulate(np.arange(len(values)) * ~np.isnan(values)))
