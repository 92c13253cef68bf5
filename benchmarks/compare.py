"""Replay speed and memory beside nautilus_trader and hftbacktest, on the same quotes.

    python benchmarks/compare.py [--lean FOLDER] [--baseline FIVEZONE]
    python benchmarks/compare.py --growth

With Lean's sample of US stocks, it also replays a day of each with the default policy. With an earlier
release's executable, it also times a solve and a calibration in both. With --growth it runs no peer,
and shows how time and memory grow at ten times the symbols, days, orders and fills.

fivezone and each peer are installed into environments of their own under build/, all with one Python,
since its build changes a rate. Run it on an idle machine, and compare only the ratios of one run.
"""

import argparse
import json
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from peers.workload import START, make_quotes

PROJECT = Path(__file__).resolve().parents[1]
PEERS = {"nautilus_trader": "nautilus_trader>=1.220,<2", "hftbacktest": "hftbacktest>=2.4,<3"}
# With these, about one quote in a hundred causes an order, as it does for the peers.
SETTINGS = {
    "five-zone": {"strategy.market_making": "false", "signals.queue_imbalance.gain": 0.545},
    "solved": {"strategy.adverse_selection": 1.5, "signals.queue_imbalance.gain": 0.2565},
}
DAYS = ("BAC", "AIG", "IBM")
SMALL_ROUNDS = 5  # a machine's speed drifts, and only a long job averages that out by itself
ROWS_AT_ONCE = 1_000_000
COLUMNS = {"time": np.int64, "bid": float, "ask": float, "bid_size": float, "ask_size": float}


def newer_python():
    """One of at least 3.12 that really starts, or else this one."""
    installed = sorted(Path.home().glob(".pyenv/versions/3.1[2-9]*/bin/python"))
    for python in filter(None, (sys.executable, shutil.which("python3.12"), *installed)):
        check = [python, "-c", "import sys; sys.exit(sys.version_info < (3, 12))"]
        if not subprocess.run(check, capture_output=True).returncode:
            return python
    return sys.executable


def environment(name, requirement, python):
    """The environment's bin folder, or None if the requirement could not be installed."""
    folder = PROJECT / "build" / "benchmark" / name
    install = [folder / "bin" / "pip", "install", "--quiet", requirement]
    for command in ([python, "-m", "venv", folder], install)[folder.is_dir() :]:
        done = subprocess.run(command, capture_output=True, text=True)
        if done.returncode:
            print(f"{name} could not be installed: {done.stderr.strip().splitlines()[-1]}")
            shutil.rmtree(folder, ignore_errors=True)
            return None
    return folder / "bin"


def write_quotes(path, count, symbols=1):
    """Several symbols share the count, each quoting as often as one alone does."""
    writer, start = None, START
    for seed, first in enumerate(range(0, count, ROWS_AT_ONCE), start=1):
        quotes = make_quotes(min(ROWS_AT_ONCE, count - first), start, seed)
        if symbols > 1:
            each = [make_quotes(len(quotes["time"]) // symbols, start, seed) for seed in range(symbols)]
            quotes = {name: np.concatenate([own[name] for own in each]) for name in quotes}
        start = int(quotes["time"].max())
        codes = np.arange(len(quotes["time"])) * symbols // len(quotes["time"])
        names = pa.DictionaryArray.from_arrays(codes, [f"S{number}" for number in range(symbols)])
        table = pa.table(
            quotes | {"time": pa.array(quotes["time"], pa.timestamp("ns", "UTC")), "symbol": names}
        )
        writer = writer or pq.ParquetWriter(path, table.schema)
        writer.write_table(table.sort_by("time"), row_group_size=100_000)
    writer.close()


def measure(command):
    """The JSON that the command prints, with its time from start to exit and its peak memory."""
    # A small parent, because Linux starts a child's peak at its parent's size.
    parent = (
        "import resource, subprocess, sys, time; started = time.perf_counter();"
        "subprocess.run(sys.argv[1:], check=True); seconds = time.perf_counter() - started;"
        "used = resource.getrusage(resource.RUSAGE_CHILDREN);"
        "print(seconds, used.ru_utime + used.ru_stime, used.ru_maxrss / 1024)"
    )
    lines = subprocess.check_output([sys.executable, "-c", parent, *command], text=True).splitlines()
    seconds, cpu, megabytes = map(float, lines[-1].split())
    return json.loads(lines[-2]) | {"seconds": seconds, "cpu": cpu, "megabytes": megabytes}


def replay(fivezone, path, policy):
    settings = {"strategy.policy": policy, "risk.max_daily_loss": 1e9} | SETTINGS[policy]
    flags = [part for key, value in settings.items() for part in ("--set", f"{key}={value}")]
    result = measure([fivezone, "replay", path, "--json", "--log-level", "error", *flags])
    assert result["state"] == "active", result["reason"]
    return result | {"rate": result["events_per_second"]}


def replay_day(fivezone, lean, symbol, scratch):
    """The target is 1,000 shares, and changes sign every ten minutes."""
    targets, start = Path(scratch, f"{symbol}.csv"), np.datetime64("2013-10-08T13:40:00")
    rows = [f"{start + np.timedelta64(10 * n, 'm')}Z,{symbol},{1000 * (-1) ** n}" for n in range(36)]
    targets.write_text("\n".join(["time,symbol,target", *rows, ""]))
    flags = ["--targets", targets, "--set", "risk.max_daily_loss=1e9", "--json", "--log-level", "error"]
    result = measure([fivezone, "replay", *(lean / symbol.lower()).glob("20131008_*"), *flags])
    assert result["state"] == "active" and result["fills"], result["reason"]
    return result | {"rate": result["events_per_second"]}


def against_baseline(fivezone, baseline, lean, rounds):
    def solve(executable):
        script = PROJECT / "benchmarks" / "solving.py"
        return float(subprocess.check_output([executable.with_name("python"), script]))

    def calibrate(executable):
        with tempfile.TemporaryDirectory() as scratch:
            files = (lean / "aig").glob("20131007_*")
            return measure([executable, "calibrate", *files, "--out", Path(scratch, "a.toml"), "--json"])[
                "seconds"
            ]

    for name, job in {"a solve": solve, **({"calibrating a day of AIG": calibrate} if lean else {})}.items():
        # A machine's speed drifts, so each ratio is of two runs that follow each other.
        pairs = [(job(fivezone), job(baseline)) for _ in range(rounds)]
        ours, theirs = sorted(pairs, key=lambda pair: pair[1] / pair[0])[rounds // 2]
        print(
            f"{name}: {ours:.3f} s, against the baseline's {theirs:.3f} s; {theirs / ours:.1f} times as fast"
        )


def replay_job(fivezone, folder, quotes, symbols=1, days=1, orders=0, targets=0):
    """The default policy on quotes that are spread over the days, with orders or changes of target."""
    ticks, instructions = Path(folder, "ticks.parquet"), Path(folder, "instructions.csv")
    write_quotes(ticks, quotes, symbols)
    table = pq.read_table(ticks)
    elapsed = table["time"].to_numpy().astype(np.int64) - START
    span = days * 86_400 * 10**9
    times = START + (elapsed * (span / elapsed[-1])).astype(np.int64)
    pq.write_table(table.set_column(0, "time", pa.array(times, pa.timestamp("ns", "UTC"))), ticks)
    count = orders or targets
    rows = ["time,symbol,quantity,id,deadline" if orders else "time,symbol,target"]
    for n in range(count):
        row = f"{START + span // (count + 1) * (n + 1)},S{n % symbols},{100 * (-1) ** (n // symbols)}"
        rows.append(f"{row},P{n},1m" if orders else row)
    instructions.write_text("\n".join([*rows, ""]))
    flags = ["--orders" if orders else "--targets", instructions, "--set", "risk.max_daily_loss=1e9"]
    result = measure([fivezone, "replay", ticks, *flags, "--json", "--log-level", "error"])
    assert result["state"] == "active", result["reason"]
    return result


def growth(fivezone, quotes):
    """Processor time is counted without that of starting, which would hide any growth."""
    jobs = {
        "symbols": lambda n: {"quotes": quotes // 10 * n, "symbols": 20 * n, "targets": 100 * n},
        "days": lambda n: {"quotes": quotes * n, "days": n, "targets": 100 * n},
        "orders": lambda n: {"quotes": quotes * n, "orders": 500 * n},
        "fills": lambda n: {"quotes": quotes * n, "targets": 500 * n},
    }
    print(f"{'ten times the':14}{'fills':>16}{'CPU seconds':>16}{'ratio':>7}{'peak MB':>12}{'ratio':>7}")
    with tempfile.TemporaryDirectory() as folder:
        for name, sizes in jobs.items():
            starts, smalls = [], []
            for _ in range(SMALL_ROUNDS):
                starts.append(replay_job(fivezone, folder, quotes=100, targets=1)["cpu"])
                smalls.append(replay_job(fivezone, folder, **sizes(1)))
            start = statistics.mean(starts)
            small, large = smalls[0], replay_job(fivezone, folder, **sizes(10))
            short, long = statistics.mean(run["cpu"] for run in smalls) - start, large["cpu"] - start
            least, most = small["megabytes"], large["megabytes"]
            print(
                f"{name:14}{small['fills']:8,}{large['fills']:8,}{short:8.1f}{long:8.1f}{long / short:7.1f}"
                f"{least:6.0f}{most:6.0f}{most / least:7.2f}",
                flush=True,
            )


def help_seconds(fivezone):
    started = time.perf_counter()
    subprocess.run([fivezone, "--help"], check=True, capture_output=True)
    return time.perf_counter() - started


def report(results, quotes):
    print(f"\n{'':26}{'quotes/s':>11}{'orders':>8}{'start to result':>17}{'peak':>9}")
    for name, own in results.items():
        share = own["orders"] / own.get("events", quotes)
        print(f"{name:26}{own['rate']:11,.0f}{share:8.1%}{own['seconds']:15.1f} s{own['megabytes']:6.0f} MB")
    print()
    for policy in SETTINGS:
        ours = results[policy]
        for peer in (peer for peer in PEERS if peer in results):
            theirs = results[peer]
            print(
                f"{policy} / {peer} {theirs['version']}: {ours['rate'] / theirs['rate']:.2f} times the rate,"
                f" {ours['seconds'] / theirs['seconds']:.2f} times the time from start to result"
            )
        cost = ours["rate"] / results[f"{policy}, 100 symbols"]["rate"]
        print(f"{policy}: an event costs {cost:.2f} times as much with 100 symbols as with one")
    for name in DAYS if "nautilus_trader" in results else ():
        if own := results.get(f"adaptive, {name}"):
            times = own["rate"] / results["nautilus_trader"]["rate"]
            print(f"adaptive, {name} / nautilus_trader: {times:.1f} times the rate")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--quotes", type=int, default=1_000_000)
    parser.add_argument("--rounds", type=int, default=3, help="each figure is the median of these")
    parser.add_argument("--fivezone", type=Path, help="measure this executable instead of a fresh install")
    parser.add_argument("--lean", type=Path, help="has a folder of ticks for each of bac, aig and ibm")
    parser.add_argument("--baseline", type=Path, help="the executable of an earlier release")
    parser.add_argument("--growth", action="store_true", help="measure ten times each part of a job")
    parser.add_argument("--python", default=newer_python(), help="for all three; nautilus_trader needs 3.12")
    arguments = parser.parse_args()
    fivezone = arguments.fivezone
    if fivezone is None:
        fivezone = (environment("fivezone", PROJECT, arguments.python) or sys.exit(1)) / "fivezone"
    print(subprocess.check_output([fivezone, "--version"], text=True).strip(), f"on {os.cpu_count()} cores")
    if arguments.growth:
        growth(fivezone, arguments.quotes)
        return
    peers = {name: environment(name, requirement, arguments.python) for name, requirement in PEERS.items()}

    with tempfile.TemporaryDirectory() as scratch:
        one, many, long, arrays = (
            Path(scratch, name) for name in ("1.parquet", "100.parquet", "x10.parquet", "1.npz")
        )
        write_quotes(one, arguments.quotes)
        write_quotes(many, arguments.quotes, symbols=100)
        write_quotes(long, 10 * arguments.quotes)
        np.savez(
            arrays,
            **{name: pq.read_table(one)[name].to_numpy().astype(kind) for name, kind in COLUMNS.items()},
        )
        rounds = {}
        for _ in range(arguments.rounds):
            for policy in SETTINGS:
                rounds.setdefault(policy, []).append(replay(fivezone, one, policy))
                rounds.setdefault(f"{policy}, 100 symbols", []).append(replay(fivezone, many, policy))
            for symbol in DAYS if arguments.lean else ():
                rounds.setdefault(f"adaptive, {symbol}", []).append(
                    replay_day(fivezone, arguments.lean, symbol, scratch)
                )
            for name, folder in peers.items():
                if folder is not None:
                    script = PROJECT / "benchmarks" / "peers" / f"run_{name}.py"
                    rounds.setdefault(name, []).append(
                        measure([folder / "python", "-Wignore", script, arrays])
                    )
        results = {
            name: sorted(runs, key=lambda run: run["rate"])[len(runs) // 2] for name, runs in rounds.items()
        }
        results["solved, ten times as long"] = replay(fivezone, long, "solved")
    report(results, arguments.quotes)
    if arguments.baseline:
        against_baseline(fivezone, arguments.baseline, arguments.lean, arguments.rounds)
    print(f"fivezone --help: {statistics.median(help_seconds(fivezone) for _ in range(9)):.2f} s")


if __name__ == "__main__":
    main()
