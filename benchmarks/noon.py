"""A synthetic day whose signal dies, or changes sign, at noon: how soon `adaptive` notices, and at what cost.

python benchmarks/noon.py [--seeds 20] [--gain 1]
"""

import argparse
import json
import statistics
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from tests.strategies.noon import afternoon_saving, share_of_gain_left


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--first", type=int, default=200, help="earlier seeds were used in the design")
    parser.add_argument("--gain", type=float, default=1.0, help="the signal's, before noon")
    flags = parser.parse_args()
    for name, after in (("lives", flags.gain), ("dies", 0.0), ("changes sign", -flags.gain)):
        seeds = range(flags.first, flags.first + flags.seeds)
        savings = [afternoon_saving(seed, flags.gain, after) for seed in seeds]
        shares = sorted(round(share_of_gain_left(seed, flags.gain, after), 2) for seed in seeds)
        result = {
            "signal": name,
            "median share of its gain after an hour": statistics.median(shares),
            "range": [shares[0], shares[-1]],
            "saving over no signal": round(statistics.mean(savings), 3),
            "error": round(statistics.stdev(savings) / len(savings) ** 0.5, 3),
        }
        print(json.dumps(result), flush=True)


if __name__ == "__main__":
    main()
