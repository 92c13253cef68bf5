"""What ends the orders of a daemon that has died. The stand-ins' timers are put forward, not waited for."""

from decimal import Decimal

import pytest
from pydantic import ValidationError

from fivezone.adapters.ccxt import broker
from fivezone.engine.events import BUY
from tests.brokers.conformance import until
from tests.venues.exchanges.opening import on
from tests.venues.rig import JOINER, broker_for, connected, trading

LIFETIMES = {"okx": 60, "kraken": 300, "coinbase": 300, "kucoin": 300}


@on("okx", "okx perpetual", "coinbase", "kucoin", "kraken")
async def test_our_order_ends_and_the_users_own_stays(exchange):
    by_hand = exchange.add_foreign("byhand", BUY, 1, Decimal(9))
    async with connected(exchange) as venue:
        began = exchange.now()
        await venue.report(venue.submit(BUY, 10, "9.99"), "open")
        await until(lambda: exchange.name != "okx" or exchange.timers)
    _, ours = exchange.working
    assert ours.post_only
    assert exchange.ends_at(ours) >= began + 1000 * (LIFETIMES[exchange.name] - 1)
    exchange.skip(LIFETIMES[exchange.name])
    assert exchange.working == [by_hand]


@pytest.mark.long
@on("kraken", "kucoin", "coinbase")
async def test_living_daemon_replaces_an_order_that_expires(exchange, tmp_path):
    async with trading(tmp_path, exchange, JOINER | {"strategy.target": 100}) as run:
        await until(lambda: any(order.state == "open" for order in run.trader.tracker.buys))
        exchange.skip(300)
        await until(lambda: exchange.working)
        assert (run.core.control.state, len(exchange.orders)) == ("active", 2)


@on("okx")
async def test_timer_starts_with_the_first_resting_order_and_outlasts_a_failure(exchange, monkeypatch):
    monkeypatch.setattr(broker, "RENEW_SECONDS", 0.01)
    exchange.next_errors["set_timer"].append("new")
    async with connected(exchange) as venue:
        await venue.report(venue.submit(BUY, 1), "filled", "canceled")
        assert not exchange.called("set_timer")
        venue.submit(BUY, 10, "9.99")
        (first,) = await until(lambda: list(exchange.timers.values()))
        await until(lambda: min(exchange.timers.values()) > first)
    assert "could not renew the timer" in venue.sink.problems[0][1]


@on("okx", "kraken")
async def test_it_can_be_turned_off_but_not_made_too_short(exchange):
    async with connected(exchange, cancel_after="0s") as venue:
        await venue.report(venue.submit(BUY, 10, "9.99"), "open")
    exchange.skip(86_400)
    assert exchange.working
    with pytest.raises(ValidationError, match="at least"):
        broker_for(exchange, cancel_after="10s")
