"""What an account holds, what it pays, and the funding of its perpetuals."""

import time
from collections import defaultdict
from collections.abc import AsyncIterator, Iterable, Mapping
from decimal import Decimal
from functools import partial
from typing import Any, Final

from fivezone.adapters.ccxt.client import Client
from fivezone.adapters.ccxt.markets import FINEST_LOT, cash_currency, instrument, unless_delisted
from fivezone.adapters.ccxt.wallets import Balance
from fivezone.adapters.venues.keys import VenueError
from fivezone.adapters.venues.throttle import Priority
from fivezone.engine.events import CorporateAction
from fivezone.engine.fixed import UNIT, to_fixed, to_money
from fivezone.engine.snapshot import Snapshot
from fivezone.engine.times import DAY, HOUR, MILLISECOND
from fivezone.engine.venue import Balances

POSTED_WITHIN: Final = HOUR  # the longest that a funding payment takes to reach the account's history
HEDGE_REMEDY: Final = "close its positions and switch it to one-way mode on the exchange's site"

_SIGNS: Final = {"long": 1, "short": -1}


class Account:
    """Only reads the account: leverage, margin mode and position mode stay as the user set them."""

    def __init__(self, client: Client, reserved: Mapping[str, float]) -> None:
        self.markets: dict[str, Any] = {}
        self.coins: dict[str, int] = {}  # the spot positions as last read, in money units
        self.round_trip = 0  # the quickest read of a position, in nanoseconds
        self._client = client
        self._exchange = client.exchange
        self._profile = client.profile
        self._reserved = reserved
        self._wallets: dict[str, Balance] = {}  # as last read
        self._funded_until: dict[str, int] = {}
        self._started = time.time_ns()

    @property
    def contracts(self) -> list[str]:
        return [symbol for symbol, market in self.markets.items() if market["contract"]]

    @property
    def perpetuals(self) -> list[str]:
        return [symbol for symbol, market in self.markets.items() if market["swap"]]

    async def positions(self) -> dict[str, int]:
        """A spot position is the balance of its first currency, less what is reserved."""
        positions = {symbol: await self._contracts(symbol) for symbol in self.contracts}
        if spot := {symbol: market["base"] for symbol, market in self.markets.items() if market["spot"]}:
            balance = self._wallets[""] = await self._timed(self._exchange.fetch_balance)
            for symbol, coin in spot.items():
                held = _sum(self._profile.holdings(balance, coin))
                self.coins[symbol] = held - to_money(self._reserved.get(coin, 0.0))
                positions[symbol] = self.coins[symbol] // UNIT
        return positions

    async def read_wallets(self) -> None:
        """Reads the wallets that `positions` will not."""
        self._wallets.clear()
        spot = {"" for market in self.markets.values() if market["spot"]}
        for wallet in sorted(set(map(self._wallet_of, self.contracts)) - spot):
            self._wallets[wallet] = await self._timed(self._exchange.fetch_balance, _naming(wallet))

    def balances(self) -> Balances | None:
        """Only the currencies that the traded markets pay in count as cash. None if a wallet is unread."""
        profile = self._profile
        purses = {(self._wallet_of(name), cash_currency(market)) for name, market in self.markets.items()}
        if any(wallet not in self._wallets for wallet, _ in purses):
            return None
        cash = defaultdict[str, int](int)
        for wallet, coin in sorted(purses):
            cash[coin] += _sum((profile.cash or profile.holdings)(self._wallets[wallet], coin))
        if not self.contracts:
            return Balances("cash", dict(cash))
        stated, *others = {profile.margins(self._wallets[wallet], coin) for wallet, coin in purses}
        # One coin's figures say nothing of the spot positions beside it.
        if stated is None or others or not (stated.is_pooled or len(self.contracts) == len(self.markets)):
            return Balances("margin", dict(cash))
        return Balances(
            "margin",
            dict(cash),
            currency=stated.currency,
            equity=stated.equity,
            initial_margin=stated.initial,
            maintenance_margin=stated.maintenance,
        )

    async def margin(self, symbol: str) -> float:
        """The share of a contract's value that the account's leverage asks for. 0 if it is not told."""
        ask = partial(self._exchange.fetch_leverage, symbol, _naming(self._wallet_of(symbol)))
        told = await self._client.read(Priority.LOOK_UP, ask)
        leverage = min(told["longLeverage"] or 0, told["shortLeverage"] or 0)
        return 1.0 / leverage if leverage else 0.0

    def sellable(self, symbol: str, quantity: int) -> int:
        """Cuts a sale to the whole lots of the balance, where rounding alone has put it above the balance."""
        held = self.coins.get(symbol, 0) // UNIT
        if not 0 < quantity - held < FINEST_LOT:
            return quantity
        lot = instrument(self.markets[symbol], self._exchange.precisionMode).lot
        return held - held % lot or quantity

    async def hedged(self) -> str:
        """Returns the first contract that the account trades in hedge mode, or an empty string."""
        exchange = self._exchange
        if exchange.has.get("fetchPositionMode"):  # the mode is a whole wallet's
            for symbol in {self._wallet_of(name): name for name in reversed(self.contracts)}.values():
                mode = await self._client.read(Priority.LOOK_UP, exchange.fetch_position_mode, symbol)
                if mode["hedged"] is None:
                    raise VenueError(f"{exchange.id} did not say which position mode the account is in")
                if mode["hedged"]:
                    return symbol
            return ""
        for symbol in self.contracts:
            if any(row["hedged"] for row in await self._position_rows(symbol)):
                return symbol
        return ""

    async def fees(self) -> dict[str, Any]:
        """Returns the account's fee rates by symbol, where CCXT can ask for them."""
        exchange = self._exchange
        read = partial(self._client.read, Priority.LOOK_UP)
        if exchange.has.get("fetchTradingFee") is True:
            return {symbol: await read(exchange.fetch_trading_fee, symbol) for symbol in self.markets}
        return dict(await read(exchange.fetch_trading_fees)) if exchange.has.get("fetchTradingFees") else {}

    def resume(self, snapshot: Snapshot) -> None:
        """Funding is read from a day before the stop, in case the last run missed some."""
        self._funded_until = dict.fromkeys(snapshot.symbols, min(snapshot.time, self._started) - DAY)

    async def funding(self, symbol: str) -> AsyncIterator[CorporateAction]:
        """Yields new payments, oldest first. It asks for a day at a time, which fits in a page."""
        now = time.time_ns()
        for start in range(self._funded_until.get(symbol, self._started), now, DAY):
            since, until = start // MILLISECOND, min(start + DAY, now) // MILLISECOND
            # Some exchanges include the ends and some do not.
            ask = partial(self._exchange.fetch_funding_history, symbol, since - 1, None, {"until": until + 1})
            received: defaultdict[int, Decimal] = defaultdict(Decimal)
            for row in await self._client.read(Priority.POLL, ask):
                received[row["timestamp"]] += self._profile.funding_sign * Decimal(str(row["amount"]))
            for at, cash in sorted(received.items()):
                yield CorporateAction(at * MILLISECOND, symbol, "funding", 0.0, float(cash))
            self._funded_until[symbol] = max(start, min(start + DAY, now - POSTED_WITHIN))

    def _wallet_of(self, symbol: str) -> str:
        """CCXT's name for it. The spot wallet, or the only one, has none."""
        return str(self.markets[symbol]["subType"] or "") if self._profile.has_wallets else ""

    async def _position_rows(self, symbol: str) -> Any:
        with unless_delisted(self.markets[symbol]):
            params = _naming(self._wallet_of(symbol))
            return await self._timed(self._exchange.fetch_positions, [symbol], params)
        return []

    async def _contracts(self, symbol: str) -> int:
        rows = [row for row in await self._position_rows(symbol) if row["contracts"]]
        if any(row["hedged"] for row in rows):
            raise VenueError(f"the account now holds {symbol} in hedge mode; {HEDGE_REMEDY}")
        if any(row["side"] not in _SIGNS for row in rows):
            raise VenueError(f"{self._exchange.id} did not say whether {symbol} is held long or short")
        return sum(_SIGNS[row["side"]] * to_fixed(row["contracts"]) for row in rows)

    async def _timed(self, method: Any, *arguments: Any) -> Any:
        answer, took = await self._client.timed(partial(method, *arguments))
        self.round_trip = min(self.round_trip or took, took)
        return answer


def _sum(amounts: Iterable[Any]) -> int:
    return sum(to_money(amount or 0.0) for amount in amounts)


def _naming(wallet: str) -> dict[str, str]:
    return {"subType": wallet} if wallet else {}
