"""Quotes and trades from an exchange's public data, through CCXT. It uses no keys."""

import asyncio
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from typing import Any, ClassVar, Final, Literal

from pydantic import Field

from fivezone.adapters.ccxt import library, markets
from fivezone.adapters.ccxt.client import meaning, throttling
from fivezone.adapters.ccxt.library import ExchangeOptions, errors
from fivezone.adapters.live_ticks import TickSieve
from fivezone.adapters.venues.connection import Silence, keep_connected, until_one_ends
from fivezone.adapters.venues.keys import Keys
from fivezone.engine.calendar import Calendar
from fivezone.engine.errors import InputError
from fivezone.engine.events import BUY, SELL, Depth, InstrumentsDeclared, Quote, Trade
from fivezone.engine.market.depth import CLEAR, OrderBook
from fivezone.engine.ports import Context, Feed, Sink
from fivezone.engine.settings import Duration, Settings
from fivezone.engine.times import MILLISECOND, SECOND

# The ways to get quotes, best first, and what CCXT calls each.
_WAYS: Final = {
    "best": "watchBidsAsks",
    "book": "watchOrderBook",
    "ticker": "watchTicker",
    "poll": "fetchOrderBook",
}
_NOT_PUBLIC: Final = (errors.AuthenticationError, errors.NotSupported, errors.ArgumentsRequired)
_SIDES: Final = {"buy": BUY, "sell": SELL}

Book = Mapping[str, Any]
Put = Callable[[Quote, Book | None], None]


class CcxtFeedOptions(ExchangeOptions):
    quotes: Literal["auto", "best", "book", "ticker", "poll"] = Field(
        default="auto",
        description='Where quotes come from: the "best" bid and offer stream, the order "book", the '
        '"ticker", or "poll" to ask repeatedly. "auto" takes the first of these that needs no '
        "API key.",
    )
    depth: int = Field(
        default=0,
        ge=0,
        le=1000,
        description="How many price levels of the order book to receive on each side. 0 is the best bid and"
        " offer only.",
    )
    trades: bool = Field(
        default=True, description="Receive trades as well as quotes, where the exchange streams them."
    )
    sandbox: bool = Field(
        default=False, description="Use the prices of the exchange's sandbox instead of the real ones."
    )
    demo: bool = Field(
        default=False, description="Use the prices of the exchange's demo trading instead of the real ones."
    )
    poll_every: Duration = Field(default=SECOND, gt=0, description="The time between quotes when polling.")
    silent_after: Duration = Field(
        default=45 * SECOND, gt=0, description="Reconnect after this long without a quote."
    )


class CcxtFeed(Feed):
    Options: ClassVar[type[Settings]] = CcxtFeedOptions

    def __init__(self, options: Any, context: Context) -> None:
        super().__init__(options, context)
        self.is_live = not (options.sandbox or options.demo)
        self.exchange = self._make_exchange()
        self._profile = library.profile_of(options.exchange)
        markets.refuse_contracts(filter(markets.is_inverse, context.symbols), options.exchange, self._profile)
        self._markets: dict[str, Any] = {symbol: {} for symbol in context.symbols}
        self._streams = self.is_live or self._profile.sandbox_streams
        if options.depth and options.quotes in ("best", "ticker"):
            raise InputError(
                f'feed.depth needs the book, which "{options.quotes}" lacks; set feed.quotes = "auto"'
            )
        usable = ("book", "poll") if options.depth else tuple(_WAYS)
        self._ways = [
            way
            for way in (usable if self._streams else ("poll",))
            if self.exchange.has.get(_WAYS[way]) and options.quotes in (way, "auto")
        ]
        if not self._ways:
            raise self._no_quotes()

    async def run(self, sink: Sink) -> None:
        silence = Silence(self.options.silent_after / SECOND, Calendar(self.context.calendar))
        sieve = TickSieve(sink)

        async def connect(on_up: Callable[[], None]) -> None:
            books: dict[str, OrderBook] = {}

            def put(quote: Quote, book: Book | None) -> None:
                on_up()
                silence.hear()
                if not sieve.can_hold(quote):
                    return
                if book is not None and (most := self.options.depth):
                    # Each connection starts afresh, since the engine may hold levels from before the gap.
                    changes = [] if quote.symbol in books else [CLEAR]
                    held = books.setdefault(quote.symbol, OrderBook())
                    changes += held.replace(_levels(book["bids"], most), _levels(book["asks"], most))
                    if changes:
                        sink.put(Depth(quote.time, quote.symbol, changes))
                sink.put(quote)

            exchange = self.exchange
            # A future that has expired is no longer listed, and must not keep the others from their quotes.
            symbols = [name for name, market in self._markets.items() if not markets.has_expired(market)]
            try:
                await exchange.load_markets()
                found = self._markets = library.find_markets(exchange, symbols)
                for market in found.values():
                    markets.check_precision(market, exchange.precisionMode)
                # The paper broker cannot know what a contract is worth.
                sink.put(InstrumentsDeclared({symbol: markets.worth(found[symbol]) for symbol in symbols}))
                jobs = [self._follow_quotes(put)] if symbols else []
                if self.options.trades and self._streams and exchange.has.get("watchTrades"):
                    jobs += [self._follow_trades(symbol, sink, sieve) for symbol in symbols]
                await until_one_ends(silence.watch(), *jobs)
            except errors.BaseError as error:
                raise throttling(meaning(error, self._profile), exchange) or error from None
            finally:
                # A new one has no stale book, and no subscription that the exchange has forgotten.
                self.exchange = self._make_exchange()
                await exchange.close()

        def on_lost(reason: str) -> None:
            sink.count_problem("feed_lost", f"no connection to {self.options.exchange}: {reason}")

        await keep_connected(connect, on_lost, Keys())

    def _make_exchange(self) -> Any:
        exchange = library.make_exchange(self.options, "feed")
        if not self.is_live and not self.options.urls:
            key = "demo" if self.options.demo else "sandbox"
            library.enter_sandbox(exchange, self.options.demo, f"set feed.{key} = false")
        return exchange

    async def _follow_quotes(self, put: Put) -> None:
        by_symbol = {"book": self._watch_book, "ticker": self._watch_ticker, "poll": self._poll_book}
        for way in self._ways:
            with suppress(*_NOT_PUBLIC):
                if way == "best":
                    await until_one_ends(*(self._watch_best(batch, put) for batch in self._batches()))
                else:
                    await until_one_ends(*(by_symbol[way](symbol, put) for symbol in self._markets))
                return
        raise self._no_quotes()

    def _batches(self) -> Iterator[list[str]]:
        """Groups the symbols into few lists: some exchanges take only a socket's first list."""
        by_socket = defaultdict[tuple[str, str], list[str]](list)
        for symbol, market in self._markets.items():
            by_socket[market["type"], market["subType"]].append(symbol)
        for symbols in by_socket.values():
            size = self._profile.symbols_per_request or len(symbols)
            for start in range(0, len(symbols), size):
                yield symbols[start : start + size]

    async def _watch_best(self, symbols: list[str], put: Put) -> None:
        exchange = self.exchange
        last: dict[str, Any] = {}
        while True:
            update = await exchange.watch_bids_asks(symbols)
            # Of several that arrive together the call returns the first, and a cache holds the last.
            for symbol in symbols:
                best = exchange.bidsasks.get(symbol) or exchange.tickers.get(symbol) or update.get(symbol)
                if best is not None and best is not last.get(symbol):
                    last[symbol] = best
                    put(_ticker_quote(symbol, best), None)

    async def _watch_ticker(self, symbol: str, put: Put) -> None:
        while True:
            first = await self.exchange.watch_ticker(symbol)
            quote = _ticker_quote(symbol, self.exchange.tickers.get(symbol) or first)
            if not (quote.bid or quote.ask):
                raise errors.NotSupported("the ticker holds no bid or ask")
            put(quote, None)

    async def _watch_book(self, symbol: str, put: Put) -> None:
        size = next((size for size in self._profile.book_sizes if 0 < self.options.depth <= size), None)
        while True:
            book = await self.exchange.watch_order_book(symbol, size)
            put(_book_quote(symbol, book, _time(book)), book)

    async def _poll_book(self, symbol: str, put: Put) -> None:
        while True:
            book = await self.exchange.fetch_order_book(symbol)
            # The book's own time may be that of its last change, which would make a quiet book look stale.
            put(_book_quote(symbol, book, time.time_ns()), book)
            await asyncio.sleep(self.options.poll_every / SECOND)

    async def _follow_trades(self, symbol: str, sink: Sink, sieve: TickSieve) -> None:
        since = time.time_ns() - SECOND
        try:
            while True:
                for trade in await self.exchange.watch_trades(symbol):
                    # Some exchanges begin with old trades, which must not fill today's paper orders.
                    if trade["price"] and trade["amount"] and _time(trade) >= since:
                        side = _SIDES.get(trade["side"], 0)
                        tick = Trade(_time(trade), symbol, trade["price"], trade["amount"], side)
                        is_new = sieve.is_new(tick, _trade_id(trade), trade.get("timestamp"))
                        if is_new and sieve.can_hold(tick):
                            sink.put(tick)
        except _NOT_PUBLIC:
            sink.count_problem("no_trades", f"{self.options.exchange} has no public stream of trades")
            await asyncio.Event().wait()

    def _no_quotes(self) -> InputError:
        name = self.options.exchange
        way = self.options.quotes
        if way == "auto":
            return InputError(f"feed.exchange: {name} gives no quotes without keys; choose another")
        return InputError(f'feed.quotes: {name} has no public "{way}" quotes; set it to "auto"')


def _time(item: Mapping[str, Any]) -> int:
    return int(item["timestamp"]) * MILLISECOND if item.get("timestamp") else time.time_ns()


def _trade_id(trade: Mapping[str, Any]) -> object:
    """Where an exchange gives none, CCXT may make one up from the time, which like trades then share."""
    is_made_up = str(trade.get("id")).split("-")[0] == str(trade.get("timestamp"))
    return None if is_made_up else trade.get("id")


def _ticker_quote(symbol: str, ticker: Mapping[str, Any]) -> Quote:
    bid, ask, bid_size, ask_size = (
        float(ticker.get(field) or 0.0) for field in ("bid", "ask", "bidVolume", "askVolume")
    )
    return Quote(_time(ticker), symbol, bid, ask, bid_size, ask_size)


def _book_quote(symbol: str, book: Book, at: int) -> Quote:
    bid, bid_size = next(iter(_levels(book["bids"], 1)), (0.0, 0.0))
    ask, ask_size = next(iter(_levels(book["asks"], 1)), (0.0, 0.0))
    return Quote(at, symbol, bid, ask, bid_size, ask_size)


def _levels(rows: Iterable[Any], most: int) -> Iterable[tuple[float, float]]:
    """The best prices and their sizes. Some exchanges list each order by itself."""
    sizes: dict[float, float] = {}
    for row in rows:
        price, size = float(row[0] or 0.0), float(row[1] or 0.0)
        if len(sizes) == most and price not in sizes:
            break
        if price > 0.0 and size > 0.0:
            sizes[price] = sizes.get(price, 0.0) + size
    return sizes.items()
