"""The `strategy.impact` table."""

from fivezone.engine.settings import Settings


class ImpactSettings(Settings):
    pass
