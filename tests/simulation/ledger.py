"""The exchange's own books, and how much of them the broker has kept from the engine."""

from collections import Counter, deque

from msgspec.structs import replace

from fivezone.engine.events import AccountReported, OrderReported
from fivezone.engine.times import NEVER
from tests.simulation.verdict import require

ENDINGS = ("filled", "canceled", "rejected", "would_cross")
# Why a venue may refuse an amendment that was right when it was sent.
RACES = ("can no longer be amended", "would have taken", "must be positive")


class Entry:
    def __init__(self, order):
        self.order = order  # with the terms that the venue holds
        self.revision = 0
        self.amendment = None  # on its way to the venue
        self.filled_when_amended = 0  # as far as the engine knew
        self.is_locked = False  # the venue has refused to take it out of the closing auction
        self.truth = OrderReported(0, order.symbol, order.order_id, "open", fee=0)
        self.ended_at = NEVER  # it may fill until then, even if it is still on its way
        self.told = 0  # the most that a report has said was filled
        self.denials = 0  # reports that it is unknown, or is filled without its fills
        self.booked = (0, 0, 0)  # the quantity, value and fee of the engine's fills
        # Allowance: an order that was falsely said to have ended, was denied until it counted as lost, or
        # was written off may still fill. An engine that kept room for each for ever could not trade.
        self.is_disowned = False
        # Allowance: an account's position does not say which fills it holds. If one is adopted that was
        # stated before this order ended, the order's fills may be missing until the next adoption.
        self.straddles_adoption = False

    @property
    def may_yet_fill(self):
        if self.ended_at != NEVER:
            return 0
        return max(self.order.quantity, self.amendment.quantity if self.amendment else 0) - self.truth.filled

    def could_meet(self, order):
        """Whether it could trade with that order of ours, on its terms now or on those on their way."""
        return (
            order.side != self.order.side
            and order.at_close == self.order.at_close
            and self.may_yet_fill
            and any(
                None in (order.price, own.price) or order.side * (order.price - own.price) >= 0
                for own in (self.order, self.amendment or self.order)
            )
        )

    def on_amendment(self, amendment, filled):
        """Returns it as a new order for what it leaves to do, if so much has been filled."""
        require(self.amendment is None, "an amendment is sent before the last is answered", amendment)
        require(amendment.revision > self.revision, "a revision is used twice", amendment)
        self.amendment, self.filled_when_amended = amendment, filled
        left = amendment.quantity - filled
        return replace(self.order, time=amendment.time, quantity=left, price=amendment.price)

    def on_report(self, report, now):
        """Takes a true report of the exchange's."""
        self.truth = report
        if report.status == "amended" and report.revision > self.revision:
            self.order = replace(self.order, quantity=self.amendment.quantity, price=self.amendment.price)
            self.revision = report.revision
        self.is_locked |= self.order.at_close and report.status == "cancel_rejected"
        if report.status in ENDINGS:
            self.ended_at = min(self.ended_at, now)

    def is_refused_by_rule(self, report):
        is_amendment = report.status == "amend_rejected" and not report.reason.endswith(RACES)
        return self.ended_at == NEVER and (report.status == "rejected" or is_amendment)

    @property
    def is_excused(self):
        return self.is_disowned or self.straddles_adoption

    @property
    def untold(self):
        return self.truth.filled - (0 if self.straddles_adoption else self.told)


def check_terms(engine, entries):
    """The engine must reckon with the terms that the venue holds, and may not choose before it knows."""
    for order in engine.core.shared.orders.live.values():
        if order.revision and (entry := entries[order.order_id]).may_yet_fill:
            held, change = (entry.order.quantity, entry.order.price), order.amendment
            believed = [(order.quantity, order.price)]
            if change is not None:
                believed = [(change.quantity, change.price), (change.old_quantity, change.old_price)]
            require(held in believed, "an order's terms are not the venue's", order.saved(), entry.order)


class Ledger:
    def __init__(self, world):
        self.entries = {}
        # By id and revision. What is cancelled in the step that made it never reaches the broker.
        self.handed_over = set()
        self.position, self.cash, self.fees = Counter(), Counter(), Counter()
        self.statements = deque(maxlen=3)  # the latest account reports delivered, and when each was made
        self._world = world
        self._unsettled = {}

    def on_sent(self, order):
        self.entries[order.order_id] = self._unsettled[order.order_id] = Entry(order)
        if (order.order_id, 0) not in self.handed_over:
            self.on_never_placed(order.order_id)

    def on_never_placed(self, order_id):
        self.entries[order_id].ended_at = self._world.now

    def on_exchange_report(self, report):
        """Returns the one before."""
        entry = self.entries[report.order_id]
        earlier, side = entry.truth, entry.order.side
        if entry.is_refused_by_rule(report):
            is_misled = any(own.is_excused for own in self.entries.values())
            require(is_misled, "an order breaks the venue's rules", entry.order, report.reason)
        if report.status != "not_found":
            entry.on_report(report, self._world.now)
            self.position[report.symbol] += side * (report.filled - earlier.filled)
            self.cash[report.symbol] -= side * (report.value - earlier.value)
            self.fees[report.symbol] += report.fee - earlier.fee
        return earlier

    def on_delivery(self, report, made_at, is_lie):
        if isinstance(report, AccountReported):
            self.statements.append((report, made_at))
            return
        entry = self.entries[report.order_id]
        entry.told = max(entry.told, report.filled)
        entry.denials += report.status == "not_found" or (is_lie and report.status == "filled")
        entry.is_disowned = entry.is_disowned or (is_lie and report.status in ("canceled", "rejected"))

    def on_fill(self, fill):
        entry = self.entries[fill.order_id]
        quantity, value, fee = entry.booked
        entry.booked = (quantity + fill.quantity, value + fill.value, fee + fill.fee)
        # An account's list of open orders tells of fills too.
        entry.told = max(entry.told, min(entry.booked[0], entry.truth.filled))
        return entry

    def on_adoption(self, symbol):
        stated_at = self.statements[-1][1]
        for order_id, entry in self.entries.items():
            if entry.order.symbol == symbol:
                entry.straddles_adoption = entry.ended_at >= stated_at
                self._unsettled[order_id] = entry

    def unsettled(self, symbol, side=None):
        """The orders that may yet fill, or have fills that the engine may not know."""
        self._unsettled = {key: own for key, own in self._unsettled.items() if own.may_yet_fill or own.untold}
        return [
            entry
            for entry in self._unsettled.values()
            if entry.order.symbol == symbol and side in (None, entry.order.side)
        ]

    def untold(self, symbol, side=None):
        return sum(entry.untold for entry in self.unsettled(symbol, side))

    def exposure(self, symbol, side):
        """The position on this side if every order on it filled, less the two allowances."""
        exposure = side * self.position[symbol]
        for entry in self.unsettled(symbol, side):
            exposure += -entry.untold if entry.is_excused else entry.may_yet_fill
        return exposure
