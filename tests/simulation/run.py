"""One seed: a storm of faults, then a calm in which the engine must trade again and its books agree."""

import re
import tempfile
import traceback
from pathlib import Path
from typing import NamedTuple

from fivezone.app.replay.verify import verify
from fivezone.engine import events
from fivezone.engine.events import OperatorActed
from fivezone.engine.fixed import UNIT
from fivezone.engine.times import SECOND
from tests.simulation.broker import LONGEST_DELAY, FaultyBroker
from tests.simulation.clock import MachineClock
from tests.simulation.daemon import Daemon
from tests.simulation.desk.run import DeskRun
from tests.simulation.feed import FaultyFeed
from tests.simulation.judge import Judge
from tests.simulation.ledger import Ledger
from tests.simulation.market import TrueMarket
from tests.simulation.plug_in import SOBER_TARGET
from tests.simulation.settings import first_configuration, with_new_limits
from tests.simulation.verdict import BrokenRuleError, require
from tests.simulation.world import DESK_FAULTS, START, World

STORM_BEATS = 200
RECOVERY_BEATS = 180  # of a second: for the request budget, lost orders and a few reconciliations
VERIFIED_SHARE = 0.25
MEMORY = "/dev/shm" if Path("/dev/shm").is_dir() else None


class Result(NamedTuple):
    seed: int
    failure: str
    counts: dict
    trace: list

    def complaint(self):
        command = f"python benchmarks/simulation.py --first {self.seed} --seeds 1 --trace"
        return f"seed {self.seed}: {self.failure}\nrepeat it with: {command}"

    def lines(self):
        return [_repeatable(f"{(at - START) / SECOND:8.3f} {kind:8} {what}") for at, kind, what in self.trace]


def simulate(seed):
    """A storm of faults in the plumbing, and then a desk's three days."""
    storm = simulate_storm(seed)
    if storm.failure:
        return storm
    desk = simulate_desk(seed)
    return desk._replace(counts=storm.counts + desk.counts)


def simulate_storm(seed):
    return play(Run, World(seed), seed)


def simulate_desk(seed):
    return play(DeskRun, World(seed, DESK_FAULTS, (0.3, 0.6, 0.9)), seed)


def play(kind, world, seed):
    failure = ""
    with tempfile.TemporaryDirectory(dir=MEMORY) as folder:
        run = kind(world, Path(folder))
        try:
            run.play()
        except BrokenRuleError as error:
            failure = str(error)
        except (Exception, SystemExit):
            failure = traceback.format_exc()
        finally:
            run.daemon.kill()
    return Result(seed, _repeatable(failure), world.counts, world.trace)


def _repeatable(text):
    """Without the random part of order ids."""
    return re.sub(r"fz[0-9a-f]{6}-[0-9a-f]{6}-", "#", text)


class Run:
    def __init__(self, world, folder):
        config = first_configuration(world)
        self.world, self.folder = world, folder
        self.clock, self.ledger = MachineClock(world), Ledger(world)
        self.markets = {symbol: TrueMarket(symbol, world) for symbol in config.settings.symbols}
        self.judge = Judge(world, self.markets, self.ledger, self.clock)
        self.feeds = [FaultyFeed(market, world, self.clock, self.judge) for market in self.markets.values()]
        self.broker = FaultyBroker(world, config.settings.exchange, self.ledger)
        self.judge.venue = self.broker.limits
        self.daemon = self.broker.daemon = Daemon(world, config, folder, self.clock, self.broker, self.judge)

    def play(self):
        world = self.world
        self.daemon.start()
        for _ in range(STORM_BEATS):
            self._beat(world.span(0.01, 0.6))
            if self.daemon.engine is not None:
                self._meddle()
        world.faults = {}
        for feed in self.feeds:
            feed.mend()
        # What is on its way arrives, while a market that is wide or one-sided may stay so.
        for _ in range(LONGEST_DELAY):
            self._beat(SECOND + SECOND // 10)
        self._recover()
        self.judge.books.check_settled(self.daemon.engine.view.books())
        # The smallest journal may have just dropped all that it had recorded, so it is given an event.
        self.daemon.obey(OperatorActed("halt"))
        self.daemon.kill()
        if world.random.random() < VERIFIED_SHARE:
            result = verify(self.folder)
            require(result["identical"], "the journal does not verify", result)
            world.counts["outcome.verified"] += 1

    def _beat(self, duration):
        world, daemon = self.world, self.daemon
        world.advance(duration)
        if world.counts["outcome.order"] and daemon.engine is not None:
            daemon.poll()  # orders decide on timers, which a real daemon runs before the next quote comes
        self.clock.drift()
        for market, feed in zip(self.markets.values(), self.feeds, strict=True):
            market.move()
            trade = market.trade() if world.random.random() < 0.3 else None
            self.broker.trade_on(market.quote, trade)
            feed.show(daemon, trade)
        if daemon.engine is not None:
            daemon.poll()
            if world.random.random() < 0.05:
                daemon.keep_house()

    def _meddle(self):
        world, daemon, random = self.world, self.daemon, self.world.random
        symbol = random.choice(list(self.markets))
        self.broker.may_disconnect()
        self._operate(symbol)
        if random.random() < 0.02:
            reading = events.SignalRead(self.clock.stamp(), symbol, "alpha", random.choice([0.1, 1e300]))
            error = "it ran out of memory" if world.strikes("plug_in.raises", 0.1) else ""
            daemon.put(random.choice([reading, events.Prepared(symbol, "table", error)]))
        if random.random() < 0.01:
            self._set_target(symbol, random.choice([-1e9, -20.0, 50.0]))
        if world.seed % 3 == 1 and random.random() < 0.04:
            self._give_order(symbol)
        if world.strikes("daemon.reload", 0.01):
            daemon.reload(with_new_limits(daemon.config, random))
        if world.strikes("daemon.broken_reload", 0.003):
            daemon.reload_broken_plug_in()
        if world.strikes("daemon.kill", 0.008):
            daemon.kill()
            world.after(world.span(0, random.choice([0.2, LONGEST_DELAY])), daemon.start)

    def _operate(self, symbol):
        world, daemon, random = self.world, self.daemon, self.world.random
        for action in ("halt", "resume", "reduce"):
            if world.strikes(f"operator.{action}", 0.005):
                daemon.obey(OperatorActed(action))
        if world.strikes("operator.flatten", 0.01):
            command = OperatorActed("flatten", "", random.choice(["", symbol]), force=random.random() < 0.3)
            world.counts["operator.flatten_forced"] += command.force
            world.counts["operator.flatten_symbol"] += bool(command.symbol)
            daemon.obey(command)
        orders = daemon.engine.view.symbols[symbol].orders
        if orders and world.strikes("operator.write_off", 0.02):
            daemon.obey(OperatorActed("write_off", order_id=random.choice(orders).order_id))
        # Or most of a storm would pass in a halt.
        if daemon.engine.view.state == "halted" and random.random() < 0.04:
            daemon.obey(OperatorActed("resume"))

    def _give_order(self, symbol):
        """An id that is drawn again amends its order, or is refused. The desk's judge is the strict one."""
        random, now = self.world.random, self.daemon.engine.now()
        self.world.counts["outcome.order"] += 1
        order = events.OrderSet(
            time=now,
            symbol=symbol,
            id=f"{symbol}{random.randrange(5)}",
            side=random.choice([events.BUY, events.SELL, 0]),
            quantity=random.choice([0.0, 0.5, 30.0, 1e9]),
            limit_price=random.choice([None, self.markets[symbol].quote.bid or None]),
            deadline=random.choice([0, now + self.world.span(0, 20)]),
        )
        self.daemon.put(order)

    def _set_target(self, symbol, target):
        self.judge.on_target(symbol)
        self.daemon.put(events.TargetSet(self.daemon.engine.now(), symbol, target))

    def _recover(self):
        self.clock.mend_if_misleading()
        for market in self.markets.values():
            market.heal()
        for beat in range(RECOVERY_BEATS):
            self._beat(SECOND)
            if beat % 10 == 0:
                for symbol in self.markets:
                    self._set_target(symbol, float(SOBER_TARGET))
                self.daemon.obey(OperatorActed("resume"))
            elif beat > 1 and self._has_recovered():
                return
        status = self.daemon.engine.status()
        raise BrokenRuleError(f"no recovery: the exchange holds {self.broker.exchange.positions}; {status}")

    def _has_recovered(self):
        view, exchange = self.daemon.engine.view, self.broker.exchange
        is_quiet = not (view.open_orders or view.alarms() or exchange.open_orders)
        return is_quiet and all(
            own.position == exchange.positions.get(symbol) == SOBER_TARGET * UNIT and own.zone
            for symbol, own in view.symbols.items()
        )
