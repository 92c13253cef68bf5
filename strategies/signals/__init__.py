"""Signal sources, and the filters that turn their readings into an expected gain."""

from fivezone.strategies.signals.source import Signal

__all__ = ["Signal"]
