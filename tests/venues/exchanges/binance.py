"""Binance's spot and futures interfaces, as far as CCXT uses them."""

from decimal import Decimal
from urllib.parse import urlencode

from aiohttp import web

from tests.venues.exchanges.base import LEVERAGE, TICK, FakeExchange, Refusal, between, digest, side_of
from tests.venues.fake import KEY, text


class FakeBinance(FakeExchange):
    name, public = "binance", "/(exchangeInfo|time|24hr)$"
    spot_sizes = ("0.00001", "0.00001", "5")
    coin_step = Decimal("1e-8")
    liquidation, deleveraging = "autoclose-1", "adl_autoclose"
    token_price = None  # of BNB, if the account pays its fees in that
    is_multi_asset = False

    @property
    def market_id(self):
        ending = "_370327" if self.is_dated else "_PERP" * self.is_inverse
        return ("BTCUSD" if self.is_inverse else "BTCUSDT") + ending

    def pays_in_coins(self, order):
        return super().pays_in_coins(order) and not self.token_price

    def commission(self, order, fill):
        fee = self.fee(order, [fill])
        return (
            (text(fee / self.token_price), "BNB")
            if self.token_price
            else (text(fee), self.fee_currency(order))
        )

    def failure(self, kind):
        crossing = (400, -5022, "Due to the order could not be executed as maker, it will be rejected.")
        status, code, message = {
            "keys": (401, -2014, "API-key format invalid."),
            "invalid": (400, -1100, "Illegal characters found in a parameter."),
            "duplicate": (400, -2010, "Duplicate order sent."),
            "funds": (400, -2010, "Account has insufficient balance for requested action."),
            "cross": crossing
            if self.is_contract
            else (400, -2010, "Order would immediately match and take."),
            "missing": (400, -2013, "Order does not exist."),
            "ended": (400, -2011, "Unknown order sent."),
            "order_rate": (429, -1015, "Too many new orders; current limit is 50 orders per 10 SECOND."),
            "ban": (418, -1003, "Way too much request weight used; IP banned."),
            "clock": (400, -1021, "Timestamp for this request is outside of the recvWindow."),
            "busy": (503, -1008, "Request throttled by system-level protection."),
            "late": (400, -5028, "Timestamp for this request is outside of the ME recvWindow."),
            "frozen": (400, -2023, "User in liquidation mode now."),
            "new": (400, -9876, "Something that has never been said before."),
        }[kind]
        return web.json_response({"code": code, "msg": message}, status=status)

    def is_signed(self, request, raw):
        signed, _, signature = (raw or request.rel_url.raw_query_string).partition("&signature=")
        needs_signature = not request.path.endswith("listenKey")
        has_key = request.headers.get("X-MBX-APIKEY") == KEY
        return has_key and (signature == digest(signed).hex() or not needs_signature)

    def table(self):
        api = "/dapi" if self.is_inverse else "/fapi"
        own = f"{api}/v1" if self.is_contract else "/api/v3"
        taker, maker = map(text, self.rates)
        rights = dict.fromkeys(("enableSpotAndMarginTrading", "enableFutures"), self.may_trade)
        return {
            "GET /api/v3/exchangeInfo": {
                "symbols": [self.market(), self.market(symbol="BNBUSDT", baseAsset="BNB")]
            },
            "GET /api/v3/ticker/24hr": {"symbol": "BNBUSDT", "lastPrice": text(self.token_price or 0)},
            "GET /(?P<api>[fd]api)/v1/exchangeInfo": self.contract_markets,
            "GET /sapi/v1/(capital/config/getall|margin/allPairs|margin/isolated/allPairs)": [],
            "GET /(api/v3|[fd]api/v1)/time": {"serverTime": self.now()},
            "GET /sapi/v1/account/apiRestrictions": rights | {"enableWithdrawals": self.may_withdraw},
            "GET /sapi/v1/asset/tradeFee": [
                {"symbol": "BTCUSDT", "makerCommission": maker, "takerCommission": taker}
            ],
            f"GET {api}/v1/commissionRate": {"makerCommissionRate": maker, "takerCommissionRate": taker},
            "GET /api/v3/account": self.balances,
            "GET /dapi/v1/account" if self.is_inverse else "GET /fapi/v3/account": self.futures_wallet,
            "GET /fapi/v1/symbolConfig": [{"symbol": self.market_id, "leverage": LEVERAGE}],
            f"GET {api}/v[12]/leverageBracket": [
                {"symbol": self.market_id, "brackets": [{"notionalFloor": 0, "maintMarginRatio": 0.004}]}
            ],
            f"GET {api}/v[13]/positionRisk": self.contracts,
            f"GET {api}/v1/positionSide/dual": {"dualSidePosition": self.is_hedged},
            f"GET {api}/v1/income": self.income,
            f"POST {api}/v1/listenKey": {"listenKey": "not-a-real-listen-key"},
            f"POST {own}/order": self.place,
            f"DELETE {own}/order": self.cancel,
            f"GET {own}/order": self.look_up,
            f"GET {own}/openOrders": [self.show(order) for order in self.working],
            **({"GET /api/v3/openOrders": []} if self.is_contract else {}),
            f"GET {own}/allOrders": self.history,
            f"GET {own}/(myTrades|userTrades)": self.trades,
        }

    def market(self, **contract):
        filters = [
            {"filterType": "PRICE_FILTER", "tickSize": TICK},
            {"filterType": "LOT_SIZE", "stepSize": self.lot, "minQty": self.least},
            {"filterType": "MIN_NOTIONAL", "notional": self.least_value}
            if self.is_contract
            else {"filterType": "NOTIONAL", "minNotional": self.least_value},
        ]
        names = {"symbol": "BTCUSDT", "baseAsset": "BTC", "quoteAsset": "USDT", "status": "TRADING"}
        terms = {"orderTypes": ["LIMIT", "LIMIT_MAKER", "MARKET"], "filters": filters}
        return names | terms | {"baseAssetPrecision": 8, "quotePrecision": 8} | contract

    def contract_markets(self, query):
        is_inverse = query["api"] == "dapi"
        row = self.market(contractType="PERPETUAL", marginAsset="USDT")
        if is_inverse:
            row |= {"quoteAsset": "USD", "marginAsset": "BTC", "contractSize": int(self.inverse_size)}
        if self.is_dated:
            row |= {"contractType": "CURRENT_QUARTER", "deliveryDate": self.expiry}
        return {"symbols": [row | {"symbol": self.market_id}] if is_inverse == self.is_inverse else []}

    def futures_wallet(self, _):
        equity, initial, maintenance = self.margins()
        row = {"asset": self.settles_in, "walletBalance": text(self.wallet()), "marginBalance": equity}
        wallet = {"assets": [row | {"initialMargin": initial, "maintMargin": maintenance}]}
        if self.is_inverse:
            setting = {"symbol": self.market_id, "leverage": str(LEVERAGE), "positionSide": "BOTH"}
            return wallet | {"positions": [setting]}
        totals = {"totalInitialMargin": initial, "totalMaintMargin": maintenance}
        return wallet | totals | {"totalMarginBalance": "7654321" if self.is_multi_asset else equity}

    def balances(self, _):
        locked = self.offered()
        spot = {"asset": "BTC", "free": text(self.held() - locked - self.earning), "locked": text(locked)}
        cash = {"asset": "USDT", "free": text(self.wallet() - 7), "locked": "7"}
        savings = {"asset": "LDUSDT", "free": "500", "locked": "0"}
        return {
            "balances": [spot, cash, savings, {"asset": "LDBTC", "free": text(self.earning), "locked": "0"}]
        }

    def contracts(self, _):
        held = self.held()
        row = {"symbol": self.market_id, "positionSide": "LONG" if self.is_hedged else "BOTH"}
        row |= {"positionAmt": text(held), "entryPrice": "10", "markPrice": "10"}
        row["notionalValue" if self.is_inverse else "notional"] = text(self.worth(held, Decimal(10)))
        margins = {"isolatedMargin": "0", "initialMargin": "1", "liquidationPrice": "0"}
        return [row | margins | {"unRealizedProfit": "0", "updateTime": self.now()}] if held else []

    def income(self, query):
        common = {"symbol": self.market_id, "incomeType": "FUNDING_FEE", "asset": self.settles_in}
        paid = self.payments(query["startTime"], query["endTime"])
        return [common | {"income": text(cash), "time": at, "tranId": at} for at, cash in paid]

    def place(self, body):
        lasting = body.get("timeInForce")
        order = self.enter(
            *(body.get(name) for name in ("newClientOrderId", "side", "quantity", "price")),
            post_only=body["type"] == "LIMIT_MAKER" or lasting == "GTX",
            ioc=lasting == "IOC",
            reduce_only=body.get("reduceOnly") == "true",
        )
        fills = [
            {name: trade[name] for name in ("price", "qty", "commission", "commissionAsset")}
            for trade in self.trades({"orderId": order.id})
        ]
        return self.show(order) | ({} if self.is_contract else {"fills": fills})

    def cancel(self, query):
        return self.show(self.pull(query["orderId"]))

    def look_up(self, query):
        return self.show(self.find(query.get("orderId"), query.get("origClientOrderId")))

    def history(self, query):
        if int(query["limit"]) > (100 if self.is_inverse else 1000):
            raise Refusal("invalid")
        orders = between(self.orders.values(), query["startTime"], query["endTime"])
        return [self.show(order) for order in orders[: int(query["limit"])]]

    def trades(self, query):
        order = self.find(query["orderId"])
        return [
            {"symbol": self.market_id, "id": number, "orderId": int(order.id), "time": order.at}
            | {"qty": text(fill[0]), "price": text(fill[1])}
            | {"baseQty" if self.is_inverse else "quoteQty": text(self.worth(*fill[:2]))}
            | dict(zip(("commission", "commissionAsset"), self.commission(order, fill), strict=True))
            | {"maker" if self.is_contract else "isMaker": fill[2]}
            for number, fill in enumerate(order.fills)
        ]

    def show(self, order):
        ending = "EXPIRED" if order.ioc else "CANCELED"
        spot = {"cummulativeQuoteQty": text(order.value)}
        futures = {"avgPrice": f"{self.mean_price(order):.5f}", "positionSide": "BOTH"}
        futures["cumBase" if self.is_inverse else "cumQuote"] = text(self.cost(order))
        return {
            "symbol": self.market_id,
            "orderId": int(order.id),
            "clientOrderId": getattr(order, "forced", order.client_id),
            "side": side_of(order).upper(),
            "type": "LIMIT" if order.price else "MARKET",
            "price": text(order.price or 0),
            "origQty": text(order.quantity),
            "executedQty": text(order.filled),
            "status": self.word(order, "NEW", "PARTIALLY_FILLED", "FILLED", ending),
            "time": order.at,
        } | (futures if self.is_contract else spot)

    def updates(self, order, event):
        shown = self.show(order)
        names = {"s": "symbol", "i": "orderId", "S": "side", "o": "type", "p": "price", "q": "origQty"}
        update = {short: shown[name] for short, name in names.items()}
        update |= {
            "c": shown["clientOrderId"],
            "z": shown["executedQty"],
            "X": shown["status"],
            "T": self.now(),
        }
        update["x"] = {"new": "NEW", "fill": "TRADE", "canceled": shown["status"]}[event]
        if event == "fill":
            quantity, price, rested = fill = order.fills[-1]
            update |= {"l": text(quantity), "L": text(price), "m": rested, "t": next(self._numbers)}
            update |= dict(zip("nN", self.commission(order, fill), strict=True))
        if self.is_contract:
            return [{"e": "ORDER_TRADE_UPDATE", "o": update | {"ps": "BOTH", "ap": shown["avgPrice"]}}]
        # A cancel has an id of its own, which takes the place of the order's.
        ids = {"c": "the-cancels-own", "C": order.client_id} if update["x"] == "CANCELED" else {"C": ""}
        return [
            {"subscriptionId": 0, "event": update | ids | {"e": "executionReport", "Z": text(order.value)}}
        ]

    def hear(self, outbox, message):
        if message["method"] == "SUBSCRIBE":
            outbox.topics.update(message["params"])
            return
        signature = message["params"].pop("signature")
        if signature == digest(urlencode(sorted(message["params"].items()))).hex():
            outbox.topics.add("orders")
            outbox.send({"id": message["id"], "status": 200, "result": {"subscriptionId": 0}})
