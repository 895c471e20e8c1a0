"""The inner loop of a long run.

It follows the chain from jump to jump, so no step is wasted and no rate needs a ceiling. A step
costs only what it changes: the clocks that watch its queues decide again, and the next jump is
drawn from a tree of rates. Averages over all queues and jumps are taken only at every few steps,
each of which counts for its mean holding time.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from adp.models.arrays import Flags, Floats, Ints
from adp.models.compiled import inline, kernel, signed, subroutine, unsigned
from adp.models.dynamics.process_kernel import (
    Decision,
    Dynamics,
    Indices,
    best_plain_event,
    decide_clock,
    move_blocks,
)
from adp.models.random_bits import random_bits
from adp.processes.scoring import BiasTable, Columns, fill_some_differences, shift_columns

#: The entries of `ProcessTally.sums`: time, profit, and the drift of the critic's bias.
TIME, PROFIT, DRIFT = range(3)
#: Node n of the tree of rates has the children from BRANCHES·n + 1 on.
BRANCHES = 4


class Wiring(NamedTuple):
    """What a rule's decisions depend on.

    After jump j, the `clocks` from `first[j]` up to `first[j + 1]` decide again; the last such row
    lists them all. They need not if each of its queues stays between its `calm` lengths.
    """

    columns: Columns
    table: BiasTable
    first: Indices
    clocks: Indices
    calm: Ints
    #: By clock: whether it is `plain`, and the rule has no table.
    is_quick: Flags


class Walker(NamedTuple):
    """Where a run stands. By jump, it has the `additive` scores, and room for all `scores`.

    The `tree` sums the rates of the decision, which are its leaves from `first_leaf` on.
    """

    queues: Ints
    additive: Floats
    scores: Floats
    blocked: Ints
    decision: Decision
    revenues: Floats
    tree: Floats
    first_leaf: int


class ProcessTally(NamedTuple):
    """Integrals over time: of each queue, of each jump's rate, and `sums`."""

    queues: Floats
    flows: Floats
    sums: Floats


class Sample(NamedTuple):
    """Some steps: each one's state, rates of jumps, profit rate and mean length."""

    states: Ints
    flows: Floats
    rewards: Floats
    spans: Floats


class Observer(NamedTuple):
    """A step in about `spacing` is added to the `tally`, and to the `sample` if that has room.

    The critic's `steps` are summed over the lengths below each, in `heights`.
    """

    spacing: int
    tally: ProcessTally
    sample: Sample
    critic: Columns
    heights: Floats
    #: Room for each jump's rate.
    flows: Floats


@kernel
def advance(
    dynamics: Dynamics,
    wiring: Wiring,
    walker: Walker,
    observer: Observer,
    seed: np.uint64,
    first: int,
    count: int,
) -> int:
    """Make `count` steps, numbered from `first`; or fewer if nothing can happen. Says how many."""
    tree = walker.tree
    stale = unsigned(len(dynamics.rewards))
    is_calm = False
    wait = observed = 0
    for made in range(count):
        if not is_calm:
            for at in range(wiring.first[stale], wiring.first[stale + 1]):
                _decide(dynamics, wiring, walker, wiring.clocks[at])
        if tree[0] <= 0:
            return made
        bits = random_bits(seed, first + made)
        if wait == 0:
            _observe(dynamics, walker, observer, observed)
            observed += 1
            # A fixed spacing would see only the even lengths of a queue that moves at every step.
            wait = observer.spacing + signed(bits & np.uint64(1)) * signed(observer.spacing > 1)
        wait -= 1
        leaf = _draw(walker, signed(bits >> np.uint64(12)) * 2.0**-52 * tree[0])
        is_calm = True
        if tree[leaf] > 0:  # Rounding alone can lead to an empty leaf.
            stale = walker.decision.jumps[unsigned(leaf - walker.first_leaf)]
            is_calm = _jump(dynamics, wiring, walker, stale)
    return count


@inline
def _decide(dynamics: Dynamics, wiring: Wiring, walker: Walker, clock: int) -> None:
    slot = dynamics.first_slot[clock]
    if wiring.is_quick[clock]:
        event, rate = best_plain_event(dynamics, clock, walker.blocked, walker.additive)
        walker.decision.jumps[slot] = dynamics.first_jump[event]
        walker.decision.rates[slot] = rate
        _sum_upwards(walker, slot)
    else:
        _decide_slowly(dynamics, wiring, walker, clock)


@subroutine
def _decide_slowly(dynamics: Dynamics, wiring: Wiring, walker: Walker, clock: int) -> None:
    first = signed(dynamics.first_jump[dynamics.first_event[clock]])
    end = signed(dynamics.first_jump[dynamics.first_event[clock + 1]])
    scores = walker.scores
    fill_some_differences(dynamics, wiring.table, 0, walker.queues, scores, first, end)
    for jump in range(first, end):
        scores[jump] += walker.additive[jump]
    slot = dynamics.first_slot[clock]
    walker.revenues[clock] = decide_clock(
        dynamics, clock, walker.queues, walker.blocked, scores, walker.decision, slot
    )
    for own in range(slot, dynamics.first_slot[clock + 1]):
        _sum_upwards(walker, own)


@inline
def _sum_upwards(walker: Walker, slot: int) -> None:
    tree = walker.tree
    node = walker.first_leaf + signed(slot)
    while node:
        node = (node - 1) >> 2
        child = BRANCHES * node
        left = tree[unsigned(child + 1)] + tree[unsigned(child + 2)]
        tree[unsigned(node)] = left + (tree[unsigned(child + 3)] + tree[unsigned(child + 4)])


@inline
def _draw(walker: Walker, spot: float) -> int:
    """The leaf in whose share of the total rate the spot lies."""
    tree = walker.tree
    node = 0
    while node < walker.first_leaf:
        child = BRANCHES * node + 1
        one = tree[unsigned(child)]
        two = one + tree[unsigned(child + 1)]
        three = two + tree[unsigned(child + 2)]
        # Arithmetic stands in for branches here, since a processor could not predict them.
        node = child + signed(spot >= one) + signed(spot >= two) + signed(spot >= three)
        spot -= max(one * (spot >= one), two * (spot >= two), three * (spot >= three))
    return unsigned(node)


@inline
def _jump(dynamics: Dynamics, wiring: Wiring, walker: Walker, jump: int) -> bool:
    """Make a jump. Says whether that left every decision as it was."""
    events = dynamics.events
    is_calm = True
    for at in range(unsigned(events.starts[jump]), unsigned(events.starts[jump + 1])):
        queue = unsigned(events.queues[at])
        before = walker.queues[queue]
        after = before + events.steps[at]
        walker.queues[queue] = after
        if (min(before, after) < wiring.calm[queue, 0]) | (
            max(before, after) > wiring.calm[queue, 1]
        ):
            is_calm = False
            move_blocks(dynamics, queue, before, after, walker.blocked)
            shift_columns(wiring.columns, queue, before, after - before, walker.additive)
    return is_calm


@inline
def _observe(dynamics: Dynamics, walker: Walker, observer: Observer, number: int) -> None:
    tally = observer.tally
    critic = observer.critic
    flows = observer.flows
    jumps = walker.decision.jumps
    rates = walker.decision.rates
    span = 1 / walker.tree[0]
    profit = drift = 0.0
    for clock in range(len(walker.revenues)):
        profit += walker.revenues[clock]
    for slot in range(len(rates)):
        flows[jumps[slot]] += rates[slot]
        tally.flows[jumps[slot]] += span * rates[slot]
        profit += rates[slot] * dynamics.rewards[jumps[slot]]
        drift += rates[slot] * critic.base[jumps[slot]]
    for queue in range(len(walker.queues)):
        length = walker.queues[queue]
        tally.queues[queue] += span * length
        profit -= dynamics.events.holding[queue] * length
        row = unsigned(min(length, len(critic.steps) - 1))
        beyond = float(length - row)
        own = 0.0
        for entry in range(critic.first[queue], critic.first[queue + 1]):
            score = observer.heights[row, entry] + beyond * critic.steps[row, entry]
            own += flows[critic.columns[entry]] * score
        drift += own
    tally.sums[TIME] += span
    tally.sums[PROFIT] += span * profit
    tally.sums[DRIFT] += span * drift
    sample = observer.sample
    if number < len(sample.spans):
        sample.rewards[number] = profit
        sample.spans[number] = span
        for queue in range(len(walker.queues)):
            sample.states[number, queue] = walker.queues[queue]
        for slot in range(len(rates)):
            sample.flows[number, jumps[slot]] += rates[slot]
    for slot in range(len(rates)):
        flows[jumps[slot]] = 0.0
