from collections import Counter

import numpy as np
import pytest

from fivezone.adapters.ticks.batch import TICK_ROW, Ticks
from fivezone.app.replay.output import replay_to_folder
from fivezone.app.report.summary_json import summary_json
from fivezone.engine.calendar import Calendar
from fivezone.engine.events import Forecast, TargetSet
from fivezone.engine.times import DAY, HOUR, MINUTE, SECOND, parse_time
from tests.markets import OPEN, Batches, job_for

STEP = 20 * SECOND
HORIZON = 5  # steps
IDLE = {"strategy.policy": "target", "signals": {}}


def market(mids, batch=97):
    """`mids` has a row for each step and a column for each symbol, which is named for its number."""
    rows = np.zeros(mids.size, TICK_ROW)
    steps, rows["symbol"] = np.divmod(np.arange(mids.size), mids.shape[1])
    rows["time"], rows["bid"], rows["ask"] = OPEN + steps * STEP, mids.ravel() - 0.01, mids.ravel() + 0.01
    rows["bid_size"] = rows["ask_size"] = 1000.0
    symbols = tuple(map(str, range(mids.shape[1])))
    return Batches(Ticks(rows[start : start + batch], symbols) for start in range(0, len(rows), batch))


def walk(steps, symbols=1):
    return (100.0 + np.random.default_rng(1).normal(0.0, 0.02, (steps, symbols)).cumsum(axis=0)).round(2)


def forecasts(name, values, symbol="0"):
    return [
        Forecast(OPEN + n * STEP, symbol, float(bps), HORIZON * STEP, name) for n, bps in enumerate(values)
    ]


def test_the_slope_is_the_share_of_the_foretold_move_that_came(tmp_path):
    mids = walk(600)
    moves = 1e4 * (mids[HORIZON:, 0] / mids[:-HORIZON, 0] - 1.0)
    noisy = moves + np.random.default_rng(2).normal(0.0, moves.std(), len(moves))
    sets = {"<b>noisy": [*noisy, *[1.0] * 8], "backwards": -2 * moves, "brief": moves[:40]}
    job = job_for(market(mids), IDLE, [event for name, own in sets.items() for event in forecasts(name, own)])
    summary = summary_json(replay_to_folder(job, tmp_path))
    good, backwards, brief = summary["forecasts"]
    assert (good["count"], good["left_out"], good["verdict"]) == (595, 8, "useful")
    assert good["slope"] == pytest.approx(noisy @ moves / (noisy @ noisy))
    assert abs(good["slope"] - 0.5) < 3 * good["error"] < 0.15
    assert (backwards["slope"], backwards["verdict"]) == (pytest.approx(-0.5), "wrong way")
    assert (brief["slope"], brief["error"], brief["verdict"]) == (pytest.approx(1.0), None, "too few to tell")
    page = (tmp_path / "report.html").read_text()
    assert "<b>noisy" not in page and page.count("&lt;b&gt;noisy") == 2  # in the sentences and the table


@pytest.mark.long
def test_a_constant_forecast_of_a_random_walk_is_worthless_at_about_the_stated_rate():
    """Each overlaps the next four, so errors that took them as independent would pass two in five."""
    events = [event for symbol in range(100) for event in forecasts("up", [15.0] * 160, str(symbol))]
    rows = job_for(market(walk(166, 100), 20_000), IDLE, events).run()["forecasts"]
    verdicts = Counter(row["verdict"] for row in rows)
    assert verdicts["worthless"] >= 90 and not verdicts["too few to tell"]
    assert np.std([row["slope"] for row in rows]) == pytest.approx(
        np.mean([row["error"] for row in rows]), rel=0.25
    )


@pytest.mark.parametrize(
    ("calendar", "made", "horizon", "ends"),
    [
        ("XNYS", "2026-03-06T20:50", HOUR, "2026-03-06T21:50"),
        ("XNYS", "2026-03-06T15:30", DAY, "2026-03-09T14:30"),  # over a weekend when the clocks change
        ("XNYS", "2026-03-07T00:00", DAY, "2026-03-09T20:00"),
        ("XNYS", "2026-04-01T12:00", 3 * DAY, "2026-04-06T20:00"),  # over Good Friday
        ("24/7", "2026-03-06T15:30", 36 * HOUR, "2026-03-08T03:30"),
    ],
)
def test_days_are_trading_days(calendar, made, horizon, ends):
    end = Calendar(calendar).horizon_end(parse_time(f"{made}:00Z"), horizon)
    assert end == pytest.approx(parse_time(f"{ends}:00Z"), abs=10)


@pytest.mark.parametrize(
    ("speculation", "bps", "reason"),
    [(False, 50.0, "strategy.speculation = false forbids"), (True, 0.01, "too small to pay")],
)
def test_the_conclusion_gives_the_true_reason_for_not_trading(speculation, bps, reason):
    job = job_for(market(walk(50)), {"strategy.speculation": speculation}, forecasts("up", [bps] * 40))
    summary = job.run()
    assert not summary["orders"] and any(reason in note for note in summary["conclusion"])


def test_earnings_leave_out_what_the_users_own_targets_would_have_made(tmp_path):
    (tmp_path / "beyond.py").write_text(
        "from fivezone.engine.strategy import Intent, Strategy\n"
        "class Beyond(Strategy):\n"
        "    def decide(self): return Intent('buy_market', self.market.target + 100 - self.market.position)\n"
    )
    mids = np.array([[100.0]] * 4 + [[100.1]] * 4 + [[100.3]] * 4)
    values = {
        "strategy.policy": f"{tmp_path}/beyond.py",
        "exchange.taker_fee": 0.005,
        "risk.max_position": 1000,
    }
    job = job_for(market(mids, 5), values, forecasts("up", [10.0]))
    alone = job.run()
    assert alone["forecasts"][0]["earned"] == alone["pnl"] == pytest.approx(100 * (0.3 - 0.015))
    asked = [*job.scheduled, TargetSet(OPEN + 2 * MINUTE, "0", 500.0)]
    beside = job_for(job.source, values | {"strategy.target": 200}, asked).run()
    assert beside["pnl"] == pytest.approx(300 * 0.3 + 300 * 0.2 - 600 * 0.015)
    assert beside["forecasts"][0]["earned"] == pytest.approx(100 * 0.3 - 600 * 0.015)
    assert alone["conclusion"][-1].endswith("Trading on the forecasts earned 28.50 after costs.")
    assert "the run made 21.00 more than your own targets would have" in beside["conclusion"][-1]
