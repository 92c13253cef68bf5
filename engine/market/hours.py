"""Where the present stands in the trading day."""

from fivezone.engine.calendar import ALWAYS_OPEN, Calendar, Session


class TradingHours:
    def __init__(self, calendar: Calendar, close_margin: int) -> None:
        self.calendar = calendar
        self.session = Session(0, 0, 0, 0)
        self.is_open = False
        self.takes_orders = False  # it is open, and not about to close
        self.next_change = 0
        self._close_margin = 0 if calendar.code == ALWAYS_OPEN else close_margin

    def advance(self, now: int) -> None:
        session = self.session = self.calendar.session(now)
        after_break = now >= session.break_start
        start, end = (
            (session.break_end, session.close) if after_break else (session.open, session.break_start)
        )
        last_order = end - self._close_margin
        self.is_open = now >= start
        self.takes_orders = start <= now < last_order
        self.next_change = start if now < start else last_order if now < last_order else end
