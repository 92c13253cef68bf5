"""One connection: paho, driven from our own loop in the way that its manual gives for that.

aiomqtt's client cannot serve here. Its queue drops the newest message when it is full, it cannot say
whether more are waiting or drop a connection at once, and it costs several turns of the loop each way.
"""

import asyncio
import os
import secrets
import socket
import ssl
from collections.abc import Callable
from pathlib import Path
from typing import Any, Final, NamedTuple

import paho.mqtt.client as paho
from aiomqtt import MqttCodeError, MqttError, Will
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode
from paho.mqtt.reasoncodes import ReasonCode

from fivezone.adapters.mqtt.settings import MqttSettings
from fivezone.adapters.venues.tls import client_context
from fivezone.engine.errors import InputError

KEEPALIVE_SECONDS: Final = 10
BYTES_PER_BATCH: Final = 2**15
UNACKNOWLEDGED_LIMIT: Final = 10_000

USERNAME: Final = "FIVEZONE_MQTT_USERNAME"
PASSWORD: Final = "FIVEZONE_MQTT_PASSWORD"
PASSWORD_FILE: Final = "FIVEZONE_MQTT_PASSWORD_FILE"


class Incoming(NamedTuple):
    topic: str
    payload: bytes
    retained: bool


Receiver = Callable[[list[Incoming], bool], None]  # a batch, and whether more may be waiting behind it


class Access(NamedTuple):
    """The MQTT broker's address, the login from the environment, and TLS."""

    host: str
    port: int
    username: str | None
    password: str | None
    tls: ssl.SSLContext | None

    def __repr__(self) -> str:
        return f"{self.host}:{self.port}"


def read_access(settings: MqttSettings) -> Access:
    username, password = os.environ.get(USERNAME) or None, os.environ.get(PASSWORD) or None
    if password is None and (file := os.environ.get(PASSWORD_FILE)):
        try:
            password = Path(file).read_text("utf-8-sig").rstrip("\r\n")
        except (OSError, UnicodeError) as error:
            raise InputError(f"{PASSWORD_FILE}: {file} cannot be read as UTF-8 text: {error}") from None
    if password is not None and username is None:
        raise InputError(f"an MQTT password is given without a user; set {USERNAME}")
    port = settings.port or (8883 if settings.tls else 1883)
    files = (settings.ca_file, settings.cert_file, settings.key_file)
    return Access(
        settings.host, port, username, password, client_context("mqtt", *files) if settings.tls else None
    )


class Client:
    """Always a clean session: the broker keeps nothing for us that could be acted on late."""

    def __init__(self, access: Access, timeout: float, will: Will | None, receive: Receiver) -> None:
        self._access = access
        self._timeout = timeout
        self._receive = receive
        self._loop = asyncio.get_running_loop()
        self._paho = client = paho.Client(
            CallbackAPIVersion.VERSION2, f"fivezone{secrets.token_hex(7)}", reconnect_on_failure=False
        )
        client.connect_timeout = timeout
        client.max_inflight_messages = 0  # no limit, so that an order never waits for an acknowledgement
        client.max_queued_messages = UNACKNOWLEDGED_LIMIT
        if access.username is not None:
            client.username_pw_set(access.username, access.password)
        if access.tls is not None:
            client.tls_set_context(access.tls)
        if will is not None:
            client.will_set(will.topic, will.payload, will.qos, will.retain)
        client.on_connect = lambda _client, _data, _flags, code, _: self._on_answer([code])
        client.on_subscribe = lambda _client, _data, _id, codes, _: self._on_answer(codes)
        client.on_message = self._on_message
        self._answer: asyncio.Future[list[ReasonCode]] = self._loop.create_future()
        self._ended: asyncio.Future[None] = self._loop.create_future()
        self._failure: Exception | None = None
        self._watched: int | None = None  # the socket's number, while the loop watches it
        self._is_blocked = False
        self._next_read: asyncio.Handle | None = None
        self._batch: list[Incoming] = []
        self._batch_bytes = 0
        self._last_promised: paho.MQTTMessageInfo | None = None

    async def open(self) -> None:
        try:
            await asyncio.to_thread(self._connect)
            connection = self._paho.socket()
            if not isinstance(connection, socket.socket):
                raise MqttError("the connection was closed")
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        except OSError as error:
            raise MqttError(str(error)) from None
        self._watched = connection.fileno()
        self._paho.on_socket_close = lambda *_: self.close()
        self._loop.add_reader(self._watched, self._read)
        (code,) = await self._await_answer()
        if code.is_failure:
            raise MqttCodeError(code)

    async def subscribe(self, filters: list[str], qos: int) -> list[str]:
        """Returns the filters that the broker refused."""
        self._answer = self._loop.create_future()
        if not self._ended.done():
            self._paho.subscribe([(name, qos) for name in filters])
        codes = await self._await_answer()
        return [name for name, code in zip(filters, codes, strict=False) if code.is_failure]

    async def wait(self) -> None:
        """Returns when the connection is lost. Raises what the receiver raised."""
        while not self._ended.done():
            self._paho.loop_misc()
            self._watch_writes()
            await asyncio.wait([self._ended], timeout=1.0)
        self._raise_failure()

    def send(self, topic: str, payload: bytes, qos: int, retain: bool) -> bool:
        """Returns False if the message was not sent, so that a stalled broker cannot fill our memory."""
        if self._is_blocked and not qos:
            self._write()
        if self._ended.done() or (self._is_blocked and not qos):
            return False
        sent = self._paho.publish(topic, payload, qos, retain)
        self._watch_writes()
        if qos and sent.rc == MQTTErrorCode.MQTT_ERR_SUCCESS:
            self._last_promised = sent
        return sent.rc != MQTTErrorCode.MQTT_ERR_QUEUE_SIZE

    async def leave(self, patience: float) -> None:
        """Waits for acknowledgements and disconnects. Closing sooner may lose the last messages."""
        self._receive = lambda *_: None
        deadline = self._loop.time() + patience
        # A broker acknowledges in order.
        while self._last_promised is not None and not self._last_promised.is_published():
            if self._ended.done() or self._loop.time() >= deadline:
                return
            await asyncio.sleep(0.005)
        if not self._ended.done():
            self._paho.disconnect()

    def close(self) -> None:
        """Closes the socket with no goodbye, so the broker sends the last will."""
        if not self._ended.done():
            self._ended.set_result(None)
        self._paho.on_socket_close = None
        if self._watched is not None:
            self._loop.remove_reader(self._watched)
            self._loop.remove_writer(self._watched)
            self._watched = None
        if (connection := self._paho.socket()) is not None:
            connection.close()

    def _connect(self) -> None:
        """Runs in a thread, which cannot be cancelled and so may outlast `close`."""
        self._paho.connect(self._access.host, self._access.port, KEEPALIVE_SECONDS)
        if self._ended.done() and (connection := self._paho.socket()) is not None:
            connection.close()

    async def _await_answer(self) -> list[ReasonCode]:
        self._watch_writes()
        either: list[asyncio.Future[Any]] = [self._answer, self._ended]
        await asyncio.wait(either, timeout=self._timeout, return_when=asyncio.FIRST_COMPLETED)
        self._raise_failure()
        if not self._answer.done():
            raise MqttError(
                "the connection was closed" if self._ended.done() else "it did not answer in time"
            )
        return self._answer.result()

    def _raise_failure(self) -> None:
        if self._failure is not None:
            raise self._failure

    def _on_answer(self, codes: list[ReasonCode]) -> None:
        if not self._answer.done():
            self._answer.set_result(codes)

    def _on_message(self, _client: paho.Client, _data: object, message: paho.MQTTMessage) -> None:
        topic = message.topic
        payload = bytes(message.payload)
        self._batch.append(Incoming(topic, payload, message.retain))
        self._batch_bytes += 4 + len(topic) + len(payload)  # as on the wire

    def _read(self) -> None:
        try:
            self._fill_batch()
        except Exception:  # paho raises errors of many kinds at what is not MQTT
            self.close()
        batch = self._batch
        is_full = self._batch_bytes >= BYTES_PER_BATCH
        self._batch = []
        self._batch_bytes = 0
        self._watch_writes()
        if self._next_read is not None:
            self._next_read.cancel()  # or in a flood they would add up, and starve the loop
        self._next_read = self._loop.call_soon(self._read) if self._has_decrypted_bytes() else None
        # Even if the connection has just been lost, since these have been acknowledged.
        if batch:
            try:
                self._receive(batch, is_full)
            except Exception as error:
                self._failure = error
                self.close()

    def _fill_batch(self) -> None:
        """paho reads a packet at a time, and does not say whether it found one."""
        before = -1
        while before < self._batch_bytes < BYTES_PER_BATCH and self._watched is not None:
            before = self._batch_bytes
            self._paho.loop_read()

    def _has_decrypted_bytes(self) -> bool:
        """TLS may hold bytes that it has already read, which the event loop cannot see."""
        connection = self._paho.socket()
        return (
            self._watched is not None and isinstance(connection, ssl.SSLSocket) and connection.pending() > 0
        )

    def _write(self) -> None:
        if self._watched is not None:
            self._paho.loop_write()
            self._watch_writes()

    def _watch_writes(self) -> None:
        """paho writes at once what the socket will take. The rest waits for the loop."""
        if self._watched is not None and self._is_blocked != self._paho.want_write():
            self._is_blocked = not self._is_blocked
            if self._is_blocked:
                self._loop.add_writer(self._watched, self._write)
            else:
                self._loop.remove_writer(self._watched)
