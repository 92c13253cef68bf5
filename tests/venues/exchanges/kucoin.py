"""KuCoin's classic spot account with high-frequency orders, as far as CCXT uses it."""

from math import inf

from aiohttp import web

from tests.venues.exchanges.base import TICK, FakeExchange, digest, in_base64, side_of
from tests.venues.fake import KEY, PASSWORD, text


class FakeKucoin(FakeExchange):
    name, public = "kucoin", r"/v\d/(currencies|symbols|timestamp|market/|contracts/)"
    id_pattern = r"[\w-]{1,40}"
    refuses_crossing = buys_pay_in_coins = False
    spot_sizes = ("0.00000001", "0.00001", "0.1")

    def wrap(self, reply):
        return {"code": "200000", "data": reply}

    def failure(self, kind):
        code, message = {
            "keys": ("400005", "Invalid KC-API-SIGN"),
            "invalid": ("400100", "Parameter error"),
            "duplicate": ("126044", "clientOid is repeated"),
            "funds": ("200004", "Balance insufficient!"),
            "missing": ("400100", "order not exist."),
            "ended": ("400100", "order_not_exist_or_not_allow_to_cancel"),
            "clock": ("400002", "KC-API-TIMESTAMP Invalid"),
            "new": ("987654", "Something that has never been said before."),
        }[kind]
        return web.json_response({"code": code, "msg": message})

    def is_signed(self, request, raw):
        stamp, *given = (
            request.headers.get(f"KC-API-{own}") for own in ("TIMESTAMP", "KEY", "PASSPHRASE", "SIGN")
        )
        signed = f"{stamp}{request.method}{request.raw_path}{raw}"
        return given == [KEY, in_base64(digest(PASSWORD)), in_base64(digest(signed))]

    def table(self):
        taker, maker = map(text, self.rates)
        market = {
            "symbol": "BTC-USDT",
            "enableTrading": True,
            "baseIncrement": self.lot,
            "priceIncrement": TICK,
        }
        market |= {"baseMinSize": self.least, "quoteMinSize": self.least_value, "minFunds": self.least_value}
        rights = ["General", *["Spot"] * self.may_trade, *["Transfer"] * self.may_withdraw]
        socket = {"endpoint": f"ws://{self.address}/", "pingInterval": 18_000}
        return {
            r"GET /api/v\d/(currencies|isolated/symbols|contracts/active)": [],
            r"GET /api/v\d/margin/symbols": {"items": []},
            "GET /api/v2/symbols": [market],
            "GET /api/v1/market/allTickers": {"ticker": []},
            "GET /api/v1/timestamp": self.now(),
            "GET /api/ua/v2/account/mode": {"selfAccountMode": "CLASSIC"},
            "GET /api/v1/hf/accounts/opened": True,
            "GET /api/v1/user/api-key": {"permission": ",".join(rights)},
            "GET /api/v1/trade-fees": [{"symbol": "BTC-USDT", "makerFeeRate": maker, "takerFeeRate": taker}],
            "POST /api/v1/bullet-private": {"token": "not-a-real-token", "instanceServers": [socket]},
            "GET /api/v1/accounts": self.balances,
            "POST /api/v1/hf/orders": self.place,
            "DELETE /api/v1/hf/orders/(?P<id>[^/]+)": self.cancel,
            "GET /api/v1/hf/orders/active": [self.show(order) for order in self.working],
            "GET /api/v1/hf/orders/done": {"items": [self.show(order) for order in self.ended()]},
            "GET /api/v1/hf/orders/(client-order/(?P<client_id>.+)|(?P<id>.+))": self.look_up,
        }

    def balances(self, query):
        held, holds = self.held(), self.offered()
        amounts = {"balance": text(held), "available": text(held - holds), "holds": text(holds)}
        cash = {"balance": text(self.wallet()), "available": text(self.wallet() - 7), "holds": "7"}
        rows = ({"currency": "BTC"} | amounts, {"currency": "USDT"} | cash)
        return [row | {"type": query["type"]} for row in rows]

    def place(self, body):
        order = self.enter(
            *(body.get(name) for name in ("clientOid", "side", "size", "price")),
            post_only=body.get("postOnly", False),
            ioc=body.get("timeInForce") == "IOC",
            until=self.now() + 1000 * body["cancelAfter"] if body.get("timeInForce") == "GTT" else inf,
        )
        return {"orderId": order.id, "clientOid": order.client_id}

    def cancel(self, query):
        return {"orderId": self.pull(query["id"]).id}

    def look_up(self, query):
        return self.show(self.find(query["id"], query["client_id"]))

    def _terms(self, order):
        names = {"symbol": "BTC-USDT", "clientOid": order.client_id, "side": side_of(order)}
        return names | {"size": text(order.quantity), "price": text(order.price or 0)}

    def show(self, order):
        return self._terms(order) | {
            "id": order.id,
            "type": "limit" if order.price else "market",
            "tradeType": "TRADE",
            "dealSize": text(order.filled),
            "dealFunds": text(order.value),
            "fee": text(self.fee(order)),
            "feeCurrency": "USDT",
            "active": order.status == "open",
            "cancelExist": order.status == "canceled",
            "createdAt": order.at,
        }

    def updates(self, order, event):
        row = self._terms(order) | {
            "orderId": order.id,
            "orderTime": order.at,
            "filledSize": text(order.filled),
        }
        rows = [row | {"type": "open", "status": "open"}] if event == "new" else []
        if event == "fill":
            quantity, price, rested = order.fills[-1]
            match = {
                "matchSize": text(quantity),
                "matchPrice": text(price),
                "tradeId": str(next(self._numbers)),
            }
            rows.append(
                row | match | {"type": "match", "status": "match", "liquidity": ("taker", "maker")[rested]}
            )
        if order.status != "open":
            rows.append(row | {"type": order.status, "status": "done"})
        envelope = {"type": "message", "topic": "/spotMarket/tradeOrders", "subject": "orderChange"}
        return [envelope | {"data": own} for own in rows]

    def hear(self, outbox, message):
        if message.get("topic") == "/spotMarket/tradeOrders" and message["privateChannel"]:
            outbox.topics.add("orders")
            outbox.send({"id": message["id"], "type": "ack"})
