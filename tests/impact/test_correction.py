import numpy as np
import pytest
from scipy.optimize import brentq

from fivezone.strategies.impact.correction import boundary_corrections
from fivezone.strategies.impact.decay import Alpha
from fivezone.strategies.impact.trajectory import optimal_trajectory

RISK, COST = 0.374, 0.01


def simulated_correction(time, alphas, cost, paths=8000):
    """b⁽¹⁾ and its standard error, from the paper's V₁ on simulated signals, differenced in q."""
    random = np.random.default_rng(1)
    times = time + (1.0 - time) * np.linspace(0, 1, 161) ** 2
    gains = np.zeros((len(times), paths))
    for drift, decay, deviation in alphas:
        drifts = np.full(paths, drift)
        for row, (now, dt) in enumerate(zip(times, np.diff(times, prepend=time), strict=True)):
            kept = np.exp(-decay * dt)
            drifts = kept * drifts + deviation * np.sqrt(1 - kept**2) * random.standard_normal(paths)
            gains[row] += drifts * (1 - np.exp(-decay * (2 - now))) / decay
    stiffness = RISK * (2.0 - times)

    def first_order_value(gap):
        excess = np.maximum(np.abs(gains - stiffness[:, None] * gap) - COST, 0) ** 2
        return -0.25 * np.diff(times) @ (excess[1:] + excess[:-1]) / 2

    boundary = (gains[0, 0] + cost) / stiffness[0]
    samples = (first_order_value(boundary - 1e-6) - first_order_value(boundary + 1e-6)) / 2e-6 / stiffness[0]
    return samples.mean(), samples.std() / np.sqrt(paths)


@pytest.mark.parametrize(
    ("time", "alphas"),
    [
        (0.0, [Alpha(0.1, 13.0, 0.1)]),
        (0.6, [Alpha(-0.02, 0.5, 0.02)]),
        (0.3, [Alpha(0.1, 13.0, 0.1), Alpha(-5.0, 780.0, 4.0)]),
    ],
)
def test_the_correction_agrees_with_a_monte_carlo_of_its_expectation(time, alphas):
    for cost, correction in zip((-COST, COST), boundary_corrections(time, RISK, COST, alphas), strict=True):
        mean, error = simulated_correction(time, alphas, cost)
        assert abs(correction - mean) < 4 * error
        assert error < 0.03 * abs(mean)


def test_it_is_the_first_term_of_the_exact_boundary_for_a_signal_without_noise():
    impact, drift, decay = 50.0, 0.2, 4.0

    def buys_at_once(position):
        path = optimal_trajectory(
            position=position,
            target=0.0,
            risk=RISK,
            half_spread=COST,
            impact=impact,
            drift=drift,
            decay=decay,
        )
        return 1.0 if path.stretches and path.stretches[0][:2] == (1, 0.0) else -1.0

    plain = (drift * (1 - np.exp(-2 * decay)) / decay - COST) / (2 * RISK)
    exact = brentq(buys_at_once, plain - 1e-3, plain + 1e-3, xtol=1e-7)
    correction = boundary_corrections(0.0, RISK, COST, [Alpha(drift, decay)])[0]
    assert exact - plain == pytest.approx(correction / impact, rel=0.02)


@pytest.mark.filterwarnings("error")
def test_limits_are_finite():
    assert boundary_corrections(0.2, RISK, COST, []) == (0.0, 0.0)
    assert boundary_corrections(1.0, RISK, COST, [Alpha(0.1, 13.0, 0.1)]) == (0.0, 0.0)
    assert boundary_corrections(0.0, RISK, 0.0, [Alpha(0.0, 13.0, 0.1)]) == (0.0, 0.0)
    constant = boundary_corrections(0.0, RISK, COST, [Alpha(0.1, 0.0, 0.1)])
    assert boundary_corrections(0.0, RISK, COST, [Alpha(0.1, 1e-200, 0.1)]) == pytest.approx(constant)
