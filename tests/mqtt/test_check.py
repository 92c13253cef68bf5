"""`fivezone check` over MQTT."""

from tests.brokers.conformance import until
from tests.checking import checked, failures, named
from tests.mqtt.harness import Peer, free_port
from tests.mqtt.parts import engine_on, exchange_on, keep_publishing, values_of


async def test_daemon_on_the_same_broker_is_not_disturbed(mqtt, peer, spawn, tmp_path):
    values = {"symbols": "A", "feed.kind": "mqtt", "broker.kind": "mqtt", "broker.silent_after": "60s"}
    values |= {"strategy.policy": "target", "strategy.target": 10}
    spawn(keep_publishing(peer, f"{mqtt.prefix}/quotes/A"))
    async with exchange_on(mqtt, tmp_path / "x"), engine_on(mqtt, tmp_path / "d", values) as engine:
        await until(lambda: engine.status()["position"].get("A") == 10)
        problems = dict(engine.core.outbox.problems)
        with Peer(mqtt.port, f"{mqtt.prefix}/gateways/exchange/requests/+") as tap:
            checks = await checked(values | values_of(mqtt) | {"strategy.target": 99})

            def asked():
                """The daemon's own signs of life go on meanwhile."""
                return {request["type"] for _, request in tap.messages} - {"keep_alive"}

            await until(lambda: len(asked()) >= 2)
        assert (failures(checks), named(checks, "positions")["position"]) == ({}, {"A": 10})
        assert asked() == {"hello", "query_account"}
        assert (dict(engine.core.outbox.problems), engine.status()["state"]) == (problems, "active")
        assert all(status["online"] for status in peer.on("status/main"))


async def test_connection_for_publishing_alone_is_tried_and_nothing_is_published(mqtt, peer):
    checks = await checked(values_of(mqtt) | {"mqtt.publish": True})
    peer.deliver(f"{mqtt.prefix}/status/last", {})
    await until(lambda: peer.messages)
    assert (named(checks, "mqtt")["ok"], len(peer.messages)) == (True, 1)


async def test_missing_gateway_and_missing_broker_are_told_apart(mqtt):
    values = values_of(mqtt) | {"broker.kind": "mqtt"}
    assert "cannot be used" not in failures(await checked(values, 0.2))["broker"]
    assert "cannot be used" in failures(await checked(values | {"mqtt.port": free_port()}, 0.2))["broker"]
