"""The optimum of any `Operator` in steps, and the exact value of a policy, by each criterion.

A policy here is an array of actions by state, with a row for each step under a horizon.
"""

from __future__ import annotations

import math
from collections import deque
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.sparse.csgraph import breadth_first_order

from adp.core.criterion import Criterion
from adp.core.iteration import (
    TUNING,
    Converged,
    IterationTuning,
    backward_induction,
    converge,
)
from adp.core.multichain import POLICY_TOLERANCE, ROUNDING, ActionTable
from adp.core.operator import Greedy, Operator
from adp.models.arrays import Floats, Ints
from adp.runtime import clock
from adp.runtime.job import Job
from adp.runtime.progress import Step
from adp.solvers.errors import SolverError

if TYPE_CHECKING:
    from adp.core.listed.master import Place

#: Up to so many states, the methods that allow for several recurrent classes cost little.
_FEW_STATES = 3000


@dataclass(frozen=True, eq=False)
class Solved:
    """The best `actions`, how the `run` ended, and for the LP its duals that are not 0."""

    actions: Any
    run: Converged
    occupancy: dict[Place, float] | None = None


def solve_exactly(
    operator: Operator,
    criterion: Criterion,
    method: str,
    job: Job,
    tuning: IterationTuning = TUNING,
) -> Solved:
    """Solve by one of `iteration.METHODS`. Under a horizon, both iterations go backwards once."""
    bias = np.zeros(operator.size)
    if method == "lp":
        from adp.core.listed.exact_lp import solve_lp

        lp = solve_lp(operator, criterion, job)
        # The LP leaves the bias loose where the chain never goes, so the policy is improved.
        solved = _iterate(operator, criterion, "policy-iteration", lp.bias, job, tuning)
        status = solved.run.status if lp.status == "converged" else lp.status
        run = replace(solved.run, status=status, history=lp.history)
        return Solved(solved.actions, run, lp.occupancy)
    return _iterate(operator, criterion, method, bias, job, tuning)


def _iterate(
    operator: Operator,
    criterion: Criterion,
    method: str,
    bias: Floats,
    job: Job,
    tuning: IterationTuning,
) -> Solved:
    if criterion.horizon:
        return _go_backwards(operator, criterion, job)
    is_average = criterion.name == "average"
    # Value iteration would never end where the optimal gain differs from state to state.
    looks_first = is_average and (operator.size <= _FEW_STATES or method == "value-iteration")
    table = operator.table() if looks_first else None
    if table is None or table.is_communicating:
        run = converge(operator, operator.greedy(bias), job, method, criterion, tuning)
        is_over = run.status == "converged" or job.deadline.status or not is_average
        if is_over or (table := table or operator.table()) is None:
            return Solved(operator.greedy(run.values).actions, run)
    return _by_classes(table, operator, bias, job, tuning.tolerance)


def _go_backwards(operator: Operator, criterion: Criterion, job: Job) -> Solved:
    """Cut short, it proves nothing, and the earlier steps repeat the last that was solved."""
    started = clock.now()
    horizon = int(criterion.horizon or 0)
    actions: Any = None
    for time, greedy, values in backward_induction(operator, criterion):
        if actions is None:
            actions = np.empty((horizon, operator.size), np.int32)
        actions[time] = greedy.actions
        if time and (status := job.deadline.status):
            actions[:time] = greedy.actions
            return Solved(actions, Converged(status, values, -math.inf, math.inf, ()))
    value = float(values[operator.start])
    margin = ROUNDING * horizon * max(abs(value), operator.unit)
    step = Step(1, value - margin, value + margin, operator.size, clock.now() - started)
    return Solved(actions, Converged("converged", values, step.master_value, step.bound, (step,)))


def _by_classes(
    table: ActionTable, operator: Operator, bias: Floats, job: Job, tolerance: float
) -> Solved:
    """The multichain case, in which the start decides what can be earned."""
    started = clock.now()
    upper = math.inf
    for found in table.optimise(bias, tolerance):
        upper = min(upper, found.upper)
        if job.deadline.status:
            break
    lower = float(table.average_reward(found.policy)[operator.start])
    allowed = tolerance * max(found.size, operator.unit)
    if upper - lower > allowed:
        upper = min(upper, lower + table.excess(found.policy))
    status = "converged" if upper - lower <= allowed else job.deadline.status or "stalled"
    step = Step(1, lower - allowed / 4, upper + allowed / 4, table.states, clock.now() - started)
    return Solved(
        found.policy, Converged(status, found.bias, step.master_value, step.bound, (step,))
    )


def policy_value(operator: Operator, criterion: Criterion, actions: Ints) -> float:
    """What a policy earns from the start. The operator must give its `moves`, unless by horizon."""
    values = policy_values(operator, criterion, actions)
    if values is None:
        raise SolverError(f"A policy's value over {operator.size:,} states could not be found.")
    return float(values[operator.start])


def policy_values(
    operator: Operator,
    criterion: Criterion,
    actions: Ints,
    guess: Floats | None = None,
    most_reduced: float = math.inf,
) -> Floats | None:
    """What a policy earns from each state; for the average, from each that the start leads to.

    `guess` is a bias to start from. None means that the linear system was beyond the methods, of
    which state reduction, the last resort, takes at most `most_reduced` states.
    """
    if criterion.horizon:
        values = operator.final()
        for time in reversed(range(int(criterion.horizon))):
            later = criterion.weight(1) * values
            values = later + operator.follow(actions_at(actions, time), later, time)
        return values
    zeros = np.zeros(operator.size)
    restart = criterion.restart_rate
    is_large = operator.size > _FEW_STATES
    with suppress(SolverError):
        first = Greedy(zeros if guess is None else guess, zeros, actions)
        if (restart or is_large) and (solved := operator.evaluate(first, restart)):
            bias = solved[1]
            gains = operator.follow(actions, bias) - restart * bias
            gain = gains[operator.start]
            # A discount shrinks every error. Without one, a huge bias means several classes.
            noise = 10 * ROUNDING * np.abs(bias).max() if restart else 0.0
            if np.ptp(gains) <= TUNING.tolerance * operator.unit + noise:
                return np.asarray(criterion.duration * (gain + restart * bias))
    if restart or (moves := operator.moves(actions)) is None:
        return None
    reached = breadth_first_order(moves.rates, operator.start, return_predecessors=False)
    reached.sort()
    chain = ActionTable.of(moves.rewards[None, reached], moves.rates[reached][:, reached])
    if len(reached) <= most_reduced:
        zeros[reached] = chain.average_reward(np.zeros(len(reached), np.int64))
        return zeros
    swept = deque(chain.value_iteration(np.zeros(len(reached))), 1)[0]
    return zeros + swept.lower if swept.is_within(POLICY_TOLERANCE) else None


def actions_at(actions: Ints, time: int) -> Ints:
    """A policy's actions in one step."""
    return actions[time] if actions.ndim == 2 else actions
