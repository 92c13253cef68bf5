"""Puts the feed or the broker in front of the stand-in, always at the stand-in's own port."""

import asyncio
from contextlib import asynccontextmanager

from fivezone.adapters.ibkr.broker import IbkrBroker, IbkrBrokerOptions
from fivezone.adapters.ibkr.feed import IbkrFeed, IbkrFeedOptions
from fivezone.adapters.ibkr.settings import IbkrSettings
from fivezone.engine.events import BrokerConnected
from fivezone.engine.ports import Context
from tests.brokers.conformance import RecordingSink, Venue, until

CONTRACTS = {
    "MESM6": {"kind": "future"},
    "ZCN6": {"kind": "future"},
    "VOD": {"primary_exchange": "LSE", "currency": "GBP"},
}


def context(gateway, symbols, **more):
    settings = IbkrSettings(**{"contracts": CONTRACTS} | gateway.settings)
    return Context(tuple(symbols), tables=(settings,), **more)


def broker_for(gateway, symbols=("TEST",), snapshot=None, **options):
    real_money = options.get("real_money", False)
    return IbkrBroker(
        IbkrBrokerOptions(**options), context(gateway, symbols, snapshot=snapshot, real_money=real_money)
    )


def feed_for(gateway, symbols=("TEST",), **options):
    return IbkrFeed(IbkrFeedOptions(**options), context(gateway, symbols))


class GatewayVenue(Venue):
    def __init__(self, gateway, broker):
        super().__init__(broker)
        self.gateway = gateway
        self.symbol = broker.context.symbols[0]

    async def quote(self, bid, ask, size=1000.0):
        self.gateway.quote(
            {"EURUSD": "EUR.USD", "EURGBP": "EUR.GBP"}.get(self.symbol, self.symbol), bid, ask, size
        )

    async def resting(self, quantity=100, price="9.99"):
        """Returns the id of a buy, and the gateway's record of it."""
        order_id = self.submit(1, quantity, price)
        await self.report(order_id, "open")
        return order_id, self.gateway.orders[-1]

    async def reconnected(self, connections=2):
        await until(lambda: len(self.sink.of(BrokerConnected)) >= connections)

    def statuses(self, order_id):
        return [report.status for report in self.reports(order_id)]


@asynccontextmanager
async def connected(gateway, *symbols, broker=None, **options):
    venue = GatewayVenue(gateway, broker or broker_for(gateway, symbols or ("TEST",), **options))
    await venue.start()
    try:
        yield venue
        assert not venue.task.done(), venue.task.exception()
        assert "bad_message" not in dict(venue.sink.problems), venue.sink.problems
    finally:
        await venue.stop()
        await until(lambda: gateway.settings["client_id"] not in gateway.clients)


@asynccontextmanager
async def listening(feed):
    sink = RecordingSink()
    task = asyncio.create_task(feed.run(sink))
    try:
        yield sink
        assert not task.done(), task.exception()
    finally:
        task.cancel()
        await asyncio.gather(task, return_exceptions=True)
