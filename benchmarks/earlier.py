"""The simulator, the exact methods and start-up, beside those of an earlier commit.

    python benchmarks/earlier.py COMMIT

Both sides must give the same answers. Times are of the processor, each the least of several.
"""

from __future__ import annotations

import argparse
import json
import math
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from comparison import Comparison, at_most, print_comparisons

ROOT = Path(__file__).resolve().parents[1]
TURNS = 3
#: Each job is Python that every commit can run, with the tolerance of its answer.
JOBS = {
    "Simulator, two-price on 120 types": (
        'adp.simulate(city, "two-price", threshold=2, cut=20, events=2e7, workers=1).loss',
        0.02,
    ),
    "Simulator, an optimal table": (
        "adp.simulate(table.market, table, events=2e7, workers=1).loss",
        0.02,
    ),
    "Simulator, a stored smoothed policy": (
        "adp.simulate(stored.market, stored, events=1e7, workers=1).loss",
        0.02,
    ),
    "Policy iteration, 117,649 states": ("adp.exact(regions(6)).upper_bound", 1e-7),
    "Policy iteration, a line of 200,001 states": ("adp.exact(line).upper_bound", 1e-7),
    "Value iteration, 4,096 states": (
        'adp.exact(regions(3), method="value-iteration").upper_bound',
        1e-7,
    ),
    "The exact LP, 201 states": ('adp.exact(link, method="lp").upper_bound', 1e-5),
}
PROGRAM = """
import json, sys, time, adp
regions = lambda cap: adp.load_market("three-regions", queue_cap=cap)
link, city = adp.load_market("link-linear"), adp.generate_city(60)
line = adp.load_market("link-linear", queue_cap=100_000).scaled(1e6)
table, stored = adp.exact(regions(3)).policy, adp.load_policy(sys.argv[1])
def timed(job):
    started = time.process_time()
    answer = job()
    return time.process_time() - started, answer
print(json.dumps([min(timed(job), timed(job)) for job in [{jobs}]]))
"""


def run(tree: Path, *words: object) -> tuple[float, str]:
    """The processor's seconds and the output of Python, with this tree's `adp`."""
    before = os.times()
    printed = subprocess.check_output(
        [sys.executable, *map(str, words)],
        cwd=tree,
        env=os.environ | {"PYTHONPATH": str(tree)},
        text=True,
    )
    return sum(os.times()[2:4]) - sum(before[2:4]), printed


def timings(tree: Path) -> list[list[float]]:
    """Seconds and answer, for each job and then for start-up."""
    program = PROGRAM.format(jobs=", ".join(f"lambda: {code}" for code, _ in JOBS.values()))
    stored = ROOT / "tests" / "fixtures" / "version-1" / "smoothed.json"
    seconds, printed = run(tree, "-m", "adp", "solve", "link-linear", "--json", "--quiet")
    start = [seconds, json.loads(printed)["profit"]]
    return [*json.loads(run(tree, "-c", program, stored)[1]), start]


@contextmanager
def checked_out(commit: str) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        yield Path(folder)


def measure(commit: str) -> list[Comparison]:
    with checked_out(commit) as tree:
        turns = [(timings(ROOT), timings(tree)) for _ in range(TURNS)]
    tolerances = {work: job[1] for work, job in JOBS.items()} | {"adp solve link-linear": 1e-7}
    found = []
    for at, (work, tolerance) in enumerate(tolerances.items()):
        ours, theirs = (min(turn[side][at] for turn in turns) for side in range(2))
        assert math.isclose(ours[1], theirs[1], rel_tol=tolerance), (work, ours, theirs)
        found.append(at_most(1.1, work, f"commit {commit}", ours[0], theirs[0], "s"))
    return found


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Time some jobs beside an earlier commit.")
    parser.add_argument("commit", help="any name that git knows, such as HEAD~1")
    print_comparisons(measure(parser.parse_args().commit))
