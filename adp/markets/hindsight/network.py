"""One sample's min-cost flow: a node for each arrival, on its type's timeline.

Node k, for k below the number of types, starts type k's timeline, and node types + e is arrival e.
A node stands for the spell from its own arrival to its type's next, and costs count from its start.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from adp.models.arrays import Floats, Ints
from adp.models.compiled import inline, kernel, unsigned

Indices = NDArray[np.int32]

NONE = -1
#: Marks a node whose arrival does not exist: no value could make it worth accepting.
_NO_ARRIVAL = -np.inf


class Terms(NamedTuple):
    """What the planner pays. Arrays are by type, but for `slack` and the two `ends`, by link."""

    sides: Ints
    servers: Indices
    customers: Indices
    slack: Floats
    #: Type k's links are `links[starts[k]:starts[k + 1]]`.
    starts: Ints
    links: Ints
    holding: Floats
    #: The cost of getting rid of a waiting unit at any moment.
    disposal: Floats
    #: `jumps[l, k]` is the tax on a waiting unit of k, when one of l arrives with weight 1.
    jumps: Floats
    #: Minus the mean of those jumps for each unit of time, so that the tax has mean 0.
    drifts: Floats
    #: No spell of waiting may earn a unit more than its `ceilings`, nor anything from time 0.
    ceilings: Floats
    #: The most that the tax can pay a unit within `step` of time, one arrival included.
    reserves: Floats
    step: float
    queue_cap: int


class Arrivals(NamedTuple):
    """The potential arrivals from time 0 to `length`, in order."""

    length: float
    times: Floats
    types: Ints
    values: Floats
    weights: Floats


class Network(NamedTuple):
    """Arrays by node, and by slot: a match arc has a slot at each end, which are `twins`."""

    types: Indices
    values: Floats
    later: Indices
    earlier: Indices
    #: The cost of waiting until the `later` node, and the least cost of waiting for part of that.
    holds: Floats
    dips: Floats
    #: The cost of leaving unmatched: by disposal, or by waiting for the end of the sample.
    exits: Floats
    #: A node's slots run from its entry of `starts` to the next node's.
    starts: Indices
    partners: Indices
    twins: Indices
    costs: Floats


class _Running(NamedTuple):
    """The sweep's state, by type unless it says otherwise."""

    nodes: Indices
    #: The cost of waiting since the node began: before the latest arrival's jump, and after it.
    before: Floats
    after: Floats
    dips: Floats
    accounts: Floats
    #: By link: the least that its two ends' costs have summed to, since either began its node.
    lows: Floats
    #: The match arcs found so far.
    ends: Indices
    costs: Floats


def network(terms: Terms, arrivals: Arrivals) -> Network:
    """Sweep once through time, and price every wait and every match."""
    size, links = len(terms.sides), len(terms.slack)
    nodes = size + len(arrivals.times)
    arcs = links + int(np.diff(terms.starts)[arrivals.types].sum())
    made = Network(
        types=np.concatenate([np.arange(size), arrivals.types]).astype(np.int32),
        values=np.concatenate([np.full(size, _NO_ARRIVAL), arrivals.values]),
        later=np.full(nodes, NONE, np.int32),
        earlier=np.full(nodes, NONE, np.int32),
        holds=np.zeros(nodes),
        dips=np.zeros(nodes),
        exits=np.zeros(nodes),
        starts=np.zeros(nodes + 1, np.int32),
        partners=np.empty(2 * arcs, np.int32),
        twins=np.empty(2 * arcs, np.int32),
        costs=np.empty(2 * arcs),
    )
    running = _Running(
        nodes=np.arange(size, dtype=np.int32),
        before=np.zeros(size),
        after=np.zeros(size),
        dips=np.zeros(size),
        accounts=np.zeros(size),
        lows=np.zeros(links),
        ends=np.empty((arcs, 2), np.int32),
        costs=np.empty(arcs),
    )
    _sweep(terms, arrivals, running, made)
    return made


@kernel
def _sweep(terms: Terms, arrivals: Arrivals, running: _Running, made: Network) -> None:
    size, count = len(terms.sides), len(arrivals.times)
    now, arcs = 0.0, 0
    for event in range(count + 1):
        last = event == count
        until = arrivals.length if last else arrivals.times[event]
        kind, weight = (0, 0.0) if last else (arrivals.types[event], arrivals.weights[event])
        while True:
            arrived = until - now <= terms.step
            wait = until - now if arrived else terms.step
            _advance(terms, running, wait, kind, weight if arrived else 0.0)
            now += wait
            if arrived:
                break
        now = until
        if not last:
            arcs = _begin_node(terms, running, made, kind, size + event, arcs)
    for link in range(len(terms.slack)):
        arcs = _close_arc(terms, running, link, arcs)
    for k in range(size):
        node = _close_node(terms, running, made, k)
        made.exits[node] = min(made.exits[node], made.holds[node])
    _file_arcs(running, made)


@inline
def _advance(terms: Terms, running: _Running, wait: float, kind: int, weight: float) -> None:
    """Let time pass, and then an arrival's tax fall. Costs are straight lines in between."""
    jumps, before, after = terms.jumps[kind], running.before, running.after
    for k in range(len(before)):
        # The share is known before the wait begins, which keeps the tax's mean at 0.
        share = min(1.0, running.accounts[k] / terms.reserves[k])
        drift = (terms.holding[k] + share * terms.drifts[k]) * wait
        jump = share * weight * jumps[k]
        account = min(running.accounts[k] + drift, terms.ceilings[k]) + jump
        running.accounts[k] = max(min(account, terms.ceilings[k]), 0.0)
        first = after[k] + drift
        before[k], after[k] = first, first + jump
        running.dips[k] = min(running.dips[k], min(first, first + jump))
    for link in range(len(running.lows)):
        i, j = unsigned(terms.servers[link]), unsigned(terms.customers[link])
        low = min(before[i] + before[j], after[i] + after[j])
        running.lows[link] = min(running.lows[link], low)


@inline
def _close_arc(terms: Terms, running: _Running, link: int, arcs: int) -> int:
    running.ends[arcs, 0] = running.nodes[terms.servers[link]]
    running.ends[arcs, 1] = running.nodes[terms.customers[link]]
    running.costs[arcs] = terms.slack[link] + running.lows[link]
    return arcs + 1


@inline
def _close_node(terms: Terms, running: _Running, made: Network, k: int) -> int:
    node = int(running.nodes[k])
    made.holds[node], made.dips[node] = running.after[k], running.dips[k]
    made.exits[node] = terms.disposal[k] + running.dips[k]
    return node


@inline
def _begin_node(
    terms: Terms, running: _Running, made: Network, k: int, node: int, arcs: int
) -> int:
    old = _close_node(terms, running, made, k)
    made.later[old], made.earlier[node] = node, old
    running.after[k] = running.dips[k] = 0.0
    for slot in range(terms.starts[k], terms.starts[k + 1]):
        link = terms.links[slot]
        arcs = _close_arc(terms, running, link, arcs)
        running.lows[link] = running.after[terms.servers[link] + terms.customers[link] - k]
    running.nodes[k] = node
    return arcs


@inline
def _file_arcs(running: _Running, made: Network) -> None:
    """Sort the match arcs into slots by node."""
    starts = made.starts
    for arc in range(len(running.costs)):
        starts[running.ends[arc, 0]] += 1
        starts[running.ends[arc, 1]] += 1
    for node in range(1, len(starts)):
        starts[node] += starts[node - 1]
    for arc in range(len(running.costs)):
        a, b = running.ends[arc, 0], running.ends[arc, 1]
        starts[a] -= 1
        starts[b] -= 1
        here, there = starts[a], starts[b]
        made.partners[here], made.partners[there] = b, a
        made.twins[here], made.twins[there] = there, here
        made.costs[here] = made.costs[there] = running.costs[arc]
