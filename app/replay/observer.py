"""How a replay is watched."""

import numpy as np
from numpy.typing import NDArray

from fivezone.adapters.ticks.batch import Ticks
from fivezone.engine.core.view import CoreView
from fivezone.engine.events import Input
from fivezone.engine.outputs import Output
from fivezone.engine.times import DAY


class Observer:
    """Sees a replay without changing it. Nothing here is called for each tick."""

    hears_orders = True  # False spares `on_output` the commands to the broker, which are most of the outputs

    def __init__(self, sample_every: int = 0) -> None:
        self.sample_every = sample_every  # nanoseconds, 0 for never; it may be changed along the way

    def on_ticks(self, batch: Ticks, marks: NDArray[np.float64]) -> None:
        """After the batch has been played. `marks` has the core's mark after each quote, and otherwise 0."""

    def on_input(self, event: Input) -> None:
        pass

    def on_output(self, output: Output) -> None:
        pass

    def on_sample(self, view: CoreView) -> None:
        """Just before the first tick after each interval; the time is `view.now`."""

    def on_finish(self, view: CoreView) -> None:
        pass


class Viewer(Observer):
    """Can read `view` at any fill, since the first sample comes before the first tick."""

    view: CoreView

    def __init__(self, sample_every: int = DAY) -> None:
        super().__init__(sample_every)

    def on_sample(self, view: CoreView) -> None:
        self.view = view

    def currency_of(self, symbol: str) -> str:
        return self.view.symbols[symbol].instrument.currency or self.view.currency
