"""Writes ticks as Parquet or CSV, in one layout that the general reader takes back unchanged."""

import gzip
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any, Final

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
from numpy.typing import NDArray

from fivezone.adapters.saving import replacing
from fivezone.adapters.ticks.arrays import from_numpy, from_strings
from fivezone.adapters.ticks.batch import Ticks
from fivezone.adapters.ticks.depth.builder import BEFORE_THE_DATA
from fivezone.adapters.ticks.formats.general import DEPTH_TYPES, FORMAT_VERSION
from fivezone.adapters.ticks.reading import Integers, Mask, Rows, joined, tick_rows
from fivezone.adapters.ticks.source import TickData
from fivezone.adapters.ticks.tables.clock import UTC_OFFSET
from fivezone.adapters.ticks.text import spreadsheet_safe
from fivezone.engine.errors import InputError
from fivezone.engine.fixed import UNIT
from fivezone.engine.times import MINUTE, time_text
from fivezone.engine.venue import InstrumentSpec

_ENDINGS: Final = (".parquet", ".csv", ".csv.gz", ".csv.zst")
_SCHEMA: Final = pa.schema(
    {
        "time": pa.timestamp("ns", "UTC"),
        "symbol": pa.string(),
        "type": pa.string(),
        **dict.fromkeys(("bid", "ask", "bid_size", "ask_size", "price", "size"), pa.float64()),
        "side": pa.string(),
        "lit": pa.bool_(),
        # Columns rather than metadata, so that they survive a spreadsheet or a data frame.
        "calendar": pa.string(),
        "fivezone_version": pa.int8(),
        UTC_OFFSET: pa.int16(),
    }
)
_PLACED: Final = [("placed", pa.timestamp("ns", "UTC"))]
_INSTRUMENTS: Final = [("multiplier", pa.float64()), ("currency", pa.string())]
_CONTRACTS: Final = [("expiry", pa.string()), ("inverse", pa.bool_())]
_TYPES: Final = ("quote", "trade", *DEPTH_TYPES)
_TIMES: Final = ("time", "placed")
_ROW_GROUP: Final = 2**17
_NEEDS_QUOTING: Final = re.compile(r'[",\r\n]')

_Writer = Callable[[Ticks, TickData], None]


def write_ticks(data: TickData, batches: Iterable[Ticks], out: Path) -> tuple[int, int, int]:
    """Writes the batches of `data`, and returns the numbers of quotes, trades and changes to books.

    `out` appears only once it is whole.
    """
    ending = next((ending for ending in _ENDINGS if out.name.lower().endswith(ending)), None)
    if ending is None or out.is_dir():
        raise InputError(f"--out {out} does not name a kind of file; end it with {', '.join(_ENDINGS)}")
    rows = trades = changes = 0
    try:
        with replacing(out) as partial, ExitStack() as stack:
            sink: Any = stack.enter_context(partial.open("wb"))
            if ending == ".csv.gz":
                sink = stack.enter_context(gzip.GzipFile(out.name, "wb", 6, sink, mtime=0))
            elif ending == ".csv.zst":
                sink = stack.enter_context(pa.CompressedOutputStream(sink, "zstd"))
            write = None
            for ticks in _gathered(batches):
                has_contracts = any(spec.expiry or spec.inverse for spec in ticks.instruments.values())
                terms = _INSTRUMENTS * bool(ticks.instruments) + _CONTRACTS * has_contracts
                schema = pa.schema([*_SCHEMA, *_PLACED * data.has_depth, *terms])
                write = write or (
                    _parquet_writer(sink, schema, stack)
                    if ending == ".parquet"
                    else _csv_writer(sink, schema)
                )
                write(ticks, data)
                rows += len(ticks)
                trades += int(np.count_nonzero(ticks.rows["is_trade"]))
                changes += int(np.count_nonzero(ticks.depth["side"]))
    except OSError as error:
        raise InputError(
            f"{out} cannot be written: {error.strerror or error}; choose another --out"
        ) from None
    return rows - trades, trades, changes


def _gathered(batches: Iterable[Ticks]) -> Iterator[Ticks]:
    """Joins batches, because each becomes a row group. A batch's symbols extend those before it."""
    parts: list[Ticks] = []
    count = 0
    for ticks in batches:
        parts.append(ticks)
        count += len(ticks) + len(ticks.depth)
        if count >= _ROW_GROUP:
            yield _as_one(parts)
            parts = []
            count = 0
    if parts:
        yield _as_one(parts)


def _as_one(parts: list[Ticks]) -> Ticks:
    depth = np.concatenate([part.depth for part in parts])
    return replace(parts[-1], rows=joined([part.rows for part in parts]), depth=depth)


def _parquet_writer(sink: Any, schema: pa.Schema, stack: ExitStack) -> _Writer:
    import pyarrow.parquet

    writer = pyarrow.parquet.ParquetWriter(
        sink,
        schema,
        compression="zstd",
        use_dictionary=[name for name in schema.names if name not in _TIMES],
        column_encoding={name: "DELTA_BINARY_PACKED" for name in schema.names if name in _TIMES},
        write_page_checksum=True,
    )
    stack.enter_context(writer)
    return lambda ticks, data: writer.write_batch(_columns(ticks, data, schema, escape=str))


def _csv_writer(sink: Any, schema: pa.Schema) -> _Writer:
    sink.write(",".join(schema.names).encode() + b"\n")

    def write(ticks: Ticks, data: TickData) -> None:
        batch = _columns(ticks, data, schema, escape=spreadsheet_safe)
        for at, name in enumerate(schema.names):
            if name in _TIMES:
                time = batch[name].view(pa.timestamp("ns")).cast(pa.string())
                time = pc.binary_replace_slice(pc.binary_replace_slice(time, 10, 11, "T"), 29, 29, "Z")
                batch = batch.set_column(at, name, time)
        quoting = (
            "needed" if any(map(_NEEDS_QUOTING.search, (*ticks.symbols, data.calendar or ""))) else "none"
        )
        options = pyarrow.csv.WriteOptions(include_header=False, batch_size=2**14, quoting_style=quoting)
        text = pa.BufferOutputStream()
        pyarrow.csv.write_csv(batch, text, options)
        sink.write(text.getvalue())

    return write


def _columns(ticks: Ticks, data: TickData, schema: pa.Schema, escape: Callable[[str], str]) -> pa.RecordBatch:
    rows = ticks.rows
    types = rows["is_trade"].astype(np.int64)
    if data.has_depth:
        rows, types, placed = _with_depth(ticks)
    is_quote = types == _TYPES.index("quote")
    is_trade = rows["is_trade"]
    is_priced = ~is_quote & (types != _TYPES.index("clear"))
    zeros = np.zeros(len(rows), np.int8)
    calendar = escape(data.calendar or "")
    offsets = data.utc_offsets(ticks.symbols, rows) // MINUTE
    columns = [
        from_numpy(rows["time"], _SCHEMA.field("time").type),
        _words(list(map(escape, ticks.symbols)), rows["symbol"]),
        _words(_TYPES, types),
        *(from_numpy(rows[name], pa.float64(), is_quote & (rows[name] > 0)) for name in _SCHEMA.names[3:7]),
        *(from_numpy(rows[name], pa.float64(), is_priced) for name in ("price", "size")),
        _words(("sell", "buy"), rows["side"] > 0, rows["side"] != 0),
        from_numpy(rows["lit"], pa.bool_(), is_trade),
        _words((calendar,), zeros, np.full(len(rows), bool(calendar))),
        from_numpy(zeros + FORMAT_VERSION, pa.int8()),
        from_numpy(offsets.astype(np.int16), pa.int16(), offsets != 0),
    ]
    if data.has_depth:
        columns.append(from_numpy(placed, schema.field("placed").type, placed > BEFORE_THE_DATA))
    if not ticks.instruments:
        return pa.RecordBatch.from_arrays(columns, schema=schema)
    specs = [ticks.instruments.get(symbol, InstrumentSpec()) for symbol in ticks.symbols]
    multipliers = np.array([spec.multiplier / UNIT for spec in specs])[rows["symbol"]]
    columns.append(from_numpy(multipliers, pa.float64(), multipliers > 0))
    columns.append(_words([spec.currency for spec in specs], rows["symbol"]))
    if "expiry" in schema.names:
        columns.append(
            _words([time_text(spec.expiry) if spec.expiry else "" for spec in specs], rows["symbol"])
        )
        columns.append(from_numpy(np.array([spec.inverse for spec in specs])[rows["symbol"]], pa.bool_()))
    return pa.RecordBatch.from_arrays(columns, schema=schema)


def _with_depth(ticks: Ticks) -> tuple[Rows, Integers, Integers]:
    """Joins depth and ticks as one table, with each row's index in `_TYPES` and its `placed`."""
    depth = ticks.depth
    kinds = {"clear": depth["side"] == 0, "level": depth["placed"] == 0, "order_fill": depth["is_fill"]}
    types = np.select([*kinds.values()], [*map(_TYPES.index, kinds)], _TYPES.index("order"))
    changes = tick_rows(**{name: depth[name] for name in ("time", "symbol", "side", "price", "size")})
    rows = joined((changes, ticks.rows))
    order = np.argsort(rows["time"], kind="stable")
    placed = np.concatenate((depth["placed"], np.zeros(len(ticks), np.int64)))
    return rows.take(order), np.concatenate((types, ticks.rows["is_trade"]))[order], placed[order]


def _words(words: Sequence[str], codes: NDArray[Any], given: Mask | None = None) -> pa.Array:
    return from_strings(words).take(from_numpy(codes.astype(np.int32), pa.int32(), given))
