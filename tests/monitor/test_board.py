from types import SimpleNamespace

import pytest

from fivezone.app.config.loading import load_configuration
from fivezone.app.monitor.board import Board
from fivezone.app.wiring import core_setup
from fivezone.engine import events
from fivezone.engine.core.core import Core
from fivezone.engine.core.status import describe
from fivezone.engine.core.view import CoreView
from fivezone.engine.times import HOUR, MINUTE, SECOND
from fivezone.engine.venue import VenueLimits
from tests.report.runs import OPEN


@pytest.fixture
def engine():
    values = {"symbols": ["A"], "calendar": "XNYS", "strategy.policy": "band", "risk.reconcile_every": "1d"}
    values["risk.max_position"] = 100
    core = Core(core_setup(load_configuration(values=values)))
    view = CoreView(core)
    for event in (
        events.VenueDeclared(VenueLimits(), {}),
        events.BrokerConnected(),
        events.AccountReported({}, []),
    ):
        core.process(event, OPEN - HOUR)
    return SimpleNamespace(
        core=core,
        view=view,
        now=lambda: view.now,
        status=lambda: describe(view, view.now) | {"journal_error": ""},
    )


def test_readiness_follows_the_feed_in_trading_hours_and_the_broker_always(engine):
    board = Board({})

    def after(event, time):
        engine.core.process(event, time)
        board.copy(engine)
        return board.status["not_ready"], board.status["stale"]

    assert after(events.TimePassed(), OPEN - MINUTE) == ([], [])
    assert after(events.Quote(OPEN + SECOND, "A", 10.0, 10.01), OPEN + SECOND) == ([], [])
    assert after(events.TimePassed(), OPEN + MINUTE) == (["A: no good, fresh quote"], ["A"])
    assert after(events.TimePassed(), OPEN + 7 * HOUR) == ([], [])
    assert after(events.BrokerDisconnected("gone"), OPEN + 8 * HOUR)[0] == [
        "the broker is not connected: gone"
    ]


def test_alarms_and_halted_symbols_show_whatever_else_is_wrong(engine):
    board = Board({})
    engine.core.control.halted_symbols["A"] = "it raised"
    board.copy(engine)
    assert board.status["not_ready"] == ["A: halted: it raised"]
    engine.core.outbox.raise_alarm("calendar_ended", "no more sessions")
    board.copy(engine)
    assert board.status["not_ready"] == ["no more sessions", "A: halted: it raised"]


def test_a_state_that_cannot_be_read_is_unhealthy_but_raises_nothing(engine):
    board, readable = Board({}), engine.status
    engine.status = lambda: 1 / 0
    board.copy(engine)
    assert not board.is_fresh
    engine.status = readable
    board.copy(engine)
    assert board.is_fresh
