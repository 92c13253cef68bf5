"""The engine's orders as CCXT takes them, and CCXT's as the engine does."""

import re
from collections.abc import Mapping
from typing import Any, Final
from uuid import UUID

from fivezone.adapters.ccxt.markets import Totals, net_of_fees
from fivezone.adapters.ccxt.profiles import IdForm, Profile
from fivezone.adapters.venues.order_cache import OrderRecord
from fivezone.engine.events import BUY, SELL, OrderReported, ReportStatus
from fivezone.engine.fixed import fixed_text, to_fixed
from fivezone.engine.outputs import AmendOrder, SubmitOrder

# How far through the quote a limit order goes that stands in for a market order.
MARKET_REACH: Final = 0.005
KNOWN_STATUSES: Final = frozenset({"open", "closed", "canceled", "expired", "rejected"})
# Fields that name some other order, such as the one that a stop loss is attached to.
_OTHER_ORDER: Final = re.compile("parent|algo", re.IGNORECASE)

# The fixed digits make a client id a valid version 4 UUID, and tell ours from other programs'.
_MARK: Final = "4f5e85f0"
_PLAIN: Final = re.compile(r"fz([0-9a-f]{6})-([0-9a-f]{6})-(\d+)")
_PACKED: Final = re.compile(rf"([0-9a-f]{{6}})([0-9a-f]{{6}}){_MARK}([0-9a-f]{{12}})")

Order = Mapping[str, Any]


def client_id(order_id: str, form: IdForm) -> str:
    """Writes the engine's order id in a form that an exchange accepts, and that can be read back."""
    match = _PLAIN.fullmatch(order_id)
    if match is None:
        raise ValueError(f"{order_id!r} is not one of the engine's order ids")
    packed = f"{match[1]}{match[2]}{_MARK}{int(match[3]):012x}"
    return order_id if form == "plain" else packed if form == "hex" else str(UUID(packed))


def tag_of(order_id: str) -> str:
    """The part of an order's id that all orders from one state folder share."""
    return order_id.partition("-")[0]


def order_id_in(text: str) -> str:
    """Finds the engine's order id in a client id, to which some exchanges add a prefix."""
    if match := _PLAIN.search(text):
        return match[0]
    if match := _PACKED.search(text.lower().replace("-", "")):
        return f"fz{match[1]}-{match[2]}-{int(match[3], 16)}"
    return ""


def has_post_only(exchange: Any, market: Mapping[str, Any]) -> bool:
    return bool(
        exchange.has.get("createPostOnlyOrder") or (_feature(exchange, market, "timeInForce") or {}).get("PO")
    )


def takes_collars(exchange: Any, market: Mapping[str, Any]) -> bool:
    """A collared market order is a limit order that fills at once or is cancelled."""
    return bool((_feature(exchange, market, "timeInForce") or {}).get("IOC"))


def terms(
    exchange: Any,
    profile: Profile,
    command: SubmitOrder,
    form: IdForm,
    far_touch: float,
    lasting: Mapping[str, Any],  # the parameters that end a resting order if the daemon dies
) -> tuple[Any, ...]:
    """Returns the arguments of `create_order`. Raises ValueError for an order that must not be sent."""
    symbol = command.symbol
    market = exchange.markets[symbol]
    params = {**profile.order_params, profile.id_param: client_id(command.order_id, form)}
    if command.reduce_only and market["contract"]:
        params["reduceOnly"] = True
    price = None
    limit = command.collar if command.price is None else command.price
    if limit is not None:
        price = _exact_price(exchange, symbol, limit)
        if command.post_only:
            params["postOnly"] = True
        params |= lasting if command.collar is None else {"timeInForce": "IOC"}
    elif not _has_market_order(exchange, market, command.side):
        if not far_touch:
            raise ValueError(f"a market order on {exchange.id} needs a quote first")
        price = float(exchange.price_to_precision(symbol, far_touch * (1.0 + command.side * MARKET_REACH)))
        params["timeInForce"] = "IOC"
    kind = "market" if price is None else "limit"
    side = "buy" if command.side == BUY else "sell"
    return symbol, kind, side, float(fixed_text(command.quantity)), price, params


def new_terms(exchange: Any, profile: Profile, record: OrderRecord, command: AmendOrder) -> tuple[Any, ...]:
    """The same for `edit_order`. What stays as it is goes unsaid, lest it cost the place in the queue."""
    old = record.command
    if old is None:
        raise ValueError("the order is from before the restart")
    symbol = command.symbol
    amount = None if command.quantity == old.quantity else float(fixed_text(command.quantity))
    price = None if command.price == old.price else _exact_price(exchange, symbol, command.price)
    params = {"postOnly": True} if price and command.post_only and profile.amends_post_only else {}
    return record.venue_id, symbol, "limit", "buy" if old.side == BUY else "sell", amount, price, params


def is_amended(order: Order, command: AmendOrder, market: Mapping[str, Any]) -> bool:
    """A total that counts fills less their fees in coins may be off the lot, and CCXT cuts it down."""
    cut = command.quantity - to_fixed(order.get("amount") or 0.0)
    has_price = to_fixed(order.get("price") or 0.0) == command.price
    return has_price and 0 <= cut < to_fixed(market["precision"]["amount"])


def mended(order: Order, profile: Profile) -> Order:
    """Adds to an order what CCXT left untranslated, or dropped from the exchange's reply."""
    reply = _reply(order)
    status = order.get("status")
    status = profile.statuses.get(reply.get(profile.status_field) or status or "", status)
    if status not in KNOWN_STATUSES and "cancelled" in (status, reply.get("status")):
        status = "canceled"  # CCXT has given the reason in place of the status
    fields = {"filled": profile.filled_field, "cost": profile.value_field}
    stated = {ours: reply[theirs] for ours, theirs in fields.items() if reply.get(theirs) not in (None, "")}
    return {**order, **stated, "status": status}


def our_id(order: Order) -> str:
    """Returns the engine's id of an order, or an empty string for another program's order."""
    # CCXT drops some exchanges' client ids, which their replies keep.
    fields = (text for name, text in _reply(order).items() if not _OTHER_ORDER.search(name))
    texts = (order.get("clientOrderId"), *fields)
    return next(filter(None, (order_id_in(text) for text in texts if isinstance(text, str))), "")


def describe(
    record: OrderRecord, order: Order, totals: Totals, market: Mapping[str, Any], *, coin_fee: int, now: int
) -> OrderReported:
    """Returns the order's report. `coin_fee` is the part of its fee paid in the base currency."""
    command = record.command
    side = command.side if command else BUY if order.get("side") == "buy" else SELL
    quantity = command.quantity if command else to_fixed(order.get("amount") or 0.0)
    filled, value, fee = net_of_fees(totals, market, side, coin_fee)
    status: ReportStatus = "open"
    reason = ""
    if order.get("status") == "rejected" and not filled:
        said = ", ".join(str(text) for key, text in _reply(order).items() if "reason" in key.lower() and text)
        status = "would_cross" if "post" in said.lower() else "rejected"
        reason = f"the exchange rejected the order: {said or 'no reason given'}"
    elif order.get("status") in ("closed", "canceled", "expired", "rejected"):
        # To the core, an order that ends short of its quantity was cancelled.
        status = "filled" if filled and filled >= quantity else "canceled"
        is_whole = order["status"] == "closed" and order.get("remaining") == 0
        if status == "canceled" and filled and (is_whole or 0 < quantity <= totals.filled):
            reason = "it was filled, less a fee in coins"
    elif order.get("status") != "open":
        status = "unknown"
        reason = f"the exchange gives it a status that is not known: {order.get('status')}"
    return OrderReported(
        time=now,
        symbol=record.symbol,
        order_id=record.order_id,
        status=status,
        filled=filled,
        value=value,
        fee=fee,
        liquidity=totals.liquidity,
        reason=reason,
    )


def _exact_price(exchange: Any, symbol: str, limit: int) -> float:
    price = float(fixed_text(limit))
    # CCXT would round to the nearest step, which may be against us.
    if price <= 0.0 or to_fixed(exchange.price_to_precision(symbol, price)) != limit:
        raise ValueError(f"{fixed_text(limit)} is not a price that {symbol} trades at")
    return price


def _has_market_order(exchange: Any, market: Mapping[str, Any], side: int) -> bool:
    """Some exchanges have none, and some take a market buy only as an amount of cash."""
    if exchange.has.get("createMarketOrder") is False:
        return False
    option = exchange.handle_option("createOrder", "createMarketBuyOrderRequiresPrice")
    buys_by_cash = option or _feature(exchange, market, "marketBuyRequiresPrice")
    return not (side == BUY and market["spot"] and buys_by_cash)


def _feature(exchange: Any, market: Mapping[str, Any], name: str) -> Any:
    features = exchange.features or {}
    of_kind = features.get(market["type"]) or {}
    if market["contract"]:
        of_kind = of_kind.get("inverse" if market["inverse"] else "linear")
    return ((of_kind or {}).get("createOrder") or {}).get(name)


def _reply(order: Order) -> Mapping[str, Any]:
    info = order.get("info")
    return info if isinstance(info, dict) else {}
