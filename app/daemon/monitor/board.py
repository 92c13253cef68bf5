"""A copy of the engine's state and its recent past. Requests read this, and never the engine."""

import asyncio
import secrets
import time
from collections import deque
from itertools import takewhile
from typing import Any, Final

import msgspec

from fivezone.adapters.pacing import in_parts
from fivezone.app.analysis.result import DaemonStatus
from fivezone.app.config.logs import log
from fivezone.app.daemon.trading import Trading
from fivezone.app.replay.samples import edges_of, signals_of
from fivezone.app.report.overview import daemon_overview, doing, headlines, symbol_cells, symbol_table
from fivezone.app.report.wording import problem_words
from fivezone.engine.core.status import describe_fill, describe_notice, describe_parent
from fivezone.engine.core.view import SymbolView
from fivezone.engine.descriptions import ParentRow
from fivezone.engine.outputs import Fill, Notice, Output
from fivezone.engine.runtime.loop import Engine, Service
from fivezone.engine.times import SECOND

FORMAT_VERSION: Final = 1
COPY_SECONDS: Final = 0.5
COPY_SECONDS_PER_SYMBOL: Final = 0.01
STALE_COPIES: Final = 20
MOST_SAMPLES: Final = 3_600
SAMPLES_FOR_ALL: Final = 60_000
FILLS_KEPT: Final = 2_000
FILLS_RECALLED: Final = 100  # from before a restart
ENDED_LISTED: Final = 30  # orders
NOTICES_KEPT: Final = 20
BY_SYMBOL: Final = (
    "symbols",
    "targets",
    "traded",
    "position",
    "mark",
    "symbol_pnl",
    "trouble",
    "working_orders",
)
EXECUTION_KEYS: Final = (
    "id",
    "status",
    "symbol",
    "start",
    "quantity",
    "filled",
    "price",
    "arrival",
    "shortfall_bps",
    "deadline",
    "on_time",
    "reason",
)

Numbered = deque[tuple[int, Any]]

_encode: Final = msgspec.json.Encoder(enc_hook=str).encode


class Board(Service):
    """Samples and fills carry the number of their copy, so that a page asks only for what it lacks."""

    status: DaemonStatus  # from the first copy on

    def __init__(self, about: dict[str, Any], trading: Trading) -> None:
        self.loop_lag = 0.0  # how late the loop last woke, in seconds
        self.copies = 0
        self._about = about | {"run": secrets.token_hex(4)}
        self._trading = trading
        self._page: dict[str, msgspec.Raw] = {}  # what is the same whichever symbol is chosen
        self._copying = asyncio.Lock()
        self._copied_at = self._due = 0.0
        self._interval = COPY_SECONDS
        self._is_failing = False
        self._samples: dict[str, Numbered] = {}
        self._fills: Numbered = deque(maxlen=FILLS_KEPT)
        earlier = trading.latest_fills(FILLS_RECALLED)
        self._new_fills = deque((fill for fill in earlier if fill.quantity), maxlen=FILLS_KEPT)
        self._notices: deque[Notice] = deque(maxlen=NOTICES_KEPT)

    @property
    def is_fresh(self) -> bool:
        return self.copies > 0 and time.monotonic() - self._copied_at < STALE_COPIES * self._interval

    def on_output(self, output: Output) -> None:
        if isinstance(output, Fill) and output.quantity:
            self._new_fills.append(output)
        elif isinstance(output, Notice):
            self._notices.append(output)

    async def run(self, engine: Engine) -> None:
        while True:
            # With many symbols copies are seldom, and a halt must not wait for the next.
            has_changed = self.copies > 0 and engine.view.state != self.status["state"]
            if has_changed or time.monotonic() >= self._due:
                await self.copy(engine)
            wakes = time.monotonic() + COPY_SECONDS
            await asyncio.sleep(COPY_SECONDS)
            self.loop_lag = max(time.monotonic() - wakes, 0.0)

    async def follow_command(self, engine: Engine) -> None:
        """Copies the state now, and soon again for what the broker has made of the command."""
        await self.copy(engine)
        self._due = 0.0

    async def copy(self, engine: Engine) -> None:
        """A fault in showing the state, such as a plug-in's `explain`, must not stop the trading."""
        try:
            async with self._copying:
                await self._copy(engine)
        except Exception:
            if not self._is_failing:
                log.exception("the state cannot be copied for the dashboard")
            self._is_failing = True
        else:
            self._is_failing = False

    def update(self, symbol: str, run: str, after: int) -> bytes:
        """What a page needs, as JSON. One that saw another run or another symbol starts afresh.

        It has the detail of only one symbol, and no state at all if the page has this copy.
        """
        if symbol not in self._samples or run != self._about["run"]:
            after = 0
        if symbol not in self._samples:
            symbol = next(iter(self.status["trouble"] or self._samples), "") if self.copies else ""
        return _encode(
            self._about
            | (self._page | self._chosen(symbol) if after != self.copies and symbol else {})
            | {
                "version": FORMAT_VERSION,
                "fresh": self.is_fresh,
                "symbol": symbol,
                "after": after,
                "number": self.copies,
                "kept": {"samples": self._samples[symbol].maxlen if symbol else 0, "fills": FILLS_KEPT},
                "samples": _since(self._samples.get(symbol, deque()), after),
                "fills": _since(self._fills, after),
                "notices": list(map(describe_notice, self._notices)),
            }
        )

    def _chosen(self, symbol: str) -> dict[str, object]:
        """A page shows an execution as ended once it is completed, even if its deadline is still ahead."""
        shown = self.status["symbols"][symbol]
        executions = [
            {key: getattr(row, key) for key in EXECUTION_KEYS}
            | {"end": row.completed or (None if row.status == "working" else row.end)}
            for row in self._trading.analysis.recent(symbol)
            if row.value
        ]
        own = {**shown, "doing": doing(shown), "progress": self.status["targets"][symbol]}
        return {"executions": executions, "own": own}

    async def _copy(self, engine: Engine) -> None:
        view = engine.view
        now = engine.now()
        # Fills wait for the copy that includes them, so that a page agrees with itself.
        new_fills = list(self._new_fills)
        self._new_fills.clear()
        ended = list(map(describe_parent, view.ended_orders(ENDED_LISTED)))
        status = await self._trading.status(engine)
        status["market_open"] = view.is_open
        status["stale"] = []
        samples = {}
        async for names in in_parts(list(status["symbols"])):
            for name in names if status["market_open"] else ():
                if view.symbols[name].is_stale(now):
                    status["stale"].append(name)
                samples[name] = _sample(status, view.symbols[name], now)
        status["not_ready"] = _not_ready(status)
        fills = [_encode(describe_fill(fill)) async for part in in_parts(new_fills) for fill in part]
        self._page = {
            "overview": await _encoded(await _overview(status)),
            "blotter": await _encoded(_blotter(status, ended)),
            "status": await _encoded({key: value for key, value in status.items() if key not in BY_SYMBOL}),
        }
        self.status = status
        self.copies += 1
        self._copied_at = time.monotonic()
        self._interval = max(COPY_SECONDS, COPY_SECONDS_PER_SYMBOL * len(view.symbols))
        self._due = self._copied_at + self._interval - COPY_SECONDS / 2
        self._fills.extend((self.copies, fill) for fill in fills)
        kept = min(SAMPLES_FOR_ALL // max(len(view.symbols), 1), MOST_SAMPLES)
        for name in status["symbols"]:
            if name not in self._samples:
                self._samples[name] = deque(maxlen=kept)
            if sample := samples.get(name):
                self._samples[name].append((self.copies, sample))


async def _encoded(part: object) -> msgspec.Raw:
    """With many symbols, each part of a page is work enough for one turn of the loop."""
    encoded = msgspec.Raw(_encode(part))
    await asyncio.sleep(0)
    return encoded


def _sample(status: DaemonStatus, symbol: SymbolView, now: int) -> bytes | None:
    shown = status["symbols"][symbol.symbol]
    if not shown["bid"]:
        return None
    market = symbol.market
    decision = shown["decision"]
    # A signal that is not live reads 0, which must not be drawn as if it were heard.
    unheard = {name for name, state in shown["signals"].items() if state != "live"}
    signals = {name: None if name in unheard else z for name, z in signals_of(decision).items()}
    edges = edges_of(decision)
    return _encode(
        (now / SECOND, market.mid, shown["position"], market.target, edges, signals, status["pnl"])
    )


async def _overview(status: DaemonStatus) -> dict[str, object]:
    symbols = status["symbols"]
    overview = daemon_overview(status)
    cells = {
        name: dict(symbol_cells(overview, name)) async for part in in_parts(list(symbols)) for name in part
    }
    header, rows = symbol_table(overview, cells)
    await asyncio.sleep(0)
    ages = [shown["quote_age"] for shown in symbols.values()]
    known_ages = [age for age in ages if age is not None]
    return {
        "headlines": headlines(overview),
        "header": header,
        "rows": rows,
        "orders": [{**order, "symbol": name} for name, shown in symbols.items() for order in shown["orders"]],
        "quote_age": None if None in ages else max(known_ages, default=None),
        "problems": [(problem_words(code), count) for code, count in status["problems"].items()],
    }


def _blotter(status: DaemonStatus, ended: list[ParentRow]) -> list[dict[str, object]]:
    """The working orders, each with what it waits for, and then those that ended last."""
    working = status["working_orders"]
    rows: list[dict[str, object]] = []
    for order in working:
        shown = status["symbols"][order["symbol"]]
        waits = shown["held_back"] if shown["turn"] == order["id"] else "it waits for its time or its turn"
        rows.append({**order, "waits": shown["idle"] or waits})
    ids = {order["id"] for order in working}
    return rows + [{**order, "waits": ""} for order in ended if order["id"] not in ids]


def _since(entries: Numbered, after: int) -> list[msgspec.Raw]:
    """Entries are encoded once, so a page that asks for them all costs the loop little."""
    newest_first = takewhile(lambda entry: entry[0] > after, reversed(entries))
    return [msgspec.Raw(text) for _, text in newest_first][::-1]


def _not_ready(status: DaemonStatus) -> list[str]:
    """Why the engine is not trading as it should. A closed market is no fault."""
    reasons = [status["journal_error"]] if status["journal_error"] else []
    reasons += [alarm["message"] for alarm in status["alarms"] if alarm["message"] != status["reason"]]
    if status["state"] != "active":
        reasons.append(f"{status['state']}: {status['reason']}")
    if not status["broker"]["connected"]:
        reasons.append(f"the broker is not connected: {status['broker']['reason']}")
    if not status["time"]:
        reasons.append("the feed has not started")
    if reasons or not status["market_open"]:
        halted = status["halted_symbols"].items()
        return reasons + [f"{symbol}: halted: {why}" for symbol, why in halted if why != status["reason"]]
    idle = {symbol: shown["idle"] for symbol, shown in status["symbols"].items() if shown["idle"]}
    expected = ("the market is closed", "no longer among the symbols")
    return [f"{symbol}: {reason}" for symbol, reason in idle.items() if reason not in expected]
