"""The session's sequence numbers, orders and count of positions, in `fix/session.sqlite` of the state folder.

They are committed together, so a message is either counted with all of its effects or asked for again.
"""

import sqlite3
import time
from pathlib import Path
from typing import Final

import msgspec

from fivezone.adapters.fix.order import Order
from fivezone.adapters.fix.session import Numbers
from fivezone.engine.errors import InputError
from fivezone.engine.runtime.database import Database, damaged
from fivezone.engine.times import DAY

FORMAT_VERSION: Final = 1
FILE: Final = "fix/session.sqlite"
ENDED_ORDERS_KEPT_FOR: Final = 7 * DAY  # for busts and corrections
_SCHEMA: Final = """
CREATE TABLE session (id INTEGER PRIMARY KEY CHECK (id = 1), body TEXT NOT NULL);
CREATE TABLE orders (order_id TEXT PRIMARY KEY, venue_id TEXT NOT NULL, ended INTEGER, body TEXT NOT NULL);
CREATE INDEX orders_by_end ON orders (ended);
CREATE INDEX orders_by_venue_id ON orders (venue_id);
"""


class _State(msgspec.Struct):
    name: str
    numbers: Numbers
    positions: dict[str, int] = {}


class Store:
    """With no folder it lives in memory, and joins the session wherever that has got to."""

    def __init__(self, folder: Path | None, name: str) -> None:
        self.live: dict[str, Order] = {}
        self._unsaved: dict[str, Order] = {}
        self._saved_state = b""
        self._state = _State(name, Numbers(incoming=1 if folder else 0))
        self._file = Database(folder / FILE, FORMAT_VERSION, _SCHEMA, "daemon") if folder else None
        self._db = self._file.connection if self._file else sqlite3.connect(":memory:", isolation_level=None)
        if folder is None:
            self._db.executescript(_SCHEMA)
        else:
            self._load(folder, name)
        self.numbers = self._state.numbers
        self.positions = self._state.positions

    def _load(self, folder: Path, name: str) -> None:
        try:
            for (body,) in self._db.execute("SELECT body FROM session"):
                self._state = msgspec.json.decode(body, type=_State)
            for order_id, body in self._db.execute("SELECT order_id, body FROM orders WHERE ended IS NULL"):
                self.live[order_id] = msgspec.json.decode(body, type=Order)
        except (sqlite3.Error, msgspec.DecodeError) as error:
            self.close()
            raise damaged(folder / FILE, error) from None
        # A session that never logged on may have been misspelt, and has nothing to lose.
        is_used = self._state.numbers.incoming > 1 or self._state.positions or self.live
        if self._state.name != name and is_used:
            self.close()
            raise InputError(f"{folder} was traded through {self._state.name}; use a new --state")
        if self._state.name != name:
            self._state = _State(name, Numbers())

    def find(self, order_id: str) -> Order | None:
        if order := self.live.get(order_id) or self._unsaved.get(order_id):
            return order
        row = self._db.execute("SELECT body FROM orders WHERE order_id = ?", [order_id]).fetchone()
        return msgspec.json.decode(row[0], type=Order) if row else None

    def find_by_venue_id(self, venue_id: str) -> Order | None:
        """Returns the latest, since a counterpart may use its ids again."""
        known = (
            order for order in (*self.live.values(), *self._unsaved.values()) if order.venue_id == venue_id
        )
        query = "SELECT order_id FROM orders WHERE venue_id = ? ORDER BY ended DESC"
        row = self._db.execute(query, [venue_id]).fetchone()
        return next(known, None) or (self.find(row[0]) if row else None)

    def put(self, order: Order) -> None:
        """Call after each change of an order."""
        self._unsaved[order.order_id] = order
        if order.is_live and not (order.is_missing and not order.is_unsure):
            self.live[order.order_id] = order
        else:
            self.live.pop(order.order_id, None)

    def commit(self) -> None:
        """Raises sqlite3.Error if the disk fails, and then keeps the changes for the next call."""
        state = msgspec.json.encode(self._state)
        if state == self._saved_state and not self._unsaved:
            return
        now = time.time_ns()
        rows = [
            (
                order_id,
                order.venue_id,
                None if order_id in self.live else now,
                msgspec.json.encode(order).decode(),
            )
            for order_id, order in self._unsaved.items()
        ]
        self._db.execute("BEGIN IMMEDIATE")
        with self._db as db:
            db.execute("REPLACE INTO session VALUES (1, ?)", [state.decode()])
            db.executemany("REPLACE INTO orders VALUES (?, ?, ?, ?)", rows)
            # A few at a time, so that the first commit after a holiday does not hold up the loop.
            old = "SELECT order_id FROM orders WHERE ended < ? LIMIT 8"
            db.execute(f"DELETE FROM orders WHERE order_id IN ({old})", [now - ENDED_ORDERS_KEPT_FOR])
        self._saved_state = state
        self._unsaved.clear()

    def close(self) -> None:
        (self._file or self._db).close()
