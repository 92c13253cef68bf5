"""Alpaca's trading API and streams, with the rules that refuse orders."""

import json
import math
import re
import time
import uuid
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from zoneinfo import ZoneInfo

import msgpack
from aiohttp import web

from tests.venues.fake import KEY, SECRET, FakeVenue, Order, stamp, text

ASSET_ID = str(uuid.UUID(int=7, version=4))
PLAIN_DECIMAL = re.compile(r"\d+(\.\d{1,9})?")


def error(status, code, message):
    return web.json_response({"code": code, "message": message}, status=status)


class FakeAlpaca(FakeVenue):
    name, symbol = "alpaca", "TEST"

    def __init__(self):
        super().__init__()
        self.account = {"shorting_enabled": True, "trading_blocked": False}
        self.assets = {name: {} for name in ("TEST", "BAC", "OTHER")}
        self.action_pages = [{}]  # or a status, to refuse with
        self.fees = []
        self.is_past_cutoff = False  # for the closing auction
        self.clock_ahead = 0.0
        self.logins = []  # the forms that the order stream has been given
        self.refused_channels = set()
        self.data_errors = []  # in-band answers to the next logins

    @property
    def broker(self):
        return {"kind": "alpaca", "url": self.url}

    @property
    def feed(self):
        return {"kind": "alpaca", "url": f"ws://{self.address}/v2/iex"}

    @property
    def quote_topic(self):
        return ("quotes", self.symbol)

    def routes(self):
        return [
            web.get("/v2/account", self.get_account),
            web.get("/v2/assets/{symbol_or_asset_id}", self.get_asset),
            web.get("/v2/positions", self.get_positions),
            web.get("/v2/clock", self.get_clock),
            web.get("/v2/account/activities/{activity_type}", self.get_fees),
            web.get("/v1/corporate-actions", self.get_actions),
            web.post("/v2/orders", self.post_order),
            web.get("/v2/orders", self.get_orders),
            web.get("/v2/orders:by_client_order_id", self.get_by_client_id),
            web.delete("/v2/orders/{order_id}", self.delete_order),
            web.get("/stream", self.order_stream),
            web.get("/v2/iex", self.data_stream),
        ]

    def check_keys(self, request, raw):
        given = (request.headers.get("APCA-API-KEY-ID"), request.headers.get("APCA-API-SECRET-KEY"))
        return None if given == (KEY, SECRET) else web.json_response({"message": "unauthorized."}, status=401)

    def too_many(self):
        self.reset_at = math.ceil(time.time() + 0.2)
        headers = {"X-RateLimit-Limit": str(self.limit), "X-RateLimit-Reset": str(self.reset_at)}
        return web.json_response({"message": "too many requests."}, status=429, headers=headers)

    async def get_account(self, request):
        cash = 1_000_000 - sum(order.side * order.value for order in self.orders.values())
        fixed = {"id": ASSET_ID, "account_number": "PA0000000001", "status": "ACTIVE", "cash": text(cash)}
        fixed |= {"currency": "USD", "multiplier": "2"}
        return web.json_response(fixed | self.account)

    async def get_asset(self, request):
        symbol = request.match_info["symbol_or_asset_id"].upper()
        if symbol not in self.assets:
            return error(404, 40410000, f"asset not found for {symbol}")
        asset = {"id": ASSET_ID, "class": "us_equity", "exchange": "NYSE", "symbol": symbol, "name": symbol}
        flags = dict.fromkeys(("tradable", "marginable", "shortable", "fractionable", "easy_to_borrow"), True)
        rest = {"status": "active", "borrow_status": "easy_to_borrow"}
        return web.json_response(asset | flags | rest | self.assets[symbol])

    async def get_clock(self, request):
        now = datetime.fromtimestamp(time.time() + self.clock_ahead, ZoneInfo("America/New_York")).isoformat()
        return web.json_response(
            {"is_open": True} | dict.fromkeys(("timestamp", "next_open", "next_close"), now)
        )

    def charge(self, kind, amount, **rest):
        """As it does at night, for today's trades."""
        day = (datetime.now(UTC) - timedelta(hours=5)).date()
        row = {"id": f"{day:%Y%m%d}000000000::{uuid.uuid4()}", "activity_type": "FEE", "status": "executed"}
        row |= {"activity_sub_type": kind, "date": f"{day}T00:00:00Z", "net_amount": f"-{amount}"}
        self.fees.append(row | {"created_at": stamp(), "description": f"{kind} fee on {day}"} | rest)

    async def get_fees(self, request):
        query = request.query
        rows = [row for row in reversed(self.fees) if row["created_at"] > query.get("after", "")]
        if "page_token" in query:
            rows = rows[[row["id"] for row in rows].index(query["page_token"]) + 1 :]
        return web.json_response(rows[: int(query.get("page_size", 100))])

    async def get_actions(self, request):
        if isinstance(self.action_pages, int):
            return error(self.action_pages, 0, "no data")
        page = int(request.query.get("page_token", 0))
        token = str(page + 1) if page + 1 < len(self.action_pages) else None
        return web.json_response({"corporate_actions": self.action_pages[page], "next_page_token": token})

    async def get_positions(self, request):
        figures = (
            "avg_entry_price market_value cost_basis unrealized_pl unrealized_plpc unrealized_intraday_pl "
            "unrealized_intraday_plpc current_price lastday_price change_today"
        )
        common = {
            "asset_id": ASSET_ID,
            "exchange": "NYSE",
            "asset_class": "us_equity",
            "asset_marginable": True,
        }
        common |= dict.fromkeys(figures.split(), "0")
        return web.json_response(
            [
                common | {"symbol": symbol, "qty": text(held), "side": "long" if held > 0 else "short"}
                for symbol, held in self.positions.items()
                if held
            ]
        )

    async def post_order(self, request):
        body = await request.json()
        numbers = [str(body[name]) for name in ("qty", "limit_price") if name in body]
        if not all(PLAIN_DECIMAL.fullmatch(number) and Decimal(number) for number in numbers):
            return self.refuse(422, 42210000, "qty and limit_price must be > 0")
        price = Decimal(numbers[1]) if body["type"] == "limit" else None
        side = 1 if body["side"] == "buy" else -1
        order = Order(
            body.get("client_order_id") or str(uuid.uuid4()), body["symbol"], side, Decimal(numbers[0]), price
        )
        order.at_close = body.get("time_in_force") == "cls"
        if order.at_close and self.is_past_cutoff:
            return self.refuse(403, 40310000, "it is too late for the closing auction")
        if self.by_client_id(order.client_id):
            return self.refuse(422, 40010001, "client_order_id must be unique")
        if body.get("time_in_force") in ("ioc", "fok"):  # not every account may send them
            return self.refuse(422, 40010001, "invalid time_in_force")
        if len(order.client_id) > 48:
            return self.refuse(422, 40010001, "client_order_id is too long")
        if price and price % Decimal("0.01" if price >= 1 else "0.0001"):
            return self.refuse(422, 42210000, f"invalid limit_price {price}. sub-penny increment")
        if reason := self.broken_rule(order):
            return self.refuse(403, 40310000, reason)
        # The reply shows the order as it was taken, and so is older than what the stream has said.
        reply = self.show(order) | {"status": "pending_new"}
        self.accept(order)
        return web.json_response(reply)

    def broken_rule(self, order):
        held = self.positions[order.symbol]
        working = [other for other in self.working if other.symbol == order.symbol]
        opposite = [other for other in working if other.side != order.side]
        for other in opposite:
            buy, sell = (order, other) if order.side > 0 else (other, order)
            if buy.price is None or sell.price is None or buy.price >= sell.price:
                return "potential wash trade detected. use complex orders"
        if opposite and not held:
            return "cannot open a short sell while a long buy order is open, or the reverse"
        if order.side * held < 0:
            reserved = sum(other.remaining for other in working if other.side == order.side)
            if order.quantity > abs(held) - reserved:
                return f"insufficient qty available for order (held_for_orders: {reserved})"
        elif order.side < 0 and not (
            self.account["shorting_enabled"] and self.assets[order.symbol].get("shortable", True)
        ):
            return "account is not allowed to short"
        return ""

    def refuse(self, status, code, message):
        self.refusals.append(message)
        return error(status, code, message)

    async def get_orders(self, request):
        query = request.query
        rows = list(reversed(self.orders.values()))
        if "before_order_id" in query:
            rows = rows[[row.id for row in rows].index(query["before_order_id"]) + 1 :]
        wanted = query.get("status", "open")
        rows = [row for row in rows if wanted in ("all", "open" if row.status == "open" else "closed")]
        if "symbols" in query:
            rows = [row for row in rows if row.symbol in query["symbols"].split(",")]
        return web.json_response([self.show(row) for row in rows[: min(int(query.get("limit", 50)), 500)]])

    async def get_by_client_id(self, request):
        order = self.by_client_id(request.query["client_order_id"])
        if order is None or self.is_hidden():
            return error(404, 40410000, "order not found")
        return web.json_response(self.show(order))

    async def delete_order(self, request):
        order = self.orders.get(request.match_info["order_id"])
        if order is None:
            return error(404, 40410000, "order not found")
        if order.status == "filled":
            return error(422, 42210000, 'order is already in "filled" state')
        if order.at_close and self.is_past_cutoff:
            return error(422, 42210000, "order is not cancelable")
        if order.status == "open":
            self.withdraw(order)
        return web.Response(status=204)

    def close_the_day(self):
        """The auction is at the last quote."""
        for order in list(self.working):
            was_entered, order.at_close = order.at_close, False
            if was_entered and self.is_marketable(order):
                self.fill(order, order.remaining, rested=False)
            else:
                self.withdraw(order)

    def show(self, order):
        kind = "market" if order.price is None else "limit"
        working = "partially_filled" if order.fills else "new"
        return {
            "id": order.id,
            "client_order_id": order.client_id,
            **dict.fromkeys(("created_at", "updated_at", "submitted_at"), order.created),
            "asset_id": ASSET_ID,
            "symbol": order.symbol,
            "asset_class": "us_equity",
            "notional": None,
            "qty": text(order.quantity),
            "filled_qty": text(order.filled),
            "filled_avg_price": text(round(order.value / order.filled, 6)) if order.fills else None,
            "order_class": "",
            "order_type": kind,
            "type": kind,
            "side": "buy" if order.side > 0 else "sell",
            "time_in_force": "cls" if order.at_close else "day",
            "limit_price": None if order.price is None else text(order.price),
            "status": working if order.status == "open" else order.status,
            "extended_hours": False,
        }

    def announce(self, order, event):
        data = {"event": event, "timestamp": stamp(), "order": self.show(order)}
        if event == "fill":
            quantity, price, _ = order.fills[-1]
            data |= {
                "event": "partial_fill" if order.remaining else "fill",
                "execution_id": str(uuid.uuid4()),
            }
            data |= {"qty": text(quantity), "price": text(price)}
            data["position_qty"] = text(self.positions[order.symbol])
        if not self.is_mute:
            self.publish("trade_updates", {"stream": "trade_updates", "data": data})

    async def order_stream(self, request):
        def answer(outbox, message):
            data = message.get("data")
            # The official client still sends the older form.
            if message["action"] in ("auth", "authenticate"):
                self.logins.append(message["action"])
                is_new = message["action"] == "auth"
                given = (
                    (message["key"], message["secret"]) if is_new else (data["key_id"], data["secret_key"])
                )
                if given == (KEY, SECRET):
                    outbox.topics.add("authorized")
                status = "authorized" if outbox.topics else "unauthorized"
                outbox.send({"stream": "authorization", "data": {"action": "authenticate", "status": status}})
            elif message["action"] == "listen" and outbox.topics:
                outbox.topics.update(data["streams"])
                outbox.send({"stream": "listening", "data": {"streams": data["streams"]}})

        # The paper venue sends its JSON in binary frames.
        return await self.converse(request, lambda message: json.dumps(message).encode(), json.loads, answer)

    async def data_stream(self, request):
        def answer(outbox, message):
            if message["action"] == "auth":
                is_known = (message["key"], message["secret"]) == (KEY, SECRET)
                if self.data_errors or not is_known:
                    code, said = self.data_errors.pop(0) if self.data_errors else (402, "auth failed")
                    outbox.send([{"T": "error", "code": code, "msg": said}])
                else:
                    outbox.topics.add("authorized")
                    outbox.send([{"T": "success", "msg": "authenticated"}])
            elif not outbox.topics:
                outbox.send([{"T": "error", "code": 401, "msg": "not authenticated"}])
            elif any(message.get(kind) for kind in self.refused_channels):
                outbox.send([{"T": "error", "code": 409, "msg": "insufficient subscription"}])
            else:
                lists = {kind: message.get(kind, []) for kind in ("quotes", "trades", "statuses", "lulds")}
                outbox.topics.update((kind, name) for kind, names in lists.items() for name in names)
                outbox.send([{"T": "subscription", **lists}])

        def pack(messages):
            return msgpack.packb(
                [m | {"t": msgpack.Timestamp.from_unix_nano(time.time_ns())} for m in messages]
            )

        is_packed = request.headers.get("Content-Type") == "application/msgpack"
        coding = (pack, msgpack.unpackb) if is_packed else (json.dumps, json.loads)
        return await self.converse(request, *coding, answer, [{"T": "success", "msg": "connected"}])

    def quote(self, symbol, bid, ask, size=1000, **rest):
        super().quote(symbol, bid, ask, size)
        self.publish(("quotes", symbol), [self.show_quote(symbol, bid, ask, size) | rest])

    def status(self, symbol, code, **rest):
        message = {"T": "s", "S": symbol, "sc": code, "sm": "", "rc": "", "rm": "", "z": "C", "t": stamp()}
        self.publish(("statuses", symbol), [message | rest])

    def band(self, symbol, low, high, **rest):
        message = {"T": "l", "S": symbol, "u": high, "d": low, "i": "B", "z": "C", "t": stamp()}
        self.publish(("lulds", symbol), [message | rest])

    def show_quote(self, symbol, bid, ask, size):
        sides = {"bx": "V", "bp": bid, "bs": int(size), "ax": "V", "ap": ask, "as": int(size)}
        return {"T": "q", "S": symbol, **sides, "c": ["R"], "z": "A", "t": stamp()}

    def trade(self, symbol, price, size, **rest):
        message = {"T": "t", "S": symbol, "i": 1, "x": "V", "p": price, "s": size, "c": ["@"], "z": "A"}
        message |= {"t": stamp()} | rest
        self.publish(("trades", symbol), [message])
        return message
