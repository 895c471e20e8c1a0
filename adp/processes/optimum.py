"""The optimum of a small process, on caps that grow until they hardly matter."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from adp.core import horizon, iteration
from adp.core.iteration import Converged, IterationTuning
from adp.core.method import Attempt
from adp.core.operator import Greedy
from adp.models.arrays import Flags, Floats, Ints
from adp.models.dynamics.process import Process
from adp.processes.box import ProcessBox, box_size, most_states, shrink, whole_box
from adp.processes.occupancy import (
    Occupancy,
    horizon_occupancy,
    horizon_sweeps,
    long_run_occupancy,
)
from adp.processes.proof import Proof
from adp.processes.rule import FixedRule, ScoreRule
from adp.runtime.job import Job
from adp.runtime.progress import Progress

TABLE = "a table of states"


@dataclass(frozen=True)
class BoxTuning:
    """How caps are chosen for queues that have none."""

    #: The first caps lie this far above the start, or at the least this far, or three jumps.
    first_room: int = 16
    least_room: int = 12
    #: A box of up to so many states is solved in a moment, so even a small rise is worth trying.
    quick_states: int = 20_000
    #: Beyond so many states a linear solve is dear, and sweeps between two of them pay.
    sweeps_from: int = 10_000
    #: The bound's box is doubled up to so many states. Its cells have several states each.
    most_doubled: int = 30_000
    #: A policy reads the table up to this share of a chosen cap. Nearer, the cap bends the bias.
    trusted: float = 0.75
    #: Over a horizon in steps, the most states times steps: a policy of 240 MB.
    most_entries: float = 3e7
    #: Over any horizon, the most states times jumps times sweeps, for each state allowed.
    work_a_state: float = 2000.0


TUNING = BoxTuning()
_ITERATION = IterationTuning(sweeps_a_bracket=50, most_policies=100, most_brackets=20_000)


@dataclass(frozen=True, eq=False)
class BoxOptimum:
    """The end of an iteration on the box of a capped copy of `process`.

    Over a horizon, the bias has a row for each of the `knots`.
    """

    process: Process
    box: ProcessBox
    run: Converged
    knots: Floats | None = None

    def to_entry(self) -> dict[str, Any]:
        """What a checkpoint keeps."""
        return {"limits": self.box.limits, "bias": self.run.values, "status": self.run.status}

    @classmethod
    def from_entry(cls, process: Process, first: ProcessBox, entry: dict[str, Any]) -> BoxOptimum:
        """The inverse of `to_entry`. The bracket is proved again from the bias."""
        limits = np.minimum(entry["limits"].reshape(len(process.queues)), process.tops)
        box = (
            first if (limits == first.limits).all() else ProcessBox(process.capped(limits), limits)
        )
        greedy = box.greedy(entry["bias"].reshape(box.size))
        found = iteration.bracket(box, greedy, process.criterion.restart_rate)
        run = iteration.narrow(box, iter([found]), Job(), process.criterion)
        return cls(process, box, replace(run, status=str(entry["status"])))

    @cached_property
    def occupancy(self) -> Occupancy:
        """That of the greedy policy, within the box's caps."""
        if self.knots is not None:
            return horizon_occupancy(self.box, self.knots, self.run.values)
        return long_run_occupancy(self.box, self.box.greedy(self.run.values).actions)

    @property
    def is_cut(self) -> Flags:
        """By queue: whether its cap was chosen here."""
        return np.asarray(self.box.limits < self.process.tops)

    @cached_property
    def crowding(self) -> Floats:
        """By queue: the share of time in which a chosen cap would turn something away."""
        if not self.is_cut.any():
            return np.zeros(len(self.is_cut))
        full = self.box.states > self.box.process.windows[1].min(axis=0)
        return np.asarray(self.occupancy.shares @ full * self.is_cut)

    @property
    def distortion(self) -> float:
        """The greatest height of a chosen cap times its crowding: about the units that it hides."""
        return float((self.crowding * self.box.limits).max())

    @cached_property
    def rule(self) -> ScoreRule:
        """The greedy rule, for the process with its own caps."""
        process = self.process
        box = self.box
        room = (box.limits - process.steps.max(axis=0).clip(0)).clip(0)
        # Where the policy stays clear of a cap, the bias is sound all the way up to it.
        near = TUNING.trusted * room + (1 - TUNING.trusted) * np.minimum(process.start, room)
        trusted = np.where(self.crowding > 1e-14, near.astype(np.int64), room)
        limits = np.where(self.is_cut, trusted, box.limits)
        if process.format_version == 1 and len(limits) <= 64:  # NumPy's limit on axes.
            return ScoreRule.tabulated(process, box.grid(self.run.values), limits)
        knots = np.zeros(1) if self.knots is None else self.knots
        rows = self.run.values.reshape(len(knots), -1)
        if not self.is_cut.any():
            return ScoreRule.listed(process, box.states, rows, limits, knots)
        states = np.indices(tuple(box.limits + 1)).reshape(len(limits), -1).T
        return ScoreRule.listed(
            process, states, box.grid(rows).reshape(len(knots), -1), limits, knots
        )


def affordable_states(process: Process, states: float) -> float:
    """The states that take as long over the process's horizon as so many do without one."""
    states = min(states, most_states(process))
    if not process.horizon:
        return states
    sweeps = horizon_sweeps(process)
    work = states * TUNING.work_a_state / (sweeps * (1 if process.clock == "steps" else 5))
    entries = TUNING.most_entries / (sweeps if process.clock == "steps" else 200)
    return min(states, work / max(len(process.jumps) / 4, 1), entries)


def first_box(process: Process, states: float) -> ProcessBox | None:
    """The box to begin with; None if so many states cannot hold a fair part of every queue."""
    if (box := whole_box(process, states)) is not None:
        return box
    jump = np.maximum(process.windows[0], process.steps).max(axis=0)
    least = np.minimum(process.start + np.maximum(TUNING.least_room, 3 * jump), process.tops)
    if box_size(least) > states:
        return None
    usual = np.minimum(process.start + TUNING.first_room, process.tops)
    limits = np.maximum(least, shrink(usual, min(states, TUNING.quick_states)))
    return ProcessBox(process.capped(limits), limits)


def solve_box(
    process: Process,
    box: ProcessBox,
    first: Greedy,
    job: Job,
    method: str = iteration.METHODS[0],
    tuning: IterationTuning = _ITERATION,
) -> BoxOptimum:
    """Iterate from the policy `first`. Over a horizon, either method goes backwards once."""
    criterion = process.criterion
    if criterion.horizon:
        plan = horizon.solve_horizon(box, criterion, process.period_starts, job)
        return BoxOptimum(process, box, plan.run, plan.knots)
    if has_classes(box):
        from adp.processes.classes import iterate_by_classes

        tuning = replace(tuning, most_brackets=tuning.most_policies)
        run = iteration.narrow(box, iterate_by_classes(box, first), job, criterion, tuning)
        return BoxOptimum(process, box, run)
    tuning = replace(tuning, sweeps_between_solves=15 * (box.size > TUNING.sweeps_from))
    return BoxOptimum(process, box, iteration.converge(box, first, job, method, criterion, tuning))


def has_classes(box: ProcessBox) -> bool:
    """Whether the optimal average may differ between states, in a box small enough to tell."""
    is_plain = box.size == len(box.states) <= TUNING.quick_states
    return box.process.criterion.name == "average" and is_plain and not box.is_communicating


def first_policy(process: Process, box: ProcessBox, rule: FixedRule) -> Greedy:
    """A rule's actions in a box, as the start of an iteration."""
    greedy = box.decide(rule.scores(process, box.states), np.zeros(box.size))
    return replace(greedy, gains=greedy.actions.rewards)


def grow(
    process: Process, box: ProcessBox, start: FixedRule, states: float, distortion: float, job: Job
) -> BoxOptimum:
    """Solve on ever higher caps, up to so many `states`, until their `distortion` is this low."""
    while True:
        job.progress.say(f"Solving {box.size:,} states")
        solved = solve_box(process, box, first_policy(process, box, start), job)
        if job.deadline.status or not solved.is_cut.any():
            return solved
        limits = _higher(solved, states, distortion)
        is_quick = box.size < TUNING.quick_states and (limits > box.limits).any()
        if box_size(limits) < 1.5 * box_size(box.limits) and not is_quick:
            return solved
        box = ProcessBox(process.capped(limits), limits)
        start = solved.rule


def _higher(solved: BoxOptimum, states: float, distortion: float) -> Ints:
    """Caps at which a geometric tail would be thin enough, at most doubled, and within `states`."""
    limits = solved.box.limits
    shares = solved.crowding.clip(1e-300, 0.5)
    for allowed in distortion * 2.0 ** np.arange(60):
        needed = np.log(np.minimum(allowed / (2 * limits + 1), 1)) / np.log(shares)
        factors = np.where(shares * limits > allowed, needed.clip(1.15, 2), 1)
        higher = np.minimum(np.ceil(limits * factors), solved.process.tops).astype(np.int64)
        if box_size(higher) <= states:
            return np.asarray(higher)
    return limits


def table_bound(solved: BoxOptimum, job: Job) -> Attempt:
    """A bound for the process with its own caps, from a bias that is flat beyond the box.

    That is the optimum of a kinder process, whose long queues may forget their excess at will.
    Where that pays too well, the box is doubled.
    """
    process = solved.process
    if not solved.is_cut.any():
        return Attempt(TABLE, solved.run.status, solved.run.upper, details=Proof(solved.box.size))
    if process.horizon and not _is_flat_enough(process, solved.is_cut):
        return Attempt(TABLE, details=Proof(solved.box.size))
    job.progress.say("Proving a bound from the table")
    quiet = replace(job, progress=Progress())
    tuning = replace(_ITERATION, tolerance=100 * _ITERATION.tolerance, most_policies=25)
    limits = solved.box.limits
    least = math.inf
    while True:
        box = ProcessBox(process.capped(process.tops), limits)
        first = first_policy(process, box, solved.rule)
        run = solve_box(process, box, first, quiet, tuning=tuning).run
        upper = run.upper if process.horizon else _proved_by(box, run.values)
        least = min(least, upper)
        limits = np.minimum(2 * limits, process.tops)
        slack = 10 * tuning.tolerance * box.unit * process.criterion.duration
        most = affordable_states(process, TUNING.most_doubled)
        if upper - solved.run.upper <= slack or job.deadline.status or box_size(limits) > most:
            status = job.deadline.status or "converged"
            return Attempt(TABLE, status, least, details=Proof(box.size))


def _proved_by(box: ProcessBox, bias: Floats) -> float:
    criterion = box.process.criterion
    gain = iteration.bracket(box, box.greedy(bias), criterion.restart_rate).upper
    gain += _ITERATION.tolerance * box.unit
    return criterion.duration * gain if box.holds_beyond(bias) else math.inf


def _is_flat_enough(process: Process, is_cut: Flags) -> bool:
    """Whether, past the box, neither the final value nor any rate grows with a queue."""
    grows = process.final_values > 0
    grows[[process.positions[event.per] for event in process.events if event.per]] = True
    return not (grows & is_cut).any()
