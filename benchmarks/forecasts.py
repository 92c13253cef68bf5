"""Real ticks traded on the true next five minutes plus as much noise, and on noise alone.

python benchmarks/forecasts.py DATA [BAC IBM AIG gold]
"""

import argparse
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from execution import Market, print_each

from fivezone.engine.events import Forecast
from fivezone.engine.times import MINUTE

HORIZON = 5 * MINUTE


def measure(flags, case):
    market, random = Market(flags.data, case), np.random.default_rng(flags.seed)
    times = np.add.outer(market.begins, np.arange(0, case["changes"] * market.period, MINUTE)).ravel()
    truth = 1e4 * (market.mid_at(times + HORIZON) / market.mid_at(times) - 1)
    noise = truth.std() * random.standard_normal(len(times))
    values = {
        "instrument.lot_size": case["lot"],
        "risk.max_position": 2 * case["size"],
        "risk.max_daily_loss": 1e12,
    }
    result, symbol = {"case": case["name"]}, market.job.source.symbols[0]
    for name, bps in (("truth and noise", truth + noise), ("noise", noise * 2**0.5)):
        forecasts = [
            Forecast(time, symbol, own, HORIZON)
            for time, own in zip(times.tolist(), bps.tolist(), strict=True)
        ]
        summary = replace(market.job, scheduled=forecasts).with_values(values).run()
        (score,) = summary["forecasts"]
        result[name] = {
            "came": f"{score['slope']:.2f} ± {score['error']:.2f}",
            "verdict": score["verdict"],
            "earned": round(score["earned"], 2),
            "bps of the value traded": round(1e4 * score["earned"] / summary["traded_value"][symbol], 2),
        }
    return result


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("names", nargs="*", default=["BAC", "IBM", "AIG", "gold"])
    parser.add_argument("--seed", type=int, default=0)
    flags = parser.parse_args()
    print_each(partial(measure, flags), flags.names)


if __name__ == "__main__":
    main()
