"""Where one side's order should rest, and how large it should be, given what each unit is worth."""

from math import ceil, exp, inf
from typing import Final

from librt.vecs import vec

from fivezone.strategies.adaptive.learner import Learner
from fivezone.strategies.adaptive.requests import Budget, Regret
from fivezone.strategies.adaptive.resting import GAIN, OWN, Touch
from fivezone.strategies.adaptive.stopping import Choice
from fivezone.strategies.adaptive.trials import Trials
from fivezone.strategies.model import Model

# The gap is valued in slices, which end at these shares of it. The first are small, as they matter most.
EDGES: Final = vec[float]([0.0, 0.0625, 0.2, 0.4, 0.7, 1.0])
SLICES: Final = len(EDGES) - 1
PRICES_INSIDE: Final = 4  # of a wide spread, evenly apart: the model is smooth, so more add nothing


class Quoter:
    """An order earns its rate of fills times what each unit saves: its worth, less its cost."""

    def __init__(self, touch: Touch, trials: Trials, learner: Learner, budget: Budget, model: Model) -> None:
        self.offset = 0  # in ticks behind the touch, for an order that is not held
        self.holds = False  # the resting order stays at its price
        self.choices: list[Choice] = []  # the last is our order's own place, if it has one
        self.worths = vec[float]([1.0] * len(EDGES))  # of the unit at each edge
        self.regret = Regret()
        self._touch = touch
        self._trials = trials
        self._learner = learner
        self._budget = budget
        self._model = model
        self._market = model.market
        self._gap = 0.0
        self._slower = vec[float]([1.0] * SLICES)
        self._dearer = vec[float]([0.0] * SLICES)
        self._size = 0.0  # that `_earnings` last found worth resting

    def own_size(self) -> float:
        return self._market.own_bid_size if self._touch.side > 0 else self._market.own_ask_size

    def own_price(self) -> float:
        return self._market.own_bid if self._touch.side > 0 else -self._market.own_ask

    def survey(self) -> list[Choice]:
        """Prices the touch, the spread and a step behind. It changes nothing."""
        touch = self._touch
        tick = self._market.tick
        room = round((touch.far - touch.near) / tick) - 1
        count = min(room, PRICES_INSIDE)
        choices = [self._choice(0, touch.near_size)]
        for index in range(count):
            choices.append(self._choice(1 + index * (room - 1) // max(count - 1, 1), 0.0))
        choices.append(self._choice(-max(round(0.5 * self._learner.unit / tick), 1), inf))
        if self.own_size():
            ticks = round((self.own_price() - touch.near) / tick)
            choices.append(self._choice(min(ticks, room), self._trials.own_queue() if ticks <= 0 else 0.0))
        return choices

    def prepare(self, gap: float) -> None:
        """The caller then sets `worths`."""
        resting = self._learner.resting
        self._gap = gap
        self.choices = self.survey()
        for index in range(SLICES):
            own = resting.size(0.5 * (EDGES[index] + EDGES[index + 1]) * gap)
            self._slower[index] = exp(own * resting.rates.values[OWN])
            self._dearer[index] = own * resting.costs.values[OWN]

    def hold(self, most: float) -> float:
        self.holds = True
        return min(self.own_size(), most)

    def rest(self, request_cost: float) -> float:
        """How much to rest. It sets `holds` and `offset`."""
        market = self._market
        resting = self._learner.resting
        gain = self._touch.side * self._learner.gain
        dearer = gain * resting.costs.values[GAIN]
        held = min(self.own_size(), self._gap)
        best = self.choices[0]
        most = size = kept = 0.0
        holds = held > 0.0  # with nothing better to do, the order is cancelled
        own = self.choices[-1]
        if held:
            kept = self._earnings(own, dearer, held, True)
            most = self._earnings(own, dearer, held, False)
            best, size = own, self._size
            if size < held and not market.amends:
                most = size = 0.0  # a smaller order would be a new one
        for index in range(len(self.choices) - (1 if held else 0)):
            choice = self.choices[index]
            earns = self._earnings(choice, dearer, self._gap, False)
            wanted = self._size
            is_more = held > 0.0 and choice.ticks == own.ticks and wanted > held
            if is_more:  # what is added goes to the back, and the rest keeps its place
                earns += kept - self._earnings(choice, dearer, held, False)
            if earns > most:
                best, most, size, holds = choice, earns, wanted, is_more
        requests = 2.0 if held and size and not (holds or market.amends) else 1.0
        seconds = 1.0 / (best.rate * self._slower[1] + resting.move_rate)  # until it fills or things change
        faster = exp(min(gain * resting.rates.values[GAIN], 5.0))
        pays = self.regret.pays((most - kept) * faster, seconds, requests * request_cost, market.now)
        if not (pays and (self._budget.may_rest() or not size)):
            return self.hold(self._gap)
        self.holds = holds
        self.offset = -best.ticks
        return size and min(max(ceil(size / market.lot - 1e-3) * market.lot, market.min_trade), self._gap)

    def _choice(self, ticks: int, queue: float) -> Choice:
        resting = self._learner.resting
        causes = resting.causes(
            self._touch, self._touch.near + ticks * self._market.tick, queue, 0.0, 0.0, 1.0
        )
        fee = self._model.fee(self._model.fees.maker) / self._learner.unit
        return Choice(ticks, resting.rate(causes), resting.costs.at(causes) + fee)

    def _earnings(self, choice: Choice, dearer: float, most: float, is_whole: bool) -> float:
        """A second's savings from up to `most`. Unless it `is_whole`, it stops at a slice that would lose."""
        worths = self.worths
        most = min(most, self._market.max_order or most) if not is_whole and most > self.own_size() else most
        total = size = 0.0
        for index in range(SLICES):
            saving = 0.5 * (worths[index] + worths[index + 1]) - choice.cost - dearer - self._dearer[index]
            end = min(EDGES[index + 1] * self._gap, most)
            if end <= size or (saving <= 0.0 and not is_whole):
                break
            total += (end - size) * self._slower[index] * saving
            size = end
        self._size = size
        return total * choice.rate
