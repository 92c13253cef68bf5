from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from fivezone.app.cli import common
from fivezone.engine.errors import InputError

Reason = Annotated[str, typer.Option(help="Kept with the state, for whoever looks next.")]


def status(state: common.StateFolder, as_json: common.AsJson = False) -> None:
    """Show a running or stopped daemon."""
    _operate(state, "status", "", as_json)


def halt(state: common.StateFolder, reason: Reason = "", as_json: common.AsJson = False) -> None:
    """Cancel all orders and send no more."""
    _operate(state, "halt", reason, as_json)


def resume(state: common.StateFolder, as_json: common.AsJson = False) -> None:
    """Trade again."""
    _operate(state, "resume", "", as_json)


def reduce(state: common.StateFolder, reason: Reason = "", as_json: common.AsJson = False) -> None:
    """Send only orders that make a position smaller."""
    _operate(state, "reduce", reason, as_json)


def flatten(state: common.StateFolder, reason: Reason = "", as_json: common.AsJson = False) -> None:
    """Close every position at market, then halt."""
    _operate(state, "flatten", reason, as_json)


def reload(state: common.StateFolder, as_json: common.AsJson = False) -> None:
    """Have the daemon read its configuration and targets again."""
    _operate(state, "reload", "", as_json)


def _operate(
    folder: Path,
    command: Literal["status", "halt", "resume", "reduce", "flatten", "reload"],
    reason: str,
    as_json: bool,
) -> None:
    from fivezone.app.daemon.client import ask_daemon

    reply = ask_daemon(folder, command, reason)
    if reply is None:
        from fivezone.app.daemon.control import command_stopped, stopped_status

        if command == "reload":
            raise InputError(f"no daemon is running in {folder}; it reads its settings when it starts")
        reply = stopped_status(folder) if command == "status" else command_stopped(folder, command, reason)
    show_status(reply, as_json)


def show_status(reply: dict[str, Any], as_json: bool) -> None:
    if as_json:
        common.print_json(reply)
        return
    state = f"{reply['state']} ({common.printable(reply['reason'])})" if reply["reason"] else reply["state"]
    print(f"Running and {state}" if reply["running"] else f"Stopped; it will start {state}")
    counts = "{events:,} events, {orders:,} orders, {fills:,} fills, {open_orders} open".format(**reply)
    print(f"{counts}; P&L {reply['pnl']:,.2f} at {reply['time']}\n")
    symbols = reply.get("symbols", {}) if reply["running"] else {}
    rows = [("Symbol", "Position", "Mark", "Doing" if symbols else "")]
    for symbol, position in reply["position"].items():
        own = symbols.get(symbol)
        doing = (own["zone"] or own["idle"]) if own else ""
        rows.append((symbol, f"{position:.15g}", f"{reply['mark'][symbol]:.15g}", doing))
    common.print_table(rows)
    for name, count in reply.get("problems", {}).items():
        print(f"  counted: {name} {count:,}")
    if reply.get("dashboard"):
        print(f"\nDashboard: {reply['dashboard']}")
