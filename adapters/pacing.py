"""Long work on the daemon's event loop, done in turns so that ticks and orders pass between them."""

import asyncio
import time
from collections.abc import AsyncIterator, Sequence
from typing import Final, TypeVar

PART: Final = 2  # symbols, each of which can take a millisecond to describe
BRIEF_PART: Final = 20  # symbols, of which only the books are read
TURN_SECONDS: Final = 0.002

Item = TypeVar("Item")


async def in_parts(items: Sequence[Item], size: int = PART, turns: int = 1) -> AsyncIterator[Sequence[Item]]:
    """Lets ticks and orders through whenever it has had its turn, and after a long list.

    Urgent work takes several `turns` at a time.
    """
    began = time.monotonic()
    for start in range(0, len(items), size):
        yield items[start : start + size]
        if len(items) > size and time.monotonic() - began >= turns * TURN_SECONDS:
            await asyncio.sleep(0)
            began = time.monotonic()
    if len(items) > size:
        await asyncio.sleep(0)
