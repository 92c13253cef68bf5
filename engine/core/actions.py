"""Books splits, dividends, funding and the charge for borrowing."""

from bisect import insort
from math import isclose, prod
from typing import Final

from msgspec.structs import replace

from fivezone.engine.core.jumps import is_visible
from fivezone.engine.core.trader import Trader
from fivezone.engine.errors import FAULTS, describe_fault
from fivezone.engine.events import CorporateAction
from fivezone.engine.fixed import MONEY_UNIT, UNIT, to_fixed, to_money
from fivezone.engine.market.hours import TradingHours
from fivezone.engine.market.splits import Split, exact_ratio, shares_after
from fivezone.engine.orders.reconciler import Reconciler
from fivezone.engine.orders.shared import Shared
from fivezone.engine.outputs import Booked, BookedKind
from fivezone.engine.snapshot import BookedAction, Transfer
from fivezone.engine.times import DAY, HOUR, MINUTE, NEVER, time_text

BORROWING_YEAR: Final = 360  # days, as brokers count it
BOOKED_KEPT: Final = 40
MOST_PENDING: Final = 100
# Sources date one event differently, from midnight in their own zone to the open, and round its value.
SAME_WITHIN: Final = {"split": 20 * HOUR, "dividend": 20 * HOUR, "funding": MINUTE}
SAME_VALUE: Final = 0.01


class Actions:
    """Each is booked once, at its own time and on the position held then, whenever and however it is told."""

    def __init__(self, reconciler: Reconciler, hours: TradingHours, shared: Shared) -> None:
        self._reconciler = reconciler
        self._hours = hours
        self._shared = shared

    def is_news(self, trader: Trader, action: CorporateAction) -> bool:
        """Whether the action is yet to be booked, or corrects one that has been."""
        if self._is_settled(trader, action):
            return False
        booked = self._booked_as(trader, action)
        return booked is None or _corrects(action, booked.action)

    def take(self, trader: Trader, action: CorporateAction) -> None:
        """Stores it. `carry_on` books it once its time has come."""
        if not self.is_news(trader, action):
            return
        pending = trader.history.pending
        booked = self._booked_as(trader, action)
        if booked is not None and action.kind != "split":
            booked.action = action
            self._settle(trader, booked)
            return
        for twin in [other for other in pending if self._is_same(action, other)]:
            pending.remove(twin)
            # The venue's own word is kept, or else the earlier time, which is before the price moves.
            if action.cash is None and (twin.cash is not None or twin.time < action.time):
                action = twin
        if len(pending) >= MOST_PENDING and action.time > self._shared.timeline.now:
            message = (
                f"the {action.kind} of {time_text(action.time)} is refused: {MOST_PENDING} actions of"
                f" {trader.symbol} are waiting for their time already; send it again later"
            )
            self._shared.outbox.refuse("too_many_actions", message, trader.symbol)
        else:
            insort(pending, action, key=_in_order)

    def carry_on(self, trader: Trader) -> str:
        """Books those that are due. Returns why the symbol must be halted, if it must."""
        pending = trader.history.pending
        timeline = self._shared.timeline
        fault = ""
        has_orders = bool(trader.tracker.buys or trader.tracker.sells)
        # A split waits until no order is open, since a fill of one would be in old shares.
        while pending and pending[0].time <= timeline.now and not (has_orders and pending[0].kind == "split"):
            fault = self._book(trader, pending.pop(0)) or fault
        awaits_split = bool(pending) and pending[0].time <= timeline.now
        if awaits_split != trader.awaits_split:
            trader.awaits_split = awaits_split
            self._shared.control.has_changed = True
        if pending and not awaits_split:
            timeline.set_timer(pending[0].time, trader.symbol)
        return fault

    def on_fill(self, trader: Trader, quantity: int, sent_at: int, filled_at: int) -> None:
        """A fill may be heard of after a payment that it came before, or while a split waits."""
        pending = trader.history.pending
        for index, action in enumerate(pending):
            since = sent_at if action.kind == "split" else filled_at
            if action.time <= min(since, self._shared.timeline.now):
                pending[index] = replace(action, traded_since=action.traded_since + quantity)
        self._revise(trader, filled_at + 1, quantity)

    def explains(self, trader: Trader, theirs: int) -> bool:
        """A broker splits a position at some time in the night, so until the open it may be a split apart."""
        history = trader.history
        ours = trader.position.quantity
        soon = self._shared.timeline.now + DAY
        splits = [move for move in history.transfers if move.is_split]
        if splits and history.unproven_split not in (0.0, 1.0) and theirs == ours - splits[-1].quantity:
            return True
        coming = [action.value for action in history.pending if action.kind == "split" and action.time < soon]
        return any(abs(theirs - ours * ratio) < UNIT for ratio in coming)

    def charge_for_borrowing(self, trader: Trader, days: int) -> None:
        position = trader.position
        rate = trader.instrument.settings.borrow_rate
        if rate and position.quantity < 0:
            cash = position.value * to_money(rate) * days // (BORROWING_YEAR * MONEY_UNIT)
            position.income += cash
            self._tell(trader, "borrowing", rate, position.quantity, cash)
            self._shared.loss.check()

    def _is_settled(self, trader: Trader, action: CorporateAction) -> bool:
        last = trader.history.last_actions.get(action.kind)
        return last is not None and action.time < last + SAME_WITHIN[action.kind]

    def _booked_as(self, trader: Trader, action: CorporateAction) -> BookedAction | None:
        return next((done for done in trader.history.booked if self._is_same(action, done.action)), None)

    def _is_same(self, one: CorporateAction, other: CorporateAction) -> bool:
        if one.kind != other.kind:
            return False
        if one.time == other.time:
            return True
        if one.cash is not None and other.cash is not None:
            return False
        has_venue_cash = one.cash is not None or other.cash is not None
        if not (has_venue_cash or isclose(one.value, other.value, rel_tol=SAME_VALUE)):
            return False
        if abs(one.time - other.time) < SAME_WITHIN[one.kind]:
            return True
        session = self._hours.calendar.session
        return one.kind != "funding" and session(one.time) == session(other.time)

    def _book(self, trader: Trader, action: CorporateAction) -> str:
        history = trader.history
        position = trader.position
        ratio = action.value
        booked = self._booked_as(trader, action)
        if booked is None:
            booked = self._remember(trader, action)
        else:  # a split whose ratio is corrected
            ratio = float(exact_ratio(ratio) / exact_ratio(booked.action.value))
            booked.action = action
        if action.kind == "split":
            history.splits.append((action.time, float(exact_ratio(ratio))))
        if not 0 < history.first_priced <= action.time:
            if action.kind == "split":
                trader.intake.on_earlier_split(action.time, float(exact_ratio(ratio)))
            return ""
        booked.price = position.mark
        later = sum(move.quantity for move in history.transfers if self._is_after(move, action))
        booked.held = position.quantity - action.traded_since - later
        if action.kind == "split":
            return self._split(trader, action, ratio, booked.held)
        if action.kind == "dividend" and trader.mark.priced_at < action.time:
            trader.mark.on_dividend(to_fixed(action.value))
            self._pay(trader, booked)
            self._shared.loss.check()
        else:
            self._settle(trader, booked)
        return ""

    def _is_after(self, transfer: Transfer, action: CorporateAction) -> bool:
        return transfer.time > action.time and not (
            transfer.is_split and self._shares_date(action, transfer.time)
        )

    def _shares_date(self, action: CorporateAction, split_at: int) -> bool:
        """A dividend with no trading between it and a split is for each new share."""
        return action.kind == "dividend" and not self._hours.calendar.trading_time(action.time, split_at)

    def _remember(self, trader: Trader, action: CorporateAction) -> BookedAction:
        history = trader.history
        booked = BookedAction(action)
        insort(history.booked, booked, key=_booked_in_order)
        if len(history.booked) > BOOKED_KEPT:
            oldest = history.booked.pop(0).action
            history.last_actions[oldest.kind] = max(oldest.time, history.last_actions.get(oldest.kind, 0))
        return booked

    def _split(self, trader: Trader, action: CorporateAction, value: float, held: int) -> str:
        history = trader.history
        position = trader.position
        exact = exact_ratio(value)
        ratio = float(exact)
        before = position.quantity
        pnl = position.pnl
        if is_visible(ratio):
            shown_at = trader.jumps.shown_at(action.time, ratio) or NEVER
        else:
            shown_at = action.time if trader.mark.priced_at >= action.time else NEVER
        if shown_at == NEVER:
            held += action.traded_since  # the quotes are still in old shares, and so were those trades
        added = shares_after(held, exact, trader.instrument.lot) - held
        self._undo_adoption(trader, action.time, added)
        cash = position.split(held, exact, is_marked_before=shown_at == NEVER)
        if shown_at != NEVER:
            later = prod(exact_ratio(other) for time, other in history.splits if time > action.time)
            position.add_shares(int(added * (later - 1)))
        same_day = [
            done.action.time for done in history.booked if self._shares_date(done.action, action.time)
        ]
        self._revise(trader, min([action.time, *same_day]), added, split_at=action.time)
        trader.note_transfer(Transfer(action.time, added, is_split=True))
        self._count_for_its_day(action.time, position.pnl - pnl)
        self._tell(trader, "split", ratio, position.quantity, cash)
        if trader.is_live:
            self._reconciler.recheck(trader.symbol)
        trader.on_split(Split(action.time, ratio, shown_at, position.quantity - before, before - held))
        self._shared.loss.check()
        try:
            trader.host.strategy.on_split(ratio)
        except FAULTS as error:
            return f"the strategy for {trader.symbol} could not follow a split: {describe_fault(error)}"
        return ""

    def _undo_adoption(self, trader: Trader, time: int, added: int) -> None:
        """The new shares may have been taken over from the broker already, as if they had been bought."""
        for transfer in trader.history.transfers:
            if transfer.time >= time and not transfer.is_split and transfer.quantity * added >= added * added:
                transfer.quantity -= added
                trader.position.reverse_adoption(added)
                self._revise(trader, transfer.time, -added)
                return

    def _revise(self, trader: Trader, since: int, quantity: int, split_at: int = 0) -> None:
        """Corrects the payments from this time on, for which `quantity` more was held than was known."""
        for booked in trader.history.booked:
            action = booked.action
            if action.time < since or not booked.price:
                continue
            if action.kind != "split":
                booked.held += quantity
                self._settle(trader, booked)
            elif action.time > max(since, split_at):
                quantity = int(quantity * exact_ratio(action.value))

    def _settle(self, trader: Trader, booked: BookedAction) -> None:
        """Pays what is owed and has not been paid, as of the payment's own day."""
        pnl = trader.position.pnl
        self._pay(trader, booked)
        self._count_for_its_day(booked.action.time, trader.position.pnl - pnl)
        self._shared.loss.check()

    def _pay(self, trader: Trader, booked: BookedAction) -> None:
        action = booked.action
        instrument = trader.instrument
        if action.cash is not None:
            owed = to_money(action.cash)
        elif action.kind == "dividend":
            owed = instrument.value(booked.held, to_fixed(action.value))
        else:
            owed = -instrument.value(booked.held, booked.price) * to_money(action.value) // MONEY_UNIT
        if booked.price and (cash := owed - booked.cash):
            booked.cash = owed
            trader.position.income += cash
            self._tell(trader, action.kind, action.value, booked.held, cash)

    def _count_for_its_day(self, time: int, gain: int) -> None:
        """What belongs to an earlier day is no part of today's loss."""
        portfolio = self._shared.portfolio
        if gain and self._hours.calendar.session(time).close < self._hours.session.close:
            portfolio.count_day_from(portfolio.day_start_pnl + gain)

    def _tell(self, trader: Trader, kind: BookedKind, value: float, position: int, cash: int) -> None:
        shared = self._shared
        shared.outbox.outputs.append(
            Booked(shared.timeline.now, trader.symbol, kind, value, position, cash, trader.instrument.rate)
        )
        shared.portfolio.recount()
        trader.power.on_payment(cash)


def _corrects(action: CorporateAction, booked: CorporateAction) -> bool:
    """The venue's own figure for a payment is final. Otherwise the same time with a new value corrects."""
    if action.cash is not None or booked.cash is not None:
        return action.cash is not None and action.cash != booked.cash
    if action.kind == "split":
        return action.time == booked.time and exact_ratio(action.value) != exact_ratio(booked.value)
    return action.time == booked.time and action.value != booked.value


def _in_order(action: CorporateAction) -> tuple[int, bool]:
    """A payment with the same time as a split is for each new share."""
    return action.time, action.kind != "split"


def _booked_in_order(booked: BookedAction) -> tuple[int, bool]:
    return _in_order(booked.action)
