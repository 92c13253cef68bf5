"""What delay costs: from λ where it is given, and otherwise from how long a change of target should take."""

from typing import Final

from fivezone.engine.times import DAY, MINUTE, SECOND
from fivezone.strategies.model import Model

ASSUMED_URGENCY: Final = 10 * MINUTE  # long enough for several passive fills in a liquid market
# Lagging by a whole change costs as much as crossing the spread for it, in this share of the time allowed.
CROSSING_SHARE: Final = 0.25
# Under λ alone the last few units would wait for ever, so they get this many times that long.
CROSSINGS_ALLOWED: Final = 24.0
SMALLEST_SHARE: Final = (
    0.025  # of a change: a smaller gap is pressed as if it were this, or it would never close
)
SMALLEST_OF_WINDOW: Final = 0.1  # under a schedule, less than this waits for more to fall due
LAST_SHARE: Final = 0.02  # by then any price is worth paying
SHORTEST_SECONDS: Final = 1.0  # so that the price of delay is finite at the close


class Urgency:
    """Follows the change of target that is being worked."""

    def __init__(self, model: Model) -> None:
        self.rate = 0.0  # what a second's delay costs a unit, in price, for each unit of gap
        self.least = 0.0  # an order for less is not worth sending, unless it is the last
        self.overdue = 0.0  # a smaller gap counts as this, which grows so that every change is finished
        self.gap = 0.0
        self.change = 0.0  # the whole of what is being worked
        self.follows_risk = model.settings.risk_aversion is not None
        self._model = model
        self._aim = 0.0
        self._deadline = 0
        self._gap = 0.0
        self._began = 0.0
        self._seconds = 0.0

    def follow(self, aim: float, gap: float, crossing_cost: float, clock: float) -> None:
        """`gap` is not 0."""
        size = abs(gap)
        deadline = self._model.market.deadline
        if aim != self._aim or deadline != self._deadline or size > self.change or gap * self._gap <= 0.0:
            # What was outstanding keeps its age, so that a stream of small changes cannot put it off.
            is_more = gap * self._gap > 0.0
            self._began = clock - (clock - self._began) * (min(self._gap / gap, 1.0) if is_more else 0.0)
            self._aim = aim
            self.change = max(size, self.change if is_more and size <= abs(self._gap) else 0.0)
            self._deadline = deadline
            self._set_rate(crossing_cost, clock)
        elif self.follows_risk:
            self._set_rate(crossing_cost, clock)
        self._gap, self.gap = gap, size
        age = (clock - self._began) / self._seconds
        self.least = SMALLEST_SHARE * self.change
        # It grows gently at first, and so steeply at the end that the time allowed is kept.
        square = age * age
        self.overdue = self.least + self.change * square / max(1.0 - square * square, LAST_SHARE)

    def follow_stream(
        self, gap: float, size: float, seconds: float, idle: float, crossing_cost: float
    ) -> None:
        """Under a schedule, `size` falls due in `seconds`. Nothing more has for `idle` seconds."""
        # To lag a benchmark is to miss it. To lag a plan costs little, as it spares impact too.
        self.rate = crossing_cost / (size * seconds * (CROSSING_SHARE if self._model.market.window else 1.0))
        self.gap = abs(gap)
        self.least = SMALLEST_OF_WINDOW * size
        self.change = size
        age = idle / seconds
        self.overdue = SMALLEST_SHARE * size + size * age * age
        self._gap = 0.0

    def finish(self) -> None:
        self._gap = 0.0

    def _set_rate(self, crossing_cost: float, clock: float) -> None:
        model = self._model
        settings = model.settings
        market = model.market
        if self.follows_risk:
            self.rate = model.risk * SECOND / model.day_length
            self._seconds = CROSSINGS_ALLOWED * crossing_cost / (self.rate * self.change)
            return
        allowed = market.time_allowed
        wanted = settings.urgency or allowed or ASSUMED_URGENCY
        self._seconds = min(wanted, allowed or wanted) / SECOND
        if not allowed and market.session.close - market.session.open < DAY:  # it is to be done by the close
            left = (market.session.close - market.now) / SECOND
            self._seconds = min(self._seconds, max(0.5 * left + clock - self._began, SHORTEST_SECONDS))
        self.rate = crossing_cost / (self.change * CROSSING_SHARE * self._seconds)
