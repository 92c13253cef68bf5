"""Works the orders of outside fills through fivezone, and measures the difference."""

from collections.abc import Iterator, Sequence
from typing import Final

from msgspec.structs import asdict, replace

from fivezone.app.analysis.evidence import believed, saving_on_executions, saving_on_rival
from fivezone.app.analysis.executions import total_of
from fivezone.app.analysis.result import BPS, ComparedOrder, Comparison, Execution, Summary
from fivezone.app.outside.orders import OutsideOrder
from fivezone.app.outside.screening import Screening
from fivezone.app.replay.job import OnProgress, ReplayJob
from fivezone.app.replay.rivals import rival_runs
from fivezone.app.report.wording import counted, figure, share
from fivezone.engine.calendar import Calendar
from fivezone.engine.errors import InputError
from fivezone.engine.events import OrderSet
from fivezone.engine.fixed import UNIT
from fivezone.engine.times import SECOND, time_text

NO_FEES: Final = {"exchange.maker_fee": 0, "exchange.taker_fee": 0}
LEAST_TIME: Final = SECOND
LARGE_PARTICIPATION: Final = 0.1


def deadline_of(order: OutsideOrder, calendar: Calendar, screening: Screening) -> int:
    """The order's own end, brought within trading hours; 0 if the market was closed throughout."""
    end = order.end if screening.covers(order.symbol, order.end) else order.ended
    periods = [
        (max(opens, order.arrival), closes)
        for session in calendar.sessions(order.arrival, end)
        for opens, closes in session.periods()
        if order.arrival + LEAST_TIME <= closes and opens <= end
    ]
    if not periods:
        return 0
    start, closes = periods[-1]
    return min(max(end, start + LEAST_TIME), closes)


def compare(
    actual: Summary,
    orders: Sequence[OutsideOrder],
    job: ReplayJob,
    screening: Screening,
    on_progress: OnProgress = None,
) -> Comparison:
    """Unless the job's exchange charges fees, each order is charged those that it really paid."""
    calendar = Calendar(job.config.settings.calendar or "")
    theirs = {row.id: row for row in actual.executions if row.value and row.shortfall_bps is not None}
    deadlines = {order.id: deadline_of(order, calendar, screening) for order in orders if order.id in theirs}
    # The engine's ids are shorter than a broker's may be.
    worked = {str(number): order for number, order in enumerate(orders) if deadlines.get(order.id)}
    if not worked:
        raise InputError("--compare has no order to replay: none was open during trading hours")
    events = [
        OrderSet(
            time=order.arrival,
            symbol=order.symbol,
            id=number,
            side=order.side,
            quantity=order.quantity / UNIT,
            deadline=deadlines[order.id],
        )
        for number, order in worked.items()
    ]
    has_own_fees = job.config.has_fees
    job = job.with_values({} if has_own_fees else NO_FEES).with_orders(events)
    run = job.analyse(on_progress=on_progress)
    if stop := run.books["reason"] or next(iter(run.books["halted_symbols"].values()), ""):
        raise InputError(
            f"--compare has no result, as fivezone stopped trading ({stop}); raise the limit that stopped it"
        )
    groups = _groups(list(worked.values()), deadlines)
    # Real fills have moved the ticks already, so to push those again would charge one order twice.
    is_in_ticks = actual.costs.impact is None
    pairs = []
    for row in run.executions:
        if row.id in worked and row.shortfall_bps is not None and row.value:
            other = theirs[worked[row.id].id]
            fees = 0.0 if has_own_fees else (other.fees_bps or 0.0) * abs(other.filled_share or 0.0)
            impact = (row.impact_bps or 0.0) * abs(row.filled_share or 0.0)
            cost = row.shortfall_bps + fees - impact * is_in_ticks
            other = replace(other, start=groups[other.id])
            pairs.append((replace(row, id=other.id, start=other.start, shortfall_bps=cost), other))
    ours = [row for row, _ in pairs]
    total = total_of(ours)
    saving = believed(saving_on_executions(ours, [other for _, other in pairs]), total.filled_share or 0.0)
    impact_bps = total.impact_bps if is_in_ticks else None
    return Comparison(
        **asdict(saving),
        fivezone_bps=total.shortfall_bps,
        value=total.value,
        filled_share=total.filled_share,
        left_out=len(actual.executions) - len(pairs),
        orders=[_compared(row, other, deadlines[other.id]) for row, other in pairs],
        limits=[
            _on_impact(impact_bps),
            *_limits(ours, list(worked.values()), has_own_fees, len(set(groups.values()))),
        ],
        impact_bps=impact_bps,
        rivals={name: saving_on_rival(run, rival) for name, rival in rival_runs(job, run)},
    )


def _groups(orders: Sequence[OutsideOrder], deadlines: dict[str, int]) -> dict[str, str]:
    """Orders that overlap in one symbol share its moves. Each is given the start of the first of them."""
    groups = {}
    starts: dict[str, int] = {}
    ends: dict[str, int] = {}
    for order in orders:
        if order.arrival >= ends.get(order.symbol, 0):
            starts[order.symbol] = order.arrival
        ends[order.symbol] = max(ends.get(order.symbol, 0), deadlines[order.id])
        groups[order.id] = time_text(starts[order.symbol])
    return groups


def _compared(ours: Execution, theirs: Execution, deadline: int) -> ComparedOrder:
    saved_bps = (theirs.shortfall_bps or 0.0) - (ours.shortfall_bps or 0.0)
    return ComparedOrder(
        id=theirs.id,
        deadline=time_text(deadline),
        shortfall_bps=theirs.shortfall_bps or 0.0,
        fivezone_bps=ours.shortfall_bps or 0.0,
        filled_share=ours.filled_share or 0.0,
        saved=saved_bps * (ours.value or 0.0) / BPS,
    )


def _on_impact(left_out_bps: float | None) -> str:
    if left_out_bps is None:
        return "Your fills state their impact, so they were simulated too. Each side pays for its own."
    if not left_out_bps:
        return (
            "The simulated market did not react to fivezone's orders. The ticks hold the impact of your own"
            " trading, so fivezone is in effect charged that."
        )
    return (
        "The ticks already hold the impact of your own trading, so fivezone is in effect charged that, and"
        f" its own simulated impact of {figure(left_out_bps)} bps is left out. If your fills did not move"
        " these ticks, take that much off the saving. What either would gain by moving the price less"
        " cannot be seen."
    )


def _limits(
    ours: Sequence[Execution], orders: Sequence[OutsideOrder], has_own_fees: bool, groups: int
) -> Iterator[str]:
    yield (
        "fivezone's fills are simulated. Its place in each queue is estimated, and it uses no auction, dark"
        " pool or hidden size."
    )
    if large := sum((row.participation or 0.0) > LARGE_PARTICIPATION for row in ours):
        yield (
            f"In {counted(large, 'order')} fivezone was over {LARGE_PARTICIPATION:.0%} of the volume."
            " At that size its cost is mostly impact, and is far less certain."
        )
    if (filled := total_of(ours).filled_share or 0.0) < 1.0 - 1e-9:
        yield (
            f"fivezone left {share(1.0 - filled)} unfilled. That is charged at the far side of the quote at"
            " the deadline, whatever size was shown there."
        )
    if count := sum(not any(row.end for row in order.rows) for order in orders):
        yield (
            f"For {counted(count, 'order')} the deadline is the time of your last fill, or a second after the"
            " arrival if that is later. It was not known in advance; a column end_time gives the real one."
        )
    if not all(order.is_arrival_given for order in orders):
        yield (
            "An order with no arrival_time starts at its first fill. That flatters your resting orders, whose"
            " wait is not counted."
        )
    if not any(row.ordered for order in orders for row in order.rows):
        yield "What you left unfilled is not known, and is not charged; a column order_quantity gives it."
    if groups < len(orders):
        yield (
            "Orders that overlap in one symbol take turns, as they would live. In the error they count as"
            " one, as do orders that arrive together."
        )
    yield (
        "fivezone pays exchange.maker_fee and exchange.taker_fee, and you the fees in the file; they must"
        " cover the same charges."
        if has_own_fees
        else "fivezone is charged the fees that each of your orders paid, so only the prices differ."
    )
