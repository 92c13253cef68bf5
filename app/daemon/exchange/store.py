"""The exchange's state folder: its orders, its positions, and how far its market has played."""

import sqlite3
from collections.abc import Iterable
from pathlib import Path
from typing import Final

import msgspec

from fivezone.adapters.exchange.order import VenueOrder
from fivezone.engine.errors import InputError
from fivezone.engine.events import CorporateAction
from fivezone.engine.runtime.database import Database

FORMAT_VERSION: Final = 1
FILE_NAME: Final = "exchange.sqlite"
CLOSED_ORDERS_KEPT: Final = 1_000_000

_SCHEMA: Final = """
CREATE TABLE books (id INTEGER PRIMARY KEY, body BLOB NOT NULL);
CREATE TABLE orders (
    id INTEGER PRIMARY KEY, order_id TEXT NOT NULL UNIQUE, client TEXT NOT NULL,
    is_open INTEGER NOT NULL, body BLOB NOT NULL
);
CREATE INDEX open_orders ON orders (is_open) WHERE is_open;
"""


class Books(msgspec.Struct):
    positions: dict[str, int] = {}
    marks: dict[str, float] = {}
    time: int = 0  # of the last tick
    market: str = ""  # which market that was
    in_shares_of: dict[str, int] = {}  # when each position last changed, by a fill or a split
    announced: list[CorporateAction] = []  # splits whose time has not come
    # By open order: its client, and the milliseconds of that client's silence after which it is cancelled.
    timers: dict[str, tuple[str, int]] = {}


_ORDER_FIELDS: Final = (
    *("order_id", "symbol", "side", "quantity", "price"),
    *("status", "filled", "value", "fee", "liquidity", "reason", "waits_to_take", "collar", "lot"),
    *("revision", "budget", "top_up"),
)


def _stored(order: VenueOrder) -> bytes:
    fields = {name: getattr(order, name) for name in _ORDER_FIELDS}
    return msgspec.json.encode(fields | {"limit": order.limit, "ahead": order.place.ahead})


def _order_from(body: bytes) -> VenueOrder:
    saved = msgspec.json.decode(body)
    order = VenueOrder(*(saved[name] for name in _ORDER_FIELDS[:5]))
    for name in saved.keys() & _ORDER_FIELDS:
        setattr(order, name, saved[name])
    order.place.ahead = saved["ahead"]
    return order


class Store:
    def __init__(self, folder: Path, sync: bool) -> None:
        self._path = folder / FILE_NAME
        self._sync = sync
        self._file = Database(self._path, FORMAT_VERSION, _SCHEMA, "process")
        self._db = self._file.connection
        try:
            row = self._db.execute("SELECT body FROM books").fetchone()
            self.books = msgspec.json.decode(row[0], type=Books) if row else Books()
        except (sqlite3.Error, msgspec.DecodeError) as error:
            raise InputError(f"{self._path} cannot be used as the exchange's state: {error}") from None
        self.books.in_shares_of = (
            dict.fromkeys(self.books.positions, self.books.time) | self.books.in_shares_of
        )

    def close(self) -> None:
        self._file.close()

    def open_orders(self) -> list[VenueOrder]:
        rows = self._db.execute("SELECT body FROM orders INDEXED BY open_orders WHERE is_open ORDER BY id")
        return [_order_from(body) for (body,) in rows]

    def find(self, order_id: str) -> tuple[VenueOrder, str] | None:
        """Returns the order, and the client that its reports go to."""
        row = self._db.execute("SELECT body, client FROM orders WHERE order_id = ?", (order_id,)).fetchone()
        return (_order_from(row[0]), row[1]) if row else None

    def save(self, orders: Iterable[tuple[VenueOrder, str]] = ()) -> None:
        """Writes the books and these orders in one transaction."""
        encode = msgspec.json.encode
        rows = [(order.order_id, client, order.status == "open", _stored(order)) for order, client in orders]
        try:
            with self._file.begin() as db:
                db.execute("REPLACE INTO books VALUES (1, ?)", (encode(self.books),))
                db.executemany(
                    "INSERT INTO orders VALUES (NULL, ?1, ?2, ?3, ?4)"
                    " ON CONFLICT (order_id) DO UPDATE SET client = ?2, is_open = ?3, body = ?4",
                    rows,
                )
                db.execute(
                    "DELETE FROM orders WHERE id <= (SELECT max(id) FROM orders) - ? AND NOT is_open",
                    (CLOSED_ORDERS_KEPT,),
                )
            if self._sync:
                self._file.flush()
        except sqlite3.Error as error:
            raise InputError(
                f"{self._path} cannot be written ({error}); free space and start again"
            ) from None
