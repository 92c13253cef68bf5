"""Both brokers, when a request or a report goes missing."""

import asyncio
from decimal import Decimal

import pytest
from aiohttp import web

from fivezone.engine.events import BUY, BrokerConnected, BrokerDisconnected
from fivezone.engine.fixed import to_fixed, to_money
from fivezone.engine.outputs import Fill, SubmitOrder
from tests.brokers.conformance import until
from tests.venues.rig import JOINER, broker_for, connected, trading


async def test_lost_reply_is_unknown_and_the_order_is_found_by_client_id(server):
    server.is_mute = True
    async with connected(server) as venue:
        for count, fault in enumerate(["drop", 502, 504, "cut"], start=1):
            server.faults["POST"].append(fault)
            order_id = venue.submit(BUY, 100, "9.99")
            await venue.report(order_id, "unknown")
            venue.query(order_id)
            await venue.report(order_id, "open")
            assert [report.status for report in venue.reports(order_id)] == ["unknown", "open"], fault
            assert len(server.orders) == len(server.sent("POST")) == count


async def test_reply_that_never_comes_is_unknown(server):
    server.is_mute = True
    async with connected(server, timeout="1s") as venue:
        server.faults["POST"].append("slow")
        await venue.report(venue.submit(BUY, 100, "9.99"), "unknown")
        assert len(server.orders) == 1


async def test_order_in_doubt_blocks_its_side_until_it_is_found(server, tmp_path):
    server.quote(server.symbol, 10.00, 10.02)
    server.is_mute, server.hidden_look_ups = True, 10**9
    server.faults["POST"].append("drop")
    values = JOINER | {"strategy.target": 50, "orders.timeout": "50ms", "orders.lost_after": "10m"}
    async with trading(tmp_path, server, values) as run:
        await until(lambda: any(order.misses for order in run.trader.tracker.buys))
        run.aim(100)
        await until(lambda: run.trader.tracker.buys[0].misses >= 3)
        assert len(server.sent("POST")) == 1
        server.is_mute, server.hidden_look_ups = False, 0
        await until(lambda: len(server.working) == 2)
        assert [order.quantity for order in server.orders.values()] == [50, 50]
    assert not server.working


async def test_filled_order_missing_from_the_first_look_up_is_not_sent_again(server, tmp_path):
    server.quote(server.symbol, 10.00, 10.02)
    server.is_mute, server.hidden_look_ups = True, 1
    server.faults["POST"].append(504)
    values = {"strategy.target": 100, "orders.timeout": "100ms", "risk.reconcile_every": "50ms"}
    async with trading(tmp_path, server, values) as run:
        await until(lambda: run.position.quantity)
        await run.reconciled()
    assert any(request.status == 404 for request in server.requests)
    assert (run.position.quantity, run.core.control.state) == (to_fixed(100), "active")
    assert len(server.sent("POST")) == 1


async def test_fills_that_the_stream_never_tells_are_polled(server):
    async with connected(server, poll_every="50ms") as venue:
        order_id = venue.submit(BUY, 100, "10.00")
        await venue.report(order_id, "open")
        server.is_mute = True
        server.fill(server.working[0], 40)
        await venue.report(order_id, "open", filled=40)
        server.fill(server.working[0], 60)
        assert (await venue.report(order_id, "filled", filled=100)).value == to_money(1000)


async def test_fills_sent_between_two_calls_of_the_library_are_not_left_in_it(coinbase, monkeypatch):
    broker = broker_for(coinbase, poll_every="50ms")
    watch, is_between_calls = broker.exchange.watch_orders, asyncio.Event()

    async def watch_with_a_gap(symbol):
        if coinbase.working:
            is_between_calls.set()
            await until(lambda: broker.exchange.orders[-1]["status"] == "closed")
        return await watch(symbol)

    monkeypatch.setattr(broker.exchange, "watch_orders", watch_with_a_gap)
    async with connected(coinbase, broker) as venue:
        order_id = venue.submit(BUY, 100, "10.00")
        await is_between_calls.wait()
        coinbase.fill(coinbase.working[0], 40)
        coinbase.fill(coinbase.working[0], 60)
        assert (await venue.report(order_id, "filled", filled=100)).fee == to_money(4)


async def test_cancel_is_confirmed_without_the_stream(server, monkeypatch):
    monkeypatch.setattr("fivezone.adapters.venues.polling.CANCEL_SECONDS", 0.02)
    server.is_mute = True
    async with connected(server, poll_every="1h") as venue:
        order_id = venue.submit(BUY, 100, "9.99")
        await venue.report(order_id, "open")
        venue.cancel(order_id)
        await venue.report(order_id, "canceled")
        assert not server.working


async def test_cancel_and_look_up_wait_for_an_order_that_is_on_its_way(server):
    async with connected(server) as venue:
        server.faults["POST"].append("late")
        order_id = venue.submit(BUY, 100, "9.99")
        await until(lambda: server.sent("POST"))
        before = len(server.requests)
        venue.query(order_id)
        venue.cancel(order_id)
        await venue.account()
        # The account's orders and its positions, and at Alpaca its cash.
        assert len(server.requests) == before + 2 + (server.name == "alpaca")
        server.release.set()
        await venue.report(order_id, "canceled")
        assert not server.working


async def test_cancel_does_not_wait_for_a_slow_reply_once_the_stream_names_the_order(server):
    async with connected(server, timeout="10m") as venue:
        server.faults["POST"].append("slow")
        order_id = venue.submit(BUY, 100, "9.99")
        await until(lambda: server.sent("POST"))
        venue.cancel(order_id)
        await venue.report(order_id, "canceled")


async def test_cancel_whose_reply_is_lost_is_unknown(server):
    async with connected(server) as venue:
        order_id = venue.submit(BUY, 100, "9.99")
        await venue.report(order_id, "open")
        server.is_mute = True
        server.faults["DELETE"].append(502)
        venue.cancel(order_id)
        await venue.report(order_id, "unknown")


async def test_failed_look_up_is_not_taken_for_not_found(server):
    async with connected(server) as venue:
        server.faults["GET"].append(web.Response(status=503))
        venue.query("fzabc123-000000-0")
        await until(lambda: venue.sink.problems)
        assert not venue.reports("fzabc123-000000-0")


async def test_refusal_as_a_duplicate_is_not_a_rejection(server):
    said = {"alpaca": "client_order_id must be unique", "coinbase": "price too small or a duplicate"}
    async with connected(server) as venue:
        server.faults["POST"].append(web.json_response({"message": said[server.name]}, status=400))
        await venue.report(venue.submit(BUY, 100), "unknown")


async def test_new_process_finds_and_cancels_an_order_of_the_last(server):
    async with connected(server) as first:
        order_id = first.submit(BUY, 100, "10.00")
        await first.report(order_id, "open")
    server.fill(server.working[0], 30)
    async with connected(server) as second:
        assert [order.order_id for order in (await second.account()).open_orders] == [order_id]
    async with connected(server) as third:
        third.cancel(order_id)
        report = await third.report(order_id, "canceled")
        assert (report.filled, report.value) == (to_fixed(30), to_money(300))


async def test_engine_that_dies_with_an_order_resting_books_its_fills_and_carries_on(server, tmp_path):
    server.quote(server.symbol, 10.00, 10.02)
    values = JOINER | {"strategy.target": 100}
    with pytest.raises(asyncio.CancelledError):
        async with trading(tmp_path, server, values) as first:
            await until(lambda: any(order.state == "open" for order in first.trader.tracker.buys))
            first.task.cancel()
    server.fill(server.working[0], 30)
    async with trading(tmp_path, server, values) as run:
        await until(lambda: [order.quantity for order in server.working] == [70])
    assert (run.position.quantity, run.core.control.state, server.working) == (to_fixed(30), "active", [])
    assert not run.core.outbox.problems["request_failed"]


async def test_lost_stream_is_announced_and_reopened(server):
    async with connected(server) as venue:
        await server.drop_sockets()
        await until(lambda: len(venue.sink.of(BrokerConnected)) == 2)
        assert isinstance(venue.sink.events[-2], BrokerDisconnected)


async def test_fill_during_a_gap_in_the_stream_is_booked_once(server, tmp_path):
    server.quote(server.symbol, 10.00, 10.02)
    values = JOINER | {"strategy.target": 100, "risk.reconcile_every": "1h"}
    async with trading(tmp_path, server, values, broker_for(server, poll_every="1h")) as run:
        await until(lambda: any(order.state == "open" for order in run.trader.tracker.buys))
        server.is_mute = True
        server.fill(server.working[0], 100)
        await server.drop_sockets()
        await until(lambda: run.position.quantity and not run.trader.blocker)
    assert [fill.quantity for fill in run.of(Fill)] == [to_fixed(100)]
    assert (len(run.of(SubmitOrder)), run.core.control.state) == (1, "active")


@pytest.mark.parametrize("held", [Decimal("0.0001"), Decimal(7)])
async def test_position_that_the_engine_did_not_make_halts_it(server, tmp_path, monkeypatch, held):
    monkeypatch.setattr("fivezone.engine.orders.reconciler.RECHECK_AFTER", 20_000_000)
    server.quote(server.symbol, 10.00, 10.02)
    server.positions[server.symbol] = held
    async with trading(tmp_path, server, {"strategy.target": 50}) as run:
        await until(lambda: run.core.control.state == "halted")
    assert f"the broker holds {held} " in run.core.control.reason
    assert not server.sent("POST")
