"""A summary as sections of a page."""

import json
from collections.abc import Iterator, Mapping, Sequence
from math import floor, log10
from textwrap import shorten
from typing import Any, Final

from fivezone.app.analysis.result import (
    Baseline,
    Execution,
    LargestExposure,
    Markout,
    Shortfall,
    Summary,
    split_of,
)
from fivezone.app.config.loading import Configuration
from fivezone.app.config.schema import DAEMON_TABLES
from fivezone.app.report.listings import Listing, listings
from fivezone.app.report.order_tables import price_table
from fivezone.app.report.overview import (
    OBJECTIVE_NOTE,
    Overview,
    cost_statement,
    is_over,
    symbol_table,
    with_moments,
)
from fivezone.app.report.sections import Bars, Columns, Lines, Link, Section, Table, Text, Totals
from fivezone.app.report.wording import (
    HOLDING,
    ZONE_LABELS,
    Moment,
    figure,
    labelled,
    money,
    problem_words,
    rough_duration,
    with_times,
)
from fivezone.engine.times import SECOND

MOST_ROWS: Final = 500


def policy_table(runs: Mapping[str, Summary | Baseline], featured: str, currency: str | None) -> Table:
    """The same market under each policy, by name. The `featured` row stands out."""
    header = ("Policy", "P&L", "Cost against arrival, bps", "Maker fills", "Taker fills")
    amounts = ("Slippage", "Fees", "Tracking penalty", "Objective")
    rows = [
        (
            policy,
            money(run.pnl),
            figure(run.execution_total.shortfall_bps if isinstance(run, Summary) else None),
            run.costs.maker_fills,
            run.costs.taker_fills,
            money(run.costs.slippage),
            money(run.costs.fees),
            money(run.costs.tracking_penalty),
            money(run.costs.objective),
        )
        for policy, run in runs.items()
    ]
    note = f"{OBJECTIVE_NOTE} The rest of this page is about the marked row."
    title = labelled("Policies compared", currency)
    return Table(title, (*header, *amounts), rows, note=note, highlight=[list(runs).index(featured)])


def symbols(overview: Overview, has_chart: bool) -> Table:
    """P&L and cost come first, so that a narrow window shows them."""
    header, rows = symbol_table(overview)
    books = overview.books
    pnl, cost, volume, exposure = (
        labelled(name, books["currency"]) for name in ("P&L", "Cost", "Volume", "Exposure")
    )
    first = [name for name in ("Symbol", "Trouble", pnl, cost, "Cost, bps", volume) if name in header]
    ordered = list(dict.fromkeys([*first, *header]))
    whole = split_of(overview.executions)
    overall = {
        "Symbol": "All",
        pnl: money(books["pnl"]),
        cost: money(whole.cost),
        "Cost, bps": figure(whole.in_bps(whole.cost)),
        volume: money(sum(turnover["value"] for turnover in (overview.traded or {}).values())),
        exposure: money(books["exposure"]["net"]),
    }
    names = [str(row.cells[0]) for row in rows]
    weights = [overview.shortfalls.get(name, Shortfall()).value for name in names]
    return Table(
        "Symbols",
        ordered,
        [
            [overall.get(name, "") for name in ordered],
            *([row.cells[header.index(name)] for name in ordered] for row in rows),
        ],
        note="Positions are as they stood at the end." + " Choose a row to chart it." * has_chart,
        sortable=True,
        has_total=True,
        totals=Totals([pnl, cost, volume, exposure], ["Cost, bps"], [0.0, *weights]),
        links=[None, *map(Link, names)] * has_chart,
        troubles=["", *(row.trouble for row in rows)],
    )


def results(
    summary: Summary, overview: Overview, orders: Sequence[Execution], has_chart: bool
) -> Iterator[Section]:
    """What follows the table of orders: P&L and cost by day and by symbol, and then the detail."""
    rest = {listing.title: listing for listing in listings(summary, MOST_ROWS)}
    if "Days" in rest:
        yield of_listing(rest["Days"])
    if len(summary.books["position"]) > 1:
        yield symbols(overview, has_chart)
    if orders:
        yield price_table(summary, orders, has_chart)
    for title, listing in rest.items():
        if title not in ("Executions", "Orders", "Days"):
            yield of_listing(listing)
    if (comparison := summary.comparison) is not None:
        yield Text("What the comparison cannot tell", "\n\n".join(comparison.limits))


def of_listing(listing: Listing, sortable: bool = True) -> Table:
    header, rows = with_moments(listing.header, listing.rows)
    return Table(
        listing.title,
        header,
        rows,
        note=listing.note,
        sortable=sortable and len(rows) > 1,
        has_total=listing.has_total,
        totals=listing.totals,
    )


def exposure(summary: Summary, largest: LargestExposure) -> Table:
    last = summary.books["exposure"]
    rows = [
        ("Gross: longs plus shorts", money(largest.gross), money(last["gross"]), money(summary.max_gross)),
        ("Net: longs less shorts", money(largest.net), money(last["net"]), money(summary.max_net)),
    ]
    note = (
        "The gap is all positions less their targets. Its risk, which is one day's standard deviation of its"
        f" P&L, was {money(summary.mean_gap_risk, summary.currency)} on average, and at most"
        f" {money(summary.largest_gap_risk)}."
    )
    title = labelled("Exposure", summary.currency)
    header = ("", "Largest", "At the end", "Limit")
    peaks = ((largest.gross, summary.max_gross), (largest.net, summary.max_net))
    return Table(
        title,
        header,
        rows,
        note="" if summary.mean_gap_risk is None else note,
        troubles=["over its limit" * is_over(peak, limit) for peak, limit in peaks],
    )


def costs(summary: Summary) -> Bars:
    """The parts add up to the last."""
    has_objective = summary.source == "replay"
    bars = [
        (label, -amount if label.startswith("less") else amount, money(amount))
        for label, amount in cost_statement(summary.costs, has_objective).items()
        if amount is not None
    ]
    note = (
        "A bar to the right is a cost, and one to the left a gain. Those before the fees make the slippage"
        " to the mid 60 s after each fill."
    ) + " The tracking penalty prices the risk of lagging the target." * has_objective
    return Bars(labelled("Where the costs went", summary.currency), bars, note=note)


def zone_time(summary: Summary, making_share: float) -> Bars:
    """`making_share` is the part of the time in the middle zone in which an order was out."""
    seconds: dict[str, float] = {}
    for zone, label in reversed(ZONE_LABELS.items()):
        length = summary.zone_seconds[zone]
        if zone != "make_markets":
            seconds[label] = length
            continue
        seconds[HOLDING] = length * (1.0 - making_share)
        seconds |= {label: length * making_share} if making_share else {}
    total = sum(seconds.values()) or 1.0
    bars = [
        (label, length, f"{rough_duration(length * SECOND)} · {length / total:.1%}")
        for label, length in seconds.items()
    ]
    note = "Summed over the symbols, for the time that each could be traded."
    if making_share:
        note += " The middle zone is divided by samples of whether an order was out."
    return Bars("Time in each zone", bars, note=note)


def markouts(summary: Summary) -> list[Section]:
    given = summary.costs.markouts
    by_zone = {label: given[zone] for zone, label in reversed(ZONE_LABELS.items()) if zone in given}
    if not by_zone:
        return [] if summary.books["fills"] else [Text("Markouts", "There were no fills.")]
    horizons = list(next(iter(by_zone.values())).gains)
    volume = sum(markout.volume for markout in by_zone.values())
    overall = {
        horizon: sum(markout.gains[horizon] * markout.volume for markout in by_zone.values()) / volume
        for horizon in horizons
    }
    by_zone["All fills"] = Markout(volume, overall)
    series = {label: list(markout.gains.values()) for label, markout in by_zone.items()}
    largest = max(abs(gain) for gains in series.values() for gain in gains)
    decimals = min(max(2 - floor(log10(largest or 1.0)), 0), 12)
    rows = [
        (label, f"{markout.volume:,.10g}", *(f"{gain:+z,.{decimals}f}" for gain in series[label]))
        for label, markout in by_zone.items()
    ]
    note = "The gain per unit from a fill's price to the later mid, by the zone where its order was decided."
    if summary.source == "fills":
        note = (
            "The gain per unit from a fill's price to the later mid. Market is as taker, and limit as maker."
        )
    table = Table(
        labelled("Markouts by zone", summary.currency),
        ("Zone", "Volume", *horizons),
        rows,
        note=note,
        highlight=[len(rows) - 1],
    )
    return [Columns([Lines("Markouts", horizons, series, "Time after the fill"), table])]


def learnt(summary: Summary) -> list[Section]:
    by_symbol = list(summary.learnt.items())[:MOST_ROWS]
    if not by_symbol:
        return []
    header = ("Symbol", "Time to fill", "Adverse selection", "Takes missed", "Trust in stated signals")
    rows = [
        (
            symbol,
            rough_duration(found.seconds_to_fill * SECOND),
            f"{found.adverse_selection:.2f}",
            f"{found.missed_takes:.0%}",
            f"{found.trust:.0%}",
        )
        for symbol, found in by_symbol
    ]
    note = (
        "For an order at the best price, as estimated at the end."
        " Adverse selection is in half-spreads: above 1, a fill loses."
    )
    gains = [
        (symbol, name, f"{gain:+z.3f}", f"{found.gain_errors[name]:.3f}" if found.gain_errors else "")
        for symbol, found in by_symbol
        for name, gain in found.gains.items()
    ]
    meaning = "The move that one standard deviation of the signal predicts, in half-spreads."
    signals = Table(
        "What the signals predict",
        ("Symbol", "Signal", "Gain", "Standard error"),
        gains[:MOST_ROWS],
        note=meaning,
        sortable=True,
    )
    return [
        Columns(
            [Table("What it learnt", header, rows, note=note, sortable=True), *([signals] if gains else [])]
        )
    ]


def problems(summary: Summary, faults: Sequence[str]) -> list[Section]:
    counted = [(problem_words(code), count) for code, count in summary.problems.items()]
    notes = [*summary.notes, *faults]
    notices = [
        (Moment(n["time"]), n["level"], n["symbol"], with_times(n["message"])) for n in summary.notices
    ]
    found = (
        Table("Data problems", ("Problem", "Times"), counted)
        if counted
        else Text("Data problems", "None was found.")
    )
    sections: list[Section] = [
        Columns([found, Text("Notes", "\n\n".join(notes[:MOST_ROWS]))]) if notes else found
    ]
    if notices:
        header = ("Time", "Level", "Symbol", "Message")
        note = "The first notices, and errors."
        sections.append(Table("Notices", header, notices[:MOST_ROWS], note=note, sortable=True))
    return sections


def settings(config: Configuration, assumed: Mapping[str, str]) -> list[Section]:
    given = {key: value for key, value in _flat(config.raw) if key not in assumed}
    # The policy has defaults of its own for the tables that a symbol may override.
    in_force = config.settings.model_dump(mode="json") | config.for_symbol("").model_dump(
        mode="json", exclude={"risk"}
    )
    defaults = [(key, value) for key, value in _flat(in_force) if key not in given and key not in assumed]
    header = ("Key", "Value")
    short = [(key, shorten(text, 240, placeholder=" … see summary.json")) for key, text in assumed.items()]
    used = Table("Settings used", header, list(given.items()))
    return [
        Columns([*([used] if given else []), Table("Settings assumed", header, short)]),
        Table("Settings left at their defaults", header, defaults, folded=True),
    ]


def _flat(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in table.items():
        if not prefix and key in ("version", *DAEMON_TABLES):
            continue
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{key}.")
        elif value is not None:
            yield prefix + key, value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
