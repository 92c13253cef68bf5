"""Which rows of a file that holds several symbols or venues are wanted."""

from typing import Final

import numpy as np
from numpy.typing import NDArray

from fivezone.adapters.ticks.files import File
from fivezone.adapters.ticks.reading import Mask, Reading
from fivezone.adapters.ticks.spelling import loosely, spelt_as
from fivezone.adapters.ticks.tables.table import Chunk, Labels
from fivezone.engine.errors import InputError

ALL_VENUES: Final = "all"
# Each gives its codes to its own instruments: 000001 is a bank in Shenzhen, and an index in Shanghai.
_OWN_CODES: Final = ("sh", "sse", "xshg", "sz", "szse", "xshe", "bj", "hk", "hkex")


class Selection:
    def __init__(self, file: File, reading: Reading, is_book: bool = False) -> None:
        self._file = file
        self._reading = reading
        self._is_book = is_book
        self._quoted_on: dict[str, str] = {}
        self._spellings: set[str] = set()

    def labels(self, chunk: Chunk, symbol: str = "") -> tuple[Labels, Labels]:
        """Reads each row's symbol and venue, and excuses faults in the rows that nobody wants."""
        symbols = chunk.symbols(self._reading, required=not symbol)
        venues = chunk.labels("venue")
        chunk.excuse(venues.where(self._is_other_venue))
        return Labels(symbols.codes, [symbol]) if symbol else symbols, venues

    def wanted(self, symbols: Labels, venues: Labels) -> Mask:
        return symbols.where(self._reading.is_asked) & ~venues.where(self._is_other_venue)

    def choose(
        self, symbols: Labels, venues: Labels, good: Mask, quotes: Mask
    ) -> tuple[Mask, NDArray[np.int32]]:
        """Returns the rows to keep, and each row's index among the symbols that have been read."""
        options = self._reading.options
        self._reading.venues_seen |= any(venues.names)
        keep = good
        if options.symbol:
            keep = keep & self._only_symbol(symbols, options.symbol)
        if options.venue is None or (self._is_book and options.venue.lower() == ALL_VENUES):
            self._refuse_mixed_venues(symbols, venues, keep & (quotes | venues.among(*_OWN_CODES)))
        elif options.venue.lower() != ALL_VENUES and any(venues.names):
            keep = keep & self._only_venue(venues, options.venue)
        if len(symbols.names) == 1 and keep.any():
            return keep, np.full(len(keep), self._reading.symbol_index(symbols.names[0]), np.int32)
        indexes = np.zeros(len(symbols.names), np.int32)
        for code in np.flatnonzero(np.bincount(symbols.codes[keep])).tolist():
            indexes[code] = self._reading.symbol_index(symbols.names[code])
        return keep, indexes.take(symbols.codes)

    def _is_other_venue(self, venue: str) -> bool:
        chosen = (self._reading.options.venue or ALL_VENUES).lower()
        return bool(venue) and chosen not in (ALL_VENUES, venue.lower())

    def _only_symbol(self, symbols: Labels, wanted: str) -> Mask:
        # Two spellings are two symbols, between which only an exact one can choose.
        self._spellings.update(name for name in symbols.names if loosely(name) == loosely(wanted))
        chosen = spelt_as(wanted, self._spellings, f"{self._file}: --symbol")
        self._reading.passed_over.update(
            f"symbol {name}" for name in symbols.names if name not in ("", chosen)
        )
        return symbols.where(lambda name: name == chosen)

    def _only_venue(self, venues: Labels, wanted: str) -> Mask:
        self._reading.passed_over.update(
            f"venue {name}" for name in filter(self._is_other_venue, venues.names)
        )
        return venues.among(wanted.lower())

    def _refuse_mixed_venues(self, symbols: Labels, venues: Labels, quotes: Mask) -> None:
        if not any(venues.names):
            return
        quotes = quotes & symbols.where(self._reading.is_asked)
        pairs = symbols.codes[quotes].astype(np.int64) * len(venues.names) + venues.codes[quotes]
        for pair in np.unique(pairs[np.diff(pairs, prepend=-1) != 0]).tolist():
            symbol = symbols.names[pair // len(venues.names)]
            venue = venues.names[pair % len(venues.names)]
            if venue and (first := self._quoted_on.setdefault(symbol, venue)) != venue:
                otherwise = (
                    f", or pass --venue {ALL_VENUES} if every row is already the best quote over all venues"
                )
                if venue.lower() in _OWN_CODES:
                    otherwise = ", or add the venue to each symbol"
                raise InputError(
                    f"{self._file} mixes ticks of {symbol} from the venues {first!r} and {venue!r}, which "
                    f"are not one book; choose one with --venue{'' if self._is_book else otherwise}"
                )
