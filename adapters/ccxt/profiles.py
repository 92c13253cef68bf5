"""How each exchange differs from what CCXT's common interface suggests. Only `wallets` also names one."""

import time
from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Final, Literal, NamedTuple

from fivezone.adapters.ccxt import wallets
from fivezone.adapters.ccxt.wallets import Balance, Margins
from fivezone.engine.times import DAY, MILLISECOND, SECOND, time_text

IdForm = Literal["uuid", "hex", "plain"]
Meaning = Literal[
    "refused",  # nothing was done
    "would_cross",
    "unknown",  # it may have been done
    "overtaken",  # refused only because a later request arrived first
    "own_rate",  # too many of this kind of request; cancels, which it counts apart, may go on
    "rate",  # too many of all kinds
    "ban",
]


class Rights(NamedTuple):
    spot: bool
    contracts: bool
    withdrawals: bool


class Paging(NamedTuple):
    """How to ask an exchange for the next page of a list of orders."""

    rows: int  # the most that a page holds
    # The parameters of the page after the one with this number. Empty if that was the last.
    following: Callable[[Sequence[Any], int], Mapping[str, Any]]


class Forced(NamedTuple):
    """Where the exchange shows the orders by which it closes positions itself."""

    reason: Callable[[Any], str]  # given its own reply; empty for any other order
    # Given the exchange, a symbol, two times in milliseconds and `rows`.
    history: Callable[[Any, str, int, int, int], Awaitable[Any]]
    rows: int  # the most that one request gives
    are_trades: bool = False  # and not orders
    inverse_rows: int = 0  # where that is fewer for an inverse contract


@dataclass(frozen=True)
class Profile:
    """The defaults are for an exchange of which nothing is known."""

    title: str = ""  # only a supported exchange has one
    options: Mapping[str, Any] = field(default_factory=dict)  # CCXT's, under the user's
    # What CCXT calls the kinds of market. Loading only those in use keeps apart two that share an id.
    spot_kind: str = ""
    # Given whether it is inverse, and whether it is dated. None where contracts are not supported.
    contract_kind: Callable[[bool, bool], str] | None = None
    inverse_size: float = 0.0  # of every inverse contract, where CCXT only guesses it
    book_sizes: tuple[int, ...] = ()  # the only numbers of levels that its stream takes
    symbols_per_request: int = 0  # for its stream of quotes; 0 is any number
    streams_orders: bool = True

    # Sandbox and demo
    sandbox_is_demo: bool = False
    contracts_need_demo: bool = False
    harmless_urls: str = ""  # a pattern for addresses that it may share with the real exchange
    demo_header: str = ""  # what marks a request as a demo's, where the address does not
    sandbox_streams: bool = True

    # Sending
    id_form: IdForm = "uuid"
    id_param: str = "clientOrderId"
    order_params: Mapping[str, Any] = field(default_factory=dict)
    errors: Mapping[str, Meaning] = field(default_factory=dict)  # patterns, which outrank CCXT's classes
    closes_dust: bool = False  # a reduce-only order in a contract is exempt from the least value
    amends: bool = False  # `edit_order` changes the order in place, and its amount includes the fills
    amends_post_only: bool = False  # a new price may take unless the amendment forbids it again

    # What ends our orders if the daemon dies. A timer that cancels the user's own orders too is not used.
    expiry: Callable[[int], Mapping[str, Any]] | None = None  # the parameters of an order, given its seconds
    # Given the exchange, a tag and seconds: sets the time left to the orders with that tag.
    timer: Callable[[Any, str, int], Awaitable[Any]] | None = None

    # Looking up
    fetch_params: Mapping[str, Any] = field(default_factory=dict)
    fetches_by_client_id: bool = True
    list_filter: str = ""  # the parameter that narrows a list of orders to one client id
    ended_lists: tuple[str, ...] | None = None  # None: whichever CCXT has
    trades_filter: str = ""  # the parameter that narrows the account's trades to one order
    forgets_cancelled: bool = False  # an order that ends without a fill
    lists_all_symbols: bool = False  # one request gives the open orders of them all
    paging: Paging | None = None

    # Reading
    statuses: Mapping[str, str] = field(default_factory=dict)  # those that CCXT passes on untranslated
    status_field: str = ""  # of the reply, where CCXT's releases translate it differently
    filled_field: str = ""  # in its own reply, where CCXT drops it
    value_field: str = ""  # the same, where CCXT works from a rounded average price instead
    streams_all_symbols: bool = False  # it is subscribed to once, and not for each
    streams_totals: bool = False  # an update holds the order's whole value and fee
    streams_fills_apart: bool = False  # CCXT passes partial fills to `watch_my_trades` alone
    keep_alive: Callable[[Any], Awaitable[Any]] | None = None
    funding_sign: int = 1  # of a payment received
    # Given CCXT's balance and a coin: the amounts that add up to the position.
    holdings: Callable[[Balance, str], Sequence[Any]] = wallets.total
    cash: Callable[[Balance, str], Sequence[Any]] | None = None  # the same for cash, where that differs
    margins: Callable[[Balance, str], Margins | None] = lambda balance, coin: None
    has_wallets: bool = False  # spot, linear and inverse markets each have their own
    forced: Forced | None = None
    rights: tuple[str, Callable[[Any], Rights]] | None = None  # the request, and how to read its reply

    # The budget
    order_weight: float = 1.0  # what an order or a cancel is counted as, in CCXT's units
    own_order_limit: int = 0  # orders and cancels a minute, where they do not count against the reads
    read_burst: float = 2.0  # seconds' worth of reads that may leave at once


def _binance_rights(reply: Any) -> Rights:
    return Rights(reply["enableSpotAndMarginTrading"], reply["enableFutures"], reply["enableWithdrawals"])


def _bybit_rights(reply: Any) -> Rights:
    writes = not int(reply["result"]["readOnly"])
    held = {right for group in reply["result"]["permissions"].values() for right in group}
    trades_contracts = bool(held & {"Order", "DerivativesTrade"})
    return Rights(writes and "SpotTrade" in held, writes and trades_contracts, "Withdraw" in held)


def _okx_rights(reply: Any) -> Rights:
    account = reply["data"][0]
    held = account["perm"].split(",")
    is_spot_only = account["acctLv"] == "1"
    return Rights("trade" in held, "trade" in held and not is_spot_only, "withdraw" in held)


def _kraken_rights(reply: Any) -> Rights:
    held = set(reply["result"]["permissions"])
    needed = {"query-open-trades", "query-closed-trades", "modify-trades", "close-trades"}
    return Rights(needed <= held, False, "withdraw-funds" in held)


def _coinbase_rights(reply: Any) -> Rights:
    return Rights(reply["can_trade"], False, reply["can_transfer"])


def _kucoin_rights(reply: Any) -> Rights:
    held = set(reply["data"]["permission"].split(","))
    return Rights(bool(held & {"Spot", "Trade", "Unified"}), False, bool(held & {"Transfer", "Withdrawal"}))


def _with_savings(name: str) -> Callable[[Any, str], Sequence[Any]]:
    """The exchange may sweep coins into a savings balance unasked. They are still held."""
    return lambda balance, coin: [balance["total"].get(code) for code in (coin, name.format(coin))]


def _by_settlement(is_inverse: bool, is_dated: bool) -> str:
    return "inverse" if is_inverse else "linear"


def _by_expiry(is_inverse: bool, is_dated: bool) -> str:
    return "future" if is_dated else "swap"


def _coinbase_expiry(seconds: int) -> Mapping[str, Any]:
    return {"end_time": time_text((time.time_ns() // SECOND + seconds) * SECOND)}


async def _okx_timer(exchange: Any, tag: str, seconds: int) -> Any:
    """Without the tag it would cancel all of the account's orders."""
    return await exchange.cancel_all_orders_after(1000 * seconds, {"tag": tag})


def _by_cursor(rows: int, name: str, is_always_given: bool = False) -> Paging:
    """CCXT copies the cursor into one of the orders. Some exchanges give one with the last page too."""

    def following(page: Sequence[Any], _: int) -> Mapping[str, Any]:
        cursors = [order["info"][name] for order in page if order["info"].get(name)]
        return {"cursor": cursors[0]} if cursors and (len(page) == rows or not is_always_given) else {}

    return Paging(rows, following)


def _by_number(rows: int, name: str) -> Paging:
    return Paging(rows, lambda page, number: {name: number + 1} if len(page) == rows else {})


def _by_oldest_id(rows: int, name: str) -> Paging:
    def following(page: Sequence[Any], _: int) -> Mapping[str, Any]:
        return {name: str(min(int(order["info"]["ordId"]) for order in page))} if len(page) == rows else {}

    return Paging(rows, following)


def _binance_forced(reply: Any) -> str:
    reasons = {
        "autoclose-": "liquidation",
        "adl_autoclose": "auto-deleveraging",
        "settlement_autoclose-": "settlement",
        "delivery_autoclose-": "delivery",
    }
    name = reply.get("c") or reply.get("clientOrderId") or ""
    return next((reason for prefix, reason in reasons.items() if name.startswith(prefix)), "")


def _bybit_forced(reply: Any) -> str:
    if reply.get("execType") == "Trade":
        return "liquidation" if reply.get("createType") == "CreateByLiq" else ""
    if reply.get("execType") == "Settle":  # which may only be a periodic marking of the position
        return "settlement" if float(reply.get("closedSize") or 0.0) else ""
    reasons = {"BustTrade": "liquidation", "AdlTrade": "auto-deleveraging", "Delivery": "delivery"}
    return reasons.get(reply.get("execType"), "")


def _okx_forced(reply: Any) -> str:
    reasons = {
        "full_liquidation": "liquidation",
        "partial_liquidation": "liquidation",
        "adl": "auto-deleveraging",
        "delivery": "delivery",
    }
    return reasons.get(reply.get("category"), "")


async def _binance_history(exchange: Any, symbol: str, since: int, until: int, rows: int) -> Any:
    return await exchange.fetch_orders(symbol, since, rows, {"until": until})


async def _bybit_history(exchange: Any, symbol: str, since: int, until: int, rows: int) -> Any:
    """`fetch_my_trades` would ask for ordinary trades alone."""
    market = exchange.market(symbol)
    query = {
        "category": "inverse" if market["inverse"] else "linear",
        "symbol": market["id"],
        "startTime": since,
        "endTime": until,
        "limit": rows,
    }
    reply = await exchange.privateGetV5ExecutionList(query)
    return exchange.parse_trades(reply["result"]["list"], market)


async def _okx_history(exchange: Any, symbol: str, since: int, until: int, rows: int) -> Any:
    """`fetch_closed_orders` would leave out an order that was cancelled after a part had filled."""
    market = exchange.market(symbol)
    kind = "SWAP" if market["swap"] else "FUTURES"
    query = {"instType": kind, "instId": market["id"], "begin": since, "end": until, "limit": rows}
    is_recent = since > exchange.milliseconds() - 6 * DAY // MILLISECOND
    ask = exchange.privateGetTradeOrdersHistory if is_recent else exchange.privateGetTradeOrdersHistoryArchive
    return exchange.parse_orders((await ask(query))["data"], market)


# An exchange that CCXT derives from one of these, such as its European branch, has the same profile.
PROFILES: Final = {
    "binance": Profile(
        title="Binance",
        # With the order stream CCXT would also read the positions, and always those of the linear wallet.
        options={"watchPositions": {"fetchPositionsSnapshot": False}},
        spot_kind="spot",
        contract_kind=_by_settlement,
        symbols_per_request=200,
        contracts_need_demo=True,
        errors={
            r'"code":\s*-5022\b': "would_cross",
            r'"code":\s*-1015\b': "own_rate",
            # Failures with no known outcome, and ids that are already in use.
            r'"code":\s*-(1000|1001|1006|1007|4115|4116)\b|Duplicate': "unknown",
            # An overloaded server, a failed filter, and a request that came too late.
            r'"code":\s*-(1008|1013|5028)\b|System is under maintenance': "refused",
            # Faults in the order's own terms, or in the margin or position behind it.
            r'"code":\s*-(11\d\d|201[6-9]|202\d|4\d{3}|5021)\b': "refused",
        },
        closes_dust=True,
        ended_lists=(),
        trades_filter="orderId",
        statuses={"canceling": "open", "PENDING_NEW": "open"},
        holdings=_with_savings("LD{}"),
        cash=wallets.binance_cash,
        margins=wallets.binance_margins,
        has_wallets=True,
        forced=Forced(_binance_forced, _binance_history, 1000, inverse_rows=100),
        rights=("sapiGetAccountApiRestrictions", _binance_rights),
        order_weight=4.0,
        read_burst=30.0,
    ),
    "bybit": Profile(
        title="Bybit",
        options={"watchMyTrades": {"execType": ["Trade", "BustTrade", "AdlTrade", "Delivery", "Settle"]}},
        spot_kind="spot",
        contract_kind=_by_settlement,
        inverse_size=1.0,
        book_sizes=(50, 200, 1000),
        symbols_per_request=10,
        harmless_urls="/v5/public/",
        errors={
            r'"retCode":\s*170218\b': "would_cross",
            # Timeouts, and ids that are already in use.
            r'"retCode":\s*(170146|170147|10014|110030|110072|170141)\b': "unknown",
            r'"retCode":\s*(10006|170005)\b': "own_rate",
            r'"retCode":\s*10429\b': "rate",
            # A market that is being settled, or is closed to trading.
            r'"retCode":\s*(110063|110066)\b': "refused",
            r'"retCode":\s*17031[23]\b': "refused",  # amendments
        },
        amends=True,
        closes_dust=True,
        fetch_params={"acknowledged": True},
        fetches_by_client_id=False,
        list_filter="orderLinkId",
        ended_lists=("fetchCanceledAndClosedOrders",),
        paging=_by_cursor(50, "nextPageCursor", is_always_given=True),
        streams_all_symbols=True,
        streams_totals=True,
        funding_sign=-1,
        margins=wallets.bybit_margins,
        forced=Forced(_bybit_forced, _bybit_history, 100, are_trades=True),
        rights=("privateGetV5UserQueryApi", _bybit_rights),
        order_weight=2.5,
        read_burst=5.0,
    ),
    "okx": Profile(
        title="OKX",
        spot_kind="spot",
        contract_kind=_by_expiry,
        sandbox_is_demo=True,
        harmless_urls="^http",
        demo_header="x-simulated-trading",
        id_form="hex",
        errors={
            r'"(sC|c)ode":\s*"(51011|51016|51149)"': "unknown",
            r'"(sC|c)ode":\s*"(50011|50061)"': "own_rate",
            # An account that is frozen, as during a liquidation, or that has too many orders.
            r'"(sC|c)ode":\s*"(50012|5001[7-9]|5002[0-3]|51025)"': "refused",
        },
        amends=True,
        timer=_okx_timer,
        ended_lists=(),
        paging=_by_oldest_id(100, "after"),
        streams_totals=True,
        holdings=wallets.okx_holdings,
        cash=wallets.okx_cash,
        margins=wallets.okx_margins,
        forced=Forced(_okx_forced, _okx_history, 100),
        rights=("privateGetAccountConfig", _okx_rights),
        read_burst=5.0,
    ),
    "kraken": Profile(
        title="Kraken",
        book_sizes=(10, 25, 100, 500, 1000),
        # Otherwise a sell's fee is taken in coins but stated in cash, which CCXT labels as coins.
        order_params={"oflags": "fciq"},
        errors={
            "(EOrder|EAPI):(Rate|Domain rate) limit exceeded": "own_rate",
            "EService: ?Throttled": "rate",
            "EGeneral:Temporary lockout": "ban",
            "EAPI:Invalid nonce": "overtaken",
            r"EOrder:(\w+ minimum not met|Tick size check failed|\w+ limit exceeded)": "refused",
            r"EService:Market in \w+_only mode": "refused",
            "EOrder:Post only order": "would_cross",
        },
        amends=True,
        amends_post_only=True,
        expiry=lambda seconds: {"timeInForce": "GTD", "expiretm": f"+{seconds}"},
        fetches_by_client_id=False,
        list_filter="clientOrderId",
        ended_lists=("fetchClosedOrders",),
        lists_all_symbols=True,
        filled_field="cum_qty",
        value_field="cost",
        streams_all_symbols=True,
        streams_fills_apart=True,
        holdings=_with_savings("{}.F"),
        rights=("privatePostGetApiKeyInfo", _kraken_rights),
        # The intermediate tier's counter holds 125. An order adds 1 to it, and a quick cancel 8.
        own_order_limit=27,
        # The lowest tier allows 15 reads at once, each of which takes 3 s to earn back.
        read_burst=40.0,
    ),
    "coinbase": Profile(
        title="Coinbase Advanced",
        options={"fetchBalance": "v3PrivateGetBrokerageAccounts"},  # the default reads one page only
        id_param="client_order_id",
        expiry=_coinbase_expiry,
        errors={
            "INVALID_LIMIT_PRICE_POST_ONLY": "would_cross",
            "DUPLICATE": "unknown",
            r'"PREVIEW_|"error":\s*"(INVALID|INSUFFICIENT|INELIGIBLE|UNSUPPORTED|UNTRADABLE)_': "refused",
            "ORDER_ENTRY_DISABLED": "refused",
        },
        fetches_by_client_id=False,
        ended_lists=("fetchOrders",),
        paging=_by_cursor(100, "cursor"),
        statuses=dict.fromkeys(("PENDING", "QUEUED", "CANCEL_QUEUED", "EDIT_QUEUED"), "open"),
        value_field="filled_value",
        streams_all_symbols=True,
        keep_alive=lambda exchange: exchange.subscribe("heartbeats", True),  # it closes a quiet socket
        rights=("v3PrivateGetBrokerageKeyPermissions", _coinbase_rights),
        read_burst=5.0,
    ),
    "kucoin": Profile(
        title="KuCoin",
        spot_kind="spot",
        symbols_per_request=100,
        expiry=lambda seconds: {"timeInForce": "GTT", "cancelAfter": seconds},
        errors={r'"code":\s*"(102426|126044)"': "unknown"},  # ids that are already in use
        ended_lists=("fetchClosedOrders",),
        paging=_by_number(500, "currentPage"),
        statuses={"received": "open"},
        rights=("privateGetUserApiKey", _kucoin_rights),
        order_weight=4.0,
        read_burst=5.0,
    ),
    "gate": Profile(
        title="Gate",
        spot_kind="spot",
        sandbox_is_demo=True,
        sandbox_streams=False,  # CCXT has no address for them
        id_form="plain",
        errors={"REPEATED_CREATION": "unknown", "TOO_MANY_REQUESTS|TOO_FAST": "own_rate"},
        ended_lists=("fetchClosedOrders",),
        paging=_by_number(100, "page"),
        status_field="finish_as",
        statuses=dict.fromkeys(
            ("poc", "stp", "small", "fok", "depth_not_enough", "trader_not_enough", "liquidate_cancelled"),
            "canceled",
        ),
        streams_totals=True,
        order_weight=2.0,
    ),
    "coinbaseexchange": Profile(forgets_cancelled=True),
    "gemini": Profile(harmless_urls=r"//(docs|exchange)\."),
}
# CCXT would log in to the order stream of Binance itself, which does not know these keys.
PROFILES["binanceus"] = replace(PROFILES["binance"], streams_orders=False)


def titles(contracts: bool = False) -> str:
    """Lists the supported exchanges in words."""
    *rest, last = dict.fromkeys(
        profile.title
        for profile in PROFILES.values()
        if profile.title and (profile.contract_kind or not contracts)
    )
    return f"{', '.join(rest)} and {last}"
