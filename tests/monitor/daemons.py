import json
import os
from http.client import HTTPConnection
from urllib.parse import urlsplit

from tests.commands import Daemon, sets

BUSY = {
    "feed.speed": 10,
    "strategy.policy": "five-zone",
    "strategy.target": 500,
    "risk.stale_after": "1h",
    "risk.max_quote_delay": "1h",
    "orders.timeout": "1h",
}


class Served(Daemon):
    """A daemon that trades often, with a client for its routes."""

    def __init__(self, state, values=None, *flags, **environment):
        own = {name: value for name, value in os.environ.items() if not name.startswith("FIVEZONE_")}
        super().__init__(state, *sets(BUSY | (values or {})), *flags, env=own | environment)

    def status(self):
        return self.until(lambda _: True)

    @property
    def url(self):
        return self.status()["dashboard"]

    @property
    def token(self):
        return (self.state / "http.token").read_text().strip()

    def ask(self, method, path, fields=None, **headers):
        connection = HTTPConnection(urlsplit(self.url).netloc, timeout=60)
        try:
            connection.request(method, path, fields and json.dumps(fields), headers=headers)
            response = connection.getresponse()
            text = response.read().decode()
        finally:
            connection.close()
        return response.status, json.loads(text) if "json" in response.getheader("Content-Type") else text

    def review(self, **fields):
        return self.ask("POST", "/api/review", fields)[1]

    def send(self, **fields):
        return self.ask("POST", "/api/send", fields, Authorization=f"Bearer {self.token}")

    def command(self, name):
        return self.ask("POST", f"/api/{name}", Authorization=f"Bearer {self.token}")
