"""What each venue's answer to a reconciliation says of cash and margin."""

from decimal import Decimal

import pytest
from aiohttp import web

from fivezone.engine.events import BUY, VenueDeclared
from fivezone.engine.fixed import to_fixed, to_money
from fivezone.engine.ports import Broker
from fivezone.engine.venue import Balances
from tests.brokers.conformance import until
from tests.venues.exchanges.opening import PERPETUALS, SPOT, on
from tests.venues.rig import build, connected, trading


@on(*SPOT)
async def test_spot_cash_is_the_quote_currency_with_what_orders_reserve(exchange):
    async with connected(exchange) as venue:
        await venue.report(venue.submit(BUY, 10), "filled", "canceled")
        exchange.requests.clear()
        account = await venue.account()
    # Ten at 10.02, and 0.2% of that unless the fee is in coins.
    spent = Decimal("100.2") if exchange.held() < 10 else Decimal("100.4004")
    assert account.balances == Balances("cash", {exchange.quote_currency: to_money(1_000_000 - spent)})
    assert sum("order" not in request.path.lower() for request in exchange.requests) == 1


@pytest.mark.long
@on("kraken", "binance")
async def test_engine_buys_no_more_than_the_exchanges_cash_pays_for(exchange, tmp_path):
    exchange.deposit = Decimal(600)
    async with trading(tmp_path, exchange, {"risk.reconcile_every": "30ms", "strategy.target": 100}) as run:
        await until(lambda: run.position.quantity > to_fixed(55))
        await run.reconciled()
    assert exchange.wallet() >= 0


@on(*PERPETUALS, "binance inverse", "okx inverse", "bybit inverse")
async def test_contract_cash_leaves_out_the_open_loss_that_the_equity_has(exchange):
    async with connected(exchange) as venue:
        order = await venue.report(venue.submit(BUY, 10), "filled")
        balances = (await venue.account()).balances
    assert balances == Balances(
        "margin",
        {exchange.settles_in: to_money(exchange.deposit) - order.fee},
        "USD" if exchange.name == "bybit" else exchange.settles_in,
        *map(to_money, exchange.margins()),
    )


@on("binance perpetual")
async def test_binance_in_multi_assets_mode_states_the_whole_wallet_in_dollars(exchange):
    exchange.is_multi_asset = True
    async with connected(exchange) as venue:
        balances = (await venue.account()).balances
    assert (balances.currency, balances.equity) == ("USD", to_money(7_654_321))


@on("okx perpetual")
async def test_isolated_margin_at_okx_is_still_cash(exchange):
    exchange.isolated = Decimal(300)
    async with connected(exchange) as venue:
        assert (await venue.account()).balances == Balances("margin", {"USDT": to_money(1_000_000)})


@pytest.mark.parametrize(
    ("exchange", "wallets"), [("binance perpetual", 2), ("okx perpetual", 1)], indirect=["exchange"]
)
async def test_spot_beside_a_contract_counts_each_wallet_once(exchange, wallets):
    exchange.deposit = Decimal(1000)
    both = build(Broker, exchange.broker | {"watch": False}, ["BTC/USDT", exchange.symbol])
    async with connected(exchange, both, watch=False) as venue:
        assert (await venue.account()).balances == Balances("margin", {"USDT": to_money(1000 * wallets)})
    assert [spec.margin for spec in venue.sink.of(VenueDeclared)[0].instruments.values()] == [1.0, 0.2]


@on("bybit perpetual")
async def test_positions_are_told_without_balances_that_cannot_be_read(exchange):
    async with connected(exchange) as venue:
        await venue.report(venue.submit(BUY, 10), "filled")
        assert (await venue.account()).balances
        exchange.next_errors["balances"].append("new")
        account = await venue.account()
    assert (account.positions, account.balances) == ({exchange.symbol: to_fixed(10)}, None)
    assert "could not read the balances" in venue.sink.problems[0][1]


@pytest.mark.parametrize(("multiplier", "kind"), [("1", "cash"), ("4", "margin")])
async def test_alpaca_states_its_cash_equity_and_margins(alpaca, multiplier, kind):
    figures = {"equity": "1000.5", "initial_margin": "50.1", "maintenance_margin": "30.06"}
    alpaca.account |= figures | {"multiplier": multiplier}
    async with connected(alpaca) as venue:
        await venue.report(venue.submit(BUY, 10), "filled")
        balances = (await venue.account()).balances
        alpaca.faults["GET"].extend([None, web.Response(status=500)])
        assert (await venue.account()).balances is None
    assert balances == Balances(kind, {"USD": to_money("999899.8")}, "USD", *map(to_money, figures.values()))


@pytest.mark.parametrize(
    ("asset", "margin"),
    [
        ({"margin_requirement_long": "30"}, 0.5),
        ({"margin_requirement_long": "30", "margin_requirement_short": "75"}, 0.75),
        ({"margin_requirement_short": "200", "shortable": False}, 0.5),
        ({"marginable": False}, 1.0),
    ],
)
async def test_alpaca_declares_the_margin_of_a_stock(alpaca, asset, margin):
    alpaca.assets["TEST"] = asset
    async with connected(alpaca) as venue:
        assert venue.sink.of(VenueDeclared)[0].instruments["TEST"].margin == margin
