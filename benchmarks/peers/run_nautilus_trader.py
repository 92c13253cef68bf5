"""Replays the quotes in an .npz file through nautilus_trader's backtest engine, with logging off."""

import sys
import time

import nautilus_trader
import numpy as np
import workload
from nautilus_trader.backtest.engine import BacktestEngine
from nautilus_trader.config import BacktestEngineConfig, LoggingConfig
from nautilus_trader.model import Money, Price, Quantity, QuoteTick
from nautilus_trader.model.currencies import USD
from nautilus_trader.model.enums import AccountType, OmsType, OrderSide
from nautilus_trader.test_kit.providers import TestInstrumentProvider
from nautilus_trader.trading import Strategy

STOCK = TestInstrumentProvider.equity("SYN", "SIM")


class Imbalance(Strategy):
    def __init__(self):
        super().__init__()
        self.score = 0.0
        self.sent = 0
        self.resting = None
        self.quotes_left = 0

    def on_start(self):
        self.subscribe_quote_ticks(STOCK.id)

    def on_quote_tick(self, tick):
        bid_size, ask_size = tick.bid_size.as_double(), tick.ask_size.as_double()
        imbalance = (bid_size - ask_size) / (bid_size + ask_size)
        self.score = workload.KEEP * self.score + (1 - workload.KEEP) * imbalance
        if self.resting is not None:
            self.quotes_left -= 1
            if not self.quotes_left:
                if self.resting.is_open:
                    self.cancel_order(self.resting)
                self.resting = None
        elif abs(self.score) > workload.THRESHOLD:
            self.trade(tick)

    def trade(self, tick):
        side, touch = (OrderSide.BUY, tick.bid_price) if self.score > 0 else (OrderSide.SELL, tick.ask_price)
        size = STOCK.make_qty(workload.LOT)
        self.score = 0.0
        self.sent += 1
        if self.sent % 2:
            self.submit_order(self.order_factory.market(STOCK.id, side, size))
        else:
            self.resting = self.order_factory.limit(STOCK.id, side, size, touch, post_only=True)
            self.quotes_left = workload.QUOTES_TO_REST
            self.submit_order(self.resting)


def main():
    quotes = np.load(sys.argv[1])
    rows = zip(
        *(quotes[name].tolist() for name in ("time", "bid", "ask", "bid_size", "ask_size")), strict=True
    )
    ticks = [
        QuoteTick(
            STOCK.id, Price(bid, 2), Price(ask, 2), Quantity(bid_size, 0), Quantity(ask_size, 0), at, at
        )
        for at, bid, ask, bid_size, ask_size in rows
    ]
    engine = BacktestEngine(
        BacktestEngineConfig(logging=LoggingConfig(bypass_logging=True), run_analysis=False)
    )
    engine.add_venue(STOCK.id.venue, OmsType.NETTING, AccountType.MARGIN, [Money(10**9, USD)], USD)
    engine.add_instrument(STOCK)
    engine.add_data(ticks)
    strategy = Imbalance()
    engine.add_strategy(strategy)
    started = time.perf_counter()
    engine.run()
    workload.print_result(
        nautilus_trader.__version__, len(ticks), strategy.sent, time.perf_counter() - started
    )


main()
