"""Three days of a desk, with the real policies. Only what was asked for may be traded."""

from fivezone.app.config.loading import Configuration
from fivezone.app.replay.verify import verify
from fivezone.engine.calendar import Calendar
from fivezone.engine.core.auction import ENTERS_BEFORE_CUTOFF
from fivezone.engine.events import CorporateAction, OperatorActed
from fivezone.engine.fixed import UNIT
from fivezone.engine.times import DAY, HOUR, MINUTE, SECOND
from tests.simulation.clock import MachineClock
from tests.simulation.daemon import Daemon
from tests.simulation.desk.account import Account
from tests.simulation.desk.judge import CAPITAL, DeskJudge
from tests.simulation.desk.user import SPLITS, User
from tests.simulation.desk.venue import PAIR, Stock, Venue
from tests.simulation.verdict import BrokenRuleError, require

CALENDAR = Calendar("XNYS")
DAYS = 3
BEATS_A_DAY = 45
CALM_BEATS = 2_500  # a cap may have to work off all that forecasts and splits have built up
ROOM_FOR_ORDERS = 2_000
VERIFIED_SHARE = 0.2


def configuration(world, symbols, venue_amends, funds):
    random = world.random
    risk = {"on_mismatch": random.choice(["halt", "adopt"]), "stale_after": "5s", "reconcile_every": "10s"}
    risk |= random.choice([{}, {"max_position": 8000, "max_daily_loss": 1e9}])
    risk |= random.choice([{}, {}, {"max_gross": 40_000}])
    policy = random.choice(["adaptive", "adaptive", "target", "peg-twap"])
    if venue_amends and world.dice.random() < 0.4:
        policy = "peg"  # the others seldom move an order
    for choice in (policy, *(key for key in risk if key.startswith("max_"))):
        world.counts[f"setting.{choice}"] += 1
    urgency = {} if policy == "adaptive" and random.random() < 0.2 else {"urgency": "10s"}
    if not urgency and world.dice.random() < 0.5:
        urgency = {"risk_aversion": 0.005, "variance": 1.0}
        world.counts["setting.risk_aversion"] += 1
    account = {"currency": "USD", "capital": CAPITAL, "rate_symbols": [PAIR], "stale_rate_after": "2h"}
    return Configuration(
        {
            "symbols": symbols,
            "calendar": CALENDAR.code,
            "strategy": {"policy": policy} | urgency,
            "signals": {},
            "instrument": {"tick_size": 0.01, "lot_size": 1},
            "orders": {"timeout": "1s", "lost_after": "3s", "threshold": 0},
            "risk": risk,
            "account": account | funds.settings(),
            "exchange": funds.fees,
            "journal": {"sync": False},
        }
    )


def _draw_contract(world, stock, account):
    """In a cash account the second stock is often in dollars, so that both draw on one balance."""
    draw = world.purse
    if account.kind == "cash" and draw.random() < 0.6:
        stock.currency, stock.cents = "USD", 600
    elif account.kind != "cash":
        stock.kind = draw.choice(["stock", "future", "inverse"])
    if stock.kind == "inverse":
        stock.multiplier *= 600**2
    if stock.kind != "stock" and draw.random() < 0.5:
        second_close = CALENDAR.session(CALENDAR.session(world.now).close).close
        stock.expiry = second_close + HOUR
    stock.hold(stock.held)
    world.counts[f"contract.{stock.kind}"] += 1


class StallingDisk:
    def __init__(self, world):
        self.daemon = None
        self.saved = set()  # the id and revision of each order that a flush has made safe
        self._world = world
        self._stalled_until = 0

    def __call__(self, work, then):
        world, engine = self._world, self.daemon.engine
        live = engine.core.shared.orders.live.values() if engine else ()
        written = [(order.order_id, order.revision) for order in live]
        if world.now >= self._stalled_until and world.strikes("disk.stall", 0.04):
            self._stalled_until = world.now + world.span(0.1, world.random.choice([2, 14]))
        if world.now < self._stalled_until:
            world.after(self._stalled_until - world.now, self._finish, engine, written, work, then)
        else:
            work()
            self.saved.update(written)
            then()

    def _finish(self, engine, written, work, then):
        if engine is self.daemon.engine:
            self.daemon.poll()
            work()
            self.saved.update(written)
            then()


class DeskDaemon(Daemon):
    before_event = None

    def start(self):
        if self.engine is None:
            self.before_event()
            super().start()

    def poll(self):
        if self.engine is not None:
            self.before_event()
            super().poll()

    def put(self, event):
        if self.engine is not None:
            self.before_event()
        super().put(event)


class DeskRun:
    def __init__(self, world, folder):
        self._last_splits, self._last_dividends = {}, {}
        random = world.random
        world.now = CALENDAR.session(world.now).open
        # An assumed limit is rounded down to one figure, so it halves as the price of A passes 50.
        stocks = {
            "A": Stock("A", random.choice([4_990, 4_000]), random.choice([0, 0, 300, -300, 1800]), 1, "USD")
        }
        if random.random() < 0.5:
            stocks["B"] = Stock("B", 60_000, random.choice([0, 100]), 10, "JPY")
        account = Account(world, stocks)
        if "B" in stocks:
            _draw_contract(world, stocks["B"], account)
        world.counts["setting.held_before"] += any(stock.held for stock in stocks.values())
        self.world, self.folder, self.stocks = world, folder, stocks
        self.venue, self.disk = Venue(world, stocks, CALENDAR, account), StallingDisk(world)
        self.judge = self.venue.judge = DeskJudge(world, self.venue, CALENDAR)
        self.judge.disk = self.disk
        config = configuration(world, list(stocks), self.venue.limits.amends, account)
        self.daemon = DeskDaemon(world, config, folder, MachineClock(world), self.venue, self.judge)
        self.user = User(world, self.daemon, self.judge)
        self.daemon.aside, self.daemon.before_event = self.disk, self.user.follow_files
        self.venue.daemon = self.disk.daemon = self.daemon
        self._rate_returns_at = 0

    def play(self):
        self._open_the_account()
        for day in range(DAYS):
            close = CALENDAR.session(self.world.now).close
            has_night = day < DAYS - 1
            if has_night and self.venue.has_auction:
                self._end_of_day(close)
            else:
                self._beats(BEATS_A_DAY, 0.9)
            if has_night:
                self._night(close)
        self._calm()
        self.judge.tickets.check_records(self.daemon.engine)
        self.judge.check_money(self.daemon.engine.view.books())
        self.venue.account.check_books(self.daemon.engine.view.books().account)
        self.daemon.kill()
        if self.world.random.random() < VERIFIED_SHARE:
            result = verify(self.folder)
            require(result["identical"], "the journal does not verify", result)

    def _open_the_account(self):
        """Prices stand still until the holdings are taken over, so that the ledger knows at what price."""
        world, daemon = self.world, self.daemon
        faults = world.faults
        world.faults = {name: rate for name, rate in faults.items() if name == "broker.slow_login"}
        daemon.start()
        for stock in self.stocks.values():
            if self.user.has_targets and world.random.random() < 0.5:
                self.user.tell(self.user.target_for(stock))
        for _ in range(12):
            self._beat(SECOND, moves=False)
            if daemon.engine.view.state == "halted":
                daemon.obey(OperatorActed("resume"))
        world.faults = faults

    def _beats(self, count, longest):
        for _ in range(count):
            self._beat(self.world.span(0.1, longest))
            self._meddle()

    def _end_of_day(self, close):
        """The day's beats are spent where orders enter the auction, at its cutoff, and at the close."""
        world, dice = self.world, self.world.dice
        cutoff = close - self.venue.limits.auction_cutoff
        self._beats(10, 0.9)
        self._skip_to(cutoff - ENTERS_BEFORE_CUTOFF - world.span(0, 4, dice))
        self._beat(SECOND // 10)
        for stock in self.stocks.values():
            if self.daemon.engine is not None:
                self.user.give_close_order(stock)
        if dice.random() < 0.6:
            self._beats(8, 1.5)
        self._skip_to(cutoff - world.span(2, 5, dice))
        self._beats(14, 0.9)
        self._skip_to(close - 5 * SECOND)
        self._beats(5, 0.9)
        self._wait_until(close)
        self.venue.close()
        for _ in range(dice.choice([0, 6])):  # an auction can be held up
            self._wait_until(world.now + world.span(0.1, 3, dice))
            self._meddle()
        self.venue.hold_auctions()
        for _ in range(3):
            self._wait_until(world.now + world.span(0, 1, dice))
            self._meddle()

    def _skip_to(self, time):
        """A daemon polls all the while, so the timers that are near run on time."""
        for _ in range(3):
            self._wait_until(min(self.world.now + 2 * SECOND, time))
        self._wait_until(time)

    def _beat(self, duration, moves=True):
        world, daemon, venue = self.world, self.daemon, self.venue
        world.advance(duration)
        if world.now >= self._rate_returns_at:
            venue.yen += moves * world.random.choice([-20, 0, 20])
            self.judge.on_prices()
            daemon.put(venue.rate())
            self.judge.rate_quoted_at = world.now
        for stock in self.stocks.values():
            stock.cents += moves * world.random.choice([-1, 0, 0, 0, 1])
            self.judge.on_prices()
            quote, trade = venue.ticks(stock)
            daemon.put(quote)
            stock.volume += trade.size
            daemon.put(trade)
        self._poll()

    def _poll(self):
        self.daemon.poll()
        if self.daemon.engine is not None and self.world.random.random() < 0.05:
            self.daemon.keep_house()

    def _meddle(self):
        world, daemon, random = self.world, self.daemon, self.world.random
        if daemon.engine is None:
            return
        self.venue.may_disconnect()
        self.venue.account.may_deposit()
        self.user.may_link(list(self.stocks.values()))
        self.user.act(random.choice(list(self.stocks.values())))
        # With a split untold, these would vouch for a price and a position that the user knows to be off.
        if not self.user.owes_a_split:
            for action in ("halt", "flatten"):
                if world.strikes(f"operator.{action}", 0.008):
                    daemon.obey(OperatorActed(action))
            symbol = random.choice(list(self.stocks))
            if not daemon.engine.core.control.closing and world.strikes("operator.halt_symbol", 0.015):
                daemon.obey(OperatorActed(random.choice(["halt", "resume"]), symbol=symbol))
            if self._is_halted() and random.random() < 0.15:
                self._resume()
        if world.strikes("daemon.reload", 0.015):
            daemon.reload(daemon.config)
        if world.strikes("daemon.kill", 0.012):
            daemon.kill()
            world.after(world.span(0, random.choice([0.2, 8])), daemon.start)

    def _is_halted(self):
        view = self.daemon.engine.view
        return view.state != "active" or any(saved.halted for saved in view.books().symbols.values())

    def _resume(self):
        if not self.daemon.engine.status()["journal_error"]:
            self.daemon.obey(OperatorActed("resume"))

    def _wait_until(self, time):
        self.world.advance(time - self.world.now)
        self._poll()

    def _night(self, close):
        world, daemon, random = self.world, self.daemon, self.world.random
        opens = CALENDAR.session(close).open
        for _ in range(10):
            self._wait_until(world.now + 2 * SECOND)
        self._wait_until(max(close, world.now))
        self.venue.close()
        self.venue.expect_auctions(CALENDAR.session(opens).close)
        self._may_correct_a_fill()
        for stock in self.stocks.values():
            if world.now <= stock.expiry < opens:
                self._wait_until(stock.expiry)
                self.venue.settle(stock)
                self.judge.on_expiry(stock.symbol)
        midnight = opens - opens % DAY + 4 * HOUR  # in New York
        actions = [action for stock in self.stocks.values() for action in self._draw_actions(stock, midnight)]
        on_time = [action for action in actions if self.user.plan_action(action)]
        if world.strikes("daemon.down_overnight", 0.4):
            daemon.kill()
            world.after(opens - world.now + random.choice([-HOUR, 3 * SECOND]), daemon.start)
        world.advance(midnight - world.now)
        split = [self.stocks[action.symbol] for action in actions if self._carry_out(action)]
        for action in on_time:
            self.user.tell_action(action)
        if split and world.strikes("broker.splits_late", 0.7):
            for _ in range(6):
                self._wait_until(world.now + 11 * SECOND)
        for stock in split:
            self.venue.post_split(stock)
        for stock in self.stocks.values():
            stock.cents = round(stock.cents * random.choice([0.97, 1.0, 1.004, 1.03]))
        for _ in range(6):
            self._wait_until(world.now + 11 * SECOND)
        self._wait_until(opens - MINUTE)
        self._wait_until(opens)
        if world.strikes("rate.silent", 0.5):
            self._rate_returns_at = opens + world.span(2, 15)

    def _may_correct_a_fill(self):
        world, venue = self.world, self.venue
        if self.daemon.engine is None or self.user.owes_a_split or world.purse.random() < 0.5:
            return
        for entry in list(venue.orders.values())[-3:]:
            order, wish = entry.order, self.judge.wishes[entry.order.symbol]
            known = self.daemon.engine.core.shared.orders.closed.get(order.order_id)
            is_booked = known is not None and known.filled == entry.truth.filled > 0
            is_today = CALENDAR.session(order.time).close <= world.now < order.time + 12 * HOUR
            if is_booked and is_today and wish.stock.kind != "inverse" and not venue.working(order.symbol):
                # A bust is judged only for a plain target, in an account that can bear it.
                is_plain = not (known.parent or wish.is_kept or wish.cap or venue.account.kind == "cash")
                world.counts["outcome.bust" if is_plain else "outcome.corrected"] += 1
                venue.correct(entry, is_bust=is_plain)

    def _draw_actions(self, stock, midnight):
        random = self.world.random
        if stock.kind != "stock" and not stock.expiry and self.world.purse.random() < 0.7:
            yield CorporateAction(midnight, stock.symbol, "funding", self.world.purse.choice([-1e-4, 3e-4]))
        # The engine can tell only a stock's untold split from a move of the market.
        if stock.multiplier == 1 and random.random() < 0.35 and not self.user.owes_a_split:
            ratio = random.choice(SPLITS)
            # One split that is dated hours late, and its like the next night, are one event by the manual.
            if self._last_splits.get(stock.symbol) != ratio:
                self._last_splits[stock.symbol] = ratio
                yield CorporateAction(midnight, stock.symbol, "split", float(ratio))
        if random.random() < 0.4:
            dividend = CorporateAction(midnight, stock.symbol, "dividend", random.randint(5, 40) / 100)
            # So is a dividend of the same amount as the last.
            if stock.kind == "stock" and self._last_dividends.get(stock.symbol) != dividend.value:
                self._last_dividends[stock.symbol] = dividend.value
                yield dividend

    def _carry_out(self, action):
        """At the issuer. Returns whether it was a split."""
        stock = self.stocks[action.symbol]
        self.world.counts[f"outcome.{action.kind}"] += 1
        self.world.note("issuer", action)
        if action.kind == "dividend":
            self.venue.pay_dividend(stock, round(action.value * 100))
            return False
        if action.kind == "funding":
            self.venue.pay_funding(stock, action.value)
            return False
        ratio = next(ratio for ratio in SPLITS if ratio == action.value)
        self.venue.split(stock, ratio)
        self.judge.on_split(stock.symbol, ratio)
        return True

    def _calm(self):
        world, daemon = self.world, self.daemon
        world.faults = {}
        for _ in range(15):
            self._beat(SECOND)
        daemon.start()
        strategy = daemon.config.settings.strategy
        if strategy.urgency is None:  # or a small change might outlast the calm
            hurry = {"strategy.risk_aversion": 5.0} if strategy.risk_aversion else {"strategy.urgency": "10s"}
            daemon.reload(daemon.config.with_values(hurry))
        while self.user.untold:
            self.user.tell_action(self.user.untold.pop())
        self.user.end_forecasts()
        risk = daemon.config.settings.risk
        is_near_limit = any(
            abs(own.position) / UNIT + ROOM_FOR_ORDERS > (own.max_position or 0)
            for own in daemon.engine.view.symbols.values()
            if risk.max_position
        )
        self.user.cancel_slow_orders(
            has_room=risk.max_position and not (risk.max_gross or is_near_limit or self.venue.account.kind)
        )
        for beat in range(CALM_BEATS):
            self._beat(SECOND)
            if beat % 5 == 0 and self._is_halted():
                self._resume()
            elif beat > 5 and self.judge.is_settled(daemon.engine.view):
                return
        wishes = {symbol: (wish.stock.held, wish.shares) for symbol, wish in self.judge.wishes.items()}
        raise BrokenRuleError(f"what is held is not what was asked for: {wishes}; {daemon.engine.status()}")
