"""The size of one symbol's limits, as given or as assumed."""

from math import floor, inf, log10
from typing import Final

from fivezone.engine.fixed import UNIT, fixed_text, to_fixed
from fivezone.engine.market.instrument import Instrument
from fivezone.engine.parents import ParentOrder
from fivezone.engine.settings import SymbolRiskSettings

ASSUMED_POSITION_VALUE: Final = 100_000.0
# With a broker, a slip in a targets file must not be able to raise its own limit far.
LARGEST_VALUE_FROM_TARGETS: Final = 1_000_000.0
_IN_UNITS: Final = ("max_position", "max_order", "target")
RESIZE_AT: Final = 2.0  # times the price that the limits were sized at, either way


class SymbolLimits:
    """What is assumed follows the targets that have been in force, and a price that two quotes agree on."""

    def __init__(
        self,
        settings: SymbolRiskSettings,
        instrument: Instrument,
        configured_target: float | None,
        is_live: bool,
    ) -> None:
        self.settings = settings
        self.price = 0.0  # that they were sized at; 0 until there is one
        self.largest_target = 0.0
        self.max_position = 0  # 0 until it is known
        self.max_order = 0
        self.max_notional = inf
        self.holds_market_orders = False  # a limit fell below the position, and nobody has said what next
        # Under a cap on participation, how far the position may be from where it started.
        self.capped_from = 0
        self.capped_reach: int | None = None
        self.is_close_only = False  # its expiry is near
        self.order: ParentOrder | None = None  # whatever is sent now is its child
        self._instrument = instrument
        configured = (settings.max_position or 0.0, settings.max_order or 0.0, abs(configured_target or 0.0))
        self._configured = dict(zip(_IN_UNITS, configured, strict=True))
        self._splits: dict[str, float] = {}  # what those have been multiplied by
        self._ceiling = LARGEST_VALUE_FROM_TARGETS if is_live else inf

    @property
    def value(self) -> float:
        """What the largest position is worth, in the account's currency."""
        return self.max_position / UNIT * self._instrument.unit_value(self.price)

    @property
    def known_max_position(self) -> float:
        """In units. One that is configured is known before the first price; otherwise it is 0 until then."""
        return self.max_position / UNIT or self._given("max_position")

    def suits(self, price: float) -> bool:
        return price < RESIZE_AT * self.price and self.price < RESIZE_AT * price

    def size(self) -> None:
        settings = self.settings
        self.max_position = to_fixed(self._given("max_position") or self._assumed_position())
        self.max_order = to_fixed(self._given("max_order")) or self.max_position
        self.max_notional = settings.max_notional or 2.0 * self.value or inf

    def on_split(self, ratio: float, is_sized_before: bool) -> None:
        if is_sized_before:
            self.price /= ratio
        self.largest_target *= ratio
        self.max_position = int(self.max_position * ratio)
        for name in _IN_UNITS:
            self._splits[name] = self._splits.get(name, 1.0) * ratio

    def save_splits(self) -> dict[str, tuple[float, float]]:
        return {name: (ratio, self._configured[name]) for name, ratio in self._splits.items()}

    def restore_splits(self, saved: dict[str, tuple[float, float]]) -> None:
        """A setting that has been edited since is in today's shares."""
        self._splits = {name: ratio for name, (ratio, was) in saved.items() if was == self._configured[name]}

    def position_by_value(self, price: float) -> int:
        """The largest position, long or short, that both the quantity and the value limit allow."""
        unit = self._instrument.unit_value(price)
        by_value = self.max_notional / unit * 1e9 if unit else inf
        return self.max_position if by_value >= self.max_position else int(by_value)

    def assumptions(self) -> dict[str, str]:
        why = ", from the largest target so far" if self._given("target") or self.largest_target else ""
        assumed = {
            "max_position": fixed_text(self.max_position) + why,
            "max_order": fixed_text(self.max_order),
            "max_notional": f"{self.max_notional:,.0f}" if self.max_notional < inf else "none yet",
        }
        return {f"risk.{key}": text for key, text in assumed.items() if getattr(self.settings, key) is None}

    def _given(self, name: str) -> float:
        return self._configured[name] * self._splits.get(name, 1.0)

    def _assumed_position(self) -> float:
        if not (self._given("target") or self.largest_target):
            return self._units_worth(ASSUMED_POSITION_VALUE)
        most = inf if self._ceiling == inf else self._units_worth(self._ceiling)
        return max(2.0 * self._given("target"), min(2.0 * self.largest_target, most))

    def _units_worth(self, value: float) -> float:
        units = self._instrument.units_for_assumed(value, self.price) if self.price else 0.0
        if not units:
            return 0.0
        power = 10.0 ** floor(log10(units))
        return max(floor(units / power) * power, self._instrument.lot / UNIT)
