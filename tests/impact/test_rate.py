from itertools import product

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import minimize, minimize_scalar

from fivezone.strategies.impact.rate import impact_trade, paced_trade

COST, STIFFNESS = 0.01, 0.7


@pytest.mark.parametrize("exponent", [1.3, 1.5, 2.0, 3.0])
@pytest.mark.parametrize("holding_cost", [-0.05, 0.004, 0.03])
def test_the_rate_minimises_the_hamiltonian(holding_cost, exponent):
    best = minimize_scalar(
        lambda u: COST * abs(u) + 0.02 * abs(u) ** exponent + holding_cost * u,
        bounds=(-20, 20),
        options={"xatol": 1e-9},
    )
    rate = impact_trade(holding_cost, COST, STIFFNESS, 0.02, exponent, 1e-12) / 1e-12
    assert rate == pytest.approx(best.x, rel=1e-5, abs=1e-7)


@pytest.mark.parametrize("exponent", [1.2, 1.5, 2.0 - 1e-12, 2.0, 2.0 + 1e-12, 3.0, 10.0])
@pytest.mark.parametrize("dt", [0.003, 0.2])
def test_a_step_is_the_integral_of_the_rate(exponent, dt):
    def rate(_, bought):
        return (np.maximum(0.05 - STIFFNESS * bought - COST, 0) / (exponent * 0.02)) ** (1 / (exponent - 1))

    bought = solve_ivp(rate, (0, dt), [0.0], rtol=1e-9, atol=1e-12).y[0, -1]
    assert impact_trade(-0.05, COST, STIFFNESS, 0.02, exponent, dt) == pytest.approx(bought, rel=1e-6)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("step", [impact_trade, lambda *arguments: paced_trade(*arguments, 0.35)])
def test_no_step_passes_the_boundary_and_arrays_agree_with_floats(step):
    holding_costs = np.array([-1e12, -0.05, -COST, -1e-300, 0.0, 0.004, COST * (1 + 1e-15), 3.0])
    impacts, exponents = (0.0, 1e-300, 1e-6, 0.02, 1e300), (1 + 1e-15, 1.001, 1.5, 2.0, 3.0, 10.0)
    for cost, impact, exponent, dt in product((0.0, COST), impacts, exponents, (0.0, 1e-14, 0.01, 1.0)):
        trades = step(holding_costs, cost, STIFFNESS, impact, exponent, dt)
        room = np.maximum(np.abs(holding_costs) - cost, 0) / STIFFNESS
        assert (np.abs(trades) <= room).all() and (trades * holding_costs <= 0).all()
        singly = [step(h, cost, STIFFNESS, impact, exponent, dt) for h in holding_costs.tolist()]
        np.testing.assert_allclose(singly, trades, rtol=1e-9, atol=1e-300)
        if not impact:
            assert (np.abs(trades) == room).all()


@pytest.mark.parametrize(("exponent", "impact"), [(1.5, 0.01), (2.0, 0.001), (3.0, 0.0001)])
def test_pacing_comes_close_to_the_best_path_where_the_papers_rate_does_not(exponent, impact):
    risk, cost, steps = 0.5, 0.1, 100
    aheads = 2.0 - np.arange(steps) / steps

    def objective(sales):
        gaps = 1.0 - np.concatenate([[0.0], np.cumsum(sales)])
        held = np.mean((gaps[:-1] ** 2 + gaps[:-1] * gaps[1:] + gaps[1:] ** 2) / 3) + gaps[-1] ** 2
        return cost * sales.sum() + impact * np.mean((sales * steps) ** exponent) + 0.5 * risk * held

    def follow(step, *more):
        sales = []
        for stiffness in (risk * aheads).tolist():
            sales.append(
                -step(stiffness * (1.0 - sum(sales)), cost, stiffness, impact, exponent, 0.01, *more)
            )
        return np.array(sales)

    paced = follow(paced_trade, risk)
    best = minimize(objective, paced, bounds=[(0, None)] * steps, options={"maxiter": 60}).fun
    assert objective(paced) < 1.005 * best
    assert objective(follow(impact_trade)) > 1.2 * best
