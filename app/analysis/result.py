"""What the analysis finds. docs/replay.md defines each figure, under the same name."""

from collections.abc import Iterable
from typing import Final, Literal, NamedTuple, TypedDict

from msgspec import Struct

from fivezone.engine.descriptions import Books, NoticeRow, Status, Trouble
from fivezone.engine.parents import Estimate, ParentStatus

BPS: Final = 1e4

ExecutionKind = Literal["order", "flatten", "target"]


class Execution(Struct, frozen=True):
    """What one order or one change of target cost."""

    symbol: str
    start: str
    end: str
    quantity: float
    filled: float
    price: float | None
    arrival_bps: float | None
    twap_bps: float | None
    vwap_bps: float | None
    fees_bps: float | None
    shortfall_bps: float | None
    crossing_bps: float | None
    filled_share: float | None
    maker_share: float | None
    participation: float | None
    arrival: float | None
    value: float | None
    volume: float
    market_volume: float
    completed: str | None
    deadline: str | None
    on_time: bool | None
    id: str
    kind: ExecutionKind
    status: ParentStatus
    side: str
    limit_price: float | None
    max_participation: float | None
    reason: str
    fees: float
    day: str
    benchmark: str
    benchmark_bps: float | None
    close_bps: float | None
    impact: float | None  # None for real fills, whose impact is in the market's prices
    impact_bps: float | None
    estimate: Estimate | None
    # In money. The cost is the spread, the impact, the fees, the market's move and the charge for the rest.
    cost: float | None
    spread_cost: float | None
    move_cost: float | None
    unfilled_cost: float | None
    # Of what a target left unfilled: the part that the next one took over, and the part that it cut.
    carried: float
    withdrawn: float

    @property
    def owed(self) -> float:
        """The quantity that was this row's alone to fill."""
        return round(self.quantity - self.carried - self.withdrawn, 9)


class Day(Struct, frozen=True):
    date: str
    pnl: float | None
    fees: float
    fills: int
    volume: float
    value: float
    cost: float | None = None
    cost_bps: float | None = None
    impact: float | None = None


class ExecutionTotal(Struct, frozen=True):
    count: int
    value: float
    arrival_bps: float | None
    twap_bps: float | None
    vwap_bps: float | None
    impact_bps: float | None
    fees_bps: float | None
    shortfall_bps: float | None
    crossing_bps: float | None
    filled_share: float | None
    maker_share: float | None
    participation: float | None
    on_time: int
    late: int


class Shortfall(NamedTuple):
    """What executions cost, and their value at the arrival price, in the account's currency."""

    cost: float = 0.0
    value: float = 0.0

    def plus(self, execution: Execution, sign: float = 1.0) -> "Shortfall":
        if not execution.value or execution.shortfall_bps is None:
            return self
        cost = execution.shortfall_bps * execution.value / BPS
        return Shortfall(self.cost + sign * cost, self.value + sign * execution.value)


def shortfalls_of(executions: Iterable[Execution]) -> dict[str, Shortfall]:
    by_symbol: dict[str, Shortfall] = {}
    for execution in executions:
        if execution.value:
            by_symbol[execution.symbol] = by_symbol.get(execution.symbol, Shortfall()).plus(execution)
    return by_symbol


class CostSplit(NamedTuple):
    """The value of some executions and what they cost, in money. A part that any of them lacks is None."""

    value: float
    cost: float | None
    spread: float | None
    impact: float | None
    fees: float | None
    move: float | None
    unfilled: float | None

    def in_bps(self, amount: float | None) -> float | None:
        return BPS * amount / self.value if self.value and amount is not None else None


def split_of(executions: Iterable[Execution]) -> CostSplit:
    rows = [row for row in executions if row.value]

    def total(name: str) -> float | None:
        amounts = [getattr(row, name) for row in rows]
        return None if None in amounts or not amounts else sum(amounts)

    return CostSplit(
        value=total("value") or 0.0,
        cost=total("cost"),
        spread=total("spread_cost"),
        impact=total("impact"),
        fees=total("fees"),
        move=total("move_cost"),
        unfilled=total("unfilled_cost"),
    )


class Saving(Struct, frozen=True):
    pairs: int
    shortfall_bps: float | None
    saved_bps: float | None
    error_bps: float | None
    saved: float | None
    verdict: str


class RivalSaving(Saving, frozen=True):
    state: str
    execution_total: ExecutionTotal


class ComparedOrder(Struct, frozen=True):
    id: str
    deadline: str
    shortfall_bps: float  # as it was really traded
    fivezone_bps: float
    filled_share: float  # by fivezone
    saved: float


class Comparison(Saving, frozen=True):
    """What fivezone would have saved on the orders of outside fills. docs/reports.md defines each figure."""

    fivezone_bps: float | None
    value: float
    filled_share: float | None
    left_out: int
    orders: list[ComparedOrder]
    limits: list[str]
    impact_bps: float | None  # of fivezone, where `fivezone_bps` leaves it out
    rivals: dict[str, RivalSaving]  # what fivezone saved on each, with the impact of both


class Markout(Struct, frozen=True):
    volume: float
    gains: dict[str, float]  # on each unit, by horizon


class Costs(Struct, frozen=True):
    maker_fills: int
    taker_fills: int
    corrections: int  # busts, and corrections of a price
    maker_volume: float
    taker_volume: float
    spread_paid: float | None  # None if any fill lacks the market's prices, as is the slippage
    spread_earned: float | None
    impact: float | None
    fees: float
    slippage: float | None
    tracking_penalty: float | None
    objective: float | None
    markouts: dict[str, Markout]  # by zone


class ForecastScore(Struct, frozen=True):
    name: str
    symbol: str
    count: int
    left_out: int
    slope: float | None
    error: float | None
    verdict: str
    earned: float | None


class Action(Struct, frozen=True):
    time: str
    symbol: str
    kind: str
    value: float
    position: float
    cash: float
    currency: str | None
    rate: float


class ActionTotal(Struct, frozen=True):
    count: int = 0
    cash: float = 0.0


class Learnt(Struct, frozen=True):
    """What the adaptive policy had estimated by the end."""

    gains: dict[str, float]
    trust: float
    seconds_to_fill: float
    adverse_selection: float
    missed_takes: float
    half_spread: float
    depth: float | None
    gain_errors: dict[str, float] = {}


class ExactBooks(Struct, frozen=True):
    """Decimal text, since most readers take JSON numbers for floats."""

    pnl: str
    position: dict[str, str]
    mark: dict[str, str]


class LargestExposure(Struct, frozen=True):
    gross: float
    net: float  # with its sign


class Turnover(TypedDict):
    """Quantities and prices are in the latest shares, and values in the account's currency."""

    bought: float
    sold: float
    buy_price: float | None
    sell_price: float | None
    value: float
    maker_value: float


class Baseline(Struct, frozen=True):
    """The same replay, with every change of target traded at market."""

    state: str
    orders: int
    fills: int
    pnl: float
    costs: Costs


class RealisedImpact(Struct, frozen=True):
    """docs/guides/estimate.md defines each figure. `scale` is None while there are too few orders to tell."""

    orders: int
    scale: float | None
    error: float | None
    orders_needed: int | None


class Summary(Struct, frozen=True):
    """The result of a replay, of a daemon's trading, or of fills that were made elsewhere."""

    simulated: bool
    source: Literal["replay", "daemon", "fills"]
    from_recording: bool
    before_fees: bool  # no fee was set, and none was paid
    synthetic: bool  # the market was made up
    books: Books
    first: str
    policy: dict[str, str]
    zones: dict[str, int]
    zone_seconds: dict[str, float]
    events_per_second: int
    exact: ExactBooks
    learnt: dict[str, Learnt]
    traded_value: dict[str, float]
    traded: dict[str, Turnover]
    trouble: dict[str, Trouble]
    timezone: str
    costs: Costs
    executions: list[Execution]
    execution_total: ExecutionTotal
    days: list[Day]
    savings: dict[str, Saving]
    forecasts: list[ForecastScore]
    actions: list[Action]
    action_totals: dict[str, ActionTotal]
    largest_exposure: LargestExposure | None  # a daemon does not keep it
    max_gross: float | None
    max_net: float | None
    mean_gap_risk: float | None
    largest_gap_risk: float | None
    untraded: dict[str, str]
    problems: dict[str, int]
    notes: list[str]
    notices: list[NoticeRow]
    assumed: dict[str, str]
    baseline: Baseline | None = None
    comparison: Comparison | None = None
    realised_impact: RealisedImpact | None = None  # only a daemon's report has it

    @property
    def currency(self) -> str | None:
        return self.books["currency"]

    @property
    def pnl(self) -> float:
        return self.books["pnl"]

    @property
    def state(self) -> str:
        return self.books["state"]


class LiveTurnover(Turnover):
    shortfall: float
    ordered_value: float


class DaemonStatus(Status, total=False):
    """What `fivezone status` and the dashboard are given."""

    running: bool
    pid: int
    timezone: str
    traded: dict[str, LiveTurnover]
    traded_since: str | None
    today_pnl: float | None  # unlike `day_pnl`, it does not start again when the loss limit is renewed
    has_fees: bool  # some are set
    made_up: bool  # the market is
    made_up_targets: bool
    dashboard: str
    restarting_for: str
    restart_error: str
    # Only the dashboard's copy has these.
    market_open: bool
    stale: list[str]
    not_ready: list[str]
