import pytest

from fivezone.adapters.ibkr import feed
from fivezone.adapters.venues import connection
from tests.ibkr.gateway import Gateway
from tests.ibkr.rig import connected


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    monkeypatch.setattr(connection, "FIRST_DELAY", 0.01)
    monkeypatch.setattr(connection, "LONGEST_DELAY", 0.05)
    monkeypatch.setattr(feed, "REVIEW_SECONDS", 0.01)


@pytest.fixture
async def gateway():
    async with Gateway() as server:
        yield server


@pytest.fixture
async def venue(gateway):
    async with connected(gateway) as venue:
        yield venue
