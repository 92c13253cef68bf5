"""True time, and all the chance in one run."""

import random
from collections import Counter
from heapq import heappop, heappush
from itertools import count

from fivezone.engine.times import SECOND, parse_time

# Noon, so that no step of the clock reaches another day, which would renew the loss limit.
START = parse_time("2026-03-09T12:00:00Z")

FAULTS = {
    "quote": ("spike", "stub", "locked", "crossed", "one_sided", "late", "out_of_order", "nan", "gap"),
    "market": ("jump", "wide", "one_sided"),
    "clock": ("forward", "back"),
    "daemon": ("kill", "reload", "broken_reload"),
    "operator": ("halt", "resume", "reduce", "flatten", "write_off"),
    "request": ("lost", "delayed", "refused"),
    "report": ("lost", "delayed", "repeated", "not_found", "wrong_status", "short_fill"),
    "broker": ("disconnect", "forgets_order"),
    "plug_in": ("raises", "absurd"),
}
DESK_FAULTS = {
    "daemon": ("kill", "reload", "down_overnight"),
    "operator": ("halt", "flatten", "halt_symbol"),
    "request": ("lost",),
    "report": ("lost",),
    "broker": ("disconnect", "slow_login", "splits_late"),
    "disk": ("stall",),
    "rate": ("silent",),
    "user": ("deletes_row", "late_deadline", "sends_twice"),
    "action": ("told_early", "told_late", "told_twice"),
}
AMENDMENT_FAULTS = {
    "amendment": ("lost", "delayed", "repeated", "refused"),
    "answer": ("lost", "delayed", "repeated", "unclear"),
}


class World:
    """Each seed has its own few kinds of fault, so that common ones do not crowd out the rest."""

    def __init__(self, seed, faults=FAULTS, shares=(0.15, 0.35, 0.35, 0.7)):
        self.seed = seed
        self.random = random.Random(seed)
        # For amendments and the auction, so that drawing those changes nothing else in a recorded seed.
        self.dice = random.Random(f"{seed} {len(faults)}")
        self.purse = random.Random(f"{seed} purse")  # the same, for the account, futures, legs and busts
        self.now = START
        self.counts = Counter()
        self.trace = []
        self.faults = _some(faults, shares, self.random) | _some(AMENDMENT_FAULTS, shares, self.dice)
        self._agenda = []
        self._numbers = count()

    def strikes(self, fault, chance):
        if fault not in self.faults:
            return False
        source = self.dice if fault.partition(".")[0] in AMENDMENT_FAULTS else self.random
        if source.random() >= chance * self.faults[fault]:
            return False
        self.counts[fault] += 1
        self.note("fault", fault)
        return True

    def span(self, least, most, source=None):
        return int((source or self.random).uniform(least, most) * SECOND)

    def after(self, delay, action, *arguments):
        heappush(self._agenda, (self.now + delay, next(self._numbers), action, arguments))

    def advance(self, duration):
        end = self.now + duration
        while self._agenda and self._agenda[0][0] <= end:
            self.now, _, action, arguments = heappop(self._agenda)
            action(*arguments)
        self.now = end

    def note(self, kind, what):
        self.trace.append((self.now, kind, what))


def _some(faults, shares, source):
    share = source.choice(shares)
    return {
        f"{part}.{kind}": source.choice([0.5, 1, 3])
        for part, kinds in faults.items()
        for kind in kinds
        if source.random() < share
    }
