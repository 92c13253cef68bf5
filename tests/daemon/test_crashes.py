"""The engine dies at each point in an order's life, while the venue lives on."""

import asyncio
import errno
import os
import shutil
from contextlib import closing

import pytest

from fivezone.adapters.brokers.paper import PaperBroker
from fivezone.engine.events import Quote
from fivezone.engine.fixed import to_fixed
from fivezone.engine.outputs import SubmitOrder
from fivezone.engine.ports import Context, Feed
from fivezone.engine.runtime import database
from fivezone.engine.runtime.journal import Journal, JournalSettings, Start
from fivezone.engine.runtime.loop import Engine
from tests.brokers.conformance import until
from tests.rig import Wishes, setup_for


class Bidder(Wishes):
    bid_to = 100.0


class Steady(Feed):
    async def run(self, sink):
        for _ in range(6000):
            sink.put(Quote(self.now(), "A", 10.0, 10.01, 500.0, 500.0))
            await asyncio.sleep(0.01)


class Dying(PaperBroker):
    """Copies the state folder at the moment of death, which is all that a kill would leave."""

    def __init__(self, exchange, moment, die):
        super().__init__(None, Context(("A",)))
        self.exchange, self.moment, self.die, self.is_dead = exchange or self.exchange, moment, die, False
        self.submitted = []

    def reach(self, moment):
        if moment == self.moment and not self.is_dead:
            self.is_dead = True
            self.die()

    def send(self, command):
        is_order = isinstance(command, SubmitOrder)
        if is_order:
            self.reach("after the journal write")
        if not self.is_dead:
            super().send(command)
            self.submitted += [command.order_id] if is_order else []
        if is_order:
            self.reach("after the send")


@pytest.mark.parametrize(
    "moment", ["before the journal write", "after the journal write", "after the send", "after the ack"]
)
async def test_restart_leaves_one_order_of_ours_and_other_peoples_alone(tmp_path, moment):
    setup = setup_for(strategy=Bidder, orders={"timeout": "50ms", "lost_after": "100ms"})
    first = Dying(None, moment, lambda: shutil.copytree(tmp_path / "live", tmp_path / "left"))
    exchange = first.exchange
    exchange.send(SubmitOrder(1, "A", "someone-else", 1, to_fixed(5), to_fixed(9)), 1)
    with closing(Journal(tmp_path / "live", JournalSettings())) as journal:
        engine = Engine(setup, {}, journal, Steady(None, first.context), first)
        first.reach("before the journal write")
        running = asyncio.create_task(engine.run())
        await until(
            lambda: first.is_dead or any(o.state == "open" for o in engine.core.shared.orders.live.values())
        )
        first.reach("after the ack")
        await asyncio.sleep(0.02)
        running.cancel()
        await asyncio.gather(running, return_exceptions=True)

    second = Dying(exchange, None, None)
    with closing(Journal(tmp_path / "left", JournalSettings())) as journal:
        engine = Engine(setup, {}, journal, Steady(None, second.context), second)
        assert len(engine.core.shared.orders.live) == (moment != "before the journal write")
        running = asyncio.create_task(engine.run())
        await until(lambda: second.submitted and second.submitted[0] in exchange.open_orders)
        assert set(exchange.open_orders) == {"someone-else", second.submitted[0]}
        assert not set(second.submitted) & set(first.submitted)
        engine.stop()
        await running
    assert set(exchange.open_orders) == {"someone-else"}


@pytest.mark.parametrize("disk_works", [True, False])
async def test_order_is_sent_only_after_the_log_that_holds_it_is_flushed(tmp_path, monkeypatch, disk_works):
    flushed, flushed_before_sending = [], []

    def flush(descriptor):
        log = tmp_path / "journal.sqlite-wal"
        assert os.path.samestat(os.fstat(descriptor), log.stat())
        if not disk_works:
            raise OSError(errno.EIO, "Input/output error")
        flushed.append(log.read_bytes())

    monkeypatch.setattr(database, "_flush_file", flush)
    broker = Dying(None, "after the journal write", lambda: flushed_before_sending.append(flushed[-1]))
    with closing(Journal(tmp_path, JournalSettings())) as journal:
        engine = Engine(setup_for(strategy=Bidder), {}, journal, Steady(None, broker.context), broker)
        running = asyncio.create_task(engine.run(patience=0.0))
        await until(lambda: broker.is_dead or engine.core.control.state == "halted")
        orders = list(engine.core.shared.orders.live)
        engine.stop()
        await running
    if disk_works:
        assert orders[0].encode() in flushed_before_sending[0]
    else:
        assert (broker.is_dead, "Input/output error" in engine.core.control.reason) == (False, True)


def test_journal_that_is_a_link_to_another_disk_can_be_flushed(tmp_path):
    Journal(tmp_path, JournalSettings()).close()
    link, moved = tmp_path / "journal.sqlite", tmp_path / "moved"
    link.rename(moved)
    link.symlink_to(moved)
    with closing(Journal(tmp_path, JournalSettings())) as journal:
        journal.start(Start("", {}, "", "", None))
        journal.flush()
        assert (tmp_path / "moved-wal").stat().st_size
