"""Holds each order against what the user has asked for, and the engine's money against the venue's books."""

from fractions import Fraction
from math import inf, prod

from msgspec.structs import replace

from fivezone.engine.events import BUY, SELL
from fivezone.engine.fixed import MONEY_UNIT, UNIT
from fivezone.engine.outputs import AmendOrder, Notice, OrderChanged
from fivezone.engine.runtime.loop import Service
from fivezone.engine.times import DAY, HOUR, SECOND
from tests.simulation.desk.orders import Tickets
from tests.simulation.ledger import check_terms
from tests.simulation.verdict import require

CAPITAL = 200_000
STALE_RATE_AFTER = 2 * HOUR
LATE_AFTER = 5 * SECOND


class Wish:
    """What the user wants of one symbol, in today's shares."""

    def __init__(self, stock):
        self.stock = stock
        self.row = None  # the target, or the last that was refused
        self.is_set = False
        self.shares = stock.held  # with no target, what is to be kept
        self.value_in_shares = None  # the least and the most that it could be, until the engine prices it
        self.followed_none = False  # there was no target before that value
        self.earlier_orders = set()  # with no target, their fills are kept too
        self.forecasts = {}
        self.daily_sides = set()  # a daily forecast stays in the target while that is being worked
        self.has_speculated = False
        # Allowance: beside forecasts, a deletion or an adoption leaves open which shares are to be kept.
        self.is_open_to_choice = False
        self.cap = None
        self.capped_from = self.volume_before = self.uncapped = 0
        self.splits = []
        self.last_order = 0

    @property
    def is_kept(self):
        """Whether `shares` is what is to be kept. A value changes nothing of that until it is priced."""
        return not self.is_set or bool(self.value_in_shares and self.followed_none)

    def bound(self, side, now):
        """How far the position may be taken to this side."""
        live = [own for own in self.forecasts.values() if now < own.time + own.horizon + SECOND]
        if side in self.daily_sides or any(own.bps * side > 0 for own in live):
            return inf
        return -inf if self.value_in_shares else side * self.shares


class DeskJudge(Service):
    def __init__(self, world, venue, calendar):
        self.wishes = {symbol: Wish(stock) for symbol, stock in venue.stocks.items()}
        self.tickets = Tickets(world, venue, calendar)
        self.rate_quoted_at = 0
        self.disk = None
        self._world = world
        self._venue = venue
        self.calendar = calendar
        self._risk = self._engine = None
        self._halted = set()
        self._expired = set()
        self._equities = (CAPITAL, CAPITAL)
        self._closing = set()
        self._flatten_orders = set()
        self._objection = None

    def on_settings(self, risk):
        self._risk = risk

    def on_command(self, command):
        symbols = {command.symbol} if command.symbol else set(self.wishes)
        self._halted = self._halted - symbols if command.action == "resume" else self._halted | symbols
        self._closing = set(self.wishes) if command.action == "flatten" else set()
        for symbol in self._closing:
            self.tickets.end(symbol, "flattened", inf)
            self.wishes[symbol].uncapped += self._still_open(symbol)
            if self.wishes[symbol].is_kept:
                self._keep(self.wishes[symbol])

    def on_output(self, output):
        self._world.note("engine", output)
        if isinstance(output, Notice):
            self._world.counts[f"notice.{output.code}"] += 1

    def on_step(self, step, view):
        """A kill may come between the journal's having an output and its being told."""
        for output in step[2]:
            if isinstance(output, OrderChanged):
                self.tickets.on_change(output.order)

    def on_parent(self, row):
        """`row` is the whole order as it now stands, with the time that it was first given."""
        self.tickets.state(row)
        ticket, wish = self.tickets.by_id.get(row.id), self.wishes[row.symbol]
        if ticket is None or ticket.has_begun:
            return
        ticket.has_begun, ticket.volume_before = True, wish.stock.volume
        if wish.is_set and wish.row.time > row.time:
            ticket.over = "replaced"
            return
        if any(time > row.time for time, _ in wish.splits):
            ticket.over = "split"
        ticket.may_be_flattened = row.symbol in self._closing
        wish.last_order = max(wish.last_order, row.time)
        if wish.is_set:
            self._drop_target(wish)

    def on_target(self, symbol, row):
        """`row` is None when the last has been deleted."""
        wish, now = self.wishes[symbol], self._world.now
        if row == wish.row:
            return
        wish.row = row
        if row is None or row.time < wish.last_order or self._is_too_late(row, now):
            if wish.is_set:
                self._drop_target(wish)
            return
        self._world.counts[f"target.{row.unit}"] += 1
        self._world.counts["target.deadline"] += bool(row.deadline)
        self._world.counts["target.cap"] += bool(row.max_participation)
        self.tickets.end(symbol, "replaced", now)
        wish.followed_none = wish.is_kept
        wish.is_set, wish.value_in_shares = True, None
        if row.unit == "units" or not row.target:
            wish.is_open_to_choice = False
            wish.shares = row.target * prod(ratio for time, ratio in wish.splits if time > row.time)
            self._follow_cap(wish)
        else:
            wish.value_in_shares = (inf, -inf)
            self.on_prices()

    def on_forecast(self, symbol, name, forecast):
        wish = self.wishes[symbol]
        wish.forecasts.pop(name, None)
        if forecast is not None:
            wish.forecasts[name], wish.has_speculated = forecast, True
            if forecast.horizon >= DAY and forecast.bps:
                wish.daily_sides.add(BUY if forecast.bps > 0 else SELL)

    def on_prices(self):
        """The engine's equity may be of any earlier prices, as a symbol can be stopped at its last mark."""
        venue = self._venue
        equity = CAPITAL + sum(float(stock.pnl * venue.worth(stock)) for stock in venue.stocks.values())
        self._equities = (min(equity, self._equities[0]), max(equity, self._equities[1]))
        for wish in self.wishes.values():
            if wish.value_in_shares:
                each = wish.row.target / (wish.stock.unit_value * venue.worth(wish.stock))
                shares = [each * whole for whole in (self._equities if wish.row.unit == "weight" else [1])]
                wish.value_in_shares = (
                    min(wish.value_in_shares[0], *shares),
                    max(wish.value_in_shares[1], *shares),
                )

    def on_expiry(self, symbol):
        self._world.counts["outcome.expiry"] += 1
        self._expired.add(symbol)

    def on_split(self, symbol, ratio):
        wish = self.wishes[symbol]
        wish.splits.append((self._world.now, ratio))
        self.tickets.end(symbol, "split", self._world.now)
        wish.shares = int(wish.shares * ratio)
        wish.is_open_to_choice |= wish.has_speculated and wish.is_kept and self._risk.on_mismatch == "adopt"
        wish.capped_from *= ratio
        wish.uncapped *= ratio
        wish.volume_before *= ratio
        if wish.value_in_shares:
            wish.value_in_shares = (inf, -inf)

    def on_request(self, command):
        """As it leaves the engine, which would catch whatever is raised here."""
        try:
            self._check_request(command)
        except Exception as error:
            self._objection = self._objection or error

    def on_fill(self, order, shares):
        wish = self.wishes[order.symbol]
        is_flatten = order.order_id in self._flatten_orders
        is_child = order.order_id in self.tickets.parents
        if is_child:
            self.tickets.on_fill(order, shares)
        if wish.is_kept and (is_flatten or is_child or order.order_id in wish.earlier_orders):
            wish.shares += shares
        if is_flatten or is_child:
            wish.capped_from += shares

    def check_step(self, engine):
        if self._objection is not None:
            raise self._objection
        self._engine = engine
        for symbol, own in engine.view.symbols.items():
            wish = self.wishes[symbol]
            self._follow_pricing(wish)
            for order in own.orders:
                is_left_alone = not order.wants_cancel and order.state in ("sent", "open")
                if order.auction and is_left_alone:
                    # Allowance: it fills after its order's end, which is the close. From then on, or once
                    # the venue has refused its cancel, it can only be left to fill.
                    entry = self._venue.orders.get(order.order_id)
                    is_left_alone = self._world.now < order.auction and not (entry and entry.is_locked)
                    require(not is_left_alone or symbol not in self._halted, "left in the auction", order)
                if order.amendment:  # it is being changed, and the old terms are not left alone
                    order = replace(order, quantity=order.amendment.quantity, price=order.amendment.price)
                if is_left_alone and order.parent in self.tickets.by_id:
                    self.tickets.check_left_alone(order)
                # A forecast that ends takes effect at the next decision.
                elif is_left_alone and not wish.has_speculated and symbol not in self._closing:
                    beyond = (order.side * own.position + order.remaining) / UNIT - wish.bound(order.side, 0)
                    require(beyond <= 0, "an order that is no longer wanted is left to fill", order, wish.row)

    def check_waiting(self, engine):
        check_terms(engine, self._venue.orders)

    def is_settled(self, view):
        """Whether each symbol has come to rest where the user wants it, as far as the limits allow."""
        for symbol, own in view.symbols.items():
            wish = self.wishes[symbol]
            is_limited = self._risk.max_gross or abs(wish.shares) > own.max_position or view.state != "active"
            is_limited = is_limited or self._is_unaffordable(wish)
            is_excused = (is_limited and (wish.is_set or wish.has_speculated)) or symbol in self._expired
            is_there = abs(wish.stock.held - wish.shares) < 1 + wish.has_speculated * len(wish.splits)
            if own.orders or own.position != wish.stock.held * UNIT or not (is_there or is_excused):
                return False
        alarms = {code for code, _ in view.alarms()} - {"margin"}
        return not (alarms or any(saved.parents for saved in view.books().symbols.values()))

    def _is_unaffordable(self, wish):
        """Whether the account has too little left for the next share towards the target."""
        venue, stock = self._venue, wish.stock
        side = 1 if wish.shares > stock.held else -1
        if venue.account.kind == "cash":
            cash = venue.account.cash[stock.currency]
            return not stock.held if side < 0 else cash < 1.05 * stock.unit_value + 2 + stock.slack
        grows = side * stock.held >= 0
        return (
            venue.account.kind and grows and self._margin(stock, abs(stock.held) + 1) > 0.97 * venue.equity()
        )

    def _margin(self, stock, shares):
        total = 0
        for other in self._venue.stocks.values():
            value = (
                (shares if other is stock else abs(other.held)) * other.unit_value * self._venue.worth(other)
            )
            total += value / (2 if other.kind == "stock" else 10)
        return total

    def check_money(self, books):
        for symbol, stock in self._venue.stocks.items():
            account, worth = books.symbols[symbol].account, self._venue.worth(stock)
            error = abs(Fraction(account.pnl, MONEY_UNIT) - stock.pnl * worth)
            allowed = stock.slack * worth + Fraction(1, 10**9)
            require(error <= allowed, "the money is not the ledger's", symbol, float(error), account)

    def _is_too_late(self, row, now):
        if not row.deadline:
            return False
        has_passed = row.deadline < row.time or (row.deadline < now and now - row.time > LATE_AFTER)
        return has_passed or self.calendar.session(now).open > max(row.deadline, now)

    def _still_open(self, symbol):
        """Allowance: what is open when a cap or a flatten comes may fill after it, and not be counted."""
        orders = self._engine.view.symbols[symbol].orders if self._engine else ()
        return sum(order.remaining // UNIT for order in orders)

    def _keep(self, wish):
        wish.cap, wish.shares = None, wish.stock.held
        wish.earlier_orders = set(self._venue.orders)

    def _drop_target(self, wish):
        """A value that was never priced has not made the forecasts' shares its own."""
        if not wish.is_kept:
            self._keep(wish)
            wish.is_open_to_choice = bool(wish.daily_sides)
        wish.is_set, wish.value_in_shares = False, None

    def _follow_pricing(self, wish):
        """Any price since it was told will do, and the engine's choice then stands."""
        trader = self._engine.core.traders[wish.stock.symbol]
        if wish.is_open_to_choice:
            wish.shares = trader.sizing.target.quantity
        if wish.value_in_shares and trader.history.priced_with and trader.sizing.target.time == wish.row.time:
            (least, most), shares = wish.value_in_shares, trader.sizing.target.quantity
            # The rate may be the last one quoted, which is a step or a short silence old.
            slack = 1 + abs(shares) / 100
            require(least - slack <= shares <= most + slack, "a value is priced wrongly", wish.row, shares)
            wish.shares, wish.value_in_shares, wish.is_open_to_choice = shares, None, False
            self._follow_cap(wish)

    def _follow_cap(self, wish):
        """Capped targets that follow one another are held to the largest of their caps, over all of them."""
        cap = wish.row.max_participation
        if not (wish.cap and cap):
            wish.capped_from, wish.volume_before = wish.stock.held, wish.stock.volume
            wish.uncapped = self._still_open(wish.stock.symbol)
        wish.cap = cap and max(cap, wish.cap or 0)

    def _check_request(self, command):
        order, revision = command, 0
        if isinstance(command, AmendOrder):
            self._world.counts["outcome.desk_amendment"] += 1
            require(self._venue.limits.amends, "the venue takes no amendments", command)
            require(command.symbol not in self._closing, "an order is amended in a flatten", command)
            entry = self._venue.orders[command.order_id]
            order = entry.on_amendment(command, self._engine.core.shared.orders.find(command.order_id).filled)
            order, revision = replace(order, quantity=command.quantity - entry.truth.filled), command.revision
        else:
            self._world.counts["outcome.desk_order"] += 1
        if (order.order_id, revision) not in self.disk.saved:
            # Allowance: a flatten waits a second for the disk, and not at all for one that has hung.
            is_late = self._world.now - order.time >= SECOND or self._engine.status()["journal_error"]
            require(order.symbol in self._closing and is_late, "sent before the disk has it", command)
        others = [own for own in self._venue.working(order.symbol) if own.order.order_id != order.order_id]
        require(not any(own.could_meet(order) for own in others), "a self-trade", command)
        self._check_order(order, others)

    def _check_order(self, order, others):
        wish, now, side = self.wishes[order.symbol], self._world.now, order.side
        stock, quantity = wish.stock, order.quantity // UNIT
        beside = sum(own.may_yet_fill for own in others if own.order.side == side) // UNIT
        reach = side * stock.held + quantity + beside
        require(order.symbol not in self._expired, "sent after the expiry", order)
        if order.symbol in self._closing:
            self._flatten_orders.add(order.order_id)
            require(reach <= 0, "a flatten goes past flat", order, stock.held)
            return
        self._follow_pricing(wish)
        require(order.symbol not in self._halted, "sent in a halt", order)
        slack = wish.has_speculated * len(wish.splits)  # what is kept and what is staked are rounded together
        if parent := self._engine.core.shared.orders.find(order.order_id).parent:
            self.tickets.check_child(order, parent, others)
        else:
            is_asked_for = reach <= wish.bound(side, now) + slack
            require(
                is_asked_for and not order.at_close, "an order was not asked for", order, stock.held, wish.row
            )
        if wish.cap and not wish.has_speculated:
            allowed = wish.cap * (stock.volume - wish.volume_before)
            moved = reach - side * wish.capped_from
            require(moved <= allowed + 1 + wish.uncapped, "over its cap", order, moved, allowed)
        if stock.currency == "JPY":
            require(now - self.rate_quoted_at <= STALE_RATE_AFTER, "sent on a stale rate", order)
        if reach > abs(stock.held):
            self._check_exposure(order, reach)

    def _check_exposure(self, order, reach):
        gross, traders = 0, self._engine.core.traders
        # Allowance: a stock that has split without the engine being told has no known worth.
        if any(
            len(wish.splits) > len(traders[symbol].history.splits) for symbol, wish in self.wishes.items()
        ):
            return
        if self._venue.account.kind == "margin":
            margin, equity = self._margin(self.wishes[order.symbol].stock, reach), self._venue.equity()
            # The other symbol's mark may still be last night's, and a dividend may be untold.
            held = sum(
                abs(each.held) * each.unit_value * self._venue.worth(each)
                for each in self._venue.stocks.values()
            )
            require(margin <= equity + held / 16, "over its margin", order, float(margin), float(equity))
        for stock in self._venue.stocks.values() if self._risk.max_gross else ():
            shares = reach if stock.symbol == order.symbol else abs(stock.held)
            gross += shares * stock.unit_value * self._venue.worth(stock)
        # The other symbol's mark may still be last night's.
        require(gross <= 1.05 * (self._risk.max_gross or 0), "over risk.max_gross", order, float(gross))
