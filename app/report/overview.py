"""What a trader asks first, in the same words on the pages and in the terminal."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Final, NamedTuple

from fivezone.app.analysis.result import (
    BPS,
    Costs,
    DaemonStatus,
    Execution,
    ExecutionTotal,
    LargestExposure,
    Shortfall,
    Summary,
    Turnover,
    shortfalls_of,
)
from fivezone.app.report.wording import (
    HOLDING,
    HOLDING_OR_MAKING,
    ZONE_LABELS,
    Moment,
    average_price,
    counted,
    figure,
    labelled,
    money,
    natural_key,
    pnl_name,
    quantity,
    share,
)
from fivezone.engine.descriptions import AccountStatus, Books, SymbolStatus, TargetStatus, Trouble

OBJECTIVE_NOTE: Final = (
    "The objective prices each fill against the mid a minute later, so it differs from the cost against"
    " arrival. It adds fees and a charge for the risk of lagging the target."
)
RECORDING_CAUTION: Final = (
    "These fills are simulated, and are not the account's real ones. `fivezone report --state` has those."
)
MADE_UP: Final = "This market is made up, so the figures say nothing of a real one."
TROUBLES: Final = ("halted", "mismatched", "blocked", "stale", "late", "behind")  # the worst first


class Headline(NamedTuple):
    label: str
    value: str
    detail: str = ""  # a few short lines
    tone: str = ""  # "good" or "bad"


class SymbolRow(NamedTuple):
    cells: Sequence[str | Moment]  # the symbol first
    trouble: str  # in words; empty for none


class Overview(NamedTuple):
    """What a replay's summary and a daemon's status have in common. What is None is left out."""

    books: Books
    timezone: str
    troubles: Mapping[str, Trouble]
    traded: Mapping[str, Turnover] | None
    shortfalls: Mapping[str, Shortfall]
    max_gross: float | None
    max_net: float | None
    knows_trouble: bool = True
    has_targets: bool = True  # with orders alone, a target is only where the latest of them led
    before_fees: bool = False
    # Only a summary has these.
    executions: Sequence[Execution] = ()
    execution_total: ExecutionTotal | None = None
    largest_exposure: LargestExposure | None = None
    drawdown: float | None = None
    # Only a running daemon has these.
    day_pnl: float | None = None
    traded_since: str | None = None
    symbols: Mapping[str, SymbolStatus] = {}


def origin(summary: Summary) -> str:
    """Says whose fills these are, and whether they and the market are real. Empty for a plain replay."""
    return " ".join(filter(None, (_whose_fills(summary), MADE_UP * summary.synthetic)))


def _whose_fills(summary: Summary) -> str:
    if summary.source == "fills":
        return "These are your own fills, measured against the ticks."
    if summary.source == "replay":
        return RECORDING_CAUTION * summary.from_recording
    if summary.simulated:
        return "These are the daemon's own fills. They were made on paper, with no real money."
    return "These are the daemon's real fills."


def how_it_stopped(summary: Summary) -> str:
    """Gives the reason for a state that is not active, and its time where that is known."""
    reason = summary.books["reason"]
    times = [
        notice["time"] for notice in summary.notices if notice["message"] == f"{summary.state}: {reason}"
    ]
    return f"{reason}. That was at {times[-1]}, and it did not resume." if times else reason


def has_orders(executions: Sequence[Execution]) -> bool:
    return any(row.kind != "target" for row in executions)


def asked_for(executions: Sequence[Execution]) -> str:
    """Such as "3 orders and 1 change of target"."""
    targets = sum(row.kind == "target" for row in executions)
    orders = len(executions) - targets
    parts = [counted(orders, "order")] * bool(orders) + [f"{counted(targets, 'change')} of target"] * bool(
        targets
    )
    return " and ".join(parts)


def replay_overview(summary: Summary, drawdown: float | None = None) -> Overview:
    """A symbol is late if it missed any deadline on the way."""
    missed = Counter(row.symbol for row in summary.executions if row.on_time is False)
    late = {
        symbol: Trouble(kind="late", reason=f"missed {counted(count, 'deadline')}")
        for symbol, count in missed.items()
    }
    kinds = {row.kind for row in summary.executions}
    return Overview(
        books=summary.books,
        timezone=summary.timezone,
        troubles=late | _halts(summary.books) | summary.trouble,
        traded=summary.traded,
        shortfalls=shortfalls_of(summary.executions),
        max_gross=summary.max_gross,
        max_net=summary.max_net,
        knows_trouble=summary.source == "replay",
        has_targets=summary.source != "fills" and (not kinds or "target" in kinds),
        executions=summary.executions,
        execution_total=summary.execution_total,
        largest_exposure=summary.largest_exposure,
        drawdown=drawdown,
        before_fees=summary.before_fees,
    )


def daemon_overview(status: DaemonStatus) -> Overview:
    return Overview(
        books=status,
        timezone=status.get("timezone", "UTC"),
        troubles=_halts(status) | status.get("trouble", {}),
        knows_trouble="trouble" in status,
        traded=status.get("traded"),
        shortfalls={
            symbol: Shortfall(traded["shortfall"], traded["ordered_value"])
            for symbol, traded in status.get("traded", {}).items()
        },
        max_gross=status.get("max_gross"),
        max_net=status.get("max_net"),
        before_fees=not (status.get("has_fees", True) or status["fees"]),
        day_pnl=status.get("today_pnl"),
        traded_since=status.get("traded_since"),
        symbols=status.get("symbols", {}),
    )


def _halts(books: Books) -> dict[str, Trouble]:
    return {symbol: Trouble(kind="halted", reason=why) for symbol, why in books["halted_symbols"].items()}


def headlines(overview: Overview) -> list[Headline]:
    symbols = len(overview.books["position"])
    found = [_pnl(overview), _exposure(overview), _progress(overview)]
    if overview.traded is not None:
        turnovers = list(overview.traded.values())
        found += [_volume(overview, turnovers), *([_prices(turnovers)] if symbols == 1 else [])]
        # A summary leads with what its orders cost.
        has_cost = overview.execution_total and overview.execution_total.value
        found.insert(0 if has_cost else len(found), _cost(overview))
    if account := overview.books["account"]:
        found.append(_account(account, overview.books["currency"]))
    if symbols > 1 and overview.knows_trouble:
        found.append(_trouble(overview))
    return found


def _joined(*parts: object) -> str:
    return "\n".join(part for part in parts if isinstance(part, str) and part)


def _pnl(overview: Overview) -> Headline:
    books = overview.books
    pnl = round(books["pnl"], 2)
    detail = _joined(
        overview.day_pnl is not None and f"today {money(overview.day_pnl)}",
        "no fees are set" if overview.before_fees else f"fees {money(books['fees'])}",
        overview.drawdown is not None and f"largest drawdown {money(overview.drawdown)}",
    )
    tone = "good" if pnl > 0.0 else "bad" if pnl < 0.0 else ""
    return Headline(
        labelled(pnl_name(overview.before_fees), books["currency"]), money(books["pnl"]), detail, tone
    )


def is_over(exposure: float, limit: float | None) -> bool:
    return limit is not None and round(abs(exposure), 2) > limit


def _exposure(overview: Overview) -> Headline:
    books = overview.books
    largest = overview.largest_exposure
    peak = largest or LargestExposure(books["exposure"]["gross"], books["exposure"]["net"])
    is_over_gross = is_over(peak.gross, overview.max_gross)
    is_over_net = is_over(peak.net, overview.max_net)
    detail = _joined(
        f"net {money(books['exposure']['net'])}" + ", at the end" * bool(largest),
        largest and f"largest gross {money(largest.gross)}",
        largest and (len(books["position"]) > 1 or is_over_net) and f"largest net {money(largest.net)}",
        overview.max_gross and f"gross limit {money(overview.max_gross)}" + ", exceeded" * is_over_gross,
        overview.max_net and f"net limit {money(overview.max_net)}" + ", exceeded" * is_over_net,
    )
    label = labelled("Gross exposure", books["currency"])
    return Headline(label, money(books["exposure"]["gross"]), detail, "bad" * (is_over_gross or is_over_net))


def _account(account: AccountStatus, currency: str | None) -> Headline:
    has_margin = account["kind"] == "margin"
    is_called = has_margin and account["equity"] < account["maintenance_margin"]
    detail = _joined(
        f"cash {money(account['cash'])}",
        f"buying power {money(account['buying_power'])}",
        has_margin and f"initial margin {money(account['initial_margin'])}",
        has_margin and f"maintenance margin {money(account['maintenance_margin'])}" + ", not met" * is_called,
    )
    return Headline(labelled("Equity", currency), money(account["equity"]), detail, "bad" * is_called)


def _progress(overview: Overview) -> Headline:
    """A replay is judged on every change of target, and a daemon on the latest of each symbol."""
    label = "Progress to target"
    if total := overview.execution_total:
        deadlines = total.on_time + total.late
        met = deadlines and f"met {total.on_time:,} of {counted(deadlines, 'deadline')}"
        tone = "bad" if total.late else ""
        if has_orders(overview.executions):
            statuses = Counter(row.status for row in overview.executions)
            tally = ", ".join(f"{count:,} {status}" for status, count in statuses.most_common())
            detail = _joined(f"of {asked_for(overview.executions)}", tally, met)
            return Headline("Filled, by value", share(total.filled_share), detail, tone)
        if not total.value:
            return Headline(label, "-", _why_unmeasured(overview))
        detail = _joined(f"of {counted(total.count, 'change')}", met)
        return Headline(label, share(total.filled_share), detail, tone)
    targets = overview.books["targets"]
    if len(targets) != 1:
        asked = [
            (done, target["value"]) for target in targets.values() if (done := _done(target)) is not None
        ]
        whole = sum(value for _, value in asked)
        done = sum(done * value for done, value in asked) / whole if whole else None
        reached = sum(target["reached"] for target in targets.values())
        return Headline(label, share(done), f"{reached:,} of {counted(len(targets), 'symbol')} on target")
    ((symbol, target),) = targets.items()
    position = overview.books["position"][symbol]
    gap = round(target["target_in_lots"] - position, 9)
    left = f"{quantity(abs(gap))} to {'buy' if gap > 0 else 'sell'}" if gap else "on target"
    return Headline(label, share(_done(target)), _joined(f"holds {quantity(position)}", left))


def _done(target: TargetStatus) -> float | None:
    """A target counts as wholly done when less than a lot is left."""
    return 1.0 if target["reached"] and target["done"] is not None else target["done"]


def _volume(overview: Overview, turnovers: Sequence[Turnover]) -> Headline:
    value = sum(turnover["value"] for turnover in turnovers)
    as_maker = sum(turnover["maker_value"] for turnover in turnovers)
    units = sum(turnover["bought"] + turnover["sold"] for turnover in turnovers)
    detail = _joined(
        len(overview.books["position"]) == 1 and f"{quantity(units)} units",
        value and f"{share(as_maker / value)} as maker",
        overview.traded_since and "today",
    )
    return Headline(labelled("Volume", overview.books["currency"]), money(value), detail)


def _prices(turnovers: Sequence[Turnover]) -> Headline:
    """The side that traded more leads."""
    sides = [
        (amount, done, average_price(price))
        for turnover in turnovers
        for amount, done, price in (
            (turnover["bought"], "bought", turnover["buy_price"]),
            (turnover["sold"], "sold", turnover["sell_price"]),
        )
        if amount
    ]
    if not sides:
        return Headline("Average price", "-", "nothing traded")
    (amount, done, price), *others = sorted(sides, key=lambda side: -side[0])
    rest = (f"{price} on {quantity(amount)} {done}" for amount, done, price in others)
    return Headline("Average price", price, _joined(f"on {quantity(amount)} {done}", *rest))


def _cost(overview: Overview) -> Headline:
    label = "Cost against arrival, bps"
    cost = sum(shortfall.cost for shortfall in overview.shortfalls.values())
    value = sum(shortfall.value for shortfall in overview.shortfalls.values())
    if not value:
        return Headline(label, "-", _why_unmeasured(overview))
    amount = f"a {'gain' if cost < 0.0 else 'cost'} of {money(abs(cost), overview.books['currency'])}"
    counts = "before fees, with unfilled size" if overview.before_fees else "with fees and unfilled size"
    return Headline(label, figure(BPS * cost / value), _joined(amount, counts))


def _why_unmeasured(overview: Overview) -> str:
    return "no arrival price is known" if overview.executions else "no target changed"


def _trouble(overview: Overview) -> Headline:
    kinds = Counter(trouble["kind"] for trouble in overview.troubles.values())
    detail = ", ".join(f"{kinds[kind]:,} {kind}" for kind in TROUBLES if kinds[kind])
    value = f"{kinds.total():,} of {len(overview.books['position']):,}"
    return Headline("Symbols in trouble", value, detail or "none", "bad" if kinds else "")


def doing(symbol: SymbolStatus) -> str:
    """Says what a running daemon is doing in one symbol."""
    wishes = symbol["wishes"] or {}
    if symbol["held_back"] and not any(wishes.values()):
        return f"Held back: {symbol['held_back']}"
    # An order that is left from another zone, or that a deadline forces, makes no market.
    if symbol["zone"] == "make_markets" and not (wishes.get("bid") or wishes.get("ask")):
        return HOLDING
    return ZONE_LABELS[symbol["zone"]] if symbol["zone"] else symbol["idle"][:1].upper() + symbol["idle"][1:]


def symbol_table(
    overview: Overview, cells: Mapping[str, dict[str, str | Moment]] | None = None
) -> tuple[list[str], list[SymbolRow]]:
    """A header and a row for each symbol, with trouble first. A column with nothing in it is left out.

    A daemon, which must not stall, makes the `cells` beforehand.
    """
    troubles = overview.troubles

    def rank(symbol: str) -> tuple[int, list[str | int]]:
        worst = TROUBLES.index(troubles[symbol]["kind"]) if symbol in troubles else len(TROUBLES)
        return worst, natural_key(symbol)

    cells = cells or {symbol: dict(symbol_cells(overview, symbol)) for symbol in overview.books["position"]}
    rows = {symbol: cells[symbol] for symbol in sorted(cells, key=rank)}
    header = [
        name for name in next(iter(rows.values()), {}) if any(r[name] not in ("", "-") for r in rows.values())
    ]
    in_words = {symbol: f"{trouble['kind']}: {trouble['reason']}" for symbol, trouble in troubles.items()}
    return header, [
        SymbolRow([row[name] for name in header], in_words.get(symbol, "")) for symbol, row in rows.items()
    ]


def symbol_cells(overview: Overview, symbol: str) -> Iterator[tuple[str, str | Moment]]:
    books = overview.books
    currency = books["currency"]
    yield "Symbol", symbol
    yield "Trouble", overview.troubles[symbol]["kind"] if symbol in overview.troubles else ""
    yield "Doing", doing(overview.symbols[symbol]).partition(":")[0] if symbol in overview.symbols else ""
    yield "Position", quantity(books["position"][symbol])
    if overview.has_targets:
        target = books["targets"][symbol]
        yield "Target", quantity(target["target_in_lots"])
        yield "Done", share(_done(target))
        yield "Deadline", Moment(target["deadline"]) if target["deadline"] and not target["reached"] else ""
    yield "Mark", quantity(books["mark"][symbol] or None)
    if len(books["position"]) == 1:
        return  # the headlines have the rest
    traded = (overview.traded or {}).get(symbol)
    cost, value = overview.shortfalls.get(symbol, Shortfall())
    yield labelled("Exposure", currency), money(books["exposure"]["symbols"][symbol])
    yield labelled("P&L", currency), money(books["symbol_pnl"][symbol])
    yield labelled("Volume", currency), money(traded["value"] or None if traded else None)
    yield "Average buy", average_price(traded["buy_price"] if traded else None)
    yield "Average sell", average_price(traded["sell_price"] if traded else None)
    yield labelled("Cost", currency), money(cost if value else None)
    yield "Cost, bps", figure(BPS * cost / value if value else None)


def with_moments(
    header: Sequence[str], rows: Sequence[Sequence[str]]
) -> tuple[list[str], list[list[str | Moment]]]:
    """Turns a listing's UTC times into moments, which can be shown in the market's time zone."""
    timed = [name.endswith(", UTC") for name in header]
    return [name.removesuffix(", UTC") for name in header], [
        [
            Moment(cell.replace(" ", "T") + "Z") if is_time and cell[:1].isdigit() else cell
            for cell, is_time in zip(row, timed, strict=True)
        ]
        for row in rows
    ]


def cost_statement(costs: Costs, has_objective: bool = True) -> dict[str, float | None]:
    """Each amount has the sign that it has in the summary, and its label says how it counts."""
    if costs.slippage is None or costs.spread_paid is None or costs.spread_earned is None:
        return {}
    moves = costs.slippage - costs.spread_paid + costs.spread_earned - (costs.impact or 0.0)
    statement: dict[str, float | None] = {
        "Spread paid": costs.spread_paid,
        "less spread earned": costs.spread_earned,
        **({} if costs.impact is None else {"plus impact": costs.impact}),
        "plus price moves in the next 60 s": moves,
        "plus fees": costs.fees,
    }
    if not has_objective:
        return statement | {"Cost against the mid a minute later": costs.slippage + costs.fees}
    return statement | {
        "plus tracking penalty": costs.tracking_penalty,
        "Objective (lower is better)": costs.objective,
    }


def zone_label(zone: str, summary: Summary) -> str:
    """Over a whole replay, the middle zone made markets only if something was traded from it."""
    if zone != "make_markets":
        return ZONE_LABELS[zone]
    return HOLDING_OR_MAKING if zone in summary.costs.markouts else HOLDING
