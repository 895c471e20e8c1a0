"""The min-cost flow, by shortest augmenting paths.

Each node has a dual: the marginal value of one more unit there. The duals stay feasible, and each
accepted arrival is placed along a path of least reduced cost (Dijkstra's method, stopped at the
first place for it). Such a path stays near its arrival, so the work is linear in a sample's length.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from adp.markets.hindsight.network import NONE, Indices, Network, Terms
from adp.models.arrays import Flags, Floats, Ints
from adp.models.compiled import inline, kernel, unsigned
from adp.runtime.deadline import Deadline

# How a search reached a node, unless by a slot: from the node before it, or the one after it.
_FROM_EARLIER = -1
_FROM_LATER = -2
# How a path ends: at an arrival not yet placed, by changing whether one is accepted, by a change
# in how many leave unmatched, or by a change in the starting stock.
_UNPLACED, _DECISION, _EXIT, _STOCK = range(4)
_SCANS_BETWEEN_LOOKS = 1_000_000
#: Arrivals are placed in passes through time, each of which takes every other one that is left.
#: Unplaced ones then lie all around a search and end it early, which saves a third of the scans.
_PASSES = 7


class OptimalFlow(NamedTuple):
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
    #: The slots of one node that lead somewhere by a shorter way.
    shorter: Indices
    #: By node, whether it is a customer's.
    is_customer: Flags
    #: The slots with a match are a linked list for each node: its first, and each slot's next.
    first_matched: Indices
    next_matched: Indices


def best_plan(terms: Terms, network: Network, deadline: Deadline) -> OptimalFlow | None:
    """The cheapest plan; None if the deadline came first."""
    nodes = len(network.types)
    slots = len(network.costs)
    plan = OptimalFlow(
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
        labelled=np.empty(nodes + 1, np.int32),
        keys=np.empty(slots + 2 * nodes),
        heap=np.empty(slots + 2 * nodes, np.int32),
        stack=np.empty(nodes, np.int32),
        shorter=np.empty(slots + 1, np.int32),
        is_customer=terms.sides[network.types] > 0,
        first_matched=np.full(nodes, NONE, np.int32),
        next_matched=np.empty(slots, np.int32),
    )
    order = _order(nodes)
    done = 0
    while done < nodes:
        if deadline.status:
            return None
        done = _place_some(network, terms.queue_cap, plan, search, order, done)
    return plan


def _order(nodes: int) -> Ints:
    halves = [np.arange(2**done, nodes, 2 ** (done + 1)) for done in range(_PASSES - 1)]
    return np.concatenate([*halves, np.arange(0, nodes, 2 ** (_PASSES - 1))])


def plan_cost(network: Network, plan: OptimalFlow) -> float:
    """What the plan loses by its decisions, waits, exits and matches."""
    wrong = plan.accepted != (network.values > 0)
    left = np.flatnonzero(plan.exited)
    used = np.flatnonzero(plan.matched)
    return float(
        network.constant
        + np.abs(network.values[wrong]).sum()
        + (plan.held * network.holds).sum()
        + (plan.exited[left] * network.exits[left]).sum()
        + (plan.matched[used] * network.costs[used]).sum() / 2
    )


@kernel
def _place_some(
    network: Network, cap: int, plan: OptimalFlow, search: _Search, order: Ints, done: int
) -> int:
    """Place the arrivals from `order[done]` on, for a while. Returns how many are then done."""
    if done == 0:
        _start(network, plan)
    enough = plan.scans[0] + _SCANS_BETWEEN_LOOKS
    while done < len(order) and plan.scans[0] < enough:
        if plan.unplaced[order[done]]:
            _place(network, cap, plan, search, unsigned(order[done]))
        done += 1
    return done


@inline
def _start(network: Network, plan: OptimalFlow) -> None:
    """The least duals at which no wait earns money, and the arrivals that pay at those."""
    for node in range(len(network.types) - 1, -1, -1):
        dual = -network.dips[node]
        later = network.later[node]
        if later != NONE:
            dual = max(dual, plan.duals[later] - network.holds[node])
        plan.duals[node] = dual
        plan.accepted[node] = plan.unplaced[node] = network.values[node] + dual > 0


@inline
def _place(network: Network, cap: int, plan: OptimalFlow, search: _Search, source: int) -> None:
    """Find the cheapest use for the unit that arrives at `source`, and make it.

    On the way, a node on the source's side has a unit to spare, and one on the other lacks a unit.
    """
    duals = plan.duals
    distances = search.distances
    side = search.is_customer[source]
    distance = distances[source] = 0.0
    search.labelled[0] = search.stack[0] = source
    counts = (1, 0, 1)
    best = np.inf
    end = source
    ending = _DECISION
    while True:
        labelled, heaped, stacked = counts
        if stacked:
            node = unsigned(search.stack[unsigned(stacked - 1)])
            counts = (labelled, heaped, stacked - 1)
        elif heaped and search.keys[0] < best:
            node = unsigned(search.heap[0])
            distance = search.keys[0]
            _pop(search, heaped)
            counts = (labelled, heaped - 1, 0)
            if distance > distances[node]:
                continue
        else:
            break
        plan.scans[0] += 1
        spare = search.is_customer[node] == side
        cost, how = _ending(network, plan, node, spare)
        if distance + cost < best:
            best = distance + max(cost, 0.0)
            end = node
            ending = how
            if best <= distance:
                break
        counts = _scan_timeline(network, cap, plan, search, counts, node, spare, best)
        counts = _scan_matches(network, plan, search, counts, node, spare, best)
    for at in range(counts[0]):
        node = unsigned(search.labelled[at])
        change = max(best - distances[node], 0.0)
        duals[node] += -change if search.is_customer[node] == side else change
        distances[node] = np.inf
    _augment(network, plan, search, source, end, ending)


#: How many nodes are labelled, on the heap and on the stack.
_Counts = tuple[int, int, int]


@inline
def _scan_timeline(
    network: Network,
    cap: int,
    plan: OptimalFlow,
    search: _Search,
    counts: _Counts,
    node: int,
    spare: bool,
    best: float,
) -> _Counts:
    """A spare unit waits longer, or relieves one that waited. A lack does the reverse."""
    dual = plan.duals[node]
    distance = search.distances[node]
    sign = 1.0 if spare else -1.0
    if network.later[node] != NONE and (plan.held[node] < cap if spare else plan.held[node] > 0):
        later = unsigned(network.later[node])
        cost = sign * (network.holds[node] + dual - plan.duals[later])
        counts = _reach(search, counts, later, _FROM_EARLIER, distance, cost, best)
    if network.earlier[node] != NONE:
        earlier = unsigned(network.earlier[node])
        if plan.held[earlier] > 0 if spare else plan.held[earlier] < cap:
            cost = -sign * (network.holds[earlier] + plan.duals[earlier] - dual)
            counts = _reach(search, counts, earlier, _FROM_LATER, distance, cost, best)
    return counts


@inline
def _scan_matches(
    network: Network,
    plan: OptimalFlow,
    search: _Search,
    counts: _Counts,
    node: int,
    spare: bool,
    best: float,
) -> _Counts:
    """A spare unit makes any match. A lack undoes a match that was made."""
    dual = plan.duals[node]
    distance = search.distances[node]
    if not spare:
        slot = search.first_matched[node]
        while slot != NONE:
            partner = unsigned(network.partners[unsigned(slot)])
            counts = _reach(search, counts, partner, slot, distance, 0.0, best)
            slot = search.next_matched[unsigned(slot)]
        return counts
    # Few slots lead anywhere. Picking them out first needs no branch that could be mispredicted.
    found = 0
    for slot in range(unsigned(network.starts[node]), unsigned(network.starts[node + 1])):
        partner = unsigned(network.partners[slot])
        cost = network.costs[slot] + dual + plan.duals[partner]
        search.shorter[unsigned(found)] = slot
        found += distance + cost < min(best, search.distances[partner])
    for at in range(found):
        slot = unsigned(search.shorter[at])
        partner = unsigned(network.partners[slot])
        cost = network.costs[slot] + dual + plan.duals[partner]
        counts = _reach(search, counts, partner, slot, distance, cost, best)
    return counts


@inline
def _ending(network: Network, plan: OptimalFlow, node: int, spare: bool) -> tuple[float, int]:
    """The cheapest way to end a path at a node: its reduced cost, and which it is."""
    dual = plan.duals[node]
    starts_timeline = node < len(plan.stocks)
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
    counts: _Counts,
    node: int,
    step: int,
    distance: float,
    cost: float,
    best: float,
) -> _Counts:
    """Label a node if this way to it is shorter."""
    labelled, heaped, stacked = counts
    key = distance + max(cost, 0.0)  # Rounding can leave a reduced cost just below 0.
    if key >= min(best, search.distances[node]):
        return counts
    search.labelled[unsigned(labelled)] = node
    labelled += search.distances[node] == np.inf
    search.distances[node] = key
    search.steps[node] = step
    if key == distance:
        search.stack[unsigned(stacked)] = node
        return labelled, heaped, stacked + 1
    at = unsigned(heaped)
    while at > 0 and search.keys[unsigned((at - 1) >> 1)] > key:
        parent = unsigned((at - 1) >> 1)
        search.keys[at] = search.keys[parent]
        search.heap[at] = search.heap[parent]
        at = parent
    search.keys[at] = key
    search.heap[at] = node
    return labelled, heaped + 1, stacked


@inline
def _pop(search: _Search, size: int) -> None:
    keys = search.keys
    heap = search.heap
    last = unsigned(size - 1)
    at = unsigned(0)
    child = unsigned(1)
    while child < last:
        child = unsigned(child + (keys[unsigned(child + 1)] < keys[child]))
        if keys[child] >= keys[last]:
            break
        keys[at] = keys[child]
        heap[at] = heap[child]
        at = child
        child = unsigned(2 * child + 1)
    keys[at] = keys[last]
    heap[at] = heap[last]


@inline
def _augment(
    network: Network, plan: OptimalFlow, search: _Search, source: int, end: int, ending: int
) -> None:
    node = end
    spare = 1 if search.is_customer[end] == search.is_customer[source] else -1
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
            node = unsigned(network.earlier[node])
            plan.held[node] += spare
        elif step == _FROM_LATER:
            plan.held[node] -= spare
            node = unsigned(network.later[node])
        else:
            spare = -spare
            _match(plan, search, node, network.twins[step], spare)
            node = unsigned(network.partners[network.twins[step]])
            _match(plan, search, node, step, spare)
    plan.unplaced[source] = False


@inline
def _match(plan: OptimalFlow, search: _Search, node: int, slot: int, change: int) -> None:
    """Make or undo a match at one of a node's slots, and keep its list in step."""
    first = search.first_matched[node]
    if plan.matched[slot] == 0:
        search.next_matched[slot] = first
        search.first_matched[node] = slot
    plan.matched[slot] += change
    if plan.matched[slot] > 0:
        return
    if first == slot:
        search.first_matched[node] = search.next_matched[slot]
        return
    while search.next_matched[first] != slot:
        first = search.next_matched[first]
    search.next_matched[first] = search.next_matched[slot]
