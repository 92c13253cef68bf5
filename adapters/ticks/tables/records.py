"""Tables whose cells have types of their own: JSON Lines, Parquet, and Arrow in memory."""

import json
import re
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import IO, Any, Final

import numpy as np
import pyarrow as pa

from fivezone.adapters.ticks.arrays import from_numpy, from_strings, present, values_of
from fivezone.adapters.ticks.files import File, check_expansion
from fivezone.adapters.ticks.reading import BLOCK_BYTES, Reading
from fivezone.adapters.ticks.tables.blocks import Block, blocks
from fivezone.adapters.ticks.tables.columns import UNNAMED_INDEX, find_columns, is_known
from fivezone.adapters.ticks.tables.numerals import NumberStyle, nan_as_null, number_style
from fivezone.adapters.ticks.tables.table import ID_ROLES, TEXT_ROLES, TIME_ROLES, Chunk, Columns
from fivezone.adapters.ticks.tables.years import with_years_placed
from fivezone.engine.errors import InputError

PARQUET_MAGIC: Final = b"PAR1"
_BYTES_PER_ROW: Final = 34
_LABEL_ROLES: Final = ("symbol", "side", "action")
_MOST_ROWS: Final = 30_840  # just under a batch of ticks, so that a block leaves no sliver


class _Numeral(str):
    """A JSON number, kept as it was written."""


_DECODER: Final = json.JSONDecoder(parse_float=_Numeral, parse_int=_Numeral, parse_constant=_Numeral)


def _object(line: str) -> dict[str, Any] | None:
    try:
        value = _DECODER.decode(line)
    except (ValueError, RecursionError):
        return None
    return value if isinstance(value, dict) else None


class JsonTable:
    format = "jsonl"
    row_word = "line"

    def __init__(self, file: File, head: Sequence[str]) -> None:
        self.file = file
        self._sample = [(line, record) for line, text in enumerate(head, 1) if (record := _object(text))]
        if not self._sample:
            raise InputError(f"{file} is not JSON Lines; write one whole object on each line")
        self.names = list({key: None for _, record in self._sample for key in record if key.isprintable()})

    def chunks(self, columns: Columns, reading: Reading) -> Iterator[Chunk]:
        keys = {role: self.names[at] for role, at in columns.items()}
        numeric = [key for role, key in keys.items() if role not in TEXT_ROLES | TIME_ROLES]
        values = ((line, record.get(key)) for line, record in self._sample for key in numeric)
        style = number_style(self.file, ((at, v) for at, v in values if type(v) is str), ",", reading)
        exact = [key for role, key in keys.items() if role in TIME_ROLES or role in ID_ROLES]
        schema = pa.schema({key: self._kind(key, key in exact) for key in self.names})
        wanted = pa.schema([field for field in schema if field.name in keys.values()])
        # A float cannot hold a long id or a time to the nanosecond, so one with a fraction is made a string.
        fractional = [key for key in exact if schema.field(key).type == pa.string() and self._numerals(key)]
        known = set(self.names)

        def parse(block: Block) -> Chunk:
            text = block.text
            for key in fractional:
                text = re.sub(rb'("%s"\s*:\s*)([0-9.]+)' % re.escape(key.encode()), rb'\1"\2"', text)
            table = _parse_whole(text, block.lines, schema, "error")
            if table is None and not _has_new_keys(text, known):
                table = _parse_whole(text, block.lines, wanted, "ignore")
            if table is None:
                return self._parse_by_row(block, keys, known, style)
            cells = {role: table[key].chunk(0) for role, key in keys.items()}
            return Chunk(self, cells, np.arange(block.first_line, block.first_line + block.lines), style)

        chunks = filter(len, reading.ahead(parse, blocks(self.file, reading)))
        return with_years_placed(self, columns, reading, chunks)

    def _numerals(self, key: str) -> list[str]:
        return [record[key] for _, record in self._sample if isinstance(record.get(key), _Numeral)]

    def _kind(self, key: str, is_exact: bool) -> pa.DataType:
        if numerals := self._numerals(key):
            if not is_exact:
                return pa.float64()
            return pa.int64() if all(map(str.isdigit, numerals)) else pa.string()
        return pa.bool_() if any(type(record.get(key)) is bool for _, record in self._sample) else pa.string()

    def _parse_by_row(self, block: Block, keys: dict[str, str], known: set[str], style: NumberStyle) -> Chunk:
        numbered = enumerate(block.text.decode().split("\n"), block.first_line)
        records = {line: _object(text) for line, text in numbered if text.strip()}
        for line, record in records.items():
            for key in (record or {}).keys() - known:
                if is_known(key):
                    raise InputError(
                        f"{self.file}, line {line}: the key {key!r} is in none of the first lines, from "
                        "which the columns are taken; add it to the first line, with null for its value"
                    )
                known.add(key)
        cells = {
            role: from_strings([_cell((record or {}).get(key), role, style) for record in records.values()])
            for role, key in keys.items()
        }
        chunk = Chunk(self, cells, np.array(list(records), np.int64), style)
        for row, record in enumerate(records.values()):
            if record is None:
                chunk.reject_row(row, "not one whole JSON object")
        return chunk


def _has_new_keys(text: bytes, known: set[str]) -> bool:
    # Each key is followed by a colon, so the known keys account for them all unless one is new.
    return text.count(b'":') > sum(text.count(f'"{key}":'.encode(errors="replace")) for key in known)


def _parse_whole(text: bytes, lines: int, schema: pa.Schema, other_keys: str) -> pa.Table | None:
    """Returns None unless every line is one object whose values have the schema's types."""
    import pyarrow.json

    if not text.startswith(b"{") or text.count(b"}\n{") != lines - 1:
        return None
    try:
        table = pyarrow.json.read_json(
            pa.BufferReader(text),
            pyarrow.json.ReadOptions(use_threads=False, block_size=len(text) + 1),
            pyarrow.json.ParseOptions(explicit_schema=schema, unexpected_field_behavior=other_keys),
        )
    except pa.ArrowInvalid:
        return None
    return table if table.num_rows == lines and table.column(0).num_chunks == 1 else None


def _cell(value: object, role: str, style: NumberStyle) -> str:
    if isinstance(value, _Numeral) and role not in TEXT_ROLES:
        return value.replace(".", style.decimal)
    if isinstance(value, list | dict):
        return "[...]"
    return "" if value is None else str(value)


class ArrowTable:
    format = "table"
    row_word = "row"

    def __init__(self, file: File, schema: pa.Schema) -> None:
        self.file = file
        self._schema = schema
        self.names = _with_index_named(file, schema)

    def chunks(self, columns: Columns, reading: Reading) -> Iterator[Chunk]:
        return with_years_placed(self, columns, reading, self._chunks(columns, reading))

    def _chunks(self, columns: Columns, reading: Reading) -> Iterator[Chunk]:
        style = NumberStyle(reading.options.decimal or ".", certain=bool(reading.options.decimal))
        fields = {role: self._schema.field(at) for role, at in columns.items()}
        for role, field in fields.items():
            if pa.types.is_nested(field.type) and role not in ID_ROLES:
                raise InputError(
                    f"{self.file}: column {field.name!r} holds {field.type}; store one {role} in a cell"
                )
        names = list(dict.fromkeys(field.name for field in fields.values()))
        done = 0
        labels = [field.name for role, field in fields.items() if role in _LABEL_ROLES]
        size = min(max(reading.block_bytes // _BYTES_PER_ROW, 1), _MOST_ROWS)
        batches = self._batches(names, labels, size)
        for batch, total in reading.ahead(lambda batch: batch, batches):
            try:
                cells = {
                    role: batch[field.name] if role in ID_ROLES else _labels_or_plain(role, batch[field.name])
                    for role, field in fields.items()
                }
            except pa.ArrowException as error:
                raise InputError(
                    f"{self.file} cannot be read ({error}); store text, numbers and times"
                ) from None
            lines = np.arange(done + 1, done + 1 + len(batch))
            done += len(batch)
            reading.consumed[self.file] = self.file.size * done // max(total, 1)
            if len(batch):
                yield Chunk(self, cells, lines, style)

    def _batches(
        self, names: list[str], labels: list[str], size: int
    ) -> Iterator[tuple[pa.RecordBatch, int]]:
        """Yields each batch with the number of rows in the whole table. `labels` may come numbered."""
        table: pa.Table = self.file.table
        return ((batch, table.num_rows) for batch in table.select(names).to_batches(size))


class ParquetTable(ArrowTable):
    format = "parquet"

    def __init__(self, file: File) -> None:
        self.file = file
        with self._open() as parquet:
            super().__init__(file, parquet.schema_arrow)
            groups = map(parquet.metadata.row_group, range(parquet.num_row_groups))
            check_expansion(file, file.size, sum(max(g.total_byte_size, g.num_rows) for g in groups))

    def _batches(
        self, names: list[str], labels: list[str], size: int
    ) -> Iterator[tuple[pa.RecordBatch, int]]:
        texts = [name for name in labels if self._schema.field(name).type in (pa.string(), pa.large_string())]
        with self._open(numbered=texts) as parquet:
            # A group at a time, because Arrow holds on to the groups that one call has read.
            for group in range(parquet.num_row_groups):
                for batch in parquet.iter_batches(size, [group], names, use_threads=False):
                    yield batch, parquet.metadata.num_rows

    @contextmanager
    def _open(self, numbered: Sequence[str] = ()) -> Iterator[Any]:
        import pyarrow.parquet

        with ExitStack() as stack:
            source: IO[bytes] = stack.enter_context(self.file.path.open("rb"))
            if source.read(len(PARQUET_MAGIC)) != PARQUET_MAGIC:
                # Parquet is read from its end, which cannot be done inside an archive.
                source = stack.enter_context(tempfile.TemporaryFile())
                with self.file.open() as content:
                    while data := content.read(BLOCK_BYTES):
                        source.write(data)
            try:
                yield pyarrow.parquet.ParquetFile(
                    source,
                    read_dictionary=numbered,
                    buffer_size=BLOCK_BYTES,
                    pre_buffer=False,
                    page_checksum_verification=True,
                )
            except (pa.ArrowException, OSError, UnicodeError) as error:
                raise InputError(
                    f"{self.file} is truncated or damaged ({error}); download or write it again"
                ) from None


def stored_range(file: File, column: str) -> set[str]:
    """Returns the extremes of a column in each row group of a Parquet file, or '' where none is stored."""
    import pyarrow.parquet

    metadata = pyarrow.parquet.read_metadata(file.path)
    groups = map(metadata.row_group, range(metadata.num_row_groups))
    parts = (group.column(at) for group in groups for at in range(group.num_columns))
    ranges = (part.statistics for part in parts if part.path_in_schema == column)
    extremes = ((stats.min, stats.max) if stats and stats.has_min_max else ("",) for stats in ranges)
    return {str(end) for ends in extremes for end in ends}


def _with_index_named(file: File, schema: pa.Schema) -> list[str]:
    """An index with no name is the time or the symbol, where no column is."""
    names: list[str] = schema.names
    levels = [(at, field.type) for at, field in enumerate(schema) if UNNAMED_INDEX.fullmatch(field.name)]
    times = [at for at, kind in levels if pa.types.is_timestamp(kind) or pa.types.is_date(kind)]
    texts = [at for at, kind in levels if "string" in str(kind)]
    if times and not find_columns(file, names, ("time",)):
        names[times[0]] = "time"
    elif texts and not find_columns(file, names, ("time", "date")):
        names[texts.pop(0)] = "time"
    # A lone level of text could as well be the labels of the rows.
    if texts and len(levels) > 1 and not find_columns(file, names, ("symbol",)):
        names[texts[0]] = "symbol"
    return names


def _labels_or_plain(role: str, array: pa.Array) -> pa.Array:
    """Labels that come numbered stay so, which spares spelling them out and numbering them again."""
    if (
        role in _LABEL_ROLES
        and pa.types.is_dictionary(array.type)
        and pa.types.is_string(array.type.value_type)
    ):
        codes = values_of(array.indices, f"i{array.type.index_type.byte_width}").astype(np.int32)
        is_whole = not (array.null_count or array.dictionary.null_count) and codes.min(initial=0) >= 0
        if is_whole and (
            len(array.dictionary) == 1 or np.bincount(codes, minlength=len(array.dictionary)).all()
        ):
            return pa.DictionaryArray.from_arrays(from_numpy(codes, pa.int32()), array.dictionary)
    return _plain(array)


def _plain(array: pa.Array) -> pa.Array:
    if pa.types.is_dictionary(array.type):
        array = _plain(array.dictionary).take(array.indices)
    if pa.types.is_binary(array.type) or pa.types.is_string_view(array.type):
        return array.cast(pa.string())
    if pa.types.is_float32(array.type) or pa.types.is_float64(array.type):
        return nan_as_null(array, present(array))
    return array
