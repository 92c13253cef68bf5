"""Splits, dividends and rates apply once, in the order of their own times, to what was held then."""

import pytest
from msgspec.structs import replace

from fivezone.engine.errors import InputError
from fivezone.engine.events import BrokerConnected, CorporateAction, Quote, TargetSet, Trade
from fivezone.engine.fixed import UNIT, to_money
from fivezone.engine.outputs import Booked, SubmitOrder
from fivezone.engine.times import DAY, HOUR, MINUTE, SECOND, parse_time
from tests.bench import bench_in
from tests.engine.test_money import NEXT_DAY, NOON, OVER_A_SPLIT, quotes, replay
from tests.rig import START, Rig, only

EVE = parse_time("2024-07-01T19:59:00Z")
MIDNIGHT = parse_time("2024-07-02T04:00:00Z")


def overnight(before, after, symbol="XYZ"):
    return quotes(symbol, (before, before + 0.01), (after, after + 0.01), EVE, NEXT_DAY)


def test_a_short_that_pays_a_dividend_as_the_price_falls_has_lost_nothing():
    values = {"strategy.target": -400, "risk.max_daily_loss": 100}
    summary = replay(
        overnight(100.0, 99.0), values, [CorporateAction(MIDNIGHT, "XYZ", "dividend", 1.0)], "XNYS"
    )
    assert (summary["state"], summary["income"], summary["pnl"]) == ("active", -400, -2)


async def test_a_late_dividend_is_paid_on_what_was_held_at_its_time(tmp_path):
    async with bench_in(tmp_path) as bench:
        bench.aim(300)
        dividend = CorporateAction(bench.engine.now(), "A", "dividend", 0.02)
        bench.play(1)
        bench.aim(1000)
    async with bench_in(tmp_path, host=bench.host, rows=[dividend]) as again:
        again.reload(rows=[dividend])
        again.play(1)
    assert again.status()["income"] == 6


async def test_a_payment_of_an_earlier_day_is_no_loss_of_today(tmp_path):
    async with bench_in(tmp_path, {"risk.max_daily_loss": 100}) as bench:
        bench.aim(-1000)
        dividend = CorporateAction(bench.engine.now(), "A", "dividend", 0.5)
        bench.host.true_time += DAY
        bench.play(2)
        bench.engine.put(dividend)
    assert (bench.status()["income"], bench.status()["state"]) == (-500, "active")


def test_a_fill_that_is_heard_of_after_a_dividend_that_it_came_before_earns_it():
    rig = Rig()
    order = rig.rest(bid_to=100)
    report = rig.report_of(order, "filled", 100)
    rig.now += SECOND
    rig.tell(CorporateAction(rig.now, "A", "dividend", 0.25))
    assert [booked.cash for booked in only(Booked, rig.tell(report))] == [to_money(25)]


async def test_an_action_that_is_told_ahead_survives_a_kill(tmp_path):
    async with bench_in(tmp_path) as bench:
        bench.aim(500)
        bench.engine.put(CorporateAction(bench.engine.now() + 20 * SECOND, "A", "dividend", 0.01))
        bench.engine.put(CorporateAction(bench.engine.now() + HOUR, "A", "split", 2.0))
        bench.engine.keep_journal = lambda: None
    async with bench_in(tmp_path, host=bench.host) as again:
        assert again.status()["income"] == 0
        again.play(30)
    assert (again.status()["income"], again.held()) == (5, 500)


@pytest.mark.parametrize("apart", [0, -4 * HOUR, 9 * HOUR + 30 * MINUTE])
def test_one_event_from_two_sources_is_booked_once(apart):
    told = [
        CorporateAction(MIDNIGHT, "XYZ", "split", 2.0),
        CorporateAction(MIDNIGHT, "XYZ", "dividend", 0.2375),
    ]
    again = [
        replace(told[0], time=MIDNIGHT + apart // 2),
        replace(told[1], time=MIDNIGHT + apart, value=0.237),
    ]
    summary = replay(OVER_A_SPLIT, {"strategy.target": 100}, told + again, "XNYS")
    assert (summary["position"], summary["income"]) == ({"XYZ": 200}, pytest.approx(47.5, abs=0.11))


def test_dividends_of_different_days_or_amounts_are_each_paid_and_a_correction_pays_the_difference():
    rig = Rig()
    rig.hold(100)
    for days, hours, value in ((1, 0, 0.1), (2, 0, 0.1), (2, 1, 0.3), (2, 0, 0.15)):
        rig.now = START + 3 * DAY
        rig.tell(CorporateAction(START + days * DAY + hours * HOUR, "A", "dividend", value))
    assert [booked.cash for booked in rig.of(Booked)] == [to_money(cash) for cash in (10, 10, 30, 5)]


async def test_a_late_split_leaves_later_trades_and_a_value_that_was_priced_after_it_alone(tmp_path):
    async with bench_in(tmp_path, {"risk.max_daily_loss": 1e9}) as bench:
        bench.aim(100)
        split = CorporateAction(bench.engine.now() + HOUR, "A", "split", 2.0)
        bench.host.true_time += DAY
        bench.engine.put(TargetSet(bench.engine.now(), "A", 1500.0, unit="value"))
        bench.play(10, (5.00, 5.01))
        assert ([alarm["code"] for alarm in bench.status()["alarms"]], bench.held()) == (
            ["unexplained_price"],
            100,
        )
        bench.command("resume")
        bench.play(3, (5.00, 5.01))
        assert bench.held() == 300
        bench.engine.put(split)
        assert [booked.position for booked in bench.of(Booked)] == [400 * UNIT]
        bench.play(5, (5.00, 5.01))
    assert (bench.held(), bench.status()["pnl"]) == (300, pytest.approx(-1.5))


async def test_a_split_that_is_told_while_its_jump_stands_lets_trading_go_on(tmp_path):
    async with bench_in(tmp_path, {"risk.max_daily_loss": 50}) as bench:
        bench.aim(100)
        split = CorporateAction(bench.engine.now() + HOUR, "A", "split", 2.0)
        bench.host.true_time += DAY
        bench.play(10, (5.00, 5.01))
        bench.reload(rows=[split])
        bench.play(5, (5.00, 5.01))
    status = bench.status()
    assert (status["state"], status["alarms"], status["pnl"], bench.held()) == ("active", [], 0, 200)


async def test_volume_in_the_new_shares_is_not_split_again_for_a_cap(tmp_path):
    async with bench_in(tmp_path, {"risk.max_daily_loss": 1e9}) as bench:
        bench.aim(100)
        split = CorporateAction(bench.engine.now() + HOUR, "A", "split", 2.0)
        bench.host.true_time += DAY
        bench.play(10, (5.00, 5.01))
        bench.engine.put(TargetSet(bench.engine.now(), "A", 900.0, max_participation=0.1))
        bench.play(1, (5.00, 5.01))
        bench.engine.put(Trade(bench.engine.now(), "A", 5.00, 300.0))
        bench.engine.put(split)
        bench.play(5, (5.00, 5.01))
        bench.engine.put(Trade(bench.engine.now(), "A", 5.00, 1000.0))
        bench.play(5, (5.00, 5.01))
    assert 0.1 * 1000 <= bench.held() - 200 <= 0.1 * 1300


def test_a_broker_that_splits_later_in_the_night_is_waited_for():
    rig = Rig(is_live=True)
    rig.hold(100)
    rig.tell(BrokerConnected())
    rig.now += SECOND
    rig.tell(CorporateAction(rig.now, "A", "split", 2.0))
    for position in [100] * 9 + [200]:
        rig.wait(1, quoting=())
        rig.account(position)
    assert (rig.view.state, rig.core.traders["A"].blocker) == ("active", "")


@pytest.mark.parametrize(
    ("after", "split", "words"),
    [
        (80.0, 4.0, "already adjusted"),
        (160.0, 2.0, "check its time and its ratio"),
        (20.0, 2.0, "looks like a 2-for-1 split"),
        (40.0, None, "looks like a 2-for-1 split"),
        (8000.0, None, "if their unit changed"),
    ],
)
def test_a_replay_refuses_prices_that_contradict_the_splits(after, split, words):
    told = [CorporateAction(MIDNIGHT, "XYZ", "split", split)] if split else []
    with pytest.raises(InputError, match=words):
        replay(overnight(80.0, after), {"strategy.target": 100}, told, "XNYS")


def test_a_hundredfold_jump_is_refused_within_a_day_too():
    with pytest.raises(InputError, match=r"jumped from 2\.505 to 250\.005"):
        replay(quotes("A", (2.5, 2.51), (250.0, 250.01)), {"strategy.target": 100})


def test_a_split_of_one_vouches_for_a_real_crash():
    told = [CorporateAction(MIDNIGHT, "XYZ", "split", 1.0)]
    assert replay(overnight(80.0, 40.0), {"strategy.target": 100}, told, "XNYS")["pnl"] == -4000.5


def test_a_well_known_future_has_its_multiplier_and_another_is_refused_without_one():
    prices = (5500.0, 5500.25), (5480.0, 5480.25)
    summary = replay(quotes("ESU4", *prices), {"strategy.target": 2})
    assert (summary["pnl"], summary["currency"]) == (-2012.5, "USD")
    with pytest.raises(InputError, match="FDAXU4 looks like a future"):
        replay(quotes("FDAXU4", *prices), {"strategy.target": 2})


def test_numbered_names_and_stocks_are_not_taken_for_futures():
    names = ["MGLU3", "SYM3", "SYM4", "SYM5"]
    ticks = [tick for name in names for tick in quotes(name, (10.0, 10.01), (10.0, 10.01))]
    assert replay(ticks, {"strategy.target": 2})["position"] == dict.fromkeys(names, 2)


def in_yen(rig):
    for _ in range(2):
        rig.tell(Quote(rig.now, "USDJPY", 99.99, 100.01))
        rig.quote()


YEN = {"instrument": {"currency": "JPY"}}


@pytest.mark.parametrize(
    ("account", "rate"),
    [
        ({"rates": {"USDJPY": 150}}, 1 / 150),
        ({"rates": {"JPY": 0.008}, "rate_symbols": ["USDJPY"]}, 0.008),
        ({"rate_symbols": ["USDJPY"]}, 0.01),
    ],
)
def test_a_new_setting_wins_over_a_rate_that_was_quoted_before_it(account, rate):
    rig = Rig(account={"currency": "USD", "rate_symbols": ["USDJPY"]}, **YEN)
    in_yen(rig)
    again = rig.restarted(account={"currency": "USD"} | account, **YEN)
    assert again.view.symbols["A"].instrument.rate == rate


def test_a_stale_rate_stops_trading_until_the_pair_is_quoted_again():
    settings = {"account": {"currency": "USD", "rates": {"USDJPY": 150}, "rate_symbols": ["USDJPY"]}} | YEN
    rig = Rig(**settings)
    in_yen(rig)
    rig.now += 5 * DAY
    rig = rig.restarted(**settings)
    assert not only(SubmitOrder, rig.quote(take_to=100) + rig.wait(2))
    assert "was last quoted at 2026-03-09T15:00:00Z" in rig.alarms()["no_rate"]
    in_yen(rig)
    assert (len(rig.of(SubmitOrder)), rig.alarms()) == (1, {})


def test_prices_in_pence_give_an_account_in_pounds():
    ticks = quotes("VOD", (249.9, 250.1), (249.9, 250.1), NOON, size=5000.0)
    summary = replay(ticks, {"instrument.currency": "GBp"}, [TargetSet(NOON, "VOD", 10_000.0, unit="value")])
    assert (summary["position"], summary["currency"]) == ({"VOD": 4000}, "GBP")
