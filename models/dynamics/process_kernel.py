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
    #: Each of a clock's servers has a slot in a `Decision` for each outcome of its widest event.
    first_slot: Indices
    capacities: Ints
    #: By clock: what an event must gain to run, and whether it has one server, and each of its
    #: events one jump and a fixed rate.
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
    #: Room for each event's gain, where a clock has several servers.
    gains: Floats


def blank_decision(dynamics: Dynamics, copies: int = 1) -> Decision:
    """Room for decisions, one after another."""
    slots = copies * int(dynamics.first_slot[-1])
    return Decision(np.zeros(slots, np.uint32), np.zeros(slots), np.zeros(len(dynamics.chosen)))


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
    least = dynamics.conditions[condition, 1]
    most = dynamics.conditions[condition, 2]
    return signed((length < least) | (length > most))


@inline
def decide(
    dynamics: Dynamics, queues: Ints, blocked: Ints, scores: Floats, into: Decision, shift: int
) -> float:
    """Run each clock's best events, in the slots from `shift` on. Returns the curves' revenue.

    Of equally good events or choices the first is taken, and a clock idles unless an event gains.
    """
    revenue = 0.0
    for clock in range(len(dynamics.plain)):
        slot = unsigned(dynamics.first_slot[clock] + shift)
        if dynamics.plain[clock]:
            event, rate = best_plain_event(dynamics, clock, blocked, scores)
            into.jumps[slot] = dynamics.first_jump[event]
            into.rates[slot] = rate
        else:
            revenue += decide_clock(dynamics, clock, queues, blocked, scores, into, slot)
    return revenue


@inline
def best_plain_event(
    dynamics: Dynamics, clock: int, blocked: Ints, scores: Floats
) -> tuple[int, float]:
    """The best event of a `plain` clock, and its rate, which is 0 if the clock idles."""
    rates = dynamics.events.rates
    best = dynamics.floors[clock]
    taken = signed(dynamics.first_event[clock])
    # Arithmetic stands in for branches here, since a processor could not predict them.
    for event in range(dynamics.first_event[clock], dynamics.first_event[clock + 1]):
        jump = dynamics.first_jump[event]
        gain = rates[event] * (dynamics.rewards[jump] + scores[jump]) + NEVER * blocked[jump]
        taken += (signed(event) - taken) & -signed(gain > best)
        best = max(best, gain)
    return unsigned(taken), rates[unsigned(taken)] * signed(best > dynamics.floors[clock])


@subroutine
def decide_clock(
    dynamics: Dynamics,
    clock: int,
    queues: Ints,
    blocked: Ints,
    scores: Floats,
    into: Decision,
    slot: int,
) -> float:
    """Give each of a clock's servers the best event left, from `slot` on. Returns the revenue."""
    first = signed(dynamics.first_event[clock])
    end = signed(dynamics.first_event[clock + 1])
    slots = signed(dynamics.first_slot[clock + 1]) - signed(dynamics.first_slot[clock])
    for at in range(slots):
        into.jumps[slot + at] = dynamics.first_jump[first]
        into.rates[slot + at] = 0.0
    best = first
    offer = (NEVER, NONE, 0.0, 0.0)
    for event in range(first, end):
        own = event_offer(dynamics, event, queues, blocked, scores)
        into.gains[event] = own[0]
        if own[0] > offer[0]:
            best = event
            offer = own

    revenue = 0.0
    for server in range(dynamics.capacities[clock]):
        if server:
            into.gains[best] = NEVER
            for event in range(end - 1, first - 1, -1):
                best = event if into.gains[event] >= into.gains[best] else best
            offer = event_offer(dynamics, best, queues, blocked, scores)
        if into.gains[best] <= dynamics.floors[clock]:
            break
        _, choice, rate, earned = offer
        revenue += earned
        at = slot + server * (slots // dynamics.capacities[clock])
        if dynamics.chosen[best]:
            into.jumps[at] = choice
            into.rates[at] = rate
            continue
        for jump in range(dynamics.first_jump[best], dynamics.first_jump[best + 1]):
            into.jumps[at] = jump
            into.rates[at] = 0.0 if blocked[jump] else rate * dynamics.chances[jump]
            at += 1
    return revenue


@inline
def event_offer(
    dynamics: Dynamics, event: int, queues: Ints, blocked: Ints, scores: Floats
) -> tuple[float, int, float, float]:
    """An event at its best: its gain (NEVER if it is impossible), choice, rate and revenue."""
    events = dynamics.events
    choice = NONE
    change = chance = 0.0
    for jump in range(dynamics.first_jump[event], dynamics.first_jump[event + 1]):
        if blocked[jump]:
            continue
        gain = dynamics.rewards[jump] + scores[jump]
        if not dynamics.chosen[event]:
            choice = signed(jump)
            change += dynamics.chances[jump] * gain
            chance += dynamics.chances[jump]
        elif choice == NONE or gain > change:
            choice = signed(jump)
            change = gain
            chance = 1.0
    if chance == 0:
        return NEVER, NONE, 0.0, 0.0
    # An impossible outcome does nothing, so a price is earned only on the others.
    rate, revenue = happening(events, event, queues, change / chance)
    revenue *= chance
    if events.curves[event] != NONE and events.per[event] != NONE:
        rate *= queues[events.per[event]]
        revenue *= queues[events.per[event]]
    return revenue + rate * change, choice, rate, revenue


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
    states = np.ascontiguousarray(states, np.int64)
    scores = np.ascontiguousarray(scores, float)
    flows = np.zeros(scores.shape)
    rewards = np.empty(len(states))
    room = np.empty(scores.shape[1], np.int64), blank_decision(dynamics)
    _act(dynamics, states, scores, room, flows, rewards)
    return flows, rewards
