"""Logging: readable on a terminal and JSON otherwise, always on standard error."""

import logging
import sys
from contextlib import suppress

import structlog

from fivezone.engine.core.status import side_name
from fivezone.engine.fixed import fixed_text, money_text
from fivezone.engine.outputs import AmendOrder, Booked, CancelOrder, Fill, Notice, Output, SubmitOrder
from fivezone.engine.times import time_text

log = structlog.get_logger()


class _StandardError:
    """A full disk or a closed pipe under the log must not stop the engine from cancelling its orders."""

    def _write(self, line: str) -> None:
        with suppress(OSError):
            print(line, file=sys.stderr, flush=True)

    debug = info = warning = error = critical = _write


def configure_logging(level: str = "info") -> None:
    renderers: list[structlog.typing.Processor] = (
        [structlog.dev.ConsoleRenderer(exception_formatter=structlog.dev.plain_traceback)]
        if sys.stderr.isatty()
        else [structlog.processors.format_exc_info, structlog.processors.JSONRenderer()]
    )
    structlog.configure(
        processors=[structlog.processors.add_log_level, structlog.processors.TimeStamper("iso"), *renderers],
        wrapper_class=structlog.make_filtering_bound_logger(logging.getLevelNamesMapping()[level.upper()]),
        logger_factory=lambda *_: _StandardError(),
    )


def log_output(output: Output) -> None:
    """Notices at their own level, fills at info and orders at debug."""
    if isinstance(output, Notice):
        about = {"symbol": output.symbol, "order_id": output.order_id}
        bound = {key: value for key, value in about.items() if value}
        getattr(log, output.level)(output.message, code=output.code, time=time_text(output.time), **bound)
    elif isinstance(output, Fill):
        log.info("fill", **_terms(output), liquidity=output.liquidity, position=fixed_text(output.position))
    elif isinstance(output, Booked):
        terms = {"position": fixed_text(output.position), "cash": money_text(output.cash)}
        log.info(output.kind, time=time_text(output.time), symbol=output.symbol, value=output.value, **terms)
    elif log.is_enabled_for(logging.DEBUG):
        if isinstance(output, SubmitOrder):
            log.debug("order", **_terms(output))
        elif isinstance(output, AmendOrder):
            terms = {"quantity": fixed_text(output.quantity), "price": fixed_text(output.price)}
            log.debug(
                "amend", time=time_text(output.time), symbol=output.symbol, order_id=output.order_id, **terms
            )
        elif isinstance(output, CancelOrder):
            log.debug("cancel", time=time_text(output.time), symbol=output.symbol, order_id=output.order_id)


def _terms(order: SubmitOrder | Fill) -> dict[str, str]:
    return {
        "time": time_text(order.time),
        "symbol": order.symbol,
        "zone": order.zone,
        "order_id": order.order_id,
        "side": side_name(order.side),
        "quantity": fixed_text(order.quantity),
        "price": "market" if order.price is None else fixed_text(order.price),
    }
