"""What every broker adapter must do.

Subclass `BrokerConformance` and give it an async `venue` fixture: a `Venue` that is started, flat,
and quoting 10.00 / 10.02 with 1,000 on each side. The account must be able to buy.
"""

import asyncio
import itertools
import time

import pytest

from fivezone.engine.events import (
    BUY,
    SELL,
    AccountReported,
    BrokerConnected,
    OrderReported,
    VenueDeclared,
)
from fivezone.engine.fixed import to_fixed, to_money
from fivezone.engine.outputs import AmendOrder, CancelOrder, QueryAccount, QueryOrder, SubmitOrder

PATIENCE = 30.0


async def until(condition, patience=PATIENCE):
    deadline = time.monotonic() + patience
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        await asyncio.sleep(0.005)
    return result


class RecordingSink:
    def __init__(self):
        self.events = []
        self.problems = []

    def put(self, event):
        self.events.append(event)

    def now(self):
        return time.time_ns()

    def count_problem(self, code, message):
        self.problems.append((code, message))

    def of(self, kind):
        return [event for event in self.events if isinstance(event, kind)]


class Venue:
    """A broker under test, and the means to move the market behind it."""

    symbol = "TEST"
    _numbers = itertools.count(1)

    def __init__(self, broker):
        self.broker = broker
        self.sink = RecordingSink()

    async def quote(self, bid, ask, size=1000.0):
        """Returns once the venue has the quote."""
        raise NotImplementedError

    async def start(self):
        self.task = asyncio.create_task(self.broker.run(self.sink))
        await until(lambda: self.sink.of(BrokerConnected) or self.task.done())
        assert not self.task.done(), self.task.exception()
        await self.quote(10.00, 10.02)

    async def stop(self):
        self.task.cancel()
        await asyncio.gather(self.task, return_exceptions=True)

    @property
    def limits(self):
        return self.sink.of(VenueDeclared)[-1].limits

    def submit(self, side, quantity, price=None, collar=None, at_close=False):
        order_id = f"fzabc123-def456-{next(self._numbers)}"
        fixed = None if price is None else to_fixed(price)
        post_only = price is not None and self.limits.post_only and not at_close
        terms = (side, to_fixed(quantity), fixed, post_only, "", collar and to_fixed(collar))
        self.broker.send(SubmitOrder(self.sink.now(), self.symbol, order_id, *terms, at_close=at_close))
        return order_id

    def amend(self, order_id, quantity, price, revision=1):
        terms = (revision, to_fixed(quantity), to_fixed(price), self.limits.post_only)
        self.broker.send(AmendOrder(self.sink.now(), self.symbol, order_id, *terms))

    async def answer(self, order_id, revision=1):
        def answers():
            return [report for report in self.reports(order_id) if report.revision == revision]

        return (await until(answers))[0]

    async def amendable(self):
        """A buy of 100 at 9.99."""
        if not self.limits.amends:
            pytest.skip("the broker declares no amendments")
        order_id = self.submit(BUY, 100, "9.99")
        await self.report(order_id, "open")
        return order_id

    def cancel(self, order_id):
        self.broker.send(CancelOrder(self.sink.now(), self.symbol, order_id))

    def query(self, order_id):
        self.broker.send(QueryOrder(self.sink.now(), self.symbol, order_id))

    def reports(self, order_id):
        return [report for report in self.sink.of(OrderReported) if report.order_id == order_id]

    async def report(self, order_id, *statuses, filled=0):
        def matching():
            return [
                r for r in self.reports(order_id) if r.status in statuses and r.filled >= to_fixed(filled)
            ]

        return (await until(matching))[-1]

    async def account(self):
        seen = len(self.sink.of(AccountReported))
        self.broker.send(QueryAccount(self.sink.now()))
        return (await until(lambda: self.sink.of(AccountReported)[seen:]))[-1]


class BrokerConformance:
    missed_collar = "canceled"  # "not_found" where the venue forgets an order that ends with no fill

    async def test_declares_its_limits_before_it_connects(self, venue):
        kinds = [type(event) for event in venue.sink.events]
        assert kinds.index(VenueDeclared) < kinds.index(BrokerConnected)

    async def test_market_order_fills_with_exact_totals(self, venue):
        report = await venue.report(venue.submit(BUY, 100), "filled", filled=100)
        assert (report.symbol, report.filled, report.value) == (venue.symbol, to_fixed(100), to_money(1002))
        assert (await venue.account()).positions[venue.symbol] == to_fixed(100)

    async def test_round_trip_leaves_the_account_flat(self, venue):
        await venue.report(venue.submit(BUY, 30), "filled")
        assert (await venue.report(venue.submit(SELL, 30), "filled", filled=30)).value == to_money(300)
        assert (await venue.account()).positions.get(venue.symbol, 0) == 0

    async def test_limit_order_rests_and_is_listed(self, venue):
        order_id = venue.submit(BUY, 100, "10.00")
        assert (await venue.report(order_id, "open")).filled == 0
        assert [order.order_id for order in (await venue.account()).open_orders] == [order_id]

    async def test_limit_order_fills_at_its_price(self, venue):
        order_id = venue.submit(BUY, 100, "10.00")
        await venue.report(order_id, "open")
        await venue.quote(9.98, 10.00)
        assert (await venue.report(order_id, "filled", filled=100)).value == to_money(1000)

    async def test_partial_fill_is_cumulative_and_survives_the_cancel(self, venue):
        order_id = venue.submit(BUY, 100, "10.00")
        await venue.report(order_id, "open")
        await venue.quote(9.98, 10.00, size=40.0)
        assert (await venue.report(order_id, "open", filled=40)).value == to_money(400)
        venue.cancel(order_id)
        assert (await venue.report(order_id, "canceled")).filled == to_fixed(40)

    async def test_cancel_closes_the_order(self, venue):
        order_id = venue.submit(BUY, 100, "9.99")
        await venue.report(order_id, "open")
        venue.cancel(order_id)
        await venue.report(order_id, "canceled")
        assert (await venue.account()).open_orders == []

    async def test_cancel_straight_after_submit_leaves_nothing_open(self, venue):
        order_id = venue.submit(BUY, 100, "9.99")
        venue.cancel(order_id)
        await venue.report(order_id, "canceled")
        assert (await venue.account()).open_orders == []

    async def test_cancel_of_a_filled_order_is_answered_but_not_as_canceled(self, venue):
        order_id = venue.submit(BUY, 100)
        await venue.report(order_id, "filled")
        seen = len(venue.reports(order_id))
        venue.cancel(order_id)
        answers = await until(lambda: venue.reports(order_id)[seen:])
        assert {answer.status for answer in answers} <= {"cancel_rejected", "filled", "open"}

    async def test_look_up_gives_the_totals_of_a_closed_order(self, venue):
        order_id = venue.submit(BUY, 100)
        await venue.report(order_id, "filled")
        venue.sink.events[:] = venue.sink.of(VenueDeclared)
        venue.query(order_id)
        assert (await venue.report(order_id, "filled", filled=100)).value == to_money(1002)

    async def test_look_up_of_an_unknown_order_says_not_found(self, venue):
        venue.query("fzabc123-000000-0")
        assert (await venue.report("fzabc123-000000-0", "not_found")).filled == 0

    async def test_post_only_order_never_takes(self, venue):
        if not venue.limits.post_only:
            pytest.skip("the venue has no post-only orders")
        report = await venue.report(venue.submit(BUY, 100, "10.02"), "would_cross", "canceled")
        assert report.filled == 0
        assert (await venue.account()).positions.get(venue.symbol, 0) == 0

    async def test_refusal_is_definite_and_gives_a_reason(self, venue):
        assert (await venue.report(venue.submit(BUY, 100, "-1"), "rejected")).reason

    @pytest.mark.parametrize(("collar", "filled"), [(10.10, 10), (10.01, 0)])
    async def test_market_order_fills_within_its_collar_or_ends(self, venue, collar, filled):
        if not venue.limits.collars:
            pytest.skip("the broker declares no collars")
        status = "filled" if filled else self.missed_collar
        report = await venue.report(venue.submit(BUY, 10, collar=collar), status)
        assert (report.filled, report.value) == (to_fixed(filled), to_fixed(filled) * to_fixed(10.02))
        assert not (await venue.account()).open_orders

    async def test_amended_order_keeps_its_id_and_its_fills_count_towards_the_total(self, venue):
        order_id = await venue.amendable()
        await venue.quote(9.97, 9.99, size=40.0)
        await venue.report(order_id, "open", filled=40)
        for revision, terms in enumerate([(150, "9.97"), (150, "9.98"), (70, "9.98")], 1):
            venue.amend(order_id, *terms, revision)
            answer = await venue.answer(order_id, revision)
            assert (answer.status, answer.filled) == ("amended", to_fixed(40))
        assert [order.order_id for order in (await venue.account()).open_orders] == [order_id]
        await venue.quote(9.96, 9.98)
        report = await venue.report(order_id, "filled")
        assert (report.filled, report.value) == (to_fixed(70), to_money("699"))  # 40 at 9.99, 30 at 9.98

    @pytest.mark.parametrize(("filled", "total"), [(100, 150), (70, 60)])
    async def test_amendment_that_a_fill_has_overtaken_trades_no_more(self, venue, filled, total):
        order_id = await venue.amendable()
        await venue.quote(9.97, 9.99, size=float(filled))
        venue.amend(order_id, total, "9.98")
        assert (await venue.answer(order_id)).status == "amend_rejected"
        await venue.report(order_id, "open", "filled", "canceled", filled=filled)
        assert (await venue.account()).positions[venue.symbol] == to_fixed(filled)

    async def test_post_only_amendment_never_takes(self, venue):
        order_id = await venue.amendable()
        if not venue.limits.post_only:
            pytest.skip("the venue has no post-only orders")
        venue.amend(order_id, 100, "10.02")
        await venue.report(order_id, "amend_rejected", "would_cross", "canceled")
        assert (await venue.account()).positions.get(venue.symbol, 0) == 0

    async def test_cancel_straight_after_an_amendment_leaves_nothing_open(self, venue):
        order_id = await venue.amendable()
        venue.amend(order_id, 150, "10.00")
        venue.cancel(order_id)
        await venue.report(order_id, "canceled")
        assert (await venue.account()).open_orders == []
