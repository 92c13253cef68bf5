"""Writes what a core does into the journal, and says when it cannot."""

import sqlite3
from collections.abc import Callable
from itertools import chain
from typing import Final

from msgspec import Raw

from fivezone.engine.core.core import ALL_SYMBOLS, Core
from fivezone.engine.events import CorporateAction, Forecast, OrderSet, TargetSet, TimePassed
from fivezone.engine.outputs import AmendOrder, Booked, Fill, Notice, OrderChanged, SubmitOrder
from fivezone.engine.runtime.flusher import Flusher, Job
from fivezone.engine.runtime.journal import Journal, Start
from fivezone.engine.runtime.steps import Step
from fivezone.engine.times import MINUTE, SECOND

STEPS_PER_COMMIT: Final = 2_000
HUNG_AFTER: Final = 10 * SECOND
OUT_OF_ORDER_BY: Final = 10 * MINUTE  # the most that a fill is looked for before a later one
# A fill too, so that none that was told is lost, and the next order's flush has less to write.
_WORTH_A_FLUSH: Final = (SubmitOrder, AmendOrder, Fill, Booked, OrderChanged, Notice)


class Recorder:
    """After a write has failed it writes nothing, and keeps the fills, until `recover` succeeds."""

    _core: Core

    def __init__(self, journal: Journal, on_error: Callable[[str], None], on_flushed: Job) -> None:
        self.journal = journal
        self.error = ""
        self.is_hung = False  # a flush has not returned; commits go on
        self.flusher = Flusher(journal.flush, self._fail, on_flushed)
        self._on_error = on_error
        self._steps: list[Raw] = []
        self._fills: list[Fill] = []
        self._touched: set[str] = set()  # the symbols of the steps since the last commit
        self._symbols_saved = 0
        self._flushed = self._flushed_at = 0  # the last flush that was seen to be done, and since when

    @property
    def trouble(self) -> str:
        """Why orders cannot be made safe on the disk; empty while they can."""
        if self.is_hung and not self.error:
            seconds = HUNG_AFTER // SECOND
            return f"the disk has not taken {self.journal.path} for over {seconds} s; mend that, then resume"
        return self.error

    def watch_disk(self, steady: int) -> None:
        flusher = self.flusher
        if flusher.done != self._flushed or flusher.done == flusher.asked or not self._flushed_at:
            self._flushed = flusher.done
            self._flushed_at = steady
        is_hung = steady - self._flushed_at >= HUNG_AFTER
        if is_hung != self.is_hung:
            self.is_hung = is_hung
            self._write(lambda: self.journal.allow_checkpoints(not is_hung))
            if is_hung:
                self._on_error(self.trouble)

    def give_up_waiting(self) -> None:
        """Lets the daemon stop on a hung disk, which closing the journal would wait for."""
        self.is_hung = True
        self.journal.abandon()

    def traded_since(self, symbol: str, time: int) -> int:
        """What the symbol's fills from this time on have bought, less what they have sold."""
        total = 0
        for fill in chain(reversed(self._fills), self.journal.latest_fills()):
            if fill.time < time - OUT_OF_ORDER_BY:
                break
            if fill.symbol == symbol and fill.time >= time:
                total += fill.side * fill.quantity
        return total

    @property
    def has_steps(self) -> bool:
        return bool(self._steps)

    def start(self, start: Start, core: Core) -> None:
        self._core = core
        self._symbols_saved = -1
        self._write(lambda: self.journal.start(start))

    def record(self, step: Step) -> None:
        """A step with outputs is committed before this returns, and its flush has begun."""
        _, event, outputs = step
        if not isinstance(event, TimePassed):
            self._touched.add(getattr(event, "symbol", ALL_SYMBOLS))
        self._steps.append(self.journal.encoded(step))
        # These may have no output until their time or a price comes, and may never be told again.
        is_input = isinstance(event, CorporateAction | TargetSet | OrderSet | Forecast)
        if outputs or is_input:
            self._fills += [output for output in outputs if isinstance(output, Fill)]
            self._touched.update(getattr(output, "symbol", ALL_SYMBOLS) for output in outputs)
            durable = isinstance(event, CorporateAction | OrderSet) or any(
                isinstance(output, _WORTH_A_FLUSH) for output in outputs
            )
            # What a timer has changed in another symbol is no money and no order, and can wait a moment.
            is_narrow = ALL_SYMBOLS not in self._touched and len(self._core.traders) == self._symbols_saved
            self.commit(durable, self._touched if is_narrow else None)
        elif len(self._steps) >= STEPS_PER_COMMIT:
            self.commit(durable=False)

    def commit(self, durable: bool, only: set[str] | None = None) -> None:
        steps = self._steps
        self._steps = []
        self._touched = set()
        self._write(lambda: self._write_books(steps, only))
        if durable and not self.error:
            self.flusher.ask()

    def write_beside(self, write: Callable[[], None]) -> None:
        self.commit(durable=False)
        self._write(write)

    def tidy(self) -> None:
        self._write(lambda: self.journal.tidy(self._core.learnt()))

    def get_ready(self) -> None:
        self._write(self.journal.get_ready)

    def recover(self) -> bool:
        try:
            self._write_books([])
            self.journal.flush()
        except sqlite3.Error:
            return False
        self.error = ""
        self._steps = []
        return True

    def _write_books(self, steps: list[Raw], only: set[str] | None = None) -> None:
        store = self._core.shared.orders
        closed = [store.closed[order_id].saved() for order_id in store.unsaved_closed]
        if only is not None:
            only.update(order.symbol for order in closed)
        ended = self._core.shared.parents.unsaved
        self.journal.commit(steps, self._core.snapshot(False, only), closed, self._fills, ended.values())
        ended.clear()
        self._symbols_saved = len(self._core.traders)
        store.unsaved_closed.clear()
        self._fills = []

    def _write(self, write: Callable[[], None]) -> None:
        if self.error:
            return
        try:
            write()
        except sqlite3.Error as error:
            self._fail(error)

    def _fail(self, error: sqlite3.Error) -> None:
        if not self.error:
            self.error = f"{self.journal.path} cannot be written ({error}); free space, then resume"
            self.journal.leave_halt(self.error)
            self._on_error(self.error)
