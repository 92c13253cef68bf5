import asyncio
import itertools
import json
import time

import pytest

from fivezone.adapters.venues import connection
from fivezone.adapters.venues.connection import Silence
from fivezone.adapters.venues.keys import VenueError
from fivezone.engine.calendar import Calendar, Session
from fivezone.engine.errors import InputError
from fivezone.engine.events import BUY, Quote, Trade
from fivezone.engine.ports import Feed
from fivezone.engine.times import DAY, parse_time
from tests.brokers.conformance import RecordingSink, until
from tests.venues.rig import JOINER, build, feed_for, listening, trading

OLD = "2020-01-02T15:00:00.123Z"


def subscribed(server):
    return until(lambda: server.listeners(server.quote_topic))


def top(quote):
    return (quote.symbol, quote.bid, quote.ask, quote.bid_size, quote.ask_size)


async def keep_quoting(server, condition, symbols=None, bid=10.0):
    def met():
        for symbol in symbols or [server.symbol]:
            server.quote(symbol, bid, 10.02, 300)
        return condition()

    return await until(met)


async def test_last_quote_of_a_burst_arrives(server):
    async with listening(feed_for(server)) as sink:
        await subscribed(server)
        for size in range(1, 51):
            server.quote(server.symbol, 10.0, 10.02, size)
        await until(lambda: sink.events and sink.events[-1].bid_size == 50)
    assert top(sink.events[-1]) == (server.symbol, 10.0, 10.02, 50, 50)
    assert not sink.problems


async def test_closed_socket_is_reopened_and_subscribed_again(server):
    async with listening(feed_for(server)) as sink:
        await keep_quoting(server, lambda: sink.events)
        await server.drop_sockets()
        await keep_quoting(server, lambda: sink.events[-1].bid == 9.5, bid=9.5)
    assert (server.connections, [code for code, _ in sink.problems]) == (2, ["feed_lost"])


async def test_open_socket_without_quotes_pulls_the_orders_and_is_reopened(server, tmp_path):
    values = JOINER | {"strategy.target": 50, "risk.stale_after": "300ms"}
    async with trading(tmp_path, server, values, feed=feed_for(server, silent_after="400ms")) as run:
        await keep_quoting(server, lambda: server.working)
        (first,) = await subscribed(server)
        await until(lambda: not server.working and run.core.outbox.problems["stale_feed"])
        await until(lambda: first not in server.outboxes)
        await keep_quoting(server, lambda: server.working)
        assert server.listeners(server.quote_topic) != [first]


async def test_quiet_symbol_waits_longer_each_time_before_reconnecting(server):
    async with listening(feed_for(server, silent_after="20ms")) as sink:
        await until(lambda: len(sink.problems) >= 4)
    assert [message.split()[-2] for _, message in sink.problems[:4]] == ["0.02", "0.04", "0.08", "0.16"]


async def test_patience_returns_to_the_least_once_quotes_flow():
    silence, waits = Silence(0.01, Calendar("24/7")), []
    for quotes in (0, 1, 1, connection.TICKS_TO_BE_BUSY):
        for _ in range(quotes):
            silence.hear()
        with pytest.raises(VenueError) as caught:
            await silence.watch()
        waits.append(str(caught.value).split()[-2])
    assert waits == ["0.01", "0.02", "0.04", "0.01"]


async def test_closed_market_is_no_reason_to_reconnect(server, monkeypatch):
    checks, tomorrow = [], time.time_ns() + DAY
    closed = Session(tomorrow, tomorrow + 1, tomorrow + 1, tomorrow + 1)
    monkeypatch.setattr(Calendar, "session", lambda _, now: checks.append(now) or closed)
    async with listening(feed_for(server, silent_after="20ms")) as sink:
        await subscribed(server)
        await until(lambda: len(checks) > 20)
    assert (server.connections, sink.problems) == (1, [])


async def test_delays_between_failed_connections_grow_to_a_limit(monkeypatch):
    delays = []

    async def note(seconds):
        delays.append(seconds)
        if len(delays) == 20:
            raise EOFError

    async def fail(on_up):
        raise OSError

    monkeypatch.setattr(connection.asyncio, "sleep", note)
    with pytest.raises(EOFError):
        await connection.keep_connected(fail, lambda _: None, connection.Keys())
    assert all(later >= earlier for earlier, later in itertools.pairwise(delays[:10]))
    assert connection.LONGEST_DELAY / 2 <= delays[-1] <= connection.LONGEST_DELAY


async def test_alpaca_trades_off_the_book_are_marked(alpaca):
    async with listening(feed_for(alpaca)) as sink:
        await subscribed(alpaca)
        alpaca.trade("TEST", 10.01, 100, t=OLD)
        alpaca.trade("TEST", 10.01, 100, x="D")
        alpaca.trade("TEST", 10.01, 100, c=["@", "6"])
        await until(lambda: len(sink.events) == 3)
    assert sink.events[0] == Trade(parse_time(OLD), "TEST", 10.01, 100.0)
    assert [trade.lit for trade in sink.events] == [True, False, False]


async def test_alpaca_broken_messages_are_counted_and_the_rest_pass(alpaca):
    good = alpaca.show_quote("TEST", 10.0, 0, 3)
    async with listening(feed_for(alpaca, shares_per_size=100)) as sink:
        (outbox,) = await subscribed(alpaca)
        for frame in ("{", "{}", b"\xff"):
            outbox.send_frame(frame)
        outbox.send_frame(json.dumps([good | {"bp": "x"}, good | {"t": "noon"}, {"T": "new"}, good]).encode())
        await until(lambda: sink.events)
    assert [top(quote) for quote in sink.events] == [("TEST", 10.0, 0.0, 300, 300)]
    assert ([code for code, _ in sink.problems], alpaca.connections) == (["bad_message"] * 5, 1)


@pytest.mark.parametrize(("code", "remedy"), [(402, "APCA_API_KEY_ID"), (405, "fewer"), (409, "iex")])
async def test_alpaca_error_that_cannot_pass_stops_with_the_remedy(alpaca, code, remedy):
    alpaca.data_errors.append((code, "no"))
    with pytest.raises(InputError, match=remedy):
        await feed_for(alpaca).run(RecordingSink())


async def test_alpaca_connection_limit_is_waited_out(alpaca):
    alpaca.data_errors += [(406, "connection limit exceeded")] * 2
    async with listening(feed_for(alpaca)) as sink:
        await subscribed(alpaca)
    assert ["connection limit exceeded" in message for _, message in sink.problems] == [True, True]


async def test_failed_login_after_one_that_worked_is_tried_again(alpaca):
    async with listening(feed_for(alpaca)) as sink:
        await keep_quoting(alpaca, lambda: sink.events)
        alpaca.data_errors.append((402, "auth failed"))
        await alpaca.drop_sockets()
        await keep_quoting(alpaca, lambda: sink.events[-1].bid == 9.5, bid=9.5)
    assert alpaca.connections == 3


async def test_ccxt_trades_carry_the_aggressor_and_old_ones_are_left_out(coinbase):
    async with listening(feed_for(coinbase)) as sink:
        await until(lambda: coinbase.listeners(("matches", "BTC-USD")))
        coinbase.trade("BTC/USD", 9.0, 1, time=OLD)
        await until(lambda: coinbase.trade("BTC/USD", 10.02, 0.25) or sink.events)
    assert {(trade.price, trade.size, trade.side) for trade in sink.events} == {(10.02, 0.25, BUY)}
    assert coinbase.private_requests == 0


async def test_ccxt_book_can_be_polled(coinbase):
    coinbase.quote("BTC/USD", 10.0, 10.02, 300)
    async with listening(feed_for(coinbase, quotes="poll", poll_every="10ms", trades=False)) as sink:
        await until(lambda: sink.events)
        await keep_quoting(coinbase, lambda: sink.events[-1].bid == 9.5, bid=9.5)
    assert (top(sink.events[0]), coinbase.connections) == (("BTC/USD", 10.0, 10.02, 300, 300), 0)


@pytest.mark.parametrize("way", ["best", "book"])
async def test_ccxt_streams_the_top_of_each_symbols_book(bitvavo, way):
    symbols = ["BTC/EUR", "ETH/EUR"]
    async with listening(build(Feed, bitvavo.feed | {"quotes": way, "trades": False}, symbols)) as sink:
        for bid in (10.0, 9.5):
            wanted = {(symbol, bid, 10.02, 300, 300) for symbol in symbols}
            await keep_quoting(bitvavo, lambda w=wanted: w <= set(map(top, sink.of(Quote))), symbols, bid)
    assert not sink.problems


async def test_ccxt_quotes_that_need_keys_stop_with_the_remedy(coinbase):
    with pytest.raises(InputError, match='no public "book" quotes'):
        await feed_for(coinbase, quotes="book").run(RecordingSink())


async def test_ccxt_unknown_market_suggests_the_nearest(coinbase):
    with pytest.raises(InputError, match="did you mean BTC/USD"):
        await asyncio.wait_for(build(Feed, coinbase.feed, ["btc-usd"]).run(RecordingSink()), 30)
