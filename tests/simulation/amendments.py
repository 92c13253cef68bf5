"""What a poor line and a busy broker do to amendments, in the storm and on the desk."""

from msgspec.structs import replace

from fivezone.engine.events import OrderReported

ANSWERS = ("amended", "amend_rejected")


class AmendmentLine:
    def __init__(self, world, entries, to_exchange, to_engine, longest_delay):
        self.is_offered = world.dice.random() < 0.6
        world.counts["setting.venue_amends"] += self.is_offered
        self._world = world
        self._entries = entries
        self._to_exchange = to_exchange
        self._to_engine = to_engine
        self._longest_delay = longest_delay

    def send(self, amendment, latency):
        self._world.after(latency + self._delay("amendment.delayed"), self._arrive, amendment)

    def answer(self, report):
        """An answer that is held up is passed by later fills and answers."""
        world = self._world
        world.counts[f"outcome.{report.status}"] += 1
        if world.strikes("answer.unclear", 0.1):
            report = replace(report, status="unknown")
        if not world.strikes("answer.lost", 0.1):
            world.after(self._delay("answer.delayed"), self._to_engine, report)
        if world.strikes("answer.repeated", 0.2):
            world.after(self._span(), self._to_engine, report)

    def _arrive(self, amendment):
        world, entry = self._world, self._entries[amendment.order_id]
        if world.strikes("amendment.lost", 0.1):
            entry.amendment = None
            return
        if world.strikes("amendment.refused", 0.1):
            # The broker answers by itself, and so says nothing of fills.
            refusal = OrderReported(world.now, amendment.symbol, amendment.order_id, "amend_rejected")
            self.answer(replace(refusal, revision=amendment.revision))
        else:
            world.counts["outcome.amendment_races_a_fill"] += entry.truth.filled > entry.filled_when_amended
            world.counts["outcome.amendment_races_the_end"] += not entry.may_yet_fill
            self._to_exchange(amendment)
            # A venue knows a request again, so one that it has refused is not made by a second copy.
            if entry.revision == amendment.revision and world.strikes("amendment.repeated", 0.2):
                world.after(self._span(), self._to_exchange, amendment)
        entry.amendment = None

    def _delay(self, fault):
        return self._span() if self._world.strikes(fault, 0.2) else 0

    def _span(self):
        dice = self._world.dice
        return self._world.span(0, dice.choice([0.5, 0.5, self._longest_delay]), dice)
