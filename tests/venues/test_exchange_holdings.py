"""What the account holds, to the last decimal, and that a flatten leaves nothing that could be sold."""

from decimal import Decimal

import pytest

from fivezone.engine.events import BUY, SELL, OperatorActed, VenueDeclared
from fivezone.engine.fixed import MONEY_UNIT, UNIT, to_fixed, to_money
from tests.brokers.conformance import until
from tests.venues.exchanges.opening import SPOT, on
from tests.venues.rig import connected, trading

OFTEN = {"risk.reconcile_every": "30ms"}
FINE = "0.00192502"  # less its fee of 0.2%, it is 0.00192116996: just short of a whole lot


async def flatten(run):
    run.engine.put(OperatorActed("flatten"))
    await until(lambda: run.core.control.state == "halted", 5.0)


@on(*SPOT)
async def test_flatten_sells_every_whole_lot(exchange, tmp_path):
    exchange.quote(exchange.symbol, 60_000.00, 60_000.02)
    async with trading(tmp_path, exchange, OFTEN | {"strategy.target": float(FINE)}) as run:
        await until(lambda: run.position.quantity)
        await run.reconciled()
        assert run.position.quantity == to_money(exchange.held()) // UNIT
        await flatten(run)
    assert (exchange.held() // Decimal(exchange.lot), "funds" in exchange.refusals) == (0, False)
    assert run.core.control.reason == "flattened"
    cash = (run.position.cash - run.position.fees) / MONEY_UNIT
    assert cash == pytest.approx(float(exchange.cash()), abs=1e-9)


@pytest.mark.long
@on("okx")
async def test_fees_of_more_than_nine_decimals_add_up_to_no_difference(exchange, tmp_path):
    exchange.quote(exchange.symbol, 60_000.00, 60_000.02)
    for _ in range(3):
        async with trading(tmp_path, exchange, OFTEN | {"risk.max_orders_per_second": 1000}) as run:
            await run.reconciled()
            for _ in range(10):
                before = run.position.quantity
                run.aim((before + to_fixed(FINE)) / UNIT)
                await until(lambda before=before, run=run: run.position.quantity > before)
                assert run.position.quantity == to_money(exchange.held()) // UNIT


@on("okx")
async def test_fee_that_comes_in_parts_is_rounded_once(exchange):
    async with connected(exchange) as venue:
        order_id = venue.submit(BUY, "0.00020049", "10.00")
        await venue.report(order_id, "open")
        for _ in range(3):
            exchange.fill(exchange.working[0], "0.00006683")
            seen = len(venue.reports(order_id))
            venue.query(order_id)
            await until(lambda seen=seen: len(venue.reports(order_id)) >= seen + 2)
    assert max(report.filled for report in venue.reports(order_id)) == to_fixed("0.000200289")


@on("okx")
async def test_sale_of_a_position_that_was_rounded_up_is_cut_to_the_balance(exchange):
    exchange.positions[exchange.symbol] = Decimal("0.0019184796")
    async with connected(exchange) as venue:
        order_id = venue.submit(SELL, "0.00191848", collar="9.99")
        report = await venue.report(order_id, "canceled", "rejected")
    assert (report.filled, exchange.held()) == (to_fixed("0.00191847"), Decimal("0.0000000096"))
    assert report.reason  # without one, the engine would blame the collar


@on("kraken", "binance")
async def test_coins_that_the_exchange_sweeps_into_its_savings_are_still_held(exchange):
    exchange.positions[exchange.symbol], exchange.earning = Decimal(5), Decimal("4.5")
    async with connected(exchange, watch=False) as venue:
        assert (await venue.account()).positions == {exchange.symbol: to_fixed(5)}


@on("okx")
async def test_open_profit_of_other_contracts_is_no_part_of_a_spot_position(exchange):
    exchange.positions[exchange.symbol], exchange.open_profit = Decimal(5), Decimal("0.01")
    async with connected(exchange, watch=False) as venue:
        assert (await venue.account()).positions == {exchange.symbol: to_fixed(5)}


@on(*SPOT)
async def test_coins_that_an_open_order_locks_are_still_held(exchange):
    exchange.positions[exchange.symbol] = Decimal(5)
    async with connected(exchange, watch=False) as venue:
        await venue.report(venue.submit(SELL, 2, "11.00"), "open")
        assert (await venue.account()).positions == {exchange.symbol: to_fixed(5)}


@on("binance perpetual", "bybit perpetual", "binance", "bybit")
async def test_only_perpetuals_are_declared_to_close_under_the_least_value(exchange):
    async with connected(exchange, watch=False) as venue:
        (spec,) = venue.sink.of(VenueDeclared)[0].instruments.values()
    assert (spec.min_notional, spec.closes_dust) == (to_money(5), exchange.is_contract)


@pytest.mark.long
@on("binance perpetual", "bybit perpetual", "binance")
async def test_flatten_closes_a_position_under_the_least_value_or_says_that_it_stays(exchange, tmp_path):
    async with trading(tmp_path, exchange, OFTEN | {"strategy.target": 0.51}) as run:
        await until(lambda: run.position.quantity)
        exchange.quote(exchange.symbol, 9.50, 9.52)
        await run.reconciled()
        await flatten(run)
    assert (exchange.held() == 0, run.core.control.reason == "flattened") == (exchange.is_contract,) * 2
