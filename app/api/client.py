"""A running daemon, from Python. See docs/python.md."""

import datetime
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from fivezone.adapters.ticks.checks import read_day
from fivezone.app.api.reports import ReportResult
from fivezone.app.daemon.client import PATIENCE_SECONDS, ask_daemon, new_id, send_once
from fivezone.app.daemon.following import await_end, find_order, follow_fills
from fivezone.app.daemon.report import latest_day, report_state
from fivezone.app.daemon.stopped import stopped_status
from fivezone.engine.core.status import describe_fill, describe_parent
from fivezone.engine.errors import InputError

_Number = float | str
_Time = Any  # text, a datetime with a zone, or for a deadline or a horizon a timedelta


class Client:
    """Talks to the daemon that holds the state folder. It keeps no connection, and needs no closing.

    A refusal raises `InputError` with the reason. A send waits `patience` seconds for a daemon that is
    starting or restarting, counts once however often it had to be tried, and then raises `ConnectionError`.
    """

    def __init__(self, state: str | os.PathLike[str], patience: float = PATIENCE_SECONDS) -> None:
        self._folder = Path(state).expanduser().absolute()
        self._patience = patience

    def order(
        self,
        side: str | int,
        quantity: _Number,
        symbol: str,
        *,
        id: str | int | None = None,
        limit_price: _Number | None = None,
        deadline: _Time = None,
        max_participation: _Number | None = None,
        benchmark: str | None = None,
        link: str | None = None,
        max_drift: _Number | None = None,
        time: _Time = None,
    ) -> dict[str, Any]:
        """Returns the order once it is in the journal. With an `id` that is known, it amends that order."""
        return self._send(
            "order",
            id=_text("id", id) or new_id(),
            side=side,
            quantity=quantity,
            symbol=symbol,
            limit_price=limit_price,
            deadline=deadline,
            max_participation=max_participation,
            benchmark=benchmark,
            link=link,
            max_drift=max_drift,
            time=time,
        )

    def amend(
        self,
        id: str | int,
        quantity: _Number | None = None,
        *,
        limit_price: _Number | None = None,
        deadline: _Time = None,
        max_participation: _Number | None = None,
        benchmark: str | None = None,
    ) -> dict[str, Any]:
        """`quantity` is the new total, with what has filled. Whatever is left out stays as it was."""
        terms = {"limit_price": limit_price, "deadline": deadline, "max_participation": max_participation}
        return self._send("amendment", id=str(id), quantity=quantity, benchmark=benchmark, **terms)

    def cancel(self, id: str | int) -> dict[str, Any]:
        """The order may still fill until the broker confirms. `wait` returns how it ended."""
        return self.amend(id, 0)

    def target(
        self,
        symbol: str,
        quantity: _Number,
        *,
        deadline: _Time = None,
        max_participation: _Number | None = None,
    ) -> None:
        """Sets the position to hold, in units. It replaces the symbol's working orders."""
        self._send(
            "target", symbol=symbol, quantity=quantity, deadline=deadline, max_participation=max_participation
        )

    def forecast(self, symbol: str, bps: _Number, horizon: _Time, *, name: str | None = None) -> None:
        """Says that the mid is expected to move by `bps` within `horizon`."""
        self._send("forecast", symbol=symbol, bps=bps, horizon=horizon, name=name)

    def find(self, id: str | int) -> dict[str, Any]:
        """Returns the order as it stands, however long ago it ended."""
        return dict(describe_parent(find_order(self._folder, str(id).strip())))

    def wait(self, id: str | int, timeout: float | None = None) -> dict[str, Any]:
        """Returns the order once it has ended. After `timeout` seconds it raises `TimeoutError`."""
        return dict(describe_parent(await_end(self._folder, str(id).strip(), timeout)))

    def fills(
        self, id: str | int | None = None, *, after: int = 0, timeout: float | None = None
    ) -> Iterator[dict[str, Any]]:
        """Yields the fills whose `number` is above `after`, past ones first, and waits for more.

        With an `id` it yields that order's, and ends with the order or raises `TimeoutError`. Without one it
        ends after `timeout` seconds, so 0 gives the fills so far.
        """
        order_id = None if id is None else str(id).strip()
        for number, fill in follow_fills(self._folder, order_id, after, timeout):
            yield {"number": number, **describe_fill(fill)}

    def report(
        self, date: datetime.date | str | None = None, *, out: str | os.PathLike[str] | None = None
    ) -> ReportResult:
        """Says what each order cost, on one trading day or on all. "today" is by the daemon's clock."""
        day = latest_day(self._folder) if date == "today" else str(date or "")[:10]
        folder = None if out is None else Path(out).expanduser()
        return ReportResult.of(report_state(self._folder, read_day(day or None), folder))

    def status(self) -> dict[str, Any]:
        """Returns what `fivezone status --json` prints."""
        return ask_daemon(self._folder, "status") or stopped_status(self._folder)

    def _send(self, command: str, **fields: object) -> dict[str, Any]:
        texts = {name: _text(name, value) for name, value in fields.items()}
        return send_once(self._folder, command, texts, self._patience)


def _text(name: str, value: object) -> str:
    if isinstance(value, datetime.timedelta):
        return f"{value.total_seconds():f}s"
    text = "" if value is None else str(value).strip()
    # It may be a data frame's empty cell, but it may as well be a limit whose sum went wrong.
    if not isinstance(value, str) and text in ("nan", "NaT", "<NA>"):
        raise InputError(f'the {name} is {text}; to leave it out, give None or "", as fillna("") does')
    return text
