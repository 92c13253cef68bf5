"""Just enough of Gemini to place an order. It has no market orders."""

import hashlib
import json
from base64 import b64decode

from tests.venues.exchanges.base import TICK, FakeExchange, average, digest, side_of
from tests.venues.fake import KEY, SECRET, text


class FakeGemini(FakeExchange):
    name, public, quote_currency = "gemini", "/symbols", "USD"
    credentials = (("API_KEY", f"account-{KEY}"), ("SECRET", SECRET))
    buys_pay_in_coins = False
    spot_sizes = ("0.00000001", "0.00000001", "0")

    @property
    def broker(self):
        options = {"fetchCurrencies": {"webApiEnable": False}}
        options["fetchMarketsFromAPI"] = {"fetchDetailsForAllSymbols": True}
        return super().broker | {"watch": False, "options": options}

    def is_signed(self, request, raw):
        payload = request.headers["X-GEMINI-PAYLOAD"]
        is_whole = json.loads(b64decode(payload))["request"] == request.path
        return is_whole and request.headers["X-GEMINI-SIGNATURE"] == digest(payload, hashlib.sha384).hex()

    def table(self):
        market = {"symbol": "BTCUSD", "base_currency": "BTC", "quote_currency": "USD", "status": "open"}
        return {
            "GET /v1/symbols": ["btcusd"],
            "GET /v1/symbols/details/btcusd": market | {"tick_size": self.lot, "quote_increment": TICK},
            "POST /v1/notionalvolume": {"api_maker_fee_bps": 10, "api_taker_fee_bps": 20},
            "POST /v1/balances": [
                {"currency": "BTC", "amount": text(self.held())},
                {"currency": "USD", "amount": text(self.wallet())},
            ],
            "POST /v1/orders": [self.show(order) for order in self.working],
            "POST /v1/mytrades": self.trades,
            "POST /v1/order/new": self.place,
            "POST /v1/order/status": self.look_up,
        }

    def place(self, body):
        terms = (body[name] for name in ("client_order_id", "side", "amount", "price"))
        return self.show(self.enter(*terms, ioc=body.get("options") == ["immediate-or-cancel"]))

    def look_up(self, body):
        return self.show(self.find(body["order_id"]))

    def trades(self, _):
        return [
            {"order_id": order.id, "amount": text(fill[0]), "price": text(fill[1]), "timestampms": order.at}
            | {"fee_amount": text(self.fee(order, [fill])), "fee_currency": "USD"}
            for order in self.orders.values()
            for fill in order.fills
        ]

    def show(self, order):
        return {
            "order_id": order.id,
            "client_order_id": order.client_id,
            "symbol": "btcusd",
            "side": side_of(order),
            "original_amount": text(order.quantity),
            "executed_amount": text(order.filled),
            "avg_execution_price": text(average(order)),
            "is_live": order.status == "open",
            "is_cancelled": order.status == "canceled",
        }

    def updates(self, order, event):
        return []
