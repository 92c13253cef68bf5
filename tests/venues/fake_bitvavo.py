"""A second exchange: it has a public book and fees in coins, and CCXT drops its client ids."""

import json
import time
from decimal import Decimal

from aiohttp import web

from tests.venues.fake import KEY, FakeVenue, Order, text

FEE = Decimal("0.00123")


def market(symbol):
    return symbol.replace("/", "-")


def milliseconds():
    return time.time_ns() // 10**6


class FakeBitvavo(FakeVenue):
    symbol = "BTC/EUR"
    limit = 100_000

    def __init__(self):
        super().__init__()
        self.buy_fee_currency = "BTC"
        self.orders_show_fees = True
        self.finds_client_ids = True
        self.late_trade_lists = 0
        self._nonce = 1

    @property
    def feed(self):
        urls = {"public": self.url, "private": self.url, "ws": f"ws://{self.address}/feed"}
        return {"kind": "ccxt", "exchange": "bitvavo", "urls": urls}

    @property
    def broker(self):
        polling = {"watch": False, "poll_every": "20ms", "requests_per_minute": 60_000}
        return self.feed | polling | {"options": {"operatorId": 1}}

    def routes(self):
        def answering(answer):
            async def handle(request):
                reply = answer(await request.json() if request.method == "POST" else request.query)
                missing = {"errorCode": 240, "error": "No order found."}
                return web.json_response(
                    missing if reply is None else reply, status=404 if reply is None else 200
                )

            return handle

        return [
            web.get("/v2/assets", answering(lambda _: [])),
            web.get("/v2/markets", answering(self.markets)),
            web.get("/v2/account/fees", answering(lambda _: {"maker": text(FEE), "taker": text(FEE)})),
            web.get("/v2/balance", answering(self.balance)),
            web.post("/v2/order", answering(self.place)),
            web.get("/v2/order", answering(self.find)),
            web.delete("/v2/order", answering(self.cancel)),
            web.get("/v2/ordersOpen", answering(lambda _: [self.show(order) for order in self.working])),
            web.get("/v2/orders", answering(lambda _: [self.show(order) for order in self.orders.values()])),
            web.get("/v2/trades", answering(self.trades)),
            web.get("/feed", self.stream),
        ]

    def check_keys(self, request, raw):
        is_public = request.path in ("/v2/assets", "/v2/markets")
        return None if is_public or request.headers["BITVAVO-ACCESS-KEY"] == KEY else web.Response(status=403)

    def markets(self, _):
        steps = {"quote": "EUR", "status": "trading", "tickSize": "0.01", "quantityDecimals": 8}
        steps |= {"minOrderInBaseAsset": "0.0001", "minOrderInQuoteAsset": "5"}
        return [{"market": f"{base}-EUR", "base": base} | steps for base in ("BTC", "ETH")]

    def fee(self, order, quantity, value):
        currency = self.buy_fee_currency if order.side > 0 else "EUR"
        return (quantity if currency == "BTC" else value) * FEE, currency

    def held(self):
        fees = [self.fee(order, order.filled, order.value) for order in self.orders.values()]
        return self.positions[self.symbol] - sum(fee for fee, currency in fees if currency == "BTC")

    def balance(self, _):
        amounts = {"BTC": text(self.held()), "EUR": "1000000"}
        return [{"symbol": coin, "available": amount, "inOrder": "0"} for coin, amount in amounts.items()]

    def place(self, body):
        price = Decimal(body["price"]) if "price" in body else None
        side = 1 if body["side"] == "buy" else -1
        order = Order(body["clientOrderId"], self.symbol, side, Decimal(body["amount"]), price)
        if side < 0 and order.quantity > self.held():
            self.refusals.append("insufficient balance")
            return {
                "errorCode": 216,
                "error": "You do not have sufficient balance to complete this operation.",
            }
        self.accept(order)
        return self.show(order)

    def find(self, query):
        by_client_id = self.by_client_id(query.get("clientOrderId")) if self.finds_client_ids else None
        order = self.orders.get(query.get("orderId")) or by_client_id
        return order and self.show(order)

    def cancel(self, query):
        self.withdraw(self.orders[query["orderId"]])
        return {"orderId": query["orderId"]}

    def trades(self, _):
        self.late_trade_lists -= 1
        rows = []
        for order in self.orders.values() if self.late_trade_lists < 0 else ():
            for quantity, price, rested in order.fills:
                fee, currency = self.fee(order, quantity, quantity * price)
                row = {"id": str(len(rows)), "orderId": order.id, "market": market(order.symbol)}
                row |= {"amount": text(quantity), "price": text(price), "taker": not rested}
                rows.append(row | {"fee": text(fee), "feeCurrency": currency, "timestamp": milliseconds()})
        return rows

    def show(self, order):
        fee, currency = self.fee(order, order.filled, order.value)
        return {
            "orderId": order.id,
            "clientOrderId": order.client_id,
            "market": market(order.symbol),
            "created": milliseconds(),
            "status": "new" if order.status == "open" else order.status,
            "side": "buy" if order.side > 0 else "sell",
            "orderType": "market" if order.price is None else "limit",
            "amount": text(order.quantity),
            "filledAmount": text(order.filled),
            "filledAmountQuote": text(order.value),
            **({"feePaid": text(fee), "feeCurrency": currency} if self.orders_show_fees else {}),
        }

    def announce(self, order, event):
        """Its orders are polled."""

    def quote(self, symbol, bid, ask, size=1000):
        old = self.quotes.get(symbol)
        super().quote(symbol, bid, ask, size)
        bid, ask, size = map(text, self.quotes[symbol])
        best = {"market": market(symbol), "bid": bid, "ask": ask, "bidSize": size, "askSize": size}
        self.publish(("ticker24h", market(symbol)), {"event": "ticker24h", "data": [best]})
        self._nonce += 1
        gone = ([[text(old[0]), "0"]], [[text(old[1]), "0"]]) if old else ([], [])
        change = {"bids": [*gone[0], [bid, size]], "asks": [*gone[1], [ask, size]], "nonce": self._nonce}
        self.publish(("book", market(symbol)), {"event": "book", "market": market(symbol)} | change)

    async def stream(self, request):
        def answer(outbox, message):
            if message["action"] == "getBook":
                bid, ask, size = map(text, self.quotes[message["market"].replace("-", "/")])
                book = {"market": message["market"], "nonce": self._nonce}
                book |= {"bids": [[bid, size], ["1", "5"]], "asks": [[ask, size], ["9999", "5"]]}
                outbox.send({"action": "getBook", "response": book})
            else:
                (channel,) = message["channels"]
                outbox.topics.update((channel["name"], name) for name in channel["markets"])
                outbox.send({"event": "subscribed", "subscriptions": {channel["name"]: channel["markets"]}})

        return await self.converse(request, json.dumps, json.loads, answer)
