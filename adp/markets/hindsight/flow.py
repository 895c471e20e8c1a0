"""The min-cost flow, by shortest augmenting paths taken in the order of time.

Each node has a dual: the marginal value of one more unit there. The duals stay feasible, and each
accepted arrival is placed along a path of least reduced cost (Dijkstra's method, stopped at the
first place for it). Such a path stays near its arrival, so the work is linear in a sample's length.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from adp.markets.hindsight.network import NONE, Indices, Network, Terms
from adp.models.arrays import Flags, Floats, Ints
from adp.models.compiled import inline, kernel
from adp.runtime.deadline import Deadline

# How a search reached a node, unless by a slot: from the node before it, or the one after it.
_FROM_EARLIER, _FROM_LATER = -1, -2
# How a path ends: at an arrival not yet placed, by changing whether one is accepted, by a change
# in how many leave unmatched, or by a change in the starting stock.
_UNPLACED, _DECISION, _EXIT, _STOCK = range(4)
_SCANS_BETWEEN_LOOKS = 1_000_000


class Plan(NamedTuple):
    """A flow and its duals: by node, but for `stocks`, by type, and `matched`, by slot."""

    duals: Floats
    accepted: Flags
    unplaced: Flags
    held: Indices
    exited: Indices
    stocks: Indices
    matched: Indices
    #: Nodes scanned so far: a measure of the work that no machine's speed affects.
    scans: Ints


class _Search(NamedTuple):
    """Dijkstra's labels by node, the nodes labelled, a heap, and a stack of nodes at its top."""

    distances: Floats
    steps: Indices
    labelled: Indices
    keys: Floats
    heap: Indices
    stack: Indices


def best_plan(terms: Terms, network: Network, deadline: Deadline) -> Plan | None:
    """The cheapest plan; None if the deadline came first."""
    nodes, slots = len(network.types), int(network.starts[-1])
    plan = Plan(
        duals=np.zeros(nodes),
        accepted=np.zeros(nodes, bool),
        unplaced=np.zeros(nodes, bool),
        held=np.zeros(nodes, np.int32),
        exited=np.zeros(nodes, np.int32),
        stocks=np.zeros(len(terms.sides), np.int32),
        matched=np.zeros(slots, np.int32),
        scans=np.zeros(1, np.int64),
    )
    # A search follows each arc once at most, and touches no more of the heap's memory than it uses.
    search = _Search(
        distances=np.full(nodes, np.inf),
        steps=np.empty(nodes, np.int32),
        labelled=np.empty(nodes, np.int32),
        keys=np.empty(slots + 2 * nodes),
        heap=np.empty(slots + 2 * nodes, np.int32),
        stack=np.empty(nodes, np.int32),
    )
    done = 0
    while done < nodes:
        if deadline.status:
            return None
        done = _place_some(network, terms.sides, terms.queue_cap, plan, search, done)
    return plan


def plan_cost(network: Network, plan: Plan) -> float:
    """What the plan loses by its decisions, waits, exits and matches."""
    wrong = plan.accepted != (network.values > 0)
    left, used = np.flatnonzero(plan.exited), np.flatnonzero(plan.matched)
    return float(
        np.abs(network.values[wrong]).sum()
        + (plan.held * network.holds).sum()
        + (plan.exited[left] * network.exits[left]).sum()
        + (plan.matched[used] * network.costs[used]).sum() / 2
    )


@kernel
def _place_some(
    network: Network, sides: Ints, cap: int, plan: Plan, search: _Search, first: int
) -> int:
    """Place the arrivals from node `first` on, for a while. Returns the node to go on from."""
    if first == 0:
        _start(network, plan)
    enough = plan.scans[0] + _SCANS_BETWEEN_LOOKS
    for node in range(first, len(network.types)):
        if plan.unplaced[node]:
            _place(network, sides, cap, plan, search, node)
            if plan.scans[0] >= enough:
                return node + 1
    return len(network.types)


@inline
def _start(network: Network, plan: Plan) -> None:
    """The least duals at which no wait earns money, and the arrivals that pay at those."""
    for node in range(len(network.types) - 1, -1, -1):
        dual, later = -network.dips[node], network.later[node]
        if later != NONE:
            dual = max(dual, plan.duals[later] - network.holds[node])
        plan.duals[node] = dual
        plan.accepted[node] = plan.unplaced[node] = network.values[node] + dual > 0


@inline
def _place(
    network: Network, sides: Ints, cap: int, plan: Plan, search: _Search, source: int
) -> None:
    """Find the cheapest use for the unit that arrives at `source`, and make it.

    On the way, a node on the source's side has a unit to spare, and one on the other lacks a unit.
    """
    duals, distances, side = plan.duals, search.distances, sides[network.types[source]]
    distances[source], search.labelled[0], search.stack[0] = 0.0, source, source
    counts, distance = (1, 0, 1), 0.0
    best, end, ending = np.inf, source, _DECISION
    while True:
        labelled, heaped, stacked = counts
        if stacked:
            node, counts = search.stack[stacked - 1], (labelled, heaped, stacked - 1)
        elif heaped and search.keys[0] < best:
            node, distance = search.heap[0], search.keys[0]
            _pop(search, heaped)
            counts = (labelled, heaped - 1, 0)
            if distance > distances[node]:
                continue
        else:
            break
        plan.scans[0] += 1
        spare = sides[network.types[node]] == side
        cost, how = _ending(network, plan, node, spare)
        if distance + cost < best:
            best, end, ending = distance + max(cost, 0.0), node, how
            if best <= distance:
                break
        dual, earlier, later = duals[node], network.earlier[node], network.later[node]
        sign = 1.0 if spare else -1.0
        if later != NONE and (plan.held[node] < cap if spare else plan.held[node] > 0):
            cost = sign * (network.holds[node] + dual - duals[later])
            counts = _reach(search, counts, later, _FROM_EARLIER, distance, cost, best)
        if earlier != NONE and (plan.held[earlier] > 0 if spare else plan.held[earlier] < cap):
            cost = -sign * (network.holds[earlier] + duals[earlier] - dual)
            counts = _reach(search, counts, earlier, _FROM_LATER, distance, cost, best)
        for slot in range(network.starts[node], network.starts[node + 1]):
            if spare or plan.matched[slot] > 0:
                partner = network.partners[slot]
                cost = network.costs[slot] + dual + duals[partner] if spare else 0.0
                counts = _reach(search, counts, partner, slot, distance, cost, best)
    for at in range(counts[0]):
        node = search.labelled[at]
        if distances[node] < best:
            change = best - distances[node]
            duals[node] += -change if sides[network.types[node]] == side else change
        distances[node] = np.inf
    _augment(network, sides, plan, search, source, end, ending)


@inline
def _ending(network: Network, plan: Plan, node: int, spare: bool) -> tuple[float, int]:
    """The cheapest way to end a path at a node: its reduced cost, and which it is."""
    dual, starts_timeline = plan.duals[node], node < len(plan.stocks)
    if spare:
        if starts_timeline and plan.stocks[node] > 0:
            return 0.0, _STOCK
        if plan.accepted[node] and network.values[node] <= network.exits[node]:
            return network.values[node] + dual, _DECISION
        return network.exits[node] + dual, _EXIT
    if plan.unplaced[node]:
        return 0.0, _UNPLACED
    if plan.exited[node] > 0:
        return 0.0, _EXIT
    if starts_timeline:
        return -dual, _STOCK
    return (np.inf if plan.accepted[node] else -network.values[node] - dual), _DECISION


@inline
def _reach(
    search: _Search,
    counts: tuple[int, int, int],
    node: int,
    step: int,
    distance: float,
    cost: float,
    best: float,
) -> tuple[int, int, int]:
    """Label a node if this way to it is shorter. `counts`: labelled, on the heap, on the stack."""
    labelled, heaped, stacked = counts
    key = distance + max(cost, 0.0)  # Rounding can leave a reduced cost just below 0.
    if key >= best or key >= search.distances[node]:
        return counts
    if search.distances[node] == np.inf:
        search.labelled[labelled] = node
        labelled += 1
    search.distances[node], search.steps[node] = key, step
    if key == distance:
        search.stack[stacked] = node
        return labelled, heaped, stacked + 1
    at = heaped
    while at > 0 and search.keys[(at - 1) >> 1] > key:
        parent = (at - 1) >> 1
        search.keys[at], search.heap[at] = search.keys[parent], search.heap[parent]
        at = parent
    search.keys[at], search.heap[at] = key, node
    return labelled, heaped + 1, stacked


@inline
def _pop(search: _Search, size: int) -> None:
    keys, heap, last = search.keys, search.heap, size - 1
    at, child = 0, 1
    while child < last:
        child += keys[child + 1] < keys[child]
        if keys[child] >= keys[last]:
            break
        keys[at], heap[at] = keys[child], heap[child]
        at, child = child, 2 * child + 1
    keys[at], heap[at] = keys[last], heap[last]


@inline
def _augment(
    network: Network, sides: Ints, plan: Plan, search: _Search, source: int, end: int, ending: int
) -> None:
    side = sides[network.types[source]]
    node, spare = end, sides[network.types[end]] * side
    if ending == _UNPLACED:
        plan.unplaced[node] = False
    elif ending == _DECISION:
        plan.accepted[node] = spare < 0
    elif ending == _EXIT:
        plan.exited[node] += spare
    else:
        plan.stocks[node] -= spare
    while node != source:
        step = search.steps[node]
        if step == _FROM_EARLIER:
            node = network.earlier[node]
            plan.held[node] += spare
        elif step == _FROM_LATER:
            plan.held[node] -= spare
            node = network.later[node]
        else:
            twin, spare = network.twins[step], -spare
            plan.matched[step] += spare
            plan.matched[twin] += spare
            node = network.partners[twin]
    plan.unplaced[source] = False
