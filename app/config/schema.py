"""Every table of the configuration."""

from typing import Annotated, Any, Final

from pydantic import AfterValidator, BeforeValidator, ConfigDict, Field

from fivezone.adapters.exchange.settings import ExchangeSettings
from fivezone.adapters.mqtt.settings import MqttSettings
from fivezone.app.monitor.settings import HttpSettings
from fivezone.engine.account.covariance import check_correlations
from fivezone.engine.calendar import check_calendar
from fivezone.engine.runtime.journal import JournalSettings
from fivezone.engine.settings import (
    AccountSettings,
    InstrumentSettings,
    OrderSettings,
    RiskSettings,
    Settings,
    SymbolRiskSettings,
)
from fivezone.strategies.settings import StrategySettings
from fivezone.strategies.signals.settings import SignalSettings

FORMAT_VERSION: Final = 2
DAEMON_TABLES: Final = ("feed", "broker", "journal", "mqtt", "http")  # a replay reads none of them


def _known_version(version: int) -> int:
    if not 1 <= version <= FORMAT_VERSION:
        raise ValueError(
            f"this release reads versions up to {FORMAT_VERSION}; use the one that wrote the file"
        )
    return version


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
    kind: str = Field(default="synthetic", description="synthetic, replay, mqtt, alpaca, ccxt, or a plug-in.")


class BrokerChoice(AdapterChoice):
    kind: str = Field(default="paper", description="paper, mqtt, alpaca, ccxt, or a plug-in.")


class SymbolConfig(Settings):
    """The tables that `symbol.NAME` may override."""

    strategy: StrategySettings = Field(default_factory=StrategySettings)
    signals: dict[str, SignalSettings] = Field(default_factory=lambda: {"queue_imbalance": SignalSettings()})
    risk: SymbolRiskSettings = Field(default_factory=SymbolRiskSettings)
    orders: OrderSettings = Field(default_factory=OrderSettings)
    instrument: InstrumentSettings = Field(default_factory=InstrumentSettings)


class Config(SymbolConfig):
    version: Annotated[int, AfterValidator(_known_version)] = FORMAT_VERSION
    symbols: Annotated[tuple[str, ...], BeforeValidator(_listed), AfterValidator(_distinct)] = Field(
        default=(), description="What to trade. Empty: whatever the feed or the files hold."
    )
    calendar: Annotated[str, AfterValidator(check_calendar)] | None = Field(
        default=None, description="An exchange code such as XNYS, or 24/7. Unset: the data's, or else 24/7."
    )
    targets: str | None = Field(
        default=None, description="A CSV file of time,symbol and target, value or weight."
    )
    forecasts: str | None = Field(default=None, description="A CSV file of time,symbol,bps,horizon.")
    actions: str | None = Field(
        default=None, description="A CSV file of time,symbol,kind,value: splits and the like."
    )
    feed: FeedChoice = Field(default_factory=FeedChoice)
    broker: BrokerChoice = Field(default_factory=BrokerChoice)
    account: AccountSettings = Field(default_factory=AccountSettings)
    risk: Annotated[RiskSettings, AfterValidator(_possible_correlations)] = Field(
        default_factory=RiskSettings
    )
    exchange: ExchangeSettings = Field(default_factory=ExchangeSettings)
    journal: JournalSettings = Field(default_factory=JournalSettings)
    mqtt: MqttSettings = Field(default_factory=MqttSettings)
    http: HttpSettings = Field(default_factory=HttpSettings)
    symbol: dict[str, dict[str, Any]] = Field(default_factory=dict)
