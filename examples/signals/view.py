"""A signal pushed from an async source: a number that a person or a program keeps in a file."""

import asyncio
from collections.abc import AsyncIterator
from pathlib import Path

from pydantic import Field

from fivezone.engine.settings import Settings
from fivezone.strategies.signals import Signal


class View(Signal):
    class Options(Settings):
        path: Path
        poll_seconds: float = Field(default=1.0, gt=0)

    async def stream(self) -> AsyncIterator[float]:
        while True:
            # Whatever blocks goes to a thread, because the engine trades on this loop.
            text = await asyncio.to_thread(self.options.path.read_text)
            if text.strip():
                yield float(text)
            await asyncio.sleep(self.options.poll_seconds)
