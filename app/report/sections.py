"""What a page is made of. Every text is shown as text; None and NaN are gaps in a series."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Literal, NamedTuple

from numpy.typing import ArrayLike

from fivezone.app.report.overview import Headline
from fivezone.app.report.wording import HOLDING_OR_MAKING, Moment

Values = ArrayLike | Sequence[float | None]
Cell = str | int | float | Moment | tuple[str | Moment, ...] | None


class Curve(NamedTuple):
    """A series with an x of its own."""

    x: Values
    y: Values


class Fills(NamedTuple):
    x: Values
    price: Values
    quantity: Values  # negative for a sale
    position: Values  # afterwards
    maker: Values  # true for a passive fill
    zone: Values | None = None  # where its order was decided, as a place in `ZONES`


@dataclass(frozen=True)
class Text:
    """A blank line starts a new paragraph. The title may be empty."""

    title: str
    text: str
    warning: bool = False


@dataclass(frozen=True)
class Figures:
    """Headline numbers, by label or each with a line of detail."""

    figures: Mapping[str, Cell] | Sequence[Headline]


class Link(NamedTuple):
    """What a click on a row shows in the page's timeline. With no order, that is all of the symbol."""

    symbol: str
    start: str = ""
    order: str = ""  # the id of its `OrderCard`


class Totals(NamedTuple):
    """How a table's total follows a filter. The other cells of that row are then left blank."""

    sums: Collection[str]  # headings
    means: Collection[str]
    weights: Sequence[float]  # for the means, by row


class OrderCard(NamedTuple):
    """What the timeline shows of one order. Times are nanoseconds, and 0 for none."""

    id: str
    name: str
    start: int
    end: int
    deadline: int
    expected_end: int
    has_schedule: bool  # the picture's `scheduled` is its own
    quantity: float
    arrival: float | None
    limits: Curve | None
    facts: Mapping[str, str]


@dataclass(frozen=True)
class Table:
    """Columns of numbers are aligned on the right. Pass text where the number of decimals matters."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    _: KW_ONLY
    note: str = ""
    highlight: Collection[int] = ()  # rows to stand out
    folded: bool = False
    sortable: bool = False  # and, if it is long, with a filter
    has_total: bool = False  # in its first row, which stays there
    totals: Totals | None = None
    links: Sequence[Link | None] = ()  # by row
    troubles: Sequence[str] = ()  # by row. Those that have one are on top until it is sorted


@dataclass(frozen=True)
class Bars:
    """Each bar is a label, a length and the text beside it. A zone's label gives it the zone's colour."""

    title: str
    bars: Sequence[tuple[str, float, str]]
    _: KW_ONLY
    note: str = ""


@dataclass(frozen=True)
class Lines:
    """`x` is numbers, names (spaced evenly) or, with `time`, integer nanoseconds since the epoch."""

    title: str
    x: Values
    series: Mapping[str, Values | Curve]
    x_label: str = ""
    _: KW_ONLY
    y_label: str = ""
    time: bool = False
    style: Literal["line", "steps"] = "line"
    shaded: Collection[str] = ()  # the series that are filled down, or up, to 0
    points: bool | Collection[str] = False  # all series, or those named, as points with no line
    errors: Mapping[str, Values] = field(default_factory=dict)  # the half-lengths of error bars
    limits: Mapping[str, str] = field(default_factory=dict)  # these are dashed, in another series's colour
    note: str = ""


@dataclass(frozen=True)
class ZonePicture:
    """The position moving through the five zones, under the price. `x` is as in `Lines`."""

    x: Values
    price: Values | Curve
    position: Values | Curve
    target: Values | Curve
    buy_market: Values
    buy_limit: Values
    sell_limit: Values
    sell_market: Values
    fills: Fills | None = None
    _: KW_ONLY
    title: str = "The position in its zones"
    x_label: str = ""
    time: bool = False
    signals: Mapping[str, Values] = field(default_factory=dict)
    middle: str = HOLDING_OR_MAKING  # what the key calls the middle zone; empty draws no zones or target
    # With these two, the edges follow the target between samples, and give way to the zone in force.
    zones: Curve | None = None  # each change, as a place in `ZONES`
    sampled_target: Values = ()
    scheduled: Curve | None = None
    orders: Sequence[OrderCard] = ()
    forecasts: Mapping[str, Curve] = field(default_factory=dict)
    pnl: Curve | None = None  # the symbol's own
    note: str = ""


@dataclass(frozen=True)
class Timeline:
    """A choice of pictures in time, by symbol, above charts that zoom with them."""

    title: str
    pictures: Mapping[str, ZonePicture]
    below: Sequence[Lines] = ()
    _: KW_ONLY
    note: str = ""


@dataclass(frozen=True)
class Columns:
    """Sections side by side, where the window is wide enough."""

    sections: Sequence["Section"]


Section = Text | Figures | Table | Bars | Lines | ZonePicture | Timeline | Columns
