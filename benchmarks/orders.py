"""Parent orders with a deadline and a cap on real ticks, against TWAP at market and a pegging TWAP.

python benchmarks/orders.py DATA [IBM AIG gold] [--cap 0.1] [--set KEY=VALUE]

Each is 1% to 5% of its window's volume, and has a twin on the other side so that the market's drift cancels.
"""

import argparse
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from execution import Market, print_each

from fivezone.app.config.loading import parse_assignments
from fivezone.engine.events import TargetSet

WINDOWS = 25
BUSY_SHARE = 0.9  # of each window, up to its deadline


def orders_for(market, cap, seed):
    case, random = market.case, np.random.default_rng(seed)
    trades = np.concatenate([batch.rows[batch.rows["is_trade"]] for batch in market.job.source.batches()])
    in_a_day = -(-WINDOWS // len(market.begins))
    length = case["changes"] * market.period // in_a_day
    starts = [begin + number * length for begin in market.begins for number in range(in_a_day)][:WINDOWS]
    orders, position = [], 0.0
    for start in starts:
        deadline = start + int(BUSY_SHARE * length)
        volume = trades["size"][(trades["time"] >= start) & (trades["time"] < deadline)].sum()
        size = max(round(random.uniform(0.01, 0.05) * volume / case["lot"]), 1) * case["lot"]
        position += -size if position > 0 else size
        orders.append(TargetSet(start, market.job.source.symbols[0], float(position), False, deadline, cap))
    return orders


def measure(flags, case):
    market = Market(flags.data, case)
    orders = orders_for(market, flags.cap, flags.seed)
    values = {"instrument.lot_size": case["lot"], "risk.max_daily_loss": 1e12} | parse_assignments(flags.set)
    result, costs = {"case": case["name"]}, {}
    for policy in ("adaptive", "twap", "peg-twap"):
        rows = []
        for sign in (1, -1):
            mirrored = [
                TargetSet(o.time, o.symbol, sign * o.target, False, o.deadline, flags.cap) for o in orders
            ]
            job = replace(market.job, scheduled=mirrored).with_values(values | {"strategy.policy": policy})
            rows += job.run()["executions"]
        costs[policy] = np.reshape([row["shortfall_bps"] for row in rows], (2, -1)).mean(axis=0)
        result[policy] = {
            "bps": round(costs[policy].mean(), 2),
            "on time": f"{sum(row['on_time'] for row in rows)} of {len(rows)}",
            "most of the volume": round(max(row["volume"] / row["market_volume"] for row in rows), 3),
            "maker": round(np.mean([row["maker_share"] for row in rows]), 2),
        }
        if policy != "adaptive":
            saved = costs[policy] - costs["adaptive"]
            result[policy]["saved"] = f"{saved.mean():.2f} ± {saved.std(ddof=1) / len(saved) ** 0.5:.2f}"
    return result


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("names", nargs="*", default=["IBM", "AIG", "gold"])
    parser.add_argument("--cap", type=float, default=0.1)
    parser.add_argument("--set", action="append", default=[])
    parser.add_argument("--seed", type=int, default=0)
    flags = parser.parse_args()
    print_each(partial(measure, flags), flags.names)


if __name__ == "__main__":
    main()
