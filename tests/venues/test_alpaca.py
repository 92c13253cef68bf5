"""What is particular to the Alpaca broker."""

import json
from decimal import Decimal

import pytest
from aiohttp import web

from fivezone.engine.errors import InputError
from fivezone.engine.events import BUY, SELL, OperatorActed, VenueDeclared
from fivezone.engine.fixed import to_fixed
from fivezone.engine.ports import Broker
from fivezone.engine.times import MINUTE
from tests.brokers.conformance import RecordingSink, until
from tests.venues.fake import Order
from tests.venues.rig import broker_for, build, connected, trading


async def test_open_orders_are_read_past_the_first_page(alpaca):
    for number in range(1100):
        alpaca.accept(
            Order(f"order-{number}", "TEST", BUY, Decimal(1), Decimal(9), created="2026-01-01T00:00:00Z")
        )
    async with connected(alpaca) as venue:
        listed = [order.order_id for order in (await venue.account()).open_orders]
    assert sorted(listed) == sorted(order.client_id for order in alpaca.working)


async def test_short_position_is_negative(alpaca):
    async with connected(alpaca) as venue:
        await venue.report(venue.submit(SELL, 30), "filled")
        assert (await venue.account()).positions == {"TEST": to_fixed(-30)}


async def test_strange_frames_and_names_do_not_end_an_order_or_the_stream(alpaca):
    async with connected(alpaca) as venue:
        order_id = venue.submit(BUY, 100, "9.99")
        await until(lambda: len(venue.reports(order_id)) == 2)
        (outbox,), shown = alpaca.outboxes, alpaca.show(alpaca.working[0])
        outbox.send_frame(b"\x00\xff")
        outbox.send({"stream": "news", "data": 3})
        for event, changes in [
            ("fill", {"filled_qty": "10"}),  # but no price
            ("never_heard_of", {"status": "nor_this"}),
            ("done_for_day", {"status": "done_for_day"}),
            ("order_cancel_rejected", {}),
            ("expired", {"status": "expired"}),
        ]:
            update = {"stream": "trade_updates", "data": {"event": event, "order": shown | changes}}
            outbox.send_frame(json.dumps(update))
        await venue.report(order_id, "canceled")
    assert [r.status for r in venue.reports(order_id)[2:6]] == ["open", "open", "cancel_rejected", "canceled"]
    assert ([code for code, _ in venue.sink.problems], alpaca.connections) == (["bad_message"] * 2, 1)


async def test_it_declares_no_amendments_and_no_auction_unasked(alpaca):
    async with connected(alpaca) as venue:
        assert (venue.limits.amends, venue.limits.auction_cutoff) == (False, 0)


async def test_auction_orders_wait_for_the_close_over_a_restart_and_a_late_cancel(alpaca):
    async with connected(alpaca, closing_auction=True) as venue:
        assert venue.limits.auction_cutoff == 10 * MINUTE
        market, limit = (venue.submit(BUY, 100, price, at_close=True) for price in (None, "10.03"))
        for order_id in (market, limit):
            assert (await venue.report(order_id, "open")).filled == 0
    sent = {(request.body["type"], request.body["time_in_force"]) for request in alpaca.sent("POST")}
    assert sent == {("market", "cls"), ("limit", "cls")}
    alpaca.is_past_cutoff = True
    async with connected(alpaca, closing_auction=True) as venue:
        assert (await venue.report(venue.submit(BUY, 1, at_close=True), "rejected")).reason
        venue.cancel(market)
        await venue.report(market, "cancel_rejected")
        await venue.quote(10.03, 10.05)
        alpaca.close_the_day()
        assert (await venue.report(market, "filled")).value == to_fixed(100) * to_fixed("10.05")
        assert (await venue.report(limit, "canceled")).filled == 0


async def test_redirect_is_not_followed(alpaca):
    async with connected(alpaca) as venue:
        alpaca.faults["POST"].append(
            web.Response(status=307, headers={"Location": f"{alpaca.url}/v2/orders"})
        )
        await venue.report(venue.submit(BUY, 1), "unknown")
    assert not alpaca.orders


@pytest.mark.parametrize(
    ("account", "asset", "can_short"),
    [
        ({}, {}, True),
        ({"shorting_enabled": False}, {}, False),
        ({}, {"shortable": False}, False),
        ({}, {"borrow_status": "hard_to_borrow"}, False),
        ({}, {"borrow_status": None, "easy_to_borrow": False}, False),
    ],
)
async def test_shorting_needs_the_account_and_the_asset(alpaca, account, asset, can_short):
    alpaca.account |= account
    alpaca.assets["TEST"] |= asset
    async with connected(alpaca) as venue:
        (declared,) = venue.sink.of(VenueDeclared)
    assert (declared.limits.short and declared.instruments["TEST"].short) == can_short


async def test_long_to_short_goes_as_two_orders(alpaca, tmp_path):
    alpaca.quote("TEST", 10.00, 10.02)
    async with trading(tmp_path, alpaca, {"strategy.target": 40}) as run:
        await until(lambda: run.position.quantity == to_fixed(40))
        run.aim(-60)
        await until(lambda: run.position.quantity == to_fixed(-60))
    assert ([order.side * order.quantity for order in alpaca.orders.values()], alpaca.refusals) == (
        [40, -40, -60],
        [],
    )


@pytest.mark.parametrize("symbol", ["NOPE", "test", "OTHER", "BTC/USD"])
async def test_symbol_that_cannot_be_traded_stops_with_the_remedy(alpaca, symbol):
    alpaca.assets["OTHER"]["tradable"] = False
    with pytest.raises(InputError, match=f"no US stock '{symbol}'"):
        await build(Broker, alpaca.broker, [symbol]).run(RecordingSink())


async def test_blocked_account_stops_with_the_remedy(alpaca):
    alpaca.account["trading_blocked"] = True
    with pytest.raises(InputError, match="blocked"):
        await broker_for(alpaca).run(RecordingSink())


async def test_it_logs_in_by_the_current_form_and_tells_the_latency_and_its_order_ids(alpaca):
    async with connected(alpaca) as venue:
        report = await venue.report(venue.submit(BUY, 1, "9.99"), "open")
    assert alpaca.logins == ["auth"]
    assert [report.venue_id] == list(alpaca.orders)
    assert venue.sink.of(VenueDeclared)[0].limits.latency > 0


async def test_borrow_status_is_followed_both_ways(alpaca, monkeypatch):
    monkeypatch.setattr("fivezone.adapters.alpaca.broker.REVIEW_SECONDS", 0.02, raising=False)
    async with connected(alpaca) as venue:
        for count, change in enumerate([{"borrow_status": "hard_to_borrow"}, {}, {"tradable": False}], 2):
            alpaca.assets["TEST"] = change
            await until(lambda count=count: len(venue.sink.of(VenueDeclared)) == count, 5)
    assert [own.instruments["TEST"].short for own in venue.sink.of(VenueDeclared)] == [
        True,
        False,
        True,
        False,
    ]


@pytest.mark.parametrize("by_the_account", [False, True])
async def test_one_refused_short_sale_is_the_last(alpaca, tmp_path, by_the_account):
    alpaca.quote("TEST", 10.00, 10.02)
    async with trading(tmp_path, alpaca, {}) as run:
        await until(lambda: run.core.reconciler.last_answer)
        alpaca.account["shorting_enabled"] = not by_the_account
        alpaca.assets["TEST"]["shortable"] = by_the_account
        run.aim(-50)
        await until(lambda: run.trader.check.headroom(SELL) == 0, 5)
        assert (len(alpaca.refusals), run.engine.view.state) == (1, "active")


async def test_market_order_and_flatten_work_on_an_account_without_immediate_orders(alpaca, tmp_path):
    alpaca.quote("TEST", 10.00, 10.02)
    async with trading(tmp_path, alpaca, {"strategy.target": 10}) as run:
        await until(lambda: run.position.quantity or alpaca.refusals)
        assert (alpaca.positions["TEST"], alpaca.refusals) == (10, [])
        run.engine.put(OperatorActed("flatten"))
        await until(lambda: run.core.control.reason == "flattened")
    assert (alpaca.positions["TEST"], alpaca.sent("DELETE")) == (0, [])


@pytest.mark.parametrize("fault", [None, "drop"])
async def test_what_a_market_order_leaves_at_its_collar_is_cancelled(alpaca, fault, monkeypatch):
    monkeypatch.setattr("fivezone.adapters.alpaca.broker.COLLAR_SECONDS", 0.2)
    alpaca.faults["POST"].append(fault)
    async with connected(alpaca) as venue:
        order_id = venue.submit(BUY, 10, collar="10.01")
        (order,) = await until(lambda: alpaca.working)
        alpaca.fill(order, 4)
        report = await venue.report(order_id, "canceled")
    assert (report.filled, report.reason, alpaca.working) == (to_fixed(4), "", [])
