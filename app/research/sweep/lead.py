"""How far a sweep's winner is ahead, and whether that is chance."""

from collections.abc import Mapping, Sequence
from typing import Any, Final

from msgspec import Struct

from fivezone.app.analysis.evidence import ratio_of
from fivezone.app.analysis.result import BPS
from fivezone.app.research.sweep.pools import Outcome
from fivezone.app.research.sweep.ranking import Run

DUST: Final = 1e-7  # what sums of floats leave where two runs traded alike


class Lead(Struct, frozen=True):
    """The best point of a group against the next, in the measure that they were ranked by."""

    group: int
    values: Mapping[str, Any]
    runner_up: Mapping[str, Any]
    lead: float
    error: float | None
    lead_bps: float | None  # of the winner's volume
    error_bps: float | None
    intervals: int  # in which the two differed
    verdict: str


def lead_of(
    best: Run, second: Run, outcomes: tuple[Sequence[Outcome], Sequence[Outcome]], measure: str
) -> Lead:
    """Both runs saw the same market, so their difference is taken in each interval. `outcomes` are theirs."""
    sign = 1.0 if measure == "pnl" else -1.0
    ahead: dict[int, float] = {}
    for direction, folds in zip((sign, -sign), outcomes, strict=True):
        for outcome in folds:
            for interval, amount in outcome["intervals"][measure].items():
                ahead[int(interval)] = ahead.get(int(interval), 0.0) + direction * amount
    differences = [[ahead[interval], 1.0] for interval in sorted(ahead) if abs(ahead[interval]) > DUST]
    mean = ratio_of(differences)
    lead = sign * ((best.figure(measure) or 0.0) - (second.figure(measure) or 0.0))
    error = None if mean.error is None else mean.error * len(differences)
    verdict = "better" if mean.sign > 0 else "too few to tell" if error is None else "no clear difference"

    def in_bps(amount: float | None) -> float | None:
        return BPS * amount / best.volume if best.volume and amount is not None else None

    return Lead(
        group=best.group,
        values=best.values,
        runner_up=second.values,
        lead=lead + 0.0,
        error=error,
        lead_bps=in_bps(lead),
        error_bps=in_bps(error),
        intervals=len(differences),
        verdict=verdict if differences else "tied",
    )
