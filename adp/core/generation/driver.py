"""Constraint generation: the paper's Algorithm 3."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from adp.core.generation.master import Master
from adp.core.generation.oracle import Oracle, Separation
from adp.models.arrays import Floats
from adp.runtime.deadline import Deadline


@dataclass(frozen=True, eq=False)
class Round:
    """Where the search stands: the master's value below, and the best weights' value above.

    `new_rows` counts the rows that this round adds, and is 0 if they would change nothing.
    """

    number: int
    master_value: float
    best: Separation
    rows: int
    new_rows: int

    @property
    def bound(self) -> float:
        """The smallest certified bound so far; infinite while there is none."""
        return self.best.certified_bound

    @property
    def weights(self) -> Floats:
        """The best weights so far."""
        return self.best.weights


@dataclass(frozen=True)
class StopRule:
    """Stop when the bound is within `tolerance`·(1 + |value|) of the master's value."""

    deadline: Deadline
    tolerance: float = 1e-7
    most_rounds: int = 10_000

    def __call__(self, current: Round) -> str | None:
        """The status with which to stop, or None to go on."""
        allowed = self.tolerance * (1 + abs(current.master_value))
        if current.best.value - current.master_value <= allowed:
            return "converged"
        if current.new_rows == 0:
            return "stalled"
        return self.deadline.status or (
            "round_limit" if current.number >= self.most_rounds else None
        )


def generate_constraints(master: Master, oracle: Oracle, stop: StopRule) -> Iterator[Round]:
    """Tighten the master LP until its value meets the bound that the oracle certifies."""
    best = last = None
    for number in itertools.count(1):
        candidate = master.solve(stop.deadline)
        if candidate is None:
            return
        found = oracle.separate(candidate)
        # If the solver took the last rows to be met already, it would take these so too.
        is_stuck = best is not None and candidate.repeats(last) and found.value >= best.value
        best = found if best is None or found.beats(best) else best
        last = candidate
        rows = candidate.violated(found.rows)
        current = Round(number, candidate.value, best, len(master.rows), len(rows) * (not is_stuck))
        yield current
        if stop(current):
            return
        master.add(rows)


@dataclass(frozen=True, eq=False)
class Outcome:
    """How a run ended. `last` is None when the time ran out before the first round."""

    status: str
    last: Round | None
    box_binds: bool

    @property
    def bound(self) -> float:
        """The certified bound; infinite when there is none."""
        return self.last.bound if self.last else math.inf


def run_to_end(
    master: Master, oracle: Oracle, stop: StopRule, watch: Callable[[Round], None]
) -> Outcome:
    """Run the driver, showing each round to `watch`."""
    last = None
    for last in generate_constraints(master, oracle, stop):
        watch(last)
    if master.program.solver.write_to:
        master.program.write(master.program.solver.write_to)
    return Outcome(
        (last and stop(last)) or stop.deadline.status or "time_limit", last, master.box_binds
    )
