"""What the orders cost, as sections of a page, and what its chart shows of each."""

from collections.abc import Sequence
from heapq import nlargest
from typing import Final

from fivezone.app.analysis.result import Execution, ExecutionTotal, Summary, split_of
from fivezone.app.report.listings import COST_PARTS, outcome, short_id
from fivezone.app.report.overview import has_orders
from fivezone.app.report.sections import Cell, Curve, Link, OrderCard, Table, Totals
from fivezone.app.report.wording import (
    Moment,
    average_price,
    figure,
    labelled,
    money,
    natural_key,
    quantity,
    share,
    with_error,
)
from fivezone.engine.times import SECOND, parse_time

MOST_ORDERS: Final = 500
DECIMALS: Final = 7  # a difference of floats has dust beyond them


def shown_orders(summary: Summary) -> list[Execution]:
    """Of too many, half are the dearest, and the rest the late and then the largest."""
    every = summary.executions
    places = range(len(every))
    dearest = set(nlargest(MOST_ORDERS // 2, places, key=lambda at: every[at].cost or 0.0))
    chosen = nlargest(
        MOST_ORDERS,
        places,
        key=lambda at: (at in dearest, every[at].on_time is False, every[at].value or 0.0),
    )
    rows = (every[at] for at in sorted(chosen))
    return sorted(rows, key=lambda row: (parse_time(row.start), natural_key(row.symbol)))


def name_of(row: Execution) -> str:
    """Without an id of the user's, a row goes by what it is to trade."""
    return row.id if short_id(row) == row.id else f"{row.symbol} {row.quantity:+,.10g}"


def cost_table(summary: Summary, shown: Sequence[Execution], has_chart: bool) -> Table:
    whole = split_of(summary.executions)
    total = summary.execution_total
    are_orders = has_orders(summary.executions)
    parts = {
        label: part
        for part, label in COST_PARTS.items()
        if round(getattr(whole, part) or 0.0, DECIMALS) or part == "fees"
    }
    cost = labelled("Cost", summary.currency)

    def amounts(rows: Sequence[Execution]) -> dict[str, Cell]:
        split = split_of(rows)
        return {
            cost: money(split.cost),
            "Cost, bps": figure(split.in_bps(split.cost)),
            **{label: money(getattr(split, part)) for label, part in parts.items()},
            "Value": money(split.value or None),
        }

    deadlines = total.on_time + total.late
    overall: dict[str, Cell] = {
        "Order": "All",
        **amounts(summary.executions),
        "Filled": share(total.filled_share),
        "Outcome": f"{total.on_time:,} of {deadlines:,} on time" if deadlines else "",
    }
    rows: list[dict[str, Cell]] = [
        {
            "Order": name_of(row),
            **amounts([row]),
            "Start": Moment(row.start),
            "Symbol": row.symbol,
            "Quantity": f"{row.quantity:+,.10g}",
            "Filled": share(row.filled_share),
            "Outcome": outcome(row),
        }
        for row in shown
    ]
    named = ["Symbol", "Quantity"] * any(name_of(row) == row.id for row in shown)
    header = ["Order", cost, "Cost, bps", *parts, "Value", "Start", *named, "Filled", "Outcome"]
    note = (
        "Choose a row to see it on the chart. " * has_chart
        + "The parts of the cost, and the value, are money."
    )
    if len(summary.executions) > len(shown):
        note += (
            f" These are {len(shown):,} of {len(summary.executions):,}: the dearest, the late and the"
            " largest. blotter.csv has them all."
        )
    return Table(
        "Orders" if are_orders else "Changes of target",
        header,
        [[row.get(name, "") for name in header] for row in (overall, *rows)],
        note=note,
        sortable=True,
        has_total=True,
        totals=Totals([cost, *parts, "Value"], ["Cost, bps"], [0.0, *(row.value or 0.0 for row in shown)]),
        links=_links(shown) * has_chart,
        troubles=["", *("late: it missed its deadline" * (row.on_time is False) for row in shown)],
    )


def price_table(summary: Summary, shown: Sequence[Execution], has_chart: bool) -> Table:
    header = ("Order", "Arrival, bps", "TWAP, bps", "VWAP, bps", "Maker", "Of volume")
    terms = ("Arrival price", "Average price", "Limit", "Start")
    every: list[Execution | ExecutionTotal] = [summary.execution_total, *shown]
    rows: list[list[Cell]] = [
        [
            name_of(row) if isinstance(row, Execution) else "All",
            *map(figure, (row.arrival_bps, row.twap_bps, row.vwap_bps)),
            *map(share, (row.maker_share, row.participation)),
            *(_terms(row) if isinstance(row, Execution) else [""] * len(terms)),
        ]
        for row in every
    ]
    return Table(
        "Prices against the benchmarks",
        (*header, *terms),
        rows,
        note="The fills alone, without fees. Of volume is its share of the market while it traded.",
        sortable=True,
        has_total=True,
        totals=Totals(
            [], header[1:4], [0.0, *(abs((row.value or 0.0) * (row.filled_share or 0.0)) for row in shown)]
        ),
        links=_links(shown) * has_chart,
    )


def _terms(row: Execution) -> list[Cell]:
    return [
        average_price(row.arrival),
        average_price(row.price),
        quantity(row.limit_price),
        Moment(row.start),
    ]


def _links(shown: Sequence[Execution]) -> list[Link | None]:
    return [None, *(Link(row.symbol, row.start, row.id) for row in shown)]


def order_card(row: Execution, limits: Curve | None, currency: str | None) -> OrderCard:
    start = parse_time(row.start)
    deadline = parse_time(row.deadline) if row.deadline else 0
    split = split_of([row])
    facts = {
        "Outcome": outcome(row) + f": {row.reason}" * bool(row.reason),
        "Filled": f"{quantity(abs(row.filled))} of {quantity(abs(row.quantity))} to {row.side}",
        "Passed to the next target": row.carried and quantity(abs(row.carried)),
        "Withdrawn": row.withdrawn and quantity(abs(row.withdrawn)),
        "Arrival price": average_price(row.arrival),
        "Average price": average_price(row.price),
        "Limit": quantity(row.limit_price) if row.limit_price else "none",
        "Benchmark": row.benchmark != "arrival" and f"{row.benchmark}, {figure(row.benchmark_bps)} bps",
        "Estimate": row.estimate and f"{with_error(row.estimate.cost_bps, row.estimate.risk_bps)} bps",
    }
    for part, label in {"cost": "Cost", **COST_PARTS}.items():
        amount = getattr(split, part)
        if amount is not None and round(amount, DECIMALS):
            facts[label] = f"{money(amount, currency)}, {figure(split.in_bps(amount))} bps"
    return OrderCard(
        id=row.id,
        name=name_of(row),
        start=start,
        end=parse_time(row.completed or row.end),
        deadline=deadline,
        expected_end=start + round(row.estimate.seconds * SECOND) if row.estimate else 0,
        has_schedule=row.benchmark != "arrival",
        quantity=row.quantity,
        arrival=row.arrival,
        limits=limits,
        facts={label: text for label, text in facts.items() if isinstance(text, str)},
    )
