"""A configuration from its file, the command line or Python objects."""

import json
import os
import sys
import tomllib
from collections.abc import Collection, Iterator, Mapping, Sequence
from copy import deepcopy
from pathlib import Path
from typing import Any, Final

import numpy as np

from fivezone.adapters.ticks.spelling import spelt_as
from fivezone.adapters.ticks.text import read_text
from fivezone.app.config.paths import Table, anchor_options, anchor_paths
from fivezone.app.config.schema import FORMAT_VERSION, Config, SymbolConfig
from fivezone.app.config.validation import validate
from fivezone.engine.errors import InputError
from fivezone.engine.settings import FeeSettings, SymbolRiskSettings
from fivezone.strategies.adaptive.candidates import CANDIDATES

SIZE_THEIR_OWN_ORDERS: Final = ("adaptive", "twap", "peg", "peg-twap", "vwap", "pov")
DEEPEST: Final = 32


class Configuration:
    """`raw` holds JSON values and no defaults, so that what was left out can be reported as assumed."""

    def __init__(self, raw: Table, where: str = "the configuration") -> None:
        self.raw = raw
        self.where = where
        self.given = raw  # without what `completed` adds
        self.assumed: dict[str, str] = {}  # what it added, in words
        self._by_symbol: dict[str, SymbolConfig] = {}  # those with no table of their own share one
        self.settings = validate(Config, raw, where)
        if (spelt := _respelt(raw, self.settings.symbols, where)) != raw:
            self.raw = self.given = spelt
            self.settings = Configuration(spelt, where).settings
        for symbol in self.settings.symbol:
            self.for_symbol(symbol)

    def for_symbol(self, symbol: str) -> SymbolConfig:
        key = symbol if symbol in self.settings.symbol else ""
        if key not in self._by_symbol:
            self._by_symbol[key] = self._merged_for(symbol)
        return self._by_symbol[key]

    def _merged_for(self, symbol: str) -> SymbolConfig:
        shared = {name: self.raw[name] for name in SymbolConfig.model_fields if name in self.raw}
        for name, own in (("risk", SymbolRiskSettings), ("exchange", FeeSettings)):
            shared[name] = {
                key: value for key, value in shared.get(name, {}).items() if key in own.model_fields
            }
        merged = _merged(shared, self.settings.symbol.get(symbol, {}))
        strategy = merged.get("strategy", {})
        policy = strategy.get("policy", "adaptive") if isinstance(strategy, dict) else None
        if policy in SIZE_THEIR_OWN_ORDERS:
            signals = CANDIDATES["adaptive"] if policy == "adaptive" else {}
            merged = {"signals": signals} | _merged({"orders": {"threshold": 0}}, merged)
        return validate(SymbolConfig, merged, self.where, ("symbol", symbol))

    def with_values(self, values: Mapping[str, Any]) -> "Configuration":
        """A copy in which these dotted keys win over everything else, for every symbol."""
        raw = deepcopy(self.raw)
        given = deepcopy(self.given)
        _override(raw, deepcopy(values))
        _override(given, deepcopy(values))
        return self._derived(
            raw, given, {key: text for key, text in self.assumed.items() if key not in values}
        )

    def symbol_risk(self, symbol: str) -> SymbolRiskSettings:
        return self.for_symbol(symbol).risk if symbol in self.settings.symbol else self.settings.risk

    @property
    def has_fees(self) -> bool:
        tables = [self.for_symbol(symbol).exchange for symbol in ("", *self.settings.symbol)]
        return any(table.states_fees or not table.schedule().is_free for table in tables)

    def completed(self, calendar: str) -> "Configuration":
        """Fills in the calendar, which follows from the data."""
        if "calendar" in self.raw:
            return self
        return self._derived(
            self.raw | {"calendar": calendar}, self.given, self.assumed | {"calendar": calendar}
        )

    def for_orders(self) -> "Configuration":
        """The paper's policies would trade on their own between orders. Here they do so only if asked."""
        strategy = self.settings.strategy
        is_asked = strategy.market_making or self.settings.forecasts or "signals" in self.raw
        if is_asked or strategy.policy in SIZE_THEIR_OWN_ORDERS:
            return self
        return self.assuming({"strategy.speculation": False})

    def assuming(self, values: Mapping[str, Any]) -> "Configuration":
        """Fills in those of these dotted keys that are unset."""
        unset = {key: value for key, value in values.items() if _lookup(self.raw, _path(key)) is None}
        defaults: Table = {}
        _override(defaults, unset)
        texts = {key: str(value) for key, value in unset.items()}
        return self._derived(_merged(self.raw, defaults), self.given, self.assumed | texts)

    def named_symbols(self) -> set[str]:
        """The symbols that are traded, given a table, or watched by a signal."""
        watched = (signal["symbol"] for signal in _watching_signals(self.raw))
        return {*self.settings.symbols, *self.settings.symbol, *watched}

    def respelt(self, known: Collection[str]) -> "Configuration":
        """A copy whose symbols are spelt like those that are known."""
        symbols = [spelt_as(symbol, known, f"{self.where}: symbols") for symbol in self.settings.symbols]
        listed = {} if tuple(symbols) == self.settings.symbols else {"symbols": symbols}
        raw, given = (_respelt(table | listed, known, self.where) for table in (self.raw, self.given))
        return self._derived(raw, given, self.assumed)

    def _derived(self, raw: Table, given: Table, assumed: dict[str, str]) -> "Configuration":
        derived = Configuration(raw, self.where)
        derived.given = _respelt(given, derived.settings.symbols, self.where)
        derived.assumed = assumed
        return derived


def load_configuration(
    file: Path | None = None, values: Mapping[str, Any] | None = None, base: Table | None = None
) -> Configuration:
    """`base` stands in where there is no file."""
    raw = deepcopy(base or {}) if file is None else _read(file)
    given = deepcopy(dict(values or {}))
    loose: Table = {}
    if given:
        _override(loose, given)
        anchor_paths(loose, Path.cwd())
        _override(raw, {key: _lookup(loose, _path(key)) for key in given})
    sources = [str(file)] if file else []
    sources += ["--set"] if given else []
    config = Configuration(raw, " with ".join(sources) or "the configuration")
    folder = file.resolve().parent if file else Path.cwd()
    anchor_options(raw, lambda trail: folder if _lookup(loose, trail) is None else Path.cwd())
    if "version" in raw:
        raw["version"] = FORMAT_VERSION  # so that a recording says which defaults it was made with
    return Configuration(raw, config.where)


def parse_assignments(assignments: Sequence[str]) -> Table:
    values = {}
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        if not equals or not key.strip():
            raise InputError(f"--set {assignment}: write KEY=VALUE, such as --set strategy.policy=band")
        values[key.strip()] = parse_value(text)
    # A value for one symbol wins over one for all, in whichever order they were given.
    return dict(sorted(values.items(), key=lambda item: item[0].startswith("symbol.")))


def parse_value(text: str) -> Any:
    """A TOML value, or else the text itself, so that strings need no quotes."""
    try:
        return _parse(f"value = {text}", "--set")["value"]
    except ValueError:
        return text.strip()


def _read(file: Path) -> Table:
    try:
        raw = _parse(read_text(file), str(file))
    except ValueError as error:  # also a number with thousands of digits
        hint = "; put a Windows path in 'single quotes'" if "hex" in str(error) or "\\" in str(error) else ""
        raise InputError(f"{file} is not valid TOML: {error}{hint}") from None
    anchor_paths(raw, file.resolve().parent)
    return raw


def _parse(text: str, where: str) -> Table:
    """TOML's dates become text."""
    try:
        table = tomllib.loads(text)
    except RecursionError:
        raise _too_deep(where) from None
    level: list[Any] = [table]
    for _ in range(DEEPEST):
        nested = (value.values() if isinstance(value, dict) else value for value in level)
        level = [value for values in nested for value in values if isinstance(value, dict | list)]
    if level:
        raise _too_deep(where)
    plain: Table = json.loads(json.dumps(table, default=str))
    return plain


def _too_deep(where: str) -> InputError:
    return InputError(f"{where}: tables and lists are nested more than {DEEPEST} deep; no setting needs that")


def _watching_signals(raw: Table) -> Iterator[Table]:
    for table in (raw, *raw.get("symbol", {}).values()):
        signals = table.get("signals")
        for signal in signals.values() if isinstance(signals, dict) else ():
            if isinstance(_lookup(signal, ["symbol"]), str):
                yield signal


def _respelt(raw: Table, known: Collection[str], where: str) -> Table:
    """Tables whose names are spellings of one symbol become one table."""
    raw = deepcopy(raw)
    for signal in _watching_signals(raw):
        signal["symbol"] = spelt_as(signal["symbol"], known, f"{where}: a signal's symbol")
    tables: Table = {}
    for name, table in raw.get("symbol", {}).items():
        symbol = spelt_as(name, known, f"{where}: symbol.{name}")
        other = tables.get(symbol, {})
        tables[symbol] = _merged(other, table)
        if tables[symbol] != _merged(table, other):
            raise InputError(f"{where}: two tables for {symbol} disagree; write symbol.{symbol} for both")
    return raw | {"symbol": tables} if tables else raw


def _path(key: str) -> list[str]:
    """TOML's rules apply, so that `symbol."BRK.B".strategy.target` can be written."""
    if key.count(".") > DEEPEST:
        raise _too_deep(f"{key[:40]}...")
    try:
        nested: Any = _parse(f"{key} = 0", "--set")
    except tomllib.TOMLDecodeError:
        return key.split(".")
    path = []
    while isinstance(nested, dict) and nested:
        name, nested = next(iter(nested.items()))
        path.append(name)
    return path or [key]


def _lookup(table: Any, path: Sequence[str]) -> Any:
    for name in path:
        table = table.get(name) if isinstance(table, dict) else None
    return table


def _override(raw: Table, values: Mapping[str, Any]) -> None:
    for key, value in values.items():
        *tables, name = _path(key)
        table = raw
        for step in tables:
            table = table.setdefault(step, {})
            if not isinstance(table, dict):
                raise InputError(f"cannot set {key}: {step} holds a value, not a table")
        table[name] = value
        overrides = raw.get("symbol")
        for override in overrides.values() if isinstance(overrides, dict) else ():
            holder = _lookup(override, tables)
            if isinstance(holder, dict):
                holder.pop(name, None)


def _merged(base: Table, over: Table) -> Table:
    merged = dict(base)
    for key, value in over.items():
        both_tables = isinstance(value, dict) and isinstance(base.get(key), dict)
        merged[key] = _merged(base[key], value) if both_tables else value
    return merged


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
    module = value.__module__
    title = value.__name__
    if getattr(sys.modules.get(module), title, None) is not value:
        raise InputError(f"settings: {name}: define {title} at the top level of a cell or a module")
    return f"{module}:{title}"
