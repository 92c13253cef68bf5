"""What tick files state about instruments, for a process that plays them as its market."""

import json
from collections.abc import Mapping

from fivezone.app.config.loading import Configuration
from fivezone.engine.fixed import fixed_text
from fivezone.engine.venue import InstrumentSpec


def with_instruments(config: Configuration, stated: Mapping[str, InstrumentSpec]) -> Configuration:
    """They fill in what the configuration leaves unset."""
    values = {}
    for symbol in stated.keys() & (config.settings.symbols or stated):
        own, spec = config.for_symbol(symbol).instrument, stated[symbol]
        table = f"symbol.{json.dumps(symbol, ensure_ascii=False)}.instrument"
        if spec.multiplier and not own.multiplier:
            values[f"{table}.multiplier"] = fixed_text(spec.multiplier)
        if spec.currency and not own.currency:
            values[f"{table}.currency"] = spec.currency
    return config.assuming(dict(sorted(values.items()))) if values else config
