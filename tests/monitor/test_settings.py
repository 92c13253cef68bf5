import socket
from pathlib import Path

import aiohttp
import pytest

from fivezone.adapters.mqtt.settings import MqttSettings
from fivezone.app.config.loading import load_configuration
from fivezone.app.daemon.monitor import server
from fivezone.app.daemon.monitor.access import command_token, reading_needs_token
from fivezone.app.daemon.monitor.services import monitor_services
from fivezone.engine.errors import InputError
from tests.brokers.conformance import until
from tests.mqtt.parts import engine_on


@pytest.fixture(autouse=True)
def no_secrets(monkeypatch):
    for name in ("FIVEZONE_HTTP_TOKEN", "FIVEZONE_WEBHOOK_URL"):
        monkeypatch.delenv(name, raising=False)


def test_the_dashboard_can_be_switched_off(tmp_path):
    details = {}
    monitor_services(load_configuration(values={"http.enabled": False}), tmp_path, details, trading=None)
    assert "dashboard" not in details and list(tmp_path.iterdir()) == []


def test_reading_needs_the_token_beyond_loopback_by_default():
    addresses = ("127.0.0.1", "::1", "0.0.0.0", "::", "192.0.2.1")
    for file in (None, Path(__file__).parents[2] / "deploy/config/fivezone.toml"):
        http = load_configuration(file).settings.http
        assert [reading_needs_token(http, own) for own in addresses] == [False, False, True, True, True]
    opened = load_configuration(values={"http.read_needs_token": False}).settings.http
    assert not any(reading_needs_token(opened, own) for own in addresses)
    with pytest.raises(InputError, match='true, false and "auto"'):
        load_configuration(values={"http.read_needs_token": "sometimes"})


class SeeminglyPublic(socket.socket):
    """It listens on loopback, and says that it listens everywhere."""

    def getsockname(self):
        return "0.0.0.0", super().getsockname()[1]


async def test_a_daemon_beyond_loopback_shows_nothing_without_the_token_that_it_made(tmp_path, monkeypatch):
    listener = SeeminglyPublic(fileno=socket.create_server(("127.0.0.1", 0)).detach())
    monkeypatch.setattr(server, "_listen", lambda *_: listener)
    async with (
        engine_on(MqttSettings(), tmp_path, {"feed.kind": "synthetic", "symbols": "XYZ"}) as engine,
        aiohttp.ClientSession(f"http://127.0.0.1:{listener.getsockname()[1]}") as client,
    ):

        async def get(path, **headers):
            async with client.get(path, headers=headers) as response:
                return response.status, "XYZ" in await response.text()

        await until(engine.now)
        token = (tmp_path / "http.token").read_text().strip()
        for path in ("/", "/api/live", "/metrics"):
            assert await get(path) == await get(path, Authorization="Bearer ") == (401, False)
            assert await get(path, Authorization=f"Bearer {token}") == (200, path != "/")
        assert await get("/healthz") == (200, False)


def test_a_token_lasts_until_others_can_read_it(tmp_path):
    first = command_token(tmp_path).secret
    assert command_token(tmp_path).secret == first
    (tmp_path / "http.token").chmod(0o644)
    assert command_token(tmp_path).secret != first
    assert (tmp_path / "http.token").stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize("name", ["FIVEZONE_HTTP_TOKEN", "FIVEZONE_WEBHOOK_URL"])
def test_a_malformed_secret_is_refused_without_being_quoted(tmp_path, monkeypatch, name):
    monkeypatch.setenv(name, "very private")
    with pytest.raises(InputError, match=name) as refusal:
        monitor_services(load_configuration(), tmp_path, {}, trading=None)
    assert "private" not in str(refusal.value)


@pytest.mark.parametrize("name", ["*", "https://desk.example"])
def test_an_allowed_host_is_a_plain_name(name):
    with pytest.raises(InputError, match="no scheme"):
        load_configuration(values={"http.allowed_hosts": name})
