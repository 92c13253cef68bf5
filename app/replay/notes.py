"""Says what a run took for granted, and why a replay may not have done what its user meant."""

from collections.abc import Container, Iterator, Mapping

from fivezone.app.config.lists import SYMBOLS_SHOWN, listed, some_of
from fivezone.app.config.loading import Configuration
from fivezone.app.replay.runner import Runner
from fivezone.app.report.wording import by_reason, money
from fivezone.engine.core.view import CoreView, SymbolView
from fivezone.engine.events import OrderSet, TargetSet
from fivezone.engine.fixed import UNIT, is_less
from fivezone.engine.market.futures import looks_like_future
from fivezone.engine.times import DAY, time_text
from fivezone.strategies.adaptive.policy import AdaptivePolicy
from fivezone.strategies.closed_form import BandPolicy, TargetPolicy
from fivezone.strategies.impact.policy import ImpactPolicy
from fivezone.strategies.policy import Policy
from fivezone.strategies.rivals import Scheduled


def explain_run(runner: Runner, config: Configuration, untraded: Mapping[str, str]) -> Iterator[str]:
    traded = runner.view.symbols
    if not traded:
        yield "nothing was traded: the data has no quotes"
    yield from explain_money(runner.view)
    # Where nothing at all was traded, the conclusion says why. A list of orders need not name every symbol.
    if len(untraded) < len(traded) and not runner.has_orders:
        deciding = {
            name: why for name, why in untraded.items() if any(traded[name].zone_decisions().values())
        }
        yield from (f"nothing was traded in {text}" for text in by_reason(deciding))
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
    told = {fees for symbol in view.symbols.values() if (fees := symbol.instrument.told_fees) is not None}
    for index, key in enumerate(("maker_fee", "taker_fee") if told and not exchange.states_fees else ()):
        rates = ", ".join(sorted({f"{fees[index]:g}" for fees in told}))
        assumed[f"exchange.{key}"] = f"{rates} of the value, as the venue says"
    if view.venue_latency and "latency_ms" not in exchange.model_fields_set:
        assumed["exchange.latency_ms"] = f"{view.venue_latency / 1e6:.3g}, as the broker measured it"
    return dict(sorted(assumed.items()))


def why_untraded(runner: Runner, config: Configuration, filled: Container[str]) -> dict[str, str]:
    """The reason for each symbol that had no fill."""
    symbols = runner.view.symbols.items()
    return {name: _why_no_fill(symbol, runner, config) for name, symbol in symbols if name not in filled}


def _why_no_fill(symbol: SymbolView, runner: Runner, config: Configuration) -> str:
    market = symbol.market
    view = runner.view
    if not any(symbol.zone_decisions().values()):
        return _why_idle(symbol, runner, config)
    if market.orders_sent:
        return "it sent orders, and the market filled none of them"
    if view.state != "active":
        return f"trading was {view.state}: {view.reason}"
    trouble = view.trouble(symbol.symbol, view.now)
    if trouble and trouble[0] != "stale":
        return trouble[1]
    if orders := runner.orders_in(symbol.symbol):
        return _why_no_child(orders[-1])
    gap = abs(symbol.target - symbol.position / UNIT)
    if gap and is_less(gap, market.lot):
        return f"its target is less than a lot of {market.lot:g} from its position"
    if gap and market.max_position < market.lot:
        return f"its position limit is under its lot of {market.lot:g}"
    if any(count for zone, count in symbol.zone_decisions().items() if zone != "make_markets"):
        return "what its policy wanted was too small for an order, or a limit held it back; see the counts"
    if gap:
        return "its policy or its cap on participation allowed no order towards its target"
    settled = "it was already at its target" if symbol.has_target else "it had no target"
    if isinstance(symbol.strategy, Policy) and (declined := list(_chances_declined(symbol.strategy))):
        return listed([*[settled] * symbol.has_target, *declined])
    return settled if symbol.has_target else f"{settled}; give --targets, --orders or --forecasts"


def _why_no_child(order: OrderSet) -> str:
    terms = {"limit price": order.limit_price, "cap on participation": order.max_participation}
    named = [name for name, term in terms.items() if term]
    return f"nothing could be sent within its orders' {listed([*named, 'size', 'time'])}"


def _chances_declined(policy: Policy) -> Iterator[str]:
    """Why a policy that needs no target to trade did not."""
    model = policy.model
    settings = model.settings
    has_forecasts = bool(policy.market.forecasts.taken)
    if isinstance(policy, TargetPolicy | Scheduled):
        return
    if isinstance(policy, AdaptivePolicy):
        has_signals = bool(policy.learner.trust.stated)
        makes_markets = settings.market_making is True
    else:
        has_signals = bool(model.channels)
        makes_markets = (
            not isinstance(policy, BandPolicy | ImpactPolicy) and settings.market_making is not False
        )
    if not settings.speculation and (has_signals or has_forecasts or makes_markets):
        yield "strategy.speculation = false forbids positions on signals, forecasts and making markets"
        return
    if has_forecasts:
        yield "its forecasts were too small to pay for the costs"
    if has_signals:
        yield "its signals were too weak to pay for the costs"
    if makes_markets:
        yield "making markets would not have paid after fees and adverse selection"


def _names_signals(config: Configuration, symbol: str) -> bool:
    return "signals" in config.raw or "signals" in config.settings.symbol.get(symbol, {})


def _why_idle(symbol: SymbolView, runner: Runner, config: Configuration) -> str:
    if symbol.instrument.has_expired:
        return f"the contract expired at {time_text(symbol.instrument.expiry)}"
    if symbol.market.mid and symbol.instrument.doubt:
        return symbol.instrument.doubt
    if symbol.market.mid:
        return "trading was halted" if runner.view.state == "halted" else symbol.strategy.waiting_for
    if symbol.symbol not in runner.symbols:
        return f"the data holds {', '.join(sorted(runner.symbols)[:SYMBOLS_SHOWN])}, and not it"
    return f"it has no good quote in the trading hours of calendar {config.settings.calendar}"
