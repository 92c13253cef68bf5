"""Restarts of either side, resets, and the stored session."""

import asyncio
import sqlite3
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import pytest

from fivezone.adapters.fix.store import Store
from fivezone.engine.errors import InputError
from fivezone.engine.events import BUY, BrokerConnected
from fivezone.engine.fixed import to_fixed, to_money
from fivezone.engine.orders.order import Order
from tests.brokers.conformance import until
from tests.fix.counterpart import FixVenue, Resting

SAMPLE = Path(__file__).parents[1] / "formats/v1/fix.sql"


async def left_resting(counterpart, folder, **options):
    async with FixVenue(counterpart, folder, **options) as venue:
        await venue.report(order_id := venue.submit(BUY, 100, "9.99"), "open")
    counterpart.hang_up()
    return order_id, counterpart.orders[order_id]


async def looked_up(venue, order_id):
    seen = len(venue.reports(order_id))
    venue.query(order_id)
    await venue.account()
    return [report.status for report in venue.reports(order_id)[seen:]][-1:]


def without_status(counterpart):
    counterpart.hooks["H"] = lambda request: counterpart.send("j", {45: request[34], 372: "H", 380: 3})


def snapshot_of(open_orders=(), closed_orders=()):
    return SimpleNamespace(
        counts=SimpleNamespace(orders=1), open_orders=open_orders, closed_orders=closed_orders
    )


async def test_a_fill_while_we_were_down_is_resent_before_we_count_as_connected(counterpart, tmp_path):
    order_id, order = await left_resting(counterpart, tmp_path)
    counterpart.fill(order, 40, "9.99")
    async with FixVenue(counterpart, tmp_path) as venue:
        (report,) = venue.reports(order_id)
        assert venue.sink.events.index(report) < venue.sink.events.index(BrokerConnected())
        assert (await venue.account()).positions == {"TEST": to_fixed(40)} and not venue.sink.problems


async def test_an_order_that_never_arrived_is_not_resent_and_is_not_found(counterpart, tmp_path):
    without_status(counterpart)
    async with FixVenue(counterpart, tmp_path) as venue:
        counterpart.hooks["D"] = lambda _: None
        number = counterpart.incoming
        order_id = venue.submit(BUY, 100, "9.99")
        assert await looked_up(venue, order_id) == []  # it may only be slow
    counterpart.incoming = number
    async with FixVenue(counterpart, tmp_path) as venue:
        assert await looked_up(venue, order_id) == ["not_found"]
    assert len(counterpart.of("D")) == 1


async def test_the_number_is_stored_before_the_order_leaves(counterpart, tmp_path):
    stored = []

    def look(request):
        with closing(sqlite3.connect(tmp_path / "fix/session.sqlite")) as db:
            (number,) = db.execute("SELECT body ->> '$.numbers.outgoing' FROM session").fetchone()
            stored.append((number - int(request[34]), db.execute("SELECT order_id FROM orders").fetchall()))

    counterpart.hooks["D"] = look
    async with FixVenue(counterpart, tmp_path) as venue:
        order_id = venue.submit(BUY, 1)
        assert await until(lambda: stored) == [(1, [(order_id,)])]


async def test_with_a_failed_disk_cancels_leave_and_orders_do_not(counterpart, tmp_path, monkeypatch):
    def fail(_):
        raise sqlite3.OperationalError("database or disk is full")

    async with FixVenue(counterpart, tmp_path) as venue:
        await venue.report(resting := venue.submit(BUY, 100, "9.99"), "open")
        monkeypatch.setattr(Store, "commit", fail)
        venue.cancel(resting)
        await venue.report(resting, "canceled")
        assert "disk is full" in (await venue.report(venue.submit(BUY, 5), "canceled")).reason
        assert (await venue.account()).open_orders == []
    monkeypatch.undo()
    async with FixVenue(counterpart, tmp_path) as venue:
        assert (await venue.account()).open_orders == [] and len(counterpart.of("D")) == 1


@pytest.mark.parametrize("options", [{}, {"reset_on_logon": True}])
@pytest.mark.parametrize("answers_status", [True, False])
async def test_after_a_reset_an_order_is_in_doubt_until_its_status_comes(
    counterpart, tmp_path, options, answers_status
):
    order_id, order = await left_resting(counterpart, tmp_path, **options)
    counterpart.fill(order, 100, "9.99")
    if not options:
        counterpart.start_new_day()
    if not answers_status:
        without_status(counterpart)
    async with FixVenue(counterpart, tmp_path, **options) as venue:
        venue.cancel(order_id)
        await venue.report(order_id, "cancel_rejected")
        assert await looked_up(venue, order_id) == ["filled"] * answers_status
        account = await venue.account()
    assert (account.positions["TEST"], account.open_orders) == (to_fixed(100) * answers_status, [])


async def test_an_order_forgotten_over_a_reset_is_not_taken_for_unfilled(counterpart, tmp_path):
    order_id, _ = await left_resting(counterpart, tmp_path)
    counterpart.start_new_day()
    counterpart.orders.clear()
    async with FixVenue(counterpart, tmp_path) as venue:
        assert await looked_up(venue, order_id) == []
    async with FixVenue(counterpart, tmp_path, ask_positions=True, account="A1") as venue:
        assert await looked_up(venue, order_id) == ["not_found"]


async def test_an_ignored_cancel_means_a_lost_order_only_after_a_new_connection(counterpart, tmp_path):
    without_status(counterpart)
    counterpart.hooks["F"] = lambda _: None
    async with FixVenue(counterpart, tmp_path) as venue:
        await venue.report(order_id := venue.submit(BUY, 100, "9.99"), "open")
        venue.cancel(order_id)
        assert await looked_up(venue, order_id) == ["open"]
        counterpart.hang_up()
        await until(lambda: len(venue.sink.of(BrokerConnected)) == 2)
        assert await looked_up(venue, order_id) == ["open"]
        venue.cancel(order_id)
        assert await looked_up(venue, order_id) == ["not_found"]
    assert len(counterpart.of("H")) == 1


async def test_a_bust_that_the_journal_missed_is_told_again(counterpart, tmp_path):
    async with FixVenue(counterpart, tmp_path) as venue:
        await venue.report(order_id := venue.submit(BUY, 100), "filled")
        counterpart.correct(counterpart.orders[order_id], "E2", (100, "10.02"))
        await venue.account()
    booked = Order(
        order_id, "TEST", BUY, to_fixed(100), None, "", 0, filled=to_fixed(100), value=to_money(1002)
    )
    async with FixVenue(counterpart, tmp_path, snapshot_of(closed_orders=[booked])) as venue:
        assert [(report.filled, report.corrections) for report in venue.reports(order_id)] == [(0, 1)]


async def test_a_store_that_is_missing_or_of_another_session_is_refused(counterpart, tmp_path):
    async def refusal(*arguments, **options):
        venue = FixVenue(counterpart, tmp_path, *arguments, **options)
        with pytest.raises(InputError) as raised:
            await asyncio.wait_for(venue.broker.run(venue.sink), 30)
        return str(raised.value)

    assert "missing" in await refusal(snapshot_of())
    await left_resting(counterpart, tmp_path)
    assert "FIX.4.4 from DESK to BANK; use a new --state" in await refusal(sender="OTHER")


async def test_the_first_stored_format_opens_whole(counterpart, tmp_path):
    """The sample has a buy of 100 at 9.99, replaced once, with a fill of 40 whose ExecID is E4."""
    (tmp_path / "fix").mkdir()
    with closing(sqlite3.connect(tmp_path / "fix/session.sqlite")) as db:
        db.executescript(SAMPLE.read_text() + "PRAGMA user_version = 1;")
    counterpart.incoming, counterpart.outgoing = 6, 8
    order = Resting(["fzabc123-def456-1", "fzabc123-def456-1-r1"], "1", 100, 9, status="1")
    counterpart.orders["sample"] = order
    async with FixVenue(counterpart, tmp_path) as venue:
        account = await venue.account()
        (report,) = account.open_orders
        assert account.positions == {"TEST": to_fixed(40)} and not venue.sink.problems
        assert (report.filled, report.value, report.fee) == (to_fixed(40), to_money("399.6"), to_money("0.4"))
        counterpart.report(order, "H", {19: "E4"})
        venue.cancel(report.order_id)
        assert (await venue.report(report.order_id, "canceled")).fee == 0
    assert not counterpart.of("2") and counterpart.of("A")[0][34] == "6"
