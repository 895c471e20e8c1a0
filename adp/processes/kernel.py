"""The inner loop of the simulator of processes.

It follows the chain from jump to jump, and credits each state with its mean holding time, so no
step is wasted and no rate needs a ceiling. When it *explores*, each clock runs the mean of two
decisions, made with opposite noise on the scores, and notes the steps at which they differ.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from adp.models.arrays import Floats, Ints
from adp.models.compiled import inline, kernel, signed, subroutine, unsigned
from adp.models.dynamics.process_kernel import Decision, Dynamics, decide, find_blocks, move_blocks
from adp.models.random_bits import random_bits
from adp.processes.rule import LEVELS
from adp.processes.scoring import Table, fill_differences

#: The entries of `Tally.sums`: time, revenue of curves, the critic's T, and how far noise moved T.
TIME, REVENUE, GAIN, SPREAD = range(4)
#: The entries of `Notes.terms`. A note's target is NOW + LATER × (the surprises that follow it).
NOW, LATER, SPAN = range(3)
NOISE_ROWS = 4096


class Walker(NamedTuple):
    """Where a run stands. `values` holds each jump's score, then each jump's reward plus its
    score by the critic, then minus the holding cost. `steps` moves them, as in `Additive`."""

    queues: Ints
    values: Floats
    steps: Floats
    blocked: Ints
    scores: Floats
    decision: Decision


class Tally(NamedTuple):
    """Integrals over time: of each queue, of each jump's rate, and `sums`."""

    queues: Floats
    flows: Floats
    sums: Floats


class Sample(NamedTuple):
    """Evenly spaced steps: each one's state, rates of jumps, profit rate and length."""

    states: Ints
    flows: Floats
    rewards: Floats
    spans: Floats


class Notes(NamedTuple):
    """What an exploring run records. It does not explore if `noise` has no rows.

    Each note is of one clock at one step, with its `tilts`: how the two decisions' rates differ.
    `surprises` holds, by step, the critic's T less `gain`, times the step's length.
    """

    noise: Floats
    gain: float
    surprises: Floats
    made: Ints
    at: Ints
    clocks: Ints
    states: Ints
    tilts: Floats
    terms: Floats
    #: Room for the scores with their noise.
    scores: Floats


@kernel
def advance(
    dynamics: Dynamics,
    table: Table,
    walker: Walker,
    seed: np.uint64,
    first: int,
    count: int,
    tally: Tally,
    sample: Sample,
    notes: Notes,
) -> int:
    """Make `count` steps, numbered from `first`, and say how many were made.

    They are fewer if nothing can happen any more, or if the notes are full.
    """
    values, jumps, rates = walker.values, walker.decision.jumps, walker.decision.rates
    size, explores = len(walker.scores), len(notes.noise) > 0
    spacing = max(count // max(len(sample.spans), 1), 1)
    time, earned, gained, made, sampled, wait = 0.0, 0.0, 0.0, 0, 0, spacing
    find_blocks(dynamics, walker.queues, walker.blocked)
    while made < count and not (explores and notes.made[0] + len(rates) > len(notes.at)):
        bits = random_bits(seed, first + made)
        row = signed(bits & np.uint64(NOISE_ROWS - 1))
        if explores or table.values.size:
            revenue = _decide_slowly(dynamics, table, walker, notes, row)
        else:
            revenue = decide(dynamics, walker.queues, walker.blocked, values, walker.decision, 0)
        total, gain = 0.0, revenue + values[unsigned(2 * size)]
        for slot in range(len(rates)):
            total += rates[slot]
            gain += rates[slot] * values[unsigned(size + jumps[slot])]
        if total <= 0:
            break
        span, spot = 1 / total, signed(bits >> np.uint64(12)) * 2.0**-52 * total
        below, fired = 0.0, 0
        for slot in range(len(rates)):
            below += rates[slot]
            fired += below <= spot
            tally.flows[jumps[slot]] += rates[slot] * span
        time, earned, gained = time + span, earned + revenue * span, gained + gain * span
        jump = jumps[unsigned(fired)]
        if explores:
            notes.surprises[made] = (gain - notes.gain) * span
            tally.sums[SPREAD] += _note(dynamics, walker, notes, row, made, jump, span)
        made, wait = made + 1, wait - 1
        if wait == 0 and sampled < len(sample.spans):
            _keep(dynamics, walker, sample, sampled, revenue, span)
            # A fixed spacing would see only the even lengths of a queue that moves at every step.
            sampled, wait = sampled + 1, spacing + row % 2
        _move(dynamics, walker, jump, time, tally)
    tally.sums[TIME] += time
    tally.sums[REVENUE] += earned
    tally.sums[GAIN] += gained
    for queue in range(len(walker.queues)):
        tally.queues[queue] += walker.queues[queue] * time
    return made


@inline
def _decide_slowly(
    dynamics: Dynamics, table: Table, walker: Walker, notes: Notes, row: int
) -> float:
    """`decide` with the table's scores added. To explore, decide twice, each at half the rates."""
    fill_differences(dynamics, table, 0, walker.queues, walker.scores)
    for jump in range(len(walker.scores)):
        walker.scores[jump] += walker.values[jump]
    scores, decision, revenue = walker.scores, walker.decision, 0.0
    copies = 2 if len(notes.noise) else 1
    for copy in range(copies):
        for jump in range(len(scores)):
            noise = (1 - 2 * copy) * notes.noise[unsigned(row), jump] if copies == 2 else 0.0
            notes.scores[jump] = scores[jump] + noise
        shift = copy * len(decision.rates) // 2
        revenue += decide(dynamics, walker.queues, walker.blocked, notes.scores, decision, shift)
    for slot in range(len(decision.rates) * (copies - 1)):
        decision.rates[slot] /= 2
    return revenue / copies


@inline
def _move(dynamics: Dynamics, walker: Walker, jump: int, time: float, tally: Tally) -> None:
    events, values = dynamics.events, walker.values
    for at in range(events.starts[jump], events.starts[jump + 1]):
        queue, step = unsigned(events.queues[unsigned(at)]), events.steps[unsigned(at)]
        before = walker.queues[queue]
        walker.queues[queue] = before + step
        # The integral of a queue is its last length times the time, less each step times its time.
        tally.queues[queue] -= step * time
        move_blocks(dynamics, queue, before, before + step, walker.blocked)
        sign, lower = 2.0 * signed(step > 0) - 1, min(before, before + step)
        for level in range(lower, lower + abs(step)):
            row = unsigned(min(level, LEVELS))
            for column in range(len(values)):
                values[column] += sign * walker.steps[queue, row, column]


@subroutine
def _keep(
    dynamics: Dynamics, walker: Walker, sample: Sample, row: int, revenue: float, span: float
) -> None:
    sample.rewards[row], sample.spans[row] = revenue + walker.values[-1], span
    for queue in range(len(walker.queues)):
        sample.states[row, queue] = walker.queues[queue]
    for slot in range(len(walker.decision.rates)):
        jump, rate = walker.decision.jumps[slot], walker.decision.rates[slot]
        sample.flows[row, jump] += rate
        sample.rewards[row] += rate * dynamics.rewards[jump]


@inline
def _note(
    dynamics: Dynamics, walker: Walker, notes: Notes, row: int, step: int, fired: int, span: float
) -> float:
    """Note each clock whose two decisions differ. Returns the sum of span·(Σ tilt·noise)².

    In the mean, a note's target is span·Σ tilt·(true score − the rule's). The critic gives most of
    it, and the surprises that follow give the rest, by a likelihood ratio on the jump that `fired`.
    """
    jumps, rates, spread = walker.decision.jumps, walker.decision.rates, 0.0
    half, size = len(rates) // 2, len(walker.scores)
    for clock in range(len(dynamics.plain)):
        start, end = dynamics.first_slot[clock], dynamics.first_slot[clock + 1]
        differs = False
        for slot in range(start, end):
            other = unsigned(slot + half)
            differs |= (jumps[slot] != jumps[other]) | (rates[slot] != rates[other])
        if not differs:
            continue
        note, first = notes.made[0], dynamics.first_jump[dynamics.first_event[clock]]
        faster, known, moved, fired_tilt, fired_rate = 0.0, 0.0, 0.0, 0.0, 1e-300
        for column in range(notes.tilts.shape[1]):
            notes.tilts[note, column] = 0.0
        for copy in range(2):
            for slot in range(signed(start) + copy * half, signed(end) + copy * half):
                jump, tilt = jumps[slot], (2 - 4 * copy) * rates[slot]
                critic = walker.values[size + jump] - dynamics.rewards[jump]
                faster, known = faster + tilt, known + tilt * (critic - walker.scores[jump])
                moved += tilt * notes.noise[row, jump]
                notes.tilts[note, jump - first] += tilt
                fired_tilt += tilt * (jump == fired)
                fired_rate += rates[slot] * (jump == fired)
        notes.terms[note, NOW] = span * (known - faster * notes.surprises[step])
        notes.terms[note, LATER] = fired_tilt / fired_rate - span * faster
        notes.terms[note, SPAN], spread = span, spread + span * moved**2
        notes.at[note], notes.clocks[note], notes.made[0] = step, clock, note + 1
        for queue in range(len(walker.queues)):
            notes.states[note, queue] = walker.queues[queue]
    return spread


@kernel
def gather(
    notes: Notes, steps: int, decay: float, firsts: Ints, by_level: Floats, beyond: Floats
) -> None:
    """Sum target × tilt over the notes, by jump, queue and that queue's length up to LEVELS.

    `beyond` gets the sums times the rest of the length. Clock c has the jumps from `firsts[c]`.
    """
    later, step = 0.0, steps - 1
    for row in range(notes.made[0] - 1, -1, -1):
        while step > notes.at[row]:
            later, step = notes.surprises[step] + decay * later, step - 1
        target = notes.terms[row, NOW] + notes.terms[row, LATER] * later
        first = firsts[notes.clocks[row]]
        for jump in range(first, firsts[notes.clocks[row] + 1]):
            term = target * notes.tilts[row, jump - first]
            for queue in range(notes.states.shape[1] if term else 0):
                length = notes.states[row, queue]
                by_level[jump, queue, unsigned(min(length, LEVELS))] += term
                if length > LEVELS:
                    beyond[jump, queue] += term * (length - LEVELS)
