"""The limit on a day's loss, over all symbols."""

from math import inf
from typing import Final

from fivezone.engine.account.portfolio import Portfolio
from fivezone.engine.risk.control import TradingControl

ASSUMED_LOSS_SHARE: Final = 0.05


class LossLimit:
    def __init__(
        self, limit: float | None, may_assume: bool, portfolio: Portfolio, control: TradingControl
    ) -> None:
        self.is_assumed = limit is None and may_assume
        self.limit = limit or inf
        self._portfolio: Final = portfolio
        self._control: Final = control
        self._limit_values: dict[str, int] = {}  # exact, so that their sum does not depend on their past
        self._total = 0

    def assume(self, symbol: str, value_of_limit: float) -> None:
        if self.is_assumed:
            value = int(value_of_limit * 1e9)
            self._total += value - self._limit_values.get(symbol, 0)
            self._limit_values[symbol] = value
            self.limit = ASSUMED_LOSS_SHARE * (self._total / 1e9) or inf

    def check(self) -> None:
        loss = -self._portfolio.day_pnl
        # Getting out must stay possible however much has been lost.
        if loss <= self.limit or self._control.flattening or self._control.state == "halted":
            return
        # One exchange's thin book is often far wider than the market, and proves no loss.
        if loss - self._portfolio.mark_uncertainty() <= self.limit:
            return
        reason = f"the day's loss of {loss:,.2f} is over risk.max_daily_loss ({self.limit:,.2f})"
        if not self.is_assumed:
            self._control.halt(reason, keep_closing=True)
        elif self._control.state == "active":
            # A limit that nobody set must not keep a position that the user wants to close.
            self._control.set_state("reducing", f"{reason}, which is assumed", "error", keep_closing=True)

    def renew_if_spent(self) -> None:
        """Gives a new allowance at `resume`, which would otherwise halt again at the next tick."""
        if -self._portfolio.day_pnl > self.limit:
            self._portfolio.count_day_from(self._portfolio.pnl)
