"""Works out the fewest changes that turn the working orders into what a strategy wants."""

from math import ceil, inf
from operator import index
from typing import Final

from fivezone.engine.events import BUY, SELL
from fivezone.engine.fixed import UNIT, float_to_fixed
from fivezone.engine.market.instrument import Instrument
from fivezone.engine.market.top import TopOfBook
from fivezone.engine.orders.router import OrderRouter
from fivezone.engine.orders.tracked import TrackedOrder
from fivezone.engine.parents import ParentOrder
from fivezone.engine.risk.check import Proposal
from fivezone.engine.settings import OrderSettings
from fivezone.engine.strategy import Intent, Market

# Unless the threshold is 0, what rests may exceed the intent by this share before it gives up its place.
OVERSIZE_SHARE: Final = 0.25
_LARGEST_QUANTITY: Final = 1e18
MINIMUM_TOLERATED: Final = 0.1  # of the half-spread: what a minimum fee may add to the cost of a slice


class OrderPlanner:
    """It only proposes. The router has each proposal checked, and may send less or nothing."""

    def __init__(
        self,
        market: Market,
        top: TopOfBook,
        instrument: Instrument,
        router: OrderRouter,
        settings: OrderSettings,
    ) -> None:
        self._market: Final = market
        self._top: Final = top
        self._instrument: Final = instrument
        self._router: Final = router
        self._tracker: Final = router.tracker
        self._exposure: Final = router.exposure
        self._threshold_share = settings.threshold
        self._oversize = OVERSIZE_SHARE if settings.threshold else 0.0
        self._max_resting = settings.max_resting
        self._threshold = 0
        self.intent: Intent | None = None
        self._decided_at = 0.0  # the position that the intent's quantities start from
        # While `settled`, resting quantities in these ranges need no change, so most ticks stop there.
        self.settled = False
        self._bid_low = self._bid_high = self._ask_low = self._ask_high = 0.0
        self._bid_offset = self._ask_offset = 0
        self._holds = False
        self._is_idle = False  # nothing is working or wanted, so prices do not matter

    def resize(self, max_position: int, parent: ParentOrder | None) -> None:
        """Call when the lot or the limits change. A user's order is never too small to be worth sending."""
        share = int(self._threshold_share * max_position)
        if parent is not None:
            share = min(share, int(self._threshold_share * 2 * parent.quantity), parent.remaining)
        instrument = self._instrument
        self._threshold = max(instrument.round_quantity(share), instrument.lot)
        # The price may fall a little before this is next worked out.
        smallest = max(
            instrument.min_quantity,
            instrument.min_notional * 21 * UNIT // (20 * max(instrument.value(UNIT, self._top.bid), 1)),
        )
        self._market.min_order = (smallest + -smallest % instrument.lot) / UNIT
        self._market.min_trade = max(self._threshold / UNIT, self._market.min_order, self._worth_its_fee())
        self.settled = False

    def _worth_its_fee(self) -> float:
        """The smallest slice on which a minimum fee hardly tells."""
        instrument = self._instrument
        market = self._market
        if not (instrument.fees.has_minimum and market.lot):
            return 0.0
        tolerated = MINIMUM_TOLERATED * max(market.half_spread, 0.5 * market.tick) * instrument.point_value
        size = instrument.fees.smallest_order(market.mid * instrument.point_value, tolerated)
        return ceil(size / market.lot) * market.lot

    def on_new_prices(self) -> None:
        if not self._is_idle:
            self.settled = False

    def work(self, intent: Intent) -> None:
        if not (intent is self.intent and self.settled and self._is_idle):
            self._adopt(intent)

    def _adopt(self, intent: Intent) -> None:
        # Checked before it is kept, because it is worked again when reports come.
        if not -inf < intent.take + intent.bid + intent.ask < inf:
            raise ValueError(f"its quantities are not finite: {intent}")
        if not isinstance(ticks := intent.bid_offset + intent.ask_offset, int):
            index(ticks)  # raises unless they are whole ticks
        self.intent = intent
        self._decided_at = self._market.position
        if not (
            self.settled
            and not intent.take
            and self._bid_low <= intent.bid <= self._bid_high
            and self._ask_low <= intent.ask <= self._ask_high
            and intent.bid_offset == self._bid_offset
            and intent.ask_offset == self._ask_offset
            and (intent.hold_bid or intent.hold_ask or not self._holds)
        ):
            self._adjust(intent, intent.take, intent.bid, intent.ask)

    def carry_on(self) -> None:
        if self.intent is not None:
            take, bid, ask = self.left_of(self.intent)
            self._adjust(self.intent, take, bid, ask)

    def left_of(self, intent: Intent) -> tuple[float, float, float]:
        """The last intent's take, bid and ask, less what has been traded since it was formed."""
        traded = self._market.position - self._decided_at
        bought = max(traded, 0.0)
        sold = max(-traded, 0.0)
        to_buy, to_sell = max(intent.take, 0.0), max(-intent.take, 0.0)
        take = max(to_buy - bought, 0.0) - max(to_sell - sold, 0.0)
        return take, intent.bid - max(bought - to_buy, 0.0), intent.ask - max(sold - to_sell, 0.0)

    def cancel_all(self) -> None:
        self.intent = None
        self.settled = False
        self._tracker.cancel_all()
        self.show_orders()

    def show_orders(self) -> None:
        """Lets the strategy know how its orders stand."""
        market = self._market
        tracker = self._tracker
        if self._exposure.total.is_limited:
            self._exposure.set_orders(tracker.working(BUY), tracker.working(SELL), market.target)
        self._router.reserve_funds()
        market.own_bids = len(tracker.buys)
        market.own_asks = len(tracker.sells)
        if not (tracker.buys or tracker.sells):
            market.position = tracker.position.quantity / UNIT
            market.is_taking = market.is_part_filled = False
            market.own_bid = market.own_bid_size = market.own_ask = market.own_ask_size = 0.0
            return
        market.position = tracker.expected_position() / UNIT
        market.is_taking = tracker.is_taking()
        market.is_part_filled = market.fees.has_minimum and any(
            order.filled for order in tracker.buys + tracker.sells
        )
        bid, bid_size = tracker.resting(BUY)
        ask, ask_size = tracker.resting(SELL)
        market.own_bid = bid / UNIT
        market.own_bid_size = bid_size / UNIT
        market.own_ask = ask / UNIT
        market.own_ask_size = ask_size / UNIT

    def _adjust(self, intent: Intent, take: float, bid: float, ask: float) -> None:
        self.settled = True
        self._bid_offset, self._ask_offset = intent.bid_offset, intent.ask_offset
        taking = self._in_lots(abs(take))
        if taking < self._threshold and not intent.exact:
            taking = 0
        to_buy, to_sell = (taking, 0) if take > 0.0 else (0, taking)
        bidding = 0 if to_sell else self._in_lots(bid)
        asking = 0 if to_buy else self._in_lots(ask)
        if to_buy:
            bidding = self._router.beside_take(BUY, to_buy, bidding)
        elif to_sell:
            asking = self._router.beside_take(SELL, to_sell, asking)
        if bidding and asking and not self._router.allows_two_sides():
            bidding, asking = self._choose_side(bidding, asking)
        self._holds = intent.hold_bid or intent.hold_ask
        is_alone = intent.past_mid and not (bidding and asking)
        bid_price = self._price(BUY, intent.bid_offset, intent.hold_bid, is_alone) if bidding else 0
        ask_price = self._price(SELL, intent.ask_offset, intent.hold_ask, is_alone) if asking else 0

        # Cancels go first: they free the room and the request budget that new orders need.
        self._trim(BUY, bidding, bid_price, intent.bid_offset < 0 and not intent.past_mid, intent.zone)
        self._trim(SELL, asking, ask_price, intent.ask_offset < 0 and not intent.past_mid, intent.zone)
        if to_buy:
            self._take(BUY, to_buy, bidding, intent)
        elif to_sell:
            self._take(SELL, to_sell, asking, intent)
        self._bid_low, self._bid_high = self._top_up(BUY, bidding, bid_price, intent)
        self._ask_low, self._ask_high = self._top_up(SELL, asking, ask_price, intent)
        self._is_idle = not (taking or bidding or asking or self._tracker.buys or self._tracker.sells)

    def _in_lots(self, quantity: float) -> int:
        if quantity <= 0.0:
            return 0
        # The allowance keeps float error from costing a whole lot.
        allowance = self._instrument.lot // 1000
        return self._instrument.round_quantity(float_to_fixed(min(quantity, _LARGEST_QUANTITY)) + allowance)

    def _choose_side(self, bidding: int, asking: int) -> tuple[int, int]:
        tracker = self._tracker
        self.settled = False
        # The side that is already working keeps its place unless the other is wanted twice as much.
        if bidding * (2 if tracker.buys else 1) >= asking * (2 if tracker.sells else 1):
            return bidding, 0
        return 0, asking

    def _price(self, side: int, offset: int, holds: bool, is_alone: bool) -> int:
        if holds and (held := self._tracker.resting(side)[0]):
            return held
        touch, far = (self._top.bid, self._top.ask) if side == BUY else (self._top.ask, self._top.bid)
        tick = self._instrument.tick_at(touch)
        # Going at most halfway keeps our bid and offer apart. One that is alone need only not cross.
        furthest = (abs(far - touch) - 1) // (tick if is_alone else 2 * tick) if offset < 0 else 0
        price = self._instrument.round_price(touch - side * max(offset, -furthest) * tick, side)
        return self._router.within_limit(side, price)

    def _trim(self, side: int, wanted: int, price: int, may_be_touch: bool, zone: str) -> None:
        """Keeps the oldest orders at the price, and amends the others where it can, or else cancels them."""
        orders = self._tracker.on_side(side)
        if not orders:
            return
        # On a real venue an order inside the spread becomes the touch; it must not outbid itself.
        touch = (self._top.bid if side == BUY else self._top.ask) if may_be_touch else price
        allowed = min(self._tolerated(wanted), self._router.headroom(side)) if wanted else 0
        wrong = []
        for order in orders:
            if order.takes or order.state == "canceling":
                continue
            right = order.resting_at(price) or (order.resting_at(touch) if touch != price else 0)
            # A fee in the coin leaves part of a lot resting, which no intent can ask for.
            if order.amendment is None and 0 < right < allowed + (self._instrument.lot if allowed > 0 else 0):
                allowed -= right
                wanted -= right
            else:
                wrong.append(order)
        if not wrong:
            return
        for order in wrong.copy():
            stays = touch if order.price == touch else price
            # The others that are to go may fill first, so what they hold is not wanted of this one.
            left = wanted + order.remaining
            for other in orders:
                if other in wrong or other.state == "canceling":
                    left -= other.remaining
            if left >= self._threshold and self._amend(order, min(left, allowed), stays, zone):
                wrong.remove(order)
                wanted -= left
                allowed -= left
            else:
                self._tracker.cancel(order)
            self.show_orders()

    def _amend(self, order: TrackedOrder, wanted: int, price: int, zone: str) -> bool:
        """Returns whether the order is to stay. One that awaits an answer is amended when that comes."""
        router = self._router
        side = order.side
        if not router.may_amend() or order.state == "unknown":
            return False
        if order.state == "sent" or order.amendment is not None:
            stands = order.remaining if order.amendment is None else order.amendment.quantity - order.filled
            return stands <= self._tolerated(wanted)
        if any(self._would_meet(other, price) for other in self._tracker.on_side(-side)):
            return False
        # It does not grow while another's fate is open.
        others = [other for other in self._tracker.on_side(side) if other is not order]
        if wanted > order.remaining and any(other.state != "open" for other in others):
            wanted = order.remaining
        if not router.amend(order, Proposal(side=side, quantity=wanted, price=price, zone=zone, takes=False)):
            return False
        self._note_request()
        return True

    def _tolerated(self, wanted: int) -> int:
        """The most that may go on resting when this much is wanted."""
        return wanted + int(wanted * self._oversize) + self._threshold - self._instrument.lot if wanted else 0

    def _take(self, side: int, wanted: int, resting: int, intent: Intent) -> None:
        tracker = self._tracker
        orders = tracker.on_side(side)
        # An opposite order could be the one that we trade with.
        if tracker.on_side(-side) or any(order.takes or order.state == "unknown" for order in orders):
            return
        # What is being trimmed may fill yet, so it counts towards the take.
        surplus = max(tracker.working(side) - self._tolerated(resting), 0)
        if surplus and any(order.state == "canceling" or order.amendment is not None for order in orders):
            return
        limit = self._router.price_to_take(side)
        # With bars the price on show has gone, and a limit would fill only where the market came our way.
        if intent.at_touch and not self._market.bar_length:
            far = self._instrument.round_price(self._top.ask if side == BUY else self._top.bid, -side)
            limit = self._router.price_beyond(side, far, index(intent.take_offset))
        if wanted - surplus >= (0 if intent.exact else self._threshold):
            self._send(
                Proposal(side=side, quantity=wanted - surplus, price=limit, zone=intent.zone, takes=True)
            )

    def _top_up(self, side: int, wanted: int, price: int, intent: Intent) -> tuple[float, float]:
        """Adds an order if too little rests. Returns the range of intents that would change nothing."""
        tracker = self._tracker
        orders = tracker.on_side(side)
        resting = 0
        blocked = False
        for order in orders:
            if order.state == "canceling" or order.state == "unknown":
                blocked = True
            elif not order.takes:
                blocked = (
                    blocked or order.amendment is not None or (order.state == "sent" and order.price != price)
                )
                resting += order.remaining
        # Each further order must add at least half as much again, or a few would use up the side.
        least = max(self._threshold, int(2.0 * self._oversize * resting))
        if wanted - resting >= least and not blocked:
            blocked = (
                len(orders) >= self._max_resting
                or any(self._would_meet(order, price) for order in tracker.on_side(-side))
                or not self._send(
                    Proposal(side=side, quantity=wanted - resting, price=price, zone=intent.zone, takes=False)
                )
            )
            if not blocked:
                resting += orders[-1].remaining
                least = max(self._threshold, int(2.0 * self._oversize * resting))
        lot = self._instrument.lot
        smallest = resting - self._threshold + lot
        # Intents are rounded down to the lot. With no oversize, wanting just what rests must be in range.
        low = smallest / (1.0 + self._oversize) + lot if self._oversize else float(smallest + -smallest % lot)
        low = max(low, float(lot)) if resting else -inf
        return low / 1e9, inf if blocked else (resting + least - lot / 2) / 1e9

    @staticmethod
    def _would_meet(opposite: TrackedOrder, price: int) -> bool:
        """A take counts wherever it is priced, since this order would be sized on its being filled."""
        return opposite.price is None or opposite.takes or opposite.side * (opposite.price - price) >= 0

    def _send(self, proposal: Proposal) -> bool:
        router = self._router
        if not router.place(proposal):
            if router.may_pass_later:
                self.settled = False
            return False
        self._note_request()
        self.show_orders()
        return True

    def _note_request(self) -> None:
        self._market.orders_sent += 1
        self._market.last_order_time = self._router.now
