"""Rebalances to a table of weights at a table of prices in bt, and prints each day's equity."""

import json
import sys

import bt
import pandas as pd

prices, weights = (pd.read_csv(path, index_col=0, parse_dates=True) for path in sys.argv[1:3])
strategy = bt.Strategy("weights", [bt.algos.WeighTarget(weights), bt.algos.Rebalance()])
test = bt.Backtest(strategy, prices, initial_capital=float(sys.argv[3]), integer_positions=False)
test.run()
print(json.dumps({"version": bt.__version__, "equity": test.strategy.values.loc[prices.index].tolist()}))
