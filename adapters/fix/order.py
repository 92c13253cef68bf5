"""What is known of one order, and how an execution report changes its totals."""

import re
from typing import Final, Literal

from msgspec import Struct

from fivezone.adapters.fix.tags import Tag
from fivezone.adapters.fix.wire import Message
from fivezone.engine.events import Liquidity
from fivezone.engine.fixed import UNIT, to_fixed, to_money

Status = Literal["sent", "open", "filled", "canceled", "rejected", "would_cross"]
Kind = Literal["fill", "bust", "correction", "status", "other"]

_KINDS_42: Final[dict[str, Kind]] = {"1": "bust", "2": "correction", "3": "status"}  # by ExecTransType
_KINDS: Final[dict[str, Kind]] = {  # by ExecType
    "1": "fill",
    "2": "fill",
    "F": "fill",
    "H": "bust",
    "G": "correction",
    "I": "status",
}
_LIQUIDITY: Final[dict[str, Liquidity]] = {"1": "maker", "2": "taker"}
# A cancel's and a replace's ClOrdID is the order's, with one of these endings.
_CL_ORD_ID: Final = re.compile(r"(.*?)(?:-(c|r)([0-9]{1,9}))?", re.DOTALL)


class Execution(Struct, array_like=True):
    ids: list[str]  # its own ExecID, and those of its corrections
    quantity: int = 0
    value: int = 0
    fee: int | None = None


class Order(Struct, omit_defaults=True):
    """The store keeps these by field name."""

    order_id: str
    symbol: str
    side: int
    quantity: int
    status: Status = "sent"
    reason: str = ""
    venue_id: str = ""
    # As it was sent.
    number: int = 0  # its sequence number
    time_in_force: str = ""
    is_short_sale: bool = False
    is_post_only: bool = False
    # Its cancels and replaces.
    cancels: int = 0
    revision: int = 0  # of the replace that is in force
    pending_revision: int = 0  # of one that is not answered
    pending_number: int = 0
    # Its totals.
    filled: int = 0
    value: int = 0
    corrections: int = 0
    liquidity: Liquidity | None = None
    executions: list[Execution] = []
    seen: list[str] = []  # each ExecID with its CumQty, since a counterpart that restarts may use one again
    is_missing: bool = False  # the counterpart does not have it
    is_unsure: bool = False  # a report of it may have been missed

    @property
    def is_live(self) -> bool:
        return self.status in ("sent", "open")

    @property
    def fee(self) -> int | None:
        fees = [execution.fee for execution in self.executions if execution.fee is not None]
        return sum(fees) if fees else None

    def cl_ord_id(self, revision: int) -> str:
        return f"{self.order_id}-r{revision}" if revision else self.order_id

    def take_totals(self, report: Message) -> bool:
        """Returns False for a repeat. Raises ValueError, and changes nothing, if a number is unreadable.

        CumQty decides how much is filled, so a fill that was missed or comes twice cannot put it wrong.
        The value is exact while every fill has been seen, and comes from AvgPx otherwise.
        """
        kind = kind_of(report)
        filled = _quantity(report, Tag.CumQty)
        averaged = to_money(report[Tag.AvgPx] or 0) * filled // UNIT
        if kind in ("status", "other"):
            is_restated = kind == "status" and self.is_unsure and filled < self.filled
            if filled > self.filled or is_restated:
                self.corrections += is_restated
                self.filled = filled
                self.value = averaged
            return True
        key = f"{report[Tag.ExecID]} {filled}"
        if key in self.seen:
            return False
        new = _execution(report) if kind != "bust" else Execution([report[Tag.ExecID]])
        self.seen.append(key)
        old = Execution([])
        if kind != "fill":
            self.corrections += 1
            known = [each for each in self.executions if report[Tag.ExecRefID] in each.ids]
            old = known[-1] if known else old
            self.executions = [each for each in self.executions if each is not old]
            new.ids += old.ids
            if new.fee is None and old.fee is not None:
                new.fee = old.fee if kind == "correction" else 0
        self.executions.append(new)
        if kind != "fill" or filled > self.filled:
            is_exact = self.filled + new.quantity - old.quantity == filled and (kind == "fill" or old.ids)
            self.value = self.value + new.value - old.value if is_exact else averaged
            self.filled = filled
            self.liquidity = _LIQUIDITY.get(report[Tag.LastLiquidityInd])
        return True


def kind_of(report: Message) -> Kind:
    return _KINDS_42.get(report[Tag.ExecTransType]) or _KINDS.get(report[Tag.ExecType], "other")


def split_id(cl_ord_id: str) -> tuple[str, str, int]:
    """Returns the order's id, "c" for a cancel or "r" for a replace, and which one of those it is."""
    parts = _CL_ORD_ID.fullmatch(cl_ord_id)
    return (parts[1], parts[2] or "", int(parts[3] or 0)) if parts else (cl_ord_id, "", 0)


def has_unread_fee(report: Message) -> bool:
    """Whether a fee is a percentage, which counterparts scale differently, or is in another currency."""
    currencies = {value for tag, value in report.pairs if tag in (Tag.CommCurrency, Tag.MiscFeeCurr)}
    return (
        (bool(report[Tag.Commission]) and report[Tag.CommType] not in ("", "1", "3"))
        or any(tag == Tag.MiscFeeBasis and value != "0" for tag, value in report.pairs)
        or len({*currencies, report[Tag.Currency]} - {""}) > 1
    )


def _execution(report: Message) -> Execution:
    quantity = _quantity(report, Tag.LastQty) if report[Tag.LastQty] else 0
    value = quantity * to_fixed(report[Tag.LastPx]) if quantity else 0
    fees = [to_money(amount) for tag, amount in report.pairs if tag == Tag.MiscFeeAmt]
    if report[Tag.Commission]:
        commission = to_money(report[Tag.Commission])
        fees.append(commission * quantity // UNIT if report[Tag.CommType] == "1" else commission)
    fee = sum(fees) if fees and not has_unread_fee(report) else None
    return Execution([report[Tag.ExecID]], quantity, value, fee)


def _quantity(report: Message, tag: Tag) -> int:
    if (quantity := report.amount(tag)) < 0:
        raise ValueError(f"{tag.name} is {report[tag]!r}")
    return quantity
