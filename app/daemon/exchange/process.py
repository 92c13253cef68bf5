"""Puts the exchange together from its market, its gateway and its state, and runs it until it is stopped."""

import asyncio
import signal
import time
from collections import Counter
from contextlib import closing, suppress
from dataclasses import dataclass
from functools import lru_cache, partial
from operator import attrgetter
from pathlib import Path
from typing import Any, Final

import msgspec

from fivezone.adapters.feeds.playback import PlaybackFeed
from fivezone.adapters.feeds.replay import ReplayFeed, ReplayOptions
from fivezone.adapters.feeds.synthetic import SyntheticFeed, SyntheticOptions
from fivezone.adapters.mqtt.feed import MqttFeed, MqttFeedOptions
from fivezone.adapters.mqtt.inputs import MqttInputs
from fivezone.adapters.mqtt.link import Link
from fivezone.adapters.mqtt.payloads import write_tick
from fivezone.adapters.mqtt.settings import topic
from fivezone.adapters.ticks.options import ReadOptions
from fivezone.adapters.venues.connection import run_together
from fivezone.app.config.loading import Configuration
from fivezone.app.config.logs import log
from fivezone.app.config.tick_files import suited_to, with_instruments
from fivezone.app.config.validation import validate
from fivezone.app.config.wiring import watched_symbols
from fivezone.app.daemon.exchange.gateway import Gateway, descriptions, instrument_of
from fivezone.app.daemon.exchange.store import Books, Store
from fivezone.engine.account.holding import Holding
from fivezone.engine.calendar import ALWAYS_OPEN
from fivezone.engine.core.status import number
from fivezone.engine.errors import is_worth_reporting
from fivezone.engine.events import CorporateAction, Depth, Event, Quote, Trade
from fivezone.engine.fixed import to_fixed
from fivezone.engine.ports import Context, Feed
from fivezone.engine.snapshot import Counts, Snapshot, SymbolSnapshot
from fivezone.engine.times import time_text

CLOCK_SECONDS: Final = 0.2
SAVE_SECONDS: Final = 1.0
MOST_ANNOUNCED: Final = 10_000


@dataclass(frozen=True)
class MarketChoice:
    """With neither files nor `synthetic`, orders fill against the ticks that others publish."""

    paths: tuple[Path, ...] = ()
    reading: ReadOptions = ReadOptions()  # noqa: RUF009
    synthetic: bool = False
    speed: float | None = None

    @property
    def identity(self) -> str:
        if self.paths:
            return "files " + ", ".join(str(path.resolve()) for path in self.paths)
        return "synthetic" if self.synthetic else "none"


class Exchange:
    """The sink of its own market."""

    def __init__(self, config: Configuration, choice: MarketChoice, store: Store) -> None:
        self._store, self._mqtt = store, config.settings.mqtt
        if store.books.market != choice.identity:
            store.books.market, store.books.time, store.books.in_shares_of = choice.identity, 0, {}
        self._feed = _make_market(config, choice, store.books)
        if isinstance(self._feed, ReplayFeed):
            config = suited_to(config, self._feed.data)
        settings = config.settings
        # A synthetic market at real speed is a live one, which daemons follow on the wall clock.
        self._is_live = choice.synthetic and self._feed.options.speed == 1.0
        self._link = Link(settings.mqtt, "market") if isinstance(self._feed, PlaybackFeed) else None
        if isinstance(self._feed, PlaybackFeed):
            config = with_instruments(config, self._feed.instruments)
        described = descriptions(config, settings.symbols or self._feed.symbols)
        self._gateway = Gateway(
            settings.mqtt, settings.exchange, store, self.now, config.symbol_risk, described
        )
        self._gateway.exchange.instruments = lru_cache(maxsize=None)(partial(instrument_of, config))
        self._actions = MqttInputs(
            settings.mqtt, (), False, False, actions=settings.mqtt.actions is not False
        )
        self._topic = lru_cache(maxsize=None)(lambda kind, symbol: topic(settings.mqtt, kind, symbol))
        self._ticks = 0
        self._problems: Counter[str] = Counter()

    def now(self) -> int:
        return time.time_ns() if self._is_live else self._feed.now()

    def put(self, event: Event) -> None:
        if isinstance(event, CorporateAction) and event.kind == "split":
            self._announce(event)
        self._split_if_due()
        if isinstance(event, Depth):
            self._gateway.on_tick(event)
        if not isinstance(event, Quote | Trade):
            return
        books = self._store.books
        tick = event.at(time.time_ns()) if self._is_live else event
        self._ticks += 1
        books.time = tick.time
        self._gateway.on_tick(tick)
        if price := self._gateway.exchange.price(tick.symbol):
            books.marks[tick.symbol] = price
        if self._link is not None:
            kind = "quotes" if isinstance(tick, Quote) else "trades"
            if not self._link.publish(self._topic(kind, tick.symbol), write_tick(tick), qos=0):
                self.count_problem("tick_unpublished", "the MQTT broker is not taking ticks")

    def count_problem(self, code: str, message: str) -> None:
        self._problems[code] += 1
        if is_worth_reporting(self._problems[code]):
            log.warning(message, code=code, count=self._problems[code])

    def summary(self) -> dict[str, Any]:
        books = self._store.books
        return {
            "time": time_text(books.time) if books.time else None,
            "events": self._ticks,
            "open_orders": len(self._gateway.exchange.open_orders),
            "position": {symbol: number(held) for symbol, held in books.positions.items()},
            "problems": dict(self._problems),
        }

    async def run(self) -> None:
        jobs = [self._gateway.run(self), self._actions.run(self), self._play(), self._keep_saving()]
        if self._link is not None:
            jobs.append(self._link.run(self.count_problem))
            if not self._is_live:
                log.info('this market has its own clock: run daemons with feed.clock = "feed"')
                jobs.append(self._tell_time(self._link))
        await run_together(*jobs)

    def _announce(self, split: CorporateAction) -> None:
        books = self._store.books
        others = [
            other for other in books.announced if (other.time, other.symbol) != (split.time, split.symbol)
        ]
        if len(others) >= MOST_ANNOUNCED and split.time > self.now():
            self.count_problem("too_many_actions", f"{MOST_ANNOUNCED:,} splits are waiting already")
        else:
            books.announced = sorted([*others, split], key=attrgetter("time"))

    def _split_if_due(self) -> None:
        announced = self._store.books.announced
        while announced and announced[0].time <= self.now():
            self._gateway.on_split(announced.pop(0))

    async def _play(self) -> None:
        while self._link is not None and not self._link.is_up:
            await asyncio.sleep(0.01)
        await self._feed.run(self)
        log.info("the recording has ended; orders are still answered. A new --state plays it again")

    async def _tell_time(self, link: Link) -> None:
        while True:
            await asyncio.sleep(CLOCK_SECONDS)
            if now := self.now():
                link.publish(topic(self._mqtt, "clock"), msgspec.json.encode({"time": now}), qos=0)

    async def _keep_saving(self) -> None:
        while True:
            await asyncio.sleep(SAVE_SECONDS)
            self._split_if_due()
            self._gateway.settle_expired()
            self._store.save()


class _ResumedFiles(ReplayFeed):
    def now(self) -> int:
        """It has a time even when nothing is left to play, so that orders can still be cancelled."""
        if self.resume_after and not self._time:
            return self.resume_after
        return super().now()


def _make_market(config: Configuration, choice: MarketChoice, books: Books) -> Feed:
    """The `feed` table gives the options, if it is of the kind that is needed."""
    settings = config.settings

    def options(kind: str, model: Any, **flags: Any) -> Any:
        table = settings.feed.options if settings.feed.kind == kind else {}
        given = {key: value for key, value in flags.items() if value is not None}
        return validate(model, table | given, config.where, ("feed",))

    symbols = watched_symbols(config)
    if not choice.paths and not choice.synthetic:
        only_ticks = settings.mqtt.model_copy(
            update=dict.fromkeys(("signals", "targets", "forecasts", "actions"), False)
        )
        return MqttFeed(options("mqtt", MqttFeedOptions), Context(symbols, tables=(only_ticks,)))
    marks = {symbol: SymbolSnapshot(Holding(mark=to_fixed(mark))) for symbol, mark in books.marks.items()}
    resumed = Snapshot(books.time, "active", "", False, 0, 0, Counts(), marks, [])
    context = Context(symbols, settings.calendar or ALWAYS_OPEN, resumed)
    if choice.synthetic:
        return SyntheticFeed(options("synthetic", SyntheticOptions, speed=choice.speed), context)
    paths = [str(path) for path in choice.paths]
    feed = _ResumedFiles(
        options("replay", ReplayOptions, paths=paths, read=choice.reading, speed=choice.speed), context
    )
    feed.context = Context(symbols, settings.calendar or feed.calendar or ALWAYS_OPEN, resumed)
    return feed


async def run_exchange(config: Configuration, choice: MarketChoice, folder: Path) -> dict[str, Any]:
    """Returns a summary after stopping."""
    with closing(Store(folder, config.settings.journal.sync)) as store:
        exchange = Exchange(config, choice, store)
        running = asyncio.create_task(exchange.run())
        for stop in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(stop, running.cancel)
        log.info("started", gateway=config.settings.mqtt.gateway, market=choice.identity, state=str(folder))
        with suppress(asyncio.CancelledError):
            await running
        store.save()
        return exchange.summary()
