"""The rule for a usable quote, price collars and price steps."""

import csv

import pytest

from fivezone.engine.events import BUY, SELL, Quote, TargetSet, Trade
from fivezone.engine.fixed import to_fixed
from fivezone.engine.market.quotes import USABLE, QuoteFilter
from fivezone.engine.outputs import CancelOrder, SubmitOrder
from fivezone.engine.settings import SymbolRiskSettings
from fivezone.engine.strategy import Intent, Strategy
from fivezone.engine.times import MILLISECOND, SECOND
from fivezone.engine.venue import VenueLimits
from tests.commands import cli, cli_json, sets
from tests.markets import OPEN, write_quotes, write_targets
from tests.rig import Rig, Wishes, only

SUDDEN = {
    "a tenth": (1.00, 1.01),
    "ten times": (100.0, 100.1),
    "three percent down": (9.70, 9.71),
    "wider": (9.70, 10.30),
    "bid falls away": (9.50, 10.01),
}
FALLS = {"narrow": (5.0, 5.01), "wide": (5.0, 5.6), "bid only": (5.0, 0.0), "ask only": (0.0, 5.0)}
FALLS |= {"locked": (5.0, 5.0), "crossed": (5.1, 5.0)}


def each(cases):
    return pytest.mark.parametrize("prices", cases.values(), ids=cases)


def long_1000():
    rig = Rig(risk={"max_daily_loss": 100})
    rig.wait(2)
    rig.hold(1000)
    return rig


def replayed(folder, quotes, values, targets=None, size=500):
    """The summary, and each fill's price and quantity."""
    arguments = [write_quotes(folder / "XYZ.csv", quotes, size=size), "--out", folder / "out"]
    if targets:
        rows = [TargetSet(OPEN + second * SECOND, "XYZ", target) for second, target in targets.items()]
        arguments += ["--targets", write_targets(folder / "targets.csv", rows)]
    summary = cli_json("replay", *arguments, *sets({"strategy.policy": "target"} | values))
    with (folder / "out/fills.csv").open() as file:
        return summary, [(float(row["price"]), float(row["quantity"])) for row in csv.DictReader(file)]


def test_one_quote_at_a_tenth_of_the_price_costs_nothing(tmp_path):
    quotes = [(100.00, 100.02)] * 40
    quotes[10] = (10.00, 10.02)
    summary, fills = replayed(tmp_path, quotes, {}, {0: 100, 20: 0})
    assert (summary["state"], summary["pnl"], fills) == ("active", -2, [(100.02, 100), (100.0, 100)])


@each(SUDDEN)
def test_nothing_is_sent_or_marked_on_a_sudden_move(prices):
    rig = long_1000()
    before = rig.view.day_pnl
    assert not only(SubmitOrder, rig.quote(*prices, take_to=500) + rig.move_to(*prices, seconds=2))
    assert not only(SubmitOrder, rig.tell(TargetSet(rig.now, "A", 5.0)))
    assert (rig.view.day_pnl, rig.view.state) == (before, "active")
    assert [order.side for order in only(SubmitOrder, rig.quote())] == [SELL]


@each(SUDDEN)
def test_a_sudden_move_that_lasts_is_traded_on(prices):
    rig = Rig()
    rig.wait(2)
    rig.want(bid_to=100)
    (order,) = only(SubmitOrder, rig.move_to(*prices))
    assert (order.price, order.time) == (to_fixed(prices[0]), rig.now)


def test_bad_quotes_between_good_ones_never_add_up_to_a_lasting_move():
    rig = long_1000()
    for _ in range(20):
        rig.quote(1.00, 1.01)
        rig.wait(1)
    assert (rig.view.state, rig.view.problems()["price_jump"]) == ("active", 20)


def test_the_first_quote_after_a_restart_is_held_against_the_last_mark():
    rig = long_1000().restarted(risk={"max_daily_loss": 100})
    assert not only(SubmitOrder, rig.quote(1.00, 1.01, take_to=0))
    assert rig.view.state == "active"


@each(FALLS)
def test_a_fall_that_lasts_trips_the_loss_limit_and_pulls_the_orders(prices):
    rig = long_1000()
    order = rig.rest(ask_to=0)
    rig.move_to(*prices)
    assert (rig.view.state, "max_daily_loss" in rig.view.reason) == ("halted", True)
    assert -5000 <= round(rig.view.day_pnl) <= -4400
    assert [cancel.order_id for cancel in rig.of(CancelOrder)] == [order.order_id]


@pytest.mark.parametrize("step", [0.002, 0.01, 0.03])
@pytest.mark.parametrize("gap", [100 * MILLISECOND, SECOND])
def test_a_crash_that_never_pauses_trips_the_loss_limit(step, gap):
    rig, price = long_1000(), 10.0
    for _ in range(8 * SECOND // gap):
        rig.now += gap
        price *= 1 - step
        rig.quote(round(price, 2), round(price + 0.01, 2))
    assert rig.view.state == "halted"


@each({"bid": (0.01, 10.01), "ask": (10.00, 9999.0), "both": (0.01, 9999.0), "empty": (0.0, 0.0)})
def test_stub_quotes_that_last_make_no_loss_or_gain_and_no_order(prices):
    rig = long_1000()
    before = rig.view.day_pnl
    rig.want(take_to=0)
    assert not only(SubmitOrder, rig.move_to(*prices, seconds=20))
    assert (rig.view.state, rig.view.day_pnl) == ("active", pytest.approx(before))


class Listens(Wishes):
    def __init__(self, market, options):
        super().__init__(market, options)
        self.watches, self.heard = ("W",), []

    def on_other(self, tick):
        self.heard.append(tick.bid if isinstance(tick, Quote) else tick.price)

    on_quote = on_trade = on_other


@pytest.mark.parametrize("symbol", ["A", "W"], ids=["traded", "watched"])
def test_a_strategy_hears_of_no_doubted_quote_or_distant_trade(symbol):
    rig = Rig(strategy=Listens)
    for bid, price in ((10.00, 10.01), (1.00, 1.01), (10.01, 100.0)):
        rig.tell(Quote(rig.now, symbol, bid, bid + 0.01, 500.0, 500.0))
        rig.tell(Trade(rig.now, symbol, price, 100.0))
    assert rig.view.symbols["A"].strategy.heard == [10.00, 10.01, 10.01]


class Bids(Strategy):
    """For 1,000, one tick behind the touch."""

    def decide(self):
        return Intent("buy_limit", bid=1000 - self.market.position, bid_offset=1)


BIDS = {"strategy.policy": "tests.engine.test_prices:Bids", "risk.max_position": 1000}


@pytest.mark.parametrize(
    ("seconds", "confirm_after", "fills"), [(1, "3s", []), (5, "3s", [(9.99, 1000)]), (5, "10s", [])]
)
def test_the_simulator_fills_only_on_quotes_that_the_engine_believes(tmp_path, seconds, confirm_after, fills):
    quotes = [(10.00, 10.01)] * 5 + [(9.00, 9.01)] * seconds + [(10.00, 10.01)] * 2
    assert replayed(tmp_path, quotes, BIDS | {"risk.confirm_after": confirm_after})[1] == fills


@pytest.mark.parametrize(("take_to", "side", "collar"), [(100, BUY, "10.11"), (-100, SELL, "9.90")])
def test_a_market_order_is_collared_where_the_venue_can_take_it(take_to, side, collar):
    order = Rig(venue=VenueLimits(collars=True)).place(take_to=take_to)
    assert (order.side, order.price, order.collar) == (side, None, to_fixed(collar))
    assert Rig().place(take_to=take_to).collar is None
    assert Rig(venue=VenueLimits(collars=True)).place(bid_to=100).collar is None


@pytest.mark.parametrize("side", [BUY, SELL])
@pytest.mark.parametrize(
    "exchange",
    [{}, {"exchange.impact": 0.01}, {"exchange.impact": 0.01, "exchange.fill_rule": "paper"}],
    ids=["book", "impact", "impact at the touch"],
)
def test_a_huge_market_order_fills_only_within_its_collar_and_says_so(tmp_path, side, exchange):
    values = {"strategy.target": side * 100_000, "risk.max_daily_loss": 1e9} | exchange
    summary, fills = replayed(tmp_path, [(182.00, 182.01)] * 2, values, size=100)
    assert 0 < side * summary["position"]["XYZ"] < 100_000
    assert all(180.18 <= price <= 183.83 for price, _ in fills)
    assert any("risk.collar" in notice["message"] for notice in summary["notices"])


@pytest.mark.parametrize(
    "source",
    [{}, {"exchange.limits": "alpaca"}, {"instrument.tick_bands": "[[0, 0.0001], [1, 0.01]]"}],
    ids=["inferred", "alpaca", "stated"],
)
def test_the_price_step_widens_above_a_dollar(tmp_path, source):
    quotes = [(0.9991, 0.9994)] * 5 + [(1.02, 1.03)] * 15 + [(0.99, 1.00)] * 5
    summary, fills = replayed(tmp_path, quotes, BIDS | source, size=5000)
    assert (summary["state"], fills) == ("active", [(1.01, 1000)])


def test_an_order_across_the_edge_of_a_band_is_on_that_bands_step():
    rig = Rig(instrument={"tick_bands": [[0, 0.0001], [1, 0.01]]})
    (order,) = only(SubmitOrder, rig.quote(0.9990, 0.9999, ask_to=-100, ask_offset=3))
    assert order.price == to_fixed("1.01")


@pytest.mark.parametrize("side", [BUY, SELL])
@pytest.mark.parametrize("quote", [(19.99, 20.01), (99.99, 100.0), (0.9999, 1.01)])
def test_a_target_is_reached_while_the_quote_straddles_a_round_price(tmp_path, quote, side):
    values = {"strategy.policy": "adaptive", "strategy.target": side * 1000, "strategy.urgency": "10s"}
    summary, _ = replayed(tmp_path, [quote] * 120, values, size=300)
    assert summary["position"] == {"XYZ": side * 1000}


def test_bands_that_do_not_rise_are_refused(tmp_path):
    ticks = write_quotes(tmp_path / "XYZ.csv", [(1.0, 1.01)])
    result = cli("replay", ticks, "--set", "instrument.tick_bands=[[1, 0.01], [0, 0.0001]]")
    assert (result.code, "must start at 0 and rise" in result.err) == (2, True)


def test_a_repeated_quote_ends_a_doubt_and_is_judged_by_new_settings():
    quotes = QuoteFilter(SymbolRiskSettings(confirm_after="2s"))

    def is_usable(second, bid, ask):
        return quotes.judge(Quote(second * SECOND, "A", bid, ask), second * SECOND) == USABLE

    assert [is_usable(second, 10.0, 10.1) for second in (1, 2, 3)] == [True] * 3
    assert [is_usable(4, 20.0, 20.1), is_usable(5, 10.0, 10.1), is_usable(6, 20.0, 20.1)] == [
        False,
        True,
        False,
    ]
    assert is_usable(7, 10.0, 10.1)
    quotes.configure(SymbolRiskSettings(max_price_distance=0.001))
    assert not is_usable(8, 10.0, 10.1)
