"""Analyses a running daemon, for `status`, the dashboard and later reports."""

import asyncio
import sqlite3
import time
from contextlib import suppress
from typing import Any, Final, cast

from fivezone.adapters.pacing import BRIEF_PART, TURN_SECONDS, in_parts
from fivezone.app.analysis.result import DaemonStatus
from fivezone.app.config.loading import Configuration
from fivezone.app.config.logs import log
from fivezone.app.daemon.backlog import Backlog
from fivezone.app.daemon.ledger import Ledger
from fivezone.engine.core.status import describe_more
from fivezone.engine.core.view import CoreView
from fivezone.engine.outputs import Fill
from fivezone.engine.runtime.journal import Journal
from fivezone.engine.runtime.loop import Engine, Service
from fivezone.engine.runtime.steps import Step
from fivezone.engine.snapshot import Snapshot

LOOK_SECONDS: Final = 0.1
SAVE_SECONDS: Final = 5.0
SAVE_SECONDS_PER_SYMBOL: Final = 0.1
SAVE_STEPS: Final = 50_000  # few enough to read again in a moment
BRIEF_TURNS: Final = 5  # an operator is waiting, while a flatten may keep the loop busy
SAVE_FILLS: Final = 1_000  # few enough to write their notes in one turn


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
        self._backlog = Backlog()
        self._has_failed = False
        self._steps = 0  # since it was saved
        try:
            self._ledger.catch_up(books)
            # The engine reports a full disk as soon as it writes.
            with suppress(sqlite3.Error):
                self._ledger.save(journal, books, lambda write: write())
            self._ledger.show_recent()
            self._ledger.backlog = self._backlog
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
                # A flatten comes first.
                has_fills = len(self.analysis.fill_notes) >= SAVE_FILLS and engine.view.state != "reducing"
                if has_fills or self._steps >= SAVE_STEPS or time.monotonic() >= due:
                    due = time.monotonic() + seconds
                    self._begin_save(engine)
                await self._work_off_backlog()
        finally:
            self.save(engine)

    def save(self, engine: Engine) -> None:
        """Finishes the backlog and saves, without a pause."""
        self._begin_save(engine)
        try:
            self._backlog.finish()
        except Exception:
            self._fail()

    async def status(self, engine: Engine, is_brief: bool = False) -> DaemonStatus:
        """The state is read first, so no position is older than it: what says "flattened" is flat.

        A brief one lacks what takes long: each symbol's detail, and the day's volume and cost.
        """
        view = engine.view
        names = list(view.symbols)
        status = engine.status(only=())
        async for part in in_parts(names, BRIEF_PART, BRIEF_TURNS) if is_brief else in_parts(names):
            describe_more(status, view, engine.now(), part, is_brief)
        today = {}
        try:
            if not (self._has_failed or is_brief):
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
        await self._work_off_backlog()
        if self._has_failed:
            return {}
        today = self._ledger.today((), pnl)
        async for part in in_parts(names, BRIEF_PART):
            today["traded"] |= self.analysis.traded(part)
        return today

    def _begin_save(self, engine: Engine) -> None:
        if self._steps and not self._has_failed:
            self._steps = 0
            beside = engine.write_beside
            try:
                beside(lambda: self._ledger.save(self._journal, engine.saved_books(), beside))
            except Exception:
                self._fail()

    async def _work_off_backlog(self) -> None:
        """Does the jobs that are waiting now. It does not wait for those that are added meanwhile."""
        jobs = self._backlog.jobs
        last = jobs[-1] if jobs else None
        try:
            while last in jobs:
                self._backlog.work(TURN_SECONDS)
                if last in jobs:
                    await asyncio.sleep(0)
        except Exception:
            self._fail()

    def _fail(self) -> None:
        log.exception("the cost of trading cannot be worked out")
        self._has_failed = True
        self._backlog.jobs.clear()
        self._journal.release_steps()
