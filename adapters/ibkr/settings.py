"""The `[ibkr]` table. The feed and the broker share it, so that a symbol is one contract to both."""

from typing import Annotated, Literal

from pydantic import Field, StringConstraints

from fivezone.engine.settings import Settings

# A zero byte would end a field on the wire, and shift the rest of the message.
Name = Annotated[str, StringConstraints(pattern=r"^[ -~]{0,64}$")]


class ContractSettings(Settings):
    """What is left out is guessed from the symbol."""

    kind: Literal["stock", "future", "currency"] | None = None
    local_symbol: Name = ""
    exchange: Name = ""
    primary_exchange: Name = ""
    currency: Name = ""


class IbkrSettings(Settings):
    host: str = Field(
        default="127.0.0.1",
        min_length=1,
        description="Where IB Gateway or Trader Workstation runs. The connection is not encrypted.",
    )
    port: int = Field(
        default=4002,
        ge=1,
        le=65535,
        description="Its API port: 4002 for a paper gateway, 4001 for a live one, and 7497 or 7496 for "
        "Trader Workstation.",
    )
    client_id: int = Field(
        default=50,
        ge=1,
        le=999_999_998,
        description="The broker's client id. The feed uses the next one. No other program may use either.",
    )
    lines: int = Field(
        default=100,
        ge=10,
        le=100_000,
        description="Your lines of market data, less what other programs use. Each symbol takes one, and "
        "half as many requests may be sent in a second.",
    )
    contracts: dict[str, ContractSettings] = Field(
        default={},
        description="Which contract a symbol is, where its name does not say: kind, local_symbol, exchange, "
        'primary_exchange and currency, as in {VOD = {primary_exchange = "LSE", currency = "GBP"}}.',
    )
