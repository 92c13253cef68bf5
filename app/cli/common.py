"""Flags and output that the commands share."""

import inspect
import json
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from enum import StrEnum
from functools import wraps
from pathlib import Path
from typing import Annotated, Any, Final

import typer

from fivezone.adapters.ticks.options import ReadOptions
from fivezone.engine.errors import InputError


class LogLevel(StrEnum):
    debug = "debug"
    info = "info"
    warning = "warning"
    error = "error"


Paths = Annotated[list[Path], typer.Argument(help="Tick files, or folders of them.", metavar="PATH...")]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
ConfigFile = Annotated[
    Path | None,
    typer.Option("--config", help="A configuration file, as `fivezone init` writes.", metavar="FILE"),
]
Assignments = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        help="Set a key for every symbol, such as strategy.urgency=5m. Repeat it for more.",
        metavar="KEY=VALUE",
    ),
]
TargetsFile = Annotated[
    Path | None,
    typer.Option(
        "--targets",
        help="The positions to hold. Columns: time, symbol, and one of target, value or weight.",
        metavar="FILE",
    ),
]
OrdersFile = Annotated[
    Path | None,
    typer.Option(
        "--orders",
        help="Orders to work. Columns: time, symbol, side, quantity, and optionally id, limit_price, "
        "deadline, max_participation, benchmark, link and max_drift.",
        metavar="FILE",
    ),
]
PositionsFile = Annotated[
    Path | None,
    typer.Option("--positions", help="The book to start with. Columns: symbol and quantity.", metavar="FILE"),
]
ForecastsFile = Annotated[
    Path | None,
    typer.Option(
        "--forecasts",
        help="Your forecasts. Columns: time, symbol, bps (the move expected) and horizon.",
        metavar="FILE",
    ),
]
ActionsFile = Annotated[
    Path | None,
    typer.Option(
        "--actions",
        help="Splits, dividends and funding. Columns: time, symbol, kind and value.",
        metavar="FILE",
    ),
]
StateFolder = Annotated[
    Path,
    typer.Option(
        "--state",
        help="The folder where the daemon keeps its positions, orders and recording.",
        metavar="DIR",
    ),
]
RealMoney = Annotated[
    bool,
    typer.Option(
        "--real-money", help="Trade real money. The configuration must also have broker.real_money = true."
    ),
]
Verbosity = Annotated[LogLevel, typer.Option("--log-level", help="info shows fills, and debug orders too.")]

_READING_FLAGS: Final = {
    "format": "The files' format, if detection fails.",
    "symbol": "Names the symbol, or picks one where the files hold several.",
    "date": "YYYY-MM-DD, for files that hold only times of day.",
    "timezone": "The time zone of timestamps that name none, such as America/New_York.",
    "date_order": "dmy, mdy or ymd, for dates such as 01/02/2024 or 24/07/01.",
    "decimal": "The decimal mark, . or , where it is ambiguous.",
    "encoding": "The text encoding, such as cp1252.",
    "venue": "Which venue's rows to keep where a file mixes several; `all` keeps every one.",
    "skip_bad_rows": "Skip and count rows that cannot be read, instead of stopping.",
    "spread": "For bars: the usual gap between bid and ask, such as 0.01 or 2bps.",
    "bar_time": "For bars: whether a bar's timestamp is its `start` or its `end`.",
    "bar_length": "For bars: how long one lasts, such as 5m, if their times do not show it.",
}


def reads_ticks(command: Callable[..., None]) -> Callable[..., None]:
    """Turns a command's `reading: ReadOptions` parameter into the flags that describe tick files."""
    signature = inspect.signature(command)
    keyword = inspect.Parameter.KEYWORD_ONLY
    parameters = [p.replace(kind=keyword) for p in signature.parameters.values() if p.name != "reading"]
    for name, text in _READING_FLAGS.items():
        default = getattr(ReadOptions(), name)
        option = typer.Option("--" + name.replace("_", "-"), help=text)
        annotation: Any = Annotated[bool, option] if default is False else Annotated[str | None, option]
        parameters.append(inspect.Parameter(name, keyword, default=default, annotation=annotation))

    @wraps(command)
    def with_flags(**arguments: Any) -> None:
        reading = ReadOptions(**{name: arguments.pop(name) for name in _READING_FLAGS})
        command(reading=reading, **arguments)

    with_flags.__dict__["__signature__"] = signature.replace(parameters=parameters)
    with_flags.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return with_flags


def check_range(flag: str, value: float, low: float, high: float) -> None:
    if not low <= value <= high:
        raise InputError(f"--{flag} is {value:g}; it must be from {low:g} to {high:g}")


def print_json(result: object) -> None:
    print(json.dumps(result, allow_nan=False, default=_as_json))


def _as_json(record: object) -> object:
    import msgspec

    return msgspec.to_builtins(record)


def print_table(rows: Sequence[Sequence[str]], numbers: bool = True) -> None:
    """Prints indented columns. With `numbers`, all but the first are aligned on the right."""
    if not rows:
        return
    from rich.console import Console
    from rich.table import Table

    table = Table.grid(padding=(0, 2))
    columns = list(zip(*rows, strict=True))
    for index in range(len(columns)):
        table.add_column(justify="right" if numbers and index else "left", no_wrap=True)
    # Each column is one cell of many lines, since rich is slow to lay out thousands of cells.
    table.add_row(*("\n".join(map(printable, column)) for column in columns))
    # rich would cut figures to fit a terminal, so it is told of one that is wide enough for any table.
    console = Console(width=sys.maxsize, height=1, markup=False, emoji=False, highlight=False)
    for line in console.render_lines(table, pad=False):
        print("  " + "".join(segment.text for segment in line).rstrip())


def print_notes(notes: Iterable[str]) -> None:
    for note in notes:
        print(f"Note: {printable(note)}")


def printable(text: str) -> str:
    """Control characters in a symbol or a reason must not reach the terminal."""
    return "".join(character if character.isprintable() else "?" for character in text)


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    """Yields a function that takes the share done. It draws only on a terminal."""
    if not sys.stderr.isatty():
        yield lambda _: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(label, total=1.0)
        yield lambda share: bar.update(task, completed=share)
