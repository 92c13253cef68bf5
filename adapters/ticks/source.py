"""Tick files as one stream in time order."""

import csv
import zipfile
from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow.csv
from numpy.typing import NDArray

from fivezone.adapters.ticks.batch import TICK_ROW, Ticks
from fivezone.adapters.ticks.options import ReadOptions
from fivezone.engine.errors import InputError
from fivezone.engine.times import parse_time


class TickData:
    def __init__(self, files: list[Path], options: ReadOptions) -> None:
        self._files, self._options = files, options
        lean = files[0].suffix == ".zip"
        self.format = "lean-equity" if lean else "csv"
        self.calendar: str | None = "XNYS" if lean else None
        self.symbols: tuple[str, ...] = ()
        self.notes: list[str] = []
        self.counts: Counter[str] = Counter()
        self.progress = 0.0

    def batches(self) -> Iterator[Ticks]:
        symbols: dict[str, int] = {}
        parts = [(self._lean if f.suffix == ".zip" else self._csv)(f, symbols) for f in self._files]
        rows = np.concatenate(parts, dtype=TICK_ROW)
        rows = rows.take(np.lexsort((~rows["is_trade"], rows["time"])))
        for start in range(0, len(rows), 32_000):
            self.progress = start / len(rows)
            yield Ticks(rows[start : start + 32_000], tuple(symbols))

    def _lean(self, path: Path, symbols: dict[str, int]) -> NDArray[np.void]:
        with zipfile.ZipFile(path) as archive:
            name = archive.namelist()[0]
            table = pyarrow.csv.read_csv(
                pyarrow.py_buffer(archive.read(name)),
                pyarrow.csv.ReadOptions(autogenerate_column_names=True, block_size=1 << 28),
            )
        day, symbol = name.split("_")[:2]
        midnight = datetime.strptime(day, "%Y%m%d").replace(tzinfo=ZoneInfo("America/New_York"))
        quotes = table.num_columns == 8
        cells = [np.from_dlpack(table[i].chunk(0)) for i in range(5 if quotes else 3)]
        at = np.flatnonzero(cells[1] > 0)
        rows = np.zeros(len(at), TICK_ROW)
        rows["time"] = cells[0][at] * 10**6 + int(midnight.timestamp()) * 10**9
        rows["symbol"] = symbols.setdefault(symbol.upper(), len(symbols))
        if quotes:
            rows["bid"], rows["bid_size"] = cells[1][at] / 1e4, cells[2][at]
            rows["ask"], rows["ask_size"] = cells[3][at + 1] / 1e4, cells[4][at + 1]
        else:
            rows["is_trade"], rows["price"], rows["size"] = True, cells[1] / 1e4, cells[2]
            rows["lit"] = np.array(table[3].to_pylist()) != "D"
        return rows

    def _csv(self, path: Path, symbols: dict[str, int]) -> NDArray[np.void]:
        records = list(csv.DictReader(path.read_text().splitlines()))
        rows = np.zeros(len(records), TICK_ROW)
        rows["time"] = [parse_time(record["time"]) for record in records]
        default = self._options.symbol or path.stem.upper()
        rows["symbol"] = [symbols.setdefault(r.get("symbol", default), len(symbols)) for r in records]
        for field in ("bid", "ask", "bid_size", "ask_size", "price", "size"):
            rows[field] = [float(record.get(field) or 0) for record in records]
        rows["is_trade"] = rows["lit"] = rows["price"] > 0
        return rows


def open_ticks(paths: Sequence[Path], options: ReadOptions) -> TickData:
    files = [file for path in paths for file in (sorted(path.rglob("*.*")) if path.is_dir() else [path])]
    if not files or not all(file.is_file() for file in files):
        raise InputError(f"no tick files at {', '.join(map(str, paths))}; check the path")
    return TickData(files, options)
