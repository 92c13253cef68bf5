"""`fivezone check` and `fivezone run` against the stand-in, with the example's settings."""

import asyncio
import json
import signal
import subprocess
from contextlib import asynccontextmanager

import pytest

from tests.checking import checked, failures, named
from tests.commands import FIVEZONE, Daemon, cli_json, sets
from tests.manual import ROOT, commands
from tests.venues import joiner

AT_ONCE = {"calendar": "24/7", "strategy.policy": "target", "http.port": 0, "risk.reconcile_every": "1s"}
EXAMPLE = ("--config", ROOT / "examples/ibkr.toml")


def at(gateway, values=()):
    return {f"ibkr.{key}": value for key, value in gateway.settings.items()} | AT_ONCE | dict(values)


def both(gateway, *symbols):
    return at(gateway, {"feed.kind": "ibkr", "broker.kind": "ibkr", "symbols": list(symbols)})


@asynccontextmanager
async def running(state, gateway, values=(), arguments=EXAMPLE, symbol="BAC", prices=(100.00, 100.02)):
    async def quote():
        while True:
            gateway.quote(symbol, *prices)
            await asyncio.sleep(0.05)

    quoting = asyncio.create_task(quote())
    try:
        with Daemon(state, *arguments, *sets(at(gateway, values)), cwd=ROOT) as daemon:
            yield daemon
    finally:
        quoting.cancel()


async def test_check_passes_and_sends_no_order(gateway):
    gateway.quote("BAC", 10.00, 10.02)
    checks = await checked(both(gateway, "BAC"))
    assert not failures(checks) and not gateway.asked("place_order")
    assert "a paper margin account" in named(checks, "gateway")["found"]
    assert named(checks, "steps BAC")["tick_size"] == 0.01
    assert named(checks, "contract BAC")["found"] == "BAC INC, BAC on NYSE in USD"


@pytest.mark.long
async def test_check_names_delayed_data_and_a_wrong_clock(gateway):
    gateway.ahead = 30
    gateway.instead["req_quote"].append(
        lambda client, asked: client.send("market_data_type", asked, data_type=3)
    )
    failed = failures(await checked(both(gateway, "BAC"), seconds=3.0))
    assert "subscribe" in failed["data BAC"] and "NTP" in failed["clock"]


@pytest.mark.long
async def test_check_says_what_to_do_about_a_gateway_that_does_not_answer(gateway):
    gateway.is_up = False
    values = both(gateway, "BAC") | {"broker.timeout": "200ms"}
    assert "log it in" in failures(await checked(values, seconds=2.0))["broker"]


@pytest.mark.long
async def test_manuals_commands_check_and_trade(gateway, tmp_path, monkeypatch):
    monkeypatch.chdir(ROOT)
    check, (_, *run) = commands("docs/ibkr.md")
    del run[run.index("--state") : run.index("--state") + 2]
    gateway.quote("BAC", 100.00, 100.02)
    command = [FIVEZONE, *check, *sets(at(gateway))]
    result = await asyncio.to_thread(subprocess.run, command, capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (0, ""), result.stdout
    async with running(tmp_path / "state", gateway, arguments=run) as daemon:
        await asyncio.to_thread(daemon.until, lambda status: status["position"].get("BAC") == 100)
        final = await asyncio.to_thread(daemon.stop)
    assert (gateway.held("BAC"), final["fees"]) == (100, 1.0)
    assert all(json.loads(line) for line in daemon.log().splitlines())


@pytest.mark.long
async def test_live_account_ends_a_paper_daemon(gateway, tmp_path):
    gateway.accounts = ["U1234567"]
    async with running(tmp_path / "state", gateway) as daemon:
        assert await asyncio.to_thread(daemon.process.wait, 60) == 2
    assert "--real-money" in daemon.log() and "Traceback" not in daemon.log()
    assert not gateway.asked("place_order")


@pytest.mark.long
async def test_future_is_counted_in_dollars(gateway, tmp_path):
    values = {"symbols": "ZCN6", "ibkr.contracts.ZCN6.kind": "future", "strategy.target": 2}
    async with running(tmp_path / "state", gateway, values, symbol="ZCN6", prices=(450, 450.25)) as daemon:
        await asyncio.to_thread(daemon.until, lambda status: status["position"].get("ZCN6") == 2)
        final = await asyncio.to_thread(daemon.stop)
    assert final["pnl"] == pytest.approx(
        -2 * 5000 * 0.00125 - 1
    )  # half a step of a cent a bushel, and the fee


@pytest.mark.long
@pytest.mark.parametrize("has_expired", [False, True])
async def test_sigkill_with_an_order_resting_ends_with_equal_books(gateway, tmp_path, has_expired):
    state = tmp_path / "state"
    values = {"strategy.policy": f"{joiner.__file__}:Joiner"}
    theirs = gateway.add_order("BAC", client_id=7, order_id=1)
    async with running(state, gateway, values) as daemon:
        await asyncio.to_thread(daemon.until, lambda _: len(gateway.working) == 2)
    assert daemon.process.returncode == -signal.SIGKILL
    resting = gateway.working[1]
    gateway.drop()
    gateway.fill(resting, 30)
    if has_expired:
        gateway.ahead = 125
        gateway.expire()
        assert gateway.working == [theirs]

    async with running(state, gateway, values) as daemon:

        def rests_the_rest(status):
            ours = sum(order.remaining for order in gateway.working[1:])
            return status["position"].get("BAC") == gateway.held("BAC") == 100 - ours

        await asyncio.to_thread(daemon.until, rests_the_rest)
        # The gateway restarts too, and the order trades while it is away.
        gateway.drop()
        gateway.fill(gateway.working[1], 20)
        await asyncio.to_thread(daemon.until, rests_the_rest)
        final = await asyncio.to_thread(daemon.stop)
    assert (final["state"], final["position"], gateway.working) == ("active", {"BAC": 50}, [theirs])
    assert final["pnl"] == pytest.approx(float(gateway.cash) + 50 * 100.01, abs=1e-6)
    assert (await asyncio.to_thread(cli_json, "replay", state, "--verify"))["identical"]
