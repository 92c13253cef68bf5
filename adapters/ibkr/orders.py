"""Our own order states, from what the gateway says. Nothing here does I/O.

ib_async's states are not used, because a warning makes it call a working order cancelled.
"""

from dataclasses import dataclass, field
from typing import Final

from fivezone.adapters.ibkr.account import Account
from fivezone.adapters.ibkr.contracts import CURRENCY, Contracts
from fivezone.adapters.ibkr.executions import Executions, Totals, split_id
from fivezone.adapters.ibkr.library import ib
from fivezone.adapters.ibkr.link import UNSET, is_warning
from fivezone.engine.events import BUY, SELL, Liquidated, OrderReported, ReportStatus
from fivezone.engine.fixed import UNIT, to_fixed, to_money
from fivezone.engine.outputs import AmendOrder
from fivezone.engine.snapshot import Snapshot

ORDERS_KEPT: Final = 10_000

FILLED: Final = "Filled"
CANCELLED: Final = ("Cancelled", "ApiCancelled")
INACTIVE: Final = "Inactive"
_NO_REASON: Final = "Interactive Brokers left the order inactive, and gave no reason"
_WAS_CANCELLED: Final = 202
_CANCEL_REFUSALS: Final = frozenset({135, 161, 10147, 10148})
# Of an order or a change to it. After any other error, the open orders say what happened.
_REFUSALS: Final = frozenset({103, 104, 105, 106, 109, 110, 111, 200, 201, 203, 321, 10052})


@dataclass(eq=False)
class IbOrder:
    order_id: str
    symbol: str
    executions: Executions = field(default_factory=Executions)
    is_followed: bool = True  # the engine knows it, so it is told of each change
    forced_side: int = 0  # of a liquidation
    number: int = 0  # its id under our client id, without which it cannot be changed or cancelled
    perm_id: int = 0
    terms: ib.Order | None = None  # as last confirmed; None unless this run placed it
    expiry: int = 0
    status: str = ""  # the gateway's last word
    stated_filled: int = 0  # by a status, which may come before the executions
    stated_expiry: str = ""
    ending: ReportStatus | None = None
    reason: str = ""
    is_refused: bool = False  # if it is still listed, its terms are in doubt
    amendment: AmendOrder | None = None  # that is not yet answered
    is_renewing: bool = False  # a new expiry is not yet confirmed, or was refused
    wants_cancel: bool = False
    told: tuple[ReportStatus, Totals] | None = None

    @property
    def is_final(self) -> bool:
        return self.status == FILLED or self.status in CANCELLED

    @property
    def is_working(self) -> bool:
        return self.status not in ("", INACTIVE) and not self.is_final


class Orders:
    """Collects what is to be reported, looked up or cancelled, for the broker to act on."""

    def __init__(self, contracts: Contracts, client_id: int, snapshot: Snapshot | None) -> None:
        self.account = Account()
        self.by_id: dict[str, IbOrder] = {}
        self.listed: dict[str, IbOrder] = {}  # in the latest list of open orders, or shown since
        self.changed: dict[str, IbOrder] = {}
        self.answers: list[tuple[IbOrder, ReportStatus, int, str]] = []  # with a revision and a reason
        self.in_doubt: set[IbOrder] = set()
        self.unwanted: set[IbOrder] = set()
        self.commissions: dict[str, ib.CommissionReport] = {}  # that await their execution, or a rate
        self._shown: dict[str, IbOrder] = {}
        self._contracts = contracts
        self._client_id = client_id
        self._by_number: dict[int, IbOrder] = {}
        self._by_perm_id: dict[int, IbOrder] = {}
        self._by_stem: dict[str, IbOrder] = {}
        for saved in [*snapshot.closed_orders, *snapshot.open_orders] if snapshot else ():
            order = self.by_id[saved.order_id] = IbOrder(saved.order_id, saved.symbol, Executions(saved))
            if not saved.is_live:
                order.ending = "filled" if saved.state == "filled" else "canceled"
                order.told = order.ending, Totals(saved.filled, saved.value, saved.fee)
            if saved.venue_id.isdecimal():
                self._link(order, 0, int(saved.venue_id))

    def get(self, order_id: str, symbol: str, is_followed: bool = True) -> IbOrder:
        if order_id not in self.by_id:
            if len(self.by_id) >= ORDERS_KEPT:
                self._forget_oldest()
            self.by_id[order_id] = IbOrder(order_id, symbol, is_followed=is_followed)
        return self.by_id[order_id]

    def place(self, order: IbOrder, number: int) -> None:
        self._link(order, number, 0)

    def begin_list(self) -> None:
        self._shown = {}

    def end_list(self) -> None:
        self.listed = dict(self._shown)

    def report(self, order: IbOrder, now: int, status: ReportStatus | None = None) -> OrderReported:
        """An order has not ended until its executions are in, or the engine would trade them again."""
        totals = order.executions.totals()
        is_short = totals.filled < order.stated_filled and not totals.corrections
        status = status or (order.ending if order.ending and not is_short else "open")
        return OrderReported(
            now,
            order.symbol,
            order.order_id,
            status,
            totals.filled,
            totals.value,
            totals.fee,
            order.executions.liquidity,
            reason=(order.reason or _NO_REASON) if status == "rejected" else "",
            venue_id=str(order.perm_id or ""),
            corrections=totals.corrections,
        )

    def take_news(self, now: int) -> list[OrderReported | Liquidated]:
        news: list[OrderReported | Liquidated] = []
        changed = self.changed
        self.changed = {}
        for order in changed.values():
            totals = order.executions.totals()
            # A fill that was missed is dated when it happened.
            at = order.executions.time if order.terms is None and totals.filled else now
            report = self.report(order, min(at or now, now))
            is_live_or_over = order.is_working or order.ending or totals.filled
            if order.forced_side:
                side = order.forced_side
                news.append(Liquidated(report.time, order.symbol, order.order_id, side, *totals[:3]))
            elif order.is_followed and is_live_or_over and order.told != (report.status, totals):
                order.told = report.status, totals
                news.append(report)
        return news

    def settle(self, order: IbOrder) -> None:
        """Decides what an error, or a status that gave no reason, came to. The open orders have been read."""
        is_listed = order.order_id in self.listed
        if order.ending:
            return
        if order.status in CANCELLED:
            self._end(order, "rejected" if order.reason else "canceled")
        elif is_listed and order.is_working and not order.is_refused:
            order.reason = ""
        elif is_listed and (order.is_working or not order.reason):
            # An inactive order may yet be activated, and a late refusal may have undone an amendment.
            order.is_refused = True
            self.unwanted.add(order)
        elif order.status == INACTIVE or (order.reason and not order.status):
            self._end(order, "rejected")

    def on_error(self, number: int, code: int, text: str) -> bool:
        """Returns whether the error is explained by a report, or needs none."""
        order = self._by_number.get(number)
        if order is None or is_warning(code):
            return False
        if code == _WAS_CANCELLED:
            order.reason = order.reason if text.endswith(f"reason: ({code})") else text
            if order.is_final:
                self.settle(order)
            else:
                self.in_doubt.add(order)  # only a status says how much had filled
        elif code in _REFUSALS and order.amendment is not None:
            self._answer(order, "amend_rejected", text)
        elif order.wants_cancel and (code in _CANCEL_REFUSALS or (code in _REFUSALS and order.is_working)):
            if order.status == INACTIVE:
                self._end(order, "rejected")
            else:
                self.answers.append((order, "cancel_rejected", 0, text))
        elif order.is_renewing:
            return False  # it keeps its old expiry
        elif code in _REFUSALS and not order.is_working:
            order.reason = text
            self._end(order, order.ending or "rejected")
        else:
            order.reason = text
            order.is_refused = order.is_refused or code in _REFUSALS
            self.in_doubt.add(order)
            return False
        return True

    def openOrder(self, contract: ib.Contract, shown: ib.Order, state: ib.OrderState) -> None:
        symbol = self._contracts.symbols.get(contract.conId)
        if symbol is None or shown.account != self.account.name:
            return
        order = self._find(shown.orderRef, shown.permId, shown.clientId, shown.orderId)
        order = order or self.get(shown.orderRef or f"ibkr-{shown.permId}", symbol, is_followed=False)
        self._link(order, shown.orderId if shown.clientId == self._client_id else 0, shown.permId)
        self.listed[order.order_id] = self._shown[order.order_id] = order
        if shown.goodTillDate != order.stated_expiry:
            order.is_renewing = order.is_renewing and not order.stated_expiry
            order.stated_expiry = shown.goodTillDate
        amendment = order.amendment
        if amendment is not None and order.terms is not None:
            terms = to_fixed(shown.totalQuantity), to_fixed(shown.lmtPrice or 0.0)
            if terms == (amendment.quantity, amendment.price):
                order.terms.totalQuantity = shown.totalQuantity
                order.terms.lmtPrice = shown.lmtPrice
                self._answer(order, "amended", "")
        if state.status == FILLED:
            self._on_status(order, FILLED, shown.totalQuantity)
        elif state.status not in CANCELLED:  # the status that follows says how much had filled
            self._on_status(order, state.status, 0.0)

    def orderStatus(
        self,
        number: int,
        status: str,
        filled: float,
        _remaining: float,
        _average_price: float,
        perm_id: int,
        _parent: int,
        _last_price: float,
        client_id: int,
        *_: object,
    ) -> None:
        if order := self._find("", perm_id, client_id, number):
            self._link(order, 0, perm_id)
            self._on_status(order, status, filled)

    def completedOrder(self, _contract: ib.Contract, shown: ib.Order, state: ib.OrderState) -> None:
        order = self._find(shown.orderRef, shown.permId)
        if order is not None and not order.ending and order.order_id not in self.listed:
            if state.status == INACTIVE:
                order.reason = order.reason or state.completedStatus
            self._on_status(order, state.status, float(shown.filledQuantity))
            self.settle(order)

    def execDetails(self, _request: int, contract: ib.Contract, told: ib.Execution) -> None:
        symbol = self._contracts.symbols.get(contract.conId)
        if symbol is None or told.acctNumber != self.account.name:
            return
        if told.liquidation:
            order = self.get(f"ibkr-{told.permId or split_id(told.execId)[0]}", symbol)
            order.forced_side = BUY if told.side == "BOT" else SELL
        elif found := self._find(told.orderRef, told.permId, told.clientId, told.orderId):
            order = found
        else:
            return
        order.executions.add(told)
        self._by_stem[split_id(told.execId)[0]] = order
        self.changed[order.order_id] = order
        if commission := self.commissions.pop(told.execId, None):
            self.commissionReport(commission)

    def commissionReport(self, told: ib.CommissionReport) -> None:
        order = self._by_stem.get(split_id(told.execId)[0])
        if abs(told.commission) >= UNSET:
            return
        fee = None if order is None else self._in_symbols_currency(order, told)
        if order is None or fee is None:
            self.commissions[told.execId] = told
        else:
            order.executions.charge(told.execId, fee)
            self.changed[order.order_id] = order

    def retry_commissions(self) -> None:
        """Drops those of other programs' executions. Those that are left have no exchange rate yet."""
        waiting = self.commissions
        self.commissions = {}
        for execution_id, commission in waiting.items():
            if split_id(execution_id)[0] in self._by_stem:
                self.commissionReport(commission)

    def _in_symbols_currency(self, order: IbOrder, told: ib.CommissionReport) -> int | None:
        listing = self._contracts.listings[order.symbol]
        contract = listing.contract
        if listing.kind == CURRENCY and told.currency == contract.symbol:
            return to_money(told.commission) * order.executions.price_of(told.execId) // UNIT
        fee = self.account.convert(told.commission, contract.currency, told.currency or contract.currency)
        hundredths = 1 if listing.currency == contract.currency else listing.magnifier
        return None if fee is None else to_money(fee) * hundredths

    def _on_status(self, order: IbOrder, status: str, filled: float) -> None:
        if filled < UNSET:
            order.stated_filled = max(order.stated_filled, to_fixed(filled))
        self.changed[order.order_id] = order
        if order.is_final or not status or (status == order.status and order.ending):
            return
        is_new = status != order.status
        order.status = status
        if status == FILLED:
            self._end(order, "filled")
        elif status in CANCELLED and (order.wants_cancel or order.stated_filled or order.terms is None):
            self._end(order, order.ending or ("rejected" if order.is_refused else "canceled"))
        elif order.is_working:
            order.ending = None
        elif is_new and order.is_followed:
            self.in_doubt.add(order)  # it may be a refusal, whose reason comes next

    def _end(self, order: IbOrder, ending: ReportStatus) -> None:
        has_traded = order.stated_filled or order.executions.totals().filled
        order.ending = "canceled" if ending == "rejected" and has_traded else ending
        self.changed[order.order_id] = order

    def _answer(self, order: IbOrder, status: ReportStatus, reason: str) -> None:
        if order.amendment is not None:
            self.answers.append((order, status, order.amendment.revision, reason))
            order.amendment = None

    def _find(self, reference: str, perm_id: int, client_id: int = -1, number: int = 0) -> IbOrder | None:
        """Each client numbers its own orders, and a fill may come under another client id than its order."""
        order = self.by_id.get(reference) or self._by_perm_id.get(perm_id)
        if order is None and not reference and client_id == self._client_id:
            return self._by_number.get(number)
        return order

    def _link(self, order: IbOrder, number: int, perm_id: int) -> None:
        if number > 0 and not order.number:
            order.number = number
            self._by_number[number] = order
        if perm_id and not order.perm_id:
            order.perm_id = perm_id
            self._by_perm_id[perm_id] = order

    def _forget_oldest(self) -> None:
        oldest = next((order for order in self.by_id.values() if not order.is_working), None)
        if oldest is not None:
            del self.by_id[oldest.order_id]
            self._by_number.pop(oldest.number, None)
            self._by_perm_id.pop(oldest.perm_id, None)
            for stem in oldest.executions.stems():
                self._by_stem.pop(stem, None)
