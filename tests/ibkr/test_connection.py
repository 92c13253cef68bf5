"""Accounts, contracts, balances, and a gateway that goes away."""

import asyncio
import time

import pytest

from fivezone.adapters.ibkr import link
from fivezone.app.config.loading import load_configuration
from fivezone.engine.errors import InputError
from fivezone.engine.events import BUY, BrokerConnected, BrokerDisconnected, VenueDeclared
from fivezone.engine.fixed import to_fixed, to_money
from fivezone.engine.market.instrument import Instrument
from fivezone.engine.settings import FeeSettings, InstrumentSettings
from fivezone.engine.times import parse_time
from fivezone.engine.venue import Balances
from tests.brokers.conformance import RecordingSink, until
from tests.ibkr.gateway import PAPER
from tests.ibkr.rig import broker_for, connected, feed_for

LIVE = "U1234567"


async def refusal(gateway, *symbols, **options):
    with pytest.raises(InputError) as refused:
        await broker_for(gateway, symbols or ("TEST",), **options).run(RecordingSink())
    assert not gateway.asked("place_order")
    return str(refused.value)


@pytest.mark.parametrize(
    ("accounts", "options", "said"),
    [
        ([LIVE], {}, "is a live account"),
        ([PAPER, LIVE], {"account": LIVE}, "is a live account"),
        ([PAPER], {"real_money": True}, "is a paper account"),
        ([PAPER, "DU2"], {}, "set broker.account"),
        ([PAPER], {"account": "DU2"}, "has no account DU2"),
    ],
)
async def test_wrong_account_is_refused(gateway, accounts, options, said):
    gateway.accounts = accounts
    assert said in await refusal(gateway, **options)


async def test_live_account_trades_with_real_money_and_only_its_own_position_counts(gateway):
    gateway.accounts = ["U7", LIVE]
    gateway.positions[1] = 500
    async with connected(gateway, account=LIVE, real_money=True) as venue:
        assert (await venue.resting())[1].terms["account"] == LIVE
        assert venue.limits.in_quotes and not (await venue.account()).positions


async def test_gateway_that_comes_back_on_a_live_account_gets_no_order(venue, gateway):
    gateway.accounts = [LIVE]
    gateway.drop()
    await until(lambda: any(PAPER in lost.reason for lost in venue.sink.of(BrokerDisconnected)))
    await venue.report(venue.submit(BUY, 1), "canceled")
    assert len(venue.sink.of(BrokerConnected)) == 1 and not gateway.asked("place_order")


async def test_client_id_in_use_is_refused(venue, gateway):
    assert "ibkr.client_id" in await refusal(gateway)


async def test_read_only_gateway_is_refused(gateway):
    said = "Error validating request.-'bN' : cause - The API interface is currently in Read-Only mode."
    gateway.instead["req_open_orders"].append(lambda client, _: client.error(-1, 321, said))
    assert "read-only" in await refusal(gateway)


async def test_daily_restart_is_outlasted_and_a_fill_meanwhile_is_found(venue, gateway):
    order_id, order = await venue.resting()
    gateway.is_up = False
    gateway.drop()
    await until(lambda: venue.sink.of(BrokerDisconnected))
    venue.cancel(order_id)
    await venue.report(order_id, "unknown")
    gateway.fill(order, 100)
    gateway.is_up = True
    await venue.reconnected()
    venue.query(order_id)
    report = await venue.report(order_id, "filled")
    assert (report.value, report.fee) == (to_money(999), to_money(1))


@pytest.mark.parametrize("back", [1101, 1102, None])
async def test_nothing_is_sent_while_the_gateway_is_cut_off(gateway, back, monkeypatch):
    if back is None:
        monkeypatch.setattr(link, "HEARTBEAT_SECONDS", 0.05)
    async with connected(gateway) as venue:
        gateway.tell_all(1100, "Connectivity between IB and TWS has been lost.")
        await until(lambda: venue.sink.of(BrokerDisconnected))
        await venue.report(venue.submit(BUY, 1), "canceled")
        if back is None:
            monkeypatch.setattr(link, "LONGEST_CUT_OFF", 0.0)
        else:
            gateway.tell_all(back, "restored")
        await venue.reconnected()
    assert not gateway.asked("place_order")


@pytest.mark.long
async def test_gateway_that_hangs_is_connected_to_again(gateway, monkeypatch):
    monkeypatch.setattr(link, "HEARTBEAT_SECONDS", 0.05)
    async with connected(gateway, timeout="2s") as venue:
        gateway.instead["req_current_time"].append(lambda *_: None)
        await venue.reconnected()
        assert "did not answer" in venue.sink.of(BrokerDisconnected)[0].reason


@pytest.mark.long
async def test_told_to_slow_down_it_pauses(venue, gateway):
    gateway.tell_all(100, "Max rate of messages per second has been exceeded")
    told = asyncio.get_running_loop().time()
    await until(lambda: "rate_limited" in dict(venue.sink.problems))
    await venue.account()
    assert asyncio.get_running_loop().time() - told >= 0.99


async def test_message_that_cannot_be_read_is_counted_and_the_rest_go_on(venue, gateway):
    gateway.clients[1].send("execution_detail", time="soon")
    await venue.account()
    assert venue.sink.problems.pop()[0] == "bad_message"


@pytest.mark.parametrize(
    ("symbols", "said"),
    [
        (["NOPE"], "(200)"),
        (["TWIN"], "NYSE, ARCA"),
        (["EURUSD", "EUR.USD"], "same contract"),
        (["A\0B"], "no name"),
    ],
)
async def test_symbol_that_is_not_one_contract_is_refused(gateway, symbols, said):
    assert said in await refusal(gateway, *symbols)


async def test_primary_exchange_settles_an_ambiguous_symbol_and_orders_go_by_its_id(gateway):
    gateway.settings["contracts"] = {"TWIN": {"primary_exchange": "ARCA"}}
    async with connected(gateway, "TWIN") as venue:
        assert (await venue.resting())[1].terms["con_id"] == "4"


async def test_name_alone_finds_this_years_future_and_a_class_of_shares(gateway):
    future = f"ZCZ{time.gmtime().tm_year % 10}"
    gateway.contract("ZCN6")["local_symbol"] = future
    gateway.contract("BAC")["symbol"] = "BRK B"
    gateway.settings["contracts"] = {}
    async with connected(gateway, future, "BRK.B") as venue:
        assert (await venue.resting(1, "9.75"))[1].terms["outside_rth"] == "1"


async def test_contract_with_no_expiring_orders_is_refused(gateway):
    gateway.contract("TEST")["order_types"] = "DAY,LMT,MKT"
    assert "broker.cancel_after" in await refusal(gateway)


async def test_future_that_expires_does_not_stop_the_other_symbols(gateway):
    async with connected(gateway, "TEST", "ZCN6") as venue:
        gateway.instead["place_order"].append(lambda client, asked: client.error(asked["order_id"], 200))
        gateway.listings.remove(gateway.contract("ZCN6"))
        gateway.drop()
        await venue.reconnected()
        await venue.resting()


async def test_steps_worth_expiry_and_margin_are_the_gateways(gateway):
    gateway.positions[6] = -2
    async with connected(gateway, "TEST", "VOD", "MESM6", "ZCN6", "EURUSD") as venue:
        declared = venue.sink.of(VenueDeclared)[-1]
    specs = declared.instruments
    worths = {symbol: (spec.multiplier / 1e9, spec.currency) for symbol, spec in specs.items()}
    assert worths == {
        "TEST": (1, "USD"),
        "VOD": (1, "GBX"),
        "MESM6": (5, "USD"),
        "ZCN6": (50, "USD"),  # 5,000 bushels, quoted in cents
        "EURUSD": (1, "USD"),
    }
    assert specs["TEST"].tick_bands == ((0, to_fixed("0.0001")), (to_fixed(1), to_fixed("0.01")))
    assert specs["VOD"].tick_bands == ((0, to_fixed("0.02")), (to_fixed(100), to_fixed("0.05")))
    assert specs["ZCN6"].tick_bands == specs["MESM6"].tick_bands == ((0, to_fixed("0.25")),)
    assert {spec.lot for spec in specs.values()} == {to_fixed(1)}
    futures = {symbol: (spec.expiry, spec.margin) for symbol, spec in specs.items() if spec.is_derivative}
    assert futures == dict.fromkeys(["MESM6", "ZCN6"], (parse_time("2036-06-20T13:30:00Z"), 2465.5))
    previews = {
        (asked["exchange"], asked["action"], asked["what_if"]) for asked in gateway.asked("place_order")
    }
    assert previews == {("CME", "BUY", "1"), ("CBOT", "SELL", "1")}
    assert not declared.limits.auction_cutoff and not gateway.orders


async def test_balances_leave_out_open_gains_and_traded_currencies(gateway):
    gateway.values |= {("CashBalance", "EUR"): 25_000, ("InitMarginReq", "USD"): 2465.5}
    gateway.values |= {
        ("MaintMarginReq", "USD"): 2000,
        ("InitMarginReq-C", "USD"): 7,
        ("AccountType", ""): "LLC",
    }
    gateway.portfolio = [gateway.contract("MESM6") | {"position": 1, "unrealized_pnl": 150}]
    gateway.positions[7] = 20_000
    async with connected(gateway, "EURUSD") as venue:
        cash = {"USD": to_money(99_850), "EUR": to_money(5000)}
        figures = (to_money(100_000), to_money("2465.5"), to_money(2000))
        assert (await venue.account()).balances == Balances("margin", cash, "USD", *figures)
        gateway.clients[1].send("update_account_value", key="AccountReady", value="false", account=PAPER)
        assert (await venue.account()).balances is None


@pytest.mark.parametrize("told", [{("TradingType-S", ""): "STKCASH"}, {("BuyingPower", "USD"): 100_000}])
async def test_cash_account_may_not_sell_short(gateway, told):
    gateway.values |= told
    async with connected(gateway) as venue:
        assert (await venue.account()).balances.kind == "cash"
        assert not venue.sink.of(VenueDeclared)[-1].instruments["TEST"].short


async def test_bad_settings_are_refused_with_their_key(gateway):
    with pytest.raises(InputError, match="cancel_after"):
        broker_for(gateway, cancel_after="2s")
    gateway.settings["lines"] = 10
    with pytest.raises(InputError, match=r"ibkr\.lines"):
        feed_for(gateway, [f"S{letter}" for letter in "ABCDEFGHIJK"])
    with pytest.raises(InputError, match=r"did you mean ibkr\.contracts\.VOD\.currency"):
        load_configuration(None, {"ibkr.port": gateway.port, "ibkr.contracts.VOD.curency": "GBP"})


@pytest.mark.parametrize(
    ("given", "charged"),
    [
        ({}, [1, 5]),
        ({"commission": 0.0035, "min_commission": 0.35}, [0.35, 3.5]),
        ({"taker_fee": 0.003}, [1, 3]),
        ({"min_fee": 0}, [0.25, 5]),
    ],
)
async def test_the_fixed_plan_is_assumed_where_no_fee_is_set(gateway, given, charged):
    async with connected(gateway, "TEST") as venue:
        spec = venue.sink.of(VenueDeclared)[-1].instruments["TEST"]
    instrument = Instrument(InstrumentSettings(), "TEST", FeeSettings(**given))
    instrument.declare(spec)
    assert [instrument.fees.to_take(shares, 25.0) for shares in (50, 1000)] == charged
