"""A policy for a user's MDP from the master LP on sampled states."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from adp.core.sampled_lp import SampleFit, TailOracle, fit_sample
from adp.errors import InputError
from adp.mdp.simulated import Choices, Explorer, Simulator
from adp.models.arrays import Floats, Ints
from adp.models.display import Displayed, Tables, rows_of
from adp.models.figures import interval
from adp.models.programs.sampled import sampled_lp
from adp.runtime import clock
from adp.runtime.job import Job, open_job
from adp.runtime.status import status_warnings, worst_status
from adp.solvers.base import Solver
from adp.toolkit.bounding import check_positive, weight_table

_BATCHES = 20
#: The share of each run that is left out, since it remembers the start.
_WARM_UP = 0.1
_LEAST_STEPS, _STEPS_ASTRAY = 1000, 200
#: The least share of a sample that leaves the policy's path, and for how many steps on average.
_WANDERERS, _WANDERING_STEPS = 0.5, 5
# Independent batches give a correlation this high about once in a thousand runs.
_MOST_CORRELATION = 0.6


@dataclass(frozen=True, eq=False, repr=False)
class SampledResult(Displayed):
    """A policy and its simulated reward. There is no bound: the sampled LP proves nothing.

    Attributes:
        status: "converged", "time_limit", "interrupted", "stalled" or "round_limit".
        weights: The weights of the best pass, for the simulator's own features.
        reward: The policy's average reward per step, on a run that the fit never saw. None if
            the time ran out first.
        reward_error: The half-width of its 95% interval, by batch means.
        passes: The reward of each policy tried, the starting one first, all on one seed.
        seconds: The time taken.
        warnings: Sentences that say when the reward is not to be trusted.
    """

    status: str
    weights: Floats
    reward: float | None
    reward_error: float | None
    passes: tuple[Run, ...]
    seconds: float
    warnings: tuple[str, ...]
    _explorer: Explorer = field(repr=False)

    def __repr__(self) -> str:
        return f"<SampledResult {self.status}: reward {interval(self.reward, self.reward_error)}>"

    def policy(self, state: Any) -> Any:
        """Decide, in any state, whether or not the fit met it.

        Args:
            state: A state of the simulator.

        Returns:
            The action with the best reward plus expected change in the bias.
        """
        choices = self._explorer.choices(state)
        return choices.actions[choices.best(self.weights)]

    @property
    def summary(self) -> str:
        """The reward, in a sentence."""
        if self.reward is None:
            return "The run ended before the policy was evaluated."
        return (
            f"The policy earns {interval(self.reward, self.reward_error)} per step (95% interval). "
            "No bound says how far that is from the optimum."
        )

    @property
    def tables(self) -> Tables:
        """The reward of each pass, and the weights."""
        passes = rows_of(
            number=range(len(self.passes)),
            reward=[run.reward for run in self.passes],
            reward_error=[run.reward_error for run in self.passes],
        )
        return {"passes": passes, **weight_table(self.weights)}


@dataclass(frozen=True, eq=False)
class Run:
    """A policy's weights and its simulated reward. It `is_settled` unless its batches trend."""

    weights: Floats
    reward: float
    reward_error: float
    is_settled: bool


def solve_sampled(
    simulator: Simulator,
    *,
    weights: ArrayLike | None = None,
    states: int = 1500,
    tail: float = 0.5,
    passes: int = 5,
    steps: int = 50_000,
    draws: int = 100,
    seed: int = 0,
    solver: Solver | str = "highs",
    time_limit: float | None = None,
    progress: bool = False,
) -> SampledResult:
    """Find a policy for an MDP that can be simulated, however many states it has.

    Each pass runs the greedy policy, samples the states that it visits, and fits the weights by
    the master LP on the last two samples. The pass whose policy earns most is kept.

    Args:
        simulator: An object with the members of `Simulator`.
        weights: The weights to start from. Default: 0, which takes the best immediate reward.
        states: How many states each pass samples.
        tail: The LP minimises the mean right side over this share of the sample, the worst.
            About 0.2 suits a rich basis, and 0.8 a poor one.
        passes: How many times to sample and fit.
        steps: The length of each run, at least 1,000.
        draws: How many calls of `step` estimate each action's drift. Unused with `outcomes`.
        seed: The same seed gives the same result.
        solver: The LP solver's name, or an `adp.Solver` with options.
        time_limit: Seconds after which the best so far is returned, as it is on Ctrl-C.
        progress: Whether to print each pass on standard error.

    Returns:
        A `SampledResult`: `policy(state)`, its `reward` with `reward_error`, and the `weights`.

    Example:
        >>> from adp.toolkit import solve_sampled
        >>> class Queue:  # Serve slowly for nothing, or quickly for 8 a step.
        ...     start = 0
        ...     def actions(self, waiting):
        ...         return ["slow", "fast"]
        ...     def features(self, waiting):
        ...         return [waiting, waiting**2]
        ...     def outcomes(self, waiting, action):
        ...         speed, fee = (0.6, 8) if action == "fast" else (0.35, 0)
        ...         moves = [(0.3, 1), (speed, -min(waiting, 1)), (0.7 - speed, 0)]
        ...         return [(chance, -waiting - fee, waiting + by) for chance, by in moves]
        >>> result = solve_sampled(Queue(), steps=10_000, passes=3)
        >>> result.policy(0), result.policy(20)
        ('slow', 'fast')
    """
    _check(tail, steps, states=states, passes=passes, draws=draws)
    with open_job(solver, time_limit, seed, workers=1, progress=progress) as job:
        started, explorer = clock.now(), Explorer(simulator, draws, seed)
        current, fitting = _starting_weights(weights, explorer.features), job.share(0.85)
        runs, samples, statuses = list[Run](), list[list[Any]](), list[str | None]()
        for number in range(passes + 1):
            run, visited = _run(explorer, current, steps, (seed, 0), fitting)
            # A run that was cut short cannot be compared with whole ones.
            if run is None or (runs and fitting.deadline.status):
                break
            runs.append(run)
            job.progress.say(f"Pass {number}: {interval(run.reward, run.reward_error)} per step")
            if number == passes or fitting.deadline.status:
                break
            # An unstable policy ends up where no good one goes. Only its way there matters.
            is_astray = not run.is_settled and any(other.reward > run.reward for other in runs)
            visited = visited[:_STEPS_ASTRAY] if is_astray else visited[int(_WARM_UP * steps) :]
            samples = [*samples[-1:], _sample(explorer, visited, states, tail, (seed, 1, number))]
            choices = [explorer.choices(state) for sample in samples for state in sample]
            fit = _fit(choices, current, tail, fitting)
            current = fit.weights
            statuses.append(fit.status)
        statuses.append(fitting.deadline.status)
        best = max(runs, key=lambda run: run.reward).weights if runs else current
        final, _ = _run(explorer, best, steps, (seed, 2), job)
        status = worst_status([*statuses, job.deadline.status])
    warnings = status_warnings(status)
    if final and not final.is_settled:
        warnings.append(
            "The reward was still drifting when the run ended, so the policy may be unstable and "
            "the interval too narrow. Raise steps, or add features."
        )
    reward, error = (final.reward, final.reward_error) if final else (None, None)
    seconds = clock.now() - started
    return SampledResult(status, best, reward, error, tuple(runs), seconds, (*warnings,), explorer)


def _run(
    explorer: Explorer, weights: Floats, steps: int, seed: Sequence[int], job: Job
) -> tuple[Run | None, list[Any]]:
    """A run and its states; None if it was stopped too soon to say anything."""
    states, rewards = explorer.run(weights, steps, seed, lambda: job.deadline.status)
    if len(states) < _LEAST_STEPS:
        return None, []
    kept = int(len(states) * (1 - _WARM_UP)) // _BATCHES * _BATCHES
    means = rewards[-kept:].reshape(_BATCHES, -1).mean(axis=1)
    error = stdtrit(_BATCHES - 1, 0.975) * means.std(ddof=1) / math.sqrt(_BATCHES)
    off = means - means.mean()
    is_level = error <= 1e-9 * abs(means.mean())
    is_settled = is_level or off[1:] @ off[:-1] <= _MOST_CORRELATION * (off @ off)
    return Run(weights, float(means.mean()), float(error), bool(is_settled)), states


def _sample(
    explorer: Explorer, visited: list[Any], count: int, tail: float, seed: Sequence[int]
) -> list[Any]:
    """Visited states, some of them moved on by a few random actions.

    Were the states behind an untried action never sampled, the LP could call them as bad as it
    liked, and the policy would never try it. Too few such states would not fill the tail.
    """
    random = np.random.default_rng(seed)
    picks = random.integers(len(visited), size=count).tolist()
    wanders = random.random(count) < max(_WANDERERS, tail)
    steps = random.geometric(1 / _WANDERING_STEPS, count) * wanders
    return [explorer.wander(visited[at], n, random) for at, n in zip(picks, steps, strict=True)]


def _fit(choices: Sequence[Choices], start: Floats, tail: float, job: Job) -> SampleFit:
    """Solve the sampled LP, with rewards and each feature's drift scaled to unit size."""
    rewards = np.concatenate([state.rewards for state in choices])
    drifts = np.concatenate([state.drifts for state in choices])
    counts = [len(state.rewards) for state in choices]
    firsts = np.cumsum([0, *counts[:-1]])
    # Each state's best reward sets the scale, since a worse one may be a penalty that nobody pays.
    myopic = np.maximum.reduceat(rewards, firsts)
    gaps = np.repeat(myopic, counts) - rewards
    unit = float(myopic.std() or (np.median(gaps[gaps > 0]) if gaps.any() else 1.0))
    sizes = np.sqrt((drifts**2).mean(axis=0))
    scales = np.divide(unit, sizes, out=np.zeros(len(sizes)), where=sizes > 0)
    rewards, drifts = rewards - myopic.mean(), drifts * scales

    def greedy(weights: Floats) -> tuple[Floats, Callable[[Ints], Floats]]:
        values = rewards + drifts @ weights
        gains = np.maximum.reduceat(values, firsts)
        ties = np.flatnonzero(values == np.repeat(gains, counts))
        chosen = ties[ties.searchsorted(firsts)]
        return gains, lambda some: drifts[chosen[some]].mean(axis=0)

    oracle = TailOracle(greedy, tail, unit)
    fit = fit_sample(sampled_lp(len(start)), oracle, start * sizes / unit, job)
    # The sample says nothing of a feature that never moves in it.
    return SampleFit(fit.status, np.where(sizes > 0, fit.weights * scales, start), ())


def _starting_weights(weights: ArrayLike | None, features: int) -> Floats:
    try:
        given = np.zeros(features) if weights is None else np.array(weights, np.float64)
    except (TypeError, ValueError):
        given = np.zeros(0)
    if given.shape != (features,) or not np.isfinite(given).all():
        raise InputError(f"solve_sampled: weights must be {features} finite numbers.")
    return given


def _check(tail: float, steps: int, **counts: int) -> None:
    check_positive("solve_sampled", tail=tail)
    if tail >= 1:
        raise InputError(f"solve_sampled: tail is {tail}; give a share between 0 and 1.")
    for name, value in {"steps": steps, **counts}.items():
        least = _LEAST_STEPS if name == "steps" else 1
        if not isinstance(value, Integral) or value < least:
            raise InputError(
                f"solve_sampled: {name} is {value!r}; give a whole number from {least}."
            )
