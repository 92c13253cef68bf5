"""What a policy saves on a target that keeps changing sign, beside a desk's usual tactics.

    python benchmarks/execution.py DATA [CASE...] [--fees 0 1 4] [--set KEY=VALUE] [--rivals NAME...]

DATA is the folder with the files that benchmarks/markets.toml names. docs/results.md defines the figures.
"""

import argparse
import json
import statistics
import sys
import tomllib
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

HERE = Path(__file__).resolve().parent
sys.path.insert(0, str(HERE.parent))

from fivezone.app.config.loading import parse_assignments  # noqa: E402
from fivezone.app.replay.job import prepare_replay  # noqa: E402
from fivezone.engine.calendar import Calendar  # noqa: E402
from fivezone.engine.events import TargetSet  # noqa: E402
from fivezone.engine.times import MINUTE, SECOND, parse_time  # noqa: E402
from tests.markets import Batches  # noqa: E402

# What each shows, as a share of a change, and when it crosses, as a share of the time between changes.
RIVALS = {"cross": (1, 0), "peg": (1, 1), "slices": (0.25, 1), "peg-then-cross": (1, 0.2), "improve": (1, 1)}


class Market:
    """One case's ticks in memory, up to a little after its last target."""

    def __init__(self, data, case):
        self.case, self.period = case, case["minutes"] * MINUTE
        self.begins = [parse_time(begin) for begin in case["begin"]]
        job = prepare_replay([data / name for name in case["files"]])
        end = self.begins[-1] + (case["changes"] + 2) * self.period
        cut = (
            replace(own, rows=own.rows[own.rows["time"] < end], depth=own.depth[own.depth["time"] < end])
            for own in job.source.batches()
        )
        self.job = replace(
            job,
            source=Batches([batch for batch in cut if len(batch) or len(batch.depth)], job.source.calendar),
        )
        rows = np.concatenate([batch.rows for batch in self.job.source.batches()])
        self.quotes = rows[
            (rows["bid"] > 0) & (rows["bid"] < rows["ask"]) & (rows["ask"] < 1.05 * rows["bid"])
        ]
        seconds = np.add.outer(self.begins, np.arange(0, case["changes"] * self.period, SECOND)).ravel()
        standing = self.quotes_at(seconds)
        self.half_spread = float((standing["ask"] - standing["bid"]).mean() / 2)
        self.half_spread_bps = 1e4 * self.half_spread / float(standing["bid"].mean())

    def quotes_at(self, times):
        return self.quotes[self.quotes["time"].searchsorted(times, "right") - 1]

    def mid_at(self, times):
        quotes = self.quotes_at(times)
        return (quotes["bid"] + quotes["ask"]) / 2

    def settings(self, fee=0.0):
        """λ is such that never trading would cost as much as crossing the spread, with its fee, always."""
        size = self.case["size"]
        session = Calendar(self.job.config.raw["calendar"]).session(self.begins[0])
        crossing = (1 + fee) * self.half_spread
        return {
            "strategy.variance": 1.0,
            "strategy.risk_aversion": 4 * crossing / size * (session.close - session.open) / self.period,
            "exchange.taker_fee": round(fee * self.half_spread, 9),
            "instrument.lot_size": self.case["lot"],
            "instrument.multiplier": 1,  # the bill is in price
            "risk.max_daily_loss": 1e12,
        }

    def targets(self, delay, sign, is_irregular):
        """Each stretch starts and ends flat. Irregular targets wander, and come at random times."""
        size, changes = self.case["size"], self.case["changes"]
        random, rows = np.random.default_rng(delay), []
        for begin in self.begins:
            times, sizes = np.arange(changes + 1.0), size * (-1.0) ** np.arange(changes)
            if is_irregular:
                times[1:-1] = np.sort(random.uniform(0, changes, changes - 1))
                sizes = np.cumsum(random.choice([-2 * size, 2 * size], changes))
            for time, target in zip(times, [*sizes, 0.0], strict=True):
                target = float(sign * target)
                rows.append(
                    TargetSet(begin + delay + int(time * self.period), self.job.source.symbols[0], target)
                )
        return rows

    def run(self, values, fee, targets):
        """Slippage, the volume taken and tracking, as shares of the bill with no fee; and the requests."""
        most = {"risk.max_position": 4 * max(abs(row.target) for row in targets)}
        summary = replace(self.job, scheduled=targets).with_values(self.settings(fee) | most | values).run()
        assert summary["state"] == "active", summary["reason"]
        costs, changes = summary["costs"], self.case["changes"] * len(self.begins)
        bill = 2 * self.case["size"] * changes * self.half_spread
        parts = (
            costs["slippage"],
            costs["taker_volume"] * self.half_spread,
            costs["tracking_penalty"] / (1 + fee),
        )
        requests = summary["orders"] + summary["amendments"] + summary["cancels"]
        return *(part / bill for part in parts), requests / changes

    def pairs(self, values, fee, flags):
        """Each run has a twin with the opposite targets, so that the market's drift cancels."""
        delays = [start * self.period // flags.starts for start in range(flags.starts)]
        runs = [
            [self.run(values, fee, self.targets(at, sign, flags.irregular)) for sign in (1, -1)]
            for at in delays
        ]
        return np.mean(runs, axis=1)


def savings(pairs, fee):
    slippage, taken, tracking, _ = pairs.T
    return (1 - (slippage + fee * taken) / (1 + fee) - tracking).tolist()


def measure(flags, case):
    """A rival takes no notice of fees, so one set of its runs serves for all."""
    case = case | {"size": flags.scale * case["size"]}
    market, values = Market(flags.data, case), parse_assignments(flags.set)
    result = {
        "case": case["name"],
        "tuned": case["tuned"],
        "half_spread_bps": round(market.half_spread_bps, 1),
    }
    rivals = {}
    for name in flags.rivals:
        shown, wait = RIVALS[name]
        options = {"show": 2 * shown * case["size"], "cross_after": f"{wait * case['minutes']:g}m"}
        tactic = {
            "strategy.policy": f"{HERE / 'rivals.py'}:Tactic",
            "strategy.options": options | {"improves": name == "improve"},
            "signals": {},
        }
        rivals[name] = market.pairs(values | tactic, 0.0, flags)
    for fee in flags.fees:
        pairs = market.pairs(values, fee, flags)
        own = savings(pairs, fee)
        figures = {
            "saving": statistics.mean(own),
            "error": statistics.stdev(own) / len(own) ** 0.5 if len(own) > 1 else 0.0,
            "requests": float(pairs[:, -1].mean()),
        } | {name: statistics.mean(savings(runs, fee)) for name, runs in rivals.items()}
        result[f"fee {fee:g}"] = {key: round(figure, 3) for key, figure in figures.items()}
    return result


def print_each(measure_case, names, file=HERE / "markets.toml"):
    chosen = [case for case in tomllib.loads(file.read_text())["case"] if case["name"] in names or not names]
    with ProcessPoolExecutor(2) as pool:
        for result in pool.map(measure_case, chosen):
            print(json.dumps(result, ensure_ascii=False), flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("names", nargs="*", help="the cases to run; all by default")
    parser.add_argument("--cases", type=Path, default=HERE / "markets.toml")
    parser.add_argument("--set", action="append", default=[])
    parser.add_argument("--starts", type=int, default=3, help="pairs of runs, spread over the first period")
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies the sizes")
    parser.add_argument("--fees", type=float, nargs="+", default=[0, 1, 4], help="a taker's, in half-spreads")
    parser.add_argument("--rivals", nargs="*", choices=RIVALS, default=list(RIVALS))
    parser.add_argument("--irregular", action="store_true", help="targets that wander, at random times")
    flags = parser.parse_args()
    print_each(partial(measure, flags), flags.names, flags.cases)


if __name__ == "__main__":
    main()
