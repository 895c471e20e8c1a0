"""Constraint generation on a master LP to which a user has added variables, rows or costs.

The plain driver keeps the weights with the smallest bound, and stops when the gain meets it. Here
the objective is the user's, and those weights may break the user's rows. So the search keeps a
whole feasible point, and stops when the LP's objective meets that point's.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from adp.core.generation.driver import StopRule
from adp.core.generation.master import Master
from adp.core.generation.oracle import IN_OUT_STEPS, Oracle, Separation
from adp.models.arrays import Floats


@dataclass(frozen=True, eq=False)
class Point:
    """Values of all the model's variables that meet every row, generated or not."""

    values: Floats
    objective: float
    found: Separation


def optimise(
    master: Master, oracle: Oracle, stop: StopRule, watch: Callable[[int, Point | None], None]
) -> tuple[str, Point | None]:
    """The status and the best feasible point. `watch` sees each round's number and best point."""
    best: Point | None = None
    last = None
    sign = -1 if master.program.maximises else 1
    for number in itertools.count(1):
        if (candidate := master.solve(stop.deadline)) is None or master.solution is None:
            break
        outside = master.solution.values
        target = master.solution.objective
        before = best.objective if best else None
        for step in IN_OUT_STEPS if best else (1.0,):
            values = best.values + step * (outside - best.values) if best else outside
            found = oracle.separate(master.candidate(values))
            rows = candidate.violated(found.rows)
            # A local search shows a point to be feasible only by finding nothing more.
            point = _feasible(master, values, found) if found.certified or not len(rows) else None
            if point and (best is None or sign * point.objective <= sign * best.objective):
                best = point
            if len(rows):
                break
        watch(number, best)
        if best and sign * (best.objective - target) <= stop.tolerance * (1 + abs(target)):
            return "converged", best
        if not len(rows) or (candidate.repeats(last) and before == (best and best.objective)):
            return "stalled", best
        last = candidate
        if stop.deadline.status or number >= stop.most_rounds:
            return stop.deadline.status or "round_limit", best
        master.add(rows)
    return stop.deadline.status or "time_limit", best


def _feasible(master: Master, values: Floats, found: Separation) -> Point | None:
    """The point with its gains moved to where the oracle's rows hold, if the model allows that."""
    own = master.candidate(values)
    rows = found.rows
    needed = np.full(master.parts, -np.inf)
    np.maximum.at(needed, rows.part, rows.reward + rows.drift @ own.weights)
    for gains in (needed, np.maximum(needed, own.gains)):
        moved = master.with_gains(values, gains)
        if (objective := master.program.objective_at(moved)) is not None:
            return Point(moved, objective, found)
    return None
