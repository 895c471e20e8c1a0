"""The master LP on sampled states: the smoothed LP of Desai, Farias and Moallemi (2012).

The usual LP minimises the largest rate of gain T over all states. In a large model that maximum
sits where no policy goes. This one minimises the mean of T over the worst share, the *tail*, of
some states that a policy has visited. Its value bounds nothing.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from adp.core.generation.driver import Round, StopRule, run_to_end
from adp.core.generation.master import Candidate, Master
from adp.core.generation.oracle import InOutStabilised, Separation
from adp.models.arrays import Floats, Ints
from adp.models.rows import Rows
from adp.runtime import clock
from adp.runtime.job import Job
from adp.runtime.progress import Step

if TYPE_CHECKING:
    import pyomo.core as pyo

#: Maps weights to T in each sampled state, under the actions that are best for those weights, and
#: to a function that gives the features' mean drift in some of the states under the same actions.
Greedy = Callable[[Floats], tuple[Floats, Callable[[Ints], Floats]]]

_TOLERANCE, _MOST_ROUNDS = 1e-3, 2000


@dataclass(frozen=True)
class TailOracle:
    """Returns one row: the mean of the rows of the states in the tail, divided by `unit`."""

    greedy: Greedy
    tail: float
    unit: float = 1.0

    def separate(self, candidate: Candidate) -> Separation:
        """The answer is exact for the sample, which is all that `certified` means in this LP."""
        weights = candidate.weights
        gains, mean_drift = self.greedy(weights)
        worst = np.argsort(-gains, kind="stable")[: math.ceil(self.tail * len(gains))]
        value, drift = float(gains[worst].mean()) / self.unit, mean_drift(worst) / self.unit
        return Separation(Rows.of(value - drift @ weights, drift[None]), value, True, weights)


@dataclass(frozen=True, eq=False)
class SampleFit:
    """The best weights, and each round's master value. No round has a bound."""

    status: str
    weights: Floats
    history: tuple[Step, ...]


def fit_sample(
    model: pyo.ConcreteModel, oracle: TailOracle, start: Floats, job: Job, origin: float = 0.0
) -> SampleFit:
    """Solve a model from `sampled_lp` from the weights `start`.

    A gain g is reported as `origin` + `oracle.unit`·g.
    """
    history: list[Step] = []
    started = clock.now()

    def watch(current: Round) -> None:
        value = origin + oracle.unit * current.master_value
        history.append(Step(current.number, value, math.inf, current.rows, clock.now() - started))

    stabilised = InOutStabilised(oracle, Candidate(start, np.full(1, np.inf)))
    stop = StopRule(job.deadline, _TOLERANCE, _MOST_ROUNDS)
    outcome = run_to_end(Master(model, job.solver), stabilised, stop, watch)
    return SampleFit(outcome.status, stabilised.best.weights, tuple(history))
