import asyncio
from pathlib import Path

from fivezone.adapters.brokers.paper import PaperBroker
from fivezone.engine.events import BrokerConnected, BrokerDisconnected
from fivezone.engine.fixed import UNIT
from fivezone.engine.outputs import QueryAccount
from fivezone.engine.settings import Settings


class Faulty(PaperBroker):
    """It is disconnected, deaf to orders or holds 7 more of A, while a file of that name is in its folder."""

    class Options(Settings):
        folder: str
        real_money: bool = False

    def _has(self, fault):
        return Path(self.options.folder, fault).exists()

    def send(self, command):
        if isinstance(command, QueryAccount) or not self._has("deaf"):
            super().send(command)

    async def run(self, sink):
        await asyncio.gather(super().run(sink), self._follow_faults(sink))

    async def _follow_faults(self, sink):
        was_gone = has_more = False
        while True:
            if self._has("disconnected") != was_gone:
                was_gone = not was_gone
                sink.put(BrokerDisconnected("the line is down") if was_gone else BrokerConnected())
            if self._has("more") and not has_more:
                has_more = True
                self.exchange.positions["A"] += 7 * UNIT
            await asyncio.sleep(0.05)
