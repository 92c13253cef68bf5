"""Keeps Python's garbage collector from pausing the daemon."""

import asyncio
import gc
import time
from collections.abc import Mapping
from typing import Final

from fivezone.engine.runtime.loop import Engine, Service

LOOK_SECONDS: Final = 0.2
MANY_SYMBOLS: Final = 200
SLOW_SECONDS: Final = 0.005
OLDEST: Final = 2  # the generation whose collection looks at every object
THRESHOLDS: Final = (700, 4, 1)  # more often than Python's own, so that little gathers between collections


class Collector(Service):
    """A full collection takes a second with 2,000 symbols, so what survives a slow one is frozen.

    A frozen object is still freed with its last reference, but not if it is in a cycle, as a core is.
    So everything is thawed and collected once for each new core.
    """

    def __init__(self) -> None:
        self._began = 0.0

    async def run(self, engine: Engine) -> None:
        thresholds = gc.get_threshold()
        gc.set_threshold(*THRESHOLDS)
        gc.callbacks.append(self._on_collection)
        known = None
        try:
            while True:
                if engine.view is not known:
                    known = engine.view
                    gc.unfreeze()
                    gc.collect()
                    gc.freeze()
                    # Python times its next full collection by how much survived the last.
                    gc.collect()
                elif len(known.symbols) > MANY_SYMBOLS:
                    # Objects that only replace others set off no collection, and would pile up for the next.
                    gc.collect()
                await asyncio.sleep(LOOK_SECONDS)
        finally:
            gc.callbacks.remove(self._on_collection)
            gc.set_threshold(*thresholds)  # nothing is thawed, which would only slow the last save

    def _on_collection(self, phase: str, about: Mapping[str, int]) -> None:
        if about["generation"] != OLDEST:
            return
        if phase == "start":
            self._began = time.thread_time()
        elif time.thread_time() - self._began >= SLOW_SECONDS:
            gc.freeze()
