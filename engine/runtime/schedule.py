"""The rows of the daemon's orders, targets, forecasts and actions files."""

from collections import deque
from collections.abc import Iterator, Sequence

from msgspec.structs import asdict, replace

from fivezone.engine.core.core import Core
from fivezone.engine.events import CorporateAction, Forecast, OrderSet, TargetSet, Withdrawn
from fivezone.engine.times import NEVER

Row = OrderSet | TargetSet | Forecast | CorporateAction


class Schedule:
    """Gives each row when its time comes. A new core needs a new one, which first gives what is overdue."""

    def __init__(self, rows: Sequence[Row] | None) -> None:
        self.rows = rows  # None where nobody looks after the files, so that nothing counts as deleted
        self.due = NEVER if rows is None else 0
        self._waiting = deque(sorted(rows or (), key=_turn))
        self._orders: dict[str, OrderSet] = {}  # what the rows of each id so far come to

    def take_due(self, now: int, core: Core) -> list[Row | Withdrawn]:
        """Every action counts, but of a symbol's targets, or forecasts of one name, only the latest."""
        due: dict[object, Row] = {}
        while self._waiting and self._waiting[0].time <= now:
            row = self._waiting.popleft()
            if isinstance(row, CorporateAction):
                due[row] = row
            elif isinstance(row, OrderSet):
                due[row.id] = self._orders[row.id] = _fold(row, self._orders.get(row.id))
            else:
                key = row.symbol, row.name if isinstance(row, Forecast) else ""
                due.pop(key, None)
                due[key] = replace(row, is_scheduled=True)
        withdrawn = [] if self.due else list(self._deleted(now, core, due))
        self.due = max(self._waiting[0].time, 1) if self._waiting else NEVER
        return [*withdrawn, *due.values()]

    def _deleted(self, now: int, core: Core, due: dict[object, Row]) -> Iterator[Withdrawn]:
        for symbol, name in _from_files(core):
            if (symbol, name) not in due:
                yield Withdrawn(now, symbol, name)
        for order in core.shared.parents.working.values():
            if order.is_scheduled and order.id not in due:
                yield Withdrawn(now, order.symbol, order=order.id)


def _turn(row: Row) -> tuple[int, int]:
    """Of rows with one time, orders come last and so replace targets."""
    return row.time, 2 if isinstance(row, OrderSet) else isinstance(row, TargetSet)


def _fold(row: OrderSet, earlier: OrderSet | None) -> OrderSet:
    """Lets a core that has missed some of an order's rows, or seen them all, be told just the latest."""
    if earlier is None:
        return replace(row, is_scheduled=True, placed=row.time)
    if not earlier.quantity:
        return earlier  # a cancel is final
    return replace(earlier, time=row.time, quantity=row.quantity, **asdict(row.terms.over(earlier.terms)))


def _from_files(core: Core) -> Iterator[tuple[str, str]]:
    """The symbol of each row that is in force, and a forecast's name."""
    for symbol, trader in core.traders.items():
        last = trader.history.last_target
        if last is not None and last.is_scheduled and not trader.is_retired:
            yield symbol, ""
        for name, standing in trader.market.forecasts.standing.items():
            if standing.forecast.is_scheduled and core.timeline.now < standing.ends:
                yield symbol, name
