import pytest

from fivezone.app.config.loading import load_configuration
from fivezone.app.monitor.access import command_token
from fivezone.app.monitor.services import monitor_services
from fivezone.engine.errors import InputError


@pytest.fixture(autouse=True)
def no_secrets(monkeypatch):
    for name in ("FIVEZONE_HTTP_TOKEN", "FIVEZONE_WEBHOOK_URL"):
        monkeypatch.delenv(name, raising=False)


def test_the_dashboard_can_be_switched_off(tmp_path):
    details = {}
    assert monitor_services(load_configuration(values={"http.enabled": False}), tmp_path, details) == []
    assert details == {} and list(tmp_path.iterdir()) == []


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
        monitor_services(load_configuration(), tmp_path, {})
    assert "private" not in str(refusal.value)


@pytest.mark.parametrize("name", ["*", "https://desk.example"])
def test_an_allowed_host_is_a_plain_name(name):
    with pytest.raises(InputError, match="no scheme"):
        load_configuration(values={"http.allowed_hosts": name})
