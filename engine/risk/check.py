"""The check that every new order must pass."""

from fivezone.engine.account.position import Position
from fivezone.engine.events import BUY, SELL
from fivezone.engine.fixed import fixed_text
from fivezone.engine.market.top import TopOfBook
from fivezone.engine.outbox import Outbox
from fivezone.engine.risk.budget import RequestBudget
from fivezone.engine.risk.control import TradingControl
from fivezone.engine.risk.limits import SymbolLimits
from fivezone.engine.risk.venue_rules import VenueRules
from fivezone.engine.timeline import Timeline
from fivezone.engine.times import SECOND


class PreTradeCheck:
    def __init__(
        self,
        symbol: str,
        top: TopOfBook,
        position: Position,
        limits: SymbolLimits,
        venue: VenueRules,
        control: TradingControl,
        timeline: Timeline,
        outbox: Outbox,
    ) -> None:
        self.rate = RequestBudget(limits.settings.max_orders_per_second, SECOND)
        self._symbol = symbol
        self._top = top
        self._position = position
        self._instrument = position.instrument
        self._limits = limits
        self._venue = venue
        self._control = control
        self._timeline = timeline
        self._outbox = outbox
        self._dust_reported = False

    def headroom(self, side: int) -> int:
        """How far the position may move to this side, before counting any order."""
        venue = self._venue.limits
        held = side * self._position.quantity
        room = self._limits.position_cap(self._top.mid) - held
        long_only = side == SELL and not (venue.short and self._instrument.short)
        if long_only or self._control.state == "reducing" or (held < 0 and not venue.cross_zero):
            return min(room, -held)
        return room

    def allows_two_sides(self) -> bool:
        return self._venue.limits.two_sided_when_flat or self._position.quantity != 0

    def allow(self, side: int, wanted: int, price: int | None, working: int, opposite: int) -> int:
        if opposite and not self.allows_two_sides():
            return 0
        instrument, limits = self._instrument, self._limits
        quantity = instrument.round_quantity(min(wanted, limits.max_order, self.headroom(side) - working))
        if quantity <= 0:
            if 0 < -side * self._position.quantity < instrument.lot and not self._venue.limits.cross_zero:
                message = "part of a lot is held, and blocks crossing zero; set a finer instrument.lot_size"
                self._outbox.count_problem("part_lot", message, self._symbol)
            return 0
        expected = self._expected_price(side, price)
        if not limits.allows_price(expected / 1e9, self._top.mid):
            message = f"no order at {fixed_text(expected)}: beyond risk.max_price_distance from the mid"
            self._outbox.count_problem("price_distance", message, self._symbol)
            return 0
        return quantity

    def admit(self, quantity: int, side: int, price: int | None, live_orders: int, paused_until: int) -> bool:
        now = self._timeline.now
        if self._instrument.is_dust(quantity, self._expected_price(side, price)):
            if not self._dust_reported:
                self._dust_reported = True
                message = f"{fixed_text(quantity)} is under the venue's minimum, and waits for a larger order"
                self._outbox.notify("info", "dust", message, self._symbol)
            return False
        # Enough of the venue's budget is always kept to cancel every order, the new one included.
        if now < paused_until or self.rate.left(now) <= 0 or not self._venue.can_afford(live_orders + 2, now):
            self._outbox.problems["throttled"] += 1
            return False
        self.rate.use(now)
        self._venue.spend_request(now)
        self._dust_reported = False
        return True

    def _expected_price(self, side: int, price: int | None) -> int:
        return (self._top.ask if side == BUY else self._top.bid) if price is None else price
