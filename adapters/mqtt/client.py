"""One connection: aiomqtt, with messages handed over and sent without a queue or a task in between.

aiomqtt's own queue drops the newest message when it is full, cannot say whether more are waiting
in the socket, and costs several turns of the loop each way. This is the only module that reaches
into aiomqtt and the paho client under it.
"""

import asyncio
import secrets
import socket
from collections.abc import Callable
from ssl import SSLSocket
from typing import Any, Final, NamedTuple

import aiomqtt

from fivezone.adapters.mqtt.access import Access

KEEPALIVE_SECONDS: Final = 10
MESSAGES_PER_BATCH: Final = 200
BYTES_PER_BATCH: Final = 2**18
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
            max_inflight_messages=0,
            max_queued_outgoing_messages=UNACKNOWLEDGED_LIMIT,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )
        self._client.disable_logger()
        self._client.connect_timeout = timeout
        self._receive = receive
        self._batch: list[Incoming] = []
        self._batch_bytes = 0
        self._failure: asyncio.Future[None] = self._loop.create_future()
        self._is_closed = False

    async def open(self) -> None:
        await self.__aenter__()
        connection = self._client.socket()
        if connection is None:
            raise aiomqtt.MqttError("the connection was closed")
        self._loop.add_reader(connection.fileno(), self._read)
        self._client.on_socket_register_write = self._write_soon

    async def wait(self) -> None:
        """Returns when the connection is lost. Raises what the receiver raised."""
        await asyncio.wait([self._disconnected, self._failure], return_when=asyncio.FIRST_COMPLETED)
        if self._failure.done():
            self._failure.result()

    def send(self, topic: str, payload: bytes, qos: int, retain: bool) -> bool:
        """False if it was certainly not sent. A broker that stops reading cannot fill our memory."""
        paho = self._client
        if paho.socket() is None or (not qos and paho.want_write() and not self._write()):
            return False
        if paho.publish(topic, payload, qos, retain).rc:
            return False
        self._write()
        return True

    async def leave(self, patience: float) -> None:
        """Closing with answers unread resets the connection, and may lose what was last sent."""
        self._receive = lambda *_: None
        deadline = self._loop.time() + patience
        while self._client._out_messages and self._client.socket() and self._loop.time() < deadline:
            await asyncio.sleep(0.005)
        if not self._client._out_messages:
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
        self._batch_bytes += len(message.payload)

    def _read(self) -> None:
        paho, batch = self._client, self._batch
        try:
            is_full, count = False, -1
            while len(batch) > count and not is_full:
                count = len(batch)
                paho.loop_read()
                is_full = len(batch) >= MESSAGES_PER_BATCH or self._batch_bytes >= BYTES_PER_BATCH
        except (OSError, ValueError):
            self.close()
            return
        connection = paho.socket()
        # What TLS has already decrypted does not make the socket readable.
        if isinstance(connection, SSLSocket) and connection.pending():
            self._loop.call_soon(self._read)
        self._batch, self._batch_bytes = [], 0
        if batch and not self._failure.done():
            try:
                self._receive(batch, is_full)
            except Exception as error:
                self._failure.set_exception(error)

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
