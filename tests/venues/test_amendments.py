"""Amendments at the exchanges that make them in place. The conformance suite has the races with fills."""

import asyncio
from decimal import Decimal

import pytest

from fivezone.adapters.ccxt import broker
from fivezone.engine.fixed import to_fixed
from tests.brokers.conformance import until
from tests.venues.exchanges.opening import PERPETUALS, SPOT, on
from tests.venues.rig import JOINER, connected, trading

AMENDING = ("bybit", "bybit perpetual", "okx", "okx perpetual", "kraken")
VALUES = JOINER | {"strategy.target": 100, "risk.reconcile_every": "30ms"}


@pytest.fixture(autouse=True)
def quick_to_ask(monkeypatch):
    monkeypatch.setattr(broker, "AMEND_SECONDS", 0.05)


def is_resting(run):
    return any(order.state == "open" and order.amendment is None for order in run.trader.tracker.buys)


@on(*SPOT, *PERPETUALS)
async def test_only_they_declare_amendments(exchange):
    async with connected(exchange) as venue:
        assert venue.limits.amends == (exchange.name in AMENDING)


@pytest.mark.parametrize("fault", [None, "drop", 502])
@on(*AMENDING)
async def test_look_up_answers_when_the_stream_and_the_reply_do_not(exchange, fault):
    async with connected(exchange, poll_every="1h") as venue:
        order_id = await venue.amendable()
        exchange.is_mute = True
        exchange.fill(exchange.working[0], 30)
        exchange.faults["POST"].append(fault)
        venue.amend(order_id, 60, "9.98")
        answer = await venue.answer(order_id)
    assert (answer.status, answer.filled) == ("amended", to_fixed(exchange.held()))
    assert len(exchange.called("amend")) == 1


@pytest.mark.parametrize("fault", ["acknowledged", "strange error"])
@on(*AMENDING)
async def test_amendment_that_never_shows_has_no_answer_until_the_order_ends(exchange, fault):
    exchange.ignores_amendments = True
    exchange.next_errors["amend"].extend(["new"] if fault == "strange error" else [])
    async with connected(exchange, poll_every="1h") as venue:
        order_id = await venue.amendable()
        venue.amend(order_id, 60, "9.99")
        await until(lambda: exchange.called("look_up"))
        await venue.account()
        assert {report.status for report in venue.reports(order_id)} == {"open"}
        exchange.fill(exchange.working[0], 100)
        answer = await venue.answer(order_id)
    assert (answer.status, answer.filled) == ("amend_rejected", to_fixed(exchange.held()))


@on(*AMENDING)
async def test_price_off_the_step_is_refused_unsent(exchange):
    async with connected(exchange) as venue:
        order_id = await venue.amendable()
        venue.amend(order_id, 100, "9.996")
        assert (await venue.answer(order_id)).status == "amend_rejected"
    assert not exchange.called("amend")


@on(*AMENDING)
async def test_engine_moves_one_order_through_a_fill_and_its_fee(exchange, tmp_path):
    exchange.quote(exchange.symbol, 100.00, 100.02)
    async with trading(tmp_path, exchange, VALUES) as run:
        await until(lambda: is_resting(run))
        (theirs,) = exchange.working
        exchange.fill(theirs, 30 + Decimal(exchange.lot))  # so that a fee in coins is off the lot
        await until(lambda: run.position.quantity and is_resting(run))
        await run.reconciled()
        assert not exchange.called("amend")
        run.aim(60)
        await until(lambda: theirs.quantity <= 60 and is_resting(run))
        exchange.quote(exchange.symbol, 100.01, 100.03)
        await until(lambda: theirs.price == Decimal("100.01") and is_resting(run))
        assert list(exchange.orders.values()) == [theirs]
        (ours,) = run.trader.tracker.buys
        exchange.fill(theirs, theirs.remaining)
        await until(lambda: not ours.is_live)
        await run.reconciled()
        assert (run.core.control.state, run.trader.blocker) == ("active", "")
    assert ours.state in ("filled", "canceled") and 59.9 < exchange.held() <= 60
    assert run.position.quantity == pytest.approx(to_fixed(round(exchange.held(), 9)), abs=1)


@pytest.mark.parametrize("filled", [20, 60])
@on(*AMENDING)
async def test_kill_before_the_answer_leaves_equal_books_and_no_orphan(exchange, tmp_path, filled):
    exchange.quote(exchange.symbol, 100.00, 100.02)
    with pytest.raises(asyncio.CancelledError):
        async with trading(tmp_path, exchange, VALUES | {"risk.reconcile_every": "1h"}) as first:
            await until(lambda: is_resting(first))
            (theirs,) = exchange.working
            exchange.is_mute = True
            exchange.faults["POST"].append("slow")
            first.aim(60)
            await until(lambda: theirs.quantity == 60)
            first.task.cancel()
    assert first.trader.tracker.buys[0].amendment is not None
    exchange.is_mute = False
    exchange.fill(theirs, filled)
    async with trading(tmp_path, exchange, VALUES) as run:
        await until(lambda: theirs.status != "open" and run.position.quantity)
        await run.reconciled()
        assert (run.core.control.state, run.trader.blocker) == ("active", "")
    assert (run.position.quantity, exchange.working) == (to_fixed(exchange.held()), [])
    assert not any(run.core.outbox.problems[code] for code in ("request_failed", "orphan", "lost"))
