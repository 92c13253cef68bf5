"""One step of the core, and how the journal stores it."""

from numbers import Integral, Real

import msgspec

from fivezone.engine.events import Event, Message, NonTick, Quote, Trade
from fivezone.engine.outputs import Output

Step = tuple[int, Event, list[Output]]  # when it was received, what happened, and the core's answer


class _StoredQuote(Message, frozen=True, tag="Q"):
    time: int
    symbol: str
    bid: float
    ask: float
    bid_size: float
    ask_size: float


class _StoredTrade(Message, frozen=True, tag="T"):
    time: int
    symbol: str
    price: float
    size: float
    side: int
    lit: bool


StoredStep = tuple[int, _StoredQuote | _StoredTrade | NonTick, list[Output]]


def store(value: object) -> object:
    """Ticks, and the numpy numbers that a plug-in may put in an event."""
    if isinstance(value, Quote):
        return _StoredQuote(*value.fields())
    if isinstance(value, Trade):
        return _StoredTrade(*value.fields())
    if isinstance(value, Integral):
        return int(value)
    if isinstance(value, Real):
        return float(value)
    raise TypeError(f"{value!r} cannot be stored in the journal")


def revive(step: StoredStep) -> Step:
    received, event, outputs = step
    if isinstance(event, _StoredQuote):
        return received, Quote(*msgspec.structs.astuple(event)), outputs
    if isinstance(event, _StoredTrade):
        return received, Trade(*msgspec.structs.astuple(event)), outputs
    return received, event, outputs
