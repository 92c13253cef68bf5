"""A cash account and a minimum fee on real markets.

python benchmarks/accounts.py invested DATA  daily weights of 100% in four Gulf stocks, for 40 days
python benchmarks/accounts.py outside DATA   the same weights with no costs, beside the backtester bt
python benchmarks/accounts.py minimum DATA   small orders under a minimum fee, against one market order each
"""

import json
import subprocess
import sys
import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from compare import PROJECT, environment
from execution import Market, print_each
from portfolios import GULF, gulf_job

from fivezone.adapters.ticks.batch import Ticks
from fivezone.app.replay.observer import Errand
from fivezone.engine.core.view import CoreView
from fivezone.engine.events import Quote, TargetSet
from fivezone.engine.times import DAY, HOUR, MINUTE, NEVER, SECOND
from tests.markets import Batches, job_for

CASH = 1e6
REBALANCE_AT = 6 * HOUR + 15 * MINUTE  # UTC, soon after the open
JUDGED_AT = 10 * HOUR + 40 * MINUTE  # just before the close
MINIMUM = {"exchange.commission": 0.005, "exchange.min_fee": 1}


def daily_weights(days):
    weights = np.random.default_rng(0).dirichlet([8] * len(GULF), len(days))
    targets = [
        TargetSet(int(day) * DAY + REBALANCE_AT, name, float(weight), unit="weight")
        for day, row in zip(days, weights, strict=True)
        for name, weight in zip(GULF, row, strict=True)
    ]
    return weights, targets


def invested(data):
    job, days = gulf_job(data, {"account.cash": CASH, "exchange.commission": "10bps"})
    shares = []

    def look(core):
        account = CoreView(core).books().account
        shares.append(1.0 - account.cash / account.equity)
        return NEVER

    errands = [Errand(int(day) * DAY + JUDGED_AT, look) for day in days]
    summary = replace(job, scheduled=daily_weights(days)[1], errands=errands).run()
    found = {"days": len(shares), "least invested": min(shares), "median": np.median(shares)}
    print(json.dumps(found | {"lowest cash": summary["lowest_cash"]}))


def outside(data):
    """The prices are the real mids at each rebalance, quoted with next to no spread and endless size."""
    job, days = gulf_job(data, {})
    times = days * DAY + REBALANCE_AT
    prices = pd.DataFrame(index=pd.to_datetime(times))
    for name in GULF:
        own = [
            b.rows[b.rows["symbol"] == b.symbols.index(name)]
            for b in job.source.batches()
            if name in b.symbols
        ]
        rows = np.concatenate(own)
        rows = rows[(rows["bid"] > 0) & (rows["bid"] < rows["ask"])]
        latest = rows[np.maximum(rows["time"].searchsorted(times) - 1, 0)]
        prices[name] = np.round(0.5 * (latest["bid"] + latest["ask"]), 6)
    quotes = [
        Quote(int(time) + second * SECOND, name, price - 1e-9, price + 1e-9, 1e12, 1e12)
        for time, (_, row) in zip(times, prices.iterrows(), strict=True)
        for second in range(-5, 5)
        for name, price in row.items()
    ]
    weights, targets = daily_weights(days)
    values = {"strategy.policy": "target", "orders.threshold": 0, "instrument.lot_size": 1e-6}
    source = Batches([Ticks.from_events(quotes)], "24/7")
    summary = job_for(source, values | {"account.cash": CASH}, targets).run()
    ours = CASH + np.cumsum([day["pnl"] for day in summary["days"]])
    python = (environment("bt", "bt>=1.1,<2", sys.executable) or sys.exit(1)) / "python"
    with tempfile.TemporaryDirectory() as scratch:
        files = [Path(scratch, name) for name in ("prices.csv", "weights.csv")]
        prices.to_csv(files[0])
        pd.DataFrame(weights, prices.index, GULF).to_csv(files[1])
        script = PROJECT / "benchmarks" / "peers" / "run_bt.py"
        theirs = json.loads(subprocess.check_output([python, script, *files, str(CASH)]))
    found = {"days": len(ours), "fivezone": ours[-1], f"bt {theirs['version']}": theirs["equity"][-1]}
    print(json.dumps(found | {"largest difference": abs(ours - theirs["equity"]).max()}))


def small_orders(data, case):
    """Each order has a twin on the other side, so that the market's drift cancels."""
    market = Market(Path(data), case)
    starts = [begin + turn * market.period for begin in market.begins for turn in range(case["changes"])]
    sizes = np.random.default_rng(0).choice([10, 20, 50, 100, 200], len(starts))
    positions = np.cumsum(sizes * (-1) ** np.arange(len(starts)))
    costs, fees = {}, {}
    for policy in ("adaptive", "target"):
        rows = []
        for sign in (1, -1):
            symbol = market.job.source.symbols[0]
            targets = [
                TargetSet(at, symbol, float(sign * held)) for at, held in zip(starts, positions, strict=True)
            ]
            values = MINIMUM | {"strategy.policy": policy, "orders.threshold": 0, "strategy.urgency": "5m"}
            rows += replace(market.job, scheduled=targets).with_values(values).run()["executions"]
        money = [row["shortfall_bps"] / 1e4 * abs(row["quantity"]) * row["arrival"] for row in rows]
        costs[policy] = np.reshape(money, (2, -1)).mean(axis=0)
        fees[f"fees, {policy}"] = round(np.mean([row["fees"] for row in rows]), 3)
    saved = costs["target"] - costs["adaptive"]
    means = {f"dollars an order, {policy}": round(cost.mean(), 3) for policy, cost in costs.items()}
    error = saved.std(ddof=1) / len(saved) ** 0.5
    return {
        "case": case["name"],
        "orders": len(rows),
        **means,
        **fees,
        "saved": f"{saved.mean():.2f} ± {error:.2f}",
    }


def minimum(data):
    print_each(partial(small_orders, data), ["BAC", "IBM", "AIG"])


if __name__ == "__main__":
    runs = {run.__name__: run for run in (invested, outside, minimum)}
    if len(sys.argv) != 3 or sys.argv[1] not in runs:
        sys.exit(__doc__)
    runs[sys.argv[1]](sys.argv[2])
