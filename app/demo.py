"""The demonstration: one synthetic market, traded by each policy."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, Final

import numpy as np

from fivezone.adapters.feeds.synthetic import DEFAULT_SYMBOL, SyntheticMarket, SyntheticOptions
from fivezone.app.config.loading import Configuration
from fivezone.app.replay.job import ReplayJob
from fivezone.app.replay.output import replay_to_folder
from fivezone.engine.events import TargetSet
from fivezone.engine.times import HOUR, MINUTE, parse_time

POLICIES: Final = ("target", "band", "five-zone")
FEATURED: Final = "five-zone"
OPEN: Final = parse_time("2026-03-02T14:30:00Z")
CLOSE: Final = OPEN + 13 * HOUR // 2


def demo_job(seed: int) -> ReplayJob:
    """A New York day with a new target every 15 minutes. The strategy knows the signal's true strength."""
    market = SyntheticOptions(seed=seed)
    times = range(OPEN + 5 * MINUTE, CLOSE, 15 * MINUTE)
    sizes = np.random.default_rng(seed).integers(-10, 11, len(times)) * 100.0
    targets = [
        TargetSet(time, DEFAULT_SYMBOL, size) for time, size in zip(times, sizes.tolist(), strict=True)
    ]
    settings = {
        "strategy": {"variance": market.variance, "risk_aversion": 0.02, "adverse_selection": 0.8},
        "signals": {"queue_imbalance": {"gain": market.gain, "noise": market.noise}},
        "risk": {"max_position": 2000},
    }
    source = SyntheticMarket(market, [DEFAULT_SYMBOL], "XNYS", OPEN, CLOSE)
    return ReplayJob(source, Configuration(settings).completed("XNYS"), targets)


def run_demo(seed: int, folder: Path, on_progress: Callable[[float], None]) -> dict[str, dict[str, Any]]:
    """The summary under each policy. The folder gets the featured policy's files."""
    job, summaries = demo_job(seed), {}
    for done, policy in enumerate(POLICIES, start=1):
        own_job = job.with_values({"strategy.policy": policy})
        summaries[policy] = replay_to_folder(own_job, folder if policy == FEATURED else None)
        on_progress(done / len(POLICIES))
    return summaries
