"""The replay loop. It joins the core and the simulated exchange in time order, with no waiting."""

from bisect import insort
from collections import deque
from collections.abc import Iterable, Sequence
from heapq import merge
from operator import attrgetter
from typing import Final, assert_never

import numpy as np

from fivezone.adapters.exchange.book import Book
from fivezone.adapters.exchange.venue import SimulatedExchange
from fivezone.adapters.ticks.batch import Extra, Ticks
from fivezone.adapters.ticks.events import DEPTH_BYTES, TICK_BYTES, change_at, depths_of, heading_at, tick_at
from fivezone.app.replay.observer import Errand, Observer
from fivezone.engine.core.core import Core
from fivezone.engine.core.jumps import CONTRADICTION
from fivezone.engine.core.view import CoreView
from fivezone.engine.errors import InputError
from fivezone.engine.events import (
    Forecast,
    Input,
    NonTick,
    OperatorActed,
    OrderSet,
    Prepared,
    Quote,
    TargetSet,
    TradingStatus,
    VenueDeclared,
)
from fivezone.engine.outputs import (
    AmendOrder,
    Booked,
    CancelOrder,
    Fill,
    Notice,
    OrderChanged,
    Prepare,
    QueryAccount,
    QueryOrder,
    SubmitOrder,
    TargetChanged,
)
from fivezone.engine.times import NEVER, time_text
from fivezone.engine.venue import InstrumentSpec

# Few enough for their copy to stay in the processor's cache.
TICKS_AT_ONCE: Final = 1024
# The daemon stops trading the symbol and goes on. A replay that did so would print a wrong result.
REFUSALS: Final = ("target_refused", "order_refused", "too_many_forecasts", "too_many_actions", CONTRADICTION)


class Runner:
    """A target or reading comes before the ticks that share its time."""

    def __init__(
        self,
        core: Core,
        exchange: SimulatedExchange,
        scheduled: Iterable[Input | Errand] = (),
        observers: Sequence[Observer] = (),
    ) -> None:
        self.core: Final = core
        self.view = view = CoreView(core)
        exchange.instruments = lambda symbol: view.symbols[symbol].instrument
        self.exchange: Final = exchange
        self.first = 0
        self.symbols: set[str] = set()  # in the data, traded or not
        self._declared: dict[str, InstrumentSpec] = {}
        self._observers = list(observers)
        self._hear_orders = [each for each in observers if each.hears_orders]
        self.scheduled: deque[Extra | Errand] = deque(sorted(scheduled, key=attrgetter("time")))
        self._orders = [event for event in self.scheduled if isinstance(event, OrderSet)]
        self._past_orders: set[str] = set()
        self._sample_at = [0 if observer.sample_every else NEVER for observer in observers]
        self._next_sample = 0
        self._due = 0  # of the next scheduled event or sample
        self._depth_rows = b""
        self._depth_symbols: tuple[str, ...] = ()
        self._books: list[tuple[Book, bool] | None] = []  # of those symbols, and whether the core reads each
        self._depth_at = 0
        self._depth_due = NEVER
        self._other_rows: list[int] = []  # quotes whose mid the core did not take, and the marks that it kept
        self._other_marks: list[float] = []

    def play(self, batch: Ticks) -> None:
        self.symbols.update(batch.symbols)
        if batch.extras:
            self.scheduled = deque(merge(self.scheduled, batch.extras, key=attrgetter("time")))
            self._due = 0
        if len(batch.depth):
            self._depth_rows = batch.depth.tobytes()
            self._depth_symbols = batch.symbols
            self._books = [None] * len(batch.symbols)
            self._depth_at = self._depth_due = 0
        if not self.first or batch.instruments != self._declared:
            if not self.first:
                self.first = min(int(rows["time"][0]) for rows in (batch.rows, batch.depth) if len(rows))
                self._drop_replaced_targets()
                self._drop_past_orders()
            self._declared = dict(batch.instruments)
            self.core.hours.calendar.check_covers(self.first)
            self._tell(VenueDeclared(self.exchange.limits, self._declared), self.first)
        for start in range(0, len(batch), TICKS_AT_ONCE):
            self._play(batch.rows[start : start + TICKS_AT_ONCE].tobytes(), batch.symbols, start)
        self._play_depth(NEVER)
        marks = 0.5 * (batch.rows["bid"] + batch.rows["ask"])
        marks[np.array(self._other_rows, dtype=np.intp)] = self._other_marks
        self._other_rows = []
        self._other_marks = []
        for observer in self._observers if len(batch) else ():
            observer.on_ticks(batch, marks)

    def finish(self) -> None:
        """Cancels what is open and waits for the last reports, so that both sides' books agree."""
        if self.first:
            while errands := [event for event in self.scheduled if isinstance(event, Errand)]:
                self.scheduled.remove(errands[0])
                self._hand_over(errands[0])
            if self.exchange.limits.auction_cutoff and not self.view.is_open:
                self._drain_exchange()  # the last tick may be the auction's, whose fills are on their way
            self._tell(OperatorActed("stop"), self.core.timeline.now)
            self._drain_exchange()
        if self.first and self._orders and len(self.missed_orders()) == len({row.id for row in self._orders}):
            raise InputError(
                f"no order falls within the ticks, which run from {time_text(self.first)} to "
                f"{time_text(self.core.timeline.now)}; the first is at {time_text(self._orders[0].time)}. "
                "Check their dates, --date and --timezone"
            )
        for symbol in self.view.symbols.values():
            if (
                symbol.lacks_multiplier
                and not symbol.is_live
                and (symbol.has_target or symbol.market.forecasts.standing)
            ):
                raise InputError(symbol.instrument.doubt)
            if symbol.may_have_expired(self.view.now) and not symbol.is_live:
                raise InputError(
                    f"{symbol.symbol} is still held, and has no quote after {time_text(symbol.quote_time)};"
                    " if it has expired, set instrument.expiry, and otherwise add its later ticks"
                )
        for observer in self._observers:
            observer.on_finish(self.view)

    @property
    def has_orders(self) -> bool:
        return bool(self._orders)

    def orders_in(self, symbol: str) -> list[OrderSet]:
        return [row for row in self._orders if row.symbol == symbol]

    def missed_orders(self) -> list[str]:
        """Returns the ids of those that ended before the first tick, or come after the latest."""
        waiting = {id(event) for event in self.scheduled}
        told = {row.id for row in self._orders if id(row) not in waiting} - self._past_orders
        return list(dict.fromkeys(row.id for row in self._orders if row.id not in told))

    def _drop_past_orders(self) -> None:
        calendar = self.core.hours.calendar
        ends: dict[str, int] = {}
        for row in self._orders:
            if row.time < self.first:
                calendar.check_covers(row.time)
                ends[row.id] = row.deadline or ends.get(row.id) or calendar.session(row.time).close
        past = self._past_orders = {name for name, end in ends.items() if end <= self.first}
        self.scheduled = deque(
            row for row in self.scheduled if not (isinstance(row, OrderSet) and row.id in past)
        )

    def _drop_replaced_targets(self) -> None:
        """Of those from before the first tick, only each symbol's last is still wanted."""
        earlier = [row for row in self.scheduled if isinstance(row, TargetSet) and row.time <= self.first]
        latest = {target.symbol: target for target in earlier}
        replaced = {id(target) for target in earlier if latest[target.symbol] is not target}
        self.scheduled = deque([row for row in self.scheduled if id(row) not in replaced])

    def _play(self, rows: bytes, symbols: tuple[str, ...], first_row: int) -> None:
        core = self.core
        exchange = self.exchange
        timeline = core.timeline
        outbox = core.outbox.outputs
        pushes = exchange.pushes
        for at in range(0, len(rows), TICK_BYTES):
            tick = tick_at(rows, at, symbols)  # one at a time, so that each reuses the memory of the last
            now = tick.time
            if now >= self._depth_due:
                self._play_depth(now)
            if now >= self._due or now > exchange.due or now > timeline.wake:
                self._catch_up(now)
            if isinstance(tick, Quote):
                exchange.on_quote(tick, now)
                if pushes:
                    self._hear_pushes()
                if exchange.due <= now:
                    self._hear_at_once(now)
                if not core.on_quote(tick, now):
                    self._other_rows.append(first_row + at // TICK_BYTES)
                    self._other_marks.append(self.view.live_mark(tick.symbol))
            else:
                exchange.on_trade(tick, now)
                if pushes:
                    self._hear_pushes()
                if exchange.due <= now:
                    self._hear_at_once(now)
                core.on_trade(tick, now)
            if outbox:
                self._carry_out(now)

    def _play_depth(self, until: int) -> None:
        """Applies the rows straight to the exchange's books, since most strategies read no depth."""
        core = self.core
        exchange = self.exchange
        rows = self._depth_rows
        at = self._depth_at
        self._depth_due = NEVER
        while at < len(rows):
            now, code = heading_at(rows, at)
            if now > until:
                self._depth_due = now
                break
            if now >= self._due or now > exchange.due or now > core.timeline.wake:
                self._catch_up(now)
            book, is_read = self._books[code] or self._open_book(code)
            first = at
            while at < len(rows) and heading_at(rows, at) == (now, code):
                book.on_change(change_at(rows, at), now)
                at += DEPTH_BYTES
            book.after_changes(now)
            if is_read:
                core.on_depth(depths_of(rows[first:at], self._depth_symbols)[0])
            if exchange.pushes:
                self._hear_pushes()
        self._depth_at = at

    def _open_book(self, code: int) -> tuple[Book, bool]:
        symbol = self._depth_symbols[code]
        opened = self._books[code] = self.exchange.book(symbol), self.core.reads_book(symbol)
        return opened

    def _hear_pushes(self) -> None:
        for push in self.exchange.take_pushes():
            self._tell(push, push.time)

    def _hear_at_once(self, now: int) -> None:
        while (report := self.exchange.instant_report(now)) is not None:
            self._tell(report, now)

    def _catch_up(self, now: int) -> None:
        timeline = self.core.timeline
        exchange = self.exchange
        scheduled = self.scheduled
        next_input: int = scheduled[0].time if scheduled else NEVER
        while True:
            if exchange.due < now and exchange.due <= timeline.wake and exchange.due <= next_input:
                self._step_exchange()
            elif timeline.wake < now and timeline.wake < next_input:
                self._pass_time(timeline.wake)
            elif next_input <= now:
                self._hand_over(scheduled.popleft())
                next_input = scheduled[0].time if scheduled else NEVER
            else:
                break
        if now >= self._due:
            self._sample(now)
            self._due = min(next_input, self._next_sample)

    def _hand_over(self, event: Extra | Errand) -> None:
        if isinstance(event, Errand):
            self._pass_time(event.time)
            if (again := event.run(self.core)) != NEVER:
                insort(self.scheduled, Errand(again, event.run), key=attrgetter("time"))
            self._carry_out(self.core.timeline.now)
            return
        self.exchange.on_instruction(event.symbol, event.time)
        self._tell(event, event.time)
        if not isinstance(event, TradingStatus):
            for observer in self._observers:
                observer.on_input(event)

    def _sample(self, now: int) -> None:
        self._next_sample = NEVER
        for index, observer in enumerate(self._observers):
            if now >= self._sample_at[index]:
                observer.on_sample(self.view)
                self._sample_at[index] = now + observer.sample_every
            self._next_sample = min(self._next_sample, self._sample_at[index])

    def _drain_exchange(self) -> None:
        while self.exchange.due != NEVER:
            self._step_exchange()

    def _step_exchange(self) -> None:
        now = self.exchange.due
        report = self.exchange.step()
        if self.exchange.pushes:
            self._hear_pushes()
        if report is not None:
            self._tell(report, now)

    def _tell(self, event: NonTick, now: int) -> None:
        now = max(now, self.core.timeline.now)
        self.core.on_other(event, now)
        if self.core.outbox.outputs:
            self._carry_out(now)

    def _pass_time(self, now: int) -> None:
        now = max(now, self.core.timeline.now)
        self.core.on_time(now)
        if self.core.outbox.outputs:
            self._carry_out(now)

    def _is_refusal(self, notice: Notice) -> bool:
        """A recording is played as the daemon took it."""
        return notice.code in REFUSALS and not self.view.symbols[notice.symbol].is_live

    def _carry_out(self, now: int) -> None:
        for output in self.core.outbox.take():
            hearers = self._observers
            if type(output) is SubmitOrder or type(output) is CancelOrder or type(output) is AmendOrder:
                self.exchange.send(output, now)
                hearers = self._hear_orders
            elif type(output) is Fill:
                pass
            elif isinstance(output, (QueryOrder, QueryAccount)):
                self.exchange.send(output, now)
                hearers = self._hear_orders
            elif isinstance(output, Prepare):
                self._tell(Prepared(output.symbol, output.request), now)
            elif isinstance(output, Booked):
                self.exchange.on_booked(output)
            elif isinstance(output, Notice):
                if self._is_refusal(output):
                    raise InputError(output.message)
            elif not isinstance(output, (TargetChanged, OrderChanged, Forecast)):
                assert_never(output)
            for observer in hearers:
                observer.on_output(output)
