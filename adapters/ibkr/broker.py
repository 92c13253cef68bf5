"""Orders to Interactive Brokers, over the gateway's socket."""

import asyncio
import dataclasses
import time
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime
from decimal import Decimal
from functools import partial
from typing import Any, ClassVar, Final

from msgspec.structs import replace
from pydantic import Field

from fivezone.adapters.ibkr.account import Account, choose_account
from fivezone.adapters.ibkr.contracts import FUTURE, STOCK, Contracts, Listing
from fivezone.adapters.ibkr.library import ib
from fivezone.adapters.ibkr.link import BACK, CUT_OFF, TOO_FAST, Link, Refused, Unanswered, paced
from fivezone.adapters.ibkr.orders import IbOrder, Orders
from fivezone.adapters.ibkr.settings import IbkrSettings, Name
from fivezone.adapters.venues.broker import VenueBroker
from fivezone.adapters.venues.connection import keep_connected, run_together, until_one_ends
from fivezone.adapters.venues.keys import VenueError
from fivezone.adapters.venues.polling import STALE_SECONDS, VenueOptions
from fivezone.adapters.venues.throttle import Priority, Waiter
from fivezone.engine.errors import InputError
from fivezone.engine.events import BUY, AccountReported, VenueDeclared
from fivezone.engine.fixed import UNIT, fixed_text, to_fixed
from fivezone.engine.outputs import AmendOrder, CancelOrder, QueryAccount, QueryOrder, SubmitOrder
from fivezone.engine.ports import Context, Finding, Sink
from fivezone.engine.settings import Duration, Settings
from fivezone.engine.times import MINUTE, SECOND, duration_text
from fivezone.engine.venue import InstrumentSpec, VenueLimits

PACE_SHARE: Final = 0.55  # of the gateway's pace. With the feed's and both bursts, it stays under the whole
ORDER_SHARE: Final = 0.8  # of ours; the rest is for look-ups and renewals
AUCTION_CUTOFF: Final = 10 * MINUTE  # NYSE's; Nasdaq takes no cancel after it either
SHORTEST_EXPIRY: Final = 10 * SECOND
EXECUTIONS_SECONDS: Final = 2.0  # the end of their list does not always come
EXECUTIONS_OVERLAP: Final = 2 * MINUTE
LARGEST_SKEW: Final = 2 * SECOND  # the gateway tells whole seconds
_DUPLICATE_ID: Final = 103
_UNSUBSCRIBED: Final = 2100


class IbkrBrokerOptions(VenueOptions):
    account: Name = Field(default="", description="The account's id, if the login has more than one.")
    cancel_after: Duration = Field(
        default=2 * MINUTE,
        description="A resting order expires this long after it was last renewed, so that none outlives a "
        'dead daemon for long. At least 10s; "0s" sends day orders.',
    )
    requests_per_minute: int = Field(
        default=600,
        ge=20,
        description="The most orders, amendments and cancels to plan in a minute, if the pacing allows them.",
    )
    closing_auction: bool = Field(
        default=True,
        description="Send close orders to the closing auction, if every symbol is a US stock that has one.",
    )


class IbkrBroker(VenueBroker):
    Options: ClassVar[type[Settings]] = IbkrBrokerOptions
    _link: Link

    def __init__(self, options: Any, context: Context) -> None:
        super().__init__(options, context)
        if 0 < options.cancel_after < SHORTEST_EXPIRY:
            raise InputError('broker.cancel_after is too short to renew in time; use "10s" or more')
        self._settings = context.table(IbkrSettings)
        self._throttle = paced(self._settings, PACE_SHARE)
        self._contracts = Contracts(context.symbols, self._settings)
        self._orders = Orders(self._contracts, self._settings.client_id, context.snapshot)
        self._is_logged_in = False
        self._last_number = 0  # a gateway that restarts may offer an id that it never received from us
        self._has_work = asyncio.Event()
        self._is_catching_up = True
        self._is_account_wanted = False
        self._looked_for: set[IbOrder] = set()
        self._executions_from = 0  # 0 asks for the whole day's

    async def run(self, sink: Sink) -> None:
        self._sink = sink
        try:
            await keep_connected(self._connect, self._on_lost, self._keys)
        finally:
            self._discard_queued()

    async def check(self) -> list[Finding]:
        account = self._orders.account
        money = "live" if self.options.real_money else "paper"
        skew = self._link.skew
        lifetime = self.options.cancel_after
        return [
            Finding("gateway", f"it is logged in to {account.name}, a {money} {account.kind} account"),
            Finding(
                "clock",
                f"this machine is within {abs(skew) // SECOND + 1} s of the gateway",
                "set both machines' clocks by NTP" if abs(skew) > LARGEST_SKEW else "",
            ),
            Finding(
                "dead daemon",
                f"its orders expire {f'within {duration_text(lifetime)}' if lifetime else 'at the close'}",
            ),
            *(Finding(f"contract {symbol}", str(one)) for symbol, one in self._contracts.listings.items()),
        ]

    def query_order(self, command: QueryOrder) -> None:
        order = self._orders.get(command.order_id, command.symbol, is_followed=False)
        if not order.is_followed:  # its executions may have been passed over
            order.is_followed = True
            self._executions_from = 0
        self._looked_for.add(order)
        self._has_work.set()

    def query_account(self, command: QueryAccount) -> None:
        self._is_account_wanted = True
        self._has_work.set()

    def on_error(self, number: int, code: int, text: str) -> None:
        if code in CUT_OFF:
            self._on_lost(text)
        elif code in BACK and self._disconnection:
            # Reports may have been missed and subscriptions lost, which is all as after any other gap.
            self._link.fail(VenueError("the gateway is back, and is being connected to afresh"))
        elif code == _UNSUBSCRIBED:
            self._orders.account.is_current = False
        elif not self._orders.on_error(number, code, text) and (number > 0 or code == TOO_FAST):
            self._sink.count_problem("rate_limited" if code == TOO_FAST else "broker_message", text)
        if code == _DUPLICATE_ID:
            self._send_soon(Priority.LOOK_UP, partial(self._link.client.reqIds, 1))

    def on_batch(self) -> None:
        orders = self._orders
        # Part of a day's executions could undo a correction that comes later in their list.
        if self._is_catching_up:
            return
        now = self._sink.now()
        while orders.answers:
            order, status, revision, reason = orders.answers.pop(0)
            self._report(replace(orders.report(order, now, status), revision=revision, reason=reason))
        for event in orders.take_news(now):
            self._sink.put(event)
        while orders.unwanted:
            order = orders.unwanted.pop()
            self.cancel(CancelOrder(now, order.symbol, order.order_id))
        if orders.in_doubt:
            self._has_work.set()

    async def _connect(self, on_up: Callable[[], None]) -> None:
        name = self._orders.account.name or self.options.account
        account = Account(name)
        timeout = self.options.timeout / SECOND
        link = self._link = Link(self, [self._orders, account], self._sink, self._throttle, timeout)

        async def work() -> None:
            # Each time, since the gateway may have been logged in to another account meanwhile.
            account.name = choose_account(link.client.getAccounts(), name, self.options.real_money)
            self._orders.account = account
            link.client.updateReqId(self._last_number + 1)
            self._is_logged_in = True
            await self._catch_up()
            on_up()
            if not link.cut_off_since:
                self._on_connected()
            await until_one_ends(self._keep_reviewing(), self._keep_renewing())

        try:
            await link.serve(self._settings, self._settings.client_id, work)
        finally:
            self._is_logged_in = False
            self._is_catching_up = True

    def _on_lost(self, reason: str) -> None:
        self._sink.count_problem("broker_lost", f"no connection to the broker: {reason}")
        self._on_disconnected(reason)

    async def _keep_reviewing(self) -> None:
        """Makes one round of requests at a time, since most of their answers carry no id."""
        while True:
            await self._has_work.wait()
            self._has_work.clear()
            if not self._disconnection:
                await self._review()

    async def _catch_up(self) -> None:
        link = self._link
        await self._contracts.read(link)
        await link.ask("account", partial(link.client.reqAccountUpdates, True, self._orders.account.name))
        await self._read_open_orders()
        self._declare(await self._declaration())
        self._executions_from = 0
        await self._read_executions()
        self._is_catching_up = False
        self.on_batch()

    async def _review(self) -> None:
        orders = self._orders
        looked_for = self._looked_for
        in_doubt = orders.in_doubt
        is_account_wanted = self._is_account_wanted
        self._looked_for = set()
        orders.in_doubt = set()
        self._is_account_wanted = False
        if not (looked_for or in_doubt or is_account_wanted):
            return
        await self._read_open_orders()
        for order in in_doubt | looked_for:
            orders.settle(order)
        self.on_batch()
        if any(not order.ending and order.order_id not in orders.listed for order in in_doubt | looked_for):
            await self._link.ask("completed orders", partial(self._link.client.reqCompletedOrders, True))
        if looked_for or is_account_wanted:
            await self._read_executions()
        self.on_batch()
        for order in looked_for:
            report = orders.report(order, self._sink.now())
            if report.status == "open" and order.order_id not in orders.listed:
                # The engine goes on asking about an order that is called filled and lacks fills.
                report = replace(report, status="filled" if order.ending else "not_found")
            self._report(report)
        if is_account_wanted:
            positions = await self._read_positions()
            now = self._sink.now()
            listed = [orders.report(order, now) for order in orders.listed.values() if order.is_working]
            balances = orders.account.balances(self._contracts.listings, positions)
            self._sink.put(AccountReported(positions, listed, balances))

    async def _read_open_orders(self) -> None:
        self._orders.begin_list()
        await self._link.ask("open orders", self._link.client.reqAllOpenOrders)
        self._orders.end_list()

    async def _read_executions(self) -> None:
        link = self._link
        since = _time_text(self._executions_from) if self._executions_from else ""
        self._executions_from = self._gateway_time() - EXECUTIONS_OVERLAP
        number = link.client.getReqId()
        wanted = ib.ExecutionFilter(acctCode=self._orders.account.name, time=since)
        with suppress(Unanswered):  # whatever comes later is still booked
            await link.ask(number, partial(link.client.reqExecutions, number, wanted), EXECUTIONS_SECONDS)
        self._orders.retry_commissions()
        for commission in self._orders.commissions.values():
            message = f"a commission in {commission.currency} is not booked until the gateway gives a rate"
            self._sink.count_problem("fee_unconverted", message)

    async def _read_positions(self) -> dict[str, int]:
        rows = await self._link.ask("positions", self._link.client.reqPositions)
        symbols = self._contracts.symbols
        return {
            symbols[contract]: to_fixed(quantity)
            for account, contract, quantity in rows
            if account == self._orders.account.name and contract in symbols
        }

    async def _declaration(self) -> VenueDeclared:
        link = self._link
        listings = self._contracts.listings
        steps: dict[int, list[ib.PriceIncrement]] = {0: []}
        for rule in {listing.rule for listing in listings.values()} - {0}:
            steps[rule] = await link.ask(("rule", rule), partial(link.client.reqMarketRule, rule))
        positions = await self._read_positions()
        specs: dict[str, InstrumentSpec] = {}

        async def describe(symbol: str, listing: Listing) -> None:
            if self.options.cancel_after and "GTD" not in listing.order_types:
                raise InputError(f'{symbol} takes no order with an expiry; set broker.cancel_after = "0s"')
            specs[symbol] = replace(
                listing.spec(steps[listing.rule]),
                short=listing.kind == FUTURE or self._orders.account.kind == "margin",
                margin=await self._read_margin(symbol, positions.get(symbol, 0)),
            )

        await run_together(*(describe(symbol, listing) for symbol, listing in listings.items()))
        has_auction = self.options.closing_auction and all(
            listing.kind == STOCK and listing.currency == "USD" and {"MOC", "LOC"} <= {*listing.order_types}
            for listing in listings.values()
        )
        most = int(ORDER_SHARE * 60 / self._throttle.spacing)
        limits = VenueLimits(
            post_only=False,
            requests_per_minute=min(self.options.requests_per_minute, most),
            collars=True,
            in_quotes=self.options.real_money,
            amends=True,
            auction_cutoff=AUCTION_CUTOFF if has_auction else 0,
        )
        return VenueDeclared(limits, specs)

    async def _read_margin(self, symbol: str, position: int) -> float:
        """A future's initial margin is told only in a preview of an order that adds to the position."""
        listing = self._contracts.listings[symbol]
        if listing.kind != FUTURE:
            return 0.0
        client = self._link.client
        account = self._orders.account
        action = "SELL" if position < 0 else "BUY"
        preview = ib.Order(
            action=action, totalQuantity=1, orderType="MKT", tif="DAY", account=account.name, whatIf=True
        )
        number = self._last_number = client.getReqId()
        try:
            change, *_ = await self._link.ask(
                number, partial(client.placeOrder, number, listing.address, preview)
            )
        except (Refused, Unanswered) as error:
            self._sink.count_problem("margin_unread", f"could not read the margin of {symbol}: {error}")
            return self._declared.instruments[symbol].margin if self._declared else 0.0
        margin = account.convert(change, listing.currency) or 0.0
        return margin if margin > 1.0 else 0.0  # less would be read as a share of the value

    def _order_lifetime(self) -> int:
        return int(STALE_SECONDS * SECOND)

    def _send_order(self, command: SubmitOrder, deadline: int) -> None:
        with self._throttle.sending():
            order = self._orders.get(command.order_id, command.symbol)
            if self._disconnection or not self._is_logged_in:
                self._report_undone(command, "the gateway is not connected")
            elif not order.number:
                order.terms = self._terms(order, command)
                self._last_number = self._link.client.getReqId()
                self._orders.place(order, self._last_number)
                self._place(order, order.terms)

    def _terms(self, order: IbOrder, command: SubmitOrder) -> ib.Order:
        listing = self._contracts.listings[command.symbol]
        price = command.collar or command.price
        terms = ib.Order(
            action="BUY" if command.side == BUY else "SELL",
            totalQuantity=command.quantity / UNIT,
            orderType="MKT" if price is None else "LMT",
            tif="DAY",
            account=self._orders.account.name,
            orderRef=command.order_id,
            outsideRth=listing.kind == FUTURE,
        )
        if price is not None:
            terms.lmtPrice = Decimal(fixed_text(price))
        if command.at_close:
            terms.orderType = "MOC" if price is None else "LOC"
        elif command.collar and "IOC" in listing.order_types:
            terms.tif = "IOC"
        elif price is not None and self.options.cancel_after:
            self._extend(order, terms)
        return terms

    def _send_amendment(self, command: AmendOrder, deadline: int) -> None:
        with self._throttle.sending():
            order = self._orders.get(command.order_id, command.symbol)
            filled = max(order.stated_filled, order.executions.totals().filled)
            if not self._is_changeable(order) or order.terms is None:
                self._report_undone(command, "the order cannot be changed now")
            elif command.quantity <= filled:
                self._report_undone(command, "that much has filled already")
            else:
                order.amendment = command
                price = Decimal(fixed_text(command.price))
                quantity = command.quantity / UNIT
                self._place(order, dataclasses.replace(order.terms, totalQuantity=quantity, lmtPrice=price))

    def _is_changeable(self, order: IbOrder) -> bool:
        """One change is sent at a time, since an error does not say which it answers."""
        is_busy = order.wants_cancel or order.is_renewing or order.amendment is not None
        # To a gateway that no longer knows the order, a change could be a new one.
        is_open = order.is_working and order.order_id in self._orders.listed
        return self._is_logged_in and not self._disconnection and is_open and not is_busy

    async def _keep_renewing(self) -> None:
        lifetime = self.options.cancel_after
        while True:
            await asyncio.sleep((lifetime or MINUTE) / SECOND / 10)
            due = self._gateway_time() + lifetime // 2
            for order in list(self._orders.listed.values()):
                if order.terms is not None and 0 < order.expiry <= due and self._is_changeable(order):
                    async with self._throttle.turn(Priority.LOOK_UP):
                        if self._is_changeable(order):
                            order.is_renewing = True
                            self._extend(order, order.terms)
                            self._place(order, order.terms)

    def _extend(self, order: IbOrder, terms: ib.Order) -> None:
        order.expiry = self._gateway_time() + self.options.cancel_after
        terms.tif = "GTD"
        terms.goodTillDate = _time_text(order.expiry)

    def _place(self, order: IbOrder, terms: ib.Order) -> None:
        self._link.client.placeOrder(order.number, self._contracts.listings[order.symbol].address, terms)

    def _send_cancel(self, command: CancelOrder) -> None:
        order = self._orders.get(command.order_id, command.symbol, is_followed=False)
        order.wants_cancel = True

        def send() -> None:
            if not self._is_logged_in:
                self._report_status(command, "unknown", "the gateway is not connected")
            elif order.is_final:
                self._report_status(command, "cancel_rejected", "the order has already ended")
            elif not order.number:
                # Under our client id, its number could be another order's.
                self._report_status(command, "cancel_rejected", "it is not open under this ibkr.client_id")
            else:
                self._link.client.cancelOrder(order.number)

        self._send_soon(Priority.CANCEL, send)

    def _send_soon(self, priority: Priority, send: Callable[[], None]) -> None:
        def start() -> None:
            # A connection that has just failed is reported, and the engine then looks every order up.
            with self._throttle.sending(), suppress(ConnectionError):
                send()

        self._throttle.add(Waiter(priority, start))

    def _gateway_time(self) -> int:
        return time.time_ns() + self._link.skew


def _time_text(moment: int) -> str:
    """The dash marks it as UTC."""
    return datetime.fromtimestamp(moment // SECOND, UTC).strftime("%Y%m%d-%H:%M:%S")
