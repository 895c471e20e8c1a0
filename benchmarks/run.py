"""Run the benchmarks, or those named, and print each figure beside its target."""

from __future__ import annotations

import argparse
import importlib
import sys

from comparison import print_comparisons

# Those that measure memory come first: a child process is charged for its parent's peak.
BENCHMARKS = (
    "budgets",
    "growth",
    "trips",
    "startup",
    "dispatcher",
    "simulator",
    "variance",
    "hindsight",
    "lp_overhead",
    "generation",
    "optimum",
    "networks",
    "own_mdp",
    "model_exact",
    "model_fit",
    "airline",
    "platforms",
    "schedules",
    "forecasts",
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of: {', '.join(BENCHMARKS)}")
    names = parser.parse_args().names or BENCHMARKS
    if unknown := set(names) - set(BENCHMARKS):
        parser.error(f"no benchmark {unknown.pop()}; choose from {', '.join(BENCHMARKS)}")
    for name in filter(names.__contains__, BENCHMARKS):
        print(f"Measuring {name}", file=sys.stderr)
        print_comparisons(importlib.import_module(name).measure())
        print(flush=True)


if __name__ == "__main__":
    main()
