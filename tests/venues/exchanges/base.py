"""An account at a crypto exchange, over the shared matching engine. Subclasses give it a venue's wire."""

import hashlib
import hmac
import itertools
import json
import re
import time
from base64 import b64encode
from collections import defaultdict, deque
from dataclasses import replace
from decimal import ROUND_UP, Decimal
from functools import cache
from math import inf
from urllib.parse import parse_qsl

import ccxt.pro
from aiohttp import web

from tests.venues.fake import KEY, PASSWORD, SECRET, FakeVenue, Order, text

TICK = "0.01"
MAKER_FEE, TAKER_FEE = Decimal("0.001"), Decimal("0.002")
LEVERAGE, OPEN_LOSS = 5, Decimal("0.25")
EXPIRY = 2_121_753_600_000  # 2037-03-27 at 08:00 UTC


class Refusal(Exception):
    """Its argument is a key of the venue's `errors`."""


def digest(payload, algorithm=hashlib.sha256):
    return hmac.digest(
        SECRET.encode(), payload if isinstance(payload, bytes) else payload.encode(), algorithm
    )


def in_base64(raw):
    return b64encode(raw).decode()


def rehosted(urls, address_of):
    """The same paths, on loopback."""
    if isinstance(urls, dict):
        return {name: rehosted(inner, address_of) for name, inner in urls.items()}
    return urls and re.sub(r"^(http|ws)s://([^/]+)", lambda url: f"{url[1]}://{address_of(url[2])}", urls)


@cache
def real_urls(name):
    return getattr(ccxt.pro, name)().urls


def side_of(order):
    return "buy" if order.side > 0 else "sell"


def between(orders, since, until):
    return [order for order in orders if int(since) <= order.at <= int(until)]


def page(orders, start, rows):
    """Newest first."""
    return list(reversed(orders))[int(start) : int(start) + int(rows)]


def average(order):
    return order.value / order.filled if order.filled else Decimal(0)


class FakeExchange(FakeVenue):
    limit = 100_000
    quote_currency = "USDT"
    credentials = (("API_KEY", KEY), ("SECRET", SECRET), ("PASSWORD", PASSWORD))
    contract_size = Decimal(1)
    inverse_size = Decimal(100)
    id_pattern = r"[\w-]{1,36}"
    refuses_crossing = True  # otherwise it takes a post-only order that would cross, and cancels it
    refuses_less_than_filled = False  # otherwise such an amendment ends the order
    buys_pay_in_coins = True
    # The lot, the least quantity and the least value, as the exchange has them for bitcoin.
    spot_sizes = ("0.00000001", "0.00000001", "1")
    contract_sizes = ("0.001", "0.001", "5")
    coin_step = Decimal("1e-18")  # that a fee in coins is rounded up to

    def __init__(self, kind="", charges=True):
        """`kind` is empty for spot, or some of "perpetual", "dated" and "inverse"."""
        super().__init__()
        self.is_contract, self.is_inverse, self.is_dated = bool(kind), "inverse" in kind, "dated" in kind
        self.expiry = EXPIRY if self.is_dated else 0
        self.is_delisted = False
        self.symbol = f"BTC/{self.quote_currency}" + (":USDT" if kind else "")
        self.settles_in = self.quote_currency
        self.size = self.contract_size if kind else Decimal(1)
        self.lot, self.least, self.least_value = self.contract_sizes if kind else self.spot_sizes
        if self.is_inverse:
            self.symbol, self.settles_in, self.size = "BTC/USD:BTC", "BTC", self.inverse_size
            self.lot, self.least, self.least_value = "1", "1", "0"
        self.symbol += "-370327" * self.is_dated
        self.deposit = Decimal(100 if self.is_inverse else 1_000_000)
        self.rates = (TAKER_FEE, MAKER_FEE) if charges else (Decimal(0), Decimal(0))
        self.calls = []  # of the methods below, each with its arguments
        self.next_errors = defaultdict(deque)  # by method: the keys of `errors` that its next calls get
        self.errors_after_acting = deque()  # the same, for an order that is placed nevertheless
        self.holds_replies = False  # to new orders
        self.ignores_amendments = False  # it acknowledges them, and they then fail
        self.status_override = None
        self.earning = Decimal(0)  # of the coins held, those that the exchange has swept into its savings
        self.funding = []  # milliseconds, and what the account received
        self.is_hedged = self.may_withdraw = False
        self.may_trade = True
        self.clock_ahead = 0
        self.unserved = []
        self._numbers = itertools.count(1001)

    @property
    def feed(self):
        urls = rehosted(real_urls(self.name)["api"], lambda _: self.address)
        return {"kind": "ccxt", "exchange": self.name, "urls": urls}

    @property
    def broker(self):
        return self.feed | {"requests_per_minute": 600_000}

    def now(self):
        return time.time_ns() // 10**6 + self.clock_ahead

    def called(self, name):
        return [arguments for method, arguments in self.calls if method == name]

    def routes(self):
        return [web.route("*", "/{path:.*}", self._dispatch)]

    def check_keys(self, request, raw):
        is_welcome = re.search(self.public, request.path) or self.is_signed(request, raw)
        return None if is_welcome else self.failure("keys")

    def wrap(self, reply):
        return reply

    async def _dispatch(self, request):
        if request.headers.get("Upgrade", "").lower() == "websocket":
            topics = ["orders"] if "listen-key" in request.path_qs else []
            return await self.converse(request, json.dumps, self._read_frame, self.hear, topics=topics)
        raw = await request.text()
        body = json.loads(raw) if raw.startswith(("{", "[")) else dict(parse_qsl(raw))
        arguments = dict(request.query) | (body[0] if isinstance(body, list) else body)
        for pattern, answer in self.table().items():
            if found := re.fullmatch(pattern, f"{request.method} {request.path}"):
                return await self._reply(answer, arguments | found.groupdict())
        self.unserved.append(f"{request.method} {request.path}")
        return web.Response(status=404)

    async def _reply(self, answer, arguments):
        if not callable(answer):
            return web.json_response(self.wrap(answer))
        name = answer.__name__
        self.calls.append((name, arguments))
        try:
            if self.next_errors[name]:
                raise Refusal(self.next_errors[name].popleft())
            reply = answer(arguments)
            if name == "place" and self.errors_after_acting:
                raise Refusal(self.errors_after_acting.popleft())
        except Refusal as refusal:
            self.refusals.append(refusal.args[0])
            return self.failure(refusal.args[0])
        if name == "place" and self.holds_replies:
            await self.release.wait()
        return web.json_response(self.wrap(reply))

    @staticmethod
    def _read_frame(frame):
        return {} if frame == "ping" else json.loads(frame)

    def announce(self, order, event):
        for message in () if self.is_mute else self.updates(order, event):
            self.publish("orders", message)

    def enter(self, client_id, side, quantity, price, post_only=False, ioc=False, reduce_only=False, **kept):
        side, price = 1 if side.lower() == "buy" else -1, price and Decimal(price)
        order = Order(client_id, self.symbol, side, Decimal(quantity), price, str(next(self._numbers)))
        vars(order).update(kept, at=self.now(), post_only=post_only, ioc=ioc, reduce_only=reduce_only)
        order.has_crossed = post_only and self.is_marketable(order)
        if not re.fullmatch(self.id_pattern, client_id) or order.quantity % Decimal(self.lot):
            raise Refusal("invalid")
        value = order.quantity * self.size * (price or self.quotes[self.symbol][0])
        if order.quantity < Decimal(self.least) or (value < Decimal(self.least_value) and not reduce_only):
            raise Refusal("invalid")
        if price and price % Decimal(TICK):
            raise Refusal("invalid")
        if self.by_client_id(client_id):
            raise Refusal("duplicate")
        if reduce_only and (not self.is_contract or order.quantity > -side * self.held()):
            raise Refusal("invalid")
        if side < 0 and not self.is_contract and order.quantity > self.held() - self.offered():
            raise Refusal("funds")
        if order.has_crossed and self.refuses_crossing:
            raise Refusal("cross")
        if order.has_crossed:
            self.orders[order.id] = order
            self.working.append(order)
        else:
            self.accept(order)
        if order.has_crossed or (ioc and order.remaining):
            self.withdraw(order)
        return order

    def find(self, venue_id=None, client_id=None):
        if (order := self.orders.get(venue_id) or self.by_client_id(client_id)) is None:
            raise Refusal("missing")
        return order

    def pull(self, venue_id):
        if (order := self.find(venue_id)).status != "open":
            raise Refusal("ended")
        self.withdraw(order)
        return order

    def change(self, venue_id, quantity, price, post_only=None):
        """Without a word on `post_only`, the order keeps its own, and is cancelled if it would take."""
        if (order := self.find(venue_id)).status != "open":
            raise Refusal("ended")
        new = replace(
            order, quantity=Decimal(quantity or order.quantity), price=Decimal(price or order.price)
        )
        if new.quantity % Decimal(self.lot) or new.price % Decimal(TICK):
            raise Refusal("invalid")
        if new.remaining <= 0 and self.refuses_less_than_filled:
            raise Refusal("overtaken")
        if post_only and self.is_marketable(new):
            raise Refusal("cross")
        if self.ignores_amendments:
            return order
        order.quantity, order.price = max(new.quantity, order.filled), new.price
        order.has_crossed = post_only is None and order.post_only and self.is_marketable(order)
        if order.has_crossed or not order.remaining:
            self.withdraw(order)
            return order
        self.announce(order, "amended")
        if self.is_marketable(order):
            self.fill(order, order.remaining, rested=False)
        return order

    def ended(self):
        return [order for order in self.orders.values() if order.status != "open"]

    def word(self, order, new, partly, filled, canceled, expired=None):
        canceled = expired if expired and hasattr(order, "has_expired") else canceled
        working = partly if order.filled else new
        return self.status_override or {"open": working, "filled": filled, "canceled": canceled}[order.status]

    def pays_in_coins(self, order):
        return self.buys_pay_in_coins and order.side > 0 and not self.is_contract

    def fee_currency(self, order):
        return "BTC" if self.pays_in_coins(order) else self.settles_in

    def worth(self, quantity, price):
        """In the currency that the market settles in."""
        if self.is_inverse:
            return round(quantity * self.size / price, 8)
        return quantity * self.size * price

    def cost(self, order):
        return sum((self.worth(quantity, price) for quantity, price, _ in order.fills), Decimal(0))

    def mean_price(self, order):
        """An inverse contract's is worked from its rounded cost."""
        return (
            order.filled * self.size / self.cost(order)
            if self.is_inverse and order.filled
            else average(order)
        )

    def fee(self, order, fills=None):
        return sum(
            (self.rates[rested] * quantity).quantize(self.coin_step, ROUND_UP)
            if self.pays_in_coins(order)
            else self.rates[rested] * self.worth(quantity, price)
            for quantity, price, rested in (order.fills if fills is None else fills)
        )

    def offered(self):
        return sum(order.remaining for order in self.working if order.side < 0)

    def held(self):
        in_coins = [order for order in self.orders.values() if self.pays_in_coins(order)]
        return self.positions[self.symbol] - sum(map(self.fee, in_coins))

    def cash(self):
        """What trading has added to the currency that it settles in, if contracts were paid for in full."""
        sign = 1 if self.is_inverse else -1
        return sum(
            sign * order.side * self.cost(order) - (0 if self.pays_in_coins(order) else self.fee(order))
            for order in self.orders.values()
        )

    def wallet(self):
        """A contract's gains reach it when they are realised, against the average entry."""
        held = entered = Decimal(0)
        for order in self.orders.values() if self.is_contract else ():
            for quantity, price, _ in order.fills:
                closed = min(quantity, max(-order.side * held, 0))
                entered -= entered * closed / abs(held) if closed else 0
                entered += order.side * self.worth(quantity - closed, price)
                held += order.side * quantity
        funded = sum(cash for _, cash in self.funding)
        return round(self.deposit + funded + self.cash() + (-entered if self.is_inverse else entered), 12)

    def margins(self):
        """The equity, with an open loss that no real price explains, and the two margins."""
        needed = self.worth(abs(self.held()), Decimal(10)) / LEVERAGE
        return text(self.wallet() - OPEN_LOSS * bool(needed)), text(needed), text(needed / 20)

    def skip(self, seconds):
        """Ends the orders whose time would be up by then, if nothing were heard."""
        for order in list(self.working):
            if self.ends_at(order) <= self.now() + 1000 * seconds:
                order.has_expired = True
                self.withdraw(order)

    def ends_at(self, order):
        return getattr(order, "until", inf)

    def payments(self, since, until):
        return [(at, cash) for at, cash in self.funding if int(since) <= at <= int(until)]

    def add_foreign(self, client_id, side, quantity, price=None, **kept):
        """An order that did not come through the interface."""
        order = Order(client_id, self.symbol, side, Decimal(quantity), price, str(next(self._numbers)))
        terms = dict.fromkeys(("post_only", "ioc", "reduce_only", "has_crossed"), False)
        vars(order).update(terms, at=self.now(), flags=[], configuration={})
        vars(order).update(kept)
        self.accept(order)
        return order

    def liquidate(self, kind="liquidation", **kept):
        held, mark = self.held(), self.liquidation if kind == "liquidation" else self.deleveraging
        for order in list(self.working):
            self.withdraw(order)
        return self.add_foreign("", -1 if held > 0 else 1, abs(held), forced=mark, **kept)
