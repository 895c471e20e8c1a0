"""The inner loop of an exploring run.

Each clock runs the mean of two decisions, made with opposite noise on the scores, and the steps at
which they differ are noted. A step counts for its mean holding time.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from adp.models.arrays import Floats, Ints
from adp.models.compiled import inline, kernel, signed, subroutine, unsigned
from adp.models.dynamics.process_kernel import Decision, Dynamics, decide, move_blocks
from adp.models.random_bits import random_bits
from adp.processes.kernel import Sample
from adp.processes.rule import LEVELS
from adp.processes.scoring import BiasTable, fill_differences

#: The entries of `Notes.terms`. A note's target is NOW + LATER × (the errors that follow it).
NOW, LATER, SPAN = range(3)
#: A power of two.
NOISE_ROWS = 4096


class ExplorationState(NamedTuple):
    """Where a run stands. `values` holds each jump's score, then each jump's reward plus its
    score by the critic, then minus the holding cost. `steps` moves them, as in `Additive`."""

    queues: Ints
    values: Floats
    steps: Floats
    blocked: Ints
    #: Room for the rule's scores, for those with noise, and for both decisions.
    scores: Floats
    noisy: Floats
    decision: Decision


class Notes(NamedTuple):
    """What a run records. Each note is of one clock at one step.

    Attributes:
        noise: Rows to add to the scores, of which each step draws one.
        gain: The critic's.
        errors: By step, the temporal-difference error: the critic's T less `gain`, times the span.
        made: The number of notes.
        contrasts: By note and jump of its clock, the rate in the first decision less the second's.
        spread: The sum over notes of span·(Σ contrast·noise)²: how far the noise moved T.
    """

    noise: Floats
    gain: float
    errors: Floats
    made: Ints
    at: Ints
    clocks: Ints
    states: Ints
    contrasts: Floats
    terms: Floats
    spread: Floats


@kernel
def explore_steps(
    dynamics: Dynamics,
    table: BiasTable,
    explorer: ExplorationState,
    seed: np.uint64,
    first: int,
    count: int,
    sample: Sample,
    notes: Notes,
) -> int:
    """Make `count` steps, numbered from `first`, and say how many were made.

    They are fewer if nothing can happen any more, or if the notes are full.
    """
    values = explorer.values
    jumps = explorer.decision.jumps
    rates = explorer.decision.rates
    size = len(explorer.scores)
    wait = spacing = max(count // max(len(sample.spans), 1), 1)
    made = sampled = 0
    while made < count and notes.made[0] + len(rates) <= len(notes.at):
        bits = random_bits(seed, first + made)
        row = signed(bits & np.uint64(NOISE_ROWS - 1))
        revenue = _decide_twice(dynamics, table, explorer, notes, row)
        total = 0.0
        gain = revenue + values[unsigned(2 * size)]
        for slot in range(len(rates)):
            total += rates[slot]
            gain += rates[slot] * values[unsigned(size + jumps[slot])]
        if total <= 0:
            break
        spot = signed(bits >> np.uint64(12)) * 2.0**-52 * total
        below = 0.0
        fired = 0
        for slot in range(len(rates)):
            below += rates[slot]
            fired += below <= spot
        jump = jumps[unsigned(fired)]
        notes.errors[made] = (gain - notes.gain) / total
        _note(dynamics, explorer, notes, row, made, jump, 1 / total)
        made += 1
        wait -= 1
        if wait == 0 and sampled < len(sample.spans):
            _keep(dynamics, explorer, sample, sampled, revenue, 1 / total)
            sampled += 1
            # A fixed spacing would see only the even lengths of a queue that moves at every step.
            wait = spacing + row % 2
        _jump(dynamics, explorer, jump)
    return made


@inline
def _decide_twice(
    dynamics: Dynamics, table: BiasTable, explorer: ExplorationState, notes: Notes, row: int
) -> float:
    """Each decision runs at half its rates. Returns the curves' revenue."""
    scores = explorer.scores
    decision = explorer.decision
    fill_differences(dynamics, table, 0, explorer.queues, scores)
    for jump in range(len(scores)):
        scores[jump] += explorer.values[jump]
    revenue = 0.0
    for copy in range(2):
        for jump in range(len(scores)):
            explorer.noisy[jump] = scores[jump] + (1 - 2 * copy) * notes.noise[unsigned(row), jump]
        shift = copy * len(decision.rates) // 2
        revenue += decide(
            dynamics, explorer.queues, explorer.blocked, explorer.noisy, decision, shift
        )
    for slot in range(len(decision.rates)):
        decision.rates[slot] /= 2
    return revenue / 2


@inline
def _jump(dynamics: Dynamics, explorer: ExplorationState, jump: int) -> None:
    events = dynamics.events
    values = explorer.values
    for at in range(events.starts[jump], events.starts[jump + 1]):
        queue = unsigned(events.queues[unsigned(at)])
        step = events.steps[unsigned(at)]
        before = explorer.queues[queue]
        explorer.queues[queue] = before + step
        move_blocks(dynamics, queue, before, before + step, explorer.blocked)
        sign = 2.0 * signed(step > 0) - 1
        lower = min(before, before + step)
        for level in range(lower, lower + abs(step)):
            row = unsigned(min(level, LEVELS))
            for column in range(len(values)):
                values[column] += sign * explorer.steps[queue, row, column]


@subroutine
def _keep(
    dynamics: Dynamics,
    explorer: ExplorationState,
    sample: Sample,
    row: int,
    revenue: float,
    span: float,
) -> None:
    sample.rewards[row] = revenue + explorer.values[-1]
    sample.spans[row] = span
    for queue in range(len(explorer.queues)):
        sample.states[row, queue] = explorer.queues[queue]
    for slot in range(len(explorer.decision.rates)):
        jump = explorer.decision.jumps[slot]
        sample.flows[row, jump] += explorer.decision.rates[slot]
        sample.rewards[row] += explorer.decision.rates[slot] * dynamics.rewards[jump]


@inline
def _note(
    dynamics: Dynamics,
    explorer: ExplorationState,
    notes: Notes,
    row: int,
    step: int,
    fired: int,
    span: float,
) -> None:
    """Note each clock whose two decisions differ.

    In the mean, a note's target is span·Σ contrast·(true score − the rule's). The critic gives most
    of it. The errors that follow give the rest, by a likelihood ratio on the jump that `fired`.
    """
    jumps = explorer.decision.jumps
    rates = explorer.decision.rates
    half = len(rates) // 2
    size = len(explorer.scores)
    for clock in range(len(dynamics.plain)):
        start = dynamics.first_slot[clock]
        end = dynamics.first_slot[clock + 1]
        differs = False
        for slot in range(start, end):
            other = unsigned(slot + half)
            differs |= (jumps[slot] != jumps[other]) | (rates[slot] != rates[other])
        if not differs:
            continue
        note = notes.made[0]
        first = dynamics.first_jump[dynamics.first_event[clock]]
        faster = known = moved = fired_contrast = 0.0
        fired_rate = 1e-300
        for column in range(notes.contrasts.shape[1]):
            notes.contrasts[note, column] = 0.0
        for copy in range(2):
            for slot in range(signed(start) + copy * half, signed(end) + copy * half):
                jump = jumps[slot]
                contrast = (2 - 4 * copy) * rates[slot]
                critic = explorer.values[size + jump] - dynamics.rewards[jump]
                faster += contrast
                known += contrast * (critic - explorer.scores[jump])
                moved += contrast * notes.noise[row, jump]
                notes.contrasts[note, jump - first] += contrast
                fired_contrast += contrast * (jump == fired)
                fired_rate += rates[slot] * (jump == fired)
        notes.terms[note, NOW] = span * (known - faster * notes.errors[step])
        notes.terms[note, LATER] = fired_contrast / fired_rate - span * faster
        notes.terms[note, SPAN] = span
        notes.spread[0] += span * moved**2
        notes.at[note] = step
        notes.clocks[note] = clock
        notes.made[0] = note + 1
        for queue in range(len(explorer.queues)):
            notes.states[note, queue] = explorer.queues[queue]


@kernel
def gather(
    notes: Notes, steps: int, decay: float, firsts: Ints, by_level: Floats, beyond: Floats
) -> None:
    """Sum target × contrast over the notes, by jump, queue and that queue's length up to LEVELS.

    `beyond` gets the sums times the rest of the length. Clock c has the jumps from `firsts[c]`.
    """
    later = 0.0
    step = steps - 1
    for row in range(notes.made[0] - 1, -1, -1):
        while step > notes.at[row]:
            later = notes.errors[step] + decay * later
            step -= 1
        target = notes.terms[row, NOW] + notes.terms[row, LATER] * later
        first = firsts[notes.clocks[row]]
        for jump in range(first, firsts[notes.clocks[row] + 1]):
            term = target * notes.contrasts[row, jump - first]
            for queue in range(notes.states.shape[1] if term else 0):
                length = notes.states[row, queue]
                by_level[jump, queue, unsigned(min(length, LEVELS))] += term
                if length > LEVELS:
                    beyond[jump, queue] += term * (length - LEVELS)
