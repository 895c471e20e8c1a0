"""Policy iteration, value iteration and backward induction, for any `Operator`.

The first two maximise the average reward of the chain that restarts as its `Criterion` says, so
they serve discounting too. Each yields brackets on the optimum, which `narrow` follows.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from adp.core.criterion import Criterion
from adp.core.operator import Greedy, Operator
from adp.models.arrays import Floats
from adp.runtime import clock
from adp.runtime.job import Job
from adp.runtime.progress import Step
from adp.solvers.errors import SolverError

METHODS = ("policy-iteration", "value-iteration", "lp")
AVERAGE = Criterion()


@dataclass(frozen=True)
class IterationTuning:
    """The constants of the iterations. A kind of problem may replace some."""

    #: The bracket's final width, as a share of the operator's unit. Linear solves reach 1e-10.
    tolerance: float = 1e-8
    #: Sweeps between two brackets of value iteration: fewer stop sooner, more log less.
    sweeps_a_bracket: int = 20
    #: Sweeps after each improvement. They spread a better choice for far less than a solve does.
    sweeps_between_solves: int = 0
    #: Sweeps that stand in for a solve that failed, as it may when a poor policy splits the states.
    sweeps_as_rescue: int = 300
    #: Policy iteration needs a few dozen rounds. More means that it cycles on rounding.
    most_policies: int = 200
    most_brackets: int = 100_000


TUNING = IterationTuning()

#: A sweep's step is this much shorter than the longest possible, so that no chain oscillates.
_DAMPING = 1.2
#: The rates in use change from sweep to sweep, so the uniformising rate falls only slowly.
_MEMORY = 0.99
#: The widest bracket that rounding may excuse, as a share of the operator's unit.
_COARSEST = 1e-4


@dataclass(frozen=True, eq=False)
class Bracket:
    """The optimal gain lies between `lower`, which some policy earns, and the certified `upper`."""

    bias: Floats
    lower: float
    upper: float


@dataclass(frozen=True, eq=False)
class Converged:
    """How an iteration ended: its bias, and its bracket as profits under the criterion."""

    status: str
    values: Floats
    lower: float
    upper: float
    history: tuple[Step, ...]


def restarting(operator: Operator, greedy: Greedy, restart: float) -> Floats:
    """T in each state, with restarts at this rate."""
    if not restart:
        return greedy.gains
    return np.asarray(greedy.gains + restart * (greedy.bias[operator.start] - greedy.bias))


def bracket(operator: Operator, greedy: Greedy, restart: float = 0.0) -> Bracket:
    """What one bias proves: the optimal gain lies between the least T and the greatest."""
    gains = restarting(operator, greedy, restart)
    waiting = gains if greedy.waits is None else gains[greedy.waits]
    return Bracket(greedy.bias, float(waiting.min()), float(gains.max()))


def policy_iteration(
    operator: Operator,
    greedy: Greedy,
    criterion: Criterion = AVERAGE,
    tuning: IterationTuning = TUNING,
) -> Iterator[Bracket]:
    """Evaluate the policy `greedy`, improve it in every state, and repeat."""
    restart = criterion.restart_rate
    last = None
    while True:
        try:
            gain, bias = operator.approach(greedy, restart) or (-math.inf, None)
        except SolverError:
            gain = -math.inf
            bias = None
        if bias is None:
            bias = sweep(operator, greedy, tuning.sweeps_as_rescue, criterion).bias
        greedy = operator.greedy(bias)
        found = bracket(operator, greedy, restart)
        yield Bracket(bias, max(gain, found.lower), found.upper)
        if last is not None and np.array_equal(bias, last):
            return
        last = bias
        if math.isfinite(gain):
            greedy = operator.improve(greedy, bias, gain)
        greedy = sweep(operator, greedy, tuning.sweeps_between_solves, criterion)


def value_iteration(
    operator: Operator,
    greedy: Greedy,
    criterion: Criterion = AVERAGE,
    tuning: IterationTuning = TUNING,
) -> Iterator[Bracket]:
    """Relative value iteration on the uniformised chain, from the bias of `greedy`."""
    while True:
        greedy = sweep(operator, greedy, tuning.sweeps_a_bracket, criterion)
        yield bracket(operator, greedy, criterion.restart_rate)


def sweep(operator: Operator, greedy: Greedy, count: int, criterion: Criterion) -> Greedy:
    """Take `count` steps of relative value iteration: h ← h + (T − T(start)) / rate."""
    restart = criterion.restart_rate
    # A discount in steps already damps every oscillation.
    damping = 1.0 if restart and criterion.in_steps else _DAMPING
    rate = 0.0
    for _ in range(count):
        rate = max(_MEMORY * rate, damping * greedy.pace)
        gains = restarting(operator, greedy, restart)
        greedy = operator.greedy(greedy.bias + (gains - gains[operator.start]) / (rate + restart))
    return greedy


def backward_induction(
    operator: Operator, criterion: Criterion
) -> Iterator[tuple[int, Greedy, Floats]]:
    """From the last step of a horizon to the first: its number, best actions and values."""
    values = operator.final()
    for time in reversed(range(int(criterion.horizon or 0))):
        greedy = operator.greedy(criterion.weight(1) * values, time)
        values = greedy.bias + greedy.gains
        yield time, greedy, values


def converge(
    operator: Operator,
    greedy: Greedy,
    job: Job,
    method: str = METHODS[0],
    criterion: Criterion = AVERAGE,
    tuning: IterationTuning = TUNING,
) -> Converged:
    """Iterate by `method`, from the policy `greedy`, until the bracket closes or a limit is met."""
    if method == "policy-iteration":
        brackets = policy_iteration(operator, greedy, criterion, tuning)
        tuning = replace(tuning, most_brackets=tuning.most_policies)
    else:
        brackets = value_iteration(operator, greedy, criterion, tuning)
    return narrow(operator, brackets, job, criterion, tuning)


def narrow(
    operator: Operator,
    brackets: Iterator[Bracket],
    job: Job,
    criterion: Criterion = AVERAGE,
    tuning: IterationTuning = TUNING,
) -> Converged:
    """Follow any iteration's brackets until they are within the tolerance, or run out."""
    upper = math.inf
    history: list[Step] = []
    started = clock.now()
    for number, found in enumerate(brackets, 1):
        tolerance = tuning.tolerance * operator.unit
        if operator.rounding:
            # A policy that splits the states has a huge bias, which must not pass for rounding.
            noise = operator.rounding * float(np.abs(found.bias).max())
            tolerance = max(tolerance, min(noise, _COARSEST * operator.unit))
        margin = tolerance / 4  # Rounding must not leave the optimum outside the bracket.
        upper = min(upper, found.upper)
        low, high = (
            criterion.duration * (operator.origin + gain)
            for gain in (found.lower - margin, upper + margin)
        )
        history.append(Step(number, low, high, operator.size, clock.now() - started))
        job.progress.round(history[-1])
        status = "converged" if upper - found.lower <= tolerance else job.deadline.status
        if status or number == tuning.most_brackets:
            break
    else:
        status = "stalled"
    job.progress.finish_table()
    return Converged(status or "round_limit", found.bias, low, high, tuple(history))
