"""Kraken's spot interface and its version 2 stream, as far as CCXT uses them."""

import hashlib
from urllib.parse import parse_qs

from aiohttp import web

from tests.venues.exchanges.base import TICK, FakeExchange, Refusal, average, digest, in_base64, side_of
from tests.venues.fake import KEY, SECRET, stamp, text

PAIR, TOKEN = "XXBTZUSD", "not-a-real-token"


class FakeKraken(FakeExchange):
    name, public, quote_currency = "kraken", "/public/", "USD"
    credentials = (("API_KEY", KEY), ("SECRET", in_base64(SECRET.encode())))
    id_pattern = r"[0-9a-f-]{36}|[0-9a-f]{32}|.{1,18}"
    refuses_crossing = False
    spot_sizes = ("0.00000001", "0.00005", "0.5")

    def wrap(self, reply):
        return {"error": [], "result": reply}

    def failure(self, kind):
        message = {
            "keys": "EAPI:Invalid key",
            "invalid": "EGeneral:Invalid arguments",
            "funds": "EOrder:Insufficient funds",
            "missing": "EOrder:Invalid order",
            "ended": "EOrder:Unknown order",
            "cross": "EOrder:Post only order",
            "order_rate": "EOrder:Rate limit exceeded",
            "read_rate": "EAPI:Rate limit exceeded",
            "ban": "EGeneral:Temporary lockout",
            "nonce": "EAPI:Invalid nonce",
            "domain_rate": "EOrder:Domain rate limit exceeded",
            "post_only_mode": "EService:Market in post_only mode",
            "cancel_only_mode": "EService:Market in cancel_only mode",
            "new": "EOrder:Something that has never been said before",
        }[kind]
        return web.json_response({"error": [message]})

    def is_signed(self, request, raw):
        signed = request.path.encode() + hashlib.sha256((parse_qs(raw)["nonce"][0] + raw).encode()).digest()
        given = request.headers.get("API-Key"), request.headers.get("API-Sign")
        return given == (KEY, in_base64(digest(signed, hashlib.sha512)))

    def pays_in_coins(self, order):
        return "fcib" in order.flags

    def table(self):
        taker, maker = ({PAIR: {"fee": text(100 * rate)}} for rate in self.rates)
        pair = {"altname": "XBTUSD", "wsname": "XBT/USD", "base": "XXBT", "quote": "ZUSD", "status": "online"}
        pair |= {"pair_decimals": len(TICK) - 2, "lot_decimals": len(self.lot) - 2, "ordermin": self.least}
        pair["costmin"] = self.least_value
        rights = ["query-funds", "query-open-trades", "query-closed-trades"]
        rights += ["modify-trades", "close-trades"] * self.may_trade + ["withdraw-funds"] * self.may_withdraw
        return {
            "GET /0/public/Assets": {
                "XXBT": {"altname": "XBT", "decimals": 10, "status": "enabled"},
                "ZUSD": {"altname": "USD", "decimals": 4, "status": "enabled"},
            },
            "GET /0/public/AssetPairs": {PAIR: pair},
            "GET /0/public/Time": {"unixtime": self.now() // 1000},
            "POST /0/private/GetApiKeyInfo": {"permissions": rights},
            "POST /0/private/GetWebSocketsToken": {"token": TOKEN, "expires": 900},
            "POST /0/private/TradeVolume": {"fees": taker, "fees_maker": maker},
            "POST /0/private/BalanceEx": self.balances,
            "POST /0/private/AddOrder": self.place,
            "POST /0/private/AmendOrder": self.amend,
            "POST /0/private/CancelOrder": self.cancel,
            "POST /0/private/QueryOrders": self.look_up,
            "POST /0/private/OpenOrders": self.list_open,
            "POST /0/private/ClosedOrders": self.list_closed,
        }

    def balances(self, _):
        return {
            "XXBT": {"balance": text(self.held() - self.earning), "hold_trade": text(self.offered())},
            "XBT.F": {"balance": text(self.earning), "hold_trade": "0"},
            "ZUSD": {"balance": text(self.wallet() - 500), "hold_trade": "7"},
            "USD.F": {"balance": "500", "hold_trade": "0"},
        }

    def place(self, body):
        flags = [flag for flag in body.get("oflags", "").split(",") if flag]
        if not {"fciq", "fcib"} & set(flags):
            flags.append("fciq" if body["type"] == "buy" else "fcib")
        if (body.get("timeinforce") == "GTD") != ("expiretm" in body):
            raise Refusal("invalid")
        order = self.enter(
            *(body.get(name) for name in ("cl_ord_id", "type", "volume", "price")),
            post_only="post" in flags,
            ioc=body.get("timeinforce") == "IOC",
            flags=flags,
            until=self.now() + 1000 * float(body.get("expiretm", "+inf").partition("+")[2]),
        )
        return {"txid": [order.id], "descr": {"order": self.show(order)["descr"]["order"]}}

    def amend(self, body):
        if body.keys() - {"nonce", "txid", "order_qty", "limit_price", "post_only"}:
            raise Refusal("invalid")
        self.change(
            body["txid"], body.get("order_qty"), body.get("limit_price"), body.get("post_only") == "true"
        )
        return {"amend_id": str(next(self._numbers))}

    def cancel(self, body):
        self.pull(body["txid"])
        return {"count": 1}

    def look_up(self, body):
        if not body.get("userref", "0").isdigit():
            raise Refusal("invalid")
        return {body["txid"]: self.show(self.find(body["txid"]))}

    def _matching(self, orders, body):
        return {
            own.id: self.show(own) for own in orders if body.get("cl_ord_id", own.client_id) == own.client_id
        }

    def list_open(self, body):
        return {"open": self._matching(self.working, body)}

    def list_closed(self, body):
        return {"closed": self._matching(self.ended(), body)}

    def show(self, order):
        kind, price = "limit" if order.price else "market", text(order.price or 0)
        words = f"{side_of(order)} {order.quantity:.8f} XBTUSD @ {f'limit {price}' if order.price else kind}"
        # In the quote currency, whichever it was taken in.
        fee = sum(self.rates[rested] * quantity * at for quantity, at, rested in order.fills)
        return {
            "cl_ord_id": order.client_id,
            "status": self.word(order, "open", "open", "closed", "canceled", "expired"),
            "reason": "Post only order" if order.has_crossed else None,
            "opentm": order.at / 1000,
            "descr": {
                "pair": "XBTUSD",
                "type": side_of(order),
                "ordertype": kind,
                "price": price,
                "order": words,
            },
            "vol": text(order.quantity),
            "vol_exec": text(order.filled),
            "cost": text(order.value),
            "fee": text(fee),
            "price": f"{average(order):.2f}",
            "oflags": ",".join(order.flags),
        }

    def updates(self, order, event):
        """Only the first message and the trades name the market."""
        status = self.word(order, "new", "partially_filled", "filled", "canceled", "expired")
        common = {"order_id": order.id, "cl_ord_id": order.client_id, "timestamp": stamp()}
        terms = {"symbol": self.symbol, "side": side_of(order), "order_qty": float(order.quantity)}
        totals = {"cum_qty": float(order.filled), "cum_cost": float(order.value), "order_status": status}
        rows = []
        if event == "new":
            rows.append(terms | {"exec_type": "pending_new", "order_status": "pending_new"})
            rows.append({"exec_type": "new", "order_status": status})
        if event == "amended":
            rows.append(terms | totals | {"exec_type": "amended", "limit_price": float(order.price)})
        if event == "fill":
            last = {"last_qty": float(order.fills[-1][0]), "last_price": float(order.fills[-1][1])}
            rows.append(terms | totals | last | {"exec_type": "trade", "exec_id": str(next(self._numbers))})
        if order.status != "open":
            rows.append(totals | {"exec_type": status})
        return [{"channel": "executions", "type": "update", "data": [common | row]} for row in rows]

    def hear(self, outbox, message):
        if message.get("method") == "subscribe":
            is_known = message["params"].get("token") == TOKEN
            outbox.topics.add("orders" if is_known else f"public {message['params']['channel']}")
            outbox.send({"method": "subscribe", "success": True, "req_id": message["req_id"]})
