"""The check that every new order must pass. It allows, cuts or refuses, and says so."""

from typing import Final

from mypy_extensions import mypyc_attr

from fivezone.engine.account.position import Position
from fivezone.engine.events import BUY, SELL
from fivezone.engine.fixed import fixed_text
from fivezone.engine.market.top import TopOfBook
from fivezone.engine.outbox import Outbox
from fivezone.engine.parents import LEGS_AWAITED, ParentOrder
from fivezone.engine.risk.budget import RequestBudget
from fivezone.engine.risk.buying_power import BuyingPower
from fivezone.engine.risk.control import TradingControl
from fivezone.engine.risk.exposure import SymbolExposure
from fivezone.engine.risk.limits import SymbolLimits
from fivezone.engine.risk.venue_rules import VenueRules
from fivezone.engine.times import MINUTE, SECOND

SLIPPAGE_FUNDED: Final = 100  # cash is reserved for a market order to slip by one part in this many
CASH_AWAITED_FOR: Final = 5 * MINUTE


@mypyc_attr(acyclic=True)
class Proposal:
    """An order that is wanted and has not been checked."""

    def __init__(self, side: int, quantity: int, price: int | None, zone: str, takes: bool) -> None:
        self.side = side
        self.quantity = quantity
        self.price = price  # None for a market order
        self.zone = zone
        self.takes = takes  # it is meant to trade at once
        self.auction = 0  # as in `Order`
        # For an amendment: the price that the order has now, and the cash that it reserves.
        self.old_price = self.reserved = 0

    @staticmethod
    def at_market(side: int, quantity: int) -> "Proposal":
        zone = "buy_market" if side == BUY else "sell_market"
        return Proposal(side=side, quantity=quantity, price=None, zone=zone, takes=True)


class PreTradeCheck:
    def __init__(
        self,
        symbol: str,
        top: TopOfBook,
        position: Position,
        limits: SymbolLimits,
        exposure: SymbolExposure,
        power: BuyingPower,
        venue: VenueRules,
        control: TradingControl,
        outbox: Outbox,
    ) -> None:
        self.rate = RequestBudget(limits.settings.max_orders_per_second, SECOND)
        self.refusal = ""  # why the last order was refused
        self.may_pass_later = False  # that may end without any tick or report
        self.is_closing_dust = False  # the last order that passed is too small to be anything but reduce-only
        self.funded_price = 0  # the most that it may pay on average, if it has no price and cash limits it
        self.shortage = ""  # why funds last held an order back; empty once one has passed whole
        self._symbol: Final = symbol
        self._top: Final = top
        self._position: Final = position
        self._instrument: Final = position.instrument
        self._limits: Final = limits
        self.exposure = exposure
        self.power = power
        self._venue: Final = venue
        self._control: Final = control
        self._outbox = outbox
        self._max_distance = limits.settings.max_price_distance
        self._collar = limits.settings.collar
        self._short_since = self._short_of = 0  # when funds first held an order back, and its size
        self._dust_reported = False
        self._throttled_by = ""
        self._refused_by = {BUY: "", SELL: ""}

    def allow(self, proposal: Proposal, working: int, live_orders: int, now: int) -> int:
        """The quantity that may be sent, which is then counted against the rate limits.

        `working` is what is already open on this side, and `live_orders` counts the orders of all symbols.
        """
        side = proposal.side
        wanted = proposal.quantity
        self.may_pass_later = False
        closing = self._control.closing
        is_forced = self._control.is_forced(self._symbol)
        if blocker := self._control.blocker(self._symbol):
            return self._refuse(blocker)
        if now >= self._top.usable_until and not is_forced:
            return self._refuse(self._top.why_unusable(now))
        if proposal.takes and self._symbol not in closing and self._is_held():
            return self._refuse("the position is over a limit that was lowered")
        if (order := self._limits.order) is not None and self._symbol not in closing:
            if refusal := _why_no_child(order, proposal, now):
                return self._refuse(refusal)
            if wanted > order.room - working:
                wanted = self._instrument.round_quantity(order.room - working)
            if wanted <= 0:
                is_ahead = order.room < order.remaining
                return self._refuse(
                    LEGS_AWAITED if is_ahead else "the rest of the order is already at the broker"
                )
        if self._limits.capped_reach is not None and self._symbol not in closing:
            wanted = min(wanted, self._room_under_cap(side, self._limits.capped_reach) - working)
            if wanted <= 0:
                self.may_pass_later = True
                return self._refuse("max_participation allows no more yet")
        if self.exposure.total.is_limited and self._symbol not in closing:
            wanted = self._cut_to_exposure(side, wanted, working)
            if not wanted:
                return 0
        quantity = self._cut(side, wanted, working)
        expected = self._expected_price(side, proposal.price)
        self.funded_price = 0
        if quantity and self.power.funds.kind and self._symbol not in closing:
            quantity = self._cut_to_funds(proposal, quantity, working, max(expected, proposal.old_price), now)
        if not quantity:
            return 0
        if not is_forced and not self._is_near_mid(expected):
            message = f"no order at {fixed_text(expected)}: beyond risk.max_price_distance from the mid"
            self._outbox.count_problem("price_distance", message, self._symbol)
            return self._refuse(message)
        self.may_pass_later = True
        if self._top.has_band and not is_forced and self._top.within_band(expected) != expected:
            return self._throttle("the venue's price band", "bars that price")
        self.is_closing_dust = self._instrument.is_dust(quantity, expected)
        if self.is_closing_dust and not self.may_close_dust(side, quantity + working):
            return self._refuse_dust(quantity)
        if self.rate.left(now) <= 0:
            return self._throttle("risk.max_orders_per_second")
        # Enough of the venue's budget is always kept to cancel every order, the new one included.
        if not self._venue.can_afford(live_orders + 2, now):
            return self._throttle("the venue's request budget")
        self.rate.use(now)
        self._venue.spend_request(now)
        self._dust_reported = False
        self._throttled_by = ""
        return quantity

    @property
    def parent(self) -> ParentOrder | None:
        return self._limits.order

    def count_throttled(self, limit: str) -> bool:
        """An order that waits counts once, however often it is tried. Returns whether to tell of it."""
        is_new = limit != self._throttled_by
        self._throttled_by = limit
        return is_new and self._outbox.count("throttled", self._symbol, limit)

    def may_close_dust(self, side: int, quantity: int) -> bool:
        instrument = self._instrument
        is_exempt = instrument.closes_dust and self._venue.limits.reduce_only
        return is_exempt and instrument.min_quantity <= quantity <= -side * self._position.quantity

    def collar(self, side: int) -> int | None:
        """The worst price for a market order. None if the venue takes none, or the flatten is forced."""
        if not self._venue.limits.collars or self._control.is_forced(self._symbol):
            return None
        return self.worst_price(side)

    def worst_price(self, side: int) -> int:
        touch = self._expected_price(side, None)
        mid = (self._top.bid + self._top.ask) // 2
        reach = min(int(touch * self._collar), int(mid * self._max_distance) - side * (touch - mid))
        worst = touch + side * reach
        worst = self._instrument.round_price(
            self._top.within_band(worst) if self._top.has_band else worst, side
        )
        return (
            worst if side * (worst - touch) >= 0 and worst > 0 else self._instrument.round_price(touch, -side)
        )

    def headroom(self, side: int) -> int:
        """How far the position may move to this side, before counting any order."""
        room = self._room_in_limits(side)
        if self.power.funds.kind == "margin" and self._symbol not in self._control.closing:
            return min(room, self.power.margin_room(side))
        return room

    def _room_in_limits(self, side: int) -> int:
        held = side * self._position.quantity
        if self._symbol in self._control.closing:
            return -held
        room = self._limits.position_by_value(self._top.mid) - held
        if self.exposure.total.is_limited:
            room = min(room, self.room_in_exposure(side, with_reserve=False))
        return min(room, -held) if self._why_only_to_zero(side) else room

    def room_in_exposure(self, side: int, with_reserve: bool = True) -> int:
        return self._instrument.round_quantity(
            int(min(self.exposure.room(side, with_reserve), 1e15) * 1e9 + 0.5)
        )

    def allows_two_sides(self) -> bool:
        return self._venue.two_sided_when_flat or self._position.quantity != 0

    def _cut_to_exposure(self, side: int, wanted: int, working: int) -> int:
        room = self.room_in_exposure(side) - working
        limit = self.exposure.binding
        if room >= wanted:
            return wanted
        self.refusal = limit
        self.may_pass_later = True
        if self._refused_by[side] != limit:
            self._refused_by[side] = limit
            if self._outbox.count("exposure", self._symbol, limit):
                message = f"orders are held back by {limit}, and go on as other symbols make room"
                self._outbox.tell_counted("exposure", message, self._symbol, topic=limit)
        return room if room > 0 and room / 1e9 >= self.exposure.smallest_turn() else 0

    def _cut_to_funds(self, proposal: Proposal, wanted: int, working: int, price: int, now: int) -> int:
        power = self.power
        side = proposal.side
        if not self.shortage or wanted > 2 * self._short_of:
            self._short_since = now
            self._short_of = wanted
        if power.funds.kind == "margin":
            quantity = max(min(wanted, self._instrument.round_quantity(power.margin_room(side) - working)), 0)
            quantity = wanted if side * self._position.quantity + working + wanted <= 0 else quantity
            shortage = "the account's initial margin is used up"
        else:
            free = power.free_cash() + proposal.reserved
            quantity = power.affordable(side, wanted, price, free)
            if now < self._short_since + CASH_AWAITED_FOR and self._is_crumb(proposal, quantity, price):
                quantity = 0
            shortage = f"the account has no more {power.currency} cash".replace("  ", " ")
            if quantity and side == BUY and proposal.price is None:
                reach = int(price * self._max_distance) if proposal.auction else price // SLIPPAGE_FUNDED
                most = price * free // max(power.cost(side, quantity, quantity * price), 1)
                self.funded_price = max(min(price + reach, most), price)
        if quantity == wanted:
            self.shortage = ""
            return wanted
        power.funds.waiting[self._symbol] = None
        self.may_pass_later = True
        self.refusal = shortage
        if self.shortage != shortage and self._outbox.count("buying_power", self._symbol):
            message = f"{shortage}, so orders are held back; they go on as sales or a deposit make room"
            self._outbox.tell_counted("buying_power", message, self._symbol)
        self.shortage = shortage
        return quantity

    def _is_crumb(self, proposal: Proposal, quantity: int, price: int) -> bool:
        """A small part of a new order, which would pay a minimum fee while a sale may yet fund the whole."""
        instrument = self._instrument
        if proposal.old_price or not (instrument.fees.has_minimum and 0 < 2 * quantity < proposal.quantity):
            return False
        return instrument.fees.excess(quantity / 1e9, price / 1e9 * instrument.point_value) > 0.0

    def _room_under_cap(self, side: int, reach: int) -> int:
        moved = side * (self._position.quantity - self._limits.capped_from)
        return self._instrument.round_quantity(reach - moved)

    def _why_only_to_zero(self, side: int) -> str:
        venue = self._venue
        if side == SELL and not (venue.may_short and self._instrument.short):
            return "the venue's rule against selling short"
        if side == SELL and not self.power.funds.may_short:
            return 'the rule against selling short in a cash account (see account.kind = "margin")'
        if self._limits.is_close_only:
            return "the contract's expiry, which is near"
        if self._control.state == "reducing":
            return "the reducing state"
        if side * self._position.quantity < 0 and not venue.may_cross_zero:
            return "the venue's rule against crossing zero in one order"
        return ""

    def _cut(self, side: int, wanted: int, working: int) -> int:
        limits = self._limits
        lot = self._instrument.lot
        held = side * self._position.quantity
        room = self._room_in_limits(side) - working
        most = min(limits.max_order or wanted, room)
        if wanted <= most:
            self._refused_by[side] = ""
            return wanted
        quantity = max(self._instrument.round_quantity(most), 0)
        if 0 < -held < lot and not quantity and not self._venue.may_cross_zero:
            self.refusal = "part of a lot is held, and blocks crossing zero; set a finer instrument.lot_size"
            self._outbox.count_problem("part_lot", self.refusal, self._symbol)
            return 0
        if 0 < limits.max_order <= room and (limits.settings.max_order or limits.max_order < room):
            limit = "risk.max_order"
        elif room + working == limits.max_position - held:
            limit = "risk.max_position"
        else:
            limit = (self._why_only_to_zero(side) if room + working == -held else "") or "risk.max_notional"
        # A wish that stays refused is one refusal, however many ticks repeat it.
        is_repeat = not quantity and self._refused_by[side] == limit
        self.refusal = limit
        self._refused_by[side] = "" if quantity else limit
        if not is_repeat and self._outbox.count("order_cut", self._symbol, limit):
            order = f"an order to {'buy' if side == BUY else 'sell'} {fixed_text(wanted)}"
            outcome = f"was cut to {fixed_text(quantity)}" if quantity else "was refused"
            self._outbox.tell_counted("order_cut", f"{order} {outcome} by {limit}", self._symbol, topic=limit)
        return quantity

    def _is_held(self) -> bool:
        limits = self._limits
        if abs(self._position.quantity) <= limits.max_position:
            limits.holds_market_orders = False
        return limits.holds_market_orders

    def _expected_price(self, side: int, price: int | None) -> int:
        if price is not None:
            return price
        return (self._top.ask if side == BUY else self._top.bid) or self._position.mark

    def _is_near_mid(self, price: int) -> bool:
        mid = self._top.mid
        return price > 0 and abs(price / 1e9 - mid) <= self._max_distance * mid

    def _refuse(self, reason: str) -> int:
        self.refusal = reason
        return 0

    def _refuse_dust(self, quantity: int) -> int:
        if not self._dust_reported:
            self._dust_reported = True
            message = f"{fixed_text(quantity)} is under the venue's minimum, and waits for a larger order"
            self._outbox.notify("info", "dust", message, self._symbol)
        return self._refuse("the order is under the venue's minimum")

    def _throttle(self, limit: str, state: str = "is used up") -> int:
        if self.count_throttled(limit):
            self._outbox.tell_counted("throttled", f"an order waits for {limit}", self._symbol, topic=limit)
        return self._refuse(f"{limit} {state}")


def _why_no_child(order: ParentOrder, proposal: Proposal, now: int) -> str:
    if proposal.side != order.side:
        return "it is on the other side from the user's order"
    if not order.allows(proposal.price):
        return "it could fill beyond the order's limit price"
    return "the user's order has ended" if order.ending != "working" or now >= order.ends else ""
