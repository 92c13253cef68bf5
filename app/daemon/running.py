"""Runs a daemon until it is told to stop, and starts it again when a reload changes its symbols."""

import asyncio
import signal
from contextlib import closing
from typing import Any, cast

from fivezone.app.analysis.result import DaemonStatus
from fivezone.app.config.loading import Configuration
from fivezone.app.config.logs import log
from fivezone.app.daemon.assembly import Daemon, Launch
from fivezone.app.replay.notes import explain_money
from fivezone.engine.errors import InputError
from fivezone.engine.runtime.journal import Journal
from fivezone.engine.runtime.loop import POLL_SECONDS
from fivezone.engine.runtime.watchdog import Watchdog, tell_systemd


async def run_daemon(launch: Launch) -> DaemonStatus:
    """Returns the status after stopping."""
    given = launch.load()
    with closing(Journal(launch.folder, given.settings.journal)) as journal, Watchdog() as watchdog:
        return await _Runs(launch, journal, watchdog).run(given)


class _Runs:
    _daemon: Daemon

    def __init__(self, launch: Launch, journal: Journal, watchdog: Watchdog) -> None:
        self._launch = launch
        self._journal = journal
        self._watchdog = watchdog
        self._is_ending = False
        self._fallback: Configuration | None = None  # until new symbols have proved to work

    async def run(self, given: Configuration) -> DaemonStatus:
        details: dict[str, Any] = {}
        while True:
            try:
                await self._run_once(given, details)
            except InputError as error:
                if self._fallback is None or self._is_ending:
                    raise
                log.error("settings not reloaded", reason=str(error))
                given = self._fallback
                details = {"restart_error": str(error)}
                self._fallback = None
                continue
            daemon = self._daemon
            if daemon.successor is None or self._is_ending:
                kept = {key: daemon.details[key] for key in ("timezone", "made_up", "has_fees")}
                return cast(DaemonStatus, {**daemon.engine.status(), **kept, "running": False})
            self._fallback = daemon.config
            given = daemon.successor
            details = {"restarting_for": daemon.details["restarting_for"]}

    async def _run_once(self, given: Configuration, details: dict[str, Any]) -> None:
        self._daemon = daemon = Daemon(self._launch, given, self._journal, self._watchdog)
        daemon.details |= details
        loop = asyncio.get_running_loop()
        loop.add_signal_handler(signal.SIGINT, self._end)
        loop.add_signal_handler(signal.SIGTERM, self._end)
        loop.add_signal_handler(signal.SIGHUP, self._reload)
        _log_start(daemon)
        tell_systemd("READY=1")
        following = asyncio.create_task(self._follow_start(daemon))
        try:
            await daemon.engine.run()
        finally:
            following.cancel()

    async def _follow_start(self, daemon: Daemon) -> None:
        while not daemon.engine.view.last_reconciled:
            await asyncio.sleep(POLL_SECONDS)
        self._fallback = None
        if daemon.successor is None:
            daemon.details.pop("restarting_for", None)
        # A broker tells what it knows of multipliers and currencies before it is first reconciled with.
        for note in explain_money(daemon.engine.view):
            log.warning(note)

    def _end(self) -> None:
        self._is_ending = True
        self._daemon.engine.stop()

    def _reload(self) -> None:
        try:
            self._daemon.reload()
        except InputError as error:
            log.error("settings not reloaded", reason=str(error))


def _log_start(daemon: Daemon) -> None:
    settings = daemon.config.settings
    view = daemon.engine.view
    log.info(
        "started",
        symbols=list(settings.symbols),
        feed=settings.feed.kind,
        broker=settings.broker.kind,
        state=f"{view.state}: {view.reason}" if view.reason else view.state,
    )
    for name in sorted(daemon.config.given.get("symbol", {}).keys() - settings.symbols):
        log.warning("settings for a symbol that is not traded", symbol=name)
