"""How often calibration's 95% intervals hold the true parameters, over many synthetic markets.

python benchmarks/coverage.py [--markets N] [--days N] [--gain X]
"""

import argparse

import numpy as np

from fivezone.adapters.feeds.synthetic import SyntheticMarket, SyntheticOptions
from fivezone.app.config.loading import load_configuration
from fivezone.app.replay.job import ReplayJob
from fivezone.app.research.calibration.run import calibrate
from fivezone.engine.times import DAY, HOUR, parse_time

MONDAY = parse_time("2026-03-02T14:30:00Z")
SESSION = 13 * HOUR // 2


def fitted(options, days):
    market = SyntheticMarket(options, ["SYN"], "XNYS", MONDAY, MONDAY + (days - 1) * DAY + SESSION)
    values = {"calendar": "XNYS", "signals.queue_imbalance.time_scale": "10s", "strategy.speculation": False}
    values["strategy.policy"] = "solved"
    fit = calibrate(ReplayJob(market, load_configuration(None, values))).summary["symbols"]["SYN"]
    return fit["signals"]["queue_imbalance"] | {"variance": fit["variance"]}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--markets", type=int, default=200)
    parser.add_argument("--days", type=int, default=1, choices=range(1, 6))
    parser.add_argument("--gain", type=float, default=0.5, help="in half-spreads")
    arguments = parser.parse_args()
    options = SyntheticOptions(gain=arguments.gain, quotes_per_second=1.0, trades_per_second=0.0)
    kappa = SESSION / options.time_scale
    beta = options.gain * options.tick_size / 2 * kappa / options.variance**0.5
    fits = [
        fitted(options.model_copy(update={"seed": seed}), arguments.days) for seed in range(arguments.markets)
    ]
    for name, truth in {"beta": beta, "kappa": kappa, "variance": options.variance}.items():
        estimate, low, high, used = np.array(
            [[fit[name][key] for key in ("estimate", "low", "high", "used")] for fit in fits]
        ).T
        print(
            f"{name:9} true {truth:<7.4g} mean {estimate.mean():<7.4g} used {used.mean():<7.4g}"
            f" covered {np.mean((low <= truth) & (truth <= high)):.1%}"
            f"  range {estimate.min():.4g} to {estimate.max():.4g}"
        )


if __name__ == "__main__":
    main()
