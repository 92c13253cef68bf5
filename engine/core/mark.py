"""The price that one symbol's position is valued at."""

from typing import Final

from fivezone.engine.account.position import Position
from fivezone.engine.events import OrderReported
from fivezone.engine.fixed import UNIT
from fivezone.engine.market.top import TopOfBook
from fivezone.engine.orders.shared import Shared
from fivezone.engine.orders.tracked import TrackedOrder
from fivezone.engine.risk.buying_power import BuyingPower
from fivezone.engine.risk.exposure import SymbolExposure
from fivezone.engine.snapshot import History
from fivezone.engine.times import MINUTE

NO_RATE: Final = "no_rate"
NO_MULTIPLIER: Final = "no_multiplier"
RATE_AWAITED_FOR: Final = MINUTE
# The mid of a quote that is wider than both of these says little about the price.
WIDE_SHARE: Final = 0.005
WIDE_STEPS: Final = 5


class Mark:
    def __init__(
        self,
        symbol: str,
        top: TopOfBook,
        position: Position,
        exposure: SymbolExposure,
        power: BuyingPower,
        history: History,
        shared: Shared,
    ) -> None:
        self.time = 0  # when it was last set
        self.is_mid = False  # of the last usable quote
        self._symbol = symbol
        self._top: Final = top
        self._position: Final = position
        self._exposure: Final = exposure
        self._power: Final = power
        self._history = history
        self._shared: Final = shared

    @property
    def priced_at(self) -> int:
        """When a price was last believed, whether or not it moved the mark."""
        return self.time if self._history.contradiction else max(self.time, self._top.time)

    def lack(self) -> str:
        """The code of what keeps a symbol that is quoted from being valued; empty if nothing does."""
        instrument = self._position.instrument
        if not (instrument.doubt and self._position.mark):
            return ""
        is_rate = instrument.doubt == self._shared.portfolio.rates.why_unusable(instrument.currency)
        return NO_RATE if is_rate else NO_MULTIPLIER

    def check_worth(self) -> None:
        """Raises the alarm once a rate or a multiplier has been lacking for a while, and clears it."""
        shared = self._shared
        instrument = self._position.instrument
        overdue_at = self._history.first_priced + RATE_AWAITED_FOR
        lack = self.lack()
        for code in (NO_RATE, NO_MULTIPLIER):
            if code != lack:
                shared.outbox.clear_alarm(code, self._symbol)
        if lack and shared.timeline.now < overdue_at:
            shared.timeline.set_timer(overdue_at, self._symbol)
        elif lack:
            shared.outbox.raise_alarm(lack, instrument.doubt, self._symbol)

    def on_quote(self, bid: int, ask: int) -> None:
        spread = ask - bid
        is_wide = spread > WIDE_SHARE * bid and spread > WIDE_STEPS * self._position.instrument.tick_at(bid)
        self.set((bid + ask) // 2, True, spread // 2 if is_wide else 0)

    def on_fill(self, order: TrackedOrder, report: OrderReported) -> None:
        """The price of a fill is better evidence than a lone quote that is far from it."""
        quotes = self._top.filter
        if not quotes.is_corroborated and self._top.mid and report.filled > order.filled:
            price = (report.value - order.value) // (report.filled - order.filled)
            if price > 0 and not quotes.is_near(price / UNIT):
                self.set(price)

    def set(self, price: int, is_mid: bool = False, uncertainty: int = 0) -> None:
        shared = self._shared
        is_first = not self._position.mark
        self.time = shared.timeline.now
        self.is_mid = is_mid
        self._position.mark_uncertainty = uncertainty
        self._move_to(price)
        if is_first:
            self._history.first_priced = shared.timeline.now
            self.check_worth()
        shared.loss.check()

    def on_dividend(self, amount: int) -> None:
        """Until the next quote, a share is worth that much less, so the payment is no gain or loss."""
        self.is_mid = False
        self._move_to(max(self._position.mark - amount, 1))

    def _move_to(self, price: int) -> None:
        self._shared.portfolio.mark(self._position, price)
        self._power.on_mark()
        if self._shared.exposure.is_limited:
            self._exposure.reprice()
