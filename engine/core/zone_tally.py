"""How many decisions, and how much time, one symbol has spent in each zone."""

from collections.abc import Callable

from fivezone.engine.intent import ZONES


class _Totals:
    def __init__(self) -> None:
        self.decisions = self.time = 0


class ZoneTally:
    def __init__(self) -> None:
        self.zone = ""  # empty while no decision stands
        self.run = 0  # decisions since it was entered
        self.on_change: Callable[[str, int], None] | None = None  # it may only read the core
        self._since = 0
        self._totals = {zone: _Totals() for zone in ("", *ZONES)}
        self._present = self._totals[""]

    def enter(self, zone: str, now: int) -> None:
        totals = self._totals.get(zone)
        if totals is None:
            raise ValueError(f"{zone!r} is not one of the five zones")
        self._present.decisions += self.run
        self._present.time += now - self._since if self.zone else 0
        has_changed = zone != self.zone
        self.zone = zone
        self._present = totals
        self._since = now
        self.run = 0
        if has_changed and self.on_change is not None:
            self.on_change(zone, now)

    def decisions(self) -> dict[str, int]:
        return {zone: self._totals[zone].decisions + (self.run if zone == self.zone else 0) for zone in ZONES}

    def time(self, now: int) -> dict[str, int]:
        running = now - self._since
        return {zone: self._totals[zone].time + (running if zone == self.zone else 0) for zone in ZONES}
