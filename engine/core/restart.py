"""What a core saves, and how a new core takes it up."""

from typing import Any

import msgspec

from fivezone.engine.core.trader import Trader
from fivezone.engine.errors import InputError
from fivezone.engine.fixed import UNIT
from fivezone.engine.orders.shared import Shared
from fivezone.engine.orders.tracked import TrackedOrder
from fivezone.engine.parents import BY_TARGET
from fivezone.engine.snapshot import MARKETS, History, Snapshot, SymbolSnapshot
from fivezone.engine.strategy import Market


def save_market(market: Market) -> list[list[float]]:
    return [market.impact.save(), market.volume_curve.save()]


def save_symbol(trader: Trader, shared: Shared) -> SymbolSnapshot:
    target = trader.sizing.target
    limits = trader.limits
    control = shared.control
    return SymbolSnapshot(
        account=trader.position.save(),
        history=trader.history,
        priced_at=trader.mark.priced_at,
        tick=trader.instrument.tick_at(trader.position.mark),
        lot=trader.instrument.lot,
        has_target=target.is_set,
        target=target.quantity,
        target_time=target.time,
        target_priced_at=target.priced_at,
        target_is_scheduled=target.is_scheduled,
        configured_target=target.configured,
        extra_target=target.extra,
        terms=target.terms,
        awaits_price=trader.intake.awaits_price,
        outside_until=trader.sizing.outside_until,
        parents=trader.parents.working,
        aim=trader.sizing.aim if trader.sizing.order else None,
        was_flattened=trader.sizing.was_flattened,
        progress=trader.constraints.save(),
        forecasts=[
            (standing.forecast, standing.mid) for standing in trader.market.forecasts.standing.values()
        ],
        first_price=limits.price,
        largest_target=limits.largest_target,
        max_position=limits.max_position,
        holds_market_orders=limits.holds_market_orders,
        split_limits=limits.save_splits(),
        order_times=trader.check.rate.counting(shared.timeline.now),
        halted=control.halted_symbols.get(trader.symbol, ""),
        is_closing=trader.symbol in control.closing,
        is_forced=control.is_forced(trader.symbol),
    )


def own_copy(snapshot: Snapshot) -> Snapshot:
    """Closed orders are taken over as they are: a copy of thousands would raise the memory for good."""
    books = msgspec.structs.replace(snapshot, closed_orders=[], ended_parents=[], learnt={})
    copy = msgspec.json.decode(msgspec.json.encode(books), type=Snapshot)
    copy.closed_orders = snapshot.closed_orders
    copy.ended_parents = [msgspec.structs.replace(order) for order in snapshot.ended_parents]
    copy.learnt = snapshot.learnt
    return copy


def restore_shared(snapshot: Snapshot, shared: Shared, symbols: tuple[str, ...]) -> None:
    control = shared.control
    store = shared.orders
    counts = snapshot.counts
    shared.timeline.now = snapshot.time
    store.sent = counts.orders
    store.amendments = counts.amendments
    store.cancels = counts.cancels
    store.fills = counts.fills
    control.state = snapshot.state
    control.reason = snapshot.reason
    control.flattening = snapshot.flattening
    shared.venue.budget.uses.extend(snapshot.requests)
    rates = shared.portfolio.rates
    if rates.is_assumed:
        rates.use(snapshot.currency)
    quoted = {
        pair: (mid, snapshot.rate_times.get(pair, snapshot.time)) for pair, mid in snapshot.rates.items()
    }
    stated = rates.configured if snapshot.stated_rates is None else snapshot.stated_rates
    rates.restore(quoted, stated, symbols or snapshot.symbols)
    for order in snapshot.closed_orders:
        store.closed[order.order_id] = TrackedOrder.restored(order)
    shared.parents.ended.update((parent.id, parent) for parent in snapshot.ended_parents)


def restore_symbol(trader: Trader, snapshot: Snapshot, shared: Shared) -> str:
    """Returns the fault, if the strategy cannot load what it saved."""
    symbol = trader.symbol
    control = shared.control
    saved = snapshot.symbols[symbol]
    orders = [order for order in snapshot.open_orders if order.symbol == symbol]
    if trader.is_retired and (saved.account.position or orders or saved.parents):
        raise InputError(
            f"the state has orders or a position in {symbol}: list it in `symbols` until it has none"
        )
    trader.position.restore(saved.account)
    for name in History.__struct_fields__:
        setattr(trader.history, name, getattr(saved.history, name))
    if saved.account.mark:  # earlier versions did not note these times
        trader.history.first_priced = saved.history.first_priced or snapshot.time
        trader.mark.time = saved.priced_at or snapshot.time
    trader.awaits_split = any(action.time <= snapshot.time for action in saved.history.pending)
    trader.instrument.restore(saved.account.mark, saved.tick, saved.lot)
    if trader.is_retired:
        return ""
    if saved.account.mark:
        trader.top.filter.start_from(saved.account.mark / UNIT)
    trader.jumps.restore()
    if snapshot.was_resumed or saved.is_closing:
        trader.jumps.accept()
    trader.sizing.restore(saved, snapshot.was_resumed)
    trader.intake.awaits_price = saved.awaits_price and trader.history.last_target is not None
    for forecast, mid in saved.forecasts:
        trader.market.forecasts.take(forecast)
        trader.market.forecasts.standing[forecast.name].mid = mid
    trader.check.rate.uses.extend(saved.order_times)
    for order in orders:
        trader.tracker.restore(TrackedOrder.restored(order))
    trader.parents.restore(saved.parents)
    if trader.sizing.target.is_set:  # a new one has been configured
        trader.parents.end_all("replaced", BY_TARGET, placed_by=snapshot.time)
    trader.sync_position()
    if trader.constraints.is_active or saved.parents or trader.history.pending:
        shared.timeline.set_timer(snapshot.time, symbol)
    if saved.halted:
        control.halted_symbols[symbol] = saved.halted
    if saved.is_closing:
        control.closing[symbol] = saved.is_forced
    if known := snapshot.learnt.get(MARKETS, {}).get(symbol):
        trader.market.impact.load(known[0])
        trader.market.volume_curve.load(known[1])
    learnt: dict[str, Any] = snapshot.learnt.get(symbol, {})
    trader.market.now = snapshot.time
    return trader.host.load(learnt)
