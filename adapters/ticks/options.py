"""What the user can say about files that do not say it themselves."""

from dataclasses import dataclass
from typing import Final

FORMATS: Final = (
    "lean-equity",
    "lean-fx",
    "lobster",
    "tardis",
    "binance",
    "databento",
    "histdata",
    "dukascopy",
    "mt5",
    "csv",
    "jsonl",
    "parquet",
)


@dataclass(frozen=True)
class ReadOptions:
    """One field for each flag of the same name."""

    format: str | None = None
    symbol: str | None = None
    date: str | None = None
    timezone: str | None = None
    date_order: str | None = None  # "dmy" or "mdy"
    decimal: str | None = None  # "." or ","
    encoding: str | None = None
    venue: str | None = None
    skip_bad_rows: bool = False
