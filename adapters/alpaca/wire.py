"""Alpaca's websockets and messages, and what they mean to the engine. Unknown fields are ignored."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any, Final

import msgspec
from aiohttp import ClientSession, ClientWebSocketResponse, WSMsgType
from msgspec import Struct

from fivezone.adapters.venues.keys import Keys, VenueError
from fivezone.engine.errors import InputError
from fivezone.engine.events import BUY, OrderReported, Quote, ReportStatus, Tick, Trade
from fivezone.engine.fixed import fixed_text, to_fixed, to_money
from fivezone.engine.outputs import SubmitOrder
from fivezone.engine.times import parse_time
from fivezone.engine.venue import Balances

KEY_ID: Final = "APCA_API_KEY_ID"
SECRET_KEY: Final = "APCA_API_SECRET_KEY"

# Older releases of msgspec raise errors that are not ValueErrors.
UNREADABLE: Final = (ValueError, msgspec.DecodeError)

# Any other status, such as done_for_day or one that is new to us, may still trade.
_ENDINGS: Final[dict[str, ReportStatus]] = {
    "filled": "filled",
    "canceled": "canceled",
    "expired": "canceled",
    "replaced": "canceled",
    "rejected": "rejected",
}
_OFF_EXCHANGE: Final = "D"
# Auctions, official prices, and prints that are late or priced from something else.
_NOT_FROM_THE_BOOK: Final = frozenset("OQM569BWCNRPZU47VH")

REGULATION_T: Final = 0.5  # the least initial margin of a stock
HEARTBEAT_SECONDS: Final = 10.0
LOGIN_SECONDS: Final = 15.0
CLOSE_SECONDS: Final = 1.0


class Order(Struct):
    id: str
    client_order_id: str
    symbol: str
    status: str
    filled_qty: str
    filled_avg_price: str | None = None
    side: str = ""
    asset_class: str = ""
    submitted_at: str | None = None
    filled_at: str | None = None


class Position(Struct):
    symbol: str
    qty: str
    side: str

    @property
    def signed(self) -> int:
        size = abs(to_fixed(self.qty))
        return -size if self.side == "short" else size


class Account(Struct):
    shorting_enabled: bool = False
    trading_blocked: bool = False
    account_blocked: bool = False
    trade_suspended_by_user: bool = False
    status: str = ""
    buying_power: str | None = None
    currency: str = "USD"
    multiplier: str = "1"  # of the equity that may be held; 1 where it cannot borrow
    cash: str | None = None
    equity: str | None = None
    initial_margin: str | None = None
    maintenance_margin: str | None = None

    def balances(self) -> Balances | None:
        if not self.cash:
            return None
        return Balances(
            kind="margin" if float(self.multiplier) > 1.0 else "cash",
            cash={self.currency: to_money(self.cash)},
            currency=self.currency,
            equity=_stated(self.equity),
            initial_margin=_stated(self.initial_margin),
            maintenance_margin=_stated(self.maintenance_margin),
        )


def _stated(amount: str | None) -> int | None:
    return to_money(amount) if amount else None


class Clock(Struct):
    timestamp: str


class Asset(Struct):
    symbol: str
    kind: str = msgspec.field(name="class")
    tradable: bool
    shortable: bool
    borrow_status: str | None = None
    easy_to_borrow: bool | None = None  # what borrow_status replaces
    marginable: bool = False
    margin_requirement_long: str | None = None  # for maintenance, in percent
    margin_requirement_short: str | None = None

    @property
    def margin(self) -> float:
        """The share of its value that a position on either side needs, to be opened and held overnight."""
        sides = (self.margin_requirement_long, self.margin_requirement_short if self.can_short else None)
        needed = max(REGULATION_T, *(float(percent or 0.0) / 100.0 for percent in sides))
        return min(needed, 1.0) if self.marginable else 1.0

    @property
    def can_short(self) -> bool:
        is_easy = self.borrow_status == "easy_to_borrow" if self.borrow_status else self.easy_to_borrow
        return self.shortable and is_easy is not False


class Update(Struct):
    event: str
    order: Order


class _Quote(Struct, rename={"symbol": "S", "ask_size": "as"}):
    symbol: str
    t: str
    bp: float
    ap: float
    bs: float
    ask_size: float
    c: list[str] | None = None


class _Trade(Struct, rename={"symbol": "S"}):
    symbol: str
    t: str
    p: float
    s: float
    x: str = ""
    c: list[str] | None = None


def read_keys() -> Keys:
    keys = Keys((KEY_ID, SECRET_KEY), "Alpaca's dashboard gives paper keys for free")
    if not (keys[KEY_ID] + keys[SECRET_KEY]).isprintable():
        raise InputError(f"{KEY_ID} and {SECRET_KEY} must each be one line; copy them again")
    return keys


def order_request(command: SubmitOrder) -> dict[str, str]:
    """A collared order is a day order too, because not every account may send immediate-or-cancel ones."""
    limit = command.collar if command.price is None else command.price
    request = {
        "symbol": command.symbol,
        "qty": fixed_text(command.quantity),
        "side": "buy" if command.side == BUY else "sell",
        "type": "market" if limit is None else "limit",
        "time_in_force": "cls" if command.at_close else "day",
        "client_order_id": command.order_id,
    }
    return request if limit is None else request | {"limit_price": fixed_text(limit)}


def order_report(order: Order, now: int, event: str = "") -> OrderReported:
    """Totals come from the order, because an event's own price may or may not be an average."""
    filled, price = to_fixed(order.filled_qty), to_fixed(order.filled_avg_price or "0")
    if filled and not price:
        raise ValueError(f"order {order.client_order_id} has a fill without a price")
    status = _ENDINGS.get(order.status, "cancel_rejected" if event == "order_cancel_rejected" else "open")
    reason = "Alpaca rejected the order after taking it" if status == "rejected" else ""
    return OrderReported(
        time=now,
        symbol=order.symbol,
        order_id=order.client_order_id,
        status=status,
        filled=filled,
        value=filled * price,
        reason=reason,
        venue_id=order.id,
    )


def read_tick(message: dict[str, Any], shares_per_size: int = 1) -> Tick | None:
    """Returns the quote or trade, or None for another message. A broken one raises `UNREADABLE`."""
    if message.get("T") == "q":
        quote = msgspec.convert(message, _Quote)
        sizes = (quote.bs * shares_per_size, quote.ask_size * shares_per_size)
        return Quote(parse_time(quote.t), quote.symbol, quote.bp, quote.ap, *sizes)
    if message.get("T") == "t":
        trade = msgspec.convert(message, _Trade)
        lit = trade.x != _OFF_EXCHANGE and _NOT_FROM_THE_BOOK.isdisjoint(trade.c or ())
        return Trade(parse_time(trade.t), trade.symbol, trade.p, trade.s, lit=lit)
    return None


@asynccontextmanager
async def open_stream(session: ClientSession, url: str) -> AsyncIterator[ClientWebSocketResponse]:
    async with asyncio.timeout(LOGIN_SECONDS):
        socket = await session.ws_connect(url, heartbeat=HEARTBEAT_SECONDS)
    try:
        yield socket
    finally:
        # A dead peer never answers the goodbye, and orders are waiting to be pulled.
        await asyncio.wait([closing := asyncio.create_task(socket.close())], timeout=CLOSE_SECONDS)
        closing.cancel()


async def next_frame(socket: ClientWebSocketResponse) -> str | bytes:
    message = await socket.receive()
    if message.type not in (WSMsgType.TEXT, WSMsgType.BINARY):
        raise VenueError(f"Alpaca's stream closed ({socket.exception() or socket.close_code})")
    frame: str | bytes = message.data
    return frame
