"""Makes file names absolute, so that the journal's copy of a configuration means the same from anywhere."""

import os
from collections.abc import Callable, Iterator
from pathlib import Path, PurePath
from typing import Any, get_args

from fivezone.app.config.plugins import BUILT_IN, find_class
from fivezone.app.config.schema import TABLE_KEYS
from fivezone.app.config.validation import table_model
from fivezone.engine.errors import InputError
from fivezone.engine.ports import Broker, Feed
from fivezone.engine.strategy import Strategy
from fivezone.strategies.signals.source import Signal

Table = dict[str, Any]
Trail = tuple[str, ...]


def anchor_paths(table: Table, folder: Path, trail: Trail = ()) -> None:
    """Makes absolute the file names under fivezone's keys, in place."""
    for key, value in table.items():
        if isinstance(value, dict) and key != "options":
            anchor_paths(value, folder, (*trail, key))
        elif (*trail, key) == ("feed", "paths"):
            names = value if isinstance(value, list) else [value]
            table[key] = [str(folder / _at_home(str(name))) for name in names]
        elif isinstance(value, str):
            is_file = (not trail and key in TABLE_KEYS) or (key == "file" and "signals" in trail)
            has_certificates = trail == ("mqtt",) or (trail == ("broker",) and table.get("kind") == "fix")
            is_file = is_file or (has_certificates and key.endswith("_file"))
            is_plug_in = key in ("kind", "source", "policy") and (".py:" in value or value.endswith(".py"))
            if is_file or is_plug_in:
                table[key] = str(folder / _at_home(value))


def anchor_options(raw: Table, folder_of: Callable[[Trail], Path]) -> None:
    """Makes absolute the file names in plug-ins' options. `folder_of` says where a key was written."""
    for group, name, base, options, trail in _plug_ins(raw):
        if options and name not in BUILT_IN[group]:
            try:
                model = find_class(group, name, base, "").Options
            except InputError:
                # It is reported only where the plug-in is needed: a replay needs no broker.
                continue
            options.update(_anchored(options, model, trail, folder_of))


def _plug_ins(raw: Table) -> Iterator[tuple[str, str, type, Table, Trail]]:
    """Each plug-in's group, name and base class, its options, and where they are."""
    for key, base in (("feed", Feed), ("broker", Broker)):
        if "kind" in raw.get(key, {}):
            yield f"{key}s", raw[key]["kind"], base, raw[key], (key,)
    symbols = [(("symbol", symbol), scope) for symbol, scope in raw.get("symbol", {}).items()]
    # A symbol's table can name the plug-in and take the shared options, or the other way round.
    for scope_trail, scope in [((), raw), *symbols]:
        for trail, table in {(): raw, scope_trail: scope}.items():
            if policy := (raw.get("strategy", {}) | scope.get("strategy", {})).get("policy"):
                options = table.get("strategy", {}).get("options", {})
                yield "strategies", policy, Strategy, options, (*trail, "strategy", "options")
            for name, signal in table.get("signals", {}).items():
                whole = raw.get("signals", {}).get(name, {}) | scope.get("signals", {}).get(name, {})
                where = (*trail, "signals", name, "options")
                yield "signals", whole.get("source") or name, Signal, signal.get("options", {}), where


def _anchored(value: Any, annotation: Any, trail: Trail, folder_of: Callable[[Trail], Path]) -> Any:
    kinds = list(_types_in(annotation))
    if isinstance(value, list):
        return [_anchored(item, annotation, trail, folder_of) for item in value]
    if isinstance(value, dict):
        model = next(filter(None, map(table_model, kinds)), None)
        fields = {f.alias or name: f.annotation for name, f in model.model_fields.items()} if model else {}
        return {
            key: _anchored(item, fields.get(key, annotation), (*trail, key), folder_of)
            for key, item in value.items()
        }
    if not isinstance(value, str) or not value:
        return value
    # os.path, unlike Path, raises nothing for text that is too long to be a name.
    beside = folder_of(trail) / _at_home(value)
    here = Path.cwd() / _at_home(value)
    if any(isinstance(kind, type) and issubclass(kind, PurePath) for kind in kinds):
        # A file that is only in the current folder has always been found there.
        return str(here if os.path.exists(here) and not os.path.exists(beside) else beside)  # noqa: PTH110
    return str(beside) if beside.suffix and os.path.isfile(beside) else value  # noqa: PTH113


def _types_in(annotation: Any) -> Iterator[Any]:
    yield annotation
    for inner in get_args(annotation):
        yield from _types_in(inner)


def _at_home(name: str) -> Path:
    return Path(name).expanduser() if name.startswith("~/") else Path(name)
