"""Where the core's rooms leave their commands, notices and alarms."""

from collections import defaultdict
from typing import Final

from fivezone.engine.errors import is_worth_reporting
from fivezone.engine.outputs import Level, Notice, Output
from fivezone.engine.timeline import Timeline


class Outbox:
    def __init__(self, timeline: Timeline) -> None:
        self.outputs: Final[list[Output]] = []
        self.problems: defaultdict[str, int] = defaultdict(int)  # a Counter is far slower to add to
        self.alarms: dict[tuple[str, str], str] = {}  # what needs a person now, by code and symbol
        self._timeline = timeline
        self._counts: dict[tuple[str, str, str], int] = {}

    def take(self) -> list[Output]:
        outputs = self.outputs.copy()
        self.outputs.clear()
        return outputs

    def notify(self, level: Level, code: str, message: str, symbol: str = "", order_id: str = "") -> None:
        self.outputs.append(Notice(self._timeline.now, level, code, message, symbol, order_id))

    def count_problem(self, code: str, message: str, symbol: str = "", order_id: str = "") -> None:
        """Counts every time, and reports each symbol's 1st, 10th, 100th and so on."""
        if self.count(code, symbol):
            self.tell_counted(code, message, symbol, order_id)

    def count(self, code: str, symbol: str, topic: str = "") -> bool:
        """The first half of `count_problem`, for a message that costs time to make."""
        self.problems[code] += 1
        key = (code, symbol, topic)
        count = self._counts[key] = self._counts.get(key, 0) + 1
        return is_worth_reporting(count)

    def tell_counted(self, code: str, message: str, symbol: str, order_id: str = "", topic: str = "") -> None:
        count = self._counts[code, symbol, topic]
        self.notify("warning", code, message + (f" ({count} so far)" if count > 1 else ""), symbol, order_id)

    def refuse(self, code: str, message: str, symbol: str) -> None:
        """Refuses input that cannot be honoured. A replay ends with the message, and the daemon goes on."""
        if self.count(code, symbol):
            self.notify("error", code, message, symbol)

    def raise_alarm(self, code: str, message: str, symbol: str = "", level: Level = "error") -> None:
        """It is told once, and stands in the status until it is cleared."""
        if (code, symbol) not in self.alarms:
            self.notify(level, code, message, symbol)
        self.alarms[code, symbol] = message

    def clear_alarm(self, code: str, symbol: str = "") -> None:
        if self.alarms and (code, symbol) in self.alarms:
            self.notify("info", "alarm_over", f"no longer so: {self.alarms.pop((code, symbol))}", symbol)
