"""What the daemon sends from its files, and what a replay makes of the recording."""

import asyncio
from types import SimpleNamespace

import pytest

from fivezone.app.daemon.inputs import Schedule
from fivezone.app.replay.recorded_inputs import RecordedInputs
from fivezone.engine.account.position import Holding
from fivezone.engine.calendar import Calendar
from fivezone.engine.events import CorporateAction, Forecast, TargetSet, TimePassed, VenueDeclared
from fivezone.engine.outputs import Booked, TargetChanged
from fivezone.engine.snapshot import SymbolSnapshot
from fivezone.engine.venue import InstrumentSpec, VenueLimits


async def test_every_overdue_action_is_sent_in_order_but_only_the_last_target():
    actions, sent = [CorporateAction(time, "A", "split", 2) for time in (2, 3, 99)], []
    schedule = Schedule([*actions, TargetSet(1, "A", 1), TargetSet(3, "A", 2)])
    with pytest.raises(TimeoutError):
        await asyncio.wait_for(schedule.run(SimpleNamespace(now=lambda: 10, put=sent.append)), 0.005)
    assert sent == [*actions[:2], TargetSet(3, "A", 2, True)]


def replayed(*steps, saved=None):
    inputs = RecordedInputs(Calendar("24/7"), saved and SimpleNamespace(symbols={"A": saved}))
    for now, event, *outputs in steps:
        inputs.note(now, event, outputs)
    return inputs.with_ticks([])


def test_what_was_sent_again_or_had_expired_is_not_replayed():
    target, forecast = TargetSet(1, "A", 5e4, unit="value"), Forecast(1, "A", 5, 100)
    ignored = [target, forecast, TargetSet(0, "A", 7), Forecast(1, "A", 5, 10, "spent")]
    batch = replayed((10, target), (10, forecast), *((20, event) for event in ignored))
    assert batch.extras == [TargetSet(10, "A", 5e4, unit="value"), Forecast(10, "A", 5, 100)]


def test_only_actions_that_were_booked_are_replayed():
    split, dividend = CorporateAction(5, "A", "split", 2), CorporateAction(6, "A", "dividend", 1)
    paid, borrowed, done = (
        Booked(0, "A", kind, value, 0, 0, 1)
        for kind, value in (("dividend", 1), ("borrowing", 1), ("split", 2))
    )
    steps = (10, split), (11, TimePassed(), done, borrowed), (12, dividend, paid), (13, dividend), (14, split)
    assert replayed(*steps).extras == [split, CorporateAction(12, "A", "dividend", 1)]


def test_a_target_from_before_a_split_is_replayed_in_the_new_shares():
    rescaled = TargetChanged(10, "A", 200, asked=200)
    batch = replayed((9, TargetSet(1, "A", 100)), (10, CorporateAction(5, "A", "split", 2), rescaled))
    assert batch.extras == [TargetSet(9, "A", 100), TargetSet(10, "A", 200)]


def test_a_start_that_has_rolled_over_keeps_its_terms_and_instruments():
    saved = SymbolSnapshot(Holding(declared=(50, "JPY")), 7, 3, deadline=90, max_participation=0.1)
    declared = {"B": InstrumentSpec(currency="EUR")}
    batch = replayed((10, VenueDeclared(VenueLimits(), declared)), saved=saved)
    assert batch.extras == [TargetSet(3, "A", 7, False, 90, 0.1)]
    assert batch.instruments == declared | {"A": InstrumentSpec(multiplier=50, currency="JPY")}
