"""The commented configuration that `fivezone init` writes, made from the tables themselves."""

from collections.abc import Iterator
from textwrap import wrap
from typing import Any, Final

import tomlkit
from pydantic import BaseModel

from fivezone.adapters.feeds.synthetic import SyntheticOptions
from fivezone.app.config.plugins import BUILT_IN
from fivezone.app.config.schema import FORMAT_VERSION, Config
from fivezone.app.config.validation import table_model
from fivezone.strategies.signals.settings import SignalSettings

_HEAD: Final = f"""\
# A fivezone configuration. A key behind a # shows its default; remove the # to change it.
# A value of ... means that the key is unset. A unit is one share, contract or coin.
# Durations are text such as "500ms", "30s" or "2h". Secrets come from the environment only.
version = {FORMAT_VERSION}
"""
_FOOT: Final = """
# strategy, signals, risk, orders and instrument can differ by symbol:
# [symbol.BAC.strategy]
# target = 500
"""
# These are written in a way of their own.
_APART: Final = ("version", "signals", "symbol")
_KEY_WIDTH: Final = 34
_COMMENT_WIDTH: Final = 73


def template() -> str:
    lines = [_HEAD, *_keys(Config)]
    tables = ("feed", "broker", "account", "strategy", "signals", "risk", "orders", "instrument", "exchange")
    for name in (*tables, "journal", "mqtt", "ibkr", "http"):
        if name == "signals":
            lines += [
                "",
                "# A signal predicts short-term price moves. With none given, adaptive tries these:",
            ]
            lines += [f"# {', '.join(name for name in BUILT_IN['signals'] if name != 'external')}."]
            lines += ["# [signals.queue_imbalance]", *_keys(SignalSettings)]
        else:
            lines += _table(name, Config.model_fields[name].annotation)
        if name == "feed":
            lines += ["# The keys below are for the synthetic feed.", *_keys(SyntheticOptions)]
    return "\n".join(lines) + "\n" + _FOOT


def _table(name: str, annotation: Any) -> Iterator[str]:
    model = table_model(annotation)
    if model is not None:
        yield from ("", f"[{name}]", *_keys(model))
        for inner, field in model.model_fields.items():
            yield from _table(f"{name}.{inner}", field.annotation)


def _keys(model: type[BaseModel]) -> Iterator[str]:
    defaults = model().model_dump(mode="json")
    for name, field in model.model_fields.items():
        is_apart = table_model(field.annotation) or (model is Config and name in _APART)
        if field.description and not is_apart:
            value = defaults[name]
            text = "..." if value is None else "{}" if value == {} else tomlkit.item(value).as_string()
            for row, comment in enumerate(wrap(field.description, _COMMENT_WIDTH, break_on_hyphens=False)):
                yield ("" if row else f"# {name} = {text}").ljust(_KEY_WIDTH) + f" # {comment}"
