"""Which print is the closing auction's. The simulated exchange fills at it, and the report measures by it."""

from collections.abc import Mapping
from statistics import median
from typing import Final

from msgspec import Struct

from fivezone.app.analysis.record import Series
from fivezone.engine.calendar import ALWAYS_OPEN, Calendar
from fivezone.engine.times import MINUTE

AUCTION_WAIT: Final = 10 * MINUTE  # after the close, for its print
# Of the day's trading, which is 0.5% of a day in New York. Auctions there are several times that.
LEAST_AUCTION: Final = 2 * MINUTE
LAST_PRICES: Final = 5  # so that one false trade does not hide the auction


class DayOfTrades(Struct):
    """One symbol's session, and the largest print just after it. A daemon stores these by field name."""

    close: int
    seen_for: int = 0  # the trading time from its first trade, since ticks may start late in the day
    volume: float = 0.0
    last_prices: list[float] = []
    time: int = 0
    price: float = 0.0
    size: float = 0.0

    def has_auction(self, furthest: float) -> bool:
        """`furthest` is how far the print may be from the last trades, as a share of their price."""
        return (
            self.size * self.seen_for >= LEAST_AUCTION * self.volume > 0.0
            and abs(self.price / median(self.last_prices) - 1.0) <= furthest
        )


def prints_end(calendar: Calendar, close: int) -> int:
    """An auction's print comes before this. It is the close itself where trading goes straight on."""
    return min(close + AUCTION_WAIT, calendar.session(close).open)


class ClosingPrints:
    def __init__(self, calendar: Calendar) -> None:
        self.days: dict[str, list[DayOfTrades]] = {}  # by symbol
        self._calendar = calendar

    def read(self, trades: Mapping[str, Series], keep_from: int = 0) -> None:
        """Takes times, prices and sizes. It forgets the days whose prints had ended by `keep_from`."""
        if self._calendar.code == ALWAYS_OPEN:
            return
        for symbol, (times, prices, sizes) in trades.items():
            days = [day for day in self.days.get(symbol, ()) if day.close + AUCTION_WAIT >= keep_from]
            self.days[symbol] = days
            for session in self._calendar.sessions(int(times[0]) - AUCTION_WAIT, int(times[-1])):
                close = session.close
                if not days or days[-1].close < close:
                    days.append(DayOfTrades(close))
                if day := self.day(symbol, close):
                    edges = session.open, close, prints_end(self._calendar, close)
                    first, after, end = times.searchsorted(edges).tolist()
                    if first < after:
                        day.seen_for = day.seen_for or self._calendar.trading_time(int(times[first]), close)
                        day.volume += float(sizes[first:after].sum())
                        latest = prices[first:after][-LAST_PRICES:].tolist()
                        day.last_prices = (day.last_prices + latest)[-LAST_PRICES:]
                    if after < end and sizes[row := after + int(sizes[after:end].argmax())] > day.size:
                        day.time, day.price, day.size = int(times[row]), float(prices[row]), float(sizes[row])

    def day(self, symbol: str, close: int) -> DayOfTrades | None:
        return next((day for day in self.days.get(symbol, ()) if day.close == close), None)
