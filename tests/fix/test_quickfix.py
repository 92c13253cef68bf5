"""The daemon against QuickFIX's `ordermatch` and `executor`. Each `at_` function runs in a namespace."""

import asyncio
from pathlib import Path

import pytest

from benchmarks import chaos, chaos_fix
from fivezone.engine.events import BUY
from fivezone.engine.fixed import UNIT
from fivezone.engine.outputs import QueryAccount
from tests.commands import Daemon, cli, cli_json, sets
from tests.fix.counterpart import FixVenue
from tests.fix.quickfix import SOURCE, Maker, QuickFix, isolated, why_not

pytestmark = [pytest.mark.long, pytest.mark.skipif(bool(why_not()), reason=why_not())]


def at_work(folder, name, version):
    """A check, a buy and a sale, with no setting but the session's own."""
    state = Path(folder) / "state"
    with QuickFix(name, folder, version) as venue:
        if name == "ordermatch":
            Maker(venue)
        arguments = sets(venue.daemon_settings | {"symbols": "AAA", "risk.max_position": 1000})
        assert (checked := cli("check", *arguments)).code == 0, checked.out
        with Daemon(state, *arguments) as daemon:
            daemon.until(lambda status: status["events"] > 5)
            for side, quantity, position in (("buy", 300, 300), ("sell", 120, 180)):
                cli_json("order", side, quantity, "AAA", "--state", state, "--deadline", "20s")
                daemon.until(lambda s, p=position: s["position"].get("AAA") == p and not s["open_orders"])
            ours = daemon.stop()
    orders = chaos_fix.placed(venue).values()
    return {
        "ours": ours["position"]["AAA"],
        "theirs": sum(order["side"] * order["filled"] for order in orders) / UNIT,
        "open": sum(order["status"] == "open" for order in orders),
        "rejects": [message for message in venue.sent() if message[35] == "3"],
    }


@pytest.mark.parametrize(("name", "version"), [("ordermatch", "FIX.4.2"), ("executor", "FIX.4.4")])
def test_the_daemon_works_orders_to_the_end(tmp_path, name, version):
    assert isolated(at_work, tmp_path, name, version) == {
        "ours": 180,
        "theirs": 180,
        "open": 0,
        "rejects": [],
    }


def at_dictionary(folder, version):
    """Sends every kind of request. executor checks each against the dictionary before it refuses its type."""

    async def send_all(counterpart):
        positions = {"ask_positions": True, "account": "A1"} if version == "FIX.4.4" else {}
        venue = FixVenue(counterpart, Path(folder), amends=True, tags={"post_only": {"18": "6"}}, **positions)
        counterpart.quote = lambda *_: None
        async with venue:
            order_id = venue.submit(BUY, 100, "9.99")
            venue.amend(order_id, 150, "9.98")
            venue.query(order_id)
            venue.cancel(order_id)
            venue.broker.send(QueryAccount(0))
            venue.submit(BUY, 100, "9.99", at_close=True)
            venue.submit(BUY, 100, at_close=True)
            await venue.report(venue.submit(BUY, 100), "rejected")
            await venue.report(venue.submit(BUY, 100, collar=10.1), "filled")

    with QuickFix("executor", folder, version) as counterpart:
        asyncio.run(send_all(counterpart))
    refusals = [message for message in counterpart.sent() if message[35] in "3j"]
    return [[message[35], message[372], message.get(371)] for message in refusals]


@pytest.mark.skipif(not (SOURCE / "spec").is_dir(), reason="QuickFIX's source is not in build/")
@pytest.mark.parametrize(("version", "more", "not_limits"), [("FIX.4.2", [], 3), ("FIX.4.4", ["AN"], 2)])
def test_every_request_fits_quickfixs_dictionary(tmp_path, version, more, not_limits):
    unsupported = [["j", kind, None] for kind in ("G", "H", "F", *more)]
    assert isolated(at_dictionary, tmp_path, version) == unsupported + [["3", "D", "40"]] * not_limits


def test_kills_of_either_side_lose_nothing(tmp_path):
    result = isolated(chaos_fix.run, tmp_path, 3, 1, 0)
    assert chaos.is_sound(result), result
