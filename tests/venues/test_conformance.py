import pytest

from tests.brokers.conformance import BrokerConformance
from tests.venues.exchanges.opening import PERPETUALS, SPOT, opened, two_quick
from tests.venues.rig import connected


class TestAlpacaBroker(BrokerConformance):
    @pytest.fixture
    async def venue(self, alpaca):
        async with connected(alpaca) as venue:
            yield venue


class TestCcxtBroker(BrokerConformance):
    @pytest.fixture
    async def venue(self, coinbase):
        async with connected(coinbase) as venue:
            yield venue


class TestSupportedExchanges(BrokerConformance):
    @pytest.fixture(
        params=two_quick(*SPOT, *PERPETUALS, "binance inverse", "okx dated", "bybit inverse dated")
    )
    async def venue(self, request, monkeypatch):
        """With no polls, only the stream tells of a later fill. A fee in coins would shrink it."""
        async with (
            opened(request.param, monkeypatch, charges=False) as server,
            connected(server, poll_every="1h") as venue,
        ):
            yield venue
        assert not venue.sink.problems


class TestCcxtBrokerWithoutAStream(BrokerConformance):
    missed_collar = "not_found"

    @pytest.fixture
    async def venue(self, coinbase):
        async with connected(coinbase, watch=False, poll_every="20ms") as venue:
            yield venue
