import signal

from fivezone.adapters.mqtt.link import Link
from fivezone.adapters.mqtt.packets import PACKET_IDS
from fivezone.adapters.mqtt.settings import MqttSettings
from tests.brokers.conformance import until
from tests.mqtt.harness import MqttServer, Peer


async def test_another_client_reads_what_we_pack_at_every_length_and_past_the_last_packet_id(mqtt, spawn):
    topic = f"{mqtt.prefix}/größe"
    # The length takes one more byte at 128 and at 16,384.
    sizes = [edge - len(topic.encode()) - extra for edge in (128, 16_384) for extra in range(3, 9)]
    sent = [(qos, "x" * size) for qos in (0, 1) for size in sizes]
    link = Link(mqtt, "test")
    with Peer(mqtt.port, topic) as peer:
        spawn(link.run(lambda *_: None))
        await until(lambda: link.is_up)
        client = link._client
        client._sent = client._acknowledged = PACKET_IDS - 5
        assert all(link.publish(topic, f'"{text}"'.encode(), qos) for qos, text in sent)
        await until(lambda: len(peer.messages) == len(sent) and client._acknowledged == client._sent)
    assert sorted(peer.on("größe")) == sorted(text for _, text in sent)


async def test_messages_that_a_stalled_broker_could_not_take_arrive_whole_and_in_order(tmp_path, spawn):
    sent = [f"{number:04}" * 25_000 for number in range(200)]
    with MqttServer(tmp_path) as server, Peer(server.port, "large") as peer:
        link = Link(MqttSettings(port=server.port), "test")
        spawn(link.run(lambda *_: None))
        await until(lambda: link.is_up)
        server.process.send_signal(signal.SIGSTOP)
        assert all(link.publish("large", f'"{text}"'.encode()) for text in sent)
        assert not link.publish("large", b'"at most once, so not kept"', qos=0)
        server.process.send_signal(signal.SIGCONT)
        await until(lambda: len(peer.messages) == len(sent))
    assert peer.on("large") == sent
