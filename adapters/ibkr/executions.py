"""An order's totals, from its executions and their commissions."""

from dataclasses import dataclass
from typing import NamedTuple

from fivezone.adapters.ibkr.library import ib
from fivezone.engine.events import Liquidity
from fivezone.engine.fixed import to_fixed
from fivezone.engine.orders.order import Order
from fivezone.engine.times import SECOND


class Totals(NamedTuple):
    filled: int = 0
    value: int = 0
    fee: int | None = None  # None while a commission is awaited
    corrections: int = 0


@dataclass
class _Execution:
    version: int
    quantity: int
    price: int
    before: int  # what the order had filled until then
    fee: int | None = None


def split_id(execution_id: str) -> tuple[str, int]:
    """A correction has the id of the execution that it replaces, with a higher number after the last dot."""
    stem, _, version = execution_id.rpartition(".")
    return (stem, int(version)) if stem and version.isdecimal() else (execution_id, 1)


class Executions:
    """The gateway repeats executions, and forgets them at midnight. `saved` is what an earlier run booked."""

    def __init__(self, saved: Order | None = None) -> None:
        self.liquidity: Liquidity | None = None
        self.time = 0  # of the latest
        self._saved = saved
        self._by_stem: dict[str, _Execution] = {}

    def add(self, told: ib.Execution) -> None:
        stem, version = split_id(told.execId)
        known = self._by_stem.get(stem)
        if known is not None and known.version >= version:
            return
        quantity = to_fixed(told.shares)
        execution = _Execution(version, quantity, to_fixed(told.price), to_fixed(told.cumQty) - quantity)
        if known is not None:
            execution.before = known.before
            execution.fee = known.fee  # it stands unless a new commission comes
        self._by_stem[stem] = execution
        self.liquidity = "maker" if told.lastLiquidity == 1 else "taker" if told.lastLiquidity else None
        self.time = max(self.time, int(told.time.timestamp()) * SECOND)

    def price_of(self, execution_id: str) -> int:
        return self._by_stem[split_id(execution_id)[0]].price

    def charge(self, execution_id: str, fee: int) -> None:
        stem, version = split_id(execution_id)
        execution = self._by_stem[stem]
        if version >= execution.version or execution.fee is None:
            execution.fee = fee

    def stems(self) -> list[str]:
        return list(self._by_stem)

    def totals(self) -> Totals:
        unbooked = uncharged = list(self._by_stem.values())
        filled = value = fee = 0
        saved = self._saved
        if saved is not None and not any(execution.before <= 0 for execution in unbooked):
            filled = saved.filled
            value = saved.value
            fee = saved.fee
            unbooked = [execution for execution in unbooked if execution.before >= saved.filled]
            uncharged = [execution for execution in uncharged if execution.before >= saved.fee_covers]
        fees = [execution.fee for execution in uncharged]
        return Totals(
            filled + sum(execution.quantity for execution in unbooked),
            value + sum(execution.quantity * execution.price for execution in unbooked),
            None if not fees or None in fees else fee + sum(filter(None, fees)),
            sum(max(execution.version - 1, 0) for execution in unbooked),
        )
