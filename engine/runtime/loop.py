"""The asyncio shell: it gives the core its events and its time, and carries out what the core says."""

import asyncio
import secrets
import sqlite3
import time
from collections import deque
from collections.abc import Callable, Coroutine, Sequence
from importlib.metadata import version
from math import isfinite
from typing import Any, Final

import structlog
from msgspec import Raw

from fivezone.engine import events
from fivezone.engine.core.core import Core
from fivezone.engine.core.setup import CoreSetup
from fivezone.engine.core.status import describe
from fivezone.engine.core.view import CoreView
from fivezone.engine.events import Event, Quote, Trade
from fivezone.engine.outputs import BrokerCommand, Fill, Notice, Output, Prepare, SubmitOrder
from fivezone.engine.ports import Broker, Feed
from fivezone.engine.runtime.journal import Journal, Start

POLL_SECONDS: Final = 0.01
COMMIT_SECONDS: Final = 0.2
TIDY_SECONDS: Final = 2.0
STEPS_PER_COMMIT: Final = 2_000
# A fill too, so that none that was told is lost, and the next order's flush has less to write.
_WORTH_A_FLUSH: Final = (SubmitOrder, Fill, Notice)

log = structlog.get_logger()


class Service:
    """Something that runs beside the engine, such as a server or a publisher."""

    async def run(self, engine: "Engine") -> None:
        """Runs until it is cancelled, after the last order has closed. If it raises, the daemon stops."""

    def on_output(self, output: Output) -> None:
        """Hears each order, fill and notice once it is in the journal. It must not block."""


class Engine:
    """Nothing is sent or told before it is in the journal.

    A restart, new settings and a new segment of the recording are all handled alike: a new core is
    built from the snapshot, and it reconciles with the broker before it decides anything.
    """

    def __init__(
        self,
        setup: CoreSetup,
        config: dict[str, Any],
        journal: Journal,
        feed: Feed,
        broker: Broker,
        services: Sequence[Service] = (),
    ) -> None:
        self._journal = journal
        self._feed = feed
        self._broker = broker
        self._services = services
        self._inbox: deque[Event] = deque()
        self._busy = False
        self._steps: list[Raw] = []
        self._fills: list[Fill] = []
        self._preparing: set[asyncio.Task[None]] = set()
        self._stop_asked = asyncio.Event()
        self._release = version("fivezone")
        self.journal_error = ""
        # What a new core must be told again.
        self._venue: events.VenueDeclared | None = None
        self._connection: Event = events.BrokerDisconnected("starting")
        self._stopping = False
        self._build(setup, config, previous=None)

    def now(self) -> int:
        return max(self._feed.now(), self.core.timeline.now)

    def put(self, event: Event) -> None:
        if not _is_finite(event):
            self.count_problem("not_finite", f"dropped {event!r}")
            return
        if isinstance(event, Quote | Trade):
            self._broker.observe(event)
        elif isinstance(event, events.VenueDeclared):
            self._venue = event
        elif isinstance(event, events.BrokerConnected | events.BrokerDisconnected):
            self._connection = event
        self._inbox.append(event)
        self._drain()

    def count_problem(self, code: str, message: str) -> None:
        self.core.outbox.count_problem(code, message)
        # Inside a step the outbox is empty too: the core's outputs are taken before anything is sent.
        self._tell(self.core.outbox.take())

    def status(self) -> dict[str, Any]:
        return describe(self.view, self.now()) | {"journal_error": self.journal_error}

    def obey(self, action: events.Action, reason: str) -> str:
        """Returns why not, if it will not."""
        if action != "halt" and self.journal_error:
            return self.journal_error
        self.put(events.OperatorActed(action, reason))
        return ""

    def reconfigure(self, setup: CoreSetup, config: dict[str, Any]) -> None:
        """Raises, and changes nothing, if a core cannot be built from the new settings."""
        self._commit(durable=False)
        self._build(setup, config, previous=self.core)

    def stop(self) -> None:
        self._stop_asked.set()

    async def run(self, patience: float = 10.0) -> None:
        """Trades until stopped, then waits up to `patience` seconds for its orders to be cancelled."""
        vital = [
            asyncio.create_task(job)
            for job in (self._broker.run(self), self._keep_time(), self._stop_asked.wait())
        ]
        others = [asyncio.create_task(self._watch(service.run(self))) for service in self._services]
        feed = asyncio.create_task(self._feed.run(self))
        tasks = [*vital, *others, feed]
        try:
            await asyncio.wait([*vital, feed], return_when=asyncio.FIRST_COMPLETED)
            self._stopping = True
            self.put(events.OperatorActed("stop"))
            deadline = time.monotonic() + patience
            while self.view.open_orders and time.monotonic() < deadline and not vital[0].done():
                await asyncio.sleep(POLL_SECONDS)
        finally:
            for task in (*tasks, *self._preparing):
                task.cancel()
            outcomes = await asyncio.gather(*tasks, return_exceptions=True)
            self._commit(durable=True)
            self._tidy()
        for outcome in outcomes:
            if isinstance(outcome, Exception):
                raise outcome

    async def _watch(self, job: Coroutine[Any, Any, None]) -> None:
        try:
            await job
        except Exception:
            self.stop()
            raise

    def _build(self, setup: CoreSetup, config: dict[str, Any], previous: Core | None) -> None:
        snapshot = self._journal.snapshot() if previous is None else previous.snapshot()
        # A random part keeps ids unique even if the disk forgets its last writes.
        start = Start(self._release, config, self._journal.owner, f"{secrets.token_hex(3)}-", snapshot)
        core = Core(setup, snapshot, start.owner, start.run)
        if previous is not None:
            core.outbox.problems = previous.outbox.problems
            core.shared.orders.unsaved_closed = previous.shared.orders.unsaved_closed
        self.core, self.view, self._setup, self._config = core, CoreView(core), setup, config
        self._write(lambda: self._journal.start(start))
        again = [self._connection, self._venue, events.OperatorActed("stop") if self._stopping else None]
        self._inbox.extendleft(event for event in reversed(again) if event is not None)
        if previous is not None:
            self._drain()

    def _drain(self) -> None:
        # A broker may answer while it is being called; such events wait their turn.
        if self._busy:
            return
        self._busy = True
        try:
            while self._inbox and (now := self.now()):
                self._step(self._inbox.popleft(), now)
        finally:
            self._busy = False

    def _step(self, event: Event, now: int) -> None:
        outputs = self.core.process(event, now)
        self._steps.append(self._journal.encoded((now, event, outputs)))
        if not outputs:
            if len(self._steps) >= STEPS_PER_COMMIT:
                self._commit(durable=False)
            return
        self._fills += [output for output in outputs if isinstance(output, Fill)]
        self._commit(durable=any(isinstance(output, _WORTH_A_FLUSH) for output in outputs))
        for output in outputs:
            if isinstance(output, SubmitOrder) and self.journal_error:
                self._inbox.append(events.OperatorActed("halt", self.journal_error))
                self._inbox.append(events.OrderReported(now, output.symbol, output.order_id, "canceled"))
            elif isinstance(output, Prepare):
                task = asyncio.create_task(self._prepare(output))
                self._preparing.add(task)
                task.add_done_callback(self._preparing.discard)
            elif not isinstance(output, Fill | Notice):
                self._send(output)
        self._tell(outputs)
        self._write(self._journal.get_ready)

    def _send(self, command: BrokerCommand) -> None:
        try:
            self._broker.send(command)
        except Exception as error:
            # The order stays in doubt, and is looked up when its answer is overdue.
            log.exception("the broker adapter raised")
            if self.view.state != "halted":
                self._inbox.append(events.OperatorActed("halt", f"the broker adapter raised {error!r}"))

    def _tell(self, outputs: list[Output]) -> None:
        for service in self._services:
            try:
                for output in outputs:
                    service.on_output(output)
            except Exception:
                log.exception("a service failed", service=type(service).__name__)

    async def _prepare(self, job: Prepare) -> None:
        problem = ""
        try:
            await asyncio.to_thread(self.core.traders[job.symbol].strategy.prepare, job.request)
        except Exception as error:
            problem = f"{type(error).__name__}: {error}"
        self.put(events.Prepared(job.symbol, job.request, problem))

    async def _keep_time(self) -> None:
        next_commit = next_tidy = 0.0
        while True:
            self._drain()
            if self.now() >= max(self.core.timeline.wake, 1):
                self.put(events.TimePassed())
            wall = time.monotonic()
            if wall >= next_commit and self._steps:
                next_commit = wall + COMMIT_SECONDS
                self._commit(durable=False)
            if wall >= next_tidy:
                next_tidy = wall + TIDY_SECONDS
                self._tidy()
                self._renew_journal()
            self._write(self._journal.get_ready)
            await asyncio.sleep(POLL_SECONDS)

    def _renew_journal(self) -> None:
        """Starts a new segment when this one is full, or when writing works again after a gap."""
        if self.journal_error:
            try:
                self._write_books([], durable=True)
            except sqlite3.Error:
                return
            self.journal_error, self._steps = "", []
            log.warning("the journal can be written again; the recording has a gap")
            self.reconfigure(self._setup, self._config)
        elif self._journal.segment_is_full:
            self.reconfigure(self._setup, self._config)

    def _tidy(self) -> None:
        self._write(lambda: self._journal.tidy(self.core.learnt()))

    def _commit(self, durable: bool) -> None:
        steps, self._steps = self._steps, []
        self._write(lambda: self._write_books(steps, durable))

    def _write_books(self, steps: list[Raw], durable: bool) -> None:
        store = self.core.shared.orders
        closed = [store.closed[order_id] for order_id in store.unsaved_closed]
        self._journal.commit(steps, self.core.snapshot(whole=False), closed, self._fills)
        store.unsaved_closed.clear()
        self._fills = []
        if durable:
            self._journal.flush()

    def _write(self, write: Callable[[], None]) -> None:
        if self.journal_error:
            return
        try:
            write()
        except sqlite3.Error as error:
            self.journal_error = f"{self._journal.path} cannot be written ({error}); free space, then resume"
            self._inbox.append(events.OperatorActed("halt", self.journal_error))


def _is_finite(event: Event) -> bool:
    if isinstance(event, Quote):
        return isfinite(event.bid + event.ask + event.bid_size + event.ask_size)
    if isinstance(event, Trade):
        return isfinite(event.price + event.size)
    if isinstance(event, events.SignalRead):
        return isfinite(event.value)
    return not isinstance(event, events.TargetSet) or isfinite(event.target)
