"""How much volume is still to come: the day's usual shape from earlier days, at the level of this one."""

from math import exp
from typing import Final

from librt.vecs import vec

from fivezone.engine.calendar import ALWAYS_OPEN, Calendar, Session

# A quarter of an hour each, in New York and around the clock.
EXCHANGE_BINS: Final = 26
ALL_DAY_BINS: Final = 96
LOOKS_IN_A_BIN: Final = 30
ASSUMED_DAYS: Final = 6.0  # that the assumed shape counts for, since one day's shape is mostly chance
DAYS_KEPT: Final = 20.0
LARGEST_SURPRISE: Final = 4.0  # one block must not shape the days that follow
# A market with no calendar shows its hours by a silence this long, in bins, which is believed almost at once.
CLOSED_FOR: Final = 16
CLOSED_KEPT: Final = 0.02
LEVEL_WEIGHT: Final = 0.05  # earlier days' level counts for as much as this share of today's
SHORTEST_SAMPLE: Final = 0.001  # of a day, before its level is believed with no earlier one


def _assumed_shape(x: float) -> float:
    """Exchanges are busy after the open, and busier before the close."""
    return 0.7 + 1.6 * exp(-x / 0.09) + 2.6 * exp((x - 1.0) / 0.04)


class VolumeCurve:
    """A place in the day is counted in bins of trading time."""

    def __init__(self, calendar: Calendar) -> None:
        self._has_hours = calendar.code != ALWAYS_OPEN
        self._bins = bins = EXCHANGE_BINS if self._has_hours else ALL_DAY_BINS
        shape = [_assumed_shape((index + 0.5) / bins) if self._has_hours else 1.0 for index in range(bins)]
        self._shares = [each / sum(shape) for each in shape]
        self._days = 0.0
        self._daily = 0.0  # the usual volume of a day; 0 until one has been seen
        self._calendar = calendar
        self._session = Session(0, 0, 0, 0)
        self._today = vec[float]([0.0] * bins)
        self._first = self._last = 0.0  # the places of today's first trade and its latest
        self._bin = 0
        self._looks_at = 0

    def add(self, size: float, now: int) -> None:
        if now >= self._looks_at:
            self._find_bin(now)
        self._today[self._bin] += size

    def expected(self, now: int, until: int) -> float:
        """The volume from now until then; 0 while there is nothing to go by."""
        today = self.level(now)
        total = 0.0
        for session in self._calendar.sessions(now, until):
            share = self._share_by(self._place(session, until)) - self._share_by(self._place(session, now))
            total += share * (today if session == self._session else self._daily or today)
        return total

    def on_split(self, ratio: float) -> None:
        self._daily *= ratio
        self._today = vec[float]([volume * ratio for volume in self._today])

    def save(self) -> list[float]:
        today = [self._session.close / 1e9, self._first, self._last]
        return [self._days, self._daily, *today, *self._shares, *self._today]

    def load(self, saved: list[float]) -> None:
        """What was learnt under another kind of calendar is dropped."""
        if len(saved) == 5 + 2 * self._bins and saved[2]:
            self._days, self._daily, close, self._first, self._last = saved[:5]
            self._shares = saved[5 : 5 + self._bins]
            self._today = vec[float]([float(volume) for volume in saved[5 + self._bins :]])
            self._session = self._calendar.session(round(close) * 10**9 - 1)

    def level(self, now: int) -> float:
        """The volume of a whole day like this one; 0 while there is nothing to go by."""
        place = self._place(self._session, now) if now < self._session.close else self._last
        seen = self._share_by(place) - self._share_by(self._first)
        weight = LEVEL_WEIGHT if self._daily else 0.0
        if seen + weight < SHORTEST_SAMPLE:
            return 0.0
        return (sum(self._today) + weight * self._daily) / (seen + weight)

    def _find_bin(self, now: int) -> None:
        is_new_day = now >= self._session.close
        was_down = not self._looks_at  # it has only just been loaded, and a gap says nothing of the volume
        session = self._calendar.session(now) if is_new_day else self._session
        place = self._place(session, now)
        if is_new_day or (was_down and place > self._last + 1.0):
            self._learn_day()
            if is_new_day and not (was_down or self._has_hours):
                self._learn_hours(place)
            self._first = place
        self._session = session
        self._last = place
        self._bin = min(int(place), self._bins - 1)
        step = (session.close - session.open) // (LOOKS_IN_A_BIN * self._bins)
        self._looks_at = min(now + step, session.close)

    def _learn_day(self) -> None:
        """Learns from the bins that were seen whole, as a share of those bins alone."""
        whole = range(int(self._first + 0.7), min(int(self._last + 0.3), self._bins))
        volumes = self._today
        self._today = vec[float]([0.0] * self._bins)
        seen = sum([self._shares[index] for index in whole])
        level = sum([volumes[index] for index in whole]) / seen if seen else 0.0
        if not level:
            return
        self._days = min(self._days + seen, DAYS_KEPT)
        self._daily += (level - self._daily) * seen / self._days
        for index in whole:
            usual = self._shares[index]
            share = min(volumes[index] / level, LARGEST_SURPRISE * max(usual, 1.0 / self._bins))
            self._shares[index] += (share - usual) / (ASSUMED_DAYS + max(self._days, 1.0))
        self._normalise()

    def _learn_hours(self, reopened: float) -> None:
        closed = [*range(int(self._last) + 1, self._bins), *range(int(reopened))]
        if len(set(closed)) >= CLOSED_FOR and len(closed) < self._bins:
            for index in closed:
                self._shares[index] *= CLOSED_KEPT
            self._daily *= sum(self._shares)
            self._normalise()

    def _normalise(self) -> None:
        total = sum(self._shares)
        self._shares = [share / total for share in self._shares]

    def _share_by(self, place: float) -> float:
        index = min(int(place), self._bins - 1)
        return sum(self._shares[:index]) + (place - index) * self._shares[index]

    def _place(self, session: Session, time: int) -> float:
        gone = length = 0
        for start, end in session.periods():
            gone += min(max(time - start, 0), end - start)
            length += end - start
        return self._bins * gone / max(length, 1)
