import re
import shutil
import socket
import subprocess
from contextlib import ExitStack
from pathlib import Path
from urllib.parse import urlsplit

import pytest
import yaml
from prometheus_client.parser import text_string_to_metric_families

from tests.commands import cli, wait_for
from tests.monitor.daemons import Served

ROOT = Path(__file__).resolve().parents[2]
SYMBOL = 'A"\\{b}'


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    values = {"symbols": f"['{SYMBOL}']", "http.allowed_hosts": "desk.example,proxy.example:8443"}
    values |= {"risk.max_gross": 2e6, "risk.max_net": 1e6, "account.kind": "margin", "account.cash": 1e6}
    with Served(tmp_path_factory.mktemp("routes") / "state", values) as running:
        running.until(lambda status: status["fills"])
        wait_for(lambda: running.ask("GET", "/readyz")[0] == 200)
        yield running


def scrape(daemon):
    families = text_string_to_metric_families(daemon.ask("GET", "/metrics")[1])
    return {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}


def test_it_listens_on_loopback_and_logs_the_url_but_not_the_token(daemon):
    assert re.fullmatch(r"http://127\.0\.0\.1:\d+/", daemon.url)
    assert daemon.url in daemon.log()
    assert (daemon.state / "http.token").stat().st_mode & 0o777 == 0o600
    shown = [daemon.log(), daemon.status(), daemon.ask("GET", "/"), daemon.ask("GET", "/api/live")]
    assert len(daemon.token) >= 32 and daemon.token not in str(shown)


@pytest.mark.parametrize("command", ["halt", "flatten"])
def test_requests_with_no_token_or_from_elsewhere_change_nothing(daemon, command):
    right = {"Authorization": f"Bearer {daemon.token}"}
    refused = [
        ("POST", {}, 401),
        ("POST", {"Authorization": "Bearer "}, 401),
        ("POST", {"Authorization": f"Bearer {daemon.token[:-1]}é"}, 401),
        ("POST", right | {"Origin": "https://other.example"}, 403),
        ("POST", right | {"Origin": "http://127.0.0.1:1"}, 403),
        ("POST", right | {"Origin": "https://proxy.example:444"}, 403),
        ("POST", right | {"Origin": "null"}, 403),
        ("POST", right | {"Host": "other.example", "Origin": "http://other.example"}, 403),
        ("GET", right, 405),
    ]
    for method, headers, code in refused:
        assert daemon.ask(method, f"/api/{command}", **headers)[0] == code, headers
    assert daemon.status()["state"] == "active"


def test_only_listed_names_may_read(daemon):
    for path in ("/", "/api/live", "/metrics", "/healthz"):
        code, body = daemon.ask("GET", path, Host="localhost.other.example")
        assert code == 403 and "http.allowed_hosts" in body["error"]
    for host in ("localhost:9000", "[::1]:9000", "Desk.Example:9000", "proxy.example"):
        assert daemon.ask("GET", "/healthz", Host=host, Origin=f"http://{host}") == (200, {"healthy": True})
    assert daemon.ask("GET", "/healthz", Origin="https://proxy.example:8443")[0] == 200


def test_a_halt_shows_in_readiness_and_metrics_which_agree_with_the_status(daemon):
    try:
        assert daemon.command("halt") == (200, {"state": "halted", "reason": "by the operator, over HTTP"})
        code, body = daemon.ask("GET", "/readyz")
        assert (code, body["reasons"]) == (503, ["halted: by the operator, over HTTP"])
        assert daemon.ask("GET", "/healthz")[0] == 200
        status = daemon.until(lambda status: not status["open_orders"])
        metrics = wait_for(lambda: (found := scrape(daemon))["fivezone_open_orders",] == 0 and found)
        assert (metrics["fivezone_state", "halted"], metrics["fivezone_ready",]) == (1, 0)
        assert metrics["fivezone_orders_total",] == status["orders"]
        assert metrics["fivezone_fills_total",] == status["fills"]
        assert metrics["fivezone_position", SYMBOL] == status["position"][SYMBOL]
        value = metrics["fivezone_position_value", SYMBOL]
        assert value == pytest.approx(status["position"][SYMBOL] * status["mark"][SYMBOL], rel=0.05)
        assert (metrics["fivezone_gross_exposure",], metrics["fivezone_net_exposure",]) == (abs(value), value)
        assert metrics["fivezone_equity",] == pytest.approx(1e6 + metrics["fivezone_pnl",], abs=0.01)
        assert (metrics["fivezone_max_gross",], metrics["fivezone_max_net",]) == (2e6, 1e6)
    finally:
        assert daemon.command("resume")[1]["state"] == "active"


def test_the_alert_rules_and_the_manual_name_the_metrics_that_exist(daemon):
    served = {key[0] for key in scrape(daemon) if key[0].startswith("fivezone_")} | {
        "fivezone_problems_total"
    }
    (group,) = yaml.safe_load((ROOT / "deploy" / "alerts.yml").read_text())["groups"]
    used = {name for rule in group["rules"] for name in re.findall(r"fivezone_\w+", rule["expr"])}
    assert used and used <= served
    assert set(re.findall(r"fivezone_\w+", (ROOT / "docs" / "monitoring.md").read_text())) == served


def test_the_alert_cases_cover_every_rule():
    (group,) = yaml.safe_load((ROOT / "deploy" / "alerts.yml").read_text())["groups"]
    _, wrong = yaml.safe_load(Path(__file__).with_name("alert_cases.yml").read_text())["tests"]
    used = {name for rule in group["rules"] for name in re.findall(r"fivezone_\w+", rule["expr"])}
    assert used <= {entry["series"].split("{")[0] for entry in wrong["input_series"]}
    assert wrong["promql_expr_test"][0]["exp_samples"][0]["value"] == len(group["rules"])


@pytest.mark.skipif(not shutil.which("promtool"), reason="Prometheus's promtool is not on PATH")
def test_prometheus_accepts_the_metrics_and_fires_the_alerts(daemon):
    subprocess.run(
        ["promtool", "check", "metrics"], input=daemon.ask("GET", "/metrics")[1], text=True, check=True
    )
    subprocess.run(["promtool", "test", "rules", Path(__file__).with_name("alert_cases.yml")], check=True)


def test_a_page_is_sent_each_fill_and_sample_once(daemon):
    first = daemon.ask("GET", "/api/live")[1]
    query = f"/api/live?symbol=A%22%5C%7Bb%7D&after={first['number']}&run="
    second = wait_for(
        lambda: (
            (update := daemon.ask("GET", query + first["run"])[1])["fills"] and update["samples"] and update
        )
    )
    whole = daemon.ask("GET", query + "earlier")[1]
    for key in ("fills", "samples"):
        both = first[key] + second[key]
        assert whole[key][: len(both)] == both
    assert daemon.ask("GET", "/api/live?after=x")[0] == 400


@pytest.mark.long
def test_browsers_that_stop_reading_hold_up_neither_trading_nor_stopping(tmp_path):
    with (
        Served(tmp_path / "state", FIVEZONE_HTTP_TOKEN="from-the-environment") as daemon,
        ExitStack() as stack,
    ):
        request = b"GET / HTTP/1.1\r\nHost: localhost\r\n\r\n"
        # A hundred pages are more than a socket's buffers hold.
        for sent in (request * 100, request * 100, request[:20]):
            stalled = stack.enter_context(socket.create_connection(("127.0.0.1", urlsplit(daemon.url).port)))
            stalled.sendall(sent)
        before = daemon.status()["orders"]
        daemon.until(lambda status: status["orders"] >= before + 3)
        assert daemon.ask("POST", "/api/halt", Authorization="Bearer from-the-environment")[0] == 200
        assert daemon.stop()["open_orders"] == 0
        assert not (daemon.state / "http.token").exists()
        assert "from-the-environment" not in daemon.log()


def test_a_taken_port_is_refused_before_anything_is_traded(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        result = cli("run", "--state", tmp_path, "--set", f"http.port={port}", "--set", "strategy.target=100")
    assert result.code == 2
    assert f"port {port} on 127.0.0.1 is in use" in result.err and "http.port" in result.err
    assert "recorded nothing" in cli("status", "--state", tmp_path).err
