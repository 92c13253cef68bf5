from fivezone.adapters.mqtt.link import Link
from fivezone.adapters.mqtt.packets import PACKET_IDS
from tests.brokers.conformance import until
from tests.mqtt.harness import Peer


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
