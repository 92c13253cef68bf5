"""Merged ticks and messages as batches of depth and ticks, with the quotes that each book shows."""

from collections.abc import Iterator

import numpy as np

from fivezone.adapters.ticks.batch import DEPTH_ROW, TICK_ROW
from fivezone.adapters.ticks.depth.builder import BookBuilder, Built
from fivezone.adapters.ticks.depth.messages import as_messages
from fivezone.adapters.ticks.reading import Integers, Reading, Rows, joined


def ticks_and_depth(merged: Iterator[Rows], reading: Reading, most: int) -> Iterator[tuple[Rows, Rows]]:
    """Yields up to `most` ticks and changes at a time. A time is split only if it has more rows."""
    builder = BookBuilder()
    for rows in _whole_times(merged, most // 2):
        built = builder.apply(rows.tobytes())
        _report(built, as_messages(rows), reading)
        ticks = np.frombuffer(built.ticks.getvalue(), TICK_ROW)
        depth = _by_symbol(np.frombuffer(built.depth.getvalue(), DEPTH_ROW))
        while len(ticks) or len(depth):
            tick_count, depth_count = _first_batch(ticks["time"], depth["time"], most)
            yield ticks[:tick_count], depth[:depth_count]
            ticks, depth = ticks[tick_count:], depth[depth_count:]


def _first_batch(ticks: Integers, depth: Integers, most: int) -> tuple[int, int]:
    """Counts the ticks and the changes that go into the next batch, given their times."""
    count = len(depth) if len(depth) <= most else int(depth.searchsorted(depth[most])) or most
    if len(ticks) > most:
        count = min(count, int(depth.searchsorted(ticks[most], "right")))
    return min(len(ticks) if count == len(depth) else int(ticks.searchsorted(depth[count])), most), count


def _whole_times(merged: Iterator[Rows], size: int) -> Iterator[Rows]:
    held: list[Rows] = []
    for rows in merged:
        for start in range(0, len(rows), size):
            part = rows[start : start + size]
            last = part["time"][-1]
            cut = int(part["time"].searchsorted(last))
            if cut or (held and held[-1]["time"][-1] < last):
                yield joined([*held, part[:cut]])
                held = []
            held.append(part[cut:])
    if held:
        yield joined(held)


def _by_symbol(depth: Rows) -> Rows:
    """A symbol's changes at one time are one event, so they must stand together."""
    symbols = depth["symbol"]
    falls = np.flatnonzero(symbols[1:] < symbols[:-1])
    if (depth["time"][falls] == depth["time"][falls + 1]).any():
        return depth.take(np.lexsort((symbols, depth["time"])))
    return depth


def _report(built: Built, given: Rows, reading: Reading) -> None:
    symbols = list(reading.symbols)
    blamed = [(row, text) for row, text in built.problems if reading.is_asked(symbols[given["symbol"][row]])]
    if blamed:
        row, problem = blamed[0]
        reading.bad_rows(
            len(blamed), f"{reading.depth_files[given['file'][row]]} {given['line'][row]}: {problem}"
        )
    if built.restarts:
        reading.note("a file of orders that refers to none of the file before it starts an empty book")
    if built.too_early:
        reading.counts["before_snapshot"] += built.too_early
