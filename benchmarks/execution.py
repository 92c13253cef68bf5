"""The execution benchmark: what a calibrated policy saves on a target that keeps changing sign.

    python benchmarks/execution.py FOLDER --fit 2013-10-07 --run 2013-10-08 2013-10-09

FOLDER holds one symbol's Lean equity files. docs/calibration.md defines the figures.
"""

import argparse
import json
import statistics
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from fivezone.app.calibration.run import calibrate
from fivezone.app.config.loading import parse_assignments
from fivezone.app.replay.job import prepare_replay
from fivezone.engine.calendar import Calendar
from fivezone.engine.events import TargetSet
from fivezone.engine.times import MINUTE, SECOND, parse_time

SIZE, CHANGES, PERIOD = 1000.0, 36, 10 * MINUTE
SHARES = SIZE * (2 * CHANGES - 1)
RISK_PER_HALF_SPREAD = 0.156
NEW_YORK = Calendar("XNYS")


def files(folder, day):
    return sorted(folder.glob(day.replace("-", "") + "_*"))


def good_quotes(job):
    rows = np.concatenate([batch.rows for batch in job.source.batches()])
    rows = rows[(rows["bid"] > 0) & (rows["bid"] < rows["ask"])]
    return rows["time"], rows["bid"], rows["ask"]


def saving(job, quotes, start, values):
    """As a share of the spread bill. The baseline trades each change at once, all at the touch."""
    times, bid, ask = quotes
    half_spread = np.average((ask - bid)[:-1], weights=np.diff(times)) / 2
    (symbol,) = job.source.symbols
    targets = [TargetSet(start + n * PERIOD, symbol, SIZE * (-1) ** n) for n in range(CHANGES)]
    baseline = held = 0.0
    for target in targets:
        now, later = times.searchsorted([target.time, target.time + 60 * SECOND], side="right") - 1
        change, held = target.target - held, target.target
        baseline += change * ((ask if change > 0 else bid)[now] - (bid + ask)[later] / 2)
    risk = {"variance": 1.0, "risk_aversion": float(RISK_PER_HALF_SPREAD * half_spread), "overnight_share": 0}
    job = replace(job, scheduled=targets, config=job.config.completed("XNYS"))
    summary = job.with_values({f"strategy.{key}": value for key, value in risk.items()} | values).run()
    assert summary["state"] == "active", summary["reason"]
    return (baseline - summary["costs"]["objective"]) / (SHARES * half_spread), summary


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--fit", required=True)
    parser.add_argument("--run", nargs="+", required=True)
    parser.add_argument("--config", type=Path, help="use this instead of calibrating")
    parser.add_argument("--set", action="append", default=[])
    parser.add_argument("--starts", type=int, default=5, help="runs a day, spread over the first period")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        config = arguments.config or Path(scratch, "fitted.toml")
        if not arguments.config:
            config.write_text(calibrate(prepare_replay(files(arguments.folder, arguments.fit))).text)
        runs, days = [], {}
        for day in arguments.run:
            job = prepare_replay(files(arguments.folder, day), config_file=config)
            quotes, opens = good_quotes(job), NEW_YORK.session(parse_time(f"{day}T12:00:00Z")).open
            starts = [opens + PERIOD + n * PERIOD // arguments.starts for n in range(arguments.starts)]
            own = [saving(job, quotes, start, parse_assignments(arguments.set)) for start in starts]
            days[day] = round(statistics.mean(share for share, _ in own), 3)
            runs += own
    shares = [share for share, _ in runs]
    costs = ("maker_volume", "taker_volume", "slippage", "tracking_penalty")
    result = {
        "saving": round(statistics.mean(shares), 3),
        "standard_error": round(statistics.stdev(shares) / len(shares) ** 0.5, 3),
        "by_day": days,
        "mean": {key: round(statistics.mean(run["costs"][key] for _, run in runs)) for key in costs},
    }
    print(json.dumps(result))


if __name__ == "__main__":
    main()
