import asyncio

import pytest

from fivezone.engine.events import VenueDeclared
from fivezone.engine.times import MILLISECOND
from tests.venues.exchanges.opening import PERPETUALS, SPOT, on
from tests.venues.fake import KEY
from tests.venues.rig import connected


async def faults(venue):
    return {own.name: f"{own.found}; {own.remedy}" for own in await venue.broker.check() if own.remedy}


@on(*SPOT, *PERPETUALS)
async def test_check_passes_a_sound_account_and_names_each_fault(exchange):
    async with connected(exchange, watch=False) as venue:
        assert await faults(venue) == {}
        exchange.may_trade, exchange.may_withdraw, exchange.clock_ahead = False, True, 30_000
        exchange.is_hedged = True
        found = await faults(venue)
    assert all(words in found["clock"] for words in ("behind the exchange's", "NTP"))
    assert float(found.pop("clock").split()[0]) == pytest.approx(30, abs=2)
    if exchange.name != "gate":  # which does not tell
        kind = "futures or perpetuals" if exchange.is_contract else "spot markets"
        assert found.pop("rights").startswith(f"the keys may not trade {kind} and may withdraw; allow")
    if exchange.is_contract:
        assert "one-way mode" in found.pop("position mode")
    assert (found, exchange.orders) == ({}, {})


@on("okx")
async def test_check_names_keys_that_have_stopped_working(exchange):
    async with connected(exchange, watch=False) as venue:
        venue.broker.exchange.secret = "revoked"
        found = await faults(venue)
    assert found.keys() == {"keys", "rights"}
    assert "each has its own" in found["keys"]
    assert KEY not in repr(found)


async def test_check_says_that_another_exchange_is_untried(bitvavo):
    async with connected(bitvavo, watch=False) as venue:
        (finding,) = [own for own in await venue.broker.check() if own.name == "exchange"]
        assert finding.found.startswith("bitvavo is untried; start in its sandbox") and not finding.remedy


@on("kraken")
async def test_latency_is_half_of_a_round_trip(exchange, monkeypatch):
    async def slowly(answer, arguments, usual=exchange._reply):
        await asyncio.sleep(0.1 if answer == exchange.balances else 0.0)
        return await usual(answer, arguments)

    monkeypatch.setattr(exchange, "_reply", slowly)
    async with connected(exchange, watch=False) as venue:
        assert venue.sink.of(VenueDeclared)[0].limits.latency >= 50 * MILLISECOND


@on("kraken")
async def test_fees_that_cannot_be_read_are_left_unstated(exchange, monkeypatch):
    def volume(_):
        raise AssertionError

    exchange.next_errors["volume"].append("new")
    monkeypatch.setattr(
        exchange, "table", lambda usual=exchange.table: usual() | {"POST /0/private/TradeVolume": volume}
    )
    async with connected(exchange, watch=False) as venue:
        assert venue.sink.of(VenueDeclared)[0].instruments[exchange.symbol].maker_fee is None
    assert [code for code, _ in venue.sink.problems] == ["fees_unread"]
