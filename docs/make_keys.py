"""Writes docs/keys.md from the configuration's schema. Run: python -m docs.make_keys"""

import json
from collections.abc import Iterator
from dataclasses import fields
from pathlib import Path
from pkgutil import resolve_name

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from fivezone.adapters.ticks.options import ReadOptions
from fivezone.app.config.plugins import BUILT_IN
from fivezone.app.config.schema import Config
from fivezone.app.config.validation import table_model
from fivezone.strategies.signals.settings import SignalSettings

PAGE = Path(__file__).with_name("keys.md")
HEAD = """\
# Every key

Write a key in a TOML file, or give it as `--set risk.max_order=500`.
[Configuration](configuration.md) explains the file, and [the glossary](glossary.md) the terms.
`python -m docs.make_keys` makes this page from the code.
"""
# Which key names a built-in class, and where that class's own options go.
CHOICES = {
    "feed": ("feeds", "feed.kind", "feed."),
    "broker": ("brokers", "broker.kind", "broker."),
    "strategy": ("strategies", "strategy.policy", "strategy.options."),
    "signals.NAME": ("signals", "signals.NAME.source", "signals.NAME.options."),
}
# The schema describes only what `fivezone init` writes as a comment.
OTHER_MEANINGS = {
    "version": "The version of the file's format. Write it, so that a later release knows how to read it.",
    "symbol": "`[symbol.NAME]` overrides strategy, signals, risk, orders and instrument for one symbol.",
}


def page() -> str:
    return "\n".join([HEAD, *section("## Top level", Config, ""), *tables(Config, "")])


def tables(model: type[BaseModel], prefix: str) -> Iterator[str]:
    for name, field in model.model_fields.items():
        if inner := inner_model(field):
            path = "signals.NAME" if name == "signals" else prefix + name
            yield from section(f"## `[{path}]`", inner, f"{path}.")
            if path in CHOICES:
                group, key, options = CHOICES[path]
                for kind, reference in BUILT_IN[group].items():
                    yield from section(
                        f'### With `{key} = "{kind}"`', resolve_name(reference).Options, options
                    )
                    yield from tables(resolve_name(reference).Options, options)
            yield from tables(inner, f"{path}.")


def inner_model(field: FieldInfo) -> type[BaseModel] | None:
    is_signals = field is Config.model_fields["signals"]
    return SignalSettings if is_signals else table_model(field.annotation)


def section(heading: str, model: type[BaseModel], prefix: str) -> list[str]:
    defaults = model.model_construct().model_dump(mode="json")
    rows = []
    for name, field in model.model_fields.items():
        if inner_model(field):
            continue
        meaning, value = field.description or OTHER_MEANINGS[prefix + name], defaults.get(name)
        if field.annotation is ReadOptions:
            meaning += f" They are {', '.join(option.name for option in fields(ReadOptions))}."
            value = {}
        default = (
            "Required" if field.is_required() else "Unset" if value is None else f"`{json.dumps(value)}`"
        )
        rows.append(f"| `{prefix}{name}` | {default} | " + meaning.replace("|", r"\|") + " |")
    return [heading, "", "| Key | Default | Meaning |", "|---|---|---|", *rows, ""] if rows else []


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
