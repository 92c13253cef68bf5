from __future__ import annotations

import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Final, NoReturn, cast

import typer

from fivezone.app.cli import common
from fivezone.app.config.lists import some_of
from fivezone.app.report import wording
from fivezone.app.report.wording import clock, counted, money, problem_words, timezone_name, with_local_times
from fivezone.engine.descriptions import ParentRow, SymbolStatus
from fivezone.engine.errors import InputError

if TYPE_CHECKING:
    from fivezone.app.analysis.result import DaemonStatus

Reason = Annotated[str, typer.Option(help="Kept with the state, for whoever looks next.")]

POLL_SECONDS: Final = 0.1
POLL_SECONDS_PER_SYMBOL: Final = 0.0005  # so that asking does not slow a large flatten
# On a sped-up feed an alarm can come and go within one round trip to the broker.
ALARM_SECONDS: Final = 1.0
RESTART_SECONDS: Final = 60.0


def status(state: common.StateFolder, as_json: common.AsJson = False) -> None:
    """Show a daemon's positions, orders and P&L. It works on a stopped one too."""
    show_status(_ask(state, "status"), as_json)


def target(
    symbol: Annotated[str, typer.Argument(metavar="SYMBOL")],
    quantity: Annotated[
        float, typer.Argument(metavar="QUANTITY", help="The position to hold; negative is short.")
    ],
    state: common.StateFolder,
    deadline: Annotated[
        str,
        typer.Option(
            metavar="TIME",
            help="When to be done: a duration such as 30m, or a time such as 2026-03-02T15:30:00-05:00.",
        ),
    ] = "",
    max_participation: Annotated[
        float | None, typer.Option(help="Trade no more than this share of the market's volume: 0.1 is 10%.")
    ] = None,
    as_json: common.AsJson = False,
) -> None:
    """Set the position that a running daemon is to hold."""
    if not abs(quantity) <= 1e15:
        raise InputError(f"the quantity {quantity:g} is not a position; give a number of units")
    if max_participation is not None:
        common.check_range("max-participation", max_participation, 0.0, 1.0)
    cap = "" if max_participation is None else str(max_participation)
    fields = {"symbol": symbol, "quantity": str(quantity), "deadline": deadline, "max_participation": cap}
    send(state, "target", fields)
    show_status(_ask(state, "status"), as_json)


def halt(
    state: common.StateFolder,
    symbol: Annotated[str, typer.Option(help="Halt only this symbol.")] = "",
    reason: Reason = "",
    as_json: common.AsJson = False,
) -> None:
    """Cancel all that is at the broker, and send no more.

    Your own orders and targets are kept, and go on after `resume`.
    """
    show_status(_ask(state, "halt", symbol=symbol, reason=reason), as_json)


def resume(
    state: common.StateFolder,
    symbol: Annotated[str, typer.Option(help="Resume only this symbol.")] = "",
    as_json: common.AsJson = False,
) -> None:
    """Trade again after a halt, reduce or flatten."""
    show_status(_ask(state, "resume", symbol=symbol), as_json)


def reduce(state: common.StateFolder, reason: Reason = "", as_json: common.AsJson = False) -> None:
    """Send only orders that make a position smaller."""
    show_status(_ask(state, "reduce", reason=reason), as_json)


def flatten(
    state: common.StateFolder,
    symbol: Annotated[str, typer.Option(help="Close and halt only this symbol.")] = "",
    force: Annotated[
        bool,
        typer.Option(
            "--force", help="Send market orders even without a usable quote, and with no limit on slippage."
        ),
    ] = False,
    wait: Annotated[float, typer.Option(min=0, help="Seconds to wait for the outcome.")] = 30.0,
    reason: Reason = "",
    as_json: common.AsJson = False,
) -> None:
    """Close positions at market, then halt. Exits 1, and says why, if they are not closed."""
    reply = _ask(state, "flatten", reason=reason, symbol=symbol, force=force)
    calm_at = time.monotonic()
    deadline = calm_at + wait
    while reply["running"] and _is_closing(reply, symbol) and time.monotonic() < deadline:
        if not _alarms(reply, symbol):
            calm_at = time.monotonic()
        elif time.monotonic() - calm_at >= ALARM_SECONDS:
            break
        time.sleep(max(POLL_SECONDS, POLL_SECONDS_PER_SYMBOL * len(reply["position"])))
        reply = _ask(state, "status", brief=True, symbol=symbol)
    show_status(reply, as_json)
    if failure := _why_not_flat(reply, symbol):
        fail(f"not flat: {failure}")


def write_off(
    order_id: Annotated[str, typer.Argument(metavar="ORDER_ID", help="As `status` shows it.")],
    state: common.StateFolder,
    as_json: common.AsJson = False,
) -> None:
    """Mark an order as closed.

    Use it when the broker will not say how the order ended.
    First check at the broker that it is no longer working.
    """
    show_status(_ask(state, "write_off", order_id=order_id), as_json)


def reload(state: common.StateFolder, as_json: common.AsJson = False) -> None:
    """Reread a daemon's configuration, targets and plug-ins."""
    reply = _ask(state, "reload")
    if wanted := reply.get("restarting_for"):
        reply = _await_restart(state)
        if reply.get("restart_error"):
            raise InputError(f"{reply['restart_error']}\nThe daemon goes on with its earlier settings.")
        if not reply["running"]:
            raise InputError(f"the daemon did not come back after connecting for {wanted}; see its log")
    show_status(reply, as_json)


def _await_restart(folder: Path) -> DaemonStatus:
    deadline = time.monotonic() + RESTART_SECONDS
    while True:
        time.sleep(POLL_SECONDS)
        reply = _ask(folder, "status")
        if (reply["running"] and not reply.get("restarting_for")) or time.monotonic() > deadline:
            return reply


def send(folder: Path, command: str, fields: dict[str, str]) -> dict[str, Any]:
    """Sends an order or a target. It exits 1 if the daemon may have taken it without saying so."""
    from fivezone.app.daemon.client import NoAnswerError, NotSentError, send_once

    try:
        return send_once(folder, command, fields, patience=0.0)
    except NotSentError as error:
        raise InputError(f"{error}; start it, or put the {command} in its {command}s file") from None
    except NoAnswerError as error:
        fail(str(error))


def fail(message: str) -> NoReturn:
    print(f"fivezone: {common.printable(message)}", file=sys.stderr)
    raise typer.Exit(1)


def _ask(folder: Path, command: str, **terms: Any) -> DaemonStatus:
    from fivezone.app.daemon.client import ask_daemon

    if (reply := ask_daemon(folder, command, **terms)) is not None:
        return cast("DaemonStatus", reply)
    from fivezone.app.daemon.control import read_command
    from fivezone.app.daemon.stopped import command_stopped, stopped_status

    if command == "reload":
        raise InputError(f"no daemon is running in {folder}; it reads its settings when it starts")
    if command == "status":
        return cast("DaemonStatus", stopped_status(folder))
    return cast("DaemonStatus", command_stopped(folder, read_command({"command": command} | terms)))


def _is_closing(reply: DaemonStatus, symbol: str) -> bool:
    if symbol:
        return symbol in reply["flattening"]
    return bool(reply["state"] == "reducing" or reply["flattening"])


def _alarms(reply: DaemonStatus, symbol: str) -> list[str]:
    blocked = [alarm for alarm in reply.get("alarms", ()) if alarm["code"] == "flatten_blocked"]
    return [alarm["message"] for alarm in blocked if symbol in ("", alarm["symbol"])]


def _why_not_flat(reply: DaemonStatus, symbol: str) -> str:
    held = [name for name, position in reply["position"].items() if position and symbol in ("", name)]
    if not reply["running"]:
        return "no daemon is running; it will flatten when it starts" if held or reply["open_orders"] else ""
    if _is_closing(reply, symbol):
        doing = [f"{name}: {reply['symbols'][name]['idle']}" for name in held if name in reply["symbols"]]
        return (
            "; ".join(_alarms(reply, symbol) or doing or ["it is not done yet"]) + ". The daemon keeps trying"
        )
    outcome = reply["halted_symbols"].get(symbol) if symbol else reply["reason"]
    if outcome == "flattened":
        return ""
    return (
        f"{symbol} is halted: {outcome}"
        if symbol and outcome
        else f"the daemon is {reply['state']}: {reply['reason']}"
    )


def _remarks(symbols: dict[str, SymbolStatus], timezone: str) -> Iterator[str]:
    """Symbols with the same remark share a line. The default signals are left to --json."""
    from fivezone.strategies.adaptive.candidates import CANDIDATES

    sharing: dict[str, list[str]] = {}
    for symbol, status in symbols.items():
        if status["held_back"]:
            sharing.setdefault(status["held_back"], []).append(symbol)
        signals = {} if status["signals"].keys() == CANDIDATES["adaptive"].keys() else status["signals"]
        for state in sorted(set(signals.values()) - {"live"}):
            names = ", ".join(name for name in signals if signals[name] == state)
            sharing.setdefault(f"{state}: signal {names}", []).append(symbol)
    for remark, owners in sharing.items():
        yield f"{some_of(owners)}: {remark}"
    for symbol, status in symbols.items():
        for name, forecast in status["forecasts"].items():
            since = clock(forecast["time"], timezone)
            yield "{0}: {1}: {bps:+.3g} bps within {horizon} from {2}, {state}".format(
                symbol, name, since, **forecast
            )


def _money_lines(reply: DaemonStatus) -> Iterator[str]:
    if reply.get("gap_risk"):
        risk = money(reply["gap_risk"], reply["currency"])
        yield f"Risk of the gap to the targets: {risk} (one day's standard deviation)"
    for name, status in reply["currencies"].items():
        if name != reply["currency"]:
            how = (
                f"counted at a rate of {status['rate']:.6g}"
                if status["rate"]
                else "left out for want of a rate"
            )
            yield f"P&L of {money(status['pnl'], name)} is {how}"


def _print_orders(orders: list[ParentRow], timezone: str) -> None:
    header = ("Order", "Symbol", "Side", "Quantity", "Filled", "Price", "Limit", "Starts", "Ends")
    rows = [
        (
            order["id"],
            order["symbol"],
            order["side"],
            wording.quantity(order["quantity"]),
            wording.quantity(order["filled"]),
            wording.average_price(order["price"]),
            wording.quantity(order["limit_price"]),
            clock(order["start"], timezone),
            clock(order["ends"], timezone) if order["ends"] else "-",
        )
        for order in orders
    ]
    common.print_table([header, *rows])
    for order in orders:
        if order["reason"]:
            print(common.printable(f"  {order['id']} is ending: {order['reason']}"))


def show_status(reply: DaemonStatus, as_json: bool) -> None:
    from fivezone.app.cli.overview_text import print_headlines, print_symbols
    from fivezone.app.report.overview import daemon_overview

    if as_json:
        common.print_json(dict(reply))
        return
    state = f"{reply['state']} ({common.printable(reply['reason'])})" if reply["reason"] else reply["state"]
    timezone = reply["timezone"]
    when = f", as of {clock(reply['time'], timezone)} {timezone_name(timezone)}" if reply["time"] else ""
    print(f"Running and {state}{when}\n" if reply["running"] else f"Stopped{when}; it will start {state}\n")
    if reply.get("made_up"):
        targets = " So are the targets, until you give an order or a target."
        print(f"The market is made up.{targets * reply.get('made_up_targets', False)}\n")
    for alarm in reply.get("alarms", ()):
        print(f"ALARM: {common.printable(with_local_times(alarm['message'], timezone))}\n")
    overview = daemon_overview(reply)
    print_headlines(overview)
    print()
    print_symbols(overview)
    for remark in _remarks(reply.get("symbols", {}), timezone):
        print(common.printable(f"  {remark}"))
    if reply["working_orders"]:
        print()
        _print_orders(reply["working_orders"], timezone)
    print("\n{events:,} events, {orders:,} orders, {fills:,} fills, {open_orders} open".format(**reply))
    for line in _money_lines(reply):
        print(common.printable(line))
    for order_id in reply["orders_in_doubt"]:
        print(f"  in doubt: order {common.printable(order_id)}")
    for code, count in reply.get("problems", {}).items():
        print(common.printable(f"  {counted(count, 'time')}: {problem_words(code)} ({code})"))
    if reply.get("dashboard"):
        print(f"\nDashboard: {reply['dashboard']}")
