"""A paper daemon rebalances many symbols from a file, and is then flattened.

    python benchmarks/large_book.py [--symbols 200 2000] [--seconds 40] [--set KEY=VALUE]

It gives the processor time for an order, how soon a flatten was answered, and the longest that the loop
was held up in the rebalance and in the flatten, by the wall (stall) and by the processor (busy).
Run it on an idle machine.
"""

import argparse
import asyncio
import json
import random
import statistics
import sys
import tempfile
import time
from itertools import cycle, islice
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from fivezone.app.daemon.client import ask_daemon
from fivezone.engine.events import Quote, TargetSet, Trade
from fivezone.engine.ports import Feed
from fivezone.engine.settings import Settings
from fivezone.engine.times import SECOND, time_text
from tests.commands import Daemon, sets, wait_for

QUOTES_A_SECOND = 1_000
BEAT = 0.005  # seconds
TIMED_ORDERS = 50
SETTLING = 10  # seconds in which the daemon sees every symbol twice, and the orders are timed


class Market(Feed):
    """Quotes the symbols in turn, and notes how long it waits for each beat."""

    class Options(Settings):
        notes: str
        rebalance_at: int

    async def run(self, sink):
        draw, options = random.Random(1), self.options
        cents = dict.fromkeys(self.context.symbols, 10_000)
        turns, timed = cycle(cents), list(cents)[:TIMED_ORDERS]
        notes = Path(options.notes).open("w", buffering=1)  # noqa: SIM115
        while True:
            began, cpu = time.perf_counter(), time.thread_time()
            for symbol in islice(turns, round(QUOTES_A_SECOND * BEAT)):
                bid = cents[symbol] = cents[symbol] + draw.choice((-1, 0, 0, 1))
                sink.put(Quote(self.now(), symbol, bid / 100, (bid + 1) / 100, 5000.0, 5000.0))
                if draw.random() < 0.2:
                    sink.put(Trade(self.now(), symbol, (bid + draw.randint(0, 1)) / 100, 2000.0))
            if timed and self.now() > options.rebalance_at - 3 * SECOND:
                before = time.thread_time()
                sink.put(TargetSet(self.now(), timed.pop(), 10.0, deadline=self.now() + SECOND))
                print(json.dumps({"order": time.thread_time() - before}), file=notes)
            await asyncio.sleep(BEAT)
            stall = time.perf_counter() - began - BEAT
            print(
                json.dumps({"at": self.now(), "stall": stall, "busy": time.thread_time() - cpu}), file=notes
            )


def longest(notes, name, start, end):
    beats = [note for note in notes if start < note.get("at", 0) <= end]
    return {f"{name}_{kind}_ms": 1e3 * max(beat[kind] for beat in beats) for kind in ("stall", "busy")}


def measure(folder, count, lead, seconds, assignments):
    symbols = [f"S{number}" for number in range(count)]
    start = time.time_ns() + lead * SECOND
    rows = [
        f"{time_text(start)},{name},{(-1) ** n / count},{seconds // 2}s\n" for n, name in enumerate(symbols)
    ]
    (folder / "targets.csv").write_text("time,symbol,weight,deadline\n" + "".join(rows))
    settings = {
        "symbols": ",".join(symbols),
        "targets": folder / "targets.csv",
        "account.cash": count * 10_000,
        "account.kind": "margin",
        "feed.kind": f"{__file__}:Market",
        "feed.notes": folder / "notes.jsonl",
        "feed.rebalance_at": start,
    }
    extra = [part for assignment in assignments for part in ("--set", assignment)]
    with Daemon(folder / "state", *sets(settings), *extra) as daemon:
        wait_for(lambda: (folder / "notes.jsonl").exists() or daemon.process.poll() is not None, 300)
        if time.time_ns() > start - SETTLING * SECOND or daemon.process.poll() is not None:
            sys.exit(f"{daemon.log()[-2000:]}\nThe daemon was not ready in time; try a longer --lead.")
        time.sleep((start - time.time_ns()) / SECOND + seconds / 2)
        ask_daemon(daemon.state, "status")  # as an operator would, meanwhile
        time.sleep(max((start - time.time_ns()) / SECOND + seconds, 0))
        targets = daemon.until(bool)["targets"].values()
        asked = time.time_ns()
        ask_daemon(daemon.state, "flatten")
        answered = time.time_ns()
        wait_for(lambda: is_flat(daemon), 300)
        flat = time.time_ns()
    notes = [json.loads(line) for line in (folder / "notes.jsonl").read_text().splitlines()]
    return {
        "symbols": count,
        "order_ms": 1e3 * statistics.median(note["order"] for note in notes if "order" in note),
        "reached": sum(target["reached"] and target["target"] != 0 for target in targets),
        **longest(notes, "rebalance", start - 3 * SECOND, asked),
        "flatten_answered_s": (answered - asked) / SECOND,
        "flat_s": (flat - asked) / SECOND,
        **longest(notes, "flatten", asked, flat),
    }


def is_flat(daemon):
    """Asks as `fivezone flatten` does while it waits for 2,000 symbols."""
    time.sleep(1.0)
    return ask_daemon(daemon.state, "status", brief=True)["reason"] == "flattened"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--symbols", type=int, nargs="+", default=[200, 2000])
    parser.add_argument("--seconds", type=int, default=40)
    parser.add_argument("--lead", type=int, default=25, help="seconds from the start to the rebalance")
    parser.add_argument("--set", action="append", default=[])
    flags = parser.parse_args()
    for count in flags.symbols:
        with tempfile.TemporaryDirectory() as scratch:
            found = measure(Path(scratch), count, flags.lead, flags.seconds, flags.set)
        print(json.dumps({key: round(value, 2) for key, value in found.items()}), flush=True)


if __name__ == "__main__":
    main()
