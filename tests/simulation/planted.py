"""Faults that the engine once had, to show that the simulation finds them. They need the plain build."""

import inspect
from unittest.mock import patch

from fivezone.engine.account.position import Position
from fivezone.engine.market.quotes import REFUSED, QuoteFilter
from fivezone.engine.orders.flattener import Flattener
from fivezone.engine.risk.check import PreTradeCheck
from fivezone.engine.runtime.loop import Engine

_work = Flattener.work


def _refuse(quotes, bid, ask, now):
    quotes.problem = "one_sided"
    return REFUSED


def _work_if_free(flattener, blocker, is_reconciled, now):
    if not blocker and now < flattener._top.usable_until:
        _work(flattener, blocker, is_reconciled, now)


PLANTED = {
    "believe_every_quote": (QuoteFilter, "_has_lasted", lambda self, price, now: True),
    "ignore_wide_markets": (QuoteFilter, "_weigh_unsound", _refuse),
    "count_adopted_fill_again": (Position, "was_adopted_after", lambda self, number: False),
    "flatten_in_silence": (Flattener, "work", _work_if_free),
    "never_go_back_in_time": (Engine, "now", lambda self: max(self._clock.now(), self.view.now)),
    "no_collar": (PreTradeCheck, "collar", lambda self, side: None),
}
IS_PLAIN_BUILD = inspect.isfunction(_work)


def plant(fault):
    return patch.object(*PLANTED[fault])
