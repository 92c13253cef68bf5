"""Reads a replay's record, and gives its result."""

from collections.abc import Mapping
from typing import Final

from msgspec.structs import replace

from fivezone.app.analysis.balances import Balances
from fivezone.app.analysis.costs import TrackingPenalty
from fivezone.app.analysis.days import Days, Period
from fivezone.app.analysis.evidence import saving_on_crossing
from fivezone.app.analysis.executions import Executions, Shelf, total_of
from fivezone.app.analysis.forecasts import ForecastScores
from fivezone.app.analysis.record import Closing, RecordBatch
from fivezone.app.analysis.result import ExactBooks, Execution, LargestExposure, Summary
from fivezone.app.analysis.tape import LOOK_BACK, Tape
from fivezone.app.config.loading import Configuration
from fivezone.engine.account.holding import Holding
from fivezone.engine.calendar import ALWAYS_OPEN, Calendar
from fivezone.engine.descriptions import Books, NoticeRow
from fivezone.engine.fixed import fixed_text, money_text
from fivezone.engine.intent import ZONES
from fivezone.engine.times import time_text

NOTICES_KEPT: Final = 50


class Analysis:
    """Give it each batch of the record, then ask for the `summary`."""

    _closing: Closing

    def __init__(self, config: Configuration) -> None:
        self._config = config
        self._tape = Tape(Calendar(config.settings.calendar or ALWAYS_OPEN))
        self._period = Period()
        self._days = Days(self._tape, self._period.add)
        self._penalty = TrackingPenalty(self._tape, config)
        self._forecasts = ForecastScores(self._tape, config)
        self._balances = Balances(only_extremes=True)
        self._ended = Shelf()
        self._executions = Executions(self._tape, LOOK_BACK, self._ended)
        self._notices: list[NoticeRow] = []
        self._largest_gross = self._largest_net = 0.0

    def read(self, batch: RecordBatch) -> None:
        for reader in (self._tape, self._days, self._penalty, self._executions, self._forecasts):
            reader.read(batch)
        if (series := self._balances.follow(batch)) is not None:
            self._largest_gross = max(self._largest_gross, float(series.gross.max()))
            extremes = (float(series.net.max()), float(series.net.min()))
            self._largest_net = max(self._largest_net, *extremes, key=abs)
        for notice in batch.notices:
            if len(self._notices) < NOTICES_KEPT or notice["level"] == "error":
                self._notices.append(notice)
        if batch.closing is not None:
            self._closing = batch.closing
            self._days.agree_with(
                {symbol: ending.account for symbol, ending in batch.closing.symbols.items()}
            )
            for day in self._days.kept:
                self._period.add(day)

    def summary(self) -> Summary:
        closing = self._closing
        symbols = closing.symbols
        executions = self._executions.rows(self._ended.windows.values(), self._tape.trades)
        common = summary_of(
            period=self._period,
            executions=executions,
            books=closing.books,
            exact=exact_books(closing.exact_pnl, {name: ending.account for name, ending in symbols.items()}),
            first=closing.first,
            policy={symbol: ending.policy for symbol, ending in symbols.items()},
            timezone=self._tape.calendar.timezone,
            config=self._config,
        )
        return replace(
            common,
            from_recording=closing.from_recording,
            synthetic=closing.is_synthetic,
            zones={zone: sum(ending.zone_decisions[zone] for ending in symbols.values()) for zone in ZONES},
            zone_seconds={
                zone: sum(ending.zone_time[zone] for ending in symbols.values()) / 1e9 for zone in ZONES
            },
            events_per_second=round(closing.books["events"] / closing.seconds_taken),
            learnt={symbol: ending.learnt for symbol, ending in symbols.items() if ending.learnt},
            trouble=closing.trouble,
            costs=self._period.costs.result(self._period.split_factors, self._penalty.result(closing)),
            forecasts=self._forecasts.result(),
            # Running sums of floats leave dust that depends on where the batches end.
            largest_exposure=LargestExposure(round(self._largest_gross, 4), round(self._largest_net, 4)),
            max_gross=closing.max_gross,
            max_net=closing.max_net,
            mean_gap_risk=closing.gap_risk.mean if closing.gap_risk else None,
            largest_gap_risk=closing.gap_risk.largest if closing.gap_risk else None,
            untraded=closing.untraded,
            problems=closing.problems,
            notes=closing.notes,
            notices=self._notices,
            assumed=closing.assumed,
        )


def exact_books(pnl: int, accounts: Mapping[str, Holding]) -> ExactBooks:
    return ExactBooks(
        pnl=money_text(pnl),
        position={symbol: fixed_text(account.position) for symbol, account in accounts.items()},
        mark={symbol: fixed_text(account.mark) for symbol, account in accounts.items()},
    )


def as_real(summary: Summary) -> Summary:
    """The impact of real fills is in the market's prices, and is not known. A replay's fills state theirs."""
    if summary.costs.impact:
        return replace(summary, simulated=False)
    return replace(
        summary,
        simulated=False,
        costs=replace(summary.costs, impact=None),
        executions=[replace(row, impact=None, impact_bps=None) for row in summary.executions],
        execution_total=replace(summary.execution_total, impact_bps=None),
        days=[replace(day, impact=None) for day in summary.days],
    )


def summary_of(
    *,
    period: Period,
    executions: list[Execution],
    books: Books,
    exact: ExactBooks,
    first: int,
    policy: dict[str, str],
    timezone: str,
    config: Configuration,
) -> Summary:
    """What a replay and a daemon both know. The rest is left empty."""
    traded = period.traded()
    return Summary(
        simulated=True,
        source="replay",
        from_recording=False,
        before_fees=not (config.has_fees or books["fees"]),
        synthetic=False,
        books=books,
        first=time_text(first),
        policy=policy,
        zones={},
        zone_seconds={},
        events_per_second=0,
        exact=exact,
        learnt={},
        traded_value={symbol: turnover["value"] for symbol, turnover in traded.items()},
        traded=traded,
        trouble={},
        timezone=timezone,
        costs=period.costs.result(period.split_factors, penalty=None),
        executions=executions,
        execution_total=total_of(executions),
        days=period.days(executions),
        savings={"crossing": saving_on_crossing(executions)},
        forecasts=[],
        actions=period.actions,
        action_totals=period.action_totals,
        largest_exposure=None,
        max_gross=None,
        max_net=None,
        mean_gap_risk=None,
        largest_gap_risk=None,
        untraded={},
        problems={},
        notes=[],
        notices=[],
        assumed={},
    )
