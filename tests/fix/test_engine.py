"""A real engine and journal on the FIX broker."""

from types import SimpleNamespace

from fivezone.engine.fixed import to_fixed, to_money
from fivezone.engine.outputs import Fill
from tests.brokers.conformance import until
from tests.fix.counterpart import FixVenue
from tests.venues.rig import JOINER, trading


async def test_a_replace_a_correction_and_a_bust_reach_the_books(counterpart, tmp_path):
    market = SimpleNamespace(symbol="TEST", quotes={"TEST": (9.99, 10.02, 1000)})
    broker = FixVenue(counterpart, tmp_path, amends=True).broker
    values = JOINER | {"risk.reconcile_every": "50ms", "instrument.tick_size": 0.01, "instrument.lot_size": 1}
    async with trading(tmp_path, market, values, broker) as run:
        run.aim(100)
        (order,) = await until(lambda: list(counterpart.orders.values()))
        market.quotes["TEST"] = (10.00, 10.02, 1000)
        await until(lambda: len(order.ids) == 2)
        first = counterpart.fill(order, 30, "10.00")
        second = counterpart.fill(order, 70, "10.00")
        await until(lambda: run.position.quantity == to_fixed(100))
        counterpart.correct(order, first[17], (30, "10.00"), (30, "9.99"))
        counterpart.correct(order, second[17], (70, "10.00"))
        await until(lambda: run.position.quantity == to_fixed(30))
        await run.reconciled()
        assert not run.core.reconciler.blocker("TEST")
    assert sum(fill.value for fill in run.of(Fill)) == to_money("299.7")
    assert not any(each.left for each in counterpart.orders.values())
