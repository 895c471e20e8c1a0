"""A policy for a user's MDP from the master LP on sampled states."""

from __future__ import annotations

from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from adp.errors import InputError
from adp.mdp.passes import LEAST_STEPS, Passes, PassRun
from adp.mdp.simulated import Explorer, Simulator
from adp.models.arrays import Floats
from adp.models.display import Tables, rows_of
from adp.models.figures import interval
from adp.runtime import clock
from adp.runtime.job import open_job
from adp.runtime.status import status_warnings, worst_status
from adp.solvers.base import Solver
from adp.toolkit.results import WeightsResult, check_positive

#: The rest of a time limit is for the run that is reported.
_SHARE_TO_FIT = 0.85
_DRIFTING = (
    "The reward was still drifting when the run ended, so the policy may be unstable and the "
    "interval too narrow. Raise steps, or add features."
)
_NO_GAIN = (
    "No pass improved on the starting policy, which is returned. It may be far from the best. Try "
    "other features or starting weights, or state the problem as an adp.Model, which has a bound."
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SampledResult(WeightsResult):
    """A policy and its simulated reward. There is no bound: the sampled LP proves nothing.

    Attributes:
        status: "converged", "time_limit", "interrupted", "stalled" or "round_limit".
        weights: The weights of the best pass, for the simulator's own features.
        reward: The policy's average reward per step, on a run that the fit never saw. None if
            the time ran out first.
        reward_error: The half-width of its 95% interval, by batch means.
        passes: The reward of each pass's policy, the starting one first, all on one seed.
        seconds: The time taken.
        warnings: Sentences that say when the reward is not to be trusted, or no pass helped.
    """

    reward: float | None
    reward_error: float | None
    passes: tuple[PassRun, ...]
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
        return {"passes": passes, **super().tables}

    def to_json(self) -> dict[str, Any]:
        """The attributes as plain data."""
        return super().to_json() | {"passes": self.tables["passes"]}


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
    the master LP on the last two samples. Where that does not help, it tries a least-squares step
    of policy iteration. The pass whose policy earns most is kept.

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
        started = clock.now()
        explorer = Explorer(simulator, draws, seed)
        start = _starting_weights(weights, explorer.features)
        fitting = Passes(explorer, steps, states, tail, job.share(_SHARE_TO_FIT))
        status = fitting.run(start, passes)
        best = fitting.best.weights if fitting.runs else start
        final = fitting.report(best, job)
        status = worst_status([status, job.deadline.status])
    warnings = status_warnings(status)
    if final and not final.is_settled:
        warnings.append(_DRIFTING)
    if len(fitting.runs) > 1 and fitting.best is fitting.runs[0]:
        warnings.append(_NO_GAIN)
    return SampledResult(
        status=status,
        weights=best,
        reward=final.reward if final else None,
        reward_error=final.reward_error if final else None,
        passes=tuple(fitting.runs),
        seconds=clock.now() - started,
        warnings=tuple(warnings),
        _explorer=explorer,
    )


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
        least = LEAST_STEPS if name == "steps" else 1
        if not isinstance(value, Integral) or value < least:
            raise InputError(
                f"solve_sampled: {name} is {value!r}; give a whole number from {least}."
            )
