"""How soon a resting order fills, and what the fill costs, by its price, size and place in the queue."""

from math import exp, inf, log, log1p
from typing import Any, Final

from librt.vecs import vec
from mypy_extensions import mypyc_attr

from fivezone.strategies.adaptive.gains import HORIZON
from fivezone.strategies.adaptive.regression import Borrower, Pool, Regression

# The causes. Distances and gains are in typical half-spreads, and sizes are logarithms of typical trades.
CONSTANT: Final = 0
ALONE: Final = 1  # it is inside the spread
INSIDE: Final = 2  # by how far
BEHIND: Final = 3
WIDER: Final = 4  # the half-spread, beyond the typical one
QUEUE: Final = 5  # others' size ahead of it
OWN: Final = 6  # our own size ahead of this unit
GAIN: Final = 7  # the move that the signals predict, in our favour
REAL: Final = 8  # it was really sent, so it can be moved or cancelled, and meets the real venue
# Their usual effects on the logarithm of the rate of fills, and on the cost, are the means of seven markets.
USUAL_RATES: Final = [-1.1, 0.1, 0.45, -0.8, -0.6, -0.35, -0.35, -0.55, 0.0]
USUAL_COSTS: Final = [0.05, -0.05, 0.5, -0.1, -0.3, 0.12, 0.2, -0.45, 0.0]
# The variances are about those between the same markets. The constants differ most.
RATE_DOUBTS: Final = [0.2, 0.05, 0.05, 0.05, 0.05, 0.05, 0.05, 0.05]
COST_DOUBTS: Final = [0.2, 0.1, 0.1, 0.1, 0.1, 0.025, 0.025, 0.1]
# Trial orders and a replay's fills follow the same rules. A real venue may not, so its fills count for more.
SIMULATED_DOUBT: Final = 0.02
LIVE_DOUBT: Final = 0.3
MEMORY: Final = 30_000.0  # seconds: about a day, as thin markets need

ONE_TRADE: Final = log1p(1.0)  # as a size
FURTHEST: Final = 4.0  # a line is not trusted beyond this distance
LARGEST_COST: Final = 40.0  # one crash must not rule the estimate for hours
FIRST_MOMENT: Final = 0.05  # seconds, so that a fill at once is a rate and not infinity
# The rate is a multiple of the market's pace, so it follows the time of day, and means the same anywhere.
PACE_MEMORY: Final = 600.0
PACE_OF_A_MOVE: Final = 0.1  # most changes of price fill nobody
PACE_OF_A_TRADE: Final = 0.5  # half of them come to each side
LARGEST_TRADE: Final = 3.0  # in typical trades: a block fills one queue, and not many
TRADES_KEPT: Final = 1_000.0  # for their typical size
LARGEST_SURPRISE: Final = 10.0  # one block must not set that size
FIRST_SECONDS: Final = 30.0  # what the assumed pace counts for


class Touch:
    """The best prices as a buyer sees them. For a seller they are negated, so that one rule serves both."""

    def __init__(self, side: int) -> None:
        self.side = side
        self.near = self.far = 0.0
        self.near_size = self.far_size = 0.0  # infinite where sizes are not known


@mypyc_attr(acyclic=True)
class Markout:
    def __init__(self, due: float, side: int, price: float, causes: vec[float]) -> None:
        self.due = due
        self.side = side
        self.price = price  # negated for a sale
        self.causes = causes


class RestingModel:
    """The rate is a Poisson regression and the cost a plain one, on the same causes.

    Both are for the order's whole life: until it fills, or the price leaves it behind.
    """

    def __init__(
        self, wait: float, adverse_selection: float | None, is_live: bool, pools: dict[str, Any]
    ) -> None:
        """`wait` and `adverse_selection` are assumed for a small order that joins the best price."""
        real = [LIVE_DOUBT if is_live else SIMULATED_DOUBT]
        self.rates: Final = Regression(USUAL_RATES, RATE_DOUBTS + real, MEMORY)
        self.costs: Final = Regression(USUAL_COSTS, COST_DOUBTS + real, MEMORY)
        self.unit = 0.0  # the typical half-spread
        self.depth = 0.0  # the size usually shown; 0 where sizes are not known
        self.scale = 0.0  # the size of a trade, or else that shown
        self._trades = 0.0
        self.usual = vec[float]([1.0, 0.0, 0.0, 0.0, 0.0, ONE_TRADE, 0.0, 0.0, 1.0])  # that small order
        if adverse_selection is not None:
            self.costs.values[CONSTANT] += adverse_selection - 1.0 - self.costs.at(self.usual)
        self.pace = self._first_pace = exp(-self.rates.at(self.usual)) / wait
        self.mean_pace = self.pace  # since it started
        self.move_rate = self.pace  # changes of the best prices in a second
        self.fills = 0  # that have been marked, since it started
        self._events = self._moves = self._seconds = 0.0
        self._markouts: list[Markout] = []
        self._borrowers = [
            Borrower(self.rates, pools.setdefault("rates", Pool(self.rates.count))),
            Borrower(self.costs, pools.setdefault("costs", Pool(self.costs.count))),
        ]

    def causes(
        self, touch: Touch, price: float, queue: float, own: float, gain: float, real: float
    ) -> vec[float]:
        better = (price - touch.near) / self.unit
        return vec[float](
            [
                1.0,
                1.0 if better > 1e-6 else 0.0,
                min(max(better, 0.0), 2.0 * FURTHEST),
                min(max(-better, 0.0), FURTHEST),
                min(0.5 * (touch.far - touch.near) / self.unit, FURTHEST) - 1.0,
                self.size(queue) if queue < inf else self.usual[QUEUE],
                self.size(own),
                gain,
                real,
            ]
        )

    def size(self, quantity: float) -> float:
        return log(1.0 + quantity / self.scale) if self.scale else 0.0

    def rate(self, causes: vec[float]) -> float:
        """Fills a second."""
        return self.pace * exp(min(max(self.rates.at(causes), -30.0), 30.0))

    def on_move(self) -> None:
        self._moves += 1.0
        self._events += PACE_OF_A_MOVE

    def on_trade(self, size: float) -> None:
        if size > 0.0:
            typical = min(size, LARGEST_SURPRISE * self.scale) if self._trades else size
            self._trades = min(self._trades + 1.0, TRADES_KEPT)
            self.scale += (typical - self.scale) / self._trades
            self._events += PACE_OF_A_TRADE * min(size / self.scale, LARGEST_TRADE)

    def on_depth(self, depth: float) -> None:
        self.depth = depth
        self.scale = self.scale if self._trades else depth
        self.usual[QUEUE] = self.size(depth) or ONE_TRADE

    def learn(self, causes: vec[float], pace: float, seconds: float, is_filled: bool) -> None:
        """An order has ended, which began when the market had this pace."""
        expected = pace / self.pace * self.rate(causes) * (seconds + FIRST_MOMENT)
        fills = 1.0 if is_filled else 0.0
        # A fill that was thought most unlikely says more than the curvature at that belief.
        self.rates.learn(causes, fills - expected, max(expected, 0.5 * (expected + fills)))

    def mark_later(self, side: int, price: float, causes: vec[float], clock: float) -> None:
        self._markouts.append(Markout(clock + HORIZON, side, price, causes))

    def step(self, clock: float, elapsed: float, fair_price: float, noise: float) -> None:
        """`fair_price` is the mid plus the predicted gain, and `noise` the variance of a markout."""
        kept = exp(-elapsed / PACE_MEMORY)
        self._events *= kept
        self._moves *= kept
        self._seconds = kept * self._seconds + PACE_MEMORY * (1.0 - kept)
        self._set_pace()
        self.mean_pace += (self.pace - self.mean_pace) * elapsed / max(clock, elapsed)
        # Both sides' trials, and several on each, are often filled by one move.
        weight = 0.5 / (1.0 + noise)
        while self._markouts and self._markouts[0].due <= clock:
            fill = self._markouts.pop(0)
            self.fills += 1
            cost = min(max((fill.price - fill.side * fair_price) / self.unit, -LARGEST_COST), LARGEST_COST)
            self.costs.learn(fill.causes, weight * (cost - self.costs.at(fill.causes)), weight)

    def drop_markouts(self) -> None:
        self._markouts.clear()

    def fade(self, elapsed: float) -> None:
        self.rates.fade(elapsed)
        self.costs.fade(elapsed)
        for borrower in self._borrowers:
            borrower.exchange()

    def save(self) -> list[Any]:
        return [
            self.rates.save(),
            self.costs.save(),
            self._events,
            self._moves,
            self._seconds,
            self.scale,
            self._trades,
        ]

    def load(self, saved: list[Any]) -> None:
        self.rates.load(saved[0])
        self.costs.load(saved[1])
        self._events, self._moves, self._seconds, self.scale, self._trades = saved[2:]
        self._set_pace()

    def _set_pace(self) -> None:
        assumed = FIRST_SECONDS * self._first_pace
        self.pace = (self._events + assumed) / (self._seconds + FIRST_SECONDS)
        self.move_rate = (self._moves + assumed) / (self._seconds + FIRST_SECONDS)
