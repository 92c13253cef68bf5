"""Faults that the engine once had, or could have, to show that the simulation finds them.

They need the plain build.
"""

import inspect
from unittest.mock import patch

from fivezone.engine.account.position import Position
from fivezone.engine.core.auction import ClosingAuction
from fivezone.engine.core.instructions import Instructions
from fivezone.engine.core.sizing import Sizing
from fivezone.engine.core.target import Target
from fivezone.engine.core.trader import Trader
from fivezone.engine.fixed import UNIT
from fivezone.engine.market.quotes import REFUSED, QuoteFilter
from fivezone.engine.orders.flattener import Flattener
from fivezone.engine.orders.tracked import TrackedOrder
from fivezone.engine.outputs import AmendOrder
from fivezone.engine.parents import ParentOrder
from fivezone.engine.risk.check import PreTradeCheck
from fivezone.engine.runtime.dispatch import Dispatch
from fivezone.engine.runtime.loop import Engine
from fivezone.engine.runtime.recorder import Recorder

_work = Flattener.work
_init_target = Target.__init__
_aim = Sizing._aim
_on_outside_move = Sizing.on_outside_move
_begin_amendment = TrackedOrder.begin_amendment
_send_or_hold = Dispatch._send_or_hold


def _refuse(quotes, bid, ask, now):
    quotes.problem = "one_sided"
    return REFUSED


def _work_if_free(flattener, blocker, is_reconciled, now):
    if not blocker and now < flattener._top.usable_until:
        _work(flattener, blocker, is_reconciled, now)


def _take_no_target_for_zero(target, *arguments):
    _init_target(target, *arguments)
    target.is_set = True


def _cut_to_assumed_limit(sizing):
    sizing._market.max_position = min(sizing._market.max_position, sizing._limits.max_position / UNIT)
    _aim(sizing)


def _follow_only_without_target(sizing, quantity):
    if not sizing.target.is_set:
        _on_outside_move(sizing, quantity)


def _trust_smaller_size(order, quantity, price, old_price):
    _begin_amendment(order, quantity, price, old_price)
    order.quantity = quantity


def _trust_new_price(order, quantity, price, old_price):
    _begin_amendment(order, quantity, price, old_price)
    order.price = price


def _amend_at_once(dispatch, command, core):
    if isinstance(command, AmendOrder):
        dispatch._carry_out(command)
    else:
        _send_or_hold(dispatch, command, core)


PLANTED = {
    "smaller_size_is_certain": (TrackedOrder, "begin_amendment", _trust_smaller_size),
    "new_price_is_certain": (TrackedOrder, "begin_amendment", _trust_new_price),
    "amendment_skips_the_disk": (Dispatch, "_send_or_hold", _amend_at_once),
    "left_in_the_auction": (ClosingAuction, "withdraw_unwanted", lambda self: None),
    "no_target_is_zero": (Target, "__init__", _take_no_target_for_zero),
    "assumed_limit_sells": (Sizing, "_aim", _cut_to_assumed_limit),
    "dividend_to_present_holder": (Recorder, "traded_since", lambda self, symbol, time: 0),
    "cap_lost_on_adoption": (Sizing, "on_outside_move", _follow_only_without_target),
    "withdrawn_order_is_sent": (Trader, "_cancel_unwanted", lambda self, now: None),
    "limit_is_ignored": (ParentOrder, "limit", 0),
    "amended_child_stays": (Instructions, "has_stray_child", lambda self: False),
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
