"""Where the core's rooms leave their commands and notices."""

from collections import Counter

from fivezone.engine.errors import is_worth_reporting
from fivezone.engine.outputs import Level, Notice, Output
from fivezone.engine.timeline import Timeline


class Outbox:
    def __init__(self, timeline: Timeline) -> None:
        self.outputs: list[Output] = []
        self.problems: Counter[str] = Counter()
        self._timeline = timeline

    def take(self) -> list[Output]:
        outputs = self.outputs.copy()
        self.outputs.clear()
        return outputs

    def notify(self, level: Level, code: str, message: str, symbol: str = "", order_id: str = "") -> None:
        self.outputs.append(Notice(self._timeline.now, level, code, message, symbol, order_id))

    def count_problem(self, code: str, message: str, symbol: str = "", order_id: str = "") -> None:
        """Counts every time, and reports the 1st, 10th, 100th and so on."""
        self.problems[code] += 1
        count = self.problems[code]
        if is_worth_reporting(count):
            suffix = f" ({count} so far)" if count > 1 else ""
            self.notify("warning", code, message + suffix, symbol, order_id)
