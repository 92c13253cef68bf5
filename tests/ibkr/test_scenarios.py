"""Conversations from ThomasMarcelis/ibkr-go as the gateway's side, many of them from a paper gateway.

They are written field by field at server version 200, and are sent here at 178, the newest that ib_async
speaks. Their ids are replaced by ours, and the stand-in answers the requests that they leave out.
"""

import json
from base64 import b64decode
from datetime import datetime
from decimal import Decimal

import pytest

from fivezone.adapters.ibkr import broker
from fivezone.engine.events import BUY, SELL, BrokerConnected, Quote, TradingStatus
from fivezone.engine.fixed import to_fixed, to_money
from tests.brokers.conformance import until
from tests.ibkr.gateway import WORKING, Order, listing
from tests.ibkr.rig import connected, feed_for, listening

pytestmark = pytest.mark.long

ORDER_SCENARIOS = """
api_client_id0_order_observation_aapl api_completed_orders_variants_aapl api_cross_client_cancel_aapl
api_dollar_cost_averaging_aapl api_future_campaign_mes api_ioc_fok_aapl api_order_handle_reconnect_cancel_aapl
api_order_rest_cancel_aapl api_pairs_trading_aapl_msft api_reconnect_active_order_aapl
api_stop_loss_management_aapl api_tif_attribute_matrix_aapl api_transmit_false_then_transmit_aapl cancel_order
direct_cancel_order global_cancel place_order_fill_native_execution_time place_order_fill_with_execution
place_order_invalid_type_live_error place_order_limit place_order_modify
place_order_modify_to_market_late_execution
"""
ENDINGS = {"Filled": "filled", "Cancelled": "canceled", "Inactive": "rejected", "refused": "rejected"}


@pytest.fixture
def script(shared_data):
    def read(name):
        """Each step's side, kind and values."""
        steps = []
        for line in (shared_data / "ibkr" / f"{name}.txt").read_text().splitlines():
            side, _, rest = line.partition(" ")
            kind, _, values = rest.partition(" ")
            if side in ("client", "server"):
                values = json.loads(values)
                steps.append((side, kind, values | values.get("contract", {})))
            elif side in ("handshake", "raw"):
                steps.append((side, "", values))
        is_greeting = ("managed_accounts", "next_valid_id")
        return [step for step in steps[1:] if step[1] not in is_greeting]

    return read


def native(values):
    """The scenarios write most times in their own way."""
    if values.get("time", "").endswith("Z"):
        return values | {"time": f"{datetime.fromisoformat(values['time']):%Y%m%d %H:%M:%S} UTC"}
    return values


class Player:
    """Gives the broker each command of a scenario's client, and then says what its gateway said."""

    def __init__(self, venue, gateway, steps):
        self.venue = venue
        self.gateway = gateway
        self.steps = steps
        self.orders = {}  # by the scenario's id

    def told(self, kind, number):
        found = (values for side, name, values in self.steps if (side, name) == ("server", kind))
        return [values for values in found if str(values.get("order_id", values.get("req_id"))) == number]

    async def request(self, kind, give):
        caught = []
        self.gateway.instead[kind].append(lambda _, asked: caught.append(asked))
        give()
        return (await until(lambda: caught))[0]

    async def play(self):
        for side, kind, values in self.steps:
            number = str(values.get("order_id", values.get("req_id"))) if kind else ""
            if side == "handshake":
                connections = len(self.venue.sink.of(BrokerConnected))
                self.gateway.drop()
                await self.venue.reconnected(connections + 1)
            elif side == "server":
                if kind == "open_order" and number not in self.orders:  # one leaves its client out
                    await self.place(number, values)
                self.say(kind, values, self.orders.get(number))
            elif kind == "place_order" and values.get("transmit") not in ("false", False):
                await self.place(number, values)
            elif kind == "cancel_order":
                order_id = self.orders[number].terms["ref"]
                asked = await self.request(kind, lambda order_id=order_id: self.venue.cancel(order_id))
                assert asked["order_id"] == self.orders[number].terms["order_id"]
        await self.venue.account()

    async def place(self, number, values):
        venue = self.venue
        shown = self.told("open_order", number)
        values = (shown[0] if shown else {"symbol": "AAPL"}) | values
        if order := self.orders.get(number):
            await venue.report(order.terms["ref"], "open")
            price = Decimal(shown[-1]["lmt_price"] or 0) or 1
            asked = await self.request("place_order", lambda: venue.amend(order.terms["ref"], 1, price))
            assert asked["order_id"] == order.terms["order_id"]
            return
        venue.symbol = "MESM6" if values["symbol"] == "MES" else values["symbol"]
        side = BUY if values["action"] == "BUY" else SELL
        quantity = values.get("total_quantity") or values["quantity"]
        price = None if values["order_type"] == "MKT" else Decimal(values.get("lmt_price") or 0) or 1
        asked = await self.request("place_order", lambda: venue.submit(side, quantity, price))
        perm_id = next((status["perm_id"] for status in self.told("order_status", number)), 0)
        self.orders[number] = Order(self.gateway.contract(venue.symbol), 1, asked, perm_id, "refused")

    def say(self, kind, values, order):
        values = dict(native(values))
        if order is not None:
            number = order.terms["order_id"]
            values |= {"req_id" if kind == "api_error" else "order_id": number}
            values |= {"con_id": order.contract["con_id"], "account": order.terms["account"]}
        if kind == "open_order":
            values |= {"ref": order.terms["ref"], "perm_id": order.perm_id}
        elif kind == "order_status":
            order.status = values["status"]
            order.filled = Decimal(values["filled"])
            self.gateway.orders = [one for one in self.orders.values() if one.status in WORKING]
        elif kind == "execution_detail":
            values |= {"client_id": 1}
        self.gateway.clients[1].send(kind, values)


@pytest.mark.parametrize("name", ORDER_SCENARIOS.split())
async def test_orders_end_with_the_totals_that_the_gateways_statuses_state(name, script, gateway):
    gateway.listings.append(listing(272093, "MSFT"))
    steps = script(name)
    async with connected(gateway, "AAPL", "MSFT", "MESM6") as venue:
        player = Player(venue, gateway, steps)
        await player.play()
        await venue.account()
    charged = {told["exec_id"]: told["commission"] for _, kind, told in steps if kind == "commission_report"}
    assert player.orders
    for number, order in player.orders.items():
        report = venue.reports(order.terms["ref"])[-1]
        executions = player.told("execution_detail", number)
        if order.filled and not executions:
            assert (report.status, report.filled) == ("open", 0)
            continue
        price = player.told("order_status", number)[-1]["avg_fill_price"] if order.filled else 0
        fees = [to_money(charged[one["exec_id"]]) for one in executions if one["exec_id"] in charged]
        assert report.status == ENDINGS.get(order.status, "open")
        assert (report.filled, report.value) == (
            to_fixed(order.filled),
            to_money(order.filled * Decimal(price)),
        )
        assert report.fee == (sum(fees) if fees else None)


@pytest.mark.parametrize(
    ("name", "totals"),
    [
        ("executions", (10, "1891.1", "1.25")),
        ("executions_correlated", (10, "1891.1", "1.25")),
        ("executions_overlapping", (10, "1891.1", "1.25")),
        ("executions_missing_end_live", (0, "0", None)),
    ],
)
async def test_look_up_counts_each_listed_execution_once(name, totals, script, gateway, monkeypatch):
    monkeypatch.setattr(broker, "EXECUTIONS_SECONDS", 0.05 if totals[0] == 0 else 30.0)

    def answer(client, asked):
        for side, kind, values in script(name):
            ours = {"con_id": 265598, "ref": "fz-1"} if values.get("symbol") == "AAPL" else {}
            if side == "server":
                client.send(
                    kind, native(values) | ours | {"req_id": asked["req_id"], "account": asked["account"]}
                )

    async with connected(gateway, "AAPL") as venue:
        gateway.instead["req_executions"].append(answer)
        venue.query("fz-1")
        report = await venue.report("fz-1", "not_found")
    filled, value, fee = totals
    assert (report.filled, report.value, report.fee) == (
        to_fixed(filled),
        to_money(value),
        fee and to_money(fee),
    )


async def test_captured_bytes_of_an_order_that_the_system_cancelled(script, gateway):
    frames = [
        b64decode(data) for side, _, data in script("completed_orders_cancelled_system_live") if side == "raw"
    ]
    order = gateway.add_order("AAPL", client_id=1, order_id=1, ref="fz-1")
    order.perm_id = 1002  # the frame's
    async with connected(gateway, "AAPL") as venue:
        gateway.orders.clear()
        gateway.instead["req_completed_orders"].append(lambda client, _: client.write(b"".join(frames)))
        venue.query("fz-1")
        assert (await venue.report("fz-1", "canceled")).filled == 0


async def test_only_our_symbols_positions_are_reported(script, gateway):
    def answer(client, _):
        for side, kind, values in script("grounded_positions"):
            if side == "server":
                client.send(kind, values)

    async with connected(gateway, "AAPL", "TEST") as venue:
        gateway.instead["req_positions"].append(answer)
        assert (await venue.account()).positions == {"AAPL": to_fixed(10)}


async def play_quotes(gateway, steps):
    """Returns once the feed has made each subscription that the scenario's client made."""
    subscriptions = []
    gateway.instead["req_quote"] += [lambda _, asked: subscriptions.append(asked["req_id"])] * len(steps)
    awaited = 0
    for side, kind, values in steps:
        if side == "handshake":
            gateway.drop()
        elif kind == "req_quote":
            awaited += 1
            await until(lambda awaited=awaited: len(subscriptions) == awaited)
        elif side == "server":
            is_ours = str(values["req_id"]).startswith("$")
            gateway.clients[2].send(kind, values | ({"req_id": subscriptions[-1]} if is_ours else {}))
    return subscriptions


RECONNECTIONS = {
    "reconnect_1100_then_transport_loss": (2, (0.0, 0.0)),
    "reconnect_1102_resume": (1, (0.0, 0.0)),
    "reconnect_multi_cycle": (2, (0.0, 0.0)),
    "quote_stream_gap_1101": (2, (0.0, 189.15)),
    "quote_stream_gap_1102": (1, (189.10, 189.15)),
    "quote_stream_reconnect": (2, (0.0, 189.15)),
}


@pytest.mark.parametrize("name", RECONNECTIONS)
async def test_feed_comes_back_and_keeps_a_price_only_if_the_gateway_kept_its_data(name, script, gateway):
    async with listening(feed_for(gateway, ["AAPL"])) as sink:
        subscriptions = await play_quotes(gateway, script(name))
        gateway.clients[2].send("tick_size", req_id=subscriptions[-1], field=0, size=777)
        (quote,) = await until(lambda: [quote for quote in sink.of(Quote) if quote.bid_size == 777])
    assert (len(subscriptions), (quote.bid, quote.ask)) == RECONNECTIONS[name]
    assert "feed_lost" in dict(sink.problems)


@pytest.mark.parametrize(
    "name", ["quote_delayed_data", "error_market_data_warning", "error_api_error_subscription"]
)
async def test_delayed_or_refused_data_gives_no_quote(name, script, gateway):
    async with listening(feed_for(gateway, ["AAPL"])) as sink:
        await play_quotes(gateway, [step for step in script(name) if step[1] != "tick_snapshot_end"])
        gateway.tell_all(1100, "the end of the scenario")
        await until(lambda: "feed_lost" in dict(sink.problems))
    assert sink.of(TradingStatus)[-1].halted and not sink.of(Quote)
