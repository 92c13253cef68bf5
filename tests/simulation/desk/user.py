"""The people around the daemon, who send it orders and other input, or write them in its files."""

from fractions import Fraction

from msgspec.structs import replace

from fivezone.engine.events import BUY, SELL, CorporateAction, Forecast, OrderSet, TargetSet
from fivezone.engine.times import DAY, HOUR, SECOND
from tests.simulation.desk.judge import CAPITAL
from tests.simulation.desk.orders import amended

SPLITS = (Fraction(2), Fraction(3), Fraction(1, 2))


def _folded(statements):
    """Each order as its statements leave it. A cancel is final."""
    orders = {}
    for row in statements:
        earlier = orders.setdefault(row.id, row)
        if earlier.quantity:
            orders[row.id] = amended(earlier, row)
    return orders


class User:
    def __init__(self, world, daemon, judge):
        self.uses_files = world.random.random() < 0.5
        self.has_targets = world.random.random() < 0.85
        self.has_forecasts = world.random.random() < 0.35
        self.has_orders = world.random.random() < 0.6
        self.untold = []  # actions that are past, or will be before they are told
        self._world = world
        self._daemon = daemon
        self._judge = judge
        self._orders = []  # every statement so far
        daemon.rows = []

    @property
    def owes_a_split(self):
        return any(action.kind == "split" for action in self.untold)

    def act(self, stock):
        world, random = self._world, self._world.random
        if self.has_orders:
            self._give_orders(stock)
        if self.has_targets and random.random() < (0.025 if self.has_orders else 0.08):
            self.tell(self.target_for(stock))
        if self.has_forecasts and random.random() < 0.04:
            horizon = random.choice([4 * SECOND, 15 * SECOND, 3 * DAY])
            name, bps = random.choice("ab"), random.choice([-60.0, 60.0])
            world.counts["outcome.forecast"] += 1
            self.tell(Forecast(world.now, stock.symbol, bps, horizon, name))
        rows = [row for row in self._daemon.rows if not isinstance(row, CorporateAction)]
        if rows and not self.owes_a_split and world.strikes("user.deletes_row", 0.02):
            gone = random.choice([rows[-1:], [row for row in rows if row.symbol == stock.symbol]])
            self._write([row for row in self._daemon.rows if row not in gone])
        if self.untold and random.random() < 0.05:
            self.tell_action(self.untold.pop(random.randrange(len(self.untold))))

    def _give_orders(self, stock):
        world, random = self._world, self._world.random
        if random.random() < 0.08:
            time = world.now + (random.choice([0, world.span(0, 4)]) if self.uses_files else 0)
            side, quantity = random.choice([BUY, SELL]), float(random.randint(1, 500))
            order_id = str(len(self._orders))
            self._state(OrderSet(time, stock.symbol, order_id, side, quantity, **self._terms(stock, time)))
        recent = [
            ticket
            for ticket in self._judge.tickets.of(stock.symbol)[-3:]
            if ticket.placed < world.now < ticket.ends - 2 * SECOND and not ticket.over
        ]
        if recent and random.random() < 0.15:
            ticket = random.choice(recent)
            quantity = random.choice([0, max(ticket.filled, 1), ticket.row.quantity, random.randint(1, 500)])
            world.counts["order.amendment" if quantity else "order.cancel"] += 1
            terms = self._terms(stock, world.now) if random.random() < 0.5 else {}
            terms = {} if ticket.row.link else terms
            self._state(OrderSet(world.now, stock.symbol, ticket.row.id, 0, float(quantity), **terms))
        if self._orders and not self.uses_files and world.strikes("user.sends_twice", 0.1):
            self._daemon.put(random.choice(self._orders[-6:]))

    def may_link(self, stocks):
        """A roll: one leg in each symbol, of which the first says how far apart they may be."""
        draw, now = self._world.purse, self._world.now
        if len(stocks) < 2 or not self.has_orders or draw.random() > 0.02:
            return
        link, side, deadline = (
            f"roll{len(self._orders)}",
            draw.choice([BUY, SELL]),
            now + self._world.span(5, 30, draw),
        )
        deadline = deadline if deadline > self._judge.calendar.session(now).open else 0
        for stock, drift in zip(stocks, (float(draw.randint(5, 40)), None), strict=True):
            terms = {"link": link, "max_drift": drift, "deadline": deadline}
            side = -side
            self._state(
                OrderSet(
                    now, stock.symbol, str(len(self._orders)), side, float(draw.randint(100, 300)), **terms
                )
            )

    def give_close_order(self, stock):
        world, dice = self._world, self._world.dice
        side, quantity = dice.choice([BUY, SELL]), float(dice.randint(1, 500))
        limit = dice.choice([None, None, (stock.cents + side * dice.randint(-1, 8)) / 100])
        order_id = str(len(self._orders))
        self.has_orders = True
        self._state(
            OrderSet(world.now, stock.symbol, order_id, side, quantity, limit_price=limit, benchmark="close")
        )

    def _terms(self, stock, time):
        random = self._world.random
        limit = random.choice([None, (stock.cents + random.randint(-3, 4)) / 100])
        deadline = random.choice([0, 0, time + self._world.span(3, 30), time + 2 * DAY])
        return {
            "limit_price": limit,
            # After the close, an order that is due before the next open would be refused.
            "deadline": deadline if deadline > self._judge.calendar.session(time).open else 0,
            "max_participation": random.choice([None, None, 0.1, 0.3]),
            "benchmark": random.choice(["", "", "", "twap", "vwap", "close"]),
        }

    def _state(self, row):
        self._orders.append(row)
        if not self.uses_files:
            self._judge.on_parent(_folded(self._orders)[row.id])
        self.tell(row)

    def cancel_slow_orders(self, has_room):
        """The rest must come to their end by themselves."""
        for ticket in list(self._judge.tickets.by_id.values()):
            row = ticket.row
            is_long = (row.deadline or row.benchmark) and ticket.ends > self._world.now + HOUR
            is_slow = row.link or row.limit_price or is_long or not has_room
            if is_slow and not (ticket.over or ticket.ended):
                self._state(OrderSet(self._world.now, row.symbol, row.id, 0, 0.0))

    def target_for(self, stock):
        world, random = self._world, self._world.random
        unit = random.choice(["units", "units", "value", "weight"])
        size = random.choice([0, stock.held, random.randint(-600, 600)])
        if unit != "units":
            size = random.randint(-20_000, 20_000) / (CAPITAL if unit == "weight" else 1)
        time = world.now + (random.choice([0, world.span(0, 4)]) if self.uses_files else 0)
        deadline = random.choice([0, time + world.span(6, 30)])
        if deadline and not self.uses_files and world.strikes("user.late_deadline", 0.1):
            deadline = time - SECOND
        return TargetSet(
            time, stock.symbol, float(size), False, deadline, random.choice([None, 0.1, 0.3]), unit
        )

    def plan_action(self, action):
        """Tonight's. Returns whether it is to be told at its time."""
        if self._world.strikes("action.told_late", 0.5):
            self.untold.append(action)
            return False
        if self._daemon.engine is not None and self._world.strikes("action.told_early", 0.6):
            self.tell_action(action)
            return False
        return True

    def tell_action(self, action):
        world = self._world
        if self._daemon.engine is None and not self.uses_files:
            self.untold.append(action)
            return
        self.tell(action)
        if self._daemon.engine is not None and world.strikes("action.told_twice", 0.6):
            apart = world.random.choice([0, -4 * HOUR, 9 * HOUR])
            self._daemon.put(replace(action, time=action.time + (0 if action.kind == "funding" else apart)))

    def tell(self, row):
        if self.uses_files:
            self._write([*self._daemon.rows, row])
            if row.time > self._world.now:
                self._world.after(row.time - self._world.now, self._daemon.poll)
            return
        if isinstance(row, TargetSet):
            self._judge.on_target(row.symbol, row)
        elif isinstance(row, Forecast):
            self._judge.on_forecast(row.symbol, row.name, row)
        self._daemon.put(row)

    def end_forecasts(self):
        if self.uses_files:
            self._write([row for row in self._daemon.rows if not isinstance(row, Forecast)])
            return
        for symbol, wish in self._judge.wishes.items():
            for name in list(wish.forecasts):
                self.tell(Forecast(self._world.now, symbol, 0.0, SECOND, name))

    def follow_files(self):
        """Tells the judge which rows hold now. Call it before a running daemon sees the time."""
        if not self.uses_files:
            return
        due = sorted(
            (row for row in self._daemon.rows if row.time <= self._world.now), key=lambda row: row.time
        )
        for symbol in self._judge.wishes:
            own = [row for row in due if row.symbol == symbol]
            targets = [row for row in own if isinstance(row, TargetSet)]
            orders = _folded([row for row in own if isinstance(row, OrderSet)])
            for ticket in self._judge.tickets.of(symbol):
                if ticket.row.id not in orders:
                    ticket.over = ticket.over or "deleted"
            if not targets:
                self._judge.on_target(symbol, None)
            for row in sorted([*targets[-1:], *orders.values()], key=lambda row: row.time):
                if isinstance(row, OrderSet):
                    self._judge.on_parent(row)
                else:
                    self._judge.on_target(symbol, row)
            forecasts = {row.name: row for row in own if isinstance(row, Forecast)}
            for name in "ab":
                self._judge.on_forecast(symbol, name, forecasts.get(name))

    def _write(self, rows):
        self._world.note("files", rows[-3:])
        self._daemon.rows = rows
        if self._daemon.engine is not None:
            self.follow_files()
            self._daemon.reload(self._daemon.config)
