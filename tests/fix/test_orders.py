"""Refusals, fills, corrections and dialects, against the counterpart on loopback."""

import time

import pytest

from fivezone.adapters.fix.wire import read_timestamp
from fivezone.engine.events import BUY, SELL, AccountReported, VenueDeclared
from fivezone.engine.fixed import to_fixed, to_money
from fivezone.engine.outputs import Booked, QueryAccount
from fivezone.engine.times import MINUTE
from tests.brokers.conformance import until
from tests.fix.counterpart import FixVenue, Resting

both_versions = pytest.mark.parametrize("counterpart", ["FIX.4.2", "FIX.4.4"], indirect=True)


@pytest.fixture
async def venue(counterpart, tmp_path):
    async with FixVenue(counterpart, tmp_path, amends=True) as started:
        yield started


async def resting(venue, side=BUY, quantity=100):
    order_id = venue.submit(side, quantity, "9.99" if side == BUY else "10.05")
    await venue.report(order_id, "open")
    return order_id, venue.counterpart.orders[order_id]


async def totals(venue, order_id):
    """The last report's, and the position, once all that was sent has arrived."""
    position = (await venue.account()).positions["TEST"]
    report = venue.reports(order_id)[-1]
    return report.filled / 1e9, report.value / 1e18, report.corrections, position / 1e9


@pytest.mark.parametrize("kind", ["3", "j"])
@pytest.mark.parametrize(
    ("request_kind", "status"), [("D", "rejected"), ("F", "cancel_rejected"), ("G", "amend_rejected")]
)
async def test_a_refusal_that_names_only_the_sequence_number(venue, counterpart, kind, request_kind, status):
    order_id, _ = await resting(venue)
    counterpart.hooks[request_kind] = lambda m: counterpart.send(kind, {45: m[34], 58: "no good", 371: 100})
    if request_kind == "D":
        order_id = venue.submit(BUY, 5, "9.98")
    elif request_kind == "F":
        venue.cancel(order_id)
    else:
        venue.amend(order_id, 50, "9.98")
    assert (await venue.report(order_id, status)).reason == "no good (tag 100)"
    assert len((await venue.account()).open_orders) == 1


async def test_a_cancel_refused_under_the_orders_own_id_leaves_it_open(venue, counterpart):
    order_id, order = await resting(venue)
    counterpart.hooks["F"] = lambda _: counterpart.report(order, "8", {58: "in an auction"})
    venue.cancel(order_id)
    await venue.report(order_id, "cancel_rejected")
    assert len((await venue.account()).open_orders) == 1


async def test_a_working_order_that_is_disowned_is_in_doubt_and_not_lost(venue, counterpart):
    order_id, _ = await resting(venue)
    counterpart.orders.clear()
    venue.cancel(order_id)
    venue.query(order_id)
    await venue.account()
    assert [report.status for report in venue.reports(order_id)] == ["open", "cancel_rejected"]


async def test_replaces_stop_when_the_counterpart_has_none(venue, counterpart):
    order_id, _ = await resting(venue)
    counterpart.hooks["G"] = lambda m: counterpart.send("j", {45: m[34], 372: "G", 380: 3})
    venue.amend(order_id, 50, "9.98")
    await venue.report(order_id, "amend_rejected")
    assert [each.limits.amends for each in venue.sink.of(VenueDeclared)] == [True, False]


async def test_the_expiry_can_be_turned_off(counterpart, tmp_path):
    async with FixVenue(counterpart, tmp_path, cancel_after="0s") as venue:
        _, order = await resting(venue)
    assert (counterpart.of("D")[0][59], order.expiry) == ("0", "")


async def test_nothing_is_replaced_or_post_only_by_default(counterpart, tmp_path):
    async with FixVenue(counterpart, tmp_path) as venue:
        assert not (venue.limits.amends or venue.limits.post_only or venue.limits.auction_cutoff)


@pytest.mark.parametrize(("original_id", "ending"), [("last", "-r1"), ("first", "")])
async def test_a_cancel_names_the_last_id_that_was_not_refused_or_the_first(
    counterpart, tmp_path, original_id, ending
):
    async with FixVenue(counterpart, tmp_path, amends=True, original_id=original_id) as venue:
        order_id, _ = await resting(venue)
        for revision, price in ((1, "9.98"), (2, "10.02")):
            venue.amend(order_id, 100, price, revision)
            await venue.answer(order_id, revision)
        venue.cancel(order_id)
        assert (await counterpart.heard("F"))[41] == order_id + ending
    assert len({message[11] for message in counterpart.received if 11 in message}) == 4


@both_versions
async def test_busts_and_corrections_restate_the_totals_once(venue, counterpart):
    order_id, order = await resting(venue)
    first = counterpart.fill(order, 30, "9.99", {12: "0.30"})
    second = counterpart.fill(order, 70, "9.98", {12: "0.01", 13: 1})
    assert await totals(venue, order_id) == (100, 998.3, 0, 100)
    corrected = counterpart.correct(order, second[17], (70, "9.98"), (60, "9.97"))
    assert await totals(venue, order_id) == (90, 897.9, 1, 90)
    assert venue.reports(order_id)[-1].fee == to_money(1)
    bust = counterpart.correct(order, corrected[17], (60, "9.97"))
    for repeat in (first, second, corrected, bust):
        counterpart.send("8", {97: "Y"} | repeat)
    assert await totals(venue, order_id) == (30, 299.7, 2, 30)
    assert venue.reports(order_id)[-1].fee == to_money("0.30")


@both_versions
async def test_a_status_reply_is_no_fill_but_shows_one_that_was_missed(venue, counterpart):
    order_id, order = await resting(venue)
    status = {150: "I"} if counterpart.version == "FIX.4.4" else {20: 3}
    counterpart.fill(order, 30, "9.99")
    counterpart.report(order, "1", status | {32: 30, 31: "9.99"})
    assert await totals(venue, order_id) == (30, 299.7, 0, 30)
    counterpart.send, send = lambda *_: None, counterpart.send
    missed = counterpart.fill(order, 20, "9.94")
    counterpart.send = send
    venue.query(order_id)
    assert await totals(venue, order_id) == (50, 498.5, 0, 50)
    counterpart.send("8", {97: "Y"} | missed)
    assert await totals(venue, order_id) == (50, 498.5, 0, 50)


async def test_the_value_is_exact_though_the_average_is_rounded_and_an_id_is_used_again(venue, counterpart):
    order_id, order = await resting(venue, quantity=3)
    counterpart.fill(order, 1, "9.99", {17: "1"})
    counterpart.fill(order, 2, "9.98", {17: "1", 6: "9.98", 39: "1", 851: 1, 137: "0.02"})
    report = await venue.report(order_id, "filled")
    assert (report.value, report.fee, report.liquidity) == (to_money("29.95"), to_money("0.02"), "maker")


@pytest.mark.parametrize("fee", [{12: "0.1", 13: 2}, {12: 5, 15: "USD", 479: "EUR"}])
async def test_a_fee_that_cannot_be_valued_is_named_and_not_booked(venue, counterpart, fee):
    order_id, order = await resting(venue)
    counterpart.fill(order, 100, "9.99", fee)
    assert (await venue.report(order_id, "filled")).fee is None
    assert [code for code, _ in venue.sink.problems] == ["fee_unread"]


async def test_an_unreadable_fill_puts_its_order_in_doubt_until_a_status_comes(venue, counterpart):
    order_id, order = await resting(venue)
    counterpart.fill(order, 30, "9.99", {31: "nine"})
    assert (await venue.account()).open_orders == []
    venue.query(order_id)
    assert await totals(venue, order_id) == (30, 299.7, 0, 30)


async def test_positions_count_what_was_held_fills_by_hand_and_splits(counterpart, tmp_path):
    async with FixVenue(counterpart, tmp_path, held={"TEST": 500}, account="A1") as venue:
        counterpart.fill(Resting(["by hand"], "2", 40, None), 40, "10")
        counterpart.fill(Resting(["other symbol"], "2", 40, None), 40, "10", {55: "ELSE"})
        counterpart.fill(Resting(["other account"], "2", 40, None), 40, "10", {1: "A2"})
        assert (await venue.account()).positions == {"TEST": to_fixed(460)}
        for _ in range(2):
            venue.broker.on_booked(Booked(0, "TEST", "split", 2.0, to_fixed(920), 0, 1.0))
        assert (await venue.account()).positions == {"TEST": to_fixed(920)}


@pytest.mark.parametrize(
    ("entries", "held"),
    [
        ([(702, 0)], 0),
        ([(702, 2), (703, "TOT"), (705, 5), (703, "SOD"), (704, 9)], -5),
        ([(702, 3), (703, "TOT"), (704, 5)], None),
        ([(702, 1), (703, "SOD"), (704, 9)], None),
    ],
)
async def test_reported_positions_are_used_only_if_whole_and_current(counterpart, tmp_path, entries, held):
    counterpart.hooks["AN"] = lambda m: counterpart.send(
        "AP", [(710, m[710]), (727, 1), (55, "TEST"), *entries]
    )
    async with FixVenue(counterpart, tmp_path, ask_positions=True, account="A1") as venue:
        venue.broker.send(QueryAccount(0))
        await until(lambda: venue.sink.problems or venue.sink.of(AccountReported))
    told = [account.positions["TEST"] for account in venue.sink.of(AccountReported)]
    assert told == ([] if held is None else [to_fixed(held)])


async def test_a_resting_order_expires_by_itself(venue, counterpart):
    before = time.time_ns()
    _, order = await resting(venue)
    # The counterpart's clock is read to the second.
    assert before + 4 * MINUTE < read_timestamp(order.expiry) <= time.time_ns() + 5 * MINUTE
    assert counterpart.of("D")[0][59] == "6"


@pytest.mark.parametrize(
    ("text", "status", "then"),
    [("Unsupported TIF, use Day", "canceled", "0"), ("insufficient funds", "rejected", "6")],
)
async def test_only_a_refusal_of_the_expiry_leads_to_day_orders(venue, counterpart, text, status, then):
    counterpart.hooks["D"] = lambda request: counterpart.refuse(request, text)
    await venue.report(venue.submit(BUY, 100, "9.99"), status)
    counterpart.hooks.clear()
    await resting(venue)
    assert [order[59] for order in counterpart.of("D")] == ["6", then]
    assert [code for code, _ in venue.sink.problems] == ["day_orders_only"] * (then == "0")


async def test_a_market_order_does_not_rest_at_its_collar_as_a_day_order(counterpart, tmp_path, monkeypatch):
    monkeypatch.setattr("fivezone.adapters.fix.broker.COLLAR_SECONDS", 0.01)
    async with FixVenue(counterpart, tmp_path, day_orders_only=True) as venue:
        await venue.report(venue.submit(BUY, 10, collar=10.01), "canceled")
    assert [(order[40], order[44], order[59]) for order in counterpart.of("D")] == [("2", "10.01", "0")]


@pytest.mark.parametrize(
    ("counterpart", "tags", "expected"),
    [
        ("FIX.4.2", {}, [("5", "0"), ("B", "0")]),
        ("FIX.4.4", {}, [("1", "7"), ("2", "7")]),
        ("FIX.4.2", {"59": "7"}, [("1", "7"), ("2", "7")]),
    ],
    indirect=["counterpart"],
)
async def test_orders_for_the_closing_auction(counterpart, tmp_path, tags, expected):
    async with FixVenue(counterpart, tmp_path, auction_cutoff="10m", tags={"at_close": tags}) as venue:
        assert venue.limits.auction_cutoff == 10 * MINUTE
        for price in (None, "10.05"):
            await venue.report(venue.submit(BUY, 100, price, at_close=True), "open")
    assert [(order[40], order[59]) for order in counterpart.of("D")] == expected
    assert all(order[21] == "1" and 126 not in order for order in counterpart.of("D"))


async def test_a_dialect_is_data_and_its_secrets_stay_hidden(counterpart, tmp_path, monkeypatch):
    monkeypatch.setenv("FIX_PASSWORD", "hunter2!")
    tags = {
        "header": {"57": "ALGO"},
        "logon": {"96": "$FIX_PASSWORD", "8013": "S"},
        "order": {"100": "XNYS"},
        "post_only": {"40": "p"},
        "short_sale": {"54": 5, "114": "N"},
        "symbols": {"TEST": {"55": "T", "167": "CS"}},
    }
    async with FixVenue(counterpart, tmp_path, tags=tags, held={"TEST": 150}, account=7) as venue:
        await resting(venue, SELL)
        short, _ = await resting(venue, SELL)
        venue.cancel(short)
        cancel = await counterpart.heard("F")
        counterpart.hooks["D"] = lambda request: counterpart.refuse(request, "hunter2! has expired")
        assert (await venue.report(venue.submit(BUY, 1), "rejected")).reason == "[hidden] has expired"
    assert counterpart.of("A")[0].items() >= {95: "8", 96: "hunter2!", 8013: "S"}.items()
    assert all(message[57] == "ALGO" for message in counterpart.received)
    long, short, _ = counterpart.of("D")
    assert long.items() >= {1: "7", 100: "XNYS", 40: "p", 55: "T", 167: "CS", 54: "2"}.items()
    assert (short[54], short[114], cancel[54], cancel[55]) == ("5", "N", "5", "T")
    assert not venue.limits.cross_zero and b"hunter2" not in (tmp_path / "fix/session.sqlite").read_bytes()
