"""Builds the parts of an engine from a configuration."""

from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

from fivezone.app.config.loading import Configuration
from fivezone.app.config.plugins import find_class
from fivezone.app.config.schema import AdapterChoice, SymbolConfig
from fivezone.app.config.validation import validate
from fivezone.engine.calendar import ALWAYS_OPEN, Calendar
from fivezone.engine.core.setup import CoreSetup, SymbolSetup
from fivezone.engine.errors import FAULTS, InputError, describe_fault
from fivezone.engine.ports import Broker, Context, Feed
from fivezone.engine.strategy import Market, Strategy
from fivezone.engine.times import MILLISECOND
from fivezone.strategies.model import Model
from fivezone.strategies.policy import Policy
from fivezone.strategies.settings import Execution
from fivezone.strategies.signals.channel import Channel
from fivezone.strategies.signals.settings import SignalSettings
from fivezone.strategies.signals.source import Signal

Built = TypeVar("Built")
Finder = Callable[[str, str, type, str], Any]
Maker = Callable[[Market, SymbolConfig, Configuration, Finder], Strategy]


def core_setup(config: Configuration, is_live: bool = False, make: Maker | None = None) -> CoreSetup:
    """Plug-ins are loaded here, once. Cores that are built from the result never read their files again."""
    settings = config.settings
    find = cache(find_class)

    def for_symbol(symbol: str) -> SymbolSetup:
        tables = config.for_symbol(symbol)
        return SymbolSetup(
            make_strategy=lambda market: (make or make_strategy)(market, tables, config, find),
            target=tables.strategy.target,
            instrument=tables.instrument,
            orders=tables.orders,
            risk=tables.risk,
            is_live=is_live,
            variance=tables.strategy.variance,
            impact=tables.strategy.impact_scale if settings.exchange.reaction else 0.0,
            fees=tables.exchange,
        )

    # A wrong plug-in or option should be found now, not at some symbol's first tick.
    for symbol in settings.symbols or ("", *settings.symbol):
        for_symbol(symbol).make_strategy(Market(symbol, lambda _: None))
    return CoreSetup(
        symbols=settings.symbols,
        calendar=Calendar(settings.calendar or ALWAYS_OPEN),
        risk=settings.risk,
        for_symbol=for_symbol,
        account=settings.account,
        assumes_loss_limit=is_live,
    )


def make_strategy(market: Market, tables: SymbolConfig, config: Configuration, find: Finder) -> Strategy:
    key = "strategy.policy"
    kind = find("strategies", tables.strategy.policy, Strategy, key)
    options = validate(kind.Options, tables.strategy.options, config.where, ("strategy", "options"))
    extra = (make_model(market, tables, config, find),) if issubclass(kind, Policy) else ()
    strategy: Strategy = _construct(key, kind, market, options, *extra)
    return strategy


def make_model(
    market: Market, tables: SymbolConfig, config: Configuration, find: Finder = find_class
) -> Model:
    channels = [
        Channel(name, signal, make_signal(name, signal, market.symbol, config.where, find), market)
        for name, signal in tables.signals.items()
    ]
    exchange = config.settings.exchange
    execution = Execution(
        impact=exchange.impact,
        impact_exponent=exchange.impact_exponent,
        latency=round(exchange.latency_ms * MILLISECOND),
        states_latency="latency_ms" in exchange.model_fields_set,
    )
    return Model(market, tables.strategy, channels, execution)


def make_signal(
    name: str, settings: SignalSettings, symbol: str, where: str, find: Finder = find_class
) -> Signal:
    key = f"signals.{name}.source"
    kind = find("signals", settings.source or ("external" if settings.file else name), Signal, key)
    options = validate(kind.Options, settings.options, where, ("signals", name, "options"))
    signal: Signal = _construct(
        key, kind, options, settings.symbol or symbol, settings.window or settings.time_scale
    )
    return signal


def make_feed(config: Configuration, context: Context) -> Feed:
    feed: Feed = _make_adapter("feed", config.settings.feed, Feed, config.where, context)
    return feed


def make_broker(config: Configuration, context: Context) -> Broker:
    broker: Broker = _make_adapter("broker", config.settings.broker, Broker, config.where, context)
    return broker


def watched_symbols(config: Configuration) -> tuple[str, ...]:
    """The traded symbols, and then those that signals and rates come from."""
    traded = config.settings.symbols
    signals = [signal for symbol in traded for signal in config.for_symbol(symbol).signals.values()]
    others = [other for signal in signals for other in (signal.symbol, *signal.watches)]
    return tuple(dict.fromkeys([*traded, *filter(None, others), *config.settings.account.rate_symbols]))


def _make_adapter(table: str, choice: AdapterChoice, base: type, where: str, context: Context) -> Any:
    key = f"{table}.kind"
    kind = find_class(f"{table}s", choice.kind, base, key)
    return _construct(key, kind, validate(kind.Options, choice.options, where, (table,)), context)


def _construct(key: str, kind: Callable[..., Built], *arguments: object) -> Built:
    try:
        return kind(*arguments)
    except InputError:
        raise
    except FAULTS as error:
        raise InputError(f"{key}: creating it raised {describe_fault(error)}") from error
