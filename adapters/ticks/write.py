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
from fivezone.adapters.ticks.formats.general import FORMAT_VERSION
from fivezone.adapters.ticks.reading import Mask, Rows, joined
from fivezone.adapters.ticks.text import spreadsheet_safe
from fivezone.engine.errors import InputError
from fivezone.engine.fixed import UNIT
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
    }
)
_WITH_INSTRUMENTS: Final = pa.schema([*_SCHEMA, ("multiplier", pa.float64()), ("currency", pa.string())])
_ROW_GROUP: Final = 2**17
_NEEDS_QUOTING: Final = re.compile(r'[",\r\n]')

_Writer = Callable[[Ticks, str | None], None]


def write_ticks(batches: Iterable[Ticks], calendar: str | None, out: Path) -> tuple[int, int]:
    """Returns the numbers of quotes and trades. `out` appears only once it is whole."""
    ending = next((ending for ending in _ENDINGS if out.name.lower().endswith(ending)), None)
    if ending is None or out.is_dir():
        raise InputError(f"--out {out} does not name a kind of file; end it with {', '.join(_ENDINGS)}")
    rows = trades = 0
    try:
        with replacing(out) as partial, ExitStack() as stack:
            sink: Any = stack.enter_context(partial.open("wb"))
            if ending == ".csv.gz":
                sink = stack.enter_context(gzip.GzipFile(out.name, "wb", 6, sink, mtime=0))
            elif ending == ".csv.zst":
                sink = stack.enter_context(pa.CompressedOutputStream(sink, "zstd"))
            write = None
            for ticks in _gathered(batches):
                schema = _WITH_INSTRUMENTS if ticks.instruments else _SCHEMA
                write = write or (
                    _parquet_writer(sink, schema, stack)
                    if ending == ".parquet"
                    else _csv_writer(sink, schema)
                )
                write(ticks, calendar)
                rows += len(ticks)
                trades += int(np.count_nonzero(ticks.rows["is_trade"]))
    except OSError as error:
        raise InputError(
            f"{out} cannot be written: {error.strerror or error}; choose another --out"
        ) from None
    return rows - trades, trades


def _gathered(batches: Iterable[Ticks]) -> Iterator[Ticks]:
    """Larger batches, because each becomes a row group. A batch's symbols extend those of the one before."""
    parts: list[Rows] = []
    count = 0
    for ticks in batches:
        parts.append(ticks.rows)
        count += len(ticks)
        if count >= _ROW_GROUP:
            yield replace(ticks, rows=joined(parts))
            parts, count = [], 0
    if parts:
        yield replace(ticks, rows=joined(parts))


def _parquet_writer(sink: Any, schema: pa.Schema, stack: ExitStack) -> _Writer:
    import pyarrow.parquet

    writer = pyarrow.parquet.ParquetWriter(
        sink,
        schema,
        compression="zstd",
        use_dictionary=schema.names[1:],
        column_encoding={"time": "DELTA_BINARY_PACKED"},
        write_page_checksum=True,
    )
    stack.enter_context(writer)
    return lambda ticks, calendar: writer.write_batch(_columns(ticks, ticks.symbols, calendar or ""))


def _csv_writer(sink: Any, schema: pa.Schema) -> _Writer:
    sink.write(",".join(schema.names).encode() + b"\n")

    def write(ticks: Ticks, calendar: str | None) -> None:
        symbols, safe_calendar = list(map(spreadsheet_safe, ticks.symbols)), spreadsheet_safe(calendar or "")
        batch = _columns(ticks, symbols, safe_calendar)
        time = batch["time"].view(pa.timestamp("ns")).cast(pa.string())
        time = pc.binary_replace_slice(pc.binary_replace_slice(time, 10, 11, "T"), 29, 29, "Z")
        quoting = "needed" if any(map(_NEEDS_QUOTING.search, (*symbols, safe_calendar))) else "none"
        options = pyarrow.csv.WriteOptions(include_header=False, batch_size=2**14, quoting_style=quoting)
        text = pa.BufferOutputStream()
        pyarrow.csv.write_csv(batch.set_column(0, "time", time), text, options)
        sink.write(text.getvalue())

    return write


def _columns(ticks: Ticks, symbols: Sequence[str], calendar: str) -> pa.RecordBatch:
    rows = ticks.rows
    is_trade = rows["is_trade"]
    zeros = np.zeros(len(rows), np.int8)
    columns = [
        from_numpy(rows["time"], _SCHEMA.field("time").type),
        _words(symbols, rows["symbol"]),
        _words(("quote", "trade"), is_trade),
        *(from_numpy(rows[name], pa.float64(), ~is_trade & (rows[name] > 0)) for name in _SCHEMA.names[3:7]),
        *(from_numpy(rows[name], pa.float64(), is_trade) for name in ("price", "size")),
        _words(("sell", "buy"), rows["side"] > 0, rows["side"] != 0),
        from_numpy(rows["lit"], pa.bool_(), is_trade),
        _words((calendar,), zeros, np.full(len(rows), bool(calendar))),
        from_numpy(zeros + FORMAT_VERSION, pa.int8()),
    ]
    if not ticks.instruments:
        return pa.RecordBatch.from_arrays(columns, schema=_SCHEMA)
    specs = [ticks.instruments.get(symbol, InstrumentSpec()) for symbol in ticks.symbols]
    multipliers = np.array([spec.multiplier / UNIT for spec in specs])[rows["symbol"]]
    columns.append(from_numpy(multipliers, pa.float64(), multipliers > 0))
    columns.append(_words([spec.currency for spec in specs], rows["symbol"]))
    return pa.RecordBatch.from_arrays(columns, schema=_WITH_INSTRUMENTS)


def _words(words: Sequence[str], codes: NDArray[Any], given: Mask | None = None) -> pa.Array:
    return from_strings(words).take(from_numpy(codes.astype(np.int32), pa.int32(), given))
