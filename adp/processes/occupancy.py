"""What a rule earns, computed exactly where it reaches few states."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from adp.core.chains.multigrid import GridChain
from adp.core.estimates import Estimate
from adp.core.horizon import follow_policy
from adp.models.arrays import Floats
from adp.models.dynamics.process import Process
from adp.models.dynamics.process_kernel import act
from adp.processes.box import (
    Flows,
    ProcessBox,
    box_size,
    most_states,
    possible,
    reached,
    shrink,
    whole_box,
)
from adp.processes.figures import ProcessEvaluation
from adp.processes.rule import BaseRule, FixedRule, ScoreRule
from adp.solvers.errors import SolverError

#: The states in which to look for a rule that stays in a corner of its box, and the most of any.
_STATES_TRIED = 5000
_MOST_STATES = 100_000
#: Over a horizon, the most states times jumps times sweeps: a second or two.
_MOST_WORK = 1e8
#: A sweep costs as much as this many further states times jumps.
_SWEEP_OVERHEAD = 5000


@dataclass(frozen=True, eq=False)
class Occupancy:
    """A policy's profit, its share of the time in each state of a box, and each jump's mean rate.

    Under a discount, later time counts for less.
    """

    box: ProcessBox
    profit: float
    shares: Floats
    rates: Floats

    @property
    def evaluation(self) -> ProcessEvaluation:
        """The figures that are reported."""
        process = self.box.process
        rates = np.bincount(process.owners, self.rates, len(process.events))
        return ProcessEvaluation(
            "ok",
            self.profit,
            queue_lengths=Estimate.of(np.asarray(self.shares @ self.box.states, float)[None]),
            event_rates=Estimate.of(rates.astype(float)[None]),
        )


def long_run_occupancy(box: ProcessBox, flows: Flows) -> Occupancy:
    """Of actions that never change. A discount is a restart."""
    criterion = box.process.criterion
    kept = reached(flows.targets, flows.rates > 0, box.start)
    targets = np.where(flows.rates[kept] > 0, flows.targets[kept], kept[:, None])
    chain = GridChain(
        flows.rates[kept],
        np.searchsorted(kept, targets),
        box.states[kept][:, box.limits > 0],
        int(np.searchsorted(kept, box.start)),
        criterion.restart_rate,
    )
    shares = np.zeros(box.size)
    shares[kept] = chain.distribution()
    profit = criterion.duration * float(shares @ flows.rewards)
    return Occupancy(box, profit, shares, shares @ flows.rates)


def horizon_occupancy(box: ProcessBox, knots: Floats, scores: Floats | FixedRule) -> Occupancy:
    """Of a rule, or of the greedy policy of a bias with a row for each of the `knots`."""
    process = box.process

    def actions(piece: int) -> Flows:
        time = knots[piece]
        if isinstance(scores, FixedRule):
            own = scores.scores(process, box.states, time)
        else:
            own = box.scores(scores[piece])
        rates, rewards = act(process.dynamics_at(time), box.states, own)
        return Flows(rewards, rates, box.targets)

    profit = 0.0
    times = np.zeros(box.size)
    counts = np.zeros(len(process.jumps))
    for stay in follow_policy(box, process.criterion, knots, actions):
        profit += stay.profit
        times += stay.times
        counts += stay.times @ stay.actions.rates
    return Occupancy(box, profit, times / times.sum(), counts / times.sum())


def horizon_sweeps(process: Process) -> float:
    """About how many passes over the states one pass through the horizon takes."""
    if process.clock == "steps":
        return float(process.horizon or 1)
    rates = process.top_total_rates
    pace = rates.max() if np.isfinite(rates).all() else 10 * process.period_rates.sum(axis=1).max()
    return float(pace * (process.horizon or 0) + 10 * len(process.period_starts) + 200)


def exact_evaluation(process: Process, rule: BaseRule) -> ProcessEvaluation | None:
    """None if the rule reaches too many states, or plans as it goes."""
    if not isinstance(rule, FixedRule):
        return None
    try:
        found = _over_horizon(process, rule) if process.horizon else _in_long_run(process, rule)
    except SolverError:
        return None
    return found.evaluation if found else None


def _over_horizon(process: Process, rule: FixedRule) -> Occupancy | None:
    knots = rule.table(process).knots
    knots = np.ceil(knots) if process.clock == "steps" else knots
    knots = np.union1d(knots[(knots > 0) & (knots < (process.horizon or 0))], process.period_starts)
    each = _MOST_WORK / max(horizon_sweeps(process), len(knots)) - _SWEEP_OVERHEAD
    box = whole_box(process, min(each / len(process.jumps), _MOST_STATES))
    return horizon_occupancy(box, knots, rule) if box else None


def _in_long_run(process: Process, rule: FixedRule) -> Occupancy | None:
    most = min(_MOST_STATES, most_states(process))
    if (box := whole_box(process, most)) is None:
        has_table = isinstance(rule, ScoreRule) and rule.bias.size and box_size(rule.limits) <= most
        tried = shrink(process.tops, min(_STATES_TRIED, most))
        limits = np.minimum(rule.limits, process.tops) if has_table else tried  # type: ignore[attr-defined]
        if not limits.any() or (limits < process.start).any():
            return None
        box = ProcessBox(process.capped(limits), limits)
    rates, rewards = act(process.dynamics, box.states, rule.scores(process, box.states))
    leaves = (rates > 0) & ~possible(box.process, box.states)
    if leaves[reached(box.targets, rates > 0, box.start)].any():
        return None
    found = long_run_occupancy(box, Flows(rewards, rates, box.targets))
    return found if math.isfinite(found.profit) else None
