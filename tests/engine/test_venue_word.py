"""What a venue can tell the engine beside its reports: halts, bands, ids, payments and its costs."""

import msgspec
import pytest

from fivezone.adapters.ticks.batch import Ticks
from fivezone.app.config.loading import load_configuration
from fivezone.app.config.wiring import core_setup
from fivezone.app.replay.job import ReplayJob
from fivezone.engine import events
from fivezone.engine.core.core import Core
from fivezone.engine.fixed import to_fixed, to_money
from fivezone.engine.outputs import Booked, CancelOrder, SubmitOrder
from fivezone.engine.times import MILLISECOND, SECOND
from fivezone.engine.venue import InstrumentSpec, VenueLimits
from tests.markets import Batches
from tests.rig import START, Rig


def of(kind, outputs):
    return [output for output in outputs if isinstance(output, kind)]


def test_a_halt_pulls_orders_and_trading_waits_for_a_quote_after_it():
    rig = Rig()
    order = rig.rest(bid_to=100)
    assert of(CancelOrder, rig.tell(events.TradingStatus(rig.now, "A", "news pending")))
    rig.report(order, "canceled")
    assert not of(SubmitOrder, rig.wait(3))
    assert "news pending" in rig.core.traders["A"].blocker
    assert not of(SubmitOrder, rig.tell(events.TradingStatus(rig.now, "A")))
    assert not of(SubmitOrder, rig.tell(events.Trade(rig.now, "A", 10.0, 1.0)))
    assert of(SubmitOrder, rig.quote())


def test_orders_stay_inside_the_price_band():
    rig = Rig(venue=VenueLimits(collars=True, in_quotes=False))
    rig.tell(events.TradingStatus(rig.now, "A", low=10.01, high=10.05))
    assert not of(SubmitOrder, rig.quote(bid_to=100))
    assert of(SubmitOrder, rig.quote(bid_to=None, take_to=100))[0].collar == to_fixed(10.05)


@pytest.mark.parametrize("is_offered", [True, False])
def test_only_a_flatten_is_reduce_only(is_offered):
    rig = Rig(venue=VenueLimits(reduce_only=is_offered, in_quotes=False))
    order = rig.place(take_to=100)
    rig.report(order, "filled", 100)
    (closing,) = of(SubmitOrder, rig.tell(events.OperatorActed("flatten")))
    assert (order.reduce_only, closing.reduce_only) == (False, is_offered)


def test_the_venues_id_outlives_a_restart():
    rig = Rig()
    order = rig.place(bid_to=100)
    rig.tell(msgspec.structs.replace(rig.report_of(order, "open"), venue_id="V-7"))
    rig.report(order, "open", 10)
    assert Rig(snapshot=rig.core.snapshot()).core.snapshot().open_orders[0].venue_id == "V-7"


def test_funding_is_booked_as_the_venue_paid_it():
    rig = Rig()
    rig.report(rig.place(take_to=100), "filled", 100)
    rig.now += 1
    payment = events.CorporateAction(rig.now, "A", "funding", 0.001, cash=-0.93)
    assert [own.cash for own in of(Booked, rig.tell(payment) + rig.tell(payment))] == [to_money(-0.93)]


@pytest.mark.parametrize(
    ("given", "taker_cost", "latency"),
    [({}, 0.005 + 0.004 * 10.005, 80), ({"exchange.taker_fee": 0.0, "exchange.latency_ms": 5}, 0.005, 5)],
)
def test_the_strategy_takes_the_venues_costs_unless_they_are_set(given, taker_cost, latency):
    core = Core(core_setup(load_configuration(None, {"symbols": ["A"], "calendar": "24/7"} | given)))
    specs = {"A": InstrumentSpec(maker_fee=0.001, taker_fee=0.004)}
    core.process(events.VenueDeclared(VenueLimits(latency=80 * MILLISECOND), specs), START)
    for now in range(START, START + 3 * SECOND, SECOND):
        core.process(events.Quote(now, "A", 10.0, 10.01, 100.0, 100.0), now)
    model = core.traders["A"].host.strategy.model
    assert (model.taker_cost, model.execution.latency) == (pytest.approx(taker_cost), latency * MILLISECOND)


def test_a_replay_charges_the_fees_that_were_recorded():
    ticks = Ticks.from_events(
        [events.Quote(START + n * SECOND, "A", 9.99, 10.0, 500.0, 500.0) for n in range(5)]
    )
    ticks = Ticks(ticks.rows, ticks.symbols, (), {"A": InstrumentSpec(maker_fee=0.001, taker_fee=0.004)})
    values = {"calendar": "24/7", "strategy.policy": "target", "strategy.target": 100}
    summary = ReplayJob(Batches([ticks], "24/7"), load_configuration(None, values)).run()
    assert summary["fees"] == pytest.approx(4.0)
    assert summary["assumed"]["exchange.taker_fee"] == "0.004 of the value, as the venue says"
