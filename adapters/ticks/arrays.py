"""Between Arrow and numpy by way of their buffers.

`Array.to_numpy`, `pyarrow.array` and any Python scalar given to a compute function import pandas, which
takes longer than reading a day of ticks. Nothing in this package uses them.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import DTypeLike, NDArray


def values_of(array: pa.Array, dtype: DTypeLike) -> NDArray[Any]:
    """Returns a read-only view, in which what stands in the place of a null is arbitrary."""
    if not len(array):
        return np.zeros(0, dtype)
    return np.frombuffer(array.buffers()[1], dtype, array.offset + len(array))[array.offset :]


def present(array: pa.Array) -> NDArray[np.bool_]:
    if array.null_count in (0, len(array)):
        return np.full(len(array), not array.null_count)
    return _bits(array, 0)


def from_numpy(values: NDArray[Any], kind: pa.DataType, given: NDArray[np.bool_] | None = None) -> pa.Array:
    data = _packed(values) if values.dtype == np.bool_ else pa.py_buffer(np.ascontiguousarray(values))
    return pa.Array.from_buffers(kind, len(values), [None if given is None else _packed(given), data])


def from_strings(strings: Sequence[str]) -> pa.Array:
    encoded = [string.encode(errors="replace") for string in strings]
    offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded))]
    return pa.Array.from_buffers(pa.string(), len(encoded), buffers)


def text_of(array: pa.Array) -> pa.Array:
    """Casts any column to strings, with a null as the empty string."""
    text = array if array.type == pa.string() else array.cast(pa.string())
    return text.fill_null(from_strings([""])[0]) if text.null_count else text


def string_bytes(text: pa.Array) -> tuple[NDArray[np.int32], NDArray[np.uint8]]:
    """Returns where each string starts and the last one ends, and the bytes that those index."""
    _, offsets, data = text.buffers()
    starts = np.frombuffer(offsets, np.int32, text.offset + len(text) + 1)[text.offset :]
    return starts, np.frombuffer(data or b"", np.uint8)


def _bits(array: pa.Array, buffer: int) -> NDArray[np.bool_]:
    bits = np.unpackbits(np.frombuffer(array.buffers()[buffer], np.uint8), bitorder="little")
    return bits[array.offset : array.offset + len(array)].view(np.bool_)


def _packed(mask: NDArray[np.bool_]) -> pa.Buffer:
    return pa.py_buffer(np.packbits(mask, bitorder="little"))
