"""Enters outside fills in the books of a core that only watches the ticks."""

from collections import defaultdict, deque
from collections.abc import Sequence
from typing import Final, NamedTuple

from fivezone.adapters.ticks.fill_lists import OutsideFill
from fivezone.app.outside.orders import OutsideOrder
from fivezone.app.replay.observer import Errand
from fivezone.engine.calendar import ALWAYS_OPEN
from fivezone.engine.core.core import Core
from fivezone.engine.core.status import side_name
from fivezone.engine.core.view import CoreView, SymbolView
from fivezone.engine.errors import InputError
from fivezone.engine.events import Liquidity
from fivezone.engine.fixed import MONEY_UNIT, UNIT
from fivezone.engine.intent import ZONES
from fivezone.engine.outputs import Fill, OrderChanged
from fivezone.engine.parents import ParentOrder
from fivezone.engine.strategy import Strategy
from fivezone.engine.times import MILLISECOND, MINUTE, NEVER

LONGEST_WAIT: Final = 10 * MINUTE
LOOK_EVERY: Final = 100 * MILLISECOND


class Watching(Strategy):
    """Sends no order."""

    def decide(self) -> None:
        return None


class _Step(NamedTuple):
    """An order's arrival, one of its fills, or its end."""

    time: int
    order: OutsideOrder
    fill: OutsideFill | None = None
    is_end: bool = False


def errands(orders: Sequence[OutsideOrder]) -> list[Errand]:
    steps: defaultdict[str, list[_Step]] = defaultdict(list)
    for order in orders:
        fills = [_Step(row.time, order, row) for row in order.rows if row.quantity or row.fee]
        if order.quantity:
            fills = [_Step(order.arrival, order), *fills, _Step(order.ended, order, is_end=True)]
        steps[order.symbol] += fills
    ledgers = [_Ledger(symbol, found) for symbol, found in steps.items() if found]
    return [Errand(ledger.due, ledger.enter) for ledger in ledgers]


class _Ledger:
    """One symbol's steps. A fill in an opening auction is put back until the day's first quote."""

    def __init__(self, symbol: str, steps: Sequence[_Step]) -> None:
        self._symbol = symbol
        self._steps = deque(sorted(steps, key=lambda step: step.time))
        self._view: CoreView | None = None
        self._earliest = 0
        self._is_waiting = False

    @property
    def due(self) -> int:
        return self._steps[0].time if self._steps else NEVER

    def enter(self, core: Core) -> int:
        self._view = self._view or CoreView(core)
        symbol = self._view.symbols[self._symbol]
        now = self._view.now
        while self.due <= now:
            step = self._steps[0]
            if step.fill and (lack := self._lack(core, symbol, step.time)):
                if now > step.time + LONGEST_WAIT:
                    raise InputError(f"{step.fill.place}: the fill cannot be valued: {lack}")
                self._is_waiting = True
                return now + min(now - step.time + 1, LOOK_EVERY)
            if self._is_waiting:
                self._earliest = symbol.quote_time
                self._is_waiting = False
            self._steps.popleft()
            time = max(step.time, self._earliest)
            if step.fill:
                fill = _fill(step.fill, step.order, symbol, time)
                core.shared.portfolio.book(fill, was_adopted=False)
                core.traders[self._symbol].power.follow_books()
                core.outbox.outputs.append(fill)
            else:
                parent = _parent(step.order, ended=time if step.is_end else 0)
                core.outbox.outputs.append(OrderChanged(time, self._symbol, parent))
        return self.due

    def _lack(self, core: Core, symbol: SymbolView, time: int) -> str:
        calendar = core.hours.calendar
        opens = 0 if calendar.code == ALWAYS_OPEN else calendar.session(time).open
        if not symbol.quote_time or symbol.quote_time < opens <= time:
            return f"{self._symbol} has had no usable quote that day"
        return symbol.instrument.doubt


def _fill(row: OutsideFill, order: OutsideOrder, symbol: SymbolView, time: int) -> Fill:
    multiplier = symbol.instrument.multiplier_at(row.price / UNIT)
    if row.multiplier not in (0.0, multiplier) and not symbol.instrument.is_inverse:
        raise InputError(
            f"{row.place}: the multiplier is {row.multiplier:g}, but that of {row.symbol} is taken to be "
            f"{multiplier:g}; set instrument.multiplier"
        )
    side = row.side or order.side
    liquidity: Liquidity = "maker" if side * (row.price / UNIT - symbol.market.mid) < -1e-9 else "taker"
    liquidity = row.liquidity or liquidity
    zone = f"{side_name(side)}_{'limit' if liquidity == 'maker' else 'market'}"
    return Fill(
        time=time,
        symbol=row.symbol,
        order_id=row.child_id,
        side=side,
        quantity=row.quantity,
        value=row.price * row.quantity,
        fee=row.fee,
        liquidity=liquidity,
        zone=row.zone if row.zone in ZONES else zone,
        position=symbol.position + side * row.quantity,
        multiplier=multiplier,
        rate=symbol.instrument.rate,
        parent=order.id if order.quantity else "",
        impact=round(side * row.impact / multiplier * MONEY_UNIT),
    )


def _parent(order: OutsideOrder, ended: int) -> ParentOrder:
    parent = ParentOrder(
        id=order.id,
        symbol=order.symbol,
        side=order.side,
        quantity=order.quantity,
        placed=order.arrival,
        start=order.arrival,
        ends=0,
        ended=ended,
    )
    if ended:
        parent.filled = order.filled
        parent.status = parent.ending = "canceled" if parent.remaining else "filled"
        parent.reason = "the file has no more fills of it" if parent.remaining else ""
    return parent
