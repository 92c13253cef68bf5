"""Inputs that come from neither the feed nor the broker: a targets file, and pushed signals."""

import asyncio
from collections import deque
from collections.abc import AsyncIterator, Sequence
from typing import Final

from fivezone.app.config.loading import Configuration
from fivezone.app.wiring import make_signal
from fivezone.engine.errors import FAULTS
from fivezone.engine.events import SignalRead, TargetSet
from fivezone.engine.runtime.loop import POLL_SECONDS, Engine, Service
from fivezone.strategies.signals.source import Signal

FIRST_RETRY_SECONDS: Final = 1.0
LONGEST_RETRY_SECONDS: Final = 60.0


class TargetSchedule(Service):
    """Sends each target when the engine's clock reaches it."""

    def __init__(self, targets: Sequence[TargetSet]) -> None:
        self.replace(targets)

    def replace(self, targets: Sequence[TargetSet]) -> None:
        self._targets = targets
        self._waiting = deque(targets)
        self._sent_until = 0

    async def run(self, engine: Engine) -> None:
        while True:
            if engine.now() < self._sent_until:  # the clock has been put back
                self.replace(self._targets)
            # Of those that are overdue, only each symbol's latest is traded towards.
            due = {}
            while self._waiting and self._waiting[0].time <= engine.now():
                target = self._waiting.popleft()
                due[target.symbol], self._sent_until = target, target.time
            for target in due.values():
                engine.put(TargetSet(target.time, target.symbol, target.target, is_scheduled=True))
            await asyncio.sleep(POLL_SECONDS)


class SignalStreams(Service):
    """Runs the signals that push their readings. One that raises is reported and started again."""

    def __init__(self, config: Configuration) -> None:
        signals = [
            (symbol, name, make_signal(name, settings, symbol, config.where))
            for symbol in config.settings.symbols
            for name, settings in config.for_symbol(symbol).signals.items()
        ]
        self._signals = [entry for entry in signals if type(entry[2]).stream is not Signal.stream]
        self.identity = [
            (symbol, name, type(signal), signal.options) for symbol, name, signal in self._signals
        ]

    async def run(self, engine: Engine) -> None:
        await asyncio.gather(*(self._follow(engine, *entry) for entry in self._signals))

    async def _follow(self, engine: Engine, symbol: str, name: str, signal: Signal) -> None:
        delay = FIRST_RETRY_SECONDS
        while True:
            try:
                readings: AsyncIterator[float] | None = signal.stream()
                if readings is not None:
                    async for value in readings:
                        delay = FIRST_RETRY_SECONDS
                        if engine.now():
                            engine.put(SignalRead(engine.now(), symbol, name, float(value)))
                        await asyncio.sleep(0)  # a source that never waits must not starve the loop
                return
            except FAULTS as error:
                engine.count_problem(
                    "signal_fault", f"signal {name} of {symbol} raised {error!r}; restarting it"
                )
            await asyncio.sleep(delay)
            delay = min(2.0 * delay, LONGEST_RETRY_SECONDS)
