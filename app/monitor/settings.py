"""The `http` table."""

from pydantic import Field

from fivezone.engine.settings import Settings


class HttpSettings(Settings):
    port: int | None = Field(default=None, ge=0, le=65535, description="Dashboard, metrics and health.")
