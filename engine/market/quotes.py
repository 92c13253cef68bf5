"""The one rule for whether a quote is usable. Decisions, marks, limits and the simulator all follow it."""

from math import inf, log
from typing import Final

from fivezone.engine.events import Quote
from fivezone.engine.settings import SymbolRiskSettings

USABLE: Final = 0
REFUSED: Final = 1  # nothing is sent, marked or filled on it
LASTING: Final = 2  # unusable, but the market has stayed so: it marks positions, and prices no order

LARGEST_PRICE: Final = 1e15
# A move is sudden beyond this many usual steps, where a step is the spread plus the change of the mid.
USUAL_STEPS: Final = 20.0
SMALLEST_JUMP: Final = 0.005  # as a share of the price
STEP_WEIGHT: Final = 0.05


class QuoteFilter:
    """A quote is usable if it is on time, has both sides in order, is not too wide, and is no sudden move.

    A sudden move is believed once further quotes have agreed with it for `risk.confirm_after`.
    """

    def __init__(self, settings: SymbolRiskSettings) -> None:
        self.price = 0.0  # what it believes; 0 before the first usable quote
        self.is_corroborated = False  # more than one quote stands behind `price`
        self.problem = ""  # with the last quote that was not usable
        self._bid = self._ask = 0.0
        self._is_steady = False  # those prices again would be usable, and would change nothing
        self._low, self._high = 0.0, inf  # a side beyond these is a sudden move
        self._usual_step = 0.0
        self._time = 0
        self._suspect = 0.0  # the price that the present run of unusable quotes points to
        self._suspect_since = 0
        self._widest = 0.0
        self._max_delay = self._confirm_after = 0
        self.configure(settings)

    def configure(self, settings: SymbolRiskSettings) -> None:
        self._is_steady = False
        self._widest = settings.max_price_distance
        self._max_delay = settings.max_quote_delay
        self._confirm_after = settings.confirm_after

    def start_from(self, price: float) -> None:
        """The last run's mark, so that the first quote after a restart has something to be held against."""
        self.price = price
        self._bid = 0.0
        self._ask = 0.0
        self._is_steady = False
        self._suspect = 0.0
        self._low, self._high = price / (1.0 + self._widest), price * (1.0 + self._widest)

    def judge(self, quote: Quote, now: int) -> int:
        time = quote.time
        if (time != now or time < self._time) and not self._is_timely(time, now):
            return REFUSED
        self._time = time
        if quote.bid == self._bid and quote.ask == self._ask and self._is_steady:
            return USABLE
        return self._judge_prices(quote.bid, quote.ask, now)

    def is_near(self, price: float) -> bool:
        """Whether a trade at this price would be no sudden move."""
        return self._low <= price <= self._high

    def _judge_prices(self, bid: float, ask: float, now: int) -> int:
        self._is_steady = False
        is_sound = 0.0 < bid < ask < LARGEST_PRICE and ask - bid <= self._widest * (ask + bid)
        if not is_sound:
            return self._weigh_unsound(bid, ask, now)
        if bid < self._low or ask > self._high:
            self.problem = "price_jump"
            if not self._has_lasted(0.5 * (bid + ask), now):
                return REFUSED
        self._suspect = 0.0
        self._is_steady = self.is_corroborated = self.price > 0.0
        if bid != self._bid or ask != self._ask:
            self._believe(bid, ask)
        return USABLE

    def _is_timely(self, time: int, now: int) -> bool:
        # A newest time that lies in the future comes from a clock that has since been put back.
        if time < self._time <= now + self._max_delay:
            self.problem = "out_of_order"
        elif abs(now - time) > self._max_delay:
            self.problem = "late_quote"
        else:
            return True
        return False

    def _weigh_unsound(self, bid: float, ask: float, now: int) -> int:
        has_bid, has_ask = 0.0 < bid < LARGEST_PRICE, 0.0 < ask < LARGEST_PRICE
        if has_bid and has_ask:
            self.problem = "locked" if bid == ask else "crossed" if bid > ask else "price_distance"
            # The price has moved only as far as the quote forces it to, so a stub makes no false loss.
            price = min(max(self.price, min(bid, ask)), max(bid, ask))
        else:
            self.problem = "one_sided"
            price = bid if has_bid else ask if has_ask else 0.0
        if not price or not self._has_lasted(price, now):
            return REFUSED
        if self.price and price != self.price:
            self._believe(price, price)
        return LASTING

    def _has_lasted(self, price: float, now: int) -> bool:
        suspect, self._suspect = self._suspect, price
        # A price that goes on falling agrees with itself, so the allowance grows with the distance covered.
        covered = abs(log(suspect / self.price)) if suspect and self.price else 0.0
        allowed = max(self._sudden_share(), 0.5 * covered)
        if not suspect or abs(log(price / suspect)) > allowed or now < self._suspect_since:
            self._suspect_since = now
        return now - self._suspect_since >= self._confirm_after

    def _believe(self, bid: float, ask: float) -> None:
        mid = 0.5 * (bid + ask)
        if self._bid:
            step = min((ask - bid + abs(mid - self.price)) / mid, self._widest)
            self._usual_step += STEP_WEIGHT * (step - self._usual_step)
        else:
            self._usual_step = (ask - bid) / mid
        # Where one tick is a large share of the price, a move of one tick is still not sudden.
        room = max(self._sudden_share() * mid, 1.5 * (ask - bid))
        self.price = mid
        self._bid = bid
        self._ask = ask
        self._low, self._high = bid - room, ask + room

    def _sudden_share(self) -> float:
        return min(max(USUAL_STEPS * self._usual_step, SMALLEST_JUMP), self._widest)
