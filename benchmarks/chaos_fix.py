"""Kills a daemon and QuickFIX's `ordermatch` in turn while they trade over FIX, then audits the books.

    python benchmarks/chaos_fix.py [--kills 50] [--venue-kills 50] [--seed 0]

It needs Debian's libquickfix-doc and libquickfix17, and runs in a network namespace with loopback only.
It prints one JSON object, and exits 1 if the audit finds a fault.
"""

import argparse
import json
import random
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from benchmarks.chaos import MARKET, TRADER, audit_orders, is_sound, trade_on
from fivezone.engine.fixed import UNIT, to_fixed
from tests.commands import Daemon, sets
from tests.fix.quickfix import Maker, QuickFix, isolated, why_not

SLOWER = {"feed.quotes_per_second": 40, "feed.trades_per_second": 40}


def run(folder, kills, venue_kills, seed):
    chance = random.Random(seed)
    crashes = Counter(chance.choices(range(kills), k=venue_kills))
    state = Path(folder) / "daemon"
    forgotten = set()  # ordermatch keeps its book in memory
    with QuickFix("ordermatch", folder) as venue:
        maker = Maker(venue, seed)
        strategy = {key: value for key, value in TRADER.items() if not key.startswith(("feed", "broker"))}
        arguments = sets(MARKET | SLOWER | strategy | venue.daemon_settings | {"symbols": "AAA,BBB"})
        for number in range(kills):
            with Daemon(state, *arguments) as daemon:
                if number and number not in crashes and chance.random() < 0.3:
                    daemon.until(lambda status: True)  # it dies while logging on or reconciling
                    time.sleep(chance.uniform(0.0, 0.03))
                    continue
                trade_on(daemon)
                for _ in range(crashes[number]):
                    time.sleep(chance.uniform(0.0, 0.4))
                    venue.kill()
                    forgotten |= {key for key, order in placed(venue).items() if order["status"] == "open"}
                    venue.start()
                    maker.connect()
                    trade_on(daemon)
                time.sleep(chance.uniform(0.0, 0.4))
        with Daemon(state, *arguments) as daemon:
            trade_on(daemon)
            ours = daemon.stop()
    orders = placed(venue)
    held = Counter()
    # One that the venue forgot is an orphan too, unless the daemon knew of it and tried to cancel it.
    forgotten &= {message[41] for message in venue.received if message[35] == "F"}
    for key, order in orders.items():
        held[order["symbol"]] += order["side"] * order["filled"]
        order["status"] = "forgotten" if key in forgotten else order["status"]
    sent = Counter(message[11] for message in venue.received if message[35] == "D")
    return audit_orders(state, orders, sent) | {
        "kills": kills,
        "venue_kills": venue_kills,
        "orders_that_the_venue_forgot": len(forgotten),
        "resends_asked_for": sum(message[35] == "2" for message in venue.received),
        "position": ours["position"],
        "positions_agree": all(held[symbol] == own * UNIT for symbol, own in ours["position"].items()),
    }


def placed(venue):
    """Adds up each order's fills from the messages in ordermatch's own store."""
    orders = {}
    for report in venue.sent():
        if report[35] == "8":
            first = {"symbol": report[55], "side": 1 if report[54] == "1" else -1, "filled": 0, "value": 0}
            order = orders.setdefault(report[11], first)
            order["status"] = "open" if report[39] in "01" else "ended"
            order["filled"] += to_fixed(report.get(32, 0))
            order["value"] += to_fixed(report.get(32, 0)) * to_fixed(report.get(31, 0))
    return orders


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    for flag, default in (("--kills", 50), ("--venue-kills", 50), ("--seed", 0)):
        parser.add_argument(flag, type=int, default=default)
    parser.add_argument("--keep", type=Path, help="An empty folder for the state and logs.")
    flags = parser.parse_args()
    if why_not():
        sys.exit(why_not())
    with tempfile.TemporaryDirectory() as scratch:
        folder = (flags.keep or Path(scratch)).resolve()
        folder.mkdir(exist_ok=True)
        result = isolated(run, folder, flags.kills, flags.venue_kills, flags.seed)
    print(json.dumps(result))
    sys.exit(0 if is_sound(result) else 1)


if __name__ == "__main__":
    main()
