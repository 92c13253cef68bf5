"""The loopback Alpaca, against the official client, the OpenAPI files, recorded frames and our own rules."""

import asyncio
import json
import random
from collections import Counter
from decimal import Decimal

import jsonschema
import pytest
import yaml

from fivezone.adapters.exchange.order import VenueOrder
from fivezone.adapters.exchange.rules import VENUES, refusal
from fivezone.engine.events import BUY, SELL, OrderReported, Quote, Trade
from fivezone.engine.fixed import to_fixed, to_money
from fivezone.engine.ports import Broker
from tests.brokers.conformance import until
from tests.venues.fake import KEY, SECRET, Order
from tests.venues.rig import assert_loopback, build, connected, feed_for, listening


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
async def test_official_client_trades_against_it(alpaca):
    from alpaca.common.exceptions import APIError
    from alpaca.data.live import StockDataStream
    from alpaca.trading import LimitOrderRequest, MarketOrderRequest, TradingClient, TradingStream

    client = TradingClient(KEY, SECRET, url_override=alpaca.url)
    updates = TradingStream(KEY, SECRET, url_override=f"ws://{alpaca.address}/stream")
    data = StockDataStream(KEY, SECRET, url_override=alpaca.feed["url"])
    for address in (client._base_url, updates._endpoint, data._endpoint):
        assert_loopback(address)
    events, ticks = [], []

    async def on_update(update):
        events.append(update)

    async def on_tick(tick):
        ticks.append(tick)

    def trade():
        terms = {"symbol": "TEST", "time_in_force": "day"}
        assert client.get_account().shorting_enabled and client.get_asset("TEST").shortable
        client.submit_order(MarketOrderRequest(qty=100, side="buy", client_order_id="one", **terms))
        assert client.get_order_by_client_id("one").filled_avg_price == "10.02"
        resting = client.submit_order(LimitOrderRequest(qty=60, side="sell", limit_price=10.05, **terms))
        assert [order.id for order in client.get_orders()] == [resting.id]
        with pytest.raises(APIError) as refused:
            client.submit_order(MarketOrderRequest(qty=1, side="buy", **terms))
        assert (refused.value.status_code, refused.value.code) == (403, 40310000)
        client.cancel_order_by_id(resting.id)
        assert [(held.symbol, held.qty) for held in client.get_all_positions()] == [("TEST", "100")]

    updates.subscribe_trade_updates(on_update)
    data.subscribe_quotes(on_tick, "TEST")
    data.subscribe_trades(on_tick, "TEST")
    tasks = [asyncio.create_task(stream._run_forever()) for stream in (updates, data)]
    try:
        await until(lambda: alpaca.listeners("trade_updates") and alpaca.listeners(alpaca.quote_topic))
        alpaca.quote("TEST", 10.00, 10.02)
        alpaca.trade("TEST", 10.01, 5)
        await asyncio.to_thread(trade)
        await until(lambda: len(events) == 4 and len(ticks) == 2)
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, updates.close(), data.close(), return_exceptions=True)
    assert [update.event for update in events] == ["new", "fill", "new", "canceled"]
    assert (events[1].position_qty, ticks[0].ask_price, ticks[1].size) == (100, 10.02, 5)


def read_spec(path):
    return yaml.load(path.read_text(), getattr(yaml, "CSafeLoader", yaml.SafeLoader))


def validate(spec, schema, value):
    checker = jsonschema.Draft202012Validator
    checker(schema | {"components": spec["components"]}, format_checker=checker.FORMAT_CHECKER).validate(
        value
    )


async def test_our_requests_and_its_replies_fit_the_openapi_files(alpaca, shared_data, monkeypatch):
    monkeypatch.setattr("fivezone.adapters.alpaca.broker.PAGE_ROWS", 1)
    async with connected(alpaca) as venue:
        await venue.report(filled := venue.submit(SELL, 100), "filled")
        await venue.report(resting := venue.submit(BUY, 100, "10.00"), "open")
        await venue.quote(9.98, 10.00, size=40)
        venue.query(filled)
        await venue.account()
        venue.cancel(resting)
        await until(lambda: any(request.status for request in alpaca.sent("DELETE")))

    spec = read_spec(shared_data / "alpaca" / "trading.openapi.yaml")
    schemas = spec["components"]["schemas"]
    data = read_spec(shared_data / "alpaca" / "data.openapi.yaml")
    (asked,) = (request for request in alpaca.requests if request.route in data["paths"])
    alpaca.requests.remove(asked)
    operation = data["paths"][asked.route]["get"]
    known = [
        data["components"]["parameters"][each["$ref"].split("/")[-1]] for each in operation["parameters"]
    ]
    assert asked.query.keys() <= {each["name"] for each in known}
    validate(data, data["components"]["schemas"]["corporate_actions"], asked.reply["corporate_actions"])
    for request in alpaca.requests:
        operation = spec["paths"][request.route][request.method.lower()]
        parameters = {each["name"]: each for each in operation.get("parameters", ()) if each["in"] == "query"}
        assert {name for name, each in parameters.items() if each.get("required")} <= request.query.keys()
        for name, value in request.query.items():
            schema = parameters[name]["schema"]
            validate(spec, schema, int(value) if schema["type"] == "integer" else value)
        if request.body is not None:
            validate(spec, operation["requestBody"]["content"]["application/json"]["schema"], request.body)
            assert request.body.keys() <= schemas["CreateOrderRequest"]["properties"].keys()
        response = operation["responses"][str(request.status)]
        if request.status != 204:
            validate(spec, response["content"]["application/json"]["schema"], request.reply)
    assert len({(request.method, request.route) for request in alpaca.requests}) == 7
    assert any("before_order_id" in request.query for request in alpaca.requests)
    with pytest.raises(jsonschema.ValidationError):
        validate(spec, schemas["CreateOrderRequest"], alpaca.sent("POST")[0].body | {"qty": 100})

    validate(data, data["components"]["schemas"]["stock_quote"], alpaca.show_quote("TEST", 10.0, 10.02, 5))
    validate(data, data["components"]["schemas"]["stock_trade"], alpaca.trade("TEST", 10.0, 5))


async def test_recorded_market_data_is_read(alpaca, shared_data):
    frames = (shared_data / "alpaca" / "market_data.jsonl").read_text().splitlines()
    recorded = [message for frame in frames for message in json.loads(frame) if message["T"] in "qt"]
    async with listening(feed_for(alpaca)) as sink:
        (outbox,) = await until(lambda: alpaca.listeners(alpaca.quote_topic))
        for frame in frames:
            outbox.send_frame(frame)
        await until(lambda: len(sink.events) == len(recorded) == 6)
    import pandas

    assert not sink.problems
    for tick, said in zip(sink.events, recorded, strict=True):
        start = (pandas.Timestamp(said["t"]).value, said["S"])
        is_quote = said["T"] == "q"
        fields = [said[name] for name in (("bp", "ap", "bs", "as") if is_quote else "ps")]
        assert tick == (Quote if is_quote else Trade)(*start, *fields)


async def test_recorded_trade_updates_are_read(alpaca, shared_data):
    frames = (shared_data / "alpaca" / "trade_updates.jsonl").read_bytes().splitlines()
    orders = [json.loads(frame)["data"].get("order") for frame in frames]
    orders = [order for order in orders if order]
    alpaca.assets |= {order["symbol"]: {} for order in orders}
    async with connected(
        alpaca, build(Broker, alpaca.broker, {order["symbol"] for order in orders})
    ) as venue:
        for frame in frames:
            alpaca.outboxes[0].send_frame(frame)
        await venue.report(orders[-1]["client_order_id"], "filled")
    reports = venue.sink.of(OrderReported)
    assert [report.order_id for report in reports] == [order["client_order_id"] for order in orders]
    assert [report.status for report in reports] == ["canceled", "canceled", "open", "open", "filled"]
    assert (reports[-1].filled, reports[-1].value) == (to_fixed(1), to_money(orders[-1]["filled_avg_price"]))
    assert not venue.sink.problems


async def test_simulated_exchange_refuses_what_it_refuses(alpaca):
    draw, seen = random.Random(1), Counter()

    def some_order():
        price = draw.choice([None, "9.99", "10.00", "10.01"])
        return draw.choice([BUY, SELL]), draw.choice([30, 50, 100]), price

    def theirs(side, quantity, price):
        return Order("", "TEST", side, Decimal(quantity), price and Decimal(price))

    def ours(side, quantity, price):
        return VenueOrder("", "TEST", side, to_fixed(quantity), price and to_fixed(price))

    for _ in range(2000):
        order, *working = (some_order() for _ in range(draw.randint(1, 3)))
        alpaca.positions["TEST"] = held = draw.choice([-100, -50, 0, 50, 100])
        alpaca.working = [theirs(*each) for each in working]
        said = alpaca.broken_rule(theirs(*order))
        predicted = refusal(ours(*order), to_fixed(held), [ours(*each) for each in working], VENUES["alpaca"])
        assert bool(predicted) == bool(said), (order, working, held)
        seen[said.split(" ")[0]] += 1
    assert seen.keys() == {"", "potential", "cannot", "insufficient"}


@pytest.mark.parametrize(
    ("venue", "side", "quantity", "price", "held", "said"),
    [
        ("alpaca", BUY, 1, "10.005", 0, "finer"),
        ("alpaca", BUY, 1, "0.6013", 0, ""),
        ("alpaca", BUY, 1, "0.60134", 0, "finer"),
        ("alpaca", BUY, "0.5", "10", 0, "whole shares"),
        ("spot", SELL, "0.3", "10.005", "0.3", ""),
        ("spot", SELL, "0.3001", "10", "0.3", "more than is held"),
        ("none", SELL, "0.5", "10.005", 0, ""),
    ],
)
def test_simulated_exchange_knows_steps_and_shorting(venue, side, quantity, price, held, said):
    order = VenueOrder("", "TEST", side, to_fixed(quantity), to_fixed(price))
    reason = refusal(order, to_fixed(held), [], VENUES[venue])
    assert said in reason if said else not reason
