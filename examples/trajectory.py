"""Plots the best paths under impact for a signal without noise (the paper's appendix C).

Run: python examples/trajectory.py [trajectory.html]
"""

import sys
from pathlib import Path

import numpy as np

from fivezone.app.report.page import Lines, Section, Table, write_page
from fivezone.strategies.impact.trajectory import optimal_trajectory

# The parameters of the paper's figure. Its signal fades over 20 minutes of a 390-minute day.
MINUTES = 390
TARGET, RISK, HALF_SPREAD, DECAY = 1.0, 50 * 0.01, 0.1, MINUTES / 20
IMPACTS = (1e-4, 1e-3, 1e-2, 1e-1, 1.0)
CASES = {  # the starting position, and the signal's drift
    "Selling down to the band": (2.0, -0.5),
    "A strong signal: buy first and sell later": (1.0, 10.0),
}


def sections(title: str, position: float, drift: float) -> list[Section]:
    times = np.linspace(0.0, 1.0, 2 * MINUTES + 1)
    gains = drift / DECAY * (np.exp(-DECAY * times) - np.exp(-DECAY * 2.0))
    stiffness = RISK * (2.0 - times)
    curves = {
        "buy boundary": TARGET + (gains - HALF_SPREAD) / stiffness,
        "sell boundary": TARGET + (gains + HALF_SPREAD) / stiffness,
    }
    rows = []
    for impact in IMPACTS:
        path = optimal_trajectory(
            position=position,
            target=TARGET,
            risk=RISK,
            half_spread=HALF_SPREAD,
            impact=impact,
            drift=drift,
            decay=DECAY,
        )
        curves[f"K = {impact:g}"] = np.array([path.position(time) for time in times])
        trading = ", then ".join(
            f"{'buys' if side > 0 else 'sells'} from {start * MINUTES:.0f} to {stop * MINUTES:.0f}"
            for side, start, stop in path.stretches
        )
        rows.append((f"{impact:g}", trading, path.stopping_time, path.position(1.0)))
    return [
        Lines(title, times * MINUTES, curves, "Minutes from the open", y_label="Position"),
        Table("", ["K", "Minutes", "Stopping time (days)", "Position at the close"], rows),
    ]


if __name__ == "__main__":
    file = Path(sys.argv[1] if len(sys.argv) > 1 else "trajectory.html")
    parts = [part for title, case in CASES.items() for part in sections(title, *case)]
    write_page(file, "Optimal trajectories under impact", parts)
    print(f"Wrote {file}")
