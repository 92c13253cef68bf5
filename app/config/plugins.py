"""Finds the class that a configuration names: a built-in, an entry point, `module:Class` or a file."""

import hashlib
import sys
from difflib import get_close_matches
from functools import cache
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.metadata import entry_points
from importlib.util import module_from_spec
from pathlib import Path
from types import ModuleType
from typing import Any, Final

from fivezone.engine.errors import FAULTS, InputError, describe_fault
from fivezone.engine.settings import Settings

# Plug-ins register under the entry point group "fivezone.<key>".
BUILT_IN: Final = {
    "feeds": {
        "synthetic": "fivezone.adapters.feeds.synthetic:SyntheticFeed",
        "replay": "fivezone.adapters.feeds.replay:ReplayFeed",
        "mqtt": "fivezone.adapters.mqtt.feed:MqttFeed",
        "alpaca": "fivezone.adapters.alpaca.feed:AlpacaFeed",
        "ccxt": "fivezone.adapters.ccxt.feed:CcxtFeed",
        "ibkr": "fivezone.adapters.ibkr.feed:IbkrFeed",
    },
    "brokers": {
        "paper": "fivezone.adapters.brokers.paper:PaperBroker",
        "mqtt": "fivezone.adapters.mqtt.broker:MqttBroker",
        "alpaca": "fivezone.adapters.alpaca.broker:AlpacaBroker",
        "ccxt": "fivezone.adapters.ccxt.broker:CcxtBroker",
        "ibkr": "fivezone.adapters.ibkr.broker:IbkrBroker",
        "fix": "fivezone.adapters.fix.broker:FixBroker",
    },
    "strategies": {
        "adaptive": "fivezone.strategies.adaptive.policy:AdaptivePolicy",
        "target": "fivezone.strategies.closed_form:TargetPolicy",
        "band": "fivezone.strategies.closed_form:BandPolicy",
        "five-zone": "fivezone.strategies.closed_form:FiveZonePolicy",
        "impact": "fivezone.strategies.impact.policy:ImpactPolicy",
        "solved": "fivezone.strategies.solved.policy:SolvedPolicy",
        "twap": "fivezone.strategies.rivals:TwapPolicy",
        "peg": "fivezone.strategies.rivals:PegPolicy",
        "peg-twap": "fivezone.strategies.rivals:PegTwapPolicy",
        "vwap": "fivezone.strategies.rivals:VwapPolicy",
        "pov": "fivezone.strategies.rivals:PovPolicy",
    },
    "signals": {
        "queue_imbalance": "fivezone.strategies.signals.builtin:QueueImbalance",
        "microprice": "fivezone.strategies.signals.builtin:Microprice",
        "order_flow_imbalance": "fivezone.strategies.signals.builtin:OrderFlowImbalance",
        "trade_flow": "fivezone.strategies.signals.builtin:TradeFlow",
        "hidden_flow": "fivezone.strategies.signals.builtin:HiddenFlow",
        "reversal": "fivezone.strategies.signals.builtin:Reversal",
        "external": "fivezone.strategies.signals.source:Signal",
    },
}


def find_class(group: str, name: str, base: type, key: str) -> Any:
    """`key` is where the configuration named it, for messages."""
    reference = BUILT_IN[group].get(name) or _reference(group, name, key)
    location, _, class_name = (reference + ":" if reference.endswith(".py") else reference).rpartition(":")
    path = Path(location) if location.endswith(".py") else None
    if path is not None and not path.is_file():
        raise InputError(f"{key}: cannot load {location}: there is no such file")
    try:
        module = import_module(location) if path is None else _load_file(path, path.read_bytes())
    except InputError:
        raise
    except FAULTS as error:
        raise InputError(f"{key}: cannot load {location}: {describe_fault(error)}") from error
    defined = [
        found.__name__
        for found in vars(module).values()
        if isinstance(found, type) and issubclass(found, base) and found.__module__ == module.__name__
    ]
    if not class_name and len(defined) == 1:
        class_name = defined[0]
    found = getattr(module, class_name, None)
    if not (isinstance(found, type) and issubclass(found, base)):
        choices = f"write {location}:NAME with one of {', '.join(defined)}" if defined else "it defines none"
        raise InputError(f"{key}: {reference} does not name a subclass of {base.__name__}; {choices}")
    options = getattr(found, "Options", None)
    if not (isinstance(options, type) and issubclass(options, Settings)):
        raise InputError(f"{key}: {found.__name__}.Options must subclass fivezone.engine.settings.Settings")
    return found


def _reference(group: str, name: str, key: str) -> str:
    if ":" in name or name.endswith(".py"):
        return name
    registered = {point.name: point.value for point in entry_points(group=f"fivezone.{group}")}
    if name in registered:
        return registered[name]
    known = [*BUILT_IN[group], *registered]
    guess = "".join(f" Did you mean {near}?" for near in get_close_matches(name, known, n=1))
    raise InputError(f"{key}: {name!r} is not one of {', '.join(known)}, module:Class or file.py.{guess}")


@cache
def _load_file(path: Path, source: bytes) -> ModuleType:
    """Kept by content, so that a notebook or a reload sees an edit."""
    # Its own name, so that a user's signals.py cannot shadow another module.
    name = f"fivezone_plugin_{hashlib.sha256(bytes(path.resolve())).hexdigest()[:12]}"
    spec = ModuleSpec(name, None, origin=str(path))
    spec.has_location = True
    module = sys.modules[name] = module_from_spec(spec)
    exec(compile(source, path, "exec"), vars(module))
    return module
