from math import exp, sqrt

import numpy as np
import pytest

from fivezone.engine.events import Quote, Trade
from fivezone.engine.strategy import Market
from fivezone.engine.times import SECOND
from fivezone.strategies.model import Model
from fivezone.strategies.policy import Policy
from fivezone.strategies.settings import Execution, StrategySettings
from fivezone.strategies.signals import Signal, builtin
from fivezone.strategies.signals.builtin import (
    HiddenFlow,
    Microprice,
    OrderFlowImbalance,
    QueueImbalance,
    Reversal,
    TradeFlow,
)
from fivezone.strategies.signals.channel import Channel
from fivezone.strategies.signals.ou import OuFilter
from fivezone.strategies.signals.settings import SignalSettings

START = 10**18


def test_decay_is_exact_however_time_is_cut_up():
    ou = OuFilter(30 * SECOND)
    ou.update(2.0, START)
    for seconds in (0.001, 0.7, 44.0):
        assert ou.at(START + int(seconds * SECOND)) == pytest.approx(2.0 * exp(-seconds / 30), rel=1e-12)


def test_kalman_update_equals_gaussian_conditioning_on_all_the_readings():
    random, noise = np.random.default_rng(0), 0.7
    times = np.cumsum(random.integers(1, 20 * SECOND, 25))
    readings, ou = random.normal(size=25), OuFilter(30 * SECOND, noise)
    for time, reading in zip(times.tolist(), readings.tolist(), strict=True):
        ou.update(reading, START + time)
    covariance = np.exp(-np.abs(times[:, None] - times) / (30 * SECOND))
    weights = np.linalg.solve(covariance + noise * np.eye(25), covariance[-1])
    assert (ou.mean, ou.variance) == pytest.approx((weights @ readings, 1 - weights @ covariance[-1]))


def channel_for(source=None, **settings):
    notices = []
    return Channel("x", SignalSettings(**settings), source, Market("A", notices.append)), notices


def test_readings_in_any_unit_become_z_scores_after_the_warm_up():
    (channel, _), scores = channel_for(), []
    for second, reading in enumerate(np.random.default_rng(0).normal(5e6, 3e4, 6000).tolist()):
        channel.push(reading, START + second * SECOND)
        scores.append(channel.filter.mean)
    assert not any(scores[:55])
    assert (np.mean(scores[600:]), np.std(scores[600:])) == pytest.approx((0, 1), abs=0.08)
    channel.push(1e12, START + 6000 * SECOND + 1)
    assert channel.filter.mean == 5.0


def test_what_was_learnt_carries_over_only_for_the_same_signal():
    channel, _ = channel_for()
    for second in range(200):
        channel.push(float(second % 7), START + second * SECOND)
    (same, _), (other, _) = channel_for(), channel_for(window="5s")
    same.load(channel.save())
    other.load(channel.save())
    assert (same.is_warm, other.is_warm) == (True, False)


class Broken(Signal):
    def on_quote(self, quote):
        return float("nan") if quote.bid else 1 / 0


@pytest.mark.parametrize("bid", [0.0, 1.0])
def test_source_that_keeps_failing_is_reported_and_switched_off(bid):
    channel, notices = channel_for(Broken(None, "A", SECOND), standardise=False)
    for second in range(500):
        channel.on_quote(Quote(START, "A", bid, 2.0), START + second * SECOND)
    assert [notice.code for notice in notices] == ["signal_fault", "signal_fault", "signal_isolated"]
    assert channel.filter.mean == 0.0


def make(kind):
    return kind(None, "A", 10 * SECOND)


@pytest.mark.skipif(not builtin.__file__.endswith(".py"), reason="compiled signals cannot be subclassed")
def test_a_subclass_of_a_built_in_signal_is_heard_through_its_own_on_quote():
    class Contrary(QueueImbalance):
        def on_quote(self, quote):
            return -super().on_quote(quote)

    for kind, score in ((QueueImbalance, 0.5), (Contrary, -0.5)):
        channel, _ = channel_for(make(kind), standardise=False)
        channel.on_quote(Quote(START, "A", 10.0, 10.01, 300.0, 100.0), START)
        assert channel.filter.mean == score


def test_queue_imbalance():
    assert make(QueueImbalance).on_quote(Quote(0, "A", 10.0, 10.01, 300.0, 100.0)) == 0.5
    assert make(QueueImbalance).on_quote(Quote(0, "A", 10.0, 10.01)) is None


@pytest.mark.parametrize(
    ("second", "flow"),
    [
        ((10.0, 10.02, 350, 100), 50),
        ((10.0, 10.02, 300, 40), 60),
        ((10.01, 10.02, 70, 100), 70),
        ((9.99, 10.01, 9, 20), -320),
    ],
)
def test_order_flow_imbalance(second, flow):
    signal = make(OrderFlowImbalance)
    signal.on_quote(Quote(0, "A", 10.0, 10.02, 300.0, 100.0))
    assert signal.on_quote(Quote(1, "A", *map(float, second))) == flow


def test_trade_flow_signs_by_the_mid_and_ignores_dark_prints():
    signal = make(TradeFlow)
    signal.on_quote(Quote(0, "A", 10.0, 10.02))
    trades = [(10.02, 0, True), (10.0, 0, True), (10.01, 0, True), (10.02, -1, True), (10.02, 0, False)]
    flows = [signal.on_trade(Trade(1, "A", price, 50.0, side, lit)) for price, side, lit in trades]
    assert flows == pytest.approx([sqrt(50), -sqrt(50), 0, -sqrt(50), None])


def test_hidden_flow_counts_only_the_prints_that_met_no_quote():
    signal = make(HiddenFlow)
    signal.on_quote(Quote(0, "A", 10.0, 10.02))
    trades = [(10.019, False), (10.001, False), (10.02, True)]
    assert [signal.on_trade(Trade(1, "A", price, 4.0, 0, lit)) for price, lit in trades] == [2, -2, None]


def test_microprice_is_the_weighted_mid_less_the_mid():
    weighted = (10.0 * 100 + 10.04 * 300) / 400
    assert make(Microprice).on_quote(Quote(0, "A", 10.0, 10.04, 300.0, 100.0)) == pytest.approx(
        weighted - 10.02
    )
    assert make(Microprice).on_quote(Quote(0, "A", 10.0, 10.04)) is None


def test_flow_fades_over_its_window_whether_or_not_a_reading_of_nothing_comes():
    scores = []
    for sizes in ([100.0], [100.0, 0.0]):
        channel, _ = channel_for(make(TradeFlow), window="2s", time_scale="9s", standardise=False)
        for second, size in enumerate(sizes):
            channel.read(size / 100, START + 3 * second * SECOND)
        scores.append(channel.filter.at(START + 4 * SECOND))
    assert scores == pytest.approx([exp(-2)] * 2)


def test_reversal_leans_against_a_move_and_forgets_it():
    signal = make(Reversal)
    readings = [
        signal.on_quote(Quote(START + s * SECOND, "A", bid, bid + 1))
        for s, bid in ((0, 10.0), (1, 12.0), (11, 12.0), (9000, 20.0))
    ]
    assert readings == pytest.approx([0, -2, -2 / np.e, 0])


@pytest.mark.parametrize("wild", [1e6, -1e30])
@pytest.mark.parametrize("when", [0, 5, 55, 600], ids=["first", "early", "late in the warm-up", "warm"])
@pytest.mark.parametrize("a_second", [1, 20])
def test_one_wild_reading_does_not_mute_a_signal(wild, when, a_second):
    def strength(odd_one):
        (channel, _), scores = channel_for(), []
        readings = np.random.default_rng(0).normal(size=(when + 200) * a_second).tolist()
        readings[when * a_second] = odd_one
        for number, reading in enumerate(readings):
            channel.push(reading, START + number * SECOND // a_second)
            scores.append(channel.filter.mean)
        return np.std(scores[-60 * a_second :]), np.mean(scores[-60 * a_second :])

    assert strength(wild) == pytest.approx(strength(0.0), abs=0.2)


@pytest.mark.parametrize("watches", [[], ["B"]])
def test_a_flow_of_trades_under_a_policy_reads_as_if_it_had_heard_every_quote(watches):
    random, market = np.random.default_rng(0), Market("A", print)
    own, alone = (
        Channel("x", SignalSettings(standardise=False, watches=watches), make(TradeFlow), market)
        for _ in range(2)
    )
    policy = Policy(market, None, Model(market, StrategySettings(), [own], Execution()))
    for step in range(2000):
        market.now = now = START + step * SECOND
        if random.random() < 0.05:
            policy.on_split(1.0)
            alone.on_split(1.0)
        symbol = random.choice(["A", *watches])
        quote = Quote(now, symbol, random.choice([10.0, 11.0]), random.choice([13.0, 14.0]), step, step)
        (policy.on_quote if symbol == "A" else policy.on_other)(quote)
        alone.on_quote(quote, now)
        trade = Trade(now, "A", random.uniform(11.0, 13.0), 1.0)
        policy.on_trade(trade)
        alone.on_trade(trade, now)
        assert own.filter.mean == alone.filter.mean
