"""Orders and fills, through ib_async and a socket."""

import asyncio
import time
from decimal import Decimal

import pytest

from fivezone.adapters.ibkr import broker
from fivezone.engine.events import BUY, SELL, Liquidated, OrderReported
from fivezone.engine.fixed import to_fixed, to_money
from fivezone.engine.orders.order import Order
from fivezone.engine.snapshot import Counts, Snapshot
from fivezone.engine.times import MINUTE, SECOND
from tests.brokers.conformance import BrokerConformance, until
from tests.ibkr import wire
from tests.ibkr.gateway import utc_time
from tests.ibkr.rig import broker_for, connected


class TestConformance(BrokerConformance):
    pass


def ignore(*_):
    pass


def refusing(code):
    return lambda client, asked: client.error(asked["order_id"], code, "no")


def saved(order_id, **totals):
    order = Order(order_id, "TEST", BUY, to_fixed(100), to_fixed(5), "", 1, **{"state": "open"} | totals)
    books = {"open_orders": [order]} if order.is_live else {"open_orders": [], "closed_orders": [order]}
    return Snapshot(1, "active", "", False, 0, 0, Counts(), {}, **books)


async def fee_of(venue, order_id):
    return (await until(lambda: [one for one in venue.reports(order_id) if one.fee is not None]))[-1].fee


async def test_ids_rise_above_other_clients_and_over_a_gateway_that_forgot_them(gateway):
    gateway.add_order("TEST", client_id=7, order_id=500)
    async with connected(gateway) as venue:
        _, first = await venue.resting()
        gateway.orders.clear()
        gateway.next_ids.clear()
        gateway.drop()
        await venue.reconnected()
        _, second = await venue.resting()
    assert 500 < int(first.terms["order_id"]) < int(second.terms["order_id"])


async def test_duplicate_id_is_a_refusal_and_the_next_id_is_asked_for(venue, gateway):
    gateway.next_ids[1] = 9000
    assert "103" in (await venue.report(venue.submit(BUY, 1, "9.99"), "rejected")).reason
    await venue.account()
    assert int((await venue.resting())[1].terms["order_id"]) >= 9000


async def test_other_clients_orders_are_never_cancelled_nor_taken_for_ours(venue, gateway):
    order_id, ours = await venue.resting()
    number = int(ours.terms["order_id"])
    same_number = gateway.add_order("TEST", client_id=7, order_id=number, ref="fzabc123-old-1")
    by_hand = gateway.add_order("TEST", client_id=0, order_id=-2)
    assert len((await venue.account()).open_orders) == 3
    for other in ("fzabc123-old-1", f"ibkr-{by_hand.perm_id}"):
        venue.cancel(other)
        await venue.report(other, "cancel_rejected")
    gateway.clients[1].send("order_status", same_number.fields, status="Cancelled", perm_id=0)
    gateway.clients[1].send("execution_detail", gateway.fill(same_number, 10), req_id=-1, ref="", perm_id=1)
    assert order_id in [order.order_id for order in (await venue.account()).open_orders]
    assert not gateway.asked("cancel_order")
    assert {(report.status, report.filled) for report in venue.reports(order_id)} == {("open", 0)}


async def test_order_that_an_earlier_run_left_can_be_cancelled(gateway):
    left = gateway.add_order("TEST", client_id=1, order_id=40, ref="fzabc123-old-1")
    async with connected(gateway) as venue:
        venue.cancel("fzabc123-old-1")
        await until(lambda: left.status == "Cancelled")


@pytest.mark.parametrize(
    ("terms", "sent"),
    [
        ({}, ("MKT", "", "DAY")),
        ({"collar": 10.1}, ("LMT", "10.1", "IOC")),
        ({"price": "9.99"}, ("LMT", "9.99", "GTD")),
        ({"at_close": True}, ("MOC", "", "DAY")),
        ({"at_close": True, "price": "10.05"}, ("LOC", "10.05", "DAY")),
    ],
)
async def test_each_kind_of_order_has_its_type_and_time_in_force(venue, gateway, terms, sent):
    order_id = venue.submit(BUY, 10, **terms)
    await venue.report(order_id, "open", "filled")
    (asked,) = gateway.asked("place_order")
    assert (asked["order_type"], asked["lmt_price"], asked["tif"]) == sent
    assert (asked["ref"], asked["outside_rth"]) == (order_id, "0")


async def test_closing_order_that_cannot_be_cancelled_fills_in_the_auction(venue, gateway):
    assert venue.limits.auction_cutoff == 10 * MINUTE and not venue.limits.post_only
    order_id = venue.submit(SELL, 10, at_close=True)
    await venue.report(order_id, "open")
    gateway.instead["cancel_order"].append(refusing(201))
    venue.cancel(order_id)
    await venue.report(order_id, "cancel_rejected")
    gateway.fill(gateway.orders[0], 10, "10.07")
    assert (await venue.report(order_id, "filled")).value == to_money("100.7")


@pytest.mark.parametrize("code", [399, 404, 2109, 10349, 98765])
async def test_warning_or_unknown_code_does_not_end_an_order_that_lives(venue, gateway, code):
    def warn_and_accept(client, asked):
        client.error(asked["order_id"], code)
        gateway.accept(client, asked, "PreSubmitted")

    gateway.instead["place_order"].append(warn_and_accept)
    order_id, order = await venue.resting()
    await venue.account()
    gateway.fill(order, 100)
    await venue.report(order_id, "filled")
    assert venue.statuses(order_id) == ["open", "filled"] and not gateway.asked("cancel_order")


@pytest.mark.parametrize("code", [110, 200, 201, 321, 98765])
async def test_error_with_no_status_is_a_refusal(venue, gateway, code):
    gateway.instead["place_order"].append(refusing(code))
    assert (await venue.report(venue.submit(BUY, 1, "9.99"), "rejected")).reason == f"no ({code})"


@pytest.mark.parametrize(
    "steps", [("Cancelled", 202), (202, "Cancelled"), (201, "Cancelled"), ("Inactive", 201)]
)
async def test_refusal_after_presubmitted_is_a_refusal_with_its_reason(venue, gateway, steps):
    def accept_and_refuse(client, asked):
        order = gateway.accept(client, asked, "PreSubmitted")
        for step in steps:
            if isinstance(step, str):
                gateway.move(order, step)
            else:
                gateway.tell_error(order, step, "Order Canceled - reason:too far from the market")

    gateway.instead["place_order"].append(accept_and_refuse)
    order_id = venue.submit(BUY, 1, "9.99")
    assert "too far" in (await venue.report(order_id, "rejected")).reason
    assert "canceled" not in venue.statuses(order_id)


@pytest.mark.parametrize("is_listed", [True, False])
async def test_inactive_order_ends_only_once_it_cannot_be_activated(venue, gateway, is_listed):
    def hold(client, asked):
        gateway.accept(client, asked, "Inactive")
        if is_listed:
            gateway.completed.clear()

    gateway.instead["place_order"].append(hold)
    await venue.report(venue.submit(BUY, 1, "9.99"), "rejected")
    assert gateway.orders[0].status == ("Cancelled" if is_listed else "Inactive")


async def test_order_whose_cancel_is_pending_or_unanswered_stays_open_and_may_fill(venue, gateway):
    order_id, order = await venue.resting()
    gateway.instead["cancel_order"] += [ignore, lambda *_: gateway.move(order, "PendingCancel")]
    for _ in range(2):
        venue.cancel(order_id)
        assert (await venue.account()).open_orders
    gateway.fill(order, 100)
    await venue.report(order_id, "filled", filled=100)
    assert venue.statuses(order_id) == ["open", "filled"]


@pytest.mark.parametrize("code", [161, 10147, 10148])
async def test_refused_cancel_does_not_end_the_order(venue, gateway, code):
    order_id, _ = await venue.resting()
    gateway.instead["cancel_order"].append(refusing(code))
    venue.cancel(order_id)
    await venue.report(order_id, "cancel_rejected")
    assert (await venue.account()).open_orders


async def test_refused_amendment_leaves_the_order_working_as_it_was(venue, gateway):
    order_id, order = await venue.resting()
    gateway.instead["place_order"].append(refusing(201))
    venue.amend(order_id, 150, "9.98")
    assert (await venue.answer(order_id)).status == "amend_rejected"
    assert (await venue.account()).open_orders and order.terms["lmt_price"] == "9.99"


async def test_amendment_is_not_confirmed_by_the_old_terms_and_is_cancelled_if_refused_late(venue, gateway):
    order_id, order = await venue.resting()
    gateway.instead["place_order"].append(lambda *_: gateway.move(order, "Submitted"))
    venue.amend(order_id, 150, "9.98")
    await venue.account()
    assert venue.statuses(order_id) == ["open"]
    gateway.tell(order, "open_order", quantity=150, lmt_price="9.98")
    assert (await venue.answer(order_id)).status == "amended"
    gateway.tell_error(order, 201)
    await until(lambda: order.status == "Cancelled")


@pytest.mark.parametrize(("status", "ending"), [("Filled", "filled"), ("Cancelled", "canceled")])
async def test_order_does_not_end_before_its_executions_are_in(venue, gateway, status, ending):
    order_id, order = await venue.resting()
    order.filled = Decimal(100 if status == "Filled" else 40)
    gateway.move(order, status)
    await venue.account()
    assert venue.statuses(order_id) == ["open"]
    late = {"exec_id": "a.01", "time": "20260413 15:27:04 US/Eastern", "price": "9.99", "req_id": -1}
    # It has no reference, and the client id of an order by hand.
    gateway.tell(order, "execution_detail", late, shares=order.filled, ref="", client_id=0, order_id=0)
    assert (await venue.report(order_id, ending)).filled == to_fixed(order.filled)


async def test_execution_counts_once_with_no_status_and_its_commission_follows(venue, gateway):
    order_id, order = await venue.resting()
    told = {"exec_id": "a.01", "time": "20260413 15:27:04", "shares": 30, "price": "9.99", "liquidity": 1}
    for _ in range(2):
        gateway.tell(order, "execution_detail", told, req_id=-1)
    gateway.tell(order, "commission_report", told, commission=wire.UNSET)
    report = await venue.report(order_id, "open", filled=30)
    assert (report.filled, report.fee, report.liquidity) == (to_fixed(30), None, "maker")
    gateway.tell(order, "commission_report", told, commission="0.35")
    assert await fee_of(venue, order_id) == to_money("0.35")


async def test_correction_replaces_its_execution_even_when_both_are_told_again(venue, gateway):
    order_id, order = await venue.resting()
    first = gateway.fill(order, 60)
    gateway.fill(order, 40)
    await venue.report(order_id, "filled")
    correction = first | {"exec_id": first["exec_id"][:-1] + "2", "shares": 50, "price": "9.98"}
    gateway.executions.insert(0, correction | {"charge": {"commission": "0.5"}})
    await venue.account()
    report = venue.reports(order_id)[-1]
    assert (report.status, report.filled, report.corrections) == ("filled", to_fixed(90), 1)
    assert (report.value, report.fee) == (to_money("898.6"), to_money("1.5"))  # 50 at 9.98, 40 at 9.99


async def test_bust_shows_in_the_position(venue, gateway):
    await venue.report(venue.submit(BUY, 100), "filled")
    gateway.positions[1] = 0
    assert (await venue.account()).positions == {"TEST": 0}


async def test_liquidation_is_told_as_one(venue, gateway):
    gateway.fill(gateway.add_order("TEST", client_id=0, order_id=0, action="SELL"), 10, liquidation=1)
    await venue.account()
    told = venue.sink.of(Liquidated)[-1]
    assert (told.side, told.filled, told.value, told.fee) == (SELL, to_fixed(10), to_money(50), to_money(1))


@pytest.mark.parametrize("has_midnight_passed", [False, True])
async def test_fills_during_a_stop_add_to_what_the_journal_holds(gateway, has_midnight_passed):
    order = gateway.add_order("TEST", client_id=1, order_id=40, ref="fz-1", quantity=100)
    gateway.fill(order, 30)
    if has_midnight_passed:
        gateway.executions.clear()
    gateway.fill(order, 20, "4.9")
    gateway.move(order, "Cancelled")
    booked = {"filled": to_fixed(30), "value": to_money(150), "fee": to_money(1), "fee_covers": to_fixed(30)}
    async with connected(gateway, snapshot=saved("fz-1", **booked)) as venue:
        venue.query("fz-1")
        report = await venue.report("fz-1", "canceled")
    assert (report.filled, report.value, report.fee) == (to_fixed(50), to_money(248), to_money(2))


async def test_restart_repeats_nothing_that_was_booked_but_brings_a_missed_commission(gateway):
    gateway.fill(gateway.add_order("TEST", client_id=1, order_id=40, ref="fz-1", quantity=100), 100)
    booked = {"state": "filled", "filled": to_fixed(100), "value": to_money(500)}
    async with connected(gateway, snapshot=saved("fz-1", **booked)) as venue:
        assert await fee_of(venue, "fz-1") == to_money(1)
    async with connected(gateway, snapshot=saved("fz-1", fee=to_money(1), **booked)) as venue:
        await venue.account()
        assert not venue.sink.of(OrderReported)


async def test_filled_order_whose_executions_are_gone_is_given_no_price(gateway):
    gateway.fill(gateway.add_order("TEST", client_id=1, order_id=40, ref="fz-1", quantity=100), 100)
    gateway.executions.clear()
    async with connected(gateway, snapshot=saved("fz-1")) as venue:
        venue.query("fz-1")
        assert (await venue.report("fz-1", "filled")).filled == 0


@pytest.mark.parametrize(
    ("symbol", "price", "charged", "fee"),
    [
        ("VOD", 70.02, ("3", "GBP"), "300"),
        ("EURUSD", 1.1, ("2", "EUR"), "2.2"),
        ("EURGBP", 0.85, ("2", "USD"), "1.6"),
    ],
)
async def test_commission_is_put_into_the_symbols_currency(gateway, symbol, price, charged, fee):
    gateway.commission = dict(zip(("commission", "currency"), charged, strict=True))
    async with connected(gateway, symbol) as venue:
        await venue.quote(price, price)
        order_id = venue.submit(BUY, 100)
        await venue.report(order_id, "filled")
        rate = {"key": "ExchangeRate", "value": "1.25", "currency": "GBP", "account": gateway.accounts[0]}
        gateway.clients[1].send("update_account_value", rate)
        await venue.account()
        assert await fee_of(venue, order_id) == to_money(fee)


def expiry_of(order):
    return utc_time(order.terms["good_till"]).timestamp()


async def test_dead_daemons_order_expires_by_the_gateways_clock_and_others_stay(gateway):
    gateway.ahead = -3600
    theirs = gateway.add_order("TEST", client_id=7, order_id=1)
    async with connected(gateway) as venue:
        _, order = await venue.resting()
    assert expiry_of(order) - time.time() == pytest.approx(120 - 3600, abs=30)
    gateway.ahead += 122
    gateway.expire()
    assert gateway.working == [theirs]


def renewing(gateway):
    quick = broker_for(gateway)
    quick.options = quick.options.model_copy(update={"cancel_after": 3 * SECOND})
    return connected(gateway, broker=quick)


@pytest.mark.long
async def test_living_daemon_renews_the_expiry_with_the_amended_terms(gateway):
    async with renewing(gateway) as venue:
        order_id, order = await venue.resting()
        first = expiry_of(order)
        venue.amend(order_id, 150, "9.98")
        answer = await venue.answer(order_id)
        await until(lambda: expiry_of(order) >= first + 2)
        assert gateway.orders == [order] and venue.statuses(order_id) == ["open", answer.status]
        assert order.terms["lmt_price"] == ("9.98" if answer.status == "amended" else "9.99")


@pytest.mark.long
async def test_order_whose_renewal_is_refused_is_left_to_expire(gateway):
    async with renewing(gateway) as venue:
        order_id, _ = await venue.resting()
        gateway.instead["place_order"].append(refusing(201))
        await until(lambda: venue.sink.problems)
        venue.amend(order_id, 150, "9.98")
        assert (await venue.answer(order_id)).status == "amend_rejected"
        gateway.ahead = 10
        gateway.expire()
        await venue.report(order_id, "canceled")
    assert len(gateway.asked("place_order")) == 2


async def test_day_orders_can_be_chosen(gateway):
    async with connected(gateway, cancel_after="0s") as venue:
        assert (await venue.resting())[1].terms["tif"] == "DAY"


@pytest.mark.long
async def test_flood_keeps_within_the_pace_and_cancels_go_first(gateway, monkeypatch):
    monkeypatch.setattr(broker, "STALE_SECONDS", 60.0)
    gateway.settings["lines"] = 100
    async with connected(gateway) as venue:
        first, _ = await venue.resting()
        await asyncio.sleep(0.2)
        began = time.monotonic()
        flood = [venue.submit(BUY, 1, "9.99") for _ in range(60)]
        venue.cancel(first)
        await venue.report(flood[-1], "open")
    assert gateway.times[-1] - began > 60 / 35  # which leaves 15 of the 50 a second to the feed
    assert [kind for kind, _ in gateway.requests[-60:]].index("cancel_order") < 20
