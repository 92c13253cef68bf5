"""OKX's version 5 interface, as far as CCXT uses it."""

import re
from decimal import Decimal
from math import inf

from aiohttp import web

from tests.venues.exchanges.base import (
    LEVERAGE,
    OPEN_LOSS,
    TICK,
    FakeExchange,
    Refusal,
    between,
    digest,
    in_base64,
    page,
    side_of,
)
from tests.venues.fake import KEY, PASSWORD, text


class FakeOkx(FakeExchange):
    name, public = "okx", "/public/"
    contract_size = Decimal("0.01")
    id_pattern = "[A-Za-z0-9]{1,32}"
    refuses_crossing = False
    spot_sizes = ("0.00000001", "0.00001", "0")
    contract_sizes = ("0.01", "0.01", "0")
    liquidation, deleveraging = "full_liquidation", "adl"

    def __init__(self, *arguments, **named):
        super().__init__(*arguments, **named)
        self.instrument = {"instId": "BTC-USDT", "instType": "SPOT"}
        if self.is_contract:
            ending, kind = ("370327", "FUTURES") if self.is_dated else ("SWAP", "SWAP")
            self.instrument = {"instId": f"{self.family}-{ending}", "instType": kind}
        self.timers = {}  # by tag, when they fire. The one without a tag is for all orders
        self.isolated = Decimal(0)  # the margin that isolated positions hold
        self.demo_headers = set()
        self.open_profit = Decimal(0)  # in coins, of contracts that are settled in them

    @property
    def family(self):
        return "BTC-USD" if self.is_inverse else "BTC-USDT"

    def wrap(self, reply):
        return {"code": "0", "msg": "", "data": reply if isinstance(reply, list) else [reply]}

    def failure(self, kind):
        code, message = {
            "keys": ("50113", "Invalid Sign"),
            "invalid": ("51000", "Parameter clOrdId error"),
            "duplicate": ("51016", "Client order ID already exists."),
            "funds": ("51008", "Order failed. Insufficient BTC balance in account."),
            "missing": ("51603", "Order does not exist"),
            "ended": (
                "51400",
                "Cancellation failed as the order has been filled, canceled or does not exist.",
            ),
            "read_rate": ("50011", "Too Many Requests"),
            "clock": ("50102", "Timestamp request expired"),
            "frozen": ("50017", "Position frozen due to ADL. Operation restricted."),
            "new": ("59876", "Something that has never been said before."),
        }[kind]
        if kind in ("keys", "missing", "read_rate", "clock"):
            return web.json_response({"code": code, "msg": message, "data": []})
        rows = [{"ordId": "", "sCode": code, "sMsg": message}]
        return web.json_response({"code": "1", "msg": "All operations failed", "data": rows})

    def is_signed(self, request, raw):
        self.demo_headers.add(request.headers.get("x-simulated-trading"))
        stamp, *given = (
            request.headers.get(f"OK-ACCESS-{own}") for own in ("TIMESTAMP", "KEY", "PASSPHRASE", "SIGN")
        )
        return given == [KEY, PASSWORD, in_base64(digest(f"{stamp}{request.method}{request.raw_path}{raw}"))]

    def table(self):
        taker, maker = (text(-rate) for rate in self.rates)
        rights = ["read_only", *["trade"] * self.may_trade, *["withdraw"] * self.may_withdraw]
        mode = "long_short_mode" if self.is_hedged else "net_mode"
        return {
            "GET /api/v5/public/instruments": self.markets,
            "GET /api/v5/public/time": {"ts": str(self.now())},
            "GET /api/v5/asset/currencies": [],
            "GET /api/v5/account/config": {
                "uid": "1",
                "acctLv": "2",
                "posMode": mode,
                "perm": ",".join(rights),
            },
            "GET /api/v5/account/trade-fee": {
                "maker": maker,
                "taker": taker,
                "makerU": maker,
                "takerU": taker,
            },
            "GET /api/v5/account/balance": self.balances,
            "GET /api/v5/account/positions": self.contracts,
            "GET /api/v5/account/leverage-info": self.instrument | {"posSide": "net", "lever": str(LEVERAGE)},
            "POST /api/v5/trade/cancel-all-after": self.set_timer,
            "GET /api/v5/trade/fills-history": self.trades,
            "GET /api/v5/account/bills-archive": self.bills,
            "POST /api/v5/trade/(batch-orders|order)": self.place,
            "POST /api/v5/trade/amend-order": self.amend,
            "POST /api/v5/trade/cancel-order": self.cancel,
            "GET /api/v5/trade/order": self.look_up,
            "GET /api/v5/trade/orders-pending": self.list_open,
            "GET /api/v5/trade/orders-history(?P<archive>-archive)?": self.history,
        }

    def markets(self, query):
        row = {
            "instType": query["instType"],
            "state": "live",
            "tickSz": TICK,
            "lotSz": self.lot,
            "minSz": self.least,
        }
        spot = {"instId": "BTC-USDT", "baseCcy": "BTC", "quoteCcy": "USDT"}
        contract = {"instId": "BTC-USDT-SWAP", "instType": "SWAP", "ctVal": text(self.contract_size)}
        contract |= self.instrument | {"ctVal": text(self.size)} if self.is_contract else {}
        contract |= {"uly": self.family, "settleCcy": self.settles_in, "expTime": str(self.expiry or "")}
        own = {"SPOT": spot, contract["instType"]: contract}.get(query["instType"])
        return [row | own] if own else []

    def balances(self, _):
        held, frozen = self.held(), self.offered()
        coin = {"ccy": "BTC", "eq": text(held + self.open_profit), "cashBal": text(held)}
        coin |= {"availBal": text(held - frozen), "frozenBal": text(frozen)}
        cash = {"ccy": self.settles_in, "cashBal": text(self.wallet() - self.isolated)}
        cash |= dict(zip(("eq", "imr", "mmr"), self.margins(), strict=True))
        cash |= (
            {"isoEq": text(self.isolated - OPEN_LOSS), "isoUpl": text(-OPEN_LOSS)} if self.isolated else {}
        )
        return {"adjEq": "", "imr": "", "mmr": "", "details": [cash] if self.is_inverse else [coin, cash]}

    def set_timer(self, body):
        tag, seconds = body.get("tag", ""), int(body["timeOut"])
        if not (10 <= seconds <= 120 and re.fullmatch("[A-Za-z0-9]{0,16}", tag)):
            raise Refusal("invalid")
        self.timers[tag] = self.now() + 1000 * seconds
        return {"triggerTime": str(self.timers[tag] // 1000), "tag": tag}

    def ends_at(self, order):
        return min(self.timers.get(tag, inf) for tag in ("", getattr(order, "tag", "")))

    def trades(self, query):
        order = self.find(query["ordId"])
        common = self.instrument | {"ordId": order.id, "side": side_of(order), "ts": str(order.at)}
        return [
            common
            | {"tradeId": str(number), "fillSz": text(fill[0]), "fillPx": text(fill[1])}
            | {"fee": text(-self.fee(order, [fill])), "feeCcy": self.fee_currency(order)}
            | {"execType": "M" if fill[2] else "T"}
            for number, fill in enumerate(order.fills)
        ]

    def contracts(self, _):
        row = {"pos": text(self.held()), "posSide": "long" if self.is_hedged else "net", "mgnMode": "cross"}
        return [self.instrument | row | {"avgPx": "10", "lever": "3"}] if self.held() else []

    def bills(self, query):
        common = self.instrument | {"type": "8", "ccy": self.settles_in}
        paid = self.payments(query["begin"], query["end"])
        return [common | {"ts": str(at), "balChg": text(cash)} for at, cash in reversed(paid)]

    def place(self, body):
        if body["instId"] != self.instrument["instId"] or (body["tdMode"] == "cash") == self.is_contract:
            raise Refusal("invalid")
        order = self.enter(
            *(body.get(name) for name in ("clOrdId", "side", "sz", "px")),
            post_only=body["ordType"] == "post_only",
            ioc=body["ordType"] == "ioc",
            reduce_only=body.get("reduceOnly", False),
            tag=body.get("tag", ""),
        )
        return {"ordId": order.id, "clOrdId": order.client_id, "sCode": "0", "sMsg": "Order placed"}

    def amend(self, body):
        if body.keys() - {"instId", "ordId", "newSz", "newPx"}:
            raise Refusal("invalid")
        order = self.change(body["ordId"], body.get("newSz"), body.get("newPx"))
        return {"ordId": order.id, "sCode": "0", "sMsg": ""}

    def cancel(self, body):
        return {"ordId": self.pull(body["ordId"]).id, "sCode": "0", "sMsg": ""}

    def look_up(self, query):
        return self.show(self.find(query.get("ordId"), query.get("clOrdId")))

    def list_open(self, query):
        older = [order for order in self.working if int(order.id) < int(query.get("after", 10**18))]
        return [self.show(order) for order in page(older, 0, 100)]

    def history(self, query):
        if query["instType"] != self.instrument["instType"] and self.is_contract:
            return []
        kept_from = 0 if query["archive"] else self.now() - 7 * 86_400_000
        orders = between(self.ended(), max(int(query["begin"]), kept_from), query["end"])
        return [self.show(order) for order in page(orders, 0, 100)]

    def show(self, order):
        kind = (
            "post_only" if order.post_only else "ioc" if order.ioc else "limit" if order.price else "market"
        )
        return self.instrument | {
            "ordId": order.id,
            "clOrdId": order.client_id,
            "side": side_of(order),
            "ordType": kind,
            "px": text(order.price) if order.price else "",
            "sz": text(order.quantity),
            "accFillSz": text(order.filled),
            "avgPx": text(round(self.mean_price(order), 16)) if order.filled else "",
            "fee": text(-self.fee(order)),
            "feeCcy": self.fee_currency(order),
            "state": self.word(order, "live", "partially_filled", "filled", "canceled"),
            "category": getattr(order, "forced", "normal"),
            "cTime": str(order.at),
        }

    def updates(self, order, event):
        return [{"arg": {"channel": "orders"} | self.instrument, "data": [self.show(order)]}]

    def hear(self, outbox, message):
        if message.get("op") == "login":
            (login,) = message["args"]
            if login["sign"] == in_base64(digest(f"{login['timestamp']}GET/users/self/verify")):
                outbox.send({"event": "login", "code": "0", "msg": ""})
        elif message.get("args") == [{"channel": "orders"} | self.instrument]:
            outbox.topics.add("orders")
            outbox.send({"event": "subscribe", "arg": message["args"][0]})
        elif message.get("op") == "subscribe":
            outbox.topics.update(own["channel"] for own in message["args"])
