"""Cash and margin in the exchanges' own replies, where CCXT's totals include open gains or say nothing."""

from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Any, NamedTuple

from fivezone.engine.fixed import to_money

Balance = Mapping[str, Any]  # as CCXT's `fetch_balance` returns it


class Margins(NamedTuple):
    """What backs the contracts that settle in one coin, and what they need, in money units."""

    currency: str
    equity: int
    initial: int
    maintenance: int
    is_pooled: bool = False  # all of the wallet's coins back all of its contracts


def total(balance: Balance, coin: str) -> Sequence[Any]:
    return [balance["total"].get(coin)]


def binance_cash(balance: Balance, coin: str) -> Sequence[Any]:
    """Savings are left out, because Binance does not spend them on an order."""
    if "assets" not in balance["info"]:
        return total(balance, coin)
    return [_row(balance["info"]["assets"], "asset", coin).get("walletBalance")]


def binance_margins(balance: Balance, coin: str) -> Margins | None:
    """Its totals are those of USDT alone, except in multi-assets mode, where they are in dollars."""
    wallet = balance["info"]
    rows = wallet.get("assets", ())
    alone = _row(rows, "asset", "USDT").get("marginBalance") or 0
    if Decimal(wallet.get("totalMarginBalance", alone)) != Decimal(alone):
        return _pooled(wallet, "totalMarginBalance", "totalInitialMargin", "totalMaintMargin")
    return _stated(coin, _row(rows, "asset", coin), "marginBalance", "initialMargin", "maintMargin")


def bybit_margins(balance: Balance, coin: str) -> Margins | None:
    """The account's figures are blank under isolated margin."""
    wallet = balance["info"]["result"]["list"][0]
    return _pooled(wallet, "totalMarginBalance", "totalInitialMargin", "totalMaintenanceMargin")


def okx_holdings(balance: Balance, coin: str) -> Sequence[Any]:
    """CCXT's total is the equity, which includes the open profit of contracts settled in the coin."""
    cash = _row(balance["info"]["data"][0]["details"], "ccy", coin).get("cashBal")
    return [cash] if cash else total(balance, coin)


def okx_cash(balance: Balance, coin: str) -> Sequence[Any]:
    """An isolated position's margin has left the cash balance, and is still the account's."""
    row = _row(balance["info"]["data"][0]["details"], "ccy", coin)
    return [*okx_holdings(balance, coin), row.get("isoEq"), -Decimal(row.get("isoUpl") or 0)]


def okx_margins(balance: Balance, coin: str) -> Margins | None:
    """Its margins leave out isolated positions. The account's own are blank unless its coins are pooled."""
    wallet = balance["info"]["data"][0]
    row = _row(wallet["details"], "ccy", coin)
    if Decimal(row.get("isoEq") or 0):
        return None
    return _pooled(wallet, "adjEq", "imr", "mmr") or _stated(coin, row, "eq", "imr", "mmr")


def _row(rows: Sequence[Mapping[str, Any]], field: str, coin: str) -> Mapping[str, Any]:
    return next((row for row in rows if row[field] == coin), {})


def _stated(currency: str, row: Mapping[str, Any], *fields: str) -> Margins | None:
    if not all(row.get(field) for field in fields):
        return None
    equity, initial, maintenance = (to_money(row[field]) for field in fields)
    return Margins(currency, equity, initial, maintenance)


def _pooled(wallet: Mapping[str, Any], *fields: str) -> Margins | None:
    margins = _stated("USD", wallet, *fields)
    return margins and margins._replace(is_pooled=True)
