"""Says why a replay may not have done what its user meant."""

from collections.abc import Iterator

from fivezone.app.config.loading import Configuration
from fivezone.app.replay.runner import Runner
from fivezone.engine.desk import Desk
from fivezone.engine.events import TargetSet
from fivezone.engine.times import time_text
from fivezone.strategies.policy import Policy

SYMBOLS_SHOWN = 5


def explain_run(runner: Runner, config: Configuration) -> Iterator[str]:
    desks = runner.core.desks
    if not desks:
        yield "nothing was traded: the data has no quotes"
    for desk in desks.values():
        if not any(desk.zone_decisions().values()):
            yield f"{desk.symbol} was never traded: {_why_idle(desk, runner, config)}"
        if isinstance(desk.strategy, Policy) and desk.market.mid:
            for channel in desk.strategy.model.channels:
                if not channel.is_warm:
                    fault = "never warmed up" if channel.filter.time else "gave no readings"
                    yield f"signal {channel.name} of {desk.symbol} {fault}"
        if desk.market.max_position < desk.market.lot:
            yield f"the position limit of {desk.symbol} is under its lot of {desk.market.lot:g}"
    for name in config.given.get("symbol", ()):
        if name not in desks:
            yield f"the settings for {name} were not used: it is not among the symbols"
    late = [event for event in runner.scheduled if isinstance(event, TargetSet)]
    if late:
        yield f"{len(late):,} target(s), from {time_text(late[0].time)} on, come after the last tick"
    if deep := runner.exchange.deep_orders:
        yield (
            f"{deep:,} market order(s) were over ten times the size shown, so their prices are guesses."
            " If the sizes are in thousands or millions, rescale them; or lower risk.max_order"
        )


def _why_idle(desk: Desk, runner: Runner, config: Configuration) -> str:
    if desk.market.mid:
        return "trading was halted" if runner.core.floor.state == "halted" else desk.strategy.waiting_for
    if desk.symbol not in runner.symbols:
        return f"the data holds {', '.join(sorted(runner.symbols)[:SYMBOLS_SHOWN])}, and not it"
    return f"it has no good quote in the trading hours of calendar {config.settings.calendar}"
