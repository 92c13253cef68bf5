"""Replays the ticks with probes in place of the strategies, so that the fit sees what a policy would."""

from collections.abc import Callable, Mapping
from typing import Final

from fivezone.adapters.exchange.venue import SimulatedExchange
from fivezone.app.replay.job import ReplayJob
from fivezone.app.replay.observer import Observer
from fivezone.app.replay.runner import Runner
from fivezone.app.wiring import core_setup, make_model
from fivezone.engine.core.core import Core
from fivezone.engine.core.setup import SymbolSetup
from fivezone.engine.errors import InputError
from fivezone.engine.outputs import Fill, Notice, Output
from fivezone.engine.settings import OrderSettings
from fivezone.engine.strategy import Market
from fivezone.strategies.calibration.probe import Probe, Trial
from fivezone.strategies.signals.settings import SignalSettings

UNLIMITED: Final = 1e15


class _Reports(Observer):
    def __init__(self, probes: Mapping[str, Probe], faults: dict[str, None]) -> None:
        super().__init__()
        self._probes = probes
        self._faults = faults

    def on_output(self, output: Output) -> None:
        if isinstance(output, Fill):
            self._probes[output.symbol].on_fill(output)
        elif isinstance(output, Notice) and output.code == "halted":
            raise InputError(f"calibration stopped: {output.message}")
        elif isinstance(output, Notice) and output.code.startswith("signal_"):
            self._faults[f"{output.symbol}: {output.message}"] = None


def _unsmoothed(signals: dict[str, SignalSettings]) -> dict[str, SignalSettings]:
    """Noise cannot be measured in readings from which it has been filtered."""
    return {
        name: signal.model_copy(update={"noise": 0.0}) if signal.standardise else signal
        for name, signal in signals.items()
    }


def run_probes(
    job: ReplayJob,
    signals: Mapping[str, dict[str, SignalSettings]],
    trials: Mapping[str, Trial],
    faults: dict[str, None],
    on_progress: Callable[[float], None],
) -> dict[str, Probe]:
    """`signals` and `trials` are by symbol. One left out has its own signals, unsmoothed, and no orders."""
    config, probes = job.config, dict[str, Probe]()
    setup = core_setup(config)

    def for_symbol(symbol: str) -> SymbolSetup:
        own = config.for_symbol(symbol)
        own = own.model_copy(update={"signals": signals.get(symbol) or _unsmoothed(own.signals)})

        def make_probe(market: Market) -> Probe:
            probes[symbol] = Probe(market, trials.get(symbol, Trial(0.0)), make_model(market, own, config))
            return probes[symbol]

        # The trial orders' position wanders, and means nothing.
        unlimited = dict.fromkeys(("max_position", "max_order", "max_notional"), UNLIMITED)
        risk = own.risk.model_copy(update=unlimited) if symbol in trials else own.risk
        return SymbolSetup(make_probe, 0.0, own.instrument, OrderSettings(threshold=0.0), risk)

    core = Core(
        setup._replace(
            for_symbol=for_symbol, risk=setup.risk.model_copy(update={"max_daily_loss": UNLIMITED})
        )
    )
    exchange = SimulatedExchange(
        config.settings.exchange.model_copy(update={"limits": "none"}), config.symbol_risk
    )
    runner = Runner(core, exchange, job.scheduled, [_Reports(probes, faults)])
    for batch in job.source.batches():
        runner.play(batch)
        on_progress(job.source.progress)
    return probes
