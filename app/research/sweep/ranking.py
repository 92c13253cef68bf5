"""Which runs may be compared, and their order."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Final

from msgspec import Struct, structs

from fivezone.app.analysis.result import BPS
from fivezone.app.config.loading import Configuration
from fivezone.app.research.sweep.fingerprints import strategy_class, symbol_settings
from fivezone.app.research.sweep.pools import Outcome
from fivezone.engine.errors import InputError
from fivezone.strategies.policy import Policy

COSTS: Final = ("objective", "slippage", "fees", "tracking_penalty")
FIGURES: Final = (*COSTS, "pnl", "orders", "fills", "volume", "ordered", "cost", "late", "cost_bps")

_GROUPED: Final = (
    "The groups differ in their targets or in how they charge for risk. Compare objectives only within one."
)
_BY_CURRENCY: Final = "The groups count in different currencies. Compare amounts only within one."
_LUCK: Final = "P&L takes no account of risk, and over a few days it is mostly luck."


class Score(Struct, frozen=True, kw_only=True):
    """How a replay did, or several added up. One that failed has no figures."""

    status: str
    reason: str
    currency: str | None = None
    objective: float | None = None
    slippage: float | None = None
    fees: float | None = None
    tracking_penalty: float | None = None
    pnl: float | None = None
    orders: int | None = None
    fills: int | None = None
    volume: float | None = None  # the value of the fills
    ordered: float | None = None  # the value of the orders and changes of target, at their arrival prices
    cost: float | None = None  # theirs, against those prices
    late: int | None = None
    cost_bps: float | None = None

    def figure(self, name: str) -> float | None:
        """`name` is one of `FIGURES`."""
        value: float | None = getattr(self, name)
        return value


class Run(Score, frozen=True):
    """A point of the grid, with its score."""

    rank: int | None
    values: Mapping[str, Any]
    group: int


def choose_measure(configs: Sequence[Configuration], asked: str | None) -> tuple[str, list[int], list[str]]:
    """What to rank by, each point's group, and what the reader must be told about them."""
    groups = _numbered(map(_yardstick, configs))
    has_objective = all(
        issubclass(strategy_class(symbol), Policy) for config in configs for symbol in symbol_settings(config)
    )
    if asked == "pnl":
        reason = "as asked"
    elif not has_objective and asked:
        raise InputError("a strategy that is not a Policy has no objective; use --rank-by pnl")
    elif not has_objective:
        reason = "because a strategy that is not a Policy has no objective"
    elif not asked and max(groups) == len(configs) > 1:
        reason = "because the points differ in their targets or in how they charge for risk"
    else:
        return "objective", groups, [_GROUPED] * (max(groups) > 1)
    groups = _numbered(map(_currency, configs))
    return "pnl", groups, [f"Ranked by P&L, {reason}. {_LUCK}", *[_BY_CURRENCY] * (max(groups) > 1)]


def _numbered(keys: Iterable[object]) -> list[int]:
    numbers: dict[object, int] = {}
    return [numbers.setdefault(key, len(numbers) + 1) for key in keys]


def _currency(config: Configuration) -> object:
    """What decides the currency of the totals."""
    return config.settings.account.currency or tuple(
        symbol.instrument.currency for symbol in symbol_settings(config)
    )


def _yardstick(config: Configuration) -> object:
    """Everything that the tracking penalty is measured with."""
    settings = config.settings
    by_symbol = []
    for symbol in symbol_settings(config):
        strategy = symbol.strategy
        risk: object = (strategy.risk_aversion, strategy.variance)
        if strategy.risk_aversion is None:
            risk = (symbol.risk.max_position, symbol.risk.max_notional, strategy.half_spread)
        by_symbol.append((risk, strategy.target, strategy.overnight_share))
    account = _currency(config), settings.account.starting_equity
    return settings.symbols, settings.calendar, settings.table_files, account, tuple(by_symbol)


def score(outcome: Outcome) -> Score:
    """Only "ok" can be ranked: a run that stops trading also stops paying, and would look cheap."""
    if "error" in outcome:
        return Score(status="failed", reason=outcome["error"])
    summary = outcome["summary"]
    isolated = [notice["message"] for notice in summary["notices"] if notice["level"] == "error"]
    if summary["state"] != "active":
        status, reason = "halted", summary["reason"]
    elif not any(summary["zones"].values()):
        status, reason = "idle", summary["notes"][-1] if summary["notes"] else "it made no decision"
        reason = next((note for note in summary["notes"] if "never traded" in note), reason)
    elif untraded := _never_traded(summary):
        status, reason = "idle", untraded[0]
    elif isolated:
        status, reason = "faulty", isolated[0]
    else:
        status, reason = "ok", ""
    executions = summary["execution_total"]
    return Score(
        status=status,
        reason=reason,
        currency=summary["currency"],
        pnl=summary["pnl"],
        orders=summary["orders"],
        fills=summary["fills"],
        volume=sum(summary["traded_value"].values(), 0.0),
        ordered=executions["value"],
        cost=(executions["shortfall_bps"] or 0.0) * executions["value"] / BPS,
        late=executions["late"],
        cost_bps=executions["shortfall_bps"],
        **{name: summary["costs"][name] for name in COSTS},
    )


def _never_traded(summary: Mapping[str, Any]) -> list[str]:
    """The notes on symbols that had a price and a target to reach, and are charged nothing for missing it."""
    owing = [
        name for name, target in summary["targets"].items() if summary["mark"][name] and not target["reached"]
    ]
    starts = tuple(f"{name} was never traded" for name in owing)
    return [note for note in summary["notes"] if note.startswith(starts)]


def total(scores: Sequence[Score]) -> Score:
    """Adds up the folds' scores. One bad fold gives its status to the whole."""
    worst = next((fold for fold in scores if fold.status != "ok"), scores[0])
    columns = {name: [getattr(fold, name) for fold in scores] for name in FIGURES}
    sums = {name: None if None in column else sum(column) for name, column in columns.items()}
    cost, ordered = sums["cost"], sums["ordered"]
    sums["cost_bps"] = BPS * cost / ordered if ordered and cost is not None else None
    return Score(status=worst.status, reason=worst.reason, currency=worst.currency, **sums)


def ranked(runs: Sequence[Run], measure: str) -> list[Run]:
    """Sorts by group and then best first, with the runs that cannot be ranked last. Ties share a rank."""
    sign = -1.0 if measure == "pnl" else 1.0

    def standing(run: Run) -> tuple[int, float]:
        return run.group, sign * getattr(run, measure)

    places: Counter[int] = Counter()
    ranks: dict[tuple[int, float], int] = {}
    ordered = []
    for run in sorted((run for run in runs if run.status == "ok"), key=standing):
        places[run.group] += 1
        ordered.append(structs.replace(run, rank=ranks.setdefault(standing(run), places[run.group])))
    return ordered + [run for run in runs if run.status != "ok"]
