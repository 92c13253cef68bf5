"""What a replay makes of the inputs in a recording."""

from types import SimpleNamespace

from fivezone.app.replay.recorded_inputs import RecordedInputs
from fivezone.engine.account.position import Holding
from fivezone.engine.calendar import Calendar
from fivezone.engine.events import (
    CorporateAction,
    Forecast,
    OrderSet,
    TargetSet,
    Terms,
    VenueDeclared,
    Withdrawn,
)
from fivezone.engine.fixed import UNIT
from fivezone.engine.outputs import Notice, OrderChanged, TargetChanged
from fivezone.engine.parents import ParentOrder
from fivezone.engine.snapshot import SymbolSnapshot
from fivezone.engine.venue import InstrumentSpec, VenueLimits


def replayed(*steps, saved=None, actions=()):
    inputs = RecordedInputs(
        Calendar("24/7"), saved and SimpleNamespace(symbols={"A": saved}, time=0), actions
    )
    for now, event, *outputs in steps:
        inputs.note(now, event, outputs)
    return inputs.with_ticks([])


def test_what_was_sent_again_or_had_expired_is_not_replayed():
    target, forecast = TargetSet(1, "A", 5e4, unit="value"), Forecast(1, "A", 5, 100)
    ignored = [target, forecast, TargetSet(0, "A", 7), Forecast(1, "A", 5, 10, "spent")]
    batch = replayed((10, target), (10, forecast), *((20, event) for event in ignored))
    assert batch.extras == [TargetSet(10, "A", 5e4, unit="value"), Forecast(10, "A", 5, 100)]


def test_an_action_is_replayed_at_its_own_time_on_the_replays_own_position():
    late, paid = (
        CorporateAction(5, "A", "split", 2, traded_since=7),
        CorporateAction(6, "A", "funding", 0.1, 3.0),
    )
    expected = [CorporateAction(5, "A", "split", 2), CorporateAction(6, "A", "funding", 0.1)]
    assert replayed(actions=[paid, late, late]).extras == expected


def test_a_target_from_before_a_split_is_replayed_in_the_new_shares():
    rescaled = TargetChanged(10, "A", 200, asked=200)
    batch = replayed((9, TargetSet(1, "A", 100)), (10, CorporateAction(5, "A", "split", 2), rescaled))
    assert batch.extras == [TargetSet(9, "A", 100), TargetSet(10, "A", 200)]


def test_a_start_that_has_rolled_over_keeps_its_terms_and_instruments():
    saved = SymbolSnapshot(
        Holding(spec=InstrumentSpec(multiplier=50, currency="JPY")), 7, 3, terms=Terms(90, 0.1)
    )
    declared = {"B": InstrumentSpec(currency="EUR")}
    batch = replayed((10, VenueDeclared(VenueLimits(), declared)), saved=saved)
    assert batch.extras == [TargetSet(3, "A", 7, False, 90, 0.1)]
    assert batch.instruments == declared | {"A": InstrumentSpec(multiplier=50, currency="JPY")}


def taken(now, name, quantity, start=None):
    """A statement, and the core's word that it took it."""
    order = ParentOrder(name, "A", 1, quantity * UNIT, placed=start or now, start=start or now, ends=999)
    return now, OrderSet(now, "A", name, 1, quantity), OrderChanged(now, "A", order)


def test_only_the_orders_that_the_daemon_took_are_replayed():
    batch = replayed(
        taken(10, "a", 5),
        (11, OrderSet(10, "A", "a", 1, 5)),
        (12, OrderSet(12, "A", "unknown", 0, 0)),
        (13, OrderSet(9, "A", "a", 0, 0)),
        (14, TargetSet(5, "A", 7), Notice(14, "warning", "outdated_target", "")),
        (20, Withdrawn(20, "A", order="a")),
    )
    assert batch.extras == [OrderSet(10, "A", "a", 1, 5), OrderSet(20, "A", "a", 0, 0)]


def test_an_order_dated_ahead_is_replayed_as_it_stood_at_its_time():
    steps = taken(10, "a", 5, start=50), taken(11, "a", 3, start=50), taken(12, "b", 9, start=50)
    batch = replayed(*steps, (13, OrderSet(13, "A", "b", 0, 0)), (60, Withdrawn(60, "A", order="other")))
    assert batch.extras == [OrderSet(50, "A", "a", 1, 3)]


def test_of_an_order_whose_start_has_rolled_over_only_the_rest_is_replayed():
    order = ParentOrder("a", "A", 1, 10 * UNIT, placed=1, start=1, ends=999, filled=4 * UNIT)
    batch = replayed(taken(20, "a", 15), saved=SymbolSnapshot(Holding(), parents=[order]))
    assert [statement.quantity for statement in batch.extras] == [6, 11]
