"""The state folder: a current snapshot, and a recording of everything the core saw and said.

One SQLite transaction holds the events, the orders that they caused and the books afterwards, so a
restart reads the snapshot and replays nothing. docs/daemon.md describes the format.
"""

import secrets
import sqlite3
from collections.abc import Iterable, Iterator, Sized
from pathlib import Path
from typing import Any, Final, Literal, NamedTuple, TypeVar
from zlib import crc32

import msgspec
from pydantic import Field

from fivezone.engine.errors import InputError
from fivezone.engine.events import CorporateAction
from fivezone.engine.orders.order import Order
from fivezone.engine.orders.parent_store import ENDED_KEPT
from fivezone.engine.orders.store import CLOSED_ORDERS_KEPT
from fivezone.engine.outputs import Fill
from fivezone.engine.parents import ParentOrder
from fivezone.engine.runtime.database import Database, check_version, damaged
from fivezone.engine.runtime.halt_file import HaltFile
from fivezone.engine.runtime.steps import Step, StoredStep, revive, store
from fivezone.engine.settings import Settings
from fivezone.engine.snapshot import MARKETS, Snapshot, SymbolSnapshot

FORMAT_VERSION: Final = 6
FILE_NAME: Final = "journal.sqlite"
SEGMENTS_KEPT: Final = 8

# A row of `steps` is keyed by the bytes recorded before it, so sizes are differences of keys.
_SCHEMA: Final = """
CREATE TABLE state (key TEXT PRIMARY KEY, body BLOB NOT NULL) WITHOUT ROWID;
CREATE TABLE starts (id INTEGER PRIMARY KEY, offset INTEGER NOT NULL, body BLOB NOT NULL);
CREATE TABLE steps (offset INTEGER PRIMARY KEY, body BLOB NOT NULL);
CREATE TABLE closed_orders (id INTEGER PRIMARY KEY, body BLOB NOT NULL);
CREATE TABLE fills (id INTEGER PRIMARY KEY, body BLOB NOT NULL);
"""
# Each symbol's books are a row, so that an order costs the same however many symbols there are.
_SYMBOLS: Final = (
    "CREATE TABLE symbols (id INTEGER PRIMARY KEY, name TEXT NOT NULL UNIQUE, body BLOB NOT NULL);"
)
# Users' orders that have ended are kept for good, so that an id is never traded twice.
_PARENTS: Final = (
    "CREATE TABLE parent_orders"
    " (id INTEGER PRIMARY KEY, name TEXT NOT NULL UNIQUE, body BLOB NOT NULL, checksum INTEGER);"
)
# What the app has worked out about the trading, which outlasts the recording.
_ANALYSIS: Final = """
CREATE TABLE analysis (id INTEGER PRIMARY KEY, kind TEXT NOT NULL, name TEXT NOT NULL, date TEXT NOT NULL,
    body BLOB NOT NULL, checksum INTEGER, UNIQUE (kind, name));
"""
# What each symbol has learnt is large, and is saved a few symbols at a time.
_LEARNT: Final = """
CREATE TABLE learnt (id INTEGER PRIMARY KEY, name TEXT NOT NULL UNIQUE, body BLOB NOT NULL, checksum INTEGER);
"""
ALL_DATES: Final = ("", "9")  # from the first up to the second
_NO_OFFSET: Final = 2**62
Body = TypeVar("Body")
# SQLite checks a file's structure and not its contents, and a restart believes these tables.
_CHECKED: Final = {"state": "key", "symbols": "name", "closed_orders": "''"}
_CHECKSUMS: Final = "".join(f"ALTER TABLE {table} ADD COLUMN checksum INTEGER;" for table in _CHECKED)


class JournalSettings(Settings):
    max_megabytes: float = Field(
        default=2048.0,
        gt=0,
        description="The most disk space for the daemon's recording, in megabytes. When it is full, the "
        "oldest eighth is dropped.",
    )
    sync: bool = Field(
        default=True,
        description="Flush to the disk before each order and after each fill, to survive a power cut.",
    )


# A segment that is "continued" has the same core as the one before, and only the books in its snapshot.
StartKind = Literal["start", "after_gap", "continued"]


class Start(msgspec.Struct):
    """All that is needed to build the core that handled the steps which follow."""

    release: str
    config: dict[str, Any]
    owner: str
    run: str
    snapshot: Snapshot | None
    kind: StartKind = "start"
    format: int = 4  # of the journal when it was written, from 5 on


class AnalysisRow(NamedTuple):
    kind: str
    name: str
    date: str
    body: bytes


class _Segment(NamedTuple):
    id: int
    offset: int
    start_bytes: int


def _checksum(name: str, body: bytes) -> int:
    return crc32(body, crc32(name.encode()))


def is_state_folder(path: Path) -> bool:
    return (path / FILE_NAME).is_file()


class JournalReader:
    """Reads a state folder as it stood on opening, whether or not a daemon is writing to it."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / FILE_NAME
        self.halt_file = HaltFile(folder)
        if not self.path.is_file():
            raise InputError(f"{folder} is not a state folder: it has no {FILE_NAME}")
        try:
            self._db = sqlite3.connect(
                f"{self.path.resolve().as_uri()}?mode=ro", uri=True, isolation_level=None
            )
            self.version = check_version(self._db, self.path, FORMAT_VERSION)
            self._db.execute("BEGIN")
        except sqlite3.OperationalError as error:
            raise InputError(f"{self.path} cannot be opened as a journal: {error}") from None
        except (sqlite3.Error, UnicodeError) as error:
            raise damaged(self.path, error) from None

    def close(self) -> None:
        self._db.close()

    def snapshot(self) -> Snapshot | None:
        state = dict(self._checked("state"))
        if "books" not in state:
            if any(self._rows("SELECT 1 FROM steps UNION ALL SELECT 1 FROM fills LIMIT 1")):
                raise damaged(self.path, "it has a recording, and no books")
            return None
        snapshot: Snapshot = self._decode(state["books"], Snapshot)
        for symbol, body in self._checked("symbols") if self.version >= 4 else ():
            snapshot.symbols[symbol], orders = self._decode(body, tuple[SymbolSnapshot, list[Order]])
            snapshot.open_orders += orders
        if self.version >= 5 and state.get("symbols") != self._count(snapshot.symbols):
            raise damaged(self.path, "the books of a symbol are missing")
        if reason := self.halt_file.reason():
            snapshot.state = "halted"
            snapshot.reason = reason
            snapshot.flattening = snapshot.was_resumed = False
            for saved in snapshot.symbols.values():
                saved.is_closing = False
        snapshot.open_orders.sort(key=lambda order: order.number)
        snapshot.learnt = self._decode(state.get("learnt", b"{}"), dict[str, dict[str, Any]])
        for name, body in self._checked("learnt") if self.version >= 6 else ():
            snapshot.learnt[name], market = self._decode(body, tuple[dict[str, Any], Any])
            if market is not None:
                snapshot.learnt.setdefault(MARKETS, {})[name] = market
        rows = self._checked("closed_orders")
        # A later row for the same order replaces an earlier one.
        closed = {order.order_id: order for order in (self._decode(body, Order) for _, body in rows)}
        for order in snapshot.open_orders:
            closed.pop(order.order_id, None)
        snapshot.closed_orders = list(closed.values())
        working = {order.id for saved in snapshot.symbols.values() for order in saved.parents}
        latest = self._parents("WHERE id > (SELECT max(id) FROM parent_orders) - ?", ENDED_KEPT)
        snapshot.ended_parents = [order for order in latest if order.id not in working]
        return snapshot

    def symbol_rows(self) -> dict[str, bytes]:
        """Each symbol's books and open orders, as a JSON pair. This is far quicker than `snapshot`."""
        return dict(self._checked("symbols"))

    def ended_parents(self) -> Iterator[ParentOrder]:
        """Each as it last ended. One that an amendment has opened again is in the snapshot too."""
        return self._parents("")

    def ended_parent(self, order_id: str) -> ParentOrder | None:
        return next(self._parents("WHERE name = ?", order_id), None)

    def fills_after(self, number: int, most: int) -> list[tuple[int, Fill]]:
        """Fills are numbered from 1, and keep their numbers for good."""
        rows = self._rows("SELECT id, body FROM fills WHERE id > ? ORDER BY id LIMIT ?", number, most)
        return [(number, self._decode(body, Fill)) for number, body in rows]

    def fills(self) -> Iterator[Fill]:
        return (self._decode(body, Fill) for (body,) in self._rows("SELECT body FROM fills ORDER BY id"))

    def actions(self) -> Iterator[CorporateAction]:
        """Every split and payment in the recording, as often as it was told."""
        rows = self._rows("SELECT body FROM steps WHERE instr(body, CAST('CorporateAction' AS BLOB))")
        for (body,) in rows:
            yield from (event for _, event, _ in self._steps(body) if isinstance(event, CorporateAction))

    def latest_fills(self) -> Iterator[Fill]:
        rows = self._rows("SELECT body FROM fills ORDER BY id DESC")
        return (self._decode(body, Fill) for (body,) in rows)

    def last_start(self) -> Start | None:
        rows = list(self._rows("SELECT body FROM starts ORDER BY id DESC LIMIT 1"))
        return self._decode(rows[0][0], Start) if rows else None

    def segments(self) -> Iterator[tuple[Start, Iterator[list[Step]]]]:
        starts = list(self._rows("SELECT id, offset FROM starts ORDER BY id"))
        ends = [offset for _, offset in starts[1:]] + [_NO_OFFSET]
        for (number, offset), end in zip(starts, ends, strict=False):
            ((body,),) = self._rows("SELECT body FROM starts WHERE id = ?", number)
            rows = self._rows(
                "SELECT body FROM steps WHERE offset >= ? AND offset < ? ORDER BY offset", offset, end
            )
            yield self._decode(body, Start), (self._steps(steps) for (steps,) in rows)

    def steps_from(self, offset: int) -> Iterator[Step]:
        rows = self._rows("SELECT body FROM steps WHERE offset >= ? ORDER BY offset", offset)
        return (step for (body,) in rows for step in self._steps(body))

    def has_steps_from(self, offset: int) -> bool:
        """Whether none that was recorded from there on has been dropped."""
        ((oldest,),) = self._rows("SELECT min(offset) FROM steps")
        return oldest is None or bool(oldest <= offset)

    def analysis_row(self, kind: str, name: str, of: type[Body]) -> Body | None:
        return next((body for _, body in self._analysis(of, "kind = ? AND name = ?", kind, name)), None)

    def analysis_rows(
        self, kind: str, of: type[Body], dates: tuple[str, str] = ALL_DATES
    ) -> Iterator[tuple[str, Body]]:
        """Each with its name, in the order in which they were written."""
        return self._analysis(of, "+kind = ? AND date >= ? AND date < ?", kind, *dates)

    def latest_analysis(self, kind: str, of: type[Body], most: int) -> Iterator[Body]:
        latest = "id IN (SELECT id FROM analysis WHERE +kind = ? ORDER BY id DESC LIMIT ?)"
        return (body for _, body in self._analysis(of, latest, kind, most))

    def _analysis(self, of: type[Body], condition: str, *values: int | str) -> Iterator[tuple[str, Body]]:
        """A plus before `kind` keeps SQLite from using the index, and then sorting all that it finds."""
        rows = self._checked("analysis", f"WHERE {condition}", *values) if self.version >= 5 else ()
        return ((name, self._decode(body, of)) for name, body in rows)

    def _steps(self, body: bytes) -> list[Step]:
        return [revive(step) for step in self._decode(body, list[StoredStep])]

    def _parents(self, condition: str, *values: int | str) -> Iterator[ParentOrder]:
        rows = self._checked("parent_orders", condition, *values) if self.version >= 5 else ()
        return iter([self._decode(body, ParentOrder) for _, body in rows])

    @staticmethod
    def _count(symbols: Sized) -> bytes:
        return str(len(symbols)).encode()

    def _checked(self, table: str, condition: str = "", *values: int | str) -> Iterator[tuple[str, bytes]]:
        """The name and the body of each row."""
        checksum = "checksum" if self.version >= 5 else "NULL"
        order = "key" if table == "state" else "id"
        columns = f"{_CHECKED.get(table, 'name')}, CAST(body AS BLOB), {checksum}"
        query = f"SELECT {columns} FROM {table} {condition} ORDER BY {order}"
        for name, body, stored in self._rows(query, *values):
            is_whole = isinstance(name, str) and isinstance(body, bytes)
            if not is_whole or (self.version >= 5 and stored != _checksum(name, body)):
                raise damaged(self.path, f"a row of its table {table} is not as it was written")
            yield name, body

    def _rows(self, query: str, *values: int | str) -> Iterator[Any]:
        try:
            # Not the cursor itself, which a reader that stops early would close after the database.
            yield from iter(self._db.execute(query, values).fetchone, None)
        except (sqlite3.Error, UnicodeError) as error:
            raise damaged(self.path, error) from None

    def _decode(self, body: bytes, kind: Any) -> Any:
        try:
            return msgspec.json.decode(body, type=kind)
        except (msgspec.DecodeError, UnicodeError, TypeError) as error:
            raise damaged(self.path, error) from None


class Journal(JournalReader):
    """The daemon's handle. Its writes raise `sqlite3.Error`."""

    def __init__(self, folder: Path, settings: JournalSettings) -> None:
        self.path = folder / FILE_NAME
        self.syncs = settings.sync
        self._limit = int(settings.max_megabytes * 2**20)
        self._encode = msgspec.json.Encoder(enc_hook=store).encode
        owner = f"fz{secrets.token_hex(3)}-"
        first_row = f"INSERT INTO state VALUES ('owner', '{owner}', {_checksum('owner', owner.encode())});"
        self._file = Database(
            self.path,
            FORMAT_VERSION,
            _SCHEMA + _SYMBOLS + _CHECKSUMS + _PARENTS + _ANALYSIS + _LEARNT + first_row,
            "daemon",
        )
        self._db = self._file.connection
        self.version = self._file.version
        self._needed_from = _NO_OFFSET  # the steps that the saved analysis has not read
        self.halt_file = HaltFile(folder)
        self._has_halt_file = bool(self.halt_file.reason())
        if not self._has_halt_file:
            self.halt_file.reserve()
        try:
            self._read_layout()
        except InputError:
            self.close()
            raise

    def _read_layout(self) -> None:
        owner = dict(self._checked("state")).get("owner")
        if owner is None:
            raise damaged(self.path, "it does not say which orders are its own")
        self.owner = owner.decode(errors="replace")
        self._symbols = {name for name, _ in self._checked("symbols")} if self.version >= 4 else set()
        ends = self._rows("SELECT offset + length(body) FROM steps ORDER BY offset DESC LIMIT 1")
        self._offset: int = max((end for (end,) in ends), default=0)
        rows = self._rows("SELECT id, offset, length(body) FROM starts ORDER BY id")
        self._segments = [_Segment(*row) for row in rows]
        if not all(isinstance(number, int) for segment in self._segments for number in segment):
            raise damaged(self.path, "a row of its table starts is not as it was written")
        self._offset = max([self._offset, *(segment.offset for segment in self._segments)])
        if self.version < FORMAT_VERSION:
            self._migrate()

    def close(self) -> None:
        self._file.close()

    def abandon(self) -> None:
        self._file.abandon()

    @property
    def segment_is_full(self) -> bool:
        return self._offset - self._segments[-1].offset > self._limit // SEGMENTS_KEPT

    def start(self, start: Start) -> None:
        body = self._encode(start)
        with self._file.begin():
            row = self._db.execute("INSERT INTO starts VALUES (NULL, ?, ?)", (self._offset, body)).lastrowid
            segments = self._drop_oldest([*self._segments, _Segment(row or 0, self._offset, len(body))])
        self._segments = segments

    def get_ready(self) -> None:
        """Does what can be done for the next commit before an order is waiting for it."""
        self._file.begin()

    def encoded(self, step: Step) -> msgspec.Raw:
        """Each step is encoded as it happens, so that an order waits for no earlier one's."""
        return msgspec.Raw(self._encode(step))

    def commit(
        self,
        steps: list[msgspec.Raw],
        books: Snapshot,
        closed: list[Order],
        fills: list[Fill],
        ended: Iterable[ParentOrder] = (),
    ) -> None:
        """A symbol that `books` leaves out stays as it was."""
        db = self._db
        encode = self._encode
        body = encode(steps) if steps else b""
        with self._file.begin():
            if body:
                db.execute("INSERT INTO steps VALUES (?, ?)", (self._offset, body))
            self._write_books(books)
            if closed:
                rows = [(order, _checksum("", order)) for order in map(encode, closed)]
                db.executemany("INSERT INTO closed_orders VALUES (NULL, ?, ?)", rows)
            if fills:
                db.executemany("INSERT INTO fills VALUES (NULL, ?)", [(encode(fill),) for fill in fills])
            for parent in ended:
                saved = encode(parent)
                row = parent.id, saved, _checksum(parent.id, saved)
                db.execute("REPLACE INTO parent_orders VALUES (NULL, ?, ?, ?)", row)
        self._offset += len(body)
        self._symbols.update(books.symbols)
        if self._has_halt_file:
            self.flush()
            self.halt_file.clear()
            self._has_halt_file = False

    @property
    def offset(self) -> int:
        """Where the next steps will be recorded."""
        return self._offset

    def save_analysis(self, rows: Iterable[AnalysisRow], offset: int | None = None) -> None:
        """Retention spares the steps from `offset` on, until the next offset or `release_steps`."""
        checked = [(*row, _checksum(row.name, row.body)) for row in rows]
        with self._file.begin():
            self._db.executemany("REPLACE INTO analysis VALUES (NULL, ?, ?, ?, ?, ?)", checked)
        self._needed_from = self._needed_from if offset is None else offset

    def release_steps(self) -> None:
        self._needed_from = _NO_OFFSET

    def leave_halt(self, reason: str) -> bool:
        """Keeps a halt outside the journal until a commit succeeds. Returns whether it could."""
        self._has_halt_file = self.halt_file.leave(reason)
        return self._has_halt_file

    def allow_checkpoints(self, is_allowed: bool) -> None:
        self._file.allow_checkpoints(is_allowed)

    def flush(self) -> None:
        """Any commit survives the end of the process. After this, it survives a power cut too."""
        if self.syncs:
            self._file.flush()

    def tidy(self, learnt: dict[str, dict[str, Any]], is_whole: bool = True) -> None:
        """Unless `learnt` `is_whole`, a symbol that it leaves out stays as it was."""
        db = self._db
        with self._file.begin():
            if is_whole:
                db.execute("DELETE FROM learnt")
            self._write_learnt(learnt)
            newest = "(SELECT max(id) FROM closed_orders)"
            db.execute(f"DELETE FROM closed_orders WHERE id <= {newest} - ?", (CLOSED_ORDERS_KEPT,))
            segments = self._drop_oldest(self._segments)
        self._segments = segments

    def _write_books(self, books: Snapshot) -> None:
        orders: dict[str, list[Order]] = {}
        for order in books.open_orders:
            orders.setdefault(order.symbol, []).append(order)
        shared = msgspec.structs.replace(books, symbols={}, open_orders=[])
        self._write_state("books", self._encode(shared))
        if not self._symbols or not self._symbols.issuperset(books.symbols):
            self._write_state("symbols", self._count(self._symbols.union(books.symbols)))
        bodies = [
            (name, self._encode((saved, orders.get(name, [])))) for name, saved in books.symbols.items()
        ]
        self._db.executemany(
            "INSERT INTO symbols VALUES (NULL, ?1, ?2, ?3)"
            " ON CONFLICT (name) DO UPDATE SET body = ?2, checksum = ?3 WHERE body != ?2",
            [(name, body, _checksum(name, body)) for name, body in bodies],
        )

    def _write_learnt(self, learnt: dict[str, dict[str, Any]]) -> None:
        markets = learnt.get(MARKETS, {})
        bodies = {
            name: self._encode((own, markets.get(name))) for name, own in learnt.items() if name != MARKETS
        }
        rows = [(name, body, _checksum(name, body)) for name, body in bodies.items()]
        self._db.executemany("REPLACE INTO learnt VALUES (NULL, ?, ?, ?)", rows)

    def _write_state(self, key: str, body: bytes) -> None:
        self._db.execute("REPLACE INTO state VALUES (?, ?, ?)", (key, body, _checksum(key, body)))

    def _drop_oldest(self, segments: list[_Segment]) -> list[_Segment]:
        """Returns those that fit the cap. Their steps go a few megabytes at a time, so as not to stall."""
        db = self._db
        first = 0
        start_bytes = sum(segment.start_bytes for segment in segments)
        while first < len(segments) - 1 and self._offset - segments[first].offset + start_bytes > self._limit:
            start_bytes -= segments[first].start_bytes
            first += 1
        db.execute("DELETE FROM starts WHERE id < ?", (segments[first].id,))
        oldest = db.execute("SELECT min(offset) FROM steps").fetchone()[0] or 0
        kept_from = min(segments[first].offset, oldest + 2**23, self._needed_from)
        db.execute("DELETE FROM steps WHERE offset < ?", (kept_from,))
        return segments[first:]

    def _migrate(self) -> None:
        """What version 1 adopted is whatever its fills do not explain."""
        books = self.snapshot()
        try:
            with self._file.begin():
                if books is not None and self._file.version == 1:
                    held = {symbol: saved.account for symbol, saved in books.symbols.items()}
                    for holding in held.values():
                        holding.adopted = holding.position
                        holding.adopted_cash = holding.cash
                    for fill in self.fills():
                        held[fill.symbol].adopted -= fill.side * fill.quantity
                        held[fill.symbol].adopted_cash += fill.side * fill.value
                if self.version < 4:
                    self._db.execute(_SYMBOLS)
                if self.version < 5:
                    self._add_fifth_tables()
                self._db.execute(_LEARNT)
                self._db.execute("DELETE FROM state WHERE key = 'learnt'")
                self._symbols = set()
                if books is not None:
                    self._write_learnt(books.learnt)
                    books.closed_orders = []
                    books.learnt = {}
                    self._write_books(books)
                    self._symbols.update(books.symbols)
                self._db.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
        except sqlite3.Error as error:
            raise InputError(
                f"{self.path} cannot be brought up to format {FORMAT_VERSION}: {error}"
            ) from None
        self.version = FORMAT_VERSION

    def _add_fifth_tables(self) -> None:
        db = self._db
        db.execute(_PARENTS)
        db.execute(_ANALYSIS)
        db.create_function("checksum_of", 2, _checksum)
        for table, name in _CHECKED.items():
            db.execute(f"ALTER TABLE {table} ADD COLUMN checksum INTEGER")
            db.execute(f"UPDATE {table} SET checksum = checksum_of({name}, CAST(body AS BLOB))")
