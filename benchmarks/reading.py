"""How fast tick files are read, and how time and memory grow with their length.

    python benchmarks/reading.py [ROWS] [LAYOUT...]

Runs `fivezone inspect`, from process start to result, on ROWS quotes and on a tenth as many.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

LAYOUTS = {
    "csv-epoch": "quotes.csv",
    "csv-iso": "quotes.csv",
    "csv-european": "quotes.csv",
    "csv-newest-first": "quotes.csv",
    "jsonl": "quotes.jsonl",
    "parquet": "quotes.parquet",
}
ROWS_AT_ONCE = 500_000


def write(layout, rows, path):
    import numpy as np
    import pyarrow as pa
    import pyarrow.compute as pc
    import pyarrow.parquet

    random = np.random.default_rng(1)
    parquet = None
    with path.open("wb") as file:
        for start in range(0, rows, ROWS_AT_ONCE):
            index = np.arange(start, min(start + ROWS_AT_ONCE, rows))
            cents = 10_000 + random.integers(-1, 2, len(index)).cumsum()
            times = (
                1_721_050_200 * 10**9 + (rows - index if layout == "csv-newest-first" else index) * 2_340_001
            )
            sizes = random.integers(1, 50, (2, len(index))) * 100
            columns = {"time": times, "bid": cents / 100, "ask": (cents + 1) / 100}
            columns |= {"bid_size": sizes[0], "ask_size": sizes[1]}
            if layout == "parquet":
                table = pa.table(columns)
                parquet = parquet or pyarrow.parquet.ParquetWriter(file, table.schema)
                parquet.write_table(table)
                continue
            if layout in ("csv-iso", "csv-european"):
                columns["time"] = pa.array(times).cast(pa.timestamp("ns"))
            text = {name: pa.array(values).cast(pa.string()) for name, values in columns.items()}
            delimiter = ";" if layout == "csv-european" else ","
            if layout == "csv-european":
                text["time"] = pc.replace_substring_regex(text["time"], r"^(....)-(..)-(..)", r"\3.\2.\1")
                text |= {side: pc.replace_substring(text[side], ".", ",") for side in ("bid", "ask")}
            if layout == "jsonl":
                members = [pc.binary_join_element_wise(f'"{name}"', text[name], ":") for name in text]
                lines = pc.binary_join_element_wise(
                    "{", pc.binary_join_element_wise(*members, ","), "}\n", ""
                )
            else:
                if start == 0:
                    file.write(delimiter.join(text).encode() + b"\n")
                lines = pc.binary_join_element_wise(
                    pc.binary_join_element_wise(*text.values(), delimiter), "\n", ""
                )
            file.write(lines.buffers()[2][: pc.sum(pc.binary_length(lines)).as_py()])
        if parquet:
            parquet.close()


def measure(layout, rows):
    """Seconds on the clock, seconds of processor time, and peak megabytes."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, LAYOUTS[layout])
        # In another process, because a child's peak memory starts from its parent's.
        subprocess.run([sys.executable, __file__, "--write", layout, str(rows), path], check=True)
        start = time.perf_counter()
        command = [Path(sys.executable).with_name("fivezone"), "inspect", path, "--json"]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as child:
            output = child.stdout.read()
            usage = os.wait4(child.pid, 0)[2]
        seconds = time.perf_counter() - start
    if json.loads(output)["quotes"] != rows:
        sys.exit(f"{layout}: read the wrong number of quotes")
    return (
        seconds,
        usage.ru_utime + usage.ru_stime,
        usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10),
    )


def main(rows="10000000", *layouts):
    rows = int(rows)
    print(f"{rows:,} quotes; ratios are to a tenth as many")
    print("layout             seconds  CPU s      rows/s  peak MB  CPU ratio  memory ratio")
    for layout in layouts or LAYOUTS:
        _, small_cpu, small_memory = measure(layout, rows // 10)
        seconds, cpu, memory = measure(layout, rows)
        print(
            f"{layout:18}{seconds:8.2f}{cpu:7.2f}{rows / seconds:12,.0f}{memory:9.0f}"
            f"{cpu / small_cpu:11.1f}{memory / small_memory:14.2f}",
            flush=True,
        )


if __name__ == "__main__":
    if sys.argv[1:2] == ["--write"]:
        write(sys.argv[2], int(sys.argv[3]), Path(sys.argv[4]))
    else:
        main(*sys.argv[1:])
