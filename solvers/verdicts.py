"""Telling infeasible from unbounded, which every solver sometimes confuses."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from adp.solvers.base import TOLERANCE
from adp.solvers.matrices import Matrices, RowBlock
from adp.solvers.ranges import INFINITY
from adp.solvers.solution import Floats, Solution, Status

_LEAST_GAIN = 1e-12


def evident(lp: Matrices) -> Solution | None:
    """The answer where limits cross or there is no column. Some solvers fail on such an LP."""
    if (lp.lower > lp.upper).any() or (lp.rows.lower > lp.rows.upper).any():
        return lp.unsolved(Status.INFEASIBLE)
    if len(lp.cost):
        return None
    if not lp.admits(lp.cost, TOLERANCE):
        return lp.unsolved(Status.INFEASIBLE)
    return lp.optimal(lp.cost, np.zeros(len(lp.rows)))


def settled(lp: Matrices, solve: Callable[[Matrices], Solution]) -> Status:
    """Why an LP has no optimum, by two LPs that cannot be unbounded; FAILED if it has one."""
    point = solve(replace(lp, cost=np.zeros_like(lp.cost)))
    if point.status is not Status.OPTIMAL:
        return Status.INFEASIBLE if point.status is Status.UNBOUNDED else point.status
    # Some point is feasible. Is there a direction that gains, and that no limit ever stops?
    rows = RowBlock(lp.rows.matrix, _held(lp.rows.lower, -np.inf), _held(lp.rows.upper, np.inf))
    ray = solve(Matrices(lp.maximise, lp.cost, 0.0, _held(lp.lower, -1), _held(lp.upper, 1), rows))
    if ray.status is Status.TIME_LIMIT:
        return ray.status
    gains = abs(ray.objective) > _LEAST_GAIN * (np.abs(lp.cost) @ np.abs(ray.values))
    return Status.UNBOUNDED if gains else Status.FAILED


def _held(limits: Floats, otherwise: float) -> Floats:
    return np.where(np.abs(limits) < INFINITY, 0.0, otherwise)
