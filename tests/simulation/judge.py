"""Hears all that the engine says, and judges it by the exchange's books and the operator's commands."""

import re
from collections import defaultdict

from fivezone.engine.events import BUY, SELL
from fivezone.engine.fixed import UNIT
from fivezone.engine.outputs import AmendOrder, Fill, Notice, OrderChanged, SubmitOrder, TargetChanged
from fivezone.engine.runtime.loop import Service
from fivezone.engine.times import MINUTE, SECOND
from tests.simulation.judge_books import BookJudge
from tests.simulation.judge_prices import CLOCK_TOLERANCE, PriceJudge
from tests.simulation.ledger import check_terms
from tests.simulation.verdict import require

ASSUMED_POSITION_VALUE = 100_000
ALARM_WITHIN = 8 * SECOND  # five without a fill, a retry, and the time between polls


class Judge(Service):
    def __init__(self, world, markets, ledger, clock):
        self.prices = PriceJudge(world, markets, ledger, clock)
        self.books = BookJudge(ledger, self.prices)
        self.venue = None  # the limits that it declares
        self._world = world
        self._markets = markets
        self._ledger = ledger
        self._clock = clock
        self._risk = self._view = None
        self._objection = None
        self._state = "active"
        self._halted_symbols = set()
        self._closing = {}  # by symbol, whether by force
        self._closes_all = False
        self._progress_at = 0
        self._over_lowered_limit = set()
        self._sent_at = defaultdict(list)
        self._clock_lead = defaultdict(int)
        self._requests = []  # when each order and amendment of the last minute was sent

    def on_output(self, output):
        self._world.note("engine", output)
        try:
            if isinstance(output, SubmitOrder):
                self._on_order(output)
            elif isinstance(output, AmendOrder):
                self._on_amendment(output)
            elif isinstance(output, OrderChanged):
                self._on_parent(output.order)
            elif isinstance(output, Fill):
                self._world.counts["outcome.fill"] += 1
                self.books.on_fill(output)
                self._on_progress(output.symbol)
            elif isinstance(output, Notice):
                self._on_notice(output)
            elif isinstance(output, TargetChanged) and output.parent:
                self.on_target(output.symbol)  # a reload gives a user's order its turn again
        except Exception as error:  # the engine would log it and go on
            self._objection = self._objection or error

    def on_settings(self, risk):
        before, self._risk = self._risk, risk
        if before is not None and before.max_position != risk.max_position:
            self._over_lowered_limit = {
                symbol
                for symbol, held in self.books.believed.items()
                if risk.max_position < min(before.max_position, abs(held) / UNIT)
            }

    def on_target(self, symbol):
        self._over_lowered_limit.discard(symbol)

    def on_command(self, command):
        if command.action == "flatten":
            self._progress_at = self._world.now
            if command.symbol:
                self._closing[command.symbol] = command.force
            else:
                self._state, self._closes_all = "reducing", True
                self._closing = dict.fromkeys(self._markets, command.force)
        elif command.action != "write_off":
            self._state = {"halt": "halted", "reduce": "reducing", "resume": "active"}[command.action]
            self._closing, self._closes_all = {}, False
        if command.action in ("resume", "reduce"):
            self._halted_symbols.clear()
            self._over_lowered_limit.clear()
            self.prices.on_resume(self._risk.max_daily_loss)

    def check_step(self, engine):
        if self._objection is not None:
            raise self._objection
        self.books.check_positions(engine.view)

    def check_time(self, engine, stamp):
        if not self._clock.has_misled:
            lead = engine.now() - stamp
            require(abs(lead) <= CLOCK_TOLERANCE, "the engine's time has left the feed's", lead / SECOND)

    def check_waiting(self, engine):
        """For what must happen in time."""
        if engine.view is not self._view:  # a new core, which begins its waits again
            self._view, self._progress_at = engine.view, self._world.now
            self.prices.on_silence()
            self._age_requests(engine.view.now)
        check_terms(engine, self._ledger.entries)
        is_stopped = self._state == "halted" or self._closes_all
        self.prices.check_loss_is_heeded(self._risk.max_daily_loss, is_stopped)
        since = max(self._progress_at, self._clock.stepped_at)
        if self._closing and self._world.now - since > ALARM_WITHIN:
            has_alarm = any(code == "flatten_blocked" for code, _ in engine.view.alarms())
            require(has_alarm, "a flatten gets nowhere, with no alarm", self._closing)

    def _on_order(self, order):
        self._world.counts["outcome.order"] += 1
        require(order.order_id not in self._ledger.entries, "an order id is used twice", order)
        self._ledger.on_sent(order)
        self._check_order(order, self._ledger.exposure(order.symbol, order.side))

    def _on_amendment(self, amendment):
        ledger = self._ledger
        entry = ledger.entries[amendment.order_id]
        self._world.counts["outcome.amendment"] += 1
        require(self.venue.amends, "the venue takes no amendments", amendment)
        require(amendment.symbol not in self._closing, "an order is amended in a flatten", amendment)
        exposure = ledger.exposure(amendment.symbol, entry.order.side)
        if not entry.is_excused:  # what the old terms may still do is not this request's doing
            exposure += amendment.quantity - entry.truth.filled - entry.may_yet_fill
        self._check_order(entry.on_amendment(amendment, entry.booked[0]), exposure)
        if (amendment.order_id, amendment.revision) not in ledger.handed_over:
            entry.amendment = None

    def _on_parent(self, order):
        # Allowance: an order that is accepted replaces the target, and a limit cuts only a target.
        if order.id not in self.prices.parents and not order.is_flatten:
            self.on_target(order.symbol)
        self.prices.parents[order.id] = order

    def _check_order(self, order, exposure):
        risk, symbol = self._risk, order.symbol
        is_closing = symbol in self._closing
        if not is_closing:
            require(self._state != "halted" and symbol not in self._halted_symbols, "sent in a halt", order)
            is_surprise = order.price is None and symbol in self._over_lowered_limit
            require(not is_surprise, "a lowered limit caused a market order", order)
        limit = risk.max_position or ASSUMED_POSITION_VALUE / self._markets[symbol].low
        require(0 < order.quantity <= (risk.max_order or limit) * UNIT, "an order is too large", order)
        most = 0 if is_closing or self._state == "reducing" else limit * UNIT
        require(exposure <= most, "the position could pass its limit", order, exposure / UNIT, most / UNIT)
        for other in self._ledger.unsettled(symbol, -order.side):
            require(other.is_disowned or not other.could_meet(order), "a self-trade", order, other.order)
        if not self._closing.get(symbol):
            self.prices.check_order(order, risk)
        self._check_rate(order)

    def _check_rate(self, order):
        now, symbol = self._world.now, order.symbol
        # Allowance: a step forward that the engine has had to believe ends its second early.
        gained = max(order.time - now - self._clock_lead[symbol], 0)
        self._clock_lead[symbol] = order.time - now
        recent = [at - gained for at in self._sent_at[symbol] if at - gained > now - SECOND]
        self._sent_at[symbol] = [*recent, now]
        require(len(recent) < self._risk.max_orders_per_second, "orders are sent too fast", order)
        if budget := self.venue.requests_per_minute:
            self._age_requests(order.time)
            self._requests.append(order.time)
            require(len(self._requests) <= budget, "the venue's budget is overspent", order)

    def _age_requests(self, now):
        """Allowance: the venue's minute goes by the engine's clock, which may have had to step."""
        self._requests = [min(at, now) for at in self._requests if at > now - MINUTE]

    def _on_notice(self, notice):
        code, symbol = notice.code, notice.symbol
        self._world.counts[f"notice.{code}"] += 1
        if code == "lost":
            self.books.on_lost(notice.order_id)
        elif code == "written_off":
            self._ledger.entries[notice.order_id].is_disowned = True
        elif code == "adopted":
            self.books.on_adoption(symbol)
            self._on_progress(symbol)
        elif code == "alarm_over":
            self._on_progress(symbol)
        elif code == "symbol_halted":
            self._halted_symbols.add(symbol)
            if notice.message.endswith("flattened"):
                self._on_flattened([symbol])
        elif code == "halted":
            self._on_halt(notice)

    def _on_halt(self, notice):
        self._state, self._closes_all = "halted", False
        if "max_daily_loss" in notice.message:
            self._world.counts["outcome.loss_halt"] += 1
            self.prices.check_loss_halt(self._risk.max_daily_loss)
        elif notice.message.endswith("flattened"):
            self._on_flattened(list(self._closing))
        elif notice.level == "error":  # as loud as an alarm, so it may end a flatten
            self._world.counts["outcome.flatten_ended_by_halt"] += bool(self._closing)
            self._closing = {}
        if mismatch := re.search(r"the broker holds \S+ (\w+)", notice.message):
            self._world.counts["outcome.mismatch_halt"] += 1
            self.books.check_mismatch(mismatch[1])

    def _on_flattened(self, symbols):
        self._world.counts["outcome.flattened"] += 1
        for symbol in symbols:
            self._closing.pop(symbol, None)
            left = max(self._ledger.exposure(symbol, side) for side in (BUY, SELL))
            require(left <= 0, "called flat, and is not", symbol, left / UNIT)

    def _on_progress(self, symbol):
        if symbol in self._closing:
            self._progress_at = self._world.now
        if abs(self.books.believed[symbol]) <= (self._risk.max_position or 0) * UNIT:
            self._over_lowered_limit.discard(symbol)
