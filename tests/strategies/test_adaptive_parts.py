"""Each part of the default policy alone, against a brute-force answer or a known truth."""

from itertools import product
from math import exp, log1p
from types import SimpleNamespace

import numpy as np
import pytest

from fivezone.engine.times import SECOND
from fivezone.strategies.adaptive import resting, stopping
from fivezone.strategies.adaptive.gains import Gains
from fivezone.strategies.adaptive.opportunities import Opportunities
from fivezone.strategies.adaptive.requests import Regret
from fivezone.strategies.adaptive.resting import RestingModel, Touch
from fivezone.strategies.adaptive.stopping import Choice, Stopping
from tests.strategies.test_regression import floats


def model_and_touch(is_live=False):
    model, touch = RestingModel(60.0, None, is_live, {}), Touch(1)
    model.unit = 0.02
    model.on_depth(500.0)
    touch.near, touch.far, touch.near_size, touch.far_size = 10.00, 10.04, 500.0, 500.0
    return model, touch


def live_and_die(model, random, causes, rate):
    """An order that fills at this rate, unless the price leaves it first."""
    fills_at, left_at = random.exponential([1 / rate, 20.0]).tolist()
    model.learn(causes, model.pace, min(fills_at, left_at), fills_at < left_at)


def test_the_model_of_resting_orders_finds_the_true_rates_and_costs():
    (model, touch), random = model_and_touch(), np.random.default_rng(0)

    def truth(ticks, queue, own):
        rate = 0.1 * exp(0.3 * ticks) / (1 + queue / 500) / (1 + own / 500) ** 0.5
        return rate, -0.4 + 0.35 * ticks + 0.2 * log1p(own / 500)

    places = [(ticks, 0.0) for ticks in (1, 2, 3)] + [(0, queue) for queue in (0.0, 250.0, 1500.0)]
    orders = [(*place, own) for place, own in product(places, (0.0, 500.0, 3000.0))]
    for number in range(6000):
        ticks, queue, own = order = orders[number % len(orders)]
        causes = model.causes(touch, 10.0 + 0.01 * ticks, queue, own, 0.0, 0.0)
        rate, cost = truth(*order)
        live_and_die(model, random, causes, rate)
        model.mark_later(1, 10.0 + 0.02 * (cost + random.normal()), causes, 0.0)
    pace = model.pace
    model.step(1e3, 1e-9, 10.0, 1.0)
    for ticks, queue, own in orders:
        causes = model.causes(touch, 10.0 + 0.01 * ticks, queue, own, 0.0, 0.0)
        rate, cost = truth(ticks, queue, own)
        assert model.rate(causes) * pace / model.pace == pytest.approx(rate, rel=0.15)
        assert model.costs.at(causes) == pytest.approx(cost, abs=0.1)


def test_real_fills_overrule_the_trial_orders_and_sooner_live():
    rates = []
    for is_live in (False, True):
        (model, touch), random = model_and_touch(is_live), np.random.default_rng(1)
        trial, real = (model.causes(touch, 10.0, 500.0, 0.0, 0.0, flag) for flag in (0.0, 1.0))
        for number in range(2000):
            live_and_die(model, random, trial, 0.1)
            if number % 40 == 39:
                live_and_die(model, random, real, 0.025)
        assert model.rate(trial) == pytest.approx(0.1, rel=0.1) and model.usual[resting.REAL] == 1.0
        rates.append(model.rate(real))
    assert 0.015 < rates[1] < 0.04 < rates[0] < 0.08


@pytest.mark.parametrize("later", [0.0, -0.6])
def test_the_gains_follow_a_signal_that_dies_or_turns_and_their_errors_are_honest(later):
    gains, random = Gains([0.0, 0.0]), np.random.default_rng(2)
    scores, mid = np.zeros(2), 0.0
    for second in range(5 * 3600):
        gain = 0.6 if second < 4 * 3600 else later
        # The score fades over 4 s, and the price takes up what it loses.
        mid += gain * scores[0] * 0.25 + 0.25 * random.normal()
        scores = 0.75 * scores + (1 - 0.75**2) ** 0.5 * random.normal(size=2)
        gains.step(floats(scores), mid, 1.0, 1.0)
        if second % 20 == 0:
            gains.fade(20.0)
        # On average over the horizon, 85% of the move has come.
        if second + 1 in (4 * 3600, 5 * 3600):
            for index, true in enumerate((0.85 * gain, 0.0)):
                assert abs(gains.regression.values[index] - true) < min(3 * gains.error(index), 0.4)


def brute_force(chances, delay, seconds, after):
    """Steps back through time, waiting at each step for whichever chances then pay."""
    worth, step = after, 0.02
    for _ in range(round(seconds / step)):
        rests, takes = (max(rate * max(worth - cost, 0.0) for rate, cost in kind) for kind in chances)
        worth += step * (delay - rests - takes)
    return worth


@pytest.mark.parametrize("seed", range(6))
def test_the_stopping_rule_agrees_with_brute_force(seed):
    random = np.random.default_rng(seed)
    choices = [
        Choice(ticks, 0.05 * 1.6**ticks, 0.2 * ticks + random.normal(0, 0.1)) for ticks in range(-1, 3)
    ]
    opportunities, delay = Opportunities(), float(random.choice([0.002, 0.02, 0.1]))
    for level in opportunities.levels:
        level.wait, level.flow = 40.0 * exp(-3.0 * level.cost) + 0.5, 1e9
    learner = SimpleNamespace(
        resting=model_and_touch()[0], opportunities=opportunities, unit=1.0, depth=500.0
    )
    model = SimpleNamespace(taker_fee=lambda: 0.3)
    try:
        rule = Stopping(learner, SimpleNamespace(chance=0.0), model)
    except TypeError:
        pytest.skip("compiled code takes no stand-ins")
    chances = (
        [(choice.rate, choice.cost) for choice in choices],
        [(1.0 / level.wait, level.cost + 0.3) for level in opportunities.levels],
    )
    worth = rule.worth(1, 0.0, delay, choices, 1.0)
    assert worth == pytest.approx(brute_force(chances, delay, 600.0, 0.0), abs=0.02)


@pytest.mark.parametrize(("seconds", "after"), list(product([5.0, 60.0, 400.0], [-1.0, 0.1, 2.0])))
def test_a_target_that_will_be_replaced_is_valued_as_brute_force_does(seconds, after):
    expected = brute_force(([(0.03, 0.4)], [(0.0, 0.0)]), 0.02, seconds, after)
    assert stopping._until(seconds, after, 0.4, 0.02, 0.03) == pytest.approx(expected, abs=0.005)


def test_a_gain_that_flickers_pays_for_no_request_and_one_that_lasts_does():
    regret = Regret()
    assert not any(regret.pays(float(second % 3), 1.0, 5.0, second * SECOND) for second in range(100))
    regret.forget()
    assert [regret.pays(1.0, 1.0, 5.0, second * SECOND) for second in range(100, 106)].index(True) == 4
