"""The command line. Each command imports what it needs when it runs, so that `--help` is quick."""

import atexit
import gc
import io
import os
import sys
from typing import Annotated

import typer

from fivezone.app.cli import check, daemon, estimate, operate, orders, replay, report, research, sweep, ticks
from fivezone.engine.errors import InputError

app = typer.Typer(
    help="Trades towards your target positions, deciding on every tick whether to cross the "
    "spread, rest a limit order or wait. Start with `fivezone demo`.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)
for command in (
    research.demo,
    replay.replay,
    report.report,
    estimate.estimate,
    ticks.inspect,
    ticks.convert,
    ticks.check_fills,
    research.calibrate,
    sweep.sweep,
    research.simulate,
    research.zones,
    daemon.init,
    check.check,
    daemon.run,
    operate.status,
    orders.order,
    orders.cancel,
    operate.halt,
    operate.resume,
    operate.reduce,
    operate.flatten,
    operate.write_off,
    operate.reload,
    daemon.exchange,
):
    app.command()(command)
# A negative quantity looks like a flag.
app.command(context_settings={"ignore_unknown_options": True})(operate.target)


def _print_version(is_asked: bool) -> None:
    if is_asked:
        from importlib.metadata import version

        from fivezone.engine import fixed

        build = "plain Python" if fixed.__file__.endswith(".py") else "compiled"
        print(f"fivezone {version('fivezone')} ({build})")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


def main() -> None:
    atexit.register(gc.freeze)  # looking for garbage at the exit takes a tenth of a short run
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")  # its own begins by clearing huge pages
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app()
    except InputError as error:
        print(f"fivezone: {error}", file=sys.stderr)
        sys.exit(2)
    except OSError as error:
        if error.filename is None:
            raise
        print(f"fivezone: {os.fsdecode(error.filename)}: {error.strerror}", file=sys.stderr)
        sys.exit(2)
