"""What the driver asks of an oracle, and a wrapper that speeds any oracle's convergence."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

from adp.core.generation.master import Candidate
from adp.models.arrays import Floats
from adp.models.rows import Rows

#: The shares of the way from the best point to the master's at which rows are sought, in turn.
IN_OUT_STEPS = (0.3, 0.6, 1.0)
#: A quick search has found nothing of use once its violation is below this share of the value.
_WORTHWHILE_VIOLATION = 1e-4


@dataclass(frozen=True, eq=False)
class Separation:
    """An oracle's answer: `rows` worth adding, and the largest right side `value` at `weights`.

    `value` is `certified` when the oracle searched every state and action. Only then is it a bound.
    """

    rows: Rows
    value: float
    certified: bool
    weights: Floats

    @property
    def certified_bound(self) -> float:
        """The bound that this answer proves; infinite when it proves none."""
        return self.value if self.certified else math.inf

    def beats(self, other: Separation) -> bool:
        """Whether these weights are better. A local search's newest answer replaces its last."""
        return not other.certified or self.certified_bound <= other.value


class Oracle(Protocol):
    """Finds the rows that a master solution violates most (the sub-problem (20))."""

    def separate(self, candidate: Candidate) -> Separation:
        """Search the states and actions at the candidate's weights."""
        ...


@dataclass(frozen=True, eq=False)
class RowSource:
    """What `solve_model` must know of a Pyomo model. A method may leave one as its `source`.

    Attributes:
        oracle: What generates the rows that it lacks; None to solve it as it stands.
        origin, unit: An objective of g stands for a profit of `origin` + `unit`·g.
        proves: Whether the oracle's certified answers bound the whole problem, for queues up to
            `cap` if there is one.
        policy: From weights to their greedy policy.
        bound: A certified bound that is known without the oracle.
    """

    oracle: Oracle | None
    origin: float = 0.0
    unit: float = 1.0
    proves: bool = False
    cap: int | None = None
    policy: Callable[[Floats], Any] | None = None
    bound: float | None = None


class InOutStabilised:
    """In-out stabilisation: separates part of the way from the best weights to the master's.

    The master's solutions swing from one corner of the box to another. Rows taken nearer the best
    weights cut deeper, so far fewer rounds are needed. The oracle must certify.
    """

    def __init__(
        self, oracle: Oracle, start: Candidate, steps: tuple[float, ...] = IN_OUT_STEPS
    ) -> None:
        self._oracle = oracle
        self._steps = steps
        #: The answer with the smallest bound so far.
        self.best = oracle.separate(start)

    def separate(self, candidate: Candidate) -> Separation:
        """Rows that cut off the candidate, with the best bound met on the way."""
        for step in self._steps:
            weights = self.best.weights + step * (candidate.weights - self.best.weights)
            found = self._oracle.separate(Candidate(weights, candidate.gains))
            if found.beats(self.best):
                self.best = found
            rows = candidate.violated(found.rows)
            if len(rows):
                break
        return Separation(rows, self.best.value, self.best.certified, self.best.weights)


class Certifying:
    """Asks a quick search first, and a certifying oracle only when the search finds no row."""

    def __init__(self, search: Oracle, certifier: Oracle, every: int = 10) -> None:
        self._search = search
        self._certifier = certifier
        self._every = every
        self._calls = 0

    def separate(self, candidate: Candidate) -> Separation:
        """The certifier is also asked every so often, so that an early stop still has a bound."""
        self._calls += 1
        if self._calls % self._every:
            found = self._search.separate(candidate)
            if found.value - candidate.value > _WORTHWHILE_VIOLATION * (1 + abs(candidate.value)):
                return found
        return self._certifier.separate(candidate)
