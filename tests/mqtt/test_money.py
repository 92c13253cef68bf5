"""Values, weights, actions and multipliers over MQTT."""

import json
import time

import pytest

from fivezone.adapters.mqtt.payloads import read_actions, read_targets
from fivezone.app.daemon.exchange import process
from fivezone.engine.events import BUY, VenueDeclared
from fivezone.engine.fixed import UNIT, to_money
from fivezone.engine.outputs import SubmitOrder
from fivezone.engine.times import DAY, SECOND, time_text
from tests.brokers.conformance import until
from tests.mqtt.parts import engine_on, exchange_on, quote
from tests.mqtt.test_exchange import venue_on

NOW = 2 * 10**18


@pytest.mark.parametrize(
    ("read", "fields"),
    [
        (read_targets, {}),
        (read_targets, {"weight": 1, "value": 1}),
        (read_targets, {"weight": 25}),
        (read_actions, {"kind": "split", "value": 0}),
        (read_actions, {"kind": "merger", "value": 1}),
    ],
)
def test_doubtful_payloads_are_refused(read, fields):
    with pytest.raises(ValueError, match=r"exactly one|weight|from 1e-06|merger"):
        read("A", json.dumps({"time": NOW} | fields).encode())


async def test_daemon_and_exchange_agree_on_a_multiplier_and_a_split(mqtt, peer, tmp_path):
    venue = {
        "symbols": "A",
        "instrument.multiplier": 5,
        "exchange.taker_fee": 0.01,
        "exchange.fee_basis": "value",
    }
    values = {
        "broker.kind": "mqtt",
        "strategy.policy": "target",
        "account.capital": 1002,
        "risk.max_position": 99,
    }
    async with (
        exchange_on(mqtt, tmp_path / "exchange", **venue) as exchange,
        engine_on(mqtt, tmp_path / "daemon", values) as engine,
    ):
        position = engine.core.traders["A"].position
        await until(lambda: position.instrument.multiplier == 5 * UNIT)
        peer.publish(f"{mqtt.prefix}/targets/A", {"time": time.time_ns(), "weight": 0.5}, retain=True)
        await until(lambda: peer.publish(f"{mqtt.prefix}/quotes/A", quote()) and position.quantity)
        assert (position.quantity, position.fees) == (10 * UNIT, to_money("5.01"))

        now = time.time_ns()
        # The old one is from before the fill, and the new one is announced ahead.
        splits = [{"time": at, "kind": "split", "value": 2} for at in (now - 9 * DAY, now + SECOND // 10)]
        peer.publish(f"{mqtt.prefix}/actions/A", splits, retain=True)
        await until(lambda: position.quantity == 20 * UNIT and exchange.summary()["position"] != {"A": 10})
        assert exchange.summary()["position"] == {"A": 20}


async def test_exchange_tells_a_futures_terms_and_closes_it_at_expiry(mqtt, peer, tmp_path, monkeypatch):
    monkeypatch.setattr(process, "SAVE_SECONDS", 0.01)
    expiry = time.time_ns() + 30 * DAY
    terms = {"inverse": True, "margin": "20%", "expiry": time_text(expiry)}
    values = {f"symbol.TEST.instrument.{key}": value for key, value in terms.items()}
    async with exchange_on(mqtt, tmp_path, **values) as exchange, venue_on(mqtt, peer, exchange) as venue:
        spec = venue.sink.of(VenueDeclared)[-1].instruments["TEST"]
        assert (spec.inverse, spec.margin, spec.expiry) == (True, 0.2, expiry)
        await venue.report(venue.submit(BUY, 10), "filled")
        assert exchange.summary()["position"] == {"TEST": 10}
        monkeypatch.setattr(exchange._feed, "now", lambda: expiry)
        await until(lambda: exchange.summary()["position"] == {"TEST": 0})


async def test_exchange_keeps_an_order_within_its_budget(mqtt, peer, tmp_path):
    async with exchange_on(mqtt, tmp_path) as exchange, venue_on(mqtt, peer, exchange) as venue:
        assert venue.limits.budgets
        terms = {"collar": 11 * UNIT, "budget": to_money(1001)}  # a hundred at 10.02 would cost 1,002
        venue.broker.send(SubmitOrder(0, "TEST", "dear", BUY, 100 * UNIT, None, **terms))
        report = await venue.report("dear", "canceled", "filled")
    assert report.status == "canceled" and report.value <= to_money(1001)


@pytest.mark.long
async def test_least_fee_is_charged_once_over_a_restart_of_the_exchange(mqtt, peer, tmp_path):
    fees = {"exchange.commission": 0.02, "exchange.min_fee": 1}
    async with exchange_on(mqtt, tmp_path, **fees) as exchange, venue_on(mqtt, peer, exchange) as venue:
        await venue.report(order_id := venue.submit(BUY, 100, "9.99"), "open")
        await venue.quote(9.96, 9.98, size=10)
        assert (await venue.report(order_id, "open", filled=10)).fee == to_money(1)
    async with exchange_on(mqtt, tmp_path, **fees) as exchange, venue_on(mqtt, peer, exchange) as venue:
        await venue.quote(9.95, 9.97)
        assert (await venue.report(order_id, "filled")).fee == to_money(2)
