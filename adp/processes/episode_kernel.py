"""The inner loop of runs that end: over a horizon, or under a discount.

A run is credited with each state's mean reward, not with what happened to be drawn. Beside that it
sums the martingale of a *critic*, a table of values: what each jump adds to that table, less the
mean of this. The martingale has the mean 0 under any policy. If the table is near the policy's true
values, it is also most of the run's luck, so taking it off narrows the interval.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from adp.models.arrays import Floats, Ints
from adp.models.compiled import inline, kernel, signed, unsigned
from adp.models.dynamics.process_kernel import Decision, Dynamics, decide, find_blocks, move_blocks
from adp.models.random_bits import random_bits
from adp.processes.scoring import BiasTable, Columns, fill_columns, fill_differences, shift_columns

#: The entries of `Episodes.sums`.
EARNED, MARTINGALE = range(2)


class Calendar(NamedTuple):
    """When rates change, and how time passes.

    From `starts[p]` on, event e of the dynamics has the rate `rates[p, events[e]]`. Money at time t
    counts exp(−`decay`·t) until `fading`, and from then on as much as it did there.
    """

    starts: Floats
    rates: Floats
    events: Ints
    in_steps: bool
    decay: float
    fading: float


class Episodes(NamedTuple):
    """Runs, a row each: where they stand, and their discounted integrals so far."""

    seed: np.uint64
    #: Where each run's random numbers begin in the seed's stream.
    firsts: Ints
    draws: Ints
    times: Floats
    queues: Ints
    sums: Floats
    lengths: Floats
    flows: Floats


class Scorer(NamedTuple):
    """A rule's `columns` and `table`, and the `critic`, unless the table `is_critic`."""

    columns: Columns
    table: BiasTable
    critic: BiasTable
    is_critic: bool


class Scratch(NamedTuple):
    """Room for one state, by jump: the additive scores, all scores, and those of the critic."""

    additive: Floats
    scores: Floats
    changes: Floats
    blocked: Ints
    decision: Decision


@kernel
def advance_episodes(
    dynamics: Dynamics,
    calendar: Calendar,
    scorer: Scorer,
    runs: Episodes,
    ends: Floats,
    scratch: Scratch,
    most_draws: int,
) -> None:
    """Take each run on to its time in `ends`, or until `most_draws` have been made in all.

    The rates in `dynamics` are overwritten.
    """
    for run in range(len(ends)):
        queues = runs.queues[run]
        find_blocks(dynamics, queues, scratch.blocked)
        fill_columns(scorer.columns, queues, scratch.additive)
        period = -1
        knot = critic_knot = 0
        while runs.times[run] < ends[run] and most_draws > 0:
            time = runs.times[run]
            if _next(calendar.starts, period) <= time:
                period = _current(calendar.starts, period, time)
                for event in range(len(calendar.events)):
                    dynamics.events.rates[event] = calendar.rates[period, calendar.events[event]]
            knot = _current(scorer.table.knots, knot, time)
            critic_knot = _current(scorer.critic.knots, critic_knot, time)
            until = min(
                ends[run],
                _next(calendar.starts, period),
                _next(scorer.table.knots, knot),
                _next(scorer.critic.knots, critic_knot),
                calendar.fading if time < calendar.fading else math.inf,
            )
            fill_differences(dynamics, scorer.table, knot, queues, scratch.changes)
            for jump in range(len(scratch.scores)):
                scratch.scores[jump] = scratch.additive[jump] + scratch.changes[jump]
            if not scorer.is_critic:
                fill_differences(dynamics, scorer.critic, critic_knot, queues, scratch.changes)
            jump = _pass_time(dynamics, calendar, runs, run, until, scratch)
            if jump >= 0:
                _jump(dynamics, scorer.columns, jump, queues, scratch)
            most_draws -= 1


@inline
def _next(times: Floats, at: int) -> float:
    return float(times[at + 1]) if at + 1 < len(times) else math.inf


@inline
def _current(times: Floats, at: int, time: float) -> int:
    while _next(times, at) <= time:
        at += 1
    return at


@inline
def _uniform(seed: np.uint64, draw: int) -> float:
    """A number in [0, 1)."""
    return signed(random_bits(seed, draw) >> np.uint64(11)) * 2.0**-53


@inline
def _pass_time(
    dynamics: Dynamics, calendar: Calendar, runs: Episodes, run: int, until: float, scratch: Scratch
) -> int:
    """Decide, and wait for the next jump, which is returned; or until `until`, and return −1."""
    queues = runs.queues[run]
    decision = scratch.decision
    profit = decide(dynamics, queues, scratch.blocked, scratch.scores, decision, 0)
    total = drift = 0.0
    for slot in range(len(decision.rates)):
        total += decision.rates[slot]
        profit += decision.rates[slot] * dynamics.rewards[decision.jumps[slot]]
        drift += decision.rates[slot] * scratch.changes[decision.jumps[slot]]

    time = runs.times[run]
    draw = runs.firsts[run] + 2 * runs.draws[run]
    runs.draws[run] += 1
    exponential = -math.log1p(-_uniform(runs.seed, draw))
    if total <= 0:
        wait = math.inf
    elif calendar.in_steps:
        wait = 1.0 + (np.floor(exponential / -math.log1p(-total)) if total < 1 else 0.0)
    else:
        wait = exponential / total
    happens = wait <= until - time
    wait = min(wait, until - time)
    runs.times[run] = time + wait if happens else until

    weight = math.exp(-calendar.decay * min(time, calendar.fading))
    decay = calendar.decay if time < calendar.fading else 0.0
    span = weight * wait
    if decay > 0:
        divisor = -math.expm1(-decay) if calendar.in_steps else decay
        span = weight * -math.expm1(-decay * wait) / divisor
    for queue in range(len(queues)):
        profit -= dynamics.events.holding[queue] * queues[queue]
        runs.lengths[run, queue] += span * queues[queue]
    runs.sums[run, EARNED] += span * profit
    runs.sums[run, MARTINGALE] -= span * drift

    spot = _uniform(runs.seed, draw + 1) * total
    below = 0.0
    fired = 0
    for slot in range(len(decision.rates)):
        below += decision.rates[slot]
        fired += below <= spot
        runs.flows[run, decision.jumps[slot]] += span * decision.rates[slot]
    if not happens:
        return -1
    jump = signed(decision.jumps[unsigned(fired)])
    # A step's event is dated at the start of that step.
    age = wait - 1 if calendar.in_steps else wait
    runs.sums[run, MARTINGALE] += weight * math.exp(-decay * age) * scratch.changes[jump]
    return jump


@inline
def _jump(dynamics: Dynamics, columns: Columns, jump: int, queues: Ints, scratch: Scratch) -> None:
    events = dynamics.events
    for at in range(events.starts[jump], events.starts[jump + 1]):
        queue = events.queues[at]
        before = queues[queue]
        queues[queue] += events.steps[at]
        move_blocks(dynamics, queue, before, queues[queue], scratch.blocked)
        shift_columns(columns, queue, before, events.steps[at], scratch.additive)
