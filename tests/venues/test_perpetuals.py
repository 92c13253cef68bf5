from decimal import Decimal
from unittest.mock import AsyncMock

import pytest

from fivezone.adapters.brokers.paper import PaperBroker
from fivezone.adapters.ccxt import broker, markets
from fivezone.engine.account.holding import Holding
from fivezone.engine.errors import InputError
from fivezone.engine.events import BUY, CorporateAction, OperatorActed, VenueDeclared
from fivezone.engine.fixed import MONEY_UNIT, UNIT, to_fixed, to_money
from fivezone.engine.outputs import Booked, QueryAccount
from fivezone.engine.ports import Broker, Context, Feed
from fivezone.engine.settings import Settings
from fivezone.engine.snapshot import Counts, Snapshot, SymbolSnapshot
from fivezone.engine.times import DAY, HOUR, MILLISECOND
from tests.brokers.conformance import RecordingSink, until
from tests.venues.exchanges.opening import PERPETUALS, on
from tests.venues.rig import broker_for, build, connected, feed_for, trading

OFTEN = {"risk.reconcile_every": "30ms"}


@on(*PERPETUALS)
async def test_goes_short_then_long_and_flattens_reduce_only(exchange, tmp_path):
    async with trading(tmp_path, exchange, OFTEN | {"strategy.target": -30}) as run:
        await until(lambda: run.position.quantity == to_fixed(-30))
        await run.reconciled()
        assert (exchange.held(), run.trader.blocker) == (-30, "")
        exchange.quote(exchange.symbol, 10.03, 10.05)
        run.aim(20)
        await until(lambda: run.position.quantity == to_fixed(20))
        run.engine.put(OperatorActed("flatten"))
        await until(lambda: run.core.control.reason == "flattened")
    *opening, closing = exchange.orders.values()
    assert (closing.reduce_only, {order.reduce_only for order in opening}) == (True, {False})
    assert (exchange.held(), run.position.instrument.multiplier) == (0, to_fixed(exchange.size))
    assert run.position.save().pnl / MONEY_UNIT == pytest.approx(float(exchange.cash()), abs=1e-9)


@on(*PERPETUALS)
async def test_closing_trade_by_hand_halts_as_a_mismatch(exchange, tmp_path, monkeypatch):
    monkeypatch.setattr("fivezone.engine.orders.reconciler.RECHECK_AFTER", 20_000_000)
    async with trading(tmp_path, exchange, OFTEN | {"strategy.target": -30}) as run:
        await until(lambda: run.position.quantity)
        exchange.add_foreign("byhand", BUY, 30)
        await until(lambda: run.core.control.state == "halted")
    assert f"the broker holds 0 {exchange.symbol} and the engine -30" in run.core.control.reason
    assert len(exchange.called("place")) == 1


@on(*PERPETUALS)
async def test_funding_is_booked_once_with_its_sign_and_over_a_restart(exchange, tmp_path, monkeypatch):
    monkeypatch.setattr(broker, "FUNDING_SECONDS", 0.02)
    exchange.funding.append((exchange.now() - 1000, Decimal(99)))  # from before the engine ever ran
    async with trading(tmp_path, exchange, OFTEN | {"strategy.target": -30}) as first:
        await until(lambda: first.position.quantity)
        exchange.funding.append((exchange.now() + 1, Decimal("0.25")))
        await until(lambda: first.of(Booked))
        await first.reconciled()
    exchange.funding.append((exchange.now() + 1, Decimal("-0.1")))
    async with trading(tmp_path, exchange, OFTEN | {"strategy.target": -30}) as second:
        await until(lambda: second.of(Booked))
        await second.reconciled()
    booked = [(own.kind, own.cash) for own in first.of(Booked) + second.of(Booked)]
    assert booked == [("funding", to_money("0.25")), ("funding", to_money("-0.1"))]
    assert second.position.income == to_money("0.15")


@on("bybit perpetual")
async def test_funding_of_a_long_stop_is_read_a_day_at_a_time(exchange):
    stopped = exchange.now() * MILLISECOND - 10 * DAY
    times = range(stopped + HOUR, stopped + 10 * DAY, 8 * HOUR)
    exchange.funding += [(at // MILLISECOND, Decimal(1)) for at in times]
    snapshot = Snapshot(
        stopped, "active", "", False, 0, 0, Counts(), {exchange.symbol: SymbolSnapshot(Holding())}, []
    )
    async with connected(exchange, broker_for(exchange, snapshot)) as venue:
        await until(lambda: any(own.time == times[-1] for own in venue.sink.of(CorporateAction)))
    assert [own.time for own in venue.sink.of(CorporateAction)] == list(times)
    spans = [int(own["endTime"]) - int(own["startTime"]) for own in exchange.called("executions")]
    assert max(spans) <= DAY // MILLISECOND + 2


@on(*PERPETUALS)
async def test_hedge_mode_is_refused_by_name(exchange):
    exchange.is_hedged = True
    with pytest.raises(InputError, match=r"BTC/USDT:USDT in hedge mode; .* one-way mode"):
        await broker_for(exchange).run(RecordingSink())


@on(*PERPETUALS)
async def test_position_is_not_reported_once_the_account_turns_to_hedge_mode(exchange):
    async with connected(exchange, watch=False) as venue:
        await venue.report(venue.submit(BUY, 1), "filled")
        exchange.is_hedged = True
        venue.broker.send(QueryAccount(0))
        assert "hedge mode" in (await until(lambda: venue.sink.problems))[0][1]


@on("gate")
async def test_contracts_elsewhere_are_refused_by_name(exchange):
    with pytest.raises(InputError, match="perpetuals are traded on Binance, Bybit and OKX"):
        build(Broker, exchange.broker, ["BTC/USDT:USDT"])
    with pytest.raises(InputError, match="BTC/USD:BTC is a contract of a kind that is not supported on gate"):
        build(Feed, exchange.feed, ["BTC/USD:BTC"])


@on("okx perpetual")
async def test_paper_broker_counts_money_by_the_contract_size_that_the_feed_tells(exchange, tmp_path):
    feed = feed_for(exchange, quotes="poll", poll_every="20ms", trades=False)
    feed.exchange.fetch_order_book = AsyncMock(return_value={"bids": [[10.0, 1000]], "asks": [[10.02, 1000]]})
    paper = PaperBroker(Settings(), Context((exchange.symbol,)))
    async with trading(tmp_path, exchange, {"strategy.target": 50}, broker=paper, feed=feed) as run:
        await until(lambda: run.position.quantity == to_fixed(50))
    instrument = run.position.instrument
    assert (instrument.multiplier, instrument.currency) == (to_fixed("0.01"), "USDT")
    # Fifty contracts of 0.01 BTC, bought a cent above the mid.
    assert run.position.save().pnl == to_money("-0.005")


@on("okx perpetual")
async def test_spot_market_beside_its_perpetual_stays_long_only(exchange):
    both = build(Broker, exchange.broker | {"watch": False}, ["BTC/USDT", exchange.symbol])
    async with connected(exchange, both, watch=False) as venue:
        (declared,) = venue.sink.of(VenueDeclared)
    specs = [(spec.short, spec.multiplier) for spec in declared.instruments.values()]
    assert (specs, declared.limits.short) == ([(False, 0), (True, UNIT // 100)], True)


def test_fee_in_the_coin_of_a_perpetual_leaves_its_position_alone():
    market = {"swap": True, "base": "BNB", "quote": "USDT", "contractSize": 1.0}
    totals = markets.Totals(to_fixed(2), to_money(1200), [{"currency": "BNB", "cost": 0.001}])
    assert markets.net_of_fees(totals, market, BUY) == (to_fixed(2), to_money(1200), to_money("0.6"))
