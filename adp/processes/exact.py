"""The optimum of a small process by each of the exact methods."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.sparse import eye_array

from adp.errors import InputError
from adp.markets.exact.iteration import Converged
from adp.models.dynamics.process import Process
from adp.models.figures import count
from adp.processes.box import box_size, most_states, shrunk
from adp.processes.optimum import (
    Solved,
    converge,
    first_limits,
    grow,
    money_scale,
    policy_iteration,
    value_iteration,
)
from adp.processes.priorities import priority_rule
from adp.runtime.job import Job
from adp.runtime.progress import Progress

_MOST_LP_STATES = 3000
#: Caps that are chosen here stop growing at this many states, by method.
_CHOSEN_STATES = {"policy-iteration": 700_000, "value-iteration": 30_000, "lp": _MOST_LP_STATES}
_CROWDING = 1e-4
_MOST_VALUE_STEPS = 20_000


def optimum(
    process: Process, job: Job, method: str = "policy-iteration", most: float = np.inf
) -> Solved:
    """Solve on the process's caps, and where it has none, on chosen ones up to `most` states."""
    limit = _MOST_LP_STATES if method == "lp" else most_states(process)
    states = limit if process.is_finite else min(limit, _CHOSEN_STATES[method], most)
    limits = first_limits(process, states)
    if limits is None or (process.is_finite and (limits < process.caps).any()):
        raise _too_large(process, method, limit, int(states))
    start, is_default = priority_rule(process, "longest-queue"), method == "policy-iteration"
    quiet = replace(job, progress=Progress())
    solved = grow(process, limits, start, states, _CROWDING, job if is_default else quiet)
    if is_default or job.deadline.status:
        return solved
    # Policy iteration has only chosen the caps. The method asked for starts afresh.
    box = solved.box
    job.progress.say(f"Solving {box.size:,} states by {method}")
    if method == "lp":
        return Solved(process, box, _by_lp(solved, job))
    return Solved(process, box, converge(box, value_iteration(box), job, _MOST_VALUE_STEPS))


def _by_lp(solved: Solved, job: Job) -> Converged:
    """The LP certifies the bound. It leaves the bias loose where the chain almost never goes, so
    the policy is evaluated and improved before it is read."""
    from adp.core.generation.tightening import Problem, tighten
    from adp.models.programs.master import master_lp
    from adp.processes.oracles import ExhaustiveOracle

    box, unit = solved.box, money_scale(solved.box)
    height = (np.abs(solved.run.values).max() or unit) / unit / 100
    features = height * eye_array(box.size, format="csr")
    oracle = ExhaustiveOracle(box, features, unit)
    found = tighten(
        Problem("exact", lambda: master_lp(box.size), oracle, 0, unit, False), box.size, job
    )
    scores = box.scores(features @ found.weights * unit)
    polished = converge(box, policy_iteration(box, scores), replace(job, progress=Progress()))
    upper = max(found.bound, polished.upper)
    return replace(polished, status=found.status, upper=upper, history=found.history)


def _too_large(process: Process, method: str, limit: int, chosen: int) -> InputError:
    ways = ["run `adp solve`, which gives a policy and a bound at any size"]
    if (lower := shrunk(process.caps, limit).max()) >= 1:
        ways.insert(0, f"give --queue-cap {lower} or less")
    states = count(box_size(process.caps))
    size = f"the caps make {states} states, and {method} takes at most {limit:,}"
    if not process.is_finite:
        size = f"{method} chooses caps for at most {chosen:,} states, which is too few for these "
        size += f"{len(process.queues)} queues"
    advice = ", or ".join(ways)
    return InputError(f"{process.locate(())}: {size}. {advice[0].upper()}{advice[1:]}.")
