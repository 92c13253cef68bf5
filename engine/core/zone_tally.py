"""How many decisions, and how much time, one symbol has spent in each zone."""

from fivezone.engine.intent import ZONES


class ZoneTally:
    def __init__(self) -> None:
        self.zone = ""  # empty while no decision stands
        self.run = 0  # decisions since it was entered
        self._since = 0
        self._decisions: dict[str, int] = dict.fromkeys(ZONES, 0)
        self._time: dict[str, int] = dict.fromkeys(ZONES, 0)

    def enter(self, zone: str, now: int) -> None:
        if zone and zone not in self._time:
            raise ValueError(f"{zone!r} is not one of the five zones")
        if self.zone:
            self._decisions[self.zone] += self.run
            self._time[self.zone] += now - self._since
        self.zone, self._since, self.run = zone, now, 0

    def decisions(self) -> dict[str, int]:
        return {zone: n + (self.run if zone == self.zone else 0) for zone, n in self._decisions.items()}

    def time(self, now: int) -> dict[str, int]:
        running = now - self._since
        return {zone: time + (running if zone == self.zone else 0) for zone, time in self._time.items()}
