"""Every table of the configuration."""

import re
from typing import Annotated, Any, Final, Literal

from pydantic import AfterValidator, BeforeValidator, ConfigDict, Field

from fivezone.adapters.exchange.settings import ExchangeSettings
from fivezone.adapters.ibkr.settings import IbkrSettings
from fivezone.adapters.mqtt.settings import MqttSettings
from fivezone.adapters.ticks.timezones import parse_zone
from fivezone.engine.account.covariance import check_correlations
from fivezone.engine.calendar import check_calendar
from fivezone.engine.errors import InputError
from fivezone.engine.runtime.journal import JournalSettings
from fivezone.engine.settings import (
    AccountSettings,
    FeeSettings,
    InstrumentSettings,
    OrderSettings,
    RiskSettings,
    Settings,
    SymbolRiskSettings,
)
from fivezone.strategies.settings import StrategySettings
from fivezone.strategies.signals.settings import SignalSettings

FORMAT_VERSION: Final = 2
DAEMON_TABLES: Final = ("feed", "broker", "journal", "mqtt", "ibkr", "http")  # a replay reads none
TABLE_KEYS: Final = ("targets", "orders_file", "positions", "forecasts", "actions")  # each names a file
_AUTHORITY: Final = re.compile(r"([a-z0-9_.-]+|\[[0-9a-f:.]+\])(:\d{1,5})?")


def _known_version(version: int) -> int:
    if not 1 <= version <= FORMAT_VERSION:
        raise ValueError(
            f"this release reads versions up to {FORMAT_VERSION}; use the one that wrote the file"
        )
    return version


def _known_zone(name: str) -> str:
    try:
        parse_zone(name)
    except InputError as error:
        raise ValueError(str(error).removeprefix("--timezone ")) from None
    return name


def _listed(symbols: object) -> object:
    """Lets `--set symbols=BAC,IBM` go without brackets and quotes."""
    if isinstance(symbols, str | int):
        return [symbol.strip() for symbol in str(symbols).strip("[]").split(",")]
    return symbols


def _distinct(symbols: tuple[str, ...]) -> tuple[str, ...]:
    if len(set(symbols)) < len(symbols) or not all(symbols):
        raise ValueError("each symbol must have a name, and appear once")
    return symbols


def _possible_correlations(risk: RiskSettings) -> RiskSettings:
    if isinstance(risk.correlations, dict):
        check_correlations(risk.correlations)
    return risk


class AdapterChoice(Settings):
    """The other keys of the table are the options of the kind that it names."""

    model_config = ConfigDict(extra="allow")
    kind: str

    @property
    def options(self) -> dict[str, Any]:
        return dict(self.model_extra or {})


class FeedChoice(AdapterChoice):
    kind: str = Field(
        default="synthetic",
        description="Where market data comes from: synthetic, replay, mqtt, alpaca, ccxt, ibkr or a plug-in.",
    )


class BrokerChoice(AdapterChoice):
    kind: str = Field(
        default="paper",
        description="Where orders go: paper (simulated fills), mqtt, alpaca, ccxt, ibkr, fix, or a plug-in.",
    )


def _listed_hosts(names: object) -> object:
    """Lets `--set http.allowed_hosts=a,b` go without brackets and quotes."""
    return [name for name in names.strip("[]").split(",") if name] if isinstance(names, str) else names


def _authority(given: str) -> str:
    name = given.strip().lower()
    if not _AUTHORITY.fullmatch(name):
        raise ValueError(
            f"{given!r} is not a host; write a name such as desk.example.com, with no scheme or *"
        )
    return name


def _choice(given: object) -> object:
    if not isinstance(given, bool) and given != "auto":
        raise ValueError(f'{given!r} is not one of true, false and "auto"')
    return given


class HttpSettings(Settings):
    enabled: bool = Field(default=True, description="Serve the dashboard, metrics and health routes.")
    host: str = Field(
        default="127.0.0.1",
        min_length=1,
        description='The address to listen on. "0.0.0.0" lets other machines connect.',
    )
    port: int = Field(
        default=0,
        ge=0,
        le=65535,
        description="The port to listen on. 0 takes a free one, which `fivezone status` shows.",
    )
    allowed_hosts: Annotated[
        tuple[Annotated[str, AfterValidator(_authority)], ...], BeforeValidator(_listed_hosts)
    ] = Field(
        default=(),
        description="Host names that the dashboard may be opened by, besides localhost and IP addresses, "
        'such as ["desk.example.com"].',
    )
    read_needs_token: Annotated[bool | Literal["auto"], BeforeValidator(_choice)] = Field(
        default="auto",
        description='Ask for the access token before showing anything. "auto" asks unless host is a '
        "loopback address such as 127.0.0.1.",
    )


class SymbolConfig(Settings):
    """The tables that `symbol.NAME` may override."""

    strategy: StrategySettings = Field(
        default_factory=StrategySettings, description="How to trade towards the target."
    )
    signals: dict[str, SignalSettings] = Field(
        default_factory=lambda: {"queue_imbalance": SignalSettings()},
        description="Short-term predictors of the price, each in a table of its own, such as "
        "[signals.trade_flow].",
    )
    risk: SymbolRiskSettings = Field(
        default_factory=SymbolRiskSettings, description="Limits that every order is checked against."
    )
    orders: OrderSettings = Field(
        default_factory=OrderSettings, description="How orders are sized and followed up."
    )
    instrument: InstrumentSettings = Field(
        default_factory=InstrumentSettings,
        description="The symbol's price step, lot, multiplier, currency, margin and expiry.",
    )
    exchange: FeeSettings = Field(default_factory=FeeSettings, description="The symbol's fees.")


class Config(SymbolConfig):
    version: Annotated[int, AfterValidator(_known_version)] = Field(
        default=FORMAT_VERSION,
        description="The version of this file's format. Write it, so that a later release knows how to "
        "read it. Unset: the newest.",
    )
    symbols: Annotated[tuple[str, ...], BeforeValidator(_listed), AfterValidator(_distinct)] = Field(
        default=(),
        description='What to trade, such as ["BAC", "IBM"]. Empty: whatever the feed or the files hold.',
    )
    calendar: Annotated[str, AfterValidator(check_calendar)] | None = Field(
        default=None,
        description='The trading hours: an exchange code such as "XNYS" for New York, or "24/7". Unset: the'
        " data's, or else 24/7.",
    )
    timezone: Annotated[str, AfterValidator(_known_zone)] | None = Field(
        default=None,
        description="The zone of the times that name none in the files of targets, orders, forecasts, "
        'actions and signals, such as "America/New_York". Unset: that of --timezone'
        " or feed.read.timezone.",
    )
    targets: str | None = Field(
        default=None,
        description="A file of the positions to hold. Its columns are time, symbol, and one of target (in "
        "units), value or weight; or time, and then one for each symbol.",
    )
    orders_file: str | None = Field(
        default=None,
        description="A file of orders. Its columns are time, symbol, side and quantity, and optionally id, "
        "limit_price, deadline, max_participation, benchmark, link and max_drift.",
    )
    positions: str | None = Field(
        default=None,
        description="A file of the positions that a replay starts with. Its columns are symbol and quantity.",
    )
    forecasts: str | None = Field(
        default=None,
        description="A file of your forecasts. Its columns are time, symbol, bps (the move expected, in "
        "basis points) and horizon (such as 5m).",
    )
    actions: str | None = Field(
        default=None,
        description="A file of splits, dividends and funding payments. Its columns are time, symbol, kind "
        "and value.",
    )
    feed: FeedChoice = Field(default_factory=FeedChoice, description="The daemon's source of market data.")
    broker: BrokerChoice = Field(
        default_factory=BrokerChoice, description="Where the daemon sends its orders."
    )
    account: AccountSettings = Field(
        default_factory=AccountSettings,
        description="The account's cash, currency, capital and exchange rates.",
    )
    risk: Annotated[RiskSettings, AfterValidator(_possible_correlations)] = Field(
        default_factory=RiskSettings, description="Limits that every order is checked against."
    )
    exchange: ExchangeSettings = Field(
        default_factory=ExchangeSettings, description="Fees, latency and how fills are simulated."
    )
    journal: JournalSettings = Field(
        default_factory=JournalSettings, description="The daemon's record of market data, orders and fills."
    )
    mqtt: MqttSettings = Field(
        default_factory=MqttSettings,
        description="The connection to an MQTT broker, for data, targets and orders.",
    )
    ibkr: IbkrSettings = Field(
        default_factory=IbkrSettings, description="The gateway of Interactive Brokers, and its contracts."
    )
    http: HttpSettings = Field(
        default_factory=HttpSettings, description="The dashboard, metrics and health checks."
    )
    symbol: dict[str, dict[str, Any]] = Field(
        default_factory=dict,
        description="One symbol's own strategy, signals, risk, orders, instrument or fees, such as "
        "[symbol.BAC.risk].",
    )

    @property
    def table_files(self) -> tuple[str | None, ...]:
        return tuple(getattr(self, key) for key in TABLE_KEYS)
