"""Fees that are not paid in the currency that their market counts in."""

import time
from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from decimal import Decimal
from typing import Any, Final, NamedTuple
from weakref import WeakKeyDictionary

from fivezone.adapters.ccxt.client import Client
from fivezone.adapters.ccxt.library import errors
from fivezone.adapters.ccxt.markets import FINEST_LOT, Totals, cash_currency, foreign_fees, paid_in
from fivezone.adapters.venues.order_cache import OrderRecord
from fivezone.adapters.venues.throttle import Priority, Throttled
from fivezone.engine.fixed import UNIT

PRICE_SECONDS: Final = 60.0  # how long the price of a fee's currency is used for

Market = Mapping[str, Any]


class _Rounding(NamedTuple):
    filled: int = 0
    excess: int = 0  # of the fee as booked over the fee as charged


class CoinFees:
    """Rounds fees in coins to billionths, so that the position stays the balance rounded down.

    A position above the balance could not be sold, and rounding each fee by itself would drift.
    """

    def __init__(self) -> None:
        self._unbooked = defaultdict[str, int](int)  # the balance less the position, in money units
        self._roundings: WeakKeyDictionary[OrderRecord, _Rounding] = WeakKeyDictionary()

    def resume(self, symbol: str, balance: int, position: int) -> None:
        """Takes over what the last run's rounding left. A larger difference has some other cause."""
        difference = balance - position * UNIT
        self._unbooked[symbol] = difference if abs(difference) < FINEST_LOT * UNIT else 0

    def rounded(self, record: OrderRecord, totals: Totals, market: Market) -> int:
        charged = paid_in(market["base"], totals)
        excess = -charged % UNIT
        earlier = self._roundings.get(record, _Rounding())
        if totals.filled >= earlier.filled:  # and not a report that was overtaken
            unbooked = self._unbooked[record.symbol] - earlier.excess
            if totals.filled == earlier.filled and excess == earlier.excess % UNIT:
                excess = earlier.excess
            elif excess and unbooked + excess >= UNIT:
                excess -= UNIT
            self._unbooked[record.symbol] = unbooked + excess
            self._roundings[record] = _Rounding(totals.filled, excess)
        return (charged + excess) // UNIT


class FeePrices:
    """Values a fee in a third currency, such as the exchange's own token, at the exchange's price for it."""

    def __init__(self, client: Client) -> None:
        self._client = client
        self._read: dict[tuple[str, str], tuple[float, Any]] = {}  # when, and the price if there is one
        # An order keeps its first price, so that a repeated report gives the same fee.
        self._used: WeakKeyDictionary[OrderRecord, dict[str, Any]] = WeakKeyDictionary()

    def lacking(self, totals: Totals, market: Market) -> list[str]:
        """Returns the currencies whose prices must be read before the fees can be converted."""
        oldest = time.monotonic() - PRICE_SECONDS
        return [
            currency
            for currency in foreign_fees(totals, market)
            if self._read.get((currency, cash_currency(market)), (oldest,))[0] <= oldest
        ]

    async def read(self, totals: Totals, market: Market, priority: Priority) -> None:
        exchange = self._client.exchange
        quote = cash_currency(market)
        for currency in self.lacking(totals, market):
            pairs = (f"{currency}/{quote}", f"{currency}/{quote}:{quote}")
            price = None
            if pair := next(filter(exchange.markets.get, pairs), ""):
                with suppress(errors.BaseError, Throttled):  # the fill must be booked even so
                    price = (await self._client.read(priority, exchange.fetch_ticker, pair))["last"]
            self._read[currency, quote] = (time.monotonic(), price)

    def converted(self, record: OrderRecord, totals: Totals, market: Market) -> Totals:
        """Converts the fees to the market's currency, except those whose currency has no price."""
        if not (currencies := foreign_fees(totals, market)):
            return totals
        used = self._used.setdefault(record, {})
        quote = cash_currency(market)
        for currency in currencies:
            used[currency] = used.get(currency) or self._read[currency, quote][1]
        fees = [
            {"currency": quote, "cost": Decimal(str(fee["cost"])) * Decimal(str(price))}
            if (price := used.get(fee["currency"]))
            else fee
            for fee in totals.fees
        ]
        return Totals(totals.filled, totals.value, fees, totals.liquidity)
