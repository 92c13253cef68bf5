import asyncio
import json
from contextlib import closing
from types import SimpleNamespace

import pytest
from prometheus_client.parser import text_string_to_metric_families

from fivezone.adapters import pacing
from fivezone.adapters.pacing import PART
from fivezone.app.config.loading import load_configuration
from fivezone.app.config.wiring import core_setup
from fivezone.app.daemon.monitor.board import Board
from fivezone.app.daemon.monitor.metrics import SAMPLES_AT_ONCE, Metrics
from fivezone.app.daemon.monitor.review import review_resume
from fivezone.app.daemon.trading import Trading
from fivezone.app.report.overview import daemon_overview, doing, headlines, symbol_table
from fivezone.app.report.wording import with_local_times
from fivezone.engine import events
from fivezone.engine.core import status as core_status
from fivezone.engine.core.core import Core
from fivezone.engine.core.status import describe
from fivezone.engine.core.view import CoreView
from fivezone.engine.fixed import UNIT
from fivezone.engine.runtime.journal import Journal, JournalSettings
from fivezone.engine.strategy import Intent
from fivezone.engine.times import DAY, HOUR, MINUTE, SECOND
from fivezone.engine.venue import VenueLimits
from tests.bench import bench_in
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
        status=lambda only=None: describe(view, view.now, only=only),
    )


@pytest.fixture
def board(tmp_path):
    with closing(Journal(tmp_path, JournalSettings())) as journal:
        yield Board({}, Trading(load_configuration(), journal, None, {}))


async def test_readiness_follows_the_feed_in_trading_hours_and_the_broker_always(engine, board):
    async def after(event, time):
        engine.core.process(event, time)
        await board.copy(engine)
        return board.status["not_ready"], board.status["stale"]

    assert await after(events.TimePassed(), OPEN - MINUTE) == ([], [])
    assert await after(events.Quote(OPEN + SECOND, "A", 10.0, 10.01), OPEN + SECOND) == ([], [])
    assert await after(events.TimePassed(), OPEN + MINUTE) == (["A: no good, fresh quote"], ["A"])
    assert await after(events.TimePassed(), OPEN + 7 * HOUR) == ([], [])
    assert (await after(events.BrokerDisconnected("gone"), OPEN + 8 * HOUR))[0] == [
        "the broker is not connected: gone"
    ]


async def test_alarms_and_halted_symbols_show_whatever_else_is_wrong(engine, board):
    engine.core.control.halted_symbols["A"] = "it raised"
    await board.copy(engine)
    assert board.status["not_ready"] == ["A: halted: it raised"]
    engine.core.outbox.raise_alarm("calendar_ended", "no more sessions")
    await board.copy(engine)
    assert board.status["not_ready"] == ["no more sessions", "A: halted: it raised"]


async def test_a_state_that_cannot_be_read_is_unhealthy_but_raises_nothing(engine, board):
    readable = engine.status
    engine.status = lambda only: 1 / 0
    await board.copy(engine)
    assert not board.is_fresh
    engine.status = readable
    await board.copy(engine)
    assert board.is_fresh


def test_each_kind_of_trouble_is_named_and_the_worst_comes_first():
    symbols = ["FINE", "BEHIND", "LATE", "STALE", "BLOCKED", "MISMATCHED", "HALTED"]
    values = {
        "symbols": symbols,
        "strategy.policy": "band",
        "risk.max_position": 100,
        "risk.stale_after": "10s",
    }
    core = Core(core_setup(load_configuration(values=values | {"risk.reconcile_every": "1d"})))
    for event in (
        events.VenueDeclared(VenueLimits(), {}),
        events.BrokerConnected(),
        events.AccountReported({}, []),
        *(events.Quote(OPEN, symbol, 10.0, 10.01) for symbol in symbols),
        events.TargetSet(OPEN, "BEHIND", 50.0, False, OPEN + MINUTE, 0.1),
        events.TargetSet(OPEN, "LATE", 50.0, False, OPEN + SECOND, 0.1),
        events.TargetSet(OPEN, "BLOCKED", 500.0, False, 0, 0.1),
    ):
        core.process(event, OPEN)
    core.control.halted_symbols["HALTED"] = "it raised"
    for now in range(OPEN + SECOND, OPEN + 20 * SECOND, 3 * SECOND):
        for symbol in set(symbols) - {"STALE"}:
            core.process(events.Quote(now, symbol, 10.0, 10.01), now)
    core.process(events.AccountReported({"MISMATCHED": 7 * UNIT}, []), now)
    header, rows = symbol_table(daemon_overview(describe(CoreView(core), now)))
    assert [row.cells[0] for row in rows] == symbols[::-1]
    assert [row.cells[header.index("Trouble")].upper() for row in rows] == [*symbols[:0:-1], ""]


@pytest.mark.parametrize(
    ("bid", "lot", "shown", "words"),
    [
        (0.735, 1, 0, "Holding"),
        (299.99999, 100, 300, "Making markets"),
        (0.735, 0.01, 0.73, "Making markets"),
    ],
)
def test_wishes_are_in_lots_and_less_than_a_lot_is_holding(engine, bid, lot, shown, words):
    engine.core.process(events.Quote(OPEN + SECOND, "A", 10.0, 10.01), OPEN + SECOND)
    trader = engine.core.traders["A"]
    trader.instrument.lot, trader.planner.intent = round(lot * UNIT), Intent("make_markets", bid=bid)
    own = engine.status()["symbols"]["A"]
    assert (own["wants"]["bid"], own["wishes"]["bid"]) == (bid, shown)
    assert doing(own | {"zone": "make_markets"}) == words
    assert doing(own | {"zone": "make_markets", "orders": [{"side": "buy"}]}) == words


async def test_a_resume_renews_the_loss_limit_but_not_the_days_pnl(tmp_path):
    async with bench_in(tmp_path, {"risk.max_daily_loss": 50}, is_analysed=True) as bench:
        bench.aim(1000)
        bench.play(2, (9.94, 9.95))
        assert bench.status()["state"] == "halted"
        review = await review_resume(bench.engine.view, "")
        assert "Resuming allows a further loss of 50.00." in " ".join(review.lines)
        bench.command("resume")
        bench.play(2, (9.93, 9.94))
        status = await bench.trading.status(bench.engine)
        assert (status["today_pnl"], status["day_pnl"]) == (-75, pytest.approx(-10))
        assert "today -75.00" in headlines(daemon_overview(status))[0].detail
        bench.host.true_time += DAY
        bench.play(2, (9.95, 9.96))
        assert (await bench.trading.status(bench.engine))["today_pnl"] == 20


async def test_a_flatten_during_a_buy_is_a_row_of_its_own(tmp_path):
    async with bench_in(tmp_path, is_analysed=True) as bench:
        bench.aim(300)
        bench.engine.put(events.TargetSet(bench.engine.now(), "A", 900.0, max_participation=0.1))
        bench.play(2)
        assert doing(bench.status()["symbols"]["A"]).startswith("Held back: its cap of 10%")
        bench.command("flatten")
        bench.play(3)
        board = Board({}, bench.trading)
        await board.copy(bench.engine)
        rows = json.loads(board.update("A", "", 0))["executions"]
        assert [(row["id"][:7], row["filled"], row["status"]) for row in rows] == [
            ("target-", 300, "filled"),
            ("target-", 0, "canceled"),
            ("flatten", -300, "filled"),
        ]
        assert rows[-1]["shortfall_bps"] == pytest.approx(1e4 * 0.005 / 10.005)


async def test_a_net_exposure_beyond_its_limit_is_marked(tmp_path):
    async with bench_in(tmp_path, {"risk.max_net": 5000}) as bench:
        bench.aim(-480)
        assert not headlines(daemon_overview(bench.status()))[1].tone
        for cents in range(5, 55, 5):
            bench.play(1, (10.00 + cents / 100, 10.01 + cents / 100))
        exposure = headlines(daemon_overview(bench.status()))[1]
        assert (exposure.tone, exposure.detail.splitlines()[-1]) == ("bad", "net limit 5,000.00, exceeded")


async def test_an_account_is_a_headline_and_a_want_of_cash_or_of_a_leg_holds_an_order_back(tmp_path):
    values = {"symbols": ["A", "B"], "account.kind": "cash", "account.cash": 2000}
    async with bench_in(tmp_path, values) as bench:
        bench.engine.put(events.OrderSet(bench.engine.now(), "B", "leg", 1, 10.0, link="pair"))
        bench.aim(500)
        status = bench.status()
        held = bench.held()
        (equity,) = (line for line in headlines(daemon_overview(status)) if line.label == "Equity")
        assert equity.value == f"{2000 - 0.005 * held:,.2f}"
        assert equity.detail.startswith(f"cash {2000 - 10.01 * held:,.2f}")
        reasons = [symbol["held_back"] for symbol in status["symbols"].values()]
        assert reasons == ["the account has no more cash", "it waits for its linked legs"]


def test_times_in_a_message_are_the_markets_but_an_id_stays_as_it_is():
    time = "2026-03-02T15:00:00.5Z"
    message = f"order 'A-buy-{time}' is unlikely to be done by {time}: no"
    assert with_local_times(message, "America/New_York") == message.replace(
        f"by {time}", "by 2026-03-02 10:00:00"
    )


async def test_many_symbols_are_read_in_parts_between_which_the_loop_runs(tmp_path, monkeypatch):
    symbols = [f"S{number}" for number in range(24 * PART + 1)]
    described = [0]  # in each turn of the loop

    def counting(function):
        def counted(*arguments):
            described[-1] += 1
            return function(*arguments)

        return counted

    async def turn_the_loop():
        while True:
            described.append(0)
            await asyncio.sleep(0)

    async with bench_in(tmp_path, {"symbols": symbols, "strategy.target": 10}, is_analysed=True) as bench:
        bench.play(1)
        board = Board({}, bench.trading)
        monkeypatch.setattr(core_status, "describe_symbol", counting(core_status.describe_symbol))
        monkeypatch.setattr(pacing, "TURN_SECONDS", 0.0)
        turning = asyncio.create_task(turn_the_loop())
        await board.copy(bench.engine)
        text = (await Metrics(board).text()).decode()
        turning.cancel()
        assert (max(described), sum(described)) == (PART, len(symbols))
        whole = bench.status()
        assert {key: board.status[key] for key in whole} == whole
        assert board.status["traded"].keys() == set(symbols)
        assert [row[0][0] for row in json.loads(board.update("", "", 0))["overview"]["rows"]] == symbols
        (zones,) = (
            family for family in text_string_to_metric_families(text) if family.name == "fivezone_zone"
        )
        assert len(zones.samples) == 5 * len(symbols) > SAMPLES_AT_ONCE
