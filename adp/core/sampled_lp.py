"""The master LP on sampled states: the smoothed LP of Desai, Farias and Moallemi (2012).

The usual LP minimises the largest rate of gain T over all states. In a large model that maximum
sits where no policy goes. This one minimises the mean of T over the worst share, the *tail*, of
some states that a policy has visited. Its value bounds nothing.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from adp.core.generation.driver import Round, StopRule, run_to_end
from adp.core.generation.master import Candidate, Master
from adp.core.generation.oracle import InOutStabilised, RowSource, Separation
from adp.models.arrays import Floats, Ints
from adp.models.programs.sampled import sampled_lp
from adp.models.rows import Rows
from adp.runtime import clock
from adp.runtime.job import Job
from adp.runtime.progress import Step

if TYPE_CHECKING:
    import pyomo.core as pyo

#: Maps weights to T in each sampled state, under the actions that are best for those weights, and
#: to a function that gives the features' mean drift in some of the states under the same actions.
Greedy = Callable[[Floats], tuple[Floats, Callable[[Ints], Floats]]]

S = TypeVar("S")

#: The sample's own noise is larger than this gap, so further rounds would gain nothing.
_TOLERANCE = 1e-3
#: A usual run takes 15 to 80 rounds.
_MOST_ROUNDS = 2000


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
        value = float(gains[worst].mean()) / self.unit
        drift = mean_drift(worst) / self.unit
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

    model.source = RowSource(oracle, origin, oracle.unit)
    stabilised = InOutStabilised(oracle, Candidate(start, np.full(1, np.inf)))
    stop = StopRule(job.deadline, _TOLERANCE, _MOST_ROUNDS)
    outcome = run_to_end(Master(model, job.solver), stabilised, stop, watch)
    return SampleFit(outcome.status, stabilised.best.weights, tuple(history))


def fit_rows(
    rewards: Floats, drifts: Floats, counts: Ints, start: Floats, tail: float, job: Job
) -> SampleFit:
    """Solve the LP of sampled states whose actions are listed, in the caller's own units.

    State n has the next `counts[n]` of the `rewards`, and of the rows of the features' `drifts`.
    """
    firsts = np.cumsum(counts) - counts
    # Each state's best reward sets the scale, since a worse one may be a penalty that nobody pays.
    myopic = np.maximum.reduceat(rewards, firsts)
    gaps = np.repeat(myopic, counts) - rewards
    unit = float(myopic.std() or (np.median(gaps[gaps > 0]) if gaps.any() else 1.0))
    sizes = np.sqrt((drifts**2).mean(axis=0))
    scales = np.divide(unit, sizes, out=np.zeros(len(sizes)), where=sizes > 0)
    rewards = rewards - myopic.mean()
    drifts = drifts * scales

    def greedy(weights: Floats) -> tuple[Floats, Callable[[Ints], Floats]]:
        values = rewards + drifts @ weights
        gains = np.maximum.reduceat(values, firsts)
        ties = np.flatnonzero(values == np.repeat(gains, counts))
        chosen = ties[ties.searchsorted(firsts)]
        return gains, lambda some: drifts[chosen[some]].mean(axis=0)

    oracle = TailOracle(greedy, tail, unit)
    fit = fit_sample(sampled_lp(len(start)), oracle, start * sizes / unit, job, myopic.mean())
    # The sample says nothing of a feature that never moves in it.
    return SampleFit(fit.status, np.where(sizes > 0, fit.weights * scales, start), fit.history)


def fit_passes(
    start: Floats,
    passes: int,
    sample: Callable[[Floats, int], S | None],
    fit: Callable[[Sequence[S], Floats, int], SampleFit],
    job: Job,
) -> Iterator[SampleFit]:
    """Sample states under the greedy policy, fit the weights on them, and repeat.

    Args:
        start: The weights of the first pass's policy.
        passes: How many times to sample and fit.
        sample: From weights and the pass's number to the states visited; None ends the passes.
        fit: From samples, the last weights and the pass's number to the LP's result.
        job: Its deadline ends the passes.

    Yields:
        Each pass's fit. A pass can do harm, so the caller evaluates them and keeps the best.
    """
    weights = start
    samples: list[S] = []
    for number in range(passes):
        if job.deadline.status or (visited := sample(weights, number)) is None:
            return
        # Two passes' states together keep the LP from undoing what the last one learnt.
        samples = [*samples[-1:], visited]
        found = fit(samples, weights, number)
        weights = found.weights
        yield found
