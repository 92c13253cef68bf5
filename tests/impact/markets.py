"""Replays of the synthetic market through the real engine."""

import numpy as np

from fivezone.adapters.feeds.synthetic import SyntheticMarket, SyntheticOptions
from fivezone.app.config.loading import load_configuration
from fivezone.app.replay.job import ReplayJob
from fivezone.app.replay.observer import Observer
from fivezone.engine.events import TargetSet
from fivezone.engine.outputs import Fill
from fivezone.engine.times import HOUR, MINUTE, parse_time

OPEN = parse_time("2026-03-02T14:30:00Z")
DAY = 13 * HOUR // 2


class Fills(Observer):
    def __init__(self):
        super().__init__()
        self.fills = []

    def on_output(self, output):
        if isinstance(output, Fill):
            self.fills.append(output)


def job(values, minutes=30, targets=(), start=OPEN, **market):
    options = SyntheticOptions(**{"quotes_per_second": 0.5, "trades_per_second": 0.0} | market)
    source = SyntheticMarket(options, ["SYN"], "XNYS", start, start + minutes * MINUTE)
    return ReplayJob(source, load_configuration(values=values).completed("XNYS"), targets)


def replay(*arguments, **market):
    """The summary and the fills."""
    seen = Fills()
    return job(*arguments, **market).run([seen]), seen.fills


def objective(values, seed, minutes=120):
    """Trading costs plus the penalty for risk, with a new target every half hour."""
    times = range(OPEN + MINUTE, OPEN + minutes * MINUTE, 30 * MINUTE)
    sizes = np.random.default_rng(seed).integers(-10, 11, len(times)) * 100.0
    targets = [TargetSet(time, "SYN", size) for time, size in zip(times, sizes.tolist(), strict=True)]
    known = {"strategy.variance": 0.04, "strategy.risk_aversion": 0.02, "risk.max_position": 2000}
    known |= {"signals.queue_imbalance.gain": 0.5, "risk.max_daily_loss": 1e9}
    return job(known | values, minutes, targets, seed=seed).run()["costs"]["objective"]
