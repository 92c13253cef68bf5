"""From a quote published to its order received, through Mosquitto, beside a bare aiomqtt echo.

    python benchmarks/latency.py [--seconds 60] [--rate 1000] [--set KEY=VALUE]

The daemon runs the default policy with the default journal. Every tenth quote reverses the queue
imbalance, and comes just after an urgent target in money, which it prices. So it calls for a new plan
and an order. This script is the market and the gateway. The echo decodes each quote and answers the
same ones. The two take turns, a second at a time. A quote that a stall leaves unanswered counts until
the next order on its side.
"""

import argparse
import json
import select
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import aiomqtt
import uvloop

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from tests.commands import Daemon, sets
from tests.mqtt.harness import MOSQUITTO, MqttServer, plain_client

QUOTES_PER_ORDER = 10
TRADER = {
    "symbols": "X",
    "feed.kind": "mqtt",
    "broker.kind": "mqtt",
    "risk.max_position": 100,
    "risk.max_order": 200,
    "risk.max_orders_per_second": 10_000,
    "risk.max_daily_loss": 1e12,
    "strategy.urgency": "10ms",
}


async def echo(port):
    no_delay = [(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)]
    async with aiomqtt.Client("127.0.0.1", port, socket_options=no_delay) as client:
        await client.subscribe("echo/quotes/X")
        last = None
        async for message in client.messages:
            quote = json.loads(message.payload)
            side = "buy" if quote["bid_size"] > quote["ask_size"] else "sell"
            if side != last:
                last = side
                order = {"type": "submit", "order_id": "1", "symbol": "X", "side": side, "quantity": "200"}
                await client.publish("echo/gateways/exchange/requests/main", json.dumps(order), qos=1)


class Market:
    """One thread, so that its own delays are small."""

    def __init__(self, port, rate):
        self._client = plain_client(port)
        self._client.on_message = self._on_request
        self._client.subscribe("+/gateways/exchange/requests/main", qos=1)
        self._rate = rate
        self._sides = {"fivezone": "buy", "echo": "buy"}
        self._position = self._sequence = 0
        self._next_beat = 0.0
        self.reset()

    def reset(self):
        self.delays = {prefix: [] for prefix in self._sides}
        self._awaited = {(prefix, side): [] for prefix in self._sides for side in ("buy", "sell")}

    def play_a_second(self, prefix):
        start = time.perf_counter()
        for number in range(self._rate):
            self._listen(start + number / self._rate)
            reverses = number % QUOTES_PER_ORDER == 0
            if reverses:
                self._sides[prefix] = "sell" if self._sides[prefix] == "buy" else "buy"
            sizes = (900, 100) if self._sides[prefix] == "buy" else (100, 900)
            quote = {
                "time": time.time_ns(),
                "bid": 10.0,
                "ask": 10.02,
                "bid_size": sizes[0],
                "ask_size": sizes[1],
            }
            payload = json.dumps(quote)
            if reverses:
                value = 1000 if self._sides[prefix] == "buy" else -1000
                self._client.publish(
                    f"{prefix}/targets/X", json.dumps({"time": quote["time"], "value": value})
                )
                self._awaited[prefix, self._sides[prefix]].append(time.perf_counter())
            self._client.publish(f"{prefix}/quotes/X", payload)
            if number % QUOTES_PER_ORDER == QUOTES_PER_ORDER // 2 and start >= self._next_beat:
                self._next_beat = start + 0.5
                self._say("heartbeat", type="heartbeat", clock_ms=0, mode="simulated")
        self._listen(start + 1.0)

    def _listen(self, until):
        while (left := until - time.perf_counter()) > 0:
            if select.select([self._client.socket()], [], [], left)[0]:
                self._client.loop_read()
                self._client.loop_write()

    def _on_request(self, _client, _data, message):
        now = time.perf_counter()
        prefix, request = message.topic.partition("/")[0], json.loads(message.payload)
        if request["type"] == "submit":
            awaited = self._awaited[prefix, request["side"]]
            self.delays[prefix] += [now - asked for asked in awaited]
            awaited.clear()
        if prefix == "echo":
            return
        self._sequence += request["type"] in ("submit", "query_account")
        if request["type"] == "submit":
            quantity = int(request["quantity"])
            self._position += quantity if request["side"] == "buy" else -quantity
            order = {"order_id": request["order_id"], "symbol": "X", "status": "filled"}
            order |= {"filled": str(quantity), "value": str(10 * quantity)}
            self._say("reports/main", type="order", sequence=self._sequence, order=order)
        elif request["type"] == "query_account":
            account = {"request_id": request["request_id"], "positions": {"X": str(self._position)}}
            self._say("reports/main", type="account", sequence=self._sequence, open_orders=[], **account)

    def _say(self, topic, **fields):
        self._client.publish(f"fivezone/gateways/exchange/{topic}", json.dumps({"session": "s"} | fields), 1)


def measure(folder, seconds, rate, assignments):
    extra = [part for assignment in assignments for part in ("--set", assignment)]
    with (
        MqttServer(folder) as server,
        Daemon(folder / "state", *sets(TRADER | {"mqtt.port": server.port}), *extra) as daemon,
    ):
        echoing = subprocess.Popen([sys.executable, __file__, "--echo", str(server.port)])
        try:
            daemon.until(lambda status: True)
            market = Market(server.port, rate)
            for turns in (2, max(seconds // 2, 1)):  # the first turns warm up
                market.reset()
                for prefix in ("fivezone", "echo") * turns:
                    market.play_a_second(prefix)
        finally:
            echoing.kill()
            echoing.wait()
    result = {}
    for prefix, delays in market.delays.items():
        centiles = statistics.quantiles(delays, n=100)
        result[prefix] = {"median_ms": round(centiles[49] * 1e3, 3), "p99_ms": round(centiles[98] * 1e3, 3)}
        result[prefix] |= {"longest_ms": round(max(delays) * 1e3), "quotes_timed": len(delays)}
    return result | {"median_ratio": round(result["fivezone"]["median_ms"] / result["echo"]["median_ms"], 2)}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seconds", type=int, default=60)
    parser.add_argument("--rate", type=int, default=1000)
    parser.add_argument(
        "--set", action="append", default=[], help="For the daemon, such as journal.sync=false."
    )
    parser.add_argument("--echo", type=int, help=argparse.SUPPRESS)
    flags = parser.parse_args()
    if flags.echo:
        uvloop.run(echo(flags.echo))
    if not MOSQUITTO:
        sys.exit("this benchmark needs Mosquitto")
    with tempfile.TemporaryDirectory() as folder:
        print(json.dumps(measure(Path(folder), flags.seconds, flags.rate, flags.set)))


if __name__ == "__main__":
    main()
