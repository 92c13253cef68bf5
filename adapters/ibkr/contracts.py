"""Which contract each symbol is, and its steps, worth and hours."""

import time
from datetime import datetime
from functools import partial
from math import ceil
from typing import Final
from zoneinfo import ZoneInfo

from fivezone.adapters.ibkr.library import ib
from fivezone.adapters.ibkr.link import Link, Refused
from fivezone.adapters.ibkr.settings import ContractSettings, IbkrSettings
from fivezone.adapters.venues.connection import run_together
from fivezone.engine.errors import InputError
from fivezone.engine.fixed import UNIT, to_fixed
from fivezone.engine.market.futures import is_future
from fivezone.engine.market.names import HUNDREDTHS_OF, pair_of
from fivezone.engine.times import SECOND
from fivezone.engine.venue import InstrumentSpec

STOCK: Final = "STK"
FUTURE: Final = "FUT"
CURRENCY: Final = "CASH"
_KINDS: Final = {"stock": STOCK, "future": FUTURE, "currency": CURRENCY}
_HUNDREDTHS: Final = {whole: part for part, whole in HUNDREDTHS_OF.items()}
_ALGO_VENUE: Final = "QBALGO"  # a future is listed a second time under this name
_LONGEST_SYMBOL: Final = 64
# The commission and the least for an order on IB's fixed plan. A policy that knew of no minimum would pay
# it on hundreds of small children.
_STOCK_FEES: Final = {
    "USD": ("0.005", 1.0),
    "CAD": ("0.01", 1.0),
    "EUR": ("0.05%", 3.0),
    "GBP": ("0.05%", 3.0),
    "GBX": ("0.05%", 300.0),
    "CHF": ("0.05%", 5.0),
    "AUD": ("0.08%", 6.0),
    "HKD": ("0.08%", 18.0),
    "JPY": ("0.08%", 80.0),
}


class Listing:
    """A contract as the gateway describes it."""

    def __init__(self, contract: ib.Contract, details: ib.ContractDetails) -> None:
        self.contract = contract
        self.details = details
        self.kind = contract.secType
        self.order_types = details.orderTypes.split(",")
        # The id and the exchange say all, and IB refuses a request whose other fields it finds at odds.
        self.address = ib.Contract(conId=contract.conId, exchange=contract.exchange)
        # Quotes, orders and fills are in units this many times smaller than the currency.
        self.magnifier = details.priceMagnifier or 1
        self.currency = contract.currency
        self.multiplier = to_fixed(contract.multiplier or "1") // self.magnifier
        if self.kind == STOCK and self.magnifier == 100 and contract.currency in _HUNDREDTHS:
            self.currency = _HUNDREDTHS[contract.currency]
            self.multiplier = UNIT
        # Stocks are traded in regular hours only.
        sessions = details.liquidSessions() if self.kind == STOCK else details.tradingSessions()
        self.hours = [(_nanoseconds(start), _nanoseconds(end)) for start, end in sessions]

    def __str__(self) -> str:
        contract = self.contract
        exchange = contract.primaryExchange or contract.exchange
        return f"{self.details.longName}, {contract.localSymbol} on {exchange} in {self.currency}"

    def is_open(self, now: int) -> bool:
        return not self.details.tradingHours or any(start <= now < end for start, end in self.hours)

    @property
    def rule(self) -> int:
        """The id of the market rule on our exchange; 0 if there is none."""
        rules = zip(
            self.details.validExchanges.split(","), self.details.marketRuleIds.split(","), strict=False
        )
        return int(dict(rules).get(self.contract.exchange) or 0)

    @property
    def expiry(self) -> int:
        """Without a time of day, it is the start of the last day."""
        if self.kind != FUTURE:
            return 0
        details = self.details
        last = f"{self.contract.lastTradeDateOrContractMonth}T{details.lastTradeTime or '00:00'}"
        return _nanoseconds(datetime.fromisoformat(last).replace(tzinfo=ZoneInfo(details.timeZoneId)))

    def spec(self, steps: list[ib.PriceIncrement]) -> InstrumentSpec:
        """With no market rule, the engine infers the steps, since `minTick` is only the finest of them."""
        bands = {
            to_fixed(max(step.lowEdge, 0.0)) * self.magnifier: to_fixed(step.increment) * self.magnifier
            for step in steps
        }
        # The API takes no fraction of a share, though the details may list one.
        lot = max(ceil(self.details.sizeIncrement), 1) * UNIT
        commission, min_fee = self._usual_fees()
        return InstrumentSpec(
            tick_bands=tuple(sorted(bands.items())),
            lot=lot,
            min_quantity=max(to_fixed(self.details.minSize), lot),
            multiplier=self.multiplier,
            currency=self.currency,
            is_derivative=self.kind == FUTURE,
            expiry=self.expiry,
            usual_commission=commission,
            usual_min_fee=min_fee,
        )

    def _usual_fees(self) -> tuple[str, float]:
        if self.kind == CURRENCY:
            return "0.2bps", 300.0 if self.currency == "JPY" else 2.0  # about two dollars
        return _STOCK_FEES.get(self.currency, ("", 0.0)) if self.kind == STOCK else ("", 0.0)


class Contracts:
    def __init__(self, symbols: tuple[str, ...], settings: IbkrSettings) -> None:
        self.wanted = {
            symbol: _wanted(symbol, symbols, settings.contracts.get(symbol, ContractSettings()))
            for symbol in symbols
        }
        self.listings: dict[str, Listing] = {}
        self.symbols: dict[int, str] = {}  # by contract id

    async def read(self, link: Link) -> None:
        await run_together(*(self._read_one(link, symbol) for symbol in self.wanted))

    async def _read_one(self, link: Link, symbol: str) -> None:
        known = self.listings.get(symbol)
        number = link.client.getReqId()
        wanted = known.address if known else self.wanted[symbol]
        try:
            rows = await link.ask(number, partial(link.client.reqContractDetails, number, wanted))
        except Refused as refusal:
            rows = []
            problem = str(refusal)
        else:
            rows = [row for row in rows if row.contract.exchange != _ALGO_VENUE]
            names = (row.contract.primaryExchange or row.contract.exchange for row in rows)
            problem = f"it is listed on {', '.join(names)}" if rows else "none is listed"
        if len({row.contract.conId for row in rows}) == 1:
            listing = Listing(rows[0].contract, rows[0])
            if (other := self.symbols.setdefault(listing.contract.conId, symbol)) != symbol:
                raise InputError(f"symbols: {other} and {symbol} are the same contract; leave one out")
            self.listings[symbol] = listing
        elif known is None:  # a future that has since expired must not stop the other symbols
            raise InputError(
                f"Interactive Brokers has no single contract for {symbol}: {problem}; check its spelling, "
                "or give its kind, currency or exchange in ibkr.contracts"
            )


def _wanted(symbol: str, symbols: tuple[str, ...], given: ContractSettings) -> ib.Contract:
    if not (symbol.isascii() and symbol.isprintable()) or len(symbol) > _LONGEST_SYMBOL:
        raise InputError(
            f"symbols: {symbol[:_LONGEST_SYMBOL]!r} is no name of a contract; check its spelling"
        )
    pair = pair_of(symbol)
    guess = CURRENCY if pair else FUTURE if is_future(symbol, time.time_ns(), symbols) else STOCK
    kind = _KINDS[given.kind] if given.kind else guess
    if kind == STOCK:
        contract = ib.Contract(kind, symbol=symbol.replace(".", " "), exchange="SMART", currency="USD")
    elif kind == CURRENCY:
        bought, paid = pair or (symbol, "")
        contract = ib.Contract(kind, symbol=bought, exchange="IDEALPRO", currency=paid)
    else:
        contract = ib.Contract(kind, localSymbol=symbol)
    if given.local_symbol:
        contract.symbol = ""
        contract.localSymbol = given.local_symbol
    contract.exchange = given.exchange or contract.exchange
    contract.primaryExchange = given.primary_exchange
    contract.currency = given.currency or contract.currency
    return contract


def _nanoseconds(moment: datetime) -> int:
    return int(moment.timestamp()) * SECOND
