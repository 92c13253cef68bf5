"""Feeds a daemon quotes through Mosquitto, one to a message, and watches its memory and its lag.

    python benchmarks/soak.py [--seconds 600] [--rate 10000] [--set KEY=VALUE]

The default policy follows random targets in four symbols, with the paper broker. Lag is the age of the
last quote that the core has handled, read once a second. It prints one JSON object, and exits 1 unless
memory is flat (under 5% more in the last quarter than in the second), there is no backlog (no lag of a
second), and at least 99% of the quotes, sent at the full rate, reached the core. It reads /proc, so it
needs Linux.
"""

import argparse
import json
import multiprocessing
import os
import random
import select
import statistics
import sys
import tempfile
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from tests.commands import Daemon, sets
from tests.mqtt.harness import MOSQUITTO, MqttServer, plain_client

SYMBOLS = ("A", "B", "C", "D")
TARGETS_A_SECOND = 8
TRADER = {
    "symbols": ",".join(SYMBOLS),
    "feed.kind": "mqtt",
    "risk.max_daily_loss": 1e12,
    "risk.max_position": 1000,
    "strategy.urgency": "1s",
}


def publish(port, seconds, rate, batch, sent):
    client, chance = plain_client(port), random.Random(0)
    cents = dict.fromkeys(SYMBOLS, 10_000)
    start, count, waiting = time.monotonic(), 0, {symbol: [] for symbol in SYMBOLS}
    while (elapsed := time.monotonic() - start) < seconds:
        while count < elapsed * rate:
            symbol = SYMBOLS[count % len(SYMBOLS)]
            if chance.random() < 0.002:
                cents[symbol] += chance.choice((-1, 1))
            bid, lean = cents[symbol], chance.randrange(100, 900)
            prices = f'"bid":{bid / 100},"ask":{(bid + 1) / 100},"bid_size":{lean},"ask_size":{1000 - lean}'
            quotes = waiting[symbol]
            quotes.append(f'{{"time":{time.time_ns()},{prices}}}')
            if len(quotes) == batch:
                client.publish(
                    f"fivezone/quotes/{symbol}", quotes[0] if batch == 1 else f"[{','.join(quotes)}]"
                )
                quotes.clear()
            if chance.random() < TARGETS_A_SECOND / rate:
                target = {"time": time.time_ns(), "target": chance.randint(-900, 900)}
                client.publish(f"fivezone/targets/{symbol}", json.dumps(target))
            count += 1
        time.sleep(0.001)
    while client.want_write() and select.select([], [client.socket()], [], 10)[1]:
        client.loop_write()
    sent.value = count
    time.sleep(1)


def usage(pid):
    """Resident megabytes, and processor seconds so far."""
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    seconds = (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")
    return int(fields[21]) * os.sysconf("SC_PAGESIZE") / 2**20, seconds


def soak(folder, seconds, rate, batch, assignments):
    extra = [part for assignment in assignments for part in ("--set", assignment)]
    with (
        MqttServer(folder) as server,
        Daemon(folder / "state", *sets(TRADER | {"mqtt.port": server.port}), *extra) as daemon,
    ):
        daemon.until(lambda _: '"ticks"' in daemon.log())
        sent = multiprocessing.Value("q", 0)
        source = multiprocessing.Process(
            target=publish, args=(server.port, seconds, rate, batch, sent), daemon=True
        )
        memory, lags, busy = [], [], -usage(daemon.process.pid)[1]
        source.start()
        start = time.monotonic()
        for second in range(seconds):
            time.sleep(max(start + second + 0.5 - time.monotonic(), 0))
            desks = daemon.until(lambda status: status["events"])["symbols"].values()
            lags.append(max(desk["quote_age"] or 0.0 for desk in desks))
            memory.append(usage(daemon.process.pid)[0])
        source.join(60)
        busy += usage(daemon.process.pid)[1]
        status = daemon.stop()
    half = memory[seconds // 2 :]
    quarters = [statistics.median(memory[n * seconds // 4 : (n + 1) * seconds // 4]) for n in range(4)]
    return {
        "seconds": seconds,
        "sent": sent.value,
        "handled": status["events"],
        "orders": status["orders"],
        "megabytes_by_quarter": [round(size, 1) for size in quarters],
        "megabytes_in_the_second_half": [round(min(half), 1), round(max(half), 1)],
        "lag_ms": {"median": round(statistics.median(lags) * 1e3, 2), "max": round(max(lags) * 1e3, 2)},
        "share_of_a_core": round(busy / seconds, 2),
        "problems": status["problems"],
        "memory_flat": quarters[3] < 1.05 * quarters[1],
        "no_backlog": max(lags) < 1.0 and status["events"] >= 0.99 * seconds * rate,
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seconds", type=int, default=600)
    parser.add_argument("--rate", type=int, default=10_000)
    parser.add_argument("--batch", type=int, default=1, help="quotes in each message")
    parser.add_argument("--set", action="append", default=[], help="For the daemon.")
    flags = parser.parse_args()
    if not MOSQUITTO:
        sys.exit("this benchmark needs Mosquitto")
    with tempfile.TemporaryDirectory() as folder:
        result = soak(Path(folder), max(flags.seconds, 4), flags.rate, flags.batch, flags.set)
    print(json.dumps(result))
    sys.exit(0 if result["memory_flat"] and result["no_backlog"] else 1)


if __name__ == "__main__":
    main()
