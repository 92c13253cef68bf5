"""The shapes of the JSON values that describe a core. `core/status.py` fills them in."""

from typing import Any, TypedDict


class CurrencyStatus(TypedDict):
    pnl: float
    rate: float | None  # a currency with no rate is in no total


class Exposure(TypedDict):
    gross: float
    net: float
    symbols: dict[str, float]


class BalanceStatus(TypedDict):
    cash: float
    reserved: float


class AccountStatus(TypedDict):
    """In the account's currency, but for the balances."""

    kind: str
    cash: float
    lowest_cash: float
    equity: float
    buying_power: float  # a cash account's free cash, or the initial margin that a margin account has left
    initial_margin: float
    maintenance_margin: float
    liquidated_at: str | None  # when the equity first fell under the maintenance margin
    balances: dict[str, BalanceStatus]


class TargetStatus(TypedDict):
    target: float
    is_set: bool
    target_in_lots: float
    reached: bool
    value: float
    left: float
    done: float | None
    deadline: str | None
    max_participation: float | None
    participation: float | None


class ParentRow(TypedDict):
    """A user's order, or a flatten."""

    id: str
    symbol: str
    side: str
    quantity: float
    filled: float
    price: float | None  # the average
    fee: float
    status: str
    reason: str
    start: str
    ends: str | None  # its deadline, or else its session's close
    ended: str | None
    limit_price: float | None
    max_participation: float | None
    benchmark: str
    link: str | None
    max_drift: float | None


class Books(TypedDict):
    """What is known whether or not the daemon is running."""

    state: str
    reason: str
    time: str | None
    events: int
    orders: int
    amendments: int
    cancels: int
    fills: int
    open_orders: int
    position: dict[str, float]
    mark: dict[str, float]
    pnl: float
    symbol_pnl: dict[str, float]
    fees: float
    income: float
    currency: str | None
    currencies: dict[str, CurrencyStatus]
    exposure: Exposure
    account: AccountStatus | None  # None where neither the settings nor the broker state one
    cash_needed: float | None  # then, the least cash that would have paid for everything
    most_leverage: float | None  # gross exposure over the equity, where that is known
    targets: dict[str, TargetStatus]
    working_orders: list[ParentRow]
    halted_symbols: dict[str, str]
    flattening: list[str]
    orders_in_doubt: list[str]


class OrderStatus(TypedDict):
    order_id: str
    time: str
    side: str
    price: float | None
    quantity: float
    filled: float
    state: str


class ForecastStatus(TypedDict):
    bps: float
    horizon: str
    time: str
    state: str


class SymbolStatus(TypedDict):
    zone: str | None
    idle: str
    held_back: str
    turn: str | None  # the id of the user's order that is being worked
    position: float
    target: float
    pnl: float
    bid: float | None
    ask: float | None
    quote_age: float | None
    multiplier: float
    currency: str | None
    max_position: float | None
    max_notional: float | None
    lot: float
    wants: dict[str, float] | None
    wishes: dict[str, float] | None
    decision: dict[str, Any]  # whatever the strategy's `explain` returns
    deadline_trouble: str
    signals: dict[str, str]
    forecasts: dict[str, ForecastStatus]
    zones: dict[str, int]
    orders: list[OrderStatus]


class BrokerStatus(TypedDict):
    connected: bool
    reason: str
    reconciled: str | None


class Alarm(TypedDict):
    code: str
    symbol: str
    message: str


class Trouble(TypedDict):
    kind: str
    reason: str


class Status(Books, total=False):
    """A stopped daemon's status has only the keys of `Books`."""

    day_pnl: float
    max_daily_loss: float | None
    max_gross: float | None
    max_net: float | None
    gap_risk: float | None
    broker: BrokerStatus
    alarms: list[Alarm]
    problems: dict[str, int]
    trouble: dict[str, Trouble]
    symbols: dict[str, SymbolStatus]
    journal_error: str


class FillRow(TypedDict):
    time: str
    symbol: str
    side: str
    price: float
    quantity: float
    fee: float
    liquidity: str
    order_id: str
    zone: str
    position: float
    id: str | None  # of the user's order or the flatten that it is for
    correction: float | None  # what a corrected price changed in price × quantity


class NoticeRow(TypedDict):
    time: str
    level: str
    symbol: str
    message: str
