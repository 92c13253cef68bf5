"""Dated and inverse contracts, as the broker and the feed report them."""

from decimal import Decimal
from unittest.mock import AsyncMock

import pytest

from fivezone.adapters.ccxt import broker, markets
from fivezone.engine.errors import InputError
from fivezone.engine.events import (
    BUY,
    SELL,
    CorporateAction,
    InstrumentsDeclared,
    Liquidated,
    Quote,
    VenueDeclared,
)
from fivezone.engine.fixed import MONEY_UNIT, to_fixed, to_money
from fivezone.engine.ports import Broker, Feed
from fivezone.engine.times import parse_time
from fivezone.engine.venue import InstrumentSpec
from tests.brokers.conformance import RecordingSink, until
from tests.venues.exchanges.opening import FUTURES, on
from tests.venues.rig import build, connected, feed_for, listening, trading

DELIVERY = {"binance": "delivery_autoclose-1", "bybit": "Delivery", "okx": "delivery"}
ROUNDING = 1e-8  # the exchange rounds an inverse fill's worth to eight decimals
DATED = [market for market in FUTURES if "dated" in market]


def gain_of(run):
    """In the currency that the contract settles in."""
    return run.position.save().pnl / MONEY_UNIT / run.position.instrument.rate


@on(*FUTURES)
async def test_broker_and_feed_say_what_the_contract_is(exchange):
    feed = feed_for(exchange, quotes="poll", trades=False)
    feed.exchange.fetch_order_book = AsyncMock(return_value={"bids": [], "asks": []})
    async with connected(exchange) as venue, listening(feed) as sink:
        await until(lambda: sink.events)
    traded = venue.sink.of(VenueDeclared)[-1].instruments[exchange.symbol]
    for spec in (traded, sink.instruments[exchange.symbol]):
        assert (spec.is_derivative, spec.inverse) == (True, exchange.is_inverse)
        assert (spec.multiplier, spec.currency) == (to_fixed(exchange.size), exchange.settles_in)
        assert spec.expiry == (parse_time("2037-03-27T08:00:00Z") if exchange.is_dated else 0)
    assert (traded.margin, traded.short, venue.limits.reduce_only) == (0.2, True, True)
    assert venue.limits.post_only and venue.limits.collars and not venue.sink.problems


@pytest.mark.parametrize("watch", [True, pytest.param(False, marks=pytest.mark.long)])
@on(*FUTURES)
async def test_fills_are_price_times_contracts_with_a_fee_in_the_settling_currency(exchange, watch):
    async with connected(exchange, watch=watch, poll_every="1h" if watch else "20ms") as venue:
        await venue.quote(60_000, 60_001)
        order_id = venue.submit(SELL, 7, "60002")
        await venue.report(order_id, "open")
        (theirs,) = exchange.working
        exchange.fill(theirs, 3)
        await venue.report(order_id, "open", filled=3)
        await venue.quote(61_000, 61_001, size=0)
        exchange.fill(theirs, 4, rested=False)
        report = await venue.report(order_id, "filled")
        assert (await venue.account()).positions == {exchange.symbol: to_fixed(-7)}
    # OKX states a linear order's average price and not its value, and CCXT makes a float of their product.
    assert abs(report.value - to_money(3 * 60_002 + 4 * 61_000)) <= (0 if exchange.is_inverse else 10**9)
    assert report.fee == to_money(exchange.fee(theirs))
    assert not venue.sink.problems


@on(*FUTURES)
async def test_engine_gains_what_the_exchanges_wallet_does(exchange, tmp_path):
    exchange.quote(exchange.symbol, 60_000, 60_001)
    async with trading(tmp_path, exchange, {"risk.reconcile_every": "30ms", "strategy.target": -30}) as run:
        await until(lambda: run.position.quantity == to_fixed(-30))
        exchange.quote(exchange.symbol, 59_899, 59_900)
        await until(lambda: run.position.mark < to_fixed(60_000))
        run.aim(0)
        await until(lambda: not run.position.quantity)
        await run.reconciled()
        assert (run.core.control.state, run.trader.blocker) == ("active", "")
    assert gain_of(run) == pytest.approx(float(exchange.wallet() - exchange.deposit), abs=ROUNDING)


@pytest.mark.long
@pytest.mark.parametrize("is_delivered_first", [False, True])
@on("okx dated", "bybit inverse dated")
async def test_engine_is_flat_after_the_expiry_and_the_delivery(exchange, tmp_path, is_delivered_first):
    async with trading(tmp_path, exchange, {"risk.reconcile_every": "30ms", "strategy.target": 3}) as run:
        await until(lambda: run.position.quantity == to_fixed(3))
        if is_delivered_first:
            exchange.add_foreign("", SELL, 3, forced=DELIVERY[exchange.name])
            await until(lambda: not run.position.quantity)
        run.engine.put(InstrumentsDeclared({exchange.symbol: InstrumentSpec(expiry=run.engine.now())}))
        await until(lambda: not run.position.quantity)
        await run.reconciled()
        if not is_delivered_first:
            exchange.add_foreign("", SELL, 3, forced=DELIVERY[exchange.name])
        await run.reconciled()
    assert (run.position.quantity, len(exchange.called("place"))) == (0, 1)
    assert gain_of(run) == pytest.approx(float(exchange.cash()), abs=ROUNDING)


@pytest.mark.long
@on("binance inverse", "okx inverse", "bybit inverse")
async def test_inverse_funding_is_in_coins(exchange, monkeypatch):
    monkeypatch.setattr(broker, "FUNDING_SECONDS", 0.02)
    async with connected(exchange) as venue:
        exchange.funding.append((exchange.now() + 1, Decimal("-0.00000123")))
        payment, *_ = await until(lambda: venue.sink.of(CorporateAction))
    assert payment.cash == -0.00000123


@pytest.mark.long
@on(*DATED)
async def test_delivery_is_reported_at_its_price(exchange):
    async with connected(exchange, watch=False) as venue:
        await venue.report(venue.submit(BUY, 3), "filled")
        await venue.quote(60_000.07, 60_001)
        exchange.add_foreign("", SELL, 3, forced=DELIVERY[exchange.name])
        assert (await venue.account()).positions == {exchange.symbol: 0}
    (delivery,) = venue.sink.of(Liquidated)
    assert (delivery.reason, delivery.side, delivery.value) == ("delivery", SELL, to_money("180000.21"))
    assert not (exchange.called("income") or exchange.called("bills") or venue.sink.problems)


@on("bybit dated")
async def test_future_that_expires_and_is_delisted_does_not_stop_the_reconciliation(exchange):
    async with connected(exchange, watch=False) as venue:
        venue.broker.exchange.markets[exchange.symbol]["expiry"] = exchange.now()
        exchange.is_delisted = True
        assert (await venue.account()).positions == {exchange.symbol: 0}
    assert exchange.refusals and not venue.sink.problems


@on("okx dated")
async def test_feed_comes_back_without_a_future_that_has_expired(exchange, monkeypatch):
    book = AsyncMock(return_value={"bids": [[10.0, 1]], "asks": [[10.02, 1]]})
    monkeypatch.setattr("ccxt.pro.okx.fetch_order_book", book)
    options = {"quotes": "poll", "poll_every": "10ms", "trades": False}
    feed = build(Feed, exchange.feed | options, ["BTC/USDT", exchange.symbol])
    async with listening(feed) as sink:
        await until(lambda: sink.of(Quote))
        feed.exchange.markets[exchange.symbol]["expiry"] = exchange.now()
        exchange.expiry += 91 * 86_400_000  # the next one is listed in its place
        book.side_effect = [OSError("the connection is lost"), *[book.return_value] * 10_000]
        await until(lambda: sink.problems)
        sink.events.clear()
        await until(lambda: len(sink.of(Quote)) > 3)
    assert {quote.symbol for quote in sink.of(Quote)} == {"BTC/USDT"}


@on("okx inverse")
async def test_spot_coin_that_a_contract_settles_in_is_refused(exchange):
    with pytest.raises(InputError, match="BTC/USDT and BTC/USD:BTC both move the BTC balance"):
        await build(Broker, exchange.broker, ["BTC/USDT", exchange.symbol]).run(RecordingSink())


def test_inverse_fee_in_a_token_with_no_price_is_estimated_in_coins():
    market = {"swap": True, "inverse": True, "base": "BTC", "quote": "USD", "contractSize": 100.0}
    totals = markets.Totals(to_fixed(5), to_money(250_000), [{"currency": "POINTS", "cost": 1}])
    # 500 dollars at 50,000 are 0.01 BTC.
    assert markets.net_of_fees(totals, market | {"taker": 0.0005}, BUY)[2] == to_money("0.000005")
