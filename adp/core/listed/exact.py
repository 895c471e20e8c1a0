"""The optimum of any `Operator` in steps, and the exact value of a policy, by each criterion.

A policy here is an array of actions by state, with a row for each step under a horizon.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from adp.core.criterion import Criterion
from adp.core.iteration import (
    TUNING,
    Converged,
    IterationTuning,
    backward_induction,
    converge,
)
from adp.core.multichain import ROUNDING, Table
from adp.core.operator import Greedy, Operator
from adp.models.arrays import Floats, Ints
from adp.runtime import clock
from adp.runtime.job import Job
from adp.runtime.progress import Step


@dataclass(frozen=True, eq=False)
class Solved:
    """The best `actions`, how the `run` ended, and for the LP its duals by state and action."""

    actions: Any
    run: Converged
    occupancy: Floats | None = None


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
    table = operator.table() if criterion.name == "average" else None
    if table is None or table.is_communicating:
        run = converge(operator, operator.greedy(bias), job, method, criterion, tuning)
        if table is None or run.status == "converged" or job.deadline.status:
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
    table: Table, operator: Operator, bias: Floats, job: Job, tolerance: float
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
    if criterion.horizon:
        values = operator.final()
        for time in reversed(range(int(criterion.horizon))):
            later = criterion.weight(1) * values
            values = later + operator.follow(actions_at(actions, time), later, time)
        return float(values[operator.start])
    zeros = np.zeros(operator.size)
    if criterion.discount:
        solved = operator.evaluate(Greedy(zeros, zeros, actions), criterion.restart_rate)
        assert solved is not None
        return criterion.duration * solved[0]
    moves = operator.moves(actions)
    assert moves is not None
    chain = Table.of(moves.rewards[None], moves.rates)
    return float(chain.average_reward(zeros.astype(np.int64))[operator.start])


def greedy_actions(operator: Operator, criterion: Criterion, biases: Floats) -> Ints:
    """The greedy policy of a bias, which under a horizon has a row for each step."""
    if not criterion.horizon:
        return np.asarray(operator.greedy(biases).actions)
    return np.array([operator.greedy(bias, time).actions for time, bias in enumerate(biases)])


def actions_at(actions: Ints, time: int) -> Ints:
    """A policy's actions in one step."""
    return actions[time] if actions.ndim == 2 else actions
