"""Runs the whole engine through seeded storms of faults, and judges it by the exchange's own books.

    python benchmarks/simulation.py [--seeds 10000] [--first 0] [--processes 2] [--trace] [--plant FAULT]

It prints one JSON object, and exits 1 if a seed fails. With --plant it stops at the first that does.
"""

import argparse
import json
import sys
import time
from collections import Counter
from contextlib import ExitStack, nullcontext
from functools import partial
from multiprocessing import Pool
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from tests.simulation.planted import IS_PLAIN_BUILD, PLANTED, plant
from tests.simulation.run import simulate

FAILURES_SHOWN = 20


def run_seed(seed, fault, traces):
    began = time.process_time()
    with plant(fault) if fault else nullcontext():
        result = simulate(seed)
    if traces:
        print(*result.lines(), sep="\n", file=sys.stderr)
    return result._replace(trace=[]), time.process_time() - began


def run(seeds, processes, fault, traces):
    counts, failed, done, cpu = Counter(), [], 0, 0.0
    with ExitStack() as stack:
        each = stack.enter_context(Pool(processes)).imap if processes > 1 else map
        for result, seconds in each(partial(run_seed, fault=fault, traces=traces), seeds):
            counts.update(result.counts)
            done, cpu = done + 1, cpu + seconds
            if result.failure:
                failed.append(result.seed)
                if len(failed) <= FAILURES_SHOWN:
                    print(result.complaint() + (f" --plant {fault}" if fault else ""), file=sys.stderr)
                if fault:
                    break
    return {
        "seeds": done,
        "failed": failed,
        "cpu_ms_per_seed": round(1000 * cpu / done, 1),
        "exercised": dict(sorted(counts.items())),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    for flag, default in (("--seeds", 10_000), ("--first", 0), ("--processes", 2)):
        parser.add_argument(flag, type=int, default=default)
    parser.add_argument("--trace", action="store_true", help="Print all that happens to stderr.")
    parser.add_argument("--plant", choices=PLANTED, help="Put an old fault back. Needs the plain build.")
    flags = parser.parse_args()
    if flags.seeds < 1:
        parser.error("--seeds must be at least 1")
    if flags.plant and not IS_PLAIN_BUILD:
        parser.error("compiled code cannot be patched; use .venv-dev/bin/python for --plant")
    # A pool that is stopped early would leave its temporary folders behind.
    processes = 1 if flags.trace or flags.plant else flags.processes
    result = run(range(flags.first, flags.first + flags.seeds), processes, flags.plant, flags.trace)
    print(json.dumps(result))
    sys.exit(1 if result["failed"] else 0)


if __name__ == "__main__":
    main()
