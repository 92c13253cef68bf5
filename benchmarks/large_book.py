"""A paper daemon rebalances many symbols from a file, and is then flattened.

    python benchmarks/large_book.py [--symbols 200 2000] [--seconds 40] [--set KEY=VALUE]

It gives the processor time for an order, the longest that the loop was held up, and how soon a flatten was
answered. Run it on an idle machine.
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
LEAD = 25  # seconds, for the daemon to start and to see every symbol twice


class Market(Feed):
    """Quotes the symbols in turn, and notes the longest wait for its next beat."""

    class Options(Settings):
        result: str
        rebalance_at: int
        ends_at: int

    async def run(self, sink):
        draw, options = random.Random(1), self.options
        cents = dict.fromkeys(self.context.symbols, 10_000)
        turns, timed, costs, stalls = cycle(cents), list(cents)[:TIMED_ORDERS], [], []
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
                costs.append(time.thread_time() - before)
            await asyncio.sleep(BEAT)
            if options.rebalance_at - 5 * SECOND < self.now() < options.ends_at:
                stalls.append((time.perf_counter() - began - BEAT, time.thread_time() - cpu))
            elif stalls:
                wall, busy = map(max, zip(*stalls, strict=True))
                found = {"order_ms": statistics.median(costs), "stall_ms": wall, "busy_ms": busy}
                Path(options.result).write_text(json.dumps({key: 1e3 * found[key] for key in found}))
                stalls.clear()


def measure(folder, count, seconds, assignments):
    symbols = [f"S{number}" for number in range(count)]
    start = time.time_ns() + LEAD * SECOND
    rows = [
        f"{time_text(start)},{name},{(-1) ** n / count},{seconds // 2}s\n" for n, name in enumerate(symbols)
    ]
    (folder / "targets.csv").write_text("time,symbol,weight,deadline\n" + "".join(rows))
    result = folder / "result.json"
    settings = {
        "symbols": ",".join(symbols),
        "targets": folder / "targets.csv",
        "account.cash": count * 10_000,
        "account.kind": "margin",
        "feed.kind": f"{__file__}:Market",
        "feed.result": result,
        "feed.rebalance_at": start,
        "feed.ends_at": start + seconds * SECOND,
    }
    extra = [part for assignment in assignments for part in ("--set", assignment)]
    with Daemon(folder / "state", *sets(settings), *extra) as daemon:
        time.sleep(LEAD + seconds // 2)
        ask_daemon(daemon.state, "status")  # as an operator would, meanwhile
        wait_for(lambda: result.exists() or daemon.process.poll() is not None, seconds + 60)
        targets = daemon.until(bool)["targets"].values()
        asked = time.perf_counter()
        ask_daemon(daemon.state, "flatten")
        answered = time.perf_counter()
        daemon.until(lambda status: status["reason"] == "flattened", 300)
        return json.loads(result.read_text()) | {
            "symbols": count,
            "reached": sum(target["reached"] and target["target"] != 0 for target in targets),
            "flatten_answered_s": answered - asked,
            "flat_s": time.perf_counter() - asked,
        }


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--symbols", type=int, nargs="+", default=[200, 2000])
    parser.add_argument("--seconds", type=int, default=40)
    parser.add_argument("--set", action="append", default=[])
    flags = parser.parse_args()
    for count in flags.symbols:
        with tempfile.TemporaryDirectory() as scratch:
            found = measure(Path(scratch), count, flags.seconds, flags.set)
        print(json.dumps({key: round(value, 2) for key, value in found.items()}), flush=True)


if __name__ == "__main__":
    main()
