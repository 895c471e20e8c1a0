"""What the controller of a process does, given a score for each jump.

A jump's *score* stands for h(q + jump) − h(q). T splits by clock (a resource, or an event that
needs none), so each clock takes its best event by itself and actions are never listed. The exact
methods, the oracles, the simulator and a saved policy all act through `run_clock`.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from adp.models.arrays import Flags, Floats, Ints
from adp.models.compiled import inline, kernel, signed, subroutine, unsigned
from adp.models.dynamics.events import NONE, Events, happening
from adp.models.market.response import Curves, table_row

if TYPE_CHECKING:
    from adp.models.dynamics.process import Process

Indices = NDArray[np.uint32]


class Dynamics(NamedTuple):
    """`Events`, with what the controller may do. Rewards are by jump, so those in `events` are 0.

    Clock c has the events from `first_event[c]` up to `first_event[c + 1]`, and likewise event e
    has its jumps.
    """

    events: Events
    first_event: Indices
    first_jump: Indices
    #: By clock: whether it may stand still, and whether each event has one jump and a fixed rate.
    may_idle: Flags
    plain: Flags
    #: By event: whether the controller picks its jump.
    chosen: Flags
    #: By jump.
    rewards: Floats
    chances: Floats
    #: Queue k has the conditions from `first_condition[k]` on. Each is a jump, and the least and
    #: greatest length of that queue at which the jump is possible.
    first_condition: Indices
    conditions: Ints


def process_dynamics(process: Process) -> Dynamics:
    """A process as arrays."""
    events = [event for clock in process.clocks for event in clock]
    rows = [
        table_row(e.curve.shape, e.side, e.top_rate, e.curve.stretch) for e in events if e.curve
    ]
    is_priced = np.array([event.curve is not None for event in events])
    jumps, queues = np.nonzero(process.steps)
    least, most = process.windows
    watched, watching = np.nonzero(((least > 0) | (most < process.caps)).T)
    return Dynamics(
        events=Events(
            holding=process.holding_costs,
            rates=np.array([event.rate for event in events]),
            per=np.array([process.names.index(e.per) if e.per else NONE for e in events], np.int64),
            rewards=np.zeros(len(events)),
            curves=np.where(is_priced, np.cumsum(is_priced) - 1, NONE),
            table=Curves(rows).table if rows else np.zeros((1, 1)),
            duals=np.zeros(len(rows)),
            values=np.zeros(len(rows)),
            starts=np.searchsorted(jumps, np.arange(len(process.jumps) + 1)),
            queues=np.ascontiguousarray(queues),
            steps=process.steps[jumps, queues],
        ),
        first_event=np.cumsum([0, *map(len, process.clocks)]).astype(np.uint32),
        first_jump=np.cumsum([0, *(len(event.jumps) for event in events)]).astype(np.uint32),
        may_idle=np.array([bool(c[0].resource or c[0].optional) for c in process.clocks]),
        plain=np.array(
            [not any(e.curve or e.per or len(e.jumps) > 1 for e in c) for c in process.clocks]
        ),
        chosen=np.array([event.chosen for event in events]),
        rewards=process.rewards,
        chances=np.array([jump.chance for _, jump in process.jumps]),
        first_condition=np.searchsorted(watched, np.arange(len(process.queues) + 1)).astype(
            np.uint32
        ),
        conditions=np.column_stack([watching, least[watching, watched], most[watching, watched]]),
    )


@inline
def count_blocks(dynamics: Dynamics, queue: int, length: int, sign: int, blocked: Ints) -> None:
    """Add `sign` to `blocked` for each jump that a queue of this length makes impossible."""
    conditions = dynamics.conditions
    for at in range(dynamics.first_condition[queue], dynamics.first_condition[queue + 1]):
        outside = (length < conditions[at, 1]) | (length > conditions[at, 2])
        blocked[unsigned(conditions[at, 0])] += sign * outside


@inline
def find_blocks(dynamics: Dynamics, queues: Ints, blocked: Ints) -> None:
    """Set `blocked` to the number of queues that stand in each jump's way."""
    for jump in range(len(blocked)):
        blocked[jump] = 0
    for queue in range(len(queues)):
        count_blocks(dynamics, queue, queues[queue], 1, blocked)


@inline
def run_clock(
    dynamics: Dynamics, clock: int, queues: Ints, blocked: Ints, scores: Floats, flows: Floats
) -> float:
    """Set the rates `flows` of a clock's jumps by its best event. Returns any revenue of a curve.

    Of equally good events or choices the first is taken, and a clock idles unless an event gains.
    """
    if not dynamics.plain[clock]:
        return _run_any_clock(dynamics, clock, queues, blocked, scores, flows)
    # Most clocks are plain, and this way they take no branch that depends on the state.
    first, last = dynamics.first_event[clock], dynamics.first_event[clock + 1]
    best = 0.0 if dynamics.may_idle[clock] else -math.inf
    best_jump, best_rate = dynamics.first_jump[first], 0.0
    for event in range(first, last):
        jump, rate = dynamics.first_jump[event], dynamics.events.rates[event]
        gain = rate * (dynamics.rewards[jump] + scores[jump])
        better = (gain > best) & (blocked[jump] == 0)
        best, best_jump = gain if better else best, jump if better else best_jump
        best_rate = rate if better else best_rate
        flows[jump] = 0.0
    flows[best_jump] = best_rate
    return 0.0


@subroutine
def _run_any_clock(
    dynamics: Dynamics, clock: int, queues: Ints, blocked: Ints, scores: Floats, flows: Floats
) -> float:
    events, best = dynamics.events, 0.0 if dynamics.may_idle[clock] else -math.inf
    best_event, best_choice, best_rate, best_revenue = NONE, NONE, 0.0, 0.0
    for event in range(dynamics.first_event[clock], dynamics.first_event[clock + 1]):
        choice, change = NONE, 0.0
        for jump in range(dynamics.first_jump[event], dynamics.first_jump[event + 1]):
            flows[jump], gain = 0.0, dynamics.rewards[jump] + scores[jump]
            if blocked[jump]:
                continue
            if not dynamics.chosen[event]:
                choice, change = signed(jump), change + dynamics.chances[jump] * gain
            elif choice == NONE or gain > change:
                choice, change = signed(jump), gain
        if choice == NONE:
            continue
        rate, revenue = happening(events, event, queues, change)
        if events.curves[event] != NONE and events.per[event] != NONE:
            rate, revenue = rate * queues[events.per[event]], revenue * queues[events.per[event]]
        if revenue + rate * change > best:
            best, best_event, best_choice = revenue + rate * change, signed(event), choice
            best_rate, best_revenue = rate, revenue
    if best_event != NONE and dynamics.chosen[best_event]:
        flows[best_choice] = best_rate
    elif best_event != NONE:
        for jump in range(dynamics.first_jump[best_event], dynamics.first_jump[best_event + 1]):
            flows[jump] = 0.0 if blocked[jump] else best_rate * dynamics.chances[jump]
    return best_revenue


@kernel
def _act(
    dynamics: Dynamics, states: Ints, scores: Floats, blocked: Ints, flows: Floats, rewards: Floats
) -> None:
    for n in range(len(states)):
        find_blocks(dynamics, states[n], blocked)
        reward = 0.0
        for clock in range(len(dynamics.plain)):
            reward += run_clock(dynamics, clock, states[n], blocked, scores[n], flows[n])
        for jump in range(len(blocked)):
            reward += flows[n, jump] * dynamics.rewards[jump]
        for queue in range(states.shape[1]):
            reward -= dynamics.events.holding[queue] * states[n, queue]
        rewards[n] = reward


def act(dynamics: Dynamics, states: Ints, scores: Floats) -> tuple[Floats, Floats]:
    """In each state, the rate of each jump and the profit for each unit of time.

    T is that profit plus the sum of rate × score.
    """
    states, scores = np.ascontiguousarray(states, np.int64), np.ascontiguousarray(scores, float)
    flows, rewards = np.empty(scores.shape), np.empty(len(states))
    _act(dynamics, states, scores, np.empty(scores.shape[1], np.int64), flows, rewards)
    return flows, rewards
