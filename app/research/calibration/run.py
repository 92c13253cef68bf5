"""Runs a calibration, for the command and for the Python API."""

import tomllib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Final

import msgspec

from fivezone.adapters.saving import save_text
from fivezone.app.config.loading import Configuration
from fivezone.app.replay.job import ReplayJob
from fivezone.app.research.calibration.document import configuration_text, names_signals
from fivezone.app.research.calibration.probing import Passes, learns, try_speculating
from fivezone.app.research.calibration.report import write_report
from fivezone.app.research.calibration.summary import SymbolSummary, describe_fit, may_speculate
from fivezone.engine.calendar import Calendar
from fivezone.engine.errors import InputError
from fivezone.strategies.adaptive.candidates import CANDIDATES
from fivezone.strategies.calibration.fit import SymbolFit
from fivezone.strategies.calibration.learnt import take_learnt
from fivezone.strategies.calibration.probe import Probe
from fivezone.strategies.calibration.samples import Samples

FEWEST_MINUTES: Final = 10


@dataclass(frozen=True)
class Calibration:
    symbols: dict[str, SymbolSummary]
    notes: list[str]
    text: str  # the configuration, as commented TOML

    @property
    def summary(self) -> dict[str, Any]:
        """The result as JSON values."""
        return {"symbols": msgspec.to_builtins(self.symbols), "notes": self.notes}


def calibrate(
    job: ReplayJob,
    risk_aversion: float | None = None,
    order_size: float | None = None,
    on_progress: Callable[[float], None] = lambda _: None,
) -> Calibration:
    """Fits the configured signals, or all the built-in ones where the configuration names none."""
    given = job.config
    if not names_signals(given):
        is_adaptive = given.settings.strategy.policy == "adaptive"
        job = job.with_values({"signals": CANDIDATES["adaptive" if is_adaptive else "calibrated"]})
    calendar = Calendar(given.raw["calendar"])
    passes = Passes(job)
    has_trial = any(may_speculate(given.for_symbol(name).strategy) for name in ("", *given.settings.symbol))

    def progress(passes_done: int) -> Callable[[float], None]:
        return lambda share: on_progress((passes_done + share) / (3 if has_trial else 2))

    probes = passes.watch(progress(0))
    fits, notes = _first_fits(probes, calendar, order_size)
    for symbol, fit in fits.items():
        if learns(given, symbol):
            fit.fit_variance(Samples.of(probes[symbol], calendar), calendar, [0.0])
            take_learnt(fit, passes.learnt[symbol])
    if others := {symbol: fit for symbol, fit in fits.items() if not learns(given, symbol)}:
        _finish_fits(others, passes.try_orders(others, progress(1)), calendar)

    def written() -> Calibration:
        symbols = {
            name: describe_fit(fit, job.config.for_symbol(name).strategy, risk_aversion)
            for name, fit in fits.items()
        }
        all_notes = [*job.source.notes, *job.notes, *notes, *passes.faults]
        return Calibration(symbols, all_notes, configuration_text(symbols, given, job.config))

    # Speculation is tried even where it was given as true, since an earlier fit may have written that.
    untried = [name for name in fits if may_speculate(given.for_symbol(name).strategy)]
    if untried:
        fitted = Configuration(tomllib.loads(written().text), given.where)
        for symbol, pnl in try_speculating(replace(job, config=fitted), untried, progress(2)).items():
            fits[symbol].speculative_pnl = pnl
    return written()


def _first_fits(
    probes: Mapping[str, Probe], calendar: Calendar, order_size: float | None
) -> tuple[dict[str, SymbolFit], list[str]]:
    """Returns the fits, and the reason for each symbol that cannot be fitted."""
    fits = {}
    notes = []
    for symbol, probe in probes.items():
        samples = Samples.of(probe, calendar)
        if (minutes := len(samples.reaches(60)) // 60) < FEWEST_MINUTES:
            notes.append(
                f"{symbol} has under {FEWEST_MINUTES} minutes of good quotes ({minutes}) in the trading hours"
                f" of calendar {calendar.code}"
            )
        elif not samples.mid.std():
            notes.append(f"the price of {symbol} never moves")
        else:
            fits[symbol] = SymbolFit.from_watching(probe, samples, order_size)
    if not fits:
        raise InputError(f"there is too little to calibrate on: {'; '.join(notes) or 'no quotes'}")
    return fits, notes


def _finish_fits(
    fits: Mapping[str, SymbolFit], probes: Mapping[int, Mapping[str, Probe]], calendar: Calendar
) -> None:
    for symbol, fit in fits.items():
        samples = Samples.of(probes[0][symbol], calendar)
        fit.fit_price_moves(samples, calendar)
        for offset in fit.offsets:
            # Other prices are judged against the touch, so they count only where it had enough fills.
            if not offset or 0 in fit.prices:
                fit.fit_fills(probes[offset][symbol], samples)


@dataclass(frozen=True)
class Request:
    """The options of a calibration, and where its result goes."""

    sharpe: float | None
    volatility: float | None
    order_size: float | None
    out: Path | None

    def check(self, inputs: Sequence[Path], spell: Callable[[str], str] = str) -> None:
        """`spell` gives a field's name as the user wrote it."""
        if (self.sharpe is None) != (self.volatility is None):
            raise InputError(
                f"risk aversion is {spell('sharpe')} divided by {spell('volatility')}: give both, or neither"
            )
        for name in ("sharpe", "volatility", "order_size"):
            value = getattr(self, name)
            if value is not None and not 1e-9 <= value <= 1e15:
                raise InputError(f"{spell(name)} is {value:g}; it must be from 1e-09 to 1e+15")
        out = self.out
        if out and (out.is_dir() or out.resolve() in [path.resolve() for path in inputs]):
            raise InputError(
                f"{spell('out')} {out} is a folder or one of the inputs; name a file such as fitted.toml"
            )

    def run(self, job: ReplayJob, on_progress: Callable[[float], None] = lambda _: None) -> Calibration:
        risk_aversion = self.sharpe / self.volatility if self.sharpe and self.volatility else None
        fitted = calibrate(job, risk_aversion, self.order_size, on_progress)
        if self.out:
            write_report(report_beside(self.out), fitted.symbols, fitted.notes, fitted.text)
            save_text(self.out, fitted.text)
        return fitted


def report_beside(configuration: Path) -> Path:
    return configuration.with_suffix(".report.html")
