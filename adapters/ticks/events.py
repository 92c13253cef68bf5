"""Rows of ticks and of depth as events. It is apart from `batch` so that it can be compiled.

Compiled code reads a row's bytes without making a Python object for each number, which is most of the cost.
"""

from typing import Final

from librt.strings import read_f64_le, read_i32_le, read_i64_le
from mypy_extensions import i64

from fivezone.engine.events import BookChange, Depth
from fivezone.engine.ticks import Quote, Trade

TICK_BYTES: Final = 64
DEPTH_BYTES: Final = 48


def ticks_of(rows: bytes, symbols: tuple[str, ...]) -> list[Quote | Trade]:
    return [tick_at(rows, at, symbols) for at in range(0, len(rows), TICK_BYTES)]


def tick_at(rows: bytes, at: i64, symbols: tuple[str, ...]) -> Quote | Trade:
    """Decodes one tick, by the byte offsets of `TICK_ROW`."""
    time = read_i64_le(rows, at)
    symbol = symbols[read_i32_le(rows, at + 8)]
    if rows[at + 12]:
        price, size = read_f64_le(rows, at + 48), read_f64_le(rows, at + 56)
        return Trade(time, symbol, price, size, _signed(rows[at + 13]), rows[at + 14] != 0)
    bid, ask = read_f64_le(rows, at + 16), read_f64_le(rows, at + 24)
    return Quote(time, symbol, bid, ask, read_f64_le(rows, at + 32), read_f64_le(rows, at + 40))


def depths_of(rows: bytes, symbols: tuple[str, ...]) -> list[Depth]:
    """Makes one event of each run of rows with the same time and symbol."""
    depths: list[Depth] = []
    changes: list[BookChange] = []
    last_time = last_code = -1
    for at in range(0, len(rows), DEPTH_BYTES):
        time, code = heading_at(rows, at)
        if time != last_time or code != last_code:
            changes = []
            last_time = time
            last_code = code
            depths.append(Depth(time, symbols[code], changes))
        changes.append(change_at(rows, at))
    return depths


def heading_at(rows: bytes, at: i64) -> tuple[int, int]:
    """The time of a row of `DEPTH_ROW`, and its symbol's index."""
    return int(read_i64_le(rows, at)), int(read_i32_le(rows, at + 8))


def change_at(rows: bytes, at: i64) -> BookChange:
    price, size = read_f64_le(rows, at + 16), read_f64_le(rows, at + 24)
    return _signed(rows[at + 12]), price, size, int(read_i64_le(rows, at + 32)), rows[at + 40] != 0


def _signed(byte: int) -> int:
    return byte - 256 if byte > 127 else byte
