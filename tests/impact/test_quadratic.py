from math import exp

import pytest
from scipy.integrate import quad, solve_ivp

from fivezone.strategies.impact.quadratic import quadratic_stiffness, quadratic_weight
from tests.impact.programme import solve_programme

RISK = 0.5


@pytest.mark.parametrize("impact", [1e-5, 0.01, 0.25, 100.0])
@pytest.mark.parametrize("decay", [0.0, 1e-9, 1.0, 5.0, 780.0])  # A is 5 at K = 0.01, and 1 at 0.25
def test_the_closed_form_agrees_with_integrating_its_equations(impact, decay):
    def gain(time):
        return quad(lambda wait: exp(-decay * wait), 0, 2 - time, points=[0.02])[0]

    def slopes(time, values):
        """V₁ is linear in x, so its generator is ∂/∂t − κ."""
        second, first = values
        return [second**2 / impact - RISK / 2, decay * first - second * (gain(time) - first) / impact]

    times = [1.0, 0.999, 0.9, 0.5, 0.0]
    solution = solve_ivp(slopes, (1, 0), [RISK / 2, 0.0], "LSODA", times, rtol=1e-10, atol=1e-14)
    for time, second, first in zip(times, *solution.y, strict=True):
        assert quadratic_stiffness(time, RISK, impact) == pytest.approx(2 * second, rel=1e-6)
        assert quadratic_weight(time, RISK, impact, decay) == pytest.approx(gain(time) - first, rel=1e-6)


def test_following_its_rate_gives_the_quadratic_programmes_path():
    times, best = solve_programme(
        position=1.0, target=0.0, risk=RISK, half_spread=0.0, impact=0.02, drift=4.0, decay=8.0
    )

    def rate(time, position):
        gain = quadratic_weight(time, RISK, 0.02, 8.0) * 4.0 * exp(-8.0 * time)
        return (gain - quadratic_stiffness(time, RISK, 0.02) * position) / 0.04

    assert solve_ivp(rate, (0, 1), [1.0], t_eval=times, rtol=1e-8).y[0] == pytest.approx(best, abs=1e-3)


def test_its_limits_are_the_papers_approximation_and_the_markowitz_position():
    assert quadratic_stiffness(0.25, RISK, 1e200) == pytest.approx(RISK * 1.75)
    assert quadratic_weight(0.25, RISK, 1e200, 2.0) == pytest.approx((1 - exp(-3.5)) / 2)
    aim = quadratic_weight(0.25, RISK, 1e-200, 2.0) / quadratic_stiffness(0.25, RISK, 1e-200)
    assert aim == pytest.approx(1 / RISK)
    assert quadratic_stiffness(1.0, RISK, 1e-200) == RISK
