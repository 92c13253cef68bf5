"""The commands that give a daemon an order, and take it back."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated, cast

import typer

from fivezone.app.cli import common
from fivezone.app.cli.operate import fail, send
from fivezone.app.report import wording
from fivezone.engine.descriptions import ParentRow


def order(
    side: Annotated[str, typer.Argument(metavar="SIDE", help="buy or sell.")],
    quantity: Annotated[str, typer.Argument(metavar="QUANTITY", help="The amount to trade, in units.")],
    symbol: Annotated[str, typer.Argument(metavar="SYMBOL")],
    state: common.StateFolder,
    order_id: Annotated[
        str,
        typer.Option(
            "--id",
            metavar="ID",
            help="Your name for the order; a random one by default. With an id that is known, this amends "
            "that order, and QUANTITY is its new total.",
        ),
    ] = "",
    limit_price: Annotated[str, typer.Option(metavar="PRICE", help="The worst price to trade at.")] = "",
    deadline: Annotated[
        str,
        typer.Option(
            metavar="TIME",
            help="When it ends, filled or not: a duration such as 30m, or a time such as "
            "2026-03-02T15:30:00-05:00. By default, the session's close.",
        ),
    ] = "",
    max_participation: Annotated[
        str, typer.Option(metavar="SHARE", help="The most of the market's volume to be, such as 0.1 or 10%.")
    ] = "",
    benchmark: Annotated[
        str,
        typer.Option(metavar="NAME", help="The price to match: arrival (the default), twap, vwap or close."),
    ] = "",
    link: Annotated[
        str, typer.Option(metavar="NAME", help="Orders with the same link are legs, which are kept in step.")
    ] = "",
    max_drift: Annotated[
        str,
        typer.Option(
            metavar="QUANTITY", help="How far this leg may be from the others. By default, a tenth."
        ),
    ] = "",
    time: Annotated[
        str,
        typer.Option(
            "--time",
            metavar="TIME",
            help="When to start, such as 2026-03-02T15:00:00-05:00. By default, now.",
        ),
    ] = "",
    as_json: common.AsJson = False,
) -> None:
    """Give a running daemon an order, or amend one."""
    from fivezone.app.daemon.client import new_id

    fields = {
        "id": order_id.strip() or new_id(),
        "side": side,
        "quantity": quantity,
        "symbol": symbol,
        "limit_price": limit_price,
        "deadline": deadline,
        "max_participation": max_participation,
        "benchmark": benchmark,
        "link": link,
        "max_drift": max_drift,
        "time": time,
    }
    _show(cast(ParentRow, send(state, "order", fields)), as_json)


def cancel(
    order_id: Annotated[str, typer.Argument(metavar="ID", help="As `order` or `status` shows it.")],
    state: common.StateFolder,
    wait: Annotated[float, typer.Option(min=0, help="Seconds to wait for the broker to confirm.")] = 10.0,
    as_json: common.AsJson = False,
) -> None:
    """Cancel what is left of one order. Exits 1 if some of it may still be at the broker."""
    is_running = _send_cancel(state, order_id)

    from fivezone.app.daemon.following import await_end, find_order
    from fivezone.engine.core.status import describe_parent

    with suppress(TimeoutError):
        await_end(state, order_id, wait if is_running else 0.0)
    cancelled = find_order(state, order_id)
    _show(describe_parent(cancelled), as_json)
    if cancelled.status == "working":
        then = "keeps trying" if is_running else "is stopped, and will cancel it there when it starts"
        fail(f"the cancel is recorded, but part of the order may still be at the broker. The daemon {then}")


def _send_cancel(folder: Path, order_id: str) -> bool:
    """Returns whether a daemon is running."""
    from fivezone.app.daemon.client import send_once

    try:
        send_once(folder, "amendment", {"id": order_id, "quantity": "0"}, patience=0.0)
    except ConnectionError:
        from fivezone.app.daemon.stopped import cancel_stopped

        cancel_stopped(folder, order_id)
        return False
    return True


def _show(order: ParentRow, as_json: bool) -> None:
    if as_json:
        common.print_json(order)
        return
    terms = f"{order['side']} {wording.quantity(order['quantity'])} {order['symbol']}"
    if order["limit_price"]:
        terms += f", limit {wording.quantity(order['limit_price'])}"
    if order["max_participation"] is not None:
        terms += f", at most {wording.share(order['max_participation'])} of the volume"
    if order["benchmark"] != "arrival":
        terms += f", benchmark {order['benchmark']}"
    if order["link"]:
        terms += f", a leg of {order['link']}"
    filled = f"{wording.quantity(order['filled'])} filled"
    if order["filled"]:
        filled += f" at {wording.average_price(order['price'])}"
    status = f"{order['status']} ({order['reason']})" if order["reason"] else order["status"]
    if order["status"] == "working" and order["ends"]:
        status += f" from {wording.clock(order['start'])} until {wording.clock(order['ends'])} UTC"
    print(common.printable(f"Order {order['id']}: {terms}"))
    print(common.printable(f"  {status}; {filled}"))
