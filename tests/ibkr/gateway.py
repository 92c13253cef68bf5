"""A stand-in for IB Gateway on a free port of loopback, written from IB's manual. It is not IB's program."""

import asyncio
import itertools
import time
from collections import defaultdict
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from decimal import Decimal

from tests.ibkr import wire

PAPER = "DU9000001"
UTC_FORMAT = "%Y%m%d-%H:%M:%S"
WORKING = ("PreSubmitted", "Submitted", "PendingCancel")
RULES = {26: [(0, "0.0001"), (1, "0.01")], 27: [(0, "0.05")], 67: [(0, "0.25")], 68: [(0, "0.0025")]}
RULES |= {239: [(0, "0.00005")], 1874: [(0, "0.0002"), (1, "0.0005")]}


def utc_time(text):
    return datetime.strptime(text, UTC_FORMAT).replace(tzinfo=UTC)


def hours(start, end):
    """In UTC, and in hours from now."""
    now = datetime.now(UTC)
    return "-".join(f"{now + timedelta(hours=offset):%Y%m%d:%H%M}" for offset in (start, end))


def listing(con_id, symbol, **details):
    usual = {"sec_type": "STK", "exchange": "SMART", "currency": "USD", "local_symbol": symbol, "zone": "UTC"}
    usual |= {"order_types": "DAY,GTD,IOC,LMT,LOC,MKT,MOC,WHATIF", "magnifier": 1, "min_tick": "0.0001"}
    usual |= {"exchanges": "AMEX,SMART", "rules": "27,26", "min_size": "0.0001", "size_step": "0.0001"}
    usual |= {"trading_hours": hours(-9, 9), "liquid_hours": hours(-3, 3), "long_name": f"{symbol} INC"}
    return usual | {"con_id": con_id, "symbol": symbol} | details


def listings():
    def future(con_id, root, name, exchange, **details):
        terms = {"exchanges": exchange, "order_types": "DAY,GTD,IOC,LMT,MKT", "min_size": 1, "size_step": 1}
        terms |= {"last_trade": "20360620 08:30:00 US/Central", "liquid_hours": "20260101:CLOSED"}
        terms |= {"trading_hours": hours(-30, 30)} | details
        return listing(con_id, root, sec_type="FUT", local_symbol=name, exchange=exchange, **terms)

    def pair(con_id, bought, paid):
        terms = {"exchange": "IDEALPRO", "exchanges": "IDEALPRO", "rules": "239", "currency": paid}
        return listing(con_id, bought, sec_type="CASH", local_symbol=f"{bought}.{paid}", **terms)

    return [
        listing(1, "TEST", primary_exchange="NYSE"),
        listing(2, "BAC", primary_exchange="NYSE"),
        listing(265598, "AAPL", primary_exchange="NASDAQ"),
        listing(3, "TWIN", primary_exchange="NYSE"),
        listing(4, "TWIN", primary_exchange="ARCA"),
        listing(5, "VOD", primary_exchange="LSE", currency="GBP", magnifier=100, rules="27,1874"),
        future(770561194, "MES", "MESM6", "CME", multiplier=5, rules="67"),
        future(770561194, "MES", "MESM6", "QBALGO", multiplier=5, rules="67"),
        future(6, "ZC", "ZCN6", "CBOT", multiplier=5000, magnifier=100, rules="68"),
        pair(7, "EUR", "USD"),
        pair(8, "EUR", "GBP"),
    ]


@dataclass(eq=False)
class Order:
    contract: dict
    client_id: int
    terms: dict
    perm_id: int
    status: str = "Submitted"
    filled: Decimal = Decimal(0)

    @property
    def side(self):
        return 1 if self.terms["action"] == "BUY" else -1

    @property
    def remaining(self):
        return Decimal(self.terms["quantity"]) - self.filled

    @property
    def fields(self):
        own = {"client_id": self.client_id, "perm_id": self.perm_id, "status": self.status}
        return self.terms | self.contract | own | {"filled": self.filled, "remaining": self.remaining}


@dataclass(eq=False)
class Client:
    writer: asyncio.StreamWriter
    client_id: int = -1
    streams: dict = field(default_factory=dict)  # the contract id, by request id
    unsent: bytes = b""

    def send(self, kind, values=(), /, **more):
        self.write(wire.encode(kind, dict(values) | more))

    def write(self, data):
        """What is said in one turn of the loop leaves as one packet."""
        if not self.unsent:
            asyncio.get_running_loop().call_soon(self.flush)
        self.unsent += data

    def flush(self):
        if not self.writer.is_closing():
            self.writer.write(self.unsent)
        self.unsent = b""

    def error(self, number, code, message="refused"):
        self.send("api_error", req_id=number, code=code, message=message)

    def close(self):
        self.flush()
        self.writer.close()


class Gateway:
    """`instead` holds, by kind of request, functions that each answer one such request in its place."""

    def __init__(self):
        self.accounts = [PAPER]
        self.listings = listings()
        self.clients = {}
        self.requests = []
        self.times = []
        self.instead = defaultdict(list)
        self.orders = []
        self.completed = []
        self.executions = []
        self.positions = defaultdict(Decimal)  # by contract id
        self.cash = Decimal(0)
        self.quotes = {}
        self.next_ids = defaultdict(lambda: 1)  # by client id
        self.commission = {"commission": "1.0", "currency": "USD"}
        self.values = {("NetLiquidation", "USD"): 100_000, ("CashBalance", "USD"): 100_000}
        self.values |= {("CashBalance", "BASE"): 100_000, ("ExchangeRate", "USD"): 1}
        self.values |= {("BuyingPower", "USD"): 400_000, ("AvailableFunds", "USD"): 100_000}
        self.portfolio = []
        self.ahead = 0.0  # of this machine's clock, in seconds
        self.is_up = True
        self._faults = []
        self._numbers = itertools.count(9001)
        self._sessions = set()

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._serve, "127.0.0.1", 0)
        self.port = self._server.sockets[0].getsockname()[1]
        # Far more lines than an account has, so that pacing does not slow the tests.
        self.settings = {"host": "127.0.0.1", "port": self.port, "client_id": 1, "lines": 100_000}
        return self

    async def __aexit__(self, *_):
        self._server.close()
        for session in list(self._sessions):
            session.cancel()
        await asyncio.gather(*self._sessions, return_exceptions=True)
        assert not self._faults

    def asked(self, kind):
        return [values for name, values in self.requests if name == kind]

    def contract(self, name):
        return next(one for one in self.listings if name in (one["local_symbol"], one["con_id"]))

    def held(self, name):
        return self.positions[self.contract(name)["con_id"]]

    @property
    def working(self):
        return [order for order in self.orders if order.status in WORKING]

    def drop(self):
        for client in list(self.clients.values()):
            client.close()
        self.clients.clear()

    def tell_all(self, code, message):
        for client in self.clients.values():
            client.error(-1, code, message)

    def tell(self, order, kind, values=(), /, **more):
        if client := self.clients.get(order.client_id):
            client.send(kind, order.fields | dict(values), **more)

    def tell_error(self, order, code, message="refused"):
        self.tell(order, "api_error", req_id=order.terms["order_id"], code=code, message=message)

    def move(self, order, status):
        order.status = status
        if status not in WORKING:
            self.completed.append(order)
        if status != "Cancelled":
            self.tell(order, "open_order")
        self.tell(order, "order_status")

    def tick(self, name, kind, **values):
        for client in self.clients.values():
            for number, con_id in client.streams.items():
                if con_id == self.contract(name)["con_id"]:
                    client.send(kind, values, req_id=number)

    def quote(self, name, bid, ask, size=1000):
        self.quotes[self.contract(name)["con_id"]] = [Decimal(str(number)) for number in (bid, ask, size)]
        self.tick(name, "tick_price", field=1, price=bid, size=size)
        self.tick(name, "tick_price", field=2, price=ask, size=size)
        self.expire()
        for order in self.working:
            self._match(order, is_resting=True)

    def expire(self):
        now = datetime.fromtimestamp(time.time() + self.ahead, UTC).strftime(UTC_FORMAT)
        for order in self.working:
            if order.terms["tif"] == "GTD" and order.terms["good_till"] <= now:
                self.move(order, "Cancelled")

    def fill(self, order, quantity, price=None, **more):
        price = Decimal(price or order.terms["lmt_price"])
        order.filled += quantity
        self.positions[order.contract["con_id"]] += order.side * quantity
        self.cash -= order.side * quantity * price + Decimal(self.commission["commission"])
        execution = {
            "exec_id": f"0000e0d5.{next(self._numbers):08x}.01.01",
            "shares": quantity,
            "price": price,
        }
        execution |= {"time": f"{datetime.now(UTC):%Y%m%d %H:%M:%S} UTC", "cum_qty": order.filled}
        execution |= {"side": "BOT" if order.side > 0 else "SLD", "realized_pnl": wire.UNSET}
        self.executions.append(execution := order.fields | execution | more)
        execution["charge"] = dict(self.commission)
        self.tell(order, "execution_detail", execution, req_id=-1)
        self.move(order, "Submitted" if order.remaining else "Filled")
        self.tell(order, "commission_report", execution | self.commission)
        return execution

    def add_order(self, name, client_id, order_id, **terms):
        """As another program, or an earlier run, would have placed it."""
        usual = {"action": "BUY", "quantity": 10, "order_type": "LMT", "lmt_price": "5", "tif": "GTC"}
        terms = usual | {"order_id": str(order_id), "account": self.accounts[0]} | terms
        self.orders.append(Order(self.contract(name), client_id, terms, next(self._numbers)))
        self.next_ids[client_id] = max(self.next_ids[client_id], order_id + 1)
        return self.orders[-1]

    def _match(self, order, is_resting):
        quote = self.quotes.get(order.contract["con_id"])
        if quote is None or order.terms["order_type"] in ("MOC", "LOC"):
            return
        touch = quote[order.side > 0]
        limit = Decimal(order.terms["lmt_price"] or touch)
        if order.side * (limit - touch) >= 0 and (quantity := min(order.remaining, quote[2])):
            quote[2] -= quantity
            self.fill(order, quantity, limit if is_resting else touch, liquidity=1 if is_resting else 2)

    async def _serve(self, reader, writer):
        self._sessions.add(asyncio.current_task())
        client = Client(writer)
        try:
            assert await reader.readexactly(4) == b"API\0"
            await wire.read_frame(reader)
            writer.write(wire.frame(wire.VERSION, "20260414 20:36:26 CET"))
            while self.is_up and not writer.is_closing():
                kind, values = wire.decode(await wire.read_frame(reader))
                self.requests.append((kind, values))
                self.times.append(time.monotonic())
                (self.instead[kind].pop(0) if self.instead[kind] else getattr(self, kind))(client, values)
        except (asyncio.IncompleteReadError, ConnectionError, asyncio.CancelledError):
            pass
        except Exception as fault:
            self._faults.append(fault)
        finally:
            if self.clients.get(client.client_id) is client:
                del self.clients[client.client_id]
            client.close()

    def start_api(self, client, asked):
        if int(asked["client_id"]) in self.clients:
            client.error(-1, 326, "Unable to connect as the client id is already in use.")
            client.close()
            return
        client.client_id = int(asked["client_id"])
        self.clients[client.client_id] = client
        client.send("managed_accounts", accounts=",".join(self.accounts))
        self.req_ids(client, {})
        client.error(-1, 2104, "Market data farm connection is OK:usfarm")

    def req_ids(self, client, _):
        client.send("next_valid_id", order_id=self.next_ids[client.client_id])

    def req_current_time(self, client, _):
        client.send("current_time", time=int(time.time() + self.ahead))

    def req_contract_details(self, client, asked):
        wanted = {key: value for key, value in asked.items() if value not in ("", "0") and key != "req_id"}
        found = [one for one in self.listings if all(str(one.get(key)) == wanted[key] for key in wanted)]
        for one in found:
            client.send("contract_details", one, req_id=asked["req_id"])
        if found:
            client.send("contract_details_end", asked)
        else:
            client.error(asked["req_id"], 200, "No security definition has been found for the request")

    def req_market_rule(self, client, asked):
        steps = RULES[int(asked["market_rule_id"])]
        increments = "\0".join(str(number) for step in steps for number in step)
        client.send("market_rule", asked, count=len(steps), increments=increments)

    def req_account_updates(self, client, asked):
        for (key, currency), value in self.values.items():
            client.send("update_account_value", asked, key=key, value=value, currency=currency)
        for row in self.portfolio:
            client.send("update_portfolio", asked | row)
        client.send("account_download_end", asked)

    def req_positions(self, client, _):
        for con_id, position in self.positions.items():
            client.send("position", self.contract(con_id), account=self.accounts[0], position=position)
        client.send("position_end")

    def req_open_orders(self, client, _):
        for order in self.orders:
            if order not in self.completed:
                client.send("open_order", order.fields)
                client.send("order_status", order.fields)
        client.send("open_order_end")

    def req_completed_orders(self, client, _):
        for order in self.completed:
            client.send("completed_order", order.fields)
        client.send("completed_order_end")

    def req_executions(self, client, asked):
        since = asked["time"] and utc_time(asked["time"])
        told = [one for one in self.executions if not since or one["time"] >= f"{since:%Y%m%d %H:%M:%S}"]
        for execution in told:
            client.send("execution_detail", execution, req_id=asked["req_id"])
        client.send("executions_end", asked)
        for execution in told:
            client.send("commission_report", execution | execution["charge"])

    def req_market_data_type(self, client, asked):
        assert asked["data_type"] == "1"

    def req_quote(self, client, asked):
        con_id = client.streams[asked["req_id"]] = int(asked["con_id"])
        client.send("market_data_type", asked, data_type=1)
        if quote := self.quotes.get(con_id):
            client.send("tick_price", asked, field=1, price=quote[0], size=quote[2])
            client.send("tick_price", asked, field=2, price=quote[1], size=quote[2])

    def cancel_quote(self, client, asked):
        client.streams.pop(asked["req_id"], None)

    def _own(self, client, asked):
        own = (order for order in self.orders if order.client_id == client.client_id)
        return next((order for order in own if order.terms["order_id"] == asked["order_id"]), None)

    def place_order(self, client, asked):
        number = int(asked["order_id"])
        contract = self.contract(int(asked["con_id"]))
        assert asked["account"] in self.accounts and asked["transmit"] == "1"
        order = self._own(client, asked)
        if refusal := self._refusal(client, contract, order, asked):
            client.error(number, *refusal)
        elif asked["what_if"] == "1":
            shown = asked | contract | {"status": "PreSubmitted"}
            client.send("open_order", shown, margin_change=wire.UNSET)
            client.send("open_order", shown, margin_change="2465.5")
        elif order is not None:
            order.terms = asked
            self.move(order, "Submitted")
            self._match(order, is_resting=False)
        else:
            order = self.accept(client, asked, "PreSubmitted")
            self.move(order, "Submitted")
            self._match(order, is_resting=False)
            if asked["tif"] == "IOC" and order.remaining:
                self.move(order, "Cancelled")

    def accept(self, client, asked, status):
        order = Order(self.contract(int(asked["con_id"])), client.client_id, asked, next(self._numbers))
        self.next_ids[client.client_id] = int(asked["order_id"]) + 1
        self.orders.append(order)
        self.move(order, status)
        return order

    def _refusal(self, client, contract, order, asked):
        price = Decimal(asked["lmt_price"] or 1000) / contract["magnifier"]
        rule = dict(zip(contract["exchanges"].split(","), contract["rules"].split(","), strict=True))
        steps = [Decimal(step) for edge, step in RULES[int(rule[contract["exchange"]])] if edge <= price]
        fixed = ("action", "order_type", "con_id", "ref")
        if order is None and int(asked["order_id"]) < self.next_ids[client.client_id]:
            return 103, "Duplicate order id"
        if not asked["tif"] or (asked["tif"] == "GTD") != bool(asked["good_till"]):
            return 10052, "Invalid time in force"
        if asked["order_type"] not in contract["order_types"].split(",") or not steps:
            return 321, "Error validating request"
        if price % steps[-1]:
            return 110, "The price does not conform to the minimum price variation for this contract."
        if order is not None and (order.status not in WORKING or Decimal(asked["quantity"]) <= order.filled):
            return 104, "Cannot modify a filled order."
        if order is not None and any(order.terms[key] != asked[key] for key in fixed):
            return 105, "Order being modified does not match original order."
        return None

    def cancel_order(self, client, asked):
        order = self._own(client, asked)
        if order is None:
            client.error(asked["order_id"], 10147, "OrderId that needs to be cancelled is not found.")
        elif order in self.completed:
            client.error(asked["order_id"], 10148, f"OrderId cannot be cancelled, state: {order.status}.")
        else:
            self.move(order, "PendingCancel")
            self.move(order, "Cancelled")
            self.tell_error(order, 202, "Order Canceled - reason:")
