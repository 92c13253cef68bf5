"""Coinbase Advanced Trade, as far as CCXT's `coinbase` uses it."""

import json
from base64 import urlsafe_b64decode
from datetime import datetime
from math import inf

from aiohttp import web
from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from tests.venues.exchanges.base import TICK, FakeExchange, Refusal, average, digest, in_base64, page, side_of
from tests.venues.fake import KEY, text

SEED = digest("a seed")
PUBLIC_KEY = Ed25519PrivateKey.from_private_bytes(SEED).public_key()
API = "/api/v3/brokerage"


def claims(token):
    """Empty unless our key signed them."""
    signed, _, signature = token.rpartition(".")
    try:
        PUBLIC_KEY.verify(urlsafe_b64decode(signature + "=="), signed.encode())
    except InvalidSignature:
        return {}
    return json.loads(urlsafe_b64decode(signed.split(".")[1] + "=="))


class FakeCoinbaseAdvanced(FakeExchange):
    name, public, quote_currency = "coinbase", "/market/|^/v2/(currencies|exchange-rates|time)", "USD"
    credentials = (("API_KEY", KEY), ("SECRET", in_base64(SEED + PUBLIC_KEY.public_bytes_raw())))
    id_pattern = ".+"
    buys_pay_in_coins = False

    def failure(self, kind):
        if kind == "keys":
            return web.Response(status=401, text="Unauthorized")
        if kind == "missing":
            said = "order with this orderID was not found"
            return web.json_response({"error": "unknown", "error_details": said, "message": said}, status=404)
        if kind == "ended":
            return web.json_response(
                {"results": [{"success": False, "failure_reason": "UNKNOWN_CANCEL_ORDER"}]}
            )
        error, preview = {
            "invalid": ("INVALID_SIZE_PRECISION", "PREVIEW_INVALID_SIZE_PRECISION"),
            "funds": ("INSUFFICIENT_FUND", "PREVIEW_INSUFFICIENT_FUND"),
            "cross": ("INVALID_LIMIT_PRICE_POST_ONLY", "PREVIEW_INVALID_LIMIT_PRICE_POST_ONLY"),
            "frozen": ("ORDER_ENTRY_DISABLED", "UNKNOWN_PREVIEW_FAILURE_REASON"),
            "new": ("UNKNOWN_FAILURE_REASON", "UNKNOWN_PREVIEW_FAILURE_REASON"),
        }[kind]
        said = {"error": error, "message": "", "preview_failure_reason": preview}
        return web.json_response({"success": False, "error_response": said})

    def is_signed(self, request, raw):
        said = claims(request.headers.get("Authorization", "").removeprefix("Bearer "))
        return said.get("sub") == KEY and said["uris"] == [f"{request.method} {self.url}{request.path}"]

    def table(self):
        taker, maker = map(text, self.rates)
        wallet = {"type": "wallet", "balance": {"currency": "BTC", "amount": text(self.held())}}
        return {
            "GET /v2/currencies(/crypto)?": {"data": []},
            "GET /v2/exchange-rates": {"data": {"rates": {}}},
            "GET /v2/time": {"data": {"epoch": self.now() // 1000}},
            "GET /v2/accounts": {"data": [wallet]},
            f"GET {API}/market/products": self.markets,
            f"GET {API}/transaction_summary": {
                "fee_tier": {"maker_fee_rate": maker, "taker_fee_rate": taker}
            },
            f"GET {API}/key_permissions": {"can_trade": self.may_trade, "can_transfer": self.may_withdraw},
            f"GET {API}/accounts": self.balances,
            f"POST {API}/orders": self.place,
            f"POST {API}/orders/batch_cancel": self.cancel,
            f"GET {API}/orders/historical/batch": self.listing,
            f"GET {API}/orders/historical/(?P<id>[^/]+)": self.look_up,
        }

    def markets(self, query):
        row = {"product_id": "BTC-USD", "base_currency_id": "BTC", "quote_currency_id": "USD"}
        row |= {"product_type": "SPOT", "base_increment": self.lot, "price_increment": TICK}
        row |= {"base_min_size": self.least, "quote_min_size": self.least_value}
        ether = row | {"product_id": "ETH-USD", "base_currency_id": "ETH"}
        return {"products": [] if "product_type" in query else [row, ether]}

    def balances(self, _):
        amounts = {"BTC": (self.held() - self.offered(), self.offered()), "USD": (self.wallet() - 7, 7)}
        rows = [
            {"type": "ACCOUNT_TYPE_CRYPTO" if coin == "BTC" else "ACCOUNT_TYPE_FIAT"}
            | {"available_balance": {"currency": coin, "value": text(free)}}
            | {"hold": {"currency": coin, "value": text(hold)}}
            for coin, (free, hold) in amounts.items()
        ]
        return {"accounts": rows}

    def place(self, body):
        ((kind, terms),) = body["order_configuration"].items()
        if "base_size" not in terms or "end_time" in body:
            raise Refusal("invalid")
        order = self.enter(
            body["client_order_id"],
            body["side"],
            terms["base_size"],
            terms.get("limit_price"),
            post_only=terms.get("post_only", False),
            ioc=kind.endswith("ioc"),
            configuration=body["order_configuration"],
            until=1000 * datetime.fromisoformat(terms["end_time"]).timestamp() if "gtd" in kind else inf,
        )
        return {"success": True, "success_response": self._names(order) | {"side": body["side"]}}

    def cancel(self, body):
        return {"results": [{"success": True, "order_id": self.pull(own).id} for own in body["order_ids"]]}

    def look_up(self, query):
        return {"order": self.show(self.find(query["id"]))}

    def listing(self, query):
        rows = map(self.show, self.orders.values())
        rows = [row for row in rows if query.get("order_status", row["status"]) == row["status"]]
        start, size = int(query.get("cursor", 0)), int(query["limit"])
        return {
            "orders": page(rows, start, size),
            "cursor": str(start + size) if start + size < len(rows) else "",
        }

    def _names(self, order):
        return {"order_id": order.id, "client_order_id": order.client_id, "product_id": "BTC-USD"}

    def show(self, order):
        return self._names(order) | {
            "side": side_of(order).upper(),
            "order_configuration": order.configuration,
            "status": self.word(order, "OPEN", "OPEN", "FILLED", "CANCELLED", "EXPIRED"),
            "created_time": order.created,
            "filled_size": text(order.filled),
            "filled_value": text(order.value),
            "average_filled_price": text(round(average(order), 8)),
            "total_fees": text(self.fee(order)),
        }

    def updates(self, order, event):
        shown = self.show(order)
        row = self._names(order) | {name: shown[name] for name in ("status", "filled_value", "total_fees")}
        row |= {"cumulative_quantity": shown["filled_size"], "leaves_quantity": text(order.remaining)}
        row |= {"order_side": shown["side"], "creation_time": order.created}
        rows = [row | {"status": "PENDING"}, row] if event == "new" else [row]
        return [{"channel": "user", "events": [{"type": "update", "orders": [own]}]} for own in rows]

    def hear(self, outbox, message):
        """A connection keeps the products of its first subscription to the orders. None means all."""
        channel, earlier = message["channel"], getattr(outbox, "channels", set())
        if "jwt" not in message:
            outbox.topics.add(f"public {channel}")
        elif claims(message["jwt"]).get("sub") == KEY:
            outbox.channels = earlier | {channel}
            if channel == "user" and channel not in earlier and message["product_ids"] in ([], ["BTC-USD"]):
                outbox.topics.add("orders")
