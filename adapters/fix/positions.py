"""Gathers the answer to a RequestForPositions, which comes as one message for each instrument."""

from fivezone.adapters.fix.dialect import Dialect
from fivezone.adapters.fix.tags import Tag, Type
from fivezone.adapters.fix.wire import Message
from fivezone.engine.fixed import to_fixed

_VALID = "0"  # as PosReqResult
_NONE_FOUND = "2"
# The PosTypes that mean what is held now, best first. The others are parts, or the start of the day.
_CURRENT = ("TOT", "FIN")


class PositionRequest:
    def __init__(self, request_id: str, dialect: Dialect) -> None:
        self.id = request_id
        self.positions: dict[str, int] = {}
        self._dialect = dialect
        self._reports = 0
        self._expected = -1

    def take(self, message: Message) -> bool:
        """Returns whether the answer is now whole. Raises ValueError if it is a refusal or is unreadable."""
        result = message[Tag.PosReqResult]
        if result == _NONE_FOUND:
            return True
        if result not in ("", _VALID):
            raise ValueError(message[Tag.Text] or f"it answered with PosReqResult {result}")
        self._expected = max(self._expected, message.count(Tag.TotalNumPosReports))
        if message.type == Type.PositionReport:
            self._reports += 1
            if self._expected < 0:
                raise ValueError("it does not say how many reports there are (tag 727)")
            if symbol := self._dialect.symbol_of(message):
                self.positions[symbol] = self.positions.get(symbol, 0) + _held(message)
        return self._reports == self._expected


def _held(report: Message) -> int:
    entries = report.group(Tag.PosType)
    if len(entries) != max(report.count(Tag.NoPositions), 0):
        raise ValueError(f"a report has {len(entries)} entries, and NoPositions is {report[Tag.NoPositions]}")
    current = [entry for kind in _CURRENT for entry in entries if entry[Tag.PosType] == kind]
    if entries and not current:
        raise ValueError(f"a report has no PosType of {' or '.join(_CURRENT)}")
    return to_fixed(current[0][Tag.LongQty] or 0) - to_fixed(current[0][Tag.ShortQty] or 0) if current else 0
