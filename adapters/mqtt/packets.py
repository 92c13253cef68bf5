"""The few MQTT 3.1.1 packets that are too frequent to leave to paho."""

from typing import Final

PUBLISH: Final = 0x30
PUBLISH_ACKNOWLEDGED: Final = 0x40
RETAIN: Final = 0x01
PACKET_IDS: Final = 0xFFFF


def publish_packet(topic: str, payload: bytes, packet_id: int, retain: bool) -> bytes:
    """At least once, or with a `packet_id` of 0 at most once."""
    name = topic.encode()
    body = len(name).to_bytes(2) + name + (packet_id.to_bytes(2) if packet_id else b"") + payload
    head, length = [PUBLISH | bool(packet_id) << 1 | retain], len(body)
    while length > 0x7F:
        head.append(length & 0x7F | 0x80)
        length >>= 7
    return bytes((*head, length)) + body


def body_bounds(packets: bytearray, start: int) -> tuple[int, int] | None:
    """A packet is a byte of type, a length in 7-bit digits, and a body. None until all of it is here."""
    length = 0
    for place, digit in enumerate(packets[start + 1 : start + 5]):
        length |= (digit & 0x7F) << 7 * place
        if digit < 0x80:
            body = start + place + 2
            return (body, body + length) if body + length <= len(packets) else None
        if place == 3:
            raise ValueError("this is not MQTT")
    return None
