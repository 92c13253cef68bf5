"""What a file says about a book, as rows that travel among its ticks.

A message has the size of a tick, and its time and symbol in the same places, so that one path orders and
merges both. Books are built only after that, because one can run on from file to file.
"""

from typing import Final

import numpy as np
from numpy.typing import ArrayLike

from fivezone.adapters.ticks.batch import TICK_ROW
from fivezone.adapters.ticks.reading import OPAQUE, Integers, Mask, Piece, Rows, joined

# `builder` reads these fields by their offsets.
_MESSAGE: Final = np.dtype(
    [
        ("time", np.int64),
        ("symbol", np.int32),
        ("is_trade", np.bool_),  # never
        ("side", np.int8),
        ("is_message", np.bool_),  # in the place of `lit`, which no quote is
        ("order", np.uint64),  # a hash of its id
        ("placed", np.int64),  # for a level, where the reader knows
        ("action", np.int32),  # one of those in `builder`
        ("file", np.int32),  # an index into `Reading.depth_files`
        ("line", np.int64),
        ("price", np.float64),
        ("size", np.float64),
    ],
    align=True,
)


def messages(lines: Integers, time: Integers, **fields: ArrayLike) -> Piece:
    rows = np.zeros(len(time), _MESSAGE)
    for name, values in {"time": time, "line": lines, "is_message": True, **fields}.items():
        rows[name] = values
    return Piece(rows.view(TICK_ROW), lines)


def is_message(rows: Rows) -> Mask:
    found: Mask = rows["lit"] & ~rows["is_trade"]
    return found


def as_messages(rows: Rows) -> Rows:
    return rows.view(_MESSAGE)


def with_origin(rows: Rows, **origin: int) -> Rows:
    """Sets the `file` or the `line` of the messages among these rows."""
    which = is_message(rows)
    rows = rows.view(OPAQUE).copy().view(TICK_ROW)
    for name, value in origin.items():
        np.copyto(as_messages(rows)[name], value, where=which)
    return rows


def by_line(*pieces: Piece) -> Piece:
    """Merges pieces by line. Rows from one line stay in the order of the arguments."""
    lines = np.concatenate([piece.lines for piece in pieces])
    order = np.argsort(lines, kind="stable")
    return Piece(joined([piece.rows for piece in pieces]).take(order), lines[order])
