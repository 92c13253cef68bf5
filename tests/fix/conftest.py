import pytest

from tests.fix.counterpart import Counterpart


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    monkeypatch.setattr("fivezone.adapters.venues.connection.FIRST_DELAY", 0.01)
    monkeypatch.setattr("fivezone.adapters.venues.connection.LONGEST_DELAY", 0.05)


@pytest.fixture
async def counterpart(request):
    """It speaks FIX 4.4, unless the test gives versions indirectly."""
    async with Counterpart(getattr(request, "param", "FIX.4.4")).listening() as listening:
        yield listening
