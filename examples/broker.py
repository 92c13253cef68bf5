"""A broker that fills at once against the last quote. A real one would send each command to a venue.

Amounts are exact integers: prices and quantities in billionths, and values as their product.
"""

import asyncio
from dataclasses import dataclass
from typing import Any

from fivezone.engine.events import (
    BUY,
    AccountReported,
    BrokerConnected,
    OrderReported,
    Quote,
    Trade,
    VenueDeclared,
)
from fivezone.engine.fixed import to_fixed
from fivezone.engine.outputs import CancelOrder, QueryAccount, QueryOrder, SubmitOrder
from fivezone.engine.ports import Broker, Context, Sink
from fivezone.engine.venue import VenueLimits


@dataclass
class Ticket:
    order: SubmitOrder
    status: Any = "open"
    filled: int = 0
    value: int = 0
    reason: str = ""


class InstantBroker(Broker):
    def __init__(self, options: Any, context: Context) -> None:
        super().__init__(options, context)
        self.quotes: dict[str, Quote] = {}
        self.tickets: dict[str, Ticket] = {}
        self.resting: dict[str, Ticket] = {}
        # A real venue remembers the account over a restart. This one is told where the last run stopped.
        saved = context.snapshot.symbols if context.snapshot else {}
        self.positions = {symbol: own.account.position for symbol, own in saved.items()}

    async def run(self, sink: Sink) -> None:
        self.sink = sink
        sink.put(VenueDeclared(VenueLimits(), {}))
        sink.put(BrokerConnected())
        await asyncio.Event().wait()

    def submit(self, command: SubmitOrder) -> None:
        ticket = self.tickets[command.order_id] = Ticket(command)
        price, _ = self.opposite(command)
        if not price or (command.price is not None and command.price <= 0):
            ticket.status, ticket.reason = "rejected", "there is no price to trade at"
        elif command.price is not None and command.side * (price - command.price) > 0:
            self.resting[command.order_id] = ticket
        elif command.post_only:
            ticket.status = "would_cross"
        else:
            self.fill(ticket, command.quantity, price)
        self.sink.put(self.report(ticket))

    def cancel(self, command: CancelOrder) -> None:
        if ticket := self.resting.pop(command.order_id, None):
            ticket.status = "canceled"
        self.answer(command)

    def query_order(self, command: QueryOrder) -> None:
        self.answer(command)

    def query_account(self, command: QueryAccount) -> None:
        self.sink.put(AccountReported(dict(self.positions), list(map(self.report, self.resting.values()))))

    def observe(self, tick: Quote | Trade) -> None:
        if not isinstance(tick, Quote):
            return
        self.quotes[tick.symbol] = tick
        for ticket in [ticket for ticket in self.resting.values() if ticket.order.symbol == tick.symbol]:
            order = ticket.order
            price, size = self.opposite(order)
            # Each report may have made the engine cancel another order in this list.
            if ticket.status == "open" and price and order.price and order.side * (price - order.price) <= 0:
                self.fill(ticket, min(order.quantity - ticket.filled, size or order.quantity), order.price)
                self.sink.put(self.report(ticket))

    def opposite(self, order: SubmitOrder) -> tuple[int, int]:
        """The price and size that the order would trade against."""
        quote = self.quotes.get(order.symbol) or Quote(0, order.symbol, 0.0, 0.0)
        price, size = (quote.ask, quote.ask_size) if order.side == BUY else (quote.bid, quote.bid_size)
        return to_fixed(price), to_fixed(size)

    def fill(self, ticket: Ticket, quantity: int, price: int) -> None:
        order = ticket.order
        ticket.filled += quantity
        ticket.value += quantity * price
        self.positions[order.symbol] = self.positions.get(order.symbol, 0) + order.side * quantity
        if ticket.filled == order.quantity:
            ticket.status = "filled"
            self.resting.pop(order.order_id, None)

    def answer(self, command: CancelOrder | QueryOrder) -> None:
        ticket = self.tickets.get(command.order_id)
        missing = OrderReported(self.sink.now(), command.symbol, command.order_id, "not_found")
        self.sink.put(self.report(ticket) if ticket else missing)

    def report(self, ticket: Ticket) -> OrderReported:
        """Totals so far, so that a report that is repeated or overtaken does no harm."""
        order, totals = ticket.order, (ticket.filled, ticket.value)
        return OrderReported(
            self.sink.now(), order.symbol, order.order_id, ticket.status, *totals, reason=ticket.reason
        )
