"""What a command would trade, in words, for the dashboard to show before it is confirmed."""

from typing import Final, NamedTuple

from msgspec import Struct

from fivezone.adapters.pacing import in_parts
from fivezone.app.config.lists import some_of
from fivezone.app.report.wording import counted, figure, money, quantity, rough_duration, share
from fivezone.engine.core.status import side_name
from fivezone.engine.core.view import CoreView, SymbolView
from fivezone.engine.events import OrderSet, Terms
from fivezone.engine.fixed import UNIT, float_to_fixed
from fivezone.engine.parents import ParentOrder
from fivezone.engine.times import SECOND, time_text
from fivezone.strategies.adaptive.estimate import why_unknown

TRADES_LISTED: Final = 6


class Review(Struct):
    """Times are in UTC, and the page puts them in its own zone."""

    question: str
    lines: list[str]
    estimate: str = ""
    fields: dict[str, str] = {}  # what the page sends if it is confirmed


class _Trade(NamedTuple):
    symbol: SymbolView
    size: int  # negative to sell
    why: str

    @property
    def value(self) -> float:
        return abs(self.size) / UNIT * self.symbol.instrument.unit_value(self.symbol.mark / UNIT)

    def words(self, currency: str) -> str:
        what = f"{'Buy' if self.size > 0 else 'Sell'} {_units(abs(self.size))} {self.symbol.symbol}"
        worth = f", worth about {money(self.value, currency)}" if self.value else ""
        return f"{what}{self.why}{worth}."


def review_order(view: CoreView, event: OrderSet, known: ParentOrder | None, now: int) -> Review:
    """`known` is the order that `event` amends or cancels."""
    symbol = view.symbols[event.symbol]
    side = known.side if known else event.side
    filled = known.filled if known else 0
    left = float_to_fixed(event.quantity) - filled
    if known and left <= 0:
        rest = f"{side_name(side)} the last {_units(known.remaining)} {known.symbol}"
        kept = f"The {_units(filled)} that it has filled stay traded." if filled else "It has filled nothing."
        race = "What is at the broker can still fill while the cancel is on its way."
        return Review(f"Cancel order {known.id}?", [f"It will no longer {rest}.", kept, race])
    terms = event.terms.over(known.terms) if known else event.terms
    trade = _Trade(symbol, side * left, " more" if filled else "")
    lines = [trade.words(view.currency)]
    if known:
        totals = f"{_units(known.quantity)} to {quantity(event.quantity)}"
        change = (
            f"stays {_units(known.quantity)}" if filled + left == known.quantity else f"goes from {totals}"
        )
        lines.append(f"Its total {change}, of which {_units(filled)} are filled.")
    ends = terms.deadline or (known.ends if known else symbol.market.calendar.session(now).close)
    lines += [_terms(symbol, side, terms, ends), *_effects(view, trade, event.id)]
    question = f"Amend order {event.id}?" if known else f"Send order {event.id}?"
    return Review(question, lines, _estimate(trade, terms, view.currency))


def _terms(symbol: SymbolView, side: int, terms: Terms, ends: int) -> str:
    market = symbol.market
    limit = f"{quantity(terms.limit_price)} or {'lower' if side > 0 else 'higher'}"
    sentences = [
        f"It trades only at {limit}." if terms.limit_price else "It has no limit price.",
        f"The market is {quantity(market.bid)} / {quantity(market.ask)}." if market.mid else "",
        f"It ends at {time_text(ends)}, filled or not.",
    ]
    if terms.max_participation is not None:
        sentences.append(f"It is at most {share(terms.max_participation)} of the volume.")
    if terms.benchmark not in ("", "arrival"):
        sentences.append(f"Its benchmark is {terms.benchmark}.")
    if terms.link:
        drift = f", to within {quantity(terms.max_drift)}" if terms.max_drift else ""
        sentences.append(f"It trades only in step with the other orders of the link {terms.link!r}{drift}.")
    return " ".join(filter(None, sentences))


def _effects(view: CoreView, trade: _Trade, order_id: str) -> list[str]:
    symbol = trade.symbol
    others = [order for order in _working(symbol) if order.id != order_id]
    after = symbol.position + trade.size
    lines = [f"It takes the position from {_units(symbol.position)} to {_units(after)}."]
    if others:
        after += sum(order.side * order.remaining for order in others)
        count = counted(len(others), "other order")
        lines.append(f"It takes turns with {count}. Together they lead to {_units(after)}.")
    if symbol.has_target:
        lines.append(f"It replaces the target of {quantity(symbol.target)}, which does not come back.")
    if blocker := view.blocker(symbol.symbol):
        lines.append(f"It must wait, since nothing is being sent ({blocker}).")
    elif view.state == "reducing":
        lines.append("Until trading is resumed, it trades only as far as it shrinks the position.")
    return lines


def _estimate(trade: _Trade, terms: Terms, currency: str) -> str:
    estimate = trade.symbol.estimate(trade.size / UNIT, terms)
    if estimate is None:
        # What follows a semicolon is advice for a replay.
        reason = why_unknown(trade.symbol.market, trade.size / UNIT, terms).partition(";")[0]
        return f"There is no estimate, as {reason or 'the policy makes none, or has seen too little yet'}."
    cost = money(estimate.cost_bps * trade.value / 1e4, currency)
    words = (
        f"It should cost {figure(estimate.cost_bps)} bps against the mid, or {cost} in all, with fees and"
        f" impact. One standard deviation is {figure(estimate.risk_bps)} bps. It should take"
        f" {rough_duration(estimate.seconds * SECOND)}, at {share(estimate.participation)} of the volume."
    )
    if estimate.filled_share < 1.0:
        words += f" Only {share(estimate.filled_share)} of it is expected to fill."
    return words + " This assumes that its limit price never holds it back." * bool(terms.limit_price)


async def review_flatten(view: CoreView, symbol: str) -> Review:
    trades = []
    cancelled = []
    async for names in in_parts([symbol] if symbol else list(view.symbols)):
        for name in names:
            cancelled += [order.id for order in _working(view.symbols[name])]
            if held := _held(view, name):
                trades.append(_Trade(view.symbols[name], -held, " at market"))
    lines = _listed(trades, view.currency) or ["Nothing is held, so there is nothing to close."]
    if cancelled:
        lines.append(f"It cancels {counted(len(cancelled), 'working order')}: {some_of(cancelled)}.")
    lines.append(f"{symbol or 'Trading'} is then halted.")
    return Review(f"Flatten {symbol or 'every position'}?", lines)


async def review_resume(view: CoreView, symbol: str) -> Review:
    trades = []
    adopted = []
    async for names in in_parts([symbol] if symbol else list(view.symbols)):
        for name in filter(view.is_stopped, names):
            trades += _resumed_trades(view, name)
            if (theirs := view.brokers_position(name)) is not None:
                adopted.append(f"{_units(theirs)} {name}")
    lines = _listed(trades, view.currency) or ["No order or target is waiting to trade."]
    if any(trade.symbol.has_target for trade in trades):
        lines.append("To keep a position as it is, first make that its target with `fivezone target`.")
    if adopted:
        lines.append(f"The broker's position is accepted: {some_of(adopted)}.")
    if view.max_daily_loss is not None and -view.day_pnl > view.max_daily_loss:
        allowance = money(view.max_daily_loss, view.currency)
        lines.append(f"The daily loss limit is spent. Resuming allows a further loss of {allowance}.")
    lines.append("Any forecasts, signals or market making that are set up also trade again.")
    return Review(f"Resume {symbol or 'trading'}?", lines)


def _resumed_trades(view: CoreView, name: str) -> list[_Trade]:
    symbol = view.symbols[name]
    market = symbol.market
    orders = _working(symbol)
    trades = [_Trade(symbol, order.side * order.remaining, f" for order {order.id}") for order in orders]
    if orders and not symbol.has_target:
        return trades
    target = market.target if market.max_position else symbol.target
    # With no target, what the broker turns out to hold is kept.
    gap = float_to_fixed(target) - (_held(view, name) if symbol.has_target else symbol.position)
    size = symbol.instrument.round_quantity(abs(gap)) if target else abs(gap)
    why = f" to reach its target of {quantity(target)}" if symbol.has_target else " for the strategy"
    return [_Trade(symbol, size if gap > 0 else -size, why), *trades] if size else trades


def _listed(trades: list[_Trade], currency: str) -> list[str]:
    largest = sorted(trades, key=lambda trade: -trade.value)
    lines = [trade.words(currency) for trade in largest[:TRADES_LISTED]]
    if len(trades) < 2:
        return lines
    value = money(sum(trade.value for trade in trades), currency)
    listed = f" The {TRADES_LISTED} largest follow." * (len(trades) > TRADES_LISTED)
    return [f"This makes {len(trades):,} trades, worth about {value} in all.{listed}", *lines]


def _held(view: CoreView, name: str) -> int:
    """A resume or a flatten goes on from the broker's position."""
    theirs = view.brokers_position(name)
    return view.symbols[name].position if theirs is None else theirs


def _working(symbol: SymbolView) -> list[ParentOrder]:
    return [order for order in symbol.parents if order.ending == "working" and not order.is_flatten]


def _units(fixed: int) -> str:
    return quantity(fixed / UNIT)
