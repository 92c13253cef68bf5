"""`fivezone check`, TLS, and settings that are refused."""

import shutil
import ssl
import subprocess
import tomllib

import pytest

from fivezone.app.config.loading import load_configuration
from fivezone.engine.events import BUY
from fivezone.engine.fixed import to_fixed
from tests.checking import checked, failures, named
from tests.fix.counterpart import Counterpart, FixVenue
from tests.fix.quickfix import ROOT


async def check(counterpart, seconds=20.0, **options):
    values = {f"broker.{key}": value for key, value in (counterpart.settings | options).items()}
    return await checked(values | {"broker.kind": "fix", "symbols": ["TEST"]}, seconds)


async def test_a_check_between_two_runs_sends_no_order_and_costs_no_fill(counterpart, tmp_path):
    async with FixVenue(counterpart, tmp_path) as venue:
        await venue.report(order_id := venue.submit(BUY, 100, "9.99"), "open")
    counterpart.fill(counterpart.orders[order_id], 100, "9.99")
    counterpart.received.clear()
    checks = await check(counterpart)
    assert not failures(checks)
    assert named(checks, "session")["found"] == "FIX.4.4 from DESK to BANK, not encrypted"
    assert {message[35] for message in counterpart.received} == {"A", "1", "5"}
    async with FixVenue(counterpart, tmp_path) as venue:
        assert (await venue.account()).positions == {"TEST": to_fixed(100)} and not venue.sink.problems


async def test_a_refused_logon_says_why_without_the_password(counterpart, monkeypatch):
    monkeypatch.setenv("LOGON_WORD", "hunter2!")
    counterpart.hooks["A"] = lambda logon: counterpart.send("5", {58: f"{logon[554]} is wrong"})
    said = failures(await check(counterpart, tags={"logon": {"554": "$LOGON_WORD"}}))
    assert "[hidden] is wrong" in said["broker"] and len(counterpart.of("A")) == 1


async def test_a_production_session_is_not_taken_for_a_sandbox(counterpart):
    counterpart.logon_tags = {464: "N"}
    assert "production" in failures(await check(counterpart))["broker"]


@pytest.mark.long
@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"sandbox": False}, "counts as real money"),
        ({"sandbox": False, "real_money": True}, "--real-money"),
        ({"real_money": True}, "leave out sandbox or real_money"),
        ({"sender": "DESK\x0135=D"}, "printable ASCII"),
        ({"version": "FIX.5.0"}, "FIX.4.2"),
        ({"tags": {"order": {"38": "1"}}}, "OrderQty"),
        ({"tags": {"order": {"ExDestination": "X"}}}, "not the number of a tag"),
        ({"tags": {"logon": {"554": "hunter2!"}}}, "secret"),
        ({"tags": {"logon": {"554": "$NOT_SET_AT_ALL"}}}, "set NOT_SET_AT_ALL"),
        ({"held": {"TSET": 5}}, "not in symbols"),
        ({"ask_positions": True}, "broker.account"),
        ({"ca_file": "/nowhere.pem"}, "broker.ca_file"),
    ],
)
async def test_bad_settings_are_refused_before_anything_is_sent(counterpart, options, words):
    said = failures(await check(counterpart, **options))["broker"]
    assert words in said and "hunter2" not in said and not counterpart.received


@pytest.mark.skipif(not shutil.which("openssl"), reason="openssl is not installed")
async def test_tls_checks_both_certificates(tmp_path):
    for name in ("bank", "desk"):
        command = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2"
        command += f" -subj /CN={name} -addext subjectAltName=IP:127.0.0.1 -keyout {name}.key -out {name}.pem"
        subprocess.run(command.split(), cwd=tmp_path, check=True, capture_output=True)
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=tmp_path / "desk.pem")
    context.load_cert_chain(tmp_path / "bank.pem", tmp_path / "bank.key")
    context.verify_mode = ssl.CERT_REQUIRED
    names = {"ca_file": "bank.pem", "cert_file": "desk.pem", "key_file": "desk.key"}
    config = tmp_path / "fix.toml"
    config.write_text(
        '[broker]\nkind = "fix"\n' + "".join(f'{key} = "{name}"\n' for key, name in names.items())
    )
    files = load_configuration(config, {}).settings.broker.options
    async with Counterpart().listening(context) as counterpart:
        assert "not trusted" in failures(await check(counterpart, tls=True))["broker"]
        assert not counterpart.received
        async with FixVenue(counterpart, tmp_path, **files) as venue:
            await venue.report(venue.submit(BUY, 100), "filled")


async def test_the_example_passes(counterpart):
    example = tomllib.loads((ROOT / "examples/fix.toml").read_text())
    example["broker"] |= counterpart.settings
    assert not failures(await checked(example))
