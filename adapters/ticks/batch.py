"""Ticks in columns, as readers and the synthetic market produce them."""

from dataclasses import dataclass
from typing import Final

import numpy as np
from numpy.typing import NDArray

from fivezone.engine.events import Quote, Tick, Trade

# A row is a quote or a trade, with zeros in the other's fields. Fields mean what they do in
# `Quote` and `Trade`, and every number is finite.
TICK_ROW: Final = np.dtype(
    [
        ("time", np.int64),
        ("symbol", np.int32),  # an index into `Ticks.symbols`
        ("is_trade", np.bool_),
        ("side", np.int8),
        ("lit", np.bool_),
        ("bid", np.float64),
        ("ask", np.float64),
        ("bid_size", np.float64),
        ("ask_size", np.float64),
        ("price", np.float64),
        ("size", np.float64),
    ],
    align=True,
)
_QUOTE_FIELDS: Final = ("bid", "ask", "bid_size", "ask_size")
_TRADE_FIELDS: Final = ("price", "size", "side", "lit")


@dataclass(frozen=True)
class Ticks:
    """A batch of rows of `TICK_ROW`."""

    rows: NDArray[np.void]
    symbols: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.rows)

    def events(self) -> list[Tick]:
        is_trade = self.rows["is_trade"]
        if not is_trade.any():
            return list(map(Quote, *self._columns(self.rows, _QUOTE_FIELDS)))
        quotes = map(Quote, *self._columns(self.rows[~is_trade], _QUOTE_FIELDS))
        trades = map(Trade, *self._columns(self.rows[is_trade], _TRADE_FIELDS))
        return [next(trades) if flag else next(quotes) for flag in is_trade.tolist()]

    def _columns(self, rows: NDArray[np.void], fields: tuple[str, ...]) -> list[list[object]]:
        symbols = np.array(self.symbols, dtype=object)[rows["symbol"]]
        return [rows["time"].tolist(), symbols.tolist(), *(rows[field].tolist() for field in fields)]
