"""A full table for each queue: the search for the prices of the least bound, and two policies."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from adp.files.stored.document import digest
from adp.models.arrays import Floats
from adp.models.dynamics.process import Process
from adp.models.programs.separable_split import Split
from adp.processes.rule import SeparableRule
from adp.processes.separable.dual import Dual
from adp.processes.separable.fluid import solve_fluid
from adp.processes.separable.projection import projected_rule
from adp.processes.separable.timeline import greedy_rule, pass_work, row_times
from adp.processes.separable.tuning import TUNING
from adp.runtime import clock
from adp.runtime.job import Job
from adp.runtime.progress import Step


def fits(split: Split) -> bool:
    """Whether the tables are small enough to try."""
    return split.size <= TUNING.most_size and pass_work(split) <= TUNING.most_pass_work


@dataclass(frozen=True, eq=False)
class Tables:
    """The queues' own problems at the prices `point`, and the `bound` that they certify."""

    dual: Dual
    point: Floats
    bound: float = math.inf
    status: str = "converged"
    history: tuple[Step, ...] = ()

    def greedy_rule(self) -> SeparableRule:
        """The rule that is greedy for the sum of the tables."""
        split = self.dual.split
        knots = row_times(self.dual.steps) if split.process.horizon else np.zeros(1)
        return greedy_rule(split, knots, self.dual.scores(self.point))

    def projected_rule(self, job: Job, passes: int = TUNING.passes) -> SeparableRule | None:
        """The rule of `projection.py`, from these tables and with their rents."""
        dual = self.dual
        unit_rewards = dual.space.at(self.point[-1:])[0, -1 - len(dual.split.slopes) : -1]
        scores = dual.scores(self.point)
        return projected_rule(dual.split, dual.steps, scores, unit_rewards, job, passes)


def tightest_tables(split: Split, job: Job) -> Tables:
    """Minimise the smoothed bound at ever smaller widths, and certify the result of each."""
    dual = Dual(split)
    started = clock.now()
    work = pass_work(split)
    affordable = job.effort * TUNING.search_work / work
    is_short = bool(split.process.horizon) and affordable < TUNING.short_search
    widths = TUNING.short_widths if is_short else TUNING.widths
    most = int(
        np.clip(affordable / len(widths), TUNING.fewest_evaluations, TUNING.most_evaluations)
    )

    def restored(entry: dict[str, Any]) -> Floats:
        return np.asarray(entry["point"], np.float64).reshape(dual.origin.shape)

    key = f"separable prices of {digest(split.process.fingerprint)}, {most} evaluations"
    saved = job.checkpoint.read(key, restored)
    start = _fluid_start(dual, job) if is_short and saved is None else dual.origin
    point = best = start if saved is None else saved
    least = math.inf
    history: list[Step] = []
    for width in widths if saved is None and point.size else ():
        point = dual.minimise(point, width * split.money, most, job.deadline)
        bound = dual.bound(point)
        if bound <= least:
            best = point
            least = bound
        history.append(Step(len(history) + 1, -math.inf, least, 0, clock.now() - started))
        if job.deadline.status:
            break
    status = job.deadline.status or "converged"
    if status == "converged":
        job.checkpoint.put(key, {"point": best})
    pieces = int(np.clip(job.effort * TUNING.certifying_work / work, 1, TUNING.most_pieces))
    least = min(least, dual.bound(best, pieces))
    history.append(Step(len(history) + 1, -math.inf, least, 0, clock.now() - started))
    return Tables(dual, best, least, status, tuple(history))


def _fluid_start(dual: Dual, job: Job) -> Floats:
    """Long queues leave time for few evaluations, but the fluid LP fits them best."""
    if not dual.origin.size:
        return dual.origin
    plan = solve_fluid(dual.split.process, replace(job, solver=replace(job.solver, write_to=None)))
    return dual.point_of(plan.rule) if plan.rule else dual.origin


def rough_rule(process: Process, job: Job) -> SeparableRule | None:
    """Tables near the true values, found quickly: a critic for runs of other policies."""
    split = Split(process)
    if not fits(split):
        return None
    dual = Dual(split)
    return Tables(dual, dual.origin).projected_rule(job, passes=2)
