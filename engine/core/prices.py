"""Takes one symbol's quotes to its mark, its limits and what its strategy sees."""

from typing import Final

from fivezone.engine.account.position import Position
from fivezone.engine.core.intake import TargetIntake
from fivezone.engine.core.jumps import JumpCheck
from fivezone.engine.core.mark import Mark
from fivezone.engine.core.sizing import Sizing
from fivezone.engine.events import Depth, PricesPushed, Quote
from fivezone.engine.fixed import float_to_fixed
from fivezone.engine.market.pushed import pushed_changes, pushed_quote
from fivezone.engine.market.quotes import LASTING
from fivezone.engine.market.top import TopOfBook
from fivezone.engine.orders.own_quotes import OwnQuotes
from fivezone.engine.orders.planner import OrderPlanner
from fivezone.engine.risk.limits import SymbolLimits
from fivezone.engine.risk.venue_rules import VenueRules
from fivezone.engine.snapshot import History
from fivezone.engine.strategy import Market

SMALLEST_LEAP: Final = 0.08  # as a share of the price; a move under this cannot be a split


class Prices:
    """`last_quoted` is the time of the last usable quote before the one in hand."""

    def __init__(
        self,
        market: Market,
        top: TopOfBook,
        position: Position,
        mark: Mark,
        jumps: JumpCheck,
        limits: SymbolLimits,
        sizing: Sizing,
        intake: TargetIntake,
        planner: OrderPlanner,
        own_quotes: OwnQuotes,
        history: History,
        venue: VenueRules,
    ) -> None:
        # What a simulated market has added to the feed's prices. The position is marked without it.
        self.offset = 0
        self._quote: Quote | None = None  # the feed's last usable one
        self._is_sent_depth = False
        self._market: Final = market
        self._top: Final = top
        self._position: Final = position
        self._instrument: Final = position.instrument
        self._mark: Final = mark
        self._jumps: Final = jumps
        self._limits: Final = limits
        self._sizing: Final = sizing
        self._intake: Final = intake
        self._planner: Final = planner
        self._own_quotes = own_quotes
        self._history = history
        self._venue: Final = venue

    def take(self, quote: Quote, last_quoted: int) -> Quote | None:
        """Returns a usable quote as the strategy is to see it, unless it contradicts the splits."""
        self._quote = quote
        return self._show(quote, last_quoted)

    def on_pushed(self, event: PricesPushed, now: int) -> Quote | None:
        """Returns the last quote at its new prices, if the strategy is to see that."""
        self._market.book.shift(event.offset - self.offset)
        self.offset = event.offset
        self._mark.is_mid = False
        if event.is_new_quote and self._quote is not None and now < self._top.usable_until:
            return self._show(self._quote.at(max(event.time, self._quote.time)), self._top.time)
        return None

    def on_depth(self, depth: Depth) -> None:
        self._is_sent_depth = True
        self._market.book.apply(pushed_changes(depth.changes, self.offset))

    def is_blinded(self, verdict: int, last_quoted: int) -> bool:
        """Takes in a quote that is not usable, and returns whether orders must be pulled for it."""
        top = self._top
        # Only a usable quote can prove or contradict a split, so until one comes the mark waits.
        if verdict == LASTING and top.filter.price and not self._jumps.is_alert:
            price = float_to_fixed(top.filter.price)
            last_priced = max(self._mark.time, last_quoted)
            if not (self._position.mark and self._jumps.objection(price, last_priced, self._is_exposed())):
                self._mark.set(price)
        # A locked or crossed market still says where the price is, so orders keep their place through it.
        is_blind = top.problem == "late_quote" or (
            verdict == LASTING and top.problem not in ("locked", "crossed")
        )
        return is_blind and not top.usable_until

    def _show(self, quote: Quote, last_quoted: int) -> Quote | None:
        if self.offset:
            quote = pushed_quote(quote, self.offset)
        if self._is_sent_depth:
            self._market.has_depth = self._market.book.has_top(quote.bid, quote.ask)
        if self._venue.in_quotes:
            quote = self._own_quotes.remove_from(quote)
        self._market.bid_size = quote.bid_size
        self._market.ask_size = quote.ask_size
        if (
            quote.bid != self._market.bid
            or quote.ask != self._market.ask
            or self._sizing.needs_price
            or self._intake.awaits_price
            or not self._mark.is_mid
        ):
            if not self._believes(0.5 * (quote.bid + quote.ask) - self.offset / 1e9, last_quoted):
                return None
            self._reprice(quote)
        return quote

    def _believes(self, price: float, last_quoted: int) -> bool:
        """Whether the price agrees with the splits that have been told."""
        mark = self._position.mark / 1e9
        is_leap = self._jumps.is_alert or abs(price - mark) > SMALLEST_LEAP * mark
        # The limits have a price once two quotes have agreed. Until then the mark itself may be false.
        if not (is_leap and mark and self._limits.price):
            return True
        last_priced = self._mark.time if self._history.contradiction else max(self._mark.time, last_quoted)
        if self._jumps.believes(float_to_fixed(price), last_priced, self._is_exposed()):
            return True
        self._mark.time = last_priced
        self._mark.is_mid = False
        self._top.usable_until = 0
        self._top.problem = "price_jump"
        return False

    def _is_exposed(self) -> bool:
        return bool(self._position.quantity or self._sizing.aim or self._market.forecasts.is_active)

    def _reprice(self, quote: Quote) -> None:
        market = self._market
        top = self._top
        top.reprice(quote)
        market.bid = quote.bid
        market.ask = quote.ask
        market.mid = top.mid
        market.half_spread = (top.ask - top.bid) / 2e9
        self._planner.on_new_prices()
        has_new_steps = self._instrument.learn(top.bid, top.ask, quote)
        self._mark.on_quote(top.bid - self.offset, top.ask - self.offset)
        self._sizing.on_new_prices(has_new_steps)
        if self._intake.awaits_price:
            self._intake.price_target(self.offset)
