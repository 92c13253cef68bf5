import time

import pytest

from fivezone.adapters.brokers.paper import PaperBroker
from fivezone.engine.events import Quote
from fivezone.engine.ports import Context
from tests.brokers.conformance import BrokerConformance, Venue


class PaperVenue(Venue):
    async def quote(self, bid, ask, size=1000.0):
        self.broker.observe(Quote(time.time_ns(), self.symbol, bid, ask, size, size))


class TestPaperBroker(BrokerConformance):
    @pytest.fixture
    async def venue(self):
        venue = PaperVenue(PaperBroker(None, Context((Venue.symbol,))))
        await venue.start()
        yield venue
        await venue.stop()
