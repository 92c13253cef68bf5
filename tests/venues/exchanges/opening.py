"""Starts a loopback exchange by CCXT's name for it. "okx perpetual" trades its linear perpetual."""

from contextlib import asynccontextmanager

import ccxt.pro
import pytest

from tests.venues.exchanges.binance import FakeBinance
from tests.venues.exchanges.bybit import FakeBybit
from tests.venues.exchanges.coinbase import FakeCoinbaseAdvanced
from tests.venues.exchanges.gate import FakeGate
from tests.venues.exchanges.gemini import FakeGemini
from tests.venues.exchanges.kraken import FakeKraken
from tests.venues.exchanges.kucoin import FakeKucoin
from tests.venues.exchanges.okx import FakeOkx

_SUPPORTED = (FakeBinance, FakeBybit, FakeOkx, FakeKraken, FakeCoinbaseAdvanced, FakeKucoin, FakeGate)
SPOT = [kind.name for kind in _SUPPORTED]
BRANCHES = ["bybiteu", "bybitid", "myokx", "okxus", "gateeu", "binanceusdm perpetual", "binancecoinm inverse"]
PERPETUALS = ["binance perpetual", "bybit perpetual", "okx perpetual"]
FUTURES = [
    f"{name} {kind}" for name in ("binance", "bybit", "okx") for kind in ("inverse", "dated", "inverse dated")
]


def two_quick(*markets):
    """The first and the last run in the quick suite, and the others only with the long tests."""
    quick = (markets[0], markets[-1])
    return [pytest.param(market, marks=() if market in quick else pytest.mark.long) for market in markets]


def on(*markets):
    """Runs a test with each of these as its `exchange`."""
    return pytest.mark.parametrize("exchange", two_quick(*markets), indirect=True)


@asynccontextmanager
async def opened(market, monkeypatch, **terms):
    name, _, contract = market.partition(" ")
    kind = next(
        kind
        for kind in (*_SUPPORTED, FakeGemini)
        if issubclass(getattr(ccxt.pro, name), getattr(ccxt.pro, kind.name))
    )
    monkeypatch.setattr(f"ccxt.pro.{name}.timeout_on_exit", 0)
    for variable, value in kind.credentials:
        monkeypatch.setenv(f"{name.upper()}_{variable}", value)
    async with kind(contract, **terms) as server:
        server.name = name
        server.quote(server.symbol, 10.00, 10.02)
        yield server
    # Which also shows that nothing tried to set the leverage, the margin mode or the position mode.
    assert not server.unserved
