"""The deterministic problem on a grid of times, for a general-purpose solver."""

import numpy as np
from scipy.optimize import nnls


def solve_programme(
    *, position, target, risk, half_spread, impact, drift=0.0, decay=0.0, time=0.0, steps=200
):
    """The times and positions that minimise the paper's first objective, over amounts bought and sold."""
    times, dt = np.linspace(time, 1.0, steps + 1, retstep=True)
    middles = times[:-1] + dt / 2
    to_horizon = -np.expm1(-decay * (2.0 - middles)) / decay if decay else 2.0 - middles
    gains = drift * np.exp(-decay * (middles - time)) * to_horizon
    # Trades i and j are both held from the later of them to tomorrow's close.
    curvature = risk * (2.0 - np.maximum.outer(middles, middles))
    curvature -= risk * dt / 6 * np.eye(steps)
    slope = risk * (position - target) * (2.0 - middles) - gains
    hessian = np.block([[curvature, -curvature], [-curvature, curvature]]) + 2 * impact / dt * np.eye(
        2 * steps
    )
    linear = np.concatenate([slope, -slope]) + half_spread
    root = np.linalg.cholesky(hessian)
    amounts, _ = nnls(root.T, -np.linalg.solve(root, linear), maxiter=100 * steps)
    return times, position + np.concatenate([[0.0], np.cumsum(amounts[:steps] - amounts[steps:])])
