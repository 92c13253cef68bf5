"""What the loopback venues share: matching, a request limit, and faults. It uses none of the product."""

import asyncio
import json
import time
import uuid
from collections import defaultdict, deque
from dataclasses import dataclass, field
from datetime import UTC, datetime
from decimal import Decimal

from aiohttp import web

KEY, SECRET, PASSWORD = "PKNOTAREALKEY0001", "not/a+real=secret0002", "not-a-real-password0003"


def stamp():
    return datetime.now(UTC).isoformat().replace("+00:00", "Z")


def text(number):
    return f"{Decimal(number).normalize():f}"


@dataclass
class Order:
    client_id: str
    symbol: str
    side: int
    quantity: Decimal
    price: Decimal | None
    id: str = field(default_factory=lambda: str(uuid.uuid4()))
    created: str = field(default_factory=stamp)
    status: str = "open"
    at_close: bool = False
    fills: list = field(default_factory=list)  # quantity, price, and whether it rested

    @property
    def filled(self):
        return sum((quantity for quantity, _, _ in self.fills), Decimal(0))

    @property
    def value(self):
        return sum((quantity * price for quantity, price, _ in self.fills), Decimal(0))

    @property
    def remaining(self):
        return self.quantity - self.filled


@dataclass
class Request:
    time: float
    method: str
    path: str
    query: dict
    body: dict | None
    route: str
    status: int = 0
    reply: object = None


class Outbox:
    """Sends to one websocket in order, without making the sender wait."""

    def __init__(self, socket, encode):
        self.socket, self._encode, self._queue = socket, encode, asyncio.Queue()
        self.topics = set()
        self.task = asyncio.create_task(self._pump())

    def send(self, message):
        self.send_frame(self._encode(message))

    def send_frame(self, frame):
        self._queue.put_nowait(frame)

    async def _pump(self):
        while not self.socket.closed:
            frame = await self._queue.get()
            try:
                await (self.socket.send_bytes if isinstance(frame, bytes) else self.socket.send_str)(frame)
            except ConnectionError:
                return


class FakeVenue:
    limit, window = 200, 60.0

    def __init__(self):
        self.orders = {}
        self.working = []
        self.positions = defaultdict(Decimal)
        self.quotes = {}
        self.requests = []
        self.refusals = []
        self.faults = defaultdict(deque)  # by method: what happens to its next requests
        self.hidden_look_ups = 0  # this many do not find an order that exists
        self.is_mute = False  # the stream of order reports stays open and says nothing
        self.outboxes = []
        self.connections = 0
        self.release = asyncio.Event()  # ends the faults that hold a request
        self.reset_at = 0.0
        self._admitted = deque()

    async def __aenter__(self):
        @web.middleware
        async def serve(request, handler):
            return await self._serve(request, handler)

        app = web.Application(middlewares=[serve])
        app.add_routes(self.routes())
        self._runner = web.AppRunner(app, shutdown_timeout=0.05)
        await self._runner.setup()
        await web.TCPSite(self._runner, "127.0.0.1", 0).start()
        self.address = f"127.0.0.1:{self._runner.addresses[0][1]}"
        self.url = f"http://{self.address}"
        return self

    async def __aexit__(self, *_):
        self.release.set()
        await self._runner.cleanup()

    def sent(self, method):
        return [request for request in self.requests if request.method == method]

    def throttled(self):
        return [request for request in self.requests if request.status == 429]

    async def drop_sockets(self):
        for outbox in list(self.outboxes):
            await outbox.socket.close()

    def quote(self, symbol, bid, ask, size=1000):
        """A resting order fills at its own price once it is marketable, for no more than is shown."""
        bid, ask, shown = Decimal(str(bid)), Decimal(str(ask)), Decimal(str(size))
        self.quotes[symbol] = (bid, ask, shown)
        for order in [order for order in self.working if order.symbol == symbol]:
            if shown and self.is_marketable(order):
                quantity = min(order.remaining, shown)
                shown -= quantity
                self.fill(order, quantity)

    def is_marketable(self, order):
        bid, ask, _ = self.quotes.get(order.symbol, (0, 0, 0))
        far = ask if order.side > 0 else bid
        is_within = order.price is None or order.side * (order.price - far) >= 0
        return 0 < bid < ask and is_within and not order.at_close

    def accept(self, order):
        self.orders[order.id] = order
        self.working.append(order)
        self.announce(order, "new")
        if self.is_marketable(order):
            self.fill(order, order.quantity, rested=False)

    def fill(self, order, quantity, rested=True):
        touch = self.quotes[order.symbol][order.side > 0]
        order.fills.append((Decimal(quantity), order.price if rested and order.price else touch, rested))
        self.positions[order.symbol] += order.side * Decimal(quantity)
        if not order.remaining:
            order.status = "filled"
            self.working.remove(order)
        self.announce(order, "fill")

    def withdraw(self, order):
        order.status = "canceled"
        self.working.remove(order)
        self.announce(order, "canceled")

    def by_client_id(self, client_id):
        return next((order for order in self.orders.values() if order.client_id == client_id), None)

    def is_hidden(self):
        self.hidden_look_ups -= 1
        return self.hidden_look_ups >= 0

    def publish(self, topic, message):
        for outbox in self.outboxes:
            if topic in outbox.topics:
                outbox.send(message)

    def listeners(self, topic):
        return [outbox for outbox in self.outboxes if topic in outbox.topics]

    async def converse(self, request, encode, decode, answer, greeting=None, topics=()):
        socket = web.WebSocketResponse(timeout=0.1)
        await socket.prepare(request)
        outbox = Outbox(socket, encode)
        outbox.topics.update(topics)
        outbox.path = request.path
        self.connections += 1
        self.outboxes.append(outbox)
        try:
            if greeting:
                outbox.send(greeting)
            async for frame in socket:
                answer(outbox, decode(frame.data))
        finally:
            self.outboxes.remove(outbox)
            outbox.task.cancel()
        return socket

    async def _serve(self, request, handler):
        if request.headers.get("Upgrade", "").lower() == "websocket":
            return await handler(request)
        raw = await request.text()
        route = getattr(request.match_info.route.resource, "canonical", "")
        body = json.loads(raw) if raw.startswith(("{", "[")) else None
        seen = Request(time.time(), request.method, request.path, dict(request.query), body, route)
        self.requests.append(seen)
        response = await self._answer(request, raw, handler)
        seen.status = response.status
        if isinstance(response, web.Response) and response.content_type == "application/json":
            seen.reply = json.loads(response.body)
        return response

    async def _answer(self, request, raw, handler):
        now = time.monotonic()
        while self._admitted and self._admitted[0] <= now - self.window:
            self._admitted.popleft()
        fault = self.faults[request.method].popleft() if self.faults[request.method] else None
        if fault == 429 or len(self._admitted) >= self.limit:
            return self.too_many()
        self._admitted.append(now)
        if (refusal := self.check_keys(request, raw)) is not None:
            return refusal
        if isinstance(fault, web.Response):
            return fault
        if fault == "late":
            await self.release.wait()
        response = await handler(request)
        # The rest strike after the venue has acted.
        if fault == "slow":
            await self.release.wait()
        elif fault == "cut":
            whole, response = response.body, web.StreamResponse(headers={"Content-Type": "application/json"})
            response.content_length = len(whole)
            await response.prepare(request)
            await response.write(whole[: len(whole) // 2])
        elif isinstance(fault, int):
            return web.Response(status=fault, text="<html>gateway trouble</html>")
        if fault in ("drop", "cut"):
            request.transport.close()
        return response
