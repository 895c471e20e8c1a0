"""What the controller of a process does, given a score for each jump.

A jump's *score* stands for h(q + jump) − h(q). T splits by clock (a resource, or an event that
needs none), so each clock takes its best event by itself and actions are never listed. The exact
methods, the oracles, the simulator and a saved policy all act through `decide`.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from adp.models.arrays import Flags, Floats, Ints
from adp.models.compiled import inline, kernel, signed, subroutine, unsigned
from adp.models.dynamics.events import NONE, Events, happening

Indices = NDArray[np.uint32]

#: Added to the gain of an impossible event. Half of it is the least that a forced event must gain.
NEVER = -1e300


class Dynamics(NamedTuple):
    """`Events`, with what the controller may do. Rewards are by jump, so those in `events` are 0.

    Clock c has the events from `first_event[c]` up to `first_event[c + 1]`, and likewise event e
    has its jumps.
    """

    events: Events
    first_event: Indices
    first_jump: Indices
    #: A clock has a slot in a `Decision` for each outcome of its widest event.
    first_slot: Indices
    #: By clock: what an event must gain to run, and whether each has one jump and a fixed rate.
    floors: Floats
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


class Decision(NamedTuple):
    """What runs: a jump and its rate in each slot. An unused slot has the rate 0."""

    jumps: Indices
    rates: Floats


def blank_decision(dynamics: Dynamics, copies: int = 1) -> Decision:
    """Room for decisions, one after another."""
    slots = copies * int(dynamics.first_slot[-1])
    return Decision(np.zeros(slots, np.uint32), np.zeros(slots))


@inline
def move_blocks(dynamics: Dynamics, queue: int, before: int, after: int, blocked: Ints) -> None:
    """Keep `blocked` right when a queue's length changes."""
    for at in range(dynamics.first_condition[queue], dynamics.first_condition[queue + 1]):
        change = _breaks(dynamics, at, after) - _breaks(dynamics, at, before)
        blocked[unsigned(dynamics.conditions[at, 0])] += change


@inline
def find_blocks(dynamics: Dynamics, queues: Ints, blocked: Ints) -> None:
    """Set `blocked` to the number of queues that stand in each jump's way."""
    for jump in range(len(blocked)):
        blocked[jump] = 0
    for queue in range(len(queues)):
        for at in range(dynamics.first_condition[queue], dynamics.first_condition[queue + 1]):
            blocked[dynamics.conditions[at, 0]] += _breaks(dynamics, at, queues[queue])


@inline
def _breaks(dynamics: Dynamics, condition: int, length: int) -> int:
    least, most = dynamics.conditions[condition, 1], dynamics.conditions[condition, 2]
    return signed((length < least) | (length > most))


@inline
def decide(
    dynamics: Dynamics, queues: Ints, blocked: Ints, scores: Floats, into: Decision, shift: int
) -> float:
    """Run each clock's best event, in the slots from `shift` on. Returns the curves' revenue.

    Of equally good events or choices the first is taken, and a clock idles unless an event gains.
    """
    rates, revenue = dynamics.events.rates, 0.0
    for clock in range(len(dynamics.plain)):
        slot = unsigned(dynamics.first_slot[clock] + shift)
        if not dynamics.plain[clock]:
            revenue += _decide_clock(dynamics, clock, queues, blocked, scores, into, slot)
            continue
        # Arithmetic stands in for branches here, since a processor could not predict them.
        first, floor = dynamics.first_event[clock], dynamics.floors[clock]
        best, taken = floor, signed(first)
        for event in range(first, dynamics.first_event[clock + 1]):
            jump = dynamics.first_jump[event]
            gain = rates[event] * (dynamics.rewards[jump] + scores[jump]) + NEVER * blocked[jump]
            taken += (signed(event) - taken) & -signed(gain > best)
            best = max(best, gain)
        into.jumps[slot] = dynamics.first_jump[unsigned(taken)]
        into.rates[slot] = rates[unsigned(taken)] * signed(best > floor)
    return revenue


@subroutine
def _decide_clock(
    dynamics: Dynamics,
    clock: int,
    queues: Ints,
    blocked: Ints,
    scores: Floats,
    into: Decision,
    slot: int,
) -> float:
    events, best = dynamics.events, dynamics.floors[clock]
    best_event, best_choice, best_rate, best_revenue = NONE, NONE, 0.0, 0.0
    for event in range(dynamics.first_event[clock], dynamics.first_event[clock + 1]):
        choice, change = NONE, 0.0
        for jump in range(dynamics.first_jump[event], dynamics.first_jump[event + 1]):
            gain = dynamics.rewards[jump] + scores[jump]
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
    for at in range(dynamics.first_slot[clock + 1] - dynamics.first_slot[clock]):
        into.jumps[slot + at] = dynamics.first_jump[dynamics.first_event[clock]]
        into.rates[slot + at] = 0.0
    if best_event != NONE and dynamics.chosen[best_event]:
        into.jumps[slot], into.rates[slot] = best_choice, best_rate
    elif best_event != NONE:
        first = signed(dynamics.first_jump[best_event])
        for at in range(signed(dynamics.first_jump[best_event + 1]) - first):
            share = 0.0 if blocked[first + at] else dynamics.chances[first + at]
            into.jumps[slot + at], into.rates[slot + at] = first + at, best_rate * share
    return best_revenue


@kernel
def _act(
    dynamics: Dynamics,
    states: Ints,
    scores: Floats,
    room: tuple[Ints, Decision],
    flows: Floats,
    rewards: Floats,
) -> None:
    blocked, decision = room
    for n in range(len(states)):
        find_blocks(dynamics, states[n], blocked)
        reward = decide(dynamics, states[n], blocked, scores[n], decision, 0)
        for slot in range(len(decision.rates)):
            flows[n, decision.jumps[slot]] += decision.rates[slot]
            reward += decision.rates[slot] * dynamics.rewards[decision.jumps[slot]]
        for queue in range(states.shape[1]):
            reward -= dynamics.events.holding[queue] * states[n, queue]
        rewards[n] = reward


def act(dynamics: Dynamics, states: Ints, scores: Floats) -> tuple[Floats, Floats]:
    """In each state, the rate of each jump and the profit for each unit of time.

    T is that profit plus the sum of rate × score.
    """
    states, scores = np.ascontiguousarray(states, np.int64), np.ascontiguousarray(scores, float)
    flows, rewards = np.zeros(scores.shape), np.empty(len(states))
    room = np.empty(scores.shape[1], np.int64), blank_decision(dynamics)
    _act(dynamics, states, scores, room, flows, rewards)
    return flows, rewards
