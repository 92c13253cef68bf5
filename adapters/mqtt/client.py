"""One connection: aiomqtt, with messages handed over and sent without a queue or a task in between.

aiomqtt's own queue drops the newest message when it is full, cannot say whether more are waiting
in the socket, and costs several turns of the loop each way. The paho client under it makes three
system calls to read a message, which is too slow to catch up with a flood, and prepares each one
that it sends for a resending that we never want. So the socket is read here, in blocks, and messages
are packed here. This is the only module that reaches into either library.
"""

import asyncio
import secrets
import socket
from collections.abc import Callable
from contextlib import suppress
from io import BytesIO
from ssl import SSLSocket, SSLWantReadError, SSLWantWriteError
from typing import Any, Final, NamedTuple

import aiomqtt

from fivezone.adapters.mqtt.access import Access
from fivezone.adapters.mqtt.packets import (
    PACKET_IDS,
    PUBLISH,
    PUBLISH_ACKNOWLEDGED,
    RETAIN,
    body_bounds,
    publish_packet,
)

KEEPALIVE_SECONDS: Final = 10
BYTES_PER_BATCH: Final = 2**15
UNACKNOWLEDGED_LIMIT: Final = 10_000


class Incoming(NamedTuple):
    topic: str
    payload: bytes
    retained: bool


Receiver = Callable[[list[Incoming], bool], None]  # a batch, and whether more may be waiting behind it


class Client(aiomqtt.Client):
    """Always a clean session: the broker keeps nothing for us that could be acted on late."""

    def __init__(self, access: Access, timeout: float, will: aiomqtt.Will | None, receive: Receiver) -> None:
        super().__init__(
            access.host,
            access.port,
            username=access.username,
            password=access.password,
            tls_context=access.tls,
            identifier=f"fivezone{secrets.token_hex(7)}",
            will=will,
            timeout=timeout,
            keepalive=KEEPALIVE_SECONDS,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )
        self._client.disable_logger()
        self._client.connect_timeout = timeout
        self._receive = receive
        self._batch: list[Incoming] = []
        self._unread = bytearray()
        self._for_paho = BytesIO()
        self._failure: asyncio.Future[None] = self._loop.create_future()
        self._is_closed = False
        self._sent = self._acknowledged = 0

    async def open(self) -> None:
        await self.__aenter__()
        connection = self._client.socket()
        if connection is None:
            raise aiomqtt.MqttError("the connection was closed")
        self._loop.add_reader(connection.fileno(), self._read)
        self._client.on_socket_register_write = self._write_soon
        self._client._sock_recv = self._give_paho  # type: ignore[method-assign]

    async def wait(self) -> None:
        """Returns when the connection is lost. Raises what the receiver raised."""
        await asyncio.wait([self._disconnected, self._failure], return_when=asyncio.FIRST_COMPLETED)
        if self._failure.done():
            self._failure.result()

    def send(self, topic: str, payload: bytes, qos: int, retain: bool) -> bool:
        """False if it was certainly not sent. A broker that stops reading cannot fill our memory."""
        paho, connection = self._client, self._client.socket()
        if not isinstance(connection, socket.socket) or (not qos and paho.want_write() and not self._write()):
            return False
        if qos and self._sent - self._acknowledged >= UNACKNOWLEDGED_LIMIT:
            return False
        self._sent += bool(qos)
        packet = publish_packet(topic, payload, 1 + self._sent % PACKET_IDS if qos else 0, retain)
        if not paho.want_write():
            with suppress(OSError):  # paho meets the same error below, and deals with it
                packet = packet[connection.send(packet) :]
        if packet:
            # As no kind of packet, so that paho writes it in turn with its own and does nothing more.
            paho._packet_queue(0, packet, 0, qos)
            self._write()
        return True

    async def leave(self, patience: float) -> None:
        """Closing with answers unread resets the connection, and may lose what was last sent."""
        self._receive = lambda *_: None
        deadline = self._loop.time() + patience
        while self._sent > self._acknowledged and self._client.socket() and self._loop.time() < deadline:
            await asyncio.sleep(0.005)
        if self._sent <= self._acknowledged:
            self._client.disconnect()
            self._write()

    def close(self) -> None:
        """aiomqtt leaves the socket open when connecting times out or is cancelled."""
        self._is_closed = True
        self._client._sock_close()
        if not self._disconnected.done():
            self._disconnected.set_result(None)
        for outcome in (self._connected, self._disconnected, self._failure):
            if outcome.done() and not outcome.cancelled():
                outcome.exception()  # or asyncio logs that nobody looked

    def _on_socket_open(self, client: Any, userdata: Any, sock: Any) -> None:
        if self._is_closed:
            sock.close()
        else:
            super()._on_socket_open(client, userdata, sock)

    def _on_message(self, client: Any, userdata: Any, message: Any) -> None:
        self._batch.append(Incoming(message.topic, message.payload, message.retain))

    def _read(self) -> None:
        try:
            is_full = self._fill()
            self._unpack()
        except (OSError, ValueError):
            self.close()
            return
        batch, self._batch = self._batch, []
        if batch and not self._failure.done():
            try:
                self._receive(batch, is_full)
            except Exception as error:
                self._failure.set_exception(error)

    def _fill(self) -> bool:
        """Returns whether more may be waiting."""
        connection, count = self._client.socket(), 0
        with suppress(BlockingIOError, SSLWantReadError, SSLWantWriteError):
            while connection is not None and count < BYTES_PER_BATCH:
                # More than a TLS record holds, so no decrypted bytes stay where the loop cannot see them.
                block = connection.recv(BYTES_PER_BATCH)
                if not block and not count:
                    raise ConnectionResetError
                self._unread += block
                count += len(block)
                if not block or not isinstance(connection, SSLSocket):
                    break
        return count >= BYTES_PER_BATCH

    def _unpack(self) -> None:
        """A message that needs no acknowledgement is taken as it is. Rarer packets are paho's."""
        unread, start = self._unread, 0
        while bounds := body_bounds(unread, start):
            body, end = bounds
            if unread[start] & ~RETAIN == PUBLISH:
                payload = body + 2 + int.from_bytes(unread[body : body + 2])
                topic = unread[body + 2 : payload].decode(errors="replace")
                self._batch.append(Incoming(topic, bytes(unread[payload:end]), bool(unread[start] & RETAIN)))
            elif unread[start] == PUBLISH_ACKNOWLEDGED:
                self._acknowledged += 1
            else:
                self._for_paho = BytesIO(unread[start:end])
                self._client.loop_read()
            start = end
        del unread[:start]

    def _give_paho(self, bufsize: int) -> bytes:
        if block := self._for_paho.read(bufsize):
            return block
        raise BlockingIOError

    def _write_soon(self, *_: object) -> None:
        self._loop.call_soon(self._write)

    def _write(self) -> bool:
        """Returns whether nothing is left to write."""
        paho = self._client
        if paho.want_write():
            paho.loop_write()
        if paho.want_write() and (connection := paho.socket()) is not None:
            self._loop.add_writer(connection.fileno(), self._write)
        return not paho.want_write()
