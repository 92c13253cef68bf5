"""Messages that we did not write, through CCXT and the adapters. They are read where they lie."""

import json
import re

import pytest

from fivezone.adapters.ccxt.library import profile_of
from fivezone.adapters.ccxt.orders import client_id
from fivezone.engine.events import (
    BUY,
    SELL,
    BrokerDisconnected,
    Liquidated,
    OrderReported,
    Quote,
    Trade,
    VenueDeclared,
)
from fivezone.engine.fixed import to_fixed, to_money
from fivezone.engine.ports import Broker
from fivezone.engine.venue import Balances
from tests.brokers.conformance import until
from tests.venues.exchanges.opening import on
from tests.venues.fake import stamp
from tests.venues.rig import build, connected, feed_for, listening

SOON = 2.5  # seconds
OURS = "fzabc123-000000-7"
# Which files come on each market's private stream.
PRIVATE = {
    "binance": "binance/spot_*",
    "binance perpetual": "binance/futures_*",
    "bybit": "bybit/ws_account_*",
    "bybit perpetual": "bybit/ws_account_*",
    "okx": "okx/ws_[ao]*",
    "okx perpetual": "okx/ws_[ao]*",
    "coinbase": "coinbase/ws_user*",
}


@pytest.fixture
def folder(shared_data):
    if not (shared_data / "venues").is_dir():
        pytest.skip("the exchanges' sample messages are not in ../shared/data/venues")
    return shared_data / "venues"


@pytest.fixture
def payload(folder, exchange):
    def read(name, **fields):
        """Moved to the stand-in's coin, and with these fields changed wherever they are."""
        text = re.sub(r"\b(ETH|BNB|APEX|LTC)(?=USDT|-USDT|\")", "BTC", (folder / name).read_text())
        return json.loads(
            text, object_hook=lambda row: row | {key: fields[key] for key in fields.keys() & row}
        )

    return read


def answer(exchange, route, reply):
    usual = exchange.table
    exchange.table = lambda: usual() | {route: reply}


async def resting(venue):
    order_id = venue.submit(BUY, 100, "10.00")
    await until(lambda: len(venue.reports(order_id)) >= 2)  # the stream and the reply
    return order_id


async def stream_still_works(exchange, venue, order_id):
    exchange.withdraw(exchange.working[0])
    await until(lambda: venue.reports(order_id)[-1].status == "canceled", SOON)
    assert not venue.sink.of(BrokerDisconnected) + venue.sink.problems
    told = {(own.order_id, own.venue_id, own.filled) for own in venue.sink.of(OrderReported)}
    assert told == {(order_id, *exchange.orders, 0)}


@pytest.mark.parametrize(("exchange", "pattern"), PRIVATE.items(), indirect=["exchange"])
async def test_no_private_message_is_taken_for_ours_or_stops_the_stream(exchange, pattern, folder, payload):
    names = [path.relative_to(folder) for path in sorted(folder.glob(pattern))]
    assert names
    async with connected(exchange, poll_every="1h") as venue:
        order_id = await resting(venue)
        for name in names:
            for message in (json.loads((folder / name).read_text()), payload(name)):
                # OKX sends only the orders of the market that was asked for.
                markets = set(re.findall(r'"instId": "([^"]+)', json.dumps(message)))
                if not markets or markets == {exchange.instrument["instId"]}:
                    exchange.publish("orders", message)
        await stream_still_works(exchange, venue, order_id)
    assert exchange.is_contract or not venue.sink.of(Liquidated)


@on("okx", "okx perpetual")
async def test_no_listed_order_of_any_market_is_taken_for_ours(exchange, folder):
    orders = [row for path in folder.glob("okx/ws_orders*") for row in json.loads(path.read_text())["data"]]
    answer(exchange, "GET /api/v5/trade/orders-pending", orders)
    async with connected(exchange, watch=False) as venue:
        assert (await venue.account()).open_orders == []
    assert orders and not venue.sink.problems


@on("binance perpetual")
async def test_stop_order_with_the_number_of_our_order_is_not_ours(exchange, payload):
    async with connected(exchange, poll_every="1h") as venue:
        order_id = await resting(venue)
        number = int(exchange.working[0].id)
        exchange.publish("orders", payload("binance/futures_algo_update_canceled.json", aid=number))
        exchange.publish("orders", payload("binance/futures_order_update_adl.json"))
        await until(lambda: venue.sink.of(Liquidated) or len(venue.reports(order_id)) > 2, SOON)
        assert {report.status for report in venue.reports(order_id)} == {"open"}
        await stream_still_works(exchange, venue, order_id)


@on("bybit perpetual")
async def test_stop_loss_that_names_our_order_as_its_parent_is_not_ours(exchange, payload):
    async with connected(exchange, poll_every="1h") as venue:
        order_id = await resting(venue)
        message = payload("bybit/ws_account_order_stop_loss.json", orderLinkId="")
        message["data"][0]["parentOrderLinkId"] = exchange.working[0].client_id
        exchange.publish("orders", message)
        await stream_still_works(exchange, venue, order_id)


@pytest.mark.parametrize(
    ("exchange", "name", "side", "filled", "price", "fee", "reason"),
    [
        (
            "binance perpetual",
            "futures_order_update_calculated",
            SELL,
            "0.014",
            "9910.12",
            "0.06937084",
            "liquidation",
        ),
        ("binance perpetual", "futures_order_update_insurance", SELL, "0.02", "45000", "0.45", "liquidation"),
        (
            "binance perpetual",
            "futures_order_update_adl",
            BUY,
            "0.005",
            "42000",
            "0.105",
            "auto-deleveraging",
        ),
        ("binance perpetual", "futures_order_update_settlement", SELL, "0.01", "50000", "0.25", "settlement"),
        ("binance perpetual", "futures_order_update_delivery", SELL, "1", "70000", None, "delivery"),
        ("bybit perpetual", "ws_account_execution_adl", SELL, "0.5", "95850", "0", "auto-deleveraging"),
        ("okx perpetual", "ws_orders_liquidation", SELL, "0.5", "40000", "20", "liquidation"),
        ("okx perpetual", "ws_orders_adl", BUY, "0.3", "41000", "12.3", "auto-deleveraging"),
    ],
    indirect=["exchange"],
)
async def test_exchanges_own_order_is_told_with_its_totals(
    exchange, name, side, filled, price, fee, reason, payload
):
    async with connected(exchange) as venue:
        await until(lambda: exchange.name != "bybit" or exchange.listeners("execution"), SOON)
        if exchange.name == "binance":  # it is announced before it fills
            exchange.publish("orders", payload("binance/futures_order_update_calculated_pending.json"))
        exchange.publish("orders", payload(f"{exchange.name}/{name}.json", s="BTCUSDT"))
        (told,) = await until(lambda: venue.sink.of(Liquidated), SOON)
    assert (told.side, told.filled, told.value) == (
        side,
        to_fixed(filled),
        to_fixed(filled) * to_fixed(price),
    )
    assert (told.symbol, told.fee, told.reason) == (exchange.symbol, fee and to_money(fee), reason)


@pytest.mark.parametrize(
    ("exchange", "name", "status", "filled", "value", "fee"),
    [
        ("binance", "spot_execution_report_new", "open", 0, 0, None),
        ("binance", "spot_execution_report_canceled", "canceled", 0, 0, None),
        ("binance", "spot_execution_report_expired", "canceled", 0, 0, None),
        ("binance", "spot_execution_report_trade", "canceled", "0.999", "2497.5", "2.5"),
        ("binance perpetual", "futures_order_update_trade_partial", "open", "0.001", "7.1005", "0.01"),
        ("bybit perpetual", "ws_account_order", "canceled", 0, 0, None),
        ("okx perpetual", "ws_orders", "filled", "0.03", "3110.967", "0.021776769"),
        ("okx perpetual", "ws_orders_optimal_limit_ioc", "filled", "0.1", "10375.025", "0.051875125"),
        ("okx", "ws_orders_fok", "filled", "0.05", 2500, "0.25"),
        ("okx", "ws_orders_ioc", "open", "0.02", "1002.01", "0.1002"),
        ("coinbase", "ws_user", "open", 0, 0, None),
    ],
    indirect=["exchange"],
)
async def test_update_under_our_client_id_gives_its_totals(
    exchange, name, status, filled, value, fee, payload
):
    ours = client_id(OURS, profile_of(exchange.name).id_form)
    names = dict.fromkeys(("c", "orderLinkId", "clOrdId", "client_order_id"), ours)
    async with connected(exchange, poll_every="1h") as venue:
        if exchange.name == "binance":  # CCXT adds up the trades only of an order that it has seen
            first = "futures_order_update_new" if exchange.is_contract else "spot_execution_report_new"
            exchange.publish("orders", payload(f"binance/{first}.json", **names))
        exchange.publish("orders", payload(f"{exchange.name}/{name}.json", **names))
        expected = (status, to_fixed(filled), to_money(value), fee and to_money(fee))
        await until(
            lambda: expected in [(own.status, own.filled, own.value, own.fee) for own in venue.reports(OURS)],
            SOON,
        )


@pytest.mark.parametrize(
    ("exchange", "name", "status", "filled", "value"),
    [
        ("bybit perpetual", "ws_account_order_filled", "filled", "0.1", "3000.05"),
        ("bybit", "ws_account_order_partially_filled_rejected", "canceled", 50, 75),
    ],
    indirect=["exchange"],
)
async def test_update_whose_fee_ccxt_cannot_read_waits_for_its_trades(
    exchange, name, status, filled, value, payload
):
    message = payload(f"bybit/{name}.json", orderLinkId=client_id(OURS, "uuid"))
    (order,) = message["data"]
    trade = {key: order[key] for key in ("symbol", "orderId", "side")}
    trade |= {
        "execQty": order["cumExecQty"],
        "execPrice": order["avgPrice"],
        "execFee": "0.04",
        "feeCoin": "USDT",
    }
    async with connected(exchange, poll_every="1h") as venue:
        answer(exchange, "GET /v5/order/realtime", [order])
        answer(exchange, "GET /v5/execution/list", [trade])
        exchange.publish("orders", message)
        (report,) = await until(lambda: venue.reports(OURS), SOON)
    expected = (status, to_fixed(filled), to_money(value), to_money("0.04"))
    assert (report.status, report.filled, report.value, report.fee) == expected


@pytest.mark.parametrize(
    ("exchange", "name", "coin", "held"),
    [
        ("bybit", "ws_account_wallet", "BTC", "0.00102964"),
        ("bybit", "ws_account_wallet_locked_exceeds_total", "USDT", "100"),
        ("bybit", "ws_account_wallet_small_order", "USDT", "51333.82543837"),
        ("okx", "ws_account", "BTC", "0.000000005"),
        ("okx", "ws_account_empty", "BTC", "0"),
    ],
    indirect=["exchange"],
)
async def test_balance_counts_what_is_locked(exchange, name, coin, held, folder):
    """The streams' balances have the form of the replies, but for the type of the account."""
    text = (folder / exchange.name / f"{name}.json").read_text().replace(f'"{coin}"', '"BTC"')
    route = {"bybit": "GET /v5/account/wallet-balance", "okx": "GET /api/v5/account/balance"}[exchange.name]
    answer(exchange, route, [row | {"accountType": "UNIFIED"} for row in json.loads(text)["data"]])
    async with connected(exchange, watch=False) as venue:
        assert (await venue.account()).positions == {exchange.symbol: to_fixed(held)}


@pytest.mark.parametrize(
    ("exchange", "name", "figures"),
    [
        ("bybit perpetual", "ws_account_wallet", "9647.75537647 USD 9684.46297164 127.8573161 12.78573161"),
        ("okx perpetual", "ws_account", "100.52768569797846 USDT 100.52768569797846 0 0"),
    ],
    indirect=["exchange"],
)
async def test_cash_and_margins_of_a_real_wallet(exchange, name, figures, folder):
    rows = json.loads((folder / exchange.name / f"{name}.json").read_text())["data"]
    route = {"bybit": "GET /v5/account/wallet-balance", "okx": "GET /api/v5/account/balance"}[exchange.name]
    answer(exchange, route, [row | {"accountType": "UNIFIED"} for row in rows])
    cash, currency, *margins = figures.split()
    async with connected(exchange, watch=False) as venue:
        balances = (await venue.account()).balances
    assert balances == Balances("margin", {"USDT": to_money(cash)}, currency, *map(to_money, margins))


@pytest.mark.parametrize(
    ("name", "held"),
    [
        ("http_get_positions", {"BTC": "0.5", "ETH": "-5"}),
        ("http_get_positions_with_open_time", {"LTC": "1"}),
    ],
)
@on("bybit perpetual")
async def test_positions_have_their_sign(exchange, name, held, folder):
    exchange.coins = ["BTC", "ETH", "LTC"]
    answer(
        exchange,
        "GET /v5/position/list",
        json.loads((folder / "bybit" / f"{name}.json").read_text())["result"],
    )
    expected = {f"{coin}/USDT:USDT": to_fixed(quantity) for coin, quantity in held.items()}
    async with connected(
        exchange, build(Broker, exchange.broker | {"watch": False}, expected), watch=False
    ) as venue:
        assert (await venue.account()).positions == expected


@on("okx")
async def test_steps_of_a_real_market_are_declared(exchange, payload):
    answer(
        exchange, "GET /api/v5/public/instruments", payload("okx/http_get_instruments_spot.json")["data"][:1]
    )
    async with connected(
        exchange, build(Broker, exchange.broker | {"watch": False}, ["BTC/USD"]), watch=False
    ) as venue:
        (spec,) = venue.sink.of(VenueDeclared)[0].instruments.values()
    assert (spec.tick, spec.lot, spec.min_quantity) == tuple(map(to_fixed, ("0.1", "1e-8", "1e-5")))


@on("kraken")
async def test_closed_order_is_found_by_its_client_id_among_others(exchange, folder):
    closed = json.loads(
        (folder / "kraken" / "http_closed_orders.json").read_text().replace("XBTUSDT", "XBTUSD")
    )
    next(iter(closed["result"]["closed"].values()))["cl_ord_id"] = client_id(OURS, "uuid")
    answer(exchange, "POST /0/private/ClosedOrders", closed["result"])
    async with connected(exchange, watch=False) as venue:
        venue.query(OURS)
        report = await venue.report(OURS, "filled")
    assert (report.filled, report.value, report.fee) == (to_fixed("0.5"), to_money(14750), to_money("22.125"))


@pytest.mark.parametrize(
    ("exchange", "way", "topic", "names", "quote"),
    [
        ("okx", "best", "bbo-tbt", ["ws_bbo_tbt"], (8476.97, 8476.98, 256, 415)),
        ("okx", "book", "books", ["ws_books_snapshot", "ws_books_update"], (8476.97, 8476.98, 256, 415)),
        ("bybit", "book", "orderbook.50.BTCUSDT", ["ws_orderbook_snapshot"], (27450, 27451, 0.5, 0.75)),
        ("kraken", "best", "public ticker", ["ws_ticker_snapshot"], (105944.2, 105944.3, 2.5, 3.2)),
        (
            "kraken",
            "book",
            "public book",
            ["ws_book_snapshot", "ws_book_update"],
            (105944.2, 105944.3, 0.25, 0.136),
        ),
        (
            "coinbase",
            "auto",
            "public level2",
            ["ws_l2_data_snapshot", "ws_l2_data_update"],
            (68900, 68901.5, 2, 1.2),
        ),
    ],
    indirect=["exchange"],
)
async def test_public_messages_give_their_quotes(exchange, way, topic, names, quote, payload):
    async with listening(feed_for(exchange, quotes=way, trades=False)) as sink:
        await until(lambda: exchange.listeners(topic), SOON)
        for count, name in enumerate(names):
            exchange.publish(topic, payload(f"{exchange.name}/{name}.json", topic=topic))
            await until(lambda count=count: sink.of(Quote)[count:], SOON)
    last = sink.of(Quote)[-1]
    assert ((last.bid, last.ask, last.bid_size, last.ask_size), sink.problems) == (quote, [])


@pytest.mark.parametrize(
    ("exchange", "topic", "name", "trades"),
    [
        ("bybit", "publicTrade.BTCUSDT", "ws_public_trade", {(27451, 0.01, BUY)}),
        (
            "kraken",
            "public trade",
            "ws_trade_update",
            {(105944.2, 0.00027625, BUY), (105910.5, 0.0001246, SELL)},
        ),
        (
            "coinbase",
            "public market_trades",
            "ws_market_trades",
            {(68900.5, 0.0015, SELL), (68900, 0.05, BUY)},  # it names the maker's side
        ),
    ],
    indirect=["exchange"],
)
async def test_public_messages_give_their_trades(exchange, topic, name, trades, payload):
    async with listening(feed_for(exchange)) as sink:
        await until(lambda: exchange.listeners(topic), SOON)
        now = {"T": exchange.now(), "time": stamp(), "timestamp": stamp()}  # old trades are dropped
        exchange.publish(topic, payload(f"{exchange.name}/{name}.json", topic=topic, **now))
        await until(lambda: len(sink.of(Trade)) == len(trades), SOON)
    assert {(trade.price, trade.size, trade.side) for trade in sink.of(Trade)} == trades
