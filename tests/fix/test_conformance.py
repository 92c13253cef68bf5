import pytest

from tests.brokers.conformance import BrokerConformance
from tests.fix.counterpart import FixVenue

EVERYTHING = {"amends": True, "tags": {"post_only": {"18": "6"}}}


@pytest.mark.parametrize(
    "counterpart", [pytest.param("FIX.4.2", marks=pytest.mark.long), "FIX.4.4"], indirect=True
)
class TestFixBroker(BrokerConformance):
    @pytest.fixture
    async def venue(self, counterpart, tmp_path):
        positions = {"ask_positions": True, "account": "A1"} if counterpart.version == "FIX.4.4" else {}
        async with FixVenue(counterpart, tmp_path, **EVERYTHING, **positions) as venue:
            yield venue
        assert not venue.sink.problems
