from dataclasses import replace
from math import exp

import numpy as np
import pytest

from fivezone.adapters.ticks.batch import Ticks
from fivezone.engine.calendar import Calendar
from fivezone.engine.events import Forecast, Quote, SignalRead
from fivezone.engine.forecasts import Forecasts
from fivezone.engine.outputs import TargetChanged
from fivezone.engine.times import DAY, HOUR, MINUTE, SECOND, parse_time
from fivezone.strategies.signals import Signal
from fivezone.strategies.simulation.market import Setting, days
from tests.markets import OPEN, Batches, Outputs, job_for, synthetic
from tests.rig import START, Rig

QUIET = {"gain": 0.0, "quotes_per_second": 1.0, "trades_per_second": 0.3}  # a half-spread of 2.5 bps


def steady(bps, minutes=10, horizon=30 * MINUTE):
    return [Forecast(OPEN + minute * MINUTE, "SYN", bps, horizon) for minute in range(minutes)]


@pytest.mark.parametrize("policy", ["adaptive", "band", "solved"])
def test_a_steady_forecast_is_held_from_the_first_and_a_tiny_one_is_not_traded(policy):
    values = {"strategy.policy": policy, "signals": {}, "strategy.market_making": False}
    values |= {"strategy.adverse_selection": 1.2, "risk.max_position": 5000}
    long, short, tiny = (job_for(synthetic(6, **QUIET), values, steady(bps)).run() for bps in (15, -15, 0.3))
    assert long["position"]["SYN"] > 1000 > -1000 > short["position"]["SYN"]
    assert tiny["orders"] == 0


def test_a_daily_forecast_far_under_the_spread_is_not_traded():
    large, tiny = (job_for(synthetic(20, **QUIET), {}, steady(bps, 1, DAY)).run() for bps in (15, 0.3))
    assert large["position"]["SYN"] > 1000
    assert tiny["orders"] == 0


@pytest.mark.parametrize(("policy", "horizon"), [("adaptive", HOUR), ("target", DAY)])
def test_forecasts_that_come_together_are_acted_on_together(policy, horizon):
    both = [Forecast(OPEN + MINUTE, "SYN", bps, horizon, str(bps)) for bps in (40.0, -40.0)]
    assert job_for(synthetic(2, **QUIET), {"strategy.policy": policy}, both).run()["orders"] == 0


def test_the_position_is_given_up_once_the_horizon_has_passed():
    job = job_for(synthetic(25, **QUIET), {"strategy.urgency": "3m"}, steady(15, 1, 5 * MINUTE))
    summary = job.run()
    assert summary["fills"] and summary["position"]["SYN"] == 0


@pytest.mark.parametrize("horizon", [20 * MINUTE, DAY, 5 * DAY])
def test_what_is_expected_along_the_way_adds_up_to_the_forecast(horizon):
    calendar = Calendar("XNYS")
    forecasts, total = Forecasts(calendar), 0.0
    forecasts.take(Forecast(OPEN, "A", 12.0, horizon))
    if horizon < DAY:
        for second in range(2 * horizon // SECOND):
            forecasts.update(OPEN + second * SECOND + SECOND // 2, 50.0)
            total += forecasts.drift
    else:
        for session in calendar.sessions(OPEN, OPEN + 14 * DAY):
            forecasts.update(session.open + HOUR, 50.0)
            total += forecasts.daily_alpha
    assert total == pytest.approx(50.0 * 12e-4)
    assert not forecasts.is_active


@pytest.mark.parametrize("horizon_days", [1, 10])
def test_daily_forecasts_give_the_targets_of_the_papers_section_2_2(horizon_days):
    setting, start = Setting(), parse_time("2026-03-02T00:00:00Z")
    quotes, forecasts, expected, mid = [], [], [], 100.0
    for number, day in zip(range(12), days(setting, 1, np.random.default_rng(3)), strict=False):
        for index, step in enumerate(day):
            time = start + number * DAY + index * DAY // setting.steps
            if not index:
                alpha = float(step.target[0]) * setting.risk
                move = sum(alpha * exp(-setting.daily_rate * later) for later in range(horizon_days))
                forecasts.append(Forecast(time, "P", 1e4 * move / mid, horizon_days * DAY))
                expected.append(float(step.target[0]))
            quotes.append(Quote(time, "P", mid - 0.01, mid + 0.01))
            mid = round(mid + float(step.move[0]), 6)
    values = {"strategy.policy": "target", "strategy.variance": 0.01, "strategy.risk_aversion": 37.4}
    values |= {"instrument.lot_size": 1e-6, "risk.max_position": 1, "risk.stale_after": "1h"}
    outputs = Outputs()
    summary = job_for(Batches([Ticks.from_events(quotes)], "24/7"), values, forecasts).run([outputs])
    by_day = {(change.time - start) // DAY: change.target for change in outputs.of(TargetChanged)}
    assert list(by_day.values()) == pytest.approx(expected, rel=2e-3)
    assert summary["position"]["P"] == pytest.approx(expected[-1], rel=2e-3)


def test_readings_with_a_horizon_mean_what_forecasts_do():
    forecasts = [
        Forecast(OPEN + n * MINUTE, "SYN", 20.0 * (-1) ** (n // 4), 5 * MINUTE, "mine") for n in range(12)
    ]
    readings = [SignalRead(own.time, "SYN", "mine", own.bps) for own in forecasts]
    values = {"signals": {"mine": {"source": "external", "horizon": "5m"}}}
    direct = job_for(synthetic(12, **QUIET), {"signals": {}}, forecasts).run()
    read = job_for(synthetic(12, **QUIET), values, readings).run()
    assert direct["fills"] > 3
    assert (read["exact"], read["forecasts"]) == (direct["exact"], direct["forecasts"])


class Leaders(Signal):
    def on_quote(self, quote):
        self.seen = getattr(self, "seen", set()) | {quote.symbol}
        return -20.0 if self.seen == {"SYN", "B", "C"} else None


def test_a_plug_in_forecasts_from_several_symbols():
    own = {"source": f"{__file__}:Leaders", "horizon": "10m", "watches": ["B", "C"]}
    job = job_for(synthetic(4, ("SYN", "B", "C"), **QUIET), {"symbols": ["SYN"], "signals": {"lead": own}})
    assert job.run()["position"]["SYN"] < -1000
    assert job.with_values({"signals.lead.watches": ["B"]}).run()["orders"] == 0


def test_a_signal_of_one_sign_gets_a_note_that_points_to_forecasts():
    job = job_for(synthetic(3, **QUIET), {"signals": {"view": {"source": "external"}}})
    for signs, is_noted in (((1, 1), True), ((1, -1), False)):
        readings = [
            SignalRead(OPEN + n * SECOND, "SYN", "view", signs[n % 2] * (20.0 + n % 3)) for n in range(170)
        ]
        assert (
            any(
                "--forecasts" in note and "view" in note
                for note in replace(job, scheduled=readings).run()["notes"]
            )
            is is_noted
        )


def test_signals_that_are_warming_up_silent_or_never_received_are_told_apart():
    class States(Outputs):
        def on_finish(self, view):
            self.states = view.symbols["SYN"].signal_states()

    seconds = {"live": range(300), "silent": range(100), "warming": range(290, 300), "absent": ()}
    readings = [SignalRead(OPEN + n * SECOND, "SYN", name, n % 7) for name in seconds for n in seconds[name]]
    watcher, signals = States(), {name: {"source": "external"} for name in seconds}
    job_for(synthetic(5, **QUIET), {"signals": signals}, readings).run([watcher])
    assert list(watcher.states.values()) == ["live", "silent", "warming up", "never received"]


def test_the_newest_forecast_of_a_name_stands_over_a_restart():
    rig = Rig()
    for forecast in [(START, 5.0, "a"), (START, 9.0, "b"), (START, 7.0, "a"), (START - SECOND, 1.0, "a")]:
        rig.tell(Forecast(forecast[0], "A", forecast[1], HOUR, forecast[2]))
    forecasts = rig.restarted().view.symbols["A"].market.forecasts
    forecasts.update(START, 100.0)
    assert forecasts.gain == pytest.approx(0.16)
