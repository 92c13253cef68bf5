"""MqttBroker against a gateway that loses, repeats and delays messages."""

import time

import pytest

from fivezone.adapters.mqtt.broker import MqttBroker, MqttBrokerOptions
from fivezone.engine.errors import InputError
from fivezone.engine.events import (
    BUY,
    AccountReported,
    BrokerConnected,
    BrokerDisconnected,
    TargetSet,
    VenueDeclared,
)
from fivezone.engine.fixed import to_fixed, to_money
from fivezone.engine.outputs import QueryAccount
from fivezone.engine.ports import Context
from fivezone.engine.times import MINUTE, SECOND
from fivezone.engine.venue import Balances, InstrumentSpec
from tests.brokers.conformance import RecordingSink, Venue, until
from tests.mqtt.parts import ScriptedGateway, engine_on, keep_publishing, quote

BUYING = {
    "broker.kind": "mqtt",
    "strategy.policy": "target",
    "strategy.target": 100,
    "orders.timeout": "100ms",
}


@pytest.fixture
def gateway(mqtt, spawn):
    with ScriptedGateway(mqtt) as scripted:
        yield scripted


@pytest.fixture
async def market(mqtt, gateway, spawn):
    spawn(gateway.keep_beating())
    spawn(keep_publishing(gateway, f"{mqtt.prefix}/quotes/A"))


@pytest.fixture
def connect(mqtt, gateway, spawn):
    async def start(**options):
        venue = Venue(MqttBroker(MqttBrokerOptions(**options), Context(("TEST",), tables=(mqtt,))))
        spawn(gateway.keep_beating())
        spawn(venue.broker.run(venue.sink))
        await until(lambda: venue.sink.of(BrokerConnected))
        return venue

    return start


def lose_first(count, is_wanted):
    lost = []

    def passes(message):
        if len(lost) < count and is_wanted(message):
            lost.append(message)
            return False
        return True

    return passes


def is_settled(engine, position):
    status = engine.status()
    return status["position"]["A"] == position and not status["open_orders"]


@pytest.mark.parametrize(("keep_alive", "patience"), [(True, 30_000), (False, None)])
async def test_only_a_gateway_that_offers_it_is_asked_to_outlast_us(gateway, connect, keep_alive, patience):
    gateway.heartbeat["keep_alive"] = keep_alive
    gateway.hears = lambda request: request["type"] != "keep_alive"
    venue = await connect()
    venue.submit(BUY, 1, "9.99")
    await venue.report(venue.submit(BUY, 1, "9.99", at_close=True), "open")
    assert [request["cancel_after_ms"] for request in gateway.requests("submit")] == [patience, None]


async def test_gateway_declares_a_future_and_states_its_balances(gateway, connect):
    future = {"inverse": True, "expiry": "2027-03-26T08:00:00Z", "margin": "0.1", "currency": "BTC"}
    gateway.heartbeat["instruments"] = {"TEST": future}
    gateway.answers = False
    venue = await connect()
    venue.broker.send(QueryAccount(0))
    asked = {"request_id": (await gateway.request("query_account"))["request_id"]}
    stated = {"kind": "margin", "cash": {"btc": "-0.5"}, "currency": "USD", "equity": "7"}
    gateway.report("account", **asked, positions={}, open_orders=[], balances=stated)
    (account,) = await until(lambda: venue.sink.of(AccountReported))
    assert account.balances == Balances("margin", {"BTC": to_money("-0.5")}, "USD", equity=to_money(7))
    assert venue.sink.of(VenueDeclared)[0].instruments["TEST"] == InstrumentSpec(
        currency="BTC", is_derivative=True, expiry=1_806_048_000 * SECOND, inverse=True, margin=0.1
    )


async def test_order_whose_answer_is_lost_is_found_and_not_sent_again(mqtt, gateway, market, tmp_path):
    gateway.says = lose_first(2, lambda message: message["type"] == "order")
    async with engine_on(mqtt, tmp_path, BUYING) as engine:
        await until(lambda: is_settled(engine, 100))
    assert len(gateway.requests("submit")) == 1
    assert len(gateway.requests("query_order")) >= 2


async def test_order_that_is_not_found_at_first_is_not_sent_again(mqtt, gateway, market, tmp_path):
    gateway.hears = lose_first(1, lambda request: request["type"] == "submit")
    async with engine_on(mqtt, tmp_path, BUYING) as engine:
        await gateway.request("query_order", 2)
        gateway.place(await gateway.request("submit"))
        await until(lambda: is_settled(engine, 100))
    assert (len(gateway.requests("submit")), gateway.position) == (1, 100)


async def test_lost_order_is_given_up_and_still_booked_if_it_fills(mqtt, gateway, market, tmp_path):
    gateway.hears = lose_first(1, lambda request: request["type"] == "submit")
    async with engine_on(mqtt, tmp_path, BUYING | {"orders.lost_after": "300ms"}) as engine:
        await until(lambda: is_settled(engine, 100))
        ghost = await gateway.request("submit")
        gateway.place(ghost)
        gateway.tell(ghost)
        await until(lambda: engine.status()["fills"] == 3 and is_settled(engine, 100))
    assert [request["side"] for request in gateway.requests("submit")] == ["buy", "buy", "sell"]
    assert gateway.position == 100


async def test_restart_books_a_missed_fill_once_and_leaves_others_orders(mqtt, gateway, market, tmp_path):
    gateway.place({"order_id": "theirs-1", "symbol": "A", "price": "9"})
    gateway.says = lambda message: message["type"] != "order"
    async with engine_on(mqtt, tmp_path, BUYING) as engine:
        await until(lambda: gateway.position)
    assert (engine.status()["position"]["A"], engine.status()["open_orders"]) == (0, 1)
    gateway.says = lambda _: True
    for _ in range(2):
        async with engine_on(mqtt, tmp_path, BUYING) as engine:
            await until(lambda engine=engine: engine.status()["symbols"]["A"]["zone"])
            assert is_settled(engine, 100)
            assert (engine.status()["orders"], engine.status()["fills"]) == (1, 1)
    assert gateway.orders["theirs-1"]["status"] == "open"


async def test_prices_on_the_wire_are_plain_and_on_the_declared_tick(mqtt, gateway, spawn, tmp_path):
    gateway.heartbeat["instruments"] = {"A": {"tick": "0.01", "lot": "1"}}
    spawn(gateway.keep_beating())
    spawn(keep_publishing(gateway, f"{mqtt.prefix}/quotes/A", lambda: quote(106.215, 106.235)))
    async with engine_on(mqtt, tmp_path, {"broker.kind": "mqtt", "strategy.policy": "five-zone"}):
        await gateway.request("submit", 2)
    prices = {request["side"]: request["price"] for request in gateway.requests("submit")}
    assert prices == {"buy": "106.21", "sell": "106.24"}


async def test_tiny_amounts_have_no_exponent_and_orders_expire_by_the_gateways_clock(connect, gateway):
    gateway.heartbeat["clock_ms"], gateway.answers = 5_000, False
    venue = await connect(expire_after="60s")
    venue.submit(BUY, "0.0000003", "0.00000001")
    request = await gateway.request("submit")
    assert (request["quantity"], request["price"]) == ("0.0000003", "0.00000001")
    assert 60_000 <= request["expires_ms"] < 70_000


async def test_budget_is_kept_cancels_go_first_and_superseded_orders_never_go(connect, gateway, monkeypatch):
    gateway.heartbeat |= {"mode": "simulated", "limits": {"requests_per_minute": 200}}
    venue = await connect(expire_after="100s")
    assert venue.limits.requests_per_minute == 200
    ids = [venue.submit(BUY, 1, "9") for _ in range(600)]
    for order_id in ids[:5] + ids[200:300]:
        venue.cancel(order_id)
    await venue.account()
    assert [request["order_id"] for request in gateway.requests("submit", "cancel")] == ids[:200]
    assert all(venue.reports(order_id)[-1].status == "canceled" for order_id in ids[200:300])

    monkeypatch.setattr(time, "time_ns", lambda real=time.time_ns: real() + MINUTE + SECOND)
    await gateway.request("submit", 395)
    await venue.account()
    later = [(request["type"], request["order_id"]) for request in gateway.requests("submit", "cancel")[200:]]
    assert later == [("cancel", i) for i in ids[:5]] + [("submit", i) for i in ids[300:495]]


async def test_nothing_is_sent_during_a_pause_that_the_gateway_asks_for(connect, gateway):
    venue = await connect(expire_after="50ms")
    resting = "fzabc123-def456-0"
    paused_at = time.monotonic()
    gateway.report("throttled", retry_after_ms=1000)
    await until(lambda: venue.sink.problems)
    heard = []
    gateway.hears = lambda _: heard.append(time.monotonic()) or True
    venue.cancel(resting)
    venue.query(resting)
    await gateway.request("query_order")
    await until(lambda: len(heard) == 2)
    assert min(heard) - paused_at >= 1.0


async def test_order_that_waits_too_long_for_the_budget_is_closed_unsent(connect, gateway):
    gateway.heartbeat["limits"] = {"requests_per_minute": 1}
    venue = await connect(expire_after="500ms")
    first, second = venue.submit(BUY, 1, "9"), venue.submit(BUY, 1, "9")
    assert "budget" in (await venue.report(second, "canceled")).reason
    await venue.account()
    assert [request["order_id"] for request in gateway.requests("submit")] == [first]


async def test_silent_gateway_is_a_disconnection_and_gets_no_order(connect, gateway):
    venue = await connect(silent_after="1s")
    gateway.beating = False
    await until(lambda: isinstance(venue.sink.events[-1], BrokerDisconnected))
    assert "heartbeat" in (await venue.report(venue.submit(BUY, 1), "canceled")).reason
    gateway.beating = True
    await until(lambda: isinstance(venue.sink.events[-1], BrokerConnected))
    await venue.account()
    assert gateway.requests("submit") == []


async def test_two_gateways_at_once_stop_trading_until_one_has_gone(connect, gateway):
    venue = await connect(silent_after="60s")
    gateway.beat(session="two")
    await until(lambda: any("more than one" in event.reason for event in venue.sink.of(BrokerDisconnected)))
    connections = len(venue.sink.of(BrokerConnected))
    gateway.send("heartbeat", {"type": "offline"})
    gateway.session = "two"
    await until(lambda: len(venue.sink.of(BrokerConnected)) > connections)
    await venue.report(venue.submit(BUY, 1), "filled")


async def test_gap_in_the_reports_makes_the_core_reconcile(connect, gateway):
    venue = await connect(silent_after="60s")
    await venue.account()
    next(gateway.sequence)
    await venue.report(venue.submit(BUY, 1), "filled")
    assert len(venue.sink.of(BrokerConnected)) == 2


async def test_late_repeated_and_malformed_answers_are_not_believed(connect, gateway):
    gateway.answers = False
    venue = await connect(silent_after="60s")
    for _ in range(2):
        venue.broker.send(QueryAccount(0))
    older, newer = [(await gateway.request("query_account", n))["request_id"] for n in (1, 2)]
    for request_id, held in ((newer, "2"), (older, "1"), (newer, "2"), ("unasked", "3")):
        gateway.report("account", request_id=request_id, positions={"A": held}, open_orders=[])
    order = {"order_id": "x", "symbol": "A", "status": "not_found"}
    gateway.report("order", order=order, sequence=1)
    gateway.report("order", order=order, session="earlier")
    gateway.report("order", order=order, version=2)
    gateway.report("order", order=order | {"filled": "1e400"})
    gateway.report(
        "order", order=order | {"status": "filled", "filled": "5", "value": "50"}, session="earlier"
    )
    await venue.report("x", "filled")
    assert [report.status for report in venue.reports("x")] == ["filled"]
    assert [account.positions for account in venue.sink.of(AccountReported)] == [{"A": to_fixed(2)}]
    assert [code for code, _ in venue.sink.problems] == ["malformed_message"] * 2
    assert "version 2" in venue.sink.problems[0][1]


async def test_retained_heartbeat_is_no_sign_of_life(mqtt, gateway, connect):
    beat = {
        "type": "heartbeat",
        "session": "dead",
        "clock_ms": 0,
        "mode": "paper",
        "limits": {"short": False},
    }
    gateway.deliver(f"{mqtt.prefix}/gateways/exchange/heartbeat", beat, retain=True)
    venue = await connect()
    assert [declared.limits.short for declared in venue.sink.of(VenueDeclared)] == [True]


async def test_real_gateway_needs_the_setting_and_the_flag(mqtt, gateway, spawn):
    gateway.heartbeat["mode"] = "real"
    spawn(gateway.keep_beating())
    with pytest.raises(InputError, match="trades real money"):
        await MqttBroker(MqttBrokerOptions(), Context(("A",), tables=(mqtt,))).run(RecordingSink())
    for setting, flag in ((True, False), (False, True)):
        with pytest.raises(InputError, match="--real-money"):
            MqttBroker(MqttBrokerOptions(real_money=setting), Context(("A",), real_money=flag))
    sink, context = RecordingSink(), Context(("A",), tables=(mqtt,), real_money=True)
    spawn(MqttBroker(MqttBrokerOptions(real_money=True), context).run(sink))
    await until(lambda: sink.of(BrokerConnected))


@pytest.mark.parametrize(("limits", "collar"), [({}, None), ({"collars": True}, "10.12")])
async def test_a_collar_goes_only_to_a_gateway_that_declares_it(
    mqtt, gateway, market, tmp_path, limits, collar
):
    gateway.heartbeat["limits"] = limits
    async with engine_on(mqtt, tmp_path, BUYING) as engine:
        await until(lambda: is_settled(engine, 100))
    (request,) = gateway.requests("submit")
    assert (request["price"], request["collar"]) == (None, collar)


@pytest.mark.parametrize(("limits", "amendments"), [({}, []), ({"amends": True}, [(1, "40")])])
async def test_an_order_is_replaced_if_the_gateway_takes_no_amendment_or_does_not_answer(
    mqtt, gateway, market, tmp_path, limits, amendments
):
    gateway.heartbeat["limits"] = limits | {"in_quotes": False}
    gateway.hears = lambda request: request["type"] != "amend"
    values = BUYING | {"strategy.policy": "tests.venues.joiner:Joiner", "orders.timeout": "1s"}
    async with engine_on(mqtt, tmp_path, values) as engine:
        await until(lambda: any(order.state == "open" for order in engine.core.traders["A"].tracker.buys))
        engine.put(TargetSet(engine.now(), "A", 40))
        assert (await gateway.request("submit", 2))["quantity"] == "40"
        assert gateway.orders[gateway.requests("submit")[0]["order_id"]]["status"] == "canceled"
    assert [(request["revision"], request["quantity"]) for request in gateway.requests("amend")] == amendments


@pytest.mark.parametrize("ending", ["cancel", "query", "expiry"])
async def test_amendment_that_waits_for_the_budget_is_refused_unsent(connect, gateway, monkeypatch, ending):
    gateway.heartbeat |= {"mode": "simulated", "limits": {"requests_per_minute": 1, "amends": True}}
    venue = await connect(expire_after="500ms" if ending == "expiry" else "100s")
    order_id = await venue.amendable()
    venue.amend(order_id, 50, "9.99")
    if ending != "expiry":
        getattr(venue, ending)(order_id)
    assert (await venue.answer(order_id)).status == "amend_rejected"
    monkeypatch.setattr(time, "time_ns", lambda real=time.time_ns: real() + MINUTE + SECOND)
    if ending != "expiry":
        await gateway.request("cancel" if ending == "cancel" else "query_order")
    await venue.account()
    assert gateway.requests("amend") == []


async def test_gateway_declares_its_auction_and_is_told_which_orders_are_for_it(connect, gateway):
    gateway.heartbeat["limits"] = {"auction_cutoff": 600_000_000_000}
    venue = await connect()
    assert venue.limits.auction_cutoff == 10 * MINUTE
    venue.submit(BUY, 1)
    venue.submit(BUY, 1, at_close=True)
    await gateway.request("submit", 2)
    assert [request["at_close"] for request in gateway.requests("submit")] == [False, True]
