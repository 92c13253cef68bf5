"""Databento's binary encoding (DBN), as columns of one kind of record.

Databento's library decodes the header, and every stretch in which kinds are mixed. A stretch of one kind is
viewed as an array where it lies, which is several times faster than making an object of each record.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from typing import Any, Final

import databento_dbn as dbn
import numpy as np

from fivezone.adapters.ticks.files import Content, File
from fivezone.adapters.ticks.reading import Integers, Reading, Rows
from fivezone.adapters.ticks.tables.stamps import LATEST
from fivezone.adapters.ticks.tables.table import Labels
from fivezone.engine.errors import InputError
from fivezone.engine.times import DAY

MBO, MBP_10, MBP_1 = KINDS = ("MBO", "MBP-10", "MBP-1")  # the fullest first
_MAX_METADATA_BYTES: Final = 2**28
_BLOCKS_JUDGED: Final = 4
_AS_IS: Final[Any] = dbn.VersionUpgradePolicy.AS_IS  # to keep the version that the records are in
_FUTURE: Final = dbn.InstrumentClass.FUTURE
_HEADER: Final = [("words", "u1"), ("rtype", "u1"), ("venue", "<u2"), ("instrument", "<u4"), ("time", "<i8")]
_ORDER: Final = [("order_id", "<u8"), ("price", "<i8"), ("size", "<u4"), ("flags", "u1"), ("channel", "u1")]
_EVENT: Final = [("action", "S1"), ("side", "S1")]
_RECEIPT: Final = [("received", "<i8"), ("delay", "<i4"), ("sequence", "<u4")]
_LEVEL: Final = [("bid", "<i8"), ("ask", "<i8"), ("bid_size", "<u4"), ("ask_size", "<u4"), ("counts", "V8")]
_BY_PRICE: Final = [("price", "<i8"), ("size", "<u4"), *_EVENT, ("flags", "u1"), ("depth", "u1"), *_RECEIPT]
# The number of each kind (TBBO has MBP-1's), its class, and its fields, which no version has changed.
_LAYOUTS: Final[dict[str, tuple[int, type, list[Any]]]] = {
    MBO: (160, dbn.MBOMsg, [*_HEADER, *_ORDER, *_EVENT, *_RECEIPT]),
    MBP_10: (10, dbn.MBP10Msg, [*_HEADER, *_BY_PRICE, ("levels", _LEVEL, (10,))]),
    MBP_1: (1, dbn.MBP1Msg, [*_HEADER, *_BY_PRICE, ("levels", _LEVEL, (1,))]),
}
_KIND_OF: Final = {record: kind for kind, (_, record, _) in _LAYOUTS.items()}
_SCHEMAS: Final = {"mbo": MBO, "mbp-10": MBP_10, "mbp-1": MBP_1, "tbbo": MBP_1}


def dbn_kind(file: File) -> str | None:
    """A live recording names no schema and may mix several. Of those near its start, the fullest is read."""
    with file.open() as content:
        metadata = _metadata(file, content)
        named = _SCHEMAS.get(str(metadata.schema))
        if metadata.schema is not None and not named:
            return None
        found: set[str] = set()
        rest = b""
        blocks = 0
        while blocks < _BLOCKS_JUDGED and (data := content.read(2**10 if named else 2**20)):
            records, rest = _decoded(file, metadata, rest + data)
            found.update(_KIND_OF[cls] for cls in set(map(type, records)) if cls in _KIND_OF)
            blocks += bool(found)
    return next((kind for kind in KINDS if kind in found), named)


def holds_definitions(file: File) -> bool:
    with file.open() as content:
        return str(_metadata(file, content).schema) == "definition"


def dbn_expiries(file: File, reading: Reading) -> Iterator[tuple[str, int]]:
    """Yields the exchange's own symbol and the last trading time of each future that the file defines."""
    with file.open() as content:
        metadata = _metadata(file, content)
        rest = b""
        while data := content.read(reading.block_bytes):
            records, rest = _decoded(file, metadata, rest + data)
            for record in records:
                if isinstance(record, dbn.InstrumentDefMsg) and record.instrument_class == _FUTURE:
                    yield record.raw_symbol, record.expiration
    if rest:
        raise _truncated(file)


def dbn_records(file: File, kind: str, reading: Reading) -> Iterator[tuple[Rows, Integers, Labels]]:
    """Yields records, their numbers in the file, and their symbols."""
    rtype, _, fields = _LAYOUTS[kind]
    with file.open() as content:
        metadata = _metadata(file, content)
        layout = np.dtype(fields + [("sent", "<i8")] * metadata.ts_out)
        symbols = _Symbols(metadata)
        others = Counter[str]()
        rest = b""
        done = 0
        width = layout.itemsize
        while data := content.read(max(reading.block_bytes // width, 1) * width):
            reading.consumed[file] = content.consumed
            data = rest + data
            records = np.frombuffer(data, layout, len(data) // width)
            if len(records) and ((records["rtype"] == rtype) & (records["words"] == width // 4)).all():
                yield records, np.arange(done + 1, done + 1 + len(records)), symbols.of(records)
                rest = data[records.nbytes :]
                done = done + len(records)
                continue
            mixed, rest = _decoded(file, metadata, data)
            for run in _runs(mixed, kind, symbols, others):
                written = b"".join(bytes(mixed[at])[:width].ljust(width, b"\0") for at in run)
                records = np.frombuffer(written, layout)
                yield records, np.array(run) + done + 1, symbols.of(records)
            done += len(mixed)
    if rest:
        raise _truncated(file)
    for other, count in others.items():
        reading.note(f"{file} is read as {kind}; {other} left out: {count:,}")


def _runs(records: list[Any], kind: str, symbols: "_Symbols", others: Counter[str]) -> Iterator[list[int]]:
    """Yields the places of the wanted records, in runs that end wherever the symbols change."""
    run: list[int] = []
    for at, record in enumerate(records):
        its_kind = _KIND_OF.get(type(record))
        if its_kind == kind:
            run.append(at)
        elif isinstance(record, dbn.SymbolMappingMsg):
            if run:
                yield run
            run = []
            symbols.announced[record.instrument_id] = record.stype_out_symbol
        elif isinstance(record, dbn.ErrorMsg):
            others["errors from Databento's gateway"] += 1
        elif not isinstance(record, dbn.SystemMsg):
            others[f"{its_kind} records" if its_kind else "records of other kinds"] += 1
    if run:
        yield run


class _Symbols:
    """An instrument's number stands for a symbol between two dates, or from when a live feed says so."""

    def __init__(self, metadata: dbn.Metadata) -> None:
        self.announced: dict[int, str] = {}
        self._spans: dict[int, list[tuple[int, int, str]]] = defaultdict(list)
        for symbol, intervals in metadata.mappings.items():
            for span in intervals:
                if span["symbol"].isdigit():
                    start, end = (
                        (day - date(1970, 1, 1)).days for day in (span["start_date"], span["end_date"])
                    )
                    self._spans[int(span["symbol"])].append((start, end, symbol))

    def of(self, records: Rows) -> Labels:
        days = np.clip(records["received"], 0, LATEST) // DAY
        keys, codes = np.unique(days << 32 | records["instrument"], return_inverse=True)
        names = []
        for day, instrument in (divmod(key, 2**32) for key in keys.tolist()):
            # A record with no time is still its symbol's, and must not be excused as another's.
            spans = self._spans.get(instrument, ())
            current = (name for start, end, name in spans if not day or start <= day < end)
            names.append(self.announced.get(instrument) or next(current, str(instrument)))
        return Labels(codes.astype(np.int32), names)


def _truncated(file: File) -> InputError:
    return InputError(f"{file} is truncated in the middle of a record; download it again")


def _metadata(file: File, content: Content) -> dbn.Metadata:
    start = content.read(8)
    length = int.from_bytes(start[4:], "little")
    data = content.read(min(length, _MAX_METADATA_BYTES))
    with _damage_reported(file, "in its DBN header"):
        if len(data) != length:
            raise ValueError("it ends early")
        return dbn.Metadata.decode(start + data, _AS_IS)


def _decoded(file: File, metadata: dbn.Metadata, data: bytes) -> tuple[list[Any], bytes]:
    """Returns the whole records, and the bytes after them."""
    with _damage_reported(file, "among its records"):
        decoder = dbn.DBNDecoder(has_metadata=False, ts_out=metadata.ts_out, input_version=metadata.version)
        decoder.write(data)
        return decoder.decode(), decoder.buffer()


@contextmanager
def _damage_reported(file: File, where: str) -> Iterator[None]:
    try:
        yield
    except BaseException as error:
        # A record of the wrong length makes the library panic, with a class that it does not export.
        if not isinstance(error, dbn.DBNError | ValueError) and type(error).__name__ != "PanicException":
            raise
        raise InputError(f"{file} is truncated or damaged {where} ({error}); download it again") from None
