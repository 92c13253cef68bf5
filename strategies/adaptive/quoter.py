"""Where one side's order should rest, and how large it should be, given what each unit is worth."""

from math import ceil, exp, inf
from typing import Final

from librt.vecs import vec
from mypy_extensions import mypyc_attr

from fivezone.engine.fixed import nearest
from fivezone.strategies.adaptive.learner import Learner
from fivezone.strategies.adaptive.requests import Budget, Regret
from fivezone.strategies.adaptive.resting import FURTHEST, GAIN, OWN, Touch
from fivezone.strategies.adaptive.stopping import Choice
from fivezone.strategies.adaptive.trials import Trials
from fivezone.strategies.model import Model

# The gap is valued in slices, which end at these shares of it. The first are small, as they matter most.
EDGES: Final = vec[float]([0.0, 0.0625, 0.2, 0.4, 0.7, 1.0])
SLICES: Final = len(EDGES) - 1
PRICES_INSIDE: Final = 4  # of a wide spread, evenly apart: the model is smooth, so more add nothing
SAME_GAIN: Final = 0.03  # in half-spreads, which is less than the gains' errors


@mypyc_attr(acyclic=True, free_list_len=1)
class Change:
    """The best that could be done with one side's order, when this much rests and this gain is predicted."""

    def __init__(self, held: float, gain: float) -> None:
        self.held = held
        self.gain = gain
        self.ticks = 0
        self.size = 0.0
        self.holds = False  # what rests keeps its price and its place
        self.earns = 0.0  # in a second, beyond the order as it is
        self.seconds = 0.0  # until it fills, or the prices change


class Quoter:
    """An order earns its rate of fills times what each unit saves: its worth, less its cost."""

    def __init__(self, touch: Touch, trials: Trials, learner: Learner, budget: Budget, model: Model) -> None:
        self.offset = 0  # in ticks behind the touch, for an order that is not held
        self.holds = False  # the resting order stays at its price
        self.choices: list[Choice] = []  # the last is our order's own place, if it has one
        self.worths: Final = vec[float]([1.0] * len(EDGES))  # of the unit at each edge
        self.regret: Final = Regret()
        self._touch: Final = touch
        self._trials: Final = trials
        self._learner: Final = learner
        self._budget: Final = budget
        self._model: Final = model
        self._market: Final = model.market
        self._gap = 0.0
        self._change: Change | None = None
        self._slower: Final = vec[float]([1.0] * SLICES)
        self._dearer: Final = vec[float]([0.0] * SLICES)
        self._ends: Final = vec[float]([0.0] * SLICES)
        self._size = 0.0  # that `_earnings` last found worth resting

    def own_size(self) -> float:
        return self._market.own_bid_size if self._touch.side > 0 else self._market.own_ask_size

    def own_price(self) -> float:
        return self._market.own_bid if self._touch.side > 0 else -self._market.own_ask

    def survey(self) -> list[Choice]:
        """Prices the touch, the spread and a step behind. It changes nothing."""
        touch = self._touch
        tick = self._market.tick
        room = nearest((touch.far - touch.near) / tick) - 1
        count = min(room, PRICES_INSIDE)
        choices = [self._choice(0, touch.near_size)]
        for index in range(count):
            choices.append(self._choice(1 + index * (room - 1) // max(count - 1, 1), 0.0))
        choices.append(self._choice(-max(nearest(0.5 * self._learner.unit / tick), 1), inf))
        if self.own_size():
            ticks = nearest((self.own_price() - touch.near) / tick)
            choices.append(self._choice(min(ticks, room), self._trials.own_queue() if ticks <= 0 else 0.0))
        return choices

    def prepare(self, gap: float) -> None:
        """The caller then sets `worths`."""
        resting = self._learner.resting
        self._gap = gap
        self._change = None
        self.choices = self.survey()
        for index in range(SLICES):
            own = resting.size(0.5 * (EDGES[index] + EDGES[index + 1]) * gap)
            self._slower[index] = exp(own * resting.rates.values[OWN])
            self._ends[index] = EDGES[index + 1] * gap
            self._dearer[index] = own * resting.costs.values[OWN]

    def hold(self, most: float) -> float:
        self.holds = True
        return min(self.own_size(), most)

    def rest(self, request_cost: float) -> float:
        """How much to rest. It sets `holds` and `offset`."""
        market = self._market
        gain = self._touch.side * self._learner.gain
        held = min(self.own_size(), self._gap)
        change = self._change
        if change is None or held != change.held or abs(gain - change.gain) > SAME_GAIN:
            change = self._change = self._best_change(held, gain)
        size = change.size
        # Each order that moves is one request, and where the venue does not amend a new one is another.
        orders = market.own_bids if self._touch.side > 0 else market.own_asks
        requests = 1 if change.holds or not held else orders + (1 if size and not market.amends else 0)
        pays = self.regret.pays(change.earns, change.seconds, requests * request_cost, market.now)
        if not (pays and (self._budget.may_rest() or not size)):
            return self.hold(self._gap)
        self.holds = change.holds
        self.offset = -change.ticks
        return size and min(max(ceil(size / market.lot - 1e-3) * market.lot, market.min_trade), self._gap)

    def _best_change(self, held: float, gain: float) -> Change:
        resting = self._learner.resting
        dearer = gain * resting.costs.values[GAIN]
        largest = min(self._gap, self._market.max_order or inf)
        change = Change(held, gain)
        best = own = self.choices[-1]
        most = kept = 0.0  # with nothing that earns, the order is cancelled
        if held:
            kept = self._earnings(own, dearer, held, True)
            earns = self._earnings(own, dearer, held, False)
            if self._size == held or self._market.amends:  # otherwise a smaller order would be a new one
                most, change.size, change.holds = earns, self._size, True
        for index in range(len(self.choices) - (1 if held else 0)):
            choice = self.choices[index]
            earns = self._earnings(choice, dearer, largest, False)
            size = self._size
            is_more = held > 0.0 and choice.ticks == own.ticks and size > held
            if is_more:  # what is added goes to the back, and the rest keeps its place
                earns += kept - self._earnings(choice, dearer, held, False)
            if earns > most:
                best, most, change.size, change.holds = choice, earns, size, is_more
        change.ticks = best.ticks
        change.earns = (most - kept) * exp(min(gain * resting.rates.values[GAIN], FURTHEST))
        change.seconds = 1.0 / (best.rate * self._slower[1] + resting.move_rate)
        return change

    def _choice(self, ticks: int, queue: float) -> Choice:
        resting = self._learner.resting
        causes = resting.causes(
            self._touch, self._touch.near + ticks * self._market.tick, queue, 0.0, 0.0, 1.0
        )
        fee = self._model.maker_fee() / self._learner.unit
        return Choice(ticks, resting.rate(causes), resting.costs.at(causes) + fee)

    def _earnings(self, choice: Choice, dearer: float, most: float, is_whole: bool) -> float:
        """A second's savings from up to `most`. Unless it `is_whole`, it stops at a slice that would lose."""
        total = size = 0.0
        for index in range(len(self._ends)):
            worth = 0.5 * (self.worths[index] + self.worths[index + 1])
            saving = worth - choice.cost - dearer - self._dearer[index]
            end = min(self._ends[index], most)
            if end <= size or (saving <= 0.0 and not is_whole):
                break
            total += (end - size) * self._slower[index] * saving
            size = end
        self._size = size
        return total * choice.rate
