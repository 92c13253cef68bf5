"""`fivezone exchange`, and MqttBroker against it."""

import sqlite3
from contextlib import AsyncExitStack, asynccontextmanager, closing
from unittest import mock

import pytest

from benchmarks import chaos
from fivezone.adapters.exchange import venue as simulated
from fivezone.adapters.mqtt import protocol
from fivezone.adapters.mqtt.broker import MqttBroker, MqttBrokerOptions
from fivezone.adapters.ticks.options import ReadOptions
from fivezone.app.daemon.exchange import gateway, process
from fivezone.app.daemon.exchange.process import MarketChoice
from fivezone.app.daemon.exchange.store import Store
from fivezone.engine.events import BUY, BrokerConnected
from fivezone.engine.fixed import to_fixed, to_money
from fivezone.engine.ports import Context
from fivezone.engine.times import SECOND, parse_time, time_text
from tests.brokers.conformance import BrokerConformance, Venue, until
from tests.commands import cli
from tests.mqtt.harness import Peer
from tests.mqtt.parts import engine_on, exchange_on, quote


class MqttVenue(Venue):
    def __init__(self, mqtt, peer, exchange, **options):
        options = MqttBrokerOptions(expire_after="60s", silent_after="60s", **options)
        super().__init__(MqttBroker(options, Context((self.symbol,), tables=(mqtt,))))
        self.exchange = exchange
        self._peer, self._topic = peer, f"{mqtt.prefix}/quotes/{self.symbol}"

    async def quote(self, bid, ask, size=1000.0):
        # Ticks are dropped until the exchange has subscribed, and a quote sent twice could fill twice.
        probe = self._topic + "-probe"
        await until(lambda: self._peer.publish(probe, quote()) and self.exchange.summary()["events"])
        sent = quote(bid, ask, bid_size=size, ask_size=size)
        self._peer.publish(self._topic, sent)
        await until(lambda: self.exchange.summary()["time"] == time_text(sent["time"]))


@asynccontextmanager
async def venue_on(mqtt, peer, exchange, **options):
    venue = MqttVenue(mqtt, peer, exchange, **options)
    await venue.start()
    try:
        yield venue
    finally:
        await venue.stop()


@pytest.fixture
async def venue(mqtt, peer, tmp_path):
    async with exchange_on(mqtt, tmp_path) as exchange, venue_on(mqtt, peer, exchange) as started:
        yield started


@pytest.fixture
def tap(mqtt):
    with Peer(mqtt.port, f"{mqtt.prefix}/gateways/exchange/requests/main") as listening:
        yield listening


class TestMqttBroker(BrokerConformance):
    pass


async def test_market_order_walks_a_published_book(venue, mqtt, peer):
    book = {"time": quote()["time"], "bids": [[10.0, 100]], "asks": [[10.02, 100], [10.03, 50], [10.07, 500]]}
    peer.publish(f"{mqtt.prefix}/depth/{venue.symbol}", book)
    await until(lambda: venue.exchange.summary()["time"] == time_text(book["time"]))
    report = await venue.report(venue.submit(BUY, 200), "filled")
    assert report.value == to_money("2007")  # 100 at 10.02, 50 at 10.03 and 50 at 10.07


async def test_repeated_late_and_misdirected_submits_place_nothing(venue, tap, monkeypatch):
    monkeypatch.setattr(simulated, "CLOSED_ORDERS_KEPT", 2)
    first = venue.submit(BUY, 10)
    await venue.report(first, "filled")
    for _ in range(2):  # memory lets go of the first
        await venue.report(venue.submit(BUY, 1), "filled")
    topic, request = (await until(lambda: [m for m in tap.messages if m[1].get("order_id") == first]))[0]
    tap.publish(topic, request)
    tap.publish(topic, request | {"expires_ms": 0})
    tap.publish(topic, request | {"order_id": "elsewhere", "session": "earlier"})
    tap.publish(topic, request | {"order_id": "huge", "quantity": "9" * 400})
    tap.publish(topic, request | {"order_id": "late", "expires_ms": 0})
    assert "expired" in (await venue.report("late", "canceled")).reason
    tap.publish(topic, request | {"order_id": "late"})
    await until(lambda: len(venue.reports("late")) == 2)
    assert [report.filled for report in venue.reports(first)] == [to_fixed(10)] * 3
    assert (await venue.account()).positions == {"TEST": to_fixed(12)}


async def test_late_amendment_and_the_repeat_of_a_refused_one_change_nothing(venue, tap):
    order_id = await venue.amendable()
    venue.amend(order_id, 200, "10.02")
    assert "taken" in (await venue.answer(order_id)).reason
    topic, request = (await until(lambda: [m for m in tap.messages if m[1]["type"] == "amend"]))[0]
    await venue.quote(10.03, 10.05)
    tap.publish(topic, request)
    tap.publish(topic, request | {"revision": 2, "expires_ms": 0})
    late = await venue.answer(order_id, 2)
    assert (late.status, late.reason) == ("amend_rejected", "it expired on the way")
    await venue.account()
    await venue.quote(9.96, 9.98)
    assert (await venue.report(order_id, "filled")).value == to_money(999)


@pytest.fixture
def clock(monkeypatch):
    """The exchange's, in milliseconds. It moves only when a test moves it."""
    monkeypatch.setattr(protocol, "HEARTBEAT_SECONDS", 0.01)
    monkeypatch.setattr(gateway, "_clock_ms", stopped := mock.Mock(return_value=0))
    return stopped


async def pass_time(clock, milliseconds):
    clock.return_value += milliseconds
    looks = clock.call_count
    await until(lambda: clock.call_count > looks + 10)


@pytest.mark.parametrize("restarts", [False, True])
async def test_only_a_dead_daemons_orders_are_cancelled(mqtt, peer, tap, tmp_path, clock, restarts):
    other = mqtt.model_copy(update={"name": "other"})
    async with AsyncExitStack() as stack:
        exchange = await stack.enter_async_context(exchange_on(mqtt, tmp_path))
        async with venue_on(other, peer, exchange, cancel_after="0s") as untimed:
            await untimed.report(stays := untimed.submit(BUY, 1, "9.90"), "open")
        async with venue_on(mqtt, peer, exchange, cancel_after="400ms") as venue:
            await venue.report(goes := venue.submit(BUY, 1, "9.91"), "open")
            for _ in range(2):
                await pass_time(clock, 300)
                tap.messages.clear()
                await until(lambda: sum(sent["type"] == "keep_alive" for _, sent in tap.messages) > 1)
            assert exchange.summary()["open_orders"] == 2
        if restarts:
            await stack.aclose()
            exchange = await stack.enter_async_context(exchange_on(mqtt, tmp_path))
        await pass_time(clock, 0)
        await pass_time(clock, 401)
        await until(lambda: exchange.summary()["open_orders"] == 1)
    with closing(Store(tmp_path, sync=False)) as store:
        assert [store.find(order_id)[0].status for order_id in (stays, goes)] == ["open", "canceled"]
        assert not store.books.timers


async def test_orders_and_positions_outlive_the_exchange(mqtt, peer, tmp_path):
    async with exchange_on(mqtt, tmp_path) as exchange:
        venue = MqttVenue(mqtt, peer, exchange)
        await venue.start()
        filled, resting = venue.submit(BUY, 10), venue.submit(BUY, 70, "9.90")
        await venue.report(resting, "open")
        venue.amend(resting, 100, "9.99")
        await venue.report(resting, "amended")
    async with exchange_on(mqtt, tmp_path) as venue.exchange:
        await until(lambda: len(venue.sink.of(BrokerConnected)) == 2)
        await venue.quote(9.96, 9.98)
        await venue.report(resting, "filled", filled=100)
        venue.query(filled)
        await until(lambda: [report.status for report in venue.reports(filled)] == ["filled"] * 2)
        assert (await venue.account()).positions == {"TEST": to_fixed(110)}
    await venue.stop()


async def test_fill_that_cannot_be_saved_is_never_reported(mqtt, peer, tmp_path):
    with pytest.raises(AssertionError, match="cannot be written"):
        async with exchange_on(mqtt, tmp_path) as exchange, venue_on(mqtt, peer, exchange) as venue:
            with closing(sqlite3.connect(tmp_path / "exchange.sqlite")) as db:
                db.execute(
                    "CREATE TRIGGER full BEFORE INSERT ON orders BEGIN SELECT RAISE(FAIL, 'full'); END"
                )
            order_id = venue.submit(BUY, 10)
            await until(lambda: any(code == "gateway_lost" for code, _ in venue.sink.problems))
    assert venue.reports(order_id) == []


async def test_two_daemons_split_the_symbols_of_one_account(mqtt, tmp_path):
    def trader(name, symbol, target):
        values = {
            "mqtt.name": name,
            "symbols": symbol,
            "strategy.target": target,
            "strategy.policy": "target",
        }
        return engine_on(mqtt, tmp_path / name, values | {"broker.kind": "mqtt"})

    market = {"symbols": "A,B", "feed.quotes_per_second": 50}
    async with (
        exchange_on(mqtt, tmp_path / "exchange", MarketChoice(synthetic=True), **market) as exchange,
        trader("east", "A", 30) as east,
        trader("west", "B", -20) as west,
    ):
        await until(lambda: (east.status()["position"], west.status()["position"]) == ({"A": 30}, {"B": -20}))
        assert exchange.summary()["position"] == {"A": 30, "B": -20}
        assert "foreign_report" not in east.status()["problems"] | west.status()["problems"]


async def test_daemon_follows_a_sped_up_recording_and_the_exchange_resumes_it(mqtt, tmp_path):
    start = parse_time("2013-10-07T14:00:00Z")
    rows = [f"{time_text(start + n * SECOND)},A,10.00,10.02,500,500" for n in range(6000)]
    file = tmp_path / "quotes.csv"
    file.write_text("\n".join(["time,symbol,bid,ask,bid_size,ask_size", *rows]) + "\n")
    market = MarketChoice((file,), speed=100.0)
    values = {"feed.clock": "feed", "broker.kind": "mqtt", "strategy.policy": "target", "strategy.target": 40}
    async with engine_on(mqtt, tmp_path / "daemon", values) as engine:
        async with exchange_on(mqtt, tmp_path / "exchange", market) as exchange:
            await until(lambda: engine.status()["position"]["A"] == 40)
        assert engine.status()["time"].startswith("2013-10-07")
        with closing(Store(tmp_path / "exchange", sync=False)) as store:
            played = store.books.time
        async with exchange_on(mqtt, tmp_path / "exchange", market) as exchange:
            summary = await until(lambda: exchange.summary()["events"] and exchange.summary())
            assert parse_time(summary["time"]) == played + summary["events"] * SECOND > start + SECOND
            assert summary["position"] == {"A": 40}


@pytest.mark.parametrize(("given", "rule"), [({}, "bars"), ({"exchange.fill_rule": "paper"}, "paper")])
async def test_bar_files_bring_the_settings_for_bars(mqtt, tmp_path, given, rule):
    file = tmp_path / "A.csv"
    rows = [f"2024-03-14T14:0{minute}Z,100,103,99,102,300" for minute in range(3)]
    file.write_text("\n".join(["time,open,high,low,close,volume", *rows]) + "\n")
    market = MarketChoice((file,), ReadOptions(spread="0.02"))
    with mock.patch.object(process, "Gateway", wraps=process.Gateway) as gateway:
        async with exchange_on(mqtt, tmp_path / "exchange", market, **given):
            _, settings, _, _, risk_of, _ = gateway.call_args.args
    assert (settings.fill_rule, risk_of("A").max_price_distance) == (rule, 0.5)


def test_bad_input_is_refused_with_the_remedy(mqtt, tmp_path):
    def refusal(*arguments):
        result = cli("exchange", "--state", tmp_path, "--set", f"mqtt.port={mqtt.port}", *arguments)
        assert result.code == 2
        return result.err

    assert "--synthetic" in refusal("--speed", 2)
    assert "not both" in refusal("--synthetic", "ticks.csv")
    assert "missing.csv" in refusal(tmp_path / "missing.csv")
    assert "mqtt.prefix" in refusal("--set", "mqtt.prefix=a/+")
    with closing(Store(tmp_path, sync=False)):
        assert "another process" in refusal()
    with closing(sqlite3.connect(tmp_path / "exchange.sqlite")) as db:
        db.execute("PRAGMA user_version = 2")
    assert "format version 2" in refusal()


@pytest.mark.long
def test_books_agree_after_kills_and_broker_restarts(tmp_path):
    result = chaos.run(tmp_path, kills=4, broker_restarts=1, exchange_kills=1, seed=0)
    assert chaos.is_sound(result), result

    # The audit must be able to fail.
    with closing(sqlite3.connect(tmp_path / "exchange" / "exchange.sqlite")) as db, db:
        db.execute("UPDATE orders SET body = json_set(CAST(body AS TEXT), '$.fee', 1, '$.status', 'open')")
    tampered = chaos.audit(tmp_path / "daemon", tmp_path / "exchange", {"x": 2})
    assert min(tampered["wrong_fills"], tampered["orphans"], tampered["duplicates"]) > 0
