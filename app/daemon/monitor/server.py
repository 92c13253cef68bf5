"""The HTTP routes. Pages poll, so the daemon holds nothing for a browser that is slow or gone."""

import asyncio
import errno
import logging
import socket
from typing import Any, Final

import msgspec
from aiohttp import web
from aiohttp.typedefs import Handler

from fivezone.app.config.logs import log
from fivezone.app.config.schema import HttpSettings
from fivezone.app.daemon.monitor.access import Token, reading_needs_token, refusal
from fivezone.app.daemon.monitor.board import Board
from fivezone.app.daemon.monitor.metrics import CONTENT_TYPE, Metrics
from fivezone.app.daemon.monitor.review import review_flatten, review_resume
from fivezone.app.daemon.monitor.tickets import review_ticket, send_ticket
from fivezone.app.daemon.sent_inputs import Fields, obey
from fivezone.app.report.assets import asset, document
from fivezone.engine.errors import InputError
from fivezone.engine.events import Action, OperatorActed
from fivezone.engine.risk.control import FLATTENED
from fivezone.engine.runtime.loop import Engine, Service

COMMANDS: Final[tuple[Action, ...]] = ("halt", "resume", "flatten")
LARGEST_REQUEST: Final = 4096
# A container's probe has no token. Without one, these say yes or no and nothing else.
PROBES: Final = ("/healthz", "/readyz")
HEADERS: Final = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "frame-ancestors 'none'",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


class HttpServer(Service):
    _engine: Engine

    def __init__(self, settings: HttpSettings, board: Board, token: Token) -> None:
        self._settings = settings
        self._board = board
        self._token = token
        self._metrics = Metrics(board)
        body, script, style = (asset(f"dashboard.{kind}", __package__) for kind in ("html", "js", "css"))
        scripts = [
            *(asset(name, __package__) for name in ("decision.js", "commands.js", "blotter.js")),
            script,
        ]
        self._page = document(
            "fivezone", body.replace("{token_source}", token.source), scripts, [style]
        ).encode()
        self._socket = _listen(settings.host, settings.port)
        address, port = self._socket.getsockname()[:2]
        self._is_private = reading_needs_token(settings, address)
        address = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(address, address)
        self.url = f"http://[{address}]:{port}/" if ":" in address else f"http://{address}:{port}/"

    async def run(self, engine: Engine) -> None:
        self._engine = engine
        application = web.Application(middlewares=[self._guard], client_max_size=LARGEST_REQUEST)
        application.add_routes(
            [
                web.get("/", self._dashboard),
                web.get("/healthz", self._health),
                web.get("/readyz", self._readiness),
                web.get("/metrics", self._scrape),
                web.get("/api/live", self._live),
                web.post("/api/review", self._review),
                web.post("/api/send", self._send),
                web.post(f"/api/{{command:{'|'.join(COMMANDS)}}}", self._command),
            ]
        )
        # aiohttp would log a malformed request's headers, and the token may be among them.
        silent = logging.Logger("http", logging.CRITICAL)
        runner = web.AppRunner(application, access_log=None, logger=silent, shutdown_timeout=0.2)
        try:
            await runner.setup()
            await web.SockSite(runner, self._socket).start()
            log.info("dashboard", url=self.url, token_in=self._token.source)
            await asyncio.Event().wait()
        finally:
            await runner.cleanup()
            self._socket.close()

    @web.middleware
    async def _guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        reason = refusal(
            self._settings, request.headers.get("Host", "localhost"), request.headers.get("Origin")
        )
        try:
            if reason:
                response: web.StreamResponse = _error(403, reason)
            elif request.path in PROBES or self._may_read(request):
                response = await handler(request)
            else:
                response = self._challenge(request)
        except web.HTTPException:
            raise
        except InputError as error:
            response = _error(409, str(error))
        except Exception:
            log.exception("a request failed", path=request.path)
            response = _error(500, "the request failed; see the daemon's log")
        response.headers.update(HEADERS)
        return response

    def _has_token(self, request: web.Request) -> bool:
        return self._token.is_in(request.headers.get("Authorization", ""))

    def _may_read(self, request: web.Request) -> bool:
        return not self._is_private or self._has_token(request)

    def _challenge(self, request: web.Request) -> web.Response:
        """A browser cannot send the token for a page, so it gets the empty one, which asks for it."""
        if request.path == "/":
            response = web.Response(status=401, body=self._page, content_type="text/html", charset="utf-8")
        else:
            response = _error(401, f"the token is missing or wrong; it is in {self._token.source}")
        response.headers["WWW-Authenticate"] = "Bearer"
        return response

    async def _dashboard(self, request: web.Request) -> web.Response:
        return web.Response(body=self._page, content_type="text/html", charset="utf-8")

    async def _health(self, request: web.Request) -> web.Response:
        is_fresh = self._board.is_fresh
        return web.json_response({"healthy": is_fresh}, status=200 if is_fresh else 503)

    async def _readiness(self, request: web.Request) -> web.Response:
        reasons = self._board.status["not_ready"] if self._board.is_fresh else ["the state cannot be read"]
        told = reasons if self._may_read(request) or not reasons else ["send the token to see why"]
        return web.json_response({"ready": not reasons, "reasons": told}, status=503 if reasons else 200)

    async def _scrape(self, request: web.Request) -> web.Response:
        if not self._board.is_fresh:
            return _error(503, "the state cannot be read; see the daemon's log")
        return web.Response(body=await self._metrics.text(), headers={"Content-Type": CONTENT_TYPE})

    async def _live(self, request: web.Request) -> web.Response:
        query = request.query
        try:
            after = int(query.get("after", "0"))
        except ValueError:
            return _error(400, "after must be a whole number")
        update = self._board.update(query.get("symbol", ""), query.get("run", ""), after)
        return web.Response(body=update, content_type="application/json")

    async def _command(self, request: web.Request) -> web.Response:
        if not self._has_token(request):
            return self._challenge(request)
        if "symbol" in request.query:
            return _error(400, "this route acts on every symbol; for one, use the command line's --symbol")
        engine = self._engine
        action = request.match_info["command"]
        obey(engine, _operator_command(action, ""))
        # Until a recorded feed has started its clock, the command waits at the head of the queue.
        outcome = {"state": engine.view.state, "reason": engine.view.reason}
        if action == "flatten":
            outcome |= _flatten_progress(engine)
        code = 200 if engine.now() else 202
        await self._board.follow_command(engine)
        return web.json_response(outcome, status=code)

    async def _review(self, request: web.Request) -> web.Response:
        """It changes nothing, so whoever may read may ask."""
        engine = self._engine
        fields = await _fields(request)
        action = fields.get("command", "")
        if action in ("order", "amendment"):
            review = review_ticket(engine, fields, is_new=action == "order")
        else:
            command = _operator_command(action, fields.get("symbol", ""), ("flatten", "resume"))
            if refusal := engine.view.refusal(command):
                raise InputError(refusal)
            review = await (review_flatten if action == "flatten" else review_resume)(
                engine.view, command.symbol
            )
        return web.Response(body=msgspec.json.encode(review), content_type="application/json")

    async def _send(self, request: web.Request) -> web.Response:
        if not self._has_token(request):
            return self._challenge(request)
        fields = await _fields(request)
        action = fields.get("command", "")
        outcome = ""
        if action in ("order", "amendment"):
            outcome = send_ticket(self._engine, fields)
        else:
            obey(self._engine, _operator_command(action, fields.get("symbol", "")))
        await self._board.follow_command(self._engine)
        return web.json_response({"outcome": outcome, "number": self._board.copies})


async def _fields(request: web.Request) -> Fields:
    try:
        return msgspec.json.decode(await request.read(), type=Fields)
    except web.HTTPRequestEntityTooLarge:
        raise InputError(
            f"the request is over {LARGEST_REQUEST:,} bytes; shorten its longest field"
        ) from None
    except (msgspec.DecodeError, UnicodeError):
        raise InputError("the request is not a JSON object of texts") from None


def _operator_command(name: str, symbol: str, allowed: tuple[Action, ...] = COMMANDS) -> OperatorActed:
    for action in allowed:
        if action == name:
            return OperatorActed(action, "by the operator, over HTTP", symbol)
    raise InputError(f"unknown command {name!r}")


def _flatten_progress(engine: Engine) -> dict[str, Any]:
    """A 200 says only that the command was taken."""
    view, now = engine.view, engine.now()
    obstacles = {name: symbol.flatten_obstacle(now) for name, symbol in view.symbols.items()}
    return {
        "flat": bool(now) and view.reason == FLATTENED,
        "blocked": {symbol: obstacle for symbol, obstacle in obstacles.items() if obstacle},
    }


def _error(status: int, message: str) -> web.Response:
    return web.json_response({"error": message}, status=status)


def _listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host.strip("[]"), port), family=family)
    except (OSError, TypeError) as error:
        code = getattr(error, "errno", None)
        if code == errno.EADDRINUSE:
            problem = f"port {port} on {host} is in use; choose another http.port, or 0 for a free one"
        elif code == errno.EACCES:
            problem = f"this user may not listen on port {port}; choose an http.port above 1023"
        else:
            problem = f"cannot listen on {host!r}; set http.host to an address of this machine, with no port"
        raise InputError(problem) from None
