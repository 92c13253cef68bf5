"""Bybit's version 5 interface on a unified account, as far as CCXT uses it."""

from decimal import Decimal

from aiohttp import web

from tests.venues.exchanges.base import LEVERAGE, TICK, FakeExchange, Refusal, between, digest, page, side_of
from tests.venues.fake import KEY, text


class FakeBybit(FakeExchange):
    name, public = "bybit", "^/v5/market/"
    refuses_crossing = False
    refuses_less_than_filled = True
    spot_sizes = ("0.000001", "0.000001", "5")
    liquidation, deleveraging = "BustTrade", "AdlTrade"
    inverse_size = Decimal(1)
    coins = ("BTC",)

    @property
    def category(self):
        return "inverse" if self.is_inverse else "linear" if self.is_contract else "spot"

    @property
    def market_id(self):
        if self.is_inverse:
            return "BTCUSDH37" if self.is_dated else "BTCUSD"
        return "BTCUSDT-27MAR37" if self.is_dated else "BTCUSDT"

    def wrap(self, reply):
        result = {"list": reply, "nextPageCursor": ""} if isinstance(reply, list) else reply
        return {"retCode": 0, "retMsg": "OK", "result": result, "retExtInfo": {}, "time": self.now()}

    def failure(self, kind):
        code, message = {
            "keys": (10004, "error sign!"),
            "invalid": (10001, "Request parameter error."),
            "duplicate": (110072, "OrderLinkedID is duplicate"),
            "funds": (170131, "Insufficient balance."),
            "missing": (110001, "Order does not exist."),
            "ended": (170213, "Order does not exist."),
            "overtaken": (110064 if self.is_contract else 170313, "The quantity is less than is filled."),
            "read_rate": (10006, "Too many visits!"),
            "timeout": (170146, "Order creation timeout"),
            "clock": (10002, "invalid request, please check your server timestamp or recv_window param"),
            "frozen": (110066, "Trading is currently not allowed."),
            "new": (987654, "Something that has never been said before."),
        }[kind]
        return web.json_response(self.wrap({}) | {"retCode": code, "retMsg": message})

    def is_signed(self, request, raw):
        stamp, window = (request.headers.get(f"X-BAPI-{name}", "") for name in ("TIMESTAMP", "RECV-WINDOW"))
        signed = stamp + KEY + window + (raw or request.rel_url.raw_query_string)
        return request.headers.get("X-BAPI-SIGN") == digest(signed).hex()

    def table(self):
        taker, maker = map(text, self.rates)
        rights = {"Spot": ["SpotTrade"], "ContractTrade": ["Order", "Position"]}
        rights["Wallet"] = ["Withdraw"] if self.may_withdraw else []
        return {
            "GET /v5/market/instruments-info": self.markets,
            "GET /v5/market/time": {"timeSecond": str(self.now() // 1000)},
            "GET /v5/asset/coin/query-info": {"rows": []},
            "GET /v5/user/query-api": {"unified": 0, "uta": 1, "readOnly": int(not self.may_trade)}
            | {"permissions": rights},
            "GET /v5/account/info": {"unifiedMarginStatus": 5},
            "GET /v5/account/fee-rate": [
                {"symbol": self.market_id, "makerFeeRate": maker, "takerFeeRate": taker}
            ],
            "GET /v5/account/wallet-balance": self.balances,
            "GET /v5/position/list": self.contracts,
            "POST /v5/order/create": self.place,
            "POST /v5/order/amend": self.amend,
            "POST /v5/order/cancel": self.cancel,
            "GET /v5/order/realtime": self.look_up,
            "GET /v5/order/history": self.history,
            "GET /v5/execution/list": self.executions,
        }

    def markets(self, query):
        row = {"quoteCoin": "USDT", "status": "Trading"}
        row["priceFilter"] = {"tickSize": TICK}
        least = {"minOrderQty": self.least}
        spot = {"lotSizeFilter": least | {"basePrecision": self.lot, "minOrderAmt": self.least_value}}
        linear = {"lotSizeFilter": least | {"qtyStep": self.lot, "minNotionalValue": self.least_value}}
        contract = self.category if self.is_contract else "linear"
        linear["contractType"] = contract.title() + ("Futures" if self.is_dated else "Perpetual")
        linear |= {"settleCoin": self.settles_in, "deliveryTime": str(self.expiry)}
        linear |= {"quoteCoin": "USD"} if self.is_inverse else {}
        own = None if "status" in query else {"spot": spot, contract: linear}.get(query["category"])
        names = {coin: self.market_id.replace("BTC", coin) for coin in self.coins}
        rows = [row | own | {"symbol": name, "baseCoin": coin} for coin, name in names.items()] if own else []
        return {"category": query["category"], "list": [] if self.is_delisted else rows}

    def balances(self, _):
        coin = {"coin": "BTC", "walletBalance": text(self.held()), "locked": text(self.offered())}
        cash = {"coin": self.settles_in, "walletBalance": text(self.wallet())}
        names = ("totalMarginBalance", "totalInitialMargin", "totalMaintenanceMargin")
        totals = dict(zip(names, self.margins(), strict=True))
        return [totals | {"accountType": "UNIFIED", "coin": [cash] if self.is_inverse else [coin, cash]}]

    def check_market(self, query):
        if self.is_delisted or (query["category"] == "inverse") != self.is_inverse:
            raise Refusal("invalid")

    def contracts(self, query):
        self.check_market(query)
        held = self.held()
        row = {"symbol": self.market_id, "size": text(abs(held)), "avgPrice": "10", "leverage": str(LEVERAGE)}
        row["side"] = "Buy" if held > 0 else "Sell" if held else ""
        return [row | {"positionIdx": index} for index in ((1, 2) if self.is_hedged else (0,))]

    def place(self, body):
        if body["category"] != self.category or body.get("marketUnit") == "quoteCoin":
            raise Refusal("invalid")
        order = self.enter(
            *(body.get(name) for name in ("orderLinkId", "side", "qty", "price")),
            post_only=body.get("timeInForce") == "PostOnly",
            ioc=body.get("timeInForce") == "IOC",
            reduce_only=body.get("reduceOnly", False),
        )
        return {"orderId": order.id, "orderLinkId": order.client_id}

    def amend(self, body):
        if body.keys() - {"category", "symbol", "orderId", "qty", "price"}:
            raise Refusal("invalid")
        order = self.change(body["orderId"], body.get("qty"), body.get("price"))
        return {"orderId": order.id, "orderLinkId": order.client_id}

    def cancel(self, body):
        order = self.pull(body["orderId"])
        return {"orderId": order.id, "orderLinkId": order.client_id}

    def _matching(self, orders, query):
        if "orderId" in query:  # which outranks the other
            return [self.show(order) for order in orders if order.id == query["orderId"]]
        return [self.show(own) for own in orders if query.get("orderLinkId", own.client_id) == own.client_id]

    def look_up(self, query):
        self.check_market(query)
        if "orderId" in query or "orderLinkId" in query:
            return self._matching(self.orders.values(), query)
        start, rows = int(query.get("cursor", 0)), min(int(query.get("limit", 20)), 50)
        listed = [self.show(order) for order in page(self.working, start, rows)]
        return {"list": listed, "nextPageCursor": str(start + rows) if listed else ""}

    def history(self, query):
        return self._matching(self.ended(), query)

    def executions(self, query):
        self.check_market(query)
        if query.get("execType") == "Funding":  # as a fee, so a payment received is negative
            paid = self.payments(query["startTime"], query["endTime"])
            common = {"symbol": self.market_id, "execType": "Funding"}
            return [common | {"execTime": str(at), "execFee": text(-cash)} for at, cash in reversed(paid)]
        if "orderId" in query:
            return self.trades(self.find(query["orderId"]))
        orders = between(self.orders.values(), query["startTime"], query["endTime"])
        return page([trade for order in orders for trade in self.trades(order)], 0, query["limit"])

    def trades(self, order):
        return [
            {"symbol": self.market_id, "orderId": order.id, "execId": str(number), "execTime": str(order.at)}
            | {"side": side_of(order).title(), "execQty": text(fill[0]), "execPrice": text(fill[1])}
            | {"execFee": text(self.fee(order, [fill])), "isMaker": fill[2]}
            | {"category": self.category, "execType": getattr(order, "forced", "Trade")}
            for number, fill in enumerate(order.fills)
        ]

    def show(self, order):
        ending = "PartiallyFilledCanceled" if order.filled and not self.is_contract else "Cancelled"
        fees = {self.fee_currency(order): text(self.fee(order))}
        return {
            "category": self.category,
            "symbol": self.market_id,
            "orderId": order.id,
            "orderLinkId": order.client_id,
            "side": side_of(order).title(),
            "orderType": "Limit" if order.price else "Market",
            "price": text(order.price or 0),
            "qty": text(order.quantity),
            "leavesQty": text(order.remaining if order.status == "open" else 0),
            "cumExecQty": text(order.filled),
            "cumExecValue": text(self.cost(order)),
            "avgPrice": f"{self.mean_price(order):.2f}" if order.filled else "",
            "cumExecFee": text(self.fee(order)),
            "cumFeeDetail": fees if order.filled and not self.is_inverse else {},
            "orderStatus": self.word(order, "New", "PartiallyFilled", "Filled", ending),
            "rejectReason": "EC_PostOnlyWillTakeLiquidity" if order.has_crossed else "EC_NoError",
            "createdTime": str(order.at),
        } | ({"tpslMode": ""} if self.is_contract else {"marketUnit": "baseCoin"})

    def updates(self, order, event):
        return [{"topic": "order", "creationTime": self.now(), "data": [self.show(order)]}]

    def announce(self, order, event):
        super().announce(order, event)
        if event == "fill" and not self.is_mute:
            self.publish("execution", {"topic": "execution", "data": self.trades(order)[-1:]})

    def hear(self, outbox, message):
        if message["op"] == "auth":
            key, expires, signature = message["args"]
            outbox.is_known = (key, signature) == (KEY, digest(f"GET/realtime{expires}").hex())
            outbox.send({"op": "auth", "success": outbox.is_known, "ret_msg": ""})
        elif message["op"] == "subscribe" and outbox.path.endswith("/spot") and len(message["args"]) > 10:
            said = {"op": "subscribe", "success": False, "ret_msg": "args size >10"}
            outbox.send(said | {"req_id": str(message["req_id"])})
        elif message["op"] == "subscribe":
            is_private = "order" in message["args"]
            outbox.topics.update(["orders"] if is_private and outbox.is_known else message["args"])
            outbox.send({"op": "subscribe", "success": True, "req_id": str(message["req_id"])})

    def show_book(self, topic, kind, bids, asks):
        book = {"s": "BTCUSDT", "b": bids, "a": asks, "u": next(self._numbers)}
        self.publish(topic, {"topic": topic, "type": kind, "ts": self.now(), "data": book})
