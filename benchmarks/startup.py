"""Start-up, beside the imports that no program of this kind can avoid."""

from __future__ import annotations

from comparison import Comparison, at_most, time_in_turns
from process import python

CASES = (
    (3, ("--help",), "import numpy", "Commands"),
    (2, ("solve", "link-linear", "--quiet"), "import pyomo.environ, numba", "2.92515"),
)


def compare(target: float, words: tuple[str, ...], imports: str, expected: str) -> Comparison:
    ours, theirs = time_in_turns(lambda: python("-m", "adp", *words), lambda: python("-c", imports))
    assert expected in ours.answer.printed
    return at_most(target, f"adp {words[0]}", imports, ours.seconds, theirs.seconds, "s")


def measure() -> list[Comparison]:
    return [compare(*case) for case in CASES]
