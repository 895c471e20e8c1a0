"""Tables that guide a policy better than those of the bound.

In the bound, a queue trades at fixed prices. Under a policy it meets the marginal values of the
other queues, which are random. So simulate the policy, and solve each queue's dynamic program
against the states visited, as if the queues were independent. This is approximate policy iteration
with a mean-field projection on the separable basis. It proves nothing.
"""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from adp.core.evaluation import TUNING as FITTING_SEEDS
from adp.models.arrays import Floats, Ints
from adp.models.programs.separable_split import Split
from adp.processes.episodes import visited_states
from adp.processes.rule import SeparableRule
from adp.processes.separable.kernel import Steps
from adp.processes.separable.projection_kernel import Surroundings, mean_backward, mean_sweep
from adp.processes.separable.stationary import Stationary
from adp.processes.separable.timeline import greedy_rule, row_times, sweep_work
from adp.processes.separable.tuning import TUNING
from adp.runtime.job import Job

#: The runs of a pass come in so many groups, which workers share.
_GROUPS = 4
#: Without a discount, a run lasts for so many events of each queue at most.
_EVENTS_PER_QUEUE = 500
#: A decision costs as much as scoring this many further jumps.
_OVERHEAD = 15


def projected_rule(
    split: Split, steps: Steps, scores: Floats, unit_rewards: Floats, job: Job, passes: int
) -> SeparableRule | None:
    """The rule after some passes from the tables `scores`; None if not one could be made."""
    around = Surroundings.of(split, unit_rewards)
    knots = row_times(steps) if split.process.horizon else np.zeros(1)
    times, runs = _sampling_plan(split, job.effort)
    rule = None
    for number in range(passes):
        if job.deadline.status:
            break
        seeds = [(job.seed, FITTING_SEEDS, number, group) for group in range(_GROUPS)]
        current = rule or greedy_rule(split, knots, scores)
        visit = partial(visited_states, split.process, current, runs=runs, times=times)
        states = np.concatenate(job.workers.map(visit, seeds), axis=1).clip(max=split.levels.last)
        if split.process.horizon:
            new = _over_horizon(split, around, steps, times, states, job.effort)
        else:
            new = _stationary(split, around, states, scores[0], job.effort)
        if not np.isfinite(new).all():
            break
        scores = scores + TUNING.damping * (new - scores) if number else new
        rule = greedy_rule(split, knots, scores)
    return rule


def _sampling_plan(split: Split, effort: float) -> tuple[Floats, int]:
    """The times at which runs are looked at, and the runs of each group."""
    process = split.process
    units = np.ones(len(process.events))
    np.maximum.at(units, split.copies.events, split.top_units / 2)
    rate = float((process.period_rates @ units).mean())
    decisions = effort * TUNING.sampling_work / (len(process.jumps) + _OVERHEAD)
    shares = (np.arange(TUNING.looks) + 0.5) / TUNING.looks
    if process.horizon:
        times = shares * process.horizon
        if process.clock == "steps":
            times = np.unique(times.astype(np.int64)).astype(float)
        length = process.horizon * (1 if process.clock == "steps" else rate) + TUNING.fewest_steps
        runs = np.clip(decisions / length, _GROUPS * 4, TUNING.runs)
        return times, int(runs) // _GROUPS
    runs = TUNING.runs // 4
    longest = min(decisions / runs, _EVENTS_PER_QUEUE * len(process.queues)) / rate
    times = longest * (1 + 3 * shares) / 4  # The first quarter is left to forget the start.
    if process.discount:  # Each time counts as much as its money does.
        times = np.minimum(np.log1p(-shares) / math.log(process.discount), times)
    return times, runs // _GROUPS


def _over_horizon(
    split: Split, around: Surroundings, steps: Steps, times: Floats, states: Ints, effort: float
) -> Floats:
    affordable = effort * TUNING.projection_work / (sweep_work(split) * len(steps.lengths))
    count = int(np.clip(affordable, 1, min(TUNING.most_states_per_step, states.shape[1])))
    starts = np.cumsum(steps.lengths) - steps.lengths
    looks = np.searchsorted((times[1:] + times[:-1]) / 2, starts)
    scores = np.empty((steps.rows[-1] + 1, len(around.gains)))
    mean_backward(around, steps, states, looks, count, split.final_table.copy(), scores)
    return scores


def _stationary(
    split: Split, around: Surroundings, states: Ints, table: Floats, effort: float
) -> Floats:
    """Newton's method on each queue's own table, while the others' marginal values move along."""
    affordable = effort * TUNING.projection_work / (sweep_work(split) * TUNING.newton_steps)
    states = states.reshape(-1, states.shape[-1])
    count = int(np.clip(affordable / 10, 1, min(TUNING.most_stationary_states, len(states))))
    states = states[np.linspace(0, len(states) - 1, count).astype(np.int64)]
    means = around.room._replace(gains=around.gains, flows=around.flows)
    solver = Stationary(split, means)
    solver.table[:] = table
    for _ in range(TUNING.newton_steps):
        mean_sweep(around, split.process.period_rates[0], states, solver.table)
        solver.improve()
    return solver.table[None]
