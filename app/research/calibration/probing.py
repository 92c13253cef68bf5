"""A calibration's replays: with probes in place of the strategies, and then with the fitted policy."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Final

import numpy as np

from fivezone.adapters.exchange.venue import SimulatedExchange
from fivezone.adapters.ticks.batch import Ticks
from fivezone.app.config.loading import Configuration
from fivezone.app.config.wiring import core_setup, make_model
from fivezone.app.replay.job import ReplayJob
from fivezone.app.replay.observer import Observer
from fivezone.app.replay.runner import Runner
from fivezone.engine.core.core import Core
from fivezone.engine.core.setup import SymbolSetup
from fivezone.engine.core.view import CoreView
from fivezone.engine.errors import InputError
from fivezone.engine.events import CorporateAction, SignalRead
from fivezone.engine.fixed import MONEY_UNIT
from fivezone.engine.outputs import Fill, Notice, Output
from fivezone.engine.settings import OrderSettings
from fivezone.engine.strategy import Market
from fivezone.engine.times import HOUR, MINUTE, time_text
from fivezone.strategies.adaptive.policy import AdaptivePolicy
from fivezone.strategies.calibration.estimate import Estimate, mean
from fivezone.strategies.calibration.fit import SymbolFit
from fivezone.strategies.calibration.probe import Probe, Trial
from fivezone.strategies.settings import StrategySettings
from fivezone.strategies.signals.settings import SignalSettings

UNLIMITED: Final = 1e15
MOST_BYTES_KEPT: Final = 64 << 20  # about a million ticks
SAMPLE_EVERY: Final = MINUTE


class _Reports(Observer):
    hears_orders = False

    def __init__(self, probes: Mapping[str, Probe], faults: dict[str, None]) -> None:
        super().__init__()
        self._probes = probes
        self._faults = faults

    def on_output(self, output: Output) -> None:
        if isinstance(output, Fill):
            self._probes[output.symbol].on_fill(output)
        elif isinstance(output, Notice) and output.code == "halted":
            raise InputError(f"calibration stopped: {output.message}")
        elif isinstance(output, Notice) and output.code == "possible_split":
            raise InputError(
                f"the price of {output.symbol} jumps at {time_text(output.time)} as it would at a split;"
                " give the split with --actions, or leave out the days before it"
            )
        elif isinstance(output, Notice) and output.code.startswith("signal_"):
            self._faults[f"{output.symbol}: {output.message}"] = None


def _unsmoothed(signals: dict[str, SignalSettings]) -> dict[str, SignalSettings]:
    """Noise cannot be measured in readings from which it has been filtered."""
    return {
        name: signal.model_copy(update={"noise": 0.0}) if signal.standardise else signal
        for name, signal in signals.items()
    }


class _Engine:
    """An engine and an exchange of its own, so that its trial orders meet no others."""

    def __init__(
        self,
        job: ReplayJob,
        faults: dict[str, None],
        trials: Mapping[str, Trial],
        signals: Callable[[str], dict[str, SignalSettings]] = lambda _: {},
    ) -> None:
        """A symbol that is not among `trials` gets no orders."""
        self.probes: dict[str, Probe] = {}
        self._config = job.config
        self._trials = trials
        self._signals = signals
        setup = core_setup(job.config)
        risk = setup.risk.model_copy(update={"max_daily_loss": UNLIMITED})
        core = Core(setup._replace(for_symbol=self._for_symbol, risk=risk))
        exchange = SimulatedExchange(
            job.config.settings.exchange.model_copy(update={"limits": "none"}), job.config.symbol_risk
        )
        self.runner = Runner(core, exchange, job.scheduled, [_Reports(self.probes, faults)])

    def _for_symbol(self, symbol: str) -> SymbolSetup:
        settings = self._config.for_symbol(symbol).model_copy(update={"signals": self._signals(symbol)})

        def make_probe(market: Market) -> Probe:
            trial = self._trials.get(symbol, Trial(0.0))
            self.probes[symbol] = Probe(market, trial, make_model(market, settings, self._config))
            return self.probes[symbol]

        # The trial orders' position wanders, and means nothing.
        unlimited = dict.fromkeys(("max_position", "max_order", "max_notional"), UNLIMITED)
        risk = settings.risk.model_copy(update=unlimited) if symbol in self._trials else settings.risk
        return SymbolSetup(
            make_strategy=make_probe,
            target=0.0,
            instrument=settings.instrument,
            orders=OrderSettings(threshold=0.0),
            risk=risk,
        )


class _Learners:
    """An engine with no targets, in which `adaptive` only learns. It starts from nothing that was stated."""

    def __init__(self, job: ReplayJob, faults: dict[str, None]) -> None:
        self.policies: dict[str, AdaptivePolicy] = {}
        self._config = job.config
        self._setup = setup = core_setup(job.config)
        exchange = SimulatedExchange(job.config.settings.exchange, job.config.symbol_risk)
        inputs = [event for event in job.scheduled if isinstance(event, SignalRead | CorporateAction)]
        core = Core(setup._replace(for_symbol=self._for_symbol))
        self.runner = Runner(core, exchange, inputs, [_Reports({}, faults)])

    def _for_symbol(self, symbol: str) -> SymbolSetup:
        given = self._config.for_symbol(symbol)
        signals = {
            name: signal.model_copy(update={"gain": None, "beta": None})
            for name, signal in given.signals.items()
            if learns(self._config, symbol) and not signal.horizon
        }
        settings = given.model_copy(update={"signals": signals, "strategy": StrategySettings()})

        def make_policy(market: Market) -> AdaptivePolicy:
            self.policies[symbol] = AdaptivePolicy(market, None, make_model(market, settings, self._config))
            self.policies[symbol].learner.gains.drift = 0.0
            return self.policies[symbol]

        return self._setup.for_symbol(symbol)._replace(make_strategy=make_policy, target=None)


def learns(config: Configuration, symbol: str) -> bool:
    return config.for_symbol(symbol).strategy.policy == "adaptive"


class Passes:
    """The ticks are kept from the first pass for the second, unless they are too many."""

    def __init__(self, job: ReplayJob) -> None:
        self.faults: dict[str, None] = {}  # of the signals, each once
        self.learnt: dict[str, AdaptivePolicy] = {}  # by symbol, after the first pass
        self._job = job
        self._kept: list[Ticks] = []

    def watch(self, on_progress: Callable[[float], None]) -> dict[str, Probe]:
        """The first pass follows each symbol's signals, and sends no orders."""
        job = self._job
        size = 0
        config = job.config

        def signals(symbol: str) -> dict[str, SignalSettings]:
            return {} if learns(config, symbol) else _unsmoothed(config.for_symbol(symbol).signals)

        engine = _Engine(job, self.faults, {}, signals)
        runners = [engine.runner]
        if any(learns(config, symbol) for symbol in ("", *config.settings.symbol)):
            learners = _Learners(job, self.faults)
            self.learnt = learners.policies
            runners.append(learners.runner)
        for batch in job.source.batches():
            for runner in runners:
                runner.play(batch)
            on_progress(job.source.progress)
            size += batch.rows.nbytes + batch.depth.nbytes
            if size <= MOST_BYTES_KEPT:
                self._kept.append(batch)
            else:
                self._kept.clear()
        return engine.probes

    def try_orders(
        self, fits: Mapping[str, SymbolFit], on_progress: Callable[[float], None]
    ) -> dict[int, dict[str, Probe]]:
        """The second pass rests orders at every offset from the touch. Only the touch follows signals."""

        def trials(offset: int) -> dict[str, Trial]:
            return {
                name: Trial(fit.order_size, offset) for name, fit in fits.items() if offset in fit.offsets
            }

        def fitted_signals(symbol: str) -> dict[str, SignalSettings]:
            return (
                {name: signal.settings for name, signal in fits[symbol].signals.items()}
                if symbol in fits
                else {}
            )

        job = self._job
        kept = self._kept
        self._kept = []
        engines = {0: _Engine(job, self.faults, trials(0), fitted_signals)}
        for offset in {offset for fit in fits.values() for offset in fit.offsets if offset}:
            engines[offset] = _Engine(job, self.faults, trials(offset))
        for done, batch in enumerate(kept or job.source.batches(), start=1):
            for engine in engines.values():
                engine.runner.play(batch)
            on_progress(done / len(kept) if kept else job.source.progress)
        return {offset: engine.probes for offset, engine in engines.items()}


class _Pnl(Observer):
    def __init__(self, symbols: Sequence[str]) -> None:
        super().__init__(SAMPLE_EVERY)
        self.by_symbol = {symbol: [0.0] for symbol in symbols}

    def on_sample(self, view: CoreView) -> None:
        for symbol, series in self.by_symbol.items():
            book = view.symbols.get(symbol)
            if book is not None and book.zone:
                series.append(book.pnl / MONEY_UNIT)


def try_speculating(
    job: ReplayJob, symbols: Sequence[str], on_progress: Callable[[float], None]
) -> dict[str, Estimate]:
    """Each symbol's P&L an hour with no target. It flatters, being measured on the ticks that were fitted."""
    pnl = _Pnl(symbols)
    kept = [event for event in job.scheduled if isinstance(event, SignalRead | CorporateAction)]
    values = {"strategy.target": 0, "risk.max_daily_loss": UNLIMITED}
    replace(job, scheduled=kept, with_targets=False, with_forecasts=False).with_values(values).run(
        [pnl], on_progress
    )
    return {
        symbol: mean(np.diff([0.0, *series])).times(HOUR / SAMPLE_EVERY)
        for symbol, series in pnl.by_symbol.items()
    }
