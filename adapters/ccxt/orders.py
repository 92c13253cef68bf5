"""The engine's orders as CCXT takes them, and CCXT's as the engine does."""

from collections.abc import Mapping
from typing import Any, Final

from fivezone.adapters.ccxt.client_ids import IdForm, client_id, order_id_in
from fivezone.adapters.ccxt.markets import Totals, net_of_fees
from fivezone.adapters.venues.tickets import Ticket
from fivezone.engine.events import BUY, SELL, OrderReported, ReportStatus
from fivezone.engine.fixed import fixed_text, to_fixed
from fivezone.engine.outputs import SubmitOrder

# How far through the offer a buy may go where a market buy can only be given as an amount of cash.
MARKET_BUY_REACH: Final = 1.005

Order = Mapping[str, Any]


def has_post_only(exchange: Any) -> bool:
    return bool(
        exchange.has.get("createPostOnlyOrder") or (_feature(exchange, "timeInForce") or {}).get("PO")
    )


def takes_collars(exchange: Any) -> bool:
    """A collared market order is a limit order that fills at once or is cancelled."""
    return bool((_feature(exchange, "timeInForce") or {}).get("IOC"))


def terms(exchange: Any, command: SubmitOrder, form: IdForm, asks: Mapping[str, float]) -> tuple[Any, ...]:
    """The arguments of `create_order`. Raises ValueError for an order that must not be sent."""
    symbol = command.symbol
    params: dict[str, Any] = {"clientOrderId": client_id(command.order_id, form)}
    price = None
    limit = command.collar if command.price is None else command.price
    if limit is not None:
        price = float(fixed_text(limit))
        # CCXT would round to the nearest step, which may be against us.
        if price <= 0.0 or to_fixed(exchange.price_to_precision(symbol, price)) != limit:
            raise ValueError(f"{fixed_text(limit)} is not a price that {symbol} trades at")
        if command.post_only:
            params["postOnly"] = True
        if command.collar is not None:
            params["timeInForce"] = "IOC"
    elif command.side == BUY and _buys_by_cash(exchange):
        if symbol not in asks:
            raise ValueError(f"a market buy on {exchange.id} needs a quote first")
        price = float(exchange.price_to_precision(symbol, asks[symbol] * MARKET_BUY_REACH))
        params["timeInForce"] = "IOC"
    kind, side = "market" if price is None else "limit", "buy" if command.side == BUY else "sell"
    return symbol, kind, side, float(fixed_text(command.quantity)), price, params


def our_id(order: Order) -> str:
    """Empty for another program's order. CCXT drops some exchanges' client ids, which their replies keep."""
    texts = (order.get("clientOrderId"), *_reply(order).values())
    return next(filter(None, (order_id_in(text) for text in texts if isinstance(text, str))), "")


def describe(
    ticket: Ticket, order: Order, totals: Totals, market: Mapping[str, Any], now: int
) -> OrderReported:
    command = ticket.command
    side = command.side if command else BUY if order.get("side") == "buy" else SELL
    quantity = command.quantity if command else to_fixed(order.get("amount") or 0.0)
    filled, value, fee = net_of_fees(totals, market, side)
    status: ReportStatus = "open"
    reason = ""
    if order.get("status") == "rejected":
        said = ", ".join(str(text) for key, text in _reply(order).items() if "reason" in key.lower() and text)
        status = "would_cross" if "post" in said.lower() else "rejected"
        reason = f"the exchange rejected the order: {said or 'no reason given'}"
    elif order.get("status") in ("closed", "canceled", "expired"):
        # To the core, an order that ends short of its quantity was cancelled.
        status = "filled" if filled and filled >= quantity else "canceled"
    return OrderReported(
        now, ticket.symbol, ticket.order_id, status, filled, value, fee, totals.liquidity, reason
    )


def _buys_by_cash(exchange: Any) -> bool:
    option = exchange.handle_option("createOrder", "createMarketBuyOrderRequiresPrice")
    return bool(option or _feature(exchange, "marketBuyRequiresPrice"))


def _feature(exchange: Any, name: str) -> Any:
    spot = (exchange.features or {}).get("spot") or {}
    return (spot.get("createOrder") or {}).get(name)


def _reply(order: Order) -> Mapping[str, Any]:
    info = order.get("info")
    return info if isinstance(info, dict) else {}
