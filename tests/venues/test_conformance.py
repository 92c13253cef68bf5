import pytest

from tests.brokers.conformance import BrokerConformance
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


class TestCcxtBrokerWithoutAStream(BrokerConformance):
    missed_collar = "not_found"

    @pytest.fixture
    async def venue(self, coinbase):
        async with connected(coinbase, watch=False, poll_every="20ms") as venue:
            yield venue
