"""Several symbols at once.

python benchmarks/portfolios.py pair DATA    a million dollars long BAC and short IBM, under risk.max_net
python benchmarks/portfolios.py weights DATA daily weights in four Gulf stocks, with and without correlation
python benchmarks/portfolios.py brute        two synthetic symbols, against the brute-force solution
python benchmarks/portfolios.py scale        the time for each tick in a rebalance of 50 symbols and of 500
"""

import json
import statistics
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from fivezone.app.replay.job import prepare_replay
from fivezone.app.replay.observer import Observer
from fivezone.engine.events import TargetSet
from fivezone.engine.fixed import UNIT
from fivezone.engine.times import DAY, HOUR, MINUTE, SECOND, parse_time
from tests.markets import OPEN, Batches, job_for, synthetic
from tests.strategies import two_symbols

GULF = ("FAB", "EAND", "EMIRATES", "MULTIPLY")


class Watch(Observer):
    """Positions, targets and mids: at each sample, and with `often` at each order and fill too."""

    def __init__(self, every, often=False):
        super().__init__(every)
        self.rows, self._view, self._often = [], None, often

    def on_sample(self, view):
        self._view = view
        self.rows.append([(own.position / UNIT, own.target, own.market.mid) for own in view.symbols.values()])

    def on_output(self, output):
        if self._often and self._view:
            self.on_sample(self._view)


def pair(data):
    job = prepare_replay(
        [Path(data, "lean", name) for name in ("bac", "ibm")], values={"symbols": ["BAC", "IBM"]}
    )
    job = replace(job, source=Batches(job.source.batches(), job.source.calendar))
    start = parse_time("2013-10-08T14:00:00Z")
    targets = [TargetSet(start, "BAC", 1e6, unit="value"), TargetSet(start, "IBM", -1e6, unit="value")]
    for limit in (100_000, 1e9):
        watch = Watch(SECOND // 100, often=True)
        summary = replace(job, scheduled=targets).with_values({"risk.max_net": limit}).run([watch])
        held, _, mids = np.array(watch.rows).T
        done = {row["symbol"]: row["completed"] for row in summary["executions"]}
        yield {"max_net": limit, "largest net": round(abs((held * mids).sum(axis=0)).max()), "done": done}


def gulf_job(data, more):
    """Returns it with the first 40 days, in days since 1970."""
    values = {"symbols": list(GULF), "strategy.urgency": "2h"} | more
    job = prepare_replay([Path(data, "markets", f"{name}.parquet") for name in GULF], values=values)
    job = replace(job, source=Batches(job.source.batches(), job.source.calendar))
    return job, np.unique(np.concatenate([batch.rows["time"] // DAY for batch in job.source.batches()]))[:40]


def weights(data):
    job, days = gulf_job(data, {"account.capital": 1e6})
    costs = {False: [], True: []}
    for seed in range(4):
        tilts = np.random.default_rng(seed).normal(0, 0.05, (len(days), len(GULF)))
        # Each has a twin with the opposite tilts, so that the market's drift cancels.
        for sign, is_together in ((1, False), (1, True), (-1, False), (-1, True)):
            targets = [
                TargetSet(int(day) * DAY + 6 * HOUR + 15 * MINUTE, name, float(sign * tilt), unit="weight")
                for day, row in zip(days, tilts - tilts.mean(axis=1, keepdims=True), strict=True)
                for name, tilt in zip(GULF, row, strict=True)
            ]
            watch, more = Watch(MINUTE), {"risk.correlations": "estimate"} if is_together else {}
            total = replace(job, scheduled=targets).with_values(more).run([watch])["execution_total"]
            held, aimed, mids = np.array(watch.rows).T
            missed = ((held - aimed)[:, :-1] * np.diff(mids) * (mids[:, :-1] > 0)).sum(axis=0)
            risk = ((missed**2).sum() / len(days)) ** 0.5
            costs[is_together].append((total["shortfall_bps"], total["filled_share"], risk))
    pairs = {key: np.reshape(rows, (-1, 2, 3)).mean(axis=1) for key, rows in costs.items()}
    for name, rows in (
        ("alone", pairs[False]),
        ("together", pairs[True]),
        ("difference", pairs[True] - pairs[False]),
    ):
        figures = zip(rows.mean(axis=0), rows.std(axis=0, ddof=1) / len(rows) ** 0.5, strict=True)
        texts = (f"{mean:.4g} ± {error:.2g}" for mean, error in figures)
        yield {
            "days": len(days),
            "run": name,
            **dict(zip(("bps", "filled", "gap's risk"), texts, strict=True)),
        }


def brute():
    for risk in (2e-8, 8e-8, 3e-7):
        market = two_symbols.Market(seed=100, changes=150, risk=risk)
        best = market.brute_force()
        yield {"λν a second": risk} | {
            f"{policy}, {how}": round(market.replay(policy, how == "together") / best, 3)
            for policy in ("solved", "adaptive")
            for how in ("alone", "together")
        }


def scale():
    """Each symbol has the same ticks and the same work in both, under both limits and with correlation."""
    seconds = {50: [], 500: []}
    for _ in range(3):
        for count, own in seconds.items():
            names = [f"S{number}" for number in range(count)]
            targets = [
                TargetSet(OPEN + 36 * MINUTE, name, 5e4 * (-1) ** n, unit="value")
                for n, name in enumerate(names)
            ]
            values = {"symbols": names, "risk.max_net": 5e3 * count, "risk.max_gross": 6e4 * count}
            source = synthetic(46, names, quotes_per_second=0.4, trades_per_second=0.1)
            job = job_for(
                source, values | {"risk.correlations": "estimate", "strategy.urgency": "5m"}, targets
            )
            started = time.perf_counter()
            summary = job.run()
            own.append((time.perf_counter() - started) / summary["events"])
            assert summary["execution_total"]["filled_share"] > 0.99
    small, large = (statistics.median(own) for own in seconds.values())
    yield {
        "µs a tick, 50": round(1e6 * small, 2),
        "500": round(1e6 * large, 2),
        "ratio": round(large / small, 2),
    }


if __name__ == "__main__":
    runs = {run.__name__: run for run in (pair, weights, brute, scale)}
    if len(sys.argv) < 2 or sys.argv[1] not in runs:
        sys.exit(__doc__)
    for result in runs[sys.argv[1]](*sys.argv[2:]):
        print(json.dumps(result, ensure_ascii=False), flush=True)
