"""Gate's version 4 spot interface, as far as CCXT uses it."""

import hashlib

from aiohttp import web

from tests.venues.exchanges.base import TICK, FakeExchange, Refusal, average, digest, page, side_of
from tests.venues.fake import KEY, text


class FakeGate(FakeExchange):
    name, public = "gate", "/(currencies|currency_pairs|time|contracts|underlyings)$"
    id_pattern = r"t-[\w.-]{1,28}"
    spot_sizes = ("0.000001", "0.000001", "3")

    def failure(self, kind):
        label = {
            "keys": "INVALID_SIGNATURE",
            "invalid": "INVALID_PARAM_VALUE",
            "duplicate": "REPEATED_CREATION",
            "funds": "BALANCE_NOT_ENOUGH",
            "cross": "POC_FILL_IMMEDIATELY",
            "missing": "ORDER_NOT_FOUND",
            "ended": "ORDER_CLOSED",
            "read_rate": "TOO_MANY_REQUESTS",
            "clock": "REQUEST_EXPIRED",
            "new": "NEVER_SAID_BEFORE",
        }[kind]
        return web.json_response({"label": label, "message": ""}, status=400)

    def is_signed(self, request, raw):
        parts = [request.method, request.path, request.query_string, hashlib.sha512(raw.encode()).hexdigest()]
        signature = digest("\n".join([*parts, request.headers.get("Timestamp", "")]), hashlib.sha512).hex()
        return (request.headers.get("KEY"), request.headers.get("SIGN")) == (KEY, signature)

    def table(self):
        taker, maker = map(text, self.rates)
        market = {"id": "BTC_USDT", "trade_status": "tradable", "fee": "0.2"}
        market |= {"precision": len(TICK) - 2, "amount_precision": len(self.lot) - 2}
        market |= {"min_base_amount": self.least, "min_quote_amount": self.least_value}
        return {
            "GET /api/v4/(spot/currencies|margin/.*currency_pairs|.*/contracts|options/underlyings)": [],
            "GET /api/v4/spot/currency_pairs": [market],
            "GET /api/v4/spot/time": {"server_time": self.now()},
            "GET /api/v4/account/detail": {"key": {"mode": 1}},
            "GET /api/v4/wallet/fee": {"maker_fee": maker, "taker_fee": taker},
            "GET /api/v4/spot/accounts": self.balances,
            "POST /api/v4/spot/orders": self.place,
            "GET /api/v4/spot/orders": self.listing,
            "GET /api/v4/spot/open_orders": self.list_open,
            "GET /api/v4/spot/orders/(?P<id>.+)": self.look_up,
            "DELETE /api/v4/spot/orders/(?P<id>.+)": self.cancel,
        }

    def balances(self, _):
        locked = self.offered()
        return [
            {"currency": "BTC", "available": text(self.held() - locked), "locked": text(locked)},
            {"currency": "USDT", "available": text(self.wallet() - 7), "locked": "7"},
        ]

    def place(self, body):
        if (body["type"], body["side"]) == ("market", "buy"):  # its amount would be cash
            raise Refusal("invalid")
        order = self.enter(
            *(body.get(name) for name in ("text", "side", "amount", "price")),
            post_only=body.get("time_in_force") == "poc",
            ioc=body.get("time_in_force") == "ioc",
        )
        return self.show(order)

    def cancel(self, query):
        return self.show(self.pull(query["id"]))

    def look_up(self, query):
        order = self.find(query["id"], query["id"])
        if order.status != "open" and query["id"] == order.client_id:  # it finds only open orders that way
            raise Refusal("missing")
        return self.show(order)

    def listing(self, query):
        orders, rows = (
            self.working if query["status"] == "open" else self.ended(),
            int(query.get("limit", 100)),
        )
        return [self.show(order) for order in page(orders, rows * (int(query.get("page", 1)) - 1), rows)]

    def list_open(self, query):
        return [{"orders": self.listing(query)}]

    def show(self, order):
        return {
            "id": order.id,
            "text": order.client_id,
            "currency_pair": "BTC_USDT",
            "account": "spot",
            "side": side_of(order),
            "type": "limit" if order.price else "market",
            "price": text(order.price or 0),
            "amount": text(order.quantity),
            "left": text(order.remaining),
            "filled_total": text(order.value),
            "avg_deal_price": f"{average(order):.2f}",
            "fee": text(self.fee(order)),
            "fee_currency": self.fee_currency(order),
            "gt_fee": "0",
            "rebated_fee": "0",
            "rebated_fee_currency": "USDT" if order.side > 0 else "BTC",
            "status": {"open": "open", "filled": "closed", "canceled": "cancelled"}[order.status],
            "finish_as": self.word(order, "open", "open", "filled", "ioc" if order.ioc else "cancelled"),
            "create_time_ms": order.at,
        }

    def updates(self, order, event):
        row = self.show(order)
        row["event"] = "finish" if row.pop("status") != "open" else "put" if event == "new" else "update"
        return [{"channel": "spot.orders", "event": "update", "result": [row]}]

    def hear(self, outbox, message):
        signed = "channel={channel}&event={event}&time={time}".format_map(message)
        if message["auth"]["SIGN"] == digest(signed, hashlib.sha512).hex():
            outbox.topics.add("orders")
            outbox.send({name: message[name] for name in ("id", "channel", "event")} | {"result": {}})
