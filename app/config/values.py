"""Settings that are given as Python objects."""

import json
import os
import sys
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from fivezone.engine.errors import InputError


def assignments_of(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Nested tables act like a file, where a symbol's own wins. Dotted keys follow, and act like --set."""
    in_order = sorted(settings, key=lambda key: ("." in key, key == "symbol"))
    return {name: value for key in in_order for name, value in _leaves(key, settings[key])}


def _leaves(key: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, Mapping) and value:
        for name, inner in value.items():
            yield from _leaves(f"{key}.{json.dumps(str(name), ensure_ascii=False)}", inner)
    else:
        yield key, json.loads(json.dumps(value, default=lambda other: _plain(key, other)))


def _plain(key: str, value: Any) -> Any:
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    name = key.replace('"', "")
    if not isinstance(value, type):
        raise InputError(f"settings: {name} is {value!r}; give text, a number, a list or a dict")
    module, title = value.__module__, value.__name__
    if getattr(sys.modules.get(module), title, None) is not value:
        raise InputError(f"settings: {name}: define {title} at the top level of a cell or a module")
    return f"{module}:{title}"
