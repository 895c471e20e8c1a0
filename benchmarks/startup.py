"""Start-up, beside the imports that no program of this kind can avoid."""

from __future__ import annotations

import os
from tempfile import TemporaryDirectory
from unittest import mock

from comparison import Comparison, at_most, time_in_turns
from process import Finished, python

CASES = (
    (3, ("--help",), "import numpy", "Commands"),
    (2, ("solve", "link-linear", "--quiet"), "import pyomo.environ, numba", "2.92515"),
)


def compare(target: float, words: tuple[str, ...], imports: str, expected: str) -> Comparison:
    ours, theirs = time_in_turns(lambda: python("-m", "adp", *words), lambda: python("-c", imports))
    assert expected in ours.answer.printed
    return at_most(target, f"adp {words[0]}", imports, ours.seconds, theirs.seconds, "s")


def first_run() -> Comparison:
    """A small job must not wait for the compiler, so an empty cache should cost it nothing."""

    def solve() -> Finished:
        return python("-m", "adp", "solve", "link-linear", "--quiet")

    def with_empty_cache() -> Finished:
        with TemporaryDirectory() as folder:
            places = {"NUMBA_CACHE_DIR": folder, "XDG_CACHE_HOME": folder}
            with mock.patch.dict(os.environ, places):
                return solve()

    first, later = time_in_turns(with_empty_cache, solve, repeats=2)
    assert "2.92515" in first.answer.printed
    return at_most(1.2, "The first adp solve", "a later one", first.seconds, later.seconds, "s")


def measure() -> list[Comparison]:
    return [*(compare(*case) for case in CASES), first_run()]
