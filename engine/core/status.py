"""The core's state as plain JSON values, for the status command, the dashboard and summaries."""

from collections import defaultdict
from collections.abc import Sequence
from decimal import Decimal
from typing import Any, Final

from fivezone.engine.account.holding import Account
from fivezone.engine.account.rates import converted
from fivezone.engine.core.host import plain
from fivezone.engine.core.view import CoreView, SymbolView
from fivezone.engine.descriptions import (
    AccountStatus,
    Books,
    CurrencyStatus,
    FillRow,
    NoticeRow,
    OrderStatus,
    ParentRow,
    Status,
    SymbolStatus,
    TargetStatus,
    Trouble,
)
from fivezone.engine.errors import FAULTS, describe_fault
from fivezone.engine.events import BUY
from fivezone.engine.fixed import MONEY_UNIT, UNIT, float_to_fixed
from fivezone.engine.orders.order import Order
from fivezone.engine.outputs import Fill, Notice
from fivezone.engine.parents import ParentOrder
from fivezone.engine.snapshot import Snapshot, SymbolSnapshot
from fivezone.engine.times import duration_text, time_text

LARGEST_SHOWN: Final = 1e15


def side_name(side: int) -> str:
    return "buy" if side == BUY else "sell"


def number(fixed: int) -> int | float:
    return fixed / UNIT if fixed % UNIT else fixed // UNIT


def describe_books(books: Snapshot) -> Books:
    accounts = {symbol: saved.account for symbol, saved in books.symbols.items()}
    values = {symbol: account.value for symbol, account in accounts.items()}
    return {
        "state": books.state,
        "reason": books.reason,
        "time": time_text(books.time) if books.time else None,
        "events": books.counts.events,
        "orders": books.counts.orders,
        "amendments": books.counts.amendments,
        "cancels": books.counts.cancels,
        "fills": books.counts.fills,
        "open_orders": len(books.open_orders),
        "position": {symbol: number(account.position) for symbol, account in accounts.items()},
        "mark": {symbol: account.mark / UNIT for symbol, account in accounts.items()},
        "pnl": books.pnl / MONEY_UNIT,
        "symbol_pnl": {symbol: account.pnl / MONEY_UNIT for symbol, account in accounts.items()},
        "fees": sum(converted(account.fees, account.rate) for account in accounts.values()) / MONEY_UNIT,
        "income": sum(converted(account.income, account.rate) for account in accounts.values()) / MONEY_UNIT,
        "currency": books.currency or None,
        "currencies": _describe_currencies(books),
        "exposure": {
            "gross": sum(map(abs, values.values())) / MONEY_UNIT,
            "net": sum(values.values()) / MONEY_UNIT,
            "symbols": {symbol: value / MONEY_UNIT for symbol, value in values.items()},
        },
        "account": _describe_account(books.account) if books.account.kind else None,
        "cash_needed": None if books.account.kind else books.account.most_needed,
        "most_leverage": books.account.most_leverage or None,
        "targets": {symbol: _describe_target(saved) for symbol, saved in books.symbols.items()},
        "working_orders": [
            describe_parent(order) for saved in books.symbols.values() for order in saved.parents
        ],
        "halted_symbols": {symbol: saved.halted for symbol, saved in books.symbols.items() if saved.halted},
        "flattening": [symbol for symbol, saved in books.symbols.items() if saved.is_closing],
        "orders_in_doubt": [order.order_id for order in books.open_orders if order.state == "unknown"],
    }


def _describe_account(account: Account) -> AccountStatus:
    return {
        "kind": account.kind,
        "cash": account.cash,
        "lowest_cash": account.lowest_cash,
        "equity": account.equity,
        "buying_power": account.buying_power,
        "initial_margin": max(round(account.initial_margin, 9), 0.0),
        "maintenance_margin": max(round(account.maintenance_margin, 9), 0.0),
        "liquidated_at": time_text(account.called_at) if account.called_at else None,
        "balances": {
            name: {"cash": cash / MONEY_UNIT, "reserved": reserved / MONEY_UNIT}
            for name, (cash, reserved) in account.balances.items()
        },
    }


def _describe_currencies(books: Snapshot) -> dict[str, CurrencyStatus]:
    totals = defaultdict[str, int](int)
    rates = {}
    for saved in books.symbols.values():
        if currency := saved.account.currency or books.currency:
            totals[currency] += saved.account.own_pnl
            rates[currency] = saved.account.rate[0] / saved.account.rate[1] or None
    return {name: {"pnl": total / MONEY_UNIT, "rate": rates[name]} for name, total in totals.items()}


def _describe_target(saved: SymbolSnapshot) -> TargetStatus:
    account = saved.account
    target = saved.target + saved.extra_target if saved.aim is None else saved.aim
    held = account.position / UNIT
    start = saved.progress.position / UNIT if saved.progress else 0.0
    volume = saved.progress.market_volume if saved.progress else 0.0
    unit_value = account.value_of(UNIT) / MONEY_UNIT
    left = _in_lots(target - held, saved.lot or 1)
    return {
        "target": target,
        "is_set": saved.has_target is not False or saved.awaits_price or saved.aim is not None,
        "target_in_lots": number(account.position + left),
        "reached": not left,
        "value": abs(target - start) * unit_value,
        "left": round(target - held, 9),
        "done": min(max((held - start) / (target - start), 0.0), 1.0) + 0.0 if target != start else None,
        "deadline": time_text(saved.terms.deadline) if saved.terms.deadline else None,
        "max_participation": saved.terms.max_participation,
        "participation": abs(held - start) / volume if volume else None,
    }


def _in_lots(quantity: float, lot: int) -> int:
    """Rounds towards 0, as orders do. The allowance keeps float error from costing a whole lot."""
    size = (float_to_fixed(min(abs(quantity), LARGEST_SHOWN)) + lot // 1000) // lot * lot
    return size if quantity > 0.0 else -size


def describe_trouble(view: CoreView, now: int, only: Sequence[str] | None = None) -> dict[str, Trouble]:
    found = {symbol: view.trouble(symbol, now) for symbol in (view.symbols if only is None else only)}
    return {symbol: {"kind": worst[0], "reason": worst[1]} for symbol, worst in found.items() if worst}


def describe(view: CoreView, now: int, journal_error: str = "", only: Sequence[str] | None = None) -> Status:
    """With `only`, the other symbols are in no list and no total until `describe_more` adds them."""
    names = list(view.symbols) if only is None else only
    return {
        **describe_books(view.books(only)),
        "time": time_text(now) if now else None,
        "day_pnl": view.day_pnl,
        "max_daily_loss": view.max_daily_loss,
        "max_gross": view.exposure_limits["max_gross"],
        "max_net": view.exposure_limits["max_net"],
        "gap_risk": view.gap_risk(),
        "broker": {
            "connected": not view.disconnection,
            "reason": view.disconnection,
            "reconciled": time_text(view.last_reconciled) if view.last_reconciled else None,
        },
        "alarms": [
            {"code": code, "symbol": symbol, "message": message}
            for (code, symbol), message in view.alarms().items()
        ],
        "problems": view.problems(),
        "trouble": describe_trouble(view, now, names),
        "symbols": {name: describe_symbol(view.symbols[name], now) for name in names},
        "journal_error": journal_error,
    }


def describe_more(
    status: Status, view: CoreView, now: int, names: Sequence[str], is_brief: bool = False
) -> None:
    """Adds symbols to a status, so that a daemon can go on trading between the parts of a large one."""
    part = describe_books(view.books(names))
    status["trouble"] |= describe_trouble(view, now, names)
    if not is_brief:
        status["symbols"] |= {name: describe_symbol(view.symbols[name], now) for name in names}
    for by_symbol in ("position", "mark", "symbol_pnl"):
        status[by_symbol] |= part[by_symbol]
    status["targets"] |= part["targets"]
    status["halted_symbols"] |= part["halted_symbols"]
    status["working_orders"] += part["working_orders"]
    status["flattening"] += part["flattening"]
    status["orders_in_doubt"] += part["orders_in_doubt"]
    status["open_orders"] += part["open_orders"]
    for total in ("pnl", "fees", "income"):
        status[total] = _sum(status[total], part[total])
    exposure = status["exposure"]
    exposure["symbols"] |= part["exposure"]["symbols"]
    exposure["gross"] = _sum(exposure["gross"], part["exposure"]["gross"])
    exposure["net"] = _sum(exposure["net"], part["exposure"]["net"])
    for name, more in part["currencies"].items():
        currency = status["currencies"].setdefault(name, {"pnl": 0.0, "rate": more["rate"]})
        currency["pnl"] = _sum(currency["pnl"], more["pnl"])


def _sum(amount: float, more: float) -> float:
    """Adds two amounts of money as the decimals that they stand for, so that 0.1 and 0.2 make 0.3."""
    return float(Decimal(repr(amount)) + Decimal(repr(more)))


def describe_symbol(symbol: SymbolView, now: int) -> SymbolStatus:
    market = symbol.market
    intent = symbol.intent
    lot = symbol.instrument.lot
    wants = {"take": intent.take, "bid": intent.bid, "ask": intent.ask} if intent else {}
    return {
        "zone": symbol.zone or None,
        "idle": symbol.idle_reason(now),
        "held_back": symbol.held_back(),
        "turn": symbol.turn,
        "position": number(symbol.position),
        "target": symbol.target,
        "pnl": symbol.pnl / MONEY_UNIT,
        "bid": market.bid or None,
        "ask": market.ask or None,
        "quote_age": (now - symbol.quote_time) / 1e9 if symbol.quote_time else None,
        "multiplier": number(symbol.instrument.multiplier),
        "currency": symbol.instrument.currency or None,
        "max_position": symbol.max_position,
        "max_notional": symbol.max_notional,
        "lot": number(lot),
        "wants": wants or None,
        "wishes": {name: number(_in_lots(size, lot)) for name, size in symbol.remaining_intent.items()}
        or None,
        "decision": _plain_explanation(symbol),
        "deadline_trouble": symbol.deadline_trouble,
        "signals": symbol.signal_states(),
        "forecasts": {
            name: {
                "bps": standing.forecast.bps,
                "horizon": duration_text(standing.horizon),
                "time": time_text(standing.time),
                "state": "live" if now < standing.ends else "expired",
            }
            for name, standing in market.forecasts.standing.items()
        },
        "zones": symbol.zone_decisions(),
        "orders": [describe_order(order) for order in symbol.orders],
    }


def _plain_explanation(symbol: SymbolView) -> dict[str, Any]:
    try:
        return plain(symbol.explanation(), lenient=True)
    except FAULTS as error:
        return {"fault": f"what explain() returned cannot be shown: {describe_fault(error)}"}


def describe_order(order: Order) -> OrderStatus:
    return {
        "order_id": order.order_id,
        "time": time_text(order.time),
        "side": side_name(order.side),
        "price": None if order.price is None else order.price / UNIT,
        "quantity": number(order.quantity),
        "filled": number(order.filled),
        "state": order.state,
    }


def describe_parent(order: ParentOrder) -> ParentRow:
    return {
        "id": order.id,
        "symbol": order.symbol,
        "side": side_name(order.side),
        "quantity": number(order.quantity),
        "filled": number(order.filled),
        "price": order.value / (order.filled * UNIT) if order.filled else None,
        "fee": order.fee / MONEY_UNIT,
        "status": order.status,
        "reason": order.reason,
        "start": time_text(order.start),
        "ends": time_text(order.ends) if order.ends else None,
        "ended": time_text(order.ended) if order.ended else None,
        "limit_price": order.terms.limit_price,
        "max_participation": order.terms.max_participation,
        "benchmark": order.terms.benchmark or "arrival",
        "link": order.terms.link or None,
        "max_drift": order.terms.max_drift,
    }


def describe_fill(fill: Fill) -> FillRow:
    return {
        "time": time_text(fill.time),
        "symbol": fill.symbol,
        "side": side_name(fill.side),
        "price": fill.price / UNIT,
        "quantity": number(fill.quantity),
        "fee": fill.fee / MONEY_UNIT,
        "liquidity": fill.liquidity,
        "order_id": fill.order_id,
        "zone": fill.zone,
        "position": number(fill.position),
        "id": fill.parent or None,
        "correction": fill.correction / MONEY_UNIT or None,
    }


def describe_notice(notice: Notice) -> NoticeRow:
    return {
        "time": time_text(notice.time),
        "level": notice.level,
        "symbol": notice.symbol,
        "message": notice.message,
    }
