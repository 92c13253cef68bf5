import runpy
import sys
from math import exp, inf, isfinite, nan, sqrt
from pathlib import Path

import numpy as np
import pytest

from fivezone.engine.errors import InputError
from fivezone.strategies.impact.trajectory import optimal_trajectory
from tests.impact.programme import solve_programme

PAPER = {"position": 2.0, "target": 1.0, "risk": 0.5, "half_spread": 0.1, "impact": 0.01, "decay": 19.5}
# What differs from PAPER, the sides traded, whether it waits first, and whether the close ends it.
CASES = {
    "no signal": ({}, [-1], False, False),
    "the paper's case": ({"drift": -0.5}, [-1], False, False),
    "buying": ({"position": 0.0, "drift": 1.0, "time": 0.2}, [1], False, False),
    "kappa equals A": ({"drift": -0.5, "decay": 5.0}, [-1], False, False),
    "kappa all but A": ({"drift": -0.5, "decay": 5.0 + 1e-13}, [-1], False, False),
    "a signal that never fades": ({"drift": 0.1, "decay": 0.0}, [-1], False, False),
    "large K": ({"impact": 1.0, "drift": 1.0}, [-1], False, True),
    "waits for the signal to fade": ({"drift": 3.5}, [-1], True, False),
    "buys and then sells": ({"position": 1.0, "drift": 12.0, "impact": 0.004}, [1, -1], False, False),
    "sells and buys to the close": ({"position": 0.0, "drift": -40.0, "impact": 0.1}, [-1, 1], False, True),
    "no spread": ({"half_spread": 0.0, "drift": -3.0}, [-1], False, True),
    "inside the band": ({"position": 1.05, "drift": 0.3}, [], False, False),
}


@pytest.mark.parametrize("name", CASES)
def test_the_path_agrees_with_a_quadratic_programme(name):
    changes, sides, waits, runs_to_close = CASES[name]
    case = PAPER | changes
    path = optimal_trajectory(**case)
    times, positions = solve_programme(**case)
    np.testing.assert_allclose([path.position(time) for time in times], positions, atol=1e-3)
    moving = times[1:][np.abs(np.diff(positions)) > 1e-9]
    assert path.stopping_time == pytest.approx(max(moving, default=times[0]), abs=times[1] - times[0])
    assert [stretch.side for stretch in path.stretches] == sides
    assert (bool(sides) and path.stretches[0].start > times[0]) == waits
    assert (path.stopping_time == 1.0) == runs_to_close


def test_random_paths_agree_with_a_quadratic_programme():
    random = np.random.default_rng(0)
    for _ in range(12):
        case = PAPER | {
            "position": random.normal(1, 1),
            "impact": 10 ** random.uniform(-2.5, 1),
            "drift": random.normal(0, 3),
            "decay": 10 ** random.uniform(-1, 1.2),
            "time": random.uniform(0, 0.8),
        }
        path = optimal_trajectory(**case)
        times, positions = solve_programme(**case, steps=100)
        tolerance = 3e-3 * np.ptp(positions) + 1e-6
        np.testing.assert_allclose([path.position(time) for time in times], positions, atol=tolerance)


def test_where_its_assumption_holds_the_papers_formula_gives_the_same_path():
    path, speed, drift, decay = optimal_trajectory(**PAPER, drift=-0.5), sqrt(0.5 / 0.02), -0.5, 19.5
    stop = path.stopping_time

    def formula(s, a):
        signal = drift * (exp(-speed * s) - exp(-decay * s)) / (0.02 * decay**2 - 0.5)
        return signal + a * exp(s * speed) * (1 - exp(-2 * s * speed)) + 1.0 + exp(-speed * s)

    boundary = 1.0 + (drift / decay * (exp(-decay * stop) - exp(-2 * decay)) + 0.1) / (0.5 * (2 - stop))
    a = (boundary - formula(stop, 0)) / (formula(stop, 1) - formula(stop, 0))
    for time in np.linspace(0, stop, 9):
        assert path.position(time) == pytest.approx(formula(time, a), abs=1e-9)


@pytest.mark.parametrize(
    ("changes", "at_close"),
    [
        ({"impact": 1e-12}, 1.1),
        ({"impact": 1e30, "drift": 5.0}, 2.0),
        ({"time": 1.0, "drift": 50.0}, 2.0),
        ({"time": 1.0 - 1e-15}, 2.0),
        ({"impact": 1e-12, "decay": 1e-300, "drift": 0.25}, 1.6),
        ({"impact": 1e-12, "half_spread": 0.0}, 1.0),
    ],
)
def test_extremes_give_the_limiting_path(changes, at_close):
    path = optimal_trajectory(**PAPER | changes)
    assert all(isfinite(path.position(time)) for time in np.linspace(0, 1, 11))
    assert path.position(1.0) == pytest.approx(at_close, abs=1e-5)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("impact", 0.0),
        ("impact", 1e-20),
        ("risk", -1.0),
        ("half_spread", -0.1),
        ("decay", -1.0),
        ("time", 1.5),
        ("drift", nan),
        ("position", inf),
    ],
)
def test_an_impossible_parameter_is_named(name, value):
    with pytest.raises(InputError, match=f"^{name} is "):
        optimal_trajectory(**PAPER | {name: value})


def test_the_example_draws_its_page(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["trajectory.py", str(tmp_path / "page.html")])
    runpy.run_path(str(Path(__file__).parents[2] / "examples" / "trajectory.py"), run_name="__main__")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "K = 0.01" in page and ", then sells from" in page
