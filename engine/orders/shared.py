"""The parts that there is one of, however many symbols are traded. It has no rules of its own."""

from typing import Any, Final

from fivezone.engine.account.gaps import Gaps
from fivezone.engine.account.portfolio import Portfolio
from fivezone.engine.orders.parent_store import ParentStore
from fivezone.engine.orders.store import OrderStore
from fivezone.engine.outbox import Outbox
from fivezone.engine.risk.control import TradingControl
from fivezone.engine.risk.exposure import Exposure
from fivezone.engine.risk.funds import Funds
from fivezone.engine.risk.loss import LossLimit
from fivezone.engine.risk.venue_rules import VenueRules
from fivezone.engine.settings import AccountSettings, RiskSettings
from fivezone.engine.timeline import Timeline


class Shared:
    def __init__(
        self, risk: RiskSettings, account: AccountSettings, id_prefix: str, assumes_loss_limit: bool
    ) -> None:
        self.timeline: Final = Timeline()
        self.outbox: Final = Outbox(self.timeline)
        self.portfolio: Final = Portfolio(account)
        self.exposure: Final = Exposure(risk)
        self.funds: Final = Funds(account, self.portfolio, self.timeline, self.outbox)
        self.gaps: Final = Gaps(risk)
        self.control: Final = TradingControl(self.outbox)
        self.loss: Final = LossLimit(risk.max_daily_loss, assumes_loss_limit, self.portfolio, self.control)
        self.venue: Final = VenueRules()
        self.orders: Final = OrderStore(id_prefix)
        self.parents: Final = ParentStore(self.timeline)
        self.pools: dict[str, Any] = {}
