"""Exact evaluation: write out the states that a rule reaches, and solve its chain."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from adp.core.chains.solving import Chain
from adp.markets.policies.rules import steps
from adp.markets.policies.rules.rule import NO_LINK, UNBOUNDED, Memory, Rule
from adp.markets.policies.rules.tabular import ByStateRule
from adp.markets.simulator.averages import Averages, Offers, convolved
from adp.markets.simulator.held_links import held_averages
from adp.models.arrays import Floats, Ints
from adp.models.compiled import inline, tiered
from adp.models.dynamics.events import NONE, Events, market_events, unpriced_rate
from adp.models.market.graph import groups, sums_by

_MOST_BLOCKS = 40
_LARGEST_BLOCK = 20
_FIRST_WALL = 48
#: Room for states starts small, so that a short chain needs no compiler, and grows by this factor.
_FIRST_ROOM = 255
_GROWTH = 16
_MOST_LINK_STATES = 250_000
_MOST_UNBOUNDED_LINK_STATES = 60_000
# An unbounded chain is cut off where less than this share of its arrivals is turned away.
_NEGLIGIBLE = 1e-12


class _Found(NamedTuple):
    """The states found so far, over one block's types, and a hash table of their numbers.

    `rates` and `targets` have a column for each of the block's events, arrivals first.
    """

    queues: Ints
    rates: Floats
    revenue_losses: Floats
    targets: Ints
    walled: Floats
    slots: Ints


class _Block(NamedTuple):
    """Types that evolve by themselves, the numbers of their events, and room to work in."""

    types: Ints
    own: Ints
    events: Events
    ends: Ints
    queues: Ints
    memory: Memory


def exact_averages(rule: Rule, most_states: int) -> Averages | None:
    """The rule's long-run averages, or None when a block reaches more than `most_states`.

    Prices that are held for an interval are no function of the queues, so they are solved apart.
    """
    if rule.fluid.market.reprice_every:
        return held_averages(rule)
    blocks = [types for types in groups(rule.blocks) if rule.ceilings[types].any()]
    if not rule.is_enumerable or len(blocks) > _MOST_BLOCKS:
        return None
    if max(map(len, blocks), default=0) > _LARGEST_BLOCK:
        return None
    market = rule.fluid.market
    offers = []
    revenue_losses = rule.fluid.values.copy()
    queues = np.zeros(len(market.types))
    flows = np.zeros(len(market.links))
    waiting = [np.ones(1), np.ones(1)]
    for types in blocks:
        solved = _solve_block(rule, types, most_states, flows)
        if solved is None:
            return None
        found, shares = solved
        states = found.queues[: len(shares)]
        revenue_losses[types] = shares @ found.revenue_losses[: len(shares)]
        queues[types] = shares @ states
        offers.append(Offers(types, found.rates[: len(shares), : len(types)].copy(), shares))
        for at, side in enumerate((market.sides[types] < 0, market.sides[types] > 0)):
            waiting[at] = convolved(waiting[at], sums_by(states @ side, shares))
    surges = np.where(market.leaving_rates > 0, np.nan, 0.0)
    both = (waiting[0], waiting[1])
    return Averages(revenue_losses, queues, 0 * queues, flows, surges, both, tuple(offers))


def stationary_distribution(rule: Rule, most_states: int) -> tuple[Ints, Floats]:
    """The states that a rule on a connected market reaches, and their shares of time."""
    types = np.arange(len(rule.fluid.duals))
    flows = np.zeros(len(rule.fluid.flows))
    solved = _solve_block(rule, types, most_states, flows)
    if solved is None:
        raise ValueError(f"the rule reaches more than {most_states:,} states")
    found, shares = solved
    return found.queues[: len(shares)], shares


def _solve_block(
    rule: Rule, types: Ints, most_states: int, flows: Floats
) -> tuple[_Found, Floats] | None:
    """A block's states and their shares of time. Adds its matches to `flows`."""
    is_line = len(types) == 2
    if is_line:  # A lone link's chain is quick to solve at any length.
        needed = sum(rule.buffers[types].tolist()) + 1
        most_states = max(
            most_states, needed if needed <= _MOST_LINK_STATES else _MOST_UNBOUNDED_LINK_STATES
        )
    events = market_events(rule.fluid)
    own = np.flatnonzero(np.isin(events.queues, types))
    queues = np.zeros(len(events.holding), np.int64)
    memory = np.zeros(rule.memory_size, np.int32)
    block = _Block(types, own, events, rule.fluid.market.graph.ends, queues, memory)
    found = _room(min(_FIRST_ROOM, most_states), len(types), len(own))
    unbounded = rule.buffers == UNBOUNDED
    wall = _FIRST_WALL
    while True:
        walls = np.where(unbounded, wall, UNBOUNDED)
        count = _explore(rule.arrays, block, walls, found, np.zeros(0), flows)
        if count < 0 and len(found.queues) < most_states:
            found = _room(min(_GROWTH * len(found.queues), most_states), len(types), len(own))
            continue
        if count < 0:
            return None
        # A table is worth solving at any cost. Any other rule is simulated if its chain is stiff.
        chain = Chain(found.rates[:count], found.targets[:count], 0, is_line)
        shares = (
            chain.distribution() if isinstance(rule, ByStateRule) else chain.quick_distribution()
        )
        if shares is None:
            return None
        if shares @ found.walled[:count] <= _NEGLIGIBLE * rule.fluid.rates[types].sum():
            _explore(rule.arrays, block, walls, found, shares, flows)
            return found, shares
        wall *= 3


def _room(states: int, types: int, events: int) -> _Found:
    return _Found(
        queues=np.empty((states, types), np.int64),
        rates=np.empty((states, events)),
        revenue_losses=np.empty((states, types)),
        targets=np.empty((states, events), np.int64),
        walled=np.empty(states),
        slots=np.empty(2 ** (2 * states).bit_length(), np.int64),
    )


@inline
def _number(found: _Found, count: int, queues: Ints, types: Ints) -> int:
    """The number of this state. A new one gets `count`, and is stored if there is room."""
    key = np.uint64(0)
    for k in types:
        key = (key + np.uint64(queues[k])) * np.uint64(0x9E3779B97F4A7C15)
    slot = np.int64(key >> np.uint64(33)) % len(found.slots)
    while found.slots[slot] >= 0:
        same = True
        for at in range(len(types)):
            same &= found.queues[found.slots[slot], at] == queues[types[at]]
        if same:
            return int(found.slots[slot])
        slot = (slot + 1) % len(found.slots)
    if count < len(found.queues):
        found.slots[slot] = count
        for at in range(len(types)):
            found.queues[count, at] = queues[types[at]]
    return count


@tiered
def _explore(
    rule: Any, block: _Block, walls: Ints, found: _Found, shares: Floats, flows: Floats
) -> int:
    """Search from empty queues; return the number of states, or −1 if they do not fit.

    Given the `shares` of an earlier search, also add up the flow along each link.
    """
    types = block.types
    events = block.events
    queues = block.queues
    memory = block.memory
    for slot in range(len(found.slots)):
        found.slots[slot] = -1
    for k in types:
        queues[k] = 0
    count = _number(found, 0, queues, types) + 1
    state = 0
    while state < count:
        found.walled[state] = 0.0
        for at in range(len(memory)):
            memory[at] = 0
        for at, k in enumerate(types):
            if found.queues[state, at] > 0:
                steps.moved(rule, memory, k, found.queues[state, at])
        for at, event in enumerate(block.own):
            for other in range(len(types)):
                queues[types[other]] = found.queues[state, other]
            k = events.queues[event]
            link = NO_LINK
            if events.curves[event] == NONE:
                rate = unpriced_rate(events, event, queues)
            else:
                rate, found.revenue_losses[state, at], link, _ = steps.offer(
                    rule, memory, queues, k, 0.0
                )
                if link == NO_LINK and queues[k] >= walls[k]:
                    found.walled[state] += rate
                    rate = 0.0
            found.rates[state, at] = rate
            queues[k] += events.steps[event] * (rate > 0)
            while rate > 0:
                link = steps.follow_up(rule, queues) if link == NO_LINK else link
                if link == NO_LINK:
                    break
                flows[link] += rate * shares[state] if len(shares) else 0.0
                queues[block.ends[link, 0]] -= 1
                queues[block.ends[link, 1]] -= 1
                link = NO_LINK
            found.targets[state, at] = _number(found, count, queues, types)
            count += found.targets[state, at] == count
            if count > len(found.queues):
                return -1
        state += 1
    return count
