"""What CCXT says about a market and its orders, in the engine's exact numbers."""

import time
from collections.abc import Iterable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from decimal import Decimal
from typing import Any, Final, NamedTuple

from msgspec.structs import replace

from fivezone.adapters.ccxt.library import TICK_SIZE, errors
from fivezone.adapters.ccxt.profiles import Profile, titles
from fivezone.adapters.precision import is_too_fine
from fivezone.engine.errors import InputError
from fivezone.engine.events import Liquidity
from fivezone.engine.fixed import MONEY_UNIT, UNIT, to_fixed, to_money
from fivezone.engine.times import MILLISECOND
from fivezone.engine.venue import InstrumentSpec

# Where the exchange counts significant digits instead of steps.
FINEST_LOT: Final = UNIT // 10**8


class Totals(NamedTuple):
    """An order's fills as the exchange counts them."""

    filled: int = 0
    value: int = 0
    fees: Sequence[Mapping[str, Any]] = ()  # empty where the exchange has not said
    liquidity: Liquidity | None = None


def is_contract(symbol: str) -> bool:
    """CCXT writes a contract as BASE/QUOTE:SETTLED, with its expiry after a dash."""
    return ":" in symbol


def is_inverse(symbol: str) -> bool:
    pair, _, settled = symbol.partition(":")
    return pair.partition("/")[0] == settled.partition("-")[0]


def kind_of(symbol: str, profile: Profile) -> str:
    """What CCXT calls the symbol's kind of market, when it is told which to load."""
    if profile.contract_kind and is_contract(symbol):
        return profile.contract_kind(is_inverse(symbol), "-" in symbol.partition(":")[2])
    return profile.spot_kind


def cash_currency(market: Mapping[str, Any]) -> str:
    """The currency that the market's gains and fees are counted in."""
    return str(market["base"] if market.get("inverse") else market.get("quote") or "")


def has_expired(market: Mapping[str, Any]) -> bool:
    return 0 < (market.get("expiry") or 0) * MILLISECOND <= time.time_ns()


def unless_delisted(market: Mapping[str, Any]) -> AbstractContextManager[None]:
    """Surrounds a request about a market, which the exchange may forget once it has expired."""
    return suppress(errors.BadRequest) if has_expired(market) else nullcontext()


def refuse_contracts(symbols: Iterable[str], name: str, profile: Profile) -> None:
    """Exchanges count contracts in different ways, so they are taken only where the way is known."""
    for symbol in filter(is_contract, symbols):
        if not profile.contract_kind:
            raise InputError(
                f"symbols: {symbol} is a contract of a kind that is not supported on {name}; "
                f"futures and perpetuals are traded on {titles(contracts=True)}"
            )


def check_markets(markets: Mapping[str, Any]) -> None:
    """A spot position is a balance, so no other traded market may move that balance."""
    for symbol, market in markets.items():
        is_plain = _is_derivative(market) and market["settle"] == cash_currency(market)
        if not (market["spot"] or (is_plain and market["contractSize"])) or market["active"] is False:
            raise InputError(
                f"symbols: {symbol} is not an open spot market, future or perpetual; leave it out"
            )
        for other in markets.values() if market["spot"] else ():
            moved = (other["spot"] and other["base"], cash_currency(other))
            if other is not market and market["base"] in moved:
                raise InputError(
                    f"symbols: {symbol} and {other['symbol']} both move the {market['base']} balance; "
                    "trade them from separate accounts"
                )


def check_precision(market: Mapping[str, Any], precision_mode: int) -> None:
    """Refuses a market whose steps or contract size need more than nine decimals."""
    if is_too_fine(market.get("contractSize") or 0.0):
        raise InputError(f"symbols: a contract of {market['symbol']} is too small to be held; leave it out")
    steps = _steps(market, precision_mode)
    for what in ("price", "amount"):
        if is_too_fine(steps.get(what) or 0.0):
            raise InputError(
                f"symbols: the {what} of {market['symbol']} moves in steps of "
                f"{Decimal(str(steps[what])):f}, which needs more than the nine decimals that can be held; "
                "leave it out, or choose another market for the coin"
            )


def worth(market: Mapping[str, Any]) -> InstrumentSpec:
    """Returns only what a feed may declare: what the contract is, and not how it is traded."""
    size = market.get("contractSize") if market.get("contract") else None
    return InstrumentSpec(
        multiplier=to_fixed(size or 0.0),
        currency=cash_currency(market),
        is_derivative=_is_derivative(market),
        expiry=(market.get("expiry") or 0) * MILLISECOND,
        inverse=bool(market.get("inverse")),
    )


def instrument(
    market: Mapping[str, Any],
    precision_mode: int,
    fees: Any = None,
    closes_dust: bool = False,
    margin: float = 0.0,
) -> InstrumentSpec:
    """Describes a market to the engine, which infers a tick from the quotes if none is given."""
    steps = _steps(market, precision_mode)
    lot_size = to_fixed(steps.get("amount") or 0.0) or FINEST_LOT
    spec = worth(market)
    maker, taker = ((fees or {}).get(role) for role in ("maker", "taker"))
    return replace(
        spec,
        tick=to_fixed(steps.get("price") or 0.0),
        lot=lot_size,
        min_quantity=to_fixed(market["limits"]["amount"]["min"] or 0.0),
        min_notional=0 if spec.inverse else to_money(market["limits"]["cost"]["min"] or 0.0),
        short=spec.is_derivative,
        tolerance=0 if spec.is_derivative else lot_size - 1,
        maker_fee=None if maker is None else float(maker),
        taker_fee=None if taker is None else float(taker),
        closes_dust=closes_dust and spec.is_derivative,
        margin=margin if spec.is_derivative else 1.0,  # no spot order borrows
    )


def stated_totals(order: Mapping[str, Any], market: Mapping[str, Any]) -> Totals:
    filled = to_fixed(order.get("filled") or 0.0)
    if market.get("inverse"):  # its cost is in coins, and too coarse to give a price
        return Totals(filled, filled * to_fixed(order.get("average") or 0.0), _fees(order))
    # CCXT's cost is money, and the engine's value is the price times the number of contracts.
    return Totals(filled, to_money(order.get("cost") or 0.0) * UNIT // _contract_size(market), _fees(order))


def itemised_totals(trades: Sequence[Mapping[str, Any]]) -> Totals:
    priced = [trade for trade in trades if trade["amount"] and trade["price"]]
    fees = [_fees(trade) for trade in priced]
    return Totals(
        sum(to_fixed(trade["amount"]) for trade in priced),
        sum(to_fixed(trade["amount"]) * to_fixed(trade["price"]) for trade in priced),
        [fee for of_trade in fees for fee in of_trade] if all(fees) else (),
        priced[-1]["takerOrMaker"] if priced else None,
    )


def accounts_for(order: Mapping[str, Any], itemised: Totals) -> bool:
    """Whether the trades and their fees account for all that the order says is filled."""
    if order.get("filled") is None:
        return order.get("status") in ("open", "rejected") and not itemised.filled
    filled = to_fixed(order["filled"])
    return itemised.filled == filled and bool(itemised.fees if filled else order.get("status") != "closed")


def paid_in(currency: str, totals: Totals) -> int:
    """The fees in one currency, in money units, which hold eighteen decimals."""
    return sum(to_money(fee["cost"]) for fee in totals.fees if fee["currency"] == currency)


def net_of_fees(
    totals: Totals, market: Mapping[str, Any], side: int, coins: int | None = None
) -> tuple[int, int, int | None]:
    """The change of the base balance, its value, and the fee in the market's `cash_currency`.

    Buying 1 coin at 100 for a fee of 0.001 coins is booked as buying 0.999 for 99.9 and a fee of 0.1.
    The position then equals the balance, and the cash is still right.
    `coins` is the fee in the base currency, where the caller has rounded it to billionths.
    """
    if not totals.filled or not totals.fees:
        return totals.filled, totals.value, None
    if market.get("inverse"):
        coins = 0
    elif coins is None:
        coins = paid_in(market["base"], totals) // UNIT
    coins_value = coins * totals.value // totals.filled
    fee = coins_value + paid_in(cash_currency(market), totals)
    if foreign_fees(totals, market) and not fee:
        fee = _traded(totals, market) * to_money(market[totals.liquidity or "taker"] or 0.0) // MONEY_UNIT
    if _is_derivative(market):  # coins paid as a fee are no part of a position in contracts
        return totals.filled, totals.value, fee
    return totals.filled - side * coins, totals.value - side * coins_value, fee


def foreign_fees(totals: Totals, market: Mapping[str, Any]) -> set[str]:
    """The currencies of fees that the market's own prices cannot value."""
    paid = {str(fee["currency"]) for fee in totals.fees if fee["cost"]}
    return paid - {market["base"], cash_currency(market)}


def _traded(totals: Totals, market: Mapping[str, Any]) -> int:
    """The money that the fills were worth."""
    size = _contract_size(market)
    if market.get("inverse") and totals.value:
        return totals.filled**2 * size * UNIT // totals.value
    return totals.value * size // UNIT


def _is_derivative(market: Mapping[str, Any]) -> bool:
    return bool(market.get("swap") or market.get("future"))


def _steps(market: Mapping[str, Any], precision_mode: int) -> Mapping[str, Any]:
    return dict(market["precision"]) if precision_mode == TICK_SIZE else {}


def _contract_size(market: Mapping[str, Any]) -> int:
    return to_fixed(market["contractSize"]) if _is_derivative(market) else UNIT


def _fees(holder: Mapping[str, Any]) -> list[Mapping[str, Any]]:
    # On a stream `fee` may be kept up to date while `fees` is not; with several currencies it is unset.
    for fees in ([holder.get("fee")], holder.get("fees") or ()):
        if known := [{"currency": None, **fee} for fee in fees if fee and fee.get("cost") is not None]:
            return list(known)
    return []
