"""What `solved` loses by merging signals, in the paper's Monte Carlo with two signals.

python benchmarks/reduction.py [--years N]
"""

import argparse

from fivezone.strategies.simulation.market import DAYS_A_YEAR, Setting
from fivezone.strategies.simulation.rules import signals_of, solved
from fivezone.strategies.simulation.trial import Trial, standard_error
from fivezone.strategies.solved.reduction import merge_signals


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--years", type=int, default=200)
    years = parser.parse_args().years
    for ratio in (3, 10, 30):
        # The two signals foretell the same move, which is the worst case for merging them.
        setting = Setting(fast_beta=float(ratio), fast_rate=13.0 * ratio)
        signals = signals_of(setting)
        rules = {
            "apart": solved(
                setting, signals, lambda both: [merge_signals(both, [0]), merge_signals(both, [1])]
            ),
            "merged": solved(setting, signals, lambda both: [merge_signals(both, [0, 1])]),
        }
        outcomes = Trial(setting, rules).run(years, seed=0)
        whole = outcomes["apart"].utility.mean() * DAYS_A_YEAR
        lost = (outcomes["apart"].utility - outcomes["merged"].utility) * DAYS_A_YEAR / whole
        print(f"1:{ratio}: utility {whole:.3g}; merging loses {lost.mean():.1%} ± {standard_error(lost):.1%}")


if __name__ == "__main__":
    main()
