"""The desk's orders as the user has stated them, and what the venue has really filled for each."""

from fractions import Fraction

from msgspec.structs import replace

from fivezone.engine.fixed import UNIT, to_fixed
from tests.simulation.verdict import require


class Ticket:
    def __init__(self, row, stock, calendar):
        self.row = row  # with the latest quantity and terms
        self.placed = row.time
        self.stock = stock
        self.close = calendar.session(row.time).close
        self.over = ""  # why nothing more may be sent for it
        self.has_begun = False
        self.may_be_flattened = False  # it came after a flatten, which may not have been over
        self.filled = 0
        self.most = row.quantity  # that it has ever been for
        self.cap = row.max_participation
        self.volume_before = 0
        self.ended = False  # by the engine's word

    @property
    def ends(self):
        return self.row.deadline or self.close

    def restate(self, row):
        if not row.quantity:
            self.over = self.over or "cancelled"
            return
        self.row = row
        self.most = max(self.most, row.quantity)
        self.cap = self.cap and row.max_participation and max(self.cap, row.max_participation)

    def objection(self, child, now):
        row = self.row
        if self.over or not self.placed <= now < self.ends:
            return self.over or "out of its time"
        if child.side != row.side:
            return "on the wrong side"
        if row.limit_price and not (
            child.price and row.side * (child.price - to_fixed(row.limit_price)) <= 0
        ):
            return "beyond its limit"
        return ""

    def is_for_auction(self):
        row = self.row
        return row.benchmark == "close" and self.ends == self.close and not row.max_participation


def amended(row, amendment):
    given = ("limit_price", "deadline", "max_participation", "benchmark")
    terms = {name: getattr(amendment, name) or getattr(row, name) for name in given}
    return replace(row, quantity=amendment.quantity, **terms)


class Tickets:
    def __init__(self, world, venue, calendar):
        self.by_id = {}
        self.parents = {}  # of each child
        self._world = world
        self._venue = venue
        self._calendar = calendar

    def of(self, symbol):
        return [ticket for ticket in self.by_id.values() if ticket.row.symbol == symbol]

    def state(self, row):
        """`row` is the whole order as it now stands."""
        if row.id in self.by_id:
            self.by_id[row.id].restate(row)
        elif row.quantity:
            self.by_id[row.id] = Ticket(row, self._venue.stocks[row.symbol], self._calendar)

    def end(self, symbol, why, placed_by):
        for ticket in self.of(symbol):
            if ticket.placed <= placed_by:
                ticket.over = ticket.over or why

    def check_child(self, child, parent, siblings):
        self.parents[child.order_id] = parent
        ticket = self.by_id[parent]
        objection = ticket.objection(child, self._world.now)
        require(not objection, f"a child is sent that is {objection}", child, ticket.row)
        if child.at_close:
            self._world.counts["auction.entered"] += 1
            cutoff = self._venue.limits.auction_cutoff
            is_in_time = cutoff and self._world.now < ticket.close - cutoff
            require(is_in_time and ticket.is_for_auction(), "it is not for the auction", child, ticket.row)
        require(
            all(self.parents.get(own.order.order_id) == parent for own in siblings),
            "two orders are worked at once",
            child,
        )
        total = ticket.filled + (child.quantity + sum(own.may_yet_fill for own in siblings)) // UNIT
        require(total <= ticket.row.quantity, "a child could overfill its order", child, total, ticket.row)
        if ticket.row.link:
            self._check_drift(ticket, total)
        if ticket.cap:
            allowed = ticket.cap * (ticket.stock.volume - ticket.volume_before)
            require(total <= allowed + 1, "an order is over its cap", child, total, allowed)

    def _check_drift(self, ticket, total):
        legs = [leg for leg in self.by_id.values() if leg.row.link == ticket.row.link]
        drift = min(Fraction(leg.row.max_drift) / int(leg.row.quantity) for leg in legs if leg.row.max_drift)
        slowest = min(Fraction(leg.filled, int(leg.row.quantity)) for leg in legs if leg is not ticket)
        self._world.counts["order.leg"] += 1
        require(
            Fraction(total, int(ticket.row.quantity)) <= slowest + drift, "a leg drifts", ticket.row, total
        )

    def check_left_alone(self, child):
        ticket = self.by_id[child.parent]
        # A split that has not been told finds no order at the venue, and time passes between two polls.
        objection = "" if ticket.over == "split" else ticket.objection(child, ticket.placed)
        if child.auction and not objection:
            objection = "" if ticket.is_for_auction() else "no longer for the auction"
            entry = self._venue.orders.get(child.order_id)
            if entry and entry.may_yet_fill > max(ticket.row.quantity - ticket.filled, 0) * UNIT:
                objection = "too large"
        require(not objection, f"a child that is {objection} is left to fill", child, ticket.row)

    def on_fill(self, child, shares):
        ticket = self.by_id[self.parents[child.order_id]]
        ticket.filled += abs(shares)
        self._world.counts["order.fill_races_its_end"] += bool(ticket.over)
        self._world.counts["order.fill_races_an_amendment"] += ticket.filled > ticket.row.quantity
        self._world.counts["auction.filled"] += child.at_close
        self._world.counts["auction.filled_after_refused_cancel"] += self._venue.orders[
            child.order_id
        ].is_locked
        require(ticket.filled <= ticket.most, "an order is overfilled", child, ticket.row)
        require(not ticket.ended, "a fill comes after the order was said to have ended", child, ticket.row)

    def on_change(self, order):
        self._world.counts[f"order.{'flatten' if order.is_flatten else order.status}"] += 1
        if not order.is_flatten:
            self.by_id[order.id].ended = order.status != "working"

    def check_records(self, engine):
        for order_id, ticket in self.by_id.items():
            order = engine.parent_order(order_id)
            require(order is not None, "an order is lost", ticket.row)
            require(order.filled == ticket.filled * UNIT, "an order's fills are not the venue's", order)
            may_be = {
                "filled": order.filled >= order.quantity,
                "expired": order.ended >= min(order.ends, ticket.stock.expiry or order.ends)
                and order.filled < order.quantity,
                "canceled": ticket.over or ticket.may_be_flattened or ticket.row.link,
                "replaced": ticket.over,
            }
            require(may_be.get(order.status), "an order has the wrong status", order, ticket.over)
