import random
from decimal import Decimal, localcontext

import msgspec
import pytest

from fivezone.adapters.ticks.batch import Ticks
from fivezone.engine.core.status import describe
from fivezone.engine.events import BrokerConnected, CorporateAction, Quote, TargetSet, VenueDeclared
from fivezone.engine.fixed import UNIT, money_text
from fivezone.engine.market.futures import looks_like_future
from fivezone.engine.market.names import pair_of
from fivezone.engine.outputs import Booked, CancelOrder, Fill, SubmitOrder
from fivezone.engine.snapshot import Snapshot
from fivezone.engine.times import DAY, MINUTE, SECOND, parse_time
from fivezone.engine.venue import InstrumentSpec, VenueLimits
from tests.markets import Batches, Outputs, job_for, synthetic
from tests.rig import START, Rig, only

NOON = parse_time("2024-07-01T14:00:00Z")


def quotes(symbol, first, then, start=NOON, later=NOON + 30 * SECOND, size=500.0):
    """Thirty seconds at one bid and ask, and thirty at another."""
    stretches = ((start, first), (later, then))
    return [
        Quote(time + n * SECOND, symbol, *prices, size, size) for time, prices in stretches for n in range(30)
    ]


def replay(ticks, values, scheduled=(), calendar="24/7", observers=()):
    source = Batches([Ticks.from_events(sorted(ticks, key=lambda tick: tick.time))], calendar)
    return job_for(source, {"strategy.policy": "target"} | values, scheduled).run(observers)


def test_a_future_loses_dollars_and_its_loss_limit_counts_them():
    ticks = quotes("ESU4", (5500.0, 5500.25), (5480.0, 5480.25))
    values = {"strategy.target": 2, "risk.max_daily_loss": 500, "instrument.multiplier": 50}
    summary = replay(ticks, values)
    assert (summary["exact"]["pnl"], summary["state"]) == ("-2012.5", "halted")
    by_contract, by_value = (
        {"exchange.taker_fee": 1.25},
        {"exchange.taker_fee": 1e-5, "exchange.fee_basis": "value"},
    )
    assert [replay(ticks, values | fee)["fees"] for fee in (by_contract, by_value)] == [2.5, 5.50025]


def test_yen_are_converted_before_they_are_added_to_dollars():
    ticks = quotes("EURUSD", (1.07, 1.07002), (1.071, 1.07102), size=1e6)
    ticks += quotes("USDJPY", (150.0, 150.002), (149.98, 149.982), size=1e6)
    for order in (ticks, ticks[::-1]):
        summary = replay(order, {"strategy.target": 100_000, "risk.max_daily_loss": 1000})
        assert (summary["currency"], summary["state"]) == ("USD", "active")
        assert summary["pnl"] == pytest.approx(99 - 2100 / 149.981)
        assert summary["currencies"]["JPY"]["pnl"] == -2100


def test_without_a_rate_a_symbol_is_not_traded_and_the_engine_says_what_it_needs():
    ticks = quotes("7203", (3000.0, 3001.0), (3030.0, 3031.0), later=NOON + MINUTE)
    values = {"strategy.target": 100, "instrument.currency": "jpy", "account.currency": "USD"}
    summary = replay(ticks, values)
    assert summary["orders"] == 0 and "account.rates.JPY" in summary["notices"][0]["message"]
    crossed = quotes("EURJPY", (159.99, 160.01), (159.99, 160.01)) + quotes(
        "EUR/USD", (0.999, 1.001), (0.999, 1.001)
    )
    for more, given in (
        ([], {"account.rates.USDJPY": 160}),
        ([], {"account.rates.JPY": 0.00625}),
        (crossed, {}),
    ):
        assert replay(ticks + more, values | given | {"symbols": ["7203"]})["exact"]["pnl"] == "18.4375"


def test_pence_are_a_hundredth_of_a_pound():
    ticks, values = (
        quotes("VOD", (70.0, 70.02), (70.2, 70.22)),
        {"strategy.target": 100, "instrument.currency": "GBp"},
    )
    assert replay(ticks, values | {"account.currency": "GBP"})["exact"]["pnl"] == "0.19"
    assert (
        replay(ticks, values | {"account.currency": "USD", "account.rates.GBPUSD": 1.3})["exact"]["pnl"]
        == "0.247"
    )


@pytest.mark.parametrize("account", [{}, {"account.currency": "USD"}])
def test_a_million_dollars_against_yen_fills_near_the_market_where_quotes_have_no_sizes(account):
    seen = Outputs()
    ticks = quotes("USDJPY", (109.0, 109.002), (109.0, 109.002), size=0.0)
    summary = replay(ticks, {"strategy.target": 1e6} | account, observers=[seen])
    assert summary["position"]["USDJPY"] == 1e6
    assert max(fill.price for fill in seen.of(Fill)) < 109.03 * UNIT


NEXT_DAY = parse_time("2024-07-02T13:30:00Z")
OVER_A_SPLIT = quotes("XYZ", (80.0, 80.02), (40.0, 40.01), parse_time("2024-07-01T19:59:00Z"), NEXT_DAY)


def test_a_split_is_no_profit_and_rescales_the_position_the_target_and_the_limits():
    split = CorporateAction(NEXT_DAY - 60 * MINUTE, "XYZ", "split", 2.0)
    values = {"strategy.target": -100, "risk.max_position": 100, "risk.max_order": 100}
    summary = replay(OVER_A_SPLIT, values, [split, split], "XNYS")
    assert (summary["exact"]["pnl"], summary["position"], summary["orders"]) == ("-1", {"XYZ": -200}, 1)
    assert (summary["notices"], summary["problems"]) == ([], {})


def test_what_adaptive_has_learnt_carries_over_a_split():
    first, second = (next(synthetic(20, quotes_per_second=1.0).batches()).rows for _ in range(2))
    middle = int(first["time"][len(first) // 2]) + 1
    for name, factor in (
        ("bid", 0.25),
        ("ask", 0.25),
        ("price", 0.25),
        ("bid_size", 4),
        ("ask_size", 4),
        ("size", 4),
    ):
        second[name][second["time"] > middle] *= factor
    plain, split = (
        job_for(Batches([Ticks(rows, ("SYN",))]), {}, actions).run()["learnt"]["SYN"]
        for rows, actions in ((first, []), (second, [CorporateAction(middle, "SYN", "split", 4.0)]))
    )
    assert (split["half_spread"], split["depth"]) == pytest.approx(
        (plain["half_spread"] / 4, plain["depth"] * 4), rel=0.01
    )
    assert split["gains"] == pytest.approx(plain["gains"], abs=0.01)


def test_a_split_waits_for_open_orders_whose_fills_are_in_old_shares():
    rig = Rig()
    order = rig.rest(bid_to=100)
    rig.now += SECOND
    assert [type(output) for output in rig.tell(CorporateAction(rig.now, "A", "split", 2.0))] == [CancelOrder]
    rig = rig.restarted()
    assert not only(SubmitOrder, rig.quote(5.0, 5.01, bid_to=100))
    report = msgspec.structs.replace(rig.report_of(order, "canceled", 30), time=START)
    (booked,) = only(Booked, rig.tell(report))
    assert (booked.position, rig.core.traders["A"].position.mark) == (60 * UNIT, 5_002_500_000)


def test_a_target_from_before_a_split_is_rescaled_once_and_an_edited_limit_is_not():
    rig, target = Rig(), TargetSet(START, "A", 300.0, True)
    rig.quote()
    rig.tell(target)
    rig.now += SECOND
    rig.tell(CorporateAction(rig.now, "A", "split", 3.0))
    for limit, expected in ((1000, 3000), (2500, 2500)):
        again = rig.restarted(risk={"max_position": limit})
        again.tell(target)
        again.move_to(3.33, 3.34)
        assert (again.view.symbols["A"].target, again.view.symbols["A"].market.max_position) == (
            900,
            expected,
        )


def test_a_value_or_a_weight_becomes_units_at_the_first_usable_mid_and_stays_so():
    rig = Rig(account={"capital": 20_000}, instrument={"multiplier": 2})
    own, weight = rig.view.symbols["A"], TargetSet(START, "A", -0.25, True, unit="weight")
    rig.tell(weight)
    rig.quote(0.1, 0.11)
    assert own.target == 0  # a lone quote may be false
    rig.move_to(9.99, 10.01)
    assert own.target == -250
    rig.move_to(10.49, 10.51)
    rig.tell(weight)
    assert own.target == -250
    rig.tell(TargetSet(rig.now, "A", 2100.0, unit="value"))
    assert own.target == -250
    rig.wait(2, quoting=())
    assert own.target == 100


def test_a_weight_waits_while_the_broker_disputes_another_symbols_position():
    rig = Rig(symbols=("A", "B"), account={"capital": 20_000})
    rig.tell(BrokerConnected())
    rig.account(100)
    rig.tell(TargetSet(rig.now, "B", 0.25, unit="weight"))
    rig.move_to(9.99, 10.01, "B")
    own = rig.view.symbols["B"]
    assert own.target == 0
    assert "the broker's positions" in own.idle_reason(rig.now)
    rig.account(0)
    rig.move_to(9.99, 10.01, "B")
    assert own.target == 500


def test_a_multiplier_that_the_broker_declares_is_kept_and_is_no_loss_of_the_day():
    rig = Rig()
    rig.hold(10)
    rig.move_to(9.9, 9.91)
    rig.tell(VenueDeclared(VenueLimits(), {"A": InstrumentSpec(multiplier=100 * UNIT, currency="EUR")}))
    status = describe(rig.restarted().view, rig.now)
    assert (status["pnl"], status["day_pnl"], status["currency"]) == (-95, pytest.approx(-0.95), "EUR")


@pytest.mark.parametrize(
    ("symbol", "pair"),
    [
        ("USDJPY", ("USD", "JPY")),
        ("btc/usdt:usdt", ("BTC", "USDT")),
        ("EUR_GBP", ("EUR", "GBP")),
        ("NEXOUSDT", ("NEXO", "USDT")),
        ("BRK.B", None),
        ("GOOGL", None),
        ("AMUSD", None),
        ("ESU4", None),
    ],
)
def test_pairs_and_futures_are_told_from_stocks_by_name(symbol, pair):
    assert (pair_of(symbol), looks_like_future(symbol)) == (pair, symbol == "ESU4")


class Ledger:
    """One symbol's books, as an accountant would keep them."""

    def __init__(self, multiplier, price):
        self.multiplier, self.price = Decimal(multiplier), Decimal(price)
        self.held = self.cash = Decimal(0)

    def value(self):
        return self.held * self.price * self.multiplier


@pytest.mark.parametrize("seed", range(12))
def test_pnl_agrees_with_a_ledger_through_fills_rates_splits_and_funding(seed):
    draw = random.Random(seed)
    terms = {"A": ("USD", "1"), "B": ("JPY", "100"), "C": ("EUR", "0.25")}
    settings = {
        "symbols": tuple(terms),
        "account": {"currency": "USD", "stale_rate_after": "999d"},
        "by_symbol": {
            s: {"currency": c, "multiplier": m, "borrow_rate": 0.036} for s, (c, m) in terms.items()
        },
        "risk": {"max_position": 1e9, "max_notional": 1e15, "max_daily_loss": 1e15, "confirm_after": "0s"},
    }
    rig, books = (
        Rig(**settings),
        {symbol: Ledger(multiplier, 640) for symbol, (_, multiplier) in terms.items()},
    )
    pairs = {"USDJPY": Decimal(150), "EURUSD": Decimal("1.1")}

    def quote(symbol, mid):
        for _ in range(2):
            outputs = rig.tell(
                Quote(rig.now, symbol, float(mid - Decimal("0.001")), float(mid + Decimal("0.001")))
            )
        return outputs

    def moved(price):
        return (price * Decimal(draw.randint(980, 1020)) / 1000).quantize(Decimal("0.001"))

    with localcontext(prec=60):
        for name, price in [*pairs.items(), *((symbol, own.price) for symbol, own in books.items())]:
            quote(name, price)
        for _ in range(60):
            rig.now += SECOND
            symbol = draw.choice(list(books))
            own, kind = (
                books[symbol],
                draw.choice(["fill"] * 3 + ["rate", "split", "dividend", "funding", "day", "restart"]),
            )
            if kind in ("split", "dividend", "funding", "day"):
                rig.now += 3 * DAY
                for other in books.values():
                    other.cash += min(other.value(), 0) * Decimal("0.036") * 3 / 360
            if kind == "fill":
                quote(symbol, own.price)
                size, fee = draw.choice([-1, 1]) * draw.randint(1, 99), Decimal(draw.randint(-9, 99)) / 100
                rig.want(symbol, take_to=float(own.held) + size)
                rig.tell(
                    Quote(
                        rig.now,
                        symbol,
                        float(own.price - Decimal("0.001")),
                        float(own.price + Decimal("0.001")),
                    )
                )
                rig.want(symbol, take_to=None)
                price = moved(own.price)
                rig.report(rig.of(SubmitOrder)[-1], "filled", abs(size), fee, price)
                own.held, own.cash = own.held + size, own.cash - size * price * own.multiplier - fee
            elif kind == "rate":
                name = draw.choice(list(pairs))
                pairs[name] = moved(pairs[name])
                quote(name, pairs[name])
            elif kind == "split":
                new, old = draw.choice([(2, 1), (3, 2), (1, 3)])
                rig.tell(CorporateAction(rig.now, symbol, "split", round(new / old, 4)))
                whole = int(own.held * new / old)
                own.price = own.price * old / new
                own.held, own.cash = (
                    Decimal(whole),
                    own.cash + (own.held * new / old - whole) * own.price * own.multiplier,
                )
            elif kind in ("dividend", "funding"):
                value = Decimal(draw.randint(-50, 200)) / 100_000
                rig.tell(CorporateAction(rig.now, symbol, kind, float(value)))
                own.cash += own.held * own.multiplier * value if kind == "dividend" else -own.value() * value
            elif kind == "restart":
                stored = msgspec.json.decode(msgspec.json.encode(rig.core.snapshot()), type=Snapshot)
                rig = Rig(rig.now, stored, f"{rig.now}-", **settings)
            own.price = moved(own.price)
            quote(symbol, own.price)
            rates = {"A": 1, "B": 1 / pairs["USDJPY"], "C": pairs["EURUSD"]}
            expected = sum((own.cash + own.value()) * rates[symbol] for symbol, own in books.items())
            assert abs(Decimal(money_text(rig.view.books().pnl)) - expected) < Decimal("1e-14"), kind
            assert [rig.position(symbol) for symbol in books] == [own.held for own in books.values()]
