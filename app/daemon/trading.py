"""Analyses a running daemon, for `status`, the dashboard and later reports."""

import asyncio
import sqlite3
import time
from collections.abc import AsyncIterator, Sequence
from contextlib import suppress
from typing import Any, Final, TypeVar, cast

from fivezone.app.analysis.result import DaemonStatus
from fivezone.app.config.loading import Configuration
from fivezone.app.config.logs import log
from fivezone.app.daemon.ledger import Ledger
from fivezone.engine.core.status import describe_more
from fivezone.engine.core.view import CoreView
from fivezone.engine.outputs import Fill
from fivezone.engine.runtime.journal import Journal
from fivezone.engine.runtime.loop import Engine, Service
from fivezone.engine.runtime.steps import Step
from fivezone.engine.snapshot import Snapshot

LOOK_SECONDS: Final = 0.5
SAVE_SECONDS: Final = 5.0
SAVE_SECONDS_PER_SYMBOL: Final = 0.1
SAVE_STEPS: Final = 50_000  # few enough to read again in a moment
PART: Final = 8  # symbols, each of which can take a millisecond to describe
TURN_SECONDS: Final = 0.008

Item = TypeVar("Item")


async def in_parts(items: Sequence[Item]) -> AsyncIterator[Sequence[Item]]:
    """Lets ticks and orders through whenever it has had its turn, and after a long list."""
    began = time.monotonic()
    for start in range(0, len(items), PART):
        yield items[start : start + PART]
        if len(items) > PART and time.monotonic() - began >= TURN_SECONDS:
            await asyncio.sleep(0)
            began = time.monotonic()
    if len(items) > PART:
        await asyncio.sleep(0)


class Trading(Service):
    """A fault in the analysis stops no trading. It ends the analysis, and a restart takes that up again.

    Whatever is put in `details` appears in the status too.
    """

    def __init__(
        self, config: Configuration, journal: Journal, books: Snapshot | None, details: dict[str, Any]
    ) -> None:
        self._journal = journal
        self._details = details
        self._ledger = Ledger(journal, config)
        self.analysis = self._ledger.analysis
        self._has_failed = False
        self._steps = 0  # since it was saved
        try:
            self._ledger.catch_up(books)
            # The engine reports a full disk as soon as it writes.
            with suppress(sqlite3.Error):
                self._ledger.save(journal, books)
            self._ledger.show_recent()
        except Exception:
            self._fail()

    def on_step(self, step: Step, view: CoreView) -> None:
        if self._has_failed:
            return
        self._steps += 1
        try:
            self._ledger.writer.add(step, view)
        except Exception:
            self._fail()

    async def run(self, engine: Engine) -> None:
        seconds = max(SAVE_SECONDS, SAVE_SECONDS_PER_SYMBOL * len(engine.view.symbols))
        due = time.monotonic() + seconds
        try:
            while True:
                await asyncio.sleep(LOOK_SECONDS)
                if self._steps >= SAVE_STEPS or time.monotonic() >= due:
                    due = time.monotonic() + seconds
                    self.save(engine)
        finally:
            self.save(engine)

    def save(self, engine: Engine) -> None:
        if self._steps and not self._has_failed:
            self._steps = 0
            try:
                engine.write_beside(lambda: self._ledger.save(self._journal, engine.saved_books()))
            except Exception:
                self._fail()

    async def status(self, engine: Engine) -> DaemonStatus:
        """The state is read first, so no position is older than it: what says "flattened" is flat."""
        view = engine.view
        names = list(view.symbols)
        status = engine.status(only=())
        async for part in in_parts(names):
            describe_more(status, view, engine.now(), part)
        today = {}
        try:
            if not self._has_failed:
                today = await self._today(engine, names, status["pnl"])
        except Exception:
            self._fail()
        return cast(DaemonStatus, {**status, **self._details, **today})

    def latest_fills(self, most: int) -> list[Fill]:
        first = max(self._ledger.writer.place.fills - most, 0)
        try:
            return [fill for _, fill in self._journal.fills_after(first, most)]
        except Exception:
            log.exception("earlier fills cannot be read for the dashboard")
            return []

    async def _today(self, engine: Engine, names: list[str], pnl: float) -> dict[str, Any]:
        self._ledger.writer.flush(engine.now())
        today = self._ledger.today((), pnl)
        async for part in in_parts(names):
            today["traded"] |= self.analysis.traded(part)
        return today

    def _fail(self) -> None:
        log.exception("the cost of trading cannot be worked out")
        self._has_failed = True
        self._journal.release_steps()
