"""The optimum of a small process by each of the exact methods."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy.sparse import eye_array

from adp.core.iteration import Converged
from adp.core.operator import Operator
from adp.errors import InputError
from adp.models.arrays import Floats
from adp.models.dynamics.process import Process
from adp.models.figures import count
from adp.processes.box import box_size, most_states, shrink
from adp.processes.optimum import (
    BoxOptimum,
    affordable_states,
    first_box,
    grow,
    has_classes,
    solve_box,
)
from adp.processes.priorities import priority_rule
from adp.runtime.job import Job
from adp.runtime.progress import Progress

#: The LP has a column for each state, and over a horizon for each state in each step.
_MOST_LP_STATES = 3000
_MOST_LP_COLUMNS = 30_000
#: Caps that are chosen here stop growing at this many states, by method.
_CHOSEN_STATES = {"policy-iteration": 700_000, "value-iteration": 30_000, "lp": _MOST_LP_STATES}
#: They stop sooner once they hide only so many units, or where the total counts, so many.
_DISTORTION = 1e-4
_DISTORTION_OF_TOTALS = 1e-7


def optimum(
    process: Process, job: Job, method: str = "policy-iteration", most: float = math.inf
) -> BoxOptimum:
    """Solve on the process's caps, and where it has none, on chosen ones up to `most` states."""
    limit = affordable_states(process, most_states(process))
    if method == "lp":
        limit = min(limit, _MOST_LP_STATES, _MOST_LP_COLUMNS / (process.horizon or 1))
    has_caps = process.is_finite and not _only_time_limits(process)
    states = limit if has_caps else min(limit, _CHOSEN_STATES[method], most)
    box = first_box(process, states)
    if box is None or (has_caps and (box.limits < process.tops).any()):
        raise _too_large(process, method, int(limit), int(states))
    is_direct = method == "policy-iteration" or (method != "lp" and process.horizon)
    quiet = replace(job, progress=Progress())
    start = priority_rule(process, "longest-queue")
    allowed = _DISTORTION if process.criterion.name == "average" else _DISTORTION_OF_TOTALS
    solved = grow(process, box, start, states, allowed, job if is_direct else quiet)
    if is_direct or job.deadline.status:
        return solved
    # That has only chosen the caps. The method asked for starts afresh.
    box = solved.box
    job.progress.say(f"Solving {box.size:,} states by {method}")
    if method == "lp":
        return _by_lp(solved, job)
    return solve_box(process, box, box.greedy(np.zeros(box.size)), job, method)


def _only_time_limits(process: Process) -> bool:
    """Whether some queue is bounded only by the number of steps in which it can grow."""
    return bool((process.ceilings < np.minimum(process.caps, process.pools.totals)).any())


def _by_lp(solved: BoxOptimum, job: Job) -> BoxOptimum:
    """The LP certifies the bound. It leaves the bias loose where the chain almost never goes, so
    the policy is evaluated and improved before it is read."""
    from adp.processes.oracles import Unrolled

    process = solved.process
    box = solved.box
    height = float(np.abs(solved.run.values).max())
    content = process.fingerprint, box.limits
    if process.horizon:
        lp = _solve_lp(Unrolled(box), 0.0, process.horizon, height, content, job)
    else:
        criterion = process.criterion
        lp = _solve_lp(box, criterion.restart_rate, criterion.duration, height, content, job)
        solved = solve_box(process, box, box.greedy(lp.values), replace(job, progress=Progress()))
    # With several classes, the LP bounds the best of them, which the start may not reach.
    upper = solved.run.upper if has_classes(box) else max(lp.upper, solved.run.upper)
    status = solved.run.status if lp.status == "converged" else lp.status
    return replace(solved, run=replace(solved.run, status=status, upper=upper, history=lp.history))


def _solve_lp(
    operator: Operator, restart: float, duration: float, height: float, content: object, job: Job
) -> Converged:
    """By constraint generation, since actions are not listed. The bias is about `height` high."""
    from adp.core.generation.tightening import MasterProblem, tighten
    from adp.models.programs.master import master_lp
    from adp.processes.oracles import ExhaustiveProcessOracle

    unit = operator.unit
    features = (height or unit) / unit / 100 * eye_array(operator.size, format="csr")
    oracle = ExhaustiveProcessOracle(operator, features, unit, restart)
    problem = MasterProblem(
        "exact",
        lambda: master_lp(operator.size),
        oracle,
        0,
        duration * unit,
        False,
        content=content,
    )
    found = tighten(problem, operator.size, job)
    bias: Floats = features @ found.weights * unit
    return Converged(found.status, bias, -math.inf, found.bound, found.history)


def _too_large(process: Process, method: str, limit: int, chosen: int) -> InputError:
    ways = ["run `adp solve`, which gives a policy and a bound at any size"]
    if (lower := shrink(process.tops, limit).max()) >= max(process.start.max(), 1):
        ways.insert(0, f"give --queue-cap {lower} or less")
    over = " over this horizon" if process.horizon else ""
    if process.is_finite and limit < 2:
        size = f"the queues have too many states for {method}{over}"
    elif process.is_finite:
        states = count(box_size(process.tops))
        size = f"the queues have up to {states} states, and {method} takes at most {limit:,}{over}"
    else:
        size = f"{method} chooses caps for at most {chosen:,} states{over}, which is too few for "
        size += f"these {len(process.queues)} queues"
    advice = ", or ".join(ways)
    return InputError(f"{process.locate(())}: {size}. {advice[0].upper()}{advice[1:]}.")
