"""Says what a run took for granted, and why a replay may not have done what its user meant."""

from collections.abc import Iterator

from fivezone.app.config.lists import SYMBOLS_SHOWN, some_of
from fivezone.app.config.loading import Configuration
from fivezone.app.replay.runner import Runner
from fivezone.app.report.wording import money
from fivezone.engine.core.view import CoreView, SymbolView
from fivezone.engine.events import TargetSet
from fivezone.engine.market.futures import looks_like_future
from fivezone.engine.times import DAY, time_text
from fivezone.strategies.adaptive.policy import AdaptivePolicy
from fivezone.strategies.closed_form import TargetPolicy
from fivezone.strategies.policy import Policy
from fivezone.strategies.rivals import Scheduled


def explain_run(runner: Runner, config: Configuration) -> Iterator[str]:
    traded = runner.view.symbols
    if not traded:
        yield "nothing was traded: the data has no quotes"
    yield from explain_money(runner.view)
    for name, symbol in traded.items():
        if not any(symbol.zone_decisions().values()):
            yield f"{name} was never traded: {_why_idle(symbol, runner, config)}"
        elif symbol.instrument.doubt:
            yield f"trading in {name} was stopped: {symbol.instrument.doubt}"
        # Not every market has every signal that adaptive tries unasked.
        is_trying = isinstance(symbol.strategy, AdaptivePolicy) and not _names_signals(config, name)
        if isinstance(symbol.strategy, Policy) and symbol.market.mid and not is_trying:
            for channel in symbol.strategy.model.sources:
                if remark := channel.remark():
                    yield f"signal {channel.name} of {name}: {remark}"
                elif not channel.is_warm:
                    fault = "never warmed up" if channel.filter.time else "gave no readings"
                    yield f"signal {channel.name} of {name} {fault}"
        if (
            isinstance(symbol.strategy, AdaptivePolicy)
            and not (symbol.target or symbol.has_target or symbol.market.orders_sent)
            and symbol.market.mid
            and not runner.has_orders
        ):
            yield _why_untraded(symbol, symbol.strategy)
        is_short = any(standing.horizon < DAY for standing in symbol.market.forecasts.standing.values())
        if is_short and isinstance(symbol.strategy, TargetPolicy | Scheduled):
            yield f"the policy of {name} ignores forecasts of under a day; adaptive trades on them"
        if symbol.market.max_position < symbol.market.lot and symbol.instrument.worth:
            yield f"the position limit of {name} is under its lot of {symbol.market.lot:g}"
    for name in config.given.get("symbol", ()):
        if name not in traded:
            yield f"the settings for {name} were not used: it is not among the symbols"
    late = [event for event in runner.scheduled if isinstance(event, TargetSet)]
    if late:
        yield f"{len(late):,} target(s), from {time_text(late[0].time)} on, come after the last tick"
    if missed := runner.missed_orders():
        yield f"{len(missed):,} order(s) are dated outside the ticks, and are left out: {some_of(missed)}"
    if deep := runner.exchange.deep_orders:
        yield (
            f"{deep:,} market order(s) were over ten times the size shown, so their prices are guesses."
            " If the sizes are in thousands or millions, rescale them; or lower risk.max_order"
        )


def explain_money(view: CoreView) -> Iterator[str]:
    """Says what is taken for granted about multipliers and currencies."""
    instruments = {name: symbol.instrument for name, symbol in view.symbols.items()}
    unstated = {symbol: instrument for symbol, instrument in instruments.items() if not instrument.is_stated}
    plain = [
        symbol
        for symbol, instrument in unstated.items()
        if not (instrument.has_multiplier or instrument.base or instrument.doubt)
    ]
    if alike := list(filter(looks_like_future, plain)):
        yield (
            f"names that are spelt like a future's, but not like one that trades at this time, are taken for"
            f" stocks: {some_of(alike)}. If they are futures, set instrument.multiplier"
        )
    if pairs := [
        f"{symbol} in {instrument.currency}" for symbol, instrument in unstated.items() if instrument.base
    ]:
        yield (
            f"the currency of a pair's prices and fees was read from its name: {some_of(pairs)}."
            " Set instrument.currency to confirm or change it"
        )
    unnamed = [symbol for symbol, instrument in instruments.items() if not instrument.currency]
    if 0 < len(unnamed) < len(instruments):
        yield (
            f"no currency is given for {some_of(unnamed)}, so the account's, {view.currency}, is used;"
            " set instrument.currency if that is wrong"
        )


def assumptions(view: CoreView, config: Configuration) -> dict[str, str]:
    """The settings that were not given, with what stood in for them."""
    by_key: dict[str, dict[str, str]] = {}
    for name, symbol in view.symbols.items():
        for key, text in symbol.assumptions().items():
            by_key.setdefault(key, {})[name] = text
    assumed = dict(config.assumed)
    for key, texts in by_key.items():
        shown = [f"{symbol}: {text}" for symbol, text in texts.items()][:SYMBOLS_SHOWN]
        more = [f"and {len(texts) - len(shown)} more"] if len(texts) > len(shown) else []
        distinct = set(texts.values())
        assumed[key] = distinct.pop() if len(distinct) == 1 else "; ".join(shown + more)
    if config.settings.risk.max_daily_loss is None and view.max_daily_loss is not None:
        assumed["risk.max_daily_loss"] = money(view.max_daily_loss, view.currency)
    if view.currency and config.settings.account.currency is None:
        assumed["account.currency"] = f"{view.currency}, from the symbols"
    exchange = config.settings.exchange
    for key in ("latency_ms", "maker_fee", "taker_fee"):
        if key not in exchange.model_fields_set:
            assumed[f"exchange.{key}"] = f"{getattr(exchange, key):g}"
    told = {symbol.instrument.fees for symbol in view.symbols.values() if symbol.instrument.fees is not None}
    for index, key in enumerate(("maker_fee", "taker_fee") if told and not exchange.states_fees else ()):
        rates = ", ".join(sorted({f"{fees[index]:g}" for fees in told}))
        assumed[f"exchange.{key}"] = f"{rates} of the value, as the venue says"
    if view.venue_latency and "latency_ms" not in exchange.model_fields_set:
        assumed["exchange.latency_ms"] = f"{view.venue_latency / 1e6:.3g}, as the broker measured it"
    return dict(sorted(assumed.items()))


def _why_untraded(symbol: SymbolView, policy: AdaptivePolicy) -> str:
    name = symbol.symbol
    standing = symbol.market.forecasts.standing.values()
    could_speculate = policy.learner.trust.stated or any(forecast.horizon < DAY for forecast in standing)
    if could_speculate and not policy.model.settings.speculation:
        return (
            f"{name} had no target, and strategy.speculation = false forbids positions on signals and"
            " forecasts, so nothing was traded; give --targets, or set it to true"
        )
    if standing:
        return f"{name} was not traded: its forecasts were too small to pay for the costs"
    return f"{name} had no target, so nothing was traded; give --targets, --orders or --forecasts"


def _names_signals(config: Configuration, symbol: str) -> bool:
    return "signals" in config.raw or "signals" in config.settings.symbol.get(symbol, {})


def _why_idle(symbol: SymbolView, runner: Runner, config: Configuration) -> str:
    if symbol.market.mid and symbol.instrument.doubt:
        return symbol.instrument.doubt
    if symbol.market.mid:
        return "trading was halted" if runner.view.state == "halted" else symbol.strategy.waiting_for
    if symbol.symbol not in runner.symbols:
        return f"the data holds {', '.join(sorted(runner.symbols)[:SYMBOLS_SHOWN])}, and not it"
    return f"it has no good quote in the trading hours of calendar {config.settings.calendar}"
