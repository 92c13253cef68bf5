"""Trading days, the folds of a walk-forward test, and a replay cut down to some of the days."""

import dataclasses
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeVar

from msgspec.structs import replace

from fivezone.adapters.ticks.batch import Extra, Ticks, TickSource
from fivezone.adapters.ticks.depth.window import between
from fivezone.engine.calendar import Calendar
from fivezone.engine.errors import InputError
from fivezone.engine.events import CorporateAction, Forecast, Input, OrderSet, TargetSet
from fivezone.engine.times import DAY, NEVER, time_text

_Extra = TypeVar("_Extra", bound=Extra)


class Span(NamedTuple):
    """The times from `start` up to, but not including, `end`."""

    start: int = 0
    end: int = NEVER


class Fold(NamedTuple):
    fit: Sequence[Span]
    score: Sequence[Span]


def whole(days: Sequence[Span]) -> Span:
    return Span(days[0].start, days[-1].end)


def dates(days: Sequence[Span]) -> list[str]:
    """A day is named for its close, since some open on the evening before."""
    return [time_text(day.end - 1)[:10] for day in days]


def trading_days(source: TickSource, calendar: Calendar) -> list[Span]:
    """The sessions that have a quote, each with the night before, whose quotes show the price step."""
    days: dict[Span, None] = {}
    for batch in source.batches():
        times = batch.rows["time"][~batch.rows["is_trade"]]
        for session in calendar.sessions(int(times[0]), int(times[-1])) if len(times) else ():
            if times.searchsorted(session.open) < times.searchsorted(session.close):
                eve = session.open - DAY
                closes = [earlier.close for earlier in calendar.sessions(eve, session.open - 1)]
                days[Span(max(closes, default=eve), session.close)] = None
    return list(days)


def splits_within(source: TickSource, scheduled: Sequence[Input]) -> list[CorporateAction]:
    """The splits after the first tick and up to the last, whether the ticks or a file tell of them."""
    told: list[Input | Extra] = [*scheduled]
    first = NEVER
    last = 0
    for batch in source.batches():
        told += batch.extras
        if len(batch):
            first = min(first, int(batch.rows["time"][0]))
            last = int(batch.rows["time"][-1])
    actions = (event for event in told if isinstance(event, CorporateAction))
    return [action for action in actions if action.kind == "split" and first < action.time <= last]


def make_folds(days: Sequence[Span], fit_days: int, score_days: int) -> list[Fold]:
    """Every day after the first `fit_days` is scored once."""
    if len(days) <= fit_days:
        raise InputError(
            f"--walk-forward {fit_days} needs at least {fit_days + 1} trading days, and the files hold"
            f" {len(days)}; add later days, or fit on fewer"
        )
    starts = range(fit_days, len(days), score_days)
    return [Fold(days[start - fit_days : start], days[start : start + score_days]) for start in starts]


def inputs_for(span: Span, inputs: Sequence[_Extra]) -> list[_Extra]:
    """Inputs from before the span still count, as they would live, except orders and what has expired."""
    past_orders = {event.id for event in inputs if isinstance(event, OrderSet) and event.time < span.start}
    earlier = [event for event in inputs if isinstance(event, Forecast) and event.time < span.start]
    latest = {(forecast.symbol, forecast.name): forecast for forecast in earlier}
    kept: list[_Extra] = []
    for event in inputs:
        if isinstance(event, TargetSet) and 0 < event.deadline <= span.start:
            event = replace(event, deadline=0)
        is_spent = (
            isinstance(event, Forecast)
            and event.time < span.start
            and (latest[event.symbol, event.name] is not event or event.time + event.horizon <= span.start)
        )
        is_past = isinstance(event, OrderSet) and event.id in past_orders
        if event.time < span.end and not (is_spent or is_past):
            kept.append(event)
    return kept


class Window:
    """A source's ticks within a span, and the inputs that count in it."""

    def __init__(self, source: TickSource, span: Span, ticks_end: int = 0) -> None:
        """The ticks go on to `ticks_end`, if that is later."""
        self._source = source
        self._span = span
        self._ticks_end = max(span.end, ticks_end)
        self.calendar = source.calendar
        self.symbols = source.symbols
        self.notes: list[str] = source.notes
        self.counts: Counter[str] = source.counts

    @property
    def progress(self) -> float:
        return self._source.progress

    def batches(self) -> Iterator[Ticks]:
        extras: list[Extra] = []
        for batch in between(self._source.batches(), self._span.start, self._ticks_end):
            extras += batch.extras
            if len(batch) or len(batch.depth):
                yield dataclasses.replace(batch, extras=inputs_for(self._span, extras))
                extras = []
