"""The optimum of a small process, on caps that grow until they hardly matter."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from adp.markets.exact.iteration import Bracket, Converged, narrow
from adp.models.arrays import Floats, Ints
from adp.models.dynamics.process import Process
from adp.processes.box import Box, box_size, shrunk
from adp.processes.certificate import Bound
from adp.processes.rule import Rule
from adp.runtime.job import Job
from adp.runtime.progress import Progress
from adp.solvers.errors import SolverError

_TOLERANCE = 1e-8
_SWEEPS_A_STEP, _SWEEPS_AS_RESCUE = 50, 300
_SWEEPS_BETWEEN, _SWEEPS_FROM = 15, 10_000
_MOST_STEPS = 100
_MOST_DOUBLED = 30_000
_FIRST_LIMIT, _LEAST_LIMIT = 16, 12
#: A policy reads the table up to this share of a chosen cap. Nearer to it, the cap bends the bias.
_TRUSTED = 0.75


@dataclass(frozen=True, eq=False)
class Solved:
    """The end of an iteration on the box of a capped copy of `process`."""

    process: Process
    box: Box
    run: Converged

    def to_entry(self) -> dict[str, Any]:
        """What a checkpoint keeps."""
        return {"limits": self.box.limits, "bias": self.run.values, "status": self.run.status}

    @classmethod
    def from_entry(cls, process: Process, entry: dict[str, Any]) -> Solved:
        """The inverse of `to_entry`. The bracket is proved again from the bias."""
        limits = np.minimum(entry["limits"].reshape(len(process.queues)), process.caps)
        box = Box(process.capped(limits), limits)
        bias = entry["bias"].reshape(box.size)
        gains = box.greedy(box.scores(bias))[0]
        run = converge(box, iter([Bracket(bias, gains.min(), float(gains.max()))]), Job(), 1)
        return cls(process, box, replace(run, status=str(entry["status"])))

    @cached_property
    def distribution(self) -> Floats:
        """The greedy policy's long-run share of time in each of the box's states."""
        _, _, flows, targets = self.box.greedy(self.box.scores(self.run.values))
        return self.box.chain(flows, targets).distribution()

    @property
    def is_cut(self) -> Floats:
        """By queue: whether its cap was chosen here."""
        return np.asarray(self.box.limits < self.process.caps)

    @cached_property
    def crowding(self) -> Floats:
        """By queue: the share of time in which a chosen cap would turn something away."""
        full = self.box.states > self.box.process.windows[1].min(axis=0)
        return np.asarray(self.distribution @ full * self.is_cut)

    @cached_property
    def rule(self) -> Rule:
        """The greedy rule, for the process with its own caps."""
        room = self.box.limits - self.process.steps.max(axis=0).clip(0)
        # Where the policy stays clear of a cap, the bias is sound all the way up to it.
        trusted = np.where(self.crowding > 1e-14, (_TRUSTED * room).astype(np.int64), room)
        limits = np.where(self.is_cut, trusted, self.box.limits)
        return Rule.tabulated(self.process, self.box.grid(self.run.values), limits)


def policy_iteration(box: Box, scores: Floats) -> Iterator[Bracket]:
    """Evaluate the greedy policy exactly, then improve it in every state."""
    bias = None
    _, rewards, flows, targets = box.greedy(scores)
    while True:
        try:
            gain, bias = box.chain(flows, targets).gain_and_bias(rewards, bias)
        except SolverError:
            # A poor policy can split the states into classes. Sweeps lead to a better one.
            gain, bias = -math.inf, np.zeros(box.size) if bias is None else bias
            bias = _swept(box, bias, _SWEEPS_AS_RESCUE)[0]
        gains, rewards, flows, targets = box.greedy(box.scores(bias))
        yield Bracket(bias, max(gain, float(gains.min())), float(gains.max()))
        if box.size > _SWEEPS_FROM:
            # A better choice spreads one state a step. Sweeps spread it for far less than a solve.
            bias = _swept(box, bias, _SWEEPS_BETWEEN)[0]
            _, rewards, flows, targets = box.greedy(box.scores(bias))


def value_iteration(box: Box) -> Iterator[Bracket]:
    """Relative value iteration on the uniformised chain."""
    bias = np.zeros(box.size)
    while True:
        bias, gains = _swept(box, bias, _SWEEPS_A_STEP)
        yield Bracket(bias, float(gains.min()), float(gains.max()))


def _swept(box: Box, bias: Floats, sweeps: int) -> tuple[Floats, Floats]:
    """The bias after some sweeps, and its T."""
    uniform_rate = 1e-300
    gains, _, flows, _ = box.greedy(box.scores(bias))
    for _ in range(sweeps):
        uniform_rate = max(uniform_rate, 1.2 * flows.sum(axis=1).max(), _pace(box.process) / 10)
        bias = bias + (gains - gains[0]) / uniform_rate
        gains, _, flows, _ = box.greedy(box.scores(bias))
    return bias, gains


def _pace(process: Process) -> float:
    return max(event.rate for event in process.events) or 1e-3 * max(
        event.top_rate for event in process.events
    )


def money_scale(box: Box) -> float:
    """The size of the profit rates that the process can have near empty queues."""
    near = box.states.sum(axis=1) <= np.sort(box.states.sum(axis=1))[min(20, box.size - 1)]
    process = box.process
    myopic = box.greedy(np.zeros(box.targets.shape))[1][np.unique(box.cells[near])]
    earned = np.abs(process.rewards * [event.rate for event, _ in process.jumps]).max()
    return float(max(np.abs(myopic).max(), np.abs(process.holding_costs).max(), earned)) or 1.0


def converge(
    box: Box, brackets: Iterator[Bracket], job: Job, steps: int = _MOST_STEPS, slack: float = 1.0
) -> Converged:
    """Follow an iteration until its bracket closes to `slack` times the usual tolerance."""
    tolerance = slack * _TOLERANCE * money_scale(box)
    return narrow(brackets, 0.0, tolerance, box.size, steps, job.deadline, job.progress)


def first_limits(process: Process, states: float) -> Ints | None:
    """The caps to begin with; None if so many states cannot hold a fair part of every queue."""
    if box_size(process.caps) <= states:
        return process.caps
    jump = np.maximum(process.windows[0], process.steps).max(axis=0)
    least = np.minimum(np.maximum(_LEAST_LIMIT, 3 * jump), process.caps)
    if box_size(least) > states:
        return None
    usual = shrunk(np.minimum(_FIRST_LIMIT, process.caps), min(states, 2e4))
    return np.asarray(np.maximum(least, usual))


def grow(
    process: Process, limits: Ints, start: Rule, states: float, crowding: float, job: Job
) -> Solved:
    """Solve by policy iteration on ever higher caps, up to so many `states`.

    A cap is high enough when its height times the share of time spent at it is below `crowding`.
    """
    while True:
        box = Box(process.capped(limits), limits)
        job.progress.say(f"Solving {box.size:,} states by policy iteration")
        run = converge(box, policy_iteration(box, start.scores(process, box.states)), job)
        solved = Solved(process, box, run)
        if job.deadline.status or not solved.is_cut.any():
            return solved
        limits, start = _higher(solved, states, crowding), solved.rule
        if box_size(limits) < 1.5 * box_size(box.limits) and not (
            box.size < 20_000 and (limits > box.limits).any()
        ):
            return solved


def _higher(solved: Solved, states: float, crowding: float) -> Ints:
    """Caps at which a geometric tail would be thin enough, at most doubled, and within `states`."""
    limits, shares = solved.box.limits, solved.crowding.clip(1e-300, 0.5)
    for allowed in crowding * 2.0 ** np.arange(60):
        needed = np.log(np.minimum(allowed / (2 * limits + 1), 1)) / np.log(shares)
        factors = np.where(shares * limits > allowed, needed.clip(1.15, 2), 1)
        higher = np.minimum(np.ceil(limits * factors), solved.process.caps).astype(np.int64)
        if box_size(higher) <= states:
            return np.asarray(higher)
    return limits


def table_bound(solved: Solved, job: Job) -> Bound:
    """A bound for the process with its own caps, from a bias that is flat beyond the box.

    That is the optimum of a kinder process, whose long queues may forget their excess at will.
    Where that pays too well, the box is doubled.
    """
    process, limits, terms = solved.process, solved.box.limits, "a table of states"
    if not solved.is_cut.any():
        return Bound(terms, solved.run.upper, solved.box.size, solved.run.status)
    best = Bound(terms, math.inf, 0)
    while True:
        box, quiet = Box(process, limits), replace(job, progress=Progress())
        scores = solved.rule.scores(process, box.states)
        run = converge(box, policy_iteration(box, scores), quiet, _MOST_STEPS // 4, slack=100)
        upper = float(box.greedy(box.scores(run.values))[0].max()) + _TOLERANCE * money_scale(box)
        upper = upper if box.holds_beyond(run.values) else math.inf
        best = Bound(terms, min(best.value, upper), box.size, job.deadline.status or "converged")
        limits = np.minimum(2 * limits, process.caps)
        close = upper - solved.run.upper <= 1e3 * _TOLERANCE * money_scale(box)
        if close or job.deadline.status or box_size(limits) > _MOST_DOUBLED:
            return best
