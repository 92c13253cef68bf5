"""The machine's clock, which is also the engine's `Feed`."""

from fivezone.engine.runtime.clock import BELIEVE_AFTER
from fivezone.engine.times import MILLISECOND, SECOND

ERRORS = (0.9, 4, 100, 3_600, 18_000)  # seconds


class MachineClock:
    is_live = True

    def __init__(self, world):
        self.error = 0
        self.stepped_at = 0
        # An engine that starts on a wrong clock, or hears no tick for a minute, has only that to go by.
        self.has_misled = False
        self._world = world
        self._stamps_ticks = world.random.random() < 0.3  # otherwise the venue does, in true time
        self._last_tick = world.now

    def now(self):
        return self._world.now + self.error

    def stamp(self):
        return (self.now() if self._stamps_ticks else self._world.now) - MILLISECOND

    def drift(self):
        world = self._world
        for fault, sign in (("clock.forward", 1), ("clock.back", -1)):
            if world.strikes(fault, 0.008):
                self._set(sign * int(world.random.choice(ERRORS) * SECOND))
                if world.random.random() < 0.6:
                    world.after(world.span(0, world.random.choice([2, 20])), self._set, 0)
        if world.now - self._last_tick > BELIEVE_AFTER - 2 * SECOND:
            self.on_start()

    def on_start(self):
        self.has_misled = self.has_misled or (bool(self.error) and not self._stamps_ticks)

    def on_tick(self):
        self._last_tick = self._world.now
        self.has_misled = self.has_misled and bool(self.error)

    def mend_if_misleading(self):
        if self.has_misled:
            self._set(0)

    def _set(self, error):
        if error != self.error:
            self.error, self.stepped_at = error, self._world.now
            self._world.note("clock", f"is wrong by {error / SECOND:g} s")
