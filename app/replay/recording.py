"""A daemon's state folder as something to replay, or to verify."""

from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from importlib.metadata import version
from pathlib import Path
from typing import Any, Final

import msgspec

from fivezone.adapters.ticks.batch import Ticks
from fivezone.app.config.loading import Configuration
from fivezone.app.wiring import core_setup
from fivezone.engine.core.core import Core
from fivezone.engine.errors import InputError
from fivezone.engine.events import Quote, SignalRead, TargetSet, Tick, Trade
from fivezone.engine.outputs import CancelOrder, Output, SubmitOrder
from fivezone.engine.runtime.journal import JournalReader
from fivezone.engine.times import time_text

TICKS_PER_BATCH: Final = 20_000


class Recording:
    """The ticks, readings and targets that the daemon saw, at the times when it received them."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        with closing(JournalReader(folder)) as journal:
            starts = [start for start, _ in journal.segments()]
        if not starts:
            raise InputError(f"{folder} holds no recording yet")
        # The targets that the file gave are in the recording.
        self.config = {key: value for key, value in starts[-1].config.items() if key != "targets"}
        self._snapshot = starts[0].snapshot
        self.calendar: str | None = self.config.get("calendar")
        self.symbols: tuple[str, ...] = tuple(self.config.get("symbols", ()))
        self.notes = ["the oldest part of the recording has rolled over"] if self._snapshot else []
        self.counts: Counter[str] = Counter()
        self.progress = 0.0

    def batches(self) -> Iterator[Ticks]:
        ticks: list[Tick] = []
        extras: list[SignalRead | TargetSet] = []
        if self._snapshot:
            held = self._snapshot.symbols.items()
            extras += [
                TargetSet(saved.target_time, name, saved.target) for name, saved in held if saved.target_time
            ]
        with closing(JournalReader(self._folder)) as journal:
            for _, commits in journal.segments():
                for steps in commits:
                    for received, event, _ in steps:
                        if isinstance(event, Quote | Trade):
                            ticks.append(event.at(received))
                        elif isinstance(event, SignalRead | TargetSet):
                            extras.append(msgspec.structs.replace(event, time=received))
                    if len(ticks) >= TICKS_PER_BATCH:
                        yield Ticks.from_events(ticks, extras)
                        ticks, extras = [], []
        if ticks:
            yield Ticks.from_events(ticks, extras)


def verify(folder: Path) -> dict[str, Any]:
    """Runs the recording through a new core, as far as the first order or cancel that differs."""
    result: dict[str, Any] = {"orders": 0, "identical": True, "events": 0, "starts": 0}
    with closing(JournalReader(folder)) as journal:
        for start, commits in journal.segments():
            result["starts"] += 1
            setup = core_setup(Configuration(start.config, f"the configuration recorded in {folder}"))
            core = Core(setup, start.snapshot, start.owner, start.run)
            for received, event, outputs in (step for steps in commits for step in steps):
                result["events"] += 1
                recorded, replayed = _orders(outputs), _orders(core.process(event, received))
                if recorded != replayed:
                    difference = {
                        "time": time_text(received),
                        "event": repr(event),
                        "recorded": [repr(order) for order in recorded],
                        "replayed": [repr(order) for order in replayed],
                        "recorded_by": start.release,
                        "replayed_by": version("fivezone"),
                    }
                    return result | {"identical": False, "difference": difference}
                result["orders"] += sum(isinstance(order, SubmitOrder) for order in recorded)
    return result


def _orders(outputs: list[Output]) -> list[Output]:
    return [output for output in outputs if isinstance(output, SubmitOrder | CancelOrder)]
