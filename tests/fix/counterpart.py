"""A FIX acceptor on loopback, with a market behind it. It shares no code with the adapter but simplefix."""

import asyncio
import itertools
from contextlib import asynccontextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from decimal import Decimal

import simplefix

from fivezone.adapters.fix.broker import FixBroker
from fivezone.engine.ports import Context
from tests.brokers.conformance import Venue, until

ADMIN = set("012345A")


def encoded(pairs):
    message = simplefix.FixMessage()
    for tag, value in pairs:
        message.append_pair(tag, value)
    return message.encode()


def decoded(parser, data):
    parser.append_buffer(data)
    return [{tag: value.decode() for tag, value in message} for message in iter(parser.get_message, None)]


def now_text():
    return f"{datetime.now(UTC):%Y%m%d-%H:%M:%S}"


@dataclass
class Resting:
    ids: list[str]
    side: str
    quantity: Decimal
    price: Decimal | None
    expiry: str = ""
    status: str = "0"
    filled: Decimal = Decimal(0)
    value: Decimal = Decimal(0)

    @property
    def left(self):
        return self.quantity - self.filled if self.status in "01" else 0


class Counterpart:
    """`hooks` replaces the handling of a message type."""

    def __init__(self, version="FIX.4.4"):
        self.version = version
        self.incoming = self.outgoing = 1
        self.received = []
        self.orders = {}
        self.hooks = {}
        self.logon_tags = {}
        self.bid, self.ask, self.size = Decimal("10.00"), Decimal("10.02"), Decimal(1000)
        self.writer = None
        self._sent = {}
        self._exec_ids = itertools.count(1)

    @asynccontextmanager
    async def listening(self, ssl=None):
        server = await asyncio.start_server(self._serve, "127.0.0.1", 0, ssl=ssl)
        self.port = server.sockets[0].getsockname()[1]
        try:
            yield self
        finally:
            server.close()
            self.hang_up()

    @property
    def settings(self):
        session = {"version": self.version, "sender": "DESK", "target": "BANK", "sandbox": True}
        return {"host": "127.0.0.1", "port": self.port, **session}

    def of(self, kind):
        return [message for message in self.received if message[35] == kind]

    async def heard(self, kind, count=1):
        return (await until(lambda: self.of(kind)[count - 1 :]))[0]

    def hang_up(self):
        if self.writer:
            self.writer.close()
        self.writer = None

    def start_new_day(self):
        self.hang_up()
        self.incoming = self.outgoing = 1
        self._sent.clear()

    def send(self, kind, fields):
        pairs = list(fields.items() if isinstance(fields, dict) else fields)
        self._sent[self.outgoing] = (kind, pairs)
        self._write(kind, self.outgoing, pairs)
        self.outgoing += 1

    def quote(self, bid, ask, size=1000):
        self.bid, self.ask, self.size = (Decimal(str(number)) for number in (bid, ask, size))
        for order in self.orders.values():
            if order.left and self._crosses(order.side, order.price):
                self.fill(order, min(order.left, self.size), order.price)

    def fill(self, order, quantity, price, extra=()):
        order.filled += quantity
        order.value += quantity * Decimal(price)
        order.status = "2" if order.filled >= order.quantity else "1"
        kind = "F" if self.version == "FIX.4.4" else order.status
        return self.report(order, kind, {32: quantity, 31: price, **dict(extra)})

    def correct(self, order, exec_id, old, new=None):
        """Each fill is a quantity and a price. With no new one it is a bust."""
        quantity, price = new or (0, 0)
        order.filled += quantity - old[0]
        order.value += quantity * Decimal(price) - old[0] * Decimal(old[1])
        fields = {19: exec_id, 32: (new or old)[0], 31: (new or old)[1]}
        if self.version == "FIX.4.4":
            return self.report(order, "G" if new else "H", fields)
        return self.report(order, order.status, fields | {20: "2" if new else "1"})

    def report(self, order, kind, extra=()):
        average = round(order.value / order.filled, 6) if order.filled else 0
        fields = {37: f"V{order.ids[0]}", 11: order.ids[-1], 17: f"E{next(self._exec_ids)}", 150: kind}
        fields |= {39: order.status, 55: "TEST", 54: order.side, 38: order.quantity}
        fields |= {151: order.left, 14: order.filled, 6: average}
        fields |= {20: "0"} if self.version == "FIX.4.2" else {}
        self.send("8", fields := fields | dict(extra))
        return fields

    def refuse(self, request, text, extra=()):
        order = Resting([request[11]], request[54], Decimal(0), None, status="8")
        self.report(order, "8", {37: "NONE", 58: text, **dict(extra)})

    async def _serve(self, reader, writer):
        self.hang_up()
        self.writer, parser = writer, simplefix.FixParser()
        self._is_awaiting_resend = False
        try:
            while self.writer is writer and (data := await reader.read(65536)):
                for message in decoded(parser, data):
                    if self.writer is writer:
                        self._receive(message)
        except (OSError, asyncio.CancelledError):
            pass
        finally:
            writer.close()

    def _write(self, kind, number, pairs):
        header = [(8, self.version), (35, kind), (34, number), (49, "BANK"), (56, "DESK"), (52, now_text())]
        if self.writer and not self.writer.is_closing():
            self.writer.write(encoded(header + pairs))

    def _receive(self, message):
        kind, number = message[35], int(message[34])
        self.received.append(message)
        if message.get(141) == "Y":
            self.incoming = self.outgoing = 1
            self._sent.clear()
        if number < self.incoming:
            if message.get(43) != "Y":
                self.send("5", {58: f"MsgSeqNum too low, expecting {self.incoming} but received {number}"})
                self.hang_up()
            return
        if number == self.incoming or kind in "A2":
            (self.hooks.get(kind) or getattr(self, f"on_{kind}", lambda _: None))(message)
        if number == self.incoming:
            self.incoming = int(message.get(36, number + 1))
            self._is_awaiting_resend = False
        elif not self._is_awaiting_resend:
            self._is_awaiting_resend = True
            self.send("2", {7: self.incoming, 16: 0})

    def on_A(self, logon):
        self.send("A", {98: 0, 108: logon[108], 141: logon.get(141), **self.logon_tags})

    def on_1(self, request):
        self.send("0", {112: request[112]})

    def on_2(self, request):
        repeat = [(43, "Y"), (122, now_text())]
        for number in range(int(request[7]), self.outgoing):
            kind, pairs = self._sent[number]
            if kind in ADMIN:
                kind, pairs = "4", [(123, "Y"), (36, number + 1)]
            self._write(kind, number, repeat + pairs)

    def on_5(self, _):
        self.send("5", {})

    def on_D(self, request):
        price = Decimal(request[44]) if 44 in request else None
        crosses = self._crosses(request[54], price)
        if price is not None and price <= 0:
            return self.refuse(request, "the price is not positive")
        if crosses and request.get(18) == "6":
            return self.refuse(request, "a post only order would cross")
        order = Resting([request[11]], request[54], Decimal(request[38]), price, request.get(126, ""))
        self.orders[request[11]] = order
        self.report(order, "0")
        if crosses and request[59] != "7" and request[40] in "12":
            self.fill(order, min(order.left, self.size), self.ask if order.side == "1" else self.bid)
        if order.left and request[59] == "3":
            order.status = "4"
            self.report(order, "4")
        return None

    def on_F(self, request):
        if order := self._working(request, 1):
            order.status = "4"
            self.report(order, "4", {11: request[11], 41: request[41]})

    def on_G(self, request):
        if not (order := self._working(request, 2)):
            return
        quantity, price = Decimal(request[38]), Decimal(request[44])
        if quantity <= order.filled or self._crosses(order.side, price):
            self._refuse_change(request, 2, order.status, 0)
            return
        self.report(order, "E", {11: request[11], 41: request[41], 39: "E"})
        order.ids.append(request[11])
        order.quantity, order.price = quantity, price
        self.report(order, "5", {41: request[41]})

    def on_H(self, request):
        order = self._find(request[11])
        status = {150: "I"} if self.version == "FIX.4.4" else {20: "3"}
        if order is None:
            self.refuse(request, "unknown order", status | {103: 5})
        else:
            self.report(order, order.status, status | {17: 0})

    def on_AN(self, request):
        held = sum(order.filled if order.side == "1" else -order.filled for order in self.orders.values())
        self.send("AO", {710: request[710], 727: 1, 728: 0})
        entries = [(702, 2), (703, "SOD"), (704, 7), (703, "TOT"), (704, max(held, 0)), (705, max(-held, 0))]
        self.send("AP", [(710, request[710]), (728, 0), (55, "TEST"), *entries])

    def _find(self, cl_ord_id):
        return next((order for order in self.orders.values() if cl_ord_id in order.ids), None)

    def _working(self, request, response_to):
        order = self._find(request[41])
        if order is None or order.ids[-1] != request[41]:
            return self._refuse_change(request, response_to, "8", 1)
        return order if order.left else self._refuse_change(request, response_to, order.status, 0)

    def _refuse_change(self, request, response_to, status, reason):
        fields = {37: "NONE", 11: request[11], 41: request[41], 39: status, 434: response_to, 102: reason}
        self.send("9", fields | {58: "unknown order" if reason else "too late"})

    def _crosses(self, side, price):
        return price is None or (price >= self.ask if side == "1" else price <= self.bid)


class FixVenue(Venue):
    def __init__(self, counterpart, folder, snapshot=None, **options):
        context = Context((self.symbol,), snapshot=snapshot, folder=folder)
        super().__init__(FixBroker(FixBroker.Options(**counterpart.settings | options), context))
        self.counterpart = counterpart

    async def quote(self, bid, ask, size=1000.0):
        self.counterpart.quote(bid, ask, size)

    async def __aenter__(self):
        await self.start()
        return self

    async def __aexit__(self, *_):
        await self.stop()
