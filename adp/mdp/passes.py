"""The passes of the sampled LP on a `Simulator`: run the policy, sample its states, and fit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from adp.core.estimates import Estimate
from adp.core.evaluation import CHOOSING, REPORTING, TUNING
from adp.core.sampled_lp import SampleFit, fit_passes, fit_rows
from adp.mdp.simulated import Explorer
from adp.models.arrays import Floats
from adp.models.figures import interval
from adp.runtime.job import Job
from adp.runtime.status import worst_status

#: A shorter run leaves its batches too short to be independent.
LEAST_STEPS = 1000

#: Batch means: enough for Student's t to be near normal, few enough for each batch to be long.
_BATCHES = 20
#: The share of each run that is left out, since it remembers the start.
_WARM_UP = 0.1
#: An unstable policy ends up where no good one goes. Only so many first steps of it are sampled.
_STEPS_ASTRAY = 200
#: The least share of a sample that leaves the policy's path, and for how many steps on average.
_WANDERERS = 0.5
_WANDERING_STEPS = 5
#: Independent batches give a correlation this high about once in a thousand runs.
_MOST_CORRELATION = 0.6
#: Steps of policy iteration on one sample. More would trust it beyond the states that it holds.
_LEAST_SQUARES_STEPS = 3


@dataclass(frozen=True, eq=False)
class PassRun:
    """A policy's weights and its simulated reward. It `is_settled` unless its batches trend."""

    weights: Floats
    reward: float
    reward_error: float
    is_settled: bool
    visited: list[Any] = field(default_factory=list, repr=False)


class Passes:
    """Runs of `steps`, and samples of `states` of which the LP takes the worst `tail`."""

    def __init__(self, explorer: Explorer, steps: int, states: int, tail: float, job: Job) -> None:
        self._explorer = explorer
        self._steps = steps
        self._states = states
        self._tail = tail
        self._job = job
        #: The starting policy's run and then each pass's, all on one seed.
        self.runs: list[PassRun] = []

    @property
    def best(self) -> PassRun:
        """The run that earned most; the earliest of those that tie."""
        return max(self.runs, key=lambda run: run.reward)

    def run(self, start: Floats, passes: int) -> str:
        """Fill `runs`, and say how the work ended."""
        self._keep(self._simulate(start, CHOOSING, self._job))
        fits = fit_passes(start, passes, self._sample, self._fit, self._job)
        status = worst_status([*(fit.status for fit in fits), self._job.deadline.status])
        self.runs = [replace(run, visited=[]) for run in self.runs]
        return status

    def report(self, weights: Floats, job: Job) -> PassRun | None:
        """A run on a seed that no pass saw; None if it was stopped too soon to say anything."""
        return self._simulate(weights, REPORTING, job)

    def _keep(self, run: PassRun | None) -> None:
        # A run that was cut short cannot be compared with whole ones.
        if run and not (self.runs and self._job.deadline.status):
            earned = interval(run.reward, run.reward_error)
            self._job.progress.say(f"Pass {len(self.runs)}: {earned} per step")
            self.runs.append(run)

    def _simulate(self, weights: Floats, purpose: int, job: Job) -> PassRun | None:
        seed = (job.seed, purpose)
        visited, rewards = self._explorer.run(
            weights, self._steps, seed, lambda: job.deadline.status
        )
        if len(visited) < LEAST_STEPS:
            return None
        kept = int(len(visited) * (1 - _WARM_UP)) // _BATCHES * _BATCHES
        batches = rewards[-kept:].reshape(_BATCHES, -1).mean(axis=1)
        estimate = Estimate.of(batches)
        off = batches - estimate.mean
        is_level = estimate.error <= 1e-9 * abs(estimate.mean)
        is_settled = is_level or off[1:] @ off[:-1] <= _MOST_CORRELATION * (off @ off)
        return PassRun(
            weights, float(estimate.mean), float(estimate.error), bool(is_settled), visited
        )

    def _sample(self, weights: Floats, number: int) -> list[Any]:
        """The last run's states, some of them moved on by a few random actions.

        Were the states behind an untried action never sampled, the LP could call them as bad as it
        liked, and the policy would never try it. Too few such states would not fill the tail.
        """
        last = self.runs[-1]
        visited = last.visited[int(_WARM_UP * self._steps) :]
        if not last.is_settled and last.reward < self.best.reward:
            visited = last.visited[:_STEPS_ASTRAY]
        random = np.random.default_rng((self._job.seed, TUNING, number))
        picks = random.integers(len(visited), size=self._states).tolist()
        wanders = random.random(self._states) < max(_WANDERERS, self._tail)
        lengths = random.geometric(1 / _WANDERING_STEPS, self._states) * wanders
        return [
            self._explorer.wander(visited[at], length, random)
            for at, length in zip(picks, lengths, strict=True)
        ]

    def _fit(self, samples: Sequence[list[Any]], weights: Floats, number: int) -> SampleFit:
        states = [state for sample in samples for state in sample]
        choices = [self._explorer.choices(state) for state in states]
        rewards = np.concatenate([state.rewards for state in choices])
        drifts = np.concatenate([state.drifts for state in choices])
        counts = np.array([len(state.rewards) for state in choices])
        fit = fit_rows(rewards, drifts, counts, weights, self._tail, self._job)
        run = self._simulate(fit.weights, CHOOSING, self._job)
        if run and self._is_no_help(run):
            other = self._simulate(self._least_squares(states), CHOOSING, self._job)
            run = other if other and other.reward > run.reward else run
        self._keep(run)
        return replace(fit, weights=run.weights) if run else fit

    def _is_no_help(self, run: PassRun) -> bool:
        """Whether a run is clearly worse than the best, or no better than the start."""
        return run.reward + run.reward_error < self.best.reward or run.reward <= self.runs[0].reward

    def _least_squares(self, states: list[Any]) -> Floats:
        """Least-squares policy iteration from the best policy (Lagoudakis and Parr, 2003).

        Each step makes the temporal-difference errors, less the gain, orthogonal to the features.
        """
        choices = [self._explorer.choices(state) for state in states]
        features = np.array([self._explorer.features_at(state) for state in states])
        features -= features.mean(axis=0)
        sizes = features.std(axis=0) + (np.ptp(features, axis=0) == 0)
        weights = self.best.weights
        for _ in range(_LEAST_SQUARES_STEPS):
            taken = [(state, state.best(weights)) for state in choices]
            rewards = np.array([state.rewards[action] for state, action in taken])
            drifts = np.array([state.drifts[action] for state, action in taken])
            tests = (features / sizes).T
            weights = np.linalg.lstsq(tests @ drifts / sizes, -tests @ rewards)[0] / sizes
        return weights
