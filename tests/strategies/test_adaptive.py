"""The default policy: what it trades, what it learns, and that it behaves alike live and in a replay."""

import numpy as np
import pytest

from fivezone.adapters.ticks.batch import Ticks
from fivezone.app.config.loading import load_configuration
from fivezone.app.config.wiring import core_setup
from fivezone.engine.core.core import Core
from fivezone.engine.core.view import CoreView
from fivezone.engine.events import OrderReported, OrderSet, Quote, TargetSet, Trade, VenueDeclared
from fivezone.engine.outputs import CancelOrder, Fill, SubmitOrder, TargetChanged
from fivezone.engine.times import HOUR, MINUTE, SECOND
from fivezone.engine.venue import InstrumentSpec, VenueLimits
from fivezone.strategies.adaptive.candidates import ASSUMED_GAINS
from fivezone.strategies.adaptive.opportunities import COUNT, LEVELS, Opportunities, level_of
from tests.markets import OPEN, Batches, Outputs, flips, job_for, synthetic
from tests.rig import only
from tests.strategies import noon

QUIET = {"quotes_per_second": 1.0, "trades_per_second": 0.5}
LIMIT = {"risk.max_position": 5000}


@pytest.fixture(scope="module")
def hour():
    return synthetic(60, gain=1.0, **QUIET)


def run(source, values=None, targets=()):
    outputs = Outputs()
    return job_for(source, values, targets).run([outputs]), outputs


def test_with_no_target_it_sends_nothing_even_for_a_rebate(hour):
    summary, _ = run(hour, {"exchange.maker_fee": -0.02})
    assert (summary["policy"], summary["orders"]) == ({"SYN": "adaptive"}, 0)


@pytest.mark.parametrize("values", [{}, {"orders.threshold": 0.1}, {"instrument.min_quantity": 50}])
def test_it_trades_only_towards_each_target_and_ends_on_it(hour, values):
    sizes = (3217.0, -1003.0, 77.0)
    targets = [TargetSet(OPEN + (1 + 18 * n) * MINUTE, "SYN", size) for n, size in enumerate(sizes)]
    summary, _ = run(hour, values | {"exchange.reaction": False}, targets)
    traded = summary["costs"]["maker_volume"] + summary["costs"]["taker_volume"]
    assert (summary["position"], traded) == ({"SYN": 77}, 3217 + 4220 + 1080)
    assert summary["orders"] <= 25 * len(sizes)


@pytest.mark.parametrize("side", [1, -1])
def test_a_remainder_under_the_venues_minimum_keeps_its_order(side):
    def quote(second, moved, size=900.0):
        mid = 10.5 + side * moved
        return Quote(OPEN + second * SECOND, "A", round(mid - 0.01, 2), round(mid + 0.01, 2), size, size)

    # The far side comes to our order with 60 of its 80, the price runs away, and then it returns.
    ticks = [quote(n, 0.0) for n in range(60)] + [quote(60, -0.02, 60.0)]
    ticks += [quote(n, 0.03) for n in range(61, 600)] + [quote(600, -0.02), quote(601, -0.02)]
    values = {"instrument.min_quantity": 50, "instrument.tick_size": 0.01, "exchange.taker_fee": 0.1}
    _, outputs = run(
        Batches([Ticks.from_events(ticks)]), values, [TargetSet(OPEN + 50 * SECOND, "A", side * 80.0)]
    )
    assert [fill.position / 1e9 for fill in outputs.of(Fill)] == [side * 60, side * 80]
    assert not outputs.of(CancelOrder)


def test_it_takes_no_more_than_is_shown():
    source = synthetic(10, depth=200, **QUIET)
    _, outputs = run(source, {"strategy.urgency": "20s"}, flips(10, size=3000.0))
    quotes = [tick for batch in source.batches() for tick in batch.events() if isinstance(tick, Quote)]
    times = np.array([quote.time for quote in quotes])
    takes = [order for order in outputs.of(SubmitOrder) if not order.post_only]
    assert len(takes) > 10
    for take in takes:
        quote = quotes[times.searchsorted(take.time, "right") - 1]
        assert take.quantity / 1e9 <= (quote.ask_size if take.side > 0 else quote.bid_size)


def minutes_taken(source, values, every):
    targets = flips(60, every=every)
    summary, outputs = run(source, LIMIT | values, targets)
    ends = [fill.time for fill in outputs.of(Fill) if abs(fill.position) == 1000 * 10**9]
    return [(end - target.time) / MINUTE for end, target in zip(ends, targets, strict=False)], summary


def test_urgency_says_how_long_a_change_may_take_and_haste_costs_more(hour):
    hasty, dear = minutes_taken(hour, {"strategy.urgency": "15s"}, every=10)
    patient, cheap = minutes_taken(hour, {"strategy.urgency": "5m"}, every=10)
    assert max(hasty) <= 0.5 < max(patient) <= 5.0
    assert dear["costs"]["spread_paid"] > cheap["costs"]["spread_paid"]


def test_a_taker_fee_of_many_spreads_makes_it_rest():
    source, targets = synthetic(40, gain=3.0, depth=20_000, **QUIET), flips(40, every=12)
    fees = {"exchange.fee_basis": "value", "exchange.taker_fee": 0.004, "exchange.maker_fee": 0.001}
    free, dear = (run(source, LIMIT | values, targets)[0]["costs"] for values in ({}, fees))
    assert dear["maker_volume"] > 4 * dear["taker_volume"]
    assert dear["maker_volume"] > free["maker_volume"]


def wide_market(minutes, ticks):
    """A long queue at each side's best price, and small trades that never get through it."""
    ask, rows = round(10.0 + 0.01 * ticks, 2), []
    for n in range(minutes * 30):
        time = OPEN + 2 * n * SECOND
        rows += [
            Quote(time, "A", 10.0, ask, 9e4, 9e4),
            Trade(time + 1, "A", (10.0, ask)[n % 2], 100.0, 2 * (n % 2) - 1),
        ]
    return Batches([Ticks.from_events(rows)])


@pytest.mark.parametrize("side", [1, -1])
def test_it_goes_ahead_of_a_queue_that_never_moves_even_to_the_middle_of_the_spread(side):
    values = {"instrument.tick_size": 0.01, "exchange.taker_fee": 0.03, "exchange.reaction": False}
    summary, outputs = run(wide_market(50, 2), values, [TargetSet(OPEN + 40 * MINUTE, "A", side * 2000.0)])
    assert summary["position"] == {"A": side * 2000}
    assert {(fill.price / 1e9, fill.liquidity) for fill in outputs.of(Fill)} == {(10.01, "maker")}


def test_a_target_that_keeps_being_reversed_is_not_chased_in_full_but_the_last_is_reached():
    source, times = wide_market(100, 1), [OPEN + (5 + 2 * n) * MINUTE for n in range(20)]
    values = {"strategy.variance": 1.0, "strategy.risk_aversion": 0.005, "exchange.reaction": False}
    targets = [TargetSet(time, "A", 1000.0 * (-1) ** n) for n, time in enumerate(times)]
    orders = [OrderSet(time, "A", str(n), (-1) ** n, 2000.0) for n, time in enumerate(times)]
    hurried = {"strategy.risk_aversion": 0.02}
    (summary, outputs), (_, of_orders) = run(source, values, targets), run(source, values | hurried, orders)
    late = [abs(fill.position) / 1e9 for fill in outputs.of(Fill) if times[12] < fill.time < times[19]]
    assert 0 < max(late) < 800 and summary["position"] == {"A": -1000}
    assert sum(fill.quantity for fill in of_orders.of(Fill)) / 1e9 == 20 * 2000


def test_it_explains_a_decision_by_the_costs_of_waiting_taking_and_resting(hour):
    core = live_core()
    for tick in list(next(hour.batches()).events())[:900]:
        core.process(tick, tick.time)
    (order,) = only(SubmitOrder, core.process(TargetSet(tick.time, "SYN", 200.0), tick.time))
    told = CoreView(core).symbols["SYN"].explanation()
    assert order.post_only and told["cost_of_resting"] < told["cost_of_waiting"] < told["cost_of_taking"]


def test_what_an_earlier_release_learnt_is_dropped_and_it_trades_on(hour):
    core = live_core()
    ticks = list(next(hour.batches()).events())
    for tick in ticks[:600]:
        core.process(tick, tick.time)
    snapshot = core.snapshot()
    depth = snapshot.learnt["SYN"]["adaptive"]["depth"]
    del snapshot.learnt["SYN"]["lifetimes"]
    snapshot.learnt["SYN"]["adaptive"] = {"gains": {"equations": []}, "resting": [[1.0]], "depth": depth}
    again, now = live_core(snapshot), ticks[600].time
    again.process(Quote(now, "SYN", 20.0, 20.01, 900.0, 900.0), now)
    assert only(SubmitOrder, again.process(TargetSet(now, "SYN", 300.0), now))
    assert CoreView(again).symbols["SYN"].strategy.learnt()["gains"]["queue_imbalance"] == 0.14


def test_a_quote_a_minute_is_no_fault():
    ticks = [Quote(OPEN + n * MINUTE, "A", 10.0, 10.02, 900.0, 900.0) for n in range(90)]
    targets = [TargetSet(OPEN + 30 * MINUTE + 50 * SECOND, "A", 2000.0)]
    summary, _ = run(Batches([Ticks.from_events(ticks)]), {}, targets)
    assert summary["position"] == {"A": 2000}
    assert summary["problems"].get("stale_feed", 0) <= 1


def test_it_keeps_inside_the_venues_request_budget():
    source = synthetic(6, symbols=[f"S{n}" for n in range(8)], depth=100, variance=4.0, **QUIET)
    targets = sorted((t for s in source.symbols for t in flips(6, 2, 3000.0, s)), key=lambda t: t.time)
    values = {"exchange.limits": "alpaca", "strategy.urgency": "20s", "risk.max_daily_loss": 1e9}
    summary, _ = run(source, values, targets)
    assert (summary["orders"] > 150, summary["problems"].get("throttled", 0)) == (True, 0)


def test_it_speculates_and_makes_markets_only_when_told():
    source = synthetic(20, gain=6.0, **QUIET)
    stated = {"signals.queue_imbalance.gain": 6.0}
    assert run(source, LIMIT)[0]["orders"] == 0
    assert run(source, LIMIT | stated | {"strategy.speculation": False})[0]["orders"] == 0
    speculating = run(source, LIMIT | stated)[0]
    assert speculating["fills"] > 5 and speculating["pnl"] > 0
    making = {"strategy.market_making": True, "exchange.maker_fee": -0.02}
    assert {fill.side for fill in run(source, LIMIT | making)[1].of(Fill) if fill.liquidity == "maker"} == {
        1,
        -1,
    }


def test_later_ticks_change_no_earlier_order(hour):
    (batch,), cut = hour.batches(), OPEN + 30 * MINUTE
    early = Batches([Ticks(batch.rows[batch.rows["time"] < cut], batch.symbols)])
    whole, half = (run(source, LIMIT, flips(60))[1].of(SubmitOrder) for source in (hour, early))
    end = batch.rows["time"][batch.rows["time"] < cut][-1]
    assert len(half) > 5 and [order for order in whole if order.time <= end] == half


@pytest.mark.parametrize(("after", "low", "high"), [(2.0, 0.7, 1.5), (0.0, -0.3, 0.35), (-2.0, -1.5, -0.4)])
@pytest.mark.long
def test_within_an_hour_it_follows_a_signal_that_lives_dies_or_changes_sign(after, low, high):
    assert low < noon.share_of_gain_left(seed=1, before=2.0, after=after) < high


def live_core(snapshot=None, in_quotes=False):
    values = {"symbols": ["SYN"], "calendar": "XNYS", "instrument.tick_size": 0.01} | LIMIT
    core = Core(core_setup(load_configuration(None, values)), snapshot)
    core.process(VenueDeclared(VenueLimits(in_quotes=in_quotes), {}), OPEN)
    return core


@pytest.mark.parametrize("told_at", [0, 3])
def test_its_first_order_rests_if_the_venues_taker_fee_is_many_spreads(told_at):
    core, spec = live_core(), InstrumentSpec(maker_fee=0.0002, taker_fee=0.004)
    for second in range(6):
        now = OPEN + second * SECOND
        if second == told_at:
            core.process(VenueDeclared(VenueLimits(), {"SYN": spec}), now)
        core.process(Quote(now, "SYN", 10.0, 10.01, 900.0, 900.0), now)
    orders = only(SubmitOrder, core.process(TargetSet(now, "SYN", 300.0), now))
    assert orders and all(order.post_only for order in orders)


def test_what_it_learnt_survives_a_restart(hour):
    core = live_core()
    for tick in (tick for batch in hour.batches() for tick in batch.events()):
        core.process(tick, tick.time)
    again = live_core(core.snapshot())
    before, after = (CoreView(own).symbols["SYN"].strategy.learnt() for own in (core, again))
    assert (
        before["gains"]["queue_imbalance"] + before["gains"]["microprice"]
        > 2 * ASSUMED_GAINS["queue_imbalance"]
    )
    assert all(
        after[key] == before[key] for key in ("gains", "trust", "seconds_to_fill", "adverse_selection")
    )


def test_our_own_order_in_live_quotes_changes_nothing_even_when_it_is_the_last_at_its_price():
    # The others' bid: its size falls, then it drops away, then it passes our price.
    others = [(10.00, 900.0)] * 100 + [(10.00, 100.0)] * 3 + [(9.99, 100.0)] * 3 + [(10.02, 900.0)] * 3

    def decisions(in_quotes):
        core, ours, seen = live_core(in_quotes=in_quotes), None, []
        for second, (bid, size) in enumerate(others):
            now, ask = OPEN + second * SECOND, max(bid, 10.0) + 0.01
            if in_quotes and ours is not None and ours.price / 1e9 >= bid:
                size = ours.quantity / 1e9 + (size if ours.price / 1e9 == bid else 0.0)
                bid = ours.price / 1e9
            outputs = core.process(Quote(now, "SYN", bid, round(ask, 2), size, 900.0), now)
            outputs += core.process(Trade(now, "SYN", 10.0, 400.0, -1), now) if second < 80 else []
            outputs += core.process(TargetSet(now, "SYN", 300.0), now) if second == 90 else []
            for command in outputs:
                if isinstance(command, TargetChanged):
                    continue
                ours = command if isinstance(command, SubmitOrder) else None
                status = "canceled" if isinstance(command, CancelOrder) else "open"
                outputs += core.process(OrderReported(now, "SYN", command.order_id, status), now)
            signals = CoreView(core).symbols["SYN"].explanation().get("signals")
            seen.append((only(SubmitOrder | CancelOrder, outputs), signals))
        return seen

    replayed = decisions(in_quotes=False)
    first, last = (only(SubmitOrder, replayed[second][0])[0] for second in (90, 106))
    assert first.post_only and last.price > first.price
    assert decisions(in_quotes=True) == replayed


def test_the_table_of_chances_gives_the_waits_and_costs_of_traders_who_start_at_random():
    random = np.random.default_rng(0)
    times = np.cumsum(random.exponential(2.0, 20_000) * random.choice([0.1, 0.1, 5.0], 20_000))
    costs, opportunities = random.uniform(-0.5, 1.2, len(times)), Opportunities()
    for level in opportunities.levels:
        level.fade(0.0)
    for time, cost in zip(times.tolist(), costs.tolist(), strict=True):
        for side in (1, -1):
            opportunities.add(side, cost, 1.0, time, level_of(cost), COUNT)
    opportunities.review(float(times[-1]), 0.0)
    starts = random.uniform(0, times[-1] - HOUR / SECOND, 50_000)
    for limit, level in list(zip(LEVELS, opportunities.levels, strict=True))[4:13:4]:
        accepted = np.flatnonzero(costs <= limit)
        first = accepted[times[accepted].searchsorted(starts)]
        assert level.wait - 0.5 == pytest.approx((times[first] - starts).mean(), rel=0.05)
        assert level.cost == pytest.approx(costs[first].mean(), abs=0.02)
