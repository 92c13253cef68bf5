"""Where the supported exchanges differ from what CCXT's common interface suggests."""

from decimal import Decimal

import pytest

from fivezone.adapters.ccxt import client
from fivezone.adapters.venues import polling
from fivezone.engine.errors import InputError
from fivezone.engine.events import BUY, SELL, OperatorActed, VenueDeclared
from fivezone.engine.fixed import to_fixed, to_money
from fivezone.engine.ports import Broker
from tests.brokers.conformance import until
from tests.venues.exchanges.base import real_urls, rehosted
from tests.venues.exchanges.opening import BRANCHES, PERPETUALS, SPOT, on, opened
from tests.venues.rig import broker_for, build, connected, feed_for, give_addresses, trading

SOON = 2.5  # seconds: less than any pause, and than one read at Kraken's rate


async def resting(venue, quantity=100):
    order_id = venue.submit(BUY, quantity, "10.00")
    await venue.report(order_id, "open")
    return order_id


def statuses(venue, order_id):
    return {report.status for report in venue.reports(order_id)}


@on(*SPOT, *PERPETUALS, *BRANCHES, "binanceus")
async def test_fills_and_fees_are_found_without_the_stream(exchange):
    async with connected(exchange, watch=False, poll_every="10ms") as venue:
        order_id = await resting(venue)
        await venue.quote(9.98, 10.00)
        report = await venue.report(order_id, "filled", "canceled", filled=99)
    fee = exchange.size / (100 if exchange.is_inverse else 1)  # 0.1% of a hundred at 10
    assert (report.filled, report.fee) == (to_fixed(exchange.held()), to_money(fee))
    assert (report.venue_id, venue.sink.problems) == (*exchange.orders, [])
    (spec,) = venue.sink.of(VenueDeclared)[0].instruments.values()
    assert (spec.maker_fee, spec.taker_fee, spec.currency) == (0.001, 0.002, exchange.settles_in)


@on("bybit", "okx", "gate", "binance", "binance perpetual")
async def test_stream_that_holds_the_totals_costs_no_look_up(exchange):
    async with connected(exchange, poll_every="1h") as venue:
        order_id = await resting(venue)
        await until(lambda: len(venue.reports(order_id)) == 2)  # the stream and the reply
        await venue.quote(9.98, 10.00, size=40.0)
        assert (await venue.report(order_id, "open", filled=39)).fee == to_money("0.4")
    assert not exchange.called("look_up")


@pytest.mark.parametrize(
    ("exchange", "error"),
    [("bybit", "timeout")]
    + [(name, "duplicate") for name in ("bybit", "okx", "kucoin", "gate", "binance")]
    + [(name, "new") for name in SPOT],
    indirect=["exchange"],
)
async def test_error_that_is_no_definite_refusal_leaves_the_order_to_be_found(exchange, error):
    exchange.is_mute = True
    exchange.errors_after_acting.append(error)
    async with connected(exchange, watch=False) as venue:
        order_id = venue.submit(BUY, 100, "10.00")
        await until(lambda: venue.reports(order_id))
        assert statuses(venue, order_id) == {"unknown"}
        venue.query(order_id)
        await venue.report(order_id, "open")


@pytest.mark.parametrize(
    ("exchange", "error"),
    [(name, "clock") for name in ("binance", "bybit", "okx", "kucoin", "gate")]
    + [(name, "frozen") for name in (*PERPETUALS, "coinbase")]
    + [("binance", "busy"), ("binance perpetual", "busy"), ("binance perpetual", "late")]
    + [("kraken", "post_only_mode"), ("kraken", "cancel_only_mode")],
    indirect=["exchange"],
)
async def test_definite_refusal_ends_the_order_and_leaves_its_side_free(exchange, error):
    exchange.next_errors["place"].append(error)
    async with connected(exchange, watch=False) as venue:
        order_id = venue.submit(BUY, 100, "10.00")
        (report,) = await until(lambda: venue.reports(order_id))
        assert report.status == "rejected"
        await resting(venue)
    assert ("NTP" in report.reason) == (error == "clock" and exchange.name != "gate")


@on(*BRANCHES)
async def test_branch_of_an_exchange_is_traded_as_that_exchange_is(exchange):
    async with connected(exchange, poll_every="1h") as venue:
        order_id = await resting(venue)
        await venue.quote(9.98, 10.00)
        assert (await venue.report(order_id, "filled", "canceled", filled=99)).fee == to_money(1)
        assert (await venue.broker.check())[0].found.endswith("is supported")


@on("binanceus")
async def test_keys_of_binance_us_are_not_sent_to_the_stream_of_binance(exchange):
    broker = broker_for(exchange)
    async with connected(exchange, broker, watch=False) as venue:
        await resting(venue)
    assert not exchange.connections


@pytest.mark.parametrize(
    ("exchange", "symbol", "lacking"),
    [("bybiteu", "BTC/USDT:USDT", "linear markets"), ("binanceusdm", "BTC/USDT", "spot markets")],
    indirect=["exchange"],
)
async def test_kind_of_market_that_a_branch_lacks_is_refused(exchange, symbol, lacking):
    with pytest.raises(InputError, match=f"{exchange.name} has no {lacking}"):
        build(Broker, exchange.broker, [symbol])


@on("coinbase")
async def test_coinbase_streams_the_orders_of_every_symbol(exchange):
    broker = build(Broker, exchange.broker | {"poll_every": "1h"}, ["ETH/USD", "BTC/USD"])
    async with connected(exchange, broker, watch=False) as venue:
        await until(lambda: exchange.listeners("orders"), SOON)
        order_id = await resting(venue)
        await venue.quote(9.98, 10.00)
        await venue.report(order_id, "filled")


@on(*SPOT, *PERPETUALS)
async def test_our_order_is_listed_behind_pages_of_other_orders(exchange):
    async with connected(exchange, watch=False, poll_every="1h") as venue:
        order_id = await resting(venue)
        for number in range(230):
            exchange.add_foreign(f"other{number}", BUY, 1, Decimal(9))
        assert [order.order_id for order in (await venue.account()).open_orders] == [order_id]


@on("coinbase", "gate")
async def test_ended_order_without_an_id_is_found_behind_pages_of_other_orders(exchange):
    async with connected(exchange, watch=False) as first:
        order_id = await resting(first)
    exchange.withdraw(exchange.working[0])
    for number in range(150):
        exchange.withdraw(exchange.add_foreign(f"other{number}", BUY, 1, Decimal(9)))
    async with connected(exchange, watch=False) as second:
        second.query(order_id)
        assert (await until(lambda: second.reports(order_id)))[0].status == "canceled"


@on("bybit", "binance", "okx", "kucoin", "gate")
async def test_look_up_that_fails_is_not_taken_for_not_found(exchange):
    async with connected(exchange, watch=False) as venue:
        exchange.next_errors["look_up"].append("new")
        venue.query("fzabc123-000000-0")
        await until(lambda: venue.sink.problems or venue.reports("fzabc123-000000-0"))
    assert not venue.reports("fzabc123-000000-0")


@on("coinbase", "binance", "binance perpetual", "gate")
async def test_crossing_post_only_order_ends_at_once(exchange):
    async with connected(exchange, watch=False) as venue:
        order_id = venue.submit(BUY, 100, "10.02")
        assert (await until(lambda: venue.reports(order_id)))[0].status == "would_cross"


@on("gate", "okx")
async def test_client_id_fits_without_being_set(exchange):
    async with connected(exchange, watch=False) as venue:
        order_id = venue.submit(BUY, 100, "10.00")
        assert (await until(lambda: venue.reports(order_id)))[0].status == "open"


@on("coinbase")
async def test_coinbase_is_sent_our_client_id_and_asked_for_heartbeats(exchange):
    async with connected(exchange) as first:
        order_id = await resting(first)
        await until(lambda: exchange.outboxes[0].channels == {"user", "heartbeats"})
    async with connected(exchange) as second:
        assert [order.order_id for order in (await second.account()).open_orders] == [order_id]


@on("kraken", "coinbase")
async def test_value_is_not_worked_out_from_a_rounded_average(exchange):
    async with connected(exchange, watch=False) as venue:
        order_id = await resting(venue, 3)
        for ask in ("9.98", "9.98", "9.99"):
            exchange.quotes[exchange.symbol] = (9, Decimal(ask), 1)
            exchange.fill(exchange.working[0], 1, rested=False)
        venue.query(order_id)
        assert (await venue.report(order_id, "filled")).value == to_money("29.95")


@on("kraken")
async def test_krakens_fee_on_a_sell_is_cash(exchange):
    exchange.positions[exchange.symbol] = Decimal(1)
    async with connected(exchange, watch=False) as venue:
        await venue.quote(8715.60, 8715.70)
        report = await venue.report(venue.submit(SELL, "0.218"), "filled")
    assert (report.filled, report.fee) == (to_fixed("0.218"), to_money("3.8000016"))
    assert exchange.held() == Decimal("0.782")


@on("kraken")
async def test_at_krakens_own_rate_orders_and_cancels_do_not_wait_for_reads(exchange):
    async with connected(exchange, requests_per_minute=None, poll_every="10ms") as venue:
        for _ in range(3):
            order_id = venue.submit(BUY, 100, "10.00")
            await until(lambda: exchange.working, SOON)
            for number in range(20):
                venue.query(f"fzabc123-000000-{number}")
            venue.cancel(order_id)
            await until(lambda own=order_id: "canceled" in statuses(venue, own), SOON)
    reads = [own for own in exchange.requests if "/private/" in own.path and not own.path.endswith("Order")]
    assert 5 < len(reads) <= 15  # its counter's limit
    assert venue.limits.requests_per_minute * 4.5 <= 125  # its other counter, if each is cancelled at once


@on(*SPOT, "binance perpetual")
async def test_orders_and_cancels_are_counted_at_no_less_than_their_weight(exchange, monkeypatch):
    async with connected(exchange, watch=False, poll_every="1h", cancel_after="0s") as venue:
        await venue.account()  # by when the first read of funding, which weighs more, has left
        costs, admit = [], venue.broker.exchange.throttle
        monkeypatch.setattr(venue.broker.exchange, "throttle", lambda cost: costs.append(cost) or admit(cost))
        venue.cancel(await resting(venue))
        await until(lambda: exchange.called("cancel"))
    assert max(costs[:2]) * venue.limits.requests_per_minute <= 0.6 * exchange.broker["requests_per_minute"]


@pytest.mark.parametrize(
    ("exchange", "error"),
    [("binance", "order_rate"), ("kraken", "order_rate"), ("kraken", "domain_rate")],
    indirect=["exchange"],
)
async def test_refusal_of_one_order_too_many_holds_back_orders_alone(exchange, error, monkeypatch):
    monkeypatch.setattr(polling, "STALE_SECONDS", 0.05)
    async with connected(exchange) as venue:
        order_id = await resting(venue)
        exchange.next_errors["place"].append(error)
        refused = venue.submit(BUY, 1, "10.00")
        await until(lambda: venue.reports(refused))
        held_back = venue.submit(BUY, 1, "10.00")
        venue.cancel(order_id)
        await until(lambda: not exchange.working, SOON)
        await venue.report(held_back, "canceled")
        assert (await venue.account()).open_orders == []
    assert (statuses(venue, refused), len(exchange.called("place"))) == ({"rejected"}, 2)


@on("kraken", "bybit", "okx", "gate")
async def test_refusal_of_one_read_too_many_holds_back_no_cancel(exchange):
    async with connected(exchange) as venue:
        order_id = await resting(venue)
        exchange.next_errors["look_up"].append("read_rate")
        venue.query(order_id)
        await until(lambda: venue.sink.problems)
        venue.cancel(order_id)
        await until(lambda: not exchange.working, SOON)
    assert len(exchange.called("look_up")) == 1


@pytest.mark.parametrize("error", ["order_rate", "nonce"])
@on("kraken")
async def test_cancel_that_is_refused_for_its_timing_goes_again(exchange, error, monkeypatch):
    monkeypatch.setattr(client, "SECONDS_BEFORE_NEXT_CANCEL", 0.0)
    exchange.next_errors["cancel"].append(error)
    async with connected(exchange) as venue:
        venue.cancel(await resting(venue))
        await until(lambda: not exchange.working, SOON)


@on("binance", "kraken")
async def test_ban_holds_back_everything(exchange, monkeypatch):
    monkeypatch.setattr(polling, "STALE_SECONDS", 0.05)
    async with connected(exchange, poll_every="10ms") as venue:
        order_id = await resting(venue)
        exchange.next_errors["place"].append("ban")
        assert "waiting 60 s" in (await venue.report(venue.submit(BUY, 1, "10.00"), "unknown")).reason
        venue.cancel(order_id)
        venue.query(order_id)
        await venue.report(venue.submit(BUY, 1, "10.00"), "canceled")
    assert exchange.calls[-1][0] not in ("cancel", "look_up")


@pytest.mark.parametrize("watch", [True, False])
@on("gate")
async def test_gates_reasons_for_cancelling_end_the_order(exchange, watch):
    reasons = ["poc", "stp", "small", "depth_not_enough", *(() if watch else ["a_new_reason"])]
    options = {"watch": watch, "poll_every": "1h" if watch else "10ms", "client_ids": "plain"}
    async with connected(exchange, **options) as venue:
        for reason in reasons:
            exchange.status_override = None
            order_id = await resting(venue)
            exchange.status_override = reason
            exchange.withdraw(exchange.working[0])
            await venue.report(order_id, "canceled")


@on("binance", "bybit", "okx", "kraken", "coinbase", "gate")
async def test_status_that_is_not_known_is_neither_open_nor_ended(exchange):
    async with connected(exchange, watch=False) as venue:
        order_id = await resting(venue)
        exchange.status_override = "NEVER_SEEN"
        venue.query(order_id)
        (report,) = await until(lambda: venue.reports(order_id)[1:])
    assert (report.status, venue.sink.problems[0][0]) == ("unknown", "unknown_status")
    assert "NEVER_SEEN" in report.reason


@on("gemini")
async def test_flatten_works_where_there_are_no_market_orders(exchange, tmp_path):
    async with trading(tmp_path, exchange, {"strategy.target": 5}) as run:
        await until(lambda: run.position.quantity)
        run.engine.put(OperatorActed("flatten", force=True))
        await until(lambda: run.core.control.reason == "flattened")
    assert (exchange.held(), exchange.called("place")[-1]["price"]) == (0, "9.95")
    assert run.core.outbox.problems["untried_exchange"] == 1


@pytest.mark.parametrize(
    ("market", "demo"),
    [
        (name, demo)
        for name in ("binance", "binance perpetual", "bybit", "okx", "gate")
        for demo in (True, False)
    ],
)
async def test_demo_and_sandbox_are_accepted_and_spare_the_real_account(market, demo, monkeypatch):
    async with opened(market, monkeypatch) as real, opened(market, monkeypatch) as practice:

        def address_of(host):
            is_practice = any(word in host for word in ("demo", "testnet", "wspap", "binancefuture"))
            return (practice if is_practice else real).address

        urls = real_urls(real.name)
        urls = {
            own: rehosted(urls[own], address_of)
            for own in ("api", "test", "demo", "demotrading")
            if own in urls
        }
        give_addresses(monkeypatch, real.name, urls)
        async with connected(practice, urls={}, demo=demo, watch=False) as venue:
            await resting(venue)
        assert not feed_for(practice, urls={}, demo=demo, sandbox=not demo).is_live
    if real.name == "okx":  # one address for both
        assert real.demo_headers == {"1"}
    else:
        assert (len(practice.working), real.requests) == (1, [])


@on("kraken", "coinbase", "kucoin")
async def test_exchange_without_a_sandbox_needs_real_money(exchange, monkeypatch):
    assert not real_urls(exchange.name)["test"]
    give_addresses(monkeypatch, exchange.name, {"api": exchange.feed["urls"], "test": None})
    with pytest.raises(InputError, match="has no sandbox"):
        broker_for(exchange, urls={})
