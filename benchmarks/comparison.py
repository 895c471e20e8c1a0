"""What every benchmark returns, and how its two sides are timed and shown."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Generic, TypeVar

from adp.cli.output import print_table

Answer = TypeVar("Answer")


@dataclass(frozen=True)
class Comparison:
    """Our figure beside a peer's from the same run. `ratio` is the one that `target` speaks of."""

    work: str
    beside: str
    ours: float
    theirs: float
    unit: str
    target: str
    ratio: float
    met: bool
    note: str = ""


def at_least(
    target: float, work: str, beside: str, ours: float, theirs: float, unit: str
) -> Comparison:
    """Our figure should be at least `target` times theirs."""
    ratio = ours / theirs
    return Comparison(
        work, beside, ours, theirs, unit, f"at least {target}×", ratio, ratio >= target
    )


def at_most(
    target: float, work: str, beside: str, ours: float, theirs: float, unit: str
) -> Comparison:
    """Our figure should be at most `target` times theirs."""
    ratio = ours / theirs
    return Comparison(
        work, beside, ours, theirs, unit, f"at most {target}×", ratio, ratio <= target
    )


def faster(target: float, work: str, beside: str, ours: float, theirs: float) -> Comparison:
    """Their seconds should be at least `target` times ours."""
    ratio = theirs / ours
    return Comparison(work, beside, ours, theirs, "s", f"{target}× faster", ratio, ratio >= target)


@dataclass(frozen=True)
class Timing(Generic[Answer]):
    """The least time that a call took, and what it returned, so that it can be checked."""

    seconds: float
    answer: Answer


def time_in_turns(*sides: Callable[[], Answer], repeats: int = 5) -> list[Timing[Answer]]:
    """Time each side after one untimed call, which leaves out imports and compilation.

    The sides take turns, so that a busy spell on the machine does not fall on one of them.
    """
    timings = [Timing(math.inf, side()) for side in sides]
    for _ in range(repeats):
        for position, side in enumerate(sides):
            started = time.perf_counter()
            answer = side()
            seconds = time.perf_counter() - started
            if seconds < timings[position].seconds:
                timings[position] = Timing(seconds, answer)
    return timings


def print_comparisons(comparisons: Iterable[Comparison]) -> None:
    """Print one table, and the notes below it."""
    listed = list(comparisons)
    rows = [
        (
            c.work,
            c.beside,
            c.target,
            f"{c.ours:,.4g} {c.unit}",
            f"{c.theirs:,.4g} {c.unit}",
            f"{c.ratio:,.2f}×",
            "yes" if c.met else "NO",
        )
        for c in listed
    ]
    print_table(("Work", "Beside", "Target", "Ours", "Theirs", "Ratio", "Met"), rows, names=3)
    for comparison in listed:
        if comparison.note:
            print(f"{comparison.work}: {comparison.note}")
