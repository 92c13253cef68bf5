"""The orders by which an exchange closes a position itself: liquidations, deleveraging and delivery."""

import time
from collections import defaultdict
from collections.abc import Mapping
from functools import partial
from typing import Any, Final

from fivezone.adapters.ccxt import markets
from fivezone.adapters.ccxt.client import Client
from fivezone.adapters.ccxt.profiles import Forced
from fivezone.adapters.ccxt.reports import Reports
from fivezone.adapters.venues.throttle import Priority
from fivezone.engine.events import BUY, SELL, Liquidated
from fivezone.engine.ports import Context, Sink
from fivezone.engine.times import DAY, MILLISECOND, MINUTE

LISTED_WITHIN: Final = MINUTE  # the longest that an order takes to reach the account's history
LONGEST_SPAN: Final = 6 * DAY  # of one request; the exchanges allow a week
HISTORY_KEPT: Final = 89 * DAY

Row = Mapping[str, Any]  # an order or a trade


class Liquidations:
    """Reports a forced order each time that it sees it. The core books none twice."""

    def __init__(
        self, client: Client, forced: Forced, reports: Reports, context: Context, sink: Sink
    ) -> None:
        self._client = client
        self._forced = forced
        self._reports = reports
        self._sink = sink
        self._trades = defaultdict[tuple[str, str], dict[str, Row]](dict)  # by symbol and order, then by id
        started = time.time_ns()
        self._unread_from = dict.fromkeys(context.symbols, started)
        if snapshot := context.snapshot:
            stopped = min(snapshot.time, started)
            for symbol, saved in snapshot.symbols.items():
                # A day is read again, in case the last run could not, but nothing from before the first run.
                first = min(saved.history.first_priced or stopped, stopped)
                self._unread_from[symbol] = max(first, stopped - DAY, started - HISTORY_KEPT)

    def on_stream_row(self, row: Row, is_trade: bool) -> None:
        if is_trade == self._forced.are_trades and self._reason(row):
            self._report(row, self._totals(row))

    async def read(self, symbol: str) -> None:
        now = time.time_ns()
        for start in range(self._unread_from[symbol], now, LONGEST_SPAN):
            # The exchange's clock may be ahead of ours.
            end = min(start + LONGEST_SPAN, now + LISTED_WITHIN)
            rows = await self._history(symbol, start // MILLISECOND, end // MILLISECOND)
            for row in filter(self._reason, rows):
                totals = self._totals(row)
                is_exact = totals.fees and not self._reports.markets[symbol]["inverse"]
                if totals.filled and not is_exact and not self._forced.are_trades:
                    itemised = await self._reports.itemise(row["id"], symbol, Priority.LOOK_UP)
                    totals = itemised if itemised and itemised.filled == totals.filled else totals
                self._report(row, totals)
            self._unread_from[symbol] = max(start, min(end, now - LISTED_WITHIN))

    async def _history(self, symbol: str, since: int, until: int) -> list[Row]:
        """Returns the rows oldest first. A span that fills a page may be cut short, so it is halved."""
        most = (self._reports.markets[symbol]["inverse"] and self._forced.inverse_rows) or self._forced.rows
        ask = partial(self._forced.history, self._client.exchange, symbol, since, until, most)
        rows: list[Row] = await self._client.read(Priority.LOOK_UP, ask)
        if len(rows) < most or until - since < 4:
            return rows
        # The halves overlap, because some exchanges include the ends and some do not.
        middle = (since + until) // 2
        return await self._history(symbol, since, middle + 1) + await self._history(symbol, middle, until)

    def _reason(self, row: Row) -> str:
        market = self._reports.markets.get(row["symbol"])
        return self._forced.reason(row["info"]) if market and market["contract"] else ""

    def _totals(self, row: Row) -> markets.Totals:
        if not self._forced.are_trades:
            return markets.stated_totals(row, self._reports.markets[row["symbol"]])
        trades = self._trades[row["symbol"], row["order"]]
        trades[row["id"]] = row
        return markets.itemised_totals(list(trades.values()))

    def _report(self, row: Row, totals: markets.Totals) -> None:
        symbol = row["symbol"]
        side = BUY if row["side"] == "buy" else SELL
        order_id = row["order" if self._forced.are_trades else "id"]
        reason = self._reason(row)
        filled, value, fee = markets.net_of_fees(totals, self._reports.markets[symbol], side)
        # Its own time lets the core tell whether a position that was adopted already showed it.
        now = self._sink.now()
        stated = row.get("lastUpdateTimestamp") or row["timestamp"]
        at = min(stated * MILLISECOND, now) if stated else now
        if filled and value:
            self._sink.put(
                Liquidated(at, symbol, order_id, side, filled=filled, value=value, fee=fee, reason=reason)
            )
