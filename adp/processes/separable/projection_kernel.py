"""Bellman's operator for one queue, averaged over sampled lengths of all the others.

With the others fixed, a queue faces its own problem of `kernel.py` at prices that the state sets:
a jump pays its whole reward and what it adds to the other tables, and a resource charges what the
event that would lose its server gains.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from adp.models.arrays import Floats, Ints
from adp.models.compiled import inline, kernel, signed, subroutine
from adp.models.dynamics.events import NONE
from adp.models.dynamics.process import UNCAPPED
from adp.models.dynamics.process_kernel import Dynamics, event_offer
from adp.models.programs.separable_split import Split, per_queues
from adp.processes.separable.kernel import EXACT, Steps, Sweep, sweep


class Surroundings(NamedTuple):
    """What a sampled state means to each queue. `room` and `prices` change with the state."""

    room: Sweep
    prices: Floats
    dynamics: Dynamics
    resources: int
    #: By event of `dynamics`, its position in the process; and by copy, the queue of `per` if
    #: that is another.
    events: Ints
    pers: Ints
    #: By part: its queue, the least length that allows it, and its change in the sampled state.
    queues: Ints
    least: Ints
    changes: Floats
    #: By jump: what it adds to `Split.slopes`·q and to the whole bias, and the queues in its way.
    slopes: Floats
    scores: Floats
    blocked: Ints
    #: By event of `dynamics`: what it gains in the sampled state.
    offers: Floats
    #: The means over states of the room's `gains` and `flows`.
    gains: Floats
    flows: Floats

    @classmethod
    def of(cls, split: Split, unit_rewards: Floats) -> Surroundings:
        """Room for one thread. `unit_rewards` are what a unit of each queue earns for waiting."""
        process = split.process
        events = split.copies.events
        parts = len(split.parts.jumps)
        pers = per_queues(process)
        has_resource = np.array([bool(event.resource) for event in process.events])
        copies = split.copies._replace(
            units=np.ones(len(events)),
            fractions=np.ones(len(events)),
            charges=parts + np.where(has_resource[events], events, len(pers)),
            is_optional=~np.array([event.is_forced for event in process.events])[events],
        )
        own = split.parts._replace(
            least=split.parts.least.copy(), sure_below=np.full(parts, UNCAPPED)
        )
        room = Sweep.of(split)._replace(copies=copies, parts=own)
        dynamics = process.dynamics
        rates = dynamics.events.rates.copy()
        return cls(
            room=room,
            prices=np.concatenate([np.zeros(parts + len(pers) + 1), unit_rewards, [0.0]]),
            dynamics=dynamics._replace(events=dynamics.events._replace(rates=rates)),
            resources=len(process.resources),
            events=process.owners[dynamics.first_jump[:-1]],
            pers=np.where(copies.is_per, NONE, pers[events]),
            queues=split.queue_of_part,
            least=split.parts.least,
            changes=np.zeros(parts),
            slopes=split.rewards - process.rewards,
            scores=np.zeros(len(process.jumps)),
            blocked=np.zeros(len(process.jumps), np.int64),
            offers=np.zeros(len(pers)),
            gains=np.zeros(len(room.gains)),
            flows=np.zeros(0 if process.horizon else split.size),
        )


@kernel
def mean_sweep(around: Surroundings, rates: Floats, states: Ints, table: Floats) -> None:
    """Set `gains` and `flows` to their means over the states, whose lengths lie in the tables."""
    room = around.room
    for at in range(len(around.gains)):
        around.gains[at] = 0.0
    for at in range(len(around.flows)):
        around.flows[at] = 0.0
    share = 1 / len(states)
    for sample in range(len(states)):
        _set_shares(around, states[sample], table)
        for resource in range(around.resources):
            _set_charges(around, resource, rates, states[sample])
        sweep(room, rates, around.prices, table, EXACT)
        for at in range(len(around.gains)):
            around.gains[at] += share * room.gains[at]
        for at in range(len(around.flows)):
            around.flows[at] += share * room.flows[at]
        for at in range(len(around.flows)):
            room.flows[at] = 0.0  # The next state may block a part, which then writes nothing.


@inline
def _is_blocking(around: Surroundings, part: int, state: Ints) -> bool:
    length = state[around.queues[part]]
    return bool((length < around.least[part]) | (length > around.room.parts.most[part]))


@subroutine
def _set_shares(around: Surroundings, state: Ints, table: Floats) -> None:
    parts = around.room.parts
    for jump in range(len(around.scores)):
        around.scores[jump] = around.slopes[jump]
        around.blocked[jump] = 0
    for part in range(len(parts.jumps)):
        is_blocking = _is_blocking(around, part, state)
        here = around.room.levels.first[around.queues[part]] + state[around.queues[part]]
        around.changes[part] = table[here + parts.steps[part] * (not is_blocking)] - table[here]
        around.scores[parts.jumps[part]] += around.changes[part]
        around.blocked[parts.jumps[part]] += is_blocking
    for part in range(len(parts.jumps)):
        jump = parts.jumps[part]
        whole = around.dynamics.rewards[jump] + around.scores[jump]
        around.prices[part] = whole - around.changes[part]
        is_barred = around.blocked[jump] > _is_blocking(around, part, state)
        parts.least[part] = parts.most[part] + 1 if is_barred else around.least[part]
    for copy in range(len(around.pers)):
        if around.pers[copy] != NONE:
            around.room.copies.units[copy] = state[around.pers[copy]]


@subroutine
def _set_charges(around: Surroundings, resource: int, rates: Floats, state: Ints) -> None:
    """An event with a server displaces the best that has none; any other, the worst with one."""
    dynamics = around.dynamics
    offers = around.offers
    first = signed(dynamics.first_event[resource])
    end = signed(dynamics.first_event[resource + 1])
    for event in range(first, end):
        dynamics.events.rates[event] = rates[around.events[event]]
        offers[event] = max(
            event_offer(dynamics, event, state, around.blocked, around.scores)[0], 0
        )
    worst_served = best_unserved = 0.0
    for server in range(dynamics.capacities[resource] + 1):
        best = first
        for event in range(first, end):
            best = event if offers[event] > offers[best] else best
        worst_served = best_unserved
        best_unserved = max(offers[best], 0.0)
        if server < dynamics.capacities[resource]:
            offers[best] = -1.0  # The mark of an event with a server.
    for event in range(first, end):
        charge = best_unserved if offers[event] < 0 else worst_served
        around.prices[len(around.least) + around.events[event]] = charge


@kernel
def mean_backward(
    around: Surroundings,
    steps: Steps,
    states: Ints,
    looks: Ints,
    count: int,
    table: Floats,
    scores: Floats,
) -> None:
    """`backward` under `mean_sweep`. Step t takes the next `count` runs of `states[looks[t]]`."""
    for step in range(len(steps.lengths) - 1, -1, -1):
        length = steps.lengths[step]
        later = scores[steps.rows[step]]
        for at in range(len(table)):
            later[at] = table[at] / (1 + steps.interest * length)
        first = step % (states.shape[1] // count) * count
        own = states[looks[step], first : first + count]
        mean_sweep(around, steps.rates[steps.periods[step]], own, later)
        for at in range(len(table)):
            table[at] = later[at] + length * around.gains[at]
