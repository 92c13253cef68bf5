"""Targets files and signal files."""

import csv
from pathlib import Path

from fivezone.adapters.ticks.options import ReadOptions
from fivezone.adapters.ticks.text import read_text
from fivezone.engine.events import SignalRead, TargetSet
from fivezone.engine.times import parse_time


def read_targets(path: Path, options: ReadOptions) -> list[TargetSet]:
    rows = csv.DictReader(read_text(path).splitlines())
    targets = [TargetSet(parse_time(row["time"]), row["symbol"], float(row["target"])) for row in rows]
    return sorted(targets, key=lambda target: target.time)


def read_signal(path: Path, name: str, options: ReadOptions) -> list[SignalRead]:
    rows = csv.DictReader(read_text(path).splitlines())
    reads = [SignalRead(parse_time(r["time"]), r.get("symbol", ""), name, float(r["value"])) for r in rows]
    return sorted(reads, key=lambda read: read.time)
